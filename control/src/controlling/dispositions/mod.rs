//! Disposition notifications (TS 24.282 clause 12.2.3), on the own core of the user who asked for
//! them: correlating them, gathering a group's under TDC1, and sending again under TDP1.

mod awaited;
mod redelivery;
mod table;

use std::sync::Arc;

use mcdata_bodies::binary::SdsNotificationType;
use mcdata_bodies::policy::ServiceConfig;
use mcdata_bodies::{McdataInfo, Service, content_type};

pub(crate) use self::awaited::Awaiting;
use self::awaited::Gathered;
pub(super) use self::awaited::{await_file, await_short_data};
pub(super) use self::table::Dispositions;
use self::table::Timer;
use crate::call::{Enclosed, Scope};
use crate::control::Context;
use crate::mail::{Correlation, Notification, Page, Requester, Taken, ToControlling, Topic};
use crate::refusal::{Refusal, SHUTTING_DOWN};

/// Of one aggregated MESSAGE, which should fit a datagram and any client's MIME parser.
const MAX_GATHERED: usize = 32;
const GATHERED_BYTES: usize = 8 << 10;

fn count(cx: &mut Context, result: &'static str) {
    *cx.stats.dispositions.entry(result).or_default() += 1;
}

impl Dispositions {
    pub(super) fn take(
        &mut self,
        cx: &mut Context,
        requester: Requester,
        mut notification: Box<Notification>,
    ) {
        let home = cx.shards.of_user(&notification.about.sender);
        let found = self
            .correlate(&notification, &requester.client.user)
            .filter(|_| home == cx.core);
        // A recipient can be quicker than the mail that tells of a message on the media plane. So
        // before it is refused a notification visits each core, and comes back behind its mail.
        let next = match (home == cx.core, &found) {
            (false, _) => Some(home),
            (true, Some(_)) => None,
            (true, None) => cx.shards.cores().nth(notification.cores_heard.into()),
        };
        if let Some(core) = next {
            notification.cores_heard += u16::from(home == cx.core);
            return cx.tell_controlling(core, ToControlling::Notification(requester, notification));
        }
        let result = found
            .ok_or(Refusal::CANNOT_CORRELATE)
            .and_then(|key| self.notified(cx, &key, &requester, *notification));
        super::conclude(cx, requester, result.map(|()| Taken::Accepted));
    }

    fn notified(
        &mut self,
        cx: &mut Context,
        key: &Correlation,
        requester: &Requester,
        notification: Notification,
    ) -> Result<(), Refusal> {
        let (
            client,
            Notification {
                service,
                code,
                part,
                names_notifier,
                ..
            },
        ) = (&requester.client, notification);
        let awaited = self
            .get_mut(key)
            .filter(|it| it.service() == service)
            .ok_or(Refusal::CANNOT_CORRELATE)?;
        // Step 15 b). An ad hoc group may be gone by now, so the message's recipients stand for it.
        let is_member = match &key.scope {
            Some(Scope::Group(id)) => {
                (cx.policy.group(id)).is_some_and(|it| it.members.contains(&client.user))
            }
            _ => awaited.is_recipient(&client.user),
        };
        Refusal::NOT_A_MEMBER.when(!is_member)?;
        if service == Service::Sds && code == SdsNotificationType::Undelivered as u8 {
            self.undelivered(cx, key, &client.user);
        } else {
            let gathered = Gathered {
                notifier: client.user.clone(),
                identity: Some(client.identity.clone()),
                names_notifier,
                part,
            };
            self.pass_on(cx, key, code, gathered);
        }
        Ok(())
    }

    /// Steps 15 c) and 16.
    fn pass_on(&mut self, cx: &mut Context, key: &Correlation, code: u8, notification: Gathered) {
        let Some(awaited) = self.get_mut(key) else {
            return;
        };
        let Some(completes_round) = awaited.hear(&notification.notifier, code) else {
            return count(cx, "repeated");
        };
        count(cx, "passed_on");
        let timer = Timer::Tdp1(key.clone(), notification.notifier.clone());
        let bytes = notification.part.len();
        awaited.gathered.push(notification);
        let is_full =
            awaited.gathered.len() >= MAX_GATHERED || awaited.gathered_bytes() >= GATHERED_BYTES;
        self.gathered_bytes += bytes;
        self.timers.cancel(&timer);
        self.note_if_finished(key);
        let is_lone = matches!(key.scope, Some(Scope::OneToOne(_)));
        let has_room = !is_full && self.gathered_bytes < cx.config.limits.disposition_bytes;
        let tdc1 = Timer::Tdc1(key.clone());
        if is_lone || completes_round || !has_room || cx.is_draining {
            self.flush(cx, key);
        } else if self.timers.get(&tdc1).is_none() {
            self.timers.set(
                tdc1,
                cx.now + cx.policy.service.tdc1.unwrap_or(ServiceConfig::TDC1),
            );
        }
    }

    /// Steps 7 to 14 and 17.
    fn flush(&mut self, cx: &mut Context, key: &Correlation) {
        self.timers.cancel(&Timer::Tdc1(key.clone()));
        let Some(awaited) = self.get_mut(key).filter(|it| !it.gathered.is_empty()) else {
            return;
        };
        let (service, bytes) = (awaited.service(), awaited.gathered_bytes());
        let gathered = std::mem::take(&mut awaited.gathered);
        self.gathered_bytes -= bytes;
        let sole = gathered.first().filter(|_| gathered.len() == 1);
        let unnamed = |it: &Gathered| (!it.names_notifier).then(|| it.notifier.clone());
        let page = Page {
            topic: Topic::Notifications(
                service,
                sole.and_then(|it| it.identity.clone()),
                gathered.iter().map(unnamed).collect(),
            ),
            info: McdataInfo {
                calling_user_id: sole.map(|it| it.notifier.clone()),
                calling_group_id: key.scope.as_ref().and_then(Scope::group).cloned(),
                ..McdataInfo::default()
            },
            parts: Enclosed(
                gathered
                    .into_iter()
                    .map(|it| (content_type::SIGNALLING, it.part))
                    .collect(),
            ),
            precedence: Default::default(),
        };
        let clients: Vec<_> = cx
            .bindings
            .read()
            .of_user(&key.sender, cx.now)
            .cloned()
            .collect();
        if clients.is_empty() {
            tracing::info!(user = %key.sender, message_id = %key.message, "the user who asked for notifications has logged off");
            *cx.stats
                .notification_messages
                .entry("logged_off")
                .or_default() += 1;
        }
        cx.page(&Arc::new(page), clients);
    }

    pub(super) fn timeout(&mut self, cx: &mut Context) {
        while let Some(timer) = self.timers.pop_due(cx.now) {
            match timer {
                Timer::Tdc1(key) => self.flush(cx, &key),
                Timer::Tdp1(key, user) => self.redeliver(cx, &key, &user),
            }
        }
        self.expire(cx);
    }

    /// Nothing waits for a timer that the server will not live to see.
    pub(super) fn drain(&mut self, cx: &mut Context) {
        while let Some(timer) = self
            .timers
            .next_deadline()
            .and_then(|due| self.timers.pop_due(due))
        {
            match timer {
                Timer::Tdc1(key) => self.flush(cx, &key),
                Timer::Tdp1(key, user) => self.give_up(cx, &key, &user, SHUTTING_DOWN),
            }
        }
    }
}
