//! The time from asking for a communication to its first message reaching a member.

use anyhow::Result;
use hdrhistogram::Histogram;

use super::latency::percentiles;
use super::meter::{Meter, micros_each, repeat_for};
use super::{Bench, arena};
use crate::load::first_message::Exchange;
use crate::report::{Metric, Sample};
use crate::servers;

pub(super) fn run(bench: &Bench, members: usize, is_pre_established: bool) -> Result<Sample> {
    let (server, site) = servers::mcdata(&bench.server, &[bench.cpus.server])?;
    server.watching(|| {
        let phones = arena::log_on(&site, 0..1 + members)?;
        let mut exchange = match is_pre_established {
            true => Exchange::pre_established(phones)?,
            false => Exchange::on_demand(phones),
        };
        repeat_for(bench.warm_up(), || exchange.run().map(drop))?;
        let (mut times, meter) = (Histogram::<u64>::new(3)?, Meter::start(&server)?);
        repeat_for(bench.time, || {
            Ok(times.record(exchange.run()?.as_nanos() as u64)?)
        })?;
        let cpu = micros_each(
            meter.stop(&server)?.server_cpu,
            (times.len() as usize * members) as f64,
        );
        Ok(percentiles(&times)
            .take(2)
            .chain([(Metric::CpuPerSetUp, cpu)])
            .collect())
    })
}
