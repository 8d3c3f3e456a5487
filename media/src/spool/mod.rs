//! The part of a log that does not fit in memory.
//!
//! A node has one spool file. A communication's home core [spills](spill) its oldest entries to it
//! in blocks, once for all cores, and each core [reads back](read_back) those that its members
//! need. The switch only says what to read and write where.

mod read_back;
mod record;
mod spill;

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use mcdata_msrp::Batch;
use range_alloc::RangeAllocator;

pub(crate) use self::read_back::ReadBack;
pub(crate) use self::spill::Backlog;
use crate::command::{CommunicationId, Event};
use crate::log::Place;
use crate::replica::ReplicaKey;
use crate::switch::Switch;

/// Blocks take whole pages, so that discarding one frees all of its disk space.
const PAGE_BYTES: u64 = 4096;

/// The room in a node's spool file. Give each of its switches a clone.
#[derive(Clone, Debug)]
pub struct Spool(Arc<Mutex<RangeAllocator<u64>>>);

impl Spool {
    /// A spool whose file never grows past `quota_bytes`.
    pub fn new(quota_bytes: u64) -> Self {
        Self(Arc::new(Mutex::new(RangeAllocator::new(0..quota_bytes))))
    }

    /// Locked once for a block, never for a chunk.
    fn room(&self) -> MutexGuard<'_, RangeAllocator<u64>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Consecutive entries of one log, as they lie in the spool.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block {
    pub(crate) start: Place,
    pub(crate) end: Place,
    /// When its first entry was.
    pub(crate) accepted: Instant,
    offset: u64,
    len: usize,
}

impl Block {
    fn cost(&self) -> u64 {
        self.end.position - self.start.position
    }

    fn extent(&self) -> Range<u64> {
        self.offset..self.offset + (self.len as u64).next_multiple_of(PAGE_BYTES)
    }
}

/// Something to do with the spool file. Any number may run at once, in any order.
#[derive(Debug)]
pub enum DiskJob {
    /// Write all of the batch at this offset.
    Write(u64, Batch),
    /// Read this many bytes at this offset.
    Read(u64, usize),
    /// These bytes are not needed any more: free their disk space, if the file system can.
    Discard(Range<u64>),
}

slotmap::new_key_type! {
    /// Names a [`DiskJob`] within a core.
    pub struct DiskJobId;
}

/// What a job is for.
pub(crate) enum Errand {
    Write(CommunicationId, Block),
    Read(ReplicaKey, Block),
    Discard(CommunicationId, Block),
}

impl Switch {
    fn start_errand(&mut self, errand: Errand, job: DiskJob) {
        let id = self.errands.insert(errand);
        self.post.events.push_back(Event::Disk(id, job));
    }

    /// A job is over. The bytes are those of a read, and otherwise none.
    pub fn handle_disk(&mut self, id: DiskJobId, result: io::Result<Vec<u8>>) {
        match self.errands.remove(id) {
            Some(Errand::Write(id, block)) => self.block_written(id, block, result.map(drop)),
            Some(Errand::Read(key, block)) => self.block_read(key, block, result),
            // The room is ours to write over, whether or not the file system took it back.
            Some(Errand::Discard(id, block)) => self.block_discarded(id, block),
            None => {}
        }
        self.deliver_local_mail();
    }

    fn count_spool_failure(&mut self, kind: &'static str) {
        *self.stats.spool_failures.entry(kind).or_default() += 1;
    }
}
