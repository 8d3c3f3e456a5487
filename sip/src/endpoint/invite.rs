//! Sessions that we start (RFC 3261 §13.2).

use std::time::Instant;

use super::outgoing::Purpose;
use super::session::{Phase, Session};
use super::{EndCause, Endpoint, Event, Failure, RequestId, SessionId};
use crate::dialog::{self, Dialog};
use crate::flow::Flow;
use crate::header::SessionExpires;
use crate::message::Message;
use crate::method::Method;
use crate::session_timer::SessionTimer;
use crate::writer::{Content, Request};

/// How many 422 responses in a row are answered with a longer interval. Each proxy on the path
/// may send one.
pub const MAX_INTERVAL_RETRIES: u8 = 3;

/// Our INVITE, until it has its final response.
pub(super) struct Calling {
    request: Request,
    pub(super) transaction: RequestId,
}

impl Endpoint {
    /// Starts a session. [`Event::Answered`] or [`Event::Ended`] follows.
    ///
    /// The request should hold an SDP offer; the session keeps that and its Contact. The endpoint
    /// adds Allow, Supported, Session-Expires and, if there is none, a Contact.
    pub fn invite(&mut self, now: Instant, flow: Flow, mut request: Request) -> SessionId {
        let failure = if request.method != Method::Invite || !request.is_well_formed() {
            Some(Failure::InvalidRequest)
        } else if self.sessions.len() >= self.config.limits.max_sessions {
            self.counters.table_full += 1;
            Some(Failure::Overloaded)
        } else {
            None
        };
        self.identify(&mut request);
        self.config.advertise(&mut request.content);
        let seconds = self.config.session_timer.preferred();
        request.session_expires.get_or_insert(SessionExpires {
            seconds,
            refresher: None,
        });
        let contact = request
            .content
            .contact
            .get_or_insert_with(|| self.default_contact(flow))
            .as_str()
            .into();
        let sdp = request.content.sdp();

        let calling = Calling {
            request,
            transaction: RequestId::default(),
        };
        let mut session = Session::new(flow, Phase::Calling(Box::new(calling)));
        (session.contact, session.sdp) = (contact, sdp);
        session.owns_call_id = true;
        session.min_se = self.config.session_timer.min_se();
        let id = self.add_session(session);
        match failure {
            Some(failure) => self.end_session(now, id, failure.into()),
            None => self.send_invite(now, id),
        }
        id
    }

    fn send_invite(&mut self, now: Instant, id: SessionId) {
        let flow = self.sessions[id].flow;
        let via = self.new_via(flow);
        let Session {
            phase: Phase::Calling(calling),
            min_se,
            ..
        } = &*self.sessions[id]
        else {
            return;
        };
        let bytes = calling.request.write(&via, *min_se);
        match (
            self.open_outgoing(now, flow, bytes, Purpose::Invite(id)),
            &mut self.sessions[id].phase,
        ) {
            (Ok(transaction), Phase::Calling(calling)) => calling.transaction = transaction,
            (Ok(_), _) => {}
            (Err(failure), _) => self.end_session(now, id, failure.into()),
        }
    }

    pub(super) fn invite_rejected(&mut self, now: Instant, id: SessionId, response: Message) {
        // RFC 4028 §7.3: the same Call-ID, From and To, with the next CSeq.
        if response.status() == Some(422)
            && let Some(minimum) = response.seconds("Min-SE")
            && let Some(session) = self.sessions.get_mut(id)
            && let Phase::Calling(calling) = &mut session.phase
            && let Some(asked) = &mut calling.request.session_expires
            && minimum > asked.seconds
            && session.interval_retries < MAX_INTERVAL_RETRIES
        {
            asked.seconds = minimum;
            calling.request.cseq = calling.request.cseq.saturating_add(1);
            session.min_se = Some(minimum);
            session.interval_retries += 1;
            return self.send_invite(now, id);
        }
        self.end_session(now, id, EndCause::Rejected(Box::new(response)));
    }

    /// Every 2xx is acknowledged (RFC 3261 §13.2.2.4). One that nobody waits for, because it comes
    /// from a second fork or has crossed our CANCEL, is then hung up.
    pub(super) fn invite_accepted(
        &mut self,
        now: Instant,
        transaction: RequestId,
        id: SessionId,
        response: Message,
    ) {
        let flow = self.outgoing[transaction].transaction.flow;
        let mut dialog = Dialog::as_uac(&response);
        let ack = dialog.ack(response.cseq(), &self.new_via(flow), None);
        self.send_ack(transaction, &response, ack);

        let key = dialog::key(
            &self.secret,
            response.call_id(),
            response.from_tag(),
            response.to_tag(),
        );
        if !self.by_dialog.contains_key(&key)
            && let Some(session) = self.sessions.get_mut(id)
            && let Phase::Calling(calling) = &session.phase
        {
            session.timer = calling
                .request
                .session_expires
                .and_then(|asked| SessionTimer::as_uac(now, asked.seconds, &response));
            session.phase = Phase::Confirmed;
            session.dialog = Some((key, dialog));
            session.peer_allows_update = response.allows(Method::Update);
            session.interval_retries = 0;
            self.by_dialog.insert(key, id);
            self.events.push_back(Event::Answered {
                session: id,
                message: response,
            });
            return self.resume_session(now, id);
        }
        let content =
            Content::with_reason(self.outgoing[transaction].transaction.reason.as_deref());
        let bye = dialog.request(Method::Bye, &self.new_via(flow), &content);
        self.send_teardown(now, flow, bye);
        if self
            .sessions
            .get(id)
            .is_some_and(|session| session.dialog.is_none())
        {
            // The application reused the Call-ID and From tag of a session that is still up.
            self.end_session(now, id, EndCause::InvalidRequest);
        }
    }
}
