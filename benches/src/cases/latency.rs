//! Latency in an open loop, from when a message was due to be sent to when a member has read it.
//! That includes the load's own waking, and its reading of the members ahead.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use hdrhistogram::Histogram;
use mcdata_bench::content::Content;

use super::arena::{self, Plan};
use super::meter::Meter;
use super::throughput::CHUNK_BYTES;
use super::{Bench, Contender};
use crate::load::group::Group;
use crate::report::{Metric, Sample};
use crate::{host, servers};

/// A tail needs more samples than a mean does.
pub(super) const TIME_FACTOR: u32 = 2;
/// The file is left unfinished: it only has to outlast the run, within the 4 GB that a new site
/// allows.
const FILE_CHUNKS: usize = 61_000;
/// A sliding window, so that the server always has some of the file to write.
const CHUNKS_IN_FLIGHT: usize = 32;

pub(super) fn pace(group: &mut Group, per_second: u32, time: Duration) -> Result<Histogram<u64>> {
    let count = (time.as_secs_f64() * f64::from(per_second)).ceil();
    group.pace(Duration::from_secs(1) / per_second, count as u64)
}

pub(super) fn percentiles(delays: &Histogram<u64>) -> impl Iterator<Item = (Metric, f64)> {
    [
        (Metric::P50, 0.5),
        (Metric::P99, 0.99),
        (Metric::P999, 0.999),
    ]
    .into_iter()
    .map(|(metric, quantile)| (metric, delays.value_at_quantile(quantile) as f64 / 1e6))
}

pub(super) fn alone(
    bench: &Bench,
    contender: Contender,
    members: usize,
    per_second: u32,
) -> Result<Sample> {
    let plan = Plan::short_data(Content::payload(), members);
    let (server, mut clients) = arena::open(bench, contender, 1, plan)?;
    server.watching(|| {
        pace(&mut clients.group, per_second, bench.warm_up())?;
        let meter = Meter::start(&server)?;
        let delays = pace(&mut clients.group, per_second, bench.time * TIME_FACTOR)?;
        let usage = meter.stop(&server)?;
        Ok(percentiles(&delays).chain(usage.busy()).collect())
    })
}

/// Short messages and a file, in separate communications with separate users, on one core.
#[derive(Clone, Copy)]
pub(super) struct BesideFile {
    pub(super) members: usize,
    pub(super) per_second: u32,
    pub(super) file_members: usize,
}

/// Tells the other thread to stop, however this one ends.
pub(super) struct Stop<'a>(pub(super) &'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

impl BesideFile {
    pub(super) fn run(self, bench: &Bench) -> Result<Sample> {
        let short = Plan::short_data(Content::payload(), self.members);
        let file = Plan::file(CHUNK_BYTES, FILE_CHUNKS, self.file_members);
        let (server, site) = servers::mcdata(&bench.server, &[bench.cpus.server])?;
        let (is_over, file_bytes) = (AtomicBool::new(false), AtomicUsize::new(0));
        server.watching(|| {
            let (short_users, file_users) = (short.users(0), file.users(1 + self.members));
            let mut short = arena::invite(arena::log_on(&site, short_users)?, short)?;
            let mut file = arena::invite(arena::log_on(&site, file_users)?, file)?;
            let mut measure = || {
                let _stop = Stop(&is_over);
                pace(&mut short.group, self.per_second, bench.warm_up())?;
                let (before, meter) = (file_bytes.load(Relaxed), Meter::start_now(&server)?);
                let delays = pace(&mut short.group, self.per_second, bench.time * TIME_FACTOR)?;
                let bytes = (file_bytes.load(Relaxed) - before) as f64;
                let usage = meter.stop_now(&server)?;
                let rate = (Metric::Megabytes, usage.per_second(bytes) / 1e6);
                Ok(percentiles(&delays)
                    .chain([rate])
                    .chain(usage.busy())
                    .collect())
            };
            thread::scope(|scope| {
                let readers = scope.spawn(|| stream(&mut file.group, &is_over, &file_bytes));
                let sample = measure();
                readers.join().expect("the file's thread does not panic")?;
                sample
            })
        })
    }
}

/// Runs at the lowest priority, so that a short message never waits for the file's readers.
fn stream(group: &mut Group, is_over: &AtomicBool, delivered: &AtomicUsize) -> Result<()> {
    host::lower_thread_priority()?;
    while !is_over.load(Relaxed) {
        let left = FILE_CHUNKS - group.sent_bytes() / CHUNK_BYTES;
        ensure!(left > CHUNKS_IN_FLIGHT, "the file ran out; lower --seconds");
        group.slide(CHUNKS_IN_FLIGHT, CHUNK_BYTES)?;
        delivered.store(group.delivered_bytes, Relaxed);
    }
    group.finish()
}
