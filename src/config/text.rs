//! The one place that reads text files, however an editor saved them.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::Encoding;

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

/// Reads UTF-8, or UTF-16 with a byte-order mark. The mark is dropped and lines end in LF.
pub(crate) fn read_text(path: &Path) -> Result<String, ConfigError> {
    into_text(path, read_bytes(path)?)
}

/// Like [`read_text`], and what is not UTF-8 may be in the encoding that it declares. UTF-8 comes
/// first because an editor that converts a file leaves the declaration as it was.
pub(super) fn read_xml(path: &Path) -> Result<String, ConfigError> {
    let bytes = read_bytes(path)?;
    let converted = declared_encoding(&bytes)
        .filter(|_| str::from_utf8(&bytes).is_err())
        .and_then(|encoding| encoding.decode_without_bom_handling_and_without_replacement(&bytes))
        .map(|text| text.into_owned().into_bytes());
    into_text(path, converted.unwrap_or(bytes))
}

/// XML 1.0 §4.3.3. A declaration that reads as ASCII is wrong if it says UTF-16.
fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes
        .strip_prefix(b"<?xml")?
        .split(|&byte| byte == b'>')
        .next()?;
    let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let label = rest.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.is_ascii_compatible())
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

fn into_text(path: &Path, bytes: Vec<u8>) -> Result<String, ConfigError> {
    let text = decode(bytes).map_err(|valid| {
        Location::after(path, &valid).error("this line is not UTF-8 text; save the file as UTF-8")
    })?;
    let text = text.trim_start_matches('\u{feff}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The error holds what came before the fault. A code page is not guessed at.
fn decode(bytes: Vec<u8>) -> Result<String, Vec<u8>> {
    let text = match bytes[..] {
        [0xff, 0xfe, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes)
            .map_err(|error| error.as_bytes()[..error.utf8_error().valid_up_to()].to_vec())?,
    };
    // NULs are what UTF-32, or UTF-16 without its mark, looks like by now.
    match text.split_once('\0') {
        Some((before, _)) => Err(before.into()),
        None => Ok(text),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Vec<u8>> {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        match decoded {
            Ok(c) => text.push(c),
            Err(_) => return Err(text.into()),
        }
    }
    if odd.is_empty() {
        Ok(text)
    } else {
        Err(text.into())
    }
}
