//! The seeded runs again, with a drain at some moment of each.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::{Duration, Instant};

use mcdata_control::{Control, Record, Remaining};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::network::Host;
use super::scenario;
use super::seeded::{RUN, describe, play_seeds};
use super::world::World;

const SEEDS: u64 = 60;

impl World {
    /// Each core gets the order a little after the last.
    fn order(&mut self, order: fn(&mut Control, Instant)) {
        for index in 0..self.drivers.len() {
            let now = self.network.now();
            self.drivers[index]
                .core
                .operate(now, |control| order(control, now));
            self.network.wake(Host::Core(index), self.network.elapsed);
            self.run_until(self.network.elapsed + Duration::from_micros(300));
        }
    }

    fn has_transfers(&self) -> bool {
        (self.drivers.iter()).any(|it| it.core.control.remaining() == Remaining::Transfers)
    }
}

/// Drains soon after the first messages have been accepted, and leaves the rest to `finish`.
fn play(seed: u64, marks: &mut BTreeMap<String, u64>, finish: fn(&mut World)) {
    let mut rng = StdRng::seed_from_u64(seed);
    let (plan, messages) = (scenario::draw(&mut rng), rng.random_range(1..4));
    let mut world = World::new(plan, rng);
    while world.network.elapsed < RUN / 10 && world.total(|it| it.media.messages) < messages {
        world.run_until(world.network.elapsed + Duration::from_millis(5));
    }
    let before = world.total(|it| it.media.deliveries);
    world.order(Control::drain);
    if let Err(panic) = catch_unwind(AssertUnwindSafe(|| finish(&mut world))) {
        describe(&world);
        eprintln!("seed {seed} failed");
        resume_unwind(panic);
    }
    let delivered = world.total(|it| it.media.deliveries) - before;
    *marks.entry("delivered while draining".into()).or_default() += delivered;
    *marks.entry("cut off".into()).or_default() += world.ended("drain_expired");
}

#[test]
fn a_drain_gives_survivors_every_accepted_message() {
    play_seeds(SEEDS, &["delivered while draining"], |seed, marks| {
        play(seed, marks, |world| {
            world.run_until(RUN);
            world.judge_deliveries();
        });
    });
}

#[test]
fn a_server_that_stops_at_once_records_every_seat_and_no_false_receipt() {
    play_seeds(SEEDS, &[], |seed, marks| {
        play(seed, marks, |world| {
            let now = world.network.now();
            for (index, driver) in world.drivers.iter_mut().enumerate() {
                driver.core.abandon(now);
                world.network.wake(Host::Core(index), world.network.elapsed);
            }
            world.run_until(world.network.elapsed + Duration::from_millis(1));
            let records = || world.drivers.iter().flat_map(|it| &it.records);
            assert_eq!(
                records().count() as u64,
                world.total(|it| it.control.communications_started)
            );
            let is_true = |it: &Record| {
                it.members.iter().all(|member| {
                    member.reason.is_some() || member.sent + member.delivered == it.messages
                })
            };
            assert!(records().all(|it| !it.members.is_empty() && is_true(it)));
        });
    });
}

#[test]
fn a_cut_off_ends_every_communication_and_records_it() {
    play_seeds(SEEDS, &["cut off"], |seed, marks| {
        play(seed, marks, |world| {
            world.order(Control::cut_off);
            // Less than a stopping server waits for its last BYEs.
            world.run_until(world.network.elapsed + Duration::from_secs(2));
            assert!(!world.has_transfers());
            world.run_until(RUN);
            world.judge_records();
        });
    });
}
