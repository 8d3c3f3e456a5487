//! What the switches of one node tell each other.

use mcdata_msrp::MessageId;

use crate::command::{CommunicationId, Content, CoreId};
use crate::log::Entry;
use crate::sequencer::Pace;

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
    Submit(Entry),
    Progress {
        core: CoreId,
        progress: Progress,
    },
}

#[derive(Clone, Debug)]
pub(crate) enum ToReplica {
    Open {
        content: Content,
        series: MessageId,
    },
    Append(Entry),
    /// The entry reached the home core after the seal.
    Refuse(Entry),
    Pace(Pace),
    Seal {
        deadline: bool,
    },
    Close,
}

/// The log positions up to which a core's members have been written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Progress {
    pub(crate) slowest: u64,
    pub(crate) fastest: u64,
}
