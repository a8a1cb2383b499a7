//! The usual packets: whole UDP datagrams under a plain IP header, to one of our addresses.
//!
//! Their fields lie at known offsets. Anything doubtful is left to the general path to judge.

use std::net::IpAddr;

use super::decide::Arrival;
use crate::frame::{Frame, HEAD, HEADROOM};
use crate::net::{Attachment, Endpoint, InterfaceId, Mac};
use crate::table::{FlowId, LinkKey, Pinned};
use crate::wire::checksum::Sum;
use crate::wire::ethernet::{self, Ethernet, Tag};
use crate::wire::ipv4::{self, Ipv4};
use crate::wire::ipv6::{self, Ipv6};
use crate::wire::udp::{self, Udp};
use crate::wire::{IntoBytes, view};

#[derive(Clone, Copy)]
pub(super) enum Shape {
    V4 { tagged: bool },
    V6 { tagged: bool },
    Other,
}

/// The destination MAC addresses that are ours on one interface.
#[derive(Clone, Copy)]
pub(super) struct Station {
    mac: u64,
    mask: u64,
}

impl Station {
    pub fn new(attachment: &Attachment) -> Self {
        // Even so, not group addresses.
        let mask = if attachment.any_destination {
            1
        } else {
            (1 << 48) - 1
        };
        Self {
            mac: word(attachment.mac) & mask,
            mask,
        }
    }

    #[inline(always)]
    pub fn is(self, destination: Mac) -> bool {
        word(destination) & self.mask == self.mac
    }
}

#[inline(always)]
fn word(Mac([a, b, c, d, e, f]): Mac) -> u64 {
    u64::from_le_bytes([a, b, c, d, e, f, 0, 0])
}

#[inline(always)]
fn network_offset(tagged: bool) -> usize {
    HEADROOM + ethernet::LEN + usize::from(tagged) * ethernet::TAG_LEN
}

#[inline(always)]
pub(super) fn recognise(
    table: &Pinned<'_>,
    interface: InterfaceId,
    station: Station,
    frame: &mut impl Frame,
) -> (Shape, FlowId) {
    let (is_plain, end) = (frame.is_plain(), frame.end());
    let head = frame.head();
    let found = view::<Ethernet>(head, HEADROOM).and_then(|header| {
        let first_word = u64::from_le_bytes(*view(head, HEADROOM)?);
        if !is_plain || first_word & station.mask != station.mac {
            return None;
        }
        match header.ether_type.get() {
            ethernet::TAGGED => {
                let tag: &Tag = view(head, HEADROOM + ethernet::LEN)?;
                let link = LinkKey::new(interface.0, tag.control.get() & ethernet::VLAN_MASK);
                recognise_ip(table, link, tag.ether_type.get(), head, true, end)
            }
            ether_type => recognise_ip(
                table,
                LinkKey::new(interface.0, 0),
                ether_type,
                head,
                false,
                end,
            ),
        }
    });
    found.unwrap_or((Shape::Other, FlowId::NONE))
}

#[inline(always)]
fn recognise_ip(
    table: &Pinned<'_>,
    link: LinkKey,
    ether_type: u16,
    head: &[u8; HEAD],
    tagged: bool,
    end: usize,
) -> Option<(Shape, FlowId)> {
    let network = network_offset(tagged);
    let find = |address: IpAddr, transport: usize, ip_payload_len: usize| {
        let udp: &Udp = view(head, transport)?;
        let len = usize::from(udp.len.get());
        if len != ip_payload_len || len < udp::LEN || transport + len > end {
            return None;
        }
        table.find(link, Endpoint::new(address, udp.destination.get()))
    };
    if ether_type == ethernet::IPV4 {
        let ip: &Ipv4 = view(head, network)?;
        let is_whole = ip.fragmentation & (ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK) == 0;
        if ip.version_and_len != ipv4::PLAIN || !is_whole || ip.protocol != udp::PROTOCOL {
            return None;
        }
        let len = usize::from(ip.total_len.get()).wrapping_sub(ipv4::LEN);
        Some((
            Shape::V4 { tagged },
            find(ip.destination.into(), network + ipv4::LEN, len)?,
        ))
    } else {
        let ip: &Ipv6 = view(head, network)?;
        if ether_type != ethernet::IPV6 || ip.version() != 6 || ip.next_header != udp::PROTOCOL {
            return None;
        }
        let len = ip.payload_len.get().into();
        Some((
            Shape::V6 { tagged },
            find(ip.destination.into(), network + ipv6::LEN, len)?,
        ))
    }
}

#[inline(always)]
pub(super) fn read_v4(frame: &mut impl Frame, tagged: bool) -> Option<Arrival> {
    let (network, is_verified) = (network_offset(tagged), frame.ip_checksum_verified());
    let head = frame.head();
    let ip: &Ipv4 = view(head, network)?;
    let (fields, addresses) = ip.as_bytes().split_at(12);
    let addresses = Sum::of(addresses);
    if !is_verified && !(Sum::of(fields) + addresses).verifies() {
        return None;
    }
    let udp: &Udp = view(head, network + ipv4::LEN)?;
    Some(Arrival {
        source: ip.source.into(),
        addresses,
        traffic_class: ip.traffic_class,
        ttl: ip.ttl,
        fragmentation: *view(fields, 4)?,
        transport: network + ipv4::LEN,
        udp: *udp,
        size: u32::from(udp.len.get()) + ipv4::LEN as u32,
    })
}

#[inline(always)]
pub(super) fn read_v6(frame: &mut impl Frame, tagged: bool) -> Option<Arrival> {
    let (network, head) = (network_offset(tagged), frame.head());
    let ip: &Ipv6 = view(head, network)?;
    let udp: &Udp = view(head, network + ipv6::LEN)?;
    (udp.checksum != udp::NO_CHECKSUM).then(|| Arrival {
        source: ip.source.into(),
        addresses: Sum::of(&ip.as_bytes()[8..]),
        traffic_class: ip.traffic_class(),
        ttl: ip.hop_limit,
        fragmentation: [0; 4],
        transport: network + ipv6::LEN,
        udp: *udp,
        size: u32::from(udp.len.get()) + ipv6::LEN as u32,
    })
}
