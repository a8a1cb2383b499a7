//! A node under test, and the peers' side of its links.

use std::time::{Duration, Instant};

use bgf_diameter::codec::{Framer, Header, Message, Name, Status, Writer, command, flag};
use bgf_diameter::node::{
    Application, ApplicationId, Capabilities, Command, Connection, LinkId, Node, Outgoing, Request,
    Ticket, Undelivered,
};
use bgf_diameter::settings::{Peer, PeerId, Settings};

pub const APPLICATION: u32 = 16_777_222;
pub const FIRST: PeerId = PeerId(0);
/// The default Tw with its greatest jitter.
pub const TW: u64 = 32;

#[derive(Default)]
pub struct Recorder {
    /// With whether the node was overloaded.
    pub requests: Vec<(Ticket, bool)>,
    pub answers: Vec<(u64, Result<Status, Undelivered>)>,
    pub restarts: Vec<PeerId>,
}

impl Application for Recorder {
    fn request(&mut self, _: &mut Node, request: Request<'_>, _: Instant) {
        self.requests.push((request.ticket, request.overloaded));
    }

    fn answer(
        &mut self,
        _: &mut Node,
        tag: u64,
        answer: Result<Message<'_>, Undelivered>,
        _: Instant,
    ) {
        let status = answer.map(|answer| answer.status().unwrap());
        self.answers.push((tag, status));
    }

    fn restarted(&mut self, _: &mut Node, peer: PeerId, _: Instant) {
        self.restarts.push(peer);
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame(pub Vec<u8>);

impl Frame {
    pub fn new(header: Header, body: impl FnOnce(&mut Writer<'_>)) -> Self {
        let mut bytes = Vec::new();
        header.write(&mut bytes, body);
        Self(bytes)
    }

    /// A request from `host`, with a fresh End-to-End Identifier.
    pub fn request(command: u32, host: &str, body: impl FnOnce(&mut Writer<'_>)) -> Self {
        let of_session = command == command::AA;
        let header = Header {
            flags: flag::REQUEST,
            command,
            application: if of_session { APPLICATION } else { 0 },
            hop_by_hop: rand::random(),
            end_to_end: rand::random(),
        };
        Self::new(header, |out| {
            if of_session {
                out.text(Name::SessionId, "session");
                out.u32(Name::AuthApplicationId, APPLICATION);
                out.text(Name::DestinationRealm, "realm");
            }
            write_origin(out, host);
            body(out);
        })
    }

    pub fn cer(host: &str, body: impl FnOnce(&mut Writer<'_>)) -> Self {
        Self::request(command::CAPABILITIES_EXCHANGE, host, |out| {
            out.address(Name::HostIpAddress, [192, 0, 2, 1].into());
            out.u32(Name::VendorId, 0);
            out.text(Name::ProductName, "test");
            body(out);
        })
    }

    pub fn answer(&self, host: &str, status: Status) -> Self {
        Self::new(self.header().answer(status), |out| {
            out.status(status);
            write_origin(out, host);
            out.u32(Name::AuthApplicationId, APPLICATION);
        })
    }

    pub fn message(&self) -> Message<'_> {
        Message::new(&self.0).unwrap()
    }

    pub fn header(&self) -> Header {
        self.message().header
    }

    pub fn code(&self) -> u32 {
        self.message().status().unwrap().code
    }
}

fn write_origin(out: &mut Writer<'_>, host: &str) {
    out.text(Name::OriginHost, host);
    out.text(Name::OriginRealm, "realm");
}

pub fn our_application(out: &mut Writer<'_>) {
    out.u32(Name::AuthApplicationId, APPLICATION);
}

/// A peer that we connect to.
pub fn called(host: &str) -> Peer {
    Peer {
        connect: vec!["tcp://192.0.2.1".parse().unwrap()],
        ..Peer::new(host)
    }
}

pub fn behind(host: &str, relays: &[&str]) -> Peer {
    Peer {
        via: relays.iter().map(|relay| relay.to_string()).collect(),
        ..Peer::new(host)
    }
}

pub struct Rig {
    pub node: Node,
    pub seen: Recorder,
    pub now: Instant,
}

impl Rig {
    /// Called `m`, so that elections go either way.
    pub fn new(peers: impl Into<Vec<Peer>>) -> Self {
        Self::named("m", peers)
    }

    pub fn named(host: &str, peers: impl Into<Vec<Peer>>) -> Self {
        let settings = Settings {
            peers: peers.into(),
            max_unanswered: 2,
            request_timeout: Duration::from_secs(100),
            ..Settings::new(host, "realm")
        };
        let capabilities = Capabilities {
            applications: vec![ApplicationId {
                vendor: 10415,
                id: APPLICATION,
            }],
            supported_vendors: Vec::new(),
            state_id: Some(1),
        };
        let now = Instant::now();
        Self {
            node: Node::new(settings, capabilities, now),
            seen: Recorder::default(),
            now,
        }
    }

    /// Jumps ahead, then ticks once.
    pub fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.node.tick(self.now, &mut self.seen);
    }

    pub fn establish(&mut self, link: LinkId) {
        let connection = Connection {
            local: vec![[192, 0, 2, 9].into()],
            remote: [192, 0, 2, 1].into(),
            certificate: None,
        };
        self.node.established(link, connection);
    }

    pub fn accept(&mut self) -> LinkId {
        let link = self.node.accepted(self.now);
        self.establish(link);
        link
    }

    /// `host` connects, and gets this result.
    pub fn try_open(&mut self, host: &str) -> (LinkId, u32) {
        let link = self.accept();
        (
            link,
            self.ask(link, &Frame::cer(host, our_application)).code(),
        )
    }

    pub fn open(&mut self, host: &str) -> LinkId {
        let (link, code) = self.try_open(host);
        assert_eq!(code, 2001);
        link
    }

    pub fn commands(&mut self) -> Vec<Command> {
        std::iter::from_fn(|| self.node.next_command()).collect()
    }

    /// The link of the node's attempt to connect, if it has made one.
    pub fn attempt(&mut self) -> Option<LinkId> {
        self.commands().into_iter().find_map(|it| match it {
            Command::Connect(link, ..) => Some(link),
            _ => None,
        })
    }

    /// Lets the node connect, and gives its CER.
    pub fn dial(&mut self) -> (LinkId, Frame) {
        self.wait(1);
        let link = self.attempt().unwrap();
        self.establish(link);
        (link, self.one(link))
    }

    pub fn has_closed(&mut self, link: LinkId) -> bool {
        self.commands().contains(&Command::Close(link))
    }

    pub fn tell(&mut self, link: LinkId, frame: &Frame) {
        self.node
            .receive(link, frame.message(), false, self.now, &mut self.seen);
    }

    pub fn sent(&mut self, link: LinkId) -> Vec<Frame> {
        let (mut bytes, mut framer, mut frames) = (Vec::new(), Framer::default(), Vec::new());
        self.node.take_output(link, &mut bytes);
        for piece in bytes.chunks(4096) {
            framer.space()[..piece.len()].copy_from_slice(piece);
            framer.filled(piece.len());
            while let Some(message) = framer.next_message() {
                let copy = |out: &mut Writer<'_>| {
                    message.avps().for_each(|avp| out.copy(&avp.unwrap()));
                };
                frames.push(Frame::new(message.header, copy));
            }
        }
        frames
    }

    pub fn one(&mut self, link: LinkId) -> Frame {
        let [frame] = self.sent(link).try_into().unwrap();
        frame
    }

    pub fn ask(&mut self, link: LinkId, request: &Frame) -> Frame {
        self.tell(link, request);
        self.one(link)
    }

    pub fn request(&mut self, to: PeerId, tag: u64) -> Result<(), Undelivered> {
        let request = Outgoing {
            to,
            command: command::RE_AUTH,
            application: APPLICATION,
            session: "session",
            tag,
        };
        self.node.send(request, self.now, |_| {})
    }
}
