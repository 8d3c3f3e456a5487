//! A node with phones around it, which a test directs as time passes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use mcdata_bodies::policy::{Group, Policy, Right, Rights, ServiceConfig, UserProfile};
use mcdata_sip::Transport;
use rand::{SeedableRng, rngs::StdRng};

use super::criteria::{TAG, crew, is_medic};
use super::line::{Line, SIP_CORE};
use super::phone::{Habits, Phone};
use super::visit::{Party, Visit};
use crate::node::Route;
use crate::node::simulation::driver::SIP_ADDRESS;
use crate::node::simulation::network::Host;
use crate::node::simulation::plan::{Plan, millis, secs, user_id};
use crate::node::simulation::world::{World, shared};

#[derive(Clone, Debug)]
pub(super) struct Setting {
    /// The node and the network. It has no clients of its own.
    pub(super) plan: Plan,
    pub(super) users_per_slice: usize,
    pub(super) service: ServiceConfig,
    /// Between the node and the SIP core, in both directions.
    pub(super) next_hop: Transport,
    /// By user.
    pub(super) phones: Vec<Habits>,
}

pub(super) struct Scene {
    pub(super) setting: Setting,
    pub(super) world: World,
    pub(super) phones: Vec<Phone>,
    pub(super) lines: Vec<Line>,
    /// How many of its connections the SIP core has closed.
    pub(super) closings: usize,
    line_of: Vec<usize>,
}

impl Setting {
    /// Phones that answer at once, each with its own TCP connection, on a good network.
    pub(super) fn new(cores: u16, phones: usize) -> Self {
        let habits = Habits {
            direct: Some(Transport::Tcp),
            logs_on_by_publish: false,
            binds_afresh: false,
            rings: Duration::ZERO,
            declines: false,
            pieces: (16 << 10, millis(10)),
        };
        Self {
            plan: Plan::new(cores),
            users_per_slice: 1024,
            service: ServiceConfig {
                allow_adhoc_group_data_comn_support: true,
                ..ServiceConfig::default()
            },
            next_hop: Transport::Tcp,
            phones: vec![habits; phones],
        }
    }

    fn policy(&self) -> Policy {
        let (mut policy, users) = (
            Policy::new(self.service.clone(), None),
            0..self.phones.len(),
        );
        for user in users.clone() {
            let profile = UserProfile {
                rights: (Right::ALL.iter()).fold(Rights::default(), |all, it| all.with(*it, true)),
                tags: Vec::from_iter(is_medic(user).then(|| TAG.into())),
                ..UserProfile::default()
            };
            policy.add_user(user_id(user), profile).unwrap();
        }
        let everyone = Group {
            members: users.map(user_id).collect(),
            ..Group::default()
        };
        policy.add_group(crew(), everyone).unwrap();
        policy
    }
}

impl Scene {
    /// Nobody is logged on yet.
    pub(super) fn new(setting: Setting, seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut shared = shared(&setting.plan, &mut rng);
        let route = Route::new(setting.next_hop, SIP_ADDRESS, SIP_CORE, 0);
        let config = Arc::make_mut(&mut shared.control.config);
        config.limits.users_per_slice = setting.users_per_slice;
        config.trusted = vec![SIP_CORE.ip().into()];
        (config.next_hop, shared.next_hop) = (Some(route.flow()), Some(route));
        shared.control.policy = Arc::new(setting.policy());
        let world = World::around(shared, setting.plan.clone(), StdRng::from_rng(&mut rng));

        let cores = world.drivers.len();
        let mut lines = vec![Line::new(0, setting.next_hop, cores)];
        let (mut phones, mut line_of) = (Vec::new(), Vec::new());
        for (user, habits) in setting.phones.iter().enumerate() {
            lines.extend(habits.direct.map(|it| Line::new(lines.len(), it, cores)));
            line_of.push(habits.direct.map_or(0, |_| lines.len() - 1));
            let (line, rng) = (&mut lines[line_of[user]], StdRng::from_rng(&mut rng));
            line.users.push(user);
            phones.push(Phone::new(
                user,
                *habits,
                line.flow,
                world.network.now(),
                rng,
            ));
        }
        Self {
            setting,
            world,
            phones,
            lines,
            closings: 0,
            line_of,
        }
    }

    /// Everyone is logged on, and `pre_established` have such a session.
    pub(super) fn ready(setting: Setting, seed: u64, pre_established: &[usize]) -> Self {
        let mut scene = Self::new(setting, seed);
        (0..scene.phones.len()).for_each(|user| scene.phone(user).log_on());
        scene.settle();
        pre_established
            .iter()
            .for_each(|user| scene.phone(*user).pre_establish());
        scene.settle();
        assert!(scene.phones.iter().all(|it| it.standing.is_logged_on));
        let sessions = scene.world.total(|it| it.control.pre_established as u64);
        assert_eq!(sessions, pre_established.len() as u64);
        scene
    }

    /// Plays and judges a scene. A failure, in the checks or in the code under test, describes it.
    pub(super) fn play<T>(&mut self, name: &str, script: impl FnOnce(&mut Self) -> T) -> T {
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let result = script(self);
            self.judge();
            result
        }));
        outcome.unwrap_or_else(|_| {
            self.describe();
            panic!("{name} failed at {:?}", self.elapsed())
        })
    }

    pub(super) fn describe(&self) {
        eprintln!("{:?}", self.setting);
        for phone in &self.phones {
            let Phone {
                user,
                standing,
                alerts,
                sessions_lost,
                ..
            } = phone;
            eprintln!("user {user}: {standing:?}, alerts {alerts:?}, lost {sessions_lost:?}");
            phone.visits.iter().for_each(|it| eprintln!("  {it:?}"));
            for it in &phone.exchanges {
                let over = it.outcome.as_ref().map(|(at, _)| (at, it.words()));
                eprintln!("  {:?} at {:?}: {over:?}", it.ask, it.asked);
            }
            phone.watches.values().for_each(|it| eprintln!("  {it:?}"));
        }
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.world.network.elapsed
    }

    /// What the phone is told to do leaves as soon as the clock moves.
    pub(super) fn phone(&mut self, user: usize) -> &mut Phone {
        let (network, phone) = (&mut self.world.network, &mut self.phones[user]);
        network.wake(self.lines[self.line_of[user]].host, network.elapsed);
        (phone.now, phone.elapsed) = (network.now(), network.elapsed);
        phone
    }

    pub(super) fn visits(&self) -> impl Iterator<Item = &Visit> + Clone {
        self.phones.iter().flat_map(|it| &it.visits)
    }

    pub(super) fn last_visit(&self, user: usize) -> &Visit {
        self.phones[user].visits.last().unwrap()
    }

    /// User 0 starts a session with `others`, in the first visit of each.
    pub(super) fn gather(&mut self, others: &[usize]) {
        self.phone(0).start(Party::Users(others.to_vec()));
        self.settle();
        assert!(self.phones[0].visits[0].is_in());
    }

    pub(super) fn close_sip_core_connections(&mut self) {
        self.closings += self.lines[0].close(&mut self.world.network);
    }

    /// Long enough for a few requests in a row, whatever becomes of their datagrams.
    pub(super) fn settle(&mut self) {
        let is_lossy = self.setting.plan.conditions.mishap > 0.0;
        self.wait(if is_lossy { secs(25) } else { secs(2) });
    }

    pub(super) fn wait(&mut self, time: Duration) {
        let end = self.elapsed() + time;
        while self.step(end).is_some() {}
        self.world.network.elapsed = end;
    }

    #[track_caller]
    pub(super) fn wait_until(&mut self, is_so: impl Fn(&Self) -> bool) {
        let limit = self.elapsed() + secs(60);
        while !is_so(self) {
            assert!(self.step(limit).is_some(), "it never happens");
        }
    }

    /// When the node first sent `user` a request with `text` in it.
    pub(super) fn told(&self, user: usize, text: &str) -> Option<Duration> {
        let to = format!("\r\nTo: <{}>", user_id(user));
        let requests = self.world.drivers.iter().flat_map(|it| &it.requests);
        let matching = requests.filter(|(_, it)| it.contains(&to) && it.contains(text));
        matching.map(|(at, _)| *at).min()
    }

    pub(super) fn invitations(&self, result: &str) -> u64 {
        (self.world).total(|it| it.control.invitations.get(result).copied().unwrap_or(0))
    }

    /// Gives the next turn, unless that is after `limit`, and says whose it was.
    pub(super) fn step(&mut self, limit: Duration) -> Option<Host> {
        let network = &mut self.world.network;
        let host = network.next_turn(limit)?;
        match host {
            Host::Core(index) => self.world.drivers[index].turn(network),
            Host::Peer(index) => self.turn(index),
            Host::Script => {}
        }
        Some(host)
    }

    fn turn(&mut self, index: usize) {
        let (network, line) = (&mut self.world.network, &mut self.lines[index]);
        let (now, arrived) = (network.now(), line.receive(network));
        for user in line.users.clone() {
            let phone = &mut self.phones[user];
            if phone.is_mute {
                continue;
            }
            (phone.now, phone.elapsed) = (now, network.elapsed);
            // Content that was written before a SIP message is read before it.
            phone.turn(network, line.host);
            for (_, message) in arrived.iter().filter(|(to, _)| *to == user) {
                phone
                    .endpoint
                    .handle_message(now, line.flow, message.clone());
                phone.turn(network, line.host);
            }
            while !phone.is_held_up
                && let Some(transmit) = phone.endpoint.poll_transmit()
            {
                line.send(network, transmit.bytes);
            }
        }
        line.flush(network);
    }
}
