//! The commands that pick parties of a call by their tags: delete, block and unblock.

use super::{Branch, CALLEE, CALLER, Call, Party, Phase};
use crate::Millis;
use crate::error::Error;

/// A proxy sends `delete` when an INVITE fails, even a re-INVITE that is only being challenged. So
/// one that comes between a later offer and its answer leaves this long for another offer.
const REINVITE_GRACE: Millis = 30_000;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selector {
    pub from_tag: Option<String>,
    pub to_tag: Option<String>,
    pub via: Option<String>,
    pub label: Option<String>,
    /// Of the SIP response that the command came from.
    pub status: Option<u16>,
}

/// What a `delete` means for one branch.
enum Cut {
    Branch,
    Dialogue(usize),
}

impl Call {
    /// `delay` is the request's own, `usual` the configured one.
    pub fn delete(
        &mut self,
        selector: &Selector,
        delay: Option<Millis>,
        usual: Millis,
        now: Millis,
    ) -> Result<(), Error> {
        let via = selector.via.as_ref();
        if via.is_some_and(|via| self.ended.contains(via)) {
            return Err(Error::UnknownParty);
        }
        // A BYE has a via-branch of its own, which says nothing.
        let via = via.filter(|_| {
            self.branches
                .iter()
                .any(|branch| branch.via == selector.via)
        });
        let cut = |branch: &Branch| {
            branch
                .cut(selector)
                .filter(|_| via.is_none() || branch.via.as_ref() == via)
        };
        let mut cuts: Vec<_> = self.branches.iter().map(cut).collect();
        if cuts.iter().all(Option::is_none) {
            return Err(Error::UnknownParty);
        }
        // A callee that hangs up ends the call, and so the branches that lost to it.
        let hangs_up = |(branch, cut): &(&Branch, &Option<Cut>)| {
            matches!(cut, Some(Cut::Branch)) && !branch.is_early() && !branch.dialogues.is_empty()
        };
        let winner = self
            .branches
            .iter()
            .zip(&cuts)
            .find(hangs_up)
            .map(|(branch, _)| &branch.caller.tag);
        if let (Some(caller), None, None) = (winner, via, &selector.to_tag) {
            for (branch, cut) in self.branches.iter().zip(&mut cuts) {
                if branch.caller.tag == *caller && branch.is_early() {
                    *cut = Some(Cut::Branch);
                }
            }
        }
        for (place, cut) in cuts.into_iter().enumerate().rev() {
            let branch = &mut self.branches[place];
            match cut {
                None => continue,
                Some(Cut::Dialogue(dialogue)) => drop(branch.dialogues.remove(dialogue)),
                Some(Cut::Branch) => {
                    let grace = if branch.withdraw_offer(selector) {
                        REINVITE_GRACE
                    } else {
                        0
                    };
                    match delay.unwrap_or(usual.max(grace)) {
                        0 => {
                            self.end_branch(place);
                            continue;
                        }
                        delay => branch.ends_at = Some(now + delay),
                    }
                }
            }
            self.release_unused(place);
        }
        Ok(())
    }

    /// The whole call, or what one party sends. `for_all` also lifts each party's own block.
    pub fn block(
        &mut self,
        selector: &Selector,
        is_blocked: bool,
        for_all: bool,
        now: Millis,
    ) -> Result<(), Error> {
        let is_named = |party: &Party| match (&selector.from_tag, &selector.label) {
            (Some(tag), _) => party.tag == *tag,
            (None, label) => label.is_some() && party.label == *label,
        };
        if !is_blocked && selector.status >= Some(200) {
            self.confirm_without_answer(selector, now);
        }
        let is_whole = selector.from_tag.is_none() && selector.label.is_none();
        let mut is_found = is_whole;
        if is_whole {
            self.is_blocked = is_blocked;
        }
        for branch in &mut self.branches {
            let callees = branch
                .dialogues
                .iter_mut()
                .map(|dialogue| &mut dialogue.callee);
            for party in callees.chain([&mut branch.caller]) {
                if is_named(party) || (is_whole && for_all && !is_blocked) {
                    (party.is_blocked, is_found) = (is_blocked, true);
                }
            }
            // The silence timer starts afresh.
            (branch.is_dirty, branch.signalled) = (true, now);
        }
        if is_found {
            Ok(())
        } else {
            Err(Error::UnknownParty)
        }
    }

    /// A final response has no SDP when a reliable provisional one had it.
    fn confirm_without_answer(&mut self, selector: &Selector, now: Millis) {
        let early = self
            .branches
            .iter()
            .enumerate()
            .filter(|(_, branch)| branch.phase != Phase::Confirmed);
        let dialogues = early.flat_map(|(place, branch)| {
            branch
                .dialogues
                .iter()
                .enumerate()
                .map(move |(it, dialogue)| (place, branch, it, dialogue))
        });
        let named = dialogues.filter(|(.., dialogue)| {
            selector
                .to_tag
                .as_ref()
                .is_none_or(|tag| dialogue.callee.tag == *tag)
        });
        let winner = named
            .max_by_key(|&(_, branch, it, _)| (branch.via == selector.via, branch.signalled, it))
            .map(|(place, _, it, _)| (place, it));
        if let Some((place, dialogue)) = winner {
            self.branches[place].dialogues.truncate(dialogue + 1);
            self.confirm(place, now);
            self.release_unused(place);
        }
    }
}

impl Branch {
    fn cut(&self, selector: &Selector) -> Option<Cut> {
        let Some(from) = selector.from_tag.as_deref() else {
            return Some(Cut::Branch);
        };
        let to = selector.to_tag.as_deref();
        let is_caller = self.caller.tag == from;
        match self.dialogue_between(from, to.unwrap_or(&self.caller.tag)) {
            _ if is_caller && to.is_none() => Some(Cut::Branch),
            Some((place, side)) => {
                let has_won = place + 1 == self.dialogues.len()
                    && (self.phase == Phase::Confirmed
                        || (self.phase == Phase::Answered && side == CALLEE && to.is_none()));
                Some(if has_won || self.dialogues.len() == 1 {
                    Cut::Branch
                } else {
                    Cut::Dialogue(place)
                })
            }
            // A refusal has a to-tag that no answer has had.
            None if is_caller => (self.dialogues.is_empty()
                && (self.via.is_none() || self.via == selector.via)
                || self.via.is_some() && self.via == selector.via)
                .then_some(Cut::Branch),
            None => (self.invited.as_deref() == Some(from)).then_some(Cut::Branch),
        }
    }

    /// Takes back the later offer of whoever sends a `delete`, if there is one.
    fn withdraw_offer(&mut self, selector: &Selector) -> bool {
        let side = if selector.from_tag.as_ref() == Some(&self.caller.tag) {
            CALLER
        } else {
            CALLEE
        };
        let is_established = !self.is_early() && selector.from_tag.is_some();
        let pending = self
            .dialogues
            .last_mut()
            .map(|dialogue| &mut dialogue.pending);
        pending
            .and_then(|it| {
                it.take_if(|offer| is_established && offer.offerer == side && !offer.is_open)
            })
            .is_some()
    }
}
