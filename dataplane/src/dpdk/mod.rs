//! Safe wrappers for the parts of DPDK and Linux that the runtime uses.

pub mod affinity;
pub mod eal;
mod kernel;
mod mbuf;
mod messages;
mod pool;
mod port;

pub use mbuf::{CaptureTime, Mbuf, free_all};
pub use messages::Messages;
pub use pool::{Backing, Pool};
pub use port::{DeviceCounts, Port, PortPlan, QueuePair};

use std::io;

/// DPDK returns errors as negative errno values.
fn check(result: i32) -> io::Result<()> {
    if result < 0 {
        Err(io::Error::from_raw_os_error(-result))
    } else {
        Ok(())
    }
}

fn last_error() -> io::Error {
    // SAFETY: reads a thread-local integer.
    io::Error::from_raw_os_error(unsafe { dpdk_sys::bgf_rte_errno() })
}
