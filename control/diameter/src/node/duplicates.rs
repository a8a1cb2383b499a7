//! Recent answers, so that a retransmitted request is answered again and not applied twice.

use std::ops::Range;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::Ticket;

/// An End-to-End Identifier is unique for at least this long (RFC 6733 3).
const GENERATION_TIME: Duration = Duration::from_secs(4 * 60);
const GENERATION_BYTES: usize = 16 << 20;

/// Two generations: forgetting is dropping the older one whole, which costs nothing per answer.
pub(super) struct Answers {
    young: Generation,
    old: Generation,
    young_since: Instant,
}

#[derive(Default)]
struct Generation {
    places: HashMap<Ticket, Range<u32>>,
    bytes: Vec<u8>,
}

impl Answers {
    pub fn new(now: Instant) -> Self {
        Self {
            young: Generation::default(),
            old: Generation::default(),
            young_since: now,
        }
    }

    pub fn get(&self, ticket: Ticket) -> Option<&[u8]> {
        [&self.young, &self.old].into_iter().find_map(|generation| {
            let place = generation.places.get(&ticket)?;
            Some(&generation.bytes[place.start as usize..place.end as usize])
        })
    }

    pub fn insert(&mut self, ticket: Ticket, answer: &[u8]) {
        let start = self.young.bytes.len() as u32;
        self.young.bytes.extend_from_slice(answer);
        let end = self.young.bytes.len() as u32;
        self.young.places.insert(ticket, start..end);
    }

    pub fn age(&mut self, now: Instant) {
        let elapsed = now.saturating_duration_since(self.young_since);
        if elapsed >= GENERATION_TIME || self.young.bytes.len() >= GENERATION_BYTES {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.places.clear();
            self.young.bytes.clear();
            self.young_since = now;
        }
    }
}
