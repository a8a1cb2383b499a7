//! Requests that we send: routing, failover (RFC 6733 5.5.4) and matching their answers.

use std::collections::BTreeMap;
use std::time::{Instant, SystemTime};

use super::{Application, LinkId, Node};
use crate::codec::{Header, Message, Name, Status, Writer, flag};
use crate::settings::PeerId;

/// Unanswered requests to one peer.
pub const MAX_PENDING: usize = 65_536;

#[derive(Clone, Copy, Debug)]
pub struct Outgoing<'a> {
    pub to: PeerId,
    pub command: u32,
    pub application: u32,
    pub session: &'a str,
    /// Comes back with the answer.
    pub tag: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Undelivered {
    #[error("no link to the peer")]
    NoLink,
    #[error("no answer in time")]
    TimedOut,
    #[error("too many requests are unanswered")]
    TooMany,
}

struct Pending {
    to: PeerId,
    tag: u64,
    header: Header,
    body: Vec<u8>,
    /// Absent while it is queued.
    link: Option<LinkId>,
    /// Relays that have said they cannot deliver it.
    failed_relays: Vec<PeerId>,
    deadline: Instant,
}

pub(super) struct Outbound {
    /// By serial number, whose low half is the Hop-by-Hop Identifier; so oldest first.
    pending: BTreeMap<u64, Pending>,
    serial: u64,
    end_to_end: u32,
}

impl Outbound {
    pub fn new() -> Self {
        // RFC 6733 3: the clock in the high 12 bits keeps identifiers apart across a restart.
        let seconds = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            pending: BTreeMap::new(),
            serial: rand::random::<u32>().into(),
            end_to_end: (seconds.as_secs() as u32) << 20 | rand::random::<u32>() >> 12,
        }
    }

    pub fn next_header(&mut self, flags: u8, command: u32, application: u32) -> (u64, Header) {
        self.serial += 1;
        self.end_to_end = self.end_to_end.wrapping_add(1);
        let header = Header {
            flags,
            command,
            application,
            hop_by_hop: self.serial as u32,
            end_to_end: self.end_to_end,
        };
        (self.serial, header)
    }

    /// The latest serial number that had this identifier.
    fn serial_of(&self, hop_by_hop: u32) -> u64 {
        let age = (self.serial as u32).wrapping_sub(hop_by_hop);
        self.serial.wrapping_sub(age.into())
    }
}

impl Node {
    /// Whether a link to the peer, or to a relay of it, is open.
    pub fn is_reachable(&self, peer: PeerId) -> bool {
        self.hops(peer).any(|hop| self.is_open(hop))
    }

    /// Sends a request, or keeps it until a link opens or its time is up. `body` writes what
    /// follows the routing AVPs.
    pub fn send(
        &mut self,
        request: Outgoing<'_>,
        now: Instant,
        body: impl FnOnce(&mut Writer<'_>),
    ) -> Result<(), Undelivered> {
        let to = request.to;
        if self.peers[to.0].pending >= MAX_PENDING {
            return Err(Undelivered::TooMany);
        }
        let mut bytes = Vec::with_capacity(1024);
        let mut out = Writer::new(&mut bytes);
        out.text(Name::SessionId, request.session);
        out.u32(Name::AuthApplicationId, request.application);
        out.raw(&self.origin);
        out.text(Name::DestinationRealm, &self.peers[to.0].realm);
        out.text(Name::DestinationHost, self.host(to));
        body(&mut out);
        out.optional(Name::OriginStateId, self.capabilities.state_id);
        let flags = flag::REQUEST | flag::PROXIABLE;
        let (serial, header) =
            self.outbound
                .next_header(flags, request.command, request.application);
        let pending = Pending {
            to,
            tag: request.tag,
            header,
            body: bytes,
            link: None,
            failed_relays: Vec::new(),
            deadline: now + self.settings.request_timeout,
        };
        self.outbound.pending.insert(serial, pending);
        let state = &mut self.peers[to.0];
        state.pending += 1;
        state.queue.push_back(serial);
        self.dispatch(to);
        if !self.is_reachable(to) {
            self.want(to, now);
        }
        Ok(())
    }

    /// Calls the peer and its relays, even those that asked to be left alone.
    pub fn want(&mut self, peer: PeerId, now: Instant) {
        for hop in self.hops(peer).collect::<Vec<_>>() {
            self.peers[hop.0].want(now);
        }
    }

    /// Who can take a request for `peer`, best first.
    fn hops(&self, peer: PeerId) -> impl Iterator<Item = PeerId> {
        std::iter::once(peer).chain(self.peers[peer.0].relays.iter().copied())
    }

    fn route(&self, pending: &Pending) -> Option<LinkId> {
        let hops = self.hops(pending.to);
        hops.filter(|hop| !pending.failed_relays.contains(hop))
            .filter_map(|hop| self.peers[hop.0].open)
            .find(|id| {
                self.links
                    .get(*id)
                    .is_some_and(|link| link.takes_requests())
            })
    }

    fn dispatch(&mut self, to: PeerId) {
        while let Some(serial) = self.peers[to.0].queue.front() {
            let route = self.outbound.pending.get(serial).map(|p| self.route(p));
            if route == Some(None) {
                return;
            }
            if let (Some(Some(link)), Some(pending)) =
                (route, self.outbound.pending.get_mut(serial))
            {
                pending.link = Some(link);
                let body = &pending.body;
                self.links.send(link, pending.header, |out| out.raw(body));
                pending.header.flags |= flag::RETRANSMITTED;
            }
            self.peers[to.0].queue.pop_front();
        }
    }

    /// Queues again what was sent on this link; the next tick sends it another way, if any.
    pub(super) fn fail_over(&mut self, link: LinkId) {
        for (serial, pending) in self.outbound.pending.iter_mut().rev() {
            if pending.link == Some(link) {
                pending.link = None;
                self.peers[pending.to.0].queue.push_front(*serial);
            }
        }
    }

    pub(super) fn receive_answer(
        &mut self,
        sender: PeerId,
        answer: Message<'_>,
        now: Instant,
        application: &mut impl Application,
    ) {
        let serial = self.outbound.serial_of(answer.header.hop_by_hop);
        let matches = self.outbound.pending.get(&serial).is_some_and(|pending| {
            pending.header.end_to_end == answer.header.end_to_end
                && pending.header.command == answer.header.command
                && self.speaks_for(sender, pending.to)
        });
        let Some(mut pending) = matches
            .then(|| self.outbound.pending.remove(&serial))
            .flatten()
        else {
            self.counters.unmatched_answers += 1;
            return;
        };
        let to = pending.to;
        if sender != to && answer.status() == Ok(Status::UNABLE_TO_DELIVER) {
            pending.failed_relays.push(sender);
            if self.route(&pending).is_some() {
                pending.link = None;
                self.outbound.pending.insert(serial, pending);
                self.peers[to.0].queue.push_front(serial);
                return self.dispatch(to);
            }
        }
        self.peers[to.0].pending -= 1;
        application.answer(self, pending.tag, Ok(answer), now);
    }

    pub(super) fn tick_requests(&mut self, now: Instant, application: &mut impl Application) {
        while let Some(oldest) = self.outbound.pending.first_entry()
            && oldest.get().deadline <= now
        {
            let pending = oldest.remove();
            self.peers[pending.to.0].pending -= 1;
            self.counters.request_timeouts += 1;
            let why = match pending.header.flags & flag::RETRANSMITTED {
                0 => Undelivered::NoLink,
                _ => Undelivered::TimedOut,
            };
            application.answer(self, pending.tag, Err(why), now);
        }
        for place in 0..self.peers.len() {
            self.dispatch(PeerId(place));
        }
    }
}
