//! Two steps that cross, swept over the time between them and over nodes and networks.

use std::collections::BTreeSet;
use std::time::Duration;

use rand::{SeedableRng, rngs::StdRng};

use super::criteria::Criterion;
use super::mix::draw_setting;
use super::phone::{Ask, Exchange};
use super::requests::Change;
use super::scene::{Scene, Setting};
use super::visit::{Party, Visit, Way};
use crate::node::simulation::plan::{millis, secs};
use crate::node::simulation::seeded::variable;

const RUNS: u64 = 24;
const USERS: usize = 4;

/// How far apart the two steps of a race are taken.
#[derive(Clone, Copy)]
struct Timing {
    gap: Duration,
    is_swapped: bool,
}

impl Timing {
    fn race(self, scene: &mut Scene, one: fn(&mut Scene), other: fn(&mut Scene)) {
        let (first, second) = if self.is_swapped {
            (other, one)
        } else {
            (one, other)
        };
        first(scene);
        scene.wait(self.gap);
        second(scene);
    }
}

/// Plays and judges `script` with gaps from none to several round trips, most of them short. It
/// says how the race went, and each of `orders` must come about.
fn sweep(
    pre_established: &[usize],
    orders: &[&str],
    script: impl Fn(&mut Scene, Timing) -> String,
) {
    let mut seen = BTreeSet::new();
    for run in 0..variable("MCDATA_SEEDS").map_or(RUNS, |it| it.max(RUNS)) {
        let setting = draw_setting(&mut StdRng::seed_from_u64(run), USERS);
        let hop = setting.plan.conditions.latency + setting.plan.conditions.mail_delay;
        let timing = Timing {
            gap: hop * (run % RUNS / 2).pow(2) as u32 / 24,
            is_swapped: run % 2 == 1,
        };
        let mut scene = Scene::ready(setting, run, pre_established);
        seen.insert(scene.play(&format!("run {run}"), |scene| {
            let order = script(scene, timing);
            assert!(scene.phones.iter().all(|it| it.sessions_lost.is_empty()));
            order
        }));
    }
    let missing: Vec<_> = orders.iter().filter(|it| !seen.contains(**it)).collect();
    assert!(missing.is_empty(), "{missing:?} is not among {seen:?}");
}

fn last_exchange(scene: &Scene, user: usize) -> &Exchange {
    scene.phones[user].exchanges.last().unwrap()
}

fn communications(scene: &Scene) -> u64 {
    scene.world.total(|it| it.control.communications as u64)
}

fn has_crossed(scene: &Scene) -> bool {
    let mut statuses = scene.lines.iter().flat_map(|it| it.outcomes.values());
    statuses.any(|it| *it == Some(491))
}

/// Has user 0 say three things as soon as its first visit is established.
fn greet(scene: &mut Scene) {
    scene.wait_until(|scene| scene.phones[0].visits[0].is_in());
    (0..3).for_each(|_| scene.phone(0).say(0, 100));
}

/// The visit in which user 1 has got that greeting.
#[track_caller]
fn greeted(scene: &Scene) -> &Visit {
    let session = &scene.phones[0].visits[0].session;
    let mut visits = scene.phones[1].visits.iter();
    let visit = visits
        .find(|it| it.is_in() && it.session == *session)
        .unwrap();
    assert_eq!(visit.received, [(0, 0), (0, 1), (0, 2)]);
    visit
}

#[test]
fn a_refer_against_the_bye_of_its_session() {
    let orders = [
        "200",
        "481 the pre-established session has ended",
        "481 Target-Dialog names no pre-established session",
    ];
    sweep(&[0, 1], &orders, |scene, timing| {
        // A phone sends no REFER after its BYE, so the BYE comes first only by overtaking.
        scene.phone(0).start(Party::Users(vec![1]));
        scene.wait(if timing.is_swapped {
            Duration::ZERO
        } else {
            timing.gap * 2
        });
        scene.phone(0).drop_session();
        scene.settle();
        assert_eq!(communications(scene), 0);
        last_exchange(scene, 0).words()
    });
}

#[test]
fn a_refer_that_leaves_against_the_end_of_the_communication() {
    sweep(&[0, 1], &["left first", "ended first"], |scene, timing| {
        scene.gather(&[1, 2]);
        (0..3).for_each(|user| scene.phone(user).say(0, 3000));
        timing.race(
            scene,
            |it| it.phone(0).release(0),
            |it| it.phone(1).leave(0),
        );
        scene.settle();
        assert!(communications(scene) == 0 && scene.visits().all(|it| it.ended.is_some()));
        let told = [">terminated<", ">terminate-request<"].map(|it| scene.told(1, it).is_some());
        match (last_exchange(scene, 1).ask == Ask::Leave, told) {
            (true, [true, false]) => "left first",
            (true, [false, true]) => "ended first",
            (false, [false, true]) => "no race",
            other => panic!("{other:?}"),
        }
        .into()
    });
}

fn rejoin_against_release(pre_established: &[usize]) {
    let orders = [
        "communication released",
        "404 137 the indicated group communication does not exist",
    ];
    sweep(pre_established, &orders, |scene, timing| {
        scene.gather(&[1, 2]);
        scene.phone(2).leave(0);
        scene.settle();
        scene.phone(1).say(0, 3000);
        timing.race(
            scene,
            |it| it.phone(0).release(0),
            |it| _ = it.phone(2).rejoin(0),
        );
        scene.settle();
        let visit = scene.last_visit(2);
        assert_eq!(visit.is_kept, pre_established.contains(&2));
        assert!(communications(scene) == 0 && orders.contains(&visit.why()));
        visit.why().into()
    });
}

#[test]
fn a_rejoin_by_invite_against_the_release() {
    rejoin_against_release(&[0]);
}

#[test]
fn a_rejoin_by_refer_against_the_release() {
    rejoin_against_release(&[2]);
}

#[test]
fn a_change_of_participants_against_the_re_invite_that_ends_the_communication() {
    sweep(&[1], &["changed first", "crossed"], |scene, timing| {
        scene.gather(&[1, 2]);
        timing.race(
            scene,
            |it| it.phone(0).release(0),
            |it| it.phone(1).modify(0, Change::Add(3)),
        );
        scene.wait(secs(40));
        assert!(communications(scene) == 0 && scene.phones[1].visits[0].is_complete());
        let exchange = last_exchange(scene, 1);
        let status = exchange.response().and_then(|it| it.status());
        match (
            &exchange.ask,
            status,
            has_crossed(scene),
            scene.told(3, "INVITE "),
        ) {
            (Ask::Modify(..), Some(200), false, _) => "changed first",
            (Ask::Modify(..), Some(404), true, None) => "crossed",
            (Ask::Modify(..), Some(404), false, None) => "ended first",
            (Ask::Become(_), _, false, None) => "no race",
            // The server's re-INVITE has overtaken its 200.
            (Ask::Modify(..), Some(200), true, _) => "crossed the 200",
            other => panic!("{other:?}"),
        }
        .into()
    });
}

#[test]
fn a_refresh_against_the_re_invite_that_starts_a_communication() {
    sweep(
        &[1],
        &["refreshed first", "crossed", "invited first"],
        |scene, timing| {
            let start = |it: &mut Scene| _ = it.phone(0).start(Party::Users(vec![1, 2]));
            timing.race(scene, start, |it| it.phone(1).refresh());
            greet(scene);
            scene.wait(secs(40));
            let (visit, refresh) = (greeted(scene), last_exchange(scene, 1));
            assert!(visit.is_kept && refresh.succeeded());
            match (has_crossed(scene), refresh.asked < visit.began) {
                (true, _) => "crossed",
                (false, true) => "refreshed first",
                (false, false) => "invited first",
            }
            .into()
        },
    );
}

#[test]
fn a_refer_against_an_invitation_to_the_same_session() {
    sweep(
        &[1],
        &["referred first", "crossed", "invited first"],
        |scene, timing| {
            let start = |it: &mut Scene| _ = it.phone(0).start(Party::Users(vec![1, 2]));
            timing.race(scene, start, |it| {
                _ = it.phone(1).start(Party::Users(vec![3]))
            });
            greet(scene);
            scene.settle();
            let own = scene.phones[1]
                .visits
                .iter()
                .find(|it| it.way != Way::Invited);
            assert!(own.unwrap().is_in() && communications(scene) == 2);
            match (scene.invitations("moved"), greeted(scene).is_kept) {
                (1, false) => "crossed",
                (0, false) => "referred first",
                (0, true) => "invited first",
                other => panic!("{other:?}"),
            }
            .into()
        },
    );
}

#[test]
fn the_bye_of_a_session_against_an_invitation_to_it() {
    sweep(&[1], &["ended first", "moved"], |scene, timing| {
        scene.phone(1).habits.rings = secs(5);
        let start = |it: &mut Scene| _ = it.phone(0).start(Party::Users(vec![1, 2]));
        timing.race(scene, start, |it| it.phone(1).drop_session());
        greet(scene);
        scene.wait(secs(30));
        assert!(!greeted(scene).is_kept);
        ["ended first", "moved"][scene.invitations("moved") as usize].into()
    });
}

#[test]
fn an_invitation_that_is_moved_keeps_what_was_said_before() {
    let falls_back: [fn(&mut Scene); 2] = [
        |scene| scene.phone(1).drop_session(),
        |scene| scene.phone(1).is_held_up = false,
    ];
    for (is_busy, fall_back) in [false, true].into_iter().zip(falls_back) {
        Scene::ready(Setting::new(4, USERS), 0, &[1]).play("the scene", |scene| {
            (scene.phone(1).habits.rings, scene.phone(1).is_held_up) = (secs(5), is_busy);
            if is_busy {
                scene.phone(1).start(Party::Users(vec![3]));
            }
            scene.phone(0).start(Party::Users(vec![1, 2]));
            greet(scene);
            scene.wait_until(|scene| scene.last_visit(2).received.len() == 3);
            assert_eq!(scene.invitations("moved"), 0);
            fall_back(scene);
            scene.wait(secs(6));
            assert!(!greeted(scene).is_kept && scene.invitations("moved") == 1);
        });
    }
}

#[test]
fn a_message_that_overtakes_the_200_of_a_member_who_is_removed_is_refused() {
    Scene::ready(Setting::new(2, USERS), 0, &[1]).play("the scene", |scene| {
        scene.phone(1).is_held_up = true;
        scene.gather(&[1, 2]);
        scene.phone(1).say(0, 100);
        scene.wait(millis(100));
        scene.phone(0).modify(0, Change::Remove(1));
        scene.wait(millis(100));
        scene.phone(1).is_held_up = false;
        scene.settle();
        let visit = scene.last_visit(1);
        assert!(visit.sent[0].is_refused);
        assert_eq!(visit.why(), "removed from the communication");
    });
}

#[test]
fn new_criteria_against_a_move_out_of_them() {
    sweep(
        &[0, 2],
        &["moved first", "changed first"],
        |scene, timing| {
            scene.phone(1).report(true);
            scene.phone(2).report(true);
            scene.phone(0).start(Party::Matching(Criterion::Medic));
            scene.settle();
            let change = |it: &mut Scene| it.phone(0).modify(0, Change::Criteria(Criterion::Near));
            timing.race(scene, change, |it| it.phone(2).report(false));
            scene.settle();
            let present = scene.visits().filter(|it| it.is_in()).map(Visit::user);
            assert_eq!(Vec::from_iter(present), [0, 1]);
            assert_eq!(scene.last_visit(3).why(), "no longer meets the criteria");
            match scene.phones[2].visits.is_empty() {
                true => "moved first",
                false => "changed first",
            }
            .into()
        },
    );
}
