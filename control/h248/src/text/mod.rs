//! H.248 text as a tree. Nearly all of its grammar is `name = value { item, item }`, so one parser
//! serves every version, and the roles give the items their meaning.

mod item;
mod parse;
mod token;
mod writer;

pub use item::{Item, Items};
pub use parse::{Header, Message, SyntaxError, Tree};
pub use token::{Form, Token};
pub use writer::{Mark, Writer};

/// Bytes that are not UTF-8 can only do harm where the parser then refuses them.
pub fn lossy(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    // The check alone is much faster than the conversion.
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Into::into)
}
