//! A member's MSRP session, from joining to its end.

use std::net::SocketAddr;

use mcdata_bodies::McdataId;
use mcdata_msrp::{Path, Sender};

use crate::command::{Cause, CommunicationId, Event, MemberId, Outcome, Role};
use crate::connection::ConnectionId;
use crate::egress::Cursor;
use crate::intake::Intake;
use crate::replica::ReplicaKey;
use crate::sweep::{Linger, Waits};
use crate::switch::Switch;

slotmap::new_key_type! {
    pub(crate) struct MemberKey;
}

pub(crate) struct Member {
    pub(crate) id: MemberId,
    pub(crate) user: McdataId,
    pub(crate) replica: ReplicaKey,
    /// Its index in `Replica::members`.
    place: usize,
    pub(crate) local: Path,
    pub(crate) sends: bool,
    pub(crate) connection: Option<ConnectionId>,
    /// False until the peer's first SEND, or the response to ours.
    pub(crate) bound: bool,
    /// Present once offer and answer are complete.
    pub(crate) sender: Option<Sender>,
    /// Present while the member is owed what others send.
    pub(crate) cursor: Option<Cursor>,
    /// Whether it is in its connection's `ready` queue.
    pub(crate) queued: bool,
    /// Whether it is in its communication's lane.
    pub(crate) in_lane: bool,
    pub(crate) delivered: u64,
    /// The messages that were meant for it, counted when `cursor` is given up.
    pub(crate) owed: u64,
    pub(crate) intake: Intake,
    pub(crate) waits: Waits,
}

impl Switch {
    pub(crate) fn join(
        &mut self,
        communication: CommunicationId,
        id: MemberId,
        user: McdataId,
        local: Path,
        role: Role,
    ) {
        let session = local.next_hop().session_id();
        let Some((&replica_key, session)) = self.replica_keys.get(&communication).zip(session)
        else {
            let outcome = Outcome {
                cause: Cause::Left,
                sent: 0,
                delivered: 0,
                undelivered: 0,
            };
            return self.post.events.push_back(Event::Ended(id, outcome));
        };
        let replica = &mut self.replicas[replica_key];
        let key = self.members.insert(Box::new(Member {
            id,
            user,
            replica: replica_key,
            place: replica.members.len(),
            local,
            sends: role.sends,
            connection: None,
            bound: false,
            sender: None,
            cursor: role.receives.then(|| Cursor::at_start(&mut replica.log)),
            queued: false,
            in_lane: false,
            delivered: 0,
            owed: 0,
            intake: Intake::default(),
            waits: Waits::default(),
        }));
        replica.members.push(key);
        self.member_keys.insert(id, key);
        self.sessions.insert(session, key);
        self.end_if_drained(key);
    }

    pub(crate) fn start(&mut self, key: MemberKey, remote: &Path, sends: bool) {
        let member = &mut self.members[key];
        member.sends &= sends;
        member.sender = Some(Sender::new(&member.local, remote, &mut self.rng));
        member.wake(key, &mut self.connections);
        self.submit_early_messages(key);
    }

    pub(crate) fn connect(&mut self, key: MemberKey, address: SocketAddr) {
        let member = &mut self.members[key];
        // A peer that has bound the session already has chosen its connection.
        let Some(sender) = member
            .sender
            .as_mut()
            .filter(|_| member.connection.is_none())
        else {
            return;
        };
        let Some(id) = self.connections.to(address, &self.limits, &mut self.post) else {
            self.count_closed("limit");
            return self.end_member(key, Cause::ConnectionLost);
        };
        let connection = self.connections.for_writing(id);
        sender.write_bind(&mut connection.replies, &mut self.rng);
        connection.members.insert(key);
        member.connection = Some(id);
    }

    /// BYE travels on another connection and can overtake content. A sender that waits for its
    /// 200s has nothing behind it; any other is read until it falls silent.
    pub(crate) fn leave(&mut self, key: MemberKey) {
        let member = &mut self.members[key];
        let paused = member
            .connection
            .is_some_and(|id| self.connections.get(id).paused);
        let session = self.replicas[member.replica].content.is_session();
        let may_be_behind = paused || member.intake.may_have_more(session);
        if member.sends && member.sender.is_some() && may_be_behind {
            member.waits.linger = Some(Linger::default());
            self.stop_delivering(key);
        } else {
            self.end_member(key, Cause::Left);
        }
    }

    pub(crate) fn end_if_drained(&mut self, key: MemberKey) {
        let Some(member) = self.members.get_mut(key) else {
            return;
        };
        let replica = &self.replicas[member.replica];
        if replica.sealed
            && member
                .cursor
                .is_none_or(|cursor| cursor.held == replica.log.head().index)
            && member
                .sender
                .as_ref()
                .is_none_or(|sender| sender.oldest_unanswered().is_none())
            && !member.intake.awaits_home()
        {
            if member.delivered > 0 && member.sender.as_ref().is_some_and(Sender::is_relayed) {
                member.waits.drained.get_or_insert_default();
            } else {
                self.end_member(key, Cause::Drained);
            }
        }
    }

    pub(crate) fn end_member(&mut self, key: MemberKey, cause: Cause) {
        if !self.members.contains_key(key) {
            return;
        }
        self.abandon_messages(key);
        self.stop_delivering(key);
        let Some(member) = self.members.remove(key) else {
            return;
        };
        self.member_keys.remove(&member.id);
        if let Some(session) = member.local.next_hop().session_id() {
            self.sessions.remove(&session);
        }
        if let Some(id) = member.connection {
            self.connections.table[id].members.remove(&key);
            // It may have been in line on behalf of the connection's other members.
            self.line_up(id);
        }
        let replica = &mut self.replicas[member.replica];
        replica.members.swap_remove(member.place);
        if let Some(&moved) = replica.members.get(member.place) {
            self.members[moved].place = member.place;
        }

        let (sent, delivered) = (member.intake.sent, member.delivered);
        let undelivered = member.owed.saturating_sub(delivered);
        let cause = if member.waits.linger.is_some() {
            Cause::Left
        } else {
            cause
        };
        self.stats.undelivered += undelivered;
        *self.stats.ended.entry(cause.label()).or_default() += 1;
        let outcome = Outcome {
            cause,
            sent,
            delivered,
            undelivered,
        };
        self.post.events.push_back(Event::Ended(member.id, outcome));
    }
}
