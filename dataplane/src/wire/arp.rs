//! ARP for IPv4 over Ethernet (RFC 826).

use std::net::Ipv4Addr;

use zerocopy::network_endian::U16;

use crate::net::Mac;

pub const REQUEST: u16 = 1;
pub const REPLY: u16 = 2;
/// Hardware and protocol types, and the lengths of their addresses.
const ETHERNET_AND_IPV4: [u8; 6] = [0, 1, 8, 0, 6, 4];

super::header! {
    pub struct Arp {
        format: [u8; 6],
        pub operation: U16,
        pub sender_mac: [u8; 6],
        pub sender: [u8; 4],
        pub target_mac: [u8; 6],
        pub target: [u8; 4],
    }
}

impl Arp {
    pub fn new(operation: u16, sender: (Mac, Ipv4Addr), target: (Mac, Ipv4Addr)) -> Self {
        Self {
            format: ETHERNET_AND_IPV4,
            operation: operation.into(),
            sender_mac: sender.0.0,
            sender: sender.1.octets(),
            target_mac: target.0.0,
            target: target.1.octets(),
        }
    }

    pub fn is_supported(&self) -> bool {
        self.format == ETHERNET_AND_IPV4 && matches!(self.operation.get(), REQUEST | REPLY)
    }
}
