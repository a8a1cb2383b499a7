//! An answer: which dialogue it makes or changes, and which of the offered ways each line takes.

use bgf_gateway::ia::RealmId;
use bgf_sdp::{Sdp, Target};

use super::rewrite::{Edit, Place};
use super::{Branch, CALLER, Call, Dialogue, Party, Path, Phase, Rewrite, Side, Signal, Stream};
use crate::Millis;
use crate::error::{Error, invalid};
use crate::limits::MAX_FORKS;
use crate::omr::{Instance, Verdict};
use crate::service::{self, End};
use crate::settings::Settings;

/// After one branch's final answer the others wait this long for theirs: it may be under way, or
/// they may be other hops of the same call.
const SIBLINGS_WAIT: Millis = 5000;

/// The work on one answer.
struct Answering<'a> {
    settings: &'a Settings,
    signal: &'a Signal,
    branch: &'a Branch,
    answerer: Side,
    /// The media lines that were accepted but cannot be carried.
    lost: Vec<usize>,
}

impl Call {
    pub fn answer(
        &mut self,
        signal: &Signal,
        mut sdp: Sdp,
        settings: &Settings,
        now: Millis,
    ) -> Result<Rewrite, Error> {
        signal.check(&sdp)?;
        let (from, to) = (
            &signal.from_tag,
            signal.to_tag.as_deref().unwrap_or_default(),
        );
        let place = self.branch_answered(signal, to)?;
        let branch = &mut self.branches[place];
        if branch.has_written(&sdp) {
            return Ok(Rewrite::unchanged(sdp));
        }
        let was_confirmed = branch.phase == Phase::Confirmed && !branch.dialogues.is_empty();
        let (known, offerer) = branch
            .dialogue_between(from, to)
            .map_or((None, CALLER), |(it, side)| (Some(it), side));
        let is_latest = known.is_some_and(|it| it + 1 == branch.dialogues.len());
        let mut dialogue = match known {
            Some(known) => branch.dialogues.remove(known),
            None if branch.dialogues.len() == MAX_FORKS => {
                return Err(invalid(format_args!(
                    "a branch has at most {MAX_FORKS} dialogues"
                )));
            }
            None => Dialogue {
                callee: Party::new(to),
                streams: branch.invitation.clone(),
                pending: None,
            },
        };
        let open_offers = branch
            .dialogues
            .iter_mut()
            .filter_map(|other| other.pending.take_if(|offer| offer.is_open));
        let takes_over = open_offers.count() > 0;
        if let Some(offer) = dialogue.pending.take_if(|offer| offer.offerer == offerer) {
            dialogue.streams = offer.streams;
        }
        service::check_lines(dialogue.streams.len(), &sdp)?;
        let mut answering = Answering {
            settings,
            signal,
            branch,
            answerer: 1 - offerer,
            lost: Vec::new(),
        };
        let lines = dialogue.streams.iter_mut().enumerate();
        let edits = lines
            .map(|(index, stream)| answering.line(&mut sdp, index, stream))
            .collect::<Result<_, _>>()?;
        let lost = answering.lost;

        [&mut branch.caller, &mut dialogue.callee][1 - offerer].note(signal);
        branch.note_status(signal.status, true);
        // A straggler cannot take the media from the dialogue that has won.
        let is_straggler = was_confirmed && !is_latest && !takes_over;
        branch.dialogues.reserve_exact(1);
        branch.dialogues.insert(
            if is_straggler {
                0
            } else {
                branch.dialogues.len()
            },
            dialogue,
        );

        (branch.signalled, branch.ends_at, self.signalled) = (now, None, now);
        let towards = RealmId(branch.realms[offerer]);
        if branch.phase == Phase::Confirmed && !was_confirmed {
            self.confirm(place, now);
        }
        self.set_tos(signal.tos);
        self.release_unused(place);

        let mut rewrite = Rewrite::new(sdp, edits, offerer, signal);
        rewrite.strips_omr = settings
            .omr
            .as_ref()
            .is_some_and(|policy| policy.strip.contains(&towards));
        rewrite.warning = lost.first().map(|index| {
            format!("media line {} is refused: it has no ports, since the offer or an earlier final answer refused it", index + 1)
        });
        Ok(rewrite)
    }

    /// The branch's last dialogue has had its final answer (TS 183 017 A.1.2).
    pub(super) fn confirm(&mut self, place: usize, now: Millis) {
        let branch = &mut self.branches[place];
        branch.phase = Phase::Confirmed;
        branch
            .dialogues
            .drain(..branch.dialogues.len().saturating_sub(1));
        let caller = branch.caller.tag.clone();
        for sibling in self
            .branches
            .iter_mut()
            .filter(|it| it.caller.tag == caller && it.is_early())
        {
            sibling.ends_at.get_or_insert(now + SIBLINGS_WAIT);
        }
    }

    fn branch_answered(&self, signal: &Signal, to: &str) -> Result<usize, Error> {
        let from = signal.from_tag.as_str();
        let find = |is_it: &dyn Fn(&Branch) -> bool| self.branches.iter().position(is_it);
        let has_ended = signal
            .via
            .as_ref()
            .is_some_and(|via| self.ended.contains(via));
        let found = find(&|it| it.caller.tag == from && it.via.is_some() && it.via == signal.via)
            .or_else(|| find(&|it| it.dialogue_between(from, to).is_some()))
            .or_else(|| find(&|it| it.caller.tag == from && it.via.is_none()))
            .or_else(|| find(&|it| it.caller.tag == from && !has_ended));
        found.ok_or(if self.branches.is_empty() {
            Error::UnknownCall
        } else {
            Error::UnknownParty
        })
    }
}

impl<'a> Answering<'a> {
    fn line(&mut self, sdp: &mut Sdp, index: usize, stream: &mut Stream) -> Result<Edit, Error> {
        let offered = stream
            .media
            .end(1 - self.answerer)
            .unwrap_or(stream.media.agreed());
        let end = match index < sdp.media_count() {
            true => self.signal.read(&sdp.media(index), self.settings)?,
            false => offered.refused(),
        };
        let (before, carried) = (stream.media, !end.is_refused() && !offered.is_refused());
        stream.path = None;
        if let Some(edit) = if carried {
            self.follow(sdp, index, stream, end)?
        } else {
            None
        } {
            return Ok(edit);
        }
        if !end.is_refused() {
            self.lost.push(index);
            sdp.set_port(index, 0);
        }
        stream.media = before.answered(self.answerer, end.refused());
        Ok(Edit::default())
    }

    /// TS 29.079 6.2 and 8.3, of which a line without OMR is the plainest case. Gives nothing if
    /// the way that the answer has chosen is gone.
    fn follow(
        &self,
        sdp: &mut Sdp,
        index: usize,
        stream: &mut Stream,
        end: End,
    ) -> Result<Option<Edit>, Error> {
        let (answerer, offerer) = (self.answerer, 1 - self.answerer);
        let hop = stream.hop.as_deref();
        let verdict = hop.map_or(Verdict::Primary(end.target), |hop| {
            hop.judge(sdp, index, end.target)
        });
        let back =
            |target: Target| Place::At(target.unspecified(hop.is_some_and(|hop| hop.is_ipv6)));
        let (path, mut target) = match verdict {
            Verdict::Bypassed(target) => {
                stream.media = stream.media.answered(answerer, end);
                let place = Some(target.map_or(back(end.target), Place::At));
                return Ok(Some(Edit {
                    place,
                    spells_unspecified: true,
                    ..Edit::default()
                }));
            }
            Verdict::Primary(target) => (stream.primary.map(|id| self.branch.path(id)), target),
            Verdict::Secondary(instance) => {
                (Some(self.secondary(stream, &instance)), instance.target)
            }
        };
        let path = match path {
            Some(None) => return Ok(None),
            path => path.flatten(),
        };
        if let Some(path) = path {
            target = self.within(path, target, index)?;
            let realm = self.settings.realm(RealmId(path.realms[answerer]));
            stream.senders[answerer] =
                self.signal
                    .sender(target, realm, Some(stream.senders[answerer]));
        }
        stream.path = path.map(|path| path.id);
        stream.media = stream.media.answered(answerer, End { target, ..end });
        let place = path.map_or(Place::At(target), |path| Place::Local(path.id));
        let mut edit = Edit {
            place: Some(place).filter(|_| path.is_some() || target != end.target),
            is_held: target.is_unspecified(),
            is_multiplexed: stream.media.is_multiplexed(),
            ..Edit::default()
        };
        let Some(hop) = hop else {
            return Ok(Some(edit));
        };
        let bypass = hop.bypassed_to(sdp, index, path.is_some());
        let upstream = bypass.map_or(hop.target, |instance| instance.target);
        if stream
            .media
            .end(offerer)
            .is_some_and(|offer| offer.target != upstream)
        {
            stream.media.set_target(offerer, upstream);
            stream.senders[offerer].addresses = [Some(upstream.media.ip()), None];
        }
        if let Some(instance) = bypass {
            edit.instances.push((instance.clone(), place));
            edit.place = Some(back(Target::new(end.target.media)));
            edit.spells_unspecified = true;
        } else if path.is_none() && target.is_unspecified() {
            edit.place = Some(back(target));
            edit.spells_unspecified = true;
        }
        Ok(Some(edit))
    }

    /// The answerer may know the realm by a name that we have not been told of (6.4 note 1).
    fn secondary(&self, stream: &Stream, instance: &Instance) -> Option<&'a Path> {
        let offered = stream
            .secondaries
            .iter()
            .filter_map(|&id| self.branch.path(id));
        let fitting =
            offered.filter(|path| path.is_ipv6[self.answerer] == instance.target.is_ipv6());
        fitting.min_by_key(|path| {
            !self
                .settings
                .realm(RealmId(path.realms[self.answerer]))
                .reaches(instance)
        })
    }

    fn within(&self, path: &Path, target: Target, index: usize) -> Result<Target, Error> {
        let is_ipv6 = path.is_ipv6[self.answerer];
        match target.is_unspecified() {
            true => Ok(target.unspecified(is_ipv6)),
            false if target.is_ipv6() == is_ipv6 => Ok(target),
            false => Err(invalid(format_args!(
                "media line {} was offered over IPv{} and is answered at {}; set `address family` in the offer",
                index + 1,
                if is_ipv6 { 6 } else { 4 },
                target.media.ip()
            ))),
        }
    }
}
