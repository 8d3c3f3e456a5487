//! Messages to send. No value can break out of its line, and Content-Length is always written.

mod reinvite;
mod request;
mod response;

use std::fmt;

use bytes::Bytes;

pub use reinvite::Reinvite;
pub use request::Request;
pub(crate) use request::{RequestHead, follow_up};
pub use response::Response;
pub(crate) use response::ResponseHead;

use crate::header::Name;
use crate::syntax::{items, push_header};
use crate::{mime, sdp};

/// Spares most messages the growing of their buffer, line by line.
const USUAL_LINES_LEN: usize = 448;

/// What the application adds to a request or response.
#[derive(Clone, Default)]
pub(crate) struct Content {
    /// Finished header lines.
    lines: Vec<u8>,
    pub(crate) contact: Option<String>,
    content_type: Option<String>,
    body: Bytes,
}

impl Content {
    pub(crate) fn header(&mut self, name: &str, value: &str) {
        match Name::of(name.as_bytes()) {
            Name::Via
            | Name::From
            | Name::To
            | Name::CallId
            | Name::CSeq
            | Name::MaxForwards
            | Name::ContentLength
            | Name::SessionExpires => {}
            Name::ContentType => self.content_type = Some(value.to_owned()),
            Name::Contact => match &mut self.contact {
                Some(contacts) => contacts.extend([", ", value]),
                None => self.contact = Some(value.to_owned()),
            },
            _ => {
                if self.lines.is_empty() {
                    self.lines.reserve(USUAL_LINES_LEN);
                }
                push_header(&mut self.lines, name, value)
            }
        }
    }

    pub(crate) fn set_body(&mut self, content_type: &str, body: Bytes) {
        (self.content_type, self.body) = (Some(content_type.to_owned()), body);
    }

    pub(crate) fn has_body(&self) -> bool {
        !self.body.is_empty()
    }

    /// Adds those of `wanted` that the list header `name` does not hold yet.
    pub(crate) fn extend_list<'a>(
        &mut self,
        name: &str,
        wanted: impl IntoIterator<Item = &'a str>,
    ) {
        let starts = memchr::memchr_iter(b'\n', &self.lines).map(|end| end + 1);
        let value_at = |start: usize| {
            let (header, rest) = self.lines[start..].split_at_checked(name.len())?;
            let rest = rest
                .strip_prefix(b":")
                .filter(|_| header.eq_ignore_ascii_case(name.as_bytes()))?;
            str::from_utf8(&rest[..memchr::memchr(b'\r', rest)?]).ok()
        };
        let present: Vec<&str> = ([0].into_iter().chain(starts).filter_map(value_at))
            .flat_map(|value| items(value, b','))
            .collect();
        let missing: Vec<&str> = wanted
            .into_iter()
            .filter(|item| !present.contains(item))
            .collect();
        if !missing.is_empty() {
            push_header(&mut self.lines, name, missing.join(", "));
        }
    }

    /// A copy of the SDP in the body, which does not keep the other parts alive.
    pub(crate) fn sdp(&self) -> Option<Bytes> {
        let parts = mime::parts(self.content_type.as_deref()?, &self.body).ok()?;
        Some(Bytes::copy_from_slice(
            parts.find(sdp::CONTENT_TYPE)?.body(),
        ))
    }

    /// Appends the remaining headers and the body to a started message.
    fn finish(&self, mut out: Vec<u8>) -> Bytes {
        if let Some(contact) = &self.contact {
            push_header(&mut out, "Contact", contact);
        }
        out.extend_from_slice(&self.lines);
        if let Some(content_type) = &self.content_type {
            push_header(&mut out, "Content-Type", content_type);
        }
        push_header(
            &mut out,
            "Content-Length",
            itoa::Buffer::new().format(self.body.len()),
        );
        out.reserve_exact(2 + self.body.len());
        out.extend_from_slice(b"\r\n");
        out.extend_from_slice(&self.body);
        out.into()
    }
}

/// Shows neither headers nor body, since those carry access tokens and user data.
impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Content")
            .field("content_type", &self.content_type)
            .field("body_len", &self.body.len())
            .finish_non_exhaustive()
    }
}
