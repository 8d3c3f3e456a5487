//! The emergency alerts that our users are told of (TS 24.282 16.2, 16.2A).

use std::time::Instant;

use mcdata_bodies::content_type::LOCATION_INFO;
use mcdata_bodies::location::{Point, Report};
use mcdata_bodies::{GroupId, McdataId, McdataInfo};
use mcdata_sip::{Message, Method};

use super::Engine;
use super::limits::SAME_ALERT;
use super::operation::read_part;
use super::recent::Recent;
use crate::{Alert, Notice, Priority};

#[derive(Clone, Copy)]
struct Telling {
    at: Instant,
    raised: bool,
    by_message: bool,
    location: Option<Point>,
}

impl Telling {
    /// The server may tell of one alert by MESSAGE, and in each of the group's communications. A
    /// second MESSAGE means that the user has asked again.
    fn repeats(&self, last: &Self) -> bool {
        self.raised == last.raised
            && !(self.by_message && last.by_message)
            && (self.location.is_none() || self.location == last.location)
            && self.at < last.at + SAME_ALERT
    }
}

/// What each user was last told about each group and raiser.
#[derive(Default)]
pub(super) struct Told(Recent<(McdataId, GroupId, McdataId), Telling>);

impl Told {
    fn is_news(&mut self, alert: &Alert, telling: Telling) -> bool {
        let raiser = alert.originated_by.clone().or(alert.from.clone());
        let Some((group, raiser)) = alert.group.clone().zip(raiser) else {
            return true;
        };
        let key = (alert.user.clone(), group, raiser);
        let Some(mut last) = self.0.get(&key).filter(|last| telling.repeats(last)) else {
            self.0.set(key, telling);
            return true;
        };
        last.by_message |= telling.by_message;
        self.0.set(key, last);
        false
    }
}

/// Whether `info` raises (true) or cancels an alert.
pub(super) fn alert_in(info: &McdataInfo) -> Option<bool> {
    // Beside a priority that is raised, false only says that no alert comes with it.
    let has_raise = matches!(Priority::indicated(info), Some((_, true)));
    (info.adhoc_alert_ind.or(info.alert_ind)).filter(|raised| *raised || !has_raise)
}

impl Engine {
    /// Tells the application of the alert or its end in `info`, if there is one and it is news.
    pub(super) fn announce_alert(
        &mut self,
        now: Instant,
        user: &McdataId,
        request: &Message,
        info: &McdataInfo,
    ) {
        let Some(raised) = alert_in(info) else { return };
        let report = read_part(request, LOCATION_INFO, Report::parse);
        let alert = Alert {
            user: user.clone(),
            raised,
            from: info.calling_user_id.clone(),
            originated_by: info.originated_by.clone(),
            group: info.calling_group_id.clone(),
            is_adhoc: info.adhoc_alert_ind.is_some(),
            organisation: info.mc_org.clone(),
            location: report.and_then(|report| report.position),
        };
        let telling = Telling {
            at: now,
            raised,
            by_message: request.method() == Method::Message,
            location: alert.location,
        };
        if self.told.is_news(&alert, telling) {
            self.notice(Notice::Alert(alert));
        }
    }
}
