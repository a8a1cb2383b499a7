//! All contexts, found by index, and when each next wants attention.
//!
//! An id is the context's place, plus one, above an 8-bit serial number. A place rests before it is
//! used again, so a stale id does not soon name another call.

use std::collections::VecDeque;
use std::num::NonZeroU32;
use std::ops::RangeInclusive;

use crate::Millis;
use crate::context::Context;
use crate::ia::{ContextId, TerminationId};

const SERIAL_BITS: u32 = 8;
/// The highest ids mean "choose" and "all" in H.248.
const MAX_CONTEXTS: usize = (1 << (32 - SERIAL_BITS)) - 2;
const RESTING: usize = 4096;
pub(crate) const NEVER: Millis = Millis::MAX;

#[derive(Default)]
pub(crate) struct Contexts {
    places: Vec<Option<Context>>,
    /// Kept apart, so that a sweep over a million contexts reads little memory.
    due: Vec<Millis>,
    /// The ids that come next for empty places, oldest first.
    vacant: VecDeque<ContextId>,
    len: usize,
    cursor: usize,
}

fn place(id: ContextId) -> usize {
    ((id.0.get() >> SERIAL_BITS) as usize).wrapping_sub(1)
}

fn id(place: usize, serial: u8) -> NonZeroU32 {
    NonZeroU32::new((place as u32 + 1) << SERIAL_BITS | u32::from(serial))
        .expect("the place is above 0")
}

impl TerminationId {
    /// The ids that its context can have; at most one of them is in use.
    pub fn contexts(self) -> RangeInclusive<u32> {
        let serials = (1 << SERIAL_BITS) - 1;
        self.0.get() & !serials..=self.0.get() | serials
    }
}

impl Context {
    /// An empty context. It exists once it is stored.
    fn vacant(id: ContextId) -> Self {
        let next_serial = (id.0.get() as u8).wrapping_mul(2);
        Self {
            id,
            priority: 0,
            emergency: false,
            next_serial,
            sides: [None, None],
        }
    }

    pub fn new_termination_id(&mut self) -> TerminationId {
        loop {
            let candidate = TerminationId(id(place(self.id), self.next_serial));
            self.next_serial = self.next_serial.wrapping_add(1);
            if self.side_of(candidate).is_none() {
                return candidate;
            }
        }
    }
}

impl Contexts {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The context that would be stored next.
    pub fn vacant(&self) -> Option<Context> {
        let can_grow = self.places.len() < MAX_CONTEXTS;
        match self.vacant.front() {
            Some(&id) if self.vacant.len() > RESTING || !can_grow => Some(Context::vacant(id)),
            _ => can_grow.then(|| Context::vacant(ContextId(id(self.places.len(), 0)))),
        }
    }

    pub fn get(&self, id: ContextId) -> Option<&Context> {
        self.places
            .get(place(id))?
            .as_ref()
            .filter(|context| context.id == id)
    }

    pub fn get_mut(&mut self, id: ContextId) -> Option<&mut Context> {
        self.places
            .get_mut(place(id))?
            .as_mut()
            .filter(|context| context.id == id)
    }

    /// Stores a changed context, or the one from [`vacant`](Self::vacant). An empty one ends.
    pub fn store(&mut self, context: Context) {
        let place = place(context.id);
        if place == self.places.len() {
            self.places.push(None);
            self.due.push(NEVER);
        } else if self.places[place].is_none() {
            self.vacant.pop_front();
        }
        self.len -= usize::from(self.places[place].take().is_some());
        if context.is_empty() {
            self.vacant.push_back(ContextId(id(
                place,
                (context.id.0.get() as u8).wrapping_add(1),
            )));
            self.due[place] = NEVER;
        } else {
            self.due[place] = context.next_due();
            self.places[place] = Some(context);
            self.len += 1;
        }
    }

    /// Goes on round the contexts, and lets `attend` see those that are due. The work of one call
    /// is bounded, so timers run late rather than stall the control thread.
    pub fn sweep(&mut self, now: Millis, mut attend: impl FnMut(&mut Context)) {
        const LOOKED_AT: usize = 4096;
        const ATTENDED: usize = 256;
        let mut attended = 0;
        for _ in 0..self.due.len().min(LOOKED_AT) {
            self.cursor = if self.cursor + 1 < self.due.len() {
                self.cursor + 1
            } else {
                0
            };
            if self.due[self.cursor] <= now
                && let Some(context) = &mut self.places[self.cursor]
            {
                attend(context);
                self.due[self.cursor] = context.next_due();
                attended += 1;
                if attended == ATTENDED {
                    break;
                }
            }
        }
    }
}

impl Context {
    fn next_due(&self) -> Millis {
        let of_legs = self.legs().flat_map(|(_, _, leg)| {
            [
                leg.activity.next_check(leg.stream.silence_ms),
                leg.latches.as_ref().and_then(|latches| latches.next_due()),
            ]
        });
        of_legs.flatten().min().unwrap_or(NEVER)
    }
}
