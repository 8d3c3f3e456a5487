//! The table of requests that the application waits for, each with one outcome.

use std::time::Instant;

use mcdata_bodies::McdataId;
use mcdata_sip::{Failure, Message, Request, SubscriptionEvent, SubscriptionId};

use super::alert::Alerting;
use super::limits::{OPERATION, OPERATIONS};
use super::participants::Roster;
use super::presence::Watching;
use super::{Asker, CommunicationId, Engine, Event, OperationId, Outcome, Subscriber, Timer};
use crate::{Error, PriorityChange, Refusal, RequestFailure};

pub(super) struct Operation {
    pub(super) user: McdataId,
    pub(super) wait: Wait,
    pub(super) subscription: Option<SubscriptionId>,
}

/// What an operation needs to be complete.
pub(super) enum Wait {
    /// A 2xx.
    Answer,
    Alert(Alerting),
    /// A 2xx, with which the communication's priority changes.
    Priority(CommunicationId, PriorityChange),
    Presence(Watching),
    /// A fetch of affiliations of our own accord, to see if the server still knows the user.
    LogOnCheck,
    Roster(Roster),
}

/// The response, if it is a 2xx.
pub(super) fn success(result: Result<&Message, Failure>) -> Result<&Message, RequestFailure> {
    match result {
        Ok(response) if response.status() < Some(300) => Ok(response),
        Ok(response) => Err(RequestFailure::Refused(Refusal::from_sip(response))),
        Err(Failure::Timeout) => Err(RequestFailure::Timeout),
        Err(Failure::FlowClosed) => Err(RequestFailure::FlowClosed),
        Err(Failure::Overloaded | Failure::InvalidRequest) => Err(RequestFailure::NotSent),
    }
}

/// Reads the part of a message that has the given type.
pub(super) fn read_part<T, E>(
    message: &Message,
    content_type: &str,
    parse: impl FnOnce(&[u8]) -> Result<T, E>,
) -> Option<T> {
    parse(message.parts().ok()?.find(content_type)?.body()).ok()
}

impl Engine {
    pub(super) fn begin(
        &mut self,
        now: Instant,
        user: &McdataId,
        wait: Wait,
    ) -> Result<OperationId, Error> {
        self.check_user(user)?;
        if self.operations.len() >= OPERATIONS {
            return Err(Error::Limit("of requests under way"));
        }
        let id = self.operations.insert(Operation {
            user: user.clone(),
            wait,
            subscription: None,
        });
        self.timers.set(Timer::Operation(id), now + OPERATION);
        Ok(id)
    }

    pub(super) fn request_for(&mut self, now: Instant, id: OperationId, request: Request) {
        let request = self.endpoint.request(now, self.flow, request);
        self.by_request.insert(request, Asker::Operation(id));
    }

    /// Begins an operation that takes one request.
    pub(super) fn perform(
        &mut self,
        now: Instant,
        user: &McdataId,
        wait: Wait,
        request: Request,
    ) -> Result<OperationId, Error> {
        let id = self.begin(now, user, wait)?;
        self.request_for(now, id, request);
        self.drain_endpoint(now);
        Ok(id)
    }

    pub(super) fn subscribe_for(&mut self, now: Instant, id: OperationId, request: Request) {
        let user = self.operations[id].user.clone();
        let subscription = self.subscribe(now, &user, request, Subscriber::Operation(id));
        self.operations[id].subscription = Some(subscription);
    }

    pub(super) fn subscribe(
        &mut self,
        now: Instant,
        user: &McdataId,
        request: Request,
        subscriber: Subscriber,
    ) -> SubscriptionId {
        let request = request.contact(format!("<{}>", self.contact_uri(user)));
        let subscription = self.endpoint.subscribe(now, self.flow, request);
        self.by_subscription.insert(subscription, subscriber);
        subscription
    }

    /// The only source of [`Event::Done`].
    pub(super) fn complete(
        &mut self,
        now: Instant,
        id: OperationId,
        result: Result<Outcome, RequestFailure>,
    ) {
        let Some(operation) = self.operations.remove(id) else {
            return;
        };
        self.timers.cancel(&Timer::Operation(id));
        if let Some(subscription) = operation.subscription {
            self.by_subscription.remove(&subscription);
            self.endpoint.unsubscribe(now, subscription);
        }
        match operation.wait {
            Wait::LogOnCheck => self.log_on_checked(now, &operation.user, result.err()),
            _ => self.events.push_back(Event::Done(id, result)),
        }
    }

    pub(super) fn operation_answered(
        &mut self,
        now: Instant,
        id: OperationId,
        result: Result<&Message, Failure>,
    ) {
        match (success(result), self.operations.get(id).map(|it| &it.wait)) {
            (Err(failure), _) => self.complete(now, id, Err(failure)),
            (Ok(_), Some(Wait::Answer)) => self.complete(now, id, Ok(Outcome::Accepted)),
            (Ok(response), Some(Wait::Alert(_))) => self.alert_answered(now, id, response),
            (Ok(response), Some(&Wait::Priority(communication, change))) => {
                self.priority_granted(communication, change, response);
                self.complete(now, id, Ok(Outcome::Accepted));
            }
            // The 200 only acknowledges; a NOTIFY has the result.
            (Ok(_), _) => {}
        }
    }

    pub(super) fn subscription_event(
        &mut self,
        now: Instant,
        subscription: SubscriptionId,
        event: SubscriptionEvent,
    ) {
        let id = match self.by_subscription.get(&subscription).cloned() {
            Some(Subscriber::Operation(id)) => id,
            Some(Subscriber::Aliases(user)) => return self.held_aliases_event(now, user, event),
            None => return,
        };
        match (event, &self.operations[id].wait) {
            (SubscriptionEvent::Notify(notify), _) if notify.body().is_empty() => {}
            (SubscriptionEvent::Notify(notify), Wait::Roster(_)) => {
                self.roster_notified(now, id, &notify)
            }
            (SubscriptionEvent::Notify(notify), _) => self.presence_notified(now, id, &notify),
            (SubscriptionEvent::Refused(response), _) => {
                self.operation_answered(now, id, Ok(&response))
            }
            (SubscriptionEvent::Ended, _) => {
                let failure = match self.flow_state.closed {
                    true => RequestFailure::FlowClosed,
                    false => RequestFailure::Ended,
                };
                self.complete(now, id, Err(failure));
            }
            (SubscriptionEvent::Refreshed | SubscriptionEvent::Idle, _) => {}
        }
    }

    pub(super) fn operation_due(&mut self, now: Instant, id: OperationId) {
        let so_far = match self.operations.get(id).map(|it| &it.wait) {
            Some(Wait::Alert(alerting)) => alerting.outcome(),
            Some(Wait::Roster(roster)) => roster.outcome(),
            _ => None,
        };
        self.complete(now, id, so_far.ok_or(RequestFailure::Timeout));
    }
}
