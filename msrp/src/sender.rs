//! The sending half of a session: SEND requests and their responses (RFC 4975 section 7.1).

use std::collections::BTreeSet;
use std::ops::Range;

use memchr::memmem;
use rand::Rng;

use crate::batch::Batch;
use crate::chunk::{Chunk, Prepared, UNINTERRUPTIBLE_BYTES};
use crate::frame::{DASHES, Flag, MessageId, TransactionId, random_text};
use crate::uri::Path;

/// Keeps a frame within what a peer that buffers whole frames can be expected to take.
const DIRECT_FRAME_BYTES: usize = 64 * 1024;
/// Kamailio's relay silently drops frames over about 14 KB.
const RELAYED_FRAME_BYTES: usize = 8 * 1024;
/// Responses remembered while an older one is missing. Further ones count as not received.
const MAX_EARLY_RESPONSES: usize = 1024;
/// Last frames that were interrupted and are not answered yet. Further ones are written whole.
const MAX_INTERRUPTED: usize = 64;
/// 65 random bits; section 7.1 asks for 64.
const PREFIX_LEN: usize = 11;
const SEQUENCE_LEN: usize = 8;
const ID_LEN: usize = PREFIX_LEN + 1 + SEQUENCE_LEN;
const BEFORE_TO: &str = " SEND\r\nTo-Path: ";
const BEFORE_FROM: &str = "\r\nFrom-Path: ";
const BEFORE_MESSAGE: &str = "\r\nMessage-ID: ";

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

#[inline]
fn purpose_of(letter: u8) -> Option<Purpose> {
    let found = PURPOSES.iter().find(|(_, c)| *c == letter);
    found.map(|(purpose, _)| *purpose)
}

/// All eight digits at once, each in a byte of one word.
#[inline]
fn hexadecimal(number: u32) -> [u8; SEQUENCE_LEN] {
    const ONES: u64 = u64::MAX / 0xff;
    let mut digits = u64::from(number);
    digits = (digits | digits << 16) & 0x0000_ffff_0000_ffff;
    digits = (digits | digits << 8) & 0x00ff_00ff_00ff_00ff;
    digits = (digits | digits << 4) & (0x0f * ONES);
    let letters = (digits + 6 * ONES) >> 4 & ONES;
    (digits + u64::from(b'0') * ONES + u64::from(b'a' - b'9' - 1) * letters).to_be_bytes()
}

/// The line break that ends a body or the last header, and the end-line.
#[inline]
fn ending(id: &[u8; ID_LEN], flag: Flag) -> [u8; ID_LEN + 12] {
    let mut text = [0; ID_LEN + 12];
    text[..2].copy_from_slice(b"\r\n");
    text[2..9].copy_from_slice(DASHES);
    text[9..9 + ID_LEN].copy_from_slice(id);
    text[9 + ID_LEN..].copy_from_slice(&[flag.byte(), b'\r', b'\n']);
    text
}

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
    #[inline]
    pub fn body_len(&self) -> usize {
        self.body.len()
    }

    /// Whether it may be cut short, since its Byte-Range names no end.
    #[inline]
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
    /// The lengths in `headers` of the peer's path, and of its first URI.
    to_len: (u16, u16),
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
        let headers = [BEFORE_TO, to, BEFORE_FROM, from, BEFORE_MESSAGE].concat();
        Self {
            headers: headers.into_bytes().into(),
            to_len: (to.len() as u16, to.find(' ').unwrap_or(to.len()) as u16),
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
        let id = self.start(out, Purpose::Bind);
        out.put(MessageId::random(rng).as_bytes());
        out.put(b"\r\nByte-Range: 1-0/0");
        out.put(&ending(&id, Flag::Last));
    }

    /// Writes one frame of `chunk`, starting `from` bytes into its body. Returns where the next
    /// frame starts, or `None` if this one finished the chunk.
    pub fn write(&mut self, out: &mut Batch, chunk: &Chunk, from: usize) -> Option<usize> {
        let to = from + self.write_part(out, chunk, from, usize::MAX).body_len();
        (to < chunk.body().len()).then_some(to)
    }

    /// Like [`write`](Self::write), and cuts a long frame at `most` bytes of the body.
    #[inline]
    pub fn write_up_to(
        &mut self,
        out: &mut Batch,
        chunk: &Prepared,
        from: usize,
        most: usize,
    ) -> Frame {
        match chunk.heading().filter(|_| from == 0) {
            Some(heading) => {
                self.write_frame(out, chunk, 0..chunk.body().len(), |out| out.put(heading))
            }
            None => self.write_part(out, chunk, from, most),
        }
    }

    fn write_part(&mut self, out: &mut Batch, chunk: &Chunk, from: usize, most: usize) -> Frame {
        let body = chunk.body();
        let mut to = body
            .len()
            .min(from + most.clamp(UNINTERRUPTIBLE_BYTES, self.frame_bytes));
        if chunk.has_dashes {
            // The body must not hold the frame's own end-line: cut through it.
            if let Some(at) = memmem::find(&body[from..to], &self.prefix) {
                to = from + at + 1;
            }
        }
        self.write_frame(out, chunk, from..to, |out| {
            chunk.put_heading(from..to, |text| out.put(text))
        })
    }

    #[inline]
    fn write_frame(
        &mut self,
        out: &mut Batch,
        chunk: &Chunk,
        part: Range<usize>,
        put_heading: impl FnOnce(&mut Batch),
    ) -> Frame {
        let (number, flag) = (self.sent, chunk.flag_at(part.end));
        let id = self.start(out, Purpose::Content(flag));
        put_heading(out);
        let body = out.len()..out.len() + part.len();
        out.put_body(chunk.body(), part);
        out.put(&ending(&id, flag));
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
        let id = self.identifier(Purpose::Content(frame.flag), frame.number);
        batch.put(&ending(&id, Flag::More));
        Some(cut - frame.body.start)
    }

    /// Writes a request up to the value of its Message-ID.
    #[inline]
    fn start(&mut self, out: &mut Batch, purpose: Purpose) -> [u8; ID_LEN] {
        let id = self.identifier(purpose, self.sent);
        self.sent = self.sent.wrapping_add(1);
        out.put(b"MSRP ");
        out.put(&id);
        out.put(&self.headers);
        id
    }

    #[inline]
    fn identifier(&self, purpose: Purpose, number: u32) -> [u8; ID_LEN] {
        let mut id = [0; ID_LEN];
        id[..PREFIX_LEN].copy_from_slice(&self.prefix);
        id[PREFIX_LEN] = PURPOSES
            .iter()
            .find(|(p, _)| *p == purpose)
            .map_or(b'M', |(_, c)| *c);
        id[PREFIX_LEN + 1..].copy_from_slice(&hexadecimal(number));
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
        self.record(sequence, purpose_of(transaction.as_bytes()[PREFIX_LEN])?)
    }

    /// If `input` starts with the 200 to the oldest unanswered request, byte for byte as RFC 4975
    /// writes it, takes that off and records it. Most of what a switch reads is just that, and
    /// comparing costs far less than parsing. Give any other input to the decoder.
    #[inline]
    pub fn take_ok(&mut self, input: &mut &[u8]) -> Option<Purpose> {
        let (to_len, hop_len) = (self.to_len.0.into(), self.to_len.1.into());
        let (to, rest) = self.headers[BEFORE_TO.len()..].split_at(to_len);
        let from = &rest[BEFORE_FROM.len()..rest.len() - BEFORE_MESSAGE.len()];

        let (id, rest) = input.strip_prefix(b"MSRP ")?.split_first_chunk()?;
        let purpose = purpose_of(id[PREFIX_LEN])?;
        if *id != self.identifier(purpose, self.answered) {
            return None;
        }
        let rest = (rest
            .strip_prefix(b" 200 OK\r\nTo-Path: ")?
            .strip_prefix(from)?)
        .strip_prefix(BEFORE_FROM.as_bytes())?
        .strip_prefix(&to[..hop_len])?
        .strip_prefix(&ending(id, Flag::Last))?;
        let purpose = self.record(self.answered, purpose)?;
        *input = rest;
        Some(purpose)
    }

    #[inline]
    fn record(&mut self, sequence: u32, mut purpose: Purpose) -> Option<Purpose> {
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
        while !self.early.is_empty() && self.early.remove(&self.answered) {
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

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_are_written_in_hexadecimal() {
        for number in [0, 9, 10, 0x0123_4567, 0x89ab_cdef, 0xf0a9_0f9a, u32::MAX] {
            assert_eq!(
                super::hexadecimal(number),
                format!("{number:08x}").as_bytes()
            );
        }
    }
}
