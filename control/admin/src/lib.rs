//! The HTTP routes for operators. They run on a thread of their own, and ask the control thread
//! only for figures, so a slow or greedy client delays no call.

#![forbid(unsafe_code)]

mod drain;
mod metrics;
mod server;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

use tokio::sync::{mpsc, oneshot};

pub use metrics::{Kind, Metrics};

type Scrape = oneshot::Sender<Arc<Metrics>>;

/// The control thread's end. Dropping it stops the server.
pub struct Admin {
    address: SocketAddr,
    ready: Arc<AtomicBool>,
    scrapes: mpsc::Receiver<Scrape>,
    drains: mpsc::Receiver<drain::Order>,
    thread: Option<JoinHandle<()>>,
}

impl Admin {
    /// `/readyz` gives 503 until [`Admin::set_ready`].
    pub fn start(address: SocketAddr) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        let listener = {
            let _context = runtime.enter();
            tokio::net::TcpListener::from_std(listener)?
        };
        let ready = Arc::new(AtomicBool::new(false));
        let (sender, scrapes) = mpsc::channel(server::MAX_CONNECTIONS);
        let (orders, drains) = mpsc::channel(server::MAX_CONNECTIONS);
        let state = server::Shared {
            ready: Arc::clone(&ready),
            scrapes: sender,
            drains: orders,
        };
        let thread = std::thread::Builder::new()
            .name("bgf-admin".into())
            .spawn(move || runtime.block_on(server::serve(listener, state)))?;
        Ok(Self {
            address,
            ready,
            scrapes,
            drains,
            thread: Some(thread),
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn set_ready(&self, ready: bool) {
        self.ready.store(ready, Ordering::Relaxed);
    }

    /// Carries out the orders that wait. `set_drained` says whether there is a BGF of that name.
    pub fn answer_drains(&mut self, mut set_drained: impl FnMut(&str, bool) -> bool) {
        for order in (0..self.drains.len()).flat_map(|_| self.drains.try_recv()) {
            // Its client may have gone.
            let _ = order.answer.send(set_drained(&order.bgf, order.is_drained));
        }
    }

    /// Answers the scrapes that wait, all from one call of `gather`.
    pub fn answer_scrapes(&mut self, gather: impl FnOnce() -> Metrics) {
        let waiting = self.scrapes.len();
        if waiting == 0 {
            return;
        }
        let metrics = Arc::new(gather());
        for scrape in (0..waiting).flat_map(|_| self.scrapes.try_recv()) {
            // Its client may have gone.
            let _ = scrape.send(Arc::clone(&metrics));
        }
    }
}

impl Drop for Admin {
    fn drop(&mut self) {
        self.scrapes.close();
        if self.thread.take().is_some_and(|it| it.join().is_err()) {
            tracing::error!("the admin thread has panicked");
        }
    }
}
