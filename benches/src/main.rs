//! Measures mcdata beside Kamailio and a floor. `benches/run` builds and runs it.

mod cases;
mod floor;
mod host;
mod load;
mod net;
mod process;
mod report;
mod servers;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use clap::builder::PossibleValuesParser;

use crate::cases::{Bench, Case, Contender};
use crate::host::Cpus;
use crate::report::Results;

/// Measures mcdata beside Kamailio and a floor that parses nothing, all on loopback.
///
/// The contenders take turns. Each is a fresh process on the first allowed CPU, and the load has
/// the second. A lost or wrong byte, or an error in a server's log, fails the run; a missed
/// target does not.
///
/// To profile: --case sds --only mcdata --runs 1 --seconds 20, and attach to the pid it prints.
#[derive(Parser)]
#[command(args_conflicts_with_subcommands = true)]
struct Args {
    /// Run each case once, small and short, to see that it works; the figures mean little
    #[arg(long, conflicts_with_all = ["runs", "seconds"])]
    quick: bool,
    /// Run only this case; may be repeated
    #[arg(long, value_name = "NAME", value_parser = PossibleValuesParser::new(cases::names()))]
    case: Vec<String>,
    /// Run only this contender; may be repeated
    #[arg(long, value_name = "CONTENDER")]
    only: Vec<Contender>,
    /// Runs of each case with each contender
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// Time measured in a run
    ///
    /// The latency cases take twice this. A file has 128 MiB for each second, from 48 MiB to 1 GiB.
    /// Set-up stops early at 80,000 members, to stay within the server's limit on transactions,
    /// and then waits 32.5 s for the server's timers. So does the message case, at 50,000.
    #[arg(long, value_name = "S", default_value = "1", value_parser = seconds)]
    seconds: Duration,
    /// The mcdata binary [default: the one beside this program]
    #[arg(long, value_name = "PATH")]
    server: Option<PathBuf>,
    /// The folder for results.md and results.svg [default: target/bench]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(subcommand)]
    child: Option<Child>,
}

#[derive(clap::Subcommand)]
enum Child {
    #[command(hide = true)]
    Exec(process::Exec),
    #[command(hide = true)]
    Floor { job: PathBuf },
}

const QUICK_TIME: Duration = Duration::from_millis(200);

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|it| (0.1..=3600.0).contains(it));
    (seconds.map(Duration::from_secs_f64)).ok_or("expected a number from 0.1 to 3600")
}

fn main() -> Result<()> {
    let mut args = Args::parse();
    match args.child.take() {
        Some(Child::Exec(exec)) => exec.run(),
        Some(Child::Floor { job }) => floor::run(&job),
        None => run(args),
    }
}

fn run(args: Args) -> Result<()> {
    let program = env::current_exe()?;
    let server = (args.server.clone()).unwrap_or_else(|| program.with_file_name("mcdata"));
    let target = program.ancestors().nth(2).context("no target folder")?;
    let out = args.out.clone().unwrap_or_else(|| target.join("bench"));
    fs::create_dir_all(&out).with_context(|| format!("cannot make {}", out.display()))?;
    let bench = Bench {
        // Contenders start in folders of their own.
        server: std::path::absolute(server)?,
        cpus: Cpus::allowed()?,
        time: if args.quick { QUICK_TIME } else { args.seconds },
        is_quick: args.quick,
    };
    let runs = if args.quick { 1 } else { args.runs };
    let rounds = chosen(&args);
    ensure!(!rounds.is_empty(), "that case has no such contender");

    let mut results = Results::new(conditions(&bench, runs, &rounds)?);
    writeln!(io::stdout(), "{}\n", results.conditions.join("\n"))?;
    host::catch_interrupts()?;
    host::raise_open_file_limit()?;
    host::pin(&[bench.cpus.load])?;
    let before = host::stolen_ticks()?;
    for round in &rounds {
        cases::run_round(&bench, round, runs, &mut results)?;
    }
    // A virtual machine can be idle while its host is not.
    let after = host::stolen_ticks()?;
    let percent = 100.0 * (after.0 - before.0) / (after.1 - before.1).max(1.0);
    (results.conditions).push(format!(
        "Steal time during the run: {percent:.1} % of all CPUs."
    ));

    let markdown = report::markdown(&results);
    let paths = ["results.md", "results.svg"].map(|name| out.join(name));
    fs::write(&paths[0], &markdown)?;
    fs::write(&paths[1], report::chart(&results))?;
    let [table, chart] = paths.each_ref().map(|path| path.display());
    Ok(writeln!(
        io::stdout(),
        "\n{markdown}\nWrote {table} and {chart}"
    )?)
}

fn chosen(args: &Args) -> Vec<Vec<Case>> {
    let mut rounds = cases::rounds(args.quick);
    for round in &mut rounds {
        round.retain_mut(|case| {
            (case.contenders).retain(|it| args.only.is_empty() || args.only.contains(it));
            let is_named = args.case.is_empty() || args.case.iter().any(|it| it == case.name);
            is_named && !case.contenders.is_empty()
        });
    }
    rounds.retain(|round| !round.is_empty());
    rounds
}

/// What a reader needs to know of the machine and the run, a sentence at a time.
fn conditions(bench: &Bench, runs: u16, rounds: &[Vec<Case>]) -> Result<Vec<String>> {
    let mut machine = host::describe()?;
    let mut cases = rounds.iter().flatten();
    if cases.any(|case| case.contenders.contains(&Contender::Kamailio)) {
        machine += &format!(", {}", servers::kamailio_version()?);
    }
    let Cpus { server, load } = bench.cpus;
    let method = match bench.is_quick {
        true => {
            "A quick run: small, short and without the wait for timers, so the figures mean little"
                .into()
        }
        false => format!(
            "Median (least–most) of alternating runs: {runs} of {:?} each",
            bench.time
        ),
    };
    Ok(vec![
        format!("{machine}."),
        format!("Loopback, with the server on CPU {server} and the load on CPU {load}."),
        format!("{method}."),
    ])
}
