//! What the server and the load have used over a stretch of time.

use std::time::{Duration, Instant};

use anyhow::Result;
use nix::time::ClockId;

use crate::net::pause;
use crate::process::Process;
use crate::report::Metric;

/// For the server to read the last answers, which the load does not wait for.
const SETTLING: Duration = Duration::from_millis(50);

pub(super) struct Meter {
    server_cpu: Duration,
    load_cpu: Duration,
    start: Instant,
}

pub(super) struct Usage {
    pub(super) server_cpu: Duration,
    load_cpu: Duration,
    pub(super) time: Duration,
}

fn load_cpu() -> Result<Duration> {
    Ok(ClockId::CLOCK_PROCESS_CPUTIME_ID.now()?.into())
}

impl Meter {
    /// Starts once the server has finished with what came before.
    pub(super) fn start(server: &Process) -> Result<Self> {
        pause(SETTLING)?;
        Self::start_now(server)
    }

    pub(super) fn start_now(server: &Process) -> Result<Self> {
        Ok(Self {
            server_cpu: server.cpu()?,
            load_cpu: load_cpu()?,
            start: Instant::now(),
        })
    }

    /// Stops the time now, and the server's CPU once it has finished.
    pub(super) fn stop(&self, server: &Process) -> Result<Usage> {
        self.stop_after(server, SETTLING)
    }

    pub(super) fn stop_now(&self, server: &Process) -> Result<Usage> {
        self.stop_after(server, Duration::ZERO)
    }

    fn stop_after(&self, server: &Process, settling: Duration) -> Result<Usage> {
        let (time, load_cpu) = (self.start.elapsed(), load_cpu()? - self.load_cpu);
        pause(settling)?;
        Ok(Usage {
            server_cpu: self.server_cpu(server)?,
            load_cpu,
            time,
        })
    }

    /// The server's CPU since the start.
    pub(super) fn server_cpu(&self, server: &Process) -> Result<Duration> {
        Ok(server.cpu()? - self.server_cpu)
    }
}

impl Usage {
    /// CPU time as a share of the time that passed.
    pub(super) fn busy(&self) -> [(Metric, f64); 2] {
        let percent = |cpu: Duration| 100.0 * cpu.div_duration_f64(self.time);
        [
            (Metric::ServerBusy, percent(self.server_cpu)),
            (Metric::LoadBusy, percent(self.load_cpu)),
        ]
    }

    pub(super) fn per_second(&self, units: f64) -> f64 {
        units / self.time.as_secs_f64()
    }
}

pub(super) fn micros_each(cpu: Duration, units: f64) -> f64 {
    cpu.as_secs_f64() * 1e6 / units
}

/// Does `step` once, and again until `time` has passed.
pub(super) fn repeat_for(time: Duration, mut step: impl FnMut() -> Result<()>) -> Result<()> {
    let start = Instant::now();
    loop {
        step()?;
        if start.elapsed() >= time {
            return Ok(());
        }
    }
}
