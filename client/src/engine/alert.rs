//! What goes by MESSAGE: ad hoc group emergency alerts (TS 24.282 16.2A) and location reports.

use std::time::Instant;

use mcdata_bodies::content_type::{LOCATION_INFO, MCDATA_INFO};
use mcdata_bodies::location::{Point, Report};
use mcdata_bodies::{GroupId, McdataId, McdataInfo};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{IncomingId, Message, Method, Request, Response};

use super::invited::{NOT_ACCEPTABLE, NOT_FOUND};
use super::limits::{EARLY_RECEIPTS, RECEIPT};
use super::operation::{Wait, read_part};
use super::signalling::read_bodies;
use super::{Engine, Event, OperationId, Outcome, Timer};
use crate::{Alert, Alerted, Error};

/// Our alert or cancellation, until it has both its 200 and its receipt, in either order.
#[derive(Default)]
pub(super) struct Alerting {
    raises: bool,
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
            group: Some(group.clone()),
            ..Alerting::default()
        };
        self.send_message(now, user, Wait::Alert(alerting), info, None)
    }

    fn send_message(
        &mut self,
        now: Instant,
        user: &McdataId,
        wait: Wait,
        info: McdataInfo,
        position: Option<Point>,
    ) -> Result<OperationId, Error> {
        let id = self.begin(now, user, wait)?;
        self.request_for(now, id, self.message_request(user, &info, position));
        self.drain_endpoint(now);
        Ok(id)
    }

    pub(super) fn message_request(
        &self,
        user: &McdataId,
        info: &McdataInfo,
        position: Option<Point>,
    ) -> Request {
        let message = self.plain_request(Method::Message, self.config.psi.as_str(), user);
        if position.is_some() {
            let emergency = info.adhoc_alert_ind.is_some();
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

    /// Any other MESSAGE is refused, since a 200 would say that the user has it.
    pub(super) fn message_received(
        &mut self,
        now: Instant,
        request: IncomingId,
        message: &Message,
    ) {
        let info = read_bodies(message).1;
        let response = match (self.addressee(message, &info), info.adhoc_alert_ind) {
            (None, _) => Response::new(NOT_FOUND),
            (_, None) => self.refusal(
                NOT_ACCEPTABLE,
                "this client takes only ad hoc alerts by MESSAGE",
            ),
            (Some(user), Some(raises)) if info.adhoc_alert_ind_rcvd == Some(true) => {
                self.take_receipt(now, &user, raises, info.calling_group_id);
                Response::ok()
            }
            (Some(user), Some(raised)) => {
                let report = read_part(message, LOCATION_INFO, Report::parse);
                self.events.push_back(Event::Alert(Box::new(Alert {
                    user,
                    raised,
                    from: info.calling_user_id,
                    group: info.calling_group_id,
                    organisation: info.mc_org,
                    location: report.and_then(|report| report.position),
                })));
                Response::ok()
            }
        };
        self.endpoint.respond(now, request, response);
    }

    fn take_receipt(
        &mut self,
        now: Instant,
        user: &McdataId,
        raises: bool,
        group: Option<GroupId>,
    ) {
        let mut confirmed = Vec::new();
        for (id, operation) in &mut self.operations {
            if let Wait::Alert(alerting) = &mut operation.wait
                && (&operation.user, alerting.raises) == (user, raises)
            {
                alerting.receipts.truncate(EARLY_RECEIPTS - 1);
                alerting.receipts.push(group.clone());
                confirmed.extend((alerting.is_answered && alerting.is_confirmed()).then_some(id));
            }
        }
        for id in confirmed {
            self.operation_due(now, id);
        }
    }
}
