//! An Ia request as an H.248 action.

use std::num::NonZeroU32;

use bgf_gateway::ia::{self, Command, Endpoint, Error, Family, Latch, Local, Request, StreamId};

use super::context::{Context, GROUP, Termination};
use super::member::{Member, Packages};
use crate::media::{Description, Sdp, unspecified, write_latch};
use crate::text::{Token, Writer};

/// One request id serves all our Events descriptors.
const EVENTS: u32 = 1;
/// After this long without a word about a termination, its gateway asks whether it is still wanted.
const HANGING_SECONDS: u32 = 3600;

pub fn request(
    request: &Request,
    context: Option<&Context>,
    member: &Member,
    version: u8,
    out: &mut Writer,
) -> Result<(), Error> {
    let realms = &member.settings.realms;
    out.token(Token::Context);
    match context {
        Some(context) => out.number(context.there.0.get()).open(),
        None => out.value("$").open(),
    };
    let (priority, emergency) = context.map_or((0, false), |it| (it.priority, it.emergency));
    if let Some(new) = request
        .priority
        .filter(|&new| new != priority || request.commands.is_empty())
    {
        out.token(Token::Priority).number(new);
    }
    match request.emergency.filter(|&new| new != emergency) {
        Some(true) => _ = out.token(Token::Emergency),
        // Earlier versions have no word for it that decoders agree on.
        Some(false) if version >= 3 => _ = out.token(Token::EmergencyOff),
        _ => {}
    }
    let held = |id| {
        context
            .and_then(|it| it.termination(id))
            .ok_or(Error::UnknownTermination(id))
    };
    for command in &request.commands {
        let packages = member.packages;
        match command {
            Command::Add { realm, streams } => {
                let realm = &realms.get(realm.index()).ok_or(Error::UnknownRealm)?.name;
                out.token(Token::Add)
                    .value("ip/")
                    .digits(GROUP)
                    .more("/")
                    .more(realm)
                    .more("/$");
                Change {
                    request,
                    held: None,
                    streams,
                    remove: &[],
                    packages,
                }
                .write(out);
            }
            Command::Modify {
                termination,
                streams,
                remove,
            } => {
                let held = held(*termination)?;
                if let Some(&id) = remove.iter().find(|&&id| held.stream(id).is_none()) {
                    return Err(Error::UnknownStream(id));
                }
                held.write_name(realms, out.token(Token::Modify));
                Change {
                    request,
                    held: Some(held),
                    streams,
                    remove,
                    packages,
                }
                .write(out);
            }
            Command::Subtract { termination } => {
                held(*termination)?
                    .write_name(realms, out.token(Token::Subtract))
                    .open();
                out.token(Token::Audit)
                    .open()
                    .token(Token::Statistics)
                    .close()
                    .close();
            }
            Command::Audit { termination } => {
                held(*termination)?
                    .write_name(realms, out.token(Token::AuditValue))
                    .open();
                out.token(Token::Audit)
                    .open()
                    .token(Token::Media)
                    .token(Token::Statistics)
                    .close()
                    .close();
            }
        }
    }
    Ok(())
}

/// The descriptors of an Add or a Modify.
struct Change<'a> {
    request: &'a Request,
    held: Option<&'a Termination>,
    streams: &'a [ia::Stream],
    remove: &'a [StreamId],
    packages: Packages,
}

impl Change<'_> {
    fn write(&self, out: &mut Writer) {
        out.open();
        if !self.streams.is_empty() || !self.remove.is_empty() {
            self.media(out);
        }
        self.events(out);
        self.signals(out);
        out.close_or_omit();
    }

    fn media(&self, out: &mut Writer) {
        out.token(Token::Media).open();
        for id in self.remove {
            out.token(Token::Stream).number(id.0).open();
            out.octets(Token::Local, |_| {})
                .octets(Token::Remote, |_| {})
                .close();
        }
        for stream in self.streams {
            let mut description = Description::of(stream, self.local(stream));
            if !self.packages.own {
                description.control.own = Default::default();
            }
            // Some gateways keep what a LocalControl descriptor leaves out, and some reset it.
            let is_explicit = !self.packages.own && self.held.is_some();
            description.write(
                out.token(Token::Stream).number(stream.id.0).open(),
                is_explicit,
            );
            out.close();
        }
        out.close();
    }

    fn local(&self, stream: &ia::Stream) -> Sdp {
        match stream.local {
            Local::Exact(local) => Sdp::at(local),
            Local::Choose(family) => {
                let held = self.held.and_then(|it| it.stream(stream.id)?.local);
                let to_choose = || Sdp {
                    family: Some(family),
                    ..Sdp::default()
                };
                held.filter(|held| held.family() == family)
                    .map_or_else(to_choose, Sdp::at)
            }
            Local::Transparent => {
                let all = self
                    .request
                    .commands
                    .iter()
                    .flat_map(|command| match command {
                        Command::Add { streams, .. } | Command::Modify { streams, .. } => {
                            &streams[..]
                        }
                        _ => &[],
                    });
                let mut opposite =
                    all.filter(|it| it.id == stream.id && !std::ptr::eq(*it, stream));
                let far = opposite.find_map(|it| it.media.remote);
                Sdp::at(far.unwrap_or(Endpoint::new(unspecified(Family::V4), 0)))
            }
        }
    }

    /// An Events descriptor replaces the last, so it also names the streams that stay as they are.
    fn events(&self, out: &mut Writer) {
        let before = |id| self.held.and_then(|it| it.stream(id)?.silence_ms);
        let has_changed = self.packages.silence
            && (self.streams.iter().any(|it| it.silence_ms != before(it.id))
                || self.remove.iter().any(|&id| before(id).is_some()));
        let starts_heartbeat = self.held.is_none() && self.packages.hanging;
        if !has_changed && !starts_heartbeat {
            return;
        }
        let kept = self.held.into_iter().flat_map(|it| &it.streams);
        let kept = kept.filter(|it| {
            !self.remove.contains(&it.id) && self.streams.iter().all(|new| new.id != it.id)
        });
        let all = kept
            .map(|it| (it.id, it.silence_ms))
            .chain(self.streams.iter().map(|it| (it.id, it.silence_ms)));
        let watched: Vec<(StreamId, NonZeroU32)> = all
            .filter_map(|(id, ms)| Some((id, ms.filter(|_| self.packages.silence)?)))
            .collect();
        if watched.is_empty() && !self.packages.hanging {
            return out.empty(Token::Events);
        }
        out.token(Token::Events).number(EVENTS).open();
        for (id, ms) in &watched {
            out.name("adid/ipstop")
                .open()
                .token(Token::Stream)
                .number(id.0);
            out.name("dt")
                .number(ms.get().div_ceil(1000))
                .name("dir")
                .value("IN")
                .close();
        }
        if self.packages.own && !watched.is_empty() {
            out.name("bgf/resumed");
        }
        if self.packages.hanging {
            out.name("hangterm/thb")
                .open()
                .name("timerx")
                .number(HANGING_SECONDS)
                .close();
        }
        out.close();
    }

    fn signals(&self, out: &mut Writer) {
        let latched = |id| {
            self.held
                .and_then(|it| it.stream(id))
                .is_some_and(|it| it.latches)
        };
        let needs_signal = |stream: &&ia::Stream| match stream.latch {
            Latch::Off => latched(stream.id),
            // bgf/whole takes the latch back unless it is asked for again.
            Latch::On => !latched(stream.id) || self.packages.own,
            Latch::Relatch => true,
        };
        if self.streams.iter().any(|it| needs_signal(&it)) {
            out.token(Token::Signals).open();
            self.streams
                .iter()
                .filter(needs_signal)
                .for_each(|it| write_latch(it.id, it.latch, out));
            out.close();
        }
    }
}
