//! The cases, and the order in which they run.

mod arena;
mod criteria;
mod first_delivery;
mod idle;
mod latency;
mod lingering;
mod list;
mod message;
mod meter;
mod parse;
mod set_up;
mod throughput;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;
use std::{fmt, thread};

use anyhow::{Context, Result};

pub(crate) use self::list::{names, rounds};
use crate::host::{self, Cpus};
use crate::report::{Results, Sample, Target};

/// What every case needs.
pub(crate) struct Bench {
    pub(crate) server: PathBuf,
    pub(crate) cpus: Cpus,
    /// How long a run is measured for.
    pub(crate) time: Duration,
    pub(crate) is_quick: bool,
}

impl Bench {
    fn warm_up(&self) -> Duration {
        self.time.min(Duration::from_secs(1)) / 4
    }

    /// With two cores, the server shares the second with the load.
    fn server_cpus(&self, cores: usize) -> Vec<usize> {
        [self.cpus.server, self.cpus.load][..cores].to_vec()
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Contender {
    Mcdata,
    Kamailio,
    Floor,
    Rsip,
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Mcdata => "mcdata",
            Self::Kamailio => "Kamailio",
            Self::Floor => "floor",
            Self::Rsip => "rsip",
        })
    }
}

#[derive(Clone)]
pub(crate) struct Case {
    pub(crate) name: &'static str,
    pub(crate) title: String,
    pub(crate) contenders: Vec<Contender>,
    pub(crate) targets: Vec<Target>,
    load: Load,
}

#[derive(Clone, Copy)]
enum Load {
    Messages(throughput::Messages),
    File {
        members: usize,
        stalled: usize,
    },
    SetUp(set_up::SetUp),
    SipMessage(message::Pairs),
    Idle {
        members: usize,
    },
    Latency {
        members: usize,
        per_second: u32,
    },
    BesideFile(latency::BesideFile),
    BesideCriteria(criteria::BesideCriteria),
    FirstDelivery {
        members: usize,
        is_pre_established: bool,
    },
    Parse,
}

enum Outcome {
    Done(Sample),
    /// The server still has timers to run.
    Lingering(lingering::Lingering),
}

impl Load {
    fn run(self, bench: &Bench, contender: Contender) -> Result<Outcome> {
        let sample = match self {
            Self::SetUp(load) => return load.run(bench, contender).map(Outcome::Lingering),
            Self::SipMessage(load) => {
                return message::run(bench, contender, load).map(Outcome::Lingering);
            }
            Self::Messages(load) => load.run(bench, contender),
            Self::File { members, stalled } => throughput::file(bench, contender, members, stalled),
            Self::Idle { members } => idle::run(bench, contender, members),
            Self::Latency {
                members,
                per_second,
            } => latency::alone(bench, contender, members, per_second),
            Self::BesideFile(load) => load.run(bench),
            Self::BesideCriteria(load) => load.run(bench),
            Self::FirstDelivery {
                members,
                is_pre_established,
            } => first_delivery::run(bench, members, is_pre_established),
            Self::Parse => parse::run(bench, contender),
        };
        sample.map(Outcome::Done)
    }
}

/// Runs cases that are compared with each other: each with each contender, `runs` times over.
pub(crate) fn run_round(
    bench: &Bench,
    round: &[Case],
    runs: u16,
    results: &mut Results,
) -> Result<()> {
    let turns = round
        .iter()
        .flat_map(|case| case.contenders.iter().map(move |it| (case, *it)));
    let mut record = |label: &str, case, contender, sample: Sample| {
        let printed = writeln!(io::stdout(), "{label}: {sample}");
        results.add(case, contender, sample);
        printed
    };
    // A lingering server is idle but for its timers, so the next turn does not wait for it.
    thread::scope(|scope| {
        let mut lingering = Vec::new();
        let outcome = (1..=runs).try_for_each(|run| {
            turns.clone().try_for_each(|(case, contender)| {
                let label = format!("{}, {contender}, run {run}", case.name);
                match case.load.run(bench, contender).context(label.clone())? {
                    Outcome::Done(sample) => record(&label, case, contender, sample)?,
                    Outcome::Lingering(server) => {
                        let waiting = scope.spawn(|| server.finish());
                        lingering.push((label, case, contender, waiting));
                    }
                }
                host::check_interrupt()
            })
        });
        outcome.inspect_err(|_| host::interrupt())?;
        for (label, case, contender, waiting) in lingering {
            let sample = waiting.join().expect("the wait does not panic");
            record(&label, case, contender, sample.context(label.clone())?)?;
        }
        Ok(())
    })
}
