//! Sessions that outlive their communications, as a pre-established session's does (TS 24.282
//! clause 18). Between two communications such a session is a member of the core's lobby, whose log
//! stays empty. Each move makes a new member, so only the path and the connection carry over.

use mcdata_bodies::McdataId;
use mcdata_msrp::Path;

use crate::command::{Cause, MemberId};
use crate::connection::ConnectionId;
use crate::member::{Member, MemberKey};
use crate::switch::Switch;

impl Member {
    /// Whether a request of ours has no response yet.
    pub(crate) fn is_awaited(&self) -> bool {
        (self.sender.as_ref()).is_some_and(|sender| sender.oldest_unanswered().is_some())
    }

    /// Whether the peer may bind the session afresh: nothing is under way on its connection.
    pub(crate) fn may_move(&self) -> bool {
        self.kept
            && !self.is_awaited()
            && !self.intake.is_mid_message()
            && !self.intake.awaits_home()
    }
}

impl Switch {
    pub(crate) fn keep(&mut self, id: MemberId, user: McdataId, local: Path) {
        let mut member = Member::new(id, user, local, self.lobby);
        member.kept = true;
        self.insert_member(member);
    }

    pub(crate) fn discard_session(&mut self, key: MemberKey) {
        let member = &mut self.members[key];
        member.kept = false;
        if member.replica == self.lobby {
            self.end_member(key, Cause::Left);
        }
    }

    /// Takes the session `id` out of the lobby, if it is there.
    pub(crate) fn leave_lobby(&mut self, id: MemberId) -> Option<Box<Member>> {
        let key = *self.member_keys.get(&id)?;
        self.remove_member(key)
    }

    pub(crate) fn return_to_lobby(&mut self, old: Member) {
        let (connection, bound) = (old.connection, old.bound);
        let mut member = Member::new(old.id, old.user, old.local, self.lobby);
        member.take_over(connection, bound);
        self.insert_member(member);
    }

    /// Parts a session from its connection, so that it waits to be bound again.
    pub(crate) fn unbind(&mut self, key: MemberKey, id: ConnectionId) {
        let member = &mut self.members[key];
        (member.connection, member.bound, member.queued) = (None, false, false);
        if let Some(connection) = self.connections.find(id) {
            connection.members.remove(&key);
            connection.ready.retain(|(_, other)| *other != key);
            self.line_up(id);
        }
    }
}
