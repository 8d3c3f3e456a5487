//! SIP messages, transactions, dialogs and subscriptions, without I/O.
//!
//! An [`Endpoint`] is a user agent. Give it bytes and the time; take from it messages to send,
//! events to answer and its next deadline. It never picks a destination: every request goes over
//! the [`Flow`] that it is given, or that its dialog was made on.
//!
//! ```
//! use std::time::Instant;
//!
//! use mcdata_sip::{Config, Endpoint, Event, Flow, Method, Request, Response, Transport};
//! use rand::{SeedableRng, rngs::StdRng};
//!
//! let now = Instant::now();
//! let mut alice = Endpoint::new(Config::default(), StdRng::seed_from_u64(1));
//! let mut bob = Endpoint::new(Config::default(), StdRng::seed_from_u64(2));
//! let (local, remote) = ("192.0.2.1:5060".parse()?, "192.0.2.2:5060".parse()?);
//! let to_bob = Flow { transport: Transport::Udp, local, remote, connection: 0 };
//! let to_alice = Flow { local: remote, remote: local, ..to_bob };
//!
//! let invite = Request::new(Method::Invite, "sip:bob@example.org", "sip:alice@example.org");
//! let call = alice.invite(now, to_bob, invite.body("application/sdp", "v=0\r\n"));
//! bob.handle_message(now, to_alice, alice.poll_transmit().unwrap().bytes);
//!
//! let Some(Event::Invite { session, message, .. }) = bob.poll_event() else { panic!() };
//! assert_eq!(message.from().uri.canonical(), "sip:alice@example.org");
//! bob.accept(now, session, Response::ok().body("application/sdp", "v=0\r\n"));
//! alice.handle_message(now, to_bob, bob.poll_transmit().unwrap().bytes);
//!
//! assert!(matches!(alice.poll_event(), Some(Event::Answered { .. })));
//! alice.hang_up(now, call, None);
//! # Ok::<(), std::net::AddrParseError>(())
//! ```
//!
//! The parts can be used alone:
//!
//! - [`Framer`] cuts a TCP stream into messages, and [`call_id`] says which core each belongs to.
//! - [`Message`] parses without copying, over borrowed or shared bytes. It converts to and from
//!   `rsip::SipMessage`.
//! - [`Uri`], [`mime`] and [`sdp`] read and write addresses and bodies.
//! - [`Timers`] is the queue of deadlines.

mod dialog;
mod endpoint;
mod flow;
mod framer;
mod header;
mod message;
mod method;
pub mod mime;
pub mod sdp;
mod session_timer;
mod status;
mod syntax;
mod timers;
mod token;
mod transaction;
mod uri;
mod uri_headers;
mod writer;

pub use dialog::MAX_ROUTES;
pub use endpoint::{
    Config, Counters, Counts, EndCause, Endpoint, Event, Failure, IncomingId, Limits,
    MAX_INTERVAL_RETRIES, MAX_QUEUED_NOTIFICATIONS, MAX_QUEUED_REINVITES, MAX_REINVITE_RETRIES,
    RequestId, SessionId, SubscriptionEvent, SubscriptionId, Transmit,
};
pub use flow::{Flow, Transport};
pub use framer::{Frame, Framer, FramingError};
pub use header::{
    FeatureTags, NameAddr, Reason, Refresher, SessionExpires, TargetDialog, Via, Warning,
};
pub use message::{MAX_HEAD_LEN, MAX_HEADERS, Message, ParseError, call_id};
pub use method::Method;
pub use session_timer::SessionTimerConfig;
pub use status::reason_phrase;
pub use syntax::{Param, Params, list_items};
pub use timers::Timers;
pub use token::random_token;
pub use transaction::TRANSACTION_TIMEOUT;
pub use transaction::client::MAX_FORKS;
pub use uri::{Scheme, Uri, UriError};
pub use uri_headers::{UriHeaders, uri_with_headers};
pub use writer::{Reinvite, Request, Response};
