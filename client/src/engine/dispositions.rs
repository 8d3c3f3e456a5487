//! Disposition notifications, sent and received (TS 24.282 12.2.1).

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use mcdata_bodies::binary::{
    ExtendedApplicationIdType, FdNotificationType, Header, Message as Binary, MessageId,
    SdsDispositionRequest, SdsNotificationType, Stamp,
};
use mcdata_bodies::content_type::{MCDATA_INFO, SIGNALLING};
use mcdata_bodies::{GroupId, McdataId, McdataInfo, resource_lists};
use mcdata_sip::Message;
use mcdata_sip::mime::Multipart;

use super::communication::{Communication, Phase};
use super::limits::{HELD_DELIVERIES, TDU1};
use super::pager::Page;
use super::recent::Recent;
use super::signalling::with_list;
use super::{CommunicationId, Engine, Event, Timer};
use crate::{Disposition, Handling, Kind, Report, Scope, ShortMessage};

/// How content has come to us, and so how notifications about it go back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Route {
    pub(super) user: McdataId,
    /// Who has sent content that names no sender.
    pub(super) originator: Option<McdataId>,
    pub(super) group: Option<GroupId>,
    pub(super) session: Option<CommunicationId>,
}

impl Route {
    pub(super) fn of(id: CommunicationId, communication: &Communication) -> Self {
        let (details, is_session) = (&communication.details, communication.kind == Kind::Session);
        let has_one_sender = !is_session || details.scope == Some(Scope::OneToOne);
        Self {
            user: communication.user.clone(),
            originator: details.peer.clone().filter(|_| has_one_sender),
            group: details.group.clone(),
            session: is_session.then_some(id),
        }
    }

    /// `None` if `signalling` opens no message or file, or its sender is unknown.
    pub(super) fn owed(&self, signalling: &Binary<'_>) -> Option<Arc<Owed>> {
        let (Header::SdsSignalling(stamp) | Header::FdSignalling(stamp)) = signalling.header else {
            return None;
        };
        let named = signalling.sender.and_then(|sender| sender.parse().ok());
        Some(Arc::new(Owed {
            route: self.clone(),
            sender: named.or(self.originator.clone())?,
            stamp,
            application_id: signalling.application_id,
            extended_application_id: (signalling.extended_application_id)
                .map(|(form, id)| (form, id.to_vec())),
        }))
    }
}

/// All that a notification about one message or file must repeat (6.2.3.1, 6.2.3.2).
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Owed {
    route: Route,
    sender: McdataId,
    stamp: Stamp,
    application_id: Option<u8>,
    extended_application_id: Option<(ExtendedApplicationIdType, Vec<u8>)>,
}

/// The recipient, the sender and the ID: nobody can suppress another's message by taking its ID.
type Key = (McdataId, McdataId, MessageId);

impl Owed {
    fn key(&self) -> Key {
        let (user, sender) = (self.route.user.clone(), self.sender.clone());
        (user, sender, self.stamp.message)
    }
}

/// A notification that is ready to go.
pub(super) struct Notification {
    owed: Arc<Owed>,
    report: Report,
    encoded: Vec<u8>,
}

/// How far a received message has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    /// Its MESSAGE waits for the application.
    Offered,
    /// The application did not take it, so another copy is no duplicate.
    Missed,
    Taken,
    /// DELIVERED waits for TDU1.
    Held,
    Delivered,
    Read,
}

#[derive(Default)]
pub(super) struct Ledger {
    received: Recent<Key, Stage>,
    /// Our messages in sessions that ask for notifications, which every member gets.
    asked: Recent<(McdataId, MessageId), ()>,
    /// When each TDU1 runs out, earliest first.
    held: VecDeque<(Instant, Arc<Owed>)>,
}

impl Ledger {
    pub(super) fn stage(&self, message: &ShortMessage) -> Option<Stage> {
        self.received.get(&message.owed.as_ref()?.key())
    }

    pub(super) fn set_stage(&mut self, message: &ShortMessage, stage: Stage) {
        if let Some(owed) = &message.owed {
            self.received.set(owed.key(), stage);
        }
    }

    pub(super) fn note_asked(&mut self, user: McdataId, message: MessageId) {
        self.asked.set((user, message), ());
    }

    pub(super) fn has_asked(&self, disposition: &Disposition) -> bool {
        let key = (disposition.user.clone(), disposition.message);
        self.asked.get(&key).is_some()
    }
}

/// What says all that the sender wants to know about a message at `stage`.
fn summary(wanted: SdsDispositionRequest, stage: Stage) -> Option<SdsNotificationType> {
    use SdsDispositionRequest::{Delivery, DeliveryAndRead, Read};
    match (stage, wanted) {
        (Stage::Read, Read) => Some(SdsNotificationType::Read),
        (Stage::Read, DeliveryAndRead) => Some(SdsNotificationType::DeliveredAndRead),
        (Stage::Read, Delivery) | (Stage::Delivered, Delivery | DeliveryAndRead) => {
            Some(SdsNotificationType::Delivered)
        }
        _ => None,
    }
}

impl Engine {
    /// Says what the application has done with an [`Event::Message`]. The sender gets the
    /// notifications that it has asked for, each once. If it wants both, a message that is read
    /// within 120 ms of its delivery (TDU1) gets one DELIVERED AND READ.
    pub fn report(&mut self, now: Instant, message: &ShortMessage, handling: Handling) {
        use SdsDispositionRequest::{Delivery, DeliveryAndRead};
        let Some(owed) = &message.owed else { return };
        let (before, wanted) = (self.ledger.stage(message), message.wants);
        let (stage, kind) = match (handling, before.unwrap_or(Stage::Taken)) {
            (Handling::Undelivered, Stage::Taken | Stage::Held) => (
                Stage::Missed,
                wanted.and(Some(SdsNotificationType::Undelivered)),
            ),
            (Handling::Delivered, Stage::Taken)
                if wanted == Some(DeliveryAndRead) && self.ledger.held.len() < HELD_DELIVERIES =>
            {
                self.ledger.held.push_back((now + TDU1, owed.clone()));
                self.timers.set(Timer::Tdu1, self.ledger.held[0].0);
                (Stage::Held, None)
            }
            (Handling::Delivered, Stage::Taken) => (
                Stage::Delivered,
                wanted.and_then(|it| summary(it, Stage::Delivered)),
            ),
            (Handling::Read, Stage::Taken | Stage::Held) => {
                (Stage::Read, wanted.and_then(|it| summary(it, Stage::Read)))
            }
            (Handling::Read, Stage::Delivered) => (
                Stage::Read,
                (wanted.filter(|it| *it != Delivery)).and(Some(SdsNotificationType::Read)),
            ),
            _ => return,
        };
        self.ledger.set_stage(message, stage);
        if let Some(kind) = kind {
            self.notify(now, owed, Report::Sds(kind));
        }
        self.drain_endpoint(now);
    }

    /// Whether a notification or a MESSAGE has yet to be answered, which a log-off could overtake.
    pub fn is_reporting(&self) -> bool {
        let is_held = |owed: &Owed| self.ledger.received.get(&owed.key()) == Some(Stage::Held);
        !self.pager.is_empty()
            || self.ledger.held.iter().any(|(_, owed)| is_held(owed))
            || (self.communications.values()).any(|it| !it.notifications.is_empty())
    }

    /// A duplicate means that the server has missed our notification.
    pub(super) fn report_again(&mut self, now: Instant, duplicate: &ShortMessage, stage: Stage) {
        let kind = duplicate.wants.and_then(|wanted| summary(wanted, stage));
        if let Some((owed, kind)) = duplicate.owed.as_ref().zip(kind) {
            self.notify(now, owed, Report::Sds(kind));
        }
    }

    pub(super) fn tdu1_due(&mut self, now: Instant) {
        while let Some(&(at, _)) = self.ledger.held.front() {
            if at > now {
                return self.timers.set(Timer::Tdu1, at);
            }
            if let Some((_, owed)) = self.ledger.held.pop_front()
                && matches!(
                    self.ledger.received.get(&owed.key()),
                    None | Some(Stage::Held)
                )
            {
                self.ledger.received.set(owed.key(), Stage::Delivered);
                self.notify(now, &owed, Report::Sds(SdsNotificationType::Delivered));
            }
        }
    }

    /// Tells the sender of a file, if it has asked.
    pub(super) fn report_file(
        &mut self,
        now: Instant,
        id: CommunicationId,
        kind: FdNotificationType,
    ) {
        if let Some(owed) = self.communications.get(id).and_then(|it| it.owed.clone()) {
            self.notify(now, &owed, Report::Fd(kind));
        }
    }

    /// Over MSRP while the session lasts and has room, and otherwise by MESSAGE. UNDELIVERED is
    /// for the participating function, which sees only MESSAGEs (12.2.1.1).
    fn notify(&mut self, now: Instant, owed: &Arc<Owed>, report: Report) {
        let time_unix = self.unix_time(now);
        let mut binary = Binary::new(report.header(Stamp {
            time_unix,
            ..owed.stamp
        }));
        binary.sender = Some(owed.route.user.as_str());
        binary.application_id = owed.application_id;
        binary.extended_application_id =
            (owed.extended_application_id.as_ref()).map(|(form, id)| (*form, &id[..]));
        // Each field was read from a message, or is an ID.
        let Ok(encoded) = binary.encode() else { return };
        let notification = Notification {
            owed: owed.clone(),
            report,
            encoded,
        };
        if let Some(id) = owed.route.session
            && report != Report::Sds(SdsNotificationType::Undelivered)
            && let Some(session) = self.communications.get_mut(id)
            && matches!(session.phase, Phase::Active)
            && session.direction.sends()
            && session.outbound.has_room()
        {
            let body = notification.encoded.clone();
            let number = session.outbound.push_message(SIGNALLING, body);
            session.notifications.insert(number, notification);
            self.settle(now, id);
        } else {
            self.page_notification(now, notification);
        }
    }

    /// One that finds no room is dropped: the sender then hears nothing.
    pub(super) fn page_notification(&mut self, now: Instant, notification: Notification) {
        let Owed { route, sender, .. } = &*notification.owed;
        if !self.users.contains_key(&route.user) || !self.pager.has_room() {
            return;
        }
        let mut info = self.info();
        info.calling_group_id = route.group.clone();
        let (info, list) = (info.to_xml(), resource_lists::to_xml([sender.as_str()]));
        let body = Multipart::mixed().part(MCDATA_INFO, info.as_bytes());
        let (content_type, body) = with_list(body, &list)
            .part(SIGNALLING, &notification.encoded)
            .finish();
        let message = self.service_message(&route.user, notification.report.service());
        let page = Page::Notification(route.user.clone());
        let message = message.body(&content_type, body);
        self.page(now, sender.clone().into(), page, message);
    }

    /// Each signalling part is one recipient's (12.2.3). False if none is a notification.
    pub(super) fn dispositions_received(
        &mut self,
        user: &McdataId,
        message: &Message,
        info: &McdataInfo,
    ) -> bool {
        let parts = message.parts().into_iter().flatten();
        let dispositions = parts.filter_map(|part| {
            let is_signalling = part.media_type().is(SIGNALLING);
            let binary = Binary::decode(part.body()).ok().filter(|_| is_signalling)?;
            let mut read = Disposition::read(&binary, user, info.calling_group_id.as_ref())?;
            let described = || part.header("Content-Description")?.parse().ok();
            read.from = (read.from.or_else(described)).or(info.calling_user_id.clone());
            Some(Event::Disposition(Box::new(read)))
        });
        let before = self.events.len();
        self.events.extend(dispositions);
        self.events.len() > before
    }
}
