//! The headers and the body that a URI can carry for a request (RFC 3261 §19.1.1, §19.1.5).

use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use crate::header::Name;
use crate::uri::Uri;

/// The name under which the body travels.
const BODY: &str = "body";

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'*')
    .remove(b'/')
    .remove(b':');

/// The decoded headers of a URI. A value may hold any character, line breaks included.
#[derive(Clone, Default)]
pub struct UriHeaders {
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

impl UriHeaders {
    /// Decodes them. Of several bodies, the first counts.
    pub fn of(uri: &Uri<'_>) -> Self {
        let text = |escaped| percent_decode_str(escaped).decode_utf8_lossy().into_owned();
        let mut found = Self::default();
        for (name, value) in uri.headers().filter(|(name, _)| !name.is_empty()) {
            let name = text(name);
            if !name.eq_ignore_ascii_case(BODY) {
                found.headers.push((name, text(value)));
            } else if found.body.is_empty() {
                found.body = percent_decode_str(value).collect();
            }
        }
        found
    }

    /// The value of every header called `name`, in any case or in its compact form.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        let kind = Name::of(name.as_bytes());
        let is_named = move |other: &str| match kind {
            Name::Other => other.eq_ignore_ascii_case(name),
            _ => Name::of(other.as_bytes()) == kind,
        };
        (self.headers.iter())
            .filter(move |(name, _)| is_named(name))
            .map(|(_, value)| value.as_str())
    }

    /// The first of [`all`](Self::all).
    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    /// The body; empty if there is none.
    pub fn body(&self) -> &[u8] {
        &self.body
    }
}

/// Shows no value, since those carry user data.
impl fmt::Debug for UriHeaders {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UriHeaders")
            .field("headers", &self.headers.len())
            .field("body_len", &self.body.len())
            .finish()
    }
}

/// Appends escaped headers to a SIP URI. The body is the one called `body`.
pub fn uri_with_headers(uri: &str, headers: &[(&str, &[u8])]) -> String {
    let has_headers = Uri::parse(uri).is_ok_and(|uri| uri.headers().next().is_some());
    let mut out = uri.to_owned();
    for (i, (name, value)) in headers.iter().enumerate() {
        out.push(if i == 0 && !has_headers { '?' } else { '&' });
        out.extend(percent_encode(name.as_bytes(), ESCAPED));
        out.push('=');
        out.extend(percent_encode(value, ESCAPED));
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::header::NameAddr;

    #[test]
    fn headers_are_escaped_and_found_by_any_spelling() {
        let headers: [(&str, &[u8]); 3] = [
            ("Accept-Contact", b"*;+a=\"%3A\""),
            ("A", b"x@y&z"),
            ("body", b"\0\xff\r\n"),
        ];
        let text = uri_with_headers("sip:h;method=INVITE", &headers);
        assert_eq!(
            text,
            "sip:h;method=INVITE?Accept-Contact=*%3B%2Ba%3D%22%253A%22&A=x%40y%26z&body=%00%FF%0D%0A"
        );
        let found = UriHeaders::of(&Uri::parse(&text).unwrap());
        let values: Vec<_> = found.all("accept-contact").collect();
        assert_eq!(values, ["*;+a=\"%3A\"", "x@y&z"]);
        assert_eq!((found.body(), found.get("To")), (headers[2].1, None));
        assert_eq!(
            uri_with_headers("sip:h?a=1", &[("b", b"2")]),
            "sip:h?a=1&b=2"
        );
    }

    #[test]
    fn long_uris_and_content_ids_are_addresses() {
        let body = [b'<'; 40_000];
        let text = format!("<{}>", uri_with_headers("sip:a@h", &[("body", &body)]));
        assert_eq!(
            UriHeaders::of(&NameAddr::parse(&text).unwrap().uri).body(),
            body
        );
        let cid = NameAddr::parse("<cid:list%401@h>").unwrap();
        assert_eq!(cid.uri.as_str(), "cid:list%401@h");
    }
}
