//! The SDP to pass on, which waits for the ports that the gateway chooses.

use std::net::IpAddr;

use bgf_sdp::{Level, Line, Sdp, Target};

use super::{Call, PathId, Side, Signal};
use crate::omr::{self, Instance};

/// They name addresses that would take the media round the gateway.
const ICE_ATTRIBUTES: [&str; 4] = [
    "candidate",
    "remote-candidates",
    "end-of-candidates",
    "altc",
];

pub struct Rewrite {
    sdp: Sdp,
    /// One for each media line.
    edits: Vec<Edit>,
    /// Who will read it.
    reader: Side,
    style: Style,
    pub(super) strips_omr: bool,
    pub(super) seals: bool,
    pub warning: Option<String>,
}

#[derive(Clone, Copy, Default)]
struct Style {
    advertised: Option<IpAddr>,
    replaces_origin: bool,
    replaces_session: bool,
    removes_ice: bool,
    removes_mux: bool,
}

#[derive(Default)]
pub(super) struct Edit {
    /// The line keeps its own when absent.
    pub place: Option<Place>,
    /// Our ports stand with the unspecified address, so that the reader learns of the hold.
    pub is_held: bool,
    pub is_multiplexed: bool,
    pub spells_unspecified: bool,
    /// To add, each with its target.
    pub instances: Vec<(Instance, Place)>,
}

#[derive(Clone, Copy)]
pub(super) enum Place {
    /// Our port pair on the reader's side.
    Local(PathId),
    At(Target),
}

impl Rewrite {
    pub(super) fn new(sdp: Sdp, edits: Vec<Edit>, reader: Side, signal: &Signal) -> Self {
        let style = Style {
            advertised: signal.advertised,
            replaces_origin: signal.replaces_origin,
            replaces_session: signal.replaces_session,
            removes_ice: signal.removes_ice,
            removes_mux: signal.removes_mux,
        };
        Self {
            edits,
            reader,
            style,
            ..Self::unchanged(sdp)
        }
    }

    pub(super) fn unchanged(sdp: Sdp) -> Self {
        Self {
            sdp,
            edits: Vec::new(),
            reader: 0,
            style: Style::default(),
            strips_omr: false,
            seals: false,
            warning: None,
        }
    }

    pub fn finish(self, call: &Call) -> Vec<u8> {
        let Self {
            mut sdp,
            edits,
            reader,
            style,
            ..
        } = self;
        let local = |id| {
            let local = call.paths().find(|path| path.id == id)?.locals[reader]?;
            Some(Target::new(local).at(style.advertised.unwrap_or(local.ip())))
        };
        let resolve = |place, edit: &Edit| match place {
            Place::At(target) => Some(target),
            Place::Local(id) => local(id).map(|mut target| {
                if edit.is_multiplexed {
                    target.rtcp = target.media;
                }
                if edit.is_held {
                    target.unspecified(target.is_ipv6())
                } else {
                    target
                }
            }),
        };
        let relayed = |edit: &Edit| match edit.place? {
            Place::Local(id) => local(id),
            Place::At(_) => None,
        };
        let mut targets = Vec::with_capacity(edits.len());
        for (index, edit) in edits.iter().enumerate().take(sdp.media_count()) {
            let target = edit.place.and_then(|place| resolve(place, edit));
            // With rtcp-mux agreed, a line that has no a=rtcp needs none.
            let is_plain = edit.is_multiplexed && sdp.media(index).attribute("rtcp").is_none();
            targets.push(target.map(|it| if is_plain { Target::new(it.media) } else { it }));
            let removes_ice = style.removes_ice || relayed(edit).is_some();
            sdp.remove(Level::Media(index), |line| {
                (removes_ice && is_ice(line))
                    || (style.removes_mux && line.named("rtcp-mux").is_some())
            });
        }
        sdp.retarget(&targets);
        match edits.iter().find_map(relayed) {
            Some(own) => hide(&mut sdp, own.media.ip(), style),
            None if style.removes_ice => sdp.remove(Level::Session, is_ice),
            None => {}
        }
        for (index, edit) in edits.iter().enumerate().take(sdp.media_count()) {
            for (instance, place) in &edit.instances {
                let target = resolve(*place, edit).unwrap_or(instance.target);
                sdp.push(
                    Level::Media(index),
                    Instance {
                        target,
                        ..instance.clone()
                    },
                );
            }
            if self.strips_omr {
                omr::strip(&mut sdp, index);
            }
        }
        if edits.iter().any(|edit| edit.spells_unspecified) {
            omr::spell_unspecified(&mut sdp);
        }
        if self.seals {
            omr::seal(&mut sdp);
        }
        sdp.to_bytes()
    }
}

/// Puts `own` where the far side's address is left, as far as the proxy has asked or the reader's
/// family needs it.
fn hide(sdp: &mut Sdp, own: IpAddr, style: Style) {
    // Each stream has ports and a policer of its own, so they cannot be bundled.
    sdp.remove(Level::Session, |line| {
        is_ice(line)
            || line
                .named("group")
                .is_some_and(|it| it.starts_with("BUNDLE"))
    });
    if style.replaces_origin
        || sdp
            .origin_is_ipv6()
            .is_some_and(|is_ipv6| is_ipv6 != own.is_ipv6())
    {
        sdp.set_origin(own);
    }
    let mut is_relied_on = false;
    for index in 0..sdp.media_count() {
        let level = Level::Media(index);
        if sdp.media(index).port == 0 {
            sdp.set_connection(level, own);
            sdp.remove(level, |line| is_ice(line) || line.named("rtcp").is_some());
        } else {
            is_relied_on |= sdp.lines(level).all(|line| line.kind() != b'c');
        }
    }
    let is_foreign = || {
        sdp.connection(Level::Session)
            .is_some_and(|it| it.is_ipv6() != own.is_ipv6())
    };
    if !is_relied_on && (style.replaces_session || is_foreign()) {
        sdp.set_connection(Level::Session, own);
    }
}

fn is_ice(line: Line) -> bool {
    line.0.starts_with("a=ice-") || ICE_ATTRIBUTES.iter().any(|name| line.named(name).is_some())
}
