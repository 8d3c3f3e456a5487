//! Subscriptions that we serve (RFC 6665 §4.2, RFC 3515 §2.4.4).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::receive::Arrival;
use super::subscription::{Role, Subscription};
use super::{Endpoint, IncomingId, Owner, SubscriptionEvent, SubscriptionId};
use crate::dialog::Dialog;
use crate::flow::Flow;
use crate::message::Message;
use crate::method::Method;
use crate::writer::{Content, Response};

/// How many notifications may wait behind the one in flight. One more ends the subscription with
/// the reason `probation`, since the subscriber could not tell what it had missed.
pub const MAX_QUEUED_NOTIFICATIONS: usize = 16;

pub(super) struct Notifier {
    queue: VecDeque<Content>,
    is_in_flight: bool,
    state: State,
    max_expires: u32,
}

#[derive(Clone, Copy)]
enum State {
    Active {
        until: Instant,
    },
    /// After Expires: 0, the next notification is the last.
    Fetching,
    /// The last NOTIFY is queued or in flight.
    Terminated,
}

fn notification(body: Option<(&str, Bytes)>) -> Content {
    let mut content = Content::default();
    if let Some((content_type, body)) = body {
        content.set_body(content_type, body);
    }
    content
}

impl Endpoint {
    /// Accepts a SUBSCRIBE or REFER that came as an [`Event::Request`](super::Event::Request) with
    /// `response`, a 2xx. The application must [`notify`](Self::notify) next, which goes over `flow`.
    ///
    /// `None` if the request is past answering or has been refused: with 500 for a full table, 489
    /// for no Event, or 403 for a REFER in the dialog of a session (RFC 7647 §4).
    pub fn accept_subscription(
        &mut self,
        now: Instant,
        id: IncomingId,
        request: &Message,
        flow: Flow,
        max_expires: u32,
        mut response: Response,
    ) -> Option<SubscriptionId> {
        if !self.is_unanswered(id) {
            return None;
        }
        let tag = self.secret.local_tag(request).to_string();
        let key = self.subscription_key(request.call_id(), Some(&tag));
        let (event, asked) = match request.method() {
            Method::Refer => (Some("refer"), None),
            _ => (request.header("Event"), request.expires()),
        };
        if event.is_none() {
            response = Response::new(489);
        } else if request.to_tag().is_some() {
            response = Response::new(403).phrase("Dialog Cannot Be Shared");
        } else if self.by_subscription.contains_key(&key) {
            // A copy that outlived its transaction.
            response = Response::new(482);
        } else if !self.has_room_for_subscription() {
            response = self.retry_later();
        }
        if !response.is_success() {
            self.respond(now, id, response);
            return None;
        }
        let contact = (response.content.contact).get_or_insert_with(|| self.default_contact(flow));
        let subscription = self.add_subscription(Subscription {
            flow,
            key,
            dialog: Some(Dialog::as_uas(request, &tag)),
            contact: contact.as_str().into(),
            event: event.unwrap_or_default().into(),
            role: Role::Notifier(Notifier {
                queue: VecDeque::new(),
                is_in_flight: false,
                state: State::Fetching,
                max_expires,
            }),
        });
        let granted = self.grant(now, subscription, asked)?;
        if request.method() == Method::Subscribe {
            response = response.header("Expires", granted.to_string());
        }
        self.send_response(now, id, &response);
        Some(subscription)
    }

    /// Sends a NOTIFY once those before it have been answered. After Expires: 0 it is the last.
    pub fn notify(
        &mut self,
        now: Instant,
        subscription: SubscriptionId,
        content_type: &str,
        body: impl Into<Bytes>,
    ) {
        let Some(notifier) = self.notifier(subscription) else {
            return;
        };
        let content = notification(Some((content_type, body.into())));
        match notifier.state {
            State::Active { .. } if notifier.queue.len() >= MAX_QUEUED_NOTIFICATIONS => {
                self.counters.table_full += 1;
                self.abort_subscription(now, subscription, "probation");
            }
            State::Active { .. } => {
                notifier.queue.push_back(content);
                self.send_notify(now, subscription);
            }
            State::Fetching => self.terminate(now, subscription, "timeout", content),
            State::Terminated => {}
        }
    }

    /// Sends the last NOTIFY after those that are queued, with a reason of RFC 6665 §4.1.3 such as
    /// `noresource`. There are no more events for the subscription, not even queued ones.
    pub fn end_subscription(
        &mut self,
        now: Instant,
        subscription: SubscriptionId,
        reason: &'static str,
        body: Option<(&str, Bytes)>,
    ) {
        if self.notifier(subscription).is_some() || !self.subscriptions.contains_key(subscription) {
            self.watched_subscriptions.remove(&subscription);
            self.terminate(now, subscription, reason, notification(body));
        }
    }

    fn notifier(&mut self, id: SubscriptionId) -> Option<&mut Notifier> {
        match &mut self.subscriptions.get_mut(id)?.role {
            Role::Notifier(notifier) => Some(notifier),
            Role::Subscriber(_) => None,
        }
    }

    /// Starts the subscription's time anew, unless it is over.
    fn grant(&mut self, now: Instant, id: SubscriptionId, asked: Option<u32>) -> Option<u32> {
        let patience = self.config.limits.answer_timeout;
        let notifier = (self.notifier(id)).filter(|it| !matches!(it.state, State::Terminated))?;
        let seconds = asked.unwrap_or(u32::MAX).min(notifier.max_expires);
        let deadline = if seconds == 0 {
            // The full state that comes next replaces these.
            notifier.queue.clear();
            notifier.state = State::Fetching;
            now + patience
        } else {
            let until = now + Duration::from_secs(seconds.into());
            notifier.state = State::Active { until };
            until
        };
        self.timers.set(Owner::Subscription(id), deadline);
        Some(seconds)
    }

    pub(super) fn handle_resubscribe(
        &mut self,
        now: Instant,
        id: SubscriptionId,
        arrival: &Arrival,
    ) {
        let Some(granted) = self.grant(now, id, arrival.request.expires()) else {
            return self.refuse(arrival, &Response::new(481));
        };
        let response = Response::ok()
            .contact(&self.subscriptions[id].contact)
            .header("Expires", granted.to_string());
        self.answer(now, arrival, response);
        self.report(id, SubscriptionEvent::Refreshed);
    }

    /// Ends a subscription that the application has not, and tells both it and the subscriber.
    pub(super) fn abort_subscription(&mut self, now: Instant, id: SubscriptionId, reason: &str) {
        if let Some(notifier) = self.notifier(id) {
            notifier.queue.clear();
            self.report(id, SubscriptionEvent::Ended);
            self.terminate(now, id, reason, Content::default());
        }
    }

    fn terminate(&mut self, now: Instant, id: SubscriptionId, reason: &str, mut last: Content) {
        let Some(notifier) = self.notifier(id) else {
            return;
        };
        if !matches!(notifier.state, State::Terminated) {
            last.header("Subscription-State", &format!("terminated;reason={reason}"));
            notifier.queue.push_back(last);
            notifier.state = State::Terminated;
            // From here on, each transaction has its own deadline.
            self.timers.cancel(&Owner::Subscription(id));
            self.send_notify(now, id);
        }
    }

    fn send_notify(&mut self, now: Instant, id: SubscriptionId) {
        let Some(notifier) = self.notifier(id).filter(|it| !it.is_in_flight) else {
            return;
        };
        let Some(mut content) = notifier.queue.pop_front() else {
            return;
        };
        notifier.is_in_flight = true;
        match notifier.state {
            State::Active { until } => {
                let left = until.saturating_duration_since(now).as_secs().max(1);
                content.header("Subscription-State", &format!("active;expires={left}"));
            }
            _ if notifier.queue.is_empty() => {}
            _ => content.header("Subscription-State", "active"),
        }
        self.send_in_subscription(now, id, Method::Notify, content);
    }

    pub(super) fn notify_answered(&mut self, now: Instant, id: SubscriptionId, response: &Message) {
        let Some(notifier) = self.notifier(id) else {
            return;
        };
        notifier.is_in_flight = false;
        match (response.status().unwrap_or_default(), notifier.state) {
            (..300, _) if !notifier.queue.is_empty() => self.send_notify(now, id),
            (..300, State::Active { .. }) => {
                notifier.queue = VecDeque::new();
                self.report(id, SubscriptionEvent::Idle);
            }
            (..300, State::Fetching) => {}
            // The subscriber is still there, and would wait for changes to a state that it lacks.
            (500 | 503, State::Active { .. }) => self.abort_subscription(now, id, "probation"),
            _ => self.close_subscription(id, SubscriptionEvent::Ended),
        }
    }
}
