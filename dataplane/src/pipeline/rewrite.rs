//! New headers, written in front of a payload that is never touched.
//!
//! IPv4 options and IPv6 extension headers are left behind. Words are little-endian, as in a rule.

use std::cell::Cell;
use std::ops::Range;

use super::decide::Arrival;
use crate::frame::{Frame, HEADROOM};
use crate::table::record::{Core, Wide, flag};
use crate::wire::checksum::Sum;
use crate::wire::ipv4;
use crate::wire::ipv6::{self, Ipv6};
use crate::wire::udp;

/// Up to this size, an IPv4 packet made from IPv6 may be fragmented on its way (RFC 7915 5.1).
const MAX_FRAGMENTABLE: u16 = 1260;
const UDP_CHECKSUM: usize = 6;

pub(super) struct Headers<'a, W> {
    pub rule: &'a Core,
    /// Called only for IPv6, so that IPv4 stays within one cache line.
    pub wide: W,
    /// The destination MAC address in the low six bytes.
    pub next_hop: u64,
}

/// Returns the extent of the new frame.
#[inline(always)]
pub(super) fn headers<'a>(
    bytes: &mut [u8],
    arrival: &Arrival,
    headers: &Headers<'a, impl Fn() -> &'a Wide>,
    identification: &Cell<u16>,
) -> Range<usize> {
    let (rule, transport) = (headers.rule, arrival.transport);
    let traffic_class = arrival.traffic_class & rule.class_keep | rule.class_set;
    put(bytes, transport, rule.ports.to_le_bytes());
    put(bytes, transport + UDP_CHECKSUM, udp_checksum(arrival, rule));
    let start = if rule.flags & flag::TO_V6 == 0 {
        let network = transport - ipv4::LEN;
        put_ipv4(bytes, network, arrival, rule, traffic_class, identification);
        put_ethernet(bytes, network, rule, headers.next_hop)
    } else {
        let network = transport - ipv6::LEN;
        let [len_high, len_low] = arrival.udp.len.to_bytes();
        put(bytes, network, Ipv6::first_word(traffic_class).to_bytes());
        put(
            bytes,
            network + 4,
            [len_high, len_low, udp::PROTOCOL, arrival.ttl - 1],
        );
        let [source, destination] = (headers.wide)().addresses;
        put(bytes, network + 8, source);
        put(bytes, network + 24, destination);
        put_ethernet(bytes, network, rule, headers.next_hop)
    };
    start..transport + usize::from(arrival.udp.len.get())
}

/// Only the difference is applied, so a wrong checksum stays wrong by as much.
#[inline(always)]
fn udp_checksum(arrival: &Arrival, rule: &Core) -> [u8; 2] {
    let Arrival { udp, .. } = arrival;
    let [[a, b], [c, d]] = [udp.source.to_bytes(), udp.destination.to_bytes()];
    let old_ports = u32::from_le_bytes([a, b, c, d]);
    let old_checksum = u16::from_le_bytes(udp.checksum);
    let small = u64::from(!old_checksum) + u64::from(!old_ports) + u64::from(rule.ports);
    let updated = (Sum(rule.addresses) - arrival.addresses + Sum(small)).udp_checksum();
    if old_checksum == 0 {
        udp::NO_CHECKSUM
    } else {
        updated
    }
}

#[inline(always)]
fn put_ipv4(
    bytes: &mut [u8],
    network: usize,
    arrival: &Arrival,
    rule: &Core,
    traffic_class: u8,
    identification: &Cell<u16>,
) {
    let total_len = arrival.udp.len.get().wrapping_add(ipv4::LEN as u16);
    let first =
        u32::from(ipv4::PLAIN) | u32::from(traffic_class) << 8 | u32::from(total_len).swap_bytes();
    let second = if arrival.source.is_ipv4() {
        u32::from_le_bytes(arrival.fragmentation)
    } else {
        identification.set(identification.get().wrapping_add(1));
        let flags = if total_len > MAX_FRAGMENTABLE {
            ipv4::DONT_FRAGMENT
        } else {
            0
        };
        u32::from(identification.get()) | u32::from(flags).swap_bytes()
    };
    let third = u16::from_le_bytes([arrival.ttl - 1, udp::PROTOCOL]);
    let sum = Sum(u64::from(first) + u64::from(second) + u64::from(third)) + Sum(rule.addresses);
    put(bytes, network, first.to_le_bytes());
    put(bytes, network + 4, second.to_le_bytes());
    put(bytes, network + 8, third.to_le_bytes());
    put(bytes, network + 10, sum.checksum());
    put(bytes, network + 12, rule.addresses.to_le_bytes());
}

/// Returns where the frame starts.
#[inline(always)]
fn put_ethernet(bytes: &mut [u8], network: usize, rule: &Core, next_hop: u64) -> usize {
    // The mask shows the compiler that this stays in bounds: the length is 14 or 18.
    let start = network - 14 - usize::from(rule.ethernet_len.wrapping_sub(14) & 4);
    put(
        bytes,
        network - rule.ethernet_tail.len(),
        rule.ethernet_tail,
    );
    put(bytes, start, (next_hop as u32).to_le_bytes());
    put(bytes, start + 4, ((next_hop >> 32) as u16).to_le_bytes());
    start
}

#[inline(always)]
fn put<const N: usize>(bytes: &mut [u8], offset: usize, value: [u8; N]) {
    bytes[offset..offset + N].copy_from_slice(&value);
}

/// IPv6 requires the checksum that IPv4 may leave out. For a frame that has been reframed.
#[inline(always)]
pub(super) fn finish_checksum(
    frame: &mut impl Frame,
    arrival: &Arrival,
    rule: &Core,
    may_offload: bool,
) {
    if arrival.source.is_ipv4()
        && rule.flags & flag::TO_V6 != 0
        && arrival.udp.checksum == udp::NO_CHECKSUM
    {
        compute_checksum(frame, rule, arrival.udp.len.get(), may_offload);
    }
}

#[inline(never)]
fn compute_checksum(frame: &mut impl Frame, rule: &Core, udp_len: u16, may_offload: bool) {
    let ethernet_len = usize::from(rule.ethernet_len);
    let transport = HEADROOM + ethernet_len + ipv6::LEN;
    let [high, low] = udp_len.to_be_bytes();
    let pseudo_header = Sum(rule.addresses) + Sum::of(&[0, udp::PROTOCOL, high, low]);
    let is_offloaded = may_offload
        && rule.flags & flag::UDP_OFFLOAD != 0
        && frame.offload_udp_checksum(ethernet_len);
    let datagram = &mut frame.bytes()[transport..];
    let checksum = match is_offloaded {
        true => pseudo_header.fold(),
        false => (pseudo_header + Sum::of(datagram)).udp_checksum(),
    };
    put(datagram, UDP_CHECKSUM, checksum);
}
