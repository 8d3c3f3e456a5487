//! Test data whose every byte a receiver can check by its position.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use rand::RngExt;

/// A prime, so that data displaced by any number of blocks does not match.
const PERIOD: usize = 1_048_573;

/// An endless run of random bytes.
#[derive(Clone)]
pub(in crate::commands) struct Pattern(Arc<[u8]>);

impl Pattern {
    pub(in crate::commands) fn random() -> Self {
        let mut period = vec![0; PERIOD];
        rand::rng().fill(&mut period[..]);
        Self(period.repeat(2).into())
    }

    /// The bytes from `offset` on: `len` of them, or about a million if that is fewer.
    pub(in crate::commands) fn at(&self, offset: u64, len: usize) -> &[u8] {
        &self.0[(offset % PERIOD as u64) as usize..][..len.min(PERIOD)]
    }

    pub(in crate::commands) async fn write_file(
        &self,
        path: &Path,
        bytes: u64,
    ) -> anyhow::Result<()> {
        let (pattern, mut file) = (self.clone(), File::create_new(path)?);
        let write = move || -> io::Result<()> {
            let mut offsets = (0..bytes).step_by(PERIOD);
            offsets.try_for_each(|offset| {
                file.write_all(pattern.at(offset, (bytes - offset) as usize))
            })
        };
        Ok(tokio::task::spawn_blocking(write).await??)
    }
}
