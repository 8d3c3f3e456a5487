//! How long content waits in the switch.

use std::time::Duration;

const BOUNDS_MICROS: [u64; 16] = [
    25, 50, 100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000,
    1_000_000, 5_000_000, 30_000_000,
];

/// Writes to members, by how long the oldest content in each had waited: from the turn in which it
/// was read, or in which the member became ready, to the turn in which the socket had taken it.
#[derive(Clone, Debug, Default)]
pub struct Latency {
    counts: [u64; BOUNDS_MICROS.len() + 1],
    total_micros: u64,
}

impl Latency {
    /// The upper bound of each bucket but the last, which has none.
    pub fn bounds() -> impl Iterator<Item = Duration> {
        BOUNDS_MICROS.into_iter().map(Duration::from_micros)
    }

    /// The writes in each bucket.
    pub fn counts(&self) -> &[u64] {
        &self.counts
    }

    /// All the waits, added up.
    pub fn total(&self) -> Duration {
        Duration::from_micros(self.total_micros)
    }

    pub(crate) fn record(&mut self, wait: Duration) {
        let micros = wait.as_micros() as u64;
        self.counts[BOUNDS_MICROS.partition_point(|bound| *bound < micros)] += 1;
        self.total_micros = self.total_micros.saturating_add(micros);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_includes_its_bound() {
        let mut latency = Latency::default();
        for micros in [0, 25, 26, 30_000_000, 30_000_001] {
            latency.record(Duration::from_micros(micros));
        }
        let counts = latency.counts();
        assert_eq!([counts[0], counts[1], counts[15], counts[16]], [2, 1, 1, 1]);
        assert_eq!(latency.total(), Duration::from_micros(60_000_052));
    }
}
