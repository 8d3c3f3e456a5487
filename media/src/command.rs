//! What the switch is told, and what it tells.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mcdata_bodies::McdataId;
use mcdata_msrp::{Path, Rejection, Status};

use crate::connection::ConnectionId;
use crate::mail::Mail;
use crate::spool::{DiskJob, DiskJobId};

/// One of a node's cores, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CoreId(pub u16);

impl CoreId {
    /// The core's place in a table with an entry per core.
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// Names a communication within a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CommunicationId {
    /// The core that orders its messages.
    pub home: CoreId,
    /// Never used twice by that core.
    pub number: u64,
}

impl CommunicationId {
    /// Reads what `Display` writes, such as `1-42`.
    pub fn parse(text: &str) -> Option<Self> {
        let (home, number) = text.split_once('-')?;
        Some(Self {
            home: CoreId(home.parse().ok()?),
            number: number.parse().ok()?,
        })
    }
}

impl fmt::Display for CommunicationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.home.0, self.number)
    }
}

/// Names a member's MSRP session within a core. The caller chooses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MemberId(pub u64);

/// What a communication carries.
#[derive(Clone, Debug)]
pub enum Content {
    /// Short data, each message checked whole before anyone gets it.
    ShortData {
        /// The most payload that one message may hold.
        max_payload_bytes: Option<u64>,
        /// An SDS session, as opposed to a standalone SDS.
        session: bool,
    },
    /// One file, forwarded as it arrives.
    File {
        /// The size that the offer named.
        size: Option<u64>,
        /// The limit where the offer named no size.
        max_bytes: Option<u64>,
        /// The type that the offer named, accepted beside the MCData file type.
        media_type: Option<Arc<str>>,
    },
    /// Nothing that passes through the switch. Its members neither send nor receive, and are never
    /// started, but they join and end as any others do.
    Packets,
}

/// What holds for one member's short data alone. The text is the comment of the refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Restriction {
    /// More payload than this gets 413.
    Size(u64, &'static str),
    /// Anything but a notification gets 403.
    NotificationsOnly(&'static str),
}

/// A short data message that has been accepted.
#[derive(Debug)]
pub struct Accepted {
    /// Whose it is.
    pub sender: McdataId,
    /// Its Content-Type.
    pub content_type: String,
    /// Its body.
    pub body: Bytes,
}

impl Content {
    pub(crate) fn is_session(&self) -> bool {
        matches!(self, Self::ShortData { session: true, .. } | Self::Packets)
    }
}

/// How urgent a communication is. Of equally ordinary ones, short data goes before files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Priority {
    /// Before everything else.
    Emergency,
    /// After emergencies.
    ImminentPeril,
    /// What a communication starts with.
    #[default]
    Ordinary,
}

/// Which ways content flows for a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Role {
    /// The member may send.
    pub sends: bool,
    /// The member gets what others send.
    pub receives: bool,
}

/// Where in the log a new member starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reads {
    /// With the first message.
    FromStart,
    /// With the next whole message. It gets nothing of a file that is under way.
    FromNext,
    /// Where this member of the same communication would have, which never had its `Start` and is
    /// now owed nothing.
    InPlaceOf(MemberId),
}

/// Why a communication takes no more messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Release {
    /// Its one transmission is over. Members have as long as they make progress, as they do at a
    /// `Shutdown`; in the other cases they have [`Limits::release_drain`](crate::Limits).
    Transmitted,
    /// Its originator asked for it, or too few members are left.
    Ended,
    /// It was silent for too long.
    HangTime,
    /// It lasted too long.
    TimeLimit,
    /// The operator ended it.
    Operator,
    /// The server is stopping.
    Shutdown,
}

/// An instruction from signalling.
#[derive(Debug)]
pub enum Command {
    /// On the home core: starts a communication. The mail that this causes must reach each of
    /// `cores` before its `Join`s, and those or a `Hold` must come before any content.
    Open {
        /// The new communication.
        communication: CommunicationId,
        /// What it carries.
        content: Content,
        /// Every core that will have members, once each.
        cores: Vec<CoreId>,
    },
    /// On the home core: lets one more core have members, who read from the next message. The mail
    /// that this causes must reach that core before its `Join`s.
    Extend(CommunicationId, CoreId),
    /// Starts a session that is in no communication, and that each `Join` with its ID lends to
    /// one. It stays bound, or may be bound afresh, until `Discard`.
    Keep {
        /// The session.
        member: MemberId,
        /// Its user.
        user: McdataId,
        /// Our path for it, made by [`Path::local`].
        local: Path,
    },
    /// Undoes a `Keep`: at once, or with the end of the member that has the session.
    Discard(MemberId),
    /// Adds a member. From now on its session can be bound. Every `Join` is answered by exactly
    /// one [`Event::Ended`].
    Join {
        /// Its communication.
        communication: CommunicationId,
        /// The new member.
        member: MemberId,
        /// Whom its messages must name as their sender.
        user: McdataId,
        /// Our path for it, made by [`Path::local`].
        local: Path,
        /// What it was offered.
        role: Role,
        /// Where it starts.
        reads: Reads,
    },
    /// After `Join`: limits what the member may send in this communication.
    Restrict(MemberId, Restriction),
    /// Keeps this core's log from its start, for members who have yet to `Join`.
    Hold(CommunicationId),
    /// Undoes a `Hold`.
    Unhold(CommunicationId),
    /// Offer and answer are complete, so content may flow once the session is bound.
    Start {
        /// The member.
        member: MemberId,
        /// Its path.
        remote: Path,
        /// False if its answer gave up the right to send.
        sends: bool,
    },
    /// After `Start`, if we are the active side: where to connect. The caller has checked the
    /// address, and the time that it takes to find one counts against the wait for binding.
    Connect(MemberId, SocketAddr),
    /// The member hung up. What it wrote before that is still read.
    Leave(MemberId),
    /// Like `Leave`, for a member that is no longer allowed to send.
    Expel(MemberId),
    /// Removes the member at once.
    Remove(MemberId),
    /// On the home core: changes whose writes a communication's go before, its backlog included.
    Prioritise(CommunicationId, Priority),
    /// On the home core: takes no more messages, and ends each member once it has them all.
    Seal(CommunicationId, Release),
    /// On the home core: takes no new message, and seals once those that were begun have ended.
    WindDown(CommunicationId, Release),
    /// On the home core: seals, and ends every member now, whatever it has yet to get.
    CutOff(CommunicationId, Release),
    /// On the home core: asks for one [`Event::Silent`] when no message has come for this long.
    WatchSilence(CommunicationId, Duration),
    /// On the home core: forgets a communication whose members have all ended.
    Close(CommunicationId),
}

/// Something for the caller to do.
#[derive(Debug)]
pub enum Event {
    /// Open a connection, then call `handle_connected` or `handle_closed`.
    Connect(ConnectionId, SocketAddr),
    /// Close a connection, which the switch has already forgotten.
    Close(ConnectionId),
    /// Read from a paused connection again.
    Resume(ConnectionId),
    /// Do this with the spool file, then call `handle_disk`.
    Disk(DiskJobId, DiskJob),
    /// Give this to another core's switch.
    Mail(CoreId, Mail),
    /// A member is gone, and its dialog should end too.
    Ended(MemberId, Outcome),
    /// A member's request was refused.
    Refused(MemberId, Rejection),
    /// On the home core, before any member has it: a message that may ask for disposition
    /// notifications.
    MayAskDisposition(CommunicationId, Box<Accepted>),
    /// The time of a [`Command::WatchSilence`] has passed.
    Silent(CommunicationId),
}

/// How a member's time in a communication went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// Why it ended.
    pub cause: Cause,
    /// Whole messages taken from the member.
    pub sent: u64,
    /// Whole messages that the member acknowledged.
    pub delivered: u64,
    /// Messages meant for the member that it did not acknowledge.
    pub undelivered: u64,
    /// Why its communication was sealed, if it was.
    pub release: Option<Release>,
    /// Some of the content may still reach the peer, which would take it for that of the next
    /// communication in a kept session.
    pub unsettled: bool,
}

/// Why a member ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The communication was sealed, and the member has answered all of it.
    Drained,
    /// Signalling ended it.
    Left,
    /// Its session was not bound in time.
    NeverBound,
    /// Its connection failed, closed or lost its framing.
    ConnectionLost,
    /// It stopped reading or answering, or fell silent as the sender of a single transmission.
    Stalled,
    /// It held a full log back below the minimum rate.
    TooSlow,
    /// What it had yet to get could not be read back from disk.
    SpoolFailed,
    /// It had not caught up by the deadline of a release.
    DrainExpired,
    /// It, or a relay before it, answered or reported an error.
    Refused(Status),
}

impl Cause {
    /// A label for metrics.
    pub fn label(self) -> &'static str {
        match self {
            Self::Drained => "drained",
            Self::Left => "left",
            Self::NeverBound => "never_bound",
            Self::ConnectionLost => "connection_lost",
            Self::Stalled => "stalled",
            Self::TooSlow => "too_slow",
            Self::SpoolFailed => "spool_failed",
            Self::DrainExpired => "drain_expired",
            Self::Refused(_) => "refused",
        }
    }
}
