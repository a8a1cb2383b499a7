//! What the pipeline needs of a packet buffer, and a buffer on the heap that has it.

use std::ops::Range;

/// Room before the frame: an IPv6 header is 20 bytes longer than IPv4's, and a VLAN tag adds 4.
pub const HEADROOM: usize = 24;
/// Where a [`Window`] has the UDP header: after room for tagged Ethernet and IPv6.
pub const UDP: usize = 18 + 40;
/// The bytes around a UDP header that are read or rewritten, up to the end of an RTP header.
pub type Window = [u8; UDP + 8 + 12];
/// The headroom, the longest headers that a window has room for, and a little for wide stores.
pub const HEAD: usize = HEADROOM + size_of::<Window>() + 12;

/// Offsets count from [`HEADROOM`] bytes before the frame.
pub trait Frame {
    /// For a frame as it was received, whatever its length. Bytes beyond its end mean nothing.
    fn head(&mut self) -> &mut [u8; HEAD];

    /// The headroom and the frame, or the first segment of a chain.
    fn bytes(&mut self) -> &mut [u8];

    /// Around a UDP header that is at this offset, unless the buffer ends too soon after it.
    fn window(&mut self, transport: usize) -> Option<&mut Window>;

    /// The offset of the frame's end.
    fn end(&self) -> usize;

    /// Makes this part of [`bytes`](Self::bytes) the frame.
    fn reframe(&mut self, range: Range<usize>);

    /// Whether it is in one piece and still has its VLAN tag.
    fn is_plain(&self) -> bool {
        true
    }

    fn is_chained(&self) -> bool {
        false
    }

    /// The 802.1Q control field that the device took out.
    fn stripped_tag(&self) -> Option<u16> {
        None
    }

    /// Whether the device found the IPv4 header checksum right.
    fn ip_checksum_verified(&self) -> bool {
        false
    }

    /// Its sender has fragmented it before, so it may be fragmented again.
    fn was_reassembled(&self) -> bool {
        false
    }

    /// Forgets what the device said of the frame as it arrived.
    fn clear_offloads(&mut self) {}

    /// Has the device finish the checksum of UDP over IPv6, after an Ethernet header this long.
    /// `false` if this buffer cannot ask that.
    fn offload_udp_checksum(&mut self, _ethernet_len: usize) -> bool {
        false
    }
}

/// A frame from a capture file, or one too big for an mbuf.
#[derive(Clone, Debug)]
pub struct Buffer {
    storage: Vec<u8>,
    frame: Range<usize>,
    reassembled: bool,
}

impl Buffer {
    pub fn new(frame: &[u8]) -> Self {
        // Twice the headroom, so that a frame that has grown still has all of it.
        let start = 2 * HEADROOM;
        let mut storage = vec![0; start + frame.len() + HEAD];
        let range = start..start + frame.len();
        storage[range.clone()].copy_from_slice(frame);
        Self {
            storage,
            frame: range,
            reassembled: false,
        }
    }

    pub fn reassembled(frame: &[u8]) -> Self {
        Self {
            reassembled: true,
            ..Self::new(frame)
        }
    }

    pub fn frame(&self) -> &[u8] {
        &self.storage[self.frame.clone()]
    }
}

impl Frame for Buffer {
    fn head(&mut self) -> &mut [u8; HEAD] {
        self.storage[self.frame.start - HEADROOM..]
            .first_chunk_mut()
            .expect("padded in new")
    }

    fn bytes(&mut self) -> &mut [u8] {
        &mut self.storage[self.frame.start - HEADROOM..self.frame.end]
    }

    fn window(&mut self, transport: usize) -> Option<&mut Window> {
        self.storage
            .get_mut((self.frame.start - HEADROOM + transport).checked_sub(UDP)?..)?
            .first_chunk_mut()
    }

    fn end(&self) -> usize {
        HEADROOM + self.frame.len()
    }

    fn reframe(&mut self, range: Range<usize>) {
        let base = self.frame.start - HEADROOM;
        self.frame = base + range.start..base + range.end;
    }

    fn was_reassembled(&self) -> bool {
        self.reassembled
    }
}
