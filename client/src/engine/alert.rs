//! Our emergency alerts to prearranged and ad hoc groups (TS 24.282 16.2, 16.2A), and location reports.

use std::time::Instant;

use mcdata_bodies::content_type::{LOCATION_INFO, MCDATA_INFO};
use mcdata_bodies::location::{Point, Report};
use mcdata_bodies::{GroupId, McdataId, McdataInfo};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{Message, Method, Request};

use super::limits::{EARLY_RECEIPTS, RECEIPT};
use super::operation::Wait;
use super::signalling::read_bodies;
use super::{Engine, OperationId, Outcome, Timer};
use crate::{Alerted, Error};

/// Our alert or cancellation, until it has both its 200 and its receipt, in either order.
#[derive(Default)]
pub(super) struct Alerting {
    raises: bool,
    is_adhoc: bool,
    is_answered: bool,
    group: Option<GroupId>,
    /// The groups of the receipts that may be for it.
    receipts: Vec<Option<GroupId>>,
}

impl Alerting {
    fn is_confirmed(&self) -> bool {
        (self.receipts.iter())
            .any(|group| group.is_none() || self.group.is_none() || *group == self.group)
    }

    pub(super) fn outcome(&self) -> Option<Outcome> {
        let group = self
            .group
            .clone()
            .or_else(|| self.receipts.first()?.clone());
        let confirmed = self.is_confirmed();
        self.is_answered
            .then_some(Outcome::Alerted(Alerted { group, confirmed }))
    }
}

impl Engine {
    /// Tells the server where the user is, for criteria to select by. [`Outcome::Accepted`] follows.
    /// The last position is reported again whenever the token is sent again.
    pub fn report_location(
        &mut self,
        now: Instant,
        user: &McdataId,
        position: Point,
    ) -> Result<OperationId, Error> {
        let id = self.send_message(now, user, Wait::Answer, self.info(), Some(position))?;
        self.note_stated(user, |stated| stated.position = Some(position));
        Ok(id)
    }

    /// Alerts the users who meet the criteria. [`Outcome::Alerted`] follows.
    pub fn alert(
        &mut self,
        now: Instant,
        user: &McdataId,
        criteria: &str,
        position: Option<Point>,
    ) -> Result<OperationId, Error> {
        let mut info = self.info();
        (info.adhoc_alert_ind, info.participants_criteria) =
            (Some(true), Some(criteria.to_owned()));
        let alerting = Alerting {
            raises: true,
            is_adhoc: true,
            ..Alerting::default()
        };
        self.send_message(now, user, Wait::Alert(alerting), info, position)
    }

    /// Cancels the alert of an ad hoc group. [`Outcome::Alerted`] follows.
    pub fn cancel_alert(
        &mut self,
        now: Instant,
        user: &McdataId,
        group: &GroupId,
    ) -> Result<OperationId, Error> {
        let mut info = self.info();
        (info.adhoc_alert_ind, info.request_uri) = (Some(false), Some(group.clone().into()));
        let alerting = Alerting {
            is_adhoc: true,
            group: Some(group.clone()),
            ..Alerting::default()
        };
        self.send_message(now, user, Wait::Alert(alerting), info, None)
    }

    /// Alerts the affiliated members of a prearranged group. [`Outcome::Alerted`] follows.
    pub fn alert_group(
        &mut self,
        now: Instant,
        user: &McdataId,
        group: &GroupId,
        position: Option<Point>,
    ) -> Result<OperationId, Error> {
        let (wait, info) = self.group_alert(group, true);
        self.send_message(now, user, wait, info, position)
    }

    /// Cancels the user's alert in a prearranged group, or the one that `originated_by` has
    /// raised. [`Outcome::Alerted`] follows.
    pub fn cancel_group_alert(
        &mut self,
        now: Instant,
        user: &McdataId,
        group: &GroupId,
        originated_by: Option<&McdataId>,
    ) -> Result<OperationId, Error> {
        let (wait, mut info) = self.group_alert(group, false);
        info.originated_by = originated_by.cloned();
        self.send_message(now, user, wait, info, None)
    }

    fn group_alert(&self, group: &GroupId, raises: bool) -> (Wait, McdataInfo) {
        let mut info = self.info();
        (info.alert_ind, info.request_uri) = (Some(raises), Some(group.clone().into()));
        let alerting = Alerting {
            raises,
            group: Some(group.clone()),
            ..Alerting::default()
        };
        (Wait::Alert(alerting), info)
    }

    pub(super) fn send_message(
        &mut self,
        now: Instant,
        user: &McdataId,
        wait: Wait,
        info: McdataInfo,
        position: Option<Point>,
    ) -> Result<OperationId, Error> {
        self.perform(now, user, wait, self.message_request(user, &info, position))
    }

    pub(super) fn message_request(
        &self,
        user: &McdataId,
        info: &McdataInfo,
        position: Option<Point>,
    ) -> Request {
        let message = self.plain_request(Method::Message, self.config.psi.as_str(), user);
        // A group alert has a report even if that has no position.
        if position.is_some() || info.alert_ind == Some(true) {
            let emergency = info.adhoc_alert_ind.or(info.alert_ind).is_some();
            let (content_type, body) = Multipart::mixed()
                .part(MCDATA_INFO, info.to_xml().as_bytes())
                .part(
                    LOCATION_INFO,
                    Report {
                        emergency,
                        position,
                    }
                    .to_xml()
                    .as_bytes(),
                )
                .finish();
            message.body(&content_type, body)
        } else {
            message.body(MCDATA_INFO, info.to_xml())
        }
    }

    pub(super) fn alert_answered(&mut self, now: Instant, id: OperationId, response: &Message) {
        if let Wait::Alert(alerting) = &mut self.operations[id].wait {
            alerting.is_answered = true;
            alerting.group = read_bodies(response)
                .1
                .calling_group_id
                .or(alerting.group.take());
            if alerting.is_confirmed() {
                return self.operation_due(now, id);
            }
            self.timers.set(Timer::Operation(id), now + RECEIPT);
        }
    }

    /// False if `info` is no receipt. Nothing waits for that of a group's cancelled emergency.
    pub(super) fn take_receipt(
        &mut self,
        now: Instant,
        user: &McdataId,
        info: &McdataInfo,
    ) -> bool {
        let (is_adhoc, raises) = match (info.adhoc_alert_ind_rcvd, info.alert_ind_rcvd) {
            (Some(true), _) => (true, info.adhoc_alert_ind),
            (_, Some(true)) => (false, info.alert_ind),
            _ => return info.emergency_ind_rcvd == Some(true),
        };
        let group = &info.calling_group_id;
        let mut confirmed = Vec::new();
        for (id, operation) in &mut self.operations {
            if let Wait::Alert(alerting) = &mut operation.wait
                && (&operation.user, alerting.is_adhoc) == (user, is_adhoc)
                && Some(alerting.raises) == raises
            {
                alerting.receipts.truncate(EARLY_RECEIPTS - 1);
                alerting.receipts.push(group.clone());
                confirmed.extend((alerting.is_answered && alerting.is_confirmed()).then_some(id));
            }
        }
        for id in confirmed {
            self.operation_due(now, id);
        }
        true
    }
}
