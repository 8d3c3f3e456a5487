//! A user agent: the tables of transactions and sessions, and the calls that drive them.

mod config;
mod event;
mod info;
mod inspect;
mod invite;
mod notifier;
mod outgoing;
mod receive;
mod refresh;
mod reinvite;
mod respond;
mod session;
mod subscriber;
mod subscription;

use std::collections::{BTreeSet, VecDeque};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Instant;

use bytes::Bytes;
use foldhash::{HashMap, HashSet};
use rand::rngs::StdRng;
use slotmap::SlotMap;

pub use config::{Config, Limits};
pub use event::{
    Counters, Counts, EndCause, Event, Failure, IncomingId, RequestId, SessionId,
    SubscriptionEvent, SubscriptionId, Transmit,
};
pub use invite::MAX_INTERVAL_RETRIES;
pub use notifier::MAX_QUEUED_NOTIFICATIONS;
pub use reinvite::{MAX_QUEUED_REINVITES, MAX_REINVITE_RETRIES};

use crate::flow::{Flow, Transport};
use crate::header::MAGIC_COOKIE;
use crate::message::Message;
use crate::timers::Timers;
use crate::token::{Digest, Secret, random_token};
use outgoing::Outgoing;
use respond::Incoming;
use session::Session;
use subscription::Subscription;

/// Whatever has a flow and a deadline. Dialogs sort first, so that a closed flow ends them before
/// their transactions can report some other cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Owner {
    Session(SessionId),
    Subscription(SubscriptionId),
    Incoming(IncomingId),
    Outgoing(RequestId),
}

/// A SIP user agent, client and server, that does no I/O.
///
/// After any call that takes `now`, drain [`poll_event`](Self::poll_event) and
/// [`poll_transmit`](Self::poll_transmit), then wait for input or until
/// [`poll_timeout`](Self::poll_timeout).
pub struct Endpoint {
    config: Config,
    rng: StdRng,
    secret: Secret,

    // A table never shrinks, so what there can be many of is boxed.
    sessions: SlotMap<SessionId, Box<Session>>,
    subscriptions: SlotMap<SubscriptionId, Box<Subscription>>,
    incoming: SlotMap<IncomingId, Incoming>,
    outgoing: SlotMap<RequestId, Box<Outgoing>>,

    // No hash map is ever iterated, so their order cannot reach the output.
    by_dialog: HashMap<Digest, SessionId>,
    by_subscription: HashMap<Digest, SubscriptionId>,
    by_server_key: HashMap<Digest, IncomingId>,
    merge_keys: HashSet<Digest>,
    by_client_key: HashMap<Digest, RequestId>,
    /// Its keys alone are a peer's choice, so it has the hasher that withstands that.
    by_flow: std::collections::HashMap<Flow, BTreeSet<Owner>>,
    /// The sessions whose events the application still wants.
    watched: HashSet<SessionId>,
    watched_subscriptions: HashSet<SubscriptionId>,

    timers: Timers<Owner>,
    transmits: VecDeque<Transmit>,
    events: VecDeque<Event>,
    counters: Counters,
    is_withdrawn: bool,
    /// Most requests leave from one address, and writing an address is slow.
    last_sent_by: (Option<SocketAddr>, String),
}

impl Endpoint {
    /// An idle endpoint. The same seed and the same calls give the same output.
    pub fn new(config: Config, mut rng: StdRng) -> Self {
        Self {
            config,
            secret: Secret::new(&mut rng),
            rng,
            sessions: SlotMap::default(),
            subscriptions: SlotMap::default(),
            incoming: SlotMap::default(),
            outgoing: SlotMap::default(),
            by_dialog: Default::default(),
            by_subscription: Default::default(),
            by_server_key: Default::default(),
            merge_keys: Default::default(),
            by_client_key: Default::default(),
            by_flow: Default::default(),
            watched: Default::default(),
            watched_subscriptions: Default::default(),
            timers: Timers::new(),
            transmits: VecDeque::new(),
            events: VecDeque::new(),
            counters: Counters::default(),
            is_withdrawn: false,
            last_sent_by: Default::default(),
        }
    }

    /// Takes one datagram, or one message from a [`Framer`](crate::Framer).
    pub fn handle_message(&mut self, now: Instant, flow: Flow, bytes: Bytes) {
        if bytes.trim_ascii().is_empty() {
            // A keep-alive for some NAT.
            return;
        }
        if self.events.len() + self.transmits.len() >= self.config.limits.max_backlog {
            self.counters.backlog_drops += 1;
            return;
        }
        match Message::parse_leniently(bytes) {
            Ok((request, None)) if request.is_request() => self.handle_request(now, flow, request),
            Ok((response, None)) => self.handle_response(now, response),
            Ok((request, Some(defect))) if request.is_request() => {
                self.refuse_malformed(flow, &request, defect)
            }
            _ => self.counters.malformed += 1,
        }
    }

    /// From now on OPTIONS outside a dialog gets 503, so that a proxy's probes turn work away.
    pub fn withdraw(&mut self) {
        self.is_withdrawn = true;
    }

    /// Gives back the room that a burst took in its queues.
    pub fn shrink(&mut self) {
        self.transmits.shrink_to_fit();
        self.events.shrink_to_fit();
    }

    /// Ends the dialogs of a flow and fails its transactions, sending nothing.
    pub fn handle_flow_closed(&mut self, now: Instant, flow: Flow) {
        for owner in self.by_flow.remove(&flow).unwrap_or_default() {
            match owner {
                Owner::Session(id) => self.lose_session(now, id, flow),
                Owner::Subscription(id) => self.close_subscription(id, SubscriptionEvent::Ended),
                Owner::Incoming(id) => self.lose_incoming(now, id),
                Owner::Outgoing(id) => self.fail_outgoing(now, id, Failure::FlowClosed),
            }
        }
    }

    /// Acts on every deadline up to `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(owner) = self.timers.pop_due(now) {
            match owner {
                Owner::Session(id) => self.session_due(now, id),
                Owner::Subscription(id) => self.subscription_due(now, id),
                Owner::Incoming(id) => self.incoming_due(now, id),
                Owner::Outgoing(id) => self.outgoing_due(now, id),
            }
        }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// The next message to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.transmits.pop_front()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        loop {
            // The application may have hung up since the event was queued.
            let event = self.events.pop_front()?;
            let is_wanted = match &event {
                Event::Ended { session, .. } => self.watched.remove(session),
                Event::Invite { session, .. }
                | Event::Modify { session, .. }
                | Event::Reinvited { session, .. }
                | Event::Answered { session, .. } => self.watched.contains(session),
                Event::Subscription {
                    subscription,
                    event: SubscriptionEvent::Refused(_) | SubscriptionEvent::Ended,
                } => self.watched_subscriptions.remove(subscription),
                Event::Subscription { subscription, .. } => {
                    self.watched_subscriptions.contains(subscription)
                }
                Event::Request { .. } | Event::Response { .. } | Event::RequestFailed { .. } => {
                    true
                }
            };
            if is_wanted {
                return Some(event);
            }
        }
    }

    /// The sizes of the tables, for gauges.
    pub fn counts(&self) -> Counts {
        Counts {
            dialogs: self.sessions.len() + self.subscriptions.len(),
            transactions: self.incoming.len() + self.outgoing.len(),
            timers: self.timers.len(),
            flows: self.by_flow.len(),
        }
    }

    /// The counters.
    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// Whether every table, index and queue is empty.
    pub fn is_idle(&self) -> bool {
        let indexed = self.by_dialog.len()
            + self.by_server_key.len()
            + self.merge_keys.len()
            + self.by_client_key.len()
            + self.by_subscription.len()
            + self.watched.len()
            + self.watched_subscriptions.len();
        self.counts() == Counts::default()
            && indexed == 0
            && self.transmits.is_empty()
            && self.events.is_empty()
    }

    /// Whether a dialog or transaction is using the flow.
    pub fn uses_flow(&self, flow: Flow) -> bool {
        self.by_flow.contains_key(&flow)
    }

    /// A bare URI that reaches us over `flow`, such as `sip:alice@192.0.2.1:5060;transport=tcp`.
    /// With no user, it is the Contact of a session for which the application gives none.
    pub fn contact_uri(&self, flow: Flow, user: Option<&str>) -> String {
        let user = user.map(|user| format!("{user}@")).unwrap_or_default();
        let transport = match flow.transport {
            Transport::Udp => "",
            Transport::Tcp => ";transport=tcp",
        };
        format!("sip:{user}{}{transport}", self.sent_by(flow))
    }

    fn default_contact(&self, flow: Flow) -> String {
        format!("<{}>", self.contact_uri(flow, None))
    }

    fn sent_by(&self, flow: Flow) -> String {
        let port = flow.local.port();
        match (&self.config.advertised_host, flow.local.ip().to_canonical()) {
            (Some(host), _) if host.parse::<Ipv6Addr>().is_ok() => format!("[{host}]:{port}"),
            (Some(host), _) => format!("{host}:{port}"),
            (None, IpAddr::V6(ip)) => format!("[{ip}]:{port}"),
            (None, IpAddr::V4(ip)) => format!("{ip}:{port}"),
        }
    }

    /// The Via of a new transaction.
    fn new_via(&mut self, flow: Flow) -> String {
        if self.last_sent_by.0 != Some(flow.local) {
            self.last_sent_by = (Some(flow.local), self.sent_by(flow));
        }
        let (transport, branch) = (flow.transport.as_str(), random_token(&mut self.rng));
        let sent_by = &self.last_sent_by.1;
        [
            "SIP/2.0/",
            transport,
            " ",
            sent_by,
            ";branch=",
            MAGIC_COOKIE,
            &branch,
            ";rport",
        ]
        .concat()
    }

    fn send(&mut self, flow: Flow, bytes: Bytes) {
        self.transmits.push_back(Transmit { flow, bytes });
    }

    fn send_again(&mut self, flow: Flow, bytes: Bytes) {
        self.counters.retransmissions += 1;
        self.send(flow, bytes);
    }

    fn link(&mut self, flow: Flow, owner: Owner) {
        self.by_flow.entry(flow).or_default().insert(owner);
    }

    fn unlink(&mut self, flow: Flow, owner: Owner) {
        self.timers.cancel(&owner);
        if let Some(owners) = self.by_flow.get_mut(&flow) {
            owners.remove(&owner);
            if owners.is_empty() {
                self.by_flow.remove(&flow);
            }
        }
    }
}
