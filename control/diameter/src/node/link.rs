//! Transport connections as the node sees them.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use rustls::pki_types::CertificateDer;

use super::Node;
use super::watchdog::Watchdog;
use crate::codec::{Header, Writer};
use crate::settings::{Endpoint, PeerId};

/// Connections that belong to no peer. One more pushes the oldest out.
pub const MAX_STRANGERS: usize = 128;
/// From the start of a connection to the end of the capabilities exchange.
pub(super) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// For a DPA to come, or for our last words to be read.
pub(super) const CLOSING_TIMEOUT: Duration = Duration::from_secs(2);
/// With this much unsent, a link's input waits.
const MAX_UNSENT: usize = 1 << 20;

/// Never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LinkId(u64);

/// What the node asks of the sockets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    /// Report back with [`Node::established`] or [`Node::closed`].
    Connect(LinkId, PeerId, Endpoint),
    /// There is something for [`Node::take_output`], or the link has begun to drain.
    Flush(LinkId),
    /// The node has forgotten the link.
    Close(LinkId),
}

/// What is known of an established connection.
#[derive(Clone, Debug)]
pub struct Connection {
    /// Every address of ours that it may use.
    pub local: Vec<IpAddr>,
    pub remote: IpAddr,
    /// The peer's, already checked against our authorities; absent without TLS.
    pub certificate: Option<CertificateDer<'static>>,
}

/// The states of RFC 6733 5.6, kept for each connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Connecting(PeerId),
    AwaitingCea(PeerId),
    AwaitingCer,
    /// Its CER lost the election, and is answered only if our own connection fails.
    Electing(PeerId, Header),
    Open(PeerId),
    /// Our DPR is out.
    Disconnecting(PeerId),
    /// Closes once its output is sent.
    Draining,
}

pub(super) struct Link {
    pub phase: Phase,
    /// Ends any phase but `Open`.
    pub deadline: Instant,
    pub watchdog: Watchdog,
    pub connection: Option<Connection>,
    /// The Hop-by-Hop Identifier of our unanswered CER, DWR or DPR.
    pub awaited: Option<u32>,
    output: Vec<u8>,
}

impl Link {
    /// Our requests stop at half the limit, so that they alone never hold up the link's input.
    pub fn takes_requests(&self) -> bool {
        matches!(self.phase, Phase::Open(_))
            && self.watchdog.is_okay()
            && self.output.len() < MAX_UNSENT / 2
    }
}

#[derive(Default)]
pub(super) struct Links {
    links: HashMap<LinkId, Link>,
    last_id: u64,
    pub commands: VecDeque<Command>,
}

impl Links {
    pub fn add(&mut self, phase: Phase, watchdog: Duration, now: Instant) -> LinkId {
        self.last_id += 1;
        let link = Link {
            phase,
            deadline: now + HANDSHAKE_TIMEOUT,
            watchdog: Watchdog::new(watchdog, now),
            connection: None,
            awaited: None,
            output: Vec::new(),
        };
        self.links.insert(LinkId(self.last_id), link);
        LinkId(self.last_id)
    }

    pub fn get(&self, id: LinkId) -> Option<&Link> {
        self.links.get(&id)
    }

    pub fn get_mut(&mut self, id: LinkId) -> Option<&mut Link> {
        self.links.get_mut(&id)
    }

    pub fn remove(&mut self, id: LinkId) -> Option<Link> {
        self.links.remove(&id)
    }

    /// Oldest first.
    pub fn select(&self, wanted: impl Fn(&Link) -> bool) -> Vec<LinkId> {
        let chosen = self.links.iter().filter(|(_, link)| wanted(link));
        let mut ids: Vec<_> = chosen.map(|(id, _)| *id).collect();
        ids.sort_unstable();
        ids
    }

    /// Nothing is sent on a link that has gone or is draining.
    pub fn send(&mut self, id: LinkId, header: Header, body: impl FnOnce(&mut Writer<'_>)) {
        let link = self.links.get_mut(&id);
        let Some(link) = link.filter(|link| link.phase != Phase::Draining) else {
            return;
        };
        if link.output.is_empty() {
            self.commands.push_back(Command::Flush(id));
        }
        header.write(&mut link.output, body);
    }
}

impl Node {
    /// A listener has accepted a connection. [`Node::established`] follows, after TLS if any.
    pub fn accepted(&mut self, now: Instant) -> LinkId {
        let stranger = |link: &Link| matches!(link.phase, Phase::AwaitingCer | Phase::Draining);
        let strangers = self.links.select(stranger);
        if strangers.len() >= MAX_STRANGERS {
            self.abort(strangers[0], "too many connections have sent no CER", now);
        }
        let watchdog = self.settings.watchdog;
        let id = self.links.add(Phase::AwaitingCer, watchdog, now);
        if self.stopping {
            self.abort(id, "we are stopping", now);
        }
        id
    }

    pub fn established(&mut self, id: LinkId, connection: Connection) {
        let Some(link) = self.links.get_mut(id) else {
            return;
        };
        link.connection = Some(connection);
        if let Phase::Connecting(peer) = link.phase {
            link.phase = Phase::AwaitingCea(peer);
            self.send_cer(id);
        }
    }

    pub fn next_command(&mut self) -> Option<Command> {
        self.links.commands.pop_front()
    }

    /// Exchanges the link's unsent messages for `spare`, which is emptied first.
    pub fn take_output(&mut self, id: LinkId, spare: &mut Vec<u8>) {
        spare.clear();
        if let Some(link) = self.links.get_mut(id) {
            std::mem::swap(&mut link.output, spare);
        }
    }

    /// False while the peer does not read what it has been sent.
    pub fn takes_input(&self, id: LinkId) -> bool {
        let link = self.links.get(id);
        link.is_some_and(|link| link.output.len() < MAX_UNSENT)
    }

    pub fn is_admitted(&self, id: LinkId) -> bool {
        let link = self.links.get(id);
        link.is_some_and(|link| matches!(link.phase, Phase::Open(_)))
    }

    /// The link's output, once sent, is its last.
    pub fn is_draining(&self, id: LinkId) -> bool {
        let link = self.links.get(id);
        link.is_some_and(|link| link.phase == Phase::Draining)
    }

    /// [`Node::stop`] has been called and every link is gone.
    pub fn has_stopped(&self) -> bool {
        self.stopping && self.links.links.is_empty()
    }
}
