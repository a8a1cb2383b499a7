//! Replies, kept so that a retransmitted request is not applied again.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, BuildHasherDefault, Hasher, RandomState};
use std::net::SocketAddr;

use crate::Millis;
use crate::limits::MAX_CACHED_BYTES;

/// Kamailio tries five times, a second apart.
const LIFETIME: Millis = 10_000;
/// Replies are kept and dropped by the page, which takes them for so long or up to this size.
const PAGE_TIME: Millis = 250;
const PAGE_BYTES: usize = 64 << 10;
/// So that no table is large enough to stall the thread when it grows.
const SHARDS: usize = 64;

/// A keyed hash of the sender and the whole request, cookie and all.
pub type Key = u64;

pub struct Cache {
    hasher: RandomState,
    /// No place while the request is being worked on.
    places: Vec<HashMap<Key, Option<Place>, BuildHasherDefault<Unhashed>>>,
    pages: VecDeque<Page>,
    /// The number of the oldest.
    first_page: u32,
    /// The page dropped last, emptied. Fresh memory would cost the next a page fault for each 4 KiB.
    spare: Option<Page>,
}

#[derive(Clone, Copy)]
struct Place {
    page: u32,
    start: u32,
    len: u32,
}

struct Page {
    opened: Millis,
    keys: Vec<Key>,
    replies: Vec<u8>,
}

/// A key is a hash already.
#[derive(Default)]
struct Unhashed(u64);

impl Hasher for Unhashed {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.try_into().map_or(0, u64::from_ne_bytes);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

pub enum Seen<'a> {
    /// It must now be given a reply.
    Never(Key),
    Unanswered,
    Answered(&'a [u8]),
}

/// By bits that the tables do not use.
fn shard(key: Key) -> usize {
    (key >> 32) as usize % SHARDS
}

impl Cache {
    pub fn new() -> Self {
        Self {
            hasher: RandomState::new(),
            places: vec![HashMap::default(); SHARDS],
            pages: VecDeque::new(),
            first_page: 0,
            spare: None,
        }
    }

    pub fn look_up(&mut self, sender: SocketAddr, request: &[u8]) -> Seen<'_> {
        let key = self.hasher.hash_one((sender, request));
        match self.places[shard(key)].entry(key) {
            Entry::Vacant(entry) => {
                entry.insert(None);
                Seen::Never(key)
            }
            Entry::Occupied(entry) => entry.get().map_or(Seen::Unanswered, |place| {
                let page = &self.pages[place.page.wrapping_sub(self.first_page) as usize];
                Seen::Answered(&page.replies[place.start as usize..][..place.len as usize])
            }),
        }
    }

    pub fn keep(&mut self, key: Key, reply: &[u8], now: Millis) {
        let has_room = |page: &Page| {
            now < page.opened + PAGE_TIME && page.replies.len() + reply.len() <= PAGE_BYTES
        };
        if !self.pages.back().is_some_and(has_room) {
            if self.pages.len() * PAGE_BYTES >= MAX_CACHED_BYTES {
                self.drop_oldest();
            }
            let page = self.spare.take().unwrap_or_else(|| Page {
                opened: now,
                keys: Vec::new(),
                replies: Vec::with_capacity(PAGE_BYTES),
            });
            self.pages.push_back(Page {
                opened: now,
                ..page
            });
        }
        let last = self.pages.len() - 1;
        let page = &mut self.pages[last];
        let place = Place {
            page: self.first_page.wrapping_add(last as u32),
            start: page.replies.len() as u32,
            len: reply.len() as u32,
        };
        page.keys.push(key);
        page.replies.extend_from_slice(reply);
        self.places[shard(key)].insert(key, Some(place));
    }

    pub fn deadline(&self) -> Option<Millis> {
        self.pages
            .front()
            .map(|page| page.opened + PAGE_TIME + LIFETIME)
    }

    /// At most one page.
    pub fn expire(&mut self, now: Millis) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.drop_oldest();
        }
    }

    fn drop_oldest(&mut self) {
        let Some(mut page) = self.pages.pop_front() else {
            return;
        };
        for key in page.keys.drain(..) {
            self.places[shard(key)].remove(&key);
        }
        page.replies.clear();
        self.spare = Some(page);
        self.first_page = self.first_page.wrapping_add(1);
    }
}
