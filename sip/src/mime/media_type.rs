//! The value of Content-Type, and the ranges of Accept and `a=accept-types`.

use std::fmt;

use super::MimeError;
use crate::syntax::{ByteClass, Params, is_same_word};

/// The `token` of RFC 2045 §5.1, which is wider than SIP's.
static NAME: ByteClass = ByteClass::alphanumeric_and(b"!#$%&'*+-.^_`{|}~");

/// `type/subtype` and its parameters.
#[derive(Clone, Copy, Debug)]
pub struct MediaType<'a> {
    text: &'a str,
    main_type: &'a str,
    subtype: &'a str,
    params: Params<'a>,
}

impl<'a> MediaType<'a> {
    /// Parses a Content-Type value.
    pub fn parse(text: &'a str) -> Result<Self, MimeError> {
        let (main_type, rest) = NAME.split(text.trim_ascii_start());
        let rest = rest.trim_ascii_start().strip_prefix('/');
        let (subtype, rest) = NAME.split(rest.unwrap_or_default().trim_ascii_start());
        let params = Params::after_value(rest)
            .filter(|_| !main_type.is_empty() && !subtype.is_empty())
            .ok_or(MimeError::MediaType)?;
        Ok(Self {
            text: text.trim_ascii(),
            main_type,
            subtype,
            params,
        })
    }

    /// The whole value as it was written.
    pub fn as_str(&self) -> &'a str {
        self.text
    }

    /// What stands before the slash.
    pub fn main_type(&self) -> &'a str {
        self.main_type
    }

    /// What stands after the slash.
    pub fn subtype(&self) -> &'a str {
        self.subtype
    }

    /// The parameters, such as `boundary` and `charset`.
    pub fn params(&self) -> Params<'a> {
        self.params
    }

    /// Whether this is `type/subtype`, ignoring case and parameters.
    #[inline]
    pub fn is(&self, essence: &str) -> bool {
        let (essence, slash) = (essence.as_bytes(), self.main_type.len());
        essence.len() == slash + 1 + self.subtype.len()
            && essence[slash] == b'/'
            && is_same_word(&essence[slash + 1..], self.subtype.as_bytes())
            && is_same_word(&essence[..slash], self.main_type.as_bytes())
    }

    /// Whether this is any `multipart` type.
    pub fn is_multipart(&self) -> bool {
        self.main_type.eq_ignore_ascii_case("multipart")
    }

    /// Whether this falls in `range`: `*`, `*/*`, `type/*` or a type. Parameters are ignored on
    /// both sides (RFC 4975 §8.6).
    pub fn matches(&self, range: &str) -> bool {
        let (range, _) = Params::split(range);
        match range.strip_suffix("/*") {
            Some(main_type) => main_type == "*" || self.main_type.eq_ignore_ascii_case(main_type),
            None => range == "*" || self.is(range),
        }
    }
}

impl fmt::Display for MediaType<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text)
    }
}
