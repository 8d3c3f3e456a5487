//! The table of server transactions, and the application's answers.

use std::time::{Duration, Instant};

use super::receive::Arrival;
use super::session::{Phase, Unacknowledged};
use super::{EndCause, Endpoint, IncomingId, Owner, SessionId, Transmit};
use crate::flow::Flow;
use crate::header::SessionExpires;
use crate::method::Method;
use crate::session_timer::{self, SessionTimer};
use crate::token::Digest;
use crate::transaction::server::{self, Due, ReplyPath, ServerTransaction};
use crate::writer::Response;

pub(super) struct Incoming {
    pub(super) transaction: ServerTransaction,
    /// The flow that the request came on. Over UDP its port may not be the one for responses.
    pub(super) source: Flow,
    key: Digest,
    merge_key: Option<Digest>,
    /// Set exactly while this is the session's [`Negotiation`](super::session::Negotiation).
    pub(super) session: Option<SessionId>,
}

impl Endpoint {
    /// Gives the final response to an [`Event::Request`](super::Event::Request) or
    /// [`Event::Modify`](super::Event::Modify). A provisional response is ignored.
    ///
    /// A 2xx to a modification gets the session's Contact and SDP unless it has its own, which
    /// then replace them.
    pub fn respond(&mut self, now: Instant, id: IncomingId, response: Response) {
        let session = self.incoming.get(id).map(|incoming| incoming.session);
        match session {
            Some(Some(session)) if response.is_success() => self.conclude(now, session, response),
            Some(_) if response.status() >= 200 => _ = self.send_response(now, id, &response),
            _ => {}
        }
        if let Some(session) = session.flatten() {
            self.resume_session(now, session);
        }
    }

    /// Like [`respond`](Self::respond), but leaves no transaction or timer: the response is sent
    /// once, and a retransmitted request is passed up anew. For senders that are not authenticated.
    pub fn respond_statelessly(&mut self, now: Instant, id: IncomingId, response: Response) {
        if response.status() >= 200 && self.is_unanswered(id) {
            self.respond(now, id, response);
            self.remove_incoming(id);
        }
    }

    /// Whether a request can still be answered. It may have been cancelled, or have timed out.
    pub fn is_unanswered(&self, id: IncomingId) -> bool {
        (self.incoming.get(id)).is_some_and(|incoming| !incoming.transaction.is_answered())
    }

    /// `From`, `To`, `Call-ID` or `CSeq`, spelt so, of a request that can still be answered.
    pub fn header_of(&self, id: IncomingId, name: &str) -> Option<&str> {
        self.incoming.get(id)?.transaction.header(name)
    }

    /// Sends 180 Ringing for an [`Event::Invite`](super::Event::Invite).
    pub fn ring(&mut self, now: Instant, session: SessionId) {
        if let Some(id) = self.unanswered_invite(session) {
            let contact = self.default_contact(self.sessions[session].flow);
            self.send_response(now, id, &Response::new(180).contact(contact));
        }
    }

    /// Accepts an [`Event::Invite`](super::Event::Invite) with a 2xx, whose Contact and SDP the
    /// session keeps. The endpoint adds Allow, Supported, the session timer and, if there is none,
    /// a Contact. Any other status is a [`reject`](Self::reject).
    pub fn accept(&mut self, now: Instant, session: SessionId, response: Response) {
        if !response.is_success() {
            self.reject(now, session, response);
        } else if self.is_early(session) {
            self.conclude(now, session, response);
        }
    }

    /// Refuses an [`Event::Invite`](super::Event::Invite); a status under 300 becomes 500. A
    /// session that is past refusing is hung up. There are no more events for it.
    pub fn reject(&mut self, now: Instant, session: SessionId, response: Response) {
        if let Some(id) = self.unanswered_invite(session) {
            let response = if response.status() < 300 {
                Response::new(500)
            } else {
                response
            };
            self.send_response(now, id, &response);
            self.remove_session(now, session);
        }
        self.hang_up(now, session, None);
    }

    /// Like [`reject`](Self::reject), but leaves no transaction or timer: the response is sent
    /// once, and a retransmitted INVITE is passed up anew. For senders that are not authenticated.
    pub fn reject_statelessly(&mut self, now: Instant, session: SessionId, response: Response) {
        let id = self.unanswered_invite(session);
        self.reject(now, session, response);
        if let Some(id) = id {
            self.remove_incoming(id);
        }
    }

    fn unanswered_invite(&self, id: SessionId) -> Option<IncomingId> {
        let session = self.sessions.get(id).filter(|_| self.is_early(id))?;
        Some(session.negotiation.as_ref()?.incoming)
    }

    /// Sends the 2xx to the INVITE or UPDATE that a session has open, and restarts its timer.
    fn conclude(&mut self, now: Instant, id: SessionId, mut response: Response) {
        let Some(negotiation) = self.sessions[id].negotiation.take() else {
            return;
        };
        let agreement = negotiation.agreement;
        if self.sessions[id].contact.is_empty() {
            self.sessions[id].contact = self.default_contact(self.sessions[id].flow).into();
        }
        let session = &mut self.sessions[id];
        let mut content = response.content;
        session.contact = content
            .contact
            .get_or_insert_with(|| session.contact.to_string())
            .as_str()
            .into();
        if content.has_body() {
            session.sdp = content.sdp().or(session.sdp.take());
        } else if negotiation.needs_sdp {
            content = content.with_sdp(session.sdp.as_ref());
        }
        self.config.advertise(&mut content);
        content.extend_list(
            "Require",
            agreement.is_supported.then_some(session_timer::OPTION_TAG),
        );
        let granted = SessionExpires {
            seconds: agreement.seconds,
            refresher: Some(agreement.refresher),
        };
        response.content = content.with_timer(Some(granted), None);

        session.phase = Phase::Confirmed;
        session.timer = Some(SessionTimer::as_uas(now, agreement));
        if let Some(dialog) = session.dialog_mut() {
            dialog.refresh_target(negotiation.target);
        }
        let is_invite = self.incoming[negotiation.incoming].transaction.method == Method::Invite;
        if let Some(sent) = self.send_response(now, negotiation.incoming, &response)
            && is_invite
        {
            self.sessions[id].unacknowledged =
                Some(Box::new(Unacknowledged::new(now, negotiation.cseq, sent)));
        }
        self.schedule_session(id);
    }

    pub(super) fn has_room_for_incoming(&self) -> bool {
        self.incoming.len() < self.config.limits.max_server_transactions
    }

    /// Starts a server transaction, unless the table is full.
    pub(super) fn open_incoming(
        &mut self,
        now: Instant,
        arrival: &Arrival,
        patience: Duration,
    ) -> Option<IncomingId> {
        if !self.has_room_for_incoming() {
            return None;
        }
        let &Arrival {
            flow,
            key,
            ref request,
        } = arrival;
        let path = ReplyPath::new(&self.secret, flow, request)?;
        let transaction = ServerTransaction::new(now, request.method(), path, patience);
        let merge_key = request
            .to_tag()
            .is_none()
            .then(|| server::merge_key(&self.secret, request));
        let id = self.incoming.insert(Incoming {
            transaction,
            source: flow,
            key,
            merge_key,
            session: None,
        });
        self.by_server_key.insert(key, id);
        self.merge_keys.extend(merge_key);
        self.link(flow, Owner::Incoming(id));
        self.schedule_incoming(now, id);
        Some(id)
    }

    /// Returns what was sent, which is nothing after a final response.
    pub(super) fn send_response(
        &mut self,
        now: Instant,
        id: IncomingId,
        response: &Response,
    ) -> Option<Transmit> {
        let transaction = &mut self.incoming.get_mut(id)?.transaction;
        let sent = Transmit {
            flow: transaction.flow,
            bytes: transaction.respond(now, response)?,
        };
        if transaction.is_answered() {
            self.close_negotiation(id);
        }
        self.transmits.push_back(sent.clone());
        self.schedule_incoming(now, id);
        Some(sent)
    }

    fn close_negotiation(&mut self, id: IncomingId) {
        let session = self
            .incoming
            .get_mut(id)
            .and_then(|incoming| incoming.session.take());
        if let Some(id) = session
            && let Some(session) = self.sessions.get_mut(id)
        {
            session.negotiation = None;
            if session.reinvites.is_some() {
                self.schedule_session(id);
            }
        }
    }

    pub(super) fn schedule_incoming(&mut self, now: Instant, id: IncomingId) {
        match self.incoming.get(id).map(|incoming| &incoming.transaction) {
            Some(transaction) if transaction.is_over(now) => self.remove_incoming(id),
            Some(transaction) => self.timers.set(Owner::Incoming(id), transaction.deadline()),
            None => {}
        }
    }

    pub(super) fn remove_incoming(&mut self, id: IncomingId) {
        self.close_negotiation(id);
        let Some(incoming) = self.incoming.remove(id) else {
            return;
        };
        self.by_server_key.remove(&incoming.key);
        if let Some(merge_key) = incoming.merge_key {
            self.merge_keys.remove(&merge_key);
        }
        self.unlink(incoming.source, Owner::Incoming(id));
    }

    pub(super) fn incoming_due(&mut self, now: Instant, id: IncomingId) {
        let Some(incoming) = self.incoming.get_mut(id) else {
            return;
        };
        let (flow, session) = (incoming.transaction.flow, incoming.session);
        match incoming.transaction.handle_timeout(now) {
            Some(Due::Trying(response)) => self.send(flow, response),
            Some(Due::Retransmit(response)) => self.send_again(flow, response),
            Some(Due::Unanswered) => {
                self.counters.timeouts += 1;
                let status = if session.is_some_and(|id| self.is_early(id)) {
                    480
                } else {
                    500
                };
                self.abandon(now, id, Response::new(status), EndCause::Timeout);
            }
            Some(Due::NoAck) => self.counters.timeouts += 1,
            Some(Due::Terminated) | None => {}
        }
        self.schedule_incoming(now, id);
    }
}
