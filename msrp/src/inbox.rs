//! The receiving half of a session: chunks become messages (RFC 4975 section 7.3.1).

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::FixedState;

use crate::assembly::Assembly;
use crate::chunk::Chunk;
use crate::frame::{Fault, Flag, Head, MessageId, Status};

/// Messages that one session may have begun and not finished.
const MAX_OPEN_MESSAGES: usize = 16;
/// How many finished messages are recognised if more of them arrives.
const REMEMBERED_MESSAGES: usize = 16;

/// When an [`Inbox`] hands bytes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// Each message in one piece, once it is complete.
    Whole,
    /// One message at a time, in order, as it arrives.
    Streamed,
}

/// Why a message is not taken: the status and comment of the response.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{} {comment}", status.code())]
pub struct Rejection {
    /// The status to answer with.
    pub status: Status,
    /// The cause.
    pub comment: &'static str,
}

impl From<Fault> for Rejection {
    fn from(fault: Fault) -> Self {
        Self::new(Status::BAD_REQUEST, fault.text())
    }
}

impl Rejection {
    /// The To-Path names no session of ours.
    pub const NO_SESSION: Self = Self::new(Status::NO_SUCH_SESSION, "No such session");
    /// The method is neither SEND nor REPORT.
    pub const UNKNOWN_METHOD: Self = Self::new(Status::UNKNOWN_METHOD, "Unknown method");
    /// The message is over the inbox's size limit.
    pub const TOO_LARGE: Self = Self::new(Status::STOP_SENDING, "Message too large");
    pub(crate) const TOO_SCATTERED: Self =
        Self::new(Status::STOP_SENDING, "Chunks too far out of order");
    const TOO_MANY: Self = Self::new(Status::STOP_SENDING, "Too many unfinished messages");
    const ABANDONED: Self = Self::new(Status::STOP_SENDING, "Message was abandoned");
    const NO_CONTENT: Self = Self::new(Status::BAD_REQUEST, "No content");
    const ENDS_EARLY: Self = Self::new(Status::BAD_REQUEST, "Last chunk ends before earlier ones");

    /// A rejection with this status and comment.
    pub const fn new(status: Status, comment: &'static str) -> Self {
        Self { status, comment }
    }
}

#[derive(Debug)]
struct Message {
    id: MessageId,
    content_type: Arc<str>,
    declared: Option<u64>,
    /// Fixed by the `$` chunk, which need not be the last to arrive.
    len: Option<u64>,
    assembly: Assembly,
}

impl Message {
    fn take(&mut self, end: u64, flag: Flag) -> Chunk {
        let offset = self.assembly.taken();
        let mut chunk = Chunk::new(self.id, self.content_type.clone(), self.assembly.take(end));
        (chunk.offset, chunk.total, chunk.flag) = (offset, self.declared, flag);
        chunk
    }
}

/// Puts together the messages of one session.
///
/// For each SEND with a body call [`begin`](Self::begin), [`extend`](Self::extend) and
/// [`end`](Self::end). After a rejection skip the rest of the frame; the message is dropped and
/// its further chunks get the same answer.
#[derive(Debug)]
pub struct Inbox {
    delivery: Delivery,
    max_bytes: u64,
    open: Vec<Message>,
    /// The message of the frame being read, and the offset of its next byte.
    current: Option<(MessageId, u64)>,
    refused: VecDeque<(MessageId, Rejection)>,
    /// The digests and lengths of the messages last completed.
    completed: VecDeque<(u64, u64)>,
    repeated: Option<u64>,
}

fn remember<T>(recent: &mut VecDeque<T>, item: T) {
    if recent.len() == REMEMBERED_MESSAGES {
        recent.pop_front();
    }
    recent.push_back(item);
}

impl Inbox {
    /// An inbox for messages of up to `max_bytes`.
    pub fn new(delivery: Delivery, max_bytes: u64) -> Self {
        Self {
            delivery,
            // Leaves room for one more read, so that offsets cannot overflow.
            max_bytes: max_bytes.min(i64::MAX as u64),
            open: Vec::new(),
            current: None,
            refused: VecDeque::new(),
            completed: VecDeque::new(),
            repeated: None,
        }
    }

    /// Whether a SEND is a later chunk of an unfinished message. One with no body can be: a sender
    /// may learn only after its last bytes that the message ends or is abandoned.
    pub fn is_continued_by(&self, head: &Head<'_>) -> bool {
        head.byte_range.start > 1 && self.open.iter().any(|it| Some(it.id) == head.message_id)
    }

    /// Starts a chunk.
    pub fn begin(&mut self, head: &Head<'_>) -> Result<(), Rejection> {
        (self.current, self.repeated) = (None, None);
        let (id, content_type) = head
            .message_id
            .zip(
                head.content_type
                    .or_else(|| self.is_continued_by(head).then_some("")),
            )
            .ok_or(Rejection::NO_CONTENT)?;
        if let Some((_, rejection)) = self.refused.iter().find(|(refused, _)| *refused == id) {
            return Err(*rejection);
        }
        let range = head.byte_range;
        let offset = range.start.saturating_sub(1);
        if offset.max(range.total.unwrap_or(0)) > self.max_bytes {
            return Err(self.refuse(id, Rejection::TOO_LARGE));
        }
        let streamed = self.delivery == Delivery::Streamed;
        if streamed && self.is_repeat(self.digest(&id, &[])) {
            // A repeat of bytes already handed on: answered, and otherwise ignored.
            return Ok(());
        }
        if let Some(message) = self.open.iter_mut().find(|message| message.id == id) {
            message.declared = message.declared.or(range.total);
        } else if self.open.len() < if streamed { 1 } else { MAX_OPEN_MESSAGES } {
            let (content_type, assembly) = (content_type.into(), Assembly::default());
            self.open.push(Message {
                id,
                content_type,
                declared: range.total,
                len: None,
                assembly,
            });
        } else {
            return Err(self.refuse(id, Rejection::TOO_MANY));
        }
        self.current = Some((id, offset));
        Ok(())
    }

    /// Adds the next bytes of the chunk.
    pub fn extend(&mut self, bytes: &[u8]) -> Result<(), Rejection> {
        let Some((index, offset)) = self.cursor()? else {
            return Ok(());
        };
        let (message, end) = (&mut self.open[index], offset + bytes.len() as u64);
        let id = message.id;
        self.current = Some((id, end));
        // Nothing is kept from beyond the end that a `$` chunk has fixed.
        let room = message
            .len
            .map_or(u64::MAX, |len| len.saturating_sub(offset));
        let bytes = &bytes[..room.min(bytes.len() as u64) as usize];
        let stored = match end > self.max_bytes {
            true => Err(Rejection::TOO_LARGE),
            false => message.assembly.write(offset, bytes),
        };
        stored.map_err(|rejection| self.refuse(id, rejection))
    }

    /// Ends the chunk. If that ends its message, returns what is left of it, flagged `Last` or
    /// `Abort`. Its `total` is the size declared, which a message cut short does not reach.
    /// A repeat of a recent message yields nothing.
    pub fn end(&mut self, flag: Flag) -> Result<Option<Chunk>, Rejection> {
        let Some((index, offset)) = self.cursor()? else {
            return Ok(None);
        };
        self.current = None;
        let message = &mut self.open[index];
        let (id, taken) = (message.id, message.assembly.taken());
        match flag {
            Flag::More => {}
            Flag::Last if offset < taken => return Err(self.refuse(id, Rejection::ENDS_EARLY)),
            Flag::Last => message.len = Some(offset),
            Flag::Abort => {
                let chunk = message.take(taken, Flag::Abort);
                self.refuse(id, Rejection::ABANDONED);
                return Ok(Some(chunk));
            }
        }
        let Some(len) = message
            .len
            .filter(|len| *len <= message.assembly.contiguous())
        else {
            return Ok(None);
        };
        let chunk = self.open.swap_remove(index).take(len, Flag::Last);
        let digest = self.digest(&id, chunk.body());
        if self.is_repeat(digest) {
            return Ok(None);
        }
        remember(&mut self.completed, (digest, len));
        Ok(Some(chunk))
    }

    /// The bytes of a streamed message that are ready to be handed on. The bytes that reach its
    /// declared size wait for [`end`](Self::end), so that they can go out with the right flag.
    pub fn poll_chunk(&mut self) -> Option<Chunk> {
        let message = self
            .open
            .first_mut()
            .filter(|_| self.delivery == Delivery::Streamed)?;
        let end = message
            .assembly
            .contiguous()
            .min(message.len.unwrap_or(u64::MAX));
        let finishing = message.declared == Some(end) || message.len == Some(end);
        (end > message.assembly.taken() && !finishing).then(|| message.take(end, Flag::More))
    }

    /// Drops a message and gives its further chunks `rejection`, which is also returned.
    pub fn refuse(&mut self, id: MessageId, rejection: Rejection) -> Rejection {
        self.open.retain(|message| message.id != id);
        if self.refused.iter().all(|(refused, _)| *refused != id) {
            remember(&mut self.refused, (id, rejection));
        }
        rejection
    }

    /// Drops every unfinished message and says how many there were.
    pub fn abandon(&mut self) -> usize {
        let open = std::mem::take(&mut self.open);
        for message in &open {
            self.refuse(message.id, Rejection::ABANDONED);
        }
        open.len()
    }

    /// If the last chunk repeated a recent message, that message's length: it is reported again.
    pub fn repeated(&self) -> Option<u64> {
        self.repeated
    }

    fn is_repeat(&mut self, digest: u64) -> bool {
        let earlier = self.completed.iter().find(|(known, _)| *known == digest);
        self.repeated = earlier.map(|(_, len)| *len);
        self.repeated.is_some()
    }

    /// Whether a message has begun and not ended.
    pub fn has_open(&self) -> bool {
        !self.open.is_empty()
    }

    /// The bytes held for unfinished messages.
    pub fn buffered(&self) -> usize {
        self.open
            .iter()
            .map(|message| message.assembly.buffered())
            .sum()
    }

    /// The message and offset of the frame being read; `None` for a repeat that is being ignored.
    fn cursor(&self) -> Result<Option<(usize, u64)>, Rejection> {
        let Some((id, offset)) = self.current else {
            return Ok(None);
        };
        let index = self.open.iter().position(|message| message.id == id);
        Ok(Some((index.ok_or(Rejection::ABANDONED)?, offset)))
    }

    /// Covers a whole message's body, so a peer that reuses an ID for other content loses nothing.
    fn digest(&self, id: &MessageId, body: &[u8]) -> u64 {
        let body = if self.delivery == Delivery::Whole {
            body
        } else {
            &[]
        };
        FixedState::default().hash_one((id.as_bytes(), body))
    }
}
