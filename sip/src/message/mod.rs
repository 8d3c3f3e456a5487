//! A received message: its bytes, and an index of where things are in them.

mod convert;
mod headers;
mod parser;

use std::fmt;

use bytes::Bytes;
use smallvec::SmallVec;

pub use parser::{MAX_HEAD_LEN, MAX_HEADERS, ParseError, call_id};

use crate::header::{Name, NameAddr, NameAddrSpans, Via, ViaSpans};
use crate::method::Method;
use crate::syntax::Span;
use crate::uri::{Uri, UriSpans};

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
    /// What the parser found in checking these, so that none is read twice. The parts are spans of
    /// `subject`, of `top_via`, and of the value that each address comes with.
    request_uri: Option<UriSpans>,
    via: Option<ViaSpans>,
    from: Option<(Span, NameAddrSpans)>,
    to: Option<(Span, NameAddrSpans)>,
    /// Inline for all but unusually long messages.
    fields: SmallVec<[Field; 32]>,
    content_length: Option<usize>,
    body_start: usize,
    end: usize,
}

impl Index {
    #[inline]
    fn new() -> Self {
        Self {
            status: None,
            subject: Span::default(),
            method: Method::Unknown,
            method_name: Span::default(),
            cseq: 0,
            call_id: Span::default(),
            top_via: Span::default(),
            request_uri: None,
            via: None,
            from: None,
            to: None,
            fields: SmallVec::new(),
            content_length: None,
            body_start: 0,
            end: 0,
        }
    }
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
    #[inline]
    pub fn parse(buffer: B) -> Result<Self, ParseError> {
        let mut index = Index::new();
        match parser::parse(buffer.as_ref(), &mut index)? {
            None => Ok(Self { buffer, index }),
            Some(defect) => Err(defect),
        }
    }

    /// Indexes what can be read and names the first defect, so that it can be answered.
    pub(crate) fn parse_leniently(buffer: B) -> Result<(Self, Option<ParseError>), ParseError> {
        let mut index = Index::new();
        let defect = parser::parse(buffer.as_ref(), &mut index)?;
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
        let parts = self.index.request_uri.as_ref()?;
        Some(parts.within(self.text(self.index.subject)))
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
        match &self.index.via {
            Some(parts) => parts.within(self.top_via_text()),
            None => Via::default(),
        }
    }

    /// The From header.
    pub fn from(&self) -> NameAddr<'_> {
        self.address(&self.index.from)
    }

    /// The To header.
    pub fn to(&self) -> NameAddr<'_> {
        self.address(&self.index.to)
    }

    /// The tag of From.
    pub fn from_tag(&self) -> Option<&str> {
        self.tag(&self.index.from)
    }

    /// The tag of To.
    pub fn to_tag(&self) -> Option<&str> {
        self.tag(&self.index.to)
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

    fn address(&self, found: &Option<(Span, NameAddrSpans)>) -> NameAddr<'_> {
        match found {
            Some((value, parts)) => parts.within(self.text(*value)),
            None => NameAddr::EMPTY,
        }
    }

    fn tag(&self, found: &Option<(Span, NameAddrSpans)>) -> Option<&str> {
        let (value, parts) = found.as_ref()?;
        parts.tag.present_in(self.text(*value))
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
