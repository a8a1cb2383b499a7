//! The Diameter base protocol (RFC 6733).
//!
//! [`codec`] reads and writes messages, [`node`] keeps the peers and is free of I/O, and [`net`]
//! joins a node to TCP, TLS and SCTP sockets.

pub mod codec;
pub mod net;
pub mod node;
pub mod settings;
