//! What the data plane needs to know before it starts.

use std::ops::RangeInclusive;

use crate::net::Mac;

pub const MAX_WORKERS: usize = 64;
pub const MAX_INTERFACES: usize = 32;
pub const MTU_RANGE: RangeInclusive<u16> = 576..=9216;
pub const DEFAULT_MTU: u16 = 1500;
pub const MBUFS_RANGE: RangeInclusive<u32> = 1023..=16_777_215;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// CPU cores, one pinned worker on each; none twice.
    pub workers: Vec<usize>,
    pub idle: Idle,
    pub hugepages: bool,
    /// Packet buffers for each interface; computed when absent.
    pub mbufs: Option<u32>,
    /// Whether to use AVX-512 where the processor has it.
    pub avx512: bool,
    /// Further arguments for DPDK's EAL, passed as they are.
    pub eal_args: Vec<String>,
    pub interfaces: Vec<Interface>,
}

/// What a worker does while no packets come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Idle {
    Spin,
    Sleep,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: String,
    /// A PCI address or a vdev string, either with its arguments after a comma.
    pub device: String,
    /// The device's own when absent.
    pub mac: Option<Mac>,
    /// The largest IP packet that is sent.
    pub mtu: u16,
    /// Whether to use the checksum offloads that the device has.
    pub checksum_offload: bool,
}
