//! Sends a file in constant memory. It is read twice, since its hash goes in the INVITE.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use bytes::Bytes;
use mcdata_bodies::McdataId;
use sha1::{Digest, Sha1};

use super::handle::Handle;
use super::{Client, Sent};
use crate::{EndCause, Error, FileInfo, Target};

const BLOCK_BYTES: u64 = 512 << 10;
/// How much is hashed between two reports of progress.
const HASH_STEP_BYTES: u64 = 16 << 20;

/// How far a file has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// This many bytes have been hashed, before sending starts.
    Hashed(u64),
    /// The server has accepted this many bytes.
    Accepted(u64),
    /// This many bytes have been received and written.
    Received(u64),
}

/// Runs file I/O and hashing where they hold up no connection.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T, Error> {
    let done = tokio::task::spawn_blocking(work).await;
    done.unwrap_or_else(|error| Err(io::Error::other(error)))
        .map_err(Error::File)
}

fn open(path: &Path) -> io::Result<(File, u64)> {
    // Asked first, because opening a pipe waits for its writer.
    if !path.metadata()?.is_file() {
        return Err(io::Error::new(
            io::ErrorKind::InvalidInput,
            "not a regular file",
        ));
    }
    let mut file = File::open(path)?;
    let size = file.metadata()?.len();
    // Files such as those in /proc have content but no size.
    if size == 0 && file.read(&mut [0])? > 0 {
        return Err(io::Error::other(
            "the file has content but a size of 0; send a copy of it",
        ));
    }
    Ok((file, size))
}

fn read_block(file: &mut File, left: u64) -> io::Result<Vec<u8>> {
    let len = left.min(BLOCK_BYTES);
    let mut block = Vec::with_capacity(len as usize);
    if (file.take(len).read_to_end(&mut block)? as u64) < len {
        return Err(io::Error::new(
            io::ErrorKind::UnexpectedEof,
            "the file shrank while it was being read",
        ));
    }
    Ok(block)
}

async fn hash(
    mut file: File,
    size: u64,
    progress: &mut impl FnMut(Progress),
) -> Result<(File, Vec<u8>), Error> {
    let (mut hasher, mut done) = (Sha1::new(), 0);
    while done < size {
        let stop = size.min(done + HASH_STEP_BYTES);
        (file, hasher) = blocking(move || {
            for offset in (done..stop).step_by(BLOCK_BYTES as usize) {
                hasher.update(read_block(&mut file, stop - offset)?);
            }
            Ok((file, hasher))
        })
        .await?;
        done = stop;
        progress(Progress::Hashed(done));
    }
    file.rewind().map_err(Error::File)?;
    Ok((file, hasher.finalize().to_vec()))
}

/// Holds the last block back unless all that was read comes to the announced `digest`, since
/// every recipient would discard a file that the server has accepted.
async fn stream(
    handle: &Handle,
    mut file: File,
    mut left: u64,
    digest: &[u8],
) -> Result<(), Error> {
    let mut hasher = Sha1::new();
    while left > 0 {
        let block;
        (file, hasher, block) = blocking(move || {
            let block = Bytes::from(read_block(&mut file, left)?);
            hasher.update(&block);
            Ok((file, hasher, block))
        })
        .await?;
        left -= block.len() as u64;
        if left == 0 && hasher.finalize_reset()[..] != *digest {
            return Err(Error::File(io::Error::other(
                "the file changed while it was being read",
            )));
        }
        handle
            .queue(|state, now| state.engine.write_file(now, handle.id, block.clone()))
            .await?;
    }
    Ok(())
}

async fn follow(handle: &Handle, progress: &mut impl FnMut(Progress)) -> Result<(), Error> {
    let mut shown = 0;
    loop {
        let grown = handle.attempt(|state, _| {
            Some(state.slots.get(&handle.id)?.progress).filter(|bytes| *bytes > shown)
        });
        shown = match grown.await {
            Ok(bytes) => bytes,
            Err(EndCause::Completed) => return Ok(()),
            Err(cause) => return Err(Error::Ended(cause)),
        };
        progress(Progress::Accepted(shown));
    }
}

impl Client {
    /// Sends a file, with its name, its size and the SHA-1 hash that
    /// RFC 5547 asks for.
    pub async fn send_file(
        &self,
        user: &McdataId,
        to: impl Into<Target>,
        path: &Path,
        mut progress: impl FnMut(Progress),
    ) -> Result<Sent, Error> {
        let to = to.into();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let path = path.to_owned();
        let (file, size) = blocking(move || open(&path)).await?;
        let (file, digest) = hash(file, size, &mut progress).await?;
        let info = FileInfo {
            sha1: Some(digest.clone()),
            ..FileInfo::new(name, size)
        };
        let handle = self
            .originate(user, |engine, now| {
                engine.send_file(now, user, to.clone(), info.clone())
            })
            .await?;
        tokio::try_join!(
            stream(&handle, file, size, &digest),
            follow(&handle, &mut progress)
        )?;
        handle.sent(size)
    }
}
