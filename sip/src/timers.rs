//! A queue of deadlines.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::time::Instant;

use foldhash::HashMap;

/// At most one deadline per key. Moving or cancelling one removes its entry, so the queue is never
/// larger than the set of live keys. Equal deadlines fire in the order in which they were set.
#[derive(Clone, Debug)]
pub struct Timers<K> {
    queue: BTreeMap<(Instant, u64), K>,
    positions: HashMap<K, (Instant, u64)>,
    sequence: u64,
}

impl<K> Default for Timers<K> {
    fn default() -> Self {
        Self {
            queue: BTreeMap::new(),
            positions: HashMap::default(),
            sequence: 0,
        }
    }
}

impl<K: Clone + Eq + Hash> Timers<K> {
    /// An empty queue.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets or moves the deadline of `key`.
    pub fn set(&mut self, key: K, at: Instant) {
        self.sequence += 1;
        let position = (at, self.sequence);
        if let Some(old) = self.positions.insert(key.clone(), position) {
            self.queue.remove(&old);
        }
        self.queue.insert(position, key);
    }

    /// Removes the deadline of `key`, and returns it.
    pub fn cancel(&mut self, key: &K) -> Option<Instant> {
        let position = self.positions.remove(key)?;
        self.queue.remove(&position);
        Some(position.0)
    }

    /// The deadline of `key`.
    pub fn get(&self, key: &K) -> Option<Instant> {
        self.positions.get(key).map(|&(at, _)| at)
    }

    /// The earliest deadline.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.queue.first_key_value().map(|(&(at, _), _)| at)
    }

    /// Removes and returns the key with the earliest deadline, if that is `now` or before.
    pub fn pop_due(&mut self, now: Instant) -> Option<K> {
        let key = self
            .queue
            .first_entry()
            .filter(|entry| entry.key().0 <= now)?
            .remove();
        self.positions.remove(&key);
        Some(key)
    }

    /// How many deadlines are set.
    pub fn len(&self) -> usize {
        self.queue.len()
    }

    /// Whether no deadline is set.
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }
}
