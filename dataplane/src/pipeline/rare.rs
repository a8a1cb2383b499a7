//! The decision in full, with the features that the usual path leaves out: latching, multiplexed
//! RTCP, ownership, the MTU, peak rates, kept sources and hairpins.

use std::net::IpAddr;
use std::num::NonZeroU16;

use super::decide::{Arrival, admits_port};
use super::rewrite::{self, Headers};
use super::{Ingress, Pass, PuntReason, Verdict};
use crate::counters::DropReason;
use crate::flow::NewSource;
use crate::frame::Frame;
use crate::net::{InterfaceId, is_host};
use crate::table::record::{Core, Extras, Wide, flag};
use crate::table::{Flow, FlowId};
use crate::wire::checksum::Sum;
use crate::wire::{ethernet, ipv4, ipv6};

pub(super) enum Outcome {
    Done(Verdict),
    /// Rewritten to one of our own addresses on this interface.
    Hairpin(InterfaceId),
}

impl Pass<'_> {
    #[inline(never)]
    pub(super) fn decide_rare(
        &self,
        frame: &mut impl Frame,
        arrival: &Arrival,
        id: FlowId,
        ingress: Ingress,
    ) -> Outcome {
        let port = self.table.flow(id);
        let is_muxed = port.is_open()
            && port.rule.flags & flag::RTCP_MUX != 0
            && arrival.is_rtcp(frame.bytes());
        let flow = if is_muxed {
            self.table.flow(id.rtcp())
        } else {
            port
        };
        if !flow.is_open() {
            return Outcome::Done(self.drop(DropReason::NoFlow));
        }
        if let Err(verdict) = self.admit(frame, arrival, port, flow, ingress) {
            return Outcome::Done(verdict);
        }
        self.measure(frame.bytes(), arrival, flow);
        self.deliver(frame, arrival, flow, ingress.interface)
            .unwrap_or_else(Outcome::Done)
    }

    /// Whether this source may send to the flow, and this worker may work it. Multiplexed RTCP
    /// has a flow of its own, but is filtered and latched by the `port` that it came to.
    #[inline(always)]
    fn admit(
        &self,
        frame: &mut impl Frame,
        arrival: &Arrival,
        port: Flow<'_>,
        flow: Flow<'_>,
        ingress: Ingress,
    ) -> Result<(), Verdict> {
        let extras = self.table.extras(port);
        let has_moved = !admits_port(port, arrival);
        let may_follow = |bytes| {
            extras.watches_new_port
                && arrival
                    .rtp(bytes)
                    .is_some_and(|packet| flow.slot.rtp.is_next(packet))
        };
        if !self.admits_address(port, arrival) || has_moved && !may_follow(frame.bytes()) {
            return Err(self.refuse(flow, DropReason::SourceFiltered));
        }
        let worker = flow.slot.claim(self.table.worker);
        if worker != self.table.worker {
            self.local.counters.count_handoff();
            return Err(Verdict::Handoff { worker, ingress });
        }
        if (extras.watches_first_source || has_moved) && !self.learn(arrival, flow, extras) {
            return Err(self.refuse(flow, DropReason::SourceFiltered));
        }
        Ok(())
    }

    /// Reports the first new source, and until the rule changes lets no later one in.
    fn learn(&self, arrival: &Arrival, flow: Flow<'_>, extras: &Extras) -> bool {
        let source = arrival.sender();
        let (reported, fingerprint) = (
            &self.table.annex(flow).reported,
            self.table.fingerprint(source),
        );
        let mark = fingerprint | u64::from(extras.attempt);
        if reported.get() as u16 == extras.attempt {
            return reported.get() == mark;
        }
        if !is_host(source.address) || source.port == 0 {
            return false;
        }
        if let Some(attempt) =
            NonZeroU16::new(extras.attempt).filter(|_| fingerprint != extras.except)
        {
            match self.table.report(NewSource {
                token: extras.token,
                attempt,
                source,
            }) {
                true => reported.set(mark),
                false => self.local.counters.count_deferred_latch(),
            }
        }
        true
    }

    #[inline(always)]
    fn deliver(
        &self,
        frame: &mut impl Frame,
        arrival: &Arrival,
        flow: Flow<'_>,
        interface: InterfaceId,
    ) -> Result<Outcome, Verdict> {
        let (rule, extras) = (flow.rule, self.table.extras(flow));
        if let Some(reason) = rule.blocked {
            return Err(self.refuse(flow, reason));
        }
        if arrival.ttl <= 1 {
            let dropped = self.refuse(flow, DropReason::TtlExpired);
            // Only without NAPT are we a router to the sender, and not its destination.
            let is_routed = extras.keeps_source_address;
            return Err(if is_routed {
                self.punt(interface, PuntReason::Expired, frame)
            } else {
                dropped
            });
        }
        let is_oversize = arrival.udp.len.get() > rule.max_udp_len;
        if is_oversize && let Some(mtu) = size_to_report(arrival, rule, frame.was_reassembled()) {
            self.refuse(flow, DropReason::TooBig);
            return Err(self.punt(interface, PuntReason::TooBig { mtu }, frame));
        }

        let next_hop = if extras.hairpin {
            own_mac(rule)
        } else {
            self.table.next_hop(rule)
        };
        let peak = (extras.peak != Extras::NONE.peak).then(|| &self.table.annex(flow).peak);
        if next_hop != 0 && peak.is_some_and(|bucket| !bucket.is_due(&extras.peak, self.now)) {
            return Err(self.refuse(flow, DropReason::Policed));
        }
        self.charge(flow, arrival, next_hop)
            .map_err(|reason| self.refuse(flow, reason))?;
        if let Some(bucket) = peak {
            bucket.charge(&extras.peak, arrival.size, self.now);
        }

        let (rule, wide) = &self.with_kept_source(flow, arrival, extras);
        let headers = Headers {
            rule,
            wide: || wide,
            next_hop,
        };
        let range = rewrite::headers(frame.bytes(), arrival, &headers, &self.local.identification);
        frame.reframe(range);
        rewrite::finish_checksum(frame, arrival, rule, !is_oversize);
        Ok(if extras.hairpin {
            Outcome::Hairpin(rule.interface)
        } else if is_oversize {
            frame.clear_offloads();
            Outcome::Done(self.punt(rule.interface, PuntReason::Outbound, frame))
        } else {
            Outcome::Done(Verdict::Forward(rule.interface))
        })
    }

    /// A copy of the rule, with the packet's own source where it is to be kept.
    #[inline(always)]
    fn with_kept_source(&self, flow: Flow<'_>, arrival: &Arrival, extras: &Extras) -> (Core, Wide) {
        let mut rule = *flow.rule;
        let mut wide = if rule.flags & flag::TO_V6 == 0 {
            Wide::default()
        } else {
            *self.table.wide(flow)
        };
        if extras.keeps_source_port {
            rule.ports =
                rule.ports & !0xffff | u32::from(u16::from_le_bytes(arrival.udp.source.to_bytes()));
        }
        match arrival.source {
            _ if !extras.keeps_source_address => {}
            IpAddr::V4(source) => {
                rule.addresses =
                    rule.addresses & !0xffff_ffff | u64::from(u32::from_le_bytes(source.octets()));
            }
            IpAddr::V6(source) => {
                wide.addresses[0] = source.octets();
                rule.addresses = Sum::of(wide.addresses.as_flattened()).0;
            }
        }
        (rule, wide)
    }
}

/// For a packet over the MTU: `None` if it may be fragmented, else the size that its sender
/// should keep to, in its own family (RFC 7915 4.1 and 5.1).
fn size_to_report(arrival: &Arrival, rule: &Core, was_reassembled: bool) -> Option<u16> {
    let udp_len = usize::from(arrival.udp.len.get());
    let fits_ip = rule.flags & flag::TO_V6 != 0 || udp_len + ipv4::LEN <= usize::from(u16::MAX);
    let mtu = usize::from(rule.max_udp_len) + arrival.size as usize - udp_len;
    let (may_fragment, mtu) = if arrival.source.is_ipv4() {
        let [_, _, high, low] = arrival.fragmentation;
        (
            u16::from_be_bytes([high, low]) & ipv4::DONT_FRAGMENT == 0,
            mtu,
        )
    } else {
        (
            arrival.size as usize <= ipv6::MIN_MTU,
            mtu.max(ipv6::MIN_MTU),
        )
    };
    (!(fits_ip && (may_fragment || was_reassembled))).then_some(mtu.min(u16::MAX.into()) as u16)
}

fn own_mac(rule: &Core) -> u64 {
    let source = ethernet::LEN + ethernet::TAG_LEN - usize::from(rule.ethernet_len);
    let mut word = [0; 8];
    word[..6].copy_from_slice(&rule.ethernet_tail[source..][..6]);
    u64::from_le_bytes(word)
}
