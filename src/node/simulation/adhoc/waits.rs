//! The waits that are too long for a test on real sockets, and the one that must not happen.

use std::time::Duration;

use mcdata_control::Stats;
use mcdata_sip::Transport;

use super::criteria::Criterion;
use super::scene::{Scene, Setting};
use super::visit::Party;
use crate::node::simulation::network::Host;
use crate::node::simulation::plan::{millis, secs};
use crate::node::simulation::waits::assert_within;

fn play(setting: Setting, pre_established: &[usize], script: impl FnOnce(&mut Scene)) {
    Scene::ready(setting, 0, pre_established).play("the scene", script);
}

fn gauge(scene: &Scene, of: fn(&Stats) -> usize) -> u64 {
    scene.world.total(|it| of(&it.control) as u64)
}

/// The last visit of each of `users` has ended for `why`, in the second from `at` on.
#[track_caller]
fn assert_ended(scene: &Scene, users: &[usize], at: Duration, why: &str) {
    for &user in users {
        let (ended, words) = scene.last_visit(user).ended.as_ref().unwrap();
        assert_eq!(words, why);
        assert_within(*ended, at..at + secs(1));
    }
}

#[test]
fn a_session_ends_a_hang_time_after_its_last_message() {
    let mut setting = Setting::new(3, 3);
    setting.service.hang_time = Some(secs(30));
    play(setting, &[0, 1], |scene| {
        scene.gather(&[1, 2]);
        for user in 0..3 {
            scene.wait(secs(25));
            scene.phone(user).say(0, 10);
        }
        let end = scene.elapsed() + secs(30);
        scene.wait(secs(40));
        assert_ended(scene, &[0, 1, 2], end, "hang time expiry");
    });
}

#[test]
fn a_session_ends_at_its_maximum_duration_however_lively() {
    let mut setting = Setting::new(3, 3);
    setting.service.hang_time = Some(secs(30));
    setting.service.max_duration_of_data_comn = Some(secs(600));
    play(setting, &[0, 1], |scene| {
        let end = scene.elapsed() + secs(600);
        scene.gather(&[1, 2]);
        for _ in 0..61 {
            scene.phone(1).say(0, 10);
            scene.wait(secs(10));
        }
        assert_ended(scene, &[0, 1, 2], end, "time limit expiry");
        assert_eq!(scene.last_visit(2).received.len(), 60);
    });
}

#[test]
fn a_refer_that_nobody_answers_is_refused_before_its_transaction_times_out() {
    for direct in [Some(Transport::Udp), Some(Transport::Tcp), None] {
        let mut setting = Setting::new(2, 2);
        (setting.phones[0].direct, setting.phones[1].rings) = (direct, secs(40));
        play(setting, &[0], |scene| {
            let end = scene.elapsed() + secs(28);
            scene.phone(0).start(Party::Users(vec![1]));
            scene.wait(secs(30));
            assert_ended(
                scene,
                &[0],
                end,
                "480 none of the invited users answered in time",
            );
            assert_ended(scene, &[1], end, "communication released");
            assert_eq!(gauge(scene, |it| it.pre_established), 1);
        });
    }
}

#[test]
fn an_unanswered_establish_request_costs_that_session_and_no_more() {
    let mut setting = Setting::new(2, 3);
    setting.phones[1].rings = secs(40);
    play(setting, &[1, 2], |scene| {
        let end = scene.elapsed() + secs(30);
        scene.gather(&[1, 2]);
        scene.phone(0).say(0, 10);
        scene.wait(secs(30));
        assert_ended(scene, &[1], end, "no answer");
        assert_eq!(scene.invitations("unanswered"), 1);
        assert_eq!(scene.world.total(|it| it.media.undelivered), 1);
        assert_eq!(gauge(scene, |it| it.pre_established), 1);
        assert!(scene.last_visit(0).is_in() && scene.last_visit(2).is_in());
    });
}

#[test]
fn a_pre_established_session_lasts_for_hours_and_expires_with_its_client() {
    let mut setting = Setting::new(1, 3);
    (setting.phones[0].direct, setting.phones[1].direct) = (Some(Transport::Udp), None);
    play(setting, &[0, 1, 2], |scene| {
        // Two of the sessions have had re-INVITEs, which restart their timers.
        scene.gather(&[1]);
        scene.phone(0).release(0);
        for _ in 0..9 {
            scene.wait(secs(1190));
            scene.close_sip_core_connections();
        }
        assert_eq!(gauge(scene, |it| it.pre_established), 3);
        assert!(scene.phones.iter().all(|it| it.sessions_lost.is_empty()) && !scene.is_disturbed());

        scene.phone(2).is_mute = true;
        let end = scene.elapsed() + secs(1800);
        scene.wait(secs(1800));
        assert_within(
            scene.told(2, "the session expired").unwrap(),
            end - secs(940)..end,
        );
        assert_eq!(gauge(scene, |it| it.pre_established), 2);
        scene.phone(2).is_mute = false;
        scene.phone(2).drop_session();
        // Those lost nothing, so the verdict need make no allowance for them.
        scene.closings = 0;
    });
}

#[test]
fn a_log_on_by_publish_ends_with_its_settings_and_takes_the_seat_with_it() {
    let mut setting = Setting::new(3, 4);
    setting.phones[3].logs_on_by_publish = true;
    play(setting, &[], |scene| {
        let end = scene.elapsed() + secs(600);
        scene.phone(3).log_on_for(secs(600));
        scene.phone(0).start(Party::Matching(Criterion::Medic));
        scene.wait(secs(599));
        assert_eq!(gauge(scene, |it| it.bindings), 4);
        scene.wait(secs(2));
        assert_eq!(gauge(scene, |it| it.bindings), 3);
        assert_ended(scene, &[3], end, "no longer meets the criteria");
        scene.phone(3).standing.is_logged_on = false;
    });
}

#[test]
fn a_subscription_lasts_while_it_is_refreshed() {
    play(Setting::new(3, 3), &[], |scene| {
        scene.gather(&[1, 2]);
        for user in [1, 2] {
            scene.phone(user).watch_participants(0, secs(120));
            scene.phone(user).watch_affiliations(user, secs(120));
        }
        let end = scene.elapsed() + secs(120);
        scene.settle();
        scene.phone(2).is_mute = true;
        let held = |scene: &Scene| {
            [
                gauge(scene, |it| it.subscriptions),
                gauge(scene, |it| it.watched_users),
            ]
        };
        assert_eq!(held(scene), [4, 2]);
        scene.wait(secs(400));
        assert_within(scene.told(2, "reason=timeout").unwrap(), end..end + secs(1));
        assert_eq!(held(scene), [2, 1]);
        assert!(scene.phones[1].watches.values().all(|it| !it.is_over));
        scene.phone(2).is_mute = false;
    });
}

/// Has user 2 call the one user who is near, while user 0 talks to user 1 in every turn of the
/// core. Returns the turns that ended with the scan unfinished, and the messages delivered in them.
fn scan(users: usize, users_per_slice: usize) -> (usize, usize) {
    let mut setting = Setting::new(1, users);
    setting.users_per_slice = users_per_slice;
    setting.phones[3..]
        .iter_mut()
        .for_each(|it| it.direct = None);
    Scene::ready(setting, 0, &[]).play("the scan", |scene| {
        scene.phone(3).report(true);
        scene.gather(&[1]);
        scene.phone(2).start(Party::Matching(Criterion::Near));
        let (mut turns, limit) = (0, scene.elapsed() + secs(1));
        let mut delivered = 0;
        while gauge(scene, |it| it.communications) == 1 {
            if scene.step(limit).unwrap() == Host::Core(0)
                && gauge(scene, |it| it.selections) == 1
                && gauge(scene, |it| it.communications) == 1
            {
                turns += 1;
                delivered = scene.last_visit(1).received.len();
                scene.phone(0).say(0, 10);
            }
        }
        scene.wait(millis(100));
        assert!(scene.last_visit(3).is_in());
        (turns, delivered)
    })
}

#[test]
fn a_scan_by_criteria_goes_in_slices_with_messages_between_them() {
    assert_eq!(scan(120, 121), (0, 0));
    let (turns, delivered) = scan(240, 3);
    assert!(
        turns >= 80 && delivered >= 40,
        "{turns} turns, {delivered} messages"
    );
}

#[test]
fn a_session_that_is_left_with_content_in_flight_is_reused_only_once_that_is_answered() {
    for (deaf_for, sessions) in [(secs(3), 1), (secs(8), 0)] {
        let mut setting = Setting::new(2, 4);
        setting.plan.conditions.window_bytes = 16 << 10;
        play(setting, &[1], |scene| {
            scene.gather(&[1, 2]);
            let start = scene.elapsed();
            scene.phone(1).reads_from = start + deaf_for;
            (0..5).for_each(|_| scene.phone(0).say(0, 10_000));
            scene.wait(millis(100));
            scene.phone(1).leave(0);
            scene.wait(millis(100));
            scene.phone(3).start(Party::Users(vec![1]));
            scene.wait(secs(8));
            assert!(!scene.last_visit(1).is_kept && scene.last_visit(1).is_in());
            let (ended, _) = scene.phones[1].visits[0].ended.as_ref().unwrap();
            let end = start + deaf_for.min(secs(5));
            assert_within(*ended, end..end + secs(1));
            assert_eq!(gauge(scene, |it| it.pre_established), sessions);
        });
    }
}
