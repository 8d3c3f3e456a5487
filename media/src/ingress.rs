//! Reading a connection: each frame is matched to its session (RFC 4975 section 7.3).

use std::time::Duration;

use mcdata_msrp::{
    Decoder, Event as Frame, Flag, Head, Kind, Purpose, Rejection, Reply, Status, Uri,
};

use crate::command::{Cause, Event};
use crate::connection::ConnectionId;
use crate::limits::{RELIEF, RELIEFS, REPLY_BYTES};
use crate::member::MemberKey;
use crate::switch::Switch;

const BOUND_ELSEWHERE: Rejection = Rejection::new(
    Status::BOUND_ELSEWHERE,
    "Session bound to another connection",
);

/// Whether to read from a connection again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Reading {
    /// Yes.
    Continue,
    /// Not before an [`Event::Resume`]. TCP then holds the sender back.
    Pause,
}

/// A connection's place in a frame. One that is between frames has none, and so stays small.
#[derive(Default)]
pub(crate) struct Reader {
    decoder: Decoder,
    /// The SEND whose body is being read. Any other frame's body is skipped.
    incoming: Option<Incoming>,
}

struct Incoming {
    member: MemberKey,
    reply: Reply,
}

/// Keeps a sender's response timer from running out while it waits for others.
#[derive(Default)]
pub(crate) struct Relief {
    waited: Duration,
    /// How many it has had since the log last let it through.
    given: u8,
    /// Whether the next read is one.
    due: bool,
}

impl Relief {
    pub(crate) fn wait(&mut self, elapsed: Duration) {
        self.waited += elapsed;
        if self.waited >= RELIEF && self.given < RELIEFS {
            (self.waited, self.given, self.due) = (Duration::ZERO, self.given + 1, true);
        }
    }
}

impl Switch {
    /// Takes bytes from a connection. All of them are consumed.
    pub fn handle_read(&mut self, id: ConnectionId, mut input: &[u8]) -> Reading {
        let Some(connection) = self.connections.find(id) else {
            return Reading::Pause;
        };
        self.stats.received_bytes += input.len() as u64;
        connection.relief.due = false;
        connection.senders.clear();
        let mut reader = (connection
            .reader
            .take()
            .or_else(|| self.spare_reader.take()))
        .unwrap_or_default();
        let Reader { decoder, incoming } = &mut *reader;
        connection
            .senders
            .extend(incoming.as_ref().map(|it| it.member));
        let framing = loop {
            if decoder.is_between_frames() {
                self.read_plain_answers(id, &mut input);
            }
            match decoder.next(&mut input) {
                Ok(Some(Frame::Head(head))) => *incoming = self.read_head(id, &head),
                Ok(Some(Frame::Body(bytes))) => self.read_body(id, incoming, bytes),
                Ok(Some(Frame::End(flag))) => {
                    if let Some(incoming) = incoming.take() {
                        self.read_end(id, incoming, flag);
                    }
                }
                Ok(None) => break Ok(()),
                Err(error) => break Err(error),
            }
        };
        match decoder.is_between_frames() && framing.is_ok() {
            true => self.spare_reader = Some(reader),
            false => self.connections.table[id].reader = Some(reader),
        }
        for index in 0..self.connections.get(id).senders.len() {
            self.finish_read(self.connections.get(id).senders[index]);
        }
        self.deliver_local_mail();
        if let Err(error) = framing {
            tracing::debug!(%error, "closing an MSRP connection");
            self.close_connection(id, "framing", Cause::ConnectionLost);
            self.deliver_local_mail();
            return Reading::Pause;
        }
        if !self.must_wait(id) {
            let connection = &mut self.connections.table[id];
            if !connection.senders.is_empty() {
                connection.relief = Relief::default();
            }
            return Reading::Continue;
        }
        self.stats.pauses += 1;
        self.connections.table[id].paused = true;
        self.connections.paused.push(id);
        Reading::Pause
    }

    /// Whether the next read should be kept small, because the connection belongs to a sender
    /// that will be paused after it. Otherwise many senders could each overshoot a full log.
    pub fn is_congested(&self, id: ConnectionId) -> bool {
        self.connections.table.contains_key(id) && self.must_wait(id)
    }

    fn must_wait(&self, id: ConnectionId) -> bool {
        let connection = self.connections.get(id);
        let mut senders = connection
            .senders
            .iter()
            .filter_map(|key| self.members.get(*key));
        connection.replies.len() > REPLY_BYTES
            || senders.any(|member| {
                let is_blocked = self.replicas[member.replica].blocks_senders();
                member.intake.is_early() || is_blocked && !connection.relief.due
            })
    }

    pub(crate) fn resume_connections(&mut self) {
        let mut paused = std::mem::take(&mut self.connections.paused);
        paused.retain(|&id| {
            let waits = self.is_congested(id);
            if let Some(connection) = self.connections.find(id).filter(|_| !waits) {
                connection.paused = false;
                if !connection.relief.due {
                    connection.relief = Relief::default();
                }
                self.post.events.push_back(Event::Resume(id));
            }
            waits
        });
        self.connections.paused = paused;
    }

    fn read_head(&mut self, id: ConnectionId, head: &Head<'_>) -> Option<Incoming> {
        match head.kind {
            Kind::Response(status) => self.read_response(id, head, status),
            Kind::Report => self.read_report(id, head),
            Kind::Send | Kind::Unknown => {
                let reply = Reply::to(head);
                match self.read_request(id, head) {
                    Ok(Some(member)) => return Some(Incoming { member, reply }),
                    Ok(None) => self.acknowledge(id, &reply, Some(0)),
                    Err(rejection) => {
                        let member = self.addressee(id, head);
                        self.refuse(id, member, &reply, rejection);
                    }
                }
            }
        }
        None
    }

    /// Returns the member if a body follows.
    fn read_request(
        &mut self,
        id: ConnectionId,
        head: &Head<'_>,
    ) -> Result<Option<MemberKey>, Rejection> {
        if let Some(fault) = head.fault {
            return Err(fault.into());
        }
        if head.kind == Kind::Unknown {
            return Err(Rejection::UNKNOWN_METHOD);
        }
        let key = self.addressee(id, head).ok_or(Rejection::NO_SESSION)?;
        if let Some(old) = self.members[key].connection.filter(|old| *old != id)
            && self.members[key].may_move()
        {
            self.unbind(key, old);
        }
        let member = &mut self.members[key];
        if *member.connection.get_or_insert(id) != id {
            return Err(BOUND_ELSEWHERE);
        }
        member.intake.note_report_mode(head.failure_report);
        if !std::mem::replace(&mut member.bound, true) {
            self.connections.table[id].members.insert(key);
            member.step_up(key, &mut self.connections, self.now);
        }
        if head.content_type.is_none() && !member.intake.is_continued_by(head) {
            return Ok(None);
        }
        let senders = &mut self.connections.table[id].senders;
        if senders.last() != Some(&key) {
            senders.push(key);
        }
        self.begin_chunk(key, head).map(|()| Some(key))
    }

    fn addressee(&self, id: ConnectionId, head: &Head<'_>) -> Option<MemberKey> {
        let is_it = |key: &MemberKey| self.members[*key].local.is_named_by(head.to_path);
        let members = &self.connections.get(id).members;
        let only = members.first().filter(|_| members.len() == 1).copied();
        only.filter(is_it).or_else(|| {
            let session = Uri::parse(head.to_path).ok()?.session_id()?;
            self.sessions.get(&session).copied().filter(is_it)
        })
    }

    fn read_body(&mut self, id: ConnectionId, incoming: &mut Option<Incoming>, bytes: &[u8]) {
        // A 413 goes out at once, so that the sender can interrupt the chunk (section 10.5).
        if let Some(Incoming { member, reply }) = incoming
            && let Err(rejection) = self.extend_chunk(*member, bytes)
        {
            self.refuse(id, Some(*member), reply, rejection);
            *incoming = None;
        }
    }

    fn read_end(&mut self, id: ConnectionId, Incoming { member, reply }: Incoming, flag: Flag) {
        match self.end_chunk(member, flag) {
            Ok(Some(last)) => self.submit_last(member, last, reply),
            Ok(None) => self.acknowledge(id, &reply, self.members[member].intake.repeated()),
            Err(rejection) => self.refuse(id, Some(member), &reply, rejection),
        }
    }

    /// Answers 200, and with the length of a `complete` message reports success if asked to.
    pub(crate) fn acknowledge(&mut self, id: ConnectionId, reply: &Reply, complete: Option<u64>) {
        let out = &mut self.connections.for_writing(id).replies;
        reply.respond(out, Status::OK, None);
        if let Some(len) = complete {
            reply.report_success(out, len, &mut self.rng);
        }
    }

    pub(crate) fn refuse(
        &mut self,
        id: ConnectionId,
        member: Option<MemberKey>,
        reply: &Reply,
        rejection: Rejection,
    ) {
        match member.and_then(|key| self.members.get(key)) {
            Some(member) => self
                .post
                .events
                .push_back(Event::Refused(member.id, rejection)),
            None => tracing::info!(reason = %rejection, "refused an MSRP request for no session"),
        }
        *self
            .stats
            .refusals
            .entry(rejection.status.code())
            .or_default() += 1;
        let out = &mut self.connections.for_writing(id).replies;
        reply.respond(out, rejection.status, Some(rejection.comment));
    }

    /// Takes the 200s in the usual form that the last member to answer has next in `input`.
    fn read_plain_answers(&mut self, id: ConnectionId, input: &mut &[u8]) {
        let key = self.connections.get(id).last_answered;
        let (member, len) = (self.members.get_mut(key), input.len());
        let Some(member) = member.filter(|member| member.bound) else {
            return;
        };
        while let Some(purpose) = member.sender.as_mut().and_then(|it| it.take_ok(input)) {
            let delivered = u64::from(purpose == Purpose::Content(Flag::Last));
            member.delivered += delivered;
            self.stats.deliveries += delivered;
        }
        if input.len() < len {
            self.connections.table[id].stalled_for = Default::default();
            self.end_if_drained(key);
        }
    }

    fn read_response(&mut self, id: ConnectionId, head: &Head<'_>, status: Status) {
        let made_it = |key: &MemberKey| {
            let member = self
                .members
                .get(*key)
                .filter(|member| member.connection == Some(id));
            member
                .and_then(|member| member.sender.as_ref())
                .is_some_and(|it| it.made(&head.transaction))
        };
        let key = Some(self.connections.get(id).last_answered)
            .filter(made_it)
            .or_else(|| self.addressee(id, head).filter(made_it));
        let answered = key.and_then(|key| {
            Some((
                key,
                self.members[key]
                    .sender
                    .as_mut()?
                    .answer(&head.transaction)?,
            ))
        });
        let Some((key, purpose)) = answered else {
            self.stats.strays += 1;
            return;
        };
        let connection = &mut self.connections.table[id];
        (connection.last_answered, connection.stalled_for) = (key, Default::default());
        let member = &mut self.members[key];
        match (status, purpose) {
            (Status::OK, Purpose::Content(Flag::Last)) => {
                member.delivered += 1;
                self.stats.deliveries += 1;
            }
            (Status::OK, Purpose::Bind) => {
                member.bound = true;
                member.step_up(key, &mut self.connections, self.now);
            }
            (Status::OK, _) => {}
            // These concern one message, and a session has others.
            (
                Status::BAD_REQUEST
                | Status::FORBIDDEN
                | Status::STOP_SENDING
                | Status::UNSUPPORTED_TYPE,
                Purpose::Content(_),
            ) if self.replicas[member.replica].content.is_session() => {
                // One that has left refuses all that was on its way, which its end reports once.
                if member.waits.linger.is_none() {
                    tracing::warn!(user = %member.user, %status, "a member refused a message");
                }
            }
            _ => return self.end_member(key, Cause::Refused(status)),
        }
        self.end_if_drained(key);
    }

    /// A failure REPORT fails the whole session (section 7.3.2). None is passed on.
    fn read_report(&mut self, id: ConnectionId, head: &Head<'_>) {
        let is_ours = |key: &MemberKey| {
            let member = &self.members[*key];
            let series = &self.replicas[member.replica].series;
            member.connection == Some(id)
                && head.message_id.is_some_and(|message| message.is_in(series))
        };
        match self.addressee(id, head).filter(is_ours).zip(head.status) {
            Some((_, Status::OK)) => {}
            Some((key, status)) => self.end_member(key, Cause::Refused(status)),
            None => self.stats.strays += 1,
        }
    }
}
