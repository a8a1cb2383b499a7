//! Replies, kept so that a retransmitted request is not applied again.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;

use crate::Millis;
use crate::limits::MAX_CACHED_BYTES;

/// Kamailio tries five times, a second apart.
const LIFETIME: Millis = 10_000;
/// What an entry costs beyond its reply.
const OVERHEAD: usize = 64;

/// A keyed hash of the sender and the whole request, cookie and all.
pub type Key = u64;

#[derive(Default)]
pub struct Cache {
    hasher: RandomState,
    /// Empty while the request is being worked on.
    replies: BTreeMap<Key, Box<[u8]>>,
    by_age: VecDeque<(Millis, Key)>,
    bytes: usize,
}

pub enum Seen<'a> {
    /// It must now be given a reply.
    Never(Key),
    Unanswered,
    Answered(&'a [u8]),
}

impl Cache {
    pub fn look_up(&mut self, sender: SocketAddr, request: &[u8]) -> Seen<'_> {
        let key = self.hasher.hash_one((sender, request));
        match self.replies.entry(key) {
            Entry::Vacant(entry) => {
                entry.insert(Box::default());
                Seen::Never(key)
            }
            Entry::Occupied(entry) if entry.get().is_empty() => Seen::Unanswered,
            Entry::Occupied(entry) => Seen::Answered(entry.into_mut()),
        }
    }

    pub fn keep(&mut self, key: Key, reply: &[u8], now: Millis) {
        self.replies.insert(key, reply.into());
        self.by_age.push_back((now + LIFETIME, key));
        self.bytes += reply.len() + OVERHEAD;
        while self.bytes > MAX_CACHED_BYTES {
            self.drop_oldest();
        }
    }

    pub fn deadline(&self) -> Option<Millis> {
        self.by_age.front().map(|&(expires, _)| expires)
    }

    pub fn expire(&mut self, most: usize, now: Millis) {
        for _ in 0..most {
            if self.deadline().is_none_or(|expires| expires > now) {
                return;
            }
            self.drop_oldest();
        }
    }

    fn drop_oldest(&mut self) {
        let oldest = self
            .by_age
            .pop_front()
            .and_then(|(_, key)| self.replies.remove(&key));
        self.bytes -= oldest.map_or(0, |reply| reply.len() + OVERHEAD);
    }
}
