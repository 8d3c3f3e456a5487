//! The client without I/O: bytes and time go in, [`Action`]s and [`Event`]s come out.
//!
//! One [`Engine`] is one SIP flow. Each communication has an MSRP connection of its own, which we
//! always open and which goes by the communication's ID. After any call, drain
//! [`poll_event`](Engine::poll_event) and [`poll_action`](Engine::poll_action) until both are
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

mod communication;
mod event;
mod flow;
mod inbound;
mod invited;
mod limits;
mod logon;
mod media;
mod originate;
mod outbound;
mod signalling;
mod stopwatch;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::net::SocketAddr;
use std::time::Instant;

use mcdata_bodies::{ClientId, McdataId};
use mcdata_sip::{self as sip, Endpoint, Flow, RequestId, SessionId, Timers};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use slotmap::SlotMap;

use self::communication::Communication;
pub use self::event::{Action, CommunicationId, Event, MessageNumber};
use self::flow::FlowState;
use self::logon::User;
use crate::Config;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Timer {
    KeepAlive,
    Refresh(McdataId),
    Communication(CommunicationId),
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
    // No hash map is ever iterated, so their order cannot reach the output.
    by_register: HashMap<RequestId, McdataId>,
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
            endpoint: Endpoint::new(sip::Config::default(), StdRng::from_rng(&mut rng)),
            rng,
            config,
            users: BTreeMap::new(),
            communications: SlotMap::with_key(),
            by_register: HashMap::new(),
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
                Timer::Refresh(user) => self.register(now, &user),
                Timer::Communication(id) => self.communication_due(now, id),
            }
            self.drain_endpoint(now);
        }
    }

    /// Whether nothing is left: no user, communication, transaction, timer or output.
    pub fn is_idle(&self) -> bool {
        self.users.is_empty()
            && self.communications.is_empty()
            && self.by_register.is_empty()
            && self.by_session.is_empty()
            && self.timers.is_empty()
            && self.actions.is_empty()
            && self.events.is_empty()
            && self.endpoint.is_idle()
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
                sip::Event::Reinvited { .. } | sip::Event::Subscription { .. } => {}
                sip::Event::Request { id, .. } => {
                    self.endpoint.respond(now, id, sip::Response::new(405))
                }
            }
        }
    }

    fn unix_time(&self, now: Instant) -> u64 {
        let (then, unix) = self.epoch;
        unix.saturating_add(now.saturating_duration_since(then).as_secs())
    }
}
