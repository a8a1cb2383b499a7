//! Puts fragmented datagrams together, in bounded time and memory.

use std::collections::BTreeMap;
use std::net::IpAddr;

use bgf_dataplane::counters::{Counters, DropReason};
use bgf_dataplane::net::Link;
use bgf_dataplane::wire::{Fragment, ethernet, ipv4};

use super::Received;
use super::sender::Envelope;
use crate::Millis;

/// Media that is later than this is of no use.
const TIMEOUT: Millis = 2000;
/// Beyond either, the oldest datagram gives way.
const MAX_DATAGRAMS: usize = 4096;
const MAX_BYTES: usize = 32 << 20;
/// The largest datagram needs 119 on the smallest MTU.
const MAX_PIECES: usize = 128;
const CONGESTED: u8 = 0b11;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    identification: u32,
    source: IpAddr,
    destination: IpAddr,
    link: Link,
    /// Part of the identity in IPv4 only.
    protocol: Option<u8>,
}

#[derive(Default)]
pub(super) struct Reassembly {
    partials: BTreeMap<Key, Partial>,
    by_age: BTreeMap<u64, Key>,
    next_serial: u64,
    bytes: usize,
}

struct Partial {
    serial: u64,
    deadline: Millis,
    /// By offset. None overlaps another.
    pieces: BTreeMap<usize, Vec<u8>>,
    bytes: usize,
    /// Known once the last fragment has come.
    len: Option<usize>,
    /// Of the first fragment.
    envelope: Envelope,
}

impl Reassembly {
    /// Returns the whole frame when this fragment completes it. Fragments given up are counted.
    pub fn add(
        &mut self,
        received: &Received<'_>,
        now: Millis,
        counters: &Counters,
    ) -> Option<Vec<u8>> {
        let (ip, piece) = (received.ip, received.payload);
        let fragment = ip.fragment?;
        let key = Key {
            identification: fragment.identification,
            source: ip.source,
            destination: ip.destination,
            link: received.link,
            protocol: ip.source.is_ipv4().then_some(ip.protocol),
        };
        let is_new = !self.partials.contains_key(&key);
        while self.bytes + piece.len() > MAX_BYTES || is_new && self.partials.len() >= MAX_DATAGRAMS
        {
            let oldest = *self.by_age.first_key_value()?.1;
            self.abandon(oldest, DropReason::ReassemblyFull, counters);
        }
        let partial = self.partials.entry(key).or_insert_with(|| {
            self.next_serial += 1;
            self.by_age.insert(self.next_serial, key);
            let envelope = Envelope::of(received);
            Partial {
                serial: self.next_serial,
                deadline: now + TIMEOUT,
                pieces: BTreeMap::new(),
                bytes: 0,
                len: None,
                envelope,
            }
        });
        let offset = usize::from(fragment.offset);
        let is_repeat = partial
            .pieces
            .get(&offset)
            .is_some_and(|held| held == piece);
        if is_repeat || !partial.has_place_for(fragment, piece.len()) {
            counters.count_dropped(DropReason::BadFragment, 1);
            // There is no telling which of two overlapping fragments is true (RFC 5722).
            if !is_repeat {
                self.abandon(key, DropReason::BadFragment, counters);
            }
            return None;
        }
        // A mark of congestion on any fragment is the datagram's (RFC 3168 5.3).
        let classes = [partial.envelope.traffic_class, ip.traffic_class];
        if offset == 0 {
            partial.envelope = Envelope::of(received);
        }
        if classes.iter().any(|class| class & CONGESTED == CONGESTED) {
            partial.envelope.traffic_class |= CONGESTED;
        }
        partial.len = partial
            .len
            .or((!fragment.more).then_some(offset + piece.len()));
        partial.pieces.insert(offset, piece.into());
        partial.bytes += piece.len();
        self.bytes += piece.len();
        if partial.len != Some(partial.bytes) {
            return None;
        }
        let Partial {
            envelope,
            pieces,
            bytes,
            ..
        } = self.remove(key)?;
        let mut frame = ethernet::header(
            envelope.next_hop,
            received.source_mac,
            envelope.link.vlan,
            envelope.ether_type(),
        )
        .to_vec();
        // In IPv4 it keeps its identification, and may still be fragmented further on.
        let whole = Fragment {
            offset: 0,
            more: false,
            ..fragment
        };
        frame.extend(envelope.header(bytes, Some(whole).filter(|_| ip.source.is_ipv4())));
        pieces
            .values()
            .for_each(|piece| frame.extend_from_slice(piece));
        Some(frame)
    }

    pub fn expire(&mut self, now: Millis, counters: &Counters) {
        while let Some((_, &key)) = self.by_age.first_key_value()
            && self.partials[&key].deadline <= now
        {
            self.abandon(key, DropReason::ReassemblyTimeout, counters);
        }
    }

    fn abandon(&mut self, key: Key, reason: DropReason, counters: &Counters) {
        counters.count_dropped(
            reason,
            self.remove(key)
                .map_or(0, |partial| partial.pieces.len() as u64),
        );
    }

    fn remove(&mut self, key: Key) -> Option<Partial> {
        let partial = self.partials.remove(&key)?;
        self.by_age.remove(&partial.serial);
        self.bytes -= partial.bytes;
        Some(partial)
    }
}

impl Partial {
    fn has_place_for(&self, fragment: Fragment, len: usize) -> bool {
        let (start, end) = (
            usize::from(fragment.offset),
            usize::from(fragment.offset) + len,
        );
        let header = if self.envelope.source.is_ipv4() {
            ipv4::LEN
        } else {
            0
        };
        let end_of = |(offset, piece): (&usize, &Vec<u8>)| offset + piece.len();
        let fits_its_place = match fragment.more {
            true => len.is_multiple_of(8) && self.len.is_none_or(|total| end < total),
            false => self.len.is_none() && self.pieces.last_key_value().map_or(0, end_of) <= start,
        };
        fits_its_place
            && len > 0
            && header + end <= usize::from(u16::MAX)
            && self.pieces.len() < MAX_PIECES
            && self.pieces.range(..end).next_back().map_or(0, end_of) <= start
    }
}
