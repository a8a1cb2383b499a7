//! The built binary, end to end, against programs that others wrote.

mod aracf;
mod bad_input;
mod commands;
mod live_call;
mod ng;
mod relay;
mod sctp;
mod sessions;
mod sip;
mod support;
mod tls;
mod worked_calls;
