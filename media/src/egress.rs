//! Writing the log to members.
//!
//! No write waits. What a socket does not take is taken back, and a long frame that was begun is
//! ended where it stands (RFC 4975 section 7.1.1). So a member that is not reading keeps no body in
//! memory, and whatever is most urgent when it reads again goes first.

use mcdata_msrp::{Batch, Frame};

use crate::connection::{ConnectionId, Writing};
use crate::limits::{PASSENGER_BYTES, WRITE_BYTES, WRITE_COPIED_BYTES};
use crate::log::{Log, Place};
use crate::member::MemberKey;
use crate::switch::Switch;
use crate::turns::Class;

/// A member's place in the log.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cursor {
    /// The entry that the next frame comes from, and how far into it.
    next: Place,
    offset: usize,
    /// The first entry that the socket is not known to have taken. The member holds it in the log.
    pub(crate) held: u64,
}

impl Cursor {
    pub(crate) fn at(next: Place, log: &mut Log) -> Self {
        log.hold(next.index);
        Self {
            next,
            offset: 0,
            held: next.index,
        }
    }

    pub(crate) fn position(&self) -> u64 {
        self.next.position + self.offset as u64
    }
}

/// A point to which a batch can be taken back: the start of a member's turn, or of a long frame.
pub(crate) struct Mark {
    at: usize,
    member: MemberKey,
    cursor: Cursor,
    request: u32,
    long: Option<Frame>,
}

/// A write whose outcome is not known yet.
pub(crate) struct Flight {
    pub(crate) class: Class,
    pub(crate) cost: usize,
    pub(crate) marks: Vec<Mark>,
}

/// A write that is being put together.
struct Draft<'a> {
    batch: &'a mut Batch,
    marks: Vec<Mark>,
    limit: usize,
    copied_limit: usize,
    frame_limit: usize,
}

impl Draft<'_> {
    fn is_full(&self) -> bool {
        self.batch.len() >= self.limit || self.batch.copied_len() >= self.copied_limit
    }
}

impl Switch {
    /// Fills the empty `batch` with all that is ready for the connection returned, the most urgent
    /// connection first. `None` can also mean that enough has been written for one turn.
    pub fn poll_write(&mut self, batch: &mut Batch) -> Option<ConnectionId> {
        while let Some((id, turn)) = self.next_turn() {
            let connection = &mut self.connections.table[id];
            // Keeps the members that are woken meanwhile out of the lanes.
            connection.writing = Writing::Blocked;
            batch.append(&mut connection.replies);
            let mut draft = Draft {
                limit: batch.len() + WRITE_BYTES,
                copied_limit: batch.len() + WRITE_COPIED_BYTES,
                frame_limit: usize::MAX,
                marks: self.connections.turns.marks(),
                batch,
            };
            while !draft.is_full()
                && let Some((theirs, key)) = self.connections.table[id].ready.pop_front()
            {
                if theirs > turn.class() {
                    draft.limit = draft.limit.min(draft.batch.len() + PASSENGER_BYTES);
                    draft.frame_limit = PASSENGER_BYTES;
                }
                self.take_turn(key, &mut draft);
            }
            let Draft { marks, batch, .. } = draft;
            let flight = self.connections.turns.launch(turn, batch.len(), marks);
            if !batch.is_empty() {
                self.connections.table[id].writing = Writing::InFlight(flight);
                return Some(id);
            }
            self.connections.turns.land(flight);
            self.handle_writable(id);
        }
        self.read_wanted_blocks();
        None
    }

    fn take_turn(&mut self, key: MemberKey, draft: &mut Draft<'_>) {
        let Some(member) = self.members.get_mut(key) else {
            return;
        };
        member.queued = false;
        let Some((cursor, sender)) = member.cursor.as_mut().zip(member.sender.as_mut()) else {
            return;
        };
        let (log, before) = (&self.replicas[member.replica].log, draft.batch.len());
        loop {
            let index = cursor.next.index;
            let Some(entry) = log
                .get(index)
                .or_else(|| self.read_back.get(member.replica, log.block(index)?, index))
            else {
                break;
            };
            if entry.origin == (self.post.core, key) {
                cursor.next.pass(entry);
                continue;
            }
            if draft.is_full() {
                member.wake(key, &mut self.connections);
                break;
            }
            let (at, request) = (draft.batch.len(), sender.next_number());
            let frame =
                sender.write_up_to(draft.batch, &entry.chunk, cursor.offset, draft.frame_limit);
            let end = cursor.offset + frame.body_len();
            if at == before || frame.is_interruptible() {
                draft.marks.push(Mark {
                    at,
                    member: key,
                    cursor: *cursor,
                    request,
                    long: Some(frame).filter(Frame::is_interruptible),
                });
            }
            cursor.offset = end;
            if end == entry.chunk.body().len() {
                cursor.next.pass(entry);
                cursor.offset = 0;
            }
        }
        if draft.batch.len() == before {
            self.advance(key, false);
        }
    }

    /// The socket has taken the first `len` bytes of the last `batch` for it, which is now the
    /// caller's to reuse. If that was not all, the connection gets no other before
    /// [`handle_writable`](Self::handle_writable).
    pub fn handle_written(&mut self, id: ConnectionId, batch: &mut Batch, len: usize) {
        let Some(connection) = self.connections.find(id) else {
            return;
        };
        let Writing::InFlight(mut flight) =
            std::mem::replace(&mut connection.writing, Writing::Blocked)
        else {
            unreachable!("each batch is reported once");
        };
        if len > 0 {
            connection.stalled_for = Default::default();
        }
        self.stats.sent_bytes += len as u64;
        let is_whole = len == batch.len();
        if !is_whole {
            self.take_back(&mut flight.marks, batch, len);
            let mut rest = Batch::from(batch.segments(len).collect::<Vec<_>>().concat());
            let replies = &mut self.connections.table[id].replies;
            rest.append(replies);
            *replies = rest;
        }
        for turn in flight.marks.chunk_by(|one, next| one.member == next.member) {
            self.advance(turn[0].member, true);
        }
        self.connections.turns.land(flight);
        if is_whole {
            self.handle_writable(id);
        }
    }

    /// Cuts `batch` as soon after its first `written` bytes as its frames allow.
    fn take_back(&mut self, marks: &mut Vec<Mark>, batch: &mut Batch, written: usize) {
        while let Some(mark) = marks.last() {
            // A member that has stopped meanwhile may have a `#` waiting that follows its frames.
            let Some(member) = self.members.get_mut(mark.member) else {
                return;
            };
            let Some((cursor, sender)) = member.cursor.as_mut().zip(member.sender.as_mut()) else {
                return;
            };
            let kept = match &mark.long {
                _ if mark.at >= written => {
                    batch.truncate(mark.at);
                    sender.take_back(mark.request);
                    0
                }
                Some(frame) => match sender.interrupt(frame, batch, written) {
                    Some(kept) => kept,
                    None => return,
                },
                None => return,
            };
            *cursor = mark.cursor;
            cursor.offset += kept;
            member.wake(mark.member, &mut self.connections);
            if kept > 0 {
                return;
            }
            member.go_first(mark.member, &mut self.connections);
            marks.pop();
        }
    }

    /// A connection whose socket was full can take more.
    pub fn handle_writable(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.find(id) else {
            return;
        };
        connection.writing = Writing::Idle;
        if !connection.replies.is_empty() {
            self.connections.for_writing(id);
        }
        self.line_up(id);
    }

    /// Moves a member's hold up to its cursor. Stepping over its own messages is not `wrote`,
    /// or a sender would always be the fastest member and never be paced.
    fn advance(&mut self, key: MemberKey, wrote: bool) {
        let Some(member) = self.members.get_mut(key) else {
            return;
        };
        let replica = &mut self.replicas[member.replica];
        if wrote && let Some(since) = member.behind_since(replica) {
            self.stats.latency.record(self.now - since);
        }
        let Some(cursor) = &mut member.cursor else {
            return;
        };
        if wrote {
            replica.fastest = replica.fastest.max(cursor.next.position);
        }
        replica.log.hold(cursor.next.index);
        let held = std::mem::replace(&mut cursor.held, cursor.next.index);
        replica.log.release(held);
        replica.touch(member.replica, &mut self.changed);
        self.end_if_drained(key);
    }

    /// Gives up the member's place in the log, ending with `#` a message that it has part of.
    /// One that has fallen back to the spool learns of that from the end of its session alone.
    pub(crate) fn stop_delivering(&mut self, key: MemberKey) {
        let member = &mut self.members[key];
        let replica = &mut self.replicas[member.replica];
        member.owed = member.owed(replica);
        let Some(cursor) = member.cursor.take() else {
            return;
        };
        let next = replica.log.get(cursor.next.index).map(|entry| &entry.chunk);
        if let Some(chunk) = next.filter(|chunk| chunk.offset > 0 || cursor.offset > 0)
            && let Some((id, sender)) = member.connection.zip(member.sender.as_mut())
        {
            let abort = chunk.abort_at(chunk.offset + cursor.offset as u64);
            sender.write(&mut self.connections.for_writing(id).replies, &abort, 0);
        }
        replica.log.release(cursor.held);
        replica.touch(member.replica, &mut self.changed);
    }
}
