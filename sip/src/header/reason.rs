//! The headers that explain an outcome: Reason (RFC 3326) and Warning (RFC 3261 §20.43).

use std::borrow::Cow;
use std::fmt;

use crate::syntax::{Params, TOKEN, decimal, quote, unquote};

/// Why a session was ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reason {
    /// The protocol that defines the cause, such as `SIP`.
    pub protocol: String,
    /// The cause; for `SIP`, a status code.
    pub cause: Option<u16>,
    /// Words for a person to read.
    pub text: Option<String>,
}

impl Reason {
    /// `SIP;cause=...;text="..."`
    pub fn sip(cause: u16, text: impl Into<String>) -> Self {
        Self {
            protocol: "SIP".to_owned(),
            cause: Some(cause),
            text: Some(text.into()),
        }
    }

    /// Parses one reason value.
    pub fn parse(text: &str) -> Option<Self> {
        let (protocol, params) = Params::split(text);
        TOKEN.matches(protocol).then(|| Self {
            protocol: protocol.to_owned(),
            cause: params.get("cause").and_then(decimal),
            text: params.text("text").map(Cow::into_owned),
        })
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.protocol)?;
        if let Some(cause) = self.cause {
            write!(f, ";cause={cause}")?;
        }
        if let Some(text) = &self.text {
            write!(f, ";text={}", quote(text))?;
        }
        Ok(())
    }
}

/// One warning value. TS 24.282 uses code 399 and opens the text with a number of its own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning<'a> {
    /// The three-digit code.
    pub code: u16,
    /// The host or pseudonym of whoever added the warning.
    pub agent: &'a str,
    /// The text without its quotes.
    pub text: Cow<'a, str>,
}

impl<'a> Warning<'a> {
    /// Parses one warning value.
    pub fn parse(text: &'a str) -> Option<Self> {
        let word = |text: &'a str| {
            text.trim_ascii()
                .split_once(|c: char| c.is_ascii_whitespace())
        };
        let (code, rest) = word(text).filter(|(code, _)| code.len() == 3)?;
        let (agent, text) = word(rest)?;
        Some(Self {
            code: decimal(code)?,
            agent,
            text: unquote(text.trim_ascii()),
        })
    }
}

impl fmt::Display for Warning<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:03} {} {}", self.code, self.agent, quote(&self.text))
    }
}
