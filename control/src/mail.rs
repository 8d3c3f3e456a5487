//! The values that the participating and controlling functions trade. Each stands for a SIP
//! message of the specification; within a node they pass through memory.

use std::sync::Arc;

use bytes::Bytes;
use mcdata_bodies::{GroupId, McdataId, McdataInfo, PublicIdentity, Service};
use mcdata_media::{CommunicationId, CoreId, MemberId};
use mcdata_sip::sdp::FileTransfer;
use mcdata_sip::{Flow, Reason};

use crate::bindings::Binding;
use crate::participating::{Change, Registered};
use crate::refusal::Refusal;
use crate::task::Ticket;

/// A message between two cores. Those from one core to another must stay in order, also with
/// the mail of their switches.
#[derive(Debug)]
pub struct Mail(pub(crate) Message);

#[derive(Debug)]
pub(crate) enum Message {
    Controlling(ToControlling),
    Participating(ToParticipating),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LegAddress {
    pub(crate) core: CoreId,
    pub(crate) leg: MemberId,
}

/// One client's place in a communication.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Seat {
    pub(crate) communication: CommunicationId,
    /// The originator's is 0.
    pub(crate) number: usize,
}

#[derive(Debug)]
pub(crate) enum ToControlling {
    /// The INVITE to the controlling function.
    Setup(Box<Setup>),
    /// A member's 200.
    Answered(Seat),
    /// A BYE, a CANCEL or a failed invitation. Every seat gets exactly one.
    Left {
        seat: Seat,
        /// The Reason was "User requested release".
        releases: bool,
        delivered: u64,
    },
}

#[derive(Debug)]
pub(crate) enum ToParticipating {
    /// The set-up passed every check and members are being invited.
    Proceeding(MemberId, Seat, Arc<Call>),
    /// The final response to the set-up.
    Answer(MemberId, Result<Arc<Call>, Refusal>),
    /// The Reason for the BYE that the originator is about to get.
    Farewell(MemberId, Reason),
    /// The INVITEs for the members whose legs this core will have.
    Invite(Arc<Call>, Vec<(Seat, Arc<Binding>)>),

    /// To a user's own core, from the core that has the REGISTER.
    Change(CoreId, Ticket, Box<Change>),
    Changed(Ticket, Result<Registered, Refusal>),
    /// Follows a `Change` whose connection closed while it was under way.
    FlowClosed(Flow),
}

/// What the originator offered.
#[derive(Clone, Debug)]
pub(crate) enum Offer {
    StandaloneSds { size: Option<u64> },
    SdsSession,
    File(Box<FileTransfer>),
}

impl Offer {
    pub(crate) fn is_session(&self) -> bool {
        matches!(self, Self::SdsSession)
    }
}

#[derive(Debug)]
pub(crate) struct Setup {
    pub(crate) from: LegAddress,
    /// From the binding, never from the request's own body.
    pub(crate) caller: McdataId,
    pub(crate) referred_by: PublicIdentity,
    pub(crate) service: Service,
    /// An unacceptable offer is refused in its turn among the controlling function's steps.
    pub(crate) offer: Result<Offer, Refusal>,
    pub(crate) accepts_feature_tag: bool,
    pub(crate) accepts_icsi: bool,
    pub(crate) info: McdataInfo,
    pub(crate) list: Option<Vec<String>>,
    pub(crate) signalling: Vec<Bytes>,
}

/// What every leg of a communication is told about it.
#[derive(Debug)]
pub(crate) struct Call {
    /// The user part of the MCData session identity.
    pub(crate) session: String,
    pub(crate) group: GroupId,
    pub(crate) preconfigured_group: Option<GroupId>,
    pub(crate) caller: McdataId,
    pub(crate) referred_by: PublicIdentity,
    pub(crate) service: Service,
    pub(crate) offer: Offer,
    /// The FD SIGNALLING PAYLOAD, as the originator wrote it.
    pub(crate) signalling: Option<Bytes>,
}
