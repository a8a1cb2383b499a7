//! What a flow's rule makes of a datagram: filter, measure, gate, police.

use std::hint::cold_path;
use std::net::IpAddr;

use super::rewrite::{self, Headers};
use super::{Pass, Verdict};
use crate::counters::DropReason;
use crate::frame::Frame;
use crate::net::Endpoint;
use crate::table::Flow;
use crate::table::record::flag;
use crate::wire::checksum::Sum;
use crate::wire::rtp::{self, Rtp};
use crate::wire::udp::{self, Udp};
use crate::wire::view;

/// A sound UDP datagram, as far as it matters in either family.
pub(super) struct Arrival {
    pub source: IpAddr,
    /// Of source and destination.
    pub addresses: Sum,
    pub traffic_class: u8,
    pub ttl: u8,
    /// IPv4's identification and flags.
    pub fragmentation: [u8; 4],
    /// The offset of the UDP header.
    pub transport: usize,
    pub udp: Udp,
    /// From the IP header up.
    pub size: u32,
}

impl Arrival {
    pub fn sender(&self) -> Endpoint {
        Endpoint::new(self.source, self.udp.source.get())
    }

    #[inline(always)]
    pub fn rtp<'a>(&self, bytes: &'a [u8]) -> Option<&'a Rtp> {
        let is_long_enough = usize::from(self.udp.len.get()) >= udp::LEN + rtp::LEN;
        view(bytes, self.transport + udp::LEN).filter(|_| is_long_enough)
    }

    #[inline(always)]
    pub fn is_rtcp(&self, bytes: &[u8]) -> bool {
        usize::from(self.udp.len.get()) >= udp::LEN + 2
            && view(bytes, self.transport + udp::LEN).is_some_and(|start| rtp::is_rtcp(*start))
    }
}

impl Pass<'_> {
    /// `None`, with nothing changed, where the general path is needed after all.
    #[inline(always)]
    pub(super) fn decide_usual(
        &self,
        frame: &mut impl Frame,
        arrival: &Arrival,
        flow: Flow<'_>,
    ) -> Option<Verdict> {
        let rule = flow.rule;
        if !flow.is_open() {
            return Some(self.drop(DropReason::NoFlow));
        }
        if rule.flags & (flag::GENERAL | flag::RTCP_MUX) != 0
            && (rule.flags & flag::GENERAL != 0 || arrival.is_rtcp(frame.head()))
        {
            return None;
        }
        if !(self.admits_address(flow, arrival) && admits_port(flow, arrival)) {
            cold_path();
            let may_follow = self.table.extras(flow).watches_new_port;
            return (!may_follow).then(|| self.refuse(flow, DropReason::SourceFiltered));
        }
        if !flow.slot.is_owned_by(self.table.worker)
            || arrival.udp.len.get() > rule.max_udp_len
            || arrival.ttl <= 1
        {
            cold_path();
            return None;
        }
        self.measure(frame.head(), arrival, flow);
        let next_hop = self.table.next_hop(rule);
        if let Err(reason) = self.charge(flow, arrival, next_hop) {
            cold_path();
            return Some(self.refuse(flow, reason));
        }
        let headers = Headers {
            rule,
            wide: || self.table.wide(flow),
            next_hop,
        };
        let range = rewrite::headers(frame.head(), arrival, &headers, &self.local.identification);
        frame.reframe(range);
        rewrite::finish_checksum(frame, arrival, rule, true);
        Some(Verdict::Forward(rule.interface))
    }

    #[inline(always)]
    pub(super) fn admits_address(&self, flow: Flow<'_>, arrival: &Arrival) -> bool {
        match arrival.source {
            IpAddr::V4(source) => {
                u32::from_le_bytes(source.octets()) & flow.rule.source_mask
                    == flow.rule.source_address
            }
            IpAddr::V6(source) => {
                let wide = self.table.wide(flow);
                u128::from_le_bytes(source.octets()) & wide.source_mask == wide.source_address
            }
        }
    }

    /// Quality is of the stream as it arrives, so a closed gate or the policer is not loss.
    #[inline(always)]
    pub(super) fn measure(&self, bytes: &[u8], arrival: &Arrival, flow: Flow<'_>) {
        if flow.rule.flags & flag::RTP != 0
            && let Some(packet) = arrival.rtp(bytes)
            && !flow.slot.rtp.advance(packet, self.now)
        {
            self.restart_measuring(packet, flow);
        }
    }

    #[cold]
    #[inline(never)]
    fn restart_measuring(&self, packet: &Rtp, flow: Flow<'_>) {
        let rate = Some(self.table.extras(flow).clock_rate).filter(|&rate| rate != 0);
        flow.slot
            .rtp
            .restart(&self.table.annex(flow).origin, packet, rate, self.now);
    }

    /// Gate, next hop and policer. A packet that passes them is counted.
    #[inline(always)]
    pub(super) fn charge(
        &self,
        flow: Flow<'_>,
        arrival: &Arrival,
        next_hop: u64,
    ) -> Result<(), DropReason> {
        if let Some(reason) = flow.rule.blocked {
            return Err(reason);
        }
        if next_hop == 0 {
            return Err(DropReason::NextHopUnresolved);
        }
        if !flow
            .slot
            .bucket
            .take(&flow.rule.profile, arrival.size, self.now)
        {
            return Err(DropReason::Policed);
        }
        flow.slot.packets.add(1);
        flow.slot.octets.add(arrival.size.into());
        Ok(())
    }

    /// Drops a packet, and counts it against its flow too.
    #[inline(always)]
    pub(super) fn refuse(&self, flow: Flow<'_>, reason: DropReason) -> Verdict {
        self.table.annex(flow).count(reason);
        self.drop(reason)
    }
}

#[inline(always)]
pub(super) fn admits_port(flow: Flow<'_>, arrival: &Arrival) -> bool {
    arrival
        .udp
        .source
        .get()
        .wrapping_sub(flow.rule.first_source_port)
        <= flow.rule.source_port_span
}
