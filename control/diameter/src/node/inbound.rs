//! Requests that peers send us, and our answers (RFC 6733 6.1 and 6.2).

use std::hash::{BuildHasher, Hasher, RandomState};
use std::time::Instant;

use foldhash::HashMap;

use super::duplicates::Answers;
use super::{Application, LinkId, Node};
use crate::codec::vendor::IETF;
use crate::codec::{Avp, Fault, Grammar, Header, Message, Name, Status, Writer, command};
use crate::settings::PeerId;

pub const MAX_SESSION_ID_LEN: usize = 1024;
/// All of a request's Proxy-Info together.
const MAX_PROXY_INFO_LEN: usize = 8 * 1024;

const ENVELOPE: Grammar = Grammar::OPEN
    .required(&[
        Name::SessionId,
        Name::OriginHost,
        Name::OriginRealm,
        Name::DestinationRealm,
        Name::AuthApplicationId,
    ])
    .optional(&[Name::DestinationHost, Name::OriginStateId])
    .repeatable(&[Name::ProxyInfo, Name::RouteRecord]);
const PROXY_INFO: Grammar = Grammar::OPEN
    .required(&[Name::ProxyHost, Name::ProxyState])
    .optional(&[Name::ProxyInfo]);

/// Stands for a request until it is answered. It is a keyed hash, which a retransmission shares.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ticket(pub u64);

/// A new request for us, from a configured peer, in an application of ours.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub ticket: Ticket,
    /// Its Origin-Host, which need not be the peer at the link's other end.
    pub origin: PeerId,
    pub session: &'a str,
    pub message: Message<'a>,
    /// Work that can be refused should be.
    pub overloaded: bool,
}

/// The way back.
struct Route {
    link: LinkId,
    header: Header,
    proxy_info: Vec<u8>,
}

struct Unanswered {
    session: Box<str>,
    route: Route,
    /// That of its latest retransmission.
    second_route: Option<Box<Route>>,
}

pub(super) struct Inbound {
    hasher: RandomState,
    unanswered: HashMap<Ticket, Unanswered>,
    answers: Answers,
    scratch: Vec<u8>,
}

impl Inbound {
    pub fn new(now: Instant) -> Self {
        Self {
            hasher: RandomState::new(),
            unanswered: HashMap::default(),
            answers: Answers::new(now),
            scratch: Vec::new(),
        }
    }

    /// RFC 6733 5.5.4 compares only origin and End-to-End Identifier. But a peer that uses an
    /// identifier twice would then get a success for a change that was never made. The AVPs of the
    /// base protocol stay out of it, since agents on the way may alter them.
    fn ticket(&self, origin: PeerId, session: &str, request: &Message<'_>) -> Ticket {
        let mut content = self.unanswered.hasher().build_hasher();
        for avp in request.avps().flatten() {
            if avp.vendor != IETF && avp.name.is_some() {
                content.write(avp.data);
            }
        }
        let header = request.header;
        let numbers = [origin.0 as u32, header.end_to_end, header.command];
        Ticket(self.hasher.hash_one((content.finish(), numbers, session)))
    }
}

#[derive(Default)]
struct Envelope<'a> {
    session: &'a str,
    origin_host: &'a str,
    origin_realm: &'a str,
    destination_host: Option<&'a str>,
    destination_realm: &'a str,
    state_id: Option<u32>,
    proxy_info: Vec<u8>,
}

impl Node {
    pub(super) fn receive_request(
        &mut self,
        link: LinkId,
        sender: PeerId,
        message: Message<'_>,
        behind: bool,
        now: Instant,
        application: &mut impl Application,
    ) -> Result<(), Fault> {
        let header = message.header;
        let envelope = self.open_envelope(&message)?;
        self.check_destination(&envelope)?;
        let origin = self.authorize(sender, envelope.origin_host)?;
        if self.peers[origin.0].realm != envelope.origin_realm {
            self.peers[origin.0].realm = envelope.origin_realm.into();
        }
        self.note_state_id(origin, envelope.state_id, now, application);

        let session = envelope.session;
        let ticket = self.inbound.ticket(origin, session, &message);
        let route = Route {
            link,
            header,
            proxy_info: envelope.proxy_info,
        };
        self.inbound.answers.age(now);
        if let Some(answer) = self.inbound.answers.get(ticket) {
            self.counters.duplicates += 1;
            self.links
                .send(link, header.answer(Status::SUCCESS), |out| {
                    out.raw(answer);
                    out.raw(&route.proxy_info);
                });
        } else if let Some(first) = self.inbound.unanswered.get_mut(&ticket) {
            self.counters.duplicates += 1;
            first.second_route = Some(Box::new(route));
        } else {
            let waiting = self.inbound.unanswered.len();
            // Releases pass under overload, but even they must end somewhere.
            if waiting >= self.settings.max_unanswered.saturating_mul(16) {
                let message = "too many requests are unanswered";
                return Err(Fault::new(Status::TOO_BUSY, message));
            }
            let unanswered = Unanswered {
                session: session.into(),
                route,
                second_route: None,
            };
            self.inbound.unanswered.insert(ticket, unanswered);
            let request = Request {
                ticket,
                origin,
                session,
                message,
                overloaded: behind || waiting >= self.settings.max_unanswered,
            };
            application.request(self, request, now);
        }
        Ok(())
    }

    fn open_envelope<'a>(&self, message: &Message<'a>) -> Result<Envelope<'a>, Fault> {
        let Header {
            application,
            command,
            ..
        } = message.header;
        if application != 0 && !self.capabilities.supports(application) {
            let message = format!("application {application} is not supported");
            return Err(Fault::new(Status::APPLICATION_UNSUPPORTED, message));
        }
        if !matches!(
            command,
            command::AA | command::RE_AUTH | command::SESSION_TERMINATION | command::ABORT_SESSION
        ) {
            let message = format!("command {command} is not supported");
            return Err(Fault::new(Status::COMMAND_UNSUPPORTED, message));
        }
        let mut envelope = Envelope::default();
        ENVELOPE.read(message.avps(), |name, avp| {
            match name {
                Name::SessionId => envelope.session = session_id(&avp)?,
                Name::OriginHost => envelope.origin_host = avp.identity()?,
                Name::OriginRealm => envelope.origin_realm = avp.identity()?,
                Name::DestinationHost => envelope.destination_host = Some(avp.identity()?),
                Name::DestinationRealm => envelope.destination_realm = avp.identity()?,
                Name::OriginStateId => envelope.state_id = Some(avp.u32()?),
                Name::ProxyInfo => keep_proxy_info(&avp, &mut envelope.proxy_info)?,
                // RFC 3588 let STR, RAR and ASR have application 0 in the header.
                Name::AuthApplicationId => avp.value(|id| {
                    let agrees = id == application || (application == 0 && command != command::AA);
                    (agrees && self.capabilities.supports(id)).then_some(())
                })?,
                Name::RouteRecord if self.is_us(avp.identity()?) => {
                    return Err(Fault::about(&avp, Status::LOOP_DETECTED, "names this host"));
                }
                _ => {}
            }
            Ok(())
        })?;
        Ok(envelope)
    }

    fn is_us(&self, host: &str) -> bool {
        host.eq_ignore_ascii_case(&self.settings.origin_host)
    }

    /// RFC 6733 6.1.4. We relay nothing.
    fn check_destination(&self, envelope: &Envelope<'_>) -> Result<(), Fault> {
        let realm = envelope.destination_realm;
        match envelope.destination_host {
            Some(host) if !self.is_us(host) => {
                let message = format!("this is {}, not {host}", self.settings.origin_host);
                Err(Fault::new(Status::UNABLE_TO_DELIVER, message))
            }
            None if !realm.eq_ignore_ascii_case(&self.settings.origin_realm) => {
                let message = format!("this is {}, not {realm}", self.settings.origin_realm);
                Err(Fault::new(Status::REALM_NOT_SERVED, message))
            }
            _ => Ok(()),
        }
    }

    /// A link carries the requests of its own peer, and of those that name it as their relay.
    fn authorize(&self, sender: PeerId, host: &str) -> Result<PeerId, Fault> {
        let origin = self.find_peer(host);
        let origin = origin.filter(|origin| self.speaks_for(sender, *origin));
        origin.ok_or_else(|| {
            let message = format!("{host} is not admitted through {}", self.host(sender));
            Fault::new(Status::AUTHORIZATION_REJECTED, message)
        })
    }

    pub(super) fn speaks_for(&self, sender: PeerId, origin: PeerId) -> bool {
        sender == origin || self.peers[origin.0].relays.contains(&sender)
    }

    /// Answers a request. `body` writes what follows the result.
    pub fn answer(&mut self, ticket: Ticket, status: Status, body: impl FnOnce(&mut Writer<'_>)) {
        let Some(request) = self.inbound.unanswered.remove(&ticket) else {
            return;
        };
        let mut answer = std::mem::take(&mut self.inbound.scratch);
        answer.clear();
        let mut out = Writer::new(&mut answer);
        let session = Some(&*request.session);
        write_answer_start(
            &mut out,
            &self.origin,
            &request.route.header,
            session,
            status,
        );
        body(&mut out);
        for route in std::iter::once(&request.route).chain(request.second_route.as_deref()) {
            self.links
                .send(route.link, route.header.answer(status), |out| {
                    out.raw(&answer);
                    out.raw(&route.proxy_info);
                });
        }
        // A protocol error has applied nothing, and the same request may well succeed later.
        if !status.is_protocol_error() {
            self.inbound.answers.insert(ticket, &answer);
        }
        self.inbound.scratch = answer;
        *self.counters.answers.entry(status).or_default() += 1;
    }

    pub fn refuse(&mut self, ticket: Ticket, fault: &Fault) {
        tracing::debug!("request refused: {fault}");
        self.answer(ticket, fault.status, |out| fault.write_details(out));
    }

    /// Refuses a request that got no ticket, with as much of its envelope as can be read.
    pub(super) fn refuse_at_once(&mut self, link: LinkId, request: &Message<'_>, fault: &Fault) {
        tracing::debug!("request refused: {fault}");
        let session = request.avps().first(Name::SessionId);
        let session = session.and_then(|avp| session_id(&avp).ok());
        let mut proxy_info = Vec::new();
        for avp in request.avps().named(Name::ProxyInfo) {
            if keep_proxy_info(&avp, &mut proxy_info).is_err() {
                break;
            }
        }
        let header = request.header;
        self.links.send(link, header.answer(fault.status), |out| {
            write_answer_start(out, &self.origin, &header, session, fault.status);
            fault.write_details(out);
            out.raw(&proxy_info);
        });
        *self.counters.answers.entry(fault.status).or_default() += 1;
    }
}

fn write_answer_start(
    out: &mut Writer<'_>,
    origin: &[u8],
    request: &Header,
    session: Option<&str>,
    status: Status,
) {
    if let Some(session) = session {
        out.text(Name::SessionId, session);
    }
    if request.command == command::AA && !status.is_protocol_error() {
        out.u32(Name::AuthApplicationId, request.application);
    }
    out.raw(origin);
    out.status(status);
}

fn session_id<'a>(avp: &Avp<'a>) -> Result<&'a str, Fault> {
    match avp.data.len() {
        1..=MAX_SESSION_ID_LEN => avp.text(),
        _ => Err(avp.invalid(format_args!("must have 1 to {MAX_SESSION_ID_LEN} bytes"))),
    }
}

fn keep_proxy_info(avp: &Avp<'_>, kept: &mut Vec<u8>) -> Result<(), Fault> {
    PROXY_INFO.read(avp.group(), |name, member| match name {
        Name::ProxyInfo => Err(Fault::about(
            &member,
            Status::AVP_NOT_ALLOWED,
            "cannot be nested",
        )),
        _ => Ok(()),
    })?;
    if kept.len() + avp.data.len() > MAX_PROXY_INFO_LEN {
        let complaint = format_args!("may take {MAX_PROXY_INFO_LEN} bytes in all");
        return Err(avp.invalid(complaint));
    }
    Writer::new(kept).copy(avp);
    Ok(())
}
