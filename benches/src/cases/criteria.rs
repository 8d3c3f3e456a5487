//! The latency of one session's messages while the same core chooses others' members by criteria.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use anyhow::Result;
use hdrhistogram::Histogram;
use mcdata_bench::content::Content;

use super::Bench;
use super::arena::{self, Plan};
use super::latency::{Stop, TIME_FACTOR, pace, percentiles};
use super::meter::Meter;
use crate::load::phones::{Phones, Service, user_id};
use crate::load::session::Session;
use crate::report::{Metric, Sample};
use crate::{host, servers};

/// Everybody has the tag, so each user's profile is looked up and each distance worked out.
const CRITERIA: &str = "tag:crew,within:45;22.5;1000";
/// The 24-bit latitudes of the area's centre, and of 12 km north of it.
const INSIDE: u32 = 0x40_0000;
const OUTSIDE: u32 = INSIDE + 10_000;
const CHOSEN: usize = 10;

#[derive(Clone, Copy)]
pub(super) struct BesideCriteria {
    pub(super) members: usize,
    pub(super) per_second: u32,
    /// Those who are logged on and do not match.
    pub(super) crowd: usize,
}

impl BesideCriteria {
    pub(super) fn run(self, bench: &Bench) -> Result<Sample> {
        let short = Plan::short_data(Content::payload(), self.members);
        let chosen = short.users(0).end..short.users(0).end + 1 + CHOSEN;
        let crowd = chosen.end..chosen.end + self.crowd;
        let listed = (chosen.start..crowd.end)
            .map(|it| format!("[[user]]\nid = \"{}\"\ntags = [\"crew\"]\n", user_id(it)));
        let (server, site) = servers::mcdata_with(
            &bench.server,
            &[bench.cpus.server],
            &listed.collect::<String>(),
        )?;
        let is_over = AtomicBool::new(false);
        server.watching(|| {
            let (mut chosen, mut crowd) =
                (arena::log_on(&site, chosen)?, arena::log_on(&site, crowd)?);
            chosen.report_latitude(INSIDE)?;
            crowd.report_latitude(OUTSIDE)?;
            let mut short = arena::invite(arena::log_on(&site, short.users(0))?, short)?;
            thread::scope(|scope| {
                let chooser = scope.spawn(|| choose(&mut chosen, &is_over));
                let mut measure = || -> Result<_> {
                    let _stop = Stop(&is_over);
                    pace(&mut short.group, self.per_second, bench.warm_up())?;
                    let meter = Meter::start_now(&server)?;
                    let delays = pace(&mut short.group, self.per_second, bench.time * TIME_FACTOR)?;
                    Ok((delays, meter.stop_now(&server)?))
                };
                let measured = measure();
                let times = chooser.join().expect("the chooser does not panic")?;
                let (delays, usage) = measured?;
                let choosing = (Metric::Choosing, times.value_at_quantile(0.5) as f64 / 1e6);
                Ok(percentiles(&delays)
                    .chain([choosing])
                    .chain(usage.busy())
                    .collect())
            })
        })
    }
}

/// One session after another, with no pause. Each fails unless exactly these users are invited.
fn choose(phones: &mut Phones, is_over: &AtomicBool) -> Result<Histogram<u64>> {
    host::lower_thread_priority()?;
    let mut times = Histogram::new(3)?;
    while times.is_empty() || !is_over.load(Relaxed) {
        let start = Instant::now();
        let session = Session::new(phones, Service::ByCriteria(CRITERIA)).set_up()?;
        times.record(start.elapsed().as_nanos() as u64)?;
        session.release()?;
    }
    Ok(times)
}
