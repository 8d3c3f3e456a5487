//! What an endpoint tells its caller.

use bytes::Bytes;

use crate::flow::Flow;
use crate::header::Reason;
use crate::message::Message;

slotmap::new_key_type! {
    /// An INVITE session, in either role. Once the session is over, using its ID does nothing.
    pub struct SessionId;
    /// A request that we received and must answer.
    pub struct IncomingId;
    /// A request that we sent.
    pub struct RequestId;
    /// A subscription, in either role. Once it is over, using its ID does nothing.
    pub struct SubscriptionId;
}

/// One whole message to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit {
    /// Where to send it.
    pub flow: Flow,
    /// The message.
    pub bytes: Bytes,
}

/// Something that the application must know or answer.
#[derive(Clone, Debug)]
pub enum Event {
    /// A request in [`Config::allowed_methods`](super::Config::allowed_methods). Answer it with
    /// [`respond`](super::Endpoint::respond) or
    /// [`respond_statelessly`](super::Endpoint::respond_statelessly). Other than for REGISTER, a
    /// To tag means that it came in the dialog of a session.
    Request {
        /// What to answer.
        id: IncomingId,
        /// Where it came from.
        flow: Flow,
        /// The request.
        message: Message,
    },
    /// An INVITE outside any dialog. Answer it with [`accept`](super::Endpoint::accept),
    /// [`reject`](super::Endpoint::reject) or
    /// [`reject_statelessly`](super::Endpoint::reject_statelessly).
    Invite {
        /// The new session.
        session: SessionId,
        /// Where it came from, and where the session's requests will go.
        flow: Flow,
        /// The INVITE.
        message: Message,
    },
    /// A re-INVITE or UPDATE with a body. Answer it with [`respond`](super::Endpoint::respond).
    Modify {
        /// The session, which a refusal leaves as it was.
        session: SessionId,
        /// What to answer.
        id: IncomingId,
        /// The request.
        message: Message,
    },
    /// Our INVITE got a 2xx, which has been acknowledged.
    Answered {
        /// The session.
        session: SessionId,
        /// The 2xx.
        message: Message,
    },
    /// The outcome of a [`reinvite`](super::Endpoint::reinvite).
    Reinvited {
        /// The session.
        session: SessionId,
        /// The final response, which has been acknowledged; `None` if the request was not sent.
        response: Option<Message>,
    },
    /// The last event of every session that the application has not itself rejected or hung up.
    Ended {
        /// The session.
        session: SessionId,
        /// Why it ended.
        cause: EndCause,
    },
    /// The final response to a [`request`](super::Endpoint::request) of ours.
    Response {
        /// The request.
        id: RequestId,
        /// The response.
        message: Message,
    },
    /// A [`request`](super::Endpoint::request) of ours will get no response.
    RequestFailed {
        /// The request.
        id: RequestId,
        /// Why not.
        cause: Failure,
    },
    /// News of a subscription.
    Subscription {
        /// The subscription.
        subscription: SubscriptionId,
        /// What happened.
        event: SubscriptionEvent,
    },
}

/// What happened to a subscription.
#[derive(Clone, Debug)]
pub enum SubscriptionEvent {
    /// To a notifier: a SUBSCRIBE in the dialog, perhaps with Expires: 0, has been answered. The
    /// application must now [`notify`](super::Endpoint::notify) the full state.
    Refreshed,
    /// To a notifier: every NOTIFY has been answered.
    Idle,
    /// To a subscriber: a NOTIFY, which has been answered.
    Notify(Message),
    /// To a subscriber, as the last event: the first SUBSCRIBE got this final response.
    Refused(Message),
    /// The last event: the subscription expired or was terminated, a request in it failed, or its
    /// flow closed.
    Ended,
}

/// Why a session ended.
#[derive(Clone, Debug, thiserror::Error)]
pub enum EndCause {
    /// The peer sent BYE.
    #[error("the peer hung up")]
    Bye(Option<Reason>),
    /// The peer cancelled its INVITE.
    #[error("the peer cancelled")]
    Cancelled(Option<Reason>),
    /// Our INVITE got this final response.
    #[error("rejected with {} {}", .0.status().unwrap_or_default(), .0.reason_phrase().escape_debug())]
    Rejected(Box<Message>),
    /// The INVITE, ours or the peer's, was not answered in time.
    #[error("no answer in time")]
    Timeout,
    /// Our 2xx was never acknowledged. BYE has been sent.
    #[error("no ACK")]
    NoAck,
    /// The session timer ran out, or a refresh found the peer gone. BYE has been sent.
    #[error("the session expired")]
    SessionExpired,
    /// The session's flow closed.
    #[error("the connection closed")]
    FlowClosed,
    /// Our INVITE was not sent, because a table is full.
    #[error("too many sessions or transactions")]
    Overloaded,
    /// Our INVITE was not sent, because it is malformed or not an INVITE.
    #[error("the request is malformed")]
    InvalidRequest,
}

/// Why a request of ours got no response.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// No final response came within 64·T1.
    #[error("no response in time")]
    Timeout,
    /// Its flow closed.
    #[error("the connection closed")]
    FlowClosed,
    /// It was not sent, because the transaction table is full.
    #[error("too many transactions")]
    Overloaded,
    /// It was not sent, because it is malformed or its method belongs to a session.
    #[error("the request is malformed")]
    InvalidRequest,
}

impl From<Failure> for EndCause {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Timeout => Self::Timeout,
            Failure::FlowClosed => Self::FlowClosed,
            Failure::Overloaded => Self::Overloaded,
            Failure::InvalidRequest => Self::InvalidRequest,
        }
    }
}

/// What an endpoint holds now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Sessions in any state, those still ringing included, and subscriptions.
    pub dialogs: usize,
    /// Client and server transactions. They outlive their session by up to 64·T1.
    pub transactions: usize,
    /// Deadlines.
    pub timers: usize,
    /// Flows that have a dialog or a transaction.
    pub flows: usize,
}

/// What has happened since an endpoint was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// Messages that broke the grammar or a size limit.
    pub malformed: u64,
    /// Well-formed requests that the endpoint refused itself, other than for a full table.
    pub refused: u64,
    /// Messages that we sent again.
    pub retransmissions: u64,
    /// Waits that ran out: for a response, an ACK, a refresh or the application.
    pub timeouts: u64,
    /// Requests, ours or the peer's, that met a full table.
    pub table_full: u64,
    /// Responses that matched no transaction.
    pub stray_responses: u64,
    /// Messages dropped at [`Limits::max_backlog`](super::Limits::max_backlog).
    pub backlog_drops: u64,
}
