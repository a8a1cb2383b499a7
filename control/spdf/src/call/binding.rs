//! The Binding-Input-List in its three forms, and the Binding-Output-List that answers it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bgf_gateway::ia::{Endpoint, Family};

use super::{ACCESS, CORE, Call, Component, Flow, SIDES, Side, Stream, destination, opposite};
use crate::message::{Bindings, Refusal, invalid};
use crate::service::{FlowStatus, MediaComponent};
use crate::settings::BindingForm::{self, OnePerFlow, PairPerComponent, PairPerFlow};

/// An input list, with what each of its elements was found to mean.
#[derive(Debug)]
pub struct Targets {
    input: Vec<Endpoint>,
    meanings: Vec<Option<(FlowId, Side)>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct FlowId {
    component: u32,
    flow: u32,
}

/// The flows that a list may be speaking of, in its order and component by component.
type Layout = Vec<Place>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Place {
    id: FlowId,
    is_removed: bool,
}

impl Call {
    /// Takes the far ends from `input`.
    pub(super) fn bind(
        &mut self,
        input: Vec<Endpoint>,
        given: &[MediaComponent],
        forced: Option<BindingForm>,
    ) -> Result<Targets, Refusal> {
        let layouts = self.layouts(given);
        let Some((form, layout)) = self.recognise(&input, &layouts, forced) else {
            let (flows, components) = (layouts[0].len(), components(&layouts[0]).count());
            return Err(invalid(format_args!(
                "a Binding-Input-List of {} addresses does not fit {flows} flows in {components} \
                 media components{}",
                input.len(),
                if forced.is_some() {
                    " in the form configured for this AF"
                } else {
                    ""
                },
            )));
        };
        let meanings: Vec<_> = self.meanings(&input, form, layout).collect();
        for (&far_end, &meaning) in input.iter().zip(&meanings) {
            let Some((id, side)) = meaning else { continue };
            if far_end.address.is_multicast() || far_end.address == Ipv4Addr::BROADCAST {
                return Err(invalid(format_args!("{far_end} is not a unicast address")));
            }
            self.set_remote(id, side, far_end, form == PairPerComponent);
        }
        Ok(Targets { input, meanings })
    }

    /// A list may cover the request's components or the session's, with removed flows or without.
    fn layouts(&self, given: &[MediaComponent]) -> Vec<Layout> {
        let mut of_request = Layout::new();
        for given in given {
            let start = of_request.len();
            let mut add = |flow, status| {
                let id = FlowId {
                    component: given.number,
                    flow,
                };
                let is_removed = [given.status, status].contains(&Some(FlowStatus::Removed));
                if of_request[start..].iter().all(|place| place.id != id) {
                    of_request.push(Place { id, is_removed });
                }
            };
            let held = || {
                self.component(given.number)
                    .into_iter()
                    .flat_map(Component::flows)
            };
            // Flows that the request leaves out stand where their numbers put them.
            let is_whole = held().all(|flow| given.flows.iter().any(|f| f.number == flow.number));
            given
                .flows
                .iter()
                .for_each(|flow| add(flow.number, flow.status));
            held().for_each(|flow| add(flow.number, None));
            if given.flows.is_empty() && held().next().is_none() {
                add(1, None);
            }
            if !is_whole {
                of_request[start..].sort_unstable_by_key(|place| place.id.flow);
            }
        }
        let mut layouts = vec![of_request];
        if layouts[0].iter().any(|place| place.is_removed) {
            layouts.push(
                layouts[0]
                    .iter()
                    .filter(|p| !p.is_removed)
                    .copied()
                    .collect(),
            );
        }
        let is_given = |held: &Component| given.iter().any(|c| c.number == held.number);
        if !self.components.iter().all(is_given) {
            let ids = self.membership().into_keys();
            let place = |(component, flow)| Place {
                id: FlowId { component, flow },
                is_removed: false,
            };
            layouts.retain(|layout| !layout.is_empty());
            layouts.push(ids.map(place).collect());
        }
        layouts
    }

    /// The first reading that agrees with the rules, else the first that has the right length.
    fn recognise<'l>(
        &self,
        input: &[Endpoint],
        layouts: &'l [Layout],
        forced: Option<BindingForm>,
    ) -> Option<(BindingForm, &'l Layout)> {
        let fitting = |forms: [BindingForm; 3]| {
            let allowed = forms
                .into_iter()
                .filter(|&form| forced.is_none_or(|f| f == form));
            allowed
                .flat_map(|form| layouts.iter().map(move |layout| (form, layout)))
                .filter(|&(form, layout)| input.len() == length(form, layout))
        };
        fitting([OnePerFlow, PairPerFlow, PairPerComponent])
            .find(|&(form, layout)| self.is_plausible(input, form, layout))
            .or_else(|| fitting([PairPerFlow, PairPerComponent, OnePerFlow]).next())
    }

    fn is_plausible(&self, input: &[Endpoint], form: BindingForm, layout: &Layout) -> bool {
        let rule = |id| {
            self.flow(id)
                .and_then(|flow| destination(&flow.rules, ACCESS))
        };
        if form == OnePerFlow {
            let mut rest = input;
            return components(layout).all(|places| {
                let own = rest.split_off(..places.len()).unwrap_or_default();
                own.iter().all(|element| element.address == own[0].address)
                    || own
                        .iter()
                        .zip(places)
                        .all(|(&end, place)| rule(place.id) == Some(end))
            });
        }
        let agrees = |(&element, meaning)| match meaning {
            Some((id, ACCESS)) => rule(id).is_none_or(|far_end| far_end == element),
            _ => true,
        };
        // Under the first form, a side is known for all flows of a component or for none.
        let is_even = |pairs: &[Endpoint]| {
            let known = |place: usize| pairs[place].port != 0;
            (0..pairs.len()).all(|place| known(place) == known(place % 2))
        };
        let mut rest = input;
        input
            .iter()
            .zip(self.meanings(input, form, layout))
            .all(agrees)
            && (form == PairPerComponent
                || components(layout)
                    .all(|places| is_even(rest.split_off(..2 * places.len()).unwrap_or_default())))
    }

    /// An element with port 0 says nothing, so what was known of its side stays.
    fn meanings(
        &self,
        input: &[Endpoint],
        form: BindingForm,
        layout: &Layout,
    ) -> impl Iterator<Item = Option<(FlowId, Side)>> {
        let mut firsts = components(layout).flat_map(|places| {
            let is_media = |place: &&Place| {
                let stream = self.stream(place.id);
                stream
                    .and_then(|s| s.media.as_ref())
                    .is_some_and(|f| f.number == place.id.flow)
            };
            [*places.iter().find(is_media).unwrap_or(&places[0]); 2]
        });
        input.iter().enumerate().map(move |(index, element)| {
            let place = match form {
                OnePerFlow => layout[index],
                PairPerFlow => layout[index / 2],
                PairPerComponent => firsts.next()?,
            };
            let flow = self
                .flow(place.id)
                .filter(|_| !place.is_removed && element.port != 0)?;
            let side = match form {
                OnePerFlow if flow.is_sent_to(*element) => ACCESS,
                OnePerFlow => CORE,
                _ => SIDES[index % 2],
            };
            Some((place.id, side))
        })
    }

    fn set_remote(&mut self, id: FlowId, side: Side, far_end: Endpoint, implies_rtcp: bool) {
        let component = self
            .components
            .iter_mut()
            .find(|c| c.number == id.component);
        let mut streams = component.into_iter().flat_map(|c| &mut c.streams);
        let Some(stream) = streams.find(|stream| stream.flows().any(|f| f.number == id.flow))
        else {
            return;
        };
        if let (true, Some(media), Some(rtcp)) = (implies_rtcp, &stream.media, &mut stream.rtcp) {
            // Rules that agree with the list on the media can be believed on RTCP (a=rtcp).
            let agrees = destination(&media.rules, side) == Some(far_end);
            let described = destination(&rtcp.rules, side).filter(|_| agrees);
            rtcp.remotes[side] = described.or(far_end.next_port());
        }
        for flow in stream.flows_mut().filter(|flow| flow.number == id.flow) {
            flow.remotes[side] = Some(far_end);
        }
    }

    fn stream(&self, id: FlowId) -> Option<&Stream> {
        let mut streams = self.component(id.component)?.streams.iter();
        streams.find(|stream| stream.flows().any(|flow| flow.number == id.flow))
    }

    fn flow(&self, id: FlowId) -> Option<&Flow> {
        self.component(id.component)?.flow(id.flow)
    }
}

impl Flow {
    /// Whether the destination of its "out" rule names `element`.
    fn is_sent_to(&self, element: Endpoint) -> bool {
        self.rule_towards(ACCESS).is_some_and(|rule| {
            let (prefix, ports) = (rule.destination.prefix, &rule.destination.ports);
            let has_port = ports
                .iter()
                .any(|&(first, last)| (first..=last).contains(&element.port));
            match prefix {
                Some(prefix) => prefix.contains(&element.address) && (has_port || ports.is_empty()),
                None => has_port,
            }
        })
    }
}

impl Targets {
    /// Each far end is replaced by the gateway's address on the opposite side.
    pub fn resolve(self, call: &Call) -> Bindings {
        let replacement = |(&element, meaning): (&Endpoint, &Option<(FlowId, Side)>)| {
            let local =
                |(id, side): (FlowId, Side)| call.stream(id)?.local(id.flow, opposite(side));
            match meaning {
                Some(_) if !call.napt => element,
                _ => meaning
                    .and_then(local)
                    .unwrap_or(wildcard(element.family())),
            }
        };
        Bindings {
            output: self
                .input
                .iter()
                .zip(&self.meanings)
                .map(replacement)
                .collect(),
            input: self.input,
        }
    }
}

fn components(layout: &Layout) -> impl Iterator<Item = &[Place]> {
    layout.chunk_by(|one, next| one.id.component == next.id.component)
}

fn length(form: BindingForm, layout: &Layout) -> usize {
    match form {
        OnePerFlow => layout.len(),
        PairPerFlow => 2 * layout.len(),
        PairPerComponent => 2 * components(layout).count(),
    }
}

fn wildcard(family: Family) -> Endpoint {
    let address: IpAddr = match family {
        Family::V4 => Ipv4Addr::UNSPECIFIED.into(),
        Family::V6 => Ipv6Addr::UNSPECIFIED.into(),
    };
    Endpoint::new(address, 0)
}
