//! Finds the leaf parts of a body (RFC 2046 §5.1.1).

use std::borrow::Cow;
use std::ops::Deref;
use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use memchr::memmem::Finder;
use smallvec::SmallVec;

use super::{MediaType, MimeError};
use crate::syntax::split_at_byte;

/// How many multiparts may enclose a part.
pub const MAX_DEPTH: usize = 4;
/// How many parts a body may have, nested multiparts included.
pub const MAX_PARTS: usize = 64;
const MAX_BOUNDARY_LEN: usize = 70;

static FIND_DASHES: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(b"\r\n--"));
static FIND_BLANK: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(b"\r\n\r\n"));

/// A part that is not itself multipart.
#[derive(Clone, Debug)]
pub struct Part<'a> {
    media_type: MediaType<'a>,
    headers: &'a str,
    body: Cow<'a, [u8]>,
}

impl<'a> Part<'a> {
    /// The part's type; `text/plain` if it names none.
    pub fn media_type(&self) -> MediaType<'a> {
        self.media_type
    }

    /// A header of the part, such as Content-ID. A body that is not multipart has none.
    pub fn header(&self, name: &str) -> Option<&'a str> {
        header(self.headers, name)
    }

    /// The content, with any transfer encoding removed.
    pub fn body(&self) -> &[u8] {
        &self.body
    }

    /// The content, borrowed from the enclosing body unless it had to be decoded.
    pub fn into_body(self) -> Cow<'a, [u8]> {
        self.body
    }
}

/// The leaf parts of a body, in order. Dereferences to a slice.
#[derive(Clone, Debug, Default)]
pub struct Parts<'a> {
    leaves: SmallVec<[Part<'a>; 4]>,
    seen: usize,
}

/// Collects the leaf parts of `body`. A body that is not multipart is its own only part.
pub fn parts<'a>(content_type: &'a str, body: &'a [u8]) -> Result<Parts<'a>, MimeError> {
    let mut parts = Parts::default();
    parts.add(MediaType::parse(content_type)?, "", body, 0)?;
    Ok(parts)
}

impl<'a> Parts<'a> {
    /// The first part whose type is `type/subtype`.
    pub fn find(&self, essence: &str) -> Option<&Part<'a>> {
        self.leaves.iter().find(|part| part.media_type.is(essence))
    }

    fn add(
        &mut self,
        media_type: MediaType<'a>,
        headers: &'a str,
        body: &'a [u8],
        depth: usize,
    ) -> Result<(), MimeError> {
        if !media_type.is_multipart() {
            let body = decode(header(headers, "Content-Transfer-Encoding"), body)?;
            self.leaves.push(Part {
                media_type,
                headers,
                body,
            });
            return Ok(());
        }
        if depth == MAX_DEPTH {
            return Err(MimeError::TooDeep);
        }
        let boundary = (media_type.params().get("boundary"))
            .filter(|boundary| (1..=MAX_BOUNDARY_LEN).contains(&boundary.len()))
            .ok_or(MimeError::Boundary)?;
        let mut delimiter = next_delimiter(body, boundary.as_bytes())?;
        while let Some(rest) = delimiter.after {
            self.seen += 1;
            if self.seen > MAX_PARTS {
                return Err(MimeError::TooManyParts);
            }
            delimiter = next_delimiter(rest, boundary.as_bytes())?;
            let (headers, content) = split_headers(delimiter.before)?;
            let content_type = header(headers, "Content-Type").unwrap_or("text/plain");
            self.add(MediaType::parse(content_type)?, headers, content, depth + 1)?;
        }
        Ok(())
    }
}

impl<'a> Deref for Parts<'a> {
    type Target = [Part<'a>];

    fn deref(&self) -> &Self::Target {
        &self.leaves
    }
}

impl<'a> IntoIterator for Parts<'a> {
    type Item = Part<'a>;
    type IntoIter = smallvec::IntoIter<[Part<'a>; 4]>;

    fn into_iter(self) -> Self::IntoIter {
        self.leaves.into_iter()
    }
}

struct Delimiter<'a> {
    /// What precedes the delimiter, without the CRLF that belongs to it.
    before: &'a [u8],
    /// What follows its line; `None` after the closing delimiter.
    after: Option<&'a [u8]>,
}

/// `input` starts at the start of a line. A line that only begins like a delimiter is data.
fn next_delimiter<'a>(input: &'a [u8], boundary: &[u8]) -> Result<Delimiter<'a>, MimeError> {
    let opening = input.starts_with(b"--").then_some((0, 2));
    let later = FIND_DASHES.find_iter(input).map(|at| (at, at + 4));
    let mut candidates = opening.into_iter().chain(later);
    let found = candidates.find_map(|(end, name)| {
        let rest = input[name..].strip_prefix(boundary)?;
        let (closing, rest) = rest
            .strip_prefix(b"--")
            .map_or((false, rest), |rest| (true, rest));
        let padding = rest
            .iter()
            .take_while(|b| matches!(b, b' ' | b'\t'))
            .count();
        let after = match (&rest[padding..], closing) {
            ([] | [b'\r' | b'\n', ..], true) => None,
            ([b'\r', b'\n', after @ ..], false) => Some(after),
            _ => return None,
        };
        Some(Delimiter {
            before: &input[..end],
            after,
        })
    });
    found.ok_or(MimeError::Unterminated)
}

fn split_headers(part: &[u8]) -> Result<(&str, &[u8]), MimeError> {
    if let Some(content) = part.strip_prefix(b"\r\n") {
        return Ok(("", content));
    }
    let (headers, content) = match FIND_BLANK.find(part) {
        Some(at) => (&part[..at], &part[at + 4..]),
        None => (part, &[][..]),
    };
    let headers = std::str::from_utf8(headers).map_err(|_| MimeError::Headers)?;
    if !lines(headers).all(|line| line.contains(':')) {
        return Err(MimeError::Headers);
    }
    Ok((headers, content))
}

/// The header lines, each with its continuation lines.
fn lines(mut rest: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let bytes = rest.as_bytes();
        let end = memchr::memchr_iter(b'\n', bytes)
            .map(|at| at + 1)
            .find(|&next| !matches!(bytes.get(next), Some(b' ' | b'\t')));
        let line;
        (line, rest) = rest.split_at(end.unwrap_or(rest.len()));
        (!line.is_empty()).then_some(line)
    })
}

fn header<'a>(headers: &'a str, wanted: &str) -> Option<&'a str> {
    lines(headers)
        .filter_map(|line| split_at_byte(line, b':'))
        .find(|(name, _)| name.trim_ascii().eq_ignore_ascii_case(wanted))
        .map(|(_, value)| value.trim_ascii())
}

fn decode<'a>(encoding: Option<&str>, content: &'a [u8]) -> Result<Cow<'a, [u8]>, MimeError> {
    let is = |name: &str| encoding.unwrap_or("binary").eq_ignore_ascii_case(name);
    if is("binary") || is("8bit") || is("7bit") {
        Ok(Cow::Borrowed(content))
    } else if is("base64") {
        let mut text = content.to_vec();
        text.retain(|byte| !byte.is_ascii_whitespace());
        let decoded = STANDARD_PAD_INDIFFERENT.decode(text);
        decoded.map(Cow::Owned).map_err(|_| MimeError::Encoding)
    } else {
        Err(MimeError::Encoding)
    }
}
