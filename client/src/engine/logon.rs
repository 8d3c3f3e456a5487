//! Service authorisation by REGISTER or PUBLISH, and service settings (TS 24.282 7.2).
//!
//! A log-on is a registration, a publication, or one and then the other. A user has one request
//! under way at a time.

use std::io;
use std::time::{Duration, Instant};

use mcdata_bodies::{AccessToken, GroupId, McdataId, McdataInfo};
use mcdata_sip::{Failure, Message, Method, Request, RequestId, Uri, random_token};

use super::limits::{CORE_LAG, CORE_RETRY, MIN_REFRESH, REFRESH_RETRY};
use super::operation::Wait;
use super::presence::{Topic, Wanted};
use super::publication::Publication;
use super::registration::Registration;
use super::signalling::read_bodies;
use super::{Asker, Engine, Event, Timer};
use crate::{Authorisation, EndCause, Error, LogOffCause, LogOn, Point, Refusal, RequestFailure};

/// What the application last asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Wish {
    LogOn,
    StayOn,
    LogOff,
}

/// When a registration or a publication must be sent, and how long it stands.
pub(super) struct Lease {
    /// Unset while its request is under way, unless that is out of date already.
    pub(super) due: Option<Instant>,
    pub(super) expires: Option<Instant>,
}

impl Lease {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            due: Some(now),
            expires: None,
        }
    }
}

/// The request that is under way.
#[derive(Clone, Copy)]
struct Pending {
    request: RequestId,
    method: Method,
    is_removal: bool,
}

/// What the application has told the server about a user. A service authorisation may start from
/// nothing, if the server has lost the binding, and it adds the implicit affiliations (7.3.3).
#[derive(Clone, Default)]
pub(super) struct Stated {
    pub(super) position: Option<Point>,
    pub(super) groups: Option<Vec<GroupId>>,
}

pub(super) struct User {
    token: AccessToken,
    wish: Wish,
    since: Instant,
    pending: Option<Pending>,
    registration: Option<Registration>,
    publication: Option<Publication>,
    granted: LogOn,
    stated: Stated,
    /// Whether the token has gone out since `stated` did.
    must_restate: bool,
}

impl User {
    fn is_at_rest(&self) -> bool {
        self.wish == Wish::StayOn && self.pending.is_none()
    }

    fn lease(&mut self, method: Method) -> Option<&mut Lease> {
        match method {
            Method::Register => self.registration.as_mut().map(|it| &mut it.lease),
            _ => self.publication.as_mut().map(|it| &mut it.lease),
        }
    }

    /// What to send next, and when. With nothing left to remove, a log-off is complete.
    fn next_step(&mut self, now: Instant) -> Option<(Instant, Method)> {
        if self.wish == Wish::LogOff {
            let is_published = self
                .publication
                .as_ref()
                .is_some_and(Publication::authorises);
            let method = if is_published {
                Method::Publish
            } else {
                Method::Register
            };
            return self.lease(method).map(|_| (now, method));
        }
        [Method::Register, Method::Publish]
            .into_iter()
            .filter_map(|method| Some((self.lease(method)?.due?.max(now), method)))
            .min_by_key(|(at, _)| *at)
    }
}

impl Engine {
    /// Logs a user on, with the MCData ID as the public identity. [`Event::LoggedOn`] or
    /// [`Event::LoggedOff`] follows. Call it again to replace a token before it expires.
    pub fn log_on(&mut self, now: Instant, id: &McdataId, token: AccessToken) -> Result<(), Error> {
        if self.flow_state.closed {
            return Err(Error::Disconnected(io::ErrorKind::NotConnected.into()));
        }
        if !self.users.contains_key(id) && self.users.len() >= self.config.max_users {
            return Err(Error::Limit("max_users"));
        }
        let user = self.users.entry(id.clone()).or_insert_with(|| User {
            token: token.clone(),
            wish: Wish::LogOn,
            since: now,
            pending: None,
            registration: None,
            publication: None,
            granted: LogOn::default(),
            stated: Stated::default(),
            must_restate: false,
        });
        (user.token, user.wish) = (token, Wish::LogOn);
        let authorisation = self.config.authorisation;
        if authorisation != Authorisation::Publish {
            let new = || Registration::new(now, &self.config, &mut self.rng);
            user.registration.get_or_insert_with(new).lease.due = Some(now);
        }
        if authorisation != Authorisation::Register || self.config.profile.is_some() {
            let new = || Publication::new(now, authorisation != Authorisation::Register);
            user.publication.get_or_insert_with(new).change(now);
        }
        self.continue_log_on(now, id);
        self.drain_endpoint(now);
        Ok(())
    }

    /// Leaves the user's communications and logs off. [`Event::LoggedOff`] follows.
    pub fn log_off(&mut self, now: Instant, id: &McdataId) -> Result<(), Error> {
        self.users.get_mut(id).ok_or(Error::NotLoggedOn)?.wish = Wish::LogOff;
        self.release_pre_established(now, id);
        self.forget_aliases(now, id);
        let theirs = self.communications.iter().filter(|(_, it)| it.user == *id);
        for communication in theirs.map(|(key, _)| key).collect::<Vec<_>>() {
            self.leave(now, communication);
        }
        self.continue_log_on(now, id);
        self.drain_endpoint(now);
        Ok(())
    }

    /// Whether the user is logged on or about to be. An INVITE may overtake the 200 to REGISTER.
    pub(super) fn has_user(&self, id: &McdataId) -> bool {
        self.users
            .get(id)
            .is_some_and(|user| user.wish != Wish::LogOff)
    }

    pub(super) fn check_user(&self, id: &McdataId) -> Result<(), Error> {
        self.has_user(id).then_some(()).ok_or(Error::NotLoggedOn)
    }

    /// How long to wait before repeating a request that got `refusal`, if the log-on may just not
    /// have taken effect: a SIP core answers a REGISTER before the MCData server hears of it.
    pub fn early_refusal_pause(
        &self,
        now: Instant,
        id: &McdataId,
        refusal: &Refusal,
    ) -> Option<Duration> {
        let user = self.users.get(id)?;
        let is_early = user.registration.is_some() && now < user.since + CORE_LAG;
        (is_early && refusal.is_user_unknown()).then_some(CORE_RETRY)
    }

    pub(super) fn contact_uri(&self, user: &McdataId) -> String {
        let name = Uri::parse(user.as_str()).ok().and_then(|uri| uri.user());
        self.endpoint.contact_uri(self.flow, name)
    }

    /// A request from the user outside any dialog, along the Service-Route (RFC 3608 §6.1).
    pub(super) fn new_request(&self, method: Method, uri: &str, user: &McdataId) -> Request {
        let registration = self.users.get(user).and_then(|it| it.registration.as_ref());
        let routes = registration.into_iter().flat_map(|it| &it.service_route);
        routes
            .fold(
                Request::new(method, uri, user.as_str()),
                |request, route| request.header("Route", route),
            )
            .header("P-Preferred-Identity", format!("<{user}>"))
    }

    /// Sends what is due, or else reports the outcome and waits for the next refresh.
    pub(super) fn continue_log_on(&mut self, now: Instant, id: &McdataId) {
        let Some(user) = self.users.get_mut(id).filter(|it| it.pending.is_none()) else {
            return;
        };
        match user.next_step(now) {
            None => self.forget_user(now, id, LogOffCause::Requested),
            Some((at, method)) if at <= now => self.send_step(now, id, method),
            Some((at, _)) => {
                self.timers.set(Timer::Refresh(id.clone()), at);
                let is_whole =
                    (user.publication.as_ref()).is_none_or(|it| it.lease.expires.is_some());
                if is_whole && std::mem::replace(&mut user.wish, Wish::StayOn) == Wish::LogOn {
                    self.events
                        .push_back(Event::LoggedOn(id.clone(), user.granted));
                }
                if std::mem::take(&mut user.must_restate) {
                    let stated = user.stated.clone();
                    self.restate(now, id, stated);
                }
                self.arm_keep_alive(now);
            }
        }
    }

    pub(super) fn note_stated(&mut self, id: &McdataId, change: impl FnOnce(&mut Stated)) {
        if let Some(user) = self.users.get_mut(id) {
            change(&mut user.stated);
        }
    }

    /// Nobody waits for the answers. The next authorisation tries again.
    fn restate(&mut self, now: Instant, id: &McdataId, stated: Stated) {
        if stated.position.is_some() {
            let report = self.message_request(id, &self.info(), stated.position);
            self.endpoint.request(now, self.flow, report);
        }
        let aliases = self.aliases.get(id).map(|held| held.aliases.clone());
        let aliases = aliases.as_deref().map(|aliases| Wanted::Aliases {
            aliases,
            take_over: false,
        });
        let groups = stated.groups.as_deref().map(Wanted::Groups);
        for wanted in groups.into_iter().chain(aliases) {
            let p_id = random_token(&mut self.rng);
            let publish = self.presence_publish(id, wanted, &p_id);
            self.endpoint.request(now, self.flow, publish);
        }
    }

    fn send_step(&mut self, now: Instant, id: &McdataId, method: Method) {
        self.timers.cancel(&Timer::Refresh(id.clone()));
        let contact = self.log_on_contact(id);
        let publish = self.plain_request(Method::Publish, self.config.psi.as_str(), id);
        let mut info = self.info();
        info.gw_mcdata_usage = self.config.via_gateway.then_some(true);
        let Some(user) = self.users.get_mut(id) else {
            return;
        };
        let is_removal = user.wish == Wish::LogOff;
        user.must_restate |= match method {
            Method::Register => self.config.authorisation == Authorisation::Register,
            _ => (user.publication.as_ref()).is_some_and(Publication::sends_token),
        };
        let with_token = McdataInfo {
            access_token: Some(user.token.clone()),
            ..info
        };
        let request = match (method, &mut user.registration, &mut user.publication) {
            (Method::Register, Some(it), _) => it.request(&self.config, id, with_token, is_removal),
            (_, _, Some(it)) => it.request(publish, &self.config, id, with_token, is_removal),
            _ => return,
        };
        let request = self
            .endpoint
            .request(now, self.flow, request.contact(contact));
        user.pending = Some(Pending {
            request,
            method,
            is_removal,
        });
        self.by_request.insert(request, Asker::LogOn(id.clone()));
    }

    pub(super) fn step_done(
        &mut self,
        now: Instant,
        id: &McdataId,
        result: Result<&Message, Failure>,
    ) {
        let contact = self.contact_uri(id);
        let Some(user) = self.users.get_mut(id) else {
            return;
        };
        let Some(Pending {
            method, is_removal, ..
        }) = user.pending.take()
        else {
            return;
        };
        let is_superseded = is_removal != (user.wish == Wish::LogOff)
            || user.lease(method).is_some_and(|lease| lease.due.is_some());
        let granted = match (
            result,
            method,
            &mut user.registration,
            &mut user.publication,
        ) {
            (Ok(response), Method::Register, Some(it), _) => it.answered(now, response, &contact),
            (Ok(response), _, _, Some(it)) => it.answered(now, response, is_removal),
            (Err(Failure::Timeout), ..) => Err(LogOffCause::Timeout),
            (Err(Failure::FlowClosed), ..) => Err(LogOffCause::FlowClosed),
            _ => Err(LogOffCause::NotSent),
        };
        match (granted, user.lease(method)) {
            (Ok(None), _) | (_, None) => {}
            (Ok(Some(_)), _) if is_removal && !is_superseded => match method {
                Method::Register => user.registration = None,
                _ => user.publication = None,
            },
            (Ok(Some(seconds @ 1..)), Some(lease)) => {
                let granted = Duration::from_secs(seconds.into());
                lease.expires = Some(now + granted);
                lease.due.get_or_insert(now + MIN_REFRESH.max(granted / 2));
                let said = result
                    .ok()
                    .and_then(|it| read_bodies(it).1.multiple_devices_ind);
                user.granted.multiple_devices = said.unwrap_or(user.granted.multiple_devices);
            }
            _ if is_superseded => {}
            (Ok(Some(0)), _) => return self.forget_user(now, id, LogOffCause::Expired),
            (Err(cause), _) => return self.step_failed(now, id, method, cause),
        }
        self.continue_log_on(now, id);
    }

    /// Tries again if the failure may pass while the log-on still stands.
    fn step_failed(&mut self, now: Instant, id: &McdataId, method: Method, cause: LogOffCause) {
        let early = match &cause {
            LogOffCause::Refused(refusal) if method == Method::Publish => {
                self.early_refusal_pause(now, id, refusal)
            }
            _ => None,
        };
        if let Some(user) = self.users.get_mut(id)
            && let wish @ (Wish::LogOn | Wish::StayOn) = user.wish
            && let Some(lease) = user.lease(method)
        {
            let stands =
                |pause: &Duration| wish == Wish::StayOn && lease.expires > Some(now + *pause);
            if let Some(pause) = early.or(retry_pause(&cause).filter(stands)) {
                lease.due = Some(now + pause);
                return self.continue_log_on(now, id);
            }
        }
        self.forget_user(now, id, cause);
    }

    /// Over UDP nothing shows that the server has restarted, and it answers OPTIONS from anybody.
    /// A fetch of the user's affiliations changes nothing, and takes a binding.
    pub(super) fn check_log_on(&mut self, now: Instant) {
        if let Some((id, _)) = self.users.iter().find(|(_, user)| user.is_at_rest()) {
            let fetch = self.presence_subscribe(id, id, Topic::Groups, "0");
            // With no room for it, the next keep-alive tries again.
            let _ = self.watch_presence(now, &id.clone(), Wait::LogOnCheck, fetch);
        }
    }

    pub(super) fn log_on_checked(
        &mut self,
        now: Instant,
        id: &McdataId,
        failure: Option<RequestFailure>,
    ) {
        if let Some(RequestFailure::Refused(refusal)) = failure
            && refusal.is_user_unknown()
            && self.users.get(id).is_some_and(User::is_at_rest)
            && self.early_refusal_pause(now, id, &refusal).is_none()
        {
            self.forget_user(now, id, LogOffCause::Refused(refusal));
            self.check_log_on(now);
        }
    }

    pub(super) fn forget_user(&mut self, now: Instant, id: &McdataId, cause: LogOffCause) {
        if let Some(pending) = self.users.remove(id).and_then(|user| user.pending) {
            self.by_request.remove(&pending.request);
        }
        self.timers.cancel(&Timer::Refresh(id.clone()));
        if self.users.is_empty() {
            self.timers.cancel(&Timer::KeepAlive);
        }
        let ended = match cause {
            LogOffCause::FlowClosed => EndCause::FlowClosed,
            _ => EndCause::Protocol("the log-on has ended"),
        };
        self.give_up_pre_established(now, id, ended);
        self.forget_aliases(now, id);
        self.events.push_back(Event::LoggedOff(id.clone(), cause));
    }
}

/// How long to wait before trying a refresh again, if its failure may pass.
fn retry_pause(cause: &LogOffCause) -> Option<Duration> {
    match cause {
        LogOffCause::Timeout => Some(REFRESH_RETRY),
        LogOffCause::Refused(refusal) if (500..600).contains(&refusal.status) => Some(
            refusal
                .retry_after
                .unwrap_or(REFRESH_RETRY)
                .max(MIN_REFRESH),
        ),
        _ => None,
    }
}
