//! A core's way to the SIP core. The procedures see one flow that never closes; under it, a
//! connection is opened when there is something to send.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;
use foldhash::HashMap;
use mcdata_sip::{Flow, Message, Method, Transmit, Transport};

use super::streams::{QUEUE_BYTES, StreamId, Streams};
use super::{Action, Link};

/// A longer request goes by TCP if it can (RFC 3261 section 18.1.1).
const DATAGRAM_BYTES: usize = 1300;
/// How long connecting may take when UDP would do, and when it would not.
const BRIEF_CONNECT: Duration = Duration::from_secs(1);
const CONNECT: Duration = Duration::from_secs(10);
/// How long long requests go by UDP after TCP has failed.
const REST: Duration = Duration::from_secs(30);
/// A branch is remembered for at least this long, which outlasts ringing and its CANCEL, unless
/// this many more have come.
const GENERATION: Duration = Duration::from_secs(64);
const GENERATION_BRANCHES: usize = 200_000;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Route {
    flow: Flow,
    /// The number of the UDP socket at the flow's local address, if its transport is UDP.
    socket: usize,
}

impl Route {
    pub(crate) fn new(
        transport: Transport,
        local: SocketAddr,
        remote: SocketAddr,
        socket: usize,
    ) -> Self {
        let flow = Flow {
            transport,
            local,
            remote,
            connection: u64::MAX,
        };
        Self { flow, socket }
    }

    pub(crate) fn flow(self) -> Flow {
        self.flow
    }
}

enum Connection {
    None {
        rests_until: Option<Instant>,
    },
    Opening {
        id: StreamId,
        until: Instant,
        waiting: Vec<Bytes>,
        bytes: usize,
    },
    Open(StreamId),
}

pub(super) struct NextHop {
    route: Route,
    connection: Connection,
    /// The long requests of a UDP flow, newer and older: each one's method, and whether it went by
    /// TCP. Its CANCEL and ACK must go the same way (RFC 3261 sections 9.1 and 17.1.1.3).
    branches: [HashMap<Box<str>, (Method, bool)>; 2],
    generation_end: Option<Instant>,
    pub(super) counts: BTreeMap<&'static str, u64>,
}

/// The request with TCP in its Via, which is the first header and our own.
fn over_tcp(request: &[u8]) -> Vec<u8> {
    const VIA: &[u8] = b"\r\nVia: SIP/2.0/";
    let mut request = request.to_vec();
    if let Some(at) = memchr::memmem::find(&request, VIA).map(|at| at + VIA.len())
        && let Some(transport) = request.get_mut(at..at + 3)
    {
        transport.copy_from_slice(b"TCP");
    }
    request
}

impl NextHop {
    pub(super) fn new(route: Route) -> Self {
        Self {
            route,
            connection: Connection::None { rests_until: None },
            branches: Default::default(),
            generation_end: None,
            counts: BTreeMap::new(),
        }
    }

    pub(super) fn carries(&self, flow: Flow) -> bool {
        flow == self.route.flow
    }

    fn is_udp(&self) -> bool {
        self.route.flow.transport == Transport::Udp
    }

    pub(super) fn send(
        &mut self,
        now: Instant,
        request: Bytes,
        streams: &mut Streams,
        out: &mut VecDeque<Action>,
    ) {
        match self.is_udp().then(|| self.choose(now, &request)) {
            None | Some(Some(Transport::Tcp)) => self.send_by_tcp(now, request, streams, out),
            Some(Some(Transport::Udp)) => self.send_by_udp(request, out),
            Some(None) => {}
        }
    }

    /// `None` for a retransmission of what TCP has already taken.
    fn choose(&mut self, now: Instant, bytes: &[u8]) -> Option<Transport> {
        let is_long = bytes.len() > DATAGRAM_BYTES;
        let follows = bytes.starts_with(b"CANCEL ") || bytes.starts_with(b"ACK ");
        let Some(request) = (is_long || follows)
            .then(|| Message::parse(bytes).ok())
            .flatten()
        else {
            return Some(Transport::Udp);
        };
        let (branch, method) = (
            request.top_via().branch.unwrap_or_default(),
            request.method(),
        );
        let by_tcp = match self.branches.iter().find_map(|it| it.get(branch)) {
            Some(&(first, true)) if first == method => return None,
            Some(&(_, by_tcp)) => by_tcp,
            None if !is_long => false,
            None => {
                let rests = matches!(self.connection, Connection::None { rests_until: Some(until) } if now < until);
                if rests {
                    self.count("udp_fallback", 1);
                }
                if self.branches[0].len() >= GENERATION_BRANCHES {
                    self.forget_older();
                }
                self.generation_end.get_or_insert(now + GENERATION);
                self.branches[0].insert(branch.into(), (method, !rests));
                !rests
            }
        };
        Some(if by_tcp {
            Transport::Tcp
        } else {
            Transport::Udp
        })
    }

    fn forget_older(&mut self) {
        self.branches[1] = std::mem::take(&mut self.branches[0]);
    }

    fn send_by_udp(&self, bytes: Bytes, out: &mut VecDeque<Action>) {
        let flow = Flow {
            connection: self.route.socket as u64,
            ..self.route.flow
        };
        out.push_back(Action::Datagram(Transmit { flow, bytes }));
    }

    fn send_by_tcp(
        &mut self,
        now: Instant,
        request: Bytes,
        streams: &mut Streams,
        out: &mut VecDeque<Action>,
    ) {
        let Flow { local, remote, .. } = self.route.flow;
        match &mut self.connection {
            Connection::Open(id) => drop(streams.queue(*id, &over_tcp(&request))),
            Connection::Opening { bytes, .. } if *bytes > QUEUE_BYTES => self.count("dropped", 1),
            Connection::Opening { waiting, bytes, .. } => {
                *bytes += request.len();
                waiting.push(request);
            }
            Connection::None { .. } => {
                let id = streams.open(now, local, remote);
                out.push_back(Action::Connect(Link::Sip(id), remote));
                self.connection = Connection::Opening {
                    id,
                    until: now
                        + if self.is_udp() {
                            BRIEF_CONNECT
                        } else {
                            CONNECT
                        },
                    bytes: request.len(),
                    waiting: vec![request],
                };
            }
        }
    }

    pub(super) fn connected(&mut self, stream: StreamId, streams: &mut Streams) {
        if let Connection::Opening { id, waiting, .. } = &self.connection
            && *id == stream
        {
            for request in waiting {
                streams.queue(stream, &over_tcp(request));
            }
            self.connection = Connection::Open(stream);
            self.count("connected", 1);
        }
    }

    /// What was written to a lost connection is its transaction's to repeat or to time out.
    pub(super) fn closed(&mut self, now: Instant, stream: StreamId, out: &mut VecDeque<Action>) {
        let waiting = match &mut self.connection {
            Connection::Opening { id, waiting, .. } if *id == stream => std::mem::take(waiting),
            Connection::Open(id) if *id == stream => Vec::new(),
            _ => return,
        };
        let (has_failed, hop) = (!waiting.is_empty(), self.route.flow.remote);
        self.connection = Connection::None {
            rests_until: has_failed.then_some(now + REST),
        };
        if !has_failed {
            return self.branches = Default::default();
        } else if !self.is_udp() {
            tracing::warn!(%hop, requests = waiting.len(), "cannot connect to sip.next-hop");
            return self.count("dropped", waiting.len());
        }
        tracing::info!(%hop, "sip.next-hop takes no TCP, so long requests go by UDP");
        self.branches
            .iter_mut()
            .flat_map(|it| it.values_mut())
            .for_each(|(_, by_tcp)| *by_tcp = false);
        self.count("udp_fallback", waiting.len());
        waiting
            .into_iter()
            .for_each(|request| self.send_by_udp(request, out));
    }

    fn count(&mut self, event: &'static str, times: usize) {
        *self.counts.entry(event).or_default() += times as u64;
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        match self.connection {
            Connection::Opening { until, .. } => Some(until),
            _ => self.generation_end,
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant, streams: &mut Streams) {
        if let Connection::Opening { id, until, .. } = self.connection
            && until <= now
        {
            streams.close(id, Some("connect_timeout"));
        }
        if self.generation_end.take_if(|end| *end <= now).is_some() {
            self.forget_older();
            self.generation_end = (!self.branches[1].is_empty()).then_some(now + GENERATION);
        }
    }
}
