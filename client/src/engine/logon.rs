//! Service authorisation by REGISTER (TS 24.282 7.2.1, RFC 3261 §10.2).

use std::io;
use std::time::{Duration, Instant};

use mcdata_bodies::content_type::MCDATA_INFO;
use mcdata_bodies::{AccessToken, McdataId, McdataInfo};
use mcdata_sip::{Failure, Message, Method, Request, RequestId, Uri, random_token};

use super::limits::{MIN_REFRESH, REFRESH_RETRY};
use super::signalling::register_tags;
use super::{Engine, Event, Timer};
use crate::{Error, LogOffCause, Refusal};

const INTERVAL_TOO_BRIEF: u16 = 423;

/// What the application last asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Wish {
    LogOn,
    StayOn,
    LogOff,
}

pub(super) struct User {
    token: AccessToken,
    call_id: String,
    cseq: u32,
    interval_secs: u32,
    wish: Wish,
    /// The one REGISTER that may be under way (§10.2).
    pending: Option<RequestId>,
    /// Whether the wish has changed since it was sent.
    superseded: bool,
    expires: Option<Instant>,
}

impl Engine {
    /// Logs a user on, with the MCData ID as the public identity. [`Event::LoggedOn`] or
    /// [`Event::LoggedOff`] follows. Call it again to replace a token before it expires.
    pub fn log_on(&mut self, now: Instant, id: &McdataId, token: AccessToken) -> Result<(), Error> {
        if self.flow_state.closed {
            return Err(Error::Disconnected(io::ErrorKind::NotConnected.into()));
        }
        if let Some(user) = self.users.get_mut(id) {
            (user.token, user.wish) = (token, Wish::LogOn);
        } else if self.users.len() >= self.config.max_users {
            return Err(Error::Limit("max_users"));
        } else {
            let user = User {
                token,
                call_id: random_token(&mut self.rng),
                cseq: 0,
                interval_secs: self.config.registration.as_secs().clamp(1, u32::MAX.into()) as u32,
                wish: Wish::LogOn,
                pending: None,
                superseded: false,
                expires: None,
            };
            self.users.insert(id.clone(), user);
        }
        self.register(now, id);
        self.drain_endpoint(now);
        Ok(())
    }

    /// Leaves the user's communications and logs off. [`Event::LoggedOff`] follows.
    pub fn log_off(&mut self, now: Instant, id: &McdataId) -> Result<(), Error> {
        self.users.get_mut(id).ok_or(Error::NotLoggedOn)?.wish = Wish::LogOff;
        let theirs = self.communications.iter().filter(|(_, it)| it.user == *id);
        for communication in theirs.map(|(key, _)| key).collect::<Vec<_>>() {
            self.leave(now, communication);
        }
        self.register(now, id);
        self.drain_endpoint(now);
        Ok(())
    }

    /// Whether the user is logged on or about to be. An INVITE may overtake the 200 to REGISTER.
    pub(super) fn has_user(&self, id: &McdataId) -> bool {
        self.users
            .get(id)
            .is_some_and(|user| user.wish != Wish::LogOff)
    }

    pub(super) fn contact_uri(&self, user: &McdataId) -> String {
        let name = Uri::parse(user.as_str()).ok().and_then(|uri| uri.user());
        self.endpoint.contact_uri(self.flow, name)
    }

    pub(super) fn register(&mut self, now: Instant, id: &McdataId) {
        let contact = format!("<{}>{}", self.contact_uri(id), register_tags());
        let Some(user) = self.users.get_mut(id) else {
            return;
        };
        user.superseded = user.pending.is_some();
        if user.superseded {
            return;
        }
        self.timers.cancel(&Timer::Refresh(id.clone()));
        user.cseq += 1;
        let info = McdataInfo {
            access_token: Some(user.token.clone()),
            client_id: Some(self.client_id.clone()),
            ..McdataInfo::default()
        };
        let expires = if user.wish == Wish::LogOff {
            0
        } else {
            user.interval_secs
        };
        let request = Request::new(
            Method::Register,
            self.config.registrar.as_str(),
            id.as_str(),
        )
        .to(id.as_str())
        .call_id(&user.call_id)
        .cseq(user.cseq)
        .contact(contact)
        .header("Expires", expires.to_string())
        .body(MCDATA_INFO, info.to_xml());
        let request = self.endpoint.request(now, self.flow, request);
        user.pending = Some(request);
        self.by_register.insert(request, id.clone());
    }

    pub(super) fn registered(
        &mut self,
        now: Instant,
        id: &McdataId,
        result: Result<&Message, Failure>,
    ) {
        let contact = self.contact_uri(id);
        let Some(user) = self.users.get_mut(id) else {
            return;
        };
        user.pending = None;
        if user.superseded {
            return self.register(now, id);
        }
        let cause = match result {
            Ok(response) if response.status().is_some_and(|status| status < 300) => {
                let granted = granted_secs(response, &contact).unwrap_or(user.interval_secs);
                match user.wish {
                    Wish::LogOff => LogOffCause::Requested,
                    _ if granted == 0 => LogOffCause::Expired,
                    _ => return self.bound(now, id, Duration::from_secs(granted.into())),
                }
            }
            Ok(response) => match response.seconds("Min-Expires") {
                // One retry only: the minimum could rise for ever.
                Some(least)
                    if response.status() == Some(INTERVAL_TOO_BRIEF)
                        && least > user.interval_secs
                        && user.cseq == 1 =>
                {
                    user.interval_secs = least;
                    return self.register(now, id);
                }
                _ => LogOffCause::Refused(Refusal::from_sip(response)),
            },
            Err(Failure::Timeout) => LogOffCause::Timeout,
            Err(Failure::FlowClosed) => LogOffCause::FlowClosed,
            Err(Failure::Overloaded | Failure::InvalidRequest) => LogOffCause::NotSent,
        };
        let retry = retry_pause(&cause).map(|pause| now + pause);
        match retry.filter(|at| user.wish == Wish::StayOn && user.expires > Some(*at)) {
            Some(at) => self.timers.set(Timer::Refresh(id.clone()), at),
            None => self.forget_user(id, cause),
        }
    }

    fn bound(&mut self, now: Instant, id: &McdataId, granted: Duration) {
        let Some(user) = self.users.get_mut(id) else {
            return;
        };
        user.expires = Some(now + granted);
        if std::mem::replace(&mut user.wish, Wish::StayOn) == Wish::LogOn {
            self.events.push_back(Event::LoggedOn(id.clone()));
        }
        self.timers.set(
            Timer::Refresh(id.clone()),
            now + MIN_REFRESH.max(granted / 2),
        );
        self.arm_keep_alive(now);
    }

    pub(super) fn forget_user(&mut self, id: &McdataId, cause: LogOffCause) {
        if let Some(request) = self.users.remove(id).and_then(|user| user.pending) {
            self.by_register.remove(&request);
        }
        self.timers.cancel(&Timer::Refresh(id.clone()));
        if self.users.is_empty() {
            self.timers.cancel(&Timer::KeepAlive);
        }
        self.events.push_back(Event::LoggedOff(id.clone(), cause));
    }
}

/// The response lists every binding of the user; ours counts (§10.2.4).
fn granted_secs(response: &Message, contact: &str) -> Option<u32> {
    let ours = Uri::parse(contact).ok()?.canonical();
    let listed = response.contacts().find(|it| it.uri.canonical() == ours);
    listed.and_then(|it| it.expires()).or(response.expires())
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
