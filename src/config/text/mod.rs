//! The one place that reads text files, however an editor saved them.

mod encoding;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use self::encoding::{Fault, decode, decode_xml};
use super::error::{ConfigError, Location};

/// Room for a directory of a million users.
const MAX_FILE_BYTES: u64 = 256 << 20;

/// A file that the configuration names, and where it does so.
#[derive(Clone, Debug)]
pub(crate) struct NamedFile {
    pub(crate) path: PathBuf,
    pub(super) named_at: Location,
}

impl NamedFile {
    /// `cure` says what to do if the file does not exist.
    pub(super) fn read(&self, cure: &str) -> Result<String, ConfigError> {
        read_text(&self.path).map_err(|error| {
            error.or_if_missing(|| {
                let message = format!("{} does not exist; {cure}", self.path.display());
                self.named_at.clone().error(message)
            })
        })
    }
}

/// Reads any form of Unicode. A byte-order mark is dropped and lines end in LF.
pub(crate) fn read_text(path: &Path) -> Result<String, ConfigError> {
    tidy(path, decode(&read_bytes(path)?))
}

/// Like [`read_text`], and also in the encoding that the file declares.
pub(super) fn read_xml(path: &Path) -> Result<String, ConfigError> {
    tidy(path, decode_xml(&read_bytes(path)?))
}

fn read_bytes(path: &Path) -> Result<Vec<u8>, ConfigError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| ConfigError::io(path, &error))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(ConfigError::in_file(
            path,
            format!("larger than {MAX_FILE_BYTES} bytes"),
        ));
    }
    Ok(bytes)
}

fn tidy(path: &Path, decoded: Result<String, Fault>) -> Result<String, ConfigError> {
    let with_lf = |text: &str| text.replace("\r\n", "\n").replace('\r', "\n");
    match decoded {
        Ok(text) => Ok(with_lf(text.trim_start_matches('\u{feff}'))),
        Err(Fault { before, message }) => {
            Err(Location::after(path, with_lf(&before).as_bytes()).error(message))
        }
    }
}
