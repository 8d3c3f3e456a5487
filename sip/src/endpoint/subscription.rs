//! The table of subscriptions, and what their two roles share (RFC 6665).

use std::time::Instant;

use super::notifier::Notifier;
use super::outgoing::Purpose;
use super::receive::Arrival;
use super::subscriber::Subscriber;
use super::{Endpoint, Event, Owner, SubscriptionEvent, SubscriptionId};
use crate::dialog::Dialog;
use crate::flow::Flow;
use crate::message::Message;
use crate::method::Method;
use crate::syntax::Params;
use crate::token::Digest;
use crate::writer::{Content, Response};

/// A subscription has its dialog to itself (RFC 6665 §4.5.2).
pub(super) struct Subscription {
    pub(super) flow: Flow,
    /// Leaves out the peer's tag, which a subscriber does not know at first.
    pub(super) key: Digest,
    /// Absent until a subscriber has had a 2xx or a NOTIFY.
    pub(super) dialog: Option<Dialog>,
    pub(super) contact: Box<str>,
    /// The value of Event.
    pub(super) event: Box<str>,
    pub(super) role: Role,
}

pub(super) enum Role {
    Notifier(Notifier),
    Subscriber(Subscriber),
}

/// The package and its `id`, by which Event headers are compared (RFC 6665 §8.2.1).
fn event_type(value: &str) -> (&str, Option<&str>) {
    let (package, params) = Params::split(value);
    (package, params.get("id"))
}

impl Subscription {
    fn matches(&self, request: &Message) -> bool {
        let expected = match self.role {
            Role::Notifier(_) => Method::Subscribe,
            Role::Subscriber(_) => Method::Notify,
        };
        request.method() == expected
            && request.header("Event").map(event_type) == Some(event_type(&self.event))
            && (self.dialog.as_ref()).is_none_or(|it| it.remote_tag() == request.from_tag())
    }
}

impl Endpoint {
    pub(super) fn subscription_key(&self, call_id: &str, local_tag: Option<&str>) -> Digest {
        self.secret.digest((call_id, local_tag))
    }

    pub(super) fn has_room_for_subscription(&mut self) -> bool {
        let has_room = self.subscriptions.len() < self.config.limits.max_subscriptions;
        self.counters.table_full += u64::from(!has_room);
        has_room
    }

    pub(super) fn add_subscription(&mut self, subscription: Subscription) -> SubscriptionId {
        let Subscription { flow, key, .. } = subscription;
        let id = self.subscriptions.insert(Box::new(subscription));
        self.by_subscription.entry(key).or_insert(id);
        self.link(flow, Owner::Subscription(id));
        self.watched_subscriptions.insert(id);
        id
    }

    pub(super) fn report(&mut self, subscription: SubscriptionId, event: SubscriptionEvent) {
        if self.watched_subscriptions.contains(&subscription) {
            self.events.push_back(Event::Subscription {
                subscription,
                event,
            });
        }
    }

    pub(super) fn close_subscription(&mut self, id: SubscriptionId, last: SubscriptionEvent) {
        if let Some(subscription) = self.subscriptions.remove(id) {
            if self.by_subscription.get(&subscription.key) == Some(&id) {
                self.by_subscription.remove(&subscription.key);
            }
            self.unlink(subscription.flow, Owner::Subscription(id));
            self.report(id, last);
        }
    }

    /// Sends a request in the subscription's dialog, or ends the subscription if it cannot.
    pub(super) fn send_in_subscription(
        &mut self,
        now: Instant,
        id: SubscriptionId,
        method: Method,
        mut content: Content,
    ) {
        let flow = self.subscriptions[id].flow;
        let via = self.new_via(flow);
        let subscription = &mut *self.subscriptions[id];
        content.header("Contact", &subscription.contact);
        content.header("Event", &subscription.event);
        let request = (subscription.dialog.as_mut()).map(|it| it.request(method, &via, &content));
        let purpose = Purpose::Subscription(id);
        if request.is_none_or(|bytes| self.open_outgoing(now, flow, bytes, purpose).is_err()) {
            self.close_subscription(id, SubscriptionEvent::Ended);
        }
    }

    /// A NOTIFY, or a SUBSCRIBE in a dialog.
    pub(super) fn handle_in_subscription(&mut self, now: Instant, arrival: Arrival) {
        let request = &arrival.request;
        let key = self.subscription_key(request.call_id(), request.to_tag());
        let found = self.by_subscription.get(&key).copied().filter(|&id| {
            let subscription = &self.subscriptions[id];
            subscription.matches(request) && self.is_same_peer(subscription.flow, arrival.flow)
        });
        let Some(id) = found else {
            return self.refuse(&arrival, &Response::new(481));
        };
        if !self.has_room_for_incoming() {
            return self.refuse_for_room(&arrival);
        }
        if let Some(dialog) = &mut self.subscriptions[id].dialog {
            if !dialog.advance_remote_cseq(request.cseq()) {
                return self.refuse_out_of_order(&arrival);
            }
            dialog.refresh_target(crate::dialog::target(request));
        }
        match request.method() {
            Method::Notify => self.handle_notify(now, id, arrival),
            _ => self.handle_resubscribe(now, id, &arrival),
        }
    }

    pub(super) fn subscription_answered(
        &mut self,
        now: Instant,
        id: SubscriptionId,
        response: Message,
    ) {
        match response.method() {
            Method::Notify => self.notify_answered(now, id, &response),
            _ => self.subscribe_answered(now, id, response),
        }
    }

    pub(super) fn subscription_due(&mut self, now: Instant, id: SubscriptionId) {
        match self.subscriptions.get(id).map(|it| &it.role) {
            Some(Role::Notifier(_)) => self.abort_subscription(now, id, "timeout"),
            Some(Role::Subscriber(_)) => self.resume_subscriber(now, id),
            None => {}
        }
    }
}
