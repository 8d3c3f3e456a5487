//! The server's requests: put together, checked and answered (RFC 4975 §7.3).

use mcdata_bodies::{ShortData, ShortDataError};
use mcdata_msrp::{
    self as msrp, Batch, Chunk, Delivery, Flag, Head, Inbox, MessageId, Path, Rejection, Reply,
    Status,
};
use mcdata_sip::sdp::Direction;
use rand::rngs::StdRng;

use super::Event;
use super::dispositions::Stage;
use super::media::Context;
use crate::{Config, Disposition, Kind, ShortMessage};

const SEND_ONLY: Rejection = Rejection::new(Status::FORBIDDEN, "Session is send-only");
const NOT_NOW: Rejection = Rejection::new(Status::FORBIDDEN, "No communication is under way");
const SECOND_FILE: Rejection = Rejection::new(Status::FORBIDDEN, "Session carries one file only");
const WRONG_TYPE: Rejection = Rejection::new(Status::UNSUPPORTED_TYPE, "Not MCData content");
const MALFORMED: Rejection = Rejection::new(Status::BAD_REQUEST, "Malformed MCData message");
const BAD_FILE: Rejection = Rejection::new(Status::STOP_SENDING, "File failed verification");

/// How far the content has come.
enum State {
    Session,
    /// The one message of a standalone SDS is awaited.
    Standalone,
    File {
        size: Option<u64>,
    },
    /// The application is checking the file, and its last chunk is owed this.
    Verifying {
        reply: Reply,
        len: u64,
    },
    Delivered,
    Failed,
}

/// What the frame being read is.
#[derive(Clone, Copy)]
enum Frame {
    /// It needs nothing more from us.
    Skipped,
    Bodiless,
    Content(MessageId),
}

pub(super) struct Inbound {
    inbox: Inbox,
    is_file: bool,
    /// The one Message-ID that a file may come under.
    file: Option<MessageId>,
    state: State,
    frame: Frame,
    reply: Reply,
}

impl Inbound {
    pub(super) fn new(kind: &Kind, config: &Config) -> Self {
        let whole = Inbox::new(Delivery::Whole, config.max_message_bytes);
        let (inbox, state) = match kind {
            Kind::Session | Kind::Tunnel => (whole, State::Session),
            Kind::Standalone => (whole, State::Standalone),
            Kind::File(file) => (
                Inbox::new(
                    Delivery::Streamed,
                    file.size.unwrap_or(config.max_file_bytes),
                ),
                State::File { size: file.size },
            ),
        };
        let is_file = matches!(kind, Kind::File(_));
        Self {
            inbox,
            is_file,
            file: None,
            state,
            frame: Frame::Skipped,
            reply: Reply::default(),
        }
    }

    /// Whether no more content is expected.
    pub(super) fn is_finished(&self) -> bool {
        matches!(
            self.state,
            State::Verifying { .. } | State::Delivered | State::Failed
        )
    }

    pub(super) fn is_delivered(&self) -> bool {
        matches!(self.state, State::Delivered)
    }

    pub(super) fn awaits_verdict(&self) -> bool {
        matches!(self.state, State::Verifying { .. })
    }

    pub(super) fn begin(
        &mut self,
        head: &Head<'_>,
        path: &Path,
        direction: Direction,
        out: &mut Batch,
        cx: &mut Context<'_>,
    ) {
        self.reply = Reply::to(head);
        self.frame = Frame::Skipped;
        let checked = match (head.kind, head.fault) {
            (msrp::Kind::Response(_) | msrp::Kind::Report, _) => return,
            (msrp::Kind::Unknown, _) => Err(Rejection::UNKNOWN_METHOD),
            (msrp::Kind::Send, Some(fault)) => Err(fault.into()),
            (msrp::Kind::Send, None) if !path.is_named_by(head.to_path) => {
                Err(Rejection::NO_SESSION)
            }
            (msrp::Kind::Send, None) => self.begin_send(head, direction),
        };
        if let Err(rejection) = checked {
            self.refuse(rejection, out, cx);
        }
    }

    fn begin_send(&mut self, head: &Head<'_>, direction: Direction) -> Result<(), Rejection> {
        let Some(id) = head
            .message_id
            .filter(|_| head.content_type.is_some() || self.inbox.is_continued_by(head))
        else {
            self.frame = Frame::Bodiless;
            return Ok(());
        };
        match direction {
            Direction::Inactive => return Err(NOT_NOW),
            Direction::SendOnly => return Err(SEND_ONLY),
            _ => {}
        }
        if self.is_file && *self.file.get_or_insert(id) != id {
            return Err(SECOND_FILE);
        }
        self.frame = Frame::Content(id);
        self.inbox.begin(head)
    }

    pub(super) fn extend(&mut self, bytes: &[u8], out: &mut Batch, cx: &mut Context<'_>) {
        if let Frame::Content(_) = self.frame
            && let Err(rejection) = self.inbox.extend(bytes)
        {
            self.refuse(rejection, out, cx);
        }
    }

    pub(super) fn end(
        &mut self,
        flag: Flag,
        direction: Direction,
        out: &mut Batch,
        cx: &mut Context<'_>,
    ) {
        let ended = match self.frame {
            Frame::Skipped => return,
            Frame::Bodiless => Ok(None),
            Frame::Content(_) if !direction.receives() => Err(NOT_NOW),
            Frame::Content(_) => self.inbox.end(flag),
        };
        let result = match ended {
            Ok(Some(chunk)) if self.is_file => self.end_file(&chunk, out, cx),
            Ok(Some(chunk)) if chunk.flag == Flag::Last => self.end_message(&chunk, out, cx),
            other => other.map(|_| self.reply.respond(out, Status::OK, None)),
        };
        if let Err(rejection) = result {
            self.refuse(rejection, out, cx);
        }
        self.frame = Frame::Skipped;
    }

    fn end_message(
        &mut self,
        chunk: &Chunk,
        out: &mut Batch,
        cx: &mut Context<'_>,
    ) -> Result<(), Rejection> {
        let data =
            ShortData::parse(chunk.content_type(), chunk.body()).map_err(|error| match error {
                ShortDataError::UnsupportedType => WRONG_TYPE,
                _ => MALFORMED,
            })?;
        self.reply.respond(out, Status::OK, None);
        self.reply.report_success(out, chunk.end(), cx.rng);
        let Some(mut message) = ShortMessage::read(&data, chunk.body()) else {
            take_notifications(&data, cx);
            return Ok(());
        };
        if message.wants.is_some() {
            message.owed = data.signalling().find_map(|it| cx.route.owed(&it));
            cx.ledger.set_stage(&message, Stage::Taken);
        }
        cx.events.push_back(Event::Message(cx.id, message));
        if let State::Standalone = self.state {
            self.state = State::Delivered;
        }
        Ok(())
    }

    fn end_file(
        &mut self,
        chunk: &Chunk,
        out: &mut Batch,
        cx: &mut Context<'_>,
    ) -> Result<(), Rejection> {
        let State::File { size } = self.state else {
            return Err(SECOND_FILE);
        };
        if chunk.flag == Flag::Abort {
            self.reply.respond(out, Status::OK, None);
            self.fail_file(cx);
            return Ok(());
        }
        if size.or(chunk.total).is_some_and(|size| size != chunk.end()) {
            return Err(BAD_FILE);
        }
        if !chunk.body().is_empty() {
            cx.events
                .push_back(Event::FileData(cx.id, chunk.body().clone()));
        }
        cx.events.push_back(Event::FileEnd(cx.id));
        self.state = State::Verifying {
            reply: std::mem::take(&mut self.reply),
            len: chunk.end(),
        };
        Ok(())
    }

    /// After a read: hands on what has come of the file.
    pub(super) fn forward_file(&mut self, cx: &mut Context<'_>) {
        if let Some(chunk) = self.inbox.poll_chunk() {
            cx.events
                .push_back(Event::FileData(cx.id, chunk.body().clone()));
        }
    }

    pub(super) fn confirm(&mut self, good: bool, out: &mut Batch, rng: &mut StdRng) {
        let State::Verifying { reply, len } = &self.state else {
            return;
        };
        if good {
            reply.respond(out, Status::OK, None);
            reply.report_success(out, *len, rng);
        } else {
            reply.respond(out, BAD_FILE.status, Some(BAD_FILE.comment));
        }
        self.state = if good {
            State::Delivered
        } else {
            State::Failed
        };
    }

    /// Answers at once, so that the peer can stop, and skips the rest of the frame.
    fn refuse(&mut self, rejection: Rejection, out: &mut Batch, cx: &mut Context<'_>) {
        self.reply
            .respond(out, rejection.status, Some(rejection.comment));
        if let Frame::Content(id) = std::mem::replace(&mut self.frame, Frame::Skipped) {
            self.inbox.refuse(id, rejection);
            self.fail_file(cx);
        }
    }

    fn fail_file(&mut self, cx: &mut Context<'_>) {
        if let State::File { .. } = self.state {
            self.state = State::Failed;
            cx.events.push_back(Event::FileAborted(cx.id));
        }
    }
}

/// Every member of a session gets each notification, so most are about the others' messages.
fn take_notifications(data: &ShortData<'_>, cx: &mut Context<'_>) {
    for signalling in data.signalling() {
        let read = Disposition::read(&signalling, &cx.route.user, cx.route.group.as_ref());
        if let Some(mut read) = read.filter(|it| cx.ledger.has_asked(it)) {
            read.from = read.from.or(cx.route.originator.clone());
            cx.events.push_back(Event::Disposition(Box::new(read)));
        }
    }
}
