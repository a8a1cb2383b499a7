//! A packet buffer that we own. Its fields are read from Rust, with no call into C.

use std::ops::Range;
use std::ptr::NonNull;
use std::{io, ptr, slice};

use arrayvec::ArrayVec;
use dpdk_sys as sys;

use crate::frame::{Frame, HEAD, HEADROOM, UDP, Window};
use crate::wire::ipv6;

/// Drivers leave this much before a frame, and rewriting takes at most `HEADROOM` of it.
const _: () = assert!(sys::RTE_PKTMBUF_HEADROOM as usize >= 2 * HEADROOM);

/// Returned to its pool when dropped.
#[repr(transparent)]
pub struct Mbuf(NonNull<sys::rte_mbuf>);

// SAFETY: we are its only owner, and any thread may return it to its pool.
unsafe impl Send for Mbuf {}

impl Mbuf {
    /// # Safety
    /// `raw` is null, or an mbuf that nothing else uses.
    pub(super) unsafe fn from_raw(raw: *mut sys::rte_mbuf) -> Option<Self> {
        NonNull::new(raw).map(Self)
    }

    #[inline(always)]
    fn fields(&self) -> &sys::rte_mbuf {
        // SAFETY: we own it.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    fn fields_mut(&mut self) -> &mut sys::rte_mbuf {
        // SAFETY: we own it.
        unsafe { self.0.as_mut() }
    }

    #[inline(always)]
    fn origin(&self) -> *mut u8 {
        let fields = self.fields();
        fields
            .buf_addr
            .cast::<u8>()
            .wrapping_add(fields.data_off.into())
            .wrapping_sub(HEADROOM)
    }

    /// Makes `frame` the contents of an empty mbuf. `false` if it does not fit.
    pub(super) fn fill(&mut self, frame: &[u8]) -> bool {
        let fields = self.fields_mut();
        if frame.len() > usize::from(fields.buf_len - fields.data_off) {
            return false;
        }
        (fields.data_len, fields.pkt_len) = (frame.len() as u16, frame.len() as u32);
        self.bytes()[HEADROOM..].copy_from_slice(frame);
        true
    }

    /// The whole frame, from all its segments.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut frame = Vec::with_capacity(self.fields().pkt_len as usize + 4);
        let mut next = Some(self.fields());
        while let Some(segment) = next {
            // SAFETY: each segment's data lies in its buffer, and the chain is ours to its end.
            unsafe {
                let data = segment.buf_addr.cast::<u8>().add(segment.data_off.into());
                frame.extend_from_slice(slice::from_raw_parts(data, segment.data_len.into()));
                next = segment.next.as_ref();
            }
        }
        frame
    }
}

impl Drop for Mbuf {
    fn drop(&mut self) {
        // SAFETY: we own it.
        unsafe { sys::rte_pktmbuf_free(self.0.as_ptr()) };
    }
}

/// As `clear`, with one call into C.
#[inline]
pub fn free_all<const N: usize>(mbufs: &mut ArrayVec<Mbuf, N>) {
    // SAFETY: `Mbuf` is a pointer to an mbuf, and the vector forgets those that are freed.
    unsafe {
        sys::rte_pktmbuf_free_bulk(mbufs.as_mut_ptr().cast(), mbufs.len() as u32);
        mbufs.set_len(0);
    }
}

impl Frame for Mbuf {
    #[inline(always)]
    fn head(&mut self) -> &mut [u8; HEAD] {
        debug_assert!(usize::from(self.fields().data_off) + HEAD <= self.fields().buf_len.into());
        // SAFETY: a received frame starts after the headroom of a buffer of 2 KiB or more, whose
        // every byte was initialised when it was mapped.
        unsafe { &mut *self.origin().cast() }
    }

    #[inline(always)]
    fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the headroom and the first segment's data lie in its buffer.
        unsafe { slice::from_raw_parts_mut(self.origin(), self.end()) }
    }

    #[inline(always)]
    fn window(&mut self, transport: usize) -> Option<&mut Window> {
        let room = HEADROOM + usize::from(self.fields().buf_len - self.fields().data_off);
        // SAFETY: this is the headroom and all that follows it in the buffer.
        let buffer = unsafe { slice::from_raw_parts_mut(self.origin(), room) };
        buffer
            .get_mut(transport.checked_sub(UDP)?..)?
            .first_chunk_mut()
    }

    #[inline(always)]
    fn end(&self) -> usize {
        HEADROOM + usize::from(self.fields().data_len)
    }

    #[inline(always)]
    fn reframe(&mut self, range: Range<usize>) {
        debug_assert!(range.start <= range.end && range.end <= self.end());
        let (fields, len) = (self.fields_mut(), range.end - range.start);
        fields.data_off = (usize::from(fields.data_off) + range.start - HEADROOM) as u16;
        (fields.data_len, fields.pkt_len) = (len as u16, len as u32);
    }

    #[inline(always)]
    fn is_plain(&self) -> bool {
        !self.is_chained() && self.stripped_tag().is_none()
    }

    #[inline(always)]
    fn is_chained(&self) -> bool {
        self.fields().nb_segs != 1
    }

    #[inline(always)]
    fn stripped_tag(&self) -> Option<u16> {
        let fields = self.fields();
        (fields.ol_flags & u64::from(sys::RTE_MBUF_F_RX_VLAN_STRIPPED) != 0)
            .then_some(fields.vlan_tci)
    }

    #[inline(always)]
    fn ip_checksum_verified(&self) -> bool {
        self.fields().ol_flags as u32 & sys::RTE_MBUF_F_RX_IP_CKSUM_MASK
            == sys::RTE_MBUF_F_RX_IP_CKSUM_GOOD
    }

    fn clear_offloads(&mut self) {
        self.fields_mut().ol_flags = 0;
    }

    fn offload_udp_checksum(&mut self, ethernet_len: usize) -> bool {
        let fields = self.fields_mut();
        fields.ol_flags |= sys::RTE_MBUF_F_TX_IPV6 | sys::RTE_MBUF_F_TX_UDP_CKSUM;
        // `l2_len` is the low 7 bits, and `l3_len` the next 9.
        fields.__bindgen_anon_3.tx_offload = (ethernet_len | ipv6::LEN << 7) as u64;
        true
    }
}

/// Reads the time that `net_pcap` copies from a capture file into each mbuf.
#[derive(Clone, Copy)]
pub struct CaptureTime {
    offset: usize,
    flag: u64,
}

impl CaptureTime {
    pub fn register(_: super::eal::Eal) -> io::Result<Self> {
        let (mut offset, mut flag) = (0, 0);
        // SAFETY: both are written to, and the EAL has started.
        match unsafe { sys::rte_mbuf_dyn_rx_timestamp_register(&mut offset, &mut flag) } {
            0 => Ok(Self {
                offset: offset as usize,
                flag,
            }),
            _ => Err(super::last_error()),
        }
    }

    pub fn microseconds(self, mbuf: &Mbuf) -> Option<u64> {
        // SAFETY: DPDK has set these eight bytes of every mbuf aside, and the flag says they are set.
        (mbuf.fields().ol_flags & self.flag != 0)
            .then(|| unsafe { ptr::read_unaligned(mbuf.0.as_ptr().byte_add(self.offset).cast()) })
    }
}
