//! Receives a file: under a temporary name until its size and hash are right (RFC 5547 §8.7).

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use sha1::{Digest, Sha1};
use sha2::Sha256;
use tempfile::NamedTempFile;

use super::driver::{Handle, Item};
use super::upload::blocking;
use super::{Incoming, Progress, file_name};
use crate::{Error, FileInfo, Kind};

/// Gathers small pieces. Larger ones are written directly.
const WRITE_BUFFER_BYTES: usize = 32 << 10;

/// A file that has arrived whole.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SavedFile {
    /// Where it is.
    pub path: PathBuf,
    /// Its size in bytes.
    pub size: u64,
    /// Whether its hash was checked, which needs the sender to have given SHA-1 or SHA-256.
    pub hash_verified: bool,
}

/// The strongest hash that the sender gave, with the digest that it must come to.
enum Check {
    Sha256(Sha256, Vec<u8>),
    Sha1(Sha1, Vec<u8>),
    None,
}

/// Dropping it removes the file.
struct Partial {
    file: BufWriter<NamedTempFile>,
    check: Check,
    size: u64,
}

impl Partial {
    fn create(folder: &Path, info: FileInfo) -> io::Result<Self> {
        let file = tempfile::Builder::new()
            .prefix(".mcdata-")
            .suffix(".part")
            .tempfile_in(folder)?;
        let check = match (info.sha256, info.sha1) {
            (Some(digest), _) => Check::Sha256(Sha256::new(), digest),
            (None, Some(digest)) => Check::Sha1(Sha1::new(), digest),
            (None, None) => Check::None,
        };
        Ok(Self {
            file: BufWriter::with_capacity(WRITE_BUFFER_BYTES, file),
            check,
            size: 0,
        })
    }

    fn append(mut self, pieces: Vec<Bytes>) -> io::Result<Self> {
        for piece in pieces {
            match &mut self.check {
                Check::Sha256(hasher, _) => hasher.update(&piece),
                Check::Sha1(hasher, _) => hasher.update(&piece),
                Check::None => {}
            }
            self.file.write_all(&piece)?;
            self.size += piece.len() as u64;
        }
        Ok(self)
    }

    /// `None` if the hash is wrong.
    fn keep(self, folder: &Path, name: &str) -> io::Result<Option<SavedFile>> {
        let matches = match self.check {
            Check::Sha256(hasher, digest) => Some(hasher.finalize()[..] == digest),
            Check::Sha1(hasher, digest) => Some(hasher.finalize()[..] == digest),
            Check::None => None,
        };
        if matches == Some(false) {
            return Ok(None);
        }
        let path = file_name::persist(self.file.into_inner()?, folder, name)?;
        Ok(Some(SavedFile {
            path,
            size: self.size,
            hash_verified: matches.is_some(),
        }))
    }
}

/// All the data that waits, and whether the file ends with it.
async fn next_pieces(handle: &Handle) -> Result<(Vec<Bytes>, bool), Error> {
    let taken = handle.attempt(|state, now| {
        let mut pieces = Vec::new();
        loop {
            match state.take_item(now, handle.id) {
                Some(Item::FileData(bytes)) => pieces.push(bytes),
                Some(Item::FileEnd) => return Some(Ok((pieces, true))),
                Some(Item::FileAborted | Item::Message(_)) => return Some(Err(Error::FileAborted)),
                None => return (!pieces.is_empty()).then_some(Ok((pieces, false))),
            }
        }
    });
    taken.await.map_err(Error::Ended)?
}

impl Incoming {
    /// Accepts a file and saves it in `folder`, readable by its owner only.
    ///
    /// The name is the sender's, changed as far as needed to stay in the folder, be visible and
    /// replace nothing. After an error, or if the future is dropped, no partial file is left.
    pub async fn save(
        self,
        folder: &Path,
        mut progress: impl FnMut(Progress),
    ) -> Result<SavedFile, Error> {
        let Kind::File(info) = self.invitation().kind.clone() else {
            return Err(Error::Invalid("the invitation is not to a file"));
        };
        let name = info.name.clone().unwrap_or_default();
        let (folder, place) = (folder.to_owned(), folder.to_owned());
        let mut partial = blocking(move || Partial::create(&place, info)).await?;
        self.answer()?;
        loop {
            let (pieces, last) = next_pieces(&self.handle).await?;
            partial = blocking(move || partial.append(pieces)).await?;
            progress(Progress::Received(partial.size));
            if last {
                break;
            }
        }
        let saved = blocking(move || partial.keep(&folder, &name)).await;
        let saved = saved.and_then(|saved| saved.ok_or(Error::FileCorrupt));
        self.handle.slot(|slot| slot.delivered = saved.is_ok());
        self.handle.owner.with(|state, now| {
            state
                .engine
                .confirm_file(now, self.handle.id, saved.is_ok())
        });
        saved
    }
}
