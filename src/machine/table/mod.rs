//! Keys with a value and a time each: found by hash, ordered by time, and compact.
//!
//! Entries are dense, so memory shrinks as keys go. Each is in one of two queues. A time that
//! moves later need not be reported: the owner corrects it when it reaches the front, so a busy
//! key costs no heap work per item.

mod heap;
#[cfg(test)]
mod tests;

use super::time::Time;
use hashbrown::HashTable;
use heap::{Heap, Node};
use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};

pub(crate) const DEFAULT_MAX_KEYS: usize = 4_000_000;
/// A position must fit a place, with room to spare for a flushed key that goes over the bound.
pub(crate) const MOST_KEYS: usize = 2_000_000_000;
/// How many entries one step may expire or correct.
pub(crate) const STEP: usize = 256;

/// Randomly keyed, because keys come from outside.
#[derive(Clone)]
pub(crate) struct KeyHasher(ahash::RandomState);

impl KeyHasher {
    pub(crate) fn new() -> Self {
        let random = RandomState::new();
        let [a, b, c, d] = [0_u8, 1, 2, 3].map(|n| random.hash_one(n));
        Self(ahash::RandomState::with_seeds(a, b, c, d))
    }

    #[inline]
    pub(crate) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> u64 {
        self.0.hash_one(key)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Queue {
    /// Keys that hold something, by when it is due.
    Due,
    /// Keys that hold nothing, by when they can be forgotten.
    Idle,
}

pub(crate) struct Entry<K, V> {
    pub(crate) key: K,
    pub(crate) value: V,
    hash: u32,
}

pub(crate) struct Table<K, V> {
    index: HashTable<u32>,
    /// Removing one moves the last into its position.
    entries: Vec<Entry<K, V>>,
    /// Beside the entries rather than in them, to keep heap work in cache.
    places: Vec<u32>,
    heaps: [Heap; 2],
    inserted: u32,
}

/// Only the low half of a hash is kept, but the index looks at both ends of one.
#[inline]
fn spread(hash: u32) -> u64 {
    u64::from(hash) * ((1 << 32) + 1)
}

/// Grows by an eighth: doubling would nearly double the bytes per key.
#[inline]
fn reserve_one<T>(vec: &mut Vec<T>) {
    if vec.len() == vec.capacity() {
        vec.reserve_exact(vec.len() / 8 + 8);
    }
}

/// Returns whether it gave memory back.
#[inline]
fn trim<T>(vec: &mut Vec<T>) -> bool {
    let is_sparse = vec.capacity() > 2 * vec.len() + 32;
    if is_sparse {
        vec.shrink_to(vec.len() + vec.len() / 8);
    }
    is_sparse
}

impl<K, V> Table<K, V> {
    pub(crate) fn new() -> Self {
        Self {
            index: HashTable::new(),
            entries: Vec::new(),
            places: Vec::new(),
            heaps: [Heap::new(0), Heap::new(1)],
            inserted: 0,
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub(crate) fn entries(&self) -> &[Entry<K, V>] {
        &self.entries
    }

    #[inline]
    pub(crate) fn value(&mut self, entry: usize) -> &mut V {
        &mut self.entries[entry].value
    }

    #[inline]
    pub(crate) fn find<Q: Eq + ?Sized>(&self, hash: u64, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
    {
        let found = self
            .index
            .find(spread(hash as u32), |&entry| self.entries[entry as usize].key.borrow() == key);
        found.map(|&entry| entry as usize)
    }

    /// Adds a key that is not there yet.
    pub(crate) fn insert(
        &mut self,
        hash: u64,
        key: K,
        value: V,
        (queue, at): (Queue, Time),
    ) -> usize {
        let (entry, hash) = (self.entries.len() as u32, hash as u32);
        reserve_one(&mut self.entries);
        reserve_one(&mut self.places);
        self.entries.push(Entry { key, value, hash });
        self.places.push(0);
        self.index
            .insert_unique(spread(hash), entry, |&entry| spread(self.entries[entry as usize].hash));
        self.inserted = self.inserted.wrapping_add(1);
        self.heaps[queue as usize].push(Node { at, age: self.inserted, entry }, &mut self.places);
        entry as usize
    }

    pub(crate) fn remove(&mut self, entry: usize) -> Entry<K, V> {
        let (side, position) = self.place(entry);
        self.heaps[side].remove(position, &mut self.places);
        self.places.swap_remove(entry);
        let removed = self.entries.swap_remove(entry);
        if let Ok(indexed) =
            self.index.find_entry(spread(removed.hash), |&other| other as usize == entry)
        {
            indexed.remove();
        }
        if let Some(moved) = self.entries.get(entry) {
            let was = self.entries.len() as u32;
            if let Some(indexed) = self.index.find_mut(spread(moved.hash), |&other| other == was) {
                *indexed = entry as u32;
            }
            let (side, position) = self.place(entry);
            self.heaps[side].nodes[position].entry = entry as u32;
        }
        trim(&mut self.places);
        if trim(&mut self.entries) {
            self.index.shrink_to(self.entries.capacity(), |&entry| {
                spread(self.entries[entry as usize].hash)
            });
        }
        removed
    }

    #[inline]
    fn place(&self, entry: usize) -> (usize, usize) {
        let place = self.places[entry] as usize;
        (place % 2, place / 2)
    }

    pub(crate) fn schedule(&mut self, entry: usize, (queue, at): (Queue, Time)) {
        let (side, position) = self.place(entry);
        if side == queue as usize {
            let heap = &mut self.heaps[side];
            heap.replace(position, Node { at, ..heap.nodes[position] }, &mut self.places);
        } else {
            let node = self.heaps[side].remove(position, &mut self.places);
            self.heaps[queue as usize].push(Node { at, ..node }, &mut self.places);
        }
    }

    /// The front of `queue`, and the time it was last scheduled for.
    #[inline]
    pub(crate) fn front(&self, queue: Queue) -> Option<(usize, Time)> {
        self.heaps[queue as usize].nodes.first().map(|node| (node.entry as usize, node.at))
    }

    /// Nothing in `queue` is for a time before this.
    #[inline]
    pub(crate) fn next(&self, queue: Queue) -> Time {
        self.front(queue).map_or(Time::NEVER, |(_, at)| at)
    }

    /// Takes one step towards forgetting what has been idle since `cutoff` or before. `None` if
    /// there is nothing to do, and otherwise the entry that was removed, if one was.
    #[inline]
    pub(crate) fn expire_one(
        &mut self,
        cutoff: Time,
        idle_at: impl FnOnce(usize, &V) -> Time,
    ) -> Option<Option<usize>> {
        let (entry, _) = self.front(Queue::Idle).filter(|&(_, at)| at <= cutoff)?;
        match idle_at(entry, &self.entries[entry].value) {
            at if at > cutoff => {
                self.schedule(entry, (Queue::Idle, at));
                Some(None)
            }
            _ => {
                self.remove(entry);
                Some(Some(entry))
            }
        }
    }
}
