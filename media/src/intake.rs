//! A member's content on its way into the log: put together, checked and answered.

use std::collections::VecDeque;
use std::sync::Arc;

use mcdata_bodies::{ShortData, ShortDataError, content_type};
use mcdata_msrp::{
    Chunk, Delivery, FailureReport, Flag, Head, Inbox, MessageId, Rejection, Reply, Status,
};
use mcdata_sip::mime::MediaType;

use crate::command::{Content, Restriction};
use crate::limits::{REASSEMBLY_FLOOR_BYTES, SHORT_DATA_BYTES};
use crate::log::Entry;
use crate::mail::{Message, ToHome};
use crate::member::{Member, MemberKey};
use crate::replica::ReplicaKey;
use crate::switch::Switch;

/// More than any notification needs, and too little to carry what its sender may not send.
const NOTIFICATION_BYTES: usize = 1024;

const MAY_NOT_SEND: Rejection = Rejection::new(Status::FORBIDDEN, "Session is receive-only");
const NO_COMMUNICATION: Rejection =
    Rejection::new(Status::FORBIDDEN, "Session has no communication");
const NOT_THE_SENDER: Rejection = Rejection::new(
    Status::FORBIDDEN,
    "Sender MCData user ID names another user",
);
const SECOND_FILE: Rejection = Rejection::new(Status::FORBIDDEN, "Session carries one file only");
const RELEASED: Rejection = Rejection::new(Status::FORBIDDEN, "Communication is being released");
const WRONG_TYPE: Rejection = Rejection::new(Status::UNSUPPORTED_TYPE, "Not MCData content");
const MALFORMED: Rejection = Rejection::new(Status::BAD_REQUEST, "Malformed MCData message");
const OVER_SDS_LIMIT: Rejection = Rejection::new(
    Status::STOP_SENDING,
    "217 user not authorised for SDS communications on this group identity due to message size",
);

#[derive(Default)]
pub(crate) struct Intake {
    /// Present from the member's first content on. Most members never send any.
    receiving: Option<Box<Receiving>>,
    /// Whether the peer has ever declined 200s, and so cannot be waiting for one.
    fire_and_forget: bool,
    /// Whether content has arrived since the last sweep.
    pub(crate) active: bool,
    pub(crate) sent: u64,
    pub(crate) restriction: Option<Box<Restriction>>,
}

struct Receiving {
    inbox: Inbox,
    /// The peer's Message-ID for the one file that it may send.
    file: Option<MessageId>,
    /// While a file is under way, the chunk that would abandon it.
    abort: Option<Box<Chunk>>,
    /// Messages that came before the member's SDP answer.
    early: Vec<Chunk>,
    /// Owed for each last chunk once the home core has put it in the log, so that a 200 is never
    /// given for a message that a release then keeps out.
    replies: VecDeque<Reply>,
    /// This member's share of `Stats::reassembly_bytes`.
    buffered: usize,
    has_asked_disposition: bool,
}

impl Receiving {
    fn new(content: &Content) -> Self {
        let inbox = match *content {
            Content::ShortData {
                max_payload_bytes, ..
            } => {
                // Room for base64, the signalling part and the MIME wrapping.
                let wrapped =
                    max_payload_bytes.map(|max| max.saturating_mul(2).saturating_add(64 << 10));
                Inbox::new(
                    Delivery::Whole,
                    wrapped.unwrap_or(u64::MAX).min(SHORT_DATA_BYTES),
                )
            }
            Content::File {
                size, max_bytes, ..
            } => Inbox::new(Delivery::Streamed, size.or(max_bytes).unwrap_or(u64::MAX)),
            Content::Packets => Inbox::new(Delivery::Whole, 0),
        };
        Self {
            inbox,
            file: None,
            abort: None,
            early: Vec::new(),
            replies: VecDeque::new(),
            buffered: 0,
            has_asked_disposition: false,
        }
    }
}

impl Intake {
    fn is(&self, test: impl FnOnce(&Receiving) -> bool) -> bool {
        self.receiving.as_deref().is_some_and(test)
    }

    /// For the steps that follow `begin_chunk`.
    fn begun(&mut self) -> &mut Receiving {
        self.receiving.as_mut().expect("a chunk has begun")
    }

    pub(crate) fn note_report_mode(&mut self, mode: FailureReport) {
        self.fire_and_forget |= mode != FailureReport::Yes;
    }

    pub(crate) fn is_early(&self) -> bool {
        self.is(|it| !it.early.is_empty())
    }

    pub(crate) fn is_mid_message(&self) -> bool {
        self.is(|it| it.inbox.has_open())
    }

    pub(crate) fn repeated(&self) -> Option<u64> {
        self.receiving.as_ref()?.inbox.repeated()
    }

    pub(crate) fn is_continued_by(&self, head: &Head<'_>) -> bool {
        self.is(|it| it.inbox.is_continued_by(head))
    }

    pub(crate) fn awaits_home(&self) -> bool {
        self.is(|it| !it.replies.is_empty())
    }

    /// Whether content may have been written that we have not seen or not answered yet.
    pub(crate) fn may_have_more(&self, session: bool) -> bool {
        let nothing_yet = !session && self.sent == 0;
        nothing_yet || self.fire_and_forget || self.is_mid_message() || self.awaits_home()
    }
}

impl Restriction {
    fn check(self, message: &ShortData<'_>, len: usize) -> Result<(), Rejection> {
        match self {
            Self::Size(max, comment) if message.payload_size() as u64 > max => {
                Err(Rejection::new(Status::STOP_SENDING, comment))
            }
            Self::NotificationsOnly(comment)
                if !message.is_notifications() || len > NOTIFICATION_BYTES =>
            {
                Err(Rejection::new(Status::FORBIDDEN, comment))
            }
            _ => Ok(()),
        }
    }
}

/// Returns whether the message asks for a disposition.
fn check_short_data(chunk: &Chunk, member: &Member, max: Option<u64>) -> Result<bool, Rejection> {
    let message =
        ShortData::parse(chunk.content_type(), chunk.body()).map_err(|error| match error {
            ShortDataError::UnsupportedType => WRONG_TYPE,
            _ => MALFORMED,
        })?;
    if let Some(restriction) = &member.intake.restriction {
        restriction.check(&message, chunk.body().len())?;
    }
    if max.is_some_and(|max| message.payload_size() as u64 > max) {
        return Err(OVER_SDS_LIMIT);
    }
    if !message.names_only(&member.user) {
        return Err(NOT_THE_SENDER);
    }
    Ok(message.asks_disposition())
}

impl Switch {
    pub(crate) fn begin_chunk(&mut self, key: MemberKey, head: &Head<'_>) -> Result<(), Rejection> {
        let member = &mut self.members[key];
        let replica = &self.replicas[member.replica];
        if member.replica == self.lobby {
            return Err(NO_COMMUNICATION);
        }
        if !member.sends {
            return Err(MAY_NOT_SEND);
        }
        if replica.is_sealed() || replica.is_winding_down() && !member.intake.is_continued_by(head)
        {
            return Err(RELEASED);
        }
        let receiving = (member.intake.receiving)
            .get_or_insert_with(|| Box::new(Receiving::new(&replica.content)));
        if let Content::File { media_type, .. } = &replica.content
            && let Some(text) = head.content_type
        {
            let given = MediaType::parse(text).ok();
            let is = |expected: &str| given.is_some_and(|given| given.matches(expected));
            if !is(content_type::FILE) && !media_type.as_deref().is_some_and(is) {
                return Err(WRONG_TYPE);
            }
            receiving.file = receiving.file.or(head.message_id);
            if receiving.file != head.message_id {
                return Err(SECOND_FILE);
            }
        }
        receiving.inbox.begin(head)
    }

    pub(crate) fn extend_chunk(&mut self, key: MemberKey, bytes: &[u8]) -> Result<(), Rejection> {
        self.members
            .get_mut(key)
            .ok_or(Rejection::NO_SESSION)?
            .intake
            .begun()
            .inbox
            .extend(bytes)
    }

    /// Returns the last chunk of a message that is complete and may be passed on.
    pub(crate) fn end_chunk(
        &mut self,
        key: MemberKey,
        flag: Flag,
    ) -> Result<Option<Chunk>, Rejection> {
        let member = self.members.get_mut(key).ok_or(Rejection::NO_SESSION)?;
        let content = &self.replicas[member.replica].content;
        let Some(chunk) = member.intake.begun().inbox.end(flag)? else {
            // A file's bytes are handed on at the end of the read, and counted only then.
            if matches!(content, Content::ShortData { .. }) {
                self.count_reassembly(key);
            }
            return Ok(None);
        };
        let whole = match *content {
            _ if chunk.flag == Flag::Abort => false,
            Content::Packets => false,
            Content::File { size, .. } => {
                size.or(chunk.total).is_none_or(|size| size == chunk.end())
            }
            Content::ShortData {
                max_payload_bytes, ..
            } => {
                let checked = check_short_data(&chunk, member, max_payload_bytes);
                let receiving = member.intake.begun();
                receiving.has_asked_disposition |=
                    checked.map_err(|it| receiving.inbox.refuse(chunk.message_id, it))?;
                true
            }
        };
        if whole {
            return Ok(Some(chunk));
        }
        tracing::info!(user = %member.user, "a sender broke off a message");
        self.stats.aborted += 1;
        // Members learn of it even if nothing of the file has reached them yet.
        if matches!(content, Content::File { .. }) {
            let mut rest = chunk;
            rest.flag = Flag::Abort;
            self.submit(key, rest);
        }
        Ok(None)
    }

    /// After a read with content from the member: forwards what has arrived of its file.
    pub(crate) fn finish_read(&mut self, key: MemberKey) {
        let Some(member) = self.members.get_mut(key) else {
            return;
        };
        member.intake.active = true;
        let Some(receiving) = &mut member.intake.receiving else {
            return;
        };
        if let Some(chunk) = receiving.inbox.poll_chunk() {
            self.submit(key, chunk);
        } else if !receiving.inbox.has_open() && receiving.abort.is_some() {
            // The inbox has refused the rest of the file.
            self.stats.aborted += 1;
            self.abandon_messages(key);
        }
        self.count_reassembly(key);
    }

    fn count_reassembly(&mut self, key: MemberKey) {
        let intake = self.members[key].intake.begun();
        self.stats.reassembly_bytes -= intake.buffered;
        intake.buffered = intake.inbox.buffered();
        self.stats.reassembly_bytes += intake.buffered;
        if self.stats.reassembly_bytes > self.limits.reassembly_bytes
            && intake.buffered > REASSEMBLY_FLOOR_BYTES
        {
            self.abandon_messages(key);
        }
    }

    /// Drops the member's unfinished messages. Those who have had part of a file get `#`.
    pub(crate) fn abandon_messages(&mut self, key: MemberKey) {
        let Member { intake, user, .. } = &mut *self.members[key];
        let Some(intake) = &mut intake.receiving else {
            return;
        };
        let messages = intake.inbox.abandon();
        if messages > 0 {
            tracing::info!(%user, messages, "dropped a sender's unfinished messages");
        }
        self.stats.aborted += messages as u64;
        self.stats.reassembly_bytes -= std::mem::take(&mut intake.buffered);
        if let Some(abort) = intake.abort.clone() {
            self.submit(key, *abort);
        }
    }

    pub(crate) fn submit_last(&mut self, key: MemberKey, chunk: Chunk, reply: Reply) {
        self.members[key].intake.begun().replies.push_back(reply);
        self.submit(key, chunk);
    }

    pub(crate) fn submit_early_messages(&mut self, key: MemberKey) {
        let receiving = self.members[key].intake.receiving.as_mut();
        for chunk in receiving.map_or(Vec::new(), |it| std::mem::take(&mut it.early)) {
            match self.members[key].sends {
                true => self.submit(key, chunk),
                false => self.answer_last(key, Err(MAY_NOT_SEND)),
            }
        }
    }

    /// The member's SDP answer will never be taken. Until these are answered, its connection is
    /// not read.
    pub(crate) fn refuse_early_messages(&mut self, key: MemberKey) {
        let receiving = self.members[key].intake.receiving.as_mut();
        for _ in receiving.map_or(Vec::new(), |it| std::mem::take(&mut it.early)) {
            self.answer_last(key, Err(NO_COMMUNICATION));
        }
    }

    fn submit(&mut self, key: MemberKey, mut chunk: Chunk) {
        let member = &mut self.members[key];
        let (intake, replica) = (member.intake.begun(), &mut self.replicas[member.replica]);
        if member.sender.is_none() {
            return intake.early.push(chunk);
        }
        // Our own Message-IDs, so that no member can collide with or abort another's message.
        chunk.message_id = intake.abort.take().map_or_else(
            || {
                self.messages_named += 1;
                replica
                    .series
                    .numbered(self.messages_named << 16 | u64::from(self.post.core.0))
            },
            |abort| abort.message_id,
        );
        if let Content::File {
            size: Some(size), ..
        } = replica.content
        {
            chunk.total = Some(size);
        } else if chunk.flag == Flag::Last {
            chunk.total = Some(chunk.end());
        }
        if chunk.flag == Flag::More {
            intake.abort = Some(Box::new(chunk.abort_at(chunk.end())));
        }
        let entry = Entry {
            chunk: chunk.into(),
            origin: (self.post.core, key),
            accepted: self.now,
        };
        let asker = intake.has_asked_disposition.then(|| member.user.clone());
        replica.in_transit += entry.cost();
        self.post.send(
            replica.id.home,
            replica.id,
            Message::Home(ToHome::Submit(Arc::new(entry), asker)),
        );
    }

    /// The home core has put one of this core's entries in the log, or has not.
    pub(crate) fn settle_submission(&mut self, replica: ReplicaKey, entry: &Entry, logged: bool) {
        self.replicas[replica].in_transit -= entry.cost();
        if entry.chunk.flag != Flag::Last {
            return;
        }
        self.stats.messages += u64::from(logged);
        let key = entry.origin.1;
        if self.members.contains_key(key) {
            self.answer_last(
                key,
                if logged {
                    Ok(entry.chunk.end())
                } else {
                    Err(RELEASED)
                },
            );
            self.end_if_drained(key);
        }
    }

    fn answer_last(&mut self, key: MemberKey, result: Result<u64, Rejection>) {
        let member = &mut self.members[key];
        member.intake.sent += u64::from(result.is_ok());
        let Some((reply, id)) = member
            .intake
            .begun()
            .replies
            .pop_front()
            .zip(member.connection)
        else {
            return;
        };
        match result {
            Ok(len) => self.acknowledge(id, &reply, Some(len)),
            Err(rejection) => self.refuse(id, Some(key), &reply, rejection),
        }
    }
}
