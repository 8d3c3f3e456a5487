//! The value of From, To, Contact, Route and the identity headers (RFC 3261 §20.10).

use std::borrow::Cow;

use super::FeatureTags;
use crate::syntax::{Params, Span, TOKEN, delta_seconds, quoted_len, split_at_byte, unquote};
use crate::uri::{Uri, UriSpans};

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
        let text = text.trim_ascii_start();
        let (display_name, rest) = text.split_at(display_name_len(text.as_bytes())?);
        let (display_name, uri, params) = match rest.trim_ascii_start().strip_prefix('<') {
            Some(open) => {
                let (uri, rest) = enclosed_uri(open)?;
                (
                    display_name.trim_ascii_end(),
                    uri,
                    Params::after_value(rest)?,
                )
            }
            None => {
                let (address, params) = Params::split(text);
                let uri = Uri::parse(address)
                    .ok()
                    .filter(|_| !address.contains(['?', ',']))?;
                ("", uri, params)
            }
        };
        Self::new(display_name, uri, params)
    }

    /// `None` if the parameters are malformed.
    #[inline(always)]
    fn new(display_name: &'a str, uri: Uri<'a>, params: Params<'a>) -> Option<Self> {
        Some(Self {
            display_name,
            uri,
            tag: params.check_and_find("tag").ok()?,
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
#[inline]
fn display_name_len(text: &[u8]) -> Option<usize> {
    let is_part = |b: &&u8| TOKEN.contains(**b) || b.is_ascii_whitespace() || !b.is_ascii();
    match text {
        [b'"', ..] => quoted_len(text),
        _ => Some(text.iter().take_while(is_part).count()),
    }
}

/// The URI up to `>`, and what follows that.
#[inline]
fn enclosed_uri(text: &str) -> Option<(Uri<'_>, &str)> {
    let plain = Uri::plain(text).and_then(|(uri, rest)| Some((uri, rest.strip_prefix('>')?)));
    plain.or_else(|| {
        let (uri, rest) = split_at_byte(text, b'>')?;
        Some((Uri::parse(uri).ok()?, rest))
    })
}

/// Where the parts of a [`NameAddr`] lie in its text.
#[derive(Clone, Copy)]
pub(crate) struct NameAddrSpans {
    display_name: Span,
    uri: UriSpans,
    pub(crate) tag: Span,
    params: Option<Span>,
}

impl NameAddrSpans {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        // Most addresses open with `<sip:user@host>`, and then most parts are known to be absent.
        if let Some(open) = text.strip_prefix('<')
            && let Some((uri, rest)) = Uri::plain(open)
            && let Some(rest) = rest.strip_prefix('>')
        {
            let address = NameAddr::new("", uri, Params::after_value(rest)?)?;
            return Some(Self::of(text, &address));
        }
        Some(Self::of(text, &NameAddr::parse(text)?))
    }

    #[inline(always)]
    fn of(text: &str, address: &NameAddr<'_>) -> Self {
        Self {
            display_name: Span::of(text, address.display_name),
            uri: UriSpans::of(text, &address.uri),
            tag: Span::of(text, address.tag.unwrap_or_default()),
            params: address.params.span_in(text),
        }
    }

    #[inline]
    pub(crate) fn within<'a>(&self, text: &'a str) -> NameAddr<'a> {
        NameAddr {
            display_name: self.display_name.within(text),
            uri: self.uri.within(text),
            tag: self.tag.present_in(text),
            params: Params::at(self.params, text),
        }
    }
}
