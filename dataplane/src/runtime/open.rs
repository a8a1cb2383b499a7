//! Opens the configured devices, each with a pool of mbufs and a queue pair for every worker.

use std::fs;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::device::Device;
use super::{StartError, cause, environment, exchange};
use crate::dpdk::eal::Eal;
use crate::dpdk::{Backing, Messages, Pool, Port, PortPlan, QueuePair};
use crate::net::Attachment;
use crate::settings::{Idle, Interface, Settings};

const RX_DESCRIPTORS: u16 = 2048;
const TX_DESCRIPTORS: u16 = 1024;
/// Beyond the MTU: Ethernet, two tags and the frame check sequence.
const FRAME_OVERHEAD: u16 = 26;
const MIN_ROOM: u16 = 2048;

/// Started devices that no worker polls yet.
pub struct Devices {
    pub(super) eal: Eal,
    pub(super) cores: Vec<usize>,
    pub(super) idle: Idle,
    pub(super) avx512: bool,
    pub(super) opened: Vec<Opened>,
}

pub(super) struct Opened {
    pub port: Arc<Port>,
    pub queues: Vec<QueuePair>,
    pub pool: Pool,
    pub attachment: Attachment,
    pub is_pci: bool,
}

impl Devices {
    /// `translates` says whether any flow can go from IPv4 to IPv6. Only those have whole UDP
    /// checksums to compute, and the offload slows some drivers' transmit path.
    pub fn open(settings: &Settings, translates: bool) -> Result<Self, StartError> {
        let failed =
            |interface: &Interface, why| StartError(format!("interface {}: {why}", interface.name));
        for interface in &settings.interfaces {
            Device(&interface.device)
                .check()
                .map_err(|why| failed(interface, why))?;
        }
        let all_copy = settings
            .interfaces
            .iter()
            .all(|interface| Device(&interface.device).copies());
        let largest_mtu = settings
            .interfaces
            .iter()
            .map(|interface| interface.mtu)
            .max()
            .unwrap_or(0);
        let plan = Plan {
            workers: settings.workers.len(),
            mbufs: settings.mbufs.unwrap_or_else(|| mbufs_needed(settings)),
            // A driver may copy a frame from any interface into an mbuf of its own.
            room: (largest_mtu + FRAME_OVERHEAD)
                .next_multiple_of(1024)
                .max(MIN_ROOM),
            backing: if all_copy && !settings.hugepages {
                Backing::Transparent
            } else {
                Backing::Dpdk
            },
            translates,
        };
        let pools = settings.interfaces.len() as u64;
        if !settings.hugepages
            && available_memory().is_some_and(|bytes| bytes < pools * plan.pool_bytes(false))
        {
            return Err(StartError(format!(
                "{} mbufs for each interface need more memory than is free; lower [dataplane] mbufs",
                plan.mbufs
            )));
        }
        let eal = environment::start(settings, pools * plan.dpdk_bytes(settings.hugepages))?;
        let opened = settings
            .interfaces
            .iter()
            .enumerate()
            .map(|(index, interface)| {
                let opened = plan
                    .open(eal, index, interface)
                    .map_err(|why| failed(interface, why))?;
                warn_of_distant_cores(interface, opened.port.socket(), &settings.workers);
                Ok(opened)
            });
        let opened = opened.collect::<Result<_, _>>()?;
        Ok(Self {
            eal,
            cores: settings.workers.clone(),
            idle: settings.idle,
            avx512: settings.avx512,
            opened,
        })
    }

    pub fn attachments(&self) -> Vec<Attachment> {
        self.opened.iter().map(|opened| opened.attachment).collect()
    }

    /// Where the flow table belongs: with the first device that is on a node.
    pub fn numa_node(&self) -> Option<u32> {
        self.opened
            .iter()
            .find_map(|opened| opened.port.socket().try_into().ok())
    }
}

struct Plan {
    workers: usize,
    mbufs: u32,
    room: u16,
    backing: Backing,
    translates: bool,
}

impl Plan {
    /// On small pages, no mbuf of DPDK's straddles two.
    fn pool_bytes(&self, on_small_pages: bool) -> u64 {
        let each = u64::from(self.room) + 512;
        u64::from(self.mbufs)
            * if on_small_pages {
                each.next_multiple_of(4096)
            } else {
                each
            }
    }

    fn dpdk_bytes(&self, hugepages: bool) -> u64 {
        // The pool's ring, and as much for a driver's, each rounded up to a power of two.
        let rings = u64::from(self.mbufs) * 32;
        rings
            + if self.backing == Backing::Dpdk {
                self.pool_bytes(!hugepages)
            } else {
                0
            }
    }

    fn open(&self, eal: Eal, index: usize, interface: &Interface) -> Result<Opened, String> {
        let device = Device(&interface.device);
        let is_pci = device.pci_address().is_some();
        if !is_pci {
            let advice =
                "check its arguments, that its driver is installed, and that this user may use it";
            attempt(|| eal.probe(device.0))
                .map_err(|why| format!("cannot create {} ({why}); {advice}", device.name()))?;
        }
        let port = Messages::during(|| Port::find(eal, device.name())).0.ok_or_else(|| {
            format!(
                "DPDK has no Ethernet port at {}; install its librte-net driver, and check the IOMMU and access to /dev/vfio",
                device.name()
            )
        })?;
        if usize::from(port.max_queue_pairs()) < self.workers {
            return Err(format!(
                "{} workers need a queue pair each, and the device has {}; {}, or use fewer workers",
                self.workers,
                port.max_queue_pairs(),
                device.queue_advice(self.workers)
            ));
        }
        let name = format!("bgf{index}");
        let pool = attempt(|| Pool::new(eal, &name, self.mbufs, self.room, port.socket(), self.backing))
            .map_err(|why| format!("no memory for {} mbufs ({why}); add hugepages on the device's NUMA node, or lower [dataplane] mbufs", self.mbufs))?;
        let plan = PortPlan {
            queues: self.workers as u16,
            rx_descriptors: RX_DESCRIPTORS,
            tx_descriptors: TX_DESCRIPTORS,
            mtu: interface.mtu,
            mac: interface.mac,
            verify_ip_checksums: interface.checksum_offload,
            finish_udp_checksums: interface.checksum_offload
                && self.translates
                && port.can_finish_udp_checksums(),
        };
        let (port, queues) = attempt(|| port.start(&plan, pool)).map_err(|why| {
            format!(
                "cannot start {} ({why}); check its arguments, mtu and [dataplane] mbufs",
                device.name()
            )
        })?;
        let own_mac = port
            .own_mac()
            .map_err(|error| format!("cannot read its MAC address ({error}); set mac"));
        let attachment = Attachment {
            mac: interface.mac.map_or(own_mac, Ok)?,
            any_destination: interface.mac.is_none() && device.reads_a_capture(),
            mtu: interface.mtu,
            udp_offload: plan.finish_udp_checksums,
        };
        tracing::info!(
            interface = interface.name,
            driver = port.driver(),
            mac = %attachment.mac,
            udp_checksum_offload = attachment.udp_offload,
            "interface started"
        );
        Ok(Opened {
            port,
            queues,
            pool,
            attachment,
            is_pci,
        })
    }
}

fn attempt<T>(step: impl FnOnce() -> io::Result<T>) -> Result<T, String> {
    let (result, messages) = Messages::during(step);
    result.map_err(|error| cause(&error, &messages))
}

/// Enough for every place that can hold one interface's mbufs to be full at once.
fn mbufs_needed(settings: &Settings) -> u32 {
    // `net_af_xdp` keeps two receive rings' worth with the kernel.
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

fn warn_of_distant_cores(interface: &Interface, node: i32, cores: &[usize]) {
    let node_path = format!("/sys/devices/system/node/node{node}");
    let node_path = Path::new(&node_path);
    for core in cores
        .iter()
        .filter(|core| node_path.exists() && !node_path.join(format!("cpu{core}")).exists())
    {
        tracing::warn!(
            interface = interface.name,
            core,
            node,
            "this worker is not on the device's NUMA node"
        );
    }
}
