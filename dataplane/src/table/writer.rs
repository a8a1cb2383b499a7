//! The control thread's side of the table.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::record::{Record, flag};
use super::region::prefetch;
use super::transparent::Key;
use super::{FlowCounts, FlowId, Shared, state};
use crate::flow::{HopId, NewSource, Rule};
use crate::net::{Endpoint, Link, Mac};

/// A burst takes microseconds, but a worker that shares its core can be put aside in one.
const PATIENCE: Duration = Duration::from_millis(250);
/// Reclaim unasked when this many wait, so that a busy spell keeps reusing warm memory.
const RECLAIM_AT: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a worker is not finishing its burst")]
pub struct Stalled;

pub struct FlowTable {
    shared: Arc<Shared>,
    /// The first flow of each address, and then the first transparent one.
    starts: Vec<u32>,
    rules: Places,
    nodes: Places,
    /// Every epoch below this is over.
    safe_epoch: u64,
    open_flows: usize,
}

impl FlowTable {
    pub(super) fn new(shared: Arc<Shared>, starts: Vec<u32>, rules: usize, nodes: usize) -> Self {
        let (rules, nodes) = (Places::new(rules), Places::new(nodes));
        Self {
            shared,
            starts,
            rules,
            nodes,
            safe_epoch: 1,
            open_flows: 0,
        }
    }

    /// The even flow of an address's nth pair. Addresses are numbered as in the layout.
    pub fn pair(&self, address: usize, pair: u32) -> FlowId {
        let flow = self.starts[address] + 2 * pair;
        assert!(
            flow < self.starts[address + 1],
            "a pair beyond the address's ports"
        );
        FlowId(flow)
    }

    /// The even flow of the nth pair without NAPT.
    pub fn transparent_pair(&self, pair: u32) -> FlowId {
        FlowId(self.starts[self.starts.len() - 1] + 2 * pair)
    }

    /// Starts loading what [`reset`](Self::reset) and [`counts`](Self::counts) will touch.
    pub fn prefetch(&self, flow: FlowId) {
        prefetch(&self.shared.slots[flow.index()]);
        prefetch(&self.shared.annexes[flow.index()]);
    }

    /// Fills the bucket and zeroes the counts of a closed flow, for a new call.
    pub fn reset(&mut self, flow: FlowId) -> Result<(), Stalled> {
        let closed_in = self.shared.annexes[flow.index()].closed_in.get();
        self.wait_until(|table| {
            let unfinished = table.shared.epochs.current() - table.safe_epoch;
            u64::from(closed_in.wrapping_sub(table.safe_epoch as u32)) > unfinished
        })?;
        state::reset(
            &self.shared.slots[flow.index()],
            &self.shared.annexes[flow.index()],
        );
        Ok(())
    }

    /// Makes sure that this many calls of [`set`](Self::set) and [`route`](Self::route) succeed.
    pub fn make_room(&mut self, changes: usize) -> Result<(), Stalled> {
        if self.rules.retired.len() >= RECLAIM_AT {
            self.reclaim();
        }
        self.wait_until(|table| table.rules.room().min(table.nodes.room()) >= changes)
    }

    /// Gives the flow this rule, unless it has it already.
    pub fn set(&mut self, flow: FlowId, rule: &Rule) {
        let shared = &*self.shared;
        let record = Record::compile(rule, |source| shared.fingerprint(source));
        let (has_wide, has_extras) = (
            record.core.flags & flag::WIDE != 0,
            record.core.flags & flag::EXTRAS != 0,
        );
        let slot = &shared.slots[flow.index()];
        let old = slot.rule.load(Ordering::Relaxed) as usize;
        // SAFETY: only we write rules, and we are not writing now.
        let is_same = old != 0
            && unsafe {
                *shared.cores[old].get() == record.core
                    && (!has_wide || *shared.wides[old].get() == record.wide)
                    && (!has_extras || *shared.extras[old].get() == record.extras)
            };
        if is_same {
            return;
        }
        let new = self.rules.take();
        // SAFETY: this place was never used, or its grace period is over.
        unsafe {
            *shared.cores[new as usize].get() = record.core;
            if has_wide {
                *shared.wides[new as usize].get() = record.wide;
            }
            if has_extras {
                *shared.extras[new as usize].get() = record.extras;
            }
        }
        self.swap(flow, new);
    }

    /// Takes the flow's rule away. Its counts stay until [`reset`](Self::reset).
    pub fn close(&mut self, flow: FlowId) {
        self.swap(flow, 0);
        self.shared.annexes[flow.index()]
            .closed_in
            .set(self.shared.epochs.current() as u32);
    }

    fn swap(&mut self, flow: FlowId, new: u32) {
        let rule = &self.shared.slots[flow.index()].rule;
        let old = rule.load(Ordering::Relaxed);
        // Pairs with the load in `Pinned::flow`.
        rule.store(new, Ordering::Release);
        if old != 0 {
            self.rules.retire(old, self.shared.epochs.current());
        }
        self.open_flows = self.open_flows + usize::from(new != 0) - usize::from(old != 0);
    }

    /// Leads packets for a destination that is not ours, and not yet routed, to the flow.
    pub fn route(&mut self, link: Link, destination: Endpoint, flow: FlowId) {
        self.shared.destinations.insert(
            self.nodes.take(),
            Key::new(link.into(), destination),
            flow,
        );
    }

    pub fn unroute(&mut self, link: Link, destination: Endpoint) {
        if let Some(node) = self
            .shared
            .destinations
            .remove(Key::new(link.into(), destination))
        {
            self.nodes.retire(node, self.shared.epochs.current());
        }
    }

    pub fn routed(&self, link: Link, destination: Endpoint) -> Option<FlowId> {
        self.shared
            .destinations
            .find(Key::new(link.into(), destination))
    }

    pub fn is_ours(&self, link: Link, address: std::net::IpAddr) -> bool {
        self.shared.addresses.find(link.into(), address).is_some()
    }

    pub fn set_next_hop(&mut self, hop: HopId, mac: Option<Mac>) {
        let mut word = [0; 8];
        word[..6].copy_from_slice(&mac.map_or([0; 6], |mac| mac.0));
        self.shared.next_hops[hop.0 as usize].set(u64::from_le_bytes(word));
    }

    pub fn counts(&self, flow: FlowId) -> FlowCounts {
        state::read(
            &self.shared.slots[flow.index()],
            &self.shared.annexes[flow.index()],
        )
    }

    /// The attempt under which the flow last reported a source, or 0.
    pub fn reported_attempt(&self, flow: FlowId) -> u16 {
        self.shared.annexes[flow.index()].reported.get() as u16
    }

    pub fn next_new_source(&mut self) -> Option<NewSource> {
        self.shared.new_sources.pop()
    }

    /// Flows that have a rule.
    pub fn open_flows(&self) -> usize {
        self.open_flows
    }

    /// Takes back the rules whose grace period is over.
    pub fn reclaim(&mut self) {
        if !self.rules.retired.is_empty() || !self.nodes.retired.is_empty() {
            self.advance();
        }
    }

    fn advance(&mut self) {
        self.safe_epoch = self.shared.epochs.advance().max(self.safe_epoch);
        self.rules.reclaim(self.safe_epoch);
        self.nodes.reclaim(self.safe_epoch);
    }

    fn wait_until(&mut self, is_ready: impl Fn(&Self) -> bool) -> Result<(), Stalled> {
        let mut deadline = None;
        while !is_ready(self) {
            match deadline {
                None => deadline = Some(Instant::now() + PATIENCE),
                Some(deadline) if Instant::now() > deadline => return Err(Stalled),
                Some(_) => std::thread::yield_now(),
            }
            self.advance();
        }
        Ok(())
    }
}

/// Hands out the indices of an array, all but 0.
struct Places {
    unused: std::ops::Range<u32>,
    free: Vec<u32>,
    /// With the epoch in which each was unlinked, oldest first.
    retired: VecDeque<(u64, u32)>,
}

impl Places {
    fn new(len: usize) -> Self {
        Self {
            unused: 1..len as u32,
            free: Vec::new(),
            retired: VecDeque::new(),
        }
    }

    fn room(&self) -> usize {
        self.unused.len() + self.free.len()
    }

    fn take(&mut self) -> u32 {
        self.free
            .pop()
            .or_else(|| self.unused.next())
            .expect("make_room comes first")
    }

    fn retire(&mut self, index: u32, epoch: u64) {
        self.retired.push_back((epoch, index));
    }

    fn reclaim(&mut self, safe_epoch: u64) {
        while let Some((_, index)) = self.retired.pop_front_if(|(epoch, _)| *epoch < safe_epoch) {
            self.free.push(index);
        }
    }
}
