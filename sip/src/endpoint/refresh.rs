//! The session refreshes that we send (RFC 4028 §7.4, §10).

use std::time::{Duration, Instant};

use rand::RngExt;

use super::invite::MAX_INTERVAL_RETRIES;
use super::outgoing::Purpose;
use super::session::{Session, has_sdp};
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
        let session = &self.sessions[id];
        let (method, sdp) = if session.peer_allows_update {
            (Method::Update, None)
        } else {
            (Method::Invite, session.sdp.as_ref())
        };
        let content = Content::default().with_sdp(sdp);
        session.is_quiet() && self.send_modification(now, id, method, content, Purpose::Refresh(id))
    }

    /// Sends a re-INVITE or UPDATE, each of which is a refresh (RFC 4028 §7.4).
    pub(super) fn send_modification(
        &mut self,
        now: Instant,
        id: SessionId,
        method: Method,
        mut content: Content,
        purpose: Purpose,
    ) -> bool {
        let flow = self.sessions[id].flow;
        let via = self.new_via(flow);
        let session = &mut self.sessions[id];
        content
            .contact
            .get_or_insert_with(|| session.contact.to_string());
        self.config.advertise(&mut content);
        let content = content.with_timer(session.timer.map(|timer| timer.header()), session.min_se);
        let Some(request) = session
            .dialog_mut()
            .map(|dialog| dialog.request(method, &via, &content))
        else {
            return false;
        };
        let is_sent = self.open_outgoing(now, flow, request, purpose).is_ok();
        self.sessions[id].refreshing = is_sent.then_some(method);
        is_sent
    }

    /// RFC 3261 §14.1, in units of 10 ms: the two sides wait in different windows.
    pub(super) fn glare_delay(&mut self, id: SessionId) -> Duration {
        let window = if self.sessions[id].owns_call_id {
            210..=400
        } else {
            0..=200
        };
        Duration::from_millis(10 * self.rng.random_range(window))
    }

    /// Our request was lost with a flow that the session has left, or else it would be over.
    pub(super) fn repeat_after_reroute(&mut self, now: Instant, id: SessionId) {
        if let Some(session) = self.sessions.get_mut(id) {
            session.refreshing = None;
            if let Some(timer) = &mut session.timer {
                timer.retry_at(now);
            }
            self.resume_session(now, id);
        }
    }

    /// The caller resumes the session, after any ACK.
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
                let delay = self.glare_delay(id);
                if let Some(timer) = &mut self.sessions[id].timer {
                    timer.retry_at(now + delay);
                }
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
        let ack = match self.sessions.get(id).map(Box::as_ref) {
            Some(Session {
                dialog: Some((_, dialog)),
                sdp,
                ..
            }) => {
                // RFC 3261 §13.2.2.4: an offer in the 2xx is answered in the ACK.
                let answer = sdp
                    .as_ref()
                    .filter(|_| has_sdp(response) && !has_sdp(invite));
                dialog.ack(invite.cseq(), &via, answer)
            }
            _ => RequestHead {
                via: &via,
                ..follow_up(invite, Method::Ack)
            }
            .write(&Content::default()),
        };
        self.send_ack(transaction, response, ack);
    }
}
