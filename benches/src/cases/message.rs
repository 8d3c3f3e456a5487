//! Server CPU for one-to-one short data by SIP MESSAGE over UDP. Kamailio proxies the same
//! requests. Either reads two datagrams for each message, and writes two.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::lingering::{Lingering, Units};
use super::{Bench, Contender};
use crate::load::pager::{Pager, Role};
use crate::load::phones::Phones;
use crate::net::{ANY_PORT, Flow, Transport};
use crate::report::Metric;
use crate::servers;

/// Kamailio keeps each whole for 5 s, and this many fit its shared memory.
const MAX_MESSAGES: usize = 50_000;

/// Each sender has a recipient of its own, and one message in flight.
#[derive(Clone, Copy)]
pub(super) struct Pairs {
    pub(super) pairs: usize,
    /// Of all the pairs together. Without it they send as fast as they are served.
    pub(super) per_second: Option<u32>,
}

pub(super) fn run(bench: &Bench, contender: Contender, load: Pairs) -> Result<Lingering> {
    let Pairs { pairs, per_second } = load;
    let users = 0..2 * pairs;
    let (server, mut pager) = match contender {
        Contender::Mcdata => {
            let (server, site) = servers::mcdata(&bench.server, &bench.server_cpus(1))?;
            let mut phones = Phones::new(Transport::Udp, site.sip_udp, users)?;
            server.watching(|| phones.log_on(&site.signer))?;
            (server, Pager::new(phones, Role::Server))
        }
        Contender::Kamailio => {
            let socket = UdpSocket::bind(ANY_PORT)?;
            let (server, proxy) = servers::kamailio_proxy(bench.cpus.server, socket.local_addr()?)?;
            let phones = Phones::on(Flow::udp(socket, proxy)?, users)?;
            (server, Pager::new(phones, Role::Proxy))
        }
        Contender::Floor | Contender::Rsip => bail!("{contender} passes no MESSAGE on"),
    };
    let units = Units {
        per_step: pairs,
        max: MAX_MESSAGES,
        cost: Metric::CpuPerMessage,
        rate: Metric::Deliveries,
    };
    let interval = per_second.map_or(Duration::ZERO, |it| Duration::from_secs(pairs as u64) / it);
    let mut due = Instant::now();
    Lingering::after(bench, contender, server, units, move || {
        let now = Instant::now();
        std::thread::sleep(due.saturating_duration_since(now));
        // A step that is late does not hurry the next.
        due = due.max(now) + interval;
        pager.exchange()
    })
}
