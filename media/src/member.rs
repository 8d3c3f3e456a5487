//! A member's MSRP session, from joining to its end.

use std::net::SocketAddr;
use std::time::Instant;

use mcdata_bodies::McdataId;
use mcdata_msrp::{Path, Sender};

use crate::command::{Cause, CommunicationId, Content, Event, MemberId, Outcome, Reads, Role};
use crate::connection::{ConnectionId, Connections};
use crate::egress::Cursor;
use crate::intake::Intake;
use crate::replica::{Replica, ReplicaKey};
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
    /// Whether its session outlives it.
    pub(crate) kept: bool,
    pub(crate) connection: Option<ConnectionId>,
    /// False until the peer's first SEND, or the response to ours.
    pub(crate) bound: bool,
    /// Present once offer and answer are complete.
    pub(crate) sender: Option<Sender>,
    /// Since when it has been both bound and started. The time before is not the switch's latency.
    pub(crate) ready_since: Option<Instant>,
    /// Present while the member is owed what others send.
    pub(crate) cursor: Option<Cursor>,
    /// Whether it is in its connection's `ready` queue.
    pub(crate) queued: bool,
    /// Whether it is in its communication's lane.
    pub(crate) in_lane: bool,
    pub(crate) delivered: u64,
    /// The messages that came before it joined.
    pub(crate) missed: u64,
    /// The messages that were meant for it, counted when `cursor` is given up.
    pub(crate) owed: u64,
    pub(crate) intake: Intake,
    pub(crate) waits: Waits,
}

impl Member {
    /// One that neither sends nor receives.
    pub(crate) fn new(id: MemberId, user: McdataId, local: Path, replica: ReplicaKey) -> Self {
        Self {
            id,
            user,
            replica,
            place: 0,
            local,
            sends: false,
            kept: false,
            connection: None,
            bound: false,
            sender: None,
            ready_since: None,
            cursor: None,
            queued: false,
            in_lane: false,
            delivered: 0,
            missed: 0,
            owed: 0,
            intake: Intake::default(),
            waits: Waits::default(),
        }
    }

    /// The messages that have been meant for it so far.
    pub(crate) fn owed(&self, replica: &Replica) -> u64 {
        match self.cursor {
            Some(_) => (replica.messages).saturating_sub(self.missed + self.intake.sent),
            None => self.owed,
        }
    }

    /// It has just been bound or started. Content flows once it is both.
    pub(crate) fn step_up(&mut self, key: MemberKey, connections: &mut Connections, now: Instant) {
        self.ready_since = Some(now);
        self.wake(key, connections);
    }

    /// Goes on with a kept session as its last member left it.
    pub(crate) fn take_over(&mut self, connection: Option<ConnectionId>, bound: bool) {
        (self.kept, self.connection, self.bound) = (true, connection, bound);
    }
}

impl Switch {
    pub(crate) fn join(
        &mut self,
        communication: CommunicationId,
        id: MemberId,
        user: McdataId,
        local: Path,
        role: Role,
        reads: Reads,
    ) {
        let Some(&replica) = self.replica_keys.get(&communication) else {
            let outcome = Outcome {
                cause: Cause::Left,
                sent: 0,
                delivered: 0,
                undelivered: 0,
                release: None,
                unsettled: false,
            };
            return self.post.events.push_back(Event::Ended(id, outcome));
        };
        let mut member = Member::new(id, user, local, replica);
        member.sends = role.sends;
        if let Some(kept) = self.leave_lobby(id) {
            member.take_over(kept.connection, kept.bound);
        }
        if role.receives {
            (member.cursor, member.missed) = self.place_reader(replica, reads);
        }
        let key = self.insert_member(member);
        self.end_if_drained(key);
    }

    /// Returns the cursor, and how many messages are before it.
    fn place_reader(&mut self, key: ReplicaKey, reads: Reads) -> (Option<Cursor>, u64) {
        let replica = &mut self.replicas[key];
        let (first, head) = (replica.log.first(), replica.log.head());
        if let Reads::InPlaceOf(other) = reads
            && let Some(&other) = self.member_keys.get(&other)
            && self.members[other].replica == key
        {
            let other = &mut self.members[other];
            return (other.cursor.take(), other.missed);
        }
        match (reads, &replica.content) {
            (Reads::FromStart, _) => (Some(Cursor::at(first, &mut replica.log)), 0),
            (_, Content::File { .. }) if head.index > 0 => (None, 0),
            _ => (Some(Cursor::at(head, &mut replica.log)), replica.messages),
        }
    }

    pub(crate) fn insert_member(&mut self, mut member: Member) -> MemberKey {
        let (id, connection) = (member.id, member.connection);
        let session = member.local.next_hop().session_id();
        let replica = &mut self.replicas[member.replica];
        member.place = replica.members.len();
        let key = self.members.insert(Box::new(member));
        replica.members.push(key);
        self.member_keys.insert(id, key);
        self.sessions.extend(session.map(|session| (session, key)));
        if let Some(id) = connection {
            self.connections.table[id].members.insert(key);
        }
        key
    }

    pub(crate) fn remove_member(&mut self, key: MemberKey) -> Option<Box<Member>> {
        let member = self.members.remove(key)?;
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
        Some(member)
    }

    pub(crate) fn start(&mut self, key: MemberKey, remote: &Path, sends: bool) {
        let member = &mut self.members[key];
        member.sends &= sends;
        member.sender = Some(Sender::new(&member.local, remote, &mut self.rng));
        member.step_up(key, &mut self.connections, self.now);
        self.submit_early_messages(key);
    }

    pub(crate) fn connect(&mut self, key: MemberKey, address: SocketAddr) {
        let member = &mut self.members[key];
        // A peer that has bound the session already has chosen its connection.
        let Some(sender) = member.sender.as_mut().filter(|_| !member.bound) else {
            return;
        };
        let open = || self.connections.to(address, &self.limits, &mut self.post);
        let Some(id) = member.connection.or_else(open) else {
            self.count_closed("limit");
            return self.end_member(key, Cause::ConnectionLost);
        };
        let connection = self.connections.for_writing(id);
        sender.write_bind(&mut connection.replies, &mut self.rng);
        connection.members.insert(key);
        member.connection = Some(id);
    }

    /// BYE travels on another connection and can overtake content. A sender that waits for its
    /// 200s has nothing behind it; any other is read until it falls silent. A kept session also
    /// waits for its responses, so that none of this content spills into its next communication.
    pub(crate) fn leave(&mut self, key: MemberKey) {
        self.refuse_early_messages(key);
        let member = &mut self.members[key];
        let paused = member
            .connection
            .is_some_and(|id| self.connections.get(id).paused);
        let session = self.replicas[member.replica].content.is_session();
        let may_be_behind = paused || member.intake.may_have_more(session);
        if member.sends && member.sender.is_some() && may_be_behind {
            member.waits.linger = Some(Linger::default());
            self.stop_delivering(key);
        } else if member.kept {
            member.waits.linger.get_or_insert_default().settling = true;
            self.stop_delivering(key);
            self.end_if_drained(key);
        } else {
            self.end_member(key, Cause::Left);
        }
    }

    pub(crate) fn end_if_drained(&mut self, key: MemberKey) {
        let Some(member) = self.members.get_mut(key) else {
            return;
        };
        let replica = &self.replicas[member.replica];
        let is_settling = member.waits.linger.as_ref().is_some_and(|it| it.settling);
        if (replica.is_sealed() || is_settling)
            && member
                .cursor
                .is_none_or(|cursor| cursor.held == replica.log.head().index)
            && !member.is_awaited()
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
        self.refuse_early_messages(key);
        self.abandon_messages(key);
        self.stop_delivering(key);
        let Some(member) = self.remove_member(key) else {
            return;
        };
        if member.replica != self.lobby {
            self.report_end(&member, cause);
        }
        if member.kept {
            self.return_to_lobby(*member);
        }
    }

    fn report_end(&mut self, member: &Member, cause: Cause) {
        let undelivered = member.owed.saturating_sub(member.delivered);
        let cause = if member.waits.linger.is_some() {
            Cause::Left
        } else {
            cause
        };
        self.stats.undelivered += undelivered;
        *self.stats.ended.entry(cause.label()).or_default() += 1;
        let outcome = Outcome {
            cause,
            sent: member.intake.sent,
            delivered: member.delivered,
            undelivered,
            release: self.replicas[member.replica].release,
            unsettled: member.connection.is_some() && member.is_awaited(),
        };
        self.post.events.push_back(Event::Ended(member.id, outcome));
    }
}
