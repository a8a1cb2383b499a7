//! Grace periods: when no worker can still hold what the control thread has unlinked.
//!
//! A worker publishes the epoch that it saw for the length of one burst. It never frees anything,
//! so reclaiming costs it one locked store for each burst and no more.

use std::sync::atomic::{AtomicU64, Ordering, fence};

use crossbeam_utils::CachePadded;

const UNPINNED: u64 = u64::MAX;

pub(super) struct Epochs {
    current: CachePadded<AtomicU64>,
    pinned: Box<[CachePadded<AtomicU64>]>,
}

impl Epochs {
    pub fn new(workers: usize) -> Self {
        let pinned = (0..workers)
            .map(|_| AtomicU64::new(UNPINNED).into())
            .collect();
        Self {
            current: AtomicU64::new(1).into(),
            pinned,
        }
    }

    #[inline(always)]
    pub fn pin(&self, worker: usize) {
        // Acquire pairs with the increment in `advance`: a worker that sees an epoch also sees
        // every unlinking before it.
        self.pinned[worker].store(self.current.load(Ordering::Acquire), Ordering::Relaxed);
        // Pairs with the fence in `advance`: either it sees this pin, or we see its unlinking.
        fence(Ordering::SeqCst);
    }

    #[inline(always)]
    pub fn unpin(&self, worker: usize) {
        // Pairs with the loads in `advance`, after which our reads and writes are over.
        self.pinned[worker].store(UNPINNED, Ordering::Release);
    }

    /// The stamp for what is unlinked now. For the control thread.
    pub fn current(&self) -> u64 {
        self.current.load(Ordering::Relaxed)
    }

    /// Starts a new epoch. Whatever is stamped below the result is out of every worker's reach.
    pub fn advance(&self) -> u64 {
        let next = self.current.fetch_add(1, Ordering::Release) + 1;
        fence(Ordering::SeqCst);
        self.pinned
            .iter()
            .map(|epoch| epoch.load(Ordering::Acquire))
            .fold(next, u64::min)
    }
}
