//! The flow table: one control thread writes it, and workers read it without locks.
//!
//! Each port of each of our addresses has a slot, found by indexing. The slot names an immutable
//! rule. To change it, the control thread writes a new rule elsewhere, swaps the index in the slot,
//! and reuses the old rule's place only after a grace period.

mod addresses;
mod epoch;
mod reader;
pub(crate) mod record;
pub(crate) mod region;
mod state;
mod transparent;
mod writer;

pub use addresses::Address;
pub(crate) use addresses::LinkKey;
pub use reader::Reader;
pub(crate) use reader::{Flow, Pinned};
pub use state::{Dropped, FlowCounts, Traffic};
pub use writer::{FlowTable, Stalled};

use std::cell::UnsafeCell;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::Arc;

use crossbeam_queue::ArrayQueue;

use crate::flow::{MAX_NEXT_HOPS, NewSource};
use crate::net::Endpoint;
use crate::relaxed::Relaxed64;
use addresses::Addresses;
use epoch::Epochs;
use record::{Core, Extras, Wide};
use region::Region;
use state::{Annex, Slot};
use transparent::Destinations;

/// New sources that can wait for the control thread.
const NEW_SOURCES: usize = 8192;
/// Spare rules, beyond one for each flow, for those that wait out their grace period.
const SPARE_RULES: usize = 1 << 16;
/// A pair's first flow is even, as its port is. 0 and 1 are no flows.
const FIRST_FLOW: u32 = 2;

/// The packets that arrive at one port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlowId(u32);

impl FlowId {
    /// Stands for any port that has no slot. It never has a rule.
    pub(crate) const NONE: Self = Self(0);

    /// The odd flow of this one's pair.
    pub fn rtcp(self) -> Self {
        Self(self.0 | 1)
    }

    #[inline(always)]
    fn index(self) -> usize {
        self.0 as usize
    }
}

/// How big a table is. Memory is reserved for all of it, and taken as it is used.
#[derive(Clone, Debug)]
pub struct Layout {
    /// Each with ports from an even one to an odd one.
    pub addresses: Vec<Address>,
    /// Pairs of flows without NAPT.
    pub transparent_pairs: u32,
}

struct Shared {
    addresses: Addresses,
    destinations: Destinations,
    slots: Region<Slot>,
    annexes: Region<Annex>,
    /// The three parts of a rule share an index. Rule 0 is no rule.
    cores: Region<UnsafeCell<Core>>,
    wides: Region<UnsafeCell<Wide>>,
    extras: Region<UnsafeCell<Extras>>,
    /// A MAC address in the low six bytes; 0 while unresolved.
    next_hops: Region<Relaxed64>,
    epochs: Epochs,
    new_sources: ArrayQueue<NewSource>,
    hasher: RandomState,
}

// SAFETY: all but the rules is atomic or immutable. The one `FlowTable` writes a rule only while no
// slot names it and no worker can hold it, and workers reach rules only through a `Pinned`.
unsafe impl Sync for Shared {}

impl Shared {
    /// Never 0, and its low 16 bits are.
    fn fingerprint(&self, source: Endpoint) -> u64 {
        (self.hasher.hash_one(source) | 1) << 16
    }
}

/// Makes a table, and a reader for each worker.
pub fn new(
    layout: &Layout,
    workers: usize,
    numa_node: Option<u32>,
) -> io::Result<(FlowTable, Vec<Reader>)> {
    let (addresses, starts) = Addresses::new(&layout.addresses, FIRST_FLOW);
    let transparent = 2 * layout.transparent_pairs as usize;
    let flows = starts[layout.addresses.len()] as usize + transparent;
    let (rules, nodes) = (flows + SPARE_RULES, transparent + SPARE_RULES);
    let hasher = RandomState::new();
    let destinations = Destinations::new(nodes, [0, 1, 2].map(|n| hasher.hash_one(n)), numa_node)?;
    // SAFETY: all are made of integers, booleans and a field-less enum that has a variant 0.
    let shared = unsafe {
        Shared {
            addresses,
            destinations,
            slots: Region::zeroed(flows, numa_node)?,
            annexes: Region::zeroed(flows, numa_node)?,
            cores: Region::zeroed(rules, numa_node)?,
            wides: Region::zeroed(rules, numa_node)?,
            extras: Region::zeroed(rules, numa_node)?,
            next_hops: Region::zeroed(MAX_NEXT_HOPS, numa_node)?,
            epochs: Epochs::new(workers),
            new_sources: ArrayQueue::new(NEW_SOURCES),
            hasher,
        }
    };
    let shared = Arc::new(shared);
    let readers = (0..workers)
        .map(|worker| Reader::new(shared.clone(), worker as u8))
        .collect();
    Ok((FlowTable::new(shared, starts, rules, nodes), readers))
}
