//! Which sockets have been woken, so that a turn costs the same with one link or a thousand.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker};

use crate::node::LinkId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    Listener(usize),
    Link(LinkId),
}

/// The lock is never contended; wakers merely have to be `Sync`.
#[derive(Default)]
pub(super) struct ReadyList(Mutex<Woken>);

#[derive(Default)]
struct Woken {
    sources: Vec<Source>,
    waiter: Option<Waker>,
}

struct SourceWaker {
    source: Source,
    list: Arc<ReadyList>,
}

impl ReadyList {
    /// A new source starts out ready.
    pub fn waker(self: &Arc<Self>, source: Source) -> Waker {
        let list = Arc::clone(self);
        let waker = Waker::from(Arc::new(SourceWaker { source, list }));
        waker.wake_by_ref();
        waker
    }

    pub fn is_empty(&self) -> bool {
        self.lock().sources.is_empty()
    }

    pub fn poll(&self, context: &mut Context<'_>) -> Poll<()> {
        let mut woken = self.lock();
        if woken.sources.is_empty() {
            woken.waiter = Some(context.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(())
    }

    /// Fills `batch` with the woken sources, each once.
    pub fn take(&self, batch: &mut Vec<Source>) {
        batch.clear();
        std::mem::swap(&mut self.lock().sources, batch);
        batch.sort_unstable();
        batch.dedup();
    }

    fn lock(&self) -> MutexGuard<'_, Woken> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Wake for SourceWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let mut woken = self.list.lock();
        woken.sources.push(self.source);
        let waiter = woken.waiter.take();
        drop(woken);
        if let Some(waiter) = waiter {
            waiter.wake();
        }
    }
}
