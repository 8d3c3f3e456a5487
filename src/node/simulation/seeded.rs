//! The runs whose plans come from seeds.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use mcdata_client::EndCause;
use rand::{SeedableRng, rngs::StdRng};

use super::plan::{Kind, secs};
use super::scenario;
use super::world::World;

const DEFAULT_SEEDS: u64 = 200;
/// Time for the slowest reader to get the most that a plan sends.
pub(super) const RUN: Duration = secs(300);

/// What the default seeds must bring about, or the run proves less than it seems to.
const MUST_HAPPEN: &[&str] = &[
    "datagram lost",
    "datagram doubled",
    "datagram held up",
    "partial write",
    "retransmission",
    "SIP message steered",
    "media mail",
    "pause",
    "full log",
    "core budget spent",
    "spilled",
    "read back",
    "spool quota",
    "spool write",
    "spool read",
    "vanished Silently",
    "vanished ClosingAll",
    "vanished ClosingSip",
    "invitation answered",
    "invitation cancelled",
    "invitation declined",
    "invitation failed",
    "invitation unanswered",
    "ended connection_lost",
    "ended drained",
    "ended left",
    "ended never_bound",
    "ended stalled",
    "ended too_slow",
    "closed SIP idle",
    "closed MSRP idle",
    "delivered Standalone",
    "delivered Session",
    "delivered File",
    "delivered after the sender hung up",
    "delivered from several senders",
    "delivered to two clients of a user",
    "delivered over a shared flow",
    "file broken off",
    "message refused after a release",
    "nobody answered",
    "undelivered",
];

pub(super) fn variable(name: &str) -> Option<u64> {
    let value = std::env::var(name).ok()?;
    Some((value.parse()).unwrap_or_else(|_| panic!("{name} must be a number")))
}

/// Plays and judges a seed. A failure, in the checks or in the code under test, names it.
fn play(seed: u64) -> World {
    let mut rng = StdRng::seed_from_u64(seed);
    let mut world = World::new(scenario::draw(&mut rng), rng);
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        world.run_until(RUN);
        world.judge();
    }));
    if outcome.is_err() {
        describe(&world);
        panic!(
            "seed {seed} failed; replay it with: MCDATA_SEED={seed} cargo test --bin mcdata simulation::seeded"
        );
    }
    world
}

pub(super) fn describe(world: &World) {
    let plan = &world.plan;
    eprintln!(
        "{} cores, {:?}\n{:?}",
        plan.cores, plan.conditions, plan.limits
    );
    for (index, flow) in plan.flows.iter().enumerate() {
        eprintln!("flow {index}: {flow:?}");
    }
    for (index, call) in plan.calls.iter().enumerate() {
        eprintln!("call {index}: {call:?}");
        for seat in plan.seats_of(index) {
            let (planned, record) = (&plan.seats[seat], world.record(seat));
            eprintln!("  seat {seat}: {planned:?}\n    {record:?}");
        }
    }
}

/// Adds what happened in a run to `marks`.
fn tally(world: &World, marks: &mut BTreeMap<String, u64>) {
    let mut add = |what: &str, count: u64| *marks.entry(what.to_owned()).or_default() += count;
    for (what, count) in &world.network.marks {
        add(what, *count);
    }
    for stats in world.drivers.iter().map(|driver| driver.core.stats()) {
        add("retransmission", stats.control.sip_counters.retransmissions);
        add("spilled", stats.media.spilled_bytes);
        add("pause", stats.media.pauses);
        add("undelivered", stats.media.undelivered);
        for (prefix, counters) in [
            ("invitation", &stats.control.invitations),
            ("ended", &stats.media.ended),
            ("spool", &stats.media.spool_failures),
            ("closed MSRP", &stats.media.closed),
            ("closed SIP", &stats.streams.closed),
        ] {
            for (what, count) in counters {
                add(&format!("{prefix} {what}"), *count);
            }
        }
    }
    let (plan, peak) = (&world.plan, world.peak_log_bytes);
    let mut note = |what: &str, happened: bool| add(what, happened.into());
    note("read back", world.peak_read_back_bytes > 0);
    note("full log", peak >= plan.limits.log_bytes);
    note("core budget spent", peak > plan.limits.core_log_bytes);
    for (seat, planned) in plan.seats.iter().enumerate() {
        let (record, call) = (world.record(seat), plan.call_of(seat));
        note(
            "file broken off",
            record.file_aborted && record.file_len > 0,
        );
        let is_refused = call.kind == Kind::Session && !record.refused.is_empty();
        note("message refused after a release", is_refused);
        let is_unanswered = matches!(record.ended, Some((_, EndCause::Refused(_))));
        note("nobody answered", is_unanswered);
        let Some(first) = record.received.first().filter(|_| world.is_survivor(seat)) else {
            continue;
        };
        note(&format!("delivered {:?}", call.kind), true);
        let sender_ended = world.record(call.originator).ended.as_ref();
        let is_late = sender_ended.is_some_and(|(at, _)| *at + secs(1) < record.last_received);
        note("delivered after the sender hung up", is_late);
        let is_mixed = record.received.iter().any(|label| label.0 != first.0);
        note("delivered from several senders", is_mixed);
        let has_twin = plan.seats_of(planned.call).any(|other| {
            other != seat && plan.seats[other].user == planned.user && world.is_survivor(other)
        });
        note("delivered to two clients of a user", has_twin);
        let is_shared = plan.flows[planned.flow].users.len() > 1;
        note("delivered over a shared flow", is_shared);
    }
}

/// Plays `MCDATA_SEEDS` seeds. At least `default` of them must bring about all of `must_happen`.
pub(super) fn play_seeds(
    default: u64,
    must_happen: &[&str],
    play: impl Fn(u64, &mut BTreeMap<String, u64>),
) {
    let (seeds, mut marks) = (variable("MCDATA_SEEDS").unwrap_or(default), BTreeMap::new());
    (0..seeds).for_each(|seed| play(seed, &mut marks));
    println!("{seeds} seeds: {marks:#?}");
    let never = |what: &&&str| marks.get(**what).is_none_or(|count| *count == 0);
    let missing: Vec<_> = must_happen.iter().filter(never).collect();
    assert!(
        missing.is_empty() || seeds < default,
        "no seed brought about {missing:?}"
    );
}

#[test]
fn survivors_get_every_message_once_in_one_order_and_nothing_leaks() {
    if let Some(seed) = variable("MCDATA_SEED") {
        return describe(&play(seed));
    }
    play_seeds(DEFAULT_SEEDS, MUST_HAPPEN, |seed, marks| {
        tally(&play(seed), marks)
    });
}

#[test]
fn a_seed_fixes_every_byte_and_its_time() {
    let digests = || -> Vec<_> { (0..12).map(|seed| play(seed).network.digest()).collect() };
    let first = digests();
    assert_eq!(first, digests());
    assert!(first.windows(2).all(|pair| pair[0] != pair[1]));
}
