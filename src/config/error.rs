//! An error that says where in a site's files it is.

use std::fmt;
use std::path::{Path, PathBuf};

/// A file and, where they are known, a line and a key or element in it.
#[derive(Clone, Debug)]
pub(super) struct Location {
    pub(super) file: PathBuf,
    pub(super) line: Option<usize>,
    pub(super) key: Option<String>,
}

impl Location {
    /// The line on which the text that follows `before` starts.
    pub(super) fn after(file: &Path, before: &[u8]) -> Self {
        let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
        Self::at(file, line, None)
    }

    pub(super) fn at(file: &Path, line: usize, key: Option<&str>) -> Self {
        Self {
            file: file.to_owned(),
            line: Some(line),
            key: key.map(str::to_owned),
        }
    }

    pub(super) fn error(self, message: impl ToString) -> ConfigError {
        ConfigError {
            location: self,
            message: message.to_string(),
            missing_file: false,
        }
    }
}

/// Prints as `file:line`.
impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.file.display())?;
        self.line.map_or(Ok(()), |line| write!(f, ":{line}"))
    }
}

/// Prints as `file:line: key: message`.
#[derive(Debug)]
pub(crate) struct ConfigError {
    location: Location,
    message: String,
    missing_file: bool,
}

impl ConfigError {
    pub(super) fn in_file(file: &Path, message: impl ToString) -> Self {
        Location {
            file: file.to_owned(),
            line: None,
            key: None,
        }
        .error(message)
    }

    pub(super) fn io(file: &Path, error: &std::io::Error) -> Self {
        let missing_file = error.kind() == std::io::ErrorKind::NotFound;
        Self {
            missing_file,
            ..Self::in_file(file, error)
        }
    }

    /// Replaces "not found" with an error that can say what to do about it.
    pub(super) fn or_if_missing(self, better: impl FnOnce() -> Self) -> Self {
        if self.missing_file { better() } else { self }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.location)?;
        if let Some(key) = &self.location.key {
            write!(f, ": {}", key.escape_debug())?;
        }
        write!(f, ": {}", self.message)
    }
}

impl std::error::Error for ConfigError {}
