//! Runs a core on the simulated network, by the same contract as the reactor.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use mcdata_control::{Finding, Grant, Task};
use mcdata_media::Reading;
use mcdata_msrp::Batch;
use mcdata_sip::{Frame, Framer};

use super::network::{Host, Input, Network, Socket};
use crate::node::{Action, Core, Link, Mail};

pub(super) const SIP_ADDRESS: SocketAddr =
    SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), 5060);
/// Core `n` listens on this port plus `n`.
pub(super) const MSRP_PORT: u16 = 2855;
/// Peer `n` sends from this port plus `n`.
pub(super) const PEER_PORT: u16 = 40_000;

struct Connection {
    socket: Socket,
    reading: Reading,
    /// The write in flight, and how much of it the socket took.
    written: Option<(Batch, usize)>,
    is_blocked: bool,
    /// Finds the requests in what is written to a SIP connection.
    framer: Framer,
}

pub(super) struct Driver {
    pub(super) core: Core,
    /// Every SIP request that the core has sent: when, and its text.
    pub(super) requests: Vec<(Duration, String)>,
    pub(super) records: Vec<mcdata_control::Record>,
    index: usize,
    /// A token is the MCData ID that it grants, and is good until this time.
    tokens_expire: Duration,
    connections: BTreeMap<Link, Connection>,
}

impl Driver {
    pub(super) fn new(index: usize, core: Core, tokens_expire: Duration) -> Self {
        Self {
            core,
            requests: Vec::new(),
            records: Vec::new(),
            index,
            tokens_expire,
            connections: BTreeMap::new(),
        }
    }

    pub(super) fn open_sockets(&self) -> usize {
        self.connections.len()
    }

    pub(super) fn turn(&mut self, network: &mut Network) {
        let (now, host) = (network.now(), Host::Core(self.index));
        while let Some(input) = network.next_input(host) {
            match input {
                Input::Mail(mail) => self.core.handle_mail(now, mail),
                Input::Disk(id, job) => {
                    let result = network.disk.run(job, &mut network.rng);
                    self.core.handle_disk(id, result);
                }
                Input::Datagram(from, bytes) => {
                    self.core.handle_datagram(now, 0, SIP_ADDRESS, from, &bytes)
                }
                Input::AcceptSip(socket, from) => {
                    let link = self.core.accept_sip(now, SIP_ADDRESS, from);
                    self.adopt(link, socket);
                }
                Input::AcceptMsrp(socket) => {
                    let link = self.core.accept_msrp();
                    self.adopt(link, socket);
                }
                Input::Connected(link) => self.core.handle_connected(link),
            }
        }
        for link in self.connections.keys().copied().collect::<Vec<_>>() {
            self.serve(network, link);
        }

        self.core.flush(now);
        let mut batch = Batch::default();
        while let Some(link) = self.core.poll_write(now, &mut batch) {
            let (connection, batch) = (
                self.connections.get_mut(&link).unwrap(),
                std::mem::take(&mut batch),
            );
            let bytes = Bytes::from(batch.to_vec());
            let len = network.write_now(connection.socket, bytes.clone());
            if let Link::Sip(_) = link {
                self.requests
                    .extend(requests(network, &mut connection.framer, &bytes[..len]));
            }
            let earlier = connection.written.replace((batch, len));
            assert!(
                earlier.is_none() && !connection.is_blocked,
                "{link:?} was not ready"
            );
        }
        while let Some(action) = self.core.poll_action() {
            self.act(network, action);
        }
        network.set_timer(host, self.core.poll_timeout());
    }

    fn adopt(&mut self, link: Option<Link>, socket: Socket) {
        let link = link.expect("no plan reaches a connection limit");
        let connection = Connection {
            socket,
            reading: Reading::Continue,
            written: None,
            is_blocked: false,
            framer: Framer::default(),
        };
        self.connections.insert(link, connection);
    }

    /// At most one write and one read of a connection complete in a turn.
    fn serve(&mut self, network: &mut Network, link: Link) {
        let now = network.now();
        let Some(connection) = self.connections.get_mut(&link) else {
            return;
        };
        if let Some((mut batch, len)) = connection.written.take() {
            connection.is_blocked = len < batch.len();
            self.core.handle_written(now, link, &mut batch, len);
        }
        if connection.is_blocked && network.is_writable(connection.socket) {
            connection.is_blocked = false;
            self.core.handle_writable(link);
        }
        if connection.reading == Reading::Pause {
            return;
        }
        let budget = self.core.read_budget(link);
        match network.read(connection.socket, budget) {
            Some(bytes) if bytes.is_empty() => {}
            Some(bytes) => connection.reading = self.core.handle_read(now, link, &bytes),
            None => {
                self.close(network, link);
                self.core.handle_closed(link);
            }
        }
    }

    fn close(&mut self, network: &mut Network, link: Link) {
        if let Some(connection) = self.connections.remove(&link) {
            network.close(connection.socket);
        }
    }

    fn act(&mut self, network: &mut Network, action: Action) {
        match action {
            Action::Datagram(transmit) => {
                self.requests
                    .extend(requests(network, &mut Framer::default(), &transmit.bytes));
                network.datagram(SIP_ADDRESS, peer_at(transmit.flow.remote), transmit.bytes);
            }
            Action::Connect(link @ Link::Sip(_), to) => {
                let socket = network.dial(self.index, link, SIP_ADDRESS, peer_at(to));
                self.adopt(Some(link), socket);
            }
            Action::Disk(id, job) => network.disk_job(self.index, id, job),
            Action::Close(link) => self.close(network, link),
            Action::Resume(link) => {
                if let Some(connection) = self.connections.get_mut(&link) {
                    // The reactor would have two reads pending, which can complete out of order.
                    assert_eq!(connection.reading, Reading::Pause, "{link:?} was resumed");
                    connection.reading = Reading::Continue;
                    network.wake(Host::Core(self.index), network.elapsed);
                }
            }
            Action::Mail(to, mail) => {
                match &mail {
                    Mail::Media(_) => network.mark("media mail"),
                    Mail::Received(..) => network.mark("SIP message steered"),
                    _ => {}
                }
                network.mail(self.index, to.index(), mail);
            }
            Action::Task(ticket, Task::Verify(token)) => {
                let grant = (self.tokens_expire.checked_sub(network.elapsed))
                    .map(|valid_for| Grant {
                        mcdata_id: token.expose().to_owned(),
                        valid_for,
                    })
                    .ok_or_else(|| "expired".to_owned());
                network.finding(self.index, Mail::Finding(ticket, Finding::Token(grant)));
            }
            Action::Record(record) => self.records.push(*record),
            Action::Connect(..) | Action::Task(_, Task::Resolve(_)) => {
                panic!("{action:?}, though every peer is the active side of MSRP")
            }
        }
    }
}

fn peer_at(address: SocketAddr) -> Host {
    Host::Peer((address.port() - PEER_PORT).into())
}

fn requests(network: &Network, framer: &mut Framer, mut bytes: &[u8]) -> Vec<(Duration, String)> {
    let mut found = Vec::new();
    while let Ok(Some(frame)) = framer.next_frame(network.now(), &mut bytes) {
        if let Frame::Message(message) = frame
            && !message.starts_with(b"SIP/2.0")
        {
            found.push((
                network.elapsed,
                String::from_utf8_lossy(&message).into_owned(),
            ));
        }
    }
    found
}
