//! An H.248 reply as an Ia reply.

use std::num::NonZeroU32;

use bgf_gateway::ia::{
    self, Binding, Command, ContextId, Error, Family, Latch, Local, Outcome, Reply, Request,
    StreamId, StreamReport, TerminationId,
};

use super::context::{Context, GROUP, Stream, Termination};
use crate::fault::{self, Fault};
use crate::media::{self, Description, Sdp, statistics};
use crate::name::{Field, Pattern};
use crate::settings::Member;
use crate::text::{Item, Token};

/// H.248.1 annex B
const MAX_NAME: usize = 64;

pub struct Failure {
    pub error: Error,
    /// The gateway may have done a part of it, or no longer has the context.
    pub is_in_doubt: bool,
    /// The context that such a part was done in.
    pub left_behind: Option<ContextId>,
}

impl Failure {
    pub fn clean(error: Error) -> Self {
        Self {
            error,
            is_in_doubt: false,
            left_behind: None,
        }
    }

    pub fn in_doubt(error: Error) -> Self {
        Self {
            is_in_doubt: true,
            ..Self::clean(error)
        }
    }
}

/// The names of new terminations that do not follow from their ids.
#[derive(Default)]
pub struct Names(Vec<(TerminationId, Box<str>)>);

impl Names {
    pub fn take(&mut self, id: TerminationId) -> Option<Box<str>> {
        let place = self.0.iter().position(|(own, _)| *own == id)?;
        Some(self.0.swap_remove(place).1)
    }
}

pub fn reply(
    reply: Item,
    request: &Request,
    context: Option<&Context>,
    member: &Member,
) -> Result<(Reply, Names), Failure> {
    use Token::{Add, AuditValue, Modify, Subtract};
    let action = reply.child(Token::Context);
    let there = action.and_then(Item::number).map(ContextId);
    let commands = action.into_iter().flat_map(Item::children);
    let mut commands =
        commands.filter(|it| matches!(it.token(), Some(Add | Modify | Subtract | AuditValue)));
    let half_done = |error| Failure {
        left_behind: there,
        ..Failure::in_doubt(error)
    };
    if let Some(fault) = Fault::within(reply) {
        let error = error_of(fault, request, member);
        return Err(
            match commands.any(|it| !it.is(AuditValue) && it.child(Token::Error).is_none()) {
                true => half_done(error),
                false if matches!(error, Error::UnknownContext(_)) => Failure::in_doubt(error),
                false => Failure::clean(error),
            },
        );
    }
    let lacks = |what| {
        half_done(Error::Refused(format!(
            "the reply of BGF {} lacks {what}",
            member.name
        )))
    };
    let (mut names, mut results) = (
        Names::default(),
        Vec::<Outcome>::with_capacity(request.commands.len()),
    );
    for command in &request.commands {
        let item = commands.next().ok_or_else(|| lacks("a command"))?;
        let held = |id| context.and_then(|it| it.termination(id));
        let (termination, set, reports) = match command {
            Command::Add { realm, streams } => {
                let is_taken =
                    |id| held(id).is_some() || results.iter().any(|it| it.termination == id);
                let id = identify(
                    item.value(),
                    &member.realms[realm.index()].name,
                    is_taken,
                    &mut names,
                );
                (
                    id.ok_or_else(|| lacks("a termination's id"))?,
                    &streams[..],
                    Vec::new(),
                )
            }
            Command::Modify {
                termination,
                streams,
                ..
            } => (*termination, &streams[..], Vec::new()),
            Command::Subtract { termination } | Command::Audit { termination } => (
                *termination,
                &[][..],
                held(*termination)
                    .map(|it| reports(item, it))
                    .unwrap_or_default(),
            ),
        };
        let bindings = set
            .iter()
            .map(|stream| binding(item, stream, held(termination)));
        let bindings = bindings
            .collect::<Option<_>>()
            .ok_or_else(|| lacks("a local address"))?;
        results.push(Outcome {
            termination,
            bindings,
            reports,
        });
    }
    Ok((
        Reply {
            context: there.ok_or_else(|| lacks("a context id"))?,
            results,
        },
        names,
    ))
}

fn identify(
    name: &str,
    realm: &str,
    is_taken: impl Fn(TerminationId) -> bool,
    names: &mut Names,
) -> Option<TerminationId> {
    let as_id = |number| {
        NonZeroU32::new(number)
            .map(TerminationId)
            .filter(|&id| !is_taken(id))
    };
    if let Some(Pattern {
        group: Field::Is(GROUP),
        realm: Field::Is(own),
        number: Field::Is(number),
    }) = Pattern::parse(name)
        && own.eq_ignore_ascii_case(realm)
        && !name.contains("/0")
        && let Some(id) = as_id(number)
    {
        return Some(id);
    }
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/_-.@".contains(&byte);
    if !(1..=MAX_NAME + realm.len()).contains(&name.len()) || !name.bytes().all(is_plain) {
        return None;
    }
    let id = (1..).find_map(as_id)?;
    names.0.push((id, name.into()));
    Some(id)
}

fn descriptor(command: Item, stream: StreamId) -> Option<Item> {
    media::streams(command.child(Token::Media)?)
        .find(|(id, _)| *id == Some(stream))
        .map(|(_, item)| item)
}

fn sdp(descriptor: Item, token: Token) -> Option<Sdp> {
    Sdp::parse(descriptor.child(token)?.value()).ok()?
}

fn binding(command: Item, stream: &ia::Stream, held: Option<&Termination>) -> Option<Binding> {
    let local = match stream.local {
        Local::Transparent => None,
        Local::Exact(local) => Some(local),
        Local::Choose(family) => {
            let is_usable = |local: &ia::Endpoint| local.family() == family && !local.is_wildcard();
            let kept = held
                .and_then(|it| it.stream(stream.id)?.local)
                .filter(is_usable);
            let chosen = || {
                sdp(descriptor(command, stream.id)?, Token::Local)?
                    .endpoint()
                    .filter(is_usable)
            };
            Some(kept.or_else(chosen)?)
        }
    };
    Some(Binding {
        stream: stream.id,
        local,
    })
}

/// Where a gateway counts only by termination, the first stream gets the sums.
fn reports(command: Item, termination: &Termination) -> Vec<StreamReport> {
    let report = |(place, held): (usize, &Stream)| {
        let descriptor = descriptor(command, held.id);
        let mut description = Description {
            latch: if held.latches { Latch::On } else { Latch::Off },
            ..Description::default()
        };
        if let Some(descriptor) = descriptor {
            // What follows a property that we do not know is left at its default.
            let _ = descriptor
                .child(Token::LocalControl)
                .map(|it| description.control.read(it));
            description.local = sdp(descriptor, Token::Local).unwrap_or_default();
            description.remote = sdp(descriptor, Token::Remote);
        }
        let stream = description.stream(
            held.id,
            held.local.map_or(Local::Transparent, Local::Exact),
            held.silence_ms,
        );
        let sums = || command.child(Token::Statistics).filter(|_| place == 0);
        statistics::read(
            descriptor
                .and_then(|it| it.child(Token::Statistics))
                .or_else(sums),
            stream,
        )
    };
    termination.streams.iter().enumerate().map(report).collect()
}

fn error_of(fault: Fault, request: &Request, member: &Member) -> Error {
    match (fault.code, request.context) {
        (fault::UNKNOWN_CONTEXT | fault::UNKNOWN_TERMINATION | fault::NOT_IN_CONTEXT, Some(id)) => {
            Error::UnknownContext(id)
        }
        _ if fault.is_out_of_service() => Error::Unreachable,
        (fault::BUSY, _) => Error::Exhausted("requests at the BGF"),
        (fault::CONTEXT_FULL, _) => Error::ContextFull,
        (code, _) => {
            // A gateway of ours puts the Ia error in the text.
            let of_realms = member
                .realms
                .iter()
                .filter(|it| fault.text.contains(&it.name))
                .flat_map(|it| {
                    [Family::V4, Family::V6].into_iter().flat_map(|family| {
                        [
                            Error::NoPorts {
                                realm: it.name.clone(),
                                family,
                            },
                            Error::NoSuchFamily {
                                realm: it.name.clone(),
                                family,
                            },
                        ]
                    })
                });
            let in_use = fault
                .text
                .split(' ')
                .next()
                .and_then(|it| it.parse().ok())
                .map(Error::InUse);
            let known = of_realms
                .chain(in_use)
                .find(|error| error.to_string() == fault.text);
            known.unwrap_or_else(|| match code {
                fault::UNSUPPORTED_VALUE => Error::Invalid(fault.text),
                _ => Error::Refused(format!("BGF {}: {fault}", member.name)),
            })
        }
    }
}
