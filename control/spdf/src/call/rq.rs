//! A call as an outside A-RACF is told of it (TS 183 048 6.1.1 steps 6, 16, 28 and 36).

use super::{ACCESS, CORE, Call, Component, Flow, Stream};
use crate::rule::{Direction, Rule};
use crate::service::{FlowStatus, MediaComponent, Reservation, SubComponent};
use crate::settings::Settings;

impl Call {
    /// All of this call, with defaults and forks worked out, for an A-RACF that holds `held`.
    pub fn rq_request(&self, held: Option<&Self>, settings: &Settings) -> Reservation {
        let described = self
            .components
            .iter()
            .map(|c| self.rq_component(c, settings));
        let mut components: Vec<_> = described.collect();
        for old in held.iter().flat_map(|held| &held.components) {
            let Some(kept) = components.iter_mut().find(|c| c.number == old.number) else {
                components.push(MediaComponent {
                    number: old.number,
                    status: Some(FlowStatus::Removed),
                    ..MediaComponent::default()
                });
                continue;
            };
            for flow in old.flows() {
                if kept.flows.iter().all(|kept| kept.number != flow.number) {
                    kept.flows.push(SubComponent {
                        number: flow.number,
                        status: Some(FlowStatus::Removed),
                        ..SubComponent::default()
                    });
                }
            }
        }
        let groups = match self.has_groups() {
            true => self.groups(),
            false if held.is_some_and(Self::has_groups) => vec![Vec::new()],
            false => Vec::new(),
        };
        Reservation {
            components,
            groups,
            charging_id: self.charging_id.clone(),
            actions: self.actions,
            user_name: self.user_name.clone(),
            priority: self.priority,
            address: self.address.clone(),
            service_class: self.service_class.clone(),
            lifetime: self.lifetime.map(|lifetime| lifetime.seconds),
            ..Reservation::default()
        }
    }

    fn rq_component(&self, component: &Component, settings: &Settings) -> MediaComponent {
        let mut flows = Vec::new();
        for stream in &component.streams {
            flows.extend(stream.flows().map(|flow| {
                let rates = component.rates_of(stream, flow, settings);
                let status = match component.gates_of(flow) {
                    [true, true] => FlowStatus::Enabled,
                    [true, false] => FlowStatus::EnabledUplink,
                    [false, true] => FlowStatus::EnabledDownlink,
                    [false, false] => FlowStatus::Disabled,
                };
                SubComponent {
                    number: flow.number,
                    rules: flow
                        .rules
                        .iter()
                        .map(|rule| access_rule(rule, stream, flow))
                        .collect(),
                    status: (status != component.status()).then_some(status),
                    usage: flow.usage,
                    uplink: Some(rates[ACCESS]),
                    downlink: Some(rates[CORE]),
                }
            }));
        }
        let configured = settings
            .rq_application_id
            .as_ref()
            .map(|id| id.as_bytes().to_vec());
        MediaComponent {
            number: component.number,
            flows,
            application_id: configured.or_else(|| component.application_id.clone()),
            media_type: component.media_type,
            uplink: None,
            downlink: None,
            status: Some(component.status()),
            rs: component.rs,
            rr: component.rr,
            reservation_class: component.reservation_class,
            priority: component.priority,
            transport_class: component.transport_class,
        }
    }
}

/// On the access network the gateway stands for the core, from the time that the phone is told so.
fn access_rule(rule: &Rule, stream: &Stream, flow: &Flow) -> Rule {
    let mut rule = rule.clone();
    let local = stream
        .local(flow.number, ACCESS)
        .filter(|_| flow.remotes[CORE].is_some());
    match (local, rule.direction) {
        (Some(local), Direction::In) => rule.destination = local.into(),
        (Some(local), Direction::Out) if rule.source.prefix.is_some() => rule.source = local.into(),
        _ => {}
    }
    rule
}
