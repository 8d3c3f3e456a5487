//! Short data that a recipient has not got is sent again after TDP1 (TS 24.282 clause 12.2.1.1 and
//! annex F). When that has failed too, its sender is told.

use mcdata_bodies::binary::{Header, Message, SdsNotificationType, Stamp};
use mcdata_bodies::policy::ServiceConfig;
use mcdata_bodies::{McdataId, Service};

use super::awaited::Gathered;
use super::table::Timer;
use super::{Dispositions, count};
use crate::call::Scope;
use crate::control::Context;
use crate::mail::Correlation;
use crate::refusal::SHUTTING_DOWN;

const MAX_REDELIVERIES: u8 = 3;
/// Date and time has 40 bits.
const LATEST_TIME_UNIX: u64 = (1 << 40) - 1;

impl Dispositions {
    /// The user has said UNDELIVERED, or its MESSAGE has failed.
    pub(in crate::controlling) fn undelivered(
        &mut self,
        cx: &mut Context,
        key: &Correlation,
        user: &McdataId,
    ) {
        let timer = Timer::Tdp1(key.clone(), user.clone());
        let is_running = self.timers.get(&timer).is_some();
        let Some(awaited) = self.get_mut(key) else {
            return;
        };
        let recipient = awaited.recipients.get_mut(user);
        let Some(recipient) = recipient.filter(|it| !it.is_settled() && !is_running) else {
            return count(cx, "repeated");
        };
        let why = if awaited.copy.is_none() {
            "it is too large for a MESSAGE"
        } else if recipient.redeliveries == MAX_REDELIVERIES {
            "every redelivery has failed"
        } else if cx.is_draining {
            SHUTTING_DOWN
        } else {
            recipient.redeliveries += 1;
            count(cx, "held");
            return self.timers.set(
                timer,
                cx.now + cx.policy.service.tdp1.unwrap_or(ServiceConfig::TDP1),
            );
        };
        self.give_up(cx, key, user, why);
    }

    pub(super) fn redeliver(&mut self, cx: &mut Context, key: &Correlation, user: &McdataId) {
        let Some(copy) = self.get_mut(key).and_then(|it| it.copy.clone()) else {
            return;
        };
        let clients: Vec<_> = (cx.bindings.read().of_user(user, cx.now))
            .filter(|it| match &key.scope {
                Some(Scope::Group(group)) => it.affiliations.contains(group),
                _ => true,
            })
            .filter(|it| it.serves(Service::Sds))
            .cloned()
            .collect();
        if clients.is_empty() {
            return self.undelivered(cx, key, user);
        }
        count(cx, "redelivered");
        cx.page(&copy, clients);
    }

    pub(super) fn give_up(
        &mut self,
        cx: &mut Context,
        key: &Correlation,
        user: &McdataId,
        reason: &'static str,
    ) {
        let Some((time_unix, at)) = self.get_mut(key).map(|it| it.sent) else {
            return;
        };
        tracing::warn!(%user, sender = %key.sender, message_id = %key.message, reason, "gave up delivering short data");
        count(cx, "given_up");
        // We have no calendar, so the time follows the sender's.
        let stamp = Stamp {
            time_unix: (time_unix + (cx.now - at).as_secs()).min(LATEST_TIME_UNIX),
            conversation: key.conversation,
            message: key.message,
        };
        let mut notification = Message::new(Header::SdsNotification(
            SdsNotificationType::Undelivered,
            stamp,
        ));
        notification.sender = Some(user.as_str());
        if let Ok(part) = notification.encode() {
            let gathered = Gathered {
                notifier: user.clone(),
                identity: None,
                names_notifier: true,
                part: part.into(),
            };
            self.pass_on(cx, key, SdsNotificationType::Undelivered as u8, gathered);
        }
    }
}
