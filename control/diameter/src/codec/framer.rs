//! Cuts a byte stream into messages by their length.

use super::{HEADER_LEN, MAX_MESSAGE_LEN, Message};

/// The least room offered to a read.
const READ_SIZE: usize = 16 * 1024;

#[derive(Debug, Default)]
pub struct Framer {
    buffer: Vec<u8>,
    /// `buffer[start..end]` is received and not yet handed out.
    start: usize,
    end: usize,
    /// What is still to be thrown away of a message over the limit.
    excess: usize,
}

impl Framer {
    /// Room to read into; [`Framer::filled`] says how much of it was used.
    pub fn space(&mut self) -> &mut [u8] {
        // Moving no more than was consumed keeps the copying linear.
        if self.start >= self.buffered() {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.buffered());
        }
        if self.buffer.len() < self.end + READ_SIZE {
            self.buffer.resize(self.end + 2 * READ_SIZE, 0);
        }
        &mut self.buffer[self.end..]
    }

    pub fn filled(&mut self, len: usize) {
        self.end += len;
    }

    pub fn buffered(&self) -> usize {
        self.end - self.start
    }

    /// The next message. One over the limit comes cut short, and one that cannot be framed as its
    /// header alone; both fail [`Message::check_header`].
    pub fn next_message(&mut self) -> Option<Message<'_>> {
        let skipped = self.excess.min(self.buffered());
        self.excess -= skipped;
        self.start += skipped;
        let received = &self.buffer[self.start..self.end];
        let head = Message::new(received)?;
        let len = match head.is_framed() {
            true => head.declared_len(),
            false => HEADER_LEN,
        };
        let frame = received.get(..len.min(MAX_MESSAGE_LEN))?;
        self.start += frame.len();
        self.excess = len - frame.len();
        Message::new(frame)
    }
}
