//! Server CPU to set up and release one member, in one session after another.
//!
//! A session's whole cost, the originator's leg included, is divided by its invited members.
//! Kamailio proxies as many calls at a time.

use std::net::{SocketAddr, UdpSocket};

use anyhow::{Result, bail};

use super::lingering::{Lingering, Units};
use super::{Bench, Contender};
use crate::floor::{Job, Script};
use crate::load::phones::{Phones, Service};
use crate::load::proxied::Calls;
use crate::load::session::Session;
use crate::net::{ANY_PORT, Transport};
use crate::process::Process;
use crate::report::Metric;
use crate::servers;

/// Each leaves two transactions behind, and a core keeps 200,000.
const MAX_MEMBERS: usize = 80_000;

#[derive(Clone, Copy)]
pub(super) struct SetUp {
    pub(super) members: usize,
    pub(super) transport: Transport,
    pub(super) cores: usize,
}

impl SetUp {
    pub(super) fn run(self, bench: &Bench, contender: Contender) -> Result<Lingering> {
        let units = Units {
            per_step: self.members,
            max: MAX_MEMBERS,
            cost: Metric::CpuPerSetUp,
            rate: Metric::SetUps,
        };
        match contender {
            Contender::Mcdata => {
                let (server, mut phones) = self.log_on(bench)?;
                Lingering::after(bench, contender, server, units, move || {
                    session(&mut phones, None)
                })
            }
            Contender::Kamailio => {
                let callee = UdpSocket::bind(ANY_PORT)?;
                let (server, proxy) =
                    servers::kamailio_proxy(bench.cpus.server, callee.local_addr()?)?;
                let mut calls = Calls::new(proxy, callee)?;
                Lingering::after(bench, contender, server, units, move || {
                    calls.make(self.members)
                })
            }
            Contender::Floor => {
                let (transport, script) = (self.transport, self.record(bench)?);
                let job = Job::SetUp { transport, script };
                let (server, floor) = servers::floor(bench.cpus.server, &job)?;
                let mut phones = self.phones(floor.sip)?;
                let step = move || session(&mut phones, Some(floor.msrp));
                Lingering::after(bench, contender, server, units, step)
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
}

fn session(phones: &mut Phones, media: Option<SocketAddr>) -> Result<()> {
    let session = Session::new(phones, Service::ShortData).with_media_at(media);
    session.set_up()?.release()
}
