//! The Diameter base protocol (RFC 6733).

pub mod settings;
