//! Members that fall further behind than memory reaches, one plan each.

use std::time::Duration;

use super::plan::{Answer, Exit, Kind, Plan, Reads, START, Seat, Since, millis, secs};
use super::waits::{
    KIB, MIB, answering, assert_within, deliveries, held, member, played, reading, second, sender,
    sent_at,
};
use super::world::World;

/// A file of 8 MiB through a log of 1 MiB, to a prompt member and to `others`.
fn file_for(others: impl IntoIterator<Item = Seat>) -> Plan {
    let mut plan = Plan::new(2);
    plan.limits.log_bytes = MIB as u64;
    let seats = [sender(64, 128 * KIB), member()].into_iter().chain(others);
    plan.add_call(Kind::File, seats);
    plan
}

fn late(after: u64) -> Seat {
    answering(Answer::Accept(secs(after)))
}

fn stalled() -> Seat {
    reading(Reads::StopsAfterBytes(KIB))
}

fn spilled_mib(world: &World) -> u64 {
    world.total(|stats| stats.media.spilled_bytes) / MIB as u64
}

fn failures(world: &World, kind: &str) -> u64 {
    world.total(|stats| stats.media.spool_failures.get(kind).copied().unwrap_or(0))
}

#[test]
fn a_stalled_member_neither_slows_a_file_nor_grows_memory() {
    let unhindered = played(file_for([]), secs(5));
    assert_eq!(spilled_mib(&unhindered), 0);
    let took = unhindered.record(1).last_received - START;
    let mut world = played(file_for([stalled()]), secs(40));
    assert_within(world.record(1).last_received, START..START + took * 11 / 10);
    assert!(world.peak_log_bytes < MIB as u64);
    assert_within(sent_at(&world, "BYE sip:user2", "no progress"), second(30));
    assert_eq!((deliveries(&world), held(&world)), ((1, 1), 0));
    world.judge();
}

#[test]
fn members_on_every_core_catch_up_from_one_copy_on_disk() {
    let slow = reading(Reads::BytesPerSecond(300 * KIB));
    let mut world = played(file_for([late(10), late(20), late(29), slow]), secs(60));
    assert_within(world.record(1).last_received, second(0));
    assert_eq!((deliveries(&world), spilled_mib(&world)), ((5, 0), 7));
    world.judge();
}

#[test]
fn at_the_quota_a_stalled_member_goes_after_5_s_and_a_slow_one_paces_the_sender() {
    let run = |third| {
        let mut plan = file_for([third]);
        plan.disk.quota_bytes = 3 * MIB as u64;
        played(plan, secs(120))
    };
    let mut world = run(stalled());
    assert_within(sent_at(&world, "BYE sip:user2", "too slow"), second(5));
    assert!(failures(&world, "quota") > 0);
    assert_eq!(deliveries(&world), (1, 1));
    world.judge();

    let mut world = run(reading(Reads::BytesPerSecond(100 * KIB)));
    assert!(world.record(0).accepted[0].1 > START + secs(35));
    assert_eq!(deliveries(&world), (2, 0));
    world.judge();
}

#[test]
fn a_disk_that_cannot_be_written_loses_nothing() {
    let mut plan = file_for([late(10)]);
    plan.disk.write_failures = 1.0;
    let mut world = played(plan, secs(20));
    assert_within(world.record(1).last_received, second(10));
    assert!(
        (30..50).contains(&failures(&world, "write")),
        "one try a sweep"
    );
    assert_eq!(deliveries(&world), (2, 0));
    world.judge();
}

#[test]
fn a_slow_disk_is_not_blamed_on_a_member() {
    let mut plan = file_for([reading(Reads::BytesPerSecond(20 * KIB))]);
    plan.disk.delay = secs(2);
    let mut world = played(plan, secs(500));
    assert!(world.record(1).last_received > START + secs(8));
    assert_eq!(deliveries(&world), (2, 0));
    world.judge();
}

#[test]
fn a_member_whose_backlog_cannot_be_read_is_told_so() {
    let mut plan = file_for([late(2)]);
    plan.disk.read_failures = 1.0;
    let world = played(plan, secs(40));
    let bye = sent_at(&world, "BYE sip:user2", "backlog could not be read");
    assert_within(bye, second(32));
    assert_eq!((deliveries(&world), held(&world)), ((1, 1), 0));
    assert!(world.network.disk.is_empty());
}

#[test]
fn a_sender_goes_on_when_the_fastest_member_leaves_another_far_behind() {
    let mut plan = file_for([reading(Reads::BytesPerSecond(70 * KIB))]);
    plan.seats[0].sends[48].0 = secs(2);
    plan.seats[1].exit = Some((Since::Bound, millis(1500), Exit::Leave));
    let mut world = played(plan, secs(150));
    // The other member needs 88 s to get to where the first one left.
    assert_within(world.record(0).accepted[0].1, START..START + secs(40));
    assert_eq!(deliveries(&world), (1, 1));
    world.judge();
}

#[test]
fn many_members_at_many_places_share_a_fixed_room() {
    let mut plan = Plan::new(1);
    for _ in 0..48 {
        let file = Seat {
            sends: vec![(Duration::ZERO, 512 * KIB); 3],
            ..member()
        };
        plan.add_call(Kind::File, [file, member(), late(5)]);
    }
    (plan.limits.log_bytes, plan.conditions.window_bytes) = (MIB as u64, 256 * KIB);
    let mut world = played(plan, secs(10));
    assert!((15 * MIB..=16 * MIB).contains(&(world.peak_read_back_bytes as usize)));
    assert_eq!(deliveries(&world), (96, 0));
    world.judge();
}

#[test]
fn a_member_that_waits_for_its_socket_is_not_waiting_for_the_disk() {
    let mut plan = Plan::new(1);
    plan.limits.log_bytes = 64 * KIB as u64;
    // It answers all the time, but its socket takes more only every 40 s.
    let slow = reading(Reads::BytesPerSecond(800));
    plan.add_call(Kind::Session, [sender(300, 200), member(), slow]);
    let mut world = played(plan, secs(400));
    assert!(world.peak_read_back_bytes > 0);
    assert_eq!(world.ended("spool_failed"), 0);
    assert_eq!(deliveries(&world), (600, 0));
    world.judge();
}

#[test]
fn a_sender_goes_on_when_that_other_member_is_still_within_memory() {
    let mut plan = Plan::new(2);
    let slow = reading(Reads::BytesPerSecond(30 * KIB));
    plan.add_call(Kind::File, [sender(112, 128 * KIB), member(), slow]);
    plan.seats[0].sends[72].0 = secs(3);
    plan.seats[1].exit = Some((Since::Bound, millis(2500), Exit::Leave));
    let mut world = played(plan, secs(550));
    assert_eq!((spilled_mib(&world), deliveries(&world)), (0, (1, 1)));
    world.judge();
}
