//! The file transfer attributes (RFC 5547 §6).

use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

use crate::syntax::{TOKEN, decimal, items, strip_quotes};

/// What `filename-char` leaves out, the path separators, and the backslash that some parsers take
/// for an escape.
const NAME_ESCAPES: &AsciiSet = &CONTROLS.add(b'"').add(b'%').add(b'/').add(b'\\');

/// The file attributes of a media description. All are absent unless it describes a file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FileTransfer {
    /// `a=file-selector`.
    pub selector: Option<FileSelector>,
    /// `a=file-transfer-id`.
    pub transfer_id: Option<String>,
    /// `a=file-date` as written, such as `creation:"Wed, 15 Jan 2025 12:00:00 +0000"`.
    pub date: Option<String>,
    /// `a=file-range`.
    pub range: Option<FileRange>,
    /// `a=file-description` (TS 24.282), or else the `i=` line that RFC 5547 uses.
    pub description: Option<String>,
    /// `a=file-disposition`, such as `render` or `attachment`.
    pub disposition: Option<String>,
}

impl FileTransfer {
    /// The size in the selector.
    pub fn size(&self) -> Option<u64> {
        self.selector.as_ref()?.size
    }

    /// Whether there is no range, or one that covers the whole file.
    pub fn is_whole(&self) -> bool {
        self.range.is_none_or(|range| {
            range.start == 1 && (range.stop.is_none() || range.stop == self.size())
        })
    }

    /// What a receiver's answer repeats: selector, ID and range (RFC 5547 §8.3.1).
    #[must_use]
    pub fn answer(&self) -> Self {
        Self {
            selector: self.selector.clone(),
            transfer_id: self.transfer_id.clone(),
            range: self.range,
            ..Self::default()
        }
    }
}

/// What identifies a file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FileSelector {
    /// The decoded name. It is the peer's text, and unsafe as a path until it is sanitised.
    pub name: Option<String>,
    /// The media type, with any parameters.
    pub media_type: Option<String>,
    /// The size in bytes.
    pub size: Option<u64>,
    /// Hashes of the whole file.
    pub hashes: Vec<FileHash>,
}

/// One hash of a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileHash {
    /// The IANA name, such as `sha-1`.
    pub algorithm: String,
    /// The digest.
    pub value: Vec<u8>,
}

impl FileSelector {
    /// The digest made with `algorithm`.
    pub fn hash(&self, algorithm: &str) -> Option<&[u8]> {
        let hash = self
            .hashes
            .iter()
            .find(|hash| hash.algorithm.eq_ignore_ascii_case(algorithm))?;
        Some(&hash.value)
    }

    /// A repeated name, type or size is an error: a limit checked on one size could be passed by
    /// the other.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let mut selector = Self::default();
        // A name has no backslash escapes, so it ends at the next quote whatever precedes that.
        let mut rest = text.trim_ascii();
        while !rest.is_empty() {
            let (kind, after) = rest.split_once(':')?;
            let value = match after.strip_prefix('"') {
                Some(quoted) => &after[..quoted.find('"')? + 2],
                None if after.starts_with(' ') => return None,
                None => items(after, b' ').next()?,
            };
            rest = after
                .get(after.len() - after.trim_ascii_start().len() + value.len()..)?
                .trim_ascii_start();
            let repeated = match kind.to_ascii_lowercase().as_str() {
                "name" => {
                    let name = percent_decode_str(strip_quotes(value)?).decode_utf8_lossy();
                    selector.name.replace(name.into_owned()).is_some()
                }
                "type" => selector.media_type.replace(value.to_owned()).is_some(),
                "size" => selector.size.replace(decimal(value)?).is_some(),
                "hash" => {
                    selector.hashes.push(FileHash::parse(value)?);
                    false
                }
                _ => false,
            };
            if repeated {
                return None;
            }
        }
        Some(selector)
    }
}

impl FileHash {
    fn parse(text: &str) -> Option<Self> {
        let (algorithm, digits) = text
            .split_once(':')
            .filter(|(name, _)| TOKEN.matches(name))?;
        let byte = |pair: &str| {
            let is_pair = pair.len() == 2 && pair.bytes().all(|digit| digit.is_ascii_hexdigit());
            u8::from_str_radix(pair, 16).ok().filter(|_| is_pair)
        };
        let value = digits.split(':').map(byte).collect::<Option<_>>()?;
        Some(Self {
            algorithm: algorithm.to_owned(),
            value,
        })
    }
}

impl fmt::Display for FileSelector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut selectors = Vec::new();
        if let Some(name) = &self.name {
            selectors.push(format!(
                "name:\"{}\"",
                utf8_percent_encode(name, NAME_ESCAPES)
            ));
        }
        if let Some(media_type) = &self.media_type {
            // A space outside quotes would start another selector.
            selectors.push(format!(
                "type:{}",
                items(media_type, b' ').collect::<String>()
            ));
        }
        selectors.extend(self.size.map(|size| format!("size:{size}")));
        for hash in &self.hashes {
            let digits: Vec<_> = hash
                .value
                .iter()
                .map(|byte| format!("{byte:02X}"))
                .collect();
            selectors.push(format!("hash:{}:{}", hash.algorithm, digits.join(":")));
        }
        f.write_str(&selectors.join(" "))
    }
}

/// The part of a file to transfer, counted from 1 and inclusive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileRange {
    /// The first byte.
    pub start: u64,
    /// The last byte, or `None` for the end of the file.
    pub stop: Option<u64>,
}

impl FileRange {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (start, stop) = text.split_once('-')?;
        let start = decimal(start)?;
        let stop = if stop == "*" {
            None
        } else {
            Some(decimal(stop)?)
        };
        (start >= 1 && stop.is_none_or(|stop| stop >= start)).then_some(Self { start, stop })
    }
}

impl fmt::Display for FileRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.stop {
            Some(stop) => write!(f, "{}-{stop}", self.start),
            None => write!(f, "{}-*", self.start),
        }
    }
}
