//! The client without I/O: bytes and time go in, [`Action`]s and [`Event`]s come out.
//!
//! One [`Engine`] is one SIP flow. Each communication but a MESSAGE or a tunnel has an MSRP
//! connection, which we always open: its own, or that of a pre-established session. After any call,
//! drain [`poll_event`](Engine::poll_event) and [`poll_action`](Engine::poll_action) until both are
//! empty, then wait for input or until [`poll_timeout`](Engine::poll_timeout). The same seed and
//! the same calls give the same output.
//!
//! ```
//! use std::time::Instant;
//!
//! use mcdata_client::engine::{Action, Engine};
//! use mcdata_client::{AccessToken, Config, Transport};
//! use rand::{SeedableRng, rngs::StdRng};
//!
//! let (now, unix_now) = (Instant::now(), 1_736_942_400);
//! let config = Config::new(Transport::Tcp, "192.0.2.1:5060".parse()?, "mcx.example")?;
//! let local = "192.0.2.10:40001".parse()?;
//! let mut engine = Engine::new(config, local, now, unix_now, StdRng::seed_from_u64(1));
//! engine.log_on(now, &"sip:alice@mcx.example".parse()?, AccessToken::new("..."))?;
//!
//! let Some(Action::SendSip(bytes)) = engine.poll_action(now) else { panic!() };
//! assert!(bytes.starts_with(b"REGISTER sip:mcx.example SIP/2.0\r\n"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod affiliation;
mod alert;
mod alerted;
mod alias;
mod carried;
mod checks;
mod communication;
mod dispositions;
mod event;
mod flow;
mod inbound;
mod invited;
mod limits;
mod logon;
mod media;
mod message;
mod operation;
mod originate;
mod outbound;
mod pager;
mod participants;
mod pre_established;
mod presence;
mod priority;
mod publication;
mod recent;
mod registration;
mod setup;
mod short_data;
mod signalling;
mod stopwatch;
mod tunnel;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::net::SocketAddr;
use std::time::Instant;

use mcdata_bodies::{ClientId, McdataId, TargetId, content_type};
use mcdata_sip::{
    self as sip, Endpoint, Flow, Method, RequestId, SessionId, SubscriptionId, Timers,
};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use slotmap::SlotMap;

use self::alerted::Told;
use self::alias::Held;
use self::communication::Communication;
use self::dispositions::Ledger;
pub(crate) use self::dispositions::Owed;
pub use self::event::{
    Action, CommunicationId, ConnectionId, Event, MessageNumber, OperationId, Outcome,
};
use self::flow::FlowState;
pub use self::invited::Acceptance;
use self::logon::User;
use self::operation::Operation;
use self::pager::{Page, Pager};
use self::pre_established::PreEstablished;
use crate::{Config, Notice};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Timer {
    KeepAlive,
    Refresh(McdataId),
    PreEstablished(McdataId),
    Communication(CommunicationId),
    Operation(OperationId),
    Aliases(McdataId),
    Tdu1,
}

/// Who waits for the response to a request. They may be gone by then.
enum Asker {
    LogOn(McdataId),
    Refer(CommunicationId),
    Leave(CommunicationId),
    Operation(OperationId),
    Page(TargetId, Page),
    KeepAlive,
}

/// Who gets the NOTIFYs of a subscription.
#[derive(Clone)]
enum Subscriber {
    Operation(OperationId),
    Aliases(McdataId),
}

fn endpoint_config() -> sip::Config {
    let mut config = sip::Config {
        allowed_methods: vec![Method::Message, Method::Notify, Method::Info],
        ..sip::Config::default()
    };
    let more = [
        content_type::PIDF,
        content_type::CONFERENCE_INFO,
        content_type::SIGNALLING,
    ];
    config.accepted_types.extend(more.map(str::to_owned));
    config
}

/// The users and communications of one SIP flow.
pub struct Engine {
    config: Config,
    client_id: ClientId,
    flow: Flow,
    flow_state: FlowState,
    /// One moment on both clocks, for the Date and time of our messages.
    epoch: (Instant, u64),
    rng: StdRng,
    endpoint: Endpoint,
    users: BTreeMap<McdataId, User>,
    communications: SlotMap<CommunicationId, Communication>,
    /// The communication that has each connection now.
    connections: SlotMap<ConnectionId, CommunicationId>,
    pre_established: BTreeMap<McdataId, PreEstablished>,
    operations: SlotMap<OperationId, Operation>,
    aliases: BTreeMap<McdataId, Held>,
    pager: Pager,
    ledger: Ledger,
    told: Told,
    // No hash map is ever iterated, so their order cannot reach the output.
    by_request: HashMap<RequestId, Asker>,
    by_subscription: HashMap<SubscriptionId, Subscriber>,
    by_pre_established: HashMap<SessionId, McdataId>,
    by_session: HashMap<SessionId, CommunicationId>,
    timers: Timers<Timer>,
    /// Connections with something to write, each at most once.
    ready: VecDeque<CommunicationId>,
    actions: VecDeque<Action>,
    events: VecDeque<Event>,
}

impl Engine {
    /// An engine for the flow from `local` to the configured server, which is already open.
    /// `unix_now` is `now` in seconds since 1970. Outside tests, seed `rng` from the system.
    pub fn new(
        config: Config,
        local: SocketAddr,
        now: Instant,
        unix_now: u64,
        mut rng: StdRng,
    ) -> Self {
        let random_id = ClientId::from_random(rng.random());
        Self {
            client_id: config.client_id.clone().unwrap_or(random_id),
            flow: Flow {
                transport: config.transport,
                local,
                remote: config.server,
                connection: 0,
            },
            flow_state: FlowState::new(now),
            epoch: (now, unix_now),
            endpoint: Endpoint::new(endpoint_config(), StdRng::from_rng(&mut rng)),
            rng,
            config,
            users: BTreeMap::new(),
            communications: SlotMap::with_key(),
            connections: SlotMap::with_key(),
            pre_established: BTreeMap::new(),
            operations: SlotMap::with_key(),
            aliases: BTreeMap::new(),
            pager: Pager::default(),
            ledger: Ledger::default(),
            told: Told::default(),
            by_request: HashMap::new(),
            by_subscription: HashMap::new(),
            by_pre_established: HashMap::new(),
            by_session: HashMap::new(),
            timers: Timers::new(),
            ready: VecDeque::new(),
            actions: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// The next thing to tell the application.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// The next thing to do on the network. A write holds all that is ready when it is polled.
    pub fn poll_action(&mut self, now: Instant) -> Option<Action> {
        while let Some(transmit) = self.endpoint.poll_transmit() {
            if !self.flow_state.closed {
                return Some(Action::SendSip(transmit.bytes));
            }
        }
        self.actions.pop_front().or_else(|| self.next_write(now))
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        let deadlines = [self.endpoint.poll_timeout(), self.timers.next_deadline()];
        deadlines.into_iter().flatten().min()
    }

    /// Acts on every deadline up to `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.endpoint.handle_timeout(now);
        self.drain_endpoint(now);
        while let Some(timer) = self.timers.pop_due(now) {
            match timer {
                Timer::KeepAlive => self.keep_alive_due(now),
                Timer::Refresh(user) => self.continue_log_on(now, &user),
                Timer::PreEstablished(user) => self.pre_established_due(now, &user),
                Timer::Operation(id) => self.operation_due(now, id),
                Timer::Communication(id) => self.communication_due(now, id),
                Timer::Aliases(user) => self.watch_aliases_again(now, user),
                Timer::Tdu1 => self.tdu1_due(now),
            }
            self.drain_endpoint(now);
        }
    }

    /// Whether nothing is left: no user, communication, transaction, timer or output.
    pub fn is_idle(&self) -> bool {
        self.users.is_empty()
            && self.communications.is_empty()
            && self.connections.is_empty()
            && self.pre_established.is_empty()
            && self.operations.is_empty()
            && self.aliases.is_empty()
            && self.pager.is_empty()
            && self.by_request.is_empty()
            && self.by_subscription.is_empty()
            && self.by_pre_established.is_empty()
            && self.by_session.is_empty()
            && self.timers.is_empty()
            && self.actions.is_empty()
            && self.events.is_empty()
            && self.endpoint.is_idle()
    }

    /// Whether a BYE waits for the server's ACK or response, so that a log-off could overtake it.
    pub fn is_parting(&self) -> bool {
        self.endpoint.is_parting()
    }

    fn drain_endpoint(&mut self, now: Instant) {
        while let Some(event) = self.endpoint.poll_event() {
            match event {
                sip::Event::Invite {
                    session, message, ..
                } => self.invited(now, session, &message),
                sip::Event::Modify {
                    session,
                    id,
                    message,
                } => self.modified(now, session, id, &message),
                sip::Event::Answered { session, message } => self.answered(now, session, &message),
                sip::Event::Ended { session, cause } => self.session_ended(now, session, cause),
                sip::Event::Response { id, message } => self.request_done(now, id, Ok(&message)),
                sip::Event::RequestFailed { id, cause } => self.request_done(now, id, Err(cause)),
                sip::Event::Reinvited { session, response } => {
                    self.reinvited(now, session, response.as_ref())
                }
                sip::Event::Subscription {
                    subscription,
                    event,
                } => self.subscription_event(now, subscription, event),
                sip::Event::Request { id, message, .. } if message.method() == Method::Info => {
                    self.info_received(now, id, &message)
                }
                sip::Event::Request { id, message, .. } => self.message_received(now, id, &message),
            }
        }
    }

    fn notice(&mut self, notice: Notice) {
        self.events.push_back(Event::Notice(Box::new(notice)));
    }

    fn unix_time(&self, now: Instant) -> u64 {
        let (then, unix) = self.epoch;
        unix.saturating_add(now.saturating_duration_since(then).as_secs())
    }
}
