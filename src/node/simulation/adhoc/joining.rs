//! Members who come late, to a core that has had no part in the communication.

use super::requests::Change;
use super::scene::{Scene, Setting};
use super::visit::Party;
use crate::node::simulation::plan::{millis, secs};

const LATE: usize = 3;

/// The late member is served where its pre-established session is, which the seed decides.
fn on_any_core(script: impl Fn(&mut Scene) -> bool) {
    let on_new_core = (0..6).filter(|seed| {
        let mut setting = Setting::new(4, 4);
        setting.plan.invitees_per_core = 128;
        setting.plan.limits.log_bytes = 64 << 10;
        setting.phones[2].rings = secs(20);
        Scene::ready(setting, *seed, &[LATE]).play(&format!("seed {seed}"), &script)
    });
    assert!((1..6).contains(&on_new_core.count()));
}

/// Returns whether that took another copy of the log.
fn add_late_member(scene: &mut Scene) -> bool {
    let logs = |scene: &Scene| scene.world.total(|it| it.media.logs as u64);
    let before = logs(scene);
    scene.phone(0).modify(0, Change::Add(LATE));
    scene.wait_until(|scene| !scene.phones[LATE].visits.is_empty());
    logs(scene) > before
}

fn spilled(scene: &Scene) -> u64 {
    scene.world.total(|it| it.media.spilled_bytes)
}

fn say_much(scene: &mut Scene) {
    for _ in 0..20 {
        scene.phone(0).say(0, 10_000);
        scene.wait(millis(20));
    }
}

#[test]
fn a_late_member_reads_on_from_the_head_of_a_log_that_spills_before_and_after() {
    on_any_core(|scene| {
        scene.gather(&[1, 2]);
        say_much(scene);
        scene.phone(LATE).habits.rings = secs(3);
        let (is_new, before) = (add_late_member(scene), spilled(scene));
        say_much(scene);
        assert!(0 < before && before < spilled(scene));
        scene.wait(secs(20));
        let said = Vec::from_iter((0..40).map(|number| (0, number)));
        assert_eq!(scene.last_visit(2).received, said);
        assert_eq!(scene.last_visit(LATE).received, said[20..]);
        assert_eq!(scene.world.total(|it| it.media.undelivered), 0);
        is_new
    });
}

#[test]
fn a_late_member_gets_nothing_of_a_file_that_is_under_way() {
    on_any_core(|scene| {
        scene.phone(0).habits.pieces = (20_000, millis(100));
        scene.phone(0).send_file(Party::Users(vec![1, 2]), 400_000);
        scene.wait_until(|scene| spilled(scene) > 0);
        let is_new = add_late_member(scene);
        assert!(scene.last_visit(1).received.is_empty());
        scene.wait(secs(25));
        for user in [1, 2] {
            assert_eq!(scene.last_visit(user).received, [(0, 0)]);
        }
        let late = scene.last_visit(LATE);
        assert_eq!(
            (late.bytes_received, late.why()),
            (0, "transmission failed")
        );
        is_new
    });
}
