//! Flow-Grouping (TS 183 017 7.3.18): which flows may share a bearer of the access network.

use std::collections::BTreeMap;

use super::Call;
use crate::limits::{MAX_GROUPED_FLOWS, MAX_GROUPS};
use crate::message::{Refusal, invalid};
use crate::service::{Flows, Reservation};

/// The group of each flow, by its component's number and its own.
pub type Membership = BTreeMap<(u32, u32), Option<u8>>;

impl Call {
    /// The grouping that `groups` would replace.
    pub(super) fn groups_before(&self, groups: &[Vec<Flows>]) -> Membership {
        match groups {
            [] => Membership::new(),
            _ => self.membership(),
        }
    }

    pub(super) fn membership(&self) -> Membership {
        let of_streams = self.streams().flat_map(|(component, stream)| {
            stream
                .flows()
                .map(|flow| ((component.number, flow.number), flow.group))
        });
        of_streams.collect()
    }

    pub(super) fn regroup(
        &mut self,
        request: &Reservation,
        before: &Membership,
    ) -> Result<(), Refusal> {
        let groups = &request.groups;
        if groups.is_empty() {
            return Ok(());
        }
        self.check_groups(request)?;
        let mut successors = BTreeMap::new();
        for component in &mut self.components {
            let number = component.number;
            let is_whole = |flows: &Flows| flows.component == number && flows.numbers.is_empty();
            component.group = groups_that(groups, is_whole).next();
            for flow in component.flows_mut() {
                let id = (number, flow.number);
                let mut found = groups_that(groups, |flows| flows.names(id.0, id.1));
                flow.group = found.next();
                // Flows that could share a bearer must still be able to.
                let successor = before
                    .get(&id)
                    .map(|old| *successors.entry(old).or_insert(flow.group));
                let fault = if found.next().is_some() {
                    "puts in two groups"
                } else if successor.is_some_and(|group| group != flow.group) {
                    "may not restrict any further"
                } else {
                    continue;
                };
                return Err(invalid(format_args!(
                    "Flow-Grouping {fault} flow {} of media component {number}",
                    flow.number
                )));
            }
        }
        Ok(())
    }

    fn check_groups(&self, request: &Reservation) -> Result<(), Refusal> {
        let groups = &request.groups;
        let named: usize = groups
            .iter()
            .flatten()
            .map(|f| f.numbers.len().max(1))
            .sum();
        if groups.len() > MAX_GROUPS || named > MAX_GROUPED_FLOWS {
            return Err(invalid(
                "the Flow-Groupings are too many, or name too many flows",
            ));
        }
        if groups.len() > 1 && groups.iter().any(Vec::is_empty) {
            return Err(invalid("an empty Flow-Grouping must stand alone"));
        }
        for flows in groups.iter().flatten() {
            let is_known = match self.component(flows.component) {
                Some(component) => flows
                    .numbers
                    .iter()
                    .all(|&flow| component.flow(flow).is_some()),
                // An SDP group may name a media line that has been refused.
                None => request
                    .components
                    .iter()
                    .any(|c| c.number == flows.component),
            };
            if !is_known {
                return Err(invalid(format_args!(
                    "Flow-Grouping names unknown flows of media component {}",
                    flows.component
                )));
            }
        }
        Ok(())
    }

    /// The Flow-Groupings that say how the flows are grouped now.
    pub(super) fn groups(&self) -> Vec<Vec<Flows>> {
        let mut groups = BTreeMap::<u8, Vec<Flows>>::new();
        for ((component, flow), group) in self.membership() {
            let Some(members) = group.map(|group| groups.entry(group).or_default()) else {
                continue;
            };
            match members
                .last_mut()
                .filter(|last| last.component == component)
            {
                Some(last) => last.numbers.push(flow),
                None => members.push(Flows {
                    component,
                    numbers: vec![flow],
                }),
            }
        }
        groups.into_values().collect()
    }

    pub(super) fn has_groups(&self) -> bool {
        let mut flows = self.streams().flat_map(|(_, stream)| stream.flows());
        flows.any(|flow| flow.group.is_some())
    }
}

fn groups_that(groups: &[Vec<Flows>], hold: impl Fn(&Flows) -> bool) -> impl Iterator<Item = u8> {
    let numbered = (0..).zip(groups);
    numbered.filter_map(move |(group, members)| members.iter().any(&hold).then_some(group))
}
