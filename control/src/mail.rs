//! The values that the participating and controlling functions trade. Each stands for a SIP
//! message of the specification; within a node they pass through memory.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use mcdata_bodies::binary::{ConversationId, MessageId};
use mcdata_bodies::conference;
use mcdata_bodies::criteria::Criteria;
use mcdata_bodies::{
    ClientId, FunctionalAlias, GroupId, McdataId, McdataInfo, PublicIdentity, Service, content_type,
};
use mcdata_media::{CommunicationId, CoreId, MemberId, Reads};
use mcdata_sip::{IncomingId, Reason};

use crate::bindings::Binding;
use crate::call::{Call, Enclosed, Keys, Kind, Offer, Peer, Reach, Scope};
use crate::controlling::Awaiting;
use crate::participating::Internal;
use crate::priority::{Distress, Indications, Precedence};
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
    /// An INVITE to the session identity. The refusal holds unless the group is a prearranged one.
    Rejoin(LegAddress, SessionName, Arc<Binding>, Option<Refusal>),
    /// A member's 200, or the 200 to a rejoin.
    Answered(Seat, Option<Box<Reply>>),
    /// A BYE, a CANCEL or a failed invitation. Every seat gets exactly one.
    Left(Seat, Departure),
    /// A re-INVITE that changes the participants.
    Modify(Requester, CommunicationId, Box<Modification>),
    /// A re-INVITE that changes the priority.
    Reprioritise(Requester, Seat, Box<PriorityRequest>),
    /// The outcome, whichever it is, of a one-to-one communication's `Tell`.
    Told(CommunicationId),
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

    // To a prearranged group's home core.
    /// A MESSAGE that raises an alert, or cancels that or the group's priority.
    GroupPriority(Requester, GroupId, Box<PriorityRequest>),
    Affiliated(GroupId, Arc<Binding>),
    Deaffiliated(GroupId, McdataId, ClientId),

    // To the own core of the user who sends, or who sent.
    Standalone(Requester, Box<Standalone>),
    Await(Box<Awaiting>),
    Notification(Requester, Box<Notification>),
    /// A MESSAGE with this short data did not reach this user.
    Undelivered(Correlation, McdataId),
}

#[derive(Debug)]
pub(crate) enum ToParticipating {
    /// The set-up passed every check and members are being invited.
    Proceeding(MemberId, Seat, Arc<Call>),
    /// The final response to the set-up.
    Answer(MemberId, Result<Admission, Refusal>),
    Readmitted(MemberId, Result<(Seat, Admission), Refusal>),
    /// The Reason for the BYE that the seat is about to get.
    Farewell(Seat, Reason),
    /// The INVITEs for the members whose legs this core will have.
    Invite(Arc<Call>, Reads, Vec<(Seat, Arc<Binding>)>),
    /// A BYE or CANCEL.
    Evict(Seat, Reason),
    /// The final response to a re-INVITE, with what an INFO is then to say.
    Modified(Requester, Result<Option<(Reach, Indications)>, Refusal>),
    /// The re-INVITEs that tell of a new priority or an alert.
    Tell(Arc<Page>, Vec<Seat>, Tell),
    /// For a subscription: all participants, or those that have changed.
    Participants(Ticket, Box<Participants>),
    /// Refuses a subscription, or ends it.
    Unwatched(Ticket, Refusal),

    /// To every core: report who matches, now and as that changes.
    Select(Handle, Arc<Query>),
    Deselect(Handle),

    /// The final response to a MESSAGE.
    Conclude(Requester, Result<Taken, Refusal>),
    /// MESSAGEs for clients of this core's users. A requester learns whether there was room.
    Page(Arc<Page>, Vec<Arc<Binding>>, Option<Requester>),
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
    /// How it declined its invitation.
    pub(crate) refusal: Option<Box<Refusal>>,
}

#[derive(Debug)]
pub(crate) struct Setup {
    pub(crate) from: LegAddress,
    /// The user is the binding's, never one from the request's own body.
    pub(crate) caller: Arc<Binding>,
    pub(crate) kind: Kind,
    /// An unacceptable offer is refused in its turn among the controlling function's steps.
    pub(crate) offer: Result<Offer, Refusal>,
    pub(crate) accepts_feature_tag: bool,
    pub(crate) accepts_icsi: bool,
    pub(crate) precedence: Precedence,
    /// Without the caller's functional alias, unless that is active.
    pub(crate) info: McdataInfo,
    pub(crate) list: Option<Vec<String>>,
    pub(crate) signalling: Enclosed,
    pub(crate) location: Option<Bytes>,
    pub(crate) keys: Keys,
}

/// What the 200 of a called user holds for the caller.
#[derive(Debug, Default)]
pub(crate) struct Reply {
    pub(crate) keys: Keys,
    pub(crate) data_host: Option<IpAddr>,
    pub(crate) dns_server: Option<IpAddr>,
    pub(crate) peer: Option<Peer>,
}

/// The 200 to a client that has asked for a seat.
#[derive(Debug)]
pub(crate) struct Admission {
    pub(crate) call: Arc<Call>,
    /// What the INFO after warning 149 is to say.
    pub(crate) pending: Option<Indications>,
    pub(crate) reply: Option<Box<Reply>>,
}

#[derive(Debug)]
pub(crate) struct PriorityRequest {
    pub(crate) asked: Indications,
    pub(crate) precedence: Precedence,
    pub(crate) originated_by: Option<McdataId>,
    /// The requester's, if it is active.
    pub(crate) alias: Option<FunctionalAlias>,
    pub(crate) location: Option<Bytes>,
}

/// Changes that a client has yet to be told of, or that a communication keeps for those who ring.
pub(crate) const MAX_NEWS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tell {
    Plainly,
    /// The controlling function waits for the outcome.
    AndConfirm,
    /// To the seat that asked for the change: only if older news would otherwise be its last.
    IfBehind,
}

/// Short data in a MESSAGE.
#[derive(Debug)]
pub(crate) struct Standalone {
    pub(crate) reach: Reach,
    pub(crate) info: McdataInfo,
    pub(crate) list: Option<Vec<String>>,
    pub(crate) parts: Enclosed,
    /// What the limits count.
    pub(crate) size: u64,
    pub(crate) precedence: Precedence,
}

/// Names a message or a file whose sender has asked for disposition notifications.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Correlation {
    pub(crate) sender: McdataId,
    pub(crate) conversation: ConversationId,
    pub(crate) message: MessageId,
    /// Absent only in a search: a sender may give one message to several targets.
    pub(crate) scope: Option<Scope>,
}

#[derive(Debug)]
pub(crate) struct Notification {
    pub(crate) about: Correlation,
    pub(crate) group: Option<GroupId>,
    pub(crate) service: Service,
    /// The code of its disposition notification type.
    pub(crate) code: u8,
    pub(crate) part: Bytes,
    pub(crate) names_notifier: bool,
    /// The cores from which all earlier mail is known to have come.
    pub(crate) cores_heard: u16,
}

/// The 2xx to a MESSAGE.
#[derive(Debug)]
pub(crate) enum Taken {
    /// 202 to short data.
    Queued,
    /// 202 to a notification.
    Accepted,
    /// 200 with this body, and then perhaps a receipt.
    Done(Box<McdataInfo>, Option<Arc<Page>>),
}

/// What a request of ours tells a client, who is named in it when it is sent.
#[derive(Debug)]
pub(crate) struct Page {
    pub(crate) topic: Topic,
    pub(crate) info: McdataInfo,
    pub(crate) parts: Enclosed,
    pub(crate) precedence: Precedence,
}

#[derive(Debug)]
pub(crate) enum Topic {
    /// An alert or a priority, which goes before the others.
    Emergency,
    ShortData(Option<Correlation>),
    /// With the public identity of a sole notifier, and the user of each part that names none.
    Notifications(Service, Option<PublicIdentity>, Vec<Option<McdataId>>),
}

impl Page {
    /// With the organisation and the location of `distress`.
    pub(crate) fn emergency(mut info: McdataInfo, distress: Option<&Distress>) -> Self {
        info.mc_org = info
            .mc_org
            .or(distress.and_then(|it| it.organization.clone()));
        let location = distress.and_then(|it| it.location.clone());
        Self {
            topic: Topic::Emergency,
            info,
            parts: Enclosed(Vec::from_iter(
                location.map(|it| (content_type::LOCATION_INFO, it)),
            )),
            precedence: Precedence::default(),
        }
    }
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
    pub(crate) criteria: Criteria,
    pub(crate) distress: Distress,
}
