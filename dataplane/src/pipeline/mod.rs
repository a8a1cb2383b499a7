//! The way of a packet. Tests, replay, benchmarks and production all run this one pipeline.
//!
//! A burst is worked in stages, so that the memory of one stage has arrived by the next: find each
//! packet's flow, fetch each flow's rule, then decide and rewrite. Packets of the usual shapes
//! ([`shape`]) go that way. All others, and flows with rare features, take the general path
//! ([`general`]), which reaches the same [`decide`] and [`rewrite`].

mod decide;
mod general;
mod punt;
mod rare;
mod rewrite;
mod shape;

pub(crate) use punt::QUEUES as PUNT_QUEUES;
pub use punt::{Punt, PuntReason};

use std::cell::Cell;
use std::sync::Arc;

use arrayvec::ArrayVec;

use crate::counters::{Counters, DropReason};
use crate::frame::{Frame, HEADROOM};
use crate::net::{Attachment, InterfaceId};
use crate::table::region::prefetch;
use crate::table::{FlowId, Pinned, Reader};
use punt::Limits;
use shape::{Shape, Station};

/// The most packets that are worked at once.
pub const BURST: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Rewritten, and ready for this interface. Whoever sends it counts it.
    Forward(InterfaceId),
    /// Already counted.
    Drop(DropReason),
    /// For the control thread.
    Punt(Punt),
    /// For the worker that owns its flow, to be run again there.
    Handoff { worker: u8, ingress: Ingress },
}

/// How a frame came to the pipeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ingress {
    pub interface: InterfaceId,
    hairpins: u8,
}

impl From<InterfaceId> for Ingress {
    fn from(interface: InterfaceId) -> Self {
        Self {
            interface,
            hairpins: 0,
        }
    }
}

/// One worker's pipeline.
pub struct Pipeline {
    table: Reader,
    local: Local,
}

/// What a worker has to itself.
struct Local {
    stations: Vec<Station>,
    counters: Arc<Counters>,
    limits: Limits,
    /// For IPv4 packets made from IPv6 ones.
    identification: Cell<u16>,
}

/// All that stays the same throughout a burst.
struct Pass<'a> {
    table: Pinned<'a>,
    local: &'a Local,
    /// In nanoseconds, from any origin.
    now: u64,
}

impl Pipeline {
    pub fn new(table: Reader, interfaces: &[Attachment]) -> Self {
        let local = Local {
            stations: interfaces.iter().map(Station::new).collect(),
            counters: Arc::default(),
            limits: Limits::default(),
            identification: Cell::new(0),
        };
        Self { table, local }
    }

    pub fn counters(&self) -> &Arc<Counters> {
        &self.local.counters
    }

    /// Empties `burst`, which arrived on `interface`, giving each frame and its verdict to `emit`.
    #[inline(always)]
    pub fn run<F: Frame>(
        &mut self,
        interface: InterfaceId,
        burst: &mut ArrayVec<F, BURST>,
        now: u64,
        mut emit: impl FnMut(F, Verdict),
    ) {
        for frame in burst.iter_mut() {
            prefetch(&frame.head()[HEADROOM]);
        }
        let pass = Pass {
            table: self.table.pin(),
            local: &self.local,
            now,
        };
        let station = pass.local.stations[interface.index()];

        let mut found = [(Shape::Other, FlowId::NONE); BURST];
        for (frame, found) in burst.iter_mut().zip(&mut found) {
            *found = shape::recognise(&pass.table, interface, station, frame);
            pass.table.prefetch_slot(found.1);
        }

        for (shape, id) in &found[..burst.len()] {
            let flow = pass.table.flow(*id);
            prefetch(flow.rule);
            if let Shape::V6 { .. } = shape {
                pass.table.prefetch_wide(flow);
            }
        }

        for (mut frame, (shape, id)) in burst.drain(..).zip(&found) {
            let flow = pass.table.flow(*id);
            let verdict = match *shape {
                Shape::V4 { tagged } => shape::read_v4(&mut frame, tagged)
                    .and_then(|arrival| pass.decide_usual(&mut frame, &arrival, flow)),
                Shape::V6 { tagged } => shape::read_v6(&mut frame, tagged)
                    .and_then(|arrival| pass.decide_usual(&mut frame, &arrival, flow)),
                Shape::Other => None,
            };
            let verdict = verdict.unwrap_or_else(|| pass.general(&mut frame, interface.into()));
            emit(frame, verdict);
        }
    }

    /// Works a frame that comes from another thread.
    pub fn run_one(&mut self, ingress: Ingress, frame: &mut impl Frame, now: u64) -> Verdict {
        Pass {
            table: self.table.pin(),
            local: &self.local,
            now,
        }
        .general(frame, ingress)
    }
}

impl Pass<'_> {
    #[inline(always)]
    fn drop(&self, reason: DropReason) -> Verdict {
        self.local.counters.count_dropped(reason, 1);
        Verdict::Drop(reason)
    }
}
