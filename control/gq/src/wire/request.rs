//! AA-Request and Session-Termination-Request (TS 183 017 7.1.1 and 7.1.5).

use bgf_diameter::codec::{Avp, Avps, Fault, Grammar, Name, Writer};
use bgf_spdf::limits::{MAX_COMPONENTS, MAX_GROUPS};
use bgf_spdf::{Action, Flows, Latching, Reservation};

use super::address::{read_bindings, read_unique, write_bindings, write_unique};
use super::media::{read_component, read_flows, write_component, write_flows};
use super::{priority, push, short};

const SEVERAL_DIALOGUES: u32 = 1;
const LOGOUT: u32 = 1;
/// As an Authorization-Lifetime, it means none (RFC 6733 8.9).
pub(super) const FOREVER: u32 = u32::MAX;

const AAR: Grammar = Grammar::OPEN
    .repeatable(&[
        Name::MediaComponentDescription,
        Name::FlowGrouping,
        Name::SpecificAction,
    ])
    .optional(&[
        Name::AfApplicationIdentifier,
        Name::AfChargingIdentifier,
        Name::SipForkingIndication,
        Name::UserName,
        Name::BindingInformation,
        Name::LatchingIndication,
        Name::ReservationPriority,
        Name::GloballyUniqueAddress,
        Name::ServiceClass,
        Name::AuthorizationLifetime,
    ]);
const GROUPING: Grammar = Grammar::CLOSED.repeatable(&[Name::Flows]);
/// The worked calls of TS 183 048 leave Termination-Cause out.
const STR: Grammar = Grammar::OPEN.optional(&[Name::TerminationCause]);

pub fn read_reservation(avps: Avps<'_>) -> Result<Reservation, Fault> {
    let mut it = Reservation::default();
    let mut application_id = None;
    AAR.read(avps, |name, avp| {
        match name {
            Name::MediaComponentDescription => {
                push(&mut it.components, MAX_COMPONENTS, &avp, read_component)?;
            }
            Name::FlowGrouping => push(&mut it.groups, MAX_GROUPS, &avp, read_grouping)?,
            Name::SpecificAction => {
                if let Some(action) = Action::from_code(avp.u32()?) {
                    it.actions.insert(action);
                }
            }
            Name::AfApplicationIdentifier => application_id = Some(short(&avp)?.data),
            Name::AfChargingIdentifier => it.charging_id = Some(short(&avp)?.data.into()),
            Name::SipForkingIndication => {
                it.forked = avp.value(|n| (n <= 1).then_some(n == SEVERAL_DIALOGUES))?;
            }
            Name::UserName => it.user_name = Some(short(&avp)?.text()?.into()),
            Name::BindingInformation => it.bindings = Some(read_bindings(&avp)?.input),
            Name::LatchingIndication => it.latching = Some(avp.value(Latching::from_code)?),
            Name::ReservationPriority => it.priority = Some(priority(&avp)?),
            Name::GloballyUniqueAddress => it.address = Some(read_unique(&avp)?),
            Name::ServiceClass => it.service_class = Some(short(&avp)?.text()?.into()),
            Name::AuthorizationLifetime => it.lifetime = Some(avp.u32()?).filter(|s| *s != FOREVER),
            _ => {}
        }
        Ok(())
    })?;
    // Gq (TS 29.209) has it at the top too, for the components that have none.
    if let Some(id) = application_id {
        for component in &mut it.components {
            component.application_id.get_or_insert_with(|| id.into());
        }
    }
    Ok(it)
}

fn read_grouping(avp: &Avp<'_>) -> Result<Vec<Flows>, Fault> {
    let mut flows = Vec::new();
    GROUPING.read(avp.group(), |_, avp| {
        push(&mut flows, MAX_COMPONENTS, &avp, read_flows)
    })?;
    Ok(flows)
}

pub fn write_reservation(out: &mut Writer<'_>, it: &Reservation) {
    for component in &it.components {
        write_component(out, component);
    }
    for group in &it.groups {
        out.group(Name::FlowGrouping, |out| write_flows(out, group));
    }
    if let Some(id) = &it.charging_id {
        out.bytes(Name::AfChargingIdentifier, id);
    }
    let forking = it.forked.then_some(SEVERAL_DIALOGUES);
    out.optional(Name::SipForkingIndication, forking);
    for action in it.actions.iter() {
        out.u32(Name::SpecificAction, action.code());
    }
    if let Some(name) = &it.user_name {
        out.text(Name::UserName, name);
    }
    if let Some(input) = &it.bindings {
        write_bindings(out, input, None);
    }
    out.optional(Name::LatchingIndication, it.latching.map(Latching::code));
    out.optional(Name::ReservationPriority, it.priority);
    if let Some(address) = &it.address {
        write_unique(out, address);
    }
    if let Some(class) = &it.service_class {
        out.text(Name::ServiceClass, class);
    }
    out.optional(Name::AuthorizationLifetime, it.lifetime);
}

/// A release is honoured whatever cause it gives.
pub fn check_termination(avps: Avps<'_>) -> Result<(), Fault> {
    STR.read(avps, |_, cause| cause.u32().map(drop))
}

pub fn write_termination(out: &mut Writer<'_>) {
    out.u32(Name::TerminationCause, LOGOUT);
}
