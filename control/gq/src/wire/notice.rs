//! Re-Auth-Request and Abort-Session-Request (TS 183 017 7.1.3 and 7.1.7).

use bgf_diameter::codec::{Fault, Grammar, Message, Name, Writer, command};
use bgf_spdf::limits::MAX_COMPONENTS;
use bgf_spdf::{AbortCause, Action, Actions, Notice};

use super::media::{read_flows, write_flows};
use super::push;

const AUTHORIZE_ONLY: u32 = 0;

/// A base-protocol ASR has no Abort-Cause, and must end the session all the same.
const ASR: Grammar = Grammar::OPEN.optional(&[Name::AbortCause]);
const RAR: Grammar = ASR
    .required(&[Name::SpecificAction])
    .repeatable(&[Name::SpecificAction, Name::Flows]);

pub fn notice_command(notice: &Notice) -> u32 {
    match notice {
        Notice::Event { .. } => command::RE_AUTH,
        Notice::Abort(_) => command::ABORT_SESSION,
    }
}

pub fn write_notice(out: &mut Writer<'_>, notice: &Notice) {
    match notice {
        Notice::Event {
            action,
            flows,
            cause,
        } => {
            // Gq' does without it, but stacks that check RARs against RFC 6733 8.3.1 do not.
            out.u32(Name::ReAuthRequestType, AUTHORIZE_ONLY);
            out.u32(Name::SpecificAction, action.code());
            write_flows(out, flows);
            out.optional(Name::AbortCause, cause.map(AbortCause::code));
        }
        Notice::Abort(cause) => out.u32(Name::AbortCause, cause.code()),
    }
}

/// One for an ASR; for a RAR, one for each Specific-Action that is defined.
pub fn read_notices(request: &Message<'_>) -> Result<Vec<Notice>, Fault> {
    let aborts = request.header.command == command::ABORT_SESSION;
    let (mut actions, mut flows, mut cause) = (Actions::default(), Vec::new(), None);
    let grammar = if aborts { &ASR } else { &RAR };
    grammar.read(request.avps(), |name, avp| {
        match name {
            Name::Flows => push(&mut flows, MAX_COMPONENTS, &avp, read_flows)?,
            Name::AbortCause => cause = Some(avp.value(AbortCause::from_code)?),
            _ => {
                if let Some(action) = Action::from_code(avp.u32()?) {
                    actions.insert(action);
                }
            }
        }
        Ok(())
    })?;
    if aborts {
        let cause = cause.unwrap_or(AbortCause::BearerReleased);
        return Ok(vec![Notice::Abort(cause)]);
    }
    let event = |action| Notice::Event {
        action,
        flows: flows.clone(),
        cause,
    };
    Ok(actions.iter().map(event).collect())
}
