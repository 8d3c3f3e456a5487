//! The CPU time and the allocations of reading one INVITE, on the load's CPU and in this process.

use std::hint::black_box;
use std::time::Duration;

use anyhow::{Context, Result};
use mcdata_bench::{allocations, invite};
use nix::time::ClockId;

use super::meter::{micros_each, repeat_for};
use super::{Bench, Contender};
use crate::host;
use crate::report::{Metric, Sample};

/// Parses between readings of the clock.
const BATCH: u32 = 1000;

pub(super) fn run(bench: &Bench, contender: Contender) -> Result<Sample> {
    let read = match contender {
        Contender::Rsip => invite::read_with_rsip,
        _ => invite::read_with_mcdata,
    };
    let invite = invite::sample();
    let parse_for = |time| {
        let mut parses = 0.0;
        repeat_for(time, || {
            for _ in 0..BATCH {
                black_box(read(black_box(&invite))).context("the INVITE was refused")?;
            }
            parses += f64::from(BATCH);
            host::check_interrupt()
        })
        .map(|()| parses)
    };
    let cpu = || ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from);
    parse_for(bench.warm_up())?;
    let (cpu_before, allocations_before) = (cpu()?, allocations::count());
    let parses = parse_for(bench.time)?;
    let allocations = (allocations::count() - allocations_before) as f64;
    Ok(Sample::from_iter([
        (
            Metric::CpuPerMessage,
            micros_each(cpu()? - cpu_before, parses),
        ),
        (Metric::Allocations, allocations / parses),
    ]))
}
