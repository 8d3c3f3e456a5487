//! The way of SIP between phones and the node: one phone's flow, or a SIP core that has many. It
//! also sees to it that no request of theirs has two different final responses.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use bytes::Bytes;
use mcdata_sip::{Flow, Frame, Framer, Message, Method, Transport};
use rand::RngExt;

use crate::node::simulation::driver::{PEER_PORT, SIP_ADDRESS};
use crate::node::simulation::network::{Host, Input, Network, Socket};

/// It is always the first line.
pub(super) const SIP_CORE: SocketAddr =
    SocketAddr::new(IpAddr::V4(Ipv4Addr::new(203, 0, 113, 5)), PEER_PORT);

#[derive(Default)]
struct Connection {
    framer: Framer,
    unsent: Vec<u8>,
}

/// A Call-ID, a CSeq and its method.
type Transaction = (String, u32, String);

pub(super) struct Line {
    pub(super) host: Host,
    pub(super) flow: Flow,
    pub(super) users: Vec<usize>,
    /// The status of the final response to each request that the phones have sent.
    pub(super) outcomes: BTreeMap<Transaction, Option<u16>>,
    cores: usize,
    connections: BTreeMap<Socket, Connection>,
    /// The connection that the phones' requests go over.
    own: Option<Socket>,
    /// The connections that the node's requests came over.
    came_by: BTreeMap<Transaction, Socket>,
}

fn transaction(message: &Message) -> Transaction {
    let method = message.method().to_string();
    (message.call_id().to_owned(), message.cseq(), method)
}

impl Line {
    pub(super) fn new(index: usize, transport: Transport, cores: usize) -> Self {
        let local = match index {
            0 => SIP_CORE,
            _ => SocketAddr::from(([198, 51, 100, 7], PEER_PORT + index as u16)),
        };
        Self {
            host: Host::Peer(index),
            flow: Flow {
                transport,
                local,
                remote: SIP_ADDRESS,
                connection: 0,
            },
            users: Vec::new(),
            outcomes: BTreeMap::new(),
            cores,
            connections: BTreeMap::new(),
            own: None,
            came_by: BTreeMap::new(),
        }
    }

    /// What has arrived, each message with the user whom it is for.
    pub(super) fn receive(&mut self, network: &mut Network) -> Vec<(usize, Bytes)> {
        let mut arrived = Vec::new();
        while let Some(input) = network.next_input(self.host) {
            match input {
                Input::Datagram(_, bytes) => arrived.push((None, bytes)),
                Input::AcceptSip(socket, _) => {
                    self.connections.insert(socket, Connection::default());
                }
                _ => unreachable!("only a core has other input"),
            }
        }
        self.connections.retain(|&socket, connection| {
            network.continue_write(socket);
            let Some(bytes) = network.read(socket, usize::MAX) else {
                network.close(socket);
                return false;
            };
            let mut bytes = &bytes[..];
            while let Some(frame) =
                (connection.framer.next_frame(network.now(), &mut bytes)).unwrap()
            {
                if let Frame::Message(message) = frame {
                    arrived.push((Some(socket), message));
                }
            }
            true
        });
        (arrived.into_iter())
            .map(|(socket, bytes)| (self.note(socket, &bytes), bytes))
            .collect()
    }

    fn note(&mut self, socket: Option<Socket>, bytes: &Bytes) -> usize {
        let message = Message::parse(bytes.clone()).unwrap();
        let (key, is_invite) = (transaction(&message), message.method() == Method::Invite);
        match message.status() {
            None => self.came_by.extend(socket.map(|socket| (key, socket))),
            Some(..200) => {}
            Some(status) => {
                let earlier = self.outcomes.get_mut(&key).unwrap().replace(status);
                // A stateless refusal is made anew for each copy, and a CANCEL is always stateless.
                let may_follow = |earlier: u16| match socket {
                    Some(_) => is_invite && earlier == 200 && status == 200,
                    None => earlier == status || earlier.min(status) >= 300 || key.2 == "CANCEL",
                };
                assert!(
                    earlier.is_none_or(may_follow),
                    "{key:?} got {earlier:?} and then {status}"
                );
            }
        }
        // A third-party REGISTER is from the SIP core.
        let is_from_user = !message.is_request() && message.method() != Method::Register;
        let name = if is_from_user {
            message.from()
        } else {
            message.to()
        };
        let user = name.uri.user().and_then(|it| it.strip_prefix("user"));
        user.unwrap().parse().unwrap()
    }

    pub(super) fn send(&mut self, network: &mut Network, bytes: Bytes) {
        let message = Message::parse(bytes.clone()).unwrap();
        let key = transaction(&message);
        let is_open = |socket: &Socket| self.connections.contains_key(socket);
        let back =
            (self.came_by.get(&key).copied()).filter(|it| !message.is_request() && is_open(it));
        let socket = match (back, self.flow.transport) {
            (None, Transport::Tcp) => Some(self.own_connection(network)),
            _ => back,
        };
        if message.is_request() && message.method() != Method::Ack {
            self.outcomes.entry(key).or_default();
        }
        match socket.and_then(|socket| self.connections.get_mut(&socket)) {
            Some(connection) => connection.unsent.extend_from_slice(&bytes),
            None => network.datagram(self.flow.local, Host::Core(0), bytes),
        }
    }

    fn own_connection(&mut self, network: &mut Network) -> Socket {
        if let Some(socket) = self.own.filter(|it| self.connections.contains_key(it)) {
            return socket;
        }
        let (core, from) = (network.rng.random_range(0..self.cores), self.flow.local);
        let socket = network.connect(self.host, core, |socket| Input::AcceptSip(socket, from));
        self.connections.insert(socket, Connection::default());
        *self.own.insert(socket)
    }

    pub(super) fn flush(&mut self, network: &mut Network) {
        for (&socket, connection) in &mut self.connections {
            if !connection.unsent.is_empty() && !network.is_writing(socket) {
                network.start_write(socket, std::mem::take(&mut connection.unsent).into());
            }
        }
    }

    /// Whatever is on its way over the connections is lost. Returns how many there were.
    pub(super) fn close(&mut self, network: &mut Network) -> usize {
        let sockets = std::mem::take(&mut self.connections).into_keys();
        sockets.map(|socket| network.close(socket)).count()
    }
}
