//! A pool of mbufs, which lasts as long as the process.

use std::ffi::CString;
use std::io;
use std::ptr::{self, NonNull};

use dpdk_sys as sys;

use super::eal::Eal;
use super::{Mbuf, check, last_error};
use crate::table::region::Region;

/// For each thread; DPDK lets it grow to half as much again.
const CACHE: u32 = 256;
const NO_IOVA: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backing {
    /// DPDK's own memory, which a NIC can reach.
    Dpdk,
    /// Transparent huge pages, for drivers that copy. Without hugepages DPDK would put each mbuf
    /// on a 4 KiB page of its own, where all headers compete for the same few cache sets.
    Transparent,
    /// Small pages, for mbufs so big that most of each is never touched.
    Sparse,
}

#[derive(Clone, Copy)]
pub struct Pool(NonNull<sys::rte_mempool>);

// SAFETY: a pool is made for many producers and consumers, and is never freed.
unsafe impl Send for Pool {}
// SAFETY: as above.
unsafe impl Sync for Pool {}

impl Pool {
    /// `room` is the largest frame that one mbuf holds.
    pub fn new(
        _: Eal,
        name: &str,
        mbufs: u32,
        room: u16,
        socket: i32,
        backing: Backing,
    ) -> io::Result<Self> {
        let name = CString::new(name)?;
        let buffer = room + sys::RTE_PKTMBUF_HEADROOM as u16;
        if backing == Backing::Dpdk {
            // SAFETY: the name is a C string, and the EAL has started.
            let pool = unsafe {
                sys::rte_pktmbuf_pool_create(name.as_ptr(), mbufs, CACHE, 0, buffer, socket)
            };
            return NonNull::new(pool).map(Self).ok_or_else(last_error);
        }
        let element = (size_of::<sys::rte_mbuf>() + usize::from(buffer)) as u32;
        let flags = sys::RTE_MEMPOOL_F_NO_IOVA_CONTIG;
        let mut private = sys::rte_pktmbuf_pool_private {
            mbuf_data_room_size: buffer,
            ..Default::default()
        };
        // SAFETY: these are the steps of `rte_pktmbuf_pool_create`, on memory that is never unmapped.
        unsafe {
            let size = sys::rte_mempool_calc_obj_size(element, flags, ptr::null_mut()) as usize;
            let region = Region::<u8>::zeroed(size * mbufs as usize, u32::try_from(socket).ok())?;
            if backing == Backing::Sparse {
                region.keep_to_small_pages();
            }
            let memory = region.leak();
            let private_size = size_of_val(&private) as u32;
            let pool = sys::rte_mempool_create_empty(
                name.as_ptr(),
                mbufs,
                element,
                CACHE,
                private_size,
                socket,
                flags,
            );
            let pool = NonNull::new(pool).ok_or_else(last_error)?;
            let raw = pool.as_ptr();
            check(sys::rte_mempool_set_ops_byname(
                raw,
                sys::rte_mbuf_best_mempool_ops(),
                ptr::null_mut(),
            ))?;
            sys::rte_pktmbuf_pool_init(raw, ptr::from_mut(&mut private).cast());
            let start = memory.as_ptr().cast();
            check(sys::rte_mempool_populate_iova(
                raw,
                start,
                NO_IOVA,
                memory.len(),
                None,
                ptr::null_mut(),
            ))?;
            sys::rte_mempool_obj_iter(raw, Some(sys::rte_pktmbuf_init), ptr::null_mut());
            Ok(Self(pool))
        }
    }

    /// A copy of the frame; `None` if the pool is empty or the frame too long.
    pub fn copy(self, frame: &[u8]) -> Option<Mbuf> {
        // SAFETY: a newly allocated mbuf is ours alone.
        let mut mbuf = unsafe { Mbuf::from_raw(sys::rte_pktmbuf_alloc(self.raw())) }?;
        mbuf.fill(frame).then_some(mbuf)
    }

    pub fn in_use(self) -> u32 {
        // SAFETY: the pool lives.
        unsafe { sys::rte_mempool_in_use_count(self.raw()) }
    }

    pub(super) fn raw(self) -> *mut sys::rte_mempool {
        self.0.as_ptr()
    }
}
