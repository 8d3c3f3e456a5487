//! Whose content is written next: the highest class first, and within a class each communication
//! in turn, one member at a time.

use std::collections::VecDeque;

use slotmap::SecondaryMap;

use crate::command::{Content, Priority};
use crate::connection::{ConnectionId, Connections};
use crate::egress::{Flight, Mark};
use crate::limits::{TURN_BYTES, WRITE_COST_BYTES};
use crate::member::{Member, MemberKey};
use crate::replica::ReplicaKey;
use crate::switch::Switch;

/// Lists of marks kept for their allocations: enough for the writes of a turn.
const SPARE_MARKS: usize = 2 * TURN_BYTES / WRITE_COST_BYTES;

/// In the order in which they are served.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Class {
    Emergency,
    ImminentPeril,
    ShortData,
    File,
}

const CLASSES: [Class; 4] = [
    Class::Emergency,
    Class::ImminentPeril,
    Class::ShortData,
    Class::File,
];

impl Class {
    pub(crate) fn of(priority: Priority, content: &Content) -> Self {
        match (priority, content) {
            (Priority::Emergency, _) => Self::Emergency,
            (Priority::ImminentPeril, _) => Self::ImminentPeril,
            (Priority::Ordinary, Content::ShortData { .. } | Content::Packets) => Self::ShortData,
            (Priority::Ordinary, Content::File { .. }) => Self::File,
        }
    }
}

/// What a write is made for.
#[derive(Clone, Copy)]
pub(crate) enum Turn {
    /// These count as short data, and go first among it.
    Replies,
    Content(Class),
}

impl Turn {
    pub(crate) fn class(self) -> Class {
        match self {
            Self::Replies => Class::ShortData,
            Self::Content(class) => class,
        }
    }
}

/// The members of one communication that wait for a write.
struct Lane {
    class: Class,
    members: VecDeque<MemberKey>,
}

/// A connection that can be written to has the first of its `ready` members in a lane.
#[derive(Default)]
pub(crate) struct Turns {
    lanes: SecondaryMap<ReplicaKey, Lane>,
    /// For each class, the lanes that are not empty.
    rounds: [VecDeque<ReplicaKey>; CLASSES.len()],
    /// For each class, the cost of its writes whose outcome is not known yet. No write waits, so
    /// these are the writes of this turn.
    spent: [usize; CLASSES.len()],
    spare_marks: Vec<Vec<Mark>>,
}

impl Turns {
    pub(crate) fn open(&mut self, key: ReplicaKey, class: Class) {
        let members = VecDeque::new();
        self.lanes.insert(key, Lane { class, members });
    }

    pub(crate) fn close(&mut self, key: ReplicaKey) {
        self.leave_round(key);
        self.lanes.remove(key);
    }

    /// Returns whether the lane was in it.
    fn leave_round(&mut self, key: ReplicaKey) -> bool {
        let lane = &self.lanes[key];
        if !lane.members.is_empty() {
            self.rounds[lane.class as usize].retain(|other| *other != key);
        }
        !lane.members.is_empty()
    }

    pub(crate) fn class(&self, key: ReplicaKey) -> Class {
        self.lanes[key].class
    }

    fn enter(&mut self, key: MemberKey, member: &mut Member) {
        if std::mem::replace(&mut member.in_lane, true) {
            return;
        }
        let lane = &mut self.lanes[member.replica];
        if lane.members.is_empty() {
            self.rounds[lane.class as usize].push_back(member.replica);
        }
        lane.members.push_back(key);
    }

    /// The class to serve next. Each gets one write even in a turn that higher ones have used up,
    /// or its members would be released for a stall that is ours.
    pub(crate) fn due(&self) -> Option<Class> {
        let has_room = self.spent.iter().sum::<usize>() < TURN_BYTES;
        CLASSES.into_iter().find(|class| {
            let index = *class as usize;
            !self.rounds[index].is_empty() && (has_room || self.spent[index] == 0)
        })
    }

    fn next_member(&mut self, class: Class) -> Option<MemberKey> {
        let round = &mut self.rounds[class as usize];
        let key = round.pop_front()?;
        let members = &mut self.lanes[key].members;
        round.extend((members.len() > 1).then_some(key));
        members.pop_front()
    }

    pub(crate) fn marks(&mut self) -> Vec<Mark> {
        self.spare_marks.pop().unwrap_or_default()
    }

    /// Counts a write of `len` bytes against this turn. One made for replies is free: they wait for
    /// no turn, and enough of them would leave none for short data.
    pub(crate) fn launch(&mut self, turn: Turn, len: usize, marks: Vec<Mark>) -> Flight {
        let cost = match turn {
            Turn::Replies => 0,
            Turn::Content(_) => len + WRITE_COST_BYTES,
        };
        let class = turn.class();
        self.spent[class as usize] += cost;
        Flight { class, cost, marks }
    }

    pub(crate) fn land(&mut self, mut flight: Flight) {
        self.spent[flight.class as usize] -= flight.cost;
        if self.spare_marks.len() < SPARE_MARKS {
            flight.marks.clear();
            self.spare_marks.push(flight.marks);
        }
    }
}

impl Member {
    /// Says that there may be content for the member.
    pub(crate) fn wake(&mut self, key: MemberKey, connections: &mut Connections) {
        let reading = self.bound && self.sender.is_some() && self.cursor.is_some();
        let Some(id) = self.connection.filter(|_| reading && !self.queued) else {
            return;
        };
        self.queued = true;
        let (connection, turns) = (&mut connections.table[id], &mut connections.turns);
        let class = turns.class(self.replica);
        let place = connection
            .ready
            .partition_point(|(other, _)| *other <= class);
        connection.ready.insert(place, (class, key));
        if connection.writing.may_start() {
            turns.enter(key, self);
        }
    }

    /// Puts a member that is ready before the others of its class, since it has lost a turn.
    pub(crate) fn go_first(&self, key: MemberKey, connections: &mut Connections) {
        let Some(id) = self.connection else { return };
        let ready = &mut connections.table[id].ready;
        let place = ready.iter().rposition(|(_, other)| *other == key);
        if let Some(entry) = place.and_then(|place| ready.remove(place)) {
            ready.insert(ready.partition_point(|(class, _)| *class < entry.0), entry);
        }
    }
}

impl Switch {
    /// Has a connection that can be written to wait for its turn, if it has content.
    pub(crate) fn line_up(&mut self, id: ConnectionId) {
        let connection = &mut self.connections.table[id];
        while let Some(&(_, key)) = connection.ready.front()
            && connection.writing.may_start()
        {
            if let Some(member) = self.members.get_mut(key) {
                return self.connections.turns.enter(key, member);
            }
            connection.ready.pop_front();
        }
    }

    /// The connection to write to next, and what for.
    pub(crate) fn next_turn(&mut self) -> Option<(ConnectionId, Turn)> {
        let connections = &mut self.connections;
        loop {
            let due = connections.turns.due();
            let (id, turn) = if due.is_none_or(|class| class >= Class::ShortData)
                && let Some(id) = connections.answering.pop_front()
            {
                (Some(id), Turn::Replies)
            } else {
                let class = due?;
                let member = self.members.get_mut(connections.turns.next_member(class)?);
                let id = member.and_then(|member| {
                    member.in_lane = false;
                    member.connection.filter(|_| member.queued)
                });
                (id, Turn::Content(class))
            };
            let may_start = |id: &_| {
                connections
                    .table
                    .get(*id)
                    .is_some_and(|it| it.writing.may_start())
            };
            if let Some(id) = id.filter(may_start) {
                return Some((id, turn));
            }
        }
    }

    pub(crate) fn prioritise(&mut self, key: ReplicaKey, priority: Priority) {
        let (replica, turns) = (&self.replicas[key], &mut self.connections.turns);
        let class = Class::of(priority, &replica.content);
        if turns.leave_round(key) {
            turns.rounds[class as usize].push_back(key);
        }
        turns.lanes[key].class = class;

        let members = replica.members.iter().map(|member| &self.members[*member]);
        let mut waiting: Vec<_> = (members.filter(|member| member.queued))
            .filter_map(|member| member.connection)
            .collect();
        waiting.sort_unstable();
        waiting.dedup();
        for id in waiting {
            let ready = self.connections.table[id].ready.make_contiguous();
            for (queued_as, member) in ready.iter_mut() {
                if self
                    .members
                    .get(*member)
                    .is_some_and(|it| it.replica == key)
                {
                    *queued_as = class;
                }
            }
            ready.sort_by_key(|(class, _)| *class);
            self.line_up(id);
        }
    }
}
