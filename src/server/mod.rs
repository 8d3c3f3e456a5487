//! The running server: listeners, one pinned thread and driver for each core, and the threads
//! beside them.

mod admin;
#[cfg(test)]
mod allocations;
mod driver;
mod mailbox;
mod memory;
mod metrics;
mod operator;
mod reactor;
mod sockets;
pub(crate) mod status;
mod workers;

use std::fs::{self, File};
use std::io;
use std::net::{TcpListener, UdpSocket};
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Instant;

use anyhow::{Context, anyhow};
use mcdata_control::Shards;
use mcdata_media::{CoreId, Spool};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use tokio::sync::watch;

use self::admin::Admin;
use self::driver::{Choice, Seat};
use self::mailbox::Address;
pub(crate) use self::operator::Operator;
use self::reactor::{Equipment, Post, Reactor};
use self::sockets::Listeners;
pub(crate) use self::sockets::{Addresses, BACKLOG, DATAGRAM_BUFFER_BYTES};
use self::workers::Workers;
use crate::config::{Listener, Site, Transport};
use crate::journal::Journal;
use crate::node::{Core, Route, Shared};

/// Dropping it stops the cores.
pub(crate) struct Server {
    pub(crate) addresses: Addresses,
    pub(crate) operator: Operator,
    _threads: Threads,
}

struct Threads {
    cores: Arc<[Address<Post>]>,
    threads: Vec<JoinHandle<()>>,
}

impl Server {
    /// Returns once every core is running. The admin listener is served by the caller's runtime.
    pub(crate) fn start(site: Site, journal: Journal) -> anyhow::Result<Self> {
        let listeners = Listeners::bind(&site.config)?;
        let addresses = listeners.addresses()?;
        let spool = open_spool(&site.config.data_dir)?;
        let shared = shared(&site, &addresses);
        let mailboxes = (0..site.config.cores)
            .map(|_| mailbox::mailbox())
            .collect::<io::Result<Vec<_>>>()?;
        let (cores, mailboxes): (Vec<_>, Vec<_>) = mailboxes.into_iter().unzip();
        let cores: Arc<[_]> = cores.into();
        let mut running = Threads {
            cores: cores.clone(),
            threads: Vec::new(),
        };
        let (io, site) = (site.config.io, watch::Sender::new(Arc::new(site)));
        let workers = Workers::start(site.subscribe(), &cores)?;

        // Declared after `running`, so that a failure sends the cores away before they are joined.
        let mut choice = Choice::new(io);
        let mut outcomes = Vec::new();
        let allowed = sched_getaffinity(None)?;
        let cpus: Vec<_> = (0..CpuSet::MAX_CPU)
            .filter(|cpu| allowed.is_set(*cpu))
            .collect();
        let per_core = mailboxes
            .into_iter()
            .zip(listeners.msrp)
            .zip(cpus.iter().cycle());
        for (id, ((mailbox, msrp), cpu)) in shared.control.shards.cores().zip(per_core) {
            let equipment = Equipment {
                id,
                mailbox,
                cores: cores.clone(),
                workers: workers.clone(),
                journal: journal.clone(),
                sip_udp: listeners
                    .sip_udp
                    .iter()
                    .map(UdpSocket::try_clone)
                    .collect::<io::Result<_>>()?,
                sip_tcp: listeners
                    .sip_tcp
                    .iter()
                    .map(TcpListener::try_clone)
                    .collect::<io::Result<_>>()?,
                msrp,
                spool: spool.try_clone()?,
                own_listeners: shared.control.config.own_listeners.clone(),
            };
            let (thread, outcome) = start_core(id, *cpu, shared.clone(), equipment, choice.seat())?;
            running.threads.push(thread);
            outcomes.push(outcome);
        }
        let io = choice.decide()?;
        for outcome in outcomes {
            outcome.recv().context("a core stopped while starting")??;
        }
        let operator = Operator::new(cores, site, journal, io);
        if let Some(listener) = listeners.admin {
            let admin = Admin {
                operator: operator.clone(),
            };
            tokio::spawn(admin.serve(tokio::net::TcpListener::from_std(listener)?));
        }
        Ok(Self {
            addresses,
            operator,
            _threads: running,
        })
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.cores
            .iter()
            .take(self.threads.len())
            .for_each(|core| core.send(Post::Stop));
        self.threads
            .drain(..)
            .for_each(|thread| drop(thread.join()));
    }
}

/// The file has no name, so nobody else can open it and no crash leaves it behind.
fn open_spool(folder: &Path) -> anyhow::Result<File> {
    (fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder))).map_err(|error| {
        anyhow!(
            "cannot make a file in {} (data-dir): {error}; name a folder that this user may write to",
            folder.display()
        )
    })
}

fn shared(site: &Site, addresses: &Addresses) -> Shared {
    let (ours, limits) = (&site.config, site.config.limits);
    let mut config = mcdata_control::Config::new(
        ours.domain.to_string(),
        ours.psi.clone(),
        addresses.msrp.clone(),
    );
    config.sip_advertise = ours.sip.advertise.as_ref().map(ToString::to_string);
    config.msrp_advertise = ours.msrp.advertise.as_ref().map(ToString::to_string);
    config.trusted.clone_from(&ours.sip.trusted);
    config.udp_log_on = ours.sip.udp_log_on;
    config.connect_to.clone_from(&ours.msrp.connect_to);
    let sip = addresses.sip.iter().map(|it| it.address);
    config.own_listeners.extend(sip.chain(addresses.admin));
    config.limits.legs = limits.legs;
    config.limits.communications = limits.communications;
    config.limits.bindings = limits.bindings;
    config.limits.subscriptions = limits.subscriptions;
    config.limits.selections = limits.selections;
    let next_hop = ours.sip.next_hop.and_then(|hop| route(hop, &addresses.sip));
    config.next_hop = next_hop.map(Route::flow);
    let shards = Shards::new(ours.cores as u16, rand::random());

    let mut media_limits = mcdata_media::Limits::default();
    media_limits.connections = limits.msrp_connections;
    media_limits.log_bytes = limits.log_bytes as u64;
    media_limits.core_log_bytes = limits.core_log_bytes as u64;
    Shared {
        control: mcdata_control::Shared::new(config, site.policy.clone(), shards),
        next_hop,
        media_limits,
        spool: Spool::new(limits.spool_bytes),
        sip_connections: limits.sip_connections,
    }
}

/// The UDP listeners come first, so the place of one among them all is its socket's number.
fn route(hop: Listener, listeners: &[Listener]) -> Option<Route> {
    let socket = hop.choose_local(listeners)?;
    let transport = match hop.transport {
        Transport::Udp => mcdata_sip::Transport::Udp,
        Transport::Tcp => mcdata_sip::Transport::Tcp,
    };
    Some(Route::new(
        transport,
        listeners[socket].address,
        hop.address,
        socket,
    ))
}

/// Returns the thread, and where it will say whether it has started.
fn start_core(
    id: CoreId,
    cpu: usize,
    shared: Shared,
    equipment: Equipment,
    seat: Seat,
) -> io::Result<(JoinHandle<()>, mpsc::Receiver<anyhow::Result<()>>)> {
    let (started, outcome) = mpsc::channel();
    let run = move || {
        let mut only = CpuSet::new();
        only.set(cpu);
        if let Err(error) = sched_setaffinity(None, &only) {
            tracing::warn!(%error, cpu, "cannot pin a core");
        }
        let result = seat.run(async |driver| {
            // Made on its own thread, so that its memory is near its CPU.
            let core = Core::new(Instant::now(), id, shared, rand::make_rng());
            let reactor = Reactor::new(core, equipment, driver)?;
            let _ = started.send(Ok(()));
            reactor.run().await;
            Ok(())
        });
        let _ = started.send(result.and_then(|run| run));
    };
    let thread = std::thread::Builder::new()
        .name(format!("core-{}", id.0))
        .spawn(run)?;
    Ok((thread, outcome))
}
