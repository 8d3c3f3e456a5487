//! Server CPU for SIP transactions, counted until the last of them has timed out.
//!
//! The count starts after a short warm-up. It also holds the idle ticks of the wait, and the expiry
//! of the log-on's and the warm-up's transactions.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::meter::{Meter, Usage, micros_each};
use super::{Bench, Contender};
use crate::net::pause;
use crate::process::Process;
use crate::report::{Metric, Sample};

/// mcdata keeps a transaction for the 32 s of RFC 3261, and Kamailio for 5 s.
const MCDATA_TIMERS: Duration = Duration::from_millis(32_500);
const KAMAILIO_TIMERS: Duration = Duration::from_millis(5_500);
/// Whole steps are taken until this many units are done.
const WARM_UP_UNITS: usize = 200;

/// What a case counts, such as members or messages.
#[derive(Clone, Copy)]
pub(super) struct Units {
    pub(super) per_step: usize,
    /// A run ends early at this many.
    pub(super) max: usize,
    pub(super) cost: Metric,
    pub(super) rate: Metric,
}

/// A run whose load has ended.
pub(super) struct Lingering {
    server: Process,
    meter: Meter,
    usage: Usage,
    units: Units,
    count: f64,
    timers: Duration,
    /// Closing their flow would log the users off, at a cost that is not the case's.
    _clients: Box<dyn Send>,
}

impl Lingering {
    /// Takes one `step` after another for the time of a run.
    pub(super) fn after(
        bench: &Bench,
        contender: Contender,
        server: Process,
        units: Units,
        mut step: impl FnMut() -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let (meter, usage, count) = server.watching(|| {
            (0..WARM_UP_UNITS.div_ceil(units.per_step)).try_for_each(|_| step())?;
            let meter = Meter::start(&server)?;
            let (start, mut count) = (Instant::now(), 0);
            while count == 0 || (start.elapsed() < bench.time && count < units.max) {
                step()?;
                count += units.per_step;
            }
            let usage = meter.stop(&server)?;
            Ok((meter, usage, count as f64))
        })?;
        Ok(Self {
            server,
            meter,
            usage,
            units,
            count,
            timers: match contender {
                Contender::Mcdata if !bench.is_quick => MCDATA_TIMERS,
                Contender::Kamailio if !bench.is_quick => KAMAILIO_TIMERS,
                _ => Duration::ZERO,
            },
            _clients: Box::new(step),
        })
    }

    pub(super) fn finish(self) -> Result<Sample> {
        pause(self.timers)?;
        let cpu = self.meter.server_cpu(&self.server)?;
        let each = |cpu| micros_each(cpu, self.count);
        let figures = [
            (self.units.cost, each(cpu)),
            (Metric::CpuAfterwards, each(cpu - self.usage.server_cpu)),
            (self.units.rate, self.usage.per_second(self.count)),
        ];
        Ok(figures.into_iter().chain(self.usage.busy()).collect())
    }
}
