//! Responses (RFC 3261 §8.2.6).

use std::fmt::Write;
use std::net::SocketAddr;

use bytes::Bytes;

use super::Content;
use crate::header::{Via, Warning};
use crate::message::{Message, ParseError};
use crate::method::Method;
use crate::status::{reason_phrase, valid_or_500};
use crate::syntax::{Params, push_header, push_line_safe};
use crate::token::Tag;

/// A response, less the headers that the endpoint copies from the request.
#[derive(Clone, Debug)]
#[must_use]
pub struct Response {
    status: u16,
    phrase: Option<String>,
    pub(crate) content: Content,
}

impl Response {
    /// A response with the usual reason phrase. A status outside 100 to 699 becomes 500.
    pub fn new(status: u16) -> Self {
        Self {
            status: valid_or_500(status),
            phrase: None,
            content: Content::default(),
        }
    }

    /// 200 OK.
    pub fn ok() -> Self {
        Self::new(200)
    }

    /// The status code.
    pub fn status(&self) -> u16 {
        self.status
    }

    /// Replaces the reason phrase.
    pub fn phrase(mut self, phrase: impl Into<String>) -> Self {
        self.phrase = Some(phrase.into());
        self
    }

    /// Adds a whole Contact value, such as `<sip:a@h>;isfocus`.
    pub fn contact(self, value: impl AsRef<str>) -> Self {
        self.header("Contact", value)
    }

    /// Adds a header. Via, From, To, Call-ID, CSeq, Session-Expires and Content-Length belong to
    /// the endpoint and are ignored here.
    pub fn header(mut self, name: &str, value: impl AsRef<str>) -> Self {
        self.content.header(name, value.as_ref());
        self
    }

    /// Adds a Warning, quoting `text`.
    pub fn warning(self, code: u16, agent: &str, text: &str) -> Self {
        self.header(
            "Warning",
            Warning {
                code,
                agent,
                text: text.into(),
            }
            .to_string(),
        )
    }

    /// Sets the body and its type.
    pub fn body(mut self, content_type: &str, body: impl Into<Bytes>) -> Self {
        self.content.set_body(content_type, body.into());
        self
    }

    pub(crate) fn reason_phrase(&self) -> &str {
        self.phrase.as_deref().unwrap_or(reason_phrase(self.status))
    }

    pub(crate) fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }
}

impl From<ParseError> for Response {
    fn from(defect: ParseError) -> Self {
        Self::new(defect.status()).phrase(defect.to_string())
    }
}

impl From<rsip::StatusCode> for Response {
    fn from(status: rsip::StatusCode) -> Self {
        Self::new(status.code())
    }
}

/// The lines that every response to a request repeats, so that the request need not be kept.
#[derive(Debug)]
pub(crate) struct ResponseHead {
    lines: Vec<u8>,
    /// Only for responses that make a dialog (RFC 3261 §12.1.1).
    record_routes: Vec<u8>,
}

impl ResponseHead {
    /// `None` if the request has no Via, without which no response can be matched to it.
    pub(crate) fn new(
        request: &Message<impl AsRef<[u8]>>,
        source: Option<SocketAddr>,
        tag: Tag,
    ) -> Option<Self> {
        let mut lines = Vec::with_capacity(384);
        let mut vias = request.list("Via");
        let top = vias.next()?;
        let via = Some(request.top_via())
            .filter(|via| !via.host.is_empty() && top == request.top_via_text());
        let stamped = via
            .zip(source)
            .map(|(via, source)| stamp(top, &via, source));
        push_header(&mut lines, "Via", stamped.as_deref().unwrap_or(top));
        // On one line, so that the response cannot be many times the size of the request.
        push_list(&mut lines, "Via", vias);
        for name in ["From", "To", "Call-ID", "CSeq"] {
            match request.header(name) {
                Some(to) if name == "To" && !Params::split(to).1.contains("tag") => {
                    push_header(&mut lines, name, format!("{to};tag={tag}"));
                }
                Some(value) => push_header(&mut lines, name, value),
                None => {}
            }
        }
        let mut record_routes = Vec::new();
        if matches!(
            request.method(),
            Method::Invite | Method::Subscribe | Method::Refer | Method::Notify
        ) {
            for line in request.headers("Record-Route") {
                push_header(&mut record_routes, "Record-Route", line);
            }
        }
        Some(Self {
            lines,
            record_routes,
        })
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        let mut lines = self.lines.split(|byte| *byte == b'\n');
        let value =
            lines.find_map(|line| line.strip_prefix(name.as_bytes())?.strip_prefix(b":"))?;
        str::from_utf8(value.trim_ascii()).ok()
    }

    pub(crate) fn write(&self, response: &Response) -> Bytes {
        let mut out = Vec::with_capacity(128 + self.lines.len() + response.content.lines.len());
        let phrase = response.reason_phrase();
        for piece in [
            "SIP/2.0 ",
            itoa::Buffer::new().format(response.status),
            " ",
            phrase,
        ] {
            push_line_safe(&mut out, piece.as_bytes());
        }
        out.extend_from_slice(b"\r\n");
        out.extend_from_slice(&self.lines);
        if (101..300).contains(&response.status) {
            out.extend_from_slice(&self.record_routes);
        }
        response.content.finish(out)
    }
}

fn push_list<'a>(out: &mut Vec<u8>, name: &str, items: impl Iterator<Item = &'a str>) {
    let items: Vec<&str> = items.collect();
    if !items.is_empty() {
        push_header(out, name, items.join(","));
    }
}

/// Records the source in the top Via (RFC 3261 §18.2.1, RFC 3581 §4), over whatever it claimed.
fn stamp(hop: &str, via: &Via<'_>, source: SocketAddr) -> String {
    let ip = source.ip().to_canonical();
    let mut out = String::with_capacity(hop.len() + 64);
    out.push_str(Params::split(hop).0);
    for param in via.params.iter() {
        if !["received", "rport"]
            .iter()
            .any(|name| param.name.eq_ignore_ascii_case(name))
        {
            out.extend([";", param.name]);
            out.extend(param.value.into_iter().flat_map(|value| ["=", value]));
        }
    }
    let wants_rport = via.params.contains("rport");
    if wants_rport || via.ip() != Some(ip) {
        _ = write!(out, ";received={ip}");
    }
    if wants_rport {
        _ = write!(out, ";rport={}", source.port());
    }
    out
}
