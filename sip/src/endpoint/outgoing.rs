//! The table of client transactions, and where their responses lead.

use std::time::Instant;

use bytes::Bytes;

use super::{
    EndCause, Endpoint, Event, Failure, Owner, RequestId, SessionId, SubscriptionEvent,
    SubscriptionId,
};
use crate::flow::Flow;
use crate::header::Reason;
use crate::message::Message;
use crate::method::Method;
use crate::token::{Digest, random_token};
use crate::transaction::TRANSACTION_TIMEOUT;
use crate::transaction::client::{self, ClientTransaction, Due, Received};
use crate::writer::Request;

/// Who waits for the outcome. A session may be gone by then.
#[derive(Clone, Copy, Debug)]
pub(super) enum Purpose {
    Application,
    Invite(SessionId),
    Refresh(SessionId),
    Reinvite(SessionId),
    Subscription(SubscriptionId),
    /// A BYE, CANCEL or INFO, whose outcome changes nothing.
    Unheeded,
}

pub(super) struct Outgoing {
    pub(super) transaction: ClientTransaction,
    key: Digest,
    purpose: Purpose,
}

impl Outgoing {
    pub(super) fn is_parting(&self) -> bool {
        matches!(self.purpose, Purpose::Unheeded) && self.transaction.is_pending()
    }
}

impl Endpoint {
    /// Sends a request that is not part of a session, such as REGISTER or MESSAGE. Exactly one
    /// [`Event::Response`] or [`Event::RequestFailed`] follows.
    pub fn request(&mut self, now: Instant, flow: Flow, mut request: Request) -> RequestId {
        use Method::{Ack, Bye, Cancel, Invite, Unknown, Update};
        let started = if request.is_well_formed()
            && !matches!(
                request.method,
                Invite | Ack | Cancel | Bye | Update | Unknown
            ) {
            self.identify(&mut request);
            let bytes = request.write(&self.new_via(flow), None);
            self.open_outgoing(now, flow, bytes, Purpose::Application)
        } else {
            Err(Failure::InvalidRequest)
        };
        started.unwrap_or_else(|cause| {
            // Passing through the table makes an ID that no other request will have.
            let transaction = ClientTransaction::terminated(now, flow);
            let placeholder = Outgoing {
                transaction,
                key: Digest::default(),
                purpose: Purpose::Unheeded,
            };
            let id = self.outgoing.insert(Box::new(placeholder));
            self.outgoing.remove(id);
            self.events.push_back(Event::RequestFailed { id, cause });
            id
        })
    }

    pub(super) fn identify(&mut self, request: &mut Request) {
        request
            .call_id
            .get_or_insert_with(|| random_token(&mut self.rng));
        request
            .from_tag
            .get_or_insert_with(|| random_token(&mut self.rng));
    }

    /// Sends a request in a new client transaction. Parsing our own bytes gives the key by the
    /// same rule as for the responses, and keeps a malformed request off the wire.
    pub(super) fn open_outgoing(
        &mut self,
        now: Instant,
        flow: Flow,
        bytes: Bytes,
        purpose: Purpose,
    ) -> Result<RequestId, Failure> {
        if self.outgoing.len() >= self.config.limits.max_client_transactions {
            self.counters.table_full += 1;
            return Err(Failure::Overloaded);
        }
        let request = Message::parse(bytes.clone()).map_err(|_| Failure::InvalidRequest)?;
        let key = client::key(&self.secret, &request);
        let ring_timeout = match purpose {
            Purpose::Invite(_) => self.config.limits.ring_timeout,
            _ => TRANSACTION_TIMEOUT,
        };
        let transaction = ClientTransaction::new(now, flow, request, ring_timeout);
        let id = self.outgoing.insert(Box::new(Outgoing {
            transaction,
            key,
            purpose,
        }));
        self.by_client_key.insert(key, id);
        self.link(flow, Owner::Outgoing(id));
        self.send(flow, bytes);
        self.schedule_outgoing(now, id);
        Ok(id)
    }

    /// Sends a BYE or CANCEL, even if there is no room for its transaction.
    pub(super) fn send_teardown(&mut self, now: Instant, flow: Flow, bytes: Bytes) {
        if self
            .open_outgoing(now, flow, bytes.clone(), Purpose::Unheeded)
            .is_err()
        {
            self.send(flow, bytes);
        }
    }

    pub(super) fn cancel(&mut self, now: Instant, id: RequestId, reason: Option<Reason>) {
        if let Some(outgoing) = self.outgoing.get_mut(id) {
            outgoing.transaction.cancel(reason);
            self.schedule_outgoing(now, id);
        }
    }

    pub(super) fn handle_response(&mut self, now: Instant, response: Message) {
        let found = self
            .by_client_key
            .get(&client::key(&self.secret, &response));
        // A second Via means that the response was meant for a proxy (RFC 3261 §8.1.3.3).
        let Some(&id) = found.filter(|_| response.list("Via").nth(1).is_none()) else {
            self.counters.stray_responses += 1;
            return;
        };
        let fork = self.secret.digest(response.to_tag());
        let Outgoing {
            transaction,
            purpose,
            ..
        } = &mut *self.outgoing[id];
        let (flow, purpose) = (transaction.flow, *purpose);
        match (transaction.handle_response(now, &response, fork), purpose) {
            (Received::Final { ack }, _) => {
                if let Some(ack) = ack {
                    self.send(flow, ack);
                }
                match purpose {
                    Purpose::Application => self.events.push_back(Event::Response {
                        id,
                        message: response,
                    }),
                    Purpose::Invite(session) => self.invite_rejected(now, session, response),
                    Purpose::Refresh(session) => {
                        self.refresh_answered(now, session, &response);
                        self.resume_session(now, session);
                    }
                    Purpose::Reinvite(session) => {
                        self.reinvite_answered(now, session, response);
                        self.resume_session(now, session);
                    }
                    Purpose::Subscription(it) => self.subscription_answered(now, it, response),
                    Purpose::Unheeded => {}
                }
            }
            (Received::Accepted { invite }, Purpose::Refresh(session)) => {
                self.refresh_answered(now, session, &response);
                self.acknowledge_refresh(id, session, &invite, &response);
                self.resume_session(now, session);
            }
            (Received::Accepted { invite }, Purpose::Reinvite(session)) => {
                self.reinvite_answered(now, session, response.clone());
                self.acknowledge_refresh(id, session, &invite, &response);
                self.resume_session(now, session);
            }
            (Received::Accepted { .. } | Received::Fork, Purpose::Invite(session)) => {
                self.invite_accepted(now, id, session, response)
            }
            (Received::Repeated { ack: Some(ack) }, _) => self.send_again(flow, ack),
            (Received::Provisional | Received::Repeated { ack: None }, _) => {}
            _ => self.counters.stray_responses += 1,
        }
        self.schedule_outgoing(now, id);
    }

    /// Sends the ACK for a 2xx, and keeps it for that 2xx's retransmissions.
    pub(super) fn send_ack(&mut self, id: RequestId, response: &Message, ack: Bytes) {
        let transaction = &mut self.outgoing[id].transaction;
        transaction.remember_ack(self.secret.digest(response.to_tag()), ack.clone());
        let flow = transaction.flow;
        self.send(flow, ack);
    }

    fn schedule_outgoing(&mut self, now: Instant, id: RequestId) {
        let Some(Outgoing { transaction, .. }) = self.outgoing.get_mut(id).map(Box::as_mut) else {
            return;
        };
        if transaction.is_over(now) {
            self.remove_outgoing(id);
            return;
        }
        let (flow, cancel) = (transaction.flow, transaction.poll_cancel(now));
        self.timers.set(Owner::Outgoing(id), transaction.deadline());
        if let Some(cancel) = cancel {
            self.send_teardown(now, flow, cancel);
        }
    }

    fn remove_outgoing(&mut self, id: RequestId) -> Option<Outgoing> {
        let outgoing = self.outgoing.remove(id)?;
        self.by_client_key.remove(&outgoing.key);
        self.unlink(outgoing.transaction.flow, Owner::Outgoing(id));
        Some(*outgoing)
    }

    pub(super) fn fail_outgoing(&mut self, now: Instant, id: RequestId, cause: Failure) {
        if let Some(outgoing) = self
            .remove_outgoing(id)
            .filter(|outgoing| outgoing.transaction.is_pending())
        {
            self.report_failure(now, id, outgoing.purpose, cause);
        }
    }

    fn report_failure(&mut self, now: Instant, id: RequestId, purpose: Purpose, cause: Failure) {
        match purpose {
            Purpose::Application => self.events.push_back(Event::RequestFailed { id, cause }),
            Purpose::Invite(session) => self.end_session(now, session, cause.into()),
            Purpose::Refresh(session) | Purpose::Reinvite(session) => match cause {
                Failure::FlowClosed => self.repeat_after_reroute(now, session),
                _ => self.end_with_bye(now, session, EndCause::SessionExpired),
            },
            Purpose::Subscription(it) => self.close_subscription(it, SubscriptionEvent::Ended),
            Purpose::Unheeded => {}
        }
    }

    pub(super) fn outgoing_due(&mut self, now: Instant, id: RequestId) {
        let Some(Outgoing {
            transaction,
            purpose,
            ..
        }) = self.outgoing.get_mut(id).map(Box::as_mut)
        else {
            return;
        };
        let (flow, purpose) = (transaction.flow, *purpose);
        match transaction.handle_timeout(now) {
            Some(Due::Retransmit(request)) => self.send_again(flow, request),
            Some(Due::Timeout) => {
                self.counters.timeouts += 1;
                self.fail_outgoing(now, id, Failure::Timeout);
            }
            Some(Due::RangOut) => {
                self.counters.timeouts += 1;
                transaction.cancel(Some(Reason::sip(408, "no answer")));
                self.report_failure(now, id, purpose, Failure::Timeout);
            }
            Some(Due::Terminated) | None => {}
        }
        self.schedule_outgoing(now, id);
    }
}
