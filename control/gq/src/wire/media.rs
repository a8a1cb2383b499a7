//! Media-Component-Description and Flows (TS 183 017 7.3.17 to 7.3.31).

use bgf_diameter::codec::{Avp, Fault, Grammar, Name, Writer};
use bgf_spdf::limits::MAX_FLOWS;
use bgf_spdf::{
    FlowStatus, FlowUsage, Flows, MediaComponent, MediaType, Refusal, Rule, SubComponent,
};

use super::{priority, push, short, status_of};

const SHARED: Grammar = Grammar::CLOSED.optional(&[
    Name::FlowStatus,
    Name::MaxRequestedBandwidthUl,
    Name::MaxRequestedBandwidthDl,
]);
const COMPONENT: Grammar = SHARED
    .required(&[Name::MediaComponentNumber])
    .repeatable(&[Name::MediaSubComponent])
    .optional(&[
        Name::AfApplicationIdentifier,
        Name::MediaType,
        Name::RsBandwidth,
        Name::RrBandwidth,
        Name::ReservationClass,
        Name::ReservationPriority,
        Name::TransportClass,
    ]);
const SUB_COMPONENT: Grammar = SHARED
    .required(&[Name::FlowNumber])
    .repeatable(&[Name::FlowDescription])
    .optional(&[Name::FlowUsage]);
const FLOWS: Grammar = Grammar::CLOSED
    .required(&[Name::MediaComponentNumber])
    .repeatable(&[Name::FlowNumber]);

pub(super) fn read_component(avp: &Avp<'_>) -> Result<MediaComponent, Fault> {
    let mut media = MediaComponent::default();
    COMPONENT.read(avp.group(), |name, avp| {
        match name {
            Name::MediaComponentNumber => media.number = avp.u32()?,
            Name::MediaSubComponent => push(&mut media.flows, MAX_FLOWS, &avp, read_sub_component)?,
            Name::AfApplicationIdentifier => media.application_id = Some(short(&avp)?.data.into()),
            Name::MediaType => media.media_type = Some(avp.value(MediaType::from_code)?),
            Name::MaxRequestedBandwidthUl => media.uplink = Some(avp.u32()?),
            Name::MaxRequestedBandwidthDl => media.downlink = Some(avp.u32()?),
            Name::FlowStatus => media.status = Some(avp.value(FlowStatus::from_code)?),
            Name::RsBandwidth => media.rs = Some(avp.u32()?),
            Name::RrBandwidth => media.rr = Some(avp.u32()?),
            Name::ReservationClass => media.reservation_class = Some(avp.u32()?),
            Name::ReservationPriority => media.priority = Some(priority(&avp)?),
            Name::TransportClass => media.transport_class = Some(avp.u32()?),
            _ => {}
        }
        Ok(())
    })?;
    Ok(media)
}

pub(super) fn write_component(out: &mut Writer<'_>, media: &MediaComponent) {
    out.group(Name::MediaComponentDescription, |out| {
        out.u32(Name::MediaComponentNumber, media.number);
        for flow in &media.flows {
            write_sub_component(out, flow);
        }
        if let Some(id) = &media.application_id {
            out.bytes(Name::AfApplicationIdentifier, id);
        }
        out.optional(Name::MediaType, media.media_type.map(MediaType::code));
        out.optional(Name::MaxRequestedBandwidthUl, media.uplink);
        out.optional(Name::MaxRequestedBandwidthDl, media.downlink);
        out.optional(Name::FlowStatus, media.status.map(FlowStatus::code));
        out.optional(Name::RsBandwidth, media.rs);
        out.optional(Name::RrBandwidth, media.rr);
        out.optional(Name::ReservationClass, media.reservation_class);
        out.optional(Name::ReservationPriority, media.priority);
        out.optional(Name::TransportClass, media.transport_class);
    });
}

fn read_sub_component(avp: &Avp<'_>) -> Result<SubComponent, Fault> {
    let mut flow = SubComponent::default();
    SUB_COMPONENT.read(avp.group(), |name, avp| {
        match name {
            Name::FlowNumber => flow.number = avp.u32()?,
            Name::FlowDescription => push(&mut flow.rules, 2, &avp, read_rule)?,
            Name::FlowStatus => flow.status = Some(avp.value(FlowStatus::from_code)?),
            Name::FlowUsage => flow.usage = Some(avp.value(FlowUsage::from_code)?),
            Name::MaxRequestedBandwidthUl => flow.uplink = Some(avp.u32()?),
            Name::MaxRequestedBandwidthDl => flow.downlink = Some(avp.u32()?),
            _ => {}
        }
        Ok(())
    })?;
    Ok(flow)
}

fn write_sub_component(out: &mut Writer<'_>, flow: &SubComponent) {
    out.group(Name::MediaSubComponent, |out| {
        out.u32(Name::FlowNumber, flow.number);
        for rule in &flow.rules {
            out.display(Name::FlowDescription, rule);
        }
        out.optional(Name::FlowStatus, flow.status.map(FlowStatus::code));
        out.optional(Name::FlowUsage, flow.usage.map(FlowUsage::code));
        out.optional(Name::MaxRequestedBandwidthUl, flow.uplink);
        out.optional(Name::MaxRequestedBandwidthDl, flow.downlink);
    });
}

fn read_rule(avp: &Avp<'_>) -> Result<Rule, Fault> {
    let text = short(avp)?.text()?;
    text.parse().map_err(|refusal: Refusal| Fault {
        message: refusal.message,
        ..Fault::about(avp, status_of(refusal.cause), "")
    })
}

pub(super) fn read_flows(avp: &Avp<'_>) -> Result<Flows, Fault> {
    let (mut component, mut numbers) = (0, Vec::new());
    FLOWS.read(avp.group(), |name, avp| match name {
        Name::FlowNumber => push(&mut numbers, MAX_FLOWS, &avp, |avp| avp.u32()),
        _ => avp.u32().map(|number| component = number),
    })?;
    Ok(Flows { component, numbers })
}

pub(super) fn write_flows(out: &mut Writer<'_>, all: &[Flows]) {
    for flows in all {
        out.group(Name::Flows, |out| {
            out.u32(Name::MediaComponentNumber, flows.component);
            for number in &flows.numbers {
                out.u32(Name::FlowNumber, *number);
            }
        });
    }
}
