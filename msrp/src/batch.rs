//! The bytes of one write.

use bytes::Bytes;

use crate::frame::{DASHES, Flag, TransactionId};

/// Below this, copying a body costs less than sharing it and writing two more segments.
const SHARE_FROM_BYTES: usize = 4096;

/// Frames on their way to one connection: small pieces copied together, large bodies shared.
#[derive(Debug, Default)]
pub struct Batch {
    copied: Vec<u8>,
    /// Each body with the offset in `copied` where it belongs.
    shared: Vec<(usize, Bytes)>,
    shared_len: usize,
}

impl Batch {
    /// Appends a copy of `bytes`.
    #[inline]
    pub fn put(&mut self, bytes: &[u8]) {
        self.copied.extend_from_slice(bytes);
    }

    #[inline]
    pub(crate) fn put_all(&mut self, parts: &[&[u8]]) {
        parts.iter().for_each(|part| self.put(part));
    }

    pub(crate) fn put_end_line(&mut self, transaction: &TransactionId, flag: Flag) {
        self.put(DASHES);
        self.put(transaction.as_bytes());
        self.put(&[flag.byte(), b'\r', b'\n']);
    }

    /// Appends part of `body`, shared if that is cheaper than a copy.
    #[inline]
    pub fn put_body(&mut self, body: &Bytes, range: std::ops::Range<usize>) {
        if range.len() < SHARE_FROM_BYTES {
            self.put(&body[range]);
        } else {
            self.shared_len += range.len();
            self.shared.push((self.copied.len(), body.slice(range)));
        }
    }

    /// Moves the contents of `other` to the end of this batch.
    pub fn append(&mut self, other: &mut Self) {
        let base = self.copied.len();
        self.shared
            .extend(other.shared.drain(..).map(|(at, body)| (base + at, body)));
        self.shared_len += std::mem::take(&mut other.shared_len);
        self.copied.append(&mut other.copied);
    }

    /// Drops all but the first `len` bytes.
    pub fn truncate(&mut self, len: usize) {
        while let Some((at, body)) = self.shared.last_mut() {
            let start = *at + self.shared_len - body.len();
            let kept = len.saturating_sub(start).min(body.len());
            self.shared_len -= body.len() - kept;
            if kept > 0 {
                body.truncate(kept);
                break;
            }
            self.shared.pop();
        }
        self.copied.truncate(len - self.shared_len);
    }

    /// The number of bytes to write.
    #[inline]
    pub fn len(&self) -> usize {
        self.copied.len() + self.shared_len
    }

    /// The number of bytes that this batch alone keeps in memory.
    pub fn copied_len(&self) -> usize {
        self.copied.len()
    }

    /// Whether there is nothing to write.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Empties the batch and keeps its allocation.
    pub fn clear(&mut self) {
        self.copied.clear();
        self.shared.clear();
        self.shared_len = 0;
    }

    /// What is left after the first `skip` bytes, as non-empty segments for a vectored write.
    pub fn segments(&self, mut skip: usize) -> impl Iterator<Item = &[u8]> {
        let tail = self.shared.last().map_or(0, |(at, _)| *at);
        let mut start = 0;
        self.shared
            .iter()
            .flat_map(move |(at, body)| {
                [&self.copied[std::mem::replace(&mut start, *at)..*at], body]
            })
            .chain([&self.copied[tail..]])
            .filter_map(move |segment| {
                let skipped = skip.min(segment.len());
                skip -= skipped;
                (skipped < segment.len()).then(|| &segment[skipped..])
            })
    }

    /// The whole batch, copied into one piece.
    pub fn to_vec(&self) -> Vec<u8> {
        self.segments(0).collect::<Vec<_>>().concat()
    }
}

impl From<Vec<u8>> for Batch {
    fn from(copied: Vec<u8>) -> Self {
        Self {
            copied,
            ..Self::default()
        }
    }
}
