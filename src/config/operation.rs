//! The settings that concern running a node, and not the service that it gives.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;

use super::ConfigError;
use super::text::NamedFile;

/// 128 bits, if they are random hexadecimal digits.
const MIN_TOKEN_CHARS: usize = 32;

/// Declares a setting that is one of a few words.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $word:literal),* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum $name { $($variant),* }

        impl FromStr for $name {
            type Err = String;

            fn from_str(word: &str) -> Result<Self, String> {
                match word {
                    $($word => Ok(Self::$variant),)*
                    _ => Err(format!("expected one of {}", [$($word),*].join(", "))),
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $word),* })
            }
        }
    };
}

choice! {
    /// How the cores wait for their sockets.
    Io { Auto = "auto", Uring = "uring", Epoll = "epoll" }
}

choice! {
    LogFormat { Text = "text", Json = "json" }
}

#[derive(Clone, Debug)]
pub(crate) struct Log {
    pub(crate) format: LogFormat,
    /// For each kind of line. Positive.
    pub(crate) lines_per_second: u32,
    /// Where the records of finished communications go, if not into the log.
    pub(crate) records: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub(crate) struct Admin {
    pub(crate) listen: Option<SocketAddr>,
    /// Set whenever `listen` is not a loopback address.
    pub(crate) token_file: Option<NamedFile>,
}

impl Admin {
    pub(crate) fn token(&self) -> Result<Option<AdminToken>, ConfigError> {
        let read = |file: &NamedFile| {
            let text = file.read("make one with `openssl rand -hex 32`")?;
            (text.parse()).map_err(|error| ConfigError::in_file(&file.path, error))
        };
        self.token_file.as_ref().map(read).transpose()
    }
}

/// What a request to the admin listener must bear.
#[derive(Clone)]
pub(crate) struct AdminToken(String);

impl AdminToken {
    pub(crate) fn expose(&self) -> &str {
        &self.0
    }
}

impl FromStr for AdminToken {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let token = text.trim();
        if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            Err("an admin token is one word of printable ASCII".into())
        } else if token.len() < MIN_TOKEN_CHARS {
            Err(format!(
                "an admin token needs at least {MIN_TOKEN_CHARS} characters"
            ))
        } else {
            Ok(Self(token.into()))
        }
    }
}

impl fmt::Debug for AdminToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("AdminToken(..)")
    }
}
