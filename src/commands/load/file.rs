//! The file of a load run, which each member checks as it comes and does not store.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::ensure;

use super::crowd::Crowd;
use crate::commands::client::Pattern;

struct Checker {
    pattern: Pattern,
    offset: u64,
}

impl Write for Checker {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let expected = self.pattern.at(self.offset, bytes.len());
        if !bytes.starts_with(expected) {
            return Err(io::Error::other(format!(
                "the file was changed after byte {}",
                self.offset
            )));
        }
        self.offset += expected.len() as u64;
        Ok(expected.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Returns the time from the sender's start, hashing included, to the last member's last byte.
pub(super) async fn run(crowd: &Crowd, pattern: Pattern, bytes: u64) -> anyhow::Result<Duration> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("load.bin");
    pattern.write_file(&path, bytes).await?;
    let start = Instant::now();
    let sending = async {
        Ok(crowd.clients[0]
            .send_file(&crowd.users[0], &crowd.users[1..], &path, |_| ())
            .await?)
    };
    let receiving = crowd.invited(move |incoming| {
        let checker = Checker {
            pattern: pattern.clone(),
            offset: 0,
        };
        async move {
            let received = incoming.write_to(checker, |_| ()).await?.offset;
            ensure!(
                received == bytes,
                "the file has {received} bytes, not {bytes}"
            );
            Ok(())
        }
    });
    tokio::try_join!(sending, receiving)?;
    Ok(start.elapsed())
}
