//! What happened between two samples of the counters.

use crate::server::status::Core;

/// The same cores, at two times.
pub(super) struct Interval<'a> {
    pub(super) before: &'a [Core],
    pub(super) now: &'a [Core],
    pub(super) seconds: f64,
}

impl Interval<'_> {
    fn growth(&self, counter: impl Fn(&Core) -> f64) -> f64 {
        let total = |cores: &[Core]| cores.iter().map(&counter).sum::<f64>();
        (total(self.now) - total(self.before)).max(0.0)
    }

    /// None if the server restarted in between.
    pub(super) fn per_second(&self, counter: impl Fn(&Core) -> f64) -> Option<f64> {
        (self.seconds > 0.0).then(|| self.growth(counter) / self.seconds)
    }

    /// Interpolates within a bucket, as Prometheus does. Beyond the last bound it gives that bound.
    pub(super) fn latency(&self, bounds: &[f64], share: f64) -> Option<f64> {
        let count = |bucket| self.growth(|it| it.latency.get(bucket).map_or(0.0, |&n| n as f64));
        let counts: Vec<f64> = (0..=bounds.len()).map(count).collect();
        let mut rank = share * counts.iter().sum::<f64>();
        let mut low = 0.0;
        for (bucket, count) in counts.into_iter().enumerate() {
            let high = bounds.get(bucket).copied().unwrap_or(low);
            if count > 0.0 && rank <= count {
                return Some(low + (high - low) * rank / count);
            }
            rank -= count;
            low = high;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn core(deliveries: u64, latency: [u64; 3]) -> Core {
        Core {
            core: 0,
            bindings: 0,
            legs: 0,
            communications: 0,
            backlog_bytes: 0,
            slow_members: 0,
            messages: 0,
            deliveries,
            undelivered: 0,
            received_bytes: 0,
            sent_bytes: 0,
            refusals: 0,
            stalls: 0,
            busy_seconds: 0.0,
            latency: latency.into(),
        }
    }

    #[test]
    fn only_what_happened_between_the_samples_counts() {
        let before = [core(100, [0, 0, 900]), core(0, [7, 0, 0])];
        let now = [core(130, [40, 25, 900]), core(20, [7, 25, 10])];
        let interval = |before, seconds| Interval {
            before,
            now: &now,
            seconds,
        };
        let deliveries = |core: &Core| core.deliveries as f64;
        assert_eq!(interval(&before, 2.0).per_second(deliveries), Some(25.0));
        assert_eq!(interval(&before, -9.0).per_second(deliveries), None);
        for (share, seconds) in [(0.2, 1.0), (0.5, 4.0), (0.99, 12.0)] {
            let found = interval(&before, 2.0).latency(&[2.0, 12.0], share);
            assert_eq!(found, Some(seconds));
        }
        assert_eq!(interval(&now, 2.0).latency(&[2.0, 12.0], 0.5), None);
    }
}
