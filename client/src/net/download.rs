//! Receives a file: under a temporary name until its size and hash are right (RFC 5547 §8.7).

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use sha1::{Digest, Sha1};
use sha2::Sha256;

use super::handle::Handle;
use super::state::Item;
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

/// A file on its way into `W`.
struct Partial<W: Write> {
    sink: BufWriter<W>,
    check: Check,
    size: u64,
}

impl<W: Write> Partial<W> {
    fn new(sink: W, info: &FileInfo) -> Self {
        let check = match (info.sha256.clone(), info.sha1.clone()) {
            (Some(digest), _) => Check::Sha256(Sha256::new(), digest),
            (None, Some(digest)) => Check::Sha1(Sha1::new(), digest),
            (None, None) => Check::None,
        };
        Self {
            sink: BufWriter::with_capacity(WRITE_BUFFER_BYTES, sink),
            check,
            size: 0,
        }
    }

    fn append(mut self, pieces: Vec<Bytes>) -> io::Result<Self> {
        for piece in pieces {
            match &mut self.check {
                Check::Sha256(hasher, _) => hasher.update(&piece),
                Check::Sha1(hasher, _) => hasher.update(&piece),
                Check::None => {}
            }
            self.sink.write_all(&piece)?;
            self.size += piece.len() as u64;
        }
        Ok(self)
    }

    /// `None` if the hash is wrong.
    fn finish(self) -> io::Result<Option<W>> {
        let matches = match self.check {
            Check::Sha256(hasher, digest) => hasher.finalize()[..] == digest,
            Check::Sha1(hasher, digest) => hasher.finalize()[..] == digest,
            Check::None => true,
        };
        let sink = self
            .sink
            .into_inner()
            .map_err(io::IntoInnerError::into_error)?;
        Ok(matches.then_some(sink))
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
        progress: impl FnMut(Progress),
    ) -> Result<SavedFile, Error> {
        let info = self.file()?;
        let name = info.name.clone().unwrap_or_default();
        let hash_verified = info.sha1.is_some() || info.sha256.is_some();
        let (folder, place) = (folder.to_owned(), folder.to_owned());
        let create = move || {
            tempfile::Builder::new()
                .prefix(".mcdata-")
                .suffix(".part")
                .tempfile_in(place)
        };
        let keep = move |file, size| {
            let path = file_name::persist(file, &folder, &name)?;
            Ok(SavedFile {
                path,
                size,
                hash_verified,
            })
        };
        self.receive(blocking(create).await?, progress, keep).await
    }

    /// Accepts a file and writes it to `sink`, which may block. Gives the sink back if the size
    /// and the hash, where the sender gave them, are right; until then do not trust its content.
    pub async fn write_to<W: Write + Send + 'static>(
        self,
        sink: W,
        progress: impl FnMut(Progress),
    ) -> Result<W, Error> {
        self.receive(sink, progress, |sink, _| Ok(sink)).await
    }

    fn file(&self) -> Result<&FileInfo, Error> {
        match &self.invitation().kind {
            Kind::File(info) => Ok(info),
            _ => Err(Error::Invalid("the invitation is not to a file")),
        }
    }

    /// The last chunk gets its 200 only once `keep` has succeeded.
    async fn receive<W: Write + Send + 'static, T: Send + 'static>(
        self,
        sink: W,
        mut progress: impl FnMut(Progress),
        keep: impl FnOnce(W, u64) -> io::Result<T> + Send + 'static,
    ) -> Result<T, Error> {
        let mut partial = Partial::new(sink, self.file()?);
        self.answer()?;
        loop {
            let (pieces, last) = next_pieces(&self.handle).await?;
            partial = blocking(move || partial.append(pieces)).await?;
            progress(Progress::Received(partial.size));
            if last {
                break;
            }
        }
        let size = partial.size;
        let kept =
            blocking(move || partial.finish()?.map(|sink| keep(sink, size)).transpose()).await;
        let kept = kept.and_then(|kept| kept.ok_or(Error::FileCorrupt));
        self.handle.slot(|slot| slot.delivered = kept.is_ok());
        self.handle
            .owner
            .with(|state, now| state.engine.confirm_file(now, self.handle.id, kept.is_ok()));
        kept
    }
}
