//! The transaction state machines (RFC 3261 §17, RFC 6026).
//!
//! Each knows its one earliest deadline and says what to do; the endpoint does it.

pub(crate) mod client;
pub(crate) mod server;

use std::time::{Duration, Instant};

use crate::flow::Flow;

/// The estimate of the round-trip time (RFC 3261 Table 4).
pub(crate) const T1: Duration = Duration::from_millis(500);
/// The longest interval between retransmissions, except of an INVITE.
pub(crate) const T2: Duration = Duration::from_secs(4);
/// How long a message can stay in the network.
pub(crate) const T4: Duration = Duration::from_secs(5);
/// 64·T1: timers B, D, F, H, J, L and M.
pub const TRANSACTION_TIMEOUT: Duration = T1.saturating_mul(64);

/// Timers D, I, J and K wait for retransmissions, which a reliable transport does not have.
fn linger(flow: Flow, wait: Duration) -> Duration {
    if flow.transport.is_reliable() {
        Duration::ZERO
    } else {
        wait
    }
}

/// A retransmission timer, which starts at T1 and doubles.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Backoff {
    pub(crate) at: Instant,
    interval: Duration,
}

impl Backoff {
    pub(crate) fn start(now: Instant) -> Self {
        Self {
            at: now + T1,
            interval: T1,
        }
    }

    fn unless_reliable(now: Instant, flow: Flow) -> Option<Self> {
        (!flow.transport.is_reliable()).then(|| Self::start(now))
    }

    /// Whether it is time to retransmit; if so, moves on to the next time.
    pub(crate) fn fire(&mut self, now: Instant, longest: Duration) -> bool {
        let is_due = self.at <= now;
        if is_due {
            self.interval = (self.interval * 2).min(longest);
            self.at = now + self.interval;
        }
        is_due
    }
}
