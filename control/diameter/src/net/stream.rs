//! Moves bytes between one open socket and the node.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::socket::Socket;
use crate::codec::{Framer, MAX_MESSAGE_LEN};
use crate::node::{Application, LinkId, Node};

const MESSAGES_PER_TURN: usize = 64;
/// How far reading runs ahead of serving, once the peer is admitted.
const READ_AHEAD: usize = 4 << 20;
/// A link whose socket has not been emptied for this long is behind.
const OVERLOAD_DELAY: Duration = Duration::from_millis(250);

pub(super) enum Progress {
    Waiting,
    More,
    Ended,
}

pub(super) struct Stream {
    socket: Socket,
    framer: Framer,
    /// When reading first stopped short of the socket's end.
    backlog_since: Option<Instant>,
    end_of_input: bool,
    /// Input waits for the peer to read.
    paused: bool,
    output: Vec<u8>,
    written: usize,
    shut_down: bool,
}

impl Stream {
    pub fn new(socket: Socket) -> Self {
        Self {
            socket,
            framer: Framer::default(),
            backlog_since: None,
            end_of_input: false,
            paused: false,
            output: Vec::new(),
            written: 0,
            shut_down: false,
        }
    }

    pub fn serve(
        &mut self,
        id: LinkId,
        node: &mut Node,
        application: &mut impl Application,
        now: Instant,
        context: &mut Context<'_>,
    ) -> io::Result<Progress> {
        let read_ahead = match node.is_admitted(id) {
            true => READ_AHEAD,
            false => MAX_MESSAGE_LEN,
        };
        self.read(read_ahead, now, context)?;
        let backlog = self.backlog_since;
        let behind = backlog.is_some_and(|since| now >= since + OVERLOAD_DELAY);
        let mut more = true;
        for _ in 0..MESSAGES_PER_TURN {
            self.paused = !node.takes_input(id);
            let message = (!self.paused).then(|| self.framer.next_message());
            let Some(message) = message.flatten() else {
                more = !self.paused && backlog.is_some();
                break;
            };
            node.receive(id, message, behind, now, application);
        }
        let idle = !more && !self.paused;
        let sent_all = self.send(id, node, context)?;
        Ok(match more {
            true => Progress::More,
            false if idle && sent_all && self.end_of_input => Progress::Ended,
            false => Progress::Waiting,
        })
    }

    fn read(&mut self, limit: usize, now: Instant, context: &mut Context<'_>) -> io::Result<()> {
        while !self.end_of_input {
            if self.framer.buffered() >= limit {
                self.backlog_since.get_or_insert(now);
                return Ok(());
            }
            let mut space = ReadBuf::new(self.framer.space());
            match Pin::new(&mut self.socket).poll_read(context, &mut space) {
                Poll::Pending => break,
                // Framing by length makes TLS's own end mark needless.
                Poll::Ready(Err(error)) if error.kind() == io::ErrorKind::UnexpectedEof => {}
                Poll::Ready(result) => result?,
            }
            let len = space.filled().len();
            self.framer.filled(len);
            self.end_of_input = len == 0;
        }
        self.backlog_since = None;
        Ok(())
    }

    /// True when nothing is left to send.
    pub fn send(
        &mut self,
        id: LinkId,
        node: &mut Node,
        context: &mut Context<'_>,
    ) -> io::Result<bool> {
        let sent = self.poll_send(id, node, context)?;
        if self.paused && node.takes_input(id) {
            self.paused = false;
            context.waker().wake_by_ref();
        }
        Ok(sent.is_ready())
    }

    fn poll_send(
        &mut self,
        id: LinkId,
        node: &mut Node,
        context: &mut Context<'_>,
    ) -> io::Result<Poll<()>> {
        let mut socket = Pin::new(&mut self.socket);
        while !self.shut_down {
            if self.written == self.output.len() {
                node.take_output(id, &mut self.output);
                self.written = 0;
            }
            if !self.output.is_empty() {
                let rest = &self.output[self.written..];
                match socket.as_mut().poll_write(context, rest)? {
                    Poll::Ready(0) => return Err(io::ErrorKind::WriteZero.into()),
                    Poll::Ready(len) => self.written += len,
                    Poll::Pending => return Ok(Poll::Pending),
                }
            } else if node.is_draining(id) {
                // Closing with input unread would reset the connection and could lose our last
                // message. So only our half is closed, and reading goes on to the end.
                if socket.as_mut().poll_shutdown(context)?.is_pending() {
                    return Ok(Poll::Pending);
                }
                self.shut_down = true;
            } else {
                return match socket.poll_flush(context) {
                    Poll::Ready(result) => result.map(Poll::Ready),
                    Poll::Pending => Ok(Poll::Pending),
                };
            }
        }
        Ok(Poll::Ready(()))
    }
}
