//! Arrays on transparent huge pages, which take memory only where they are touched.

use std::io;
use std::ops::Deref;
use std::ptr::{self, NonNull};

const HUGE_PAGE: usize = 2 << 20;
const MPOL_PREFERRED: libc::c_long = 1;

pub(crate) struct Region<T> {
    mapping: NonNull<libc::c_void>,
    mapped: usize,
    items: NonNull<[T]>,
}

// SAFETY: a region owns its items as a `Box<[T]>` would.
unsafe impl<T: Send> Send for Region<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Region<T> {}

impl<T> Region<T> {
    /// `len` items, on the given NUMA node if it has room. Their destructors never run.
    ///
    /// # Safety
    /// Zero bytes must be a valid `T`.
    pub unsafe fn zeroed(len: usize, node: Option<u32>) -> io::Result<Self> {
        let size = (len * size_of::<T>()).next_multiple_of(HUGE_PAGE);
        let mapped = size + HUGE_PAGE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: a new anonymous mapping overlaps nothing.
        let mapping = unsafe {
            libc::mmap(
                ptr::null_mut(),
                mapped,
                libc::PROT_READ | libc::PROT_WRITE,
                flags,
                -1,
                0,
            )
        };
        let mapping = NonNull::new(mapping)
            .filter(|mapping| mapping.as_ptr() != libc::MAP_FAILED)
            .ok_or_else(io::Error::last_os_error)?;
        // SAFETY: the mapping has a huge page to spare for aligning. Both calls are advice on
        // memory inside it, and the region works the same if they fail.
        let start = unsafe {
            let start = mapping.byte_add(mapping.cast::<u8>().align_offset(HUGE_PAGE));
            libc::madvise(start.as_ptr(), size, libc::MADV_HUGEPAGE);
            if let Some(mask) = node.and_then(|node| 1_u64.checked_shl(node)) {
                libc::syscall(
                    libc::SYS_mbind,
                    start.as_ptr(),
                    size,
                    MPOL_PREFERRED,
                    &mask,
                    65_u64,
                    0,
                );
            }
            start
        };
        Ok(Self {
            mapping,
            mapped,
            items: NonNull::slice_from_raw_parts(start.cast(), len),
        })
    }

    pub fn keep_to_small_pages(&self) {
        // SAFETY: advice on our own mapping.
        unsafe { libc::madvise(self.mapping.as_ptr(), self.mapped, libc::MADV_NOHUGEPAGE) };
    }

    /// Gives the memory up for the life of the process.
    pub fn leak(self) -> NonNull<[T]> {
        std::mem::ManuallyDrop::new(self).items
    }
}

impl<T> Deref for Region<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: mapped until drop, aligned to a page, and valid as zeroes by `zeroed`'s contract.
        unsafe { self.items.as_ref() }
    }
}

impl<T> Drop for Region<T> {
    fn drop(&mut self) {
        // SAFETY: this is the mapping made in `zeroed`, and nothing borrows it any more.
        unsafe { libc::munmap(self.mapping.as_ptr(), self.mapped) };
    }
}

/// Starts loading the cache line that holds `item`.
#[inline(always)]
pub(crate) fn prefetch<T>(item: *const T) {
    // SAFETY: a prefetch is a hint and cannot fault; every x86-64 processor has it.
    unsafe { std::arch::x86_64::_mm_prefetch(item.cast(), std::arch::x86_64::_MM_HINT_T0) };
}
