//! The ng protocol's wire format: a cookie, a space and a bencoded dictionary.

pub mod bencode;
pub(crate) mod cache;
mod flags;
pub(crate) mod reply;
pub(crate) mod request;

use crate::limits::{MAX_COOKIE, MAX_MESSAGE};

/// The cookie and the rest. Without a cookie there is nothing to answer to.
pub fn split(message: &[u8]) -> Option<(&[u8], &[u8])> {
    let space = message
        .iter()
        .take(MAX_COOKIE + 1)
        .position(|&byte| byte == b' ');
    space
        .filter(|&space| space > 0)
        .map(|space| (&message[..space], &message[space + 1..]))
}

/// How a stream of requests starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    /// With a request of this length.
    Whole(usize),
    Incomplete,
    /// With something whose end cannot be found.
    Broken,
}

pub fn frame(stream: &[u8]) -> Frame {
    let Some((cookie, body)) = split(stream) else {
        return if stream.len() > MAX_COOKIE {
            Frame::Broken
        } else {
            Frame::Incomplete
        };
    };
    match bencode::read_start(body) {
        Ok((_, len)) => Frame::Whole(cookie.len() + 1 + len),
        Err(bencode::Error::Truncated) if stream.len() <= MAX_MESSAGE => Frame::Incomplete,
        Err(_) => Frame::Broken,
    }
}
