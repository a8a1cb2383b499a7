//! What the descriptors of a command do to the streams of a termination.

use bgf_gateway::ia::{self, Endpoint, Family, Latch, Local, MAX_STREAMS, StreamId};

use super::call::{Stream, Termination};
use super::command::check_statistics;
use super::events::{check_parameters, parameter, stream_of};
use crate::fault::{self, Fault, Result};
use crate::media::{Control, Description, Sdp};
use crate::settings::Realm;
use crate::text::{Item, Token};

impl Termination {
    /// `true` if the stream has got a Local.
    pub fn set_stream(&mut self, id: StreamId, descriptor: Item, realm: &Realm) -> Result<bool> {
        let sdp = |token| {
            descriptor
                .child(token)
                .map(|item| Sdp::parse(item.value()))
                .transpose()
        };
        let (local, remote) = (sdp(Token::Local)?, sdp(Token::Remote)?);
        let place = self.streams.iter().position(|stream| stream.id == id);
        // H.248.1 7.1.6
        if let (Some(None), Some(None)) = (&local, &remote) {
            place.map(|place| self.streams.remove(place));
            return Ok(false);
        }
        if place.is_none() {
            if self.streams.len() == MAX_STREAMS {
                return Err(ia::Error::TooManyStreams.into());
            }
            let (description, local) = (Description::default(), Local::Transparent);
            self.streams.reserve_exact(1);
            self.streams.push(Stream {
                id,
                description,
                local,
                is_silent: false,
                was_silent: false,
            });
        }
        let last = self.streams.len() - 1;
        let stream = &mut self.streams[place.unwrap_or(last)];
        let description = &mut stream.description;
        if let Some(control) = descriptor.child(Token::LocalControl) {
            if Control::says_whole(control) {
                *description = Description {
                    local: std::mem::take(&mut description.local),
                    ..Description::default()
                };
            }
            description
                .control
                .read(control)?
                .map_or(Ok(()), |item| check_realm(item, realm))?;
        }
        if let Some(remote) = remote {
            description.remote = remote;
        }
        let local = local.flatten();
        let is_placed = local.is_some() || place.is_none();
        if is_placed {
            let held = description.local.family.filter(|_| place.is_some());
            description.local = local.unwrap_or_default();
            let far = description.remote.as_ref().and_then(|remote| remote.family);
            stream.local = wanted(&description.local, held.or(far), realm)?;
        }
        descriptor
            .child(Token::Statistics)
            .map_or(Ok(()), check_statistics)?;
        description.check().map(|()| is_placed)
    }

    pub fn latch(&mut self, signal: Item) -> Result<()> {
        if !signal.is_named("ipnapt/latch") {
            return Err(Fault::unknown(
                signal.name(),
                "signal",
                fault::NO_SUCH_SIGNAL,
            ));
        }
        check_parameters(signal, &["napt"])?;
        let kinds = [
            ("LATCH", Latch::On),
            ("RELATCH", Latch::Relatch),
            ("OFF", Latch::Off),
        ];
        let latch = parameter(signal, "napt").map_or(Ok(Latch::On), |item| {
            let found = kinds
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(item.value()));
            found
                .map(|(_, latch)| *latch)
                .ok_or_else(|| Fault::value(item, "LATCH, RELATCH or OFF"))
        })?;
        let only = stream_of(signal)?;
        if let Some(id) = only.filter(|&id| self.streams.iter().all(|stream| stream.id != id)) {
            return Err(ia::Error::UnknownStream(id).into());
        }
        for stream in self
            .streams
            .iter_mut()
            .filter(|stream| only.is_none_or(|id| id == stream.id))
        {
            stream.description.latch = latch;
        }
        Ok(())
    }

    /// Takes what the gateway has chosen.
    pub fn note(&mut self, outcome: &ia::Outcome) {
        self.id = Some(outcome.termination);
        for stream in &mut self.streams {
            let binding = outcome
                .bindings
                .iter()
                .find(|binding| binding.stream == stream.id);
            if let Some(local) = binding.and_then(|binding| binding.local) {
                stream.local = Local::Exact(local);
                stream.description.local.place(local);
            }
            // Only the request that carries it moves the latch.
            if stream.description.latch == Latch::Relatch {
                stream.description.latch = Latch::On;
            }
        }
    }
}

/// An address that is not the realm's means no NAPT (TS 183 048 5.2.1.3).
fn wanted(local: &Sdp, likely: Option<Family>, realm: &Realm) -> Result<Local> {
    let family = local.family.or(likely).unwrap_or_else(|| {
        realm
            .addresses
            .first()
            .map_or(Family::V4, |&it| Family::of(it))
    });
    match (local.address, local.port) {
        (Some(address), Some(port)) if realm.addresses.contains(&address) => {
            Ok(Local::Exact(Endpoint::new(address, port)))
        }
        (Some(_), Some(_)) => Ok(Local::Transparent),
        (None, None) => Ok(Local::Choose(family)),
        (None, Some(port)) => Ok(realm
            .of_family(family)
            .next()
            .map_or(Local::Choose(family), |own| {
                Local::Exact(Endpoint::new(own, port))
            })),
        (Some(address), None) if realm.of_family(family).eq([address]) => Ok(Local::Choose(family)),
        (Some(address), None) => {
            let why = format_args!(
                "{address} is not the only {family} address of realm {}; give $ for both",
                realm.name
            );
            Err(Fault::new(fault::UNSUPPORTED_VALUE, why))
        }
    }
}

pub fn check_realm(property: Item, realm: &Realm) -> Result<()> {
    if property.value().eq_ignore_ascii_case(&realm.name) {
        return Ok(());
    }
    let why = format_args!(
        "ipdc/realm = {}, but the termination is in {}",
        property.value(),
        realm.name
    );
    Err(Fault::new(fault::CONFLICTING_VALUES, why))
}
