//! The data plane: it knows flows and packets, and nothing of calls.

pub mod flow;
pub mod net;
pub mod settings;
