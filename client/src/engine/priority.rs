//! Changes of priority: ours, the others', and what the server holds back (TS 24.282 6.2.8,
//! 6.3.7.1.10).

use std::time::Instant;

use mcdata_bodies::content_type::{LOCATION_INFO, MCDATA_INFO};
use mcdata_bodies::info::INFO_PACKAGE;
use mcdata_bodies::{GroupId, McdataId, McdataInfo};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{IncomingId, Message, Reinvite, Response, sdp};

use super::alerted::alert_in;
use super::operation::Wait;
use super::signalling::read_bodies;
use super::{CommunicationId, Engine, Event, OperationId};
use crate::{Error, Notice, Priority, PriorityChange, PriorityNotice, SessionIdentity, Withheld};

/// RFC 6086 §11.6.
const BAD_INFO_PACKAGE: u16 = 469;

fn withheld(info: &McdataInfo) -> Option<Withheld> {
    match (info.imminentperil_ind, info.alert_ind) {
        (Some(false), _) => Some(Withheld::ImminentPeril),
        (_, Some(false)) => Some(Withheld::Alert),
        (_, Some(true)) => Some(Withheld::AlertCancellation),
        _ => None,
    }
}

impl Engine {
    /// Upgrades a communication, or cancels its emergency or imminent peril.
    /// [`Outcome::Accepted`](super::Outcome::Accepted) follows, after an [`Event::Changed`] if the
    /// priority is then another.
    pub fn change_priority(
        &mut self,
        now: Instant,
        id: CommunicationId,
        change: PriorityChange,
    ) -> Result<OperationId, Error> {
        let communication = self.active(id)?;
        let scope = communication.details.scope;
        self.check_priority(&communication.user, scope, change.priority())?;
        let mut info = self.info();
        change.indicate(scope, &mut info);
        let (xml, location) = (info.to_xml(), change.location());
        // The last answer in a pre-established session need not describe this communication.
        let offer =
            (self.endpoint.sdp(communication.session)).filter(|_| !communication.is_carried);
        let mut body = Multipart::mixed();
        if let Some(offer) = &offer {
            body = body.part(sdp::CONTENT_TYPE, offer);
        }
        body = body.part(MCDATA_INFO, xml.as_bytes());
        if let Some(location) = &location {
            body = body.part(LOCATION_INFO, location.as_bytes());
        }
        let (content_type, body) = body.finish();
        let mut reinvite = Reinvite::default().body(&content_type, body);
        if let Some(value) = change.resource_priority(self.config.service.as_ref()) {
            reinvite = reinvite.header("Resource-Priority", value);
        }
        self.modify(now, id, Wait::Priority(id, change), reinvite)
    }

    /// Ends the emergency or the imminent peril of a prearranged group, from outside its
    /// communications. [`Outcome::Accepted`](super::Outcome::Accepted) follows.
    pub fn cancel_group_priority(
        &mut self,
        now: Instant,
        user: &McdataId,
        group: &GroupId,
        priority: Priority,
    ) -> Result<OperationId, Error> {
        let change = match priority {
            Priority::Emergency => PriorityChange::CancelEmergency,
            Priority::ImminentPeril => PriorityChange::CancelImminentPeril,
            Priority::Normal => return Err(Error::Invalid("normal priority cannot be cancelled")),
        };
        let mut info = self.info();
        info.request_uri = Some(group.clone().into());
        change.indicate(None, &mut info);
        self.send_message(now, user, Wait::Answer, info, None)
    }

    /// What the 200 says counts. If it says nothing, we have what we asked for.
    pub(super) fn priority_granted(
        &mut self,
        id: CommunicationId,
        change: PriorityChange,
        response: &Message,
    ) {
        let mut info = read_bodies(response).1;
        if Priority::indicated(&info).is_none() {
            change.indicate(None, &mut info);
        }
        if let Some(communication) = self.communications.get_mut(id) {
            communication.own_alert = change.alert();
        }
        self.apply_priority(id, &info);
    }

    fn apply_priority(&mut self, id: CommunicationId, info: &McdataInfo) {
        if let Some(communication) = self.communications.get_mut(id).filter(|it| !it.is_over())
            && let priority = communication.details.priority.after(info)
            && std::mem::replace(&mut communication.details.priority, priority) != priority
        {
            self.events.push_back(Event::Changed(id, priority));
        }
    }

    /// A re-INVITE that may tell of a change. After changes that have crossed, it repeats our own.
    pub(super) fn priority_modified(
        &mut self,
        now: Instant,
        id: CommunicationId,
        reinvite: &Message,
        info: &McdataInfo,
    ) {
        let communication = &mut self.communications[id];
        if communication.is_over() || info.communication_state.is_some() {
            return;
        }
        let (user, details) = (communication.user.clone(), &communication.details);
        let (session, before) = (details.session.clone(), details.priority);
        let is_ours = (info.calling_user_id.as_ref()).is_none_or(|by| *by == user);
        let own_alert = alert_in(info).and_then(|_| communication.own_alert.take());
        self.apply_priority(id, info);
        if !is_ours || before.after(info) != before {
            self.announce_priority(&user, info, session);
        }
        if !is_ours || alert_in(info) != own_alert {
            self.announce_alert(now, &user, reinvite, info);
        }
    }

    /// A MESSAGE that may tell of a priority or an alert. False if it has neither.
    pub(super) fn take_news(
        &mut self,
        now: Instant,
        user: &McdataId,
        message: &Message,
        info: &McdataInfo,
    ) -> bool {
        self.announce_priority(user, info, None);
        self.announce_alert(now, user, message, info);
        Priority::indicated(info).is_some() || alert_in(info).is_some()
    }

    fn announce_priority(
        &mut self,
        user: &McdataId,
        info: &McdataInfo,
        session: Option<SessionIdentity>,
    ) {
        if let Some((priority, raised)) = Priority::indicated(info) {
            self.notice(Notice::Priority(PriorityNotice {
                user: user.clone(),
                priority,
                raised,
                by: info.calling_user_id.clone(),
                group: info.calling_group_id.clone(),
                session,
            }));
        }
    }

    /// The INFO that warning 149 has promised.
    pub(super) fn info_received(&mut self, now: Instant, request: IncomingId, message: &Message) {
        let package = message.header("Info-Package");
        if !package.is_some_and(|it| it.eq_ignore_ascii_case(INFO_PACKAGE)) {
            let refusal = Response::new(BAD_INFO_PACKAGE).phrase("Bad Info Package");
            let refusal = refusal.header("Recv-Info", INFO_PACKAGE);
            return self.endpoint.respond(now, request, refusal);
        }
        self.endpoint.respond(now, request, Response::ok());
        let found = self.communications.iter().find(|(_, it)| {
            let dialog = self.endpoint.target_dialog(it.session);
            !it.is_over() && dialog.is_some_and(|it| it.call_id() == message.call_id())
        });
        if let Some((id, _)) = found {
            let info = read_bodies(message).1;
            self.apply_priority(id, &info);
            self.announce_withheld(id, withheld(&info));
        }
    }

    /// In a pre-established session `establish-success` takes the place of the INFO (9.2.5.2.1.1).
    pub(super) fn check_granted(&mut self, id: CommunicationId, info: &McdataInfo) {
        let setup = self.communications[id].setup.as_ref();
        let asked = match setup.and_then(|it| it.target.raise) {
            Some(PriorityChange::EmergencyWithAlert(_)) => Withheld::Alert,
            Some(PriorityChange::ImminentPeril) => Withheld::ImminentPeril,
            _ => return,
        };
        self.announce_withheld(id, withheld(info).filter(|it| *it == asked));
    }

    fn announce_withheld(&mut self, id: CommunicationId, what: Option<Withheld>) {
        let communication = &self.communications[id];
        if let Some(what) = what {
            self.notice(Notice::Withheld {
                user: communication.user.clone(),
                group: communication.details.group.clone(),
                what,
            });
        }
    }
}
