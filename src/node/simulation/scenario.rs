//! Draws a plan from a seed.

use std::time::Duration;

use mcdata_sip::Transport;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, rngs::StdRng};

use super::network::Conditions;
use super::plan::{
    Answer, Call, Exit, Flow, Kind, Plan, Reads, START, Seat, Since, Vanish, millis, secs,
};

/// Leaves room within the 30 s of ringing for the INVITE and its 200 to be lost twice each.
const LATEST_ANSWER: Duration = secs(24);

pub(super) fn pick<T: Copy>(rng: &mut StdRng, choices: &[T]) -> T {
    *choices.choose(rng).unwrap()
}

/// Up to `most`, and as often a few milliseconds as a few seconds.
pub(super) fn delay(rng: &mut StdRng, most: Duration) -> Duration {
    let scale = most.as_millis() as u64 / pick(rng, &[1, 10, 100, 1000]);
    millis(rng.random_range(0..=scale))
}

fn vanish(rng: &mut StdRng) -> Vanish {
    let ways = [Vanish::Silently, Vanish::ClosingAll, Vanish::ClosingSip];
    pick(rng, &ways)
}

pub(super) fn draw(rng: &mut StdRng) -> Plan {
    let mut plan = Plan::new(rng.random_range(1..=4));
    plan.invitees_per_core = pick(rng, &[1, 1, 2, 4]);
    plan.legs_per_slice = pick(rng, &[1, 2, 128]);
    plan.limits.log_bytes = pick(rng, &[16, 48, 160, 2048]) << 10;
    plan.limits.core_log_bytes = pick(rng, &[32, 128, 4096]) << 10;
    plan.limits.chunk_gap = secs(40);
    plan.conditions = Conditions {
        latency: millis(pick(rng, &[1, 4, 15])),
        mail_delay: millis(pick(rng, &[0, 2, 30])),
        window_bytes: pick(rng, &[4, 16, 64]) << 10,
        mishap: pick(rng, &[0.0, 0.05, 0.25]),
    };
    plan.disk.quota_bytes = pick(rng, &[0, 64, 256, 1 << 20]) << 10;
    plan.disk.delay = millis(pick(rng, &[1, 20, 400]));
    plan.disk.write_failures = pick(rng, &[0.0, 0.0, 0.2]);
    plan.disk.read_failures = pick(rng, &[0.0, 0.0, 0.2]);
    let fault_rate = pick(rng, &[0.0, 0.15, 0.3, 0.5]);

    let mut users: Vec<usize> = (0..rng.random_range(3..=8)).collect();
    for &user in &users {
        add_clients(rng, &mut plan, user);
    }
    for flow in &mut plan.flows {
        if rng.random_bool(fault_rate / 5.0) {
            // During the log-on, or while the calls are being set up.
            let at = pick(rng, &[Duration::ZERO, START]) + delay(rng, millis(400));
            flow.vanishes = Some((at, vanish(rng)));
        }
    }
    users.shuffle(rng);
    for &caller in &users[..rng.random_range(1..=3)] {
        add_call(rng, &mut plan, caller, &users, fault_rate);
    }
    plan
}

/// One client or two, each on a new flow or on one that other users have.
fn add_clients(rng: &mut StdRng, plan: &mut Plan, user: usize) {
    for _ in 0..pick(rng, &[1, 1, 1, 2]) {
        match plan.flows.last_mut() {
            Some(flow) if !flow.users.contains(&user) && rng.random_bool(0.25) => {
                flow.users.push(user)
            }
            _ => plan.flows.push(Flow {
                transport: pick(rng, &[Transport::Udp, Transport::Tcp]),
                users: vec![user],
                vanishes: None,
            }),
        }
    }
}

fn add_call(rng: &mut StdRng, plan: &mut Plan, caller: usize, users: &[usize], fault_rate: f64) {
    let kinds = [
        Kind::Standalone,
        Kind::Session,
        Kind::Session,
        Kind::File,
        Kind::File,
    ];
    let (call, kind) = (plan.calls.len(), pick(rng, &kinds));
    plan.calls.push(Call {
        at: START + delay(rng, secs(2)),
        kind,
        originator: plan.seats.len(),
    });
    let flows_of = |user: usize| -> Vec<usize> {
        (0..plan.flows.len())
            .filter(|flow| plan.flows[*flow].users.contains(&user))
            .collect()
    };
    let mut seats = vec![Seat {
        flow: pick(rng, &flows_of(caller)),
        user: caller,
        ..originator(rng, kind, fault_rate)
    }];
    for &user in users.iter().filter(|user| **user != caller) {
        if seats.len() == 1 || rng.random_bool(0.7) {
            seats.extend(flows_of(user).into_iter().map(|flow| Seat {
                flow,
                user,
                ..member(rng, kind, fault_rate)
            }));
        }
    }
    (plan.seats).extend(seats.into_iter().map(|seat| Seat { call, ..seat }));
}

fn sends(rng: &mut StdRng, kind: Kind) -> Vec<(Duration, usize)> {
    let (count, longest) = match kind {
        Kind::Standalone => (1, pick(rng, &[10, 2000, 65_000])),
        Kind::Session => pick(rng, &[(3, 65_000), (12, 12_000), (40, 200)]),
        Kind::File => pick(rng, &[(1, 100), (8, 20_000), (8, 120_000)]),
    };
    let longest_pause = pick(rng, &[Duration::ZERO, millis(200), secs(2)]);
    (0..rng.random_range(count / 2 + 1..=count))
        .map(|_| (delay(rng, longest_pause), rng.random_range(1..=longest)))
        .collect()
}

fn sudden_exit(rng: &mut StdRng, hang_up: Exit) -> (Since, Duration, Exit) {
    let exits = [hang_up, hang_up, Exit::CloseMsrp, Exit::Vanish(vanish(rng))];
    let since = pick(rng, &[Since::Invite, Since::Bound, Since::Bound]);
    (since, delay(rng, secs(3)), pick(rng, &exits))
}

fn originator(rng: &mut StdRng, kind: Kind, fault_rate: f64) -> Seat {
    let mut seat = Seat {
        sends: sends(rng, kind),
        ..Seat::default()
    };
    let hang_up = pick(rng, &[Exit::Leave, Exit::Release]);
    if rng.random_bool(fault_rate) {
        seat.exit = Some(sudden_exit(rng, hang_up));
    } else if rng.random_bool(fault_rate / 8.0) {
        seat.never_binds = true;
    } else if kind == Kind::Session && rng.random_bool(0.6) {
        seat.exit = Some((Since::AllAccepted, delay(rng, secs(10)), hang_up));
    }
    seat
}

fn member(rng: &mut StdRng, kind: Kind, fault_rate: f64) -> Seat {
    let mut seat = Seat {
        answer: Answer::Accept(delay(rng, LATEST_ANSWER)),
        ..Seat::default()
    };
    if kind == Kind::Session && rng.random_bool(0.4) {
        seat.sends = sends(rng, kind);
    }
    if rng.random_bool(fault_rate) {
        match rng.random_range(0..8) {
            0 => seat.answer = Answer::Decline(delay(rng, LATEST_ANSWER)),
            1 => seat.answer = Answer::Never,
            2 => seat.never_binds = true,
            3 => seat.reads = Reads::BytesPerSecond(pick(rng, &[8, 30]) << 10),
            4 => seat.reads = Reads::StopsAfterBytes(pick(rng, &[300, 5000, 70_000])),
            // From a member, a release is only a leave.
            5 => seat.exit = Some(sudden_exit(rng, Exit::Release)),
            _ => seat.exit = Some(sudden_exit(rng, Exit::Leave)),
        }
    }
    seat
}
