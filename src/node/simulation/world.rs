//! A node, its peers and the network between them.

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use mcdata_bodies::policy::{Policy, Right, Rights, ServiceConfig, UserProfile};
use mcdata_control::{AdhocGroups, Bindings, Config, Shards};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::driver::{Driver, MSRP_PORT, SIP_ADDRESS};
use super::network::{Host, Network};
use super::peer::{Peer, Record};
use super::plan::{DOMAIN, Plan, secs};
use crate::node::{Core, Shared, Stats};

/// Longer than a session timer and a binding together.
const LONGEST_WAIT: Duration = secs(7200);

pub(super) struct World {
    pub(super) plan: Rc<Plan>,
    pub(super) network: Network,
    pub(super) drivers: Vec<Driver>,
    pub(super) peers: Vec<Peer>,
    pub(super) bindings: Bindings,
    pub(super) groups: AdhocGroups,
    /// The most that the logs of one core have held after any turn.
    pub(super) peak_log_bytes: u64,
    pub(super) peak_read_back_bytes: u64,
}

pub(super) fn shared(plan: &Plan, rng: &mut StdRng) -> Shared {
    let listeners = (0..plan.cores)
        .map(|core| vec![SocketAddr::new(SIP_ADDRESS.ip(), MSRP_PORT + core)])
        .collect();
    let psi = format!("sip:mcdata@{DOMAIN}").parse().unwrap();
    let mut config = Config::new(DOMAIN.to_owned(), psi, listeners);
    config.udp_log_on = true;
    config.limits.invitees_per_core = plan.invitees_per_core;
    config.limits.legs_per_slice = plan.legs_per_slice;
    let service = ServiceConfig {
        allow_adhoc_group_data_comn_support: true,
        ..ServiceConfig::default()
    };
    let everyone = UserProfile {
        rights: (Rights::default().with(Right::AdhocGroupDataComn, true))
            .with(Right::AdhocGroupDataComnParticipation, true),
        ..UserProfile::default()
    };
    Shared {
        control: mcdata_control::Shared::new(
            config,
            Arc::new(Policy::new(service, Some(everyone))),
            Shards::new(plan.cores, rng.random()),
        ),
        next_hop: None,
        media_limits: plan.limits.clone(),
        spool: mcdata_media::Spool::new(plan.disk.quota_bytes),
        sip_connections: 1000,
    }
}

impl World {
    pub(super) fn new(plan: Plan, mut rng: StdRng) -> Self {
        Self::around(shared(&plan, &mut rng), plan, rng)
    }

    /// For a node whose settings or policy are not the plan's alone.
    pub(super) fn around(shared: Shared, plan: Plan, mut rng: StdRng) -> Self {
        let plan = Rc::new(plan);
        let mut network = Network::new(
            plan.conditions,
            plan.disk.clone(),
            StdRng::from_rng(&mut rng),
        );
        let drivers = shared.control.shards.cores().map(|id| {
            let rng = StdRng::from_rng(&mut rng);
            let core = Core::new(network.now(), id, shared.clone(), rng);
            Driver::new(id.index(), core, plan.tokens_expire)
        });
        Self {
            drivers: drivers.collect(),
            peers: (0..plan.flows.len())
                .map(|index| Peer::new(&mut network, plan.clone(), index))
                .collect(),
            plan,
            network,
            bindings: shared.control.bindings,
            groups: shared.control.groups,
            peak_log_bytes: 0,
            peak_read_back_bytes: 0,
        }
    }

    pub(super) fn run_until(&mut self, time: Duration) {
        while let Some(host) = self.network.next_turn(time) {
            match host {
                Host::Core(index) => {
                    let driver = &mut self.drivers[index];
                    driver.turn(&mut self.network);
                    let held = driver.core.stats().media;
                    self.peak_log_bytes = self.peak_log_bytes.max(held.log_bytes);
                    self.peak_read_back_bytes = self.peak_read_back_bytes.max(held.read_back_bytes);
                }
                Host::Peer(index) => self.peers[index].turn(&mut self.network),
                Host::Script => {}
            }
        }
        self.network.elapsed = time;
    }

    /// Has the surviving peers leave and log off, and lets every timer run out.
    pub(super) fn wind_down(&mut self) {
        for peer in self.peers.iter_mut().filter(|peer| !peer.vanished) {
            peer.log_off(&mut self.network);
        }
        self.run_until(self.network.elapsed + LONGEST_WAIT);
    }

    pub(super) fn record(&self, seat: usize) -> &Record {
        &self.peers[self.plan.seats[seat].flow].records[&seat]
    }

    /// A gauge or a counter, summed over the cores.
    pub(super) fn total(&self, of: impl Fn(&Stats) -> u64) -> u64 {
        self.drivers.iter().map(|it| of(&it.core.stats())).sum()
    }

    /// How many members the switches have ended for `cause`.
    pub(super) fn ended(&self, cause: &str) -> u64 {
        self.total(|stats| stats.media.ended.get(cause).copied().unwrap_or(0))
    }
}
