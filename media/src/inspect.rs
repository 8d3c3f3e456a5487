//! A look at a communication, for an operator.

use std::time::Instant;

use mcdata_bodies::McdataId;

use crate::command::{CommunicationId, Content};
use crate::limits::SLOW;
use crate::member::Member;
use crate::replica::Replica;
use crate::switch::Switch;

/// How a member stands.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MemberView {
    /// Its user.
    pub user: McdataId,
    /// How far it has got.
    pub standing: Standing,
    /// Whole messages that it has acknowledged.
    pub delivered: u64,
    /// Messages meant for it that it has not.
    pub outstanding: u64,
    /// What has yet to be written to it, counted as the log's limits are.
    pub backlog_bytes: u64,
}

/// How far a member has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// Offer and answer are not complete.
    Ringing,
    /// Its session is not bound.
    Connecting,
    /// It keeps up.
    Connected,
    /// Content has waited for it, or we for its response, for a second or more.
    Slow,
}

impl Member {
    /// Since when the member has been able to take the first content that it has not had.
    pub(crate) fn behind_since(&self, replica: &Replica) -> Option<Instant> {
        Some(
            replica
                .log
                .accepted(self.cursor?.held)?
                .max(self.ready_since?),
        )
    }

    pub(crate) fn standing(&self, replica: &Replica, now: Instant) -> Standing {
        let is_behind = || {
            self.behind_since(replica)
                .is_some_and(|since| now - since >= SLOW)
        };
        if matches!(replica.content, Content::Packets) {
            Standing::Connected
        } else if self.sender.is_none() {
            Standing::Ringing
        } else if !self.bound {
            Standing::Connecting
        } else if self.waits.unanswered_for() >= SLOW || is_behind() {
            Standing::Slow
        } else {
            Standing::Connected
        }
    }
}

impl Switch {
    /// On the home core: what a communication's slowest member has yet to be written.
    pub fn backlog_bytes(&self, id: CommunicationId) -> u64 {
        let sequencer = self.sequencers.get(&id);
        sequencer.map_or(0, |it| it.backlog.head() - it.slowest())
    }

    /// On the home core: the messages that a communication has had, those under way included.
    pub fn messages(&self, id: CommunicationId) -> u64 {
        self.replica(id).map_or(0, |it| it.messages)
    }

    /// A communication's members on this core.
    pub fn members(&self, id: CommunicationId) -> impl Iterator<Item = MemberView> {
        self.replica(id).into_iter().flat_map(move |replica| {
            replica.members.iter().map(move |key| {
                let member = &self.members[*key];
                let head = replica.log.head().position;
                MemberView {
                    user: member.user.clone(),
                    standing: member.standing(replica, self.now),
                    delivered: member.delivered,
                    outstanding: member.owed(replica).saturating_sub(member.delivered),
                    backlog_bytes: member.cursor.map_or(0, |it| head - it.position()),
                }
            })
        })
    }

    fn replica(&self, id: CommunicationId) -> Option<&Replica> {
        self.replicas.get(*self.replica_keys.get(&id)?)
    }
}
