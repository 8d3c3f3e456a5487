//! SIP, SIPS and tel URIs (RFC 3261 §19.1, RFC 3966), borrowed from their text.

use std::fmt::{self, Write};
use std::net::{IpAddr, Ipv6Addr};

use crate::syntax::{ByteClass, Params, Span, decimal, split_at_byte};

static SCHEME: ByteClass = ByteClass::alphanumeric_and(b"+-.");
static HOST: ByteClass = ByteClass::alphanumeric_and(b"-._");
static UNRESERVED: ByteClass = ByteClass::alphanumeric_and(b"-_.!~*'()");
/// Nothing here can end a header, a quoted string or a pair of angle brackets.
static URI: ByteClass = ByteClass::alphanumeric_and(b"-_.!~*'();/?:@&=+$,%[]#`");

/// What a user part holds if it has no escape and no password.
static PLAIN_USER: ByteClass = ByteClass::alphanumeric_and(b"-_.+");

/// The kind of a [`Uri`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scheme {
    /// `sip:`
    Sip,
    /// `sips:`
    Sips,
    /// `tel:`
    Tel,
    /// Any other absolute URI, which is kept opaque.
    Other,
}

/// Why text is not a URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum UriError {
    /// It does not open with `scheme:`.
    #[error("the URI has no scheme")]
    Scheme,
    /// It holds a character that must be escaped, or a broken escape.
    #[error("the URI holds a character that must be escaped")]
    Character,
    /// The user part or number is empty.
    #[error("the URI has an empty user part")]
    User,
    /// The host or port is missing or malformed.
    #[error("the URI has a bad host or port")]
    Host,
}

/// A parsed URI. Its parts keep their escapes; compare URIs by [`canonical`](Self::canonical).
#[derive(Clone, Copy, Debug)]
pub struct Uri<'a> {
    text: &'a str,
    scheme: Scheme,
    user: Option<&'a str>,
    host: &'a str,
    port: Option<u16>,
    params: Params<'a>,
    headers: Option<&'a str>,
}

/// Where the parts of a [`Uri`] lie in a text that holds it.
#[derive(Clone, Copy)]
pub(crate) struct UriSpans {
    text: Span,
    scheme: Scheme,
    user: Span,
    host: Span,
    port: Option<u16>,
    params: Option<Span>,
    headers: Option<Span>,
}

impl UriSpans {
    #[inline(always)]
    pub(crate) fn of(whole: &str, uri: &Uri<'_>) -> Self {
        Self {
            text: Span::of(whole, uri.text),
            scheme: uri.scheme,
            user: Span::of(whole, uri.user.unwrap_or_default()),
            host: Span::of(whole, uri.host),
            port: uri.port,
            params: uri.params.span_in(whole),
            headers: uri.headers.map(|headers| Span::of(whole, headers)),
        }
    }

    #[inline(always)]
    pub(crate) fn within<'a>(&self, whole: &'a str) -> Uri<'a> {
        Uri {
            text: self.text.within(whole),
            scheme: self.scheme,
            user: self.user.present_in(whole),
            host: self.host.within(whole),
            port: self.port,
            params: Params::at(self.params, whole),
            headers: self.headers.map(|headers| headers.within(whole)),
        }
    }
}

impl<'a> Uri<'a> {
    /// Stands in where a message has no such URI, so that accessors need not fail.
    pub(crate) const EMPTY: Self = Self {
        text: "",
        scheme: Scheme::Other,
        user: None,
        host: "",
        port: None,
        params: Params::NONE,
        headers: None,
    };

    /// Parses a bare URI, with no angle brackets or white space.
    #[inline]
    pub fn parse(text: &'a str) -> Result<Self, UriError> {
        match Self::plain(text) {
            Some((uri, "")) => Ok(uri),
            _ => Self::parse_any(text),
        }
    }

    /// Reads `sip:user@host`, which most URIs are, in one pass. Returns what follows it.
    #[inline(always)]
    pub(crate) fn plain(text: &'a str) -> Option<(Self, &'a str)> {
        let (user, rest) = PLAIN_USER.split(text.strip_prefix("sip:")?);
        let (host, rest) = HOST.split(rest.strip_prefix('@')?);
        let uri = Self {
            text: &text[..text.len() - rest.len()],
            scheme: Scheme::Sip,
            user: Some(user),
            host,
            ..Self::EMPTY
        };
        (!user.is_empty() && !host.is_empty()).then_some((uri, rest))
    }

    fn parse_any(text: &'a str) -> Result<Self, UriError> {
        let (name, rest) = SCHEME.split(text);
        let rest = rest
            .strip_prefix(':')
            .filter(|_| name.starts_with(|c: char| c.is_ascii_alphabetic()))
            .ok_or(UriError::Scheme)?;
        if !URI.matches(rest) || !escapes_are_whole(rest.as_bytes()) {
            return Err(UriError::Character);
        }
        let scheme = [
            ("sip", Scheme::Sip),
            ("sips", Scheme::Sips),
            ("tel", Scheme::Tel),
        ]
        .into_iter()
        .find(|(known, _)| name.eq_ignore_ascii_case(known))
        .map_or(Scheme::Other, |(_, scheme)| scheme);
        let mut uri = Self {
            text,
            scheme,
            ..Self::EMPTY
        };
        match scheme {
            Scheme::Sip | Scheme::Sips => uri.parse_sip(rest)?,
            Scheme::Tel => {
                let (number, params) = Params::split(rest);
                (uri.user, uri.params) = (Some(number), params);
            }
            Scheme::Other => {}
        }
        if uri.user == Some("") {
            return Err(UriError::User);
        }
        Ok(uri)
    }

    fn parse_sip(&mut self, mut rest: &'a str) -> Result<(), UriError> {
        // The user part may hold `;` and `?`, so it comes off first.
        if let Some((userinfo, after)) = split_at_byte(rest, b'@') {
            self.user = Some(split_at_byte(userinfo, b':').map_or(userinfo, |(user, _)| user));
            rest = after;
        }
        if let Some((before, headers)) = split_at_byte(rest, b'?') {
            (rest, self.headers) = (before, Some(headers));
        }
        (rest, self.params) = Params::split(rest);
        let Some((host, port, "")) = host_port(rest) else {
            return Err(UriError::Host);
        };
        (self.host, self.port) = (host, port);
        Ok(())
    }

    /// The URI as it was written.
    pub fn as_str(&self) -> &'a str {
        self.text
    }

    /// The scheme.
    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// Whether the scheme is `sip` or `sips`.
    pub fn is_sip(&self) -> bool {
        matches!(self.scheme, Scheme::Sip | Scheme::Sips)
    }

    /// The user part without any password, or the number of a tel URI.
    pub fn user(&self) -> Option<&'a str> {
        self.user
    }

    /// The host, an IPv6 address in its brackets. Empty unless [`is_sip`](Self::is_sip).
    pub fn host(&self) -> &'a str {
        self.host
    }

    /// The host, if it is an address.
    pub fn ip(&self) -> Option<IpAddr> {
        host_ip(self.host)
    }

    /// The port, if one is written.
    pub fn port(&self) -> Option<u16> {
        self.port
    }

    /// The URI parameters.
    pub fn params(&self) -> Params<'a> {
        self.params
    }

    /// The `?name=value&...` headers, still escaped.
    pub fn headers(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        let pairs = self.headers.into_iter().flat_map(|all| all.split('&'));
        pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")))
    }

    /// The URI up to its headers, as it may stand in a request line (RFC 3261 §19.1.5).
    pub fn without_headers(&self) -> &'a str {
        let suffix = self.headers.map_or(0, |headers| headers.len() + 1);
        &self.text[..self.text.len() - suffix]
    }

    /// The identity that the URI names, for keying maps; the equality of RFC 3261 §19.1.4 is not
    /// transitive and cannot serve.
    ///
    /// Scheme and host are in lower case and unreserved escapes decoded. Password, parameters and
    /// headers are dropped. The port and the user's case are kept. A tel URI loses its visual
    /// separators and keeps its `phone-context`, without which a local number names nobody.
    pub fn canonical(&self) -> String {
        let (scheme, rest) = split_at_byte(self.text, b':').unwrap_or_default();
        let mut out = String::with_capacity(self.text.len());
        push_lowercase(&mut out, scheme);
        out.push(':');
        match self.scheme {
            Scheme::Sip | Scheme::Sips => {
                if let Some(user) = self.user {
                    push_unescaped(&mut out, user);
                    out.push('@');
                }
                match ipv6_reference(self.host) {
                    Some(address) => _ = write!(out, "[{address}]"),
                    None => push_lowercase(&mut out, self.host),
                }
                if let Some(port) = self.port {
                    _ = write!(out, ":{port}");
                }
            }
            Scheme::Tel => {
                for digits in self.user.unwrap_or_default().split(['-', '.', '(', ')']) {
                    push_lowercase(&mut out, digits);
                }
                if let Some(context) = self.params.get("phone-context") {
                    out.push_str(";phone-context=");
                    push_lowercase(&mut out, context);
                }
            }
            Scheme::Other => push_unescaped(&mut out, rest),
        }
        out
    }
}

impl fmt::Display for Uri<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text)
    }
}

/// Parses `host[:port]`, with the white space that Via allows around the colon. Also returns
/// what follows.
#[inline(always)]
pub(crate) fn host_port(text: &str) -> Option<(&str, Option<u16>, &str)> {
    let (host, rest) = if text.starts_with('[') {
        let (host, rest) = text.split_at(text.find(']')? + 1);
        ipv6_reference(host).map(|_| (host, rest))?
    } else {
        Some(HOST.split(text)).filter(|(host, _)| !host.is_empty())?
    };
    let Some(port) = rest.trim_ascii_start().strip_prefix(':') else {
        return Some((host, None, rest));
    };
    let (port, rest) = HOST.split(port.trim_ascii_start());
    Some((host, Some(decimal(port)?), rest))
}

pub(crate) fn host_ip(host: &str) -> Option<IpAddr> {
    ipv6_reference(host)
        .map(IpAddr::V6)
        .or_else(|| host.parse().ok())
}

fn ipv6_reference(host: &str) -> Option<Ipv6Addr> {
    host.strip_prefix('[')?.strip_suffix(']')?.parse().ok()
}

fn escapes_are_whole(bytes: &[u8]) -> bool {
    memchr::memchr_iter(b'%', bytes).all(|at| {
        let digits = bytes.get(at + 1..at + 3);
        digits.is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit))
    })
}

fn push_lowercase(out: &mut String, text: &str) {
    out.extend(text.chars().map(|c| c.to_ascii_lowercase()));
}

/// Decodes unreserved escapes and puts the others in upper case.
fn push_unescaped(out: &mut String, text: &str) {
    let mut pieces = text.split('%');
    out.extend(pieces.next());
    for (digits, rest) in pieces.filter_map(|piece| piece.split_at_checked(2)) {
        match u8::from_str_radix(digits, 16) {
            Ok(byte) if UNRESERVED.contains(byte) => out.push(char::from(byte)),
            _ => _ = write!(out, "%{}", digits.to_ascii_uppercase()),
        }
        out.push_str(rest);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_are_split_after_the_user() {
        let uri =
            Uri::parse("sips:a;b?c:secret@[2001:db8::1]:5061;lr;Transport=tcp?x=1&y=").unwrap();
        assert_eq!(uri.scheme(), Scheme::Sips);
        assert_eq!(
            (uri.user(), uri.host(), uri.port()),
            (Some("a;b?c"), "[2001:db8::1]", Some(5061))
        );
        assert_eq!(uri.ip(), "2001:db8::1".parse().ok());
        assert_eq!(
            (uri.params().get("lr"), uri.params().get("transport")),
            (Some(""), Some("tcp"))
        );
        assert_eq!(uri.headers().collect::<Vec<_>>(), [("x", "1"), ("y", "")]);
        assert!(uri.without_headers().ends_with("=tcp"));
    }

    #[test]
    fn canonical_form_names_one_identity() {
        for (text, canonical) in [
            (
                "SIP:%61lice@MCX.Example;transport=tcp?a=b",
                "sip:alice@mcx.example",
            ),
            ("sip:Alice:pw@h:5060", "sip:Alice@h:5060"),
            ("sip:a%3ab%00%2541@h", "sip:a%3Ab%00%2541@h"),
            ("sip:[2001:DB8:0::1]", "sip:[2001:db8::1]"),
            ("tel:+1-555-(01).23;ext=1", "tel:+15550123"),
            (
                "tel:12;phone-context=A.example",
                "tel:12;phone-context=a.example",
            ),
            ("URN:uuid:AB", "urn:uuid:AB"),
        ] {
            assert_eq!(Uri::parse(text).unwrap().canonical(), canonical);
        }
    }

    #[test]
    fn malformed_uris_are_refused() {
        for text in [
            "",
            "alice",
            "sip:",
            "sip:@h",
            "sip:a@",
            "sip:a@h:",
            "sip:a@h:65536",
            "sip:a@h:+1",
            "sip:a b@h",
            "<sip:a@h>",
            "sip:a@h\r\n",
            "sip:a%4@h",
            "sip:a@[::g]",
            "sip:é@h",
            "tel:;a",
        ] {
            assert!(Uri::parse(text).is_err(), "{text:?}");
        }
    }
}
