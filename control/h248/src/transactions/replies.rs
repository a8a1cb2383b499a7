//! What a peer has asked lately, and the replies that it has not acknowledged.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Instant;

use crate::limits::{MAX_REMEMBERED, MAX_REPLY_BYTES, REPLY_LIFETIME};

const FORGOTTEN_AT_ONCE: usize = 1024;

/// A transaction's id, and a hash of its sender and text: a controller that restarts may use an id
/// again at once, for something else.
pub type Key = (u32, u32);

#[derive(Default)]
pub struct Replies {
    known: BTreeSet<Key>,
    /// Without a text while it is being carried out.
    unacknowledged: BTreeMap<Key, Option<Box<str>>>,
    answered: VecDeque<(Instant, Key)>,
    bytes: usize,
}

pub enum Seen<'a> {
    Never,
    /// Never, and there is no room to remember it.
    Full,
    UnderWay,
    Answered(&'a str),
    Acknowledged,
}

impl Replies {
    /// One that was [`Seen::Never`] is known from now on.
    pub fn admit(&mut self, key: Key) -> Seen<'_> {
        if self.known.len() >= MAX_REMEMBERED || self.bytes >= MAX_REPLY_BYTES {
            if !self.known.contains(&key) {
                return Seen::Full;
            }
        } else if self.known.insert(key) {
            return Seen::Never;
        }
        match self.unacknowledged.get(&key) {
            Some(Some(reply)) => Seen::Answered(reply),
            Some(None) => Seen::UnderWay,
            None => Seen::Acknowledged,
        }
    }

    pub fn defer(&mut self, key: Key) {
        self.unacknowledged.insert(key, None);
    }

    pub fn keep(&mut self, key: Key, reply: &str, now: Instant) {
        self.bytes += reply.len();
        self.unacknowledged.insert(key, Some(reply.into()));
        self.answered.push_back((now, key));
    }

    pub fn acknowledge(&mut self, first: u32, last: u32) {
        if first <= last {
            let range = (first, 0)..=(last, u32::MAX);
            let done = self
                .unacknowledged
                .extract_if(range, |_, reply| reply.is_some());
            self.bytes -= done
                .filter_map(|(_, reply)| reply)
                .map(|it| it.len())
                .sum::<usize>();
        }
    }

    pub fn forget_old(&mut self, now: Instant) {
        for _ in 0..FORGOTTEN_AT_ONCE {
            let is_old = |(at, _): &mut (Instant, Key)| *at + REPLY_LIFETIME <= now;
            let Some((_, key)) = self.answered.pop_front_if(is_old) else {
                return;
            };
            self.known.remove(&key);
            self.bytes -= self
                .unacknowledged
                .remove(&key)
                .flatten()
                .map_or(0, |it| it.len());
        }
    }
}
