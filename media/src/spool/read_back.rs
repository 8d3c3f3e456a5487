//! The blocks that a core has read back for members who are catching up. Members in the same block
//! share it, and however many blocks are wanted, only a few are in memory.

use std::collections::{BTreeMap, VecDeque};
use std::io;

use super::{Block, DiskJob, Errand, record};
use crate::limits::READ_BACK_BYTES;
use crate::log::Entry;
use crate::replica::ReplicaKey;
use crate::switch::Switch;

/// A log, and the index of a block's first entry.
type BlockKey = (ReplicaKey, u64);

enum State {
    /// It waits for room, or is being read.
    Wanted,
    /// It is read again after the next sweep, if it is still wanted.
    Failed,
    Loaded(Loaded),
}

struct Loaded {
    entries: Vec<Entry>,
    cost: u64,
    /// The value of `ReadBack::uses` when it was last used. One that has not been keeps its room,
    /// or members could push out each other's blocks for ever.
    used: Option<u64>,
    /// Whether it has been loaded or used since the last sweep.
    is_fresh: bool,
}

#[derive(Default)]
pub(crate) struct ReadBack {
    blocks: BTreeMap<BlockKey, State>,
    waiting: VecDeque<(ReplicaKey, Block)>,
    /// The cost of the blocks that are loaded or being read.
    pub(crate) bytes: u64,
    uses: u64,
}

impl ReadBack {
    /// The entry at `index` of `block`. If it is not in memory, its log's members are woken when
    /// it is.
    pub(crate) fn get(&mut self, log: ReplicaKey, block: &Block, index: u64) -> Option<&Entry> {
        let state = self.blocks.entry((log, block.start.index));
        let state = state.or_insert_with(|| {
            self.waiting.push_back((log, *block));
            State::Wanted
        });
        let State::Loaded(loaded) = state else {
            return None;
        };
        self.uses += 1;
        (loaded.used, loaded.is_fresh) = (Some(self.uses), true);
        loaded.entries.get((index - block.start.index) as usize)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    /// Returns false if no block may go yet.
    fn evict(&mut self) -> bool {
        let used = self.blocks.iter().filter_map(|(key, state)| match state {
            State::Loaded(loaded) => Some((loaded.used?, *key, loaded.cost)),
            _ => None,
        });
        let Some((_, key, cost)) = used.min() else {
            return false;
        };
        self.blocks.remove(&key);
        self.bytes -= cost;
        true
    }
}

impl Switch {
    /// Starts the reads that there is room for. Call it when members have had their turns.
    pub(crate) fn read_wanted_blocks(&mut self) {
        while let Some(&(key, block)) = self.read_back.waiting.front() {
            let cache = &mut self.read_back;
            let log = self.replicas.get(key).map(|replica| &replica.log);
            if !log.is_some_and(|log| log.needs(&block)) {
                cache.blocks.remove(&(key, block.start.index));
                cache.waiting.pop_front();
            } else if cache.bytes == 0 || cache.bytes + block.cost() <= READ_BACK_BYTES {
                cache.bytes += block.cost();
                cache.waiting.pop_front();
                let job = DiskJob::Read(block.offset, block.len);
                self.start_errand(Errand::Read(key, block), job);
            } else if !cache.evict() {
                return;
            }
        }
    }

    pub(super) fn block_read(
        &mut self,
        key: ReplicaKey,
        block: Block,
        result: io::Result<Vec<u8>>,
    ) {
        let name = (key, block.start.index);
        // One that is not needed may have been discarded, and its room written over.
        let Some(replica) = self.replicas.get_mut(key).filter(|it| it.log.needs(&block)) else {
            self.read_back.blocks.remove(&name);
            self.read_back.bytes -= block.cost();
            return;
        };
        let entries = result.and_then(|bytes| {
            record::decode(replica.id, &block, bytes.into())
                .ok_or_else(|| io::Error::other("these are not the bytes that were written"))
        });
        let state = match entries {
            Ok(entries) => {
                replica.announce(key, &mut self.changed);
                State::Loaded(Loaded {
                    entries,
                    cost: block.cost(),
                    used: None,
                    is_fresh: true,
                })
            }
            Err(error) => {
                tracing::error!(%error, "cannot read from the spool");
                self.count_spool_failure("read");
                self.read_back.bytes -= block.cost();
                State::Failed
            }
        };
        self.read_back.blocks.insert(name, state);
    }

    /// Drops the blocks that nobody is reading, and has the failed ones asked for again.
    pub(crate) fn sweep_read_back(&mut self) {
        let ReadBack { blocks, bytes, .. } = &mut self.read_back;
        blocks.retain(|&(key, _), state| {
            match state {
                State::Wanted => return true,
                State::Loaded(loaded) => match std::mem::take(&mut loaded.is_fresh) {
                    true => return true,
                    false => *bytes -= loaded.cost,
                },
                State::Failed => {
                    if let Some(replica) = self.replicas.get_mut(key) {
                        replica.announce(key, &mut self.changed);
                    }
                }
            }
            false
        });
    }
}
