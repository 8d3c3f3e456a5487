//! A core's copy of a communication's log.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use mcdata_msrp::Prepared;

use crate::command::CoreId;
use crate::member::MemberKey;
use crate::spool::Block;

/// Charged for each entry beside its bytes, so that tiny chunks fill a log too.
const ENTRY_OVERHEAD_BYTES: u64 = 384;

/// A whole short data message, or the next bytes of a file.
#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) chunk: Prepared,
    /// The sender, who does not get it back.
    pub(crate) origin: (CoreId, MemberKey),
    pub(crate) accepted: Instant,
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

/// Entries that are on disk only. They are held and dropped together.
struct Spilled {
    block: Block,
    /// The first of them that was still in the log.
    first: Place,
    holds: u32,
}

/// Each reader holds the first entry not yet written to it, and entries before the first hold are
/// dropped: finding the slowest reader never takes a search.
#[derive(Default)]
pub(crate) struct Log {
    spilled: VecDeque<Spilled>,
    /// What follows those.
    slots: VecDeque<Slot>,
    first_slot: Place,
    head: Place,
    holds_at_head: u32,
}

impl Log {
    pub(crate) fn starting_at(head: Place) -> Self {
        Self {
            first_slot: head,
            head,
            ..Self::default()
        }
    }

    /// The place that the next entry will have.
    pub(crate) fn head(&self) -> Place {
        self.head
    }

    pub(crate) fn first(&self) -> Place {
        self.spilled.front().map_or(self.first_slot, |it| it.first)
    }

    /// The entry, if it is in memory.
    pub(crate) fn get(&self, index: u64) -> Option<&Entry> {
        let slot = self
            .slots
            .get(index.checked_sub(self.first_slot.index)? as usize)?;
        Some(&slot.entry)
    }

    /// The block with the entry, if it is on disk.
    pub(crate) fn block(&self, index: u64) -> Option<&Block> {
        Some(&self.spilled.get(self.place_of_block(index))?.block)
    }

    /// When the entry was accepted; or if it is on disk, the oldest of its block.
    pub(crate) fn accepted(&self, index: u64) -> Option<Instant> {
        let in_memory = self.get(index).map(|entry| entry.accepted);
        in_memory.or_else(|| Some(self.block(index)?.accepted))
    }

    /// Whether any reader has yet to pass `block`.
    pub(crate) fn needs(&self, block: &Block) -> bool {
        self.first().index < block.end.index
    }

    fn place_of_block(&self, index: u64) -> usize {
        self.spilled
            .partition_point(|it| it.block.end.index <= index)
    }

    /// Drops from memory the oldest entries, which are now in `block`.
    pub(crate) fn spill(&mut self, block: Block) {
        let first = self.first_slot;
        if first.index < block.end.index {
            let slots = self.slots.drain(..(block.end.index - first.index) as usize);
            let holds = slots.map(|slot| slot.holds).sum();
            self.spilled.push_back(Spilled {
                block,
                first,
                holds,
            });
            self.first_slot = block.end;
        }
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
        let Some(place) = index.checked_sub(self.first_slot.index) else {
            let place = self.place_of_block(index);
            return &mut self.spilled[place].holds;
        };
        let slot = self.slots.get_mut(place as usize);
        slot.map_or(&mut self.holds_at_head, |slot| &mut slot.holds)
    }

    fn trim(&mut self) {
        while let Some(oldest) = self.spilled.front() {
            if oldest.holds > 0 {
                return;
            }
            self.spilled.pop_front();
        }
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
        if self.spilled.is_empty() {
            self.spilled.shrink_to_fit();
        }
    }
}
