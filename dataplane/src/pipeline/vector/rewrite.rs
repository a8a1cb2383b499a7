//! New headers for sixteen packets that all leave in one shape, each written with one store.

use std::mem::offset_of;

use super::lanes::{Avx512, Columns, Lanes, Lanes64, Mask, each_lane};
use super::{Group, IPV4, IPV6, UDP};
use crate::frame::Frame;
use crate::net::InterfaceId;
use crate::pipeline::Pass;
use crate::pipeline::datagram::Version;
use crate::pipeline::rewrite::MAX_FRAGMENTABLE;
use crate::pipeline::usual::Shape;
use crate::table::record::{Core, flag};
use crate::wire::{ethernet, ipv4, ipv6, udp};

/// Where the parts of the new headers are gathered, before they are put in order.
mod part {
    pub const NEXT_HOP: usize = 0;
    pub const ETHERNET_TAIL: usize = 8;
    pub const UDP: usize = 20;
    /// All of IPv4's header, or IPv6's up to its addresses.
    pub const IP: usize = 28;
    /// In the rule's wide part, which follows.
    pub const IPV6_ADDRESSES: usize = 64;
}

/// The headers of one shape, as the 16-bit words that they are picked from.
struct Order {
    /// The first 64 bytes. Tagged IPv6 has two more, which end its UDP header.
    words: [u16; 32],
    len: usize,
}

impl Order {
    const fn new(tag_len: usize, is_v6: bool) -> Self {
        let tail_len = ethernet::LEN + tag_len - 6;
        let pieces = [
            (part::NEXT_HOP, 6),
            (part::ETHERNET_TAIL + 12 - tail_len, tail_len),
            (part::IP, if is_v6 { 8 } else { ipv4::LEN }),
            (part::IPV6_ADDRESSES, if is_v6 { 32 } else { 0 }),
            (part::UDP, udp::LEN),
        ];
        let (mut order, mut piece) = (
            Self {
                words: [0; 32],
                len: 0,
            },
            0,
        );
        while piece < pieces.len() {
            let (mut from, end) = (pieces[piece].0, pieces[piece].0 + pieces[piece].1);
            while from < end {
                if order.len < 64 {
                    order.words[order.len / 2] = from as u16 / 2;
                }
                (order.len, from) = (order.len + 2, from + 2);
            }
            piece += 1;
        }
        order
    }
}

/// By family, then by tag.
static ORDERS: [[Order; 2]; 2] = [
    [Order::new(0, false), Order::new(ethernet::TAG_LEN, false)],
    [Order::new(0, true), Order::new(ethernet::TAG_LEN, true)],
];

pub(super) struct Output {
    pub good: Mask,
    pub interface: InterfaceId,
    is_v6: bool,
    is_tagged: bool,
    next_hops: Lanes64,
}

impl Output {
    /// Of the good packets, those that leave as the first does and have a next hop.
    #[inline(always)]
    pub fn commonest<V: Version>(
        cpu: Avx512,
        pass: &Pass<'_>,
        packet: &Columns,
        rule: &Columns,
        mut good: Mask,
    ) -> Option<Self> {
        if good == 0 {
            return None;
        }
        let first = good.trailing_zeros();
        let is_v6 = rule.u8(offset_of!(Core, flags)) & u32::from(flag::TO_V6);
        let way = rule.u8(offset_of!(Core, interface))
            | rule.u8(offset_of!(Core, tag_len)) << 8
            | is_v6 << 16;
        good &= way.equals(way.spread(first));
        let [interface, tag_len, is_v6, _] = way.spread(first).to_array()[0].to_le_bytes();
        if V::IS_V4 && is_v6 != 0 {
            good &= !packet.u16(UDP + 6).is(0);
        }

        // Most often all go to one router.
        let hops = rule.u32(offset_of!(Core, next_hop));
        let next_hops = if good & !hops.equals(hops.spread(first)) == 0 {
            cpu.splat64(pass.table.mac_of(hops.spread(first).to_array()[0]))
        } else {
            let hops = hops.to_array();
            let macs = each_lane!(|lane| pass.table.mac_of(hops[lane]));
            Lanes64::new(
                cpu.lanes(each_lane!(|lane| macs[lane] as u32)),
                cpu.lanes(each_lane!(|lane| (macs[lane] >> 32) as u32)),
            )
        };
        good &= !(next_hops.low() | next_hops.high()).is(0);
        (good != 0).then_some(Self {
            good,
            interface: InterfaceId(interface),
            is_v6: is_v6 != 0,
            is_tagged: tag_len != 0,
            next_hops,
        })
    }

    /// `ends` are those of the frames as they arrived.
    #[inline(always)]
    #[expect(
        clippy::too_many_arguments,
        reason = "a struct of them would keep them out of registers"
    )]
    pub fn write<V: Version, F: Frame>(
        &self,
        cpu: Avx512,
        pass: &Pass<'_>,
        group: Group<'_, F>,
        shape: Shape,
        packet: &Columns,
        rule: &Columns,
        ends: Lanes,
    ) {
        let order = &ORDERS[usize::from(self.is_v6)][usize::from(self.is_tagged)];
        let start = (shape as usize + udp::LEN)
            .saturating_sub(order.len)
            .min(crate::frame::HEAD - 66);
        let words = u32::MAX >> (32 - order.len.min(64) / 2);
        let parts = self.parts::<V>(cpu, pass, packet, rule);
        let rows = parts.to_rows();
        macro_rules! each_target {
            (|$lane:ident, $target:ident| $write:expr) => {
                each_lane!(|$lane| if self.good >> $lane & 1 != 0 {
                    let $target: &mut [u8; 66] = group.frames[$lane].head()[start..]
                        .first_chunk_mut()
                        .expect("kept within");
                    $write;
                })
            };
        }
        if self.is_v6 {
            let checksums = parts.u16(part::UDP + 6).to_array();
            each_target!(|lane, target| {
                // SAFETY: `Lines` gives aligned and valid lines.
                let wide = unsafe { cpu.read_line(pass.table.wides().of(group.flows[lane])) };
                rows[lane]
                    .pick_words(wide, &order.words)
                    .write_words(target.first_chunk_mut().expect("longer"), words);
                if self.is_tagged {
                    target[64..].copy_from_slice(&(checksums[lane] as u16).to_le_bytes());
                }
            });
        } else {
            each_target!(|lane, target| rows[lane]
                .pick_words(rows[lane], &order.words)
                .write_words(target.first_chunk_mut().expect("longer"), words));
        }

        let new_ends = packet.big_endian_u16(UDP + 4) + shape as u32;
        let mut resized = if start == crate::frame::HEADROOM {
            self.good & !new_ends.equals(ends)
        } else {
            self.good
        };
        let new_ends = new_ends.to_array();
        while resized != 0 {
            let lane = resized.trailing_zeros() as usize;
            group.frames[lane].reframe(start..new_ends[lane] as usize);
            resized &= resized - 1;
        }
    }

    /// As `rewrite::headers`.
    #[inline(always)]
    fn parts<V: Version>(
        &self,
        cpu: Avx512,
        pass: &Pass<'_>,
        packet: &Columns,
        rule: &Columns,
    ) -> Columns {
        let mut parts = Columns([cpu.splat(0); 16]);
        parts.set_u64(part::NEXT_HOP, self.next_hops);
        for word in [0, 4, 8] {
            parts.set_u32(
                part::ETHERNET_TAIL + word,
                rule.u32(offset_of!(Core, ethernet_tail) + word),
            );
        }

        let (addresses, ports) = (
            rule.sum(offset_of!(Core, addresses), 2),
            rule.u32(offset_of!(Core, ports)),
        );
        let (len, checksum) = (packet.u16(UDP + 4), packet.u16(UDP + 6));
        let address_words = if V::IS_V4 { 2 } else { 8 };
        let old = packet.sum(UDP - 4 * address_words, address_words + 1) + checksum;
        let updated = (old + 16 * 0xffff - addresses - ports.halves()).fold();
        parts.set_u32(part::UDP, ports);
        parts.set_u32(part::UDP + 4, len | updated.only(!checksum.is(0)) << 16);

        let (class, ttl) = match V::IS_V4 {
            true => (packet.u8(IPV4 + 1), packet.u8(IPV4 + 8) - 1),
            false => (packet.big_endian_u16(IPV6) >> 4, packet.u8(IPV6 + 7) - 1),
        };
        let class =
            class & rule.u8(offset_of!(Core, class_keep)) | rule.u8(offset_of!(Core, class_set));
        if self.is_v6 {
            parts.set_u32(
                part::IP,
                (class << 20 | ipv6::Ipv6::first_word(0).get()).swap_bytes(),
            );
            parts.set_u32(
                part::IP + 4,
                len | u32::from(udp::PROTOCOL) << 16 | ttl << 24,
            );
            return parts;
        }
        let total_len = packet.big_endian_u16(UDP + 4) + ipv4::LEN as u32;
        let first = total_len.swap_bytes() | class << 8 | u32::from(ipv4::PLAIN);
        let second = if V::IS_V4 {
            packet.u32(IPV4 + 4)
        } else {
            let last = pass
                .local
                .identification
                .replace(pass.local.identification.get().wrapping_add(16));
            let identification =
                (cpu.lanes(each_lane!(|lane| lane as u32 + 1)) + u32::from(last)) & 0xffff;
            let flags = cpu.splat(u32::from(ipv4::DONT_FRAGMENT).swap_bytes());
            identification | flags.only(total_len.at_least(MAX_FRAGMENTABLE + 1))
        };
        let third = ttl | u32::from(udp::PROTOCOL) << 8;
        let sum = first.halves() + second.halves() + third + addresses;
        parts.set_u32(part::IP, first);
        parts.set_u32(part::IP + 4, second);
        parts.set_u32(part::IP + 8, third | (cpu.splat(0xffff) - sum.fold()) << 16);
        parts.set_u32(part::IP + 12, rule.u32(offset_of!(Core, addresses)));
        parts.set_u32(part::IP + 16, rule.u32(offset_of!(Core, addresses) + 4));
        parts
    }
}
