//! Session timers (RFC 4028): the negotiation, and when to refresh or give up.

use std::time::{Duration, Instant};

use crate::header::{Refresher, SessionExpires};
use crate::message::Message;

pub(crate) const OPTION_TAG: &str = "timer";
/// No interval may be shorter (RFC 4028 §4).
const FLOOR_SECONDS: u32 = 90;
/// The most by which the side that does not refresh ends the session early (RFC 4028 §10).
const EXPIRY_MARGIN: Duration = Duration::from_secs(32);

/// What we ask of session timers.
#[derive(Clone, Copy, Debug)]
pub struct SessionTimerConfig {
    /// The interval that we ask for, and to which we lower a longer one. 1800 by default.
    pub seconds: u32,
    /// The shortest interval that we accept. 90 by default, which is also the least.
    pub min_seconds: u32,
    /// Who refreshes when a caller leaves the choice to us. The caller, by default.
    pub refresher: Refresher,
}

impl Default for SessionTimerConfig {
    fn default() -> Self {
        Self {
            seconds: 1800,
            min_seconds: FLOOR_SECONDS,
            refresher: Refresher::Uac,
        }
    }
}

/// The outcome of a negotiation as UAS, which goes into the 2xx.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Agreement {
    pub(crate) seconds: u32,
    pub(crate) refresher: Refresher,
    /// Whether the caller knows the extension, so that the 2xx may require it.
    pub(crate) is_supported: bool,
}

impl SessionTimerConfig {
    pub(crate) fn minimum(&self) -> u32 {
        self.min_seconds.max(FLOOR_SECONDS)
    }

    /// The Min-SE of our requests, if it says more than its absence would.
    pub(crate) fn min_se(&self) -> Option<u32> {
        Some(self.minimum()).filter(|&seconds| seconds > FLOOR_SECONDS)
    }

    pub(crate) fn preferred(&self) -> u32 {
        self.seconds.max(self.minimum())
    }

    /// RFC 4028 §9; `None` calls for a 422. Every session gets a timer, even if the caller asks
    /// for none, so that a peer that vanishes does not hold a dialog for ever.
    pub(crate) fn negotiate(&self, request: &Message) -> Option<Agreement> {
        let is_supported = request.supports(OPTION_TAG);
        let asked = request.session_expires();
        if is_supported && asked.is_some_and(|asked| asked.seconds < self.minimum()) {
            return None;
        }
        let longest = self
            .preferred()
            .max(request.seconds("Min-SE").unwrap_or_default());
        let refresher = match asked.and_then(|asked| asked.refresher) {
            _ if !is_supported => Refresher::Uas,
            chosen => chosen.unwrap_or(self.refresher),
        };
        let seconds = asked.map_or(longest, |asked| asked.seconds.clamp(FLOOR_SECONDS, longest));
        Some(Agreement {
            seconds,
            refresher,
            is_supported,
        })
    }
}

/// What the deadline calls for.
pub(crate) enum Due {
    Refresh,
    Expired,
}

/// A running session timer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SessionTimer {
    seconds: u32,
    we_refresh: bool,
    /// Unset while our refresh is in flight.
    refresh_at: Option<Instant>,
    expires_at: Instant,
}

impl SessionTimer {
    fn start(now: Instant, seconds: u32, we_refresh: bool) -> Self {
        let interval = Duration::from_secs(seconds.into());
        let margin = if we_refresh {
            Duration::ZERO
        } else {
            EXPIRY_MARGIN.min(interval / 3)
        };
        Self {
            seconds,
            we_refresh,
            refresh_at: we_refresh.then(|| now + interval / 2),
            expires_at: now + (interval - margin),
        }
    }

    pub(crate) fn as_uas(now: Instant, agreement: Agreement) -> Self {
        Self::start(
            now,
            agreement.seconds,
            agreement.refresher == Refresher::Uas,
        )
    }

    /// RFC 4028 §7.2. A 2xx with no Session-Expires turns the timer off if the peer knows the
    /// extension; if it does not, we refresh alone at the interval that we `asked` for.
    pub(crate) fn as_uac(now: Instant, asked: u32, response: &Message) -> Option<Self> {
        let (seconds, we_refresh) = match response.session_expires() {
            Some(granted) => (
                granted.seconds.min(asked),
                granted.refresher != Some(Refresher::Uas),
            ),
            None if response.supports(OPTION_TAG) => return None,
            None => (asked, true),
        };
        Some(Self::start(now, seconds.max(FLOOR_SECONDS), we_refresh))
    }

    pub(crate) fn deadline(&self) -> Instant {
        self.refresh_at
            .map_or(self.expires_at, |at| at.min(self.expires_at))
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) -> Option<Due> {
        if self.expires_at <= now {
            return Some(Due::Expired);
        }
        self.refresh_at
            .take_if(|at| *at <= now)
            .map(|_| Due::Refresh)
    }

    /// The Session-Expires of our next request, which leaves the refresher as it is.
    pub(crate) fn header(&self) -> SessionExpires {
        let refresher = if self.we_refresh {
            Refresher::Uac
        } else {
            Refresher::Uas
        };
        SessionExpires {
            seconds: self.seconds,
            refresher: Some(refresher),
        }
    }

    /// Takes the Min-SE of a 422, and returns whether that is worth another attempt.
    pub(crate) fn raise(&mut self, min_seconds: u32) -> bool {
        let is_longer = min_seconds > self.seconds;
        self.seconds = self.seconds.max(min_seconds);
        is_longer
    }

    /// Schedules another attempt, unless the peer has become the refresher meanwhile.
    pub(crate) fn retry_at(&mut self, at: Instant) {
        if self.we_refresh {
            self.refresh_at.get_or_insert(at);
        }
    }

    /// Schedules another attempt after a refusal that says nothing about when.
    pub(crate) fn retry_later(&mut self, now: Instant) {
        let half = self.expires_at.saturating_duration_since(now) / 2;
        self.retry_at(now + half.max(EXPIRY_MARGIN / 4));
    }
}
