//! The INFO requests that the application sends (RFC 6086).

use std::time::Instant;

use bytes::Bytes;

use super::outgoing::Purpose;
use super::{Endpoint, SessionId};
use crate::method::Method;
use crate::writer::Content;

impl Endpoint {
    /// Sends an INFO of `package` in the session, after the ACK if our 2xx has yet to get one. No
    /// event tells of its outcome.
    pub fn info(
        &mut self,
        now: Instant,
        session: SessionId,
        package: &str,
        content_type: &str,
        body: impl Into<Bytes>,
    ) {
        let mut content = Content::default();
        content.header("Info-Package", package);
        content.header("Content-Disposition", "Info-Package");
        content.set_body(content_type, body.into());
        let sent = self.sessions.get_mut(session);
        match sent.and_then(|it| it.unacknowledged.as_mut()) {
            Some(sent) => sent.info = Some(content),
            None => self.send_info(now, session, &content),
        }
    }

    pub(super) fn send_info(&mut self, now: Instant, id: SessionId, content: &Content) {
        let Some(flow) = self.sessions.get(id).map(|it| it.flow) else {
            return;
        };
        let via = self.new_via(flow);
        if let Some(dialog) = self.sessions[id].dialog_mut() {
            let info = dialog.request(Method::Info, &via, content);
            // A full table counts it.
            _ = self.open_outgoing(now, flow, info, Purpose::Unheeded);
        }
    }
}
