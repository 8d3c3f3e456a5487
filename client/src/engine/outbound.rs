//! Our messages: queued, written without waiting, and matched with their responses.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use mcdata_bodies::content_type::FILE;
use mcdata_msrp::{Batch, Chunk, Flag, MessageId, Purpose, Sender, Status, TransactionId};
use rand::rngs::StdRng;

use super::MessageNumber;
use super::limits::{SEND_QUEUE_BYTES, SEND_QUEUE_CHUNKS, UNANSWERED_FRAMES, WRITE_BYTES};
use crate::Error;

/// What a response has decided.
pub(super) enum Answer {
    Bound,
    NotBound,
    Accepted(MessageNumber),
    Refused(MessageNumber),
}

/// An unanswered frame of a message.
struct Frame {
    message: MessageNumber,
    len: usize,
}

#[derive(Default)]
struct Undecided {
    unanswered: usize,
    written: bool,
}

#[derive(Default)]
struct File {
    size: u64,
    queued: u64,
    accepted: u64,
    reported: u64,
}

#[derive(Default)]
pub(super) struct Outbound {
    series: MessageId,
    next: MessageNumber,
    bound: bool,
    queue: VecDeque<(MessageNumber, Chunk)>,
    queued_bytes: usize,
    /// How much of the first chunk in the queue has been written.
    written: usize,
    /// Whether the application waits for `Event::Writable`.
    refused_room: bool,
    /// One entry per request, from the sender's oldest unanswered one on.
    frames: VecDeque<Option<Frame>>,
    undecided: BTreeMap<MessageNumber, Undecided>,
    /// While a message is partly written, the chunk that would abandon it.
    abort: Option<(MessageNumber, Chunk)>,
    file: Option<File>,
}

impl Outbound {
    pub(super) fn new(series: MessageId) -> Self {
        Self {
            series,
            ..Self::default()
        }
    }

    pub(super) fn made(&self, message: &MessageId) -> bool {
        message.is_in(&self.series)
    }

    pub(super) fn has_room(&self) -> bool {
        self.queued_bytes < SEND_QUEUE_BYTES && self.queue.len() < SEND_QUEUE_CHUNKS
    }

    pub(super) fn check_room(&mut self) -> Result<(), Error> {
        if !self.has_room() {
            self.refused_room = true;
            return Err(Error::Full);
        }
        Ok(())
    }

    /// True once after a refusal, when the queue is half empty.
    pub(super) fn take_room(&mut self) -> bool {
        self.queued_bytes <= SEND_QUEUE_BYTES / 2
            && self.queue.len() <= SEND_QUEUE_CHUNKS / 2
            && std::mem::take(&mut self.refused_room)
    }

    pub(super) fn push_message(&mut self, content_type: &str, body: Vec<u8>) -> MessageNumber {
        let number = self.next;
        self.next.0 += 1;
        self.push(
            number,
            Chunk::new(
                self.series.numbered(number.0),
                content_type.into(),
                body.into(),
            ),
        );
        number
    }

    pub(super) fn begin_file(&mut self, size: u64) {
        self.file = Some(File {
            size,
            ..File::default()
        });
        if size == 0 {
            self.push_message(FILE, Vec::new());
        }
    }

    pub(super) fn push_file(&mut self, bytes: Bytes) -> Result<(), Error> {
        let file = self
            .file
            .as_mut()
            .ok_or(Error::Invalid("the communication carries no file"))?;
        if bytes.len() as u64 > file.size - file.queued {
            return Err(Error::Invalid("the file is longer than announced"));
        }
        if !bytes.is_empty() {
            let mut chunk = Chunk::new(self.series.numbered(0), FILE.into(), bytes);
            (chunk.offset, chunk.total) = (file.queued, Some(file.size));
            file.queued = chunk.end();
            if file.queued < file.size {
                chunk.flag = Flag::More;
            }
            self.push(MessageNumber(0), chunk);
        }
        Ok(())
    }

    fn push(&mut self, number: MessageNumber, chunk: Chunk) {
        self.queued_bytes += chunk.body().len();
        self.undecided.entry(number).or_default();
        self.queue.push_back((number, chunk));
    }

    pub(super) fn is_bound(&self) -> bool {
        self.bound
    }

    /// For a connection that an earlier communication has bound.
    pub(super) fn set_bound(&mut self) {
        self.bound = true;
    }

    pub(super) fn bind(&mut self, sender: &mut Sender, out: &mut Batch, rng: &mut StdRng) {
        sender.write_bind(out, rng);
        self.frames.push_back(None);
    }

    /// Content follows the 200 to the bind (TS 24.582 7.1.2.1).
    pub(super) fn can_write(&self) -> bool {
        self.bound && !self.queue.is_empty() && self.frames.len() < UNANSWERED_FRAMES
    }

    pub(super) fn awaits_response(&self) -> bool {
        !self.frames.is_empty()
    }

    pub(super) fn write(&mut self, sender: &mut Sender, out: &mut Batch) {
        let limit = out.len() + WRITE_BYTES;
        while self.can_write() && out.len() < limit {
            let (message, chunk) = &self.queue[0];
            let (message, from) = (*message, self.written);
            let next = sender.write(out, chunk, from);
            let to = next.unwrap_or(chunk.body().len());
            let written = next.is_none() && chunk.flag == Flag::Last;
            self.abort = (!written).then(|| (message, chunk.abort_at(chunk.offset + to as u64)));
            self.frames.push_back(Some(Frame {
                message,
                len: to - from,
            }));
            let undecided = self.undecided.entry(message).or_default();
            (undecided.unanswered, undecided.written) = (undecided.unanswered + 1, written);
            self.written = to;
            if next.is_none() {
                self.pop_chunk();
            }
        }
    }

    fn pop_chunk(&mut self) {
        if let Some((_, chunk)) = self.queue.pop_front() {
            self.queued_bytes -= chunk.body().len();
            self.written = 0;
        }
    }

    /// Ends a half-written message with `#` (RFC 4975 §7.1.1) and drops the rest of it.
    pub(super) fn abandon(&mut self, sender: &mut Sender, out: &mut Batch) {
        let Some((message, abort)) = self.abort.take() else {
            return;
        };
        sender.write(out, &abort, 0);
        self.frames.push_back(None);
        while self
            .queue
            .front()
            .is_some_and(|(number, _)| *number == message)
        {
            self.pop_chunk();
        }
    }

    /// Responses may come in any order.
    pub(super) fn answer(
        &mut self,
        sender: &mut Sender,
        out: &mut Batch,
        transaction: &TransactionId,
        status: Status,
    ) -> Option<Answer> {
        let oldest = sender.oldest_unanswered()?;
        let index = sender.number(transaction)?.wrapping_sub(oldest) as usize;
        let purpose = sender.answer(transaction)?;
        let frame = self.frames.get_mut(index).and_then(Option::take);
        let passed = sender
            .oldest_unanswered()
            .map_or(usize::MAX, |now| now.wrapping_sub(oldest) as usize);
        self.frames.drain(..passed.min(self.frames.len()));

        let Some(Frame { message, len }) = frame else {
            if purpose != Purpose::Bind || (self.bound && status == Status::OK) {
                return None;
            }
            self.bound = status == Status::OK;
            return Some(if self.bound {
                Answer::Bound
            } else {
                Answer::NotBound
            });
        };
        if status != Status::OK {
            self.undecided.remove(&message)?;
            if self
                .abort
                .as_ref()
                .is_some_and(|(number, _)| *number == message)
            {
                self.abandon(sender, out);
            }
            return Some(Answer::Refused(message));
        }
        let undecided = self.undecided.get_mut(&message)?;
        undecided.unanswered -= 1;
        if let Some(file) = &mut self.file {
            file.accepted += len as u64;
        }
        (undecided.written && undecided.unanswered == 0).then(|| {
            self.undecided.remove(&message);
            Answer::Accepted(message)
        })
    }

    /// How much of the file has been accepted, if that has grown.
    pub(super) fn take_progress(&mut self) -> Option<u64> {
        let file = self.file.as_mut()?;
        (std::mem::replace(&mut file.reported, file.accepted) < file.accepted)
            .then_some(file.accepted)
    }
}
