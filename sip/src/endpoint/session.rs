//! The state of an INVITE session, and the ways in which it ends (RFC 3261 §13, §15).

use std::time::Instant;

use bytes::Bytes;

use super::invite::Calling;
use super::reinvite::Reinvites;
use super::{EndCause, Endpoint, Event, IncomingId, Owner, SessionId, Transmit};
use crate::dialog::{self, Dialog};
use crate::flow::Flow;
use crate::header::{Reason, TargetDialog};
use crate::message::Message;
use crate::method::Method;
use crate::sdp;
use crate::session_timer::{Agreement, Due, SessionTimer};
use crate::token::Digest;
use crate::transaction::{Backoff, T2, TRANSACTION_TIMEOUT};
use crate::writer::{Content, Response};

pub(super) enum Phase {
    /// Our INVITE has no final response.
    Calling(Box<Calling>),
    /// The peer's INVITE has no final response.
    Early,
    Confirmed,
    /// Hung up, but the BYE must wait for the ACK of our 2xx (RFC 3261 §15).
    Closing(Option<Box<Reason>>),
}

/// What a session needs only in passing is boxed, to keep an idle one small.
pub(super) struct Session {
    pub(super) flow: Flow,
    pub(super) phase: Phase,
    /// Absent only while calling.
    pub(super) dialog: Option<(Digest, Dialog)>,
    /// Our Contact and SDP, which refreshes repeat.
    pub(super) contact: Box<str>,
    pub(super) sdp: Option<Bytes>,
    pub(super) negotiation: Option<Box<Negotiation>>,
    pub(super) unacknowledged: Option<Box<Unacknowledged>>,
    pub(super) timer: Option<SessionTimer>,
    pub(super) reinvites: Option<Box<Reinvites>>,
    /// The method of our refresh or re-INVITE, while it is in flight.
    pub(super) refreshing: Option<Method>,
    pub(super) min_se: Option<u32>,
    pub(super) interval_retries: u8,
    pub(super) peer_allows_update: bool,
    pub(super) owns_call_id: bool,
}

/// The peer's INVITE or UPDATE, until it has its final response.
pub(super) struct Negotiation {
    pub(super) incoming: IncomingId,
    pub(super) cseq: u32,
    pub(super) agreement: Agreement,
    /// Takes effect only with a 2xx (RFC 6141 §4).
    pub(super) target: Option<Box<str>>,
    /// Whether the 2xx must hold an answer, or for an INVITE without an offer, an offer.
    pub(super) needs_sdp: bool,
}

/// Our 2xx, which is repeated on every transport until its ACK (RFC 3261 §13.3.1.4).
pub(super) struct Unacknowledged {
    cseq: u32,
    response: Transmit,
    retransmit: Backoff,
    until: Instant,
    /// An INFO that waits for the ACK.
    pub(super) info: Option<Content>,
}

impl Session {
    pub(super) fn new(flow: Flow, phase: Phase) -> Self {
        Self {
            flow,
            phase,
            dialog: None,
            contact: Box::default(),
            sdp: None,
            negotiation: None,
            unacknowledged: None,
            timer: None,
            reinvites: None,
            refreshing: None,
            min_se: None,
            interval_retries: 0,
            peer_allows_update: false,
            owns_call_id: false,
        }
    }

    pub(super) fn dialog_mut(&mut self) -> Option<&mut Dialog> {
        self.dialog.as_mut().map(|(_, dialog)| dialog)
    }

    /// Whether the dialog is up with no exchange under way, so that we may start one.
    pub(super) fn is_quiet(&self) -> bool {
        matches!(self.phase, Phase::Confirmed)
            && self.negotiation.is_none()
            && self.unacknowledged.is_none()
            && self.refreshing.is_none()
    }

    fn deadline(&self) -> Option<Instant> {
        let ack = self
            .unacknowledged
            .as_ref()
            .map(|sent| sent.retransmit.at.min(sent.until));
        let reinvites = self.reinvites.as_ref().filter(|_| self.is_quiet());
        ack.into_iter()
            .chain(reinvites.map(|it| it.not_before))
            .chain(self.timer.as_ref().map(SessionTimer::deadline))
            .min()
    }
}

pub(super) fn has_sdp(message: &Message) -> bool {
    (message.parts()).is_ok_and(|parts| parts.find(sdp::CONTENT_TYPE).is_some())
}

impl Negotiation {
    pub(super) fn new(incoming: IncomingId, request: &Message, agreement: Agreement) -> Self {
        let needs_sdp = request.method() == Method::Invite || has_sdp(request);
        Self {
            incoming,
            cseq: request.cseq(),
            agreement,
            target: dialog::target(request),
            needs_sdp,
        }
    }
}

impl Unacknowledged {
    pub(super) fn new(now: Instant, cseq: u32, response: Transmit) -> Self {
        Self {
            cseq,
            response,
            retransmit: Backoff::start(now),
            until: now + TRANSACTION_TIMEOUT,
            info: None,
        }
    }
}

impl Endpoint {
    /// Ends a session in any state. There are no more events for it, not even queued ones.
    ///
    /// Our unanswered INVITE is cancelled as soon as that is allowed, and a 2xx that crosses the
    /// CANCEL gets ACK and BYE. The peer's unanswered INVITE gets 480. An established session gets
    /// BYE, after the ACK if we are waiting for one.
    pub fn hang_up(&mut self, now: Instant, session: SessionId, reason: Option<Reason>) {
        let id = session;
        self.watched.remove(&id);
        let Some(session) = self.sessions.get_mut(id) else {
            return;
        };
        match &session.phase {
            Phase::Calling(calling) => {
                let transaction = calling.transaction;
                self.remove_session(now, id);
                self.cancel(now, transaction, reason);
            }
            Phase::Early => {
                let mut response = Response::new(480);
                response.content = Content::with_reason(reason.as_ref());
                self.abort_negotiation(now, id, &response);
                self.remove_session(now, id);
            }
            Phase::Confirmed if session.unacknowledged.is_some() => {
                (session.phase, session.timer) = (Phase::Closing(reason.map(Box::new)), None);
                self.abort_negotiation(now, id, &Response::new(487));
                self.schedule_session(id);
            }
            Phase::Confirmed => {
                self.send_bye(now, id, reason.as_ref());
                self.remove_session(now, id);
            }
            Phase::Closing(_) => {}
        }
    }

    /// Whether a 2xx of ours has no ACK yet, which holds back a BYE, or a BYE or CANCEL has no
    /// response. It looks at every session and transaction.
    pub fn is_parting(&self) -> bool {
        (self.sessions.values()).any(|session| session.unacknowledged.is_some())
            || self.outgoing.values().any(|outgoing| outgoing.is_parting())
    }

    /// Sends the session's later requests over `flow`, and makes that the one whose closing ends
    /// it. A peer's INVITE that is still unanswered needs the flow that it came on.
    pub fn reroute(&mut self, session: SessionId, flow: Flow) {
        let id = session;
        if let Some(session) = self.sessions.get_mut(id) {
            let old = std::mem::replace(&mut session.flow, flow);
            self.unlink(old, Owner::Session(id));
            self.link(flow, Owner::Session(id));
            self.schedule_session(id);
        }
    }

    /// Our last offer or answer that the peer has taken, for a re-INVITE that changes no media.
    pub fn sdp(&self, session: SessionId) -> Option<Bytes> {
        self.sessions.get(session)?.sdp.clone()
    }

    /// The Target-Dialog that names the session in a request to its peer.
    pub fn target_dialog(&self, session: SessionId) -> Option<TargetDialog> {
        self.sessions.get(session)?.dialog.as_ref()?.1.as_target()
    }

    /// The confirmed session that a Target-Dialog names, with its tags either way round. Who sent
    /// the request is for the application to check.
    pub fn find_dialog(&self, target: &TargetDialog) -> Option<SessionId> {
        let (one, other) = (Some(&*target.local_tag), Some(&*target.remote_tag));
        let find = |(local, remote)| {
            let key = dialog::key(&self.secret, &target.call_id, local, remote);
            self.by_dialog.get(&key).copied()
        };
        ([(one, other), (other, one)].into_iter().find_map(find))
            .filter(|&id| matches!(self.sessions[id].phase, Phase::Confirmed))
    }

    pub(super) fn is_early(&self, id: SessionId) -> bool {
        self.sessions
            .get(id)
            .is_some_and(|session| matches!(session.phase, Phase::Early))
    }

    pub(super) fn add_session(&mut self, session: Session) -> SessionId {
        let flow = session.flow;
        let id = self.sessions.insert(Box::new(session));
        self.link(flow, Owner::Session(id));
        self.watched.insert(id);
        id
    }

    /// A request that the session leaves unanswered gets 487 (RFC 3261 §15.1.2).
    pub(super) fn remove_session(&mut self, now: Instant, id: SessionId) -> bool {
        self.abort_negotiation(now, id, &Response::new(487));
        let Some(session) = self.sessions.remove(id) else {
            return false;
        };
        if let Some((key, _)) = session.dialog {
            self.by_dialog.remove(&key);
        }
        self.unlink(session.flow, Owner::Session(id));
        true
    }

    fn abort_negotiation(&mut self, now: Instant, id: SessionId, response: &Response) {
        if let Some(incoming) = self.open_request(id) {
            self.send_response(now, incoming, response);
        }
    }

    fn open_request(&self, id: SessionId) -> Option<IncomingId> {
        Some(self.sessions.get(id)?.negotiation.as_ref()?.incoming)
    }

    /// The only source of [`Event::Ended`], which a session can therefore not have twice.
    pub(super) fn end_session(&mut self, now: Instant, id: SessionId, cause: EndCause) {
        if self.remove_session(now, id) && self.watched.contains(&id) {
            self.events.push_back(Event::Ended { session: id, cause });
        }
    }

    pub(super) fn lose_session(&mut self, now: Instant, id: SessionId, closed: Flow) {
        if let Some(incoming) = self
            .open_request(id)
            .filter(|&id| self.incoming[id].source == closed)
        {
            self.remove_incoming(incoming);
        }
        self.end_session(now, id, EndCause::FlowClosed);
    }

    /// A session that has been rerouted cannot do without its first INVITE.
    pub(super) fn lose_incoming(&mut self, now: Instant, id: IncomingId) {
        let session = self.incoming.get(id).and_then(|incoming| incoming.session);
        self.remove_incoming(id);
        if let Some(session) = session.filter(|&id| self.is_early(id)) {
            self.end_session(now, session, EndCause::FlowClosed);
        }
    }

    /// Ends a session whose peer has failed it, telling the peer why in case it is listening.
    pub(super) fn end_with_bye(&mut self, now: Instant, id: SessionId, cause: EndCause) {
        let reason = match self.sessions.get_mut(id).map(|session| &mut session.phase) {
            Some(Phase::Closing(reason)) => reason.take().map(|reason| *reason),
            Some(_) => Some(Reason::sip(408, cause.to_string())),
            None => return,
        };
        self.send_bye(now, id, reason.as_ref());
        self.end_session(now, id, cause);
    }

    fn send_bye(&mut self, now: Instant, id: SessionId, reason: Option<&Reason>) {
        let flow = self.sessions[id].flow;
        let via = self.new_via(flow);
        if let Some(dialog) = self.sessions[id].dialog_mut() {
            let bye = dialog.request(Method::Bye, &via, &Content::with_reason(reason));
            self.send_teardown(now, flow, bye);
        }
    }

    /// Takes the ACK of a 2xx.
    pub(super) fn confirm(&mut self, now: Instant, id: SessionId, cseq: u32) {
        let session = &mut self.sessions[id];
        let Some(sent) = session.unacknowledged.take_if(|sent| sent.cseq == cseq) else {
            return;
        };
        if let Phase::Closing(reason) = &mut session.phase {
            let reason = reason.take();
            self.send_bye(now, id, reason.as_deref());
            self.remove_session(now, id);
        }
        if let Some(info) = &sent.info {
            self.send_info(now, id, info);
        }
        self.resume_session(now, id);
    }

    pub(super) fn schedule_session(&mut self, id: SessionId) {
        match self.sessions.get(id).and_then(|it| it.deadline()) {
            Some(at) => self.timers.set(Owner::Session(id), at),
            None => _ = self.timers.cancel(&Owner::Session(id)),
        }
    }

    pub(super) fn session_due(&mut self, now: Instant, id: SessionId) {
        let Some(session) = self.sessions.get_mut(id) else {
            return;
        };
        if let Some(sent) = &mut session.unacknowledged {
            if sent.until <= now {
                self.counters.timeouts += 1;
                return self.end_with_bye(now, id, EndCause::NoAck);
            }
            if sent.retransmit.fire(now, T2) {
                let Transmit { flow, bytes } = sent.response.clone();
                self.send_again(flow, bytes);
            }
        }
        match self.sessions[id]
            .timer
            .as_mut()
            .and_then(|timer| timer.handle_timeout(now))
        {
            Some(Due::Refresh) => self.refresh(now, id),
            Some(Due::Expired) => {
                self.counters.timeouts += 1;
                self.end_with_bye(now, id, EndCause::SessionExpired);
            }
            None => {}
        }
        self.resume_session(now, id);
    }
}
