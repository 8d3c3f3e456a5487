//! The waits that are too long for a test on real sockets, one plan each.

use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use mcdata_client::{EndCause, LogOffCause, Transport};
use rand::{SeedableRng, rngs::StdRng};

use super::network::{Host, Input, Socket};
use super::plan::{Answer, Exit, Kind, Plan, Reads, START, Seat, Since, Vanish, millis, secs};
use super::world::World;

pub(super) const KIB: usize = 1 << 10;
pub(super) const MIB: usize = 1 << 20;

fn world(plan: Plan) -> World {
    World::new(plan, StdRng::seed_from_u64(0))
}

pub(super) fn played(plan: Plan, length: Duration) -> World {
    let mut world = world(plan);
    world.run_until(START + length);
    world
}

pub(super) fn sender(count: usize, len: usize) -> Seat {
    Seat {
        sends: vec![(Duration::ZERO, len); count],
        ..Seat::default()
    }
}

pub(super) fn member() -> Seat {
    Seat::default()
}

pub(super) fn answering(answer: Answer) -> Seat {
    Seat { answer, ..member() }
}

pub(super) fn reading(reads: Reads) -> Seat {
    Seat { reads, ..member() }
}

/// The second that begins this long after the call.
pub(super) fn second(after: u64) -> Range<Duration> {
    START + secs(after)..START + secs(after + 1)
}

/// When the server first sent a request with this method and this text in it.
pub(super) fn sent_at(world: &World, method: &str, text: &str) -> Duration {
    let requests = world.drivers.iter().flat_map(|driver| &driver.requests);
    let matching = requests.filter(|(_, it)| it.starts_with(method) && it.contains(text));
    let first = matching.map(|(at, _)| *at).min();
    first.unwrap_or_else(|| panic!("no {method} with {text}"))
}

#[track_caller]
pub(super) fn assert_within(time: Duration, range: Range<Duration>) {
    assert!(range.contains(&time), "{time:?} is not in {range:?}");
}

pub(super) fn deliveries(world: &World) -> (u64, u64) {
    (
        world.total(|stats| stats.media.deliveries),
        world.total(|stats| stats.media.undelivered),
    )
}

/// What the communications hold, on all cores.
pub(super) fn held(world: &World) -> u64 {
    world.total(|stats| {
        let (control, media) = (&stats.control, &stats.media);
        let tables = control.legs + control.communications + control.sip.dialogs;
        (tables + media.sessions + media.logs + media.connections) as u64 + media.log_bytes
    })
}

#[test]
fn members_ring_for_30_s_then_get_cancel_and_the_caller_480() {
    let mut plan = Plan::new(2);
    let silent = answering(Answer::Never);
    plan.add_call(Kind::Standalone, [sender(1, 10), silent.clone(), silent]);
    let mut world = played(plan, secs(31));
    assert_within(
        sent_at(&world, "CANCEL", "Reason: SIP;cause=408"),
        second(30),
    );
    let Some((at, EndCause::Refused(refusal))) = &world.record(0).ended else {
        panic!("{:?}", world.record(0));
    };
    assert_eq!(refusal.status, 480);
    assert_within(*at, second(30));
    assert!(world.record(1).ended.is_some() && world.record(2).ended.is_some());
    assert_eq!(held(&world), 0);
    world.judge();
}

#[test]
fn a_member_that_never_binds_gets_bye_after_10_s_and_all_is_freed() {
    let mut plan = Plan::new(2);
    let absent = Seat {
        never_binds: true,
        ..member()
    };
    plan.add_call(Kind::Standalone, [sender(1, 10), member(), absent]);
    let mut world = played(plan, secs(11));
    assert_within(sent_at(&world, "BYE sip:user2", "not bound"), second(10));
    assert_eq!((deliveries(&world), held(&world)), ((1, 1), 0));
    world.run_until(secs(60));
    world.judge();
}

#[test]
fn a_member_that_stops_reading_goes_after_30_s_and_slows_nobody() {
    let run = |third: Seat| {
        let mut plan = Plan::new(2);
        plan.add_call(Kind::File, [sender(8, 128 * KIB), member(), third]);
        played(plan, secs(60))
    };
    let mut world = run(reading(Reads::StopsAfterBytes(KIB)));
    let unhindered = run(member()).record(1).last_received;
    assert_within(
        world.record(1).last_received,
        START..unhindered + millis(20),
    );
    assert_within(sent_at(&world, "BYE sip:user2", "no progress"), second(30));
    assert_eq!(world.total(|stats| stats.media.pauses), 0);
    assert_eq!((deliveries(&world), held(&world)), ((1, 1), 0));
    world.judge();
}

fn file_with_no_spool(third: Reads) -> World {
    let mut plan = Plan::new(2);
    (plan.limits.log_bytes, plan.disk.quota_bytes) = (MIB as u64, 0);
    plan.add_call(
        Kind::File,
        [sender(24, 128 * KIB), member(), reading(third)],
    );
    played(plan, secs(90))
}

#[test]
fn a_member_that_holds_a_full_log_below_the_minimum_rate_goes_after_5_s() {
    for reads in [Reads::StopsAfterBytes(KIB), Reads::BytesPerSecond(30 * KIB)] {
        let mut world = file_with_no_spool(reads);
        assert_within(sent_at(&world, "BYE sip:user2", "too slow"), second(5));
        assert_within(world.record(1).last_received, second(5));
        assert_eq!(deliveries(&world), (1, 1));
        world.judge();
    }
}

#[test]
fn a_member_above_the_minimum_rate_paces_the_sender_and_stays() {
    for rate in [70, 85, 100, 150] {
        let mut world = file_with_no_spool(Reads::BytesPerSecond(rate * KIB));
        assert_eq!(deliveries(&world), (2, 0), "at {rate} KiB/s");
        let least = secs((2 * MIB / (rate * KIB)) as u64 - 3);
        assert!(world.record(0).accepted[0].1 > START + least);
        world.judge();
    }
}

#[test]
fn the_only_member_may_be_as_slow_as_it_likes() {
    let mut plan = Plan::new(1);
    plan.limits.log_bytes = 128 << 10;
    let slow = reading(Reads::BytesPerSecond(8 * KIB));
    plan.add_call(Kind::File, [sender(4, 128 * KIB), slow]);
    let mut world = played(plan, secs(90));
    assert_eq!(deliveries(&world), (1, 0));
    world.judge();
}

/// The third member fills the log by ringing for 29 s, and holds it for 5 s more.
fn session_held_for_34_s(first: Seat, second: Seat) -> World {
    let mut plan = Plan::new(2);
    (plan.limits.log_bytes, plan.disk.quota_bytes) = (64 << 10, 0);
    let late = Seat {
        never_binds: true,
        ..answering(Answer::Accept(secs(29)))
    };
    plan.add_call(Kind::Session, [first, second, late]);
    played(plan, secs(60))
}

#[test]
fn response_timers_are_held_while_we_do_not_read_from_a_peer() {
    let talker = Seat {
        sends: vec![(secs(1), 10)],
        ..member()
    };
    // The first seat's 200 to the second's message sits behind its own SENDs for over 30 s.
    let mut world = session_held_for_34_s(sender(16, 60 * KIB), talker);
    assert_within(world.record(0).last_received, second(1));
    assert_within(world.record(0).accepted[15].1, second(34));
    assert_eq!((world.ended("stalled"), world.ended("too_slow")), (0, 1));
    assert_eq!(deliveries(&world).0, 17);
    world.judge();
}

#[test]
fn a_paused_sender_is_answered_before_its_own_timer_runs_out() {
    let mut last_word = sender(2, 33 * KIB);
    last_word.sends.push((secs(1), 10));
    let mut world = session_held_for_34_s(last_word, member());
    assert_within(
        world.record(0).accepted[2].1,
        START + secs(19)..START + secs(21),
    );
    world.judge();
}

#[test]
fn a_release_drains_the_log_for_45_s_at_most() {
    let mut plan = Plan::new(3);
    let releasing = Seat {
        exit: Some((Since::AllAccepted, Duration::ZERO, Exit::Release)),
        ..sender(16, 60 * KIB)
    };
    let late = answering(Answer::Accept(secs(28)));
    let slow = reading(Reads::BytesPerSecond(8 * KIB));
    plan.add_call(Kind::Session, [releasing, member(), late, slow]);
    let mut world = played(plan, secs(70));
    assert_within(sent_at(&world, "BYE sip:user1", "cause=200"), second(0));
    assert_within(sent_at(&world, "BYE sip:user2", "cause=200"), second(28));
    assert_within(
        sent_at(&world, "BYE sip:user3", "not caught up"),
        second(45),
    );
    // 45 s at 8 KiB/s is five whole messages.
    assert_eq!((deliveries(&world), held(&world)), ((37, 11), 0));
    world.judge();
}

#[test]
fn a_sender_that_falls_silent_does_not_keep_its_members() {
    // Mid-file the wait is `chunk_gap`. Once only the BYE is missing it is `stall`.
    for (pause, wait, reason) in [(secs(5), 100, "failed"), (secs(0), 30, "succeeded")] {
        let mut plan = Plan::new(2);
        plan.limits.chunk_gap = secs(100);
        plan.conditions.latency = millis(1);
        let exit = match pause.is_zero() {
            true => (Since::AllAccepted, secs(0), Exit::Vanish(Vanish::Silently)),
            false => (Since::Bound, secs(1), Exit::Vanish(Vanish::Silently)),
        };
        let mut silent = Seat {
            exit: Some(exit),
            ..sender(1, KIB)
        };
        silent
            .sends
            .extend((!pause.is_zero()).then_some((pause, KIB)));
        plan.add_call(Kind::File, [silent, member()]);
        let mut world = played(plan, secs(150));
        assert_within(sent_at(&world, "BYE sip:user1", reason), second(wait));
        assert_eq!(world.record(1).file_aborted, !pause.is_zero());
        world.judge();
    }
}

#[test]
fn a_core_over_its_log_budget_holds_every_log_to_the_floor() {
    let mut plan = Plan::new(1);
    (plan.limits.core_log_bytes, plan.disk.quota_bytes) = (MIB as u64, 0);
    for _ in 0..3 {
        let late = answering(Answer::Accept(secs(15)));
        plan.add_call(Kind::File, [sender(16, 128 * KIB), member(), late]);
    }
    plan.add_call(Kind::Standalone, [sender(1, 10), member()]);
    plan.calls[3].at = START + secs(5);
    let mut world = played(plan, secs(20));
    // One read from each of the three senders.
    let overshoot = 3 * (world.plan.conditions.window_bytes + KIB);
    assert!((MIB..MIB + overshoot).contains(&(world.peak_log_bytes as usize)));
    assert_within(world.record(10).last_received, second(5));
    assert_within(world.record(1).last_received, second(15));
    assert_eq!(deliveries(&world), (7, 0));
    world.judge();
}

#[test]
fn members_who_are_invited_in_a_later_slice_miss_nothing() {
    let mut plan = Plan::new(1);
    plan.legs_per_slice = 1;
    let members = std::iter::repeat_n(member(), 100);
    plan.add_call(Kind::Standalone, [sender(1, 10)].into_iter().chain(members));
    let mut world = played(plan, secs(5));
    let last_invited = sent_at(&world, "INVITE sip:user100", "");
    assert!(world.record(0).ended.as_ref().unwrap().0 < last_invited);
    assert_eq!((deliveries(&world), held(&world)), ((100, 0), 0));
    world.judge();
}

#[test]
fn a_release_is_sent_in_slices() {
    let mut plan = Plan::new(1);
    plan.legs_per_slice = 4;
    let releasing = Seat {
        exit: Some((Since::Bound, secs(1), Exit::Release)),
        ..member()
    };
    plan.add_call(
        Kind::Session,
        [releasing].into_iter().chain(vec![member(); 40]),
    );
    let mut world = played(plan, secs(5));
    let byes = world.drivers[0]
        .requests
        .iter()
        .filter(|(_, it)| it.starts_with("BYE"));
    let times: Vec<_> = byes.map(|(at, _)| *at).collect();
    assert_eq!(times.len(), 40);
    assert!(
        times
            .chunk_by(|one, next| one == next)
            .all(|it| it.len() <= 4)
    );
    assert_within(times[39] - times[0], millis(9)..millis(12));
    world.judge();
}

fn bindings_at(world: &mut World, time: u64) -> u64 {
    world.run_until(secs(time));
    world.total(|stats| stats.control.bindings as u64)
}

#[test]
fn a_binding_that_is_not_refreshed_expires() {
    let mut plan = Plan::new(2);
    plan.registration = secs(100);
    for transport in [Transport::Udp, Transport::Tcp, Transport::Udp] {
        let client = plan.add_client();
        plan.flows[client].transport = transport;
        plan.flows[client].vanishes = (client < 2).then_some((secs(1), Vanish::Silently));
    }
    let mut world = world(plan);
    assert_eq!(
        [99, 101, 500].map(|at| bindings_at(&mut world, at)),
        [3, 1, 1]
    );
    world.judge();
}

#[test]
fn no_refresh_takes_a_binding_past_its_token() {
    let mut plan = Plan::new(2);
    (plan.registration, plan.tokens_expire) = (secs(100), secs(250));
    plan.add_client();
    let mut world = world(plan);
    assert_eq!([249, 251].map(|at| bindings_at(&mut world, at)), [1, 0]);
    let [(_, LogOffCause::Refused(refusal))] = &world.peers[0].logged_off[..] else {
        panic!("{:?}", world.peers[0].logged_off);
    };
    assert_eq!((refusal.status, refusal.warning_code), (403, Some(101)));
    world.judge();
}

fn is_open_at(world: &mut World, socket: Socket, time: u64) -> bool {
    world.run_until(secs(time));
    world.network.read(socket, usize::MAX).is_some()
}

#[test]
fn connections_that_serve_nobody_are_closed() {
    let mut plan = Plan::new(1);
    plan.add_client();
    let mut world = world(plan);
    let (network, from) = (&mut world.network, "198.51.100.9:5060".parse().unwrap());
    let unbound = network.connect(Host::Script, 0, Input::AcceptMsrp);
    let [half_sent, idle] =
        [(); 2].map(|()| network.connect(Host::Script, 0, |it| Input::AcceptSip(it, from)));
    let half = Bytes::from_static(b"OPTIONS sip:mcx.example SIP/2.0\r\nVia: SIP/2.0/T");
    network.start_write(half_sent, half);
    network.continue_write(half_sent);
    for (socket, limit) in [(unbound, 10), (half_sent, 32), (idle, 120)] {
        assert!(is_open_at(&mut world, socket, limit), "before {limit} s");
        assert!(
            !is_open_at(&mut world, socket, limit + 2),
            "after {limit} s"
        );
    }
    // The client that is logged on has sent nothing but keep-alives.
    assert_eq!(world.total(|stats| stats.streams.connections as u64), 1);
    let closed = world.drivers[0].core.stats().streams.closed;
    assert_eq!(closed, [("idle", 1), ("read_timeout", 1)].into());
    world.judge();
}
