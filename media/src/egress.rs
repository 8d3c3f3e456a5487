//! Writing the log to members.

use mcdata_msrp::Batch;

use crate::connection::{ConnectionId, Writing};
use crate::limits::{TRIAL_WRITE_BYTES, WRITE_BYTES, WRITE_COPIED_BYTES};
use crate::log::Log;
use crate::member::MemberKey;
use crate::switch::Switch;

/// A member's place in the log.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cursor {
    /// The entry that the next frame comes from, and how far into it.
    next: u64,
    offset: usize,
    /// The first entry whose write has not completed. The member holds it in the log.
    pub(crate) written: u64,
    /// How much of that entry has been written.
    written_offset: usize,
}

impl Cursor {
    pub(crate) fn at_start(log: &mut Log) -> Self {
        log.hold(log.first());
        Self {
            next: log.first(),
            offset: 0,
            written: log.first(),
            written_offset: 0,
        }
    }

    /// How far its completed writes reach.
    pub(crate) fn position(&self, log: &Log) -> u64 {
        log.position(self.written) + self.written_offset as u64
    }
}

fn is_full(batch: &Batch, limit: usize) -> bool {
    batch.len() >= limit || batch.copied_len() >= WRITE_COPIED_BYTES
}

impl Switch {
    /// Fills the empty `batch` with all that is ready for the connection returned. That connection
    /// gets no other until [`handle_written`](Self::handle_written) says this one is complete.
    pub fn poll_write(&mut self, batch: &mut Batch) -> Option<ConnectionId> {
        while let Some(id) = self.connections.writable.pop_front() {
            let Some(connection) = self.connections.find(id) else {
                continue;
            };
            connection.writing = Writing::InFlight;
            batch.append(&mut std::mem::take(&mut connection.replies));
            let (replies_len, mut limit) = (batch.len(), WRITE_BYTES);
            // Content always gets a frame in, however many responses there were.
            while batch.len() == replies_len || !is_full(batch, limit) {
                let Some(key) = self.connections.table[id].ready.pop_front() else {
                    break;
                };
                self.take_turn(id, key, batch, &mut limit);
            }
            if !batch.is_empty() {
                return Some(id);
            }
            self.finish_write(id);
        }
        None
    }

    fn take_turn(
        &mut self,
        id: ConnectionId,
        key: MemberKey,
        batch: &mut Batch,
        limit: &mut usize,
    ) {
        let Some(member) = self.members.get_mut(key) else {
            return;
        };
        member.queued = false;
        let Some((cursor, sender)) = member.cursor.as_mut().zip(member.sender.as_mut()) else {
            return;
        };
        let (log, before) = (&self.replicas[member.replica].log, batch.len());
        if member.waits.is_on_trial(cursor.position(log)) {
            *limit = TRIAL_WRITE_BYTES;
        }
        while let Some(entry) = log.get(cursor.next) {
            if entry.origin == (self.post.core, key) {
                cursor.next += 1;
                continue;
            }
            if batch.len() > before && is_full(batch, *limit) {
                member.wake(key, &mut self.connections);
                break;
            }
            match sender.write(batch, &entry.chunk, cursor.offset) {
                Some(offset) => cursor.offset = offset,
                None => (cursor.next, cursor.offset) = (cursor.next + 1, 0),
            }
        }
        match batch.len() > before {
            true => self.connections.table[id].in_flight.push(key),
            false => self.advance(key, false),
        }
    }

    /// Part of the batch has been written, or with `complete` the last of it.
    pub fn handle_written(&mut self, id: ConnectionId, complete: bool) {
        let Some(connection) = self.connections.find(id) else {
            return;
        };
        connection.stalled_for = Default::default();
        if complete {
            self.finish_write(id);
        }
    }

    fn finish_write(&mut self, id: ConnectionId) {
        while let Some(key) = self.connections.table[id].in_flight.pop() {
            self.advance(key, true);
        }
        let connection = &mut self.connections.table[id];
        connection.writing = Writing::Idle;
        if !connection.ready.is_empty() || !connection.replies.is_empty() {
            self.connections.for_writing(id);
        }
    }

    /// Moves a member's hold up to its cursor. Stepping over its own messages is not `wrote`,
    /// or a sender would always be the fastest member and never be paced.
    fn advance(&mut self, key: MemberKey, wrote: bool) {
        let Some(member) = self.members.get_mut(key) else {
            return;
        };
        let Some(cursor) = &mut member.cursor else {
            return;
        };
        let replica = &mut self.replicas[member.replica];
        if wrote {
            replica.fastest = replica.fastest.max(replica.log.position(cursor.next));
        }
        cursor.written_offset = cursor.offset;
        replica.log.hold(cursor.next);
        replica
            .log
            .release(std::mem::replace(&mut cursor.written, cursor.next));
        replica.touch(member.replica, &mut self.changed);
        self.end_if_drained(key);
    }

    /// Gives up the member's place in the log, ending with `#` a message that it has part of.
    pub(crate) fn stop_delivering(&mut self, key: MemberKey) {
        let member = &mut self.members[key];
        let Some(cursor) = member.cursor.take() else {
            return;
        };
        let replica = &mut self.replicas[member.replica];
        let next = replica.log.get(cursor.next).map(|entry| &entry.chunk);
        if let Some(chunk) = next.filter(|chunk| chunk.offset > 0 || cursor.offset > 0)
            && let Some((id, sender)) = member.connection.zip(member.sender.as_mut())
        {
            let abort = chunk.abort_at(chunk.offset + cursor.offset as u64);
            sender.write(&mut self.connections.for_writing(id).replies, &abort, 0);
        }
        member.owed = replica.messages.saturating_sub(member.intake.sent);
        replica.log.release(cursor.written);
        replica.touch(member.replica, &mut self.changed);
    }
}
