//! The home core's part: which entries go to disk, and when their room is free again.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::{Block, DiskJob, Errand, PAGE_BYTES, record};
use crate::command::CommunicationId;
use crate::limits::{BLOCK_BYTES, TICK};
use crate::log::{Entry, Place};
use crate::mail::ToReplica;
use crate::switch::Switch;

#[derive(Default)]
enum Spill {
    #[default]
    Idle,
    /// One block at a time, and for how long so far.
    Writing(Duration),
    /// The last block did not fit or was not written. The next sweep tries again.
    Resting,
}

/// The entries that some member has yet to be written.
#[derive(Default)]
pub(crate) struct Backlog {
    spilled: VecDeque<Block>,
    /// What follows those, from `first_resident` on.
    resident: VecDeque<Arc<Entry>>,
    first_resident: Place,
    head: u64,
    spill: Spill,
    /// The last failure, so that a run of them is logged once.
    failing: Option<&'static str>,
}

impl Backlog {
    pub(crate) fn head(&self) -> u64 {
        self.head
    }

    pub(crate) fn next_place(&self) -> Place {
        Place {
            index: self.first_resident.index + self.resident.len() as u64,
            position: self.head,
        }
    }

    pub(crate) fn resident_bytes(&self) -> u64 {
        self.head - self.first_resident.position
    }

    /// The position that every member must reach before any disk space is freed.
    pub(crate) fn oldest_block_end(&self) -> Option<u64> {
        self.spilled.front().map(|block| block.end.position)
    }

    /// Whether memory is about to be freed by a disk that has not taken longer than `patience`.
    pub(crate) fn is_spilling(&self, patience: Duration) -> bool {
        matches!(self.spill, Spill::Writing(waited) if waited < patience)
    }

    pub(crate) fn push(&mut self, entry: Arc<Entry>) {
        self.head += entry.cost();
        self.resident.push_back(entry);
    }

    pub(crate) fn tick(&mut self) {
        self.spill = match self.spill {
            Spill::Writing(waited) => Spill::Writing(waited + TICK),
            Spill::Idle | Spill::Resting => Spill::Idle,
        };
        if self.resident.is_empty() {
            self.resident.shrink_to_fit();
        }
    }

    fn forget_resident(&mut self, before: u64) {
        while self.first_resident.position < before
            && let Some(entry) = self.resident.pop_front()
        {
            self.first_resident.pass(&entry);
        }
    }

    /// The end of the next block. Only what the `fastest` member has had is spilled: the rest is
    /// about to be needed, and pacing keeps it small.
    fn next_block_end(&self, fastest: u64) -> Option<Place> {
        let (start, mut end) = (self.first_resident, self.first_resident);
        for entry in &self.resident {
            let next = end.position + entry.cost();
            if next > fastest || end != start && next - start.position > BLOCK_BYTES {
                break;
            }
            end.pass(entry);
        }
        (end != start).then_some(end)
    }
}

impl Switch {
    /// Lets go of what every member of the communication has had.
    pub(crate) fn trim_backlog(&mut self, id: CommunicationId, slowest: u64) {
        while let Some(sequencer) = self.sequencers.get_mut(&id) {
            let backlog = &mut sequencer.backlog;
            backlog.forget_resident(slowest);
            match backlog.spilled.front() {
                Some(&block) if block.end.position <= slowest => {
                    backlog.spilled.pop_front();
                    self.discard(id, block);
                }
                _ => return,
            }
        }
    }

    /// Starts to write the oldest entries, unless some are being written.
    pub(crate) fn spill(&mut self, id: CommunicationId) {
        let Some(sequencer) = self.sequencers.get_mut(&id) else {
            return;
        };
        let backlog = &mut sequencer.backlog;
        if !matches!(backlog.spill, Spill::Idle) {
            return;
        }
        let Some(end) = backlog.next_block_end(sequencer.fastest) else {
            return;
        };
        let (start, accepted) = (backlog.first_resident, backlog.resident[0].accepted);
        let entries = backlog.resident.range(..(end.index - start.index) as usize);
        let batch = record::encode(id, start, entries);
        let size = (batch.len() as u64).next_multiple_of(PAGE_BYTES);
        let Ok(extent) = self.spool.room().allocate_range(size) else {
            return self.not_spilled(id, "quota", &"limits.spool-bytes is used up");
        };
        backlog.spill = Spill::Writing(Duration::ZERO);
        self.stats.spool_bytes += size;
        let (offset, len) = (extent.start, batch.len());
        let block = Block {
            start,
            end,
            accepted,
            offset,
            len,
        };
        self.start_errand(Errand::Write(id, block), DiskJob::Write(offset, batch));
    }

    fn not_spilled(
        &mut self,
        id: CommunicationId,
        kind: &'static str,
        cause: &dyn std::fmt::Display,
    ) {
        self.count_spool_failure(kind);
        let Some(sequencer) = self.sequencers.get_mut(&id) else {
            return;
        };
        sequencer.backlog.spill = Spill::Resting;
        if sequencer.backlog.failing.replace(kind) != Some(kind) {
            tracing::warn!(%cause, "cannot spill a log, so its senders wait for the slowest member");
        }
    }

    pub(super) fn block_written(
        &mut self,
        id: CommunicationId,
        block: Block,
        result: io::Result<()>,
    ) {
        let backlog = self.sequencers.get_mut(&id).map(|it| &mut it.backlog);
        match (backlog, result) {
            (Some(backlog), Ok(())) => {
                (backlog.spill, backlog.failing) = (Spill::Idle, None);
                self.stats.spilled_bytes += block.len as u64;
                if backlog.first_resident.position < block.end.position {
                    backlog.forget_resident(block.end.position);
                    backlog.spilled.push_back(block);
                    self.broadcast(id, ToReplica::Spilled(block));
                } else {
                    // Every member has had it meanwhile.
                    self.discard(id, block);
                }
            }
            (None, Ok(())) => self.discard(id, block),
            (_, Err(error)) => {
                self.not_spilled(id, "write", &error);
                self.discard(id, block);
            }
        }
        self.set_pace(id);
    }

    fn discard(&mut self, id: CommunicationId, block: Block) {
        self.start_errand(Errand::Discard(id, block), DiskJob::Discard(block.extent()));
    }

    pub(super) fn block_discarded(&mut self, id: CommunicationId, block: Block) {
        let extent = block.extent();
        self.stats.spool_bytes -= extent.end - extent.start;
        self.spool.room().free_range(extent);
        // At the quota, the room that a communication frees is first offered to itself.
        if let Some(backlog) = self.sequencers.get_mut(&id).map(|it| &mut it.backlog)
            && matches!(backlog.spill, Spill::Resting)
            && backlog.failing == Some("quota")
        {
            backlog.spill = Spill::Idle;
            self.set_pace(id);
        }
    }
}
