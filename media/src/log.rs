//! A core's copy of a communication's log.

use std::collections::VecDeque;
use std::sync::Arc;

use mcdata_msrp::Chunk;

use crate::command::CoreId;
use crate::member::MemberKey;

/// Charged for each entry beside its bytes, so that tiny chunks fill a log too.
const ENTRY_OVERHEAD_BYTES: u64 = 256;

/// A whole short data message, or the next bytes of a file.
#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) chunk: Chunk,
    /// The sender, who does not get it back.
    pub(crate) origin: (CoreId, MemberKey),
}

impl Entry {
    pub(crate) fn cost(&self) -> u64 {
        (self.chunk.body().len() + self.chunk.content_type().len()) as u64 + ENTRY_OVERHEAD_BYTES
    }
}

/// Where an entry starts, which is the same on every core.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place {
    /// The number of entries before it.
    pub(crate) index: u64,
    /// Their cost.
    pub(crate) position: u64,
}

impl Place {
    pub(crate) fn pass(&mut self, entry: &Entry) {
        self.index += 1;
        self.position += entry.cost();
    }
}

struct Slot {
    entry: Arc<Entry>,
    holds: u32,
}

/// Each reader holds the first entry not yet written to it, and entries before the first hold are
/// dropped: finding the slowest reader never takes a search.
#[derive(Default)]
pub(crate) struct Log {
    slots: VecDeque<Slot>,
    first_slot: Place,
    head: Place,
    holds_at_head: u32,
}

impl Log {
    /// The place that the next entry will have.
    pub(crate) fn head(&self) -> Place {
        self.head
    }

    pub(crate) fn first(&self) -> Place {
        self.first_slot
    }

    pub(crate) fn get(&self, index: u64) -> Option<&Entry> {
        let slot = self
            .slots
            .get(index.checked_sub(self.first_slot.index)? as usize)?;
        Some(&slot.entry)
    }

    pub(crate) fn append(&mut self, entry: Arc<Entry>) {
        self.head.pass(&entry);
        let holds = std::mem::take(&mut self.holds_at_head);
        self.slots.push_back(Slot { entry, holds });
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
        let slot = self.slots.get_mut((index - self.first_slot.index) as usize);
        slot.map_or(&mut self.holds_at_head, |slot| &mut slot.holds)
    }

    fn trim(&mut self) {
        while let Some(slot) = self.slots.front().filter(|slot| slot.holds == 0) {
            self.first_slot.pass(&slot.entry);
            self.slots.pop_front();
        }
    }

    /// Gives back the room that a burst took.
    pub(crate) fn shrink(&mut self) {
        if self.slots.is_empty() {
            self.slots.shrink_to_fit();
        }
    }
}
