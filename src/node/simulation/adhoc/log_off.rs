//! A forced log-off that finds no leg to end, because a set-up is between two of its steps.

use super::criteria::Criterion;
use super::scene::{Scene, Setting};
use super::visit::Party;
use crate::node::simulation::network::Host;
use crate::node::simulation::plan::{secs, user_id};

impl Scene {
    fn log_off(&mut self, user: usize) {
        let network = &mut self.world.network;
        for (index, driver) in self.world.drivers.iter_mut().enumerate() {
            let now = network.now();
            (driver.core).operate(now, |control| control.log_off(now, &user_id(user)));
            network.wake(Host::Core(index), network.elapsed);
        }
    }
}

#[test]
fn a_user_whose_invitation_is_waiting_is_not_invited() {
    let mut setting = Setting::new(1, 5);
    setting.plan.legs_per_slice = 1;
    let mut scene = Scene::ready(setting, 0, &[]);
    scene.phone(0).start(Party::Users(vec![1, 2, 3, 4]));
    scene.wait_until(|it| it.world.total(|it| it.control.communications_started) == 1);
    scene.log_off(4);
    scene.wait(secs(1) / 2);
    assert!(scene.told(3, "INVITE sip:").is_some());
    assert_eq!(scene.told(4, "INVITE sip:"), None);
}

#[test]
fn a_caller_whose_members_are_being_chosen_is_refused() {
    let mut setting = Setting::new(1, 5);
    setting.users_per_slice = 1;
    let mut scene = Scene::ready(setting, 0, &[]);
    scene.phone(0).start(Party::Matching(Criterion::Medic));
    scene.wait_until(|it| it.world.total(|it| it.control.selections as u64) == 1);
    assert_eq!(scene.world.total(|it| it.control.communications_started), 0);
    scene.log_off(0);
    scene.wait(secs(1) / 2);
    let visit = scene.last_visit(0);
    let why = visit.ended.as_ref().map_or("", |(_, why)| why);
    assert!(visit.established.is_none() && why.contains("480"), "{why}");
}
