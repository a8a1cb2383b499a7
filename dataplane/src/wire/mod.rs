//! Views of packet headers, one file for each protocol.
//!
//! A view is got by checking the length once; after that no field can be out of bounds.

pub mod arp;
pub mod checksum;
pub mod ethernet;
pub mod icmp;
pub mod ipv4;
pub mod ipv6;
mod packet;
pub mod rtp;
pub mod udp;

pub use packet::{Body, Datagram, Fragment, Packet};
pub use zerocopy::IntoBytes;

use zerocopy::{FromBytes, Immutable, KnownLayout};

/// The header at `offset`, if it fits.
#[inline(always)]
pub fn view<H: FromBytes + KnownLayout + Immutable>(bytes: &[u8], offset: usize) -> Option<&H> {
    H::ref_from_prefix(bytes.get(offset..)?)
        .ok()
        .map(|(header, _)| header)
}

/// Declares a header whose fields are all byte arrays or big-endian numbers.
macro_rules! header {
    ($item:item) => {
        #[derive(
            Clone,
            Copy,
            Debug,
            zerocopy::FromBytes,
            zerocopy::IntoBytes,
            zerocopy::KnownLayout,
            zerocopy::Immutable,
        )]
        #[repr(C)]
        $item
    };
}
use header;
