//! Places chunks that may be out of order or overlap (RFC 4975 section 7.3.1).

use std::ops::Range;

use bytes::Bytes;

use crate::inbox::Rejection;

/// Runs of bytes waiting beyond a gap.
const MAX_ISLANDS: usize = 64;
/// How far a message may run ahead of a missing byte. The gap takes memory too.
const REORDER_WINDOW_BYTES: u64 = 4 << 20;

/// The bytes of one message that have not been handed on yet.
#[derive(Debug, Default)]
pub(crate) struct Assembly {
    /// The offset in the message of `buffer[0]`.
    taken: u64,
    buffer: Vec<u8>,
    /// Every byte before this offset has arrived.
    contiguous: u64,
    /// Sorted, apart from each other and from `contiguous`.
    islands: Vec<Range<u64>>,
}

impl Assembly {
    /// Stores `bytes` at `offset`. Where chunks overlap the
    /// latest wins, except over bytes already taken.
    pub(crate) fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Rejection> {
        let stale = self.taken.saturating_sub(offset).min(bytes.len() as u64);
        let (offset, bytes) = (offset + stale, &bytes[stale as usize..]);
        if bytes.is_empty() {
            return Ok(());
        }
        let mut range = offset..offset + bytes.len() as u64;
        if offset > self.contiguous
            && (range.end - self.contiguous > REORDER_WINDOW_BYTES
                || self.islands.len() == MAX_ISLANDS)
        {
            return Err(Rejection::TOO_SCATTERED);
        }
        let at = (offset - self.taken) as usize;
        if at > self.buffer.len() {
            self.buffer.resize(at, 0);
        }
        let (over, beyond) = bytes.split_at(bytes.len().min(self.buffer.len() - at));
        self.buffer[at..at + over.len()].copy_from_slice(over);
        self.buffer.extend_from_slice(beyond);

        let first = self
            .islands
            .partition_point(|island| island.end < range.start);
        let last = self
            .islands
            .partition_point(|island| island.start <= range.end);
        for island in self.islands.drain(first..last) {
            range = range.start.min(island.start)..range.end.max(island.end);
        }
        if range.start <= self.contiguous {
            self.contiguous = self.contiguous.max(range.end);
        } else {
            self.islands.insert(first, range);
        }
        Ok(())
    }

    pub(crate) fn taken(&self) -> u64 {
        self.taken
    }

    pub(crate) fn contiguous(&self) -> u64 {
        self.contiguous
    }

    pub(crate) fn buffered(&self) -> usize {
        self.buffer.len()
    }

    /// Removes the bytes before `end`, which lies in `taken..=contiguous`. They come in an
    /// allocation of their own size, so whoever counts their length counts their memory.
    pub(crate) fn take(&mut self, end: u64) -> Bytes {
        let rest = self.buffer.split_off((end - self.taken) as usize);
        self.taken = end;
        std::mem::replace(&mut self.buffer, rest)
            .into_boxed_slice()
            .into()
    }
}
