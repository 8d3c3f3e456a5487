//! The scenes whose settings and steps come from seeds.

use std::collections::BTreeMap;
use std::time::Duration;

use mcdata_sip::Transport;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::criteria::Criterion;
use super::phone::{Ask, Exchange, Phone};
use super::requests::Change;
use super::scene::{Scene, Setting};
use super::visit::{Party, Visit, Way};
use crate::node::simulation::network::Conditions;
use crate::node::simulation::plan::{millis, secs};
use crate::node::simulation::scenario::{delay, pick};
use crate::node::simulation::seeded::{play_seeds, variable};

const DEFAULT_SEEDS: u64 = 40;
const STEPS: usize = 250;
/// A MESSAGE for a phone's last log-on is gone by then, and so is not taken for one of the next.
const OFF_AT_LEAST: [Duration; 2] = [millis(200), secs(12)];

/// What the default seeds must bring about, or the run proves less than it seems to.
const MUST_HAPPEN: &[&str] = &[
    "datagram lost",
    "SIP message steered",
    "media mail",
    "spilled",
    "undelivered",
    "next hop connected",
    "settled though connections closed",
    "disturbed",
    "settled session by criteria",
    "settled participant list",
    "settled affiliations",
    "settled alert",
    "invitation moved",
    "invitation cancelled",
    "invitation declined",
    "INVITE 491",
    "REFER 404",
    "REFER 481",
    "REFER 486",
    "started kept, got messages",
    "started on an alert kept, got messages",
    "invited kept, got messages",
    "invited kept, got a file",
    "invited on demand, got messages",
    "rejoined kept, got messages",
    "rejoined on demand, got messages",
    "why: hang time expiry",
    "why: time limit expiry",
    "why: no longer meets the criteria",
    "why: removed from the communication",
    "why: replaced by a newer session",
    "why: transmission failed",
];

/// A node, a network and the ways in which `phones` are attached, with no other habits.
pub(super) fn draw_setting(rng: &mut StdRng, phones: usize) -> Setting {
    let mut setting = Setting::new(rng.random_range(1..=4), phones);
    setting.plan.invitees_per_core = pick(rng, &[1, 1, 2, 128]);
    setting.plan.legs_per_slice = pick(rng, &[1, 2, 128]);
    setting.users_per_slice = pick(rng, &[1, 2, 1024]);
    setting.plan.conditions = Conditions {
        latency: millis(pick(rng, &[1, 4, 15])),
        mail_delay: millis(pick(rng, &[0, 2, 30])),
        window_bytes: pick(rng, &[4, 16, 64]) << 10,
        mishap: pick(rng, &[0.0, 0.0, 0.05, 0.2]),
    };
    setting.next_hop = pick(rng, &[Transport::Tcp, Transport::Udp]);
    let ways = [Some(Transport::Tcp), Some(Transport::Udp), None];
    let usual = pick(rng, &ways);
    for habits in &mut setting.phones {
        let other = pick(rng, &ways);
        habits.direct = pick(rng, &[usual, usual, other]);
        habits.logs_on_by_publish = rng.random_bool(0.3);
        habits.binds_afresh = rng.random_bool(0.3);
    }
    setting
}

struct Director {
    rng: StdRng,
    /// The longest pause between two steps.
    pause: Duration,
    closes_connections: bool,
}

impl Director {
    fn party(&mut self, scene: &Scene, user: usize) -> Party {
        let rng = &mut self.rng;
        let alerts = Vec::from_iter(&scene.phones[user].alerts);
        match (rng.random_range(0..5), alerts.choose(rng)) {
            (0, Some(group)) => Party::Alerted((*group).clone()),
            (0..3, _) => Party::Matching(pick(rng, &Criterion::ALL)),
            _ => Party::Users(
                (0..scene.phones.len())
                    .filter(|_| rng.random_bool(0.6))
                    .collect(),
            ),
        }
    }

    /// Only the originator changes criteria and only lists are edited, so that the verdict knows
    /// who should be in a session by criteria.
    fn change(&mut self, scene: &Scene, visit: &Visit) -> Option<Change> {
        let other = self.rng.random_range(0..scene.phones.len());
        let is_start =
            |it: &&Visit| it.session == visit.session && matches!(it.way, Way::Started(_));
        let start = scene.visits().find(is_start)?;
        match start.way {
            Way::Started(Party::Matching(_)) if start.file.is_none() => (start.id == visit.id)
                .then(|| Change::Criteria(pick(&mut self.rng, &Criterion::ALL))),
            _ if self.rng.random_bool(0.6) => Some(Change::Add(other)),
            _ => Some(Change::Remove(other)),
        }
    }

    fn step(&mut self, scene: &mut Scene) {
        let (users, now) = (scene.phones.len(), scene.elapsed());
        let off_for = OFF_AT_LEAST[usize::from(scene.setting.plan.conditions.mishap > 0.0)];
        let user = self.rng.random_range(0..users);
        let (party, phone) = (self.party(scene, user), &scene.phones[user]);
        let visits = |test: fn(&Visit) -> bool| {
            Vec::from_iter((0..phone.visits.len()).filter(|it| test(&phone.visits[*it])))
        };
        let current = visits(Visit::is_in).choose(&mut self.rng).copied();
        let known = visits(|it| it.session.is_some());
        let recent = known[known.len().saturating_sub(2)..]
            .choose(&mut self.rng)
            .copied();
        let change = current.and_then(|it| self.change(scene, &phone.visits[it]));
        let is_change = |it: &&Exchange| matches!(it.ask, Ask::Become(_));
        let last_change = phone.exchanges.iter().rfind(is_change);
        let steady_since =
            last_change.map_or(Some(Duration::ZERO), |it| Some(it.outcome.as_ref()?.0));

        let (rng, phone) = (&mut self.rng, scene.phone(user));
        let (standing, is_steady) = (phone.standing, steady_since.is_some());
        if !standing.is_logged_on || phone.is_off() {
            if steady_since.is_some_and(|at| at + off_for < now) && rng.random_bool(0.5) {
                phone.log_on();
            }
            return;
        }
        phone.habits.rings = delay(rng, secs(6));
        phone.habits.declines = rng.random_bool(0.08);
        match (rng.random_range(0..100), current, recent) {
            (0..5, ..) => drop(phone.start(party)),
            (5..7, ..) => drop(phone.send_file(party, pick(rng, &[100, 60_000]))),
            (7..12, _, Some(visit)) => drop(phone.rejoin(visit)),
            (12..16, Some(visit), _) => phone.leave(visit),
            (16..18, Some(visit), _) => phone.release(visit),
            (18..24, Some(visit), _) => change.into_iter().for_each(|it| phone.modify(visit, it)),
            // Few visits can change criteria, so those do it more often.
            (60..80, Some(visit), _) if matches!(change, Some(Change::Criteria(_))) => {
                change.into_iter().for_each(|it| phone.modify(visit, it))
            }
            (24..27, _, Some(visit)) => {
                phone.watch_participants(visit, secs(pick(rng, &[60, 3600])))
            }
            (27, ..) => phone.watch_affiliations(rng.random_range(0..users), secs(3600)),
            (28..35, ..) if is_steady => phone.report(!standing.is_near),
            (35..40, ..) if is_steady => phone.affiliate(!standing.is_affiliated),
            (40..42, ..) if phone.is_quiet() => phone.log_off(),
            (42..44, ..) => drop(phone.raise(pick(rng, &Criterion::ALL))),
            (44, ..) => phone
                .raised()
                .iter()
                .take(1)
                .for_each(|(group, _)| phone.cancel(group)),
            (45..47, ..) => phone.drop_session(),
            (47..55, ..) if phone.pre_established().is_none() => phone.pre_establish(),
            (47..50, ..) if phone.pending().count() < 3 => phone.refresh(),
            // Never so long that a leave would cost the pre-established session.
            (55..60, ..) if phone.reads_from + secs(5) < now => {
                phone.reads_from = now + delay(rng, secs(3));
            }
            (_, Some(visit), _) if phone.visits[visit].file.is_none() => {
                let (count, len) = pick(rng, &[(1, 10), (1, 10), (3, 200), (2, 12_000)]);
                (0..count).for_each(|_| phone.say(visit, len));
            }
            _ => {}
        }
    }
}

fn play(seed: u64) -> Scene {
    let mut rng = StdRng::seed_from_u64(seed);
    let users = rng.random_range(3..=7);
    let mut setting = draw_setting(&mut rng, users);
    setting.plan.limits.log_bytes = pick(&mut rng, &[16, 48, 2048]) << 10;
    setting.plan.disk.delay = millis(pick(&mut rng, &[1, 20, 200]));
    setting.service.hang_time = pick(&mut rng, &[None, None, None, Some(secs(3))]);
    setting.service.max_duration_of_data_comn = pick(&mut rng, &[None, None, None, Some(secs(20))]);
    for habits in &mut setting.phones {
        habits.pieces = (10_000, delay(&mut rng, secs(1)));
    }
    let pre_established = Vec::from_iter((0..users).filter(|_| rng.random_bool(0.7)));
    let mut director = Director {
        pause: millis(pick(&mut rng, &[30, 300, 2000])),
        closes_connections: rng.random_bool(0.4),
        rng,
    };
    let mut scene = Scene::ready(setting, seed, &pre_established);
    let name = format!("MCDATA_SEED={seed} cargo test --bin mcdata simulation::adhoc::mix");
    scene.play(&name, |scene| {
        for _ in 0..STEPS {
            director.step(scene);
            if director.closes_connections && director.rng.random_bool(0.02) {
                // While what the step has caused may still be on its way.
                scene.wait(delay(&mut director.rng, millis(100)));
                scene.close_sip_core_connections();
            }
            scene.wait(delay(&mut director.rng, director.pause));
        }
        // Long enough for a request that was lost to time out.
        scene.wait(secs(40));
        for phone in scene.phones.iter().filter(|_| !scene.is_disturbed()) {
            check_sessions_lost(phone);
        }
        note_settled(scene);
    });
    scene
}

/// A log-off costs a pre-established session, and nothing else does.
fn check_sessions_lost(phone: &Phone) {
    let is_log_off = |it: &&Exchange| matches!(it.ask, Ask::Become(it) if !it.is_logged_on);
    let mut log_offs = phone.exchanges.iter().filter(is_log_off);
    for (at, why) in &phone.sessions_lost {
        assert!(
            why == "the client has logged off" && log_offs.next().is_some_and(|it| it.asked < *at),
            "user {} lost a session at {at:?}: {why}",
            phone.user
        );
    }
    let is_idle = phone.pre_established().is_some_and(|it| phone.is_free(it));
    assert!(
        !(is_idle && phone.is_off()),
        "user {}'s session outlives its log-on",
        phone.user
    );
}

/// Marks what the verdict is about to find in place.
fn note_settled(scene: &mut Scene) {
    let mut marks = vec![if scene.is_disturbed() {
        "disturbed"
    } else {
        "undisturbed"
    }];
    if !scene.is_disturbed() {
        marks.extend((scene.closings > 0).then_some("settled though connections closed"));
        for (session, visits) in scene.communications() {
            let is_live =
                visits.iter().any(|it| it.is_in()) && scene.criteria_of(session, &visits).is_some();
            marks.extend(is_live.then_some("settled session by criteria"));
        }
        for phone in &scene.phones {
            marks.extend(phone.alerts.iter().map(|_| "settled alert"));
            marks.extend(phone.watches.values().filter(|it| !it.is_over).map(
                |it| match it.session {
                    Some(_) => "settled participant list",
                    None => "settled affiliations",
                },
            ));
        }
    }
    marks
        .into_iter()
        .for_each(|it| scene.world.network.mark(it));
}

/// Adds what happened in a scene to `marks`.
fn tally(scene: &Scene, marks: &mut BTreeMap<String, u64>) {
    let mut add = |what: &str, count: u64| *marks.entry(what.to_owned()).or_default() += count;
    for (what, count) in &scene.world.network.marks {
        add(what, *count);
    }
    for stats in scene.world.drivers.iter().map(|it| it.core.stats()) {
        add("spilled", stats.media.spilled_bytes);
        add("undelivered", stats.media.undelivered);
        for (prefix, counters) in [
            ("invitation", &stats.control.invitations),
            ("alert", &stats.control.alert_messages),
            ("ended", &stats.media.ended),
            ("next hop", &stats.next_hop),
        ] {
            for (what, count) in counters {
                add(&format!("{prefix} {what}"), *count);
            }
        }
    }
    for ((.., method), status) in scene.lines.iter().flat_map(|it| &it.outcomes) {
        add(&format!("{method} {}", status.unwrap_or_default()), 1);
    }
    for visit in scene.visits() {
        add(&format!("why: {}", visit.why()), 1);
        let way = match visit.way {
            Way::Started(Party::Alerted(_)) => "started on an alert",
            Way::Started(_) => "started",
            Way::Invited => "invited",
            Way::Rejoined => "rejoined",
        };
        let content = visit.file.map_or("messages", |_| "a file");
        let dialog = if visit.is_kept { "kept" } else { "on demand" };
        add(
            &format!("{way} {dialog}, got {content}"),
            (!visit.received.is_empty()).into(),
        );
    }
}

#[test]
fn every_member_gets_its_run_of_one_order_and_all_views_settle() {
    if let Some(seed) = variable("MCDATA_SEED") {
        return play(seed).describe();
    }
    play_seeds(DEFAULT_SEEDS, MUST_HAPPEN, |seed, marks| {
        tally(&play(seed), marks)
    });
}

#[test]
fn a_seed_fixes_every_byte_and_its_time() {
    let digests = || -> Vec<_> {
        (0..4)
            .map(|seed| play(seed).world.network.digest())
            .collect()
    };
    let first = digests();
    assert_eq!(first, digests());
    assert!(first.windows(2).all(|pair| pair[0] != pair[1]));
}
