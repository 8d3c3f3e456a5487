//! Server CPU to set up and release one member, in one session after another.
//!
//! A session's whole cost, the originator's leg included, is divided by its invited members.
//! Kamailio proxies as many calls at a time. The count starts after log-on and a short warm-up,
//! and ends once the last transaction has timed out. So it also holds the idle ticks of that
//! wait, and the expiry of the log-on's and the warm-up's transactions.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::meter::{Meter, Usage, micros_each};
use super::{Bench, Contender};
use crate::floor::{Job, Script};
use crate::load::phones::{Phones, Service};
use crate::load::proxied::Calls;
use crate::load::session::Session;
use crate::net::{ANY_PORT, Transport, pause};
use crate::process::Process;
use crate::report::{Metric, Sample};
use crate::servers;

/// mcdata keeps a transaction for the 32 s of RFC 3261, and Kamailio for 5 s.
const MCDATA_TIMERS: Duration = Duration::from_millis(32_500);
const KAMAILIO_TIMERS: Duration = Duration::from_millis(5_500);
/// Whole sessions are run until this many members have been set up.
const WARM_UP_MEMBERS: usize = 200;
/// Each leaves two transactions behind, and a core keeps 200,000.
const MAX_MEMBERS: usize = 80_000;

#[derive(Clone, Copy)]
pub(super) struct SetUp {
    pub(super) members: usize,
    pub(super) transport: Transport,
    pub(super) cores: usize,
}

/// A run whose load has ended.
pub(super) struct Lingering {
    server: Process,
    meter: Meter,
    usage: Usage,
    members: f64,
    timers: Duration,
    /// Closing their flow would log the users off, at a cost that is not a set-up's.
    _clients: Box<dyn Send>,
}

impl Lingering {
    pub(super) fn finish(self) -> Result<Sample> {
        pause(self.timers)?;
        let cpu = self.meter.server_cpu(&self.server)?;
        let each = |cpu| micros_each(cpu, self.members);
        let figures = [
            (Metric::CpuPerSetUp, each(cpu)),
            (Metric::CpuAfterwards, each(cpu - self.usage.server_cpu)),
            (Metric::SetUps, self.usage.per_second(self.members)),
        ];
        Ok(figures.into_iter().chain(self.usage.busy()).collect())
    }
}

impl SetUp {
    pub(super) fn run(self, bench: &Bench, contender: Contender) -> Result<Lingering> {
        match contender {
            Contender::Mcdata => {
                let (server, mut phones) = self.log_on(bench)?;
                self.measure(bench, server, MCDATA_TIMERS, move || {
                    session(&mut phones, None)
                })
            }
            Contender::Kamailio => {
                let callee = UdpSocket::bind(ANY_PORT)?;
                let (server, proxy) =
                    servers::kamailio_proxy(bench.cpus.server, callee.local_addr()?)?;
                let mut calls = Calls::new(proxy, callee)?;
                self.measure(bench, server, KAMAILIO_TIMERS, move || {
                    calls.make(self.members)
                })
            }
            Contender::Floor => {
                let (transport, script) = (self.transport, self.record(bench)?);
                let job = Job::SetUp { transport, script };
                let (server, floor) = servers::floor(bench.cpus.server, &job)?;
                let mut phones = self.phones(floor.sip)?;
                let step = move || session(&mut phones, Some(floor.msrp));
                self.measure(bench, server, Duration::ZERO, step)
            }
            Contender::Rsip => bail!("rsip is not a server"),
        }
    }

    fn phones(self, server: SocketAddr) -> Result<Phones> {
        Phones::new(self.transport, server, 0..1 + self.members)
    }

    fn log_on(self, bench: &Bench) -> Result<(Process, Phones)> {
        let (server, site) = servers::mcdata(&bench.server, &bench.server_cpus(self.cores))?;
        let mut phones = self.phones(match self.transport {
            Transport::Udp => site.sip_udp,
            Transport::Tcp => site.sip_tcp,
        })?;
        server.watching(|| phones.log_on(&site.signer))?;
        Ok((server, phones))
    }

    /// One session with mcdata, for the floor to repeat.
    fn record(self, bench: &Bench) -> Result<Script> {
        let ((server, mut phones), mut script) = (self.log_on(bench)?, Script::default());
        let session = Session::new(&mut phones, Service::ShortData).recorded_in(&mut script);
        server.watching(|| session.set_up()?.release())?;
        Ok(script)
    }

    fn measure(
        self,
        bench: &Bench,
        server: Process,
        timers: Duration,
        mut step: impl FnMut() -> Result<()> + Send + 'static,
    ) -> Result<Lingering> {
        let (meter, usage, members) = server.watching(|| {
            (0..WARM_UP_MEMBERS.div_ceil(self.members)).try_for_each(|_| step())?;
            let meter = Meter::start(&server)?;
            let (start, mut members) = (Instant::now(), 0);
            while members == 0 || (start.elapsed() < bench.time && members < MAX_MEMBERS) {
                step()?;
                members += self.members;
            }
            let usage = meter.stop(&server)?;
            Ok((meter, usage, members as f64))
        })?;
        Ok(Lingering {
            server,
            meter,
            usage,
            members,
            _clients: Box::new(step),
            timers: if bench.is_quick {
                Duration::ZERO
            } else {
                timers
            },
        })
    }
}

fn session(phones: &mut Phones, media: Option<SocketAddr>) -> Result<()> {
    let session = Session::new(phones, Service::ShortData).with_media_at(media);
    session.set_up()?.release()
}
