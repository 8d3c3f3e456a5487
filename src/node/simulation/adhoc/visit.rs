//! What a phone notes of one stay in one communication.

use std::time::Duration;

use mcdata_bodies::GroupId;
use mcdata_sip::Message;

use super::criteria::Criterion;
use crate::node::simulation::plan::Label;

const VISITS_PER_PHONE: usize = 256;

/// Whom a communication is started with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Party {
    Users(Vec<usize>),
    Matching(Criterion),
    Alerted(GroupId),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Way {
    Started(Party),
    Invited,
    Rejoined,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Sent {
    /// When its first byte was written.
    pub(super) at: Duration,
    /// When its 200 came.
    pub(super) accepted: Option<Duration>,
    pub(super) is_refused: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Visit {
    /// The first half of the labels of its messages.
    pub(super) id: usize,
    pub(super) way: Way,
    /// The length of the file, if the communication is for one.
    pub(super) file: Option<usize>,
    /// The user part of the session identity, once that is known.
    pub(super) session: Option<String>,
    /// Whether it is in a pre-established session.
    pub(super) is_kept: bool,
    pub(super) began: Duration,
    pub(super) established: Option<Duration>,
    /// When the phone declined, left or hung up.
    pub(super) quit: Option<Duration>,
    /// When it was over, and the server's words for why.
    pub(super) ended: Option<(Duration, String)>,
    pub(super) sent: Vec<Sent>,
    pub(super) received: Vec<Label>,
    pub(super) bytes_received: usize,
}

/// The user part of the Contact, which names a communication or a pre-established session.
pub(super) fn contact_user(message: &Message) -> Option<String> {
    message.contacts().next()?.uri.user().map(String::from)
}

impl Visit {
    pub(super) fn new(user: usize, index: usize, way: Way, began: Duration) -> Self {
        assert!(index < VISITS_PER_PHONE);
        Self {
            id: user * VISITS_PER_PHONE + index,
            way,
            file: None,
            session: None,
            is_kept: false,
            began,
            established: None,
            quit: None,
            ended: None,
            sent: Vec::new(),
            received: Vec::new(),
            bytes_received: 0,
        }
    }

    pub(super) fn user(&self) -> usize {
        self.id / VISITS_PER_PHONE
    }

    pub(super) fn is_in(&self) -> bool {
        self.established.is_some() && self.quit.is_none() && self.ended.is_none()
    }

    pub(super) fn why(&self) -> &str {
        self.ended.as_ref().map_or("", |(_, why)| why)
    }

    /// Whether the server ended it with words that say that nothing is missing.
    pub(super) fn is_complete(&self) -> bool {
        let words = match self.file {
            Some(_) => &["transmission succeeded"][..],
            None => &[
                "communication released",
                "hang time expiry",
                "time limit expiry",
            ],
        };
        self.established.is_some() && self.quit.is_none() && words.contains(&self.why())
    }
}
