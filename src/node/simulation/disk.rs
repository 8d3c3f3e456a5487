//! The spool file, which checks how it is used and fails as often as it is told to.

use std::collections::BTreeMap;
use std::io;
use std::time::Duration;

use mcdata_media::DiskJob;
use rand::{RngExt, rngs::StdRng};

#[derive(Clone, Debug)]
pub(super) struct Disk {
    pub(super) quota_bytes: u64,
    /// The most that a job takes.
    pub(super) delay: Duration,
    /// The chance that a write fails.
    pub(super) write_failures: f64,
    /// The chance that a read fails, or brings less than was written.
    pub(super) read_failures: f64,
    /// By offset.
    blocks: BTreeMap<u64, Vec<u8>>,
}

impl Default for Disk {
    fn default() -> Self {
        Self {
            quota_bytes: 8_000_000_000,
            delay: Duration::from_millis(1),
            write_failures: 0.0,
            read_failures: 0.0,
            blocks: BTreeMap::new(),
        }
    }
}

impl Disk {
    pub(super) fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    pub(super) fn run(&mut self, job: DiskJob, rng: &mut StdRng) -> io::Result<Vec<u8>> {
        match job {
            DiskJob::Write(offset, batch) => {
                let end = offset + batch.len() as u64;
                assert!(end <= self.quota_bytes, "a write passed the quota");
                let before = self.blocks.range(..end).next_back();
                let is_free = before.is_none_or(|(at, block)| at + block.len() as u64 <= offset);
                assert!(is_free, "a write went over a block that is in use");
                if rng.random_bool(self.write_failures) {
                    return Err(io::ErrorKind::StorageFull.into());
                }
                self.blocks.insert(offset, batch.to_vec());
            }
            DiskJob::Read(offset, len) => {
                let mut bytes = self.blocks.get(&offset).cloned().unwrap_or_default();
                bytes.resize(len, 0);
                if rng.random_bool(self.read_failures) {
                    if rng.random() {
                        return Err(io::Error::from_raw_os_error(libc::EIO));
                    }
                    bytes.truncate(rng.random_range(0..len));
                }
                return Ok(bytes);
            }
            DiskJob::Discard(range) => self.blocks.retain(|at, _| !range.contains(at)),
        }
        Ok(Vec::new())
    }
}
