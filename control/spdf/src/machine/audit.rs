//! Asks the BGF what a session's streams have carried.

use std::time::Instant;

use bgf_gateway::ia;

use super::sessions::Slot;
use super::{Job, Spdf, Work, unknown_session};
use crate::limits::MAX_QUEUED;
use crate::message::{AfId, Cause, Grant, Ticket};

impl Spdf {
    /// Takes its turn like any request, and is answered with [`Grant::usage`].
    pub fn audit(&mut self, ticket: Ticket, af: AfId, session: &str, now: Instant) {
        self.request(af, session, MAX_QUEUED, ticket, Job::Audit, now);
    }

    pub(super) fn begin_audit(&mut self, slot: Slot, ticket: Ticket) {
        let Some(held) = self.sessions[slot].holdings() else {
            return self.answer(Some(ticket), Err(unknown_session()));
        };
        match held.on_both_terminations(|termination| ia::Command::Audit { termination }) {
            Some(request) => self.ask_gateway(slot, request, Work::Audit(ticket)),
            None => self.answer(Some(ticket), Ok(Grant::default())),
        }
    }

    pub(super) fn audited(
        &mut self,
        slot: Slot,
        ticket: Ticket,
        reply: Result<ia::Reply, ia::Error>,
    ) {
        let call = self.sessions[slot].call().unwrap_or_default();
        let grant = reply.map(|reply| Grant {
            usage: call.usage(&reply),
            ..Grant::default()
        });
        self.answer(
            Some(ticket),
            grant.map_err(|error| Cause::UnableToDeliver.because(error)),
        );
    }
}
