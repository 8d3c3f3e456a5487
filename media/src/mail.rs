//! What the switches of one node tell each other.

use std::sync::Arc;

use mcdata_msrp::MessageId;

use crate::command::{CommunicationId, Content, CoreId, Priority};
use crate::log::Entry;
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
    Submit(Arc<Entry>),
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
    Append(Arc<Entry>),
    /// The entry reached the home core after the seal.
    Refuse(Arc<Entry>),
    /// The oldest entries are on disk.
    Spilled(Block),
    Pace(Pace),
    Prioritise(Priority),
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
