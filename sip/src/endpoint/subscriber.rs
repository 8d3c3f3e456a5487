//! Subscriptions that we ask for (RFC 6665 §4.1).

use std::time::{Duration, Instant};

use super::outgoing::Purpose;
use super::receive::Arrival;
use super::subscription::{Role, Subscription};
use super::{Endpoint, Owner, SubscriptionEvent, SubscriptionId};
use crate::dialog::Dialog;
use crate::flow::Flow;
use crate::message::Message;
use crate::method::Method;
use crate::syntax::{Params, delta_seconds};
use crate::transaction::TRANSACTION_TIMEOUT;
use crate::writer::{Content, Request, Response};

/// Keeps a notifier from making us refresh without a pause.
const MIN_REFRESH_DELAY: Duration = Duration::from_secs(1);

/// Assumed if nobody names a duration.
const DEFAULT_EXPIRES: u32 = 3600;

pub(super) struct Subscriber {
    /// What refreshes repeat. Expires is 0 for a fetch, and once we have unsubscribed.
    expires: u32,
    accept: Option<Box<str>>,
    first_cseq: u32,
    is_in_flight: bool,
    /// Timer N, while a SUBSCRIBE has had no NOTIFY.
    notify_by: Option<Instant>,
    refresh_at: Option<Instant>,
    expires_at: Option<Instant>,
}

impl Subscriber {
    fn granted(&mut self, now: Instant, seconds: u32) {
        if self.expires == 0 {
            return;
        }
        let interval = Duration::from_secs(seconds.into());
        let margin = TRANSACTION_TIMEOUT.min(interval / 2);
        self.refresh_at = (seconds > 0).then(|| now + MIN_REFRESH_DELAY.max(interval - margin));
        // The notifier's last NOTIFY may still be on its way then.
        self.expires_at = Some(now + interval + TRANSACTION_TIMEOUT);
    }

    fn gives_up_at(&self) -> Option<Instant> {
        self.notify_by.into_iter().chain(self.expires_at).min()
    }
}

impl Endpoint {
    /// Sends a SUBSCRIBE, which must have an Event, and keeps the subscription refreshed. Its last
    /// event is [`Refused`](SubscriptionEvent::Refused) or [`Ended`](SubscriptionEvent::Ended).
    ///
    /// The endpoint adds a Contact if there is none. Refreshes repeat that, Event, Accept and
    /// Expires. NOTIFY must be among the [allowed methods](super::Config::allowed_methods).
    pub fn subscribe(&mut self, now: Instant, flow: Flow, mut request: Request) -> SubscriptionId {
        self.identify(&mut request);
        let contact = (request.content.contact).get_or_insert_with(|| self.default_contact(flow));
        let contact = contact.as_str().into();
        let bytes = request.write(&self.new_via(flow), None);
        let written = Message::parse(&*bytes).ok();
        let header = |name| written.as_ref()?.header(name);
        let call_id = request.call_id.as_deref().unwrap_or_default();
        let key = self.subscription_key(call_id, request.from_tag.as_deref());
        let can_start = request.method == Method::Subscribe
            && request.is_well_formed()
            && header("Event").is_some()
            && !self.by_subscription.contains_key(&key)
            && self.has_room_for_subscription();
        let id = self.add_subscription(Subscription {
            flow,
            key,
            dialog: None,
            contact,
            event: header("Event").unwrap_or_default().into(),
            role: Role::Subscriber(Subscriber {
                expires: (header("Expires").and_then(delta_seconds)).unwrap_or(DEFAULT_EXPIRES),
                accept: header("Accept").map(Box::from),
                first_cseq: request.cseq,
                is_in_flight: true,
                notify_by: Some(now + TRANSACTION_TIMEOUT),
                refresh_at: None,
                expires_at: None,
            }),
        });
        let purpose = Purpose::Subscription(id);
        if !can_start || self.open_outgoing(now, flow, bytes, purpose).is_err() {
            self.close_subscription(id, SubscriptionEvent::Ended);
        }
        self.resume_subscriber(now, id);
        id
    }

    /// Ends a subscription of ours as soon as it has a dialog. There are no more events for it,
    /// not even queued ones.
    pub fn unsubscribe(&mut self, now: Instant, subscription: SubscriptionId) {
        match self
            .subscriptions
            .get_mut(subscription)
            .map(|it| &mut it.role)
        {
            Some(Role::Notifier(_)) => return,
            Some(Role::Subscriber(subscriber)) if subscriber.expires > 0 => {
                (subscriber.expires, subscriber.refresh_at) = (0, Some(now));
            }
            _ => {}
        }
        self.watched_subscriptions.remove(&subscription);
        self.resume_subscriber(now, subscription);
    }

    fn subscriber(&mut self, id: SubscriptionId) -> Option<&mut Subscriber> {
        match &mut self.subscriptions.get_mut(id)?.role {
            Role::Subscriber(subscriber) => Some(subscriber),
            Role::Notifier(_) => None,
        }
    }

    /// Does what is due, and sets the next deadline.
    pub(super) fn resume_subscriber(&mut self, now: Instant, id: SubscriptionId) {
        let Some(subscriber) = self.subscriber(id) else {
            return;
        };
        if subscriber.gives_up_at().is_some_and(|at| at <= now) {
            self.counters.timeouts += 1;
            return self.close_subscription(id, SubscriptionEvent::Ended);
        }
        let mut refresh = None;
        if !subscriber.is_in_flight && subscriber.refresh_at.take_if(|at| *at <= now).is_some() {
            let content = refresh.insert(Content::default());
            content.header("Expires", &subscriber.expires.to_string());
            if let Some(accept) = &subscriber.accept {
                content.header("Accept", accept);
            }
            subscriber.is_in_flight = true;
            subscriber.notify_by = Some(now + TRANSACTION_TIMEOUT);
        }
        let refresh_at = subscriber.refresh_at.filter(|_| !subscriber.is_in_flight);
        let deadline = subscriber.gives_up_at().into_iter().chain(refresh_at).min();
        if let Some(at) = deadline {
            self.timers.set(Owner::Subscription(id), at);
        }
        if let Some(content) = refresh {
            self.send_in_subscription(now, id, Method::Subscribe, content);
        }
    }

    pub(super) fn subscribe_answered(
        &mut self,
        now: Instant,
        id: SubscriptionId,
        response: Message,
    ) {
        let Some(subscriber) = self.subscriber(id) else {
            return;
        };
        subscriber.is_in_flight = false;
        match response.status().unwrap_or_default() {
            ..300 => {
                subscriber.granted(now, response.expires().unwrap_or(subscriber.expires));
                (self.subscriptions[id].dialog).get_or_insert_with(|| Dialog::as_uac(&response));
            }
            _ if response.cseq() == subscriber.first_cseq => {
                return self.close_subscription(id, SubscriptionEvent::Refused(response));
            }
            // RFC 6665 §4.1.2.2: the subscription stands until it expires.
            500 | 503 if subscriber.expires > 0 => {
                subscriber.notify_by = None;
                subscriber.refresh_at = Some(now + TRANSACTION_TIMEOUT / 4);
            }
            _ => return self.close_subscription(id, SubscriptionEvent::Ended),
        }
        self.resume_subscriber(now, id);
    }

    pub(super) fn handle_notify(&mut self, now: Instant, id: SubscriptionId, arrival: Arrival) {
        let response = Response::ok().contact(&self.subscriptions[id].contact);
        self.answer(now, &arrival, response);
        let notify = arrival.request;
        let Some(subscriber) = self.subscriber(id) else {
            return;
        };
        let (state, params) =
            Params::split(notify.header("Subscription-State").unwrap_or_default());
        let is_last = state.eq_ignore_ascii_case("terminated");
        if subscriber.expires > 0 {
            // With Expires: 0, only the last NOTIFY stops Timer N.
            subscriber.notify_by = None;
        }
        match params.get("expires").and_then(delta_seconds) {
            Some(seconds) => subscriber.granted(now, seconds),
            None if subscriber.expires_at.is_none() => subscriber.granted(now, subscriber.expires),
            None => {}
        }
        let cseq = subscriber.first_cseq;
        (self.subscriptions[id].dialog).get_or_insert_with(|| Dialog::as_notified(&notify, cseq));
        self.report(id, SubscriptionEvent::Notify(notify));
        if is_last {
            self.close_subscription(id, SubscriptionEvent::Ended);
        }
        self.resume_subscriber(now, id);
    }
}
