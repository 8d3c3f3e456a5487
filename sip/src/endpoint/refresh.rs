//! The session refreshes that we send (RFC 4028 §7.4, §10).

use std::time::{Duration, Instant};

use rand::RngExt;

use super::invite::MAX_INTERVAL_RETRIES;
use super::outgoing::Purpose;
use super::{EndCause, Endpoint, RequestId, SessionId};
use crate::dialog;
use crate::message::Message;
use crate::method::Method;
use crate::session_timer::SessionTimer;
use crate::writer::{Content, RequestHead, follow_up};

/// How long a refresh waits for another exchange in the dialog, or for room in the table.
const BUSY_DELAY: Duration = Duration::from_secs(1);

impl Endpoint {
    /// Refreshes by UPDATE if the peer allows it, or else by a re-INVITE with unchanged SDP.
    pub(super) fn refresh(&mut self, now: Instant, id: SessionId) {
        if !self.send_refresh(now, id)
            && let Some(timer) = &mut self.sessions[id].timer
        {
            timer.retry_at(now + BUSY_DELAY);
        }
    }

    fn send_refresh(&mut self, now: Instant, id: SessionId) -> bool {
        let flow = self.sessions[id].flow;
        let via = self.new_via(flow);
        let session = &mut self.sessions[id];
        if session.negotiation.is_some()
            || session.unacknowledged.is_some()
            || session.refreshing.is_some()
        {
            return false;
        }
        let (method, sdp) = if session.peer_allows_update {
            (Method::Update, None)
        } else {
            (Method::Invite, session.sdp.as_ref())
        };
        let mut content = Content::default().with_sdp(sdp);
        content.contact = Some(session.contact.to_string());
        self.config.advertise(&mut content);
        let content = content.with_timer(session.timer.map(|timer| timer.header()), session.min_se);
        let Some(request) = session
            .dialog_mut()
            .map(|dialog| dialog.request(method, &via, &content))
        else {
            return false;
        };
        let is_sent = self
            .open_outgoing(now, flow, request, Purpose::Refresh(id))
            .is_ok();
        self.sessions[id].refreshing = is_sent.then_some(method);
        is_sent
    }

    pub(super) fn refresh_answered(&mut self, now: Instant, id: SessionId, response: &Message) {
        let Some(session) = self.sessions.get_mut(id) else {
            return;
        };
        let method = session.refreshing.take();
        let Some(timer) = &mut session.timer else {
            return;
        };
        match (
            response.status().unwrap_or_default(),
            response.seconds("Min-SE"),
        ) {
            (..300, _) => {
                session.timer = SessionTimer::as_uac(now, timer.header().seconds, response);
                session.interval_retries = 0;
                if let Some(dialog) = session.dialog_mut() {
                    dialog.refresh_target(dialog::target(response));
                }
            }
            (408 | 481, _) => self.end_with_bye(now, id, EndCause::SessionExpired),
            (491, _) => {
                // RFC 3261 §14.1, in units of 10 ms: the two sides wait in different windows.
                let window = if session.owns_call_id {
                    210..=400
                } else {
                    0..=200
                };
                timer.retry_at(now + Duration::from_millis(10 * self.rng.random_range(window)));
            }
            (422, Some(minimum))
                if session.interval_retries < MAX_INTERVAL_RETRIES && timer.raise(minimum) =>
            {
                session.min_se = Some(minimum);
                session.interval_retries += 1;
                timer.retry_at(now);
            }
            (405 | 501, _) if method == Some(Method::Update) => {
                session.peer_allows_update = false;
                timer.retry_at(now);
            }
            _ => timer.retry_later(now),
        }
        self.schedule_session(id);
    }

    /// The 2xx to a re-INVITE needs its ACK even if the session has ended meanwhile.
    pub(super) fn acknowledge_refresh(
        &mut self,
        transaction: RequestId,
        id: SessionId,
        invite: &Message,
        response: &Message,
    ) {
        let via = self.new_via(self.outgoing[transaction].transaction.flow);
        let ack = match self
            .sessions
            .get_mut(id)
            .and_then(|session| session.dialog_mut())
        {
            Some(dialog) => dialog.ack(invite.cseq(), &via),
            None => RequestHead {
                via: &via,
                ..follow_up(invite, Method::Ack)
            }
            .write(&Content::default()),
        };
        self.send_ack(transaction, response, ack);
    }
}
