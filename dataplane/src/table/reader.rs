//! A worker's side of the table.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::record::{Core, Extras, Wide, flag};
use super::region::prefetch;
use super::state::{Annex, Slot};
use super::transparent::Key;
use super::{FlowId, LinkKey, Shared};
use crate::flow::NewSource;
use crate::net::Endpoint;

pub struct Reader {
    shared: Arc<Shared>,
    worker: u8,
}

impl Reader {
    pub(super) fn new(shared: Arc<Shared>, worker: u8) -> Self {
        Self { shared, worker }
    }

    #[inline(always)]
    pub(crate) fn pin(&mut self) -> Pinned<'_> {
        self.shared.epochs.pin(self.worker.into());
        Pinned {
            shared: &self.shared,
            worker: self.worker,
        }
    }
}

/// While it lives, no rule that it has given out is written again.
pub(crate) struct Pinned<'a> {
    shared: &'a Shared,
    pub worker: u8,
}

/// A flow, with the rule that it had when it was looked at.
#[derive(Clone, Copy)]
pub(crate) struct Flow<'a> {
    pub slot: &'a Slot,
    pub rule: &'a Core,
    id: FlowId,
    rule_index: u32,
}

impl Flow<'_> {
    #[inline(always)]
    pub fn is_open(&self) -> bool {
        self.rule_index != 0
    }
}

impl Pinned<'_> {
    /// `None` if the address is not ours.
    #[inline(always)]
    pub fn find(&self, link: LinkKey, destination: Endpoint) -> Option<FlowId> {
        Some(
            self.shared
                .addresses
                .find(link, destination.address)?
                .flow(destination.port),
        )
    }

    #[inline(always)]
    pub fn is_ours(&self, link: LinkKey, address: IpAddr) -> bool {
        self.shared.addresses.find(link, address).is_some()
    }

    #[inline(always)]
    pub fn has_transparent(&self) -> bool {
        !self.shared.destinations.is_empty()
    }

    pub fn find_transparent(&self, link: LinkKey, destination: Endpoint) -> Option<FlowId> {
        self.has_transparent()
            .then(|| self.shared.destinations.find(Key::new(link, destination)))?
    }

    #[inline(always)]
    pub fn prefetch_slot(&self, id: FlowId) {
        prefetch(self.shared.slots.as_ptr().wrapping_add(id.index()));
    }

    #[inline(always)]
    pub fn flow(&self, id: FlowId) -> Flow<'_> {
        let slot = &self.shared.slots[id.index()];
        // Pairs with the swap in `FlowTable::set`, which has written the rule and reset the state.
        let rule_index = slot.rule.load(Ordering::Acquire);
        // SAFETY: a slot names only rules that exist, and we were pinned before we read it.
        let rule = unsafe { &*self.shared.cores.get_unchecked(rule_index as usize).get() };
        Flow {
            slot,
            rule,
            id,
            rule_index,
        }
    }

    #[inline(always)]
    pub fn prefetch_wide(&self, flow: Flow<'_>) {
        prefetch(
            self.shared
                .wides
                .as_ptr()
                .wrapping_add(flow.rule_index as usize),
        );
    }

    /// Means something only if the rule has [`flag::WIDE`].
    #[inline(always)]
    pub fn wide<'f>(&'f self, flow: Flow<'f>) -> &'f Wide {
        // SAFETY: it shares its index, and so its life, with the core that `flow` borrows.
        unsafe { &*self.shared.wides[flow.rule_index as usize].get() }
    }

    #[inline(always)]
    pub fn extras<'f>(&'f self, flow: Flow<'f>) -> &'f Extras {
        if flow.rule.flags & flag::EXTRAS == 0 {
            return &Extras::NONE;
        }
        // SAFETY: as in `wide`.
        unsafe { &*self.shared.extras[flow.rule_index as usize].get() }
    }

    #[inline(always)]
    pub fn annex(&self, flow: Flow<'_>) -> &Annex {
        &self.shared.annexes[flow.id.index()]
    }

    /// The MAC address in the low six bytes, or 0.
    #[inline(always)]
    pub fn next_hop(&self, rule: &Core) -> u64 {
        self.shared
            .next_hops
            .get(rule.next_hop as usize)
            .map_or(0, |mac| mac.get())
    }

    pub fn fingerprint(&self, source: Endpoint) -> u64 {
        self.shared.fingerprint(source)
    }

    /// `false` if the queue is full.
    pub fn report(&self, source: NewSource) -> bool {
        self.shared.new_sources.push(source).is_ok()
    }
}

impl Drop for Pinned<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.shared.epochs.unpin(self.worker.into());
    }
}
