//! `mcdata load`: many real clients in one ad hoc group, with every delivery checked.

mod crowd;
mod file;
mod ledger;
mod messages;

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::builder::RangedU64ValueParser as Range;
use mcdata_client::Payload;
use serde_json::json;

use self::crowd::{Crowd, USERS_PER_CONNECTION};
use self::ledger::{HEADER_BYTES, Ledger};
use super::Format;
use super::client::{Account, Pattern, ServerArgs, block_on, explain, unless_stopped};
use crate::host;

/// Standard streams, the runtime and the file.
const SPARE_DESCRIPTORS: usize = 64;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    server: ServerArgs,
    #[command(flatten)]
    plan: Plan,
    /// Give up after this many seconds
    #[arg(long, value_name = "SECONDS", default_value_t = 120)]
    timeout: u32,
}

#[derive(Clone, Copy, clap::Args)]
struct Plan {
    /// Users in the session, senders included
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = Range::<usize>::new().range(2..=10_000))]
    members: usize,
    /// How many of them send; fewer than --members
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = Range::<usize>::new().range(1..=1_000))]
    senders: usize,
    /// Messages from each sender
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..))]
    messages: u32,
    /// Bytes of payload in each message
    #[arg(long, value_name = "BYTES", default_value_t = 100, value_parser = Range::<usize>::new().range(HEADER_BYTES as u64..=Payload::MAX_LEN as u64))]
    size: usize,
    /// Messages from each sender that some member has yet to get
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = Range::<usize>::new().range(1..=65_536))]
    in_flight: usize,
    /// Afterwards, send all members a file of this size
    #[arg(long, value_name = "BYTES")]
    file_bytes: Option<u64>,
}

impl Plan {
    fn deliveries(self) -> u64 {
        (self.senders * (self.members - 1)) as u64 * u64::from(self.messages)
    }
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let plan = args.plan;
    ensure!(
        plan.senders < plan.members,
        "--senders must be less than --members, so that one member sees the whole order"
    );
    raise_open_files(plan)?;
    let account = args.server.site_account()?;
    let result = block_on(async {
        let pattern = Pattern::random();
        let ledger = Rc::new(RefCell::new(Ledger::new(
            pattern.clone(),
            plan.members,
            plan.senders,
            plan.size,
        )));
        let mut crowd = Crowd::new(&account, plan.members)?;
        let work = unless_stopped(measure(plan, &account, &mut crowd, pattern, ledger.clone()));
        let measured = tokio::time::timeout(Duration::from_secs(args.timeout.into()), work).await;
        let logged_off = crowd.log_off().await;
        let ledger = ledger.borrow();
        let (timing, file) = measured
            .unwrap_or_else(|_| {
                Err(anyhow::anyhow!(
                    "not done after {} s; --timeout allows more",
                    args.timeout
                ))
            })
            .with_context(|| {
                format!(
                    "failed with {} of {} deliveries",
                    ledger.deliveries(),
                    plan.deliveries()
                )
            })?;
        report(plan, &ledger, &timing, file, format)?;
        logged_off
    });
    result.map_err(|error| explain(format, error))
}

async fn measure(
    plan: Plan,
    account: &Account,
    crowd: &mut Crowd,
    pattern: Pattern,
    ledger: Rc<RefCell<Ledger>>,
) -> anyhow::Result<(messages::Timing, Option<Duration>)> {
    crowd.log_on(account).await?;
    let timing = messages::run(plan, crowd, ledger).await?;
    let Some(bytes) = plan.file_bytes else {
        return Ok((timing, None));
    };
    Ok((timing, Some(file::run(crowd, pattern, bytes).await?)))
}

fn raise_open_files(plan: Plan) -> anyhow::Result<()> {
    // The session's connections may still be closing while the file's open.
    let media = plan.members * (1 + usize::from(plan.file_bytes.is_some()));
    let needed = (media + plan.members.div_ceil(USERS_PER_CONNECTION) + SPARE_DESCRIPTORS) as u64;
    let limit = host::raise_open_files(needed);
    ensure!(
        limit >= needed,
        "this run needs {needed} open files and may have {limit}; \
         raise the hard limit (`ulimit -Hn`) or lower --members"
    );
    Ok(())
}

fn report(
    plan: Plan,
    ledger: &Ledger,
    timing: &messages::Timing,
    file: Option<Duration>,
    format: Format,
) -> anyhow::Result<()> {
    let (deliveries, seconds, set_up) = (
        ledger.deliveries(),
        timing.sending.as_secs_f64(),
        timing.set_up.as_secs_f64(),
    );
    let rate = deliveries as f64 / seconds;
    let [p50, p99, p999, max] =
        [0.5, 0.99, 0.999, 1.0].map(|quantile| ledger.latency(quantile).as_micros() as f64 / 1e3);
    let Plan {
        members,
        senders,
        messages,
        size,
        in_flight,
        ..
    } = plan;
    let mut text = format!(
        "set-up      {members} members in {set_up:.3} s\n\
         messages    {senders} x {messages} of {size} bytes, {in_flight} in flight per sender\n\
         deliveries  {deliveries} in {seconds:.3} s, {rate:.0} per second\n\
         latency     p50 {p50:.3} ms, p99 {p99:.3} ms, p99.9 {p999:.3} ms, max {max:.3} ms\n"
    );
    let mut json = json!({
        "members": members, "senders": senders, "messages": messages, "size": size, "in-flight": in_flight,
        "set-up-seconds": set_up, "deliveries": deliveries, "seconds": seconds, "deliveries-per-second": rate,
        "latency-ms": { "p50": p50, "p99": p99, "p99.9": p999, "max": max },
        "file": null,
    });
    if let Some((bytes, took)) = plan.file_bytes.zip(file) {
        let (copies, seconds) = (members - 1, took.as_secs_f64());
        let rate = bytes as f64 * copies as f64 / seconds;
        text += &format!(
            "file        {copies} x {bytes} bytes in {seconds:.3} s, {:.0} MB per second\n",
            rate / 1e6
        );
        json["file"] = json!({ "bytes": bytes, "copies": copies, "seconds": seconds, "bytes-per-second": rate });
    }
    Ok(format.print(
        text + "Every member got every byte, once and in one order.",
        json,
    )?)
}
