//! Builds the index of a message (RFC 3261 §7): nom for the grammar, vectors for the line ends.

use nom::bytes::complete::tag_no_case;
use nom::character::complete::{char, digit1, multispace1, space0, u32};
use nom::sequence::terminated;
use nom::{IResult, Parser};

use super::{Field, Index};
use crate::header::{Name, NameAddrSpans, ViaSpans};
use crate::method::Method;
use crate::status;
use crate::syntax::{Span, TOKEN, decimal, find_near, split_unquoted, token, utf8};
use crate::uri::{Uri, UriSpans};

/// The most bytes that the start line and headers may take: what a datagram can hold.
pub const MAX_HEAD_LEN: usize = u16::MAX as usize;
/// The most header lines that a message may have.
pub const MAX_HEADERS: usize = 256;

const VERSION: &str = "SIP/2.0";

/// What is wrong with a message. The text serves as a reason phrase (RFC 3261 §21.4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    /// The first line is no request line or status line.
    #[error("Malformed Start Line")]
    StartLine,
    /// The version is not SIP/2.0.
    #[error("Version Not Supported")]
    Version,
    /// A line is not `name: value` and CRLF, or no empty line ends the head.
    #[error("Malformed Header Line")]
    HeaderLine,
    /// A required header is absent.
    #[error("Missing {0}")]
    Missing(&'static str),
    /// A header that takes one value appears twice.
    #[error("Repeated {0}")]
    Repeated(&'static str),
    /// A header, or the Request-URI, breaks its grammar.
    #[error("Malformed {0}")]
    Malformed(&'static str),
    /// CSeq names another method than the request line.
    #[error("CSeq Method Mismatch")]
    MethodMismatch,
    /// The body is shorter than its Content-Length.
    #[error("Body Shorter Than Content-Length")]
    Truncated,
    /// The message exceeds [`MAX_HEAD_LEN`], [`MAX_HEADERS`] or the framer's limit.
    #[error("Message Too Large")]
    TooLarge,
}

impl ParseError {
    /// The status that answers a request with this defect.
    pub fn status(self) -> u16 {
        match self {
            Self::Version => 505,
            Self::TooLarge => 513,
            _ => 400,
        }
    }
}

/// Finds the Call-ID without parsing the rest, so that a message can be steered to its core.
///
/// It agrees with [`Message::call_id`](super::Message::call_id) on every message that parses.
pub fn call_id(message: &[u8]) -> Option<&[u8]> {
    let (_, mut rest) = first_line(head_window(message))?;
    while let Some((line, after)) = header_line(rest) {
        if matches!(line.first(), Some(b'c' | b'C' | b'i' | b'I'))
            && let Some((Name::CallId, _, value)) = field(line)
        {
            return Some(value);
        }
        rest = after;
    }
    None
}

/// Fills in a new index and returns the first defect. Fails only if the input is not SIP at all.
///
/// The index is large, so it is built where it will stay.
pub(super) fn parse(bytes: &[u8], index: &mut Index) -> Result<Option<ParseError>, ParseError> {
    let (line, rest) = first_line(head_window(bytes)).ok_or(ParseError::StartLine)?;
    (index.body_start, index.end) = (bytes.len(), bytes.len());
    let mut indexer = Indexer {
        bytes,
        index,
        defect: None,
        seen: Default::default(),
    };
    indexer.start_line(line)?;
    indexer.header_lines(rest);
    indexer.essential_headers();
    indexer.body();
    Ok(indexer.defect)
}

fn head_window(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.len().min(MAX_HEAD_LEN)]
}

/// Splits off the start line, skipping the empty lines before it (RFC 3261 §7.5).
fn first_line(mut input: &[u8]) -> Option<(&[u8], &[u8])> {
    while let Some(rest) = input.strip_prefix(b"\r\n") {
        input = rest;
    }
    let end = find_near(b'\n', input)?;
    Some((input[..end].strip_suffix(b"\r")?, &input[end + 1..]))
}

/// Splits off a header with its continuation lines. `None` at the empty line, at
/// the end of the input, and at a bare LF, which other parsers would frame differently.
#[inline(always)]
fn header_line(input: &[u8]) -> Option<(&[u8], &[u8])> {
    // An LF any sooner ends the empty line, or is bare.
    let mut end = find_near(b'\n', input).filter(|end| *end > 1)?;
    loop {
        match &input[end - 1..] {
            [b'\r', _, b' ' | b'\t', ..] => end += 1 + memchr::memchr(b'\n', &input[end + 1..])?,
            [b'\r', _, rest @ ..] => return Some((&input[..end - 1], rest)),
            _ => return None,
        }
    }
}

/// What a header line is called, as a kind and as it is written, and its value.
#[inline(always)]
fn field(line: &[u8]) -> Option<(Name, &[u8], &[u8])> {
    if let Some((kind, name, value)) = Name::usual(line) {
        return Some((kind, name, trim_value(value)));
    }
    let (name, rest) = line.split_at(TOKEN.run(line));
    let (value, _) = (space0::<_, ()>, char(':')).parse(rest).ok()?;
    (!name.is_empty()).then(|| (Name::of(name), name, trim_value(value)))
}

/// Removes the white space around a value. Nearly always that is one space, before it.
#[inline]
fn trim_value(value: &[u8]) -> &[u8] {
    match value {
        [b' ', first, .., last] if *first > b' ' && *last > b' ' => &value[1..],
        _ => value.trim_ascii(),
    }
}

fn cseq(value: &[u8]) -> Option<(u32, &[u8])> {
    let (rest, (number, _)) = (u32::<_, ()>, multispace1).parse(value).ok()?;
    (!rest.is_empty() && TOKEN.run(rest) == rest.len()).then_some((number, rest))
}

/// Whether `text` is one or more visible ASCII characters.
fn is_word(text: &[u8]) -> bool {
    // No early exit, so that each block takes a few vector instructions.
    let all = |bytes: &[u8]| bytes.iter().fold(true, |all, b| all & b.is_ascii_graphic());
    match text.last_chunk::<16>() {
        Some(last) => all(last) && text.as_chunks::<16>().0.iter().all(|block| all(block)),
        None => !text.is_empty() && all(text),
    }
}

/// Returns the reason phrase and the code.
fn status_line(line: &[u8]) -> Option<(&[u8], u16)> {
    let prefix: IResult<_, _, ()> = (tag_no_case(VERSION), char(' '), digit1).parse(line);
    let (rest, (_, _, digits)) = prefix.ok()?;
    let status = decimal(std::str::from_utf8(digits).ok()?)?;
    let well_formed =
        digits.len() == 3 && status::is_valid(status) && matches!(rest, [] | [b' ', ..]);
    well_formed.then(|| (rest.trim_ascii(), status))
}

fn names_sip(version: &[u8]) -> bool {
    version
        .get(..4)
        .is_some_and(|name| name.eq_ignore_ascii_case(b"SIP/"))
}

struct Indexer<'a> {
    bytes: &'a [u8],
    index: &'a mut Index,
    defect: Option<ParseError>,
    /// For each name: the first value, and how many there were.
    seen: [(Span, u16); Name::Other as usize + 1],
}

impl<'a> Indexer<'a> {
    fn note(&mut self, defect: ParseError) {
        self.defect.get_or_insert(defect);
    }

    fn span(&self, part: impl AsRef<[u8]>) -> Span {
        Span::of(self.bytes, part)
    }

    fn set_method(&mut self, name: &str) {
        self.index.method = Method::from_name(name);
        self.index.method_name = self.span(name);
    }

    fn start_line(&mut self, line: &[u8]) -> Result<(), ParseError> {
        if names_sip(line) {
            // A response that is only dropped must not cost a stream its framing.
            let (phrase, status) = status_line(line).unwrap_or_else(|| {
                self.note(ParseError::StartLine);
                (&[], 0)
            });
            (self.index.status, self.index.subject) = (Some(status), self.span(phrase));
            return Ok(());
        }
        let line = utf8(line).ok_or(ParseError::StartLine)?;
        let (rest, method) = terminated(token, char(' '))
            .parse(line)
            .map_err(|_| ParseError::StartLine)?;
        let usual = rest.strip_suffix(" SIP/2.0");
        let (uri, version) = (usual.map(|uri| (uri, VERSION)))
            .or_else(|| {
                let split = rest.trim_ascii_end().rsplit_once(' ');
                split.filter(|(_, version)| names_sip(version.as_bytes()))
            })
            .ok_or(ParseError::StartLine)?;
        self.set_method(method);
        self.index.subject = self.span(uri);
        let parsed = Uri::parse(uri).ok();
        self.index.request_uri = parsed.map(|parsed| UriSpans::of(uri, &parsed));
        if usual.is_none() && !version.eq_ignore_ascii_case(VERSION) {
            self.note(ParseError::Version);
        } else if usual.is_none() && !rest.ends_with(version) {
            self.note(ParseError::StartLine);
        } else if parsed.is_none_or(|parsed| parsed.without_headers().len() < uri.len()) {
            self.note(ParseError::Malformed("Request-URI"));
        }
        Ok(())
    }

    /// Kept out of line, so that its loop has the registers to itself.
    #[inline(never)]
    fn header_lines(&mut self, mut rest: &[u8]) {
        while let Some((line, after)) = header_line(rest) {
            if self.index.fields.len() == MAX_HEADERS {
                return self.note(ParseError::TooLarge);
            }
            if let Some((kind, name, value)) = field(line) {
                let (name, value) = (self.span(name), self.span(value));
                let (first, count) = &mut self.seen[kind as usize];
                if *count == 0 {
                    *first = value;
                }
                *count += 1;
                self.index.fields.push(Field { kind, name, value });
            } else {
                self.note(ParseError::HeaderLine);
            }
            rest = after;
        }
        if rest.starts_with(b"\r\n") {
            self.index.body_start = usize::from(self.span(&rest[..2]).end);
            self.content_length();
        } else if self.bytes.len() >= MAX_HEAD_LEN && !rest.contains(&b'\n') {
            self.note(ParseError::TooLarge);
        } else {
            self.note(ParseError::HeaderLine);
        }
    }

    fn content_length(&mut self) {
        if let Some(value) = self.single(Name::ContentLength, "Content-Length") {
            self.index.content_length = decimal(value.text(self.bytes));
            if self.index.content_length.is_none() {
                self.note(ParseError::Malformed("Content-Length"));
            }
        }
    }

    /// The value of a header that may appear once, if it appears exactly once.
    fn single(&mut self, kind: Name, name: &'static str) -> Option<Span> {
        let (value, count) = self.seen[kind as usize];
        if count > 1 {
            self.note(ParseError::Repeated(name));
        }
        (count == 1).then_some(value)
    }

    #[inline(always)]
    fn required<T>(
        &mut self,
        kind: Name,
        name: &'static str,
        parse: impl Fn(&'a [u8]) -> Option<T>,
    ) -> Option<T> {
        let parsed = self.single(kind, name).ok_or(ParseError::Missing(name));
        let parsed = parsed
            .and_then(|value| parse(value.bytes(self.bytes)).ok_or(ParseError::Malformed(name)));
        parsed.map_err(|defect| self.note(defect)).ok()
    }

    fn essential_headers(&mut self) {
        self.top_via();
        let bytes = self.bytes;
        let address = |value| Some((Span::of(bytes, value), NameAddrSpans::parse(utf8(value)?)?));
        self.index.from = self.required(Name::From, "From", address);
        self.index.to = self.required(Name::To, "To", address);

        let call_id = self.required(Name::CallId, "Call-ID", |id| is_word(id).then_some(id));
        self.index.call_id = self.span(call_id.unwrap_or_default());

        if let Some((number, method)) = self.required(Name::CSeq, "CSeq", cseq) {
            self.index.cseq = number;
            if self.index.status.is_some() {
                self.set_method(utf8(method).unwrap_or_default());
            } else if method != self.index.method_name.bytes(self.bytes) {
                self.note(ParseError::MethodMismatch);
            }
        }
        self.single(Name::ContentType, "Content-Type");
        self.single(Name::MaxForwards, "Max-Forwards");
    }

    fn top_via(&mut self) {
        let (value, 1..) = self.seen[Name::Via as usize] else {
            return self.note(ParseError::Missing("Via"));
        };
        let mut hop = value.text(self.bytes);
        // Most lines hold one hop, and a line with more is never a sound hop as a whole.
        self.index.via = ViaSpans::parse(hop).or_else(|| {
            hop = split_unquoted(hop, b',').0.trim_ascii();
            ViaSpans::parse(hop)
        });
        self.index.top_via = self.span(hop);
        if self.index.via.is_none() {
            self.note(ParseError::Malformed("Via"));
        }
    }

    fn body(&mut self) {
        match self.index.content_length {
            Some(length) if length > self.bytes.len() - self.index.body_start => {
                self.note(ParseError::Truncated)
            }
            Some(length) => self.index.end = self.index.body_start + length,
            None => {}
        }
    }
}
