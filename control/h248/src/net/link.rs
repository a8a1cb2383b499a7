//! One connection. TCP frames messages with TPKT (RFC 1006); SCTP keeps them apart by itself.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpSocket, TcpStream};

use super::{AT_ONCE, Inbox};
use crate::limits::MAX_UNSENT;
use crate::settings::{Address, Transport};
use crate::{PeerId, Source, Via};

const TPKT_VERSION: u8 = 3;
const TPKT_HEADER: usize = 4;
/// H.248.4
const SCTP_PAYLOAD: u32 = 7;

enum State {
    Opening(Pin<Box<dyn Future<Output = io::Result<State>> + Send>>),
    Tcp(TcpStream),
    Sctp(bgf_sctp::Stream),
}

pub struct Link {
    pub serial: u64,
    pub address: SocketAddr,
    /// Present if we opened it.
    pub dialled: Option<PeerId>,
    state: State,
    input: Vec<u8>,
    /// With TPKT headers, which SCTP leaves out.
    output: Vec<u8>,
}

impl State {
    fn open(stream: TcpStream, transport: Transport, timeout: Duration) -> io::Result<Self> {
        if transport == Transport::Sctp {
            return Ok(Self::Sctp(bgf_sctp::Stream::new(
                stream,
                SCTP_PAYLOAD,
                <[u8]>::len,
            )?));
        }
        stream.set_nodelay(true)?;
        // After a partition, a new connection is up long before TCP's next retry.
        SockRef::from(&stream).set_tcp_user_timeout(Some(timeout))?;
        Ok(Self::Tcp(stream))
    }
}

async fn connect(to: &Address, from: Option<IpAddr>) -> io::Result<TcpStream> {
    if to.transport == Transport::Sctp {
        return bgf_sctp::connect(&to.hosts).await;
    }
    let socket = if to.first().is_ipv4() {
        TcpSocket::new_v4()
    } else {
        TcpSocket::new_v6()
    }?;
    from.map_or(Ok(()), |from| socket.bind(SocketAddr::new(from, 0)))?;
    socket.connect(to.first()).await
}

impl Link {
    pub fn dial(
        serial: u64,
        peer: PeerId,
        to: Address,
        from: Option<IpAddr>,
        timeout: Duration,
    ) -> Self {
        let address = to.first();
        let opening = async move {
            let stream = tokio::time::timeout(timeout, connect(&to, from)).await??;
            State::open(stream, to.transport, timeout)
        };
        let state = State::Opening(Box::pin(opening));
        Self {
            serial,
            address,
            dialled: Some(peer),
            state,
            input: Vec::new(),
            output: Vec::new(),
        }
    }

    pub fn accepted(
        serial: u64,
        stream: TcpStream,
        address: SocketAddr,
        transport: Transport,
        timeout: Duration,
    ) -> Option<Self> {
        let state = State::open(stream, transport, timeout).ok()?;
        Some(Self {
            serial,
            address,
            dialled: None,
            state,
            input: Vec::new(),
            output: Vec::new(),
        })
    }

    pub fn queue(&mut self, text: &str) {
        if let Ok(length) = u16::try_from(TPKT_HEADER + text.len()) {
            self.output.extend([TPKT_VERSION, 0]);
            self.output.extend(length.to_be_bytes());
            self.output.extend(text.as_bytes());
        }
    }

    pub fn write(&mut self, context: &mut Context) -> io::Result<()> {
        if let State::Opening(opening) = &mut self.state
            && let Poll::Ready(state) = opening.as_mut().poll(context)
        {
            self.state = state?;
            context.waker().wake_by_ref();
        }
        let mut sent = 0;
        while let unsent @ [_, ..] = &self.output[sent..] {
            let written = match &mut self.state {
                State::Opening(_) => break,
                State::Tcp(stream) => Pin::new(stream).poll_write(context, unsent)?,
                State::Sctp(stream) => {
                    let message = frame(unsent)?.unwrap_or_default();
                    Pin::new(stream)
                        .poll_write(context, message)?
                        .map(|_| TPKT_HEADER + message.len())
                }
            };
            let Poll::Ready(written) = written else { break };
            sent += written;
        }
        self.output.drain(..sent);
        match self.output.len() > MAX_UNSENT {
            true => Err(io::Error::other("the peer does not read")),
            false => Ok(()),
        }
    }

    pub fn read(&mut self, inbox: &mut Inbox, context: &mut Context) -> io::Result<()> {
        let Inbox {
            scratch,
            bytes,
            messages,
        } = inbox;
        let source = Source {
            address: self.address,
            via: Via::Link(self.serial),
        };
        // The end is looked for only once what came before it has been answered.
        let earlier = messages.len();
        for _ in 0..AT_ONCE {
            let mut buffer = ReadBuf::new(scratch);
            let ends_record = match &mut self.state {
                State::Opening(_) => break,
                State::Tcp(stream) => Pin::new(stream)
                    .poll_read(context, &mut buffer)?
                    .map(|()| None),
                State::Sctp(stream) => stream.poll_record(context, &mut buffer)?.map(Some),
            };
            let Poll::Ready(ends_record) = ends_record else {
                break;
            };
            if buffer.filled().is_empty() {
                return if messages.len() > earlier {
                    Ok(())
                } else {
                    Err(ErrorKind::UnexpectedEof.into())
                };
            }
            self.input.extend_from_slice(buffer.filled());
            match ends_record {
                Some(true) => {
                    Inbox::push(bytes, messages, source, &std::mem::take(&mut self.input))
                }
                Some(false) if self.input.len() > scratch.len() => {
                    return Err(io::Error::other("the message is too long"));
                }
                Some(false) => {}
                None => {
                    let mut taken = 0;
                    while let Some(message) = frame(&self.input[taken..])? {
                        taken += TPKT_HEADER + message.len();
                        // An empty frame only keeps the connection alive.
                        if !message.is_empty() {
                            Inbox::push(bytes, messages, source, message);
                        }
                    }
                    self.input.drain(..taken);
                    if messages.len() > earlier {
                        break;
                    }
                }
            }
        }
        Ok(())
    }
}

/// The first message, once it is whole.
fn frame(bytes: &[u8]) -> io::Result<Option<&[u8]>> {
    let Some(&[version, _, high, low]) = bytes.first_chunk() else {
        return Ok(None);
    };
    let length = usize::from(u16::from_be_bytes([high, low]));
    if version != TPKT_VERSION || length < TPKT_HEADER {
        return Err(io::Error::other("not TPKT"));
    }
    Ok(bytes.get(TPKT_HEADER..length))
}
