//! The values that the participating and controlling functions trade. Each stands for a SIP
//! message of the specification; within a node they pass through memory.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use mcdata_bodies::conference;
use mcdata_bodies::criteria::Criteria;
use mcdata_bodies::{GroupId, McdataId, McdataInfo, PublicIdentity, Service};
use mcdata_media::{CommunicationId, CoreId, MemberId, Reads};
use mcdata_sip::sdp::FileTransfer;
use mcdata_sip::{IncomingId, Reason};

use crate::bindings::Binding;
use crate::participating::Internal;
use crate::refusal::Refusal;
use crate::shards::SessionName;
use crate::task::Ticket;

/// A message between two cores. Those from one core to another must stay in order, also with
/// the mail of their switches.
#[derive(Debug)]
pub struct Mail(pub(crate) Message);

#[derive(Debug)]
pub(crate) enum Message {
    Controlling(ToControlling),
    Participating(ToParticipating),
    /// Between two cores' shares of the participating function.
    Internal(Box<Internal>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LegAddress {
    pub(crate) core: CoreId,
    pub(crate) leg: MemberId,
}

/// One client's place in a communication.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Seat {
    pub(crate) communication: CommunicationId,
    /// The originator's first is 0. None is used twice.
    pub(crate) number: usize,
}

/// A request that waits on `core` for its final response.
#[derive(Clone, Debug)]
pub(crate) struct Requester {
    pub(crate) core: CoreId,
    pub(crate) request: IncomingId,
    pub(crate) client: Arc<Binding>,
}

/// Something that `core` knows by this ticket: a subscription, or a selection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Handle {
    pub(crate) core: CoreId,
    pub(crate) ticket: Ticket,
}

#[derive(Debug)]
pub(crate) enum ToControlling {
    /// The INVITE to the controlling function.
    Setup(Box<Setup>),
    /// An INVITE to the session identity.
    Rejoin(LegAddress, SessionName, Arc<Binding>),
    /// A member's 200, or the 200 to a rejoin.
    Answered(Seat),
    /// A BYE, a CANCEL or a failed invitation. Every seat gets exactly one.
    Left(Seat, Departure),
    /// A re-INVITE that changes the participants.
    Modify(Requester, CommunicationId, Box<Modification>),
    /// A SUBSCRIBE to the conference event, or its refresh.
    Watch(Handle, SessionName, McdataId),
    Unwatch(Handle, SessionName),

    /// Clients that have come to match a selection (clause 24.4.6). Each core sends `complete` once,
    /// when it has looked at all its users.
    Matched {
        selection: Handle,
        clients: Vec<Arc<Binding>>,
        complete: bool,
    },
    Unmatched(Handle, McdataId),

    Raise(Requester, Box<AlertRequest>),
    /// To the alert's home core.
    Cancel(Requester, GroupId),
}

#[derive(Debug)]
pub(crate) enum ToParticipating {
    /// The set-up passed every check and members are being invited.
    Proceeding(MemberId, Seat, Arc<Call>),
    /// The final response to the set-up.
    Answer(MemberId, Result<Arc<Call>, Refusal>),
    Readmitted(MemberId, Result<(Seat, Arc<Call>), Refusal>),
    /// The Reason for the BYE that the seat is about to get.
    Farewell(Seat, Reason),
    /// The INVITEs for the members whose legs this core will have.
    Invite(Arc<Call>, Reads, Vec<(Seat, Arc<Binding>)>),
    /// A BYE or CANCEL.
    Evict(Seat, Reason),
    Modified(Requester, Result<(), Refusal>),
    /// For a subscription: all participants, or those that have changed.
    Participants(Ticket, Box<Participants>),
    /// Refuses a subscription, or ends it.
    Unwatched(Ticket, Refusal),

    /// To every core: report who matches, now and as that changes.
    Select(Handle, Arc<Query>),
    Deselect(Handle),

    /// The final response to a `Raise` or `Cancel`.
    Alerted(Requester, bool, Result<Arc<Alert>, Refusal>),
    /// The MESSAGEs that raise an alert or withdraw it.
    Alert(Arc<Alert>, bool, Vec<Arc<Binding>>),
}

/// How a client's time in a seat went.
#[derive(Debug, Default)]
pub(crate) struct Departure {
    /// The Reason was "User requested release".
    pub(crate) releases: bool,
    /// It took part until the communication's end.
    pub(crate) stayed: bool,
    pub(crate) sent: u64,
    pub(crate) delivered: u64,
    pub(crate) undelivered: u64,
    pub(crate) why: Cow<'static, str>,
}

/// What the originator offered.
#[derive(Clone, Debug)]
pub(crate) enum Offer {
    StandaloneSds { size: Option<u64> },
    SdsSession,
    File(Box<FileTransfer>),
}

impl Offer {
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::StandaloneSds { .. } => "sds",
            Self::SdsSession => "sds-session",
            Self::File(_) => "file",
        }
    }

    pub(crate) fn is_session(&self) -> bool {
        matches!(self, Self::SdsSession)
    }
}

/// The headers of a set-up that are passed on to its members.
#[derive(Clone, Debug, Default)]
pub(crate) struct Precedence {
    /// The r-values of Resource-Priority (RFC 4412 section 3.1).
    pub(crate) resource_priority: Vec<String>,
    pub(crate) priority: Option<String>,
}

#[derive(Debug)]
pub(crate) struct Setup {
    pub(crate) from: LegAddress,
    /// The user is the binding's, never one from the request's own body.
    pub(crate) caller: Arc<Binding>,
    pub(crate) service: Service,
    /// An unacceptable offer is refused in its turn among the controlling function's steps.
    pub(crate) offer: Result<Offer, Refusal>,
    pub(crate) accepts_feature_tag: bool,
    pub(crate) accepts_icsi: bool,
    pub(crate) precedence: Precedence,
    pub(crate) info: McdataInfo,
    pub(crate) list: Option<Vec<String>>,
    pub(crate) signalling: Vec<Bytes>,
}

/// What every leg of a communication is told about it.
#[derive(Debug)]
pub(crate) struct Call {
    pub(crate) session: SessionName,
    pub(crate) group: GroupId,
    pub(crate) is_alert_group: bool,
    pub(crate) preconfigured_group: Option<GroupId>,
    pub(crate) caller: McdataId,
    pub(crate) referred_by: PublicIdentity,
    pub(crate) service: Service,
    pub(crate) offer: Offer,
    pub(crate) precedence: Precedence,
    /// The FD SIGNALLING PAYLOAD, as the originator wrote it.
    pub(crate) signalling: Option<Bytes>,
}

#[derive(Debug)]
pub(crate) enum Modification {
    List {
        add: Vec<McdataId>,
        remove: Vec<McdataId>,
    },
    Criteria(String),
}

#[derive(Debug)]
pub(crate) struct Participants {
    pub(crate) group: GroupId,
    pub(crate) full: bool,
    pub(crate) users: Vec<(McdataId, conference::Status)>,
}

/// Whom a selection is to find.
#[derive(Debug)]
pub(crate) struct Query {
    pub(crate) criteria: Criteria,
    /// The originator, or the user who raised the alert.
    pub(crate) except: McdataId,
    /// Only clients that can be invited to this. An alert has none, and reaches any client.
    pub(crate) service: Option<Service>,
}

#[derive(Debug)]
pub(crate) struct AlertRequest {
    pub(crate) criteria: Option<String>,
    pub(crate) proposed_group: Option<GroupId>,
    pub(crate) location: Option<Bytes>,
}

/// An outstanding ad hoc emergency alert.
#[derive(Debug)]
pub(crate) struct Alert {
    pub(crate) home: CoreId,
    pub(crate) group: GroupId,
    pub(crate) raiser: McdataId,
    pub(crate) organization: Option<String>,
    pub(crate) criteria: Criteria,
    /// The raiser's location body.
    pub(crate) location: Option<Bytes>,
}
