//! Session descriptions (RFC 8866), as a list of lines to read and edit.
//!
//! Only what a relay needs is checked: the `m=` and `c=` lines, and `a=rtcp`. Every other line
//! comes out as it went in, in its place and with its own line ending.

#![forbid(unsafe_code)]

mod address;
mod document;
mod media;
mod retarget;

pub use address::{Address, Target};
pub use document::{Level, Line, Sdp};
pub use media::{Direction, Format, Media};

/// Bytes in a description.
pub const MAX_SIZE: usize = 60_000;
/// Media lines in a description, refused ones included.
pub const MAX_MEDIA: usize = 64;
/// Formats in a media line; RTP has no more payload types.
pub const MAX_FORMATS: usize = 128;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the SDP is longer than {MAX_SIZE} bytes")]
    TooLong,
    #[error("the SDP has more than {MAX_MEDIA} media lines")]
    TooManyMedia,
    #[error("the SDP does not start with v=0")]
    NoVersion,
    #[error("SDP line {number}, {start:?}: {why}")]
    Line {
        number: usize,
        start: String,
        why: &'static str,
    },
    #[error("media line {0} has no c= line, nor has the session")]
    NoConnection(usize),
}
