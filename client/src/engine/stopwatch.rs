//! A wait that can be held.

use std::time::{Duration, Instant};

#[derive(Debug, Default)]
pub(super) struct Stopwatch {
    counted: Duration,
    running_since: Option<Instant>,
}

impl Stopwatch {
    /// Starts or holds it.
    pub(super) fn run(&mut self, now: Instant, running: bool) {
        match (self.running_since, running) {
            (None, true) => self.running_since = Some(now),
            (Some(since), false) => {
                self.counted += now.saturating_duration_since(since);
                self.running_since = None;
            }
            _ => {}
        }
    }

    /// Sets it to zero and holds it.
    pub(super) fn reset(&mut self) {
        *self = Self::default();
    }

    /// When it will show `limit`, if it is running.
    pub(super) fn reaches(&self, limit: Duration) -> Option<Instant> {
        Some(self.running_since? + limit.saturating_sub(self.counted))
    }
}
