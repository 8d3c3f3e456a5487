//! A core's copy of a communication's log.

use std::collections::VecDeque;

use mcdata_msrp::Chunk;

use crate::command::CoreId;
use crate::member::MemberKey;

/// Charged for each entry beside its bytes, so that tiny chunks fill a log too.
const ENTRY_OVERHEAD_BYTES: u64 = 256;

/// A whole short data message, or the next bytes of a file.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) chunk: Chunk,
    /// The sender, who does not get it back.
    pub(crate) origin: (CoreId, MemberKey),
}

impl Entry {
    /// A position in the log is the cost of all entries before it, and so the same on every core.
    pub(crate) fn cost(&self) -> u64 {
        (self.chunk.body().len() + self.chunk.content_type().len()) as u64 + ENTRY_OVERHEAD_BYTES
    }
}

struct Slot {
    entry: Entry,
    position: u64,
    holds: u32,
}

/// Entries, numbered from 0. Each reader holds the first one not yet written to it, and entries
/// before the first hold are dropped: finding the slowest reader never takes a search.
#[derive(Default)]
pub(crate) struct Log {
    slots: VecDeque<Slot>,
    first: u64,
    head_position: u64,
    holds_at_head: u32,
}

impl Log {
    /// The number that the next entry will have.
    pub(crate) fn head(&self) -> u64 {
        self.first + self.slots.len() as u64
    }

    pub(crate) fn first(&self) -> u64 {
        self.first
    }

    pub(crate) fn get(&self, index: u64) -> Option<&Entry> {
        self.slots
            .get((index - self.first) as usize)
            .map(|slot| &slot.entry)
    }

    pub(crate) fn position(&self, index: u64) -> u64 {
        let slot = self.slots.get((index - self.first) as usize);
        slot.map_or(self.head_position, |slot| slot.position)
    }

    pub(crate) fn append(&mut self, entry: Entry) {
        let (position, holds) = (self.head_position, std::mem::take(&mut self.holds_at_head));
        self.head_position += entry.cost();
        self.slots.push_back(Slot {
            entry,
            position,
            holds,
        });
        self.trim();
    }

    pub(crate) fn hold(&mut self, index: u64) {
        *self.holds(index) += 1;
    }

    pub(crate) fn release(&mut self, index: u64) {
        *self.holds(index) -= 1;
        self.trim();
    }

    fn holds(&mut self, index: u64) -> &mut u32 {
        let slot = self.slots.get_mut((index - self.first) as usize);
        slot.map_or(&mut self.holds_at_head, |slot| &mut slot.holds)
    }

    fn trim(&mut self) {
        while self.slots.front().is_some_and(|slot| slot.holds == 0) {
            self.slots.pop_front();
            self.first += 1;
        }
    }

    /// Gives back the room that a burst took.
    pub(crate) fn shrink(&mut self) {
        if self.slots.is_empty() {
            self.slots.shrink_to_fit();
        }
    }
}
