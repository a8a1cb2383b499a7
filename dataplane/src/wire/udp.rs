//! UDP (RFC 768).

use zerocopy::network_endian::U16;

pub const PROTOCOL: u8 = 17;
pub const LEN: usize = size_of::<Udp>();
pub const NO_CHECKSUM: [u8; 2] = [0; 2];

super::header! {
    pub struct Udp {
        pub source: U16,
        pub destination: U16,
        pub len: U16,
        pub checksum: [u8; 2],
    }
}
