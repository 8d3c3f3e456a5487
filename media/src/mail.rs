//! What the switches of one node tell each other.

use std::sync::Arc;

use mcdata_bodies::McdataId;
use mcdata_msrp::MessageId;

use crate::command::{CommunicationId, Content, CoreId, Priority, Release};
use crate::log::{Entry, Place};
use crate::sequencer::Pace;
use crate::spool::Block;

/// A message between two cores' switches. Those from one core to another must stay in order.
#[derive(Debug)]
pub struct Mail {
    pub(crate) communication: CommunicationId,
    pub(crate) message: Message,
}

#[derive(Debug)]
pub(crate) enum Message {
    Home(ToHome),
    Replica(ToReplica),
}

#[derive(Debug)]
pub(crate) enum ToHome {
    /// Comes back as `Append` or `Refuse`.
    /// With its sender, if that has ever asked for a disposition.
    Submit(Arc<Entry>, Option<McdataId>),
    Progress {
        core: CoreId,
        progress: Progress,
    },
    /// The answer to `WindDown`: no member on that core is in the middle of a message.
    Quiet,
}

#[derive(Clone, Debug)]
pub(crate) enum ToReplica {
    /// With the place of the next entry.
    Open(Box<Opening>, Place),
    Append(Arc<Entry>),
    /// The entry reached the home core after the seal.
    Refuse(Arc<Entry>),
    /// The oldest entries are on disk.
    Spilled(Block),
    Pace(Pace),
    Prioritise(Priority),
    WindDown,
    Seal(Release),
    /// Follows a `Seal`.
    CutOff,
    Close,
}

/// What a core is told when it gets its first member.
#[derive(Clone, Debug)]
pub(crate) struct Opening {
    pub(crate) content: Content,
    /// What the Message-IDs that we give its messages start with.
    pub(crate) series: MessageId,
    pub(crate) priority: Priority,
}

/// The log positions up to which a core's members have been written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Progress {
    pub(crate) slowest: u64,
    pub(crate) fastest: u64,
}
