//! Messages as bytes. Reading borrows from the frame and never recurses: a group is opened only
//! by code that expects it there.

mod avp;
mod dictionary;
mod framer;
mod grammar;
mod message;
mod status;
mod writer;

pub use avp::{Avp, Avps};
pub use dictionary::{Name, vendor};
pub use framer::Framer;
pub use grammar::Grammar;
pub use message::{HEADER_LEN, Header, MAX_MESSAGE_LEN, Message, command, flag};
pub use status::{Fault, Status};
pub use writer::Writer;
