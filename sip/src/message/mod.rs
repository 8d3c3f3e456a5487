//! A received message: its bytes, and an index of where things are in them.

mod convert;
mod headers;
mod parser;

use std::fmt;

use bytes::Bytes;
use smallvec::SmallVec;

pub use parser::{MAX_HEAD_LEN, MAX_HEADERS, ParseError, call_id};

use crate::header::{Name, NameAddr, Via};
use crate::method::Method;
use crate::uri::Uri;

/// A range of the head, which [`MAX_HEAD_LEN`] keeps within 16 bits.
#[derive(Clone, Copy, Default)]
struct Span {
    start: u16,
    end: u16,
}

impl Span {
    /// Where `part`, which is empty or a slice of `whole`, lies in it.
    fn of(whole: &[u8], part: &[u8]) -> Self {
        if part.is_empty() {
            return Self::default();
        }
        let start = part.as_ptr().addr() - whole.as_ptr().addr();
        Self {
            start: start as u16,
            end: (start + part.len()) as u16,
        }
    }

    fn bytes(self, whole: &[u8]) -> &[u8] {
        &whole[usize::from(self.start)..usize::from(self.end)]
    }

    fn text(self, whole: &[u8]) -> &str {
        std::str::from_utf8(self.bytes(whole)).unwrap_or_default()
    }
}

#[derive(Clone, Copy)]
struct Field {
    kind: Name,
    name: Span,
    value: Span,
}

#[derive(Clone)]
struct Index {
    status: Option<u16>,
    /// The Request-URI, or the reason phrase.
    subject: Span,
    method: Method,
    method_name: Span,
    cseq: u32,
    call_id: Span,
    top_via: Span,
    from_tag: Span,
    to_tag: Span,
    /// Inline for all but unusually long messages.
    fields: SmallVec<[Field; 32]>,
    content_length: Option<usize>,
    body_start: usize,
    end: usize,
}

/// A request or response whose start line, top Via, From, To, Call-ID and CSeq are well formed.
///
/// `Message<&[u8]>` borrows its bytes. `Message`, over [`Bytes`], owns them and can cross threads.
/// Both have the same index and the same accessors, and neither copies.
#[derive(Clone)]
pub struct Message<B = Bytes> {
    buffer: B,
    index: Index,
}

impl<B: AsRef<[u8]>> Message<B> {
    /// Parses one datagram, or one message from a [`Framer`](crate::Framer). Bytes beyond the
    /// Content-Length are ignored (RFC 3261 §18.3).
    pub fn parse(buffer: B) -> Result<Self, ParseError> {
        match Self::parse_leniently(buffer)? {
            (message, None) => Ok(message),
            (_, Some(defect)) => Err(defect),
        }
    }

    /// Indexes what can be read and names the first defect, so that it can be answered.
    pub(crate) fn parse_leniently(buffer: B) -> Result<(Self, Option<ParseError>), ParseError> {
        let (index, defect) = parser::parse(buffer.as_ref())?;
        Ok((Self { buffer, index }, defect))
    }

    /// Whether this is a request.
    pub fn is_request(&self) -> bool {
        self.index.status.is_none()
    }

    /// The status code of a response.
    pub fn status(&self) -> Option<u16> {
        self.index.status
    }

    /// The reason phrase of a response; empty for a request.
    pub fn reason_phrase(&self) -> &str {
        if self.is_request() {
            ""
        } else {
            self.text(self.index.subject)
        }
    }

    /// The Request-URI of a request.
    pub fn request_uri(&self) -> Option<Uri<'_>> {
        Uri::parse(self.is_request().then(|| self.text(self.index.subject))?).ok()
    }

    /// The method of a request, or of the request that a response answers.
    pub fn method(&self) -> Method {
        self.index.method
    }

    /// The method as it was written.
    pub fn method_name(&self) -> &str {
        self.text(self.index.method_name)
    }

    /// The sequence number in CSeq.
    pub fn cseq(&self) -> u32 {
        self.index.cseq
    }

    /// The Call-ID.
    pub fn call_id(&self) -> &str {
        self.text(self.index.call_id)
    }

    /// The topmost Via.
    pub fn top_via(&self) -> Via<'_> {
        Via::parse(self.top_via_text()).unwrap_or_default()
    }

    /// The From header.
    pub fn from(&self) -> NameAddr<'_> {
        self.header("From")
            .and_then(NameAddr::parse)
            .unwrap_or(NameAddr::EMPTY)
    }

    /// The To header.
    pub fn to(&self) -> NameAddr<'_> {
        self.header("To")
            .and_then(NameAddr::parse)
            .unwrap_or(NameAddr::EMPTY)
    }

    /// The tag of From.
    pub fn from_tag(&self) -> Option<&str> {
        Some(self.text(self.index.from_tag)).filter(|tag| !tag.is_empty())
    }

    /// The tag of To.
    pub fn to_tag(&self) -> Option<&str> {
        Some(self.text(self.index.to_tag)).filter(|tag| !tag.is_empty())
    }

    /// The value of the first header called `name`, in any case or in its compact form.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers(name).next()
    }

    /// The value of every header line called `name`. A folded value keeps its line breaks, and a
    /// value that is not UTF-8 reads as empty.
    pub fn headers<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        let kind = Name::of(name.as_bytes());
        let bytes = self.buffer.as_ref();
        let is_named = move |field: &&Field| {
            field.kind == kind
                && (kind != Name::Other
                    || field
                        .name
                        .bytes(bytes)
                        .eq_ignore_ascii_case(name.as_bytes()))
        };
        self.index
            .fields
            .iter()
            .filter(is_named)
            .map(|field| field.value.text(bytes))
    }

    /// The body.
    pub fn body(&self) -> &[u8] {
        &self.buffer.as_ref()[self.index.body_start..self.index.end]
    }

    /// The whole message.
    pub fn as_bytes(&self) -> &[u8] {
        &self.buffer.as_ref()[..self.index.end]
    }

    /// Copies the bytes, and keeps the index.
    pub fn to_shared(&self) -> Message {
        Message {
            buffer: Bytes::copy_from_slice(self.as_bytes()),
            index: self.index.clone(),
        }
    }

    /// The declared length of the body, if there is exactly one and it is a number.
    pub(crate) fn content_length(&self) -> Option<usize> {
        self.index.content_length
    }

    pub(crate) fn top_via_text(&self) -> &str {
        self.text(self.index.top_via)
    }

    fn text(&self, span: Span) -> &str {
        span.text(self.buffer.as_ref())
    }
}

impl Message {
    /// The body, sharing the message's buffer.
    pub fn shared_body(&self) -> Bytes {
        self.buffer.slice(self.index.body_start..self.index.end)
    }

    /// The whole message, sharing its buffer.
    pub fn to_bytes(&self) -> Bytes {
        self.buffer.slice(..self.index.end)
    }
}

/// Shows no other header and no body, since those carry access tokens and user data.
impl<B: AsRef<[u8]>> fmt::Debug for Message<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Message")
            .field("method", &self.method_name())
            .field("status", &self.status())
            .field("call_id", &self.call_id())
            .field("cseq", &self.cseq())
            .field("body_len", &self.body().len())
            .finish()
    }
}
