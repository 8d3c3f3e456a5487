//! Finds the files in the `documents` folder that may hold policy.

use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use foldhash::HashSet;
use mcdata_bodies::policy::document::Document;

use super::ConfigError;
use super::text::NamedFile;

const MAX_DEPTH: usize = 32;
/// Files and folders together.
const MAX_ENTRIES: usize = 1_000_000;
const MAX_DOCUMENT_BYTES: u64 = 64 << 20;
const MAX_TOTAL_BYTES: u64 = 4 << 30;
/// How far into a file that is not named `.xml` we look for a namespace.
const SNIFF_BYTES: u64 = 16 << 10;
/// Such a copy may grant what has since been withdrawn.
const BACKUP_SUFFIXES: &[&str] = &["~", ".bak", ".old", ".orig", ".tmp"];

/// What a folder holds, in the order of the names.
#[derive(Default)]
pub(super) struct Listing {
    pub(super) candidates: Vec<PathBuf>,
    /// Each with the reason.
    pub(super) passed_over: Vec<(PathBuf, &'static str)>,
    /// Device and inode, since links are followed.
    seen: HashSet<(u64, u64)>,
    entries: usize,
    bytes: u64,
}

impl Listing {
    pub(super) fn of(folder: &NamedFile) -> Result<Self, ConfigError> {
        let refuse = |why: String| {
            let message = format!("{}: {why}", folder.path.display());
            folder.named_at.clone().error(message)
        };
        if !fs::metadata(&folder.path)
            .map_err(|error| refuse(error.to_string()))?
            .is_dir()
        {
            return Err(refuse("not a folder".into()));
        }
        let mut listing = Self::default();
        listing.visit(folder.path.clone(), 0)?;
        Ok(listing)
    }

    fn visit(&mut self, path: PathBuf, depth: usize) -> Result<(), ConfigError> {
        let io = |error| ConfigError::io(&path, &error);
        let name = path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase();
        let why = if depth > 0 && name.starts_with('.') {
            "hidden"
        } else if depth > 0 && BACKUP_SUFFIXES.iter().any(|suffix| name.ends_with(suffix)) {
            "a backup"
        } else {
            let metadata = fs::metadata(&path).map_err(io)?;
            if !self.seen.insert((metadata.dev(), metadata.ino())) {
                "already seen under another name"
            } else if metadata.is_dir() {
                return self.enter(&path, depth);
            } else if !metadata.is_file() {
                "not a regular file"
            } else if name.ends_with(".xml") || starts_like_a_document(&path).map_err(io)? {
                return self.take(path, &metadata);
            } else {
                "not a policy document"
            }
        };
        self.passed_over.push((path, why));
        Ok(())
    }

    fn enter(&mut self, folder: &Path, depth: usize) -> Result<(), ConfigError> {
        if depth > MAX_DEPTH {
            return Err(ConfigError::in_file(
                folder,
                format!("more than {MAX_DEPTH} folders deep"),
            ));
        }
        let io = |error| ConfigError::io(folder, &error);
        let mut paths = Vec::new();
        for entry in fs::read_dir(folder).map_err(io)? {
            self.entries += 1;
            if self.entries > MAX_ENTRIES {
                let message =
                    format!("`documents` holds more than {MAX_ENTRIES} files and folders");
                return Err(ConfigError::in_file(folder, message));
            }
            paths.push(entry.map_err(io)?.path());
        }
        paths.sort();
        paths
            .into_iter()
            .try_for_each(|path| self.visit(path, depth + 1))
    }

    fn take(&mut self, path: PathBuf, metadata: &Metadata) -> Result<(), ConfigError> {
        if metadata.len() > MAX_DOCUMENT_BYTES {
            return Err(ConfigError::in_file(
                &path,
                format!("larger than {MAX_DOCUMENT_BYTES} bytes"),
            ));
        }
        self.bytes += metadata.len();
        if self.bytes > MAX_TOTAL_BYTES {
            let message = format!("`documents` holds more than {MAX_TOTAL_BYTES} bytes of XML");
            return Err(ConfigError::in_file(&path, message));
        }
        self.candidates.push(path);
        Ok(())
    }
}

/// An XCAP server names a group's document after its ID, with no extension.
fn starts_like_a_document(path: &Path) -> io::Result<bool> {
    let mut start = Vec::new();
    File::open(path)?
        .take(SNIFF_BYTES)
        .read_to_end(&mut start)?;
    // This leaves the ASCII of every form of Unicode, and no byte-order mark.
    start.retain(|&byte| byte != 0 && byte.is_ascii());
    Ok(Document::is_suggested_by(&String::from_utf8_lossy(&start)))
}
