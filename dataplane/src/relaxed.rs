//! Numbers that one thread writes and others may read.

use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64, Ordering::Relaxed};

/// With a single writer no locked instruction is needed: each access is a plain load or store.
macro_rules! single_writer {
    ($name:ident, $atomic:ty, $number:ty) => {
        #[derive(Debug, Default)]
        #[repr(transparent)]
        pub(crate) struct $name($atomic);

        impl $name {
            #[inline(always)]
            pub fn get(&self) -> $number {
                self.0.load(Relaxed)
            }

            #[inline(always)]
            pub fn set(&self, value: $number) {
                self.0.store(value, Relaxed);
            }

            #[inline(always)]
            pub fn add(&self, amount: $number) {
                self.set(self.get().wrapping_add(amount));
            }
        }
    };
}

single_writer!(Relaxed16, AtomicU16, u16);
single_writer!(Relaxed32, AtomicU32, u32);
single_writer!(Relaxed64, AtomicU64, u64);
