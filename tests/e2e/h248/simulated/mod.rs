//! Both roles without sockets, in simulated time, on the real gateway and pipeline. Whatever they
//! send here is also given to other people's decoders.

mod association;
mod bad_input;
mod commands;
mod controlled;
mod network;
mod pool;
mod properties;
mod recovery;
mod worked_calls;

use std::io::Write;
use std::net::SocketAddr;

use bgf_h248::{Source, Via};

/// Names a file that is to get every message, each ended by a zero byte.
pub const RECORD: &str = "BGF_TEST_H248_RECORD";

fn record(text: &str) {
    if let Some(path) = std::env::var_os(RECORD) {
        let mut file = std::fs::File::options().append(true).open(path).unwrap();
        file.write_all(format!("{text}\0").as_bytes()).unwrap();
    }
}

fn source(address: SocketAddr) -> Source {
    Source {
        address,
        via: Via::Socket(0),
    }
}
