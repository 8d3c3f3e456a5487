//! Sorts arriving requests (RFC 3261 §8.2, §9.2, §12.2.2).
//!
//! Whatever can be refused from the request alone is refused statelessly (§8.2.7).

use std::time::{Duration, Instant};

use rand::RngExt;

use super::session::{Negotiation, Phase, Session};
use super::{EndCause, Endpoint, Event, IncomingId, SessionId, inspect};
use crate::dialog::{self, Dialog};
use crate::flow::Flow;
use crate::message::{Message, ParseError};
use crate::method::Method;
use crate::session_timer::Agreement;
use crate::token::Digest;
use crate::transaction::server::{self, ReplyPath};
use crate::writer::Response;

/// The longest Retry-After that we ask for. It is random, so that peers do not return together.
pub(super) const MAX_RETRY_AFTER_SECONDS: u32 = 10;

/// A request that matches no transaction.
pub(super) struct Arrival {
    pub(super) flow: Flow,
    pub(super) key: Digest,
    pub(super) request: Message,
}

impl Endpoint {
    pub(super) fn handle_request(&mut self, now: Instant, flow: Flow, request: Message) {
        let method = request.method();
        if method == Method::Ack {
            return self.handle_ack(now, flow, &request);
        }
        let key = server::key(&self.secret, flow, &request, method);
        if let Some(&id) = self.by_server_key.get(&key) {
            let transaction = &self.incoming[id].transaction;
            if let Some(response) = transaction.handle_retransmission() {
                self.send_again(transaction.flow, response);
            }
            return;
        }
        let arrival = Arrival { flow, key, request };
        if method == Method::Cancel {
            return self.handle_cancel(now, &arrival);
        }
        if let Err(defect) = inspect::check_grammar(&arrival.request) {
            return self.refuse_malformed(flow, &arrival.request, defect);
        }
        if let Some(refusal) = self.config.refusal(&arrival.request) {
            return self.refuse(&arrival, &refusal);
        }
        // REGISTER makes no dialog, but some clients repeat the tag of the last 200 in a refresh.
        let has_dialog = arrival.request.to_tag().is_some() && method != Method::Register;
        match method {
            Method::Notify => self.handle_in_subscription(now, arrival),
            Method::Subscribe if has_dialog => self.handle_in_subscription(now, arrival),
            _ if has_dialog => self.handle_in_dialog(now, arrival),
            Method::Bye | Method::Update | Method::Info | Method::Prack => {
                self.refuse(&arrival, &Response::new(481))
            }
            // RFC 3261 §11.2: the status is the one that an INVITE would get.
            Method::Options if self.is_withdrawn => {
                let response =
                    Response::new(503).header("Retry-After", MAX_RETRY_AFTER_SECONDS.to_string());
                self.refuse(&arrival, &response)
            }
            Method::Options => self.reply(flow, &arrival.request, &self.config.capabilities()),
            _ if self
                .merge_keys
                .contains(&server::merge_key(&self.secret, &arrival.request)) =>
            {
                self.refuse(&arrival, &Response::new(482))
            }
            Method::Invite => self.handle_invite(now, arrival),
            _ => self.pass_up(now, arrival),
        }
    }

    fn handle_invite(&mut self, now: Instant, arrival: Arrival) {
        let Some(agreement) = self.negotiate_timer(&arrival) else {
            return;
        };
        let invite = &arrival.request;
        let tag = self.secret.local_tag(invite).to_string();
        let dialog_key = dialog::key(
            &self.secret,
            invite.call_id(),
            Some(&tag),
            invite.from_tag(),
        );
        if self.by_dialog.contains_key(&dialog_key) {
            // A copy that outlived its transaction.
            return self.refuse(&arrival, &Response::new(482));
        }
        if self.sessions.len() >= self.config.limits.max_sessions {
            return self.refuse_for_room(&arrival);
        }
        // RFC 3261 §13.3.1: an invitation may say how long it stands.
        let stands = invite
            .expires()
            .map_or(Duration::MAX, |seconds| Duration::from_secs(seconds.into()));
        let Some(id) =
            self.open_incoming(now, &arrival, stands.min(self.config.limits.ring_timeout))
        else {
            return self.refuse_for_room(&arrival);
        };
        let mut session = Session::new(arrival.flow, Phase::Early);
        session.dialog = Some((dialog_key, Dialog::as_uas(invite, &tag)));
        session.peer_allows_update = invite.allows(Method::Update);
        session.negotiation = Some(Box::new(Negotiation::new(id, invite, agreement)));
        let session = self.add_session(session);
        self.by_dialog.insert(dialog_key, session);
        self.incoming[id].session = Some(session);
        self.events.push_back(Event::Invite {
            session,
            flow: arrival.flow,
            message: arrival.request,
        });
    }

    fn pass_up(&mut self, now: Instant, arrival: Arrival) {
        match self.open_incoming(now, &arrival, self.config.limits.answer_timeout) {
            Some(id) => self.events.push_back(Event::Request {
                id,
                flow: arrival.flow,
                message: arrival.request,
            }),
            None => self.refuse_for_room(&arrival),
        }
    }

    fn handle_ack(&mut self, now: Instant, flow: Flow, ack: &Message) {
        let key = server::key(&self.secret, flow, ack, Method::Invite);
        if let Some(&id) = self.by_server_key.get(&key)
            && self.incoming[id].transaction.handle_ack(now)
        {
            return self.schedule_incoming(now, id);
        }
        if let Some(session) = self.find_session(flow, ack) {
            self.confirm(now, session, ack.cseq());
        }
    }

    /// RFC 3261 §9.2. The cancelled transaction outlives any repeated CANCEL that matters, so the
    /// CANCEL needs no state of its own.
    fn handle_cancel(&mut self, now: Instant, arrival: &Arrival) {
        let Arrival { flow, request, .. } = arrival;
        let find = |method| {
            self.by_server_key
                .get(&server::key(&self.secret, *flow, request, method))
        };
        let Some(&id) = self.config.methods().find_map(find) else {
            return self.refuse(arrival, &Response::new(481));
        };
        self.reply(*flow, request, &Response::ok());
        if self.incoming[id].transaction.method == Method::Invite {
            self.abandon(
                now,
                id,
                Response::new(487),
                EndCause::Cancelled(request.reason()),
            );
        }
    }

    /// Tags travel in the clear, so a request must also come from the dialog's peer.
    pub(super) fn is_same_peer(&self, dialog: Flow, request: Flow) -> bool {
        let [peer, source] = [dialog, request].map(|flow| flow.remote.ip().to_canonical());
        let is_proxy = |ip| self.config.proxies.iter().any(|net| net.contains(ip));
        peer == source || (is_proxy(&peer) && is_proxy(&source))
    }

    fn find_session(&self, flow: Flow, request: &Message) -> Option<SessionId> {
        let key = dialog::key(
            &self.secret,
            request.call_id(),
            request.to_tag(),
            request.from_tag(),
        );
        let id = *self.by_dialog.get(&key)?;
        self.is_same_peer(self.sessions[id].flow, flow)
            .then_some(id)
    }

    fn handle_in_dialog(&mut self, now: Instant, arrival: Arrival) {
        let method = arrival.request.method();
        let found = self.find_session(arrival.flow, &arrival.request);
        let Some(id) = found.filter(|&id| {
            method == Method::Bye || !matches!(self.sessions[id].phase, Phase::Closing(_))
        }) else {
            return self.refuse(&arrival, &Response::new(481));
        };
        // Before the CSeq is spent, so that a retransmission can still be served.
        if method != Method::Bye && !self.has_room_for_incoming() {
            return self.refuse_for_room(&arrival);
        }
        let agreement = match method {
            Method::Invite | Method::Update => match self.negotiate_timer(&arrival) {
                None => return,
                agreement => agreement,
            },
            _ => None,
        };
        if !self.sessions[id]
            .dialog_mut()
            .is_some_and(|dialog| dialog.advance_remote_cseq(arrival.request.cseq()))
        {
            return self.refuse_out_of_order(&arrival);
        }
        match (method, agreement) {
            (_, Some(agreement)) => self.handle_modification(now, id, arrival, agreement),
            (Method::Bye, _) => {
                self.answer(now, &arrival, Response::ok());
                self.end_session(now, id, EndCause::Bye(arrival.request.reason()));
            }
            (Method::Options, _) => self.answer(now, &arrival, self.config.capabilities()),
            _ => self.pass_up(now, arrival),
        }
    }

    /// A re-INVITE (RFC 3261 §14.2) or UPDATE (RFC 3311 §5.2).
    fn handle_modification(
        &mut self,
        now: Instant,
        id: SessionId,
        arrival: Arrival,
        agreement: Agreement,
    ) {
        let request = &arrival.request;
        let has_body = !request.body().is_empty();
        let is_invite = request.method() == Method::Invite;
        let session = &self.sessions[id];
        if session.negotiation.is_some() {
            self.counters.refused += 1;
            let response = self.retry_later();
            return self.answer(now, &arrival, response);
        }
        if session.refreshing == Some(Method::Invite) && (is_invite || has_body) {
            self.counters.refused += 1;
            return self.answer(now, &arrival, Response::new(491));
        }
        let Some(incoming) = self.open_incoming(now, &arrival, self.config.limits.answer_timeout)
        else {
            return;
        };
        self.incoming[incoming].session = Some(id);
        let session = &mut self.sessions[id];
        session.negotiation = Some(Box::new(Negotiation::new(incoming, request, agreement)));
        if is_invite {
            // The peer could not have sent this without our last 2xx, so that has arrived.
            session.unacknowledged = None;
            self.schedule_session(id);
        }
        if has_body {
            self.events.push_back(Event::Modify {
                session: id,
                id: incoming,
                message: arrival.request,
            });
        } else {
            self.respond(now, incoming, Response::ok());
        }
    }

    /// Answers 422 if there is no agreement.
    fn negotiate_timer(&mut self, arrival: &Arrival) -> Option<Agreement> {
        let agreement = self.config.session_timer.negotiate(&arrival.request);
        if agreement.is_none() {
            let minimum = self.config.session_timer.minimum().to_string();
            self.refuse(arrival, &Response::new(422).header("Min-SE", minimum));
        }
        agreement
    }

    /// Gives a final response to a request that the application has not answered, and ends the
    /// session if it was the first INVITE.
    pub(super) fn abandon(
        &mut self,
        now: Instant,
        id: IncomingId,
        response: Response,
        cause: EndCause,
    ) {
        let session = self.incoming[id].session;
        self.send_response(now, id, &response);
        if let Some(session) = session.filter(|&id| self.is_early(id)) {
            self.end_session(now, session, cause);
        }
    }

    /// Answers in a transaction if there is room for one.
    pub(super) fn answer(&mut self, now: Instant, arrival: &Arrival, response: Response) {
        match self.open_incoming(now, arrival, self.config.limits.answer_timeout) {
            Some(id) => _ = self.send_response(now, id, &response),
            None => {
                self.counters.table_full += 1;
                self.reply(arrival.flow, &arrival.request, &response);
            }
        }
    }

    fn reply(&mut self, flow: Flow, request: &Message, response: &Response) {
        if !response.is_success() {
            tracing::info!(
                call_id = request.call_id(),
                user = request.from().uri.as_str(),
                peer = %flow.remote,
                method = request.method_name(),
                status = response.status(),
                reason = response.reason_phrase(),
                "refused a request"
            );
        }
        if let Some(path) = ReplyPath::new(&self.secret, flow, request) {
            self.send(path.flow, path.head.write(response));
        }
    }

    pub(super) fn refuse(&mut self, arrival: &Arrival, response: &Response) {
        self.counters.refused += 1;
        self.reply(arrival.flow, &arrival.request, response);
    }

    pub(super) fn refuse_malformed(&mut self, flow: Flow, request: &Message, defect: ParseError) {
        self.counters.malformed += 1;
        if request.method() != Method::Ack {
            self.reply(flow, request, &defect.into());
        }
    }

    pub(super) fn refuse_out_of_order(&mut self, arrival: &Arrival) {
        self.refuse(arrival, &Response::new(500).phrase("CSeq Out Of Order"));
    }

    pub(super) fn refuse_for_room(&mut self, arrival: &Arrival) {
        self.counters.table_full += 1;
        let response = self.retry_later();
        self.reply(arrival.flow, &arrival.request, &response);
    }

    pub(super) fn retry_later(&mut self) -> Response {
        let seconds = self.rng.random_range(1..=MAX_RETRY_AFTER_SECONDS);
        Response::new(500).header("Retry-After", seconds.to_string())
    }
}
