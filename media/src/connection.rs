//! The connections of one core. Any number of sessions may share one.

use std::collections::{BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use foldhash::HashMap;
use mcdata_msrp::Batch;
use slotmap::SlotMap;

use crate::command::{Cause, Event};
use crate::egress::Flight;
use crate::ingress::{Reader, Relief};
use crate::limits::Limits;
use crate::member::MemberKey;
use crate::switch::{Post, Switch};
use crate::turns::{Class, Turns};

slotmap::new_key_type! {
    /// Names an MSRP connection within a core. A stale one is ignored.
    pub struct ConnectionId;
}

#[derive(Default)]
pub(crate) enum Writing {
    Connecting,
    #[default]
    Idle,
    /// It is in `Connections::answering`.
    Listed,
    InFlight(Flight),
    /// The socket is full.
    Blocked,
}

impl Writing {
    pub(crate) fn may_start(&self) -> bool {
        matches!(self, Self::Idle | Self::Listed)
    }
}

#[derive(Default)]
pub(crate) struct Connection {
    pub(crate) members: BTreeSet<MemberKey>,
    /// The address, if it was we who connected.
    target: Option<SocketAddr>,

    pub(crate) reader: Option<Box<Reader>>,
    /// The members that the last read held content from.
    pub(crate) senders: Vec<MemberKey>,
    /// The member that the last response was for.
    pub(crate) last_answered: MemberKey,
    pub(crate) paused: bool,
    pub(crate) relief: Relief,

    pub(crate) writing: Writing,
    /// What goes before any content: the end of a frame that was begun, responses and REPORTs.
    pub(crate) replies: Batch,
    /// The members that have content waiting, by class and then by turn.
    pub(crate) ready: VecDeque<(Class, MemberKey)>,

    /// How long it has been blocked with no sign of the peer reading.
    pub(crate) stalled_for: Duration,
    pub(crate) unused_for: Duration,
    pub(crate) ever_used: bool,
}

#[derive(Default)]
pub(crate) struct Connections {
    pub(crate) table: SlotMap<ConnectionId, Box<Connection>>,
    /// Those with replies to write, which wait for no turn.
    pub(crate) answering: VecDeque<ConnectionId>,
    pub(crate) turns: Turns,
    pub(crate) paused: Vec<ConnectionId>,
    by_target: HashMap<SocketAddr, ConnectionId>,
}

impl Connections {
    /// A connection that a live member names.
    pub(crate) fn get(&self, id: ConnectionId) -> &Connection {
        &self.table[id]
    }

    pub(crate) fn find(&mut self, id: ConnectionId) -> Option<&mut Connection> {
        self.table.get_mut(id).map(Box::as_mut)
    }

    /// A live connection, to which the caller is about to add a reply.
    pub(crate) fn for_writing(&mut self, id: ConnectionId) -> &mut Connection {
        let connection = &mut self.table[id];
        if matches!(connection.writing, Writing::Idle) {
            connection.writing = Writing::Listed;
            self.answering.push_back(id);
        }
        connection
    }

    /// Our connection to `address`, opened if there is none (RFC 4975 section 5.4).
    pub(crate) fn to(
        &mut self,
        address: SocketAddr,
        limits: &Limits,
        post: &mut Post,
    ) -> Option<ConnectionId> {
        // One without sessions is about to be closed, by us or by the peer.
        let in_use = |id: &&ConnectionId| !self.table[**id].members.is_empty();
        if let Some(id) = self.by_target.get(&address).filter(in_use) {
            return Some(*id);
        }
        let connection = Connection {
            target: Some(address),
            writing: Writing::Connecting,
            ..Connection::default()
        };
        let id = self.insert(connection, limits)?;
        self.by_target.insert(address, id);
        post.events.push_back(Event::Connect(id, address));
        Some(id)
    }

    fn insert(&mut self, connection: Connection, limits: &Limits) -> Option<ConnectionId> {
        (self.table.len() < limits.connections).then(|| self.table.insert(Box::new(connection)))
    }
}

impl Switch {
    /// Takes on a connection that a peer opened. `None` means there is no room: close it.
    pub fn accept(&mut self) -> Option<ConnectionId> {
        let id = self.connections.insert(Connection::default(), &self.limits);
        if id.is_none() {
            self.count_closed("limit");
        }
        id
    }

    /// The connection of an [`Event::Connect`] is open.
    pub fn handle_connected(&mut self, id: ConnectionId) {
        self.handle_writable(id);
    }

    /// The connection has closed or could not be opened, which fails all its sessions.
    pub fn handle_closed(&mut self, id: ConnectionId) {
        self.forget_connection(id, Cause::ConnectionLost);
        self.deliver_local_mail();
    }

    pub(crate) fn close_connection(
        &mut self,
        id: ConnectionId,
        reason: &'static str,
        cause: Cause,
    ) {
        self.count_closed(reason);
        self.forget_connection(id, cause);
        self.post.events.push_back(Event::Close(id));
    }

    pub(crate) fn count_closed(&mut self, reason: &'static str) {
        *self.stats.closed.entry(reason).or_default() += 1;
    }

    fn forget_connection(&mut self, id: ConnectionId, cause: Cause) {
        let Some(connection) = self.connections.table.remove(id) else {
            return;
        };
        if let Writing::InFlight(flight) = connection.writing {
            self.connections.turns.land(flight);
        }
        let by_target = &mut self.connections.by_target;
        if let Some(target) = connection
            .target
            .filter(|target| by_target.get(target) == Some(&id))
        {
            by_target.remove(&target);
        }
        for key in connection.members {
            if self.members[key].may_move() {
                self.unbind(key, id);
            } else {
                (self.members[key].connection, self.members[key].bound) = (None, false);
                self.end_member(key, cause);
            }
        }
    }
}
