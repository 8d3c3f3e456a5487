//! Requests (RFC 3261 §8.1.1).

use bytes::Bytes;

use super::Content;
use crate::header::{Name, Reason, SessionExpires};
use crate::message::Message;
use crate::method::Method;
use crate::syntax::{TOKEN, push_header, push_line_safe};
use crate::uri::Uri;

/// A request outside any dialog, for [`Endpoint::request`](crate::Endpoint::request) or
/// [`Endpoint::invite`](crate::Endpoint::invite).
#[derive(Clone, Debug)]
#[must_use]
pub struct Request {
    pub(crate) method: Method,
    pub(crate) uri: String,
    pub(crate) from: String,
    pub(crate) to: String,
    pub(crate) from_tag: Option<String>,
    pub(crate) call_id: Option<String>,
    pub(crate) cseq: u32,
    pub(crate) session_expires: Option<SessionExpires>,
    pub(crate) content: Content,
}

impl Request {
    /// A request to `uri` from `from`, both bare URIs. To is `uri` unless it is set.
    pub fn new(method: Method, uri: impl Into<String>, from: impl Into<String>) -> Self {
        let uri = uri.into();
        Self {
            method,
            to: uri.clone(),
            uri,
            from: from.into(),
            from_tag: None,
            call_id: None,
            cseq: 1,
            session_expires: None,
            content: Content::default(),
        }
    }

    /// Sets the bare URI in To.
    pub fn to(mut self, uri: impl Into<String>) -> Self {
        self.to = uri.into();
        self
    }

    /// Sets the Call-ID, which is otherwise random.
    pub fn call_id(mut self, call_id: impl Into<String>) -> Self {
        self.call_id = Some(call_id.into());
        self
    }

    /// Sets the tag of From, which is otherwise random.
    pub fn from_tag(mut self, tag: impl Into<String>) -> Self {
        self.from_tag = Some(tag.into());
        self
    }

    /// Sets the sequence number, which is otherwise 1.
    pub fn cseq(mut self, cseq: u32) -> Self {
        self.cseq = cseq;
        self
    }

    /// Adds a whole Contact value, such as `<sip:a@h>;isfocus`.
    pub fn contact(self, value: impl AsRef<str>) -> Self {
        self.header("Contact", value)
    }

    /// Adds a header. Via, From, To, Call-ID, CSeq, Max-Forwards and Content-Length belong to the
    /// endpoint and are ignored here. Session-Expires replaces the configured one in an INVITE.
    pub fn header(mut self, name: &str, value: impl AsRef<str>) -> Self {
        if Name::of(name.as_bytes()) == Name::SessionExpires {
            self.session_expires = SessionExpires::parse(value.as_ref());
        }
        self.content.header(name, value.as_ref());
        self
    }

    /// Sets the body and its type.
    pub fn body(mut self, content_type: &str, body: impl Into<Bytes>) -> Self {
        self.content.set_body(content_type, body.into());
        self
    }

    /// Whether the URIs and the tag can be written without changing the meaning of their lines.
    pub(crate) fn is_well_formed(&self) -> bool {
        [&self.uri, &self.from, &self.to]
            .into_iter()
            .all(|uri| Uri::parse(uri).is_ok())
            && self
                .from_tag
                .as_deref()
                .is_none_or(|tag| TOKEN.matches(tag))
    }

    pub(crate) fn write(&self, via: &str, min_se: Option<u32>) -> Bytes {
        let from_tag = self.from_tag.as_deref().unwrap_or_default();
        let head = RequestHead {
            method: self.method,
            uri: &self.uri,
            via,
            routes: Vec::new(),
            from: &["<", &self.from, ">;tag=", from_tag].concat(),
            to: &["<", &self.to, ">"].concat(),
            call_id: self.call_id.as_deref().unwrap_or_default(),
            cseq: self.cseq,
        };
        match (self.session_expires, min_se) {
            (None, None) => head.write(&self.content),
            (expires, min_se) => head.write(&self.content.with_timer(expires, min_se)),
        }
    }
}

impl Content {
    pub(crate) fn with_reason(reason: Option<&Reason>) -> Self {
        let mut content = Self::default();
        if let Some(reason) = reason {
            content.header("Reason", &reason.to_string());
        }
        content
    }

    pub(crate) fn with_sdp(mut self, sdp: Option<&Bytes>) -> Self {
        if let Some(sdp) = sdp {
            self.set_body(crate::sdp::CONTENT_TYPE, sdp.clone());
        }
        self
    }

    /// A copy with the headers of RFC 4028, which change from one attempt to the next.
    pub(crate) fn with_timer(
        &self,
        session_expires: Option<SessionExpires>,
        min_se: Option<u32>,
    ) -> Self {
        let mut content = self.clone();
        if let Some(session_expires) = session_expires {
            push_header(
                &mut content.lines,
                "Session-Expires",
                session_expires.to_string(),
            );
        }
        if let Some(min_se) = min_se {
            push_header(&mut content.lines, "Min-SE", min_se.to_string());
        }
        content
    }
}

/// The request line and the headers that identify and route a request.
pub(crate) struct RequestHead<'a> {
    pub(crate) method: Method,
    pub(crate) uri: &'a str,
    pub(crate) via: &'a str,
    pub(crate) routes: Vec<&'a str>,
    pub(crate) from: &'a str,
    pub(crate) to: &'a str,
    pub(crate) call_id: &'a str,
    pub(crate) cseq: u32,
}

impl RequestHead<'_> {
    pub(crate) fn write(&self, content: &Content) -> Bytes {
        let mut out = Vec::with_capacity(512 + content.lines.len() + content.body.len());
        for piece in [self.method.as_str(), " ", self.uri, " SIP/2.0"] {
            push_line_safe(&mut out, piece.as_bytes());
        }
        out.extend_from_slice(b"\r\n");
        push_header(&mut out, "Via", self.via);
        push_header(&mut out, "Max-Forwards", "70");
        for route in &self.routes {
            push_header(&mut out, "Route", route);
        }
        push_header(&mut out, "From", self.from);
        push_header(&mut out, "To", self.to);
        push_header(&mut out, "Call-ID", self.call_id);
        let cseq = [itoa::Buffer::new().format(self.cseq), self.method.as_str()].join(" ");
        push_header(&mut out, "CSeq", cseq);
        content.finish(out)
    }
}

/// The head of a CANCEL or ACK, which repeats that of our INVITE (RFC 3261 §9.1, §17.1.1.3).
pub(crate) fn follow_up(invite: &Message, method: Method) -> RequestHead<'_> {
    RequestHead {
        method,
        uri: invite.request_uri().map_or("", |uri| uri.as_str()),
        via: invite.top_via_text(),
        routes: invite.headers("Route").collect(),
        from: invite.header("From").unwrap_or_default(),
        to: invite.header("To").unwrap_or_default(),
        call_id: invite.call_id(),
        cseq: invite.cseq(),
    }
}
