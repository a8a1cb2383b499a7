//! New headers, written in front of a payload that is never touched.
//!
//! Words are little-endian, as in a rule.

use std::cell::Cell;
use std::hint::cold_path;

use super::datagram::{Datagram, IPV4, IPV6, Version};
use crate::frame::{Frame, HEADROOM, UDP};
use crate::table::record::{Core, Wide, flag};
use crate::wire::checksum::Sum;
use crate::wire::ipv6::{self, Ipv6};
use crate::wire::{ethernet, ipv4, udp};

/// Up to this size, an IPv4 packet made from IPv6 may be fragmented on its way (RFC 7915 5.1).
pub(super) const MAX_FRAGMENTABLE: u32 = 1260;
const UDP_CHECKSUM: usize = 6;

pub(super) struct Rewritten {
    /// Of the Ethernet and IP headers together.
    headers_len: usize,
    /// IPv6 requires the checksum that IPv4 may leave out.
    lacks_checksum: bool,
}

/// `next_hop` has the destination MAC address in its low six bytes. `wide` is read only for IPv6.
#[inline(always)]
pub(super) fn headers<V: Version>(
    datagram: &mut Datagram<'_, V>,
    rule: &Core,
    wide: &Wide,
    next_hop: u64,
    identification: &Cell<u16>,
) -> Rewritten {
    let addresses = rule.address_sum();
    // Only the difference is applied, so a wrong checksum stays wrong by as much.
    let checksum = u16::from_le_bytes(datagram.udp().checksum);
    let old = Sum::word(checksum) + Sum::word(datagram.word(UDP)) + datagram.address_sum();
    if checksum != 0 {
        datagram.put(
            UDP + UDP_CHECKSUM,
            (old - (addresses + Sum::word(rule.ports)))
                .fold()
                .to_le_bytes(),
        );
    }
    datagram.put(UDP, rule.ports.to_le_bytes());

    let traffic_class = datagram.traffic_class() & rule.class_keep | rule.class_set;
    let ttl = datagram.ttl() - 1;
    if rule.flags & flag::TO_V6 == 0 {
        let [len, fragmentation] = length_and_fragmentation(datagram, identification);
        let first = u32::from(ipv4::PLAIN) | u32::from(traffic_class) << 8 | len;
        let third = u16::from_le_bytes([ttl, udp::PROTOCOL]);
        datagram.put(IPV4, first.to_le_bytes());
        datagram.put(IPV4 + 4, fragmentation.to_le_bytes());
        datagram.put(IPV4 + 8, third.to_le_bytes());
        datagram.put(
            IPV4 + 10,
            (addresses + Sum::word(first) + Sum::word(fragmentation) + Sum::word(third)).checksum(),
        );
        datagram.put(IPV4 + 12, rule.addresses);
        Rewritten {
            headers_len: put_ethernet(datagram, IPV4, rule, next_hop),
            lacks_checksum: false,
        }
    } else {
        let [len_high, len_low] = datagram.udp().len.to_bytes();
        datagram.put(IPV6, Ipv6::first_word(traffic_class).to_bytes());
        datagram.put(IPV6 + 4, [len_high, len_low, udp::PROTOCOL, ttl]);
        datagram.put(IPV6 + 8, wide.addresses[0]);
        datagram.put(IPV6 + 24, wide.addresses[1]);
        Rewritten {
            headers_len: put_ethernet(datagram, IPV6, rule, next_hop),
            lacks_checksum: V::IS_V4 && checksum == 0,
        }
    }
}

/// IPv4's total length, in the upper half of its word, and the word after that.
#[inline(always)]
fn length_and_fragmentation<V: Version>(
    datagram: &Datagram<'_, V>,
    identification: &Cell<u16>,
) -> [u32; 2] {
    if V::IS_V4 {
        return [datagram.word(IPV4) & 0xffff_0000, datagram.word(IPV4 + 4)];
    }
    let len = u32::from(datagram.udp().len.get()) + ipv4::LEN as u32;
    let flags = if len > MAX_FRAGMENTABLE {
        ipv4::DONT_FRAGMENT
    } else {
        0
    };
    identification.set(identification.get().wrapping_add(1));
    [
        len.swap_bytes(),
        u32::from(identification.get()) | u32::from(flags).swap_bytes(),
    ]
}

/// Returns the length of all the headers before UDP's.
#[inline(always)]
fn put_ethernet<V: Version>(
    datagram: &mut Datagram<'_, V>,
    network: usize,
    rule: &Core,
    next_hop: u64,
) -> usize {
    let start = network - ethernet::LEN - rule.tag_len();
    // Eight bytes, of which the tail then overwrites the last two or more.
    let destination = next_hop.to_le_bytes();
    datagram.put(start, destination);
    datagram.put(network - rule.ethernet_tail.len(), rule.ethernet_tail);
    datagram.put(
        start + 2,
        [
            destination[2],
            destination[3],
            destination[4],
            destination[5],
        ],
    );
    UDP - start
}

/// Cuts the frame to its new headers and its datagram, which is at `transport`.
#[inline(always)]
pub(super) fn finish(
    frame: &mut impl Frame,
    transport: usize,
    udp_len: usize,
    rewritten: Rewritten,
    rule: &Core,
) {
    frame.reframe(transport - rewritten.headers_len..transport + udp_len);
    if rewritten.lacks_checksum {
        cold_path();
        compute_checksum(frame, rule, udp_len as u16);
    }
}

#[inline(always)]
fn compute_checksum(frame: &mut impl Frame, rule: &Core, udp_len: u16) {
    let ethernet_len = ethernet::LEN + rule.tag_len();
    let pseudo_header =
        rule.address_sum() + Sum::of(&[0, udp::PROTOCOL]) + Sum::of(&udp_len.to_be_bytes());
    // A datagram that is still to be fragmented is beyond the device.
    let is_offloaded = rule.flags & flag::UDP_OFFLOAD != 0
        && udp_len <= rule.max_udp_len
        && frame.offload_udp_checksum(ethernet_len);
    let datagram = &mut frame.bytes()[HEADROOM + ethernet_len + ipv6::LEN..];
    let checksum = match is_offloaded {
        true => pseudo_header.fold().to_le_bytes(),
        false => sum_in_full(pseudo_header, datagram),
    };
    datagram[UDP_CHECKSUM..][..2].copy_from_slice(&checksum);
}

#[inline(never)]
fn sum_in_full(pseudo_header: Sum, datagram: &[u8]) -> [u8; 2] {
    (pseudo_header + Sum::of(datagram)).udp_checksum()
}
