//! Flows without NAPT, whose destination is not ours to choose: a chained hash table with one
//! writer and lock-free readers.

use std::io;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU32, Ordering};

use super::FlowId;
use super::addresses::LinkKey;
use super::region::Region;
use crate::net::Endpoint;
use crate::relaxed::{Relaxed32, Relaxed64};

/// Node 0 is never used.
const END: u32 = 0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Key([u64; 3]);

impl Key {
    #[inline(always)]
    pub fn new(link: LinkKey, destination: Endpoint) -> Self {
        let (version, address) = match destination.address {
            IpAddr::V4(address) => (4, u32::from(address).into()),
            IpAddr::V6(address) => (6, u128::from(address)),
        };
        let place = u64::from(link.0) << 32 | version << 16 | u64::from(destination.port);
        Self([place, (address >> 64) as u64, address as u64])
    }
}

/// Only `next` changes while a worker can reach it.
struct Node {
    key: [Relaxed64; 3],
    flow: Relaxed32,
    next: AtomicU32,
}

pub(super) struct Destinations {
    heads: Region<AtomicU32>,
    nodes: Region<Node>,
    len: Relaxed32,
    /// Destinations come from SDP, so whoever writes that must not be able to pick a chain.
    seeds: [u64; 3],
}

impl Destinations {
    pub fn new(nodes: usize, seeds: [u64; 3], numa_node: Option<u32>) -> io::Result<Self> {
        // SAFETY: both hold only integers.
        let (heads, nodes) = unsafe {
            (
                Region::zeroed(nodes.next_power_of_two(), numa_node)?,
                Region::zeroed(nodes, numa_node)?,
            )
        };
        Ok(Self {
            heads,
            nodes,
            len: Relaxed32::default(),
            seeds,
        })
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len.get() == 0
    }

    pub fn find(&self, key: Key) -> Option<FlowId> {
        self.locate(key)
            .map(|(_, node)| FlowId(self.nodes[node as usize].flow.get()))
    }

    /// `node` must be out of every worker's reach.
    pub fn insert(&self, node: u32, key: Key, flow: FlowId) {
        let (head, entry) = (self.head(key), &self.nodes[node as usize]);
        entry
            .key
            .iter()
            .zip(key.0)
            .for_each(|(word, value)| word.set(value));
        entry.flow.set(flow.0);
        entry
            .next
            .store(head.load(Ordering::Relaxed), Ordering::Relaxed);
        // Pairs with the load in `locate`.
        head.store(node, Ordering::Release);
        self.len.add(1);
    }

    /// Returns the node, which still leads on for a worker that stands on it.
    pub fn remove(&self, key: Key) -> Option<u32> {
        let (link, node) = self.locate(key)?;
        // Pairs with the load in `locate`.
        link.store(
            self.nodes[node as usize].next.load(Ordering::Relaxed),
            Ordering::Release,
        );
        self.len.set(self.len.get() - 1);
        Some(node)
    }

    /// The key's node, and the link that leads to it.
    #[inline(always)]
    fn locate(&self, key: Key) -> Option<(&AtomicU32, u32)> {
        let mut link = self.head(key);
        loop {
            let index = link.load(Ordering::Acquire);
            if index == END {
                return None;
            }
            let node = &self.nodes[index as usize];
            if node
                .key
                .iter()
                .zip(key.0)
                .all(|(word, value)| word.get() == value)
            {
                return Some((link, index));
            }
            link = &node.next;
        }
    }

    #[inline(always)]
    fn head(&self, Key([place, high, low]): Key) -> &AtomicU32 {
        let mix = |a: u64, b: u64| {
            let product = u128::from(a) * u128::from(b);
            product as u64 ^ (product >> 64) as u64
        };
        let hash = mix(
            mix(high ^ self.seeds[0], low ^ self.seeds[1]),
            place ^ self.seeds[2],
        );
        &self.heads[hash as usize & (self.heads.len() - 1)]
    }
}
