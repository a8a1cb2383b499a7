//! A blocking AF: one link to an SPDF, with any number of requests on their way.

mod call;

use std::collections::VecDeque;
use std::time::{Duration, Instant, SystemTime};

use bgf_diameter::codec::{Fault, Message, Status, command};
use bgf_diameter::net::{self, Network};
use bgf_diameter::node::{Application, ApplicationId, Node, Outgoing, Request, Undelivered};
use bgf_diameter::settings::{Endpoint, Peer, PeerId, Settings, Tls};
use bgf_spdf::{Grant, Notice, Reservation};
use tokio::runtime::Runtime;

pub use call::{Call, Sides, Stream};

use crate::{GQ, wire};

const LINK: PeerId = PeerId(0);
const BEHIND_RELAY: PeerId = PeerId(1);
const TICK: Duration = Duration::from_millis(20);
/// Older ones are forgotten.
const MAX_NOTICES: usize = 65_536;

#[derive(Clone, Debug)]
pub struct Options {
    pub origin_host: String,
    pub origin_realm: String,
    pub connect: Endpoint,
    /// The Origin-Host of whoever is at `connect`. Only TLS needs it.
    pub peer_host: Option<String>,
    /// The SPDF, when `connect` and `peer_host` are a relay's.
    pub destination_host: Option<String>,
    pub tls: Option<Tls>,
    pub application: ApplicationId,
    /// For each answer.
    pub timeout: Duration,
}

impl Options {
    /// Gq' without TLS, from the realm that `origin_host` is in.
    pub fn new(origin_host: &str, connect: Endpoint) -> Self {
        let realm = origin_host.split_once('.').map(|(_, realm)| realm);
        Self {
            origin_host: origin_host.into(),
            origin_realm: realm.unwrap_or(origin_host).into(),
            connect,
            peer_host: None,
            destination_host: None,
            tls: None,
            application: GQ,
            timeout: Duration::from_secs(10),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot connect to {endpoint}: {reason}")]
    Connect { endpoint: Endpoint, reason: String },
    #[error(transparent)]
    Network(#[from] net::Error),
    #[error(transparent)]
    Runtime(#[from] std::io::Error),
    #[error(transparent)]
    Undelivered(#[from] Undelivered),
    #[error("refused: {0}")]
    Refused(#[from] Fault),
}

#[derive(Debug)]
pub struct Reply {
    pub tag: u64,
    /// The grant of a termination is empty.
    pub result: Result<Grant, Error>,
}

/// It sends no Origin-State-Id, so its calls outlive it. Dropping it takes leave with a DPR.
pub struct Client {
    node: Node,
    network: Network,
    inbox: Inbox,
    runtime: Runtime,
    spdf: PeerId,
    application: u32,
    next_tick: Instant,
    session_prefix: String,
    sessions: u64,
}

#[derive(Default)]
struct Inbox {
    replies: VecDeque<Reply>,
    notices: VecDeque<(String, Notice)>,
}

impl Client {
    pub fn connect(options: Options) -> Result<Self, Error> {
        let mut settings = Settings::new(&options.origin_host, options.origin_realm);
        let link = Peer {
            connect: vec![options.connect.clone()],
            ..Peer::new(options.peer_host.unwrap_or_default())
        };
        let behind = options.destination_host.map(|host| Peer {
            via: vec![link.host.clone()],
            ..Peer::new(host)
        });
        let spdf = behind.as_ref().map_or(LINK, |_| BEHIND_RELAY);
        settings.peers = std::iter::once(link).chain(behind).collect();
        settings.tls = options.tls;
        settings.request_timeout = options.timeout;
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let now = Instant::now();
        let started = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let (host, seconds) = (options.origin_host, started.as_secs() as u32);
        let mut client = Self {
            network: Network::bind(&settings)?,
            node: Node::new(
                settings,
                crate::capabilities(&[options.application], None),
                now,
            ),
            inbox: Inbox::default(),
            runtime,
            spdf,
            application: options.application.id,
            next_tick: now,
            session_prefix: format!("{host};{seconds};{}", rand::random::<u32>()),
            sessions: 0,
        };
        client.run(None, |node, _| {
            node.is_open(LINK) || node.last_failure(LINK).is_some()
        });
        match client.node.last_failure(LINK) {
            None => Ok(client),
            Some(reason) => Err(Error::Connect {
                endpoint: options.connect,
                reason: reason.into(),
            }),
        }
    }

    /// A Session-Id that has never been used.
    pub fn new_session(&mut self) -> String {
        self.sessions += 1;
        format!("{};{}", self.session_prefix, self.sessions)
    }

    /// Sends an AAR and waits for its answer. No other request may be on its way.
    pub fn reserve(&mut self, session: &str, reservation: &Reservation) -> Result<Grant, Error> {
        self.send(0, session, Some(reservation));
        self.wait()
    }

    /// Sends an STR and waits for its answer. No other request may be on its way.
    pub fn terminate(&mut self, session: &str) -> Result<(), Error> {
        self.send(0, session, None);
        self.wait().map(drop)
    }

    fn wait(&mut self) -> Result<Grant, Error> {
        let reply = self.next_reply(None).ok_or(Undelivered::TimedOut)?;
        reply.result
    }

    /// Queues an AAR, or without a reservation an STR. It goes out at the next wait, and gets
    /// exactly one [`Reply`].
    pub fn send(&mut self, tag: u64, session: &str, reservation: Option<&Reservation>) {
        let request = Outgoing {
            to: self.spdf,
            command: reservation.map_or(command::SESSION_TERMINATION, |_| command::AA),
            application: self.application,
            session,
            tag,
        };
        let sent = self
            .node
            .send(request, Instant::now(), |out| match reservation {
                Some(reservation) => wire::write_reservation(out, reservation),
                None => wire::write_termination(out),
            });
        if let Err(why) = sent {
            let result = Err(why.into());
            self.inbox.replies.push_back(Reply { tag, result });
        }
    }

    /// Waits for a reply, for ever unless `until` is given. A time that has passed only polls.
    pub fn next_reply(&mut self, until: Option<Instant>) -> Option<Reply> {
        if self.inbox.replies.is_empty() {
            self.run(until, |_, inbox| !inbox.replies.is_empty());
        }
        self.inbox.replies.pop_front()
    }

    /// Waits for a RAR or ASR, which is answered already, and gives it with its Session-Id.
    pub fn next_notice(&mut self, until: Instant) -> Option<(String, Notice)> {
        if self.inbox.notices.is_empty() {
            self.run(Some(until), |_, inbox| !inbox.notices.is_empty());
        }
        self.inbox.notices.pop_front()
    }

    fn run(&mut self, until: Option<Instant>, done: impl Fn(&Node, &Inbox) -> bool) {
        // What the node would log, the caller gets as errors.
        let _quiet = tracing::dispatcher::set_default(&tracing::Dispatch::none());
        let (node, network, inbox) = (&mut self.node, &mut self.network, &mut self.inbox);
        self.runtime.block_on(async {
            loop {
                let now = Instant::now();
                if now >= self.next_tick {
                    self.next_tick = now + TICK;
                    node.tick(now, inbox);
                }
                network.flush(node, now);
                if done(node, inbox) {
                    return;
                }
                if until.is_some_and(|until| until <= now) {
                    tokio::task::yield_now().await;
                    return network.turn(node, inbox).await;
                }
                let wake = until.map_or(self.next_tick, |until| until.min(self.next_tick));
                if tokio::time::timeout_at(wake.into(), network.ready())
                    .await
                    .is_ok()
                {
                    network.turn(node, inbox).await;
                }
            }
        });
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.node.stop(Instant::now());
        self.run(None, |node, _| node.has_stopped());
    }
}

impl Application for Inbox {
    fn request(&mut self, node: &mut Node, request: Request<'_>, _: Instant) {
        let notices = match request.message.header.command {
            command::RE_AUTH | command::ABORT_SESSION => wire::read_notices(&request.message),
            _ => Err(Fault::new(Status::COMMAND_UNSUPPORTED, "this is an AF")),
        };
        match notices {
            Ok(notices) => {
                let named = notices.into_iter().map(|it| (request.session.into(), it));
                self.notices.extend(named);
                let excess = self.notices.len().saturating_sub(MAX_NOTICES);
                self.notices.drain(..excess);
                node.answer(request.ticket, Status::SUCCESS, |_| {});
            }
            Err(fault) => node.refuse(request.ticket, &fault),
        }
    }

    fn answer(
        &mut self,
        _: &mut Node,
        tag: u64,
        answer: Result<Message<'_>, Undelivered>,
        _: Instant,
    ) {
        let answer = answer.map_err(Error::from);
        let result = answer.and_then(|answer| Ok(wire::read_grant(&answer)?));
        self.replies.push_back(Reply { tag, result });
    }

    fn restarted(&mut self, _: &mut Node, _: PeerId, _: Instant) {}
}
