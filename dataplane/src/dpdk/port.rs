//! An Ethernet device, and its queues.

use std::ffi::{CStr, CString};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::{io, ptr};

use arrayvec::ArrayVec;
use dpdk_sys as sys;

use super::eal::Eal;
use super::{Mbuf, Pool, check, kernel};
use crate::net::Mac;

const NO_PORT: u16 = sys::RTE_MAX_ETHPORTS as u16;

pub struct PortPlan {
    pub queues: u16,
    pub rx_descriptors: u16,
    pub tx_descriptors: u16,
    pub mtu: u16,
    pub mac: Option<Mac>,
    pub verify_ip_checksums: bool,
    pub finish_udp_checksums: bool,
}

/// What the device itself has counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DeviceCounts {
    pub received_packets: u64,
    pub received_octets: u64,
    pub sent_packets: u64,
    pub sent_octets: u64,
    /// Lost before a worker saw them: the receive queue was full, or no mbuf was free.
    pub missed_packets: u64,
    pub receive_errors: u64,
    pub send_errors: u64,
}

/// Closed when it and all its queue pairs are dropped.
pub struct Port {
    id: u16,
    info: Info,
    made_promiscuous: bool,
    multicast_membership: Option<OwnedFd>,
}

/// The parts of `rte_eth_dev_info` that matter here.
struct Info {
    driver: String,
    /// Of the kernel interface behind a virtual device; else 0.
    kernel_index: u32,
    queues: u16,
    rx_offloads: u64,
    tx_offloads: u64,
    rss_types: u64,
}

impl Port {
    /// The first port of a device that has been probed.
    pub fn find(_: Eal, device: &str) -> Option<Self> {
        let device = CString::new(device).ok()?;
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: the iterator is used between its start and its clean-up, which reaching its end
        // does by itself. A driver's name is a static C string.
        let (id, driver) = unsafe {
            let mut ports = sys::rte_dev_iterator::default();
            check(sys::rte_eth_iterator_init(&mut ports, device.as_ptr())).ok()?;
            let id = Some(sys::rte_eth_iterator_next(&mut ports)).filter(|&id| id != NO_PORT)?;
            sys::rte_eth_iterator_cleanup(&mut ports);
            check(sys::rte_eth_dev_info_get(id, &mut info)).ok()?;
            (
                id,
                CStr::from_ptr(info.driver_name)
                    .to_string_lossy()
                    .into_owned(),
            )
        };
        let info = Info {
            driver,
            kernel_index: info.if_index,
            queues: info.max_rx_queues.min(info.max_tx_queues),
            rx_offloads: info.rx_offload_capa,
            tx_offloads: info.tx_offload_capa,
            rss_types: info.flow_type_rss_offloads,
        };
        Some(Self {
            id,
            info,
            made_promiscuous: false,
            multicast_membership: None,
        })
    }

    pub fn driver(&self) -> &str {
        &self.info.driver
    }

    pub fn has_kernel_interface(&self) -> bool {
        self.info.kernel_index != 0
    }

    pub fn kernel_mtu(&self) -> Option<u16> {
        kernel::mtu(self.info.kernel_index)
    }

    pub fn max_queue_pairs(&self) -> u16 {
        self.info.queues
    }

    pub fn can_finish_udp_checksums(&self) -> bool {
        self.info.tx_offloads & u64::from(sys::RTE_ETH_TX_OFFLOAD_UDP_CKSUM) != 0
    }

    /// Its NUMA node, or -1.
    pub fn socket(&self) -> i32 {
        // SAFETY: DPDK checks the port number.
        unsafe { sys::rte_eth_dev_socket_id(self.id) }
    }

    pub fn own_mac(&self) -> io::Result<Mac> {
        let mut mac = sys::rte_ether_addr::default();
        // SAFETY: it is written to.
        check(unsafe { sys::rte_eth_macaddr_get(self.id, &mut mac) })?;
        Ok(Mac(mac.addr_bytes))
    }

    pub fn start(mut self, plan: &PortPlan, pool: Pool) -> io::Result<(Arc<Self>, Vec<QueuePair>)> {
        let mut config = sys::rte_eth_conf::default();
        // A kernel interface has its own, and its driver here may allow no other.
        if !self.has_kernel_interface() {
            config.rxmode.mtu = plan.mtu.max(1500).into();
        }
        if plan.verify_ip_checksums {
            config.rxmode.offloads =
                self.info.rx_offloads & u64::from(sys::RTE_ETH_RX_OFFLOAD_IPV4_CKSUM);
        }
        if plan.finish_udp_checksums {
            config.txmode.offloads = sys::RTE_ETH_TX_OFFLOAD_UDP_CKSUM.into();
        }
        let rss_types = self.info.rss_types & u64::from(sys::RTE_ETH_RSS_IP | sys::RTE_ETH_RSS_UDP);
        if plan.queues > 1 && rss_types != 0 {
            config.rxmode.mq_mode = sys::RTE_ETH_MQ_RX_RSS;
            config.rx_adv_conf.rss_conf.rss_hf = rss_types;
        }
        let (id, socket) = (self.id, self.socket() as u32);
        let (mut rx, mut tx) = (plan.rx_descriptors, plan.tx_descriptors);
        // SAFETY: the calls come in the order that ethdev asks for, before any queue is in use.
        unsafe {
            check(sys::rte_eth_dev_configure(
                id,
                plan.queues,
                plan.queues,
                &config,
            ))?;
            check(sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut rx, &mut tx))?;
            for queue in 0..plan.queues {
                check(sys::rte_eth_rx_queue_setup(
                    id,
                    queue,
                    rx,
                    socket,
                    ptr::null(),
                    pool.raw(),
                ))?;
                check(sys::rte_eth_tx_queue_setup(
                    id,
                    queue,
                    tx,
                    socket,
                    ptr::null(),
                ))?;
            }
            // Starting would else turn off what the host had turned on.
            if kernel::is_promiscuous(self.info.kernel_index) {
                sys::rte_eth_promiscuous_enable(id);
            }
            check(sys::rte_eth_dev_start(id))?;
        }
        self.listen_to_solicitations()?;
        if let Some(mac) = plan.mac {
            self.listen_to(mac)?;
        }
        let port = Arc::new(self);
        let pairs = (0..plan.queues)
            .map(|queue| QueuePair {
                id,
                queue,
                _port: port.clone(),
            })
            .collect();
        Ok((port, pairs))
    }

    /// They come to multicast groups that a NIC filters out, also one that the kernel drives.
    fn listen_to_solicitations(&mut self) -> io::Result<()> {
        // SAFETY: DPDK checks the port number.
        if unsafe { sys::rte_eth_allmulticast_enable(self.id) } != 0 && self.has_kernel_interface()
        {
            self.multicast_membership = Some(kernel::hear_all_multicast(self.info.kernel_index)?);
        }
        Ok(())
    }

    /// A kernel interface keeps its own address, since the host may be using it.
    fn listen_to(&mut self, mac: Mac) -> io::Result<()> {
        if mac == self.own_mac()? {
            return Ok(());
        }
        let mut address = sys::rte_ether_addr { addr_bytes: mac.0 };
        // SAFETY: DPDK copies the address. A driver with neither call has no filter to open.
        unsafe {
            if self.has_kernel_interface()
                || sys::rte_eth_dev_default_mac_addr_set(self.id, &mut address) != 0
            {
                let was_promiscuous = kernel::is_promiscuous(self.info.kernel_index);
                self.made_promiscuous =
                    !was_promiscuous && sys::rte_eth_promiscuous_enable(self.id) == 0;
            }
        }
        Ok(())
    }

    pub fn link_is_up(&self) -> bool {
        // Virtual devices call themselves up once started, so the kernel is asked about carrier.
        if self.has_kernel_interface() {
            return kernel::has_carrier(self.info.kernel_index);
        }
        let mut link = sys::rte_eth_link::default();
        // SAFETY: it is written to.
        unsafe { sys::rte_eth_link_get_nowait(self.id, &mut link) == 0 && link.link_status() != 0 }
    }

    pub fn counts(&self) -> DeviceCounts {
        let mut stats = sys::rte_eth_stats::default();
        // SAFETY: it is written to, and stays zero if the driver keeps no counts.
        unsafe { sys::rte_eth_stats_get(self.id, &mut stats) };
        DeviceCounts {
            received_packets: stats.ipackets,
            received_octets: stats.ibytes,
            sent_packets: stats.opackets,
            sent_octets: stats.obytes,
            missed_packets: stats.imissed + stats.rx_nombuf,
            receive_errors: stats.ierrors,
            send_errors: stats.oerrors,
        }
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // SAFETY: every queue pair holds the port, so none is left to use it.
        unsafe {
            if self.made_promiscuous {
                sys::rte_eth_promiscuous_disable(self.id);
            }
            sys::rte_eth_dev_stop(self.id);
            sys::rte_eth_dev_close(self.id);
        }
    }
}

/// A receive and a transmit queue, for one thread.
pub struct QueuePair {
    id: u16,
    queue: u16,
    _port: Arc<Port>,
}

impl QueuePair {
    /// Appends what has arrived, as far as there is room.
    #[inline(always)]
    pub fn receive<const N: usize>(&mut self, burst: &mut ArrayVec<Mbuf, N>) {
        let (len, room) = (burst.len(), burst.remaining_capacity() as u16);
        // SAFETY: the queue is ours alone; the driver writes at most `room` mbufs, and gives them up.
        unsafe {
            let received = sys::rte_eth_rx_burst(
                self.id,
                self.queue,
                burst.as_mut_ptr().add(len).cast(),
                room,
            );
            burst.set_len(len + usize::from(received));
        }
    }

    /// Tries once, and returns how many the device took. The rest stay in `burst`.
    #[inline(always)]
    pub fn transmit<const N: usize>(&mut self, burst: &mut ArrayVec<Mbuf, N>) -> usize {
        let (start, len) = (burst.as_mut_ptr(), burst.len());
        // SAFETY: the queue is ours alone; the driver owns the first `sent`, which are forgotten.
        unsafe {
            let sent = usize::from(sys::rte_eth_tx_burst(
                self.id,
                self.queue,
                start.cast(),
                len as u16,
            ));
            if sent < len {
                ptr::copy(start.add(sent), start, len - sent);
            }
            burst.set_len(len - sent);
            sent
        }
    }
}
