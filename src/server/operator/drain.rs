//! Stopping without losing what has been accepted.

use std::sync::atomic::Ordering;
use std::time::Duration;

use mcdata_control::Remaining;
use tokio::time::{sleep, timeout};

use super::{Operator, Unanswered};

/// After the transfers: how long the last BYEs may take to leave and be answered.
const FAREWELLS: Duration = Duration::from_secs(3);
/// Of that, what a server that is told to stop at once still takes.
const HURRIED_FAREWELLS: Duration = Duration::from_millis(300);
/// What it then gives a core that is too busy, or stuck, to make its last records.
const LAST_RECORDS: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(20);

impl Operator {
    /// Returns when the cores may stop. Fails if one is stuck, and so cannot.
    pub(crate) async fn drain(&self) -> Result<(), Unanswered> {
        let time = self.0.site.borrow().config.drain;
        self.0.is_draining.store(true, Ordering::Relaxed);
        tracing::info!(seconds = time.as_secs(), "draining");
        // A core that is late gets its order all the same, and has the whole time to catch up.
        let _ = self.order(|control, now| control.drain(now)).await;
        if !self.until(Remaining::Farewells, time).await {
            self.cut_off("drain-seconds has passed").await;
        }
        self.until(Remaining::Nothing, FAREWELLS).await;
        self.abandon().await
    }

    /// A core hands its records on at the end of a turn, which the second question waits for.
    async fn abandon(&self) -> Result<(), Unanswered> {
        self.ask(|core, now| core.abandon(now)).await?;
        self.health().await
    }

    /// Tells those who are left, as far as that can be done at once, and records them all.
    pub(crate) async fn hurry(&self) {
        let farewells = async {
            self.cut_off("a second signal came").await;
            self.until(Remaining::Nothing, HURRIED_FAREWELLS).await
        };
        let _ = timeout(HURRIED_FAREWELLS, farewells).await;
        if !matches!(timeout(LAST_RECORDS, self.abandon()).await, Ok(Ok(()))) {
            tracing::error!("a core is not answering, so its communications have no record");
        }
    }

    /// A core that does not answer is reported by [`abandon`](Self::abandon), which follows.
    async fn cut_off(&self, reason: &'static str) {
        let counts = self.order(|control, now| {
            let left = control.communications(None).count();
            control.cut_off(now);
            left
        });
        let communications: usize = counts.await.into_iter().flatten().sum();
        if communications > 0 {
            tracing::warn!(communications, reason, "cut off what was still under way");
        }
    }

    /// Returns whether every core was down to `most` in time.
    async fn until(&self, most: Remaining, time: Duration) -> bool {
        let wait = async {
            loop {
                let remaining = self.order(|control, _| control.remaining()).await;
                if remaining.is_ok_and(|cores| cores.iter().all(|it| *it <= most)) {
                    return;
                }
                sleep(POLL).await;
            }
        };
        timeout(time, wait).await.is_ok()
    }
}
