//! An offer: which branch and dialogue it belongs to, and what it changes there.

use bgf_sdp::Sdp;

use super::routing::Offering;
use super::{Branch, CALLEE, CALLER, Call, Offer, Party, Rewrite, Side, Signal, Stream};
use crate::error::{Error, invalid};
use crate::limits::{MAX_FORKS, MAX_PATHS};
use crate::service::{self, Negotiation};
use crate::settings::Settings;
use crate::{Millis, millis};

/// Where an offer belongs.
#[derive(Clone, Copy)]
struct Scope {
    branch: usize,
    /// Absent for an offer that any callee may answer.
    dialogue: Option<usize>,
    offerer: Side,
}

impl Call {
    pub fn offer(
        &mut self,
        signal: &Signal,
        mut sdp: Sdp,
        settings: &Settings,
        now: Millis,
    ) -> Result<Rewrite, Error> {
        signal.check(&sdp)?;
        let scope = self.scope(signal, settings)?;
        let branch = &mut self.branches[scope.branch];
        if branch.has_written(&sdp) {
            // Passed on as it is, it would name an address that the next realm cannot reach.
            let turns = signal.realms[CALLEE].is_some_and(|it| it.0 != branch.realms[CALLEE]);
            if turns && scope.dialogue.is_none() {
                return Err(invalid(
                    "a second pass towards another realm needs its own via-branch or call-id",
                ));
            }
            return Ok(Rewrite::unchanged(sdp));
        }
        if scope.dialogue.is_none() {
            branch.invite(signal, &sdp);
        }
        let dialogue = scope.dialogue.or(branch.dialogues.len().checked_sub(1));
        let before = dialogue
            .map(|place| branch.dialogues[place].streams.clone())
            .unwrap_or_default();
        let mut offering = Offering {
            settings,
            signal,
            branch,
            last_id: &mut self.last_id,
            offerer: scope.offerer,
            is_subsequent: scope.dialogue.is_some(),
        };
        let (streams, edits) = offering.route(&mut sdp, &before)?;
        let outgoing = offering.realm(1 - scope.offerer);

        branch.lines = branch.lines.max(streams.len());
        (branch.signalled, branch.ends_at, self.signalled) = (now, None, now);
        if scope.dialogue.is_none() {
            let afresh = |stream: &Stream| Stream {
                media: Negotiation::offered(CALLER, stream.media.agreed(), None),
                senders: [stream.senders[CALLER], Default::default()],
                ..stream.clone()
            };
            branch.invitation = streams.iter().map(afresh).collect();
        }
        if let Some(dialogue) = dialogue.map(|place| &mut branch.dialogues[place]) {
            let is_open = scope.dialogue.is_none();
            let is_repeated = is_open
                && streams.len() == before.len()
                && streams
                    .iter()
                    .zip(&before)
                    .all(|(new, old)| new.repeats(old));
            let expires = now + millis(settings.timers.offer);
            dialogue.pending = (!is_repeated).then_some(Offer {
                offerer: scope.offerer,
                expires,
                is_open,
                streams,
            });
        }
        match dialogue.filter(|_| scope.offerer == CALLEE) {
            Some(place) => branch.dialogues[place].callee.note(signal),
            None => branch.caller.note(signal),
        }
        self.set_tos(Some(signal.tos.unwrap_or(i64::MAX)));
        self.release_unused(scope.branch);
        if self.paths().count() > MAX_PATHS {
            return Err(invalid(format_args!(
                "a call relays at most {MAX_PATHS} streams"
            )));
        }
        let mut rewrite = Rewrite::new(sdp, edits, 1 - scope.offerer, signal);
        if let Some(policy) = &settings.omr {
            rewrite.strips_omr = policy.strip.contains(&outgoing);
            rewrite.seals = true;
        }
        Ok(rewrite)
    }

    /// What is above 255 stands for the default.
    pub(super) fn set_tos(&mut self, tos: Option<i64>) {
        let Some(dscp) = tos
            .filter(|&tos| tos >= 0)
            .map(|tos| u8::try_from(tos).ok().map(|tos| tos >> 2))
        else {
            return;
        };
        if std::mem::replace(&mut self.dscp, dscp) != dscp {
            self.branches
                .iter_mut()
                .for_each(|branch| branch.is_dirty = true);
        }
    }

    /// A re-INVITE has a via-branch of its own, so a dialogue's tags come first.
    fn scope(&mut self, signal: &Signal, settings: &Settings) -> Result<Scope, Error> {
        let from = signal.from_tag.as_str();
        let in_dialogue = self
            .branches
            .iter()
            .enumerate()
            .find_map(|(place, branch)| {
                let (dialogue, offerer) = match &signal.to_tag {
                    Some(to) => branch.dialogue_between(from, to)?,
                    None if branch.caller.tag == from => return None,
                    None => branch.dialogue_between(from, &branch.caller.tag)?,
                };
                Some(Scope {
                    branch: place,
                    dialogue: Some(dialogue),
                    offerer,
                })
            });
        if let Some(scope) = in_dialogue {
            return Ok(scope);
        }
        let known = self
            .branches
            .iter()
            .position(|branch| branch.caller.tag == from && branch.via == signal.via);
        if known.is_none() {
            if self.branches.len() == MAX_FORKS {
                return Err(invalid(format_args!(
                    "a call has at most {MAX_FORKS} branches"
                )));
            }
            // `direction` comes with the first offer only.
            let sibling = self
                .branches
                .iter()
                .find(|branch| branch.caller.tag == from);
            let realms =
                sibling.map_or(settings.sides.map(|realm| realm.0), |branch| branch.realms);
            self.ended.retain(|via| Some(via) != signal.via.as_ref());
            self.branches.reserve_exact(1);
            self.branches.push(Branch {
                via: signal.via.clone(),
                caller: Party::new(from),
                realms,
                ..Branch::default()
            });
        }
        Ok(Scope {
            branch: known.unwrap_or(self.branches.len() - 1),
            dialogue: None,
            offerer: CALLER,
        })
    }
}

impl Branch {
    fn invite(&mut self, signal: &Signal, sdp: &Sdp) {
        let realms = [CALLER, CALLEE]
            .map(|side| signal.realms[side].map_or(self.realms[side], |realm| realm.0));
        if std::mem::replace(&mut self.realms, realms) != realms {
            // The proxy has given up on those callees and tries another network.
            self.dialogues.clear();
            self.phase = Default::default();
        }
        if self.paths.is_empty() {
            // The SPDF lets no later grouping restrict the first (TS 183 017 7.3.18).
            self.groups = service::groups(sdp);
        }
        self.invited.clone_from(&signal.to_tag);
        self.note_status(signal.status, false);
    }

    /// Whether a description names this branch's own ports, as when a request spirals through the
    /// proxy. Relaying it again would send the media to ourselves for ever.
    pub(super) fn has_written(&self, sdp: &Sdp) -> bool {
        self.paths.iter().any(|path| {
            let media = sdp.all_media().nth(path.line);
            let is_at = |local: &std::net::SocketAddr| {
                media.is_some_and(|it| {
                    it.port == local.port() && it.target().is_some_and(|it| it.media == *local)
                })
            };
            path.locals.iter().flatten().any(is_at)
        })
    }
}

impl Stream {
    fn repeats(&self, old: &Self) -> bool {
        (self.media.end(CALLER), self.senders[CALLER], self.path)
            == (old.media.end(CALLER), old.senders[CALLER], old.path)
            && self.secondaries.is_empty()
    }
}
