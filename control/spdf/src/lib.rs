//! The SPDF: sessions, policy and admission, free of I/O and of wire formats.

#![forbid(unsafe_code)]

pub mod limits;
mod message;
mod rule;
mod service;
pub mod settings;

pub use message::*;
pub use rule::{Direction, Pattern, Rule};
pub use service::*;
