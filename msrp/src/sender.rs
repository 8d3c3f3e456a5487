//! The sending half of a session: SEND requests and their responses (RFC 4975 section 7.1).

use std::collections::BTreeSet;
use std::ops::Range;

use memchr::memmem;
use rand::Rng;

use crate::batch::Batch;
use crate::chunk::Chunk;
use crate::frame::{Flag, MessageId, TransactionId, random_text};
use crate::uri::Path;

/// Keeps a frame within what a peer that buffers whole frames can be expected to take.
const DIRECT_FRAME_BYTES: usize = 64 * 1024;
/// Kamailio's relay silently drops frames over about 14 KB.
const RELAYED_FRAME_BYTES: usize = 8 * 1024;
/// A longer chunk must be interruptible, and so cannot name its end (section 7.1.1).
const UNINTERRUPTIBLE_BYTES: usize = 2048;
/// Responses remembered while an older one is missing. Further ones count as not received.
const MAX_EARLY_RESPONSES: usize = 1024;
/// Last frames that were interrupted and are not answered yet. Further ones are written whole.
const MAX_INTERRUPTED: usize = 64;
/// 65 random bits; section 7.1 asks for 64.
const PREFIX_LEN: usize = 11;
const SEQUENCE_LEN: usize = 8;

/// What one of our requests was for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// It bound the session to its connection.
    Bind,
    /// It carried content and ended with this flag.
    Content(Flag),
}

/// Each purpose with the letter that stands for it in a transaction identifier.
const PURPOSES: [(Purpose, u8); 4] = [
    (Purpose::Content(Flag::Last), b'L'),
    (Purpose::Content(Flag::More), b'M'),
    (Purpose::Content(Flag::Abort), b'A'),
    (Purpose::Bind, b'B'),
];

/// A request that [`Sender::write_up_to`] has put in a batch.
#[derive(Clone, Debug)]
pub struct Frame {
    number: u32,
    flag: Flag,
    /// Where its body is in the batch.
    body: Range<usize>,
}

impl Frame {
    /// How many bytes of the chunk it carries.
    pub fn body_len(&self) -> usize {
        self.body.len()
    }

    /// Whether it may be cut short, since its Byte-Range names no end.
    pub fn is_interruptible(&self) -> bool {
        self.body.len() > UNINTERRUPTIBLE_BYTES
    }
}

/// Writes a session's SEND requests and matches their responses.
///
/// A transaction identifier is a random prefix, the purpose and a sequence number, so nothing is
/// stored per request and any number of them may be unanswered.
#[derive(Debug)]
pub struct Sender {
    /// From after the transaction identifier up to the value of Message-ID.
    headers: Box<[u8]>,
    frame_bytes: usize,
    prefix: [u8; PREFIX_LEN],
    sent: u32,
    /// Every request before this one has its response.
    answered: u32,
    early: BTreeSet<u32>,
    /// Requests whose identifier says that they end a message, which they then did not.
    interrupted: Vec<u32>,
}

impl Sender {
    /// A sender from our path `local` to the path in the peer's SDP.
    pub fn new(local: &Path, remote: &Path, rng: &mut impl Rng) -> Self {
        let (to, from) = (remote.as_str(), local.as_str());
        let headers = format!(" SEND\r\nTo-Path: {to}\r\nFrom-Path: {from}\r\nMessage-ID: ");
        Self {
            headers: headers.into_bytes().into(),
            frame_bytes: if remote.is_relayed() {
                RELAYED_FRAME_BYTES
            } else {
                DIRECT_FRAME_BYTES
            },
            prefix: random_text(rng),
            sent: 0,
            answered: 0,
            early: BTreeSet::new(),
            interrupted: Vec::new(),
        }
    }

    /// Writes the bodiless SEND with which the side that connected binds the session.
    pub fn write_bind(&mut self, out: &mut Batch, rng: &mut impl Rng) {
        let transaction = self.start(out, Purpose::Bind, &MessageId::random(rng));
        out.put(b"1-0/0\r\n");
        out.put_end_line(&transaction, Flag::Last);
    }

    /// Writes one frame of `chunk`, starting `from` bytes into its body. Returns where the next
    /// frame starts, or `None` if this one finished the chunk.
    pub fn write(&mut self, out: &mut Batch, chunk: &Chunk, from: usize) -> Option<usize> {
        let to = from + self.write_up_to(out, chunk, from, usize::MAX).body_len();
        (to < chunk.body().len()).then_some(to)
    }

    /// Like [`write`](Self::write), with `most` bytes of the body at most.
    pub fn write_up_to(
        &mut self,
        out: &mut Batch,
        chunk: &Chunk,
        from: usize,
        most: usize,
    ) -> Frame {
        let (body, number) = (chunk.body(), self.sent);
        let mut to = body.len().min(from + most.clamp(1, self.frame_bytes));
        if chunk.has_dashes {
            // The body must not hold the frame's own end-line: cut through it.
            if let Some(at) = memmem::find(&body[from..to], &self.prefix) {
                to = from + at + 1;
            }
        }
        let flag = if to == body.len() {
            chunk.flag
        } else {
            Flag::More
        };
        let transaction = self.start(out, Purpose::Content(flag), &chunk.message_id);
        let names_end = to - from <= UNINTERRUPTIBLE_BYTES && flag != Flag::Abort;
        out.put_number(Some(chunk.offset + from as u64 + 1));
        out.put(b"-");
        out.put_number(names_end.then_some(chunk.offset + to as u64));
        out.put(b"/");
        out.put_number(if flag == Flag::Last {
            Some(chunk.end())
        } else {
            chunk.total
        });
        out.put(b"\r\nContent-Type: ");
        out.put(chunk.content_type().as_bytes());
        out.put(b"\r\n\r\n");
        let at = out.len();
        out.put_body(body, from..to);
        out.put(b"\r\n");
        out.put_end_line(&transaction, flag);
        let body = at..at + to - from;
        Frame { number, flag, body }
    }

    /// The number that the next request will have.
    pub fn next_number(&self) -> u32 {
        self.sent
    }

    /// Takes back the requests from `number` on, of which no byte has been written.
    pub fn take_back(&mut self, number: u32) {
        let (sent, answered) = (std::mem::replace(&mut self.sent, number), self.answered);
        // A peer can work out the identifiers of requests that it has not had, and answer them.
        let age = |request: u32| sent.wrapping_sub(request);
        if age(answered) < age(number) {
            self.answered = number;
        }
        self.early.retain(|request| age(*request) > age(number));
    }

    /// Ends `frame` with `+` as soon as it can be, given that the first `written` bytes of `batch`
    /// have gone (section 7.1.1). What follows it in the batch must be this sender's, and is taken
    /// back. Returns how many bytes of the chunk it then carries, or `None` if it stays as it is.
    pub fn interrupt(&mut self, frame: &Frame, batch: &mut Batch, written: usize) -> Option<usize> {
        let cut = written.max(frame.body.start + 1);
        if !frame.is_interruptible() || cut >= frame.body.end {
            return None;
        }
        if frame.flag == Flag::Last {
            if self.interrupted.len() == MAX_INTERRUPTED {
                return None;
            }
            self.interrupted.push(frame.number);
        }
        self.take_back(frame.number.wrapping_add(1));
        batch.truncate(cut);
        batch.put(b"\r\n");
        let id = self.identifier(Purpose::Content(frame.flag), frame.number);
        batch.put_end_line(&TransactionId::new(&id), Flag::More);
        Some(cut - frame.body.start)
    }

    /// Writes a request up to the value of its Byte-Range.
    fn start(&mut self, out: &mut Batch, purpose: Purpose, message: &MessageId) -> TransactionId {
        let id = self.identifier(purpose, self.sent);
        self.sent = self.sent.wrapping_add(1);
        out.put(b"MSRP ");
        out.put(&id);
        out.put(&self.headers);
        out.put(message.as_bytes());
        out.put(b"\r\nByte-Range: ");
        TransactionId::new(&id)
    }

    fn identifier(&self, purpose: Purpose, number: u32) -> [u8; PREFIX_LEN + 1 + SEQUENCE_LEN] {
        let mut id = [0; PREFIX_LEN + 1 + SEQUENCE_LEN];
        id[..PREFIX_LEN].copy_from_slice(&self.prefix);
        id[PREFIX_LEN] = PURPOSES
            .iter()
            .find(|(p, _)| *p == purpose)
            .map_or(b'M', |(_, c)| *c);
        for (place, digit) in id[PREFIX_LEN + 1..].iter_mut().rev().enumerate() {
            *digit = b"0123456789abcdef"[(number >> (4 * place)) as usize & 15];
        }
        id
    }

    /// Whether responses come from a relay, and so say nothing of the peer.
    pub fn is_relayed(&self) -> bool {
        self.frame_bytes == RELAYED_FRAME_BYTES
    }

    /// Whether `transaction` is one of this session's.
    pub fn made(&self, transaction: &TransactionId) -> bool {
        transaction.as_bytes().starts_with(&self.prefix)
    }

    /// The number of the request that `transaction` names. Requests count from 0, and wrap.
    pub fn number(&self, transaction: &TransactionId) -> Option<u32> {
        let (_, digits) = transaction
            .as_bytes()
            .strip_prefix(&self.prefix)?
            .split_first()?;
        <&[u8; SEQUENCE_LEN]>::try_from(digits)
            .ok()?
            .iter()
            .try_fold(0, |n, digit| {
                Some(n << 4 | char::from(*digit).to_digit(16)?)
            })
    }

    /// Records a response. `None` means that no request was waiting for it.
    pub fn answer(&mut self, transaction: &TransactionId) -> Option<Purpose> {
        let sequence = self.number(transaction)?;
        let letter = transaction.as_bytes()[PREFIX_LEN];
        let &(mut purpose, _) = PURPOSES.iter().find(|(_, c)| *c == letter)?;
        if sequence.wrapping_sub(self.answered) >= self.sent.wrapping_sub(self.answered) {
            return None;
        }
        if let Some(index) = self.interrupted.iter().position(|it| *it == sequence) {
            self.interrupted.swap_remove(index);
            purpose = Purpose::Content(Flag::More);
        }
        if sequence != self.answered {
            let fresh = self.early.len() < MAX_EARLY_RESPONSES && self.early.insert(sequence);
            return fresh.then_some(purpose);
        }
        self.answered = self.answered.wrapping_add(1);
        while self.early.remove(&self.answered) {
            self.answered = self.answered.wrapping_add(1);
        }
        Some(purpose)
    }

    /// The number of the oldest request without a response. The response timer of section 7.1.1
    /// runs while this stays the same.
    pub fn oldest_unanswered(&self) -> Option<u32> {
        (self.answered != self.sent).then_some(self.answered)
    }
}
