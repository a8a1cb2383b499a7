//! How many mbufs each interface gets, how big they are, and in what memory.

use std::fs;

use super::device::Device;
use super::{StartError, exchange};
use crate::dpdk::Backing;
use crate::settings::Settings;

pub(super) const RX_DESCRIPTORS: u16 = 2048;
pub(super) const TX_DESCRIPTORS: u16 = 1024;
/// Beyond the MTU: Ethernet, two tags and the frame check sequence.
const FRAME_OVERHEAD: u16 = 26;
const MIN_ROOM: u16 = 2048;
/// An mbuf's own fields and headroom, and its pool's header.
const MBUF_OVERHEAD: u64 = 512;
const SMALL_PAGE: u64 = 4096;

/// `net_af_packet` has the kernel reassemble IPv4 fragments, and cuts what is longer than a frame
/// of its ring. This is the most whole pages that an mbuf can hold.
const WHOLE_DATAGRAMS: u16 = 15 * SMALL_PAGE as u16;

#[derive(Clone, Copy)]
pub(super) struct PoolPlan {
    pub mbufs: u32,
    /// The largest frame that one mbuf holds.
    pub room: u16,
    pub backing: Backing,
}

impl PoolPlan {
    /// One for each interface.
    pub fn all(settings: &Settings) -> Result<Vec<Self>, StartError> {
        let devices = || {
            settings
                .interfaces
                .iter()
                .map(|interface| Device(&interface.device))
        };
        // A frame may leave by any interface, so one NIC puts every pool in DPDK's memory.
        let all_copy = devices().all(Device::copies);
        // And a driver may copy a frame from any interface into an mbuf of its own.
        let largest_mtu = settings
            .interfaces
            .iter()
            .map(|interface| interface.mtu)
            .max()
            .unwrap_or(0);
        let usual = Self {
            mbufs: settings.mbufs.unwrap_or_else(|| mbufs_needed(settings)),
            room: (largest_mtu + FRAME_OVERHEAD)
                .next_multiple_of(1024)
                .max(MIN_ROOM),
            backing: if all_copy && !settings.hugepages {
                Backing::Transparent
            } else {
                Backing::Dpdk
            },
        };
        let sparse = Self {
            room: WHOLE_DATAGRAMS,
            backing: Backing::Sparse,
            ..usual
        };
        let plans: Vec<_> = devices()
            .map(|device| {
                if all_copy && device.is_af_packet() {
                    sparse
                } else {
                    usual
                }
            })
            .collect();

        let bytes: u64 = plans
            .iter()
            .map(|plan| plan.bytes(settings.hugepages))
            .sum();
        if !settings.hugepages && available_memory().is_some_and(|available| available < bytes) {
            let why = format!(
                "{} mbufs for each interface need more memory than is free; lower [dataplane] mbufs",
                usual.mbufs
            );
            return Err(StartError(why));
        }
        Ok(plans)
    }

    /// What it takes of DPDK's memory.
    pub fn dpdk_bytes(&self, hugepages: bool) -> u64 {
        // The pool's ring, and as much for a driver's, each rounded up to a power of two.
        let rings = u64::from(self.mbufs) * 32;
        rings
            + if self.backing == Backing::Dpdk {
                self.bytes(hugepages)
            } else {
                0
            }
    }

    fn bytes(&self, hugepages: bool) -> u64 {
        let each = u64::from(self.room) + MBUF_OVERHEAD;
        u64::from(self.mbufs)
            * match self.backing {
                Backing::Sparse => SMALL_PAGE,
                // On small pages, no mbuf of DPDK's straddles two.
                Backing::Dpdk if !hugepages => each.next_multiple_of(SMALL_PAGE),
                Backing::Dpdk | Backing::Transparent => each,
            }
    }
}

/// Enough for every place that can hold one interface's mbufs to be full at once.
fn mbufs_needed(settings: &Settings) -> u32 {
    // `net_af_xdp` keeps two rings' worth with the kernel.
    let receiving = 2 * usize::from(RX_DESCRIPTORS);
    let sending = settings.interfaces.len() * 2 * usize::from(TX_DESCRIPTORS);
    let cache_and_bursts = 1024;
    let each_worker = receiving + sending + cache_and_bursts + exchange::INBOX;
    (settings.workers.len() * each_worker + exchange::PUNTS.iter().sum::<usize>()) as u32
}

fn available_memory() -> Option<u64> {
    let table = fs::read_to_string("/proc/meminfo").ok()?;
    let line = table
        .lines()
        .find_map(|line| line.strip_prefix("MemAvailable:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}
