//! What the application puts in a re-INVITE (RFC 3261 §14.1).

use bytes::Bytes;

use super::Content;

/// A request for [`Endpoint::reinvite`](crate::Endpoint::reinvite).
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Reinvite {
    pub(crate) content: Content,
}

impl Reinvite {
    /// Adds a whole Contact value, which stands in for the session's in this request alone.
    pub fn contact(self, value: impl AsRef<str>) -> Self {
        self.header("Contact", value)
    }

    /// Adds a header. Those that identify the dialog, and Session-Expires, are ignored here.
    pub fn header(mut self, name: &str, value: impl AsRef<str>) -> Self {
        self.content.header(name, value.as_ref());
        self
    }

    /// Sets the body and its type. After a 2xx the session keeps an SDP in it.
    pub fn body(mut self, content_type: &str, body: impl Into<Bytes>) -> Self {
        self.content.set_body(content_type, body.into());
        self
    }
}
