//! The log's rate limit. Each kind of line has its own, so that a flood of one hides no other; and
//! each thread, so that no core takes a lock for it.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use tracing::callsite::Identifier;

struct Second {
    start: Instant,
    written: u32,
    suppressed: u64,
}

impl Second {
    fn starting(start: Instant) -> Self {
        Self {
            start,
            written: 0,
            suppressed: 0,
        }
    }

    fn admit(&mut self, most: u32, now: Instant) -> Option<u64> {
        if now - self.start >= Duration::from_secs(1) {
            (self.start, self.written) = (now, 0);
        }
        if self.written >= most {
            self.suppressed += 1;
            return None;
        }
        self.written += 1;
        Some(std::mem::take(&mut self.suppressed))
    }
}

thread_local! {
    /// As large as the number of places that log.
    static SECONDS: RefCell<HashMap<Identifier, Second>> = RefCell::default();
}

/// If a line of this kind may be written: how many have been suppressed since the last.
pub(super) fn admit(kind: Identifier, per_second: u32, now: Instant) -> Option<u64> {
    SECONDS.with_borrow_mut(|seconds| {
        let second = seconds.entry(kind).or_insert_with(|| Second::starting(now));
        second.admit(per_second, now)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_line_of_the_next_second_says_how_many_were_suppressed() {
        let start = Instant::now();
        let mut second = Second::starting(start);
        let verdicts = [0, 1, 2, 999, 1000, 1001, 1002]
            .map(|ms| second.admit(2, start + Duration::from_millis(ms)));
        assert_eq!(
            verdicts,
            [Some(0), Some(0), None, None, Some(2), Some(0), None]
        );
    }
}
