//! The value of From, To, Contact, Route and the identity headers (RFC 3261 §20.10).

use std::borrow::Cow;

use super::FeatureTags;
use crate::syntax::{Params, TOKEN, delta_seconds, quoted_len, unquote};
use crate::uri::Uri;

/// A URI with an optional display name and header parameters.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NameAddr<'a> {
    display_name: &'a str,
    /// The address.
    pub uri: Uri<'a>,
    /// The `tag` parameter.
    pub tag: Option<&'a str>,
    /// The header parameters. Without angle brackets these are all of them (RFC 8217 §3).
    pub params: Params<'a>,
}

impl<'a> NameAddr<'a> {
    pub(crate) const EMPTY: Self = Self {
        display_name: "",
        uri: Uri::EMPTY,
        tag: None,
        params: Params::NONE,
    };

    /// Parses one `name-addr` or `addr-spec` and its parameters.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (address, params) = Params::split(text);
        let (display_name, uri) = match address.strip_suffix('>') {
            Some(open) => {
                let at = memchr::memrchr(b'<', open.as_bytes())?;
                (open[..at].trim_ascii(), &open[at + 1..])
            }
            None if address.contains(['?', ',']) => return None,
            None => ("", address),
        };
        if !is_display_name(display_name.as_bytes()) {
            return None;
        }
        let tag = params.check_and_find("tag").ok()?;
        Some(Self {
            display_name,
            uri: Uri::parse(uri).ok()?,
            tag,
            params,
        })
    }

    /// The display name without its quotes.
    pub fn display_name(&self) -> Option<Cow<'a, str>> {
        (!self.display_name.is_empty()).then(|| unquote(self.display_name))
    }

    /// The `expires` parameter of a Contact, saturating.
    pub fn expires(&self) -> Option<u32> {
        delta_seconds(self.params.get("expires")?)
    }

    /// The feature tags of a Contact.
    pub fn features(&self) -> FeatureTags<'a> {
        FeatureTags::from(self.params)
    }
}

/// Unquoted UTF-8 is outside the grammar, but it is common and cannot be misread.
fn is_display_name(name: &[u8]) -> bool {
    match name {
        [b'"', ..] => quoted_len(name) == Some(name.len()),
        _ => (name.iter()).all(|&b| TOKEN.contains(b) || b.is_ascii_whitespace() || !b.is_ascii()),
    }
}
