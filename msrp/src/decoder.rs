//! Cuts a byte stream into frames. MSRP has no length header: a frame ends at its own end-line.

use std::sync::LazyLock;

use memchr::{memchr, memmem::Finder, memrchr};

use crate::frame::{Flag, Head, MAX_IDENT, TransactionId};
use crate::parse;

/// Room for a path through a dozen relays in each direction.
const MAX_HEAD_BYTES: usize = 8192;
/// What precedes the transaction identifier at the end of a body.
const OPENING: &[u8] = b"\r\n-------";
const MAX_TERMINATOR: usize = OPENING.len() + MAX_IDENT + b"$\r\n".len();

static FIND_OPENING: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(OPENING));

/// One step through a frame: a `Head`, any number of `Body`, then an `End`.
#[derive(Debug, PartialEq, Eq)]
pub enum Event<'a> {
    /// A frame starts.
    Head(Head<'a>),
    /// The next bytes of its body. Only where these are cut depends on how the input was split.
    Body(&'a [u8]),
    /// The frame is over.
    End(Flag),
}

/// The next frame cannot be found, so the connection must be closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FramingError {
    /// The bytes are not an MSRP start line.
    #[error("malformed MSRP start line")]
    StartLine,
    /// The headers did not end in time.
    #[error("MSRP headers longer than {MAX_HEAD_BYTES} bytes")]
    HeadTooLong,
}

/// The streaming parser of one connection. It copies only a head that straddles two inputs.
#[derive(Default)]
pub struct Decoder {
    state: State,
    carry: Vec<u8>,
    terminator: Terminator,
}

enum State {
    Head(HeadScan),
    Body,
    /// The head of a bodiless frame has been given out.
    Ending(Flag),
}

impl Default for State {
    fn default() -> Self {
        Self::Head(HeadScan::default())
    }
}

impl Decoder {
    /// Takes the next event off the front of `input`. `None` means that `input` is used up.
    pub fn next<'a, 'i: 'a>(
        &'a mut self,
        input: &mut &'i [u8],
    ) -> Result<Option<Event<'a>>, FramingError> {
        let scan = match &mut self.state {
            State::Head(_) if input.is_empty() => return Ok(None),
            State::Head(scan) => scan,
            State::Body => {
                let event = self.terminator.next(input);
                if let Some(Event::End(_)) = event {
                    self.state = State::default();
                    self.carry = Vec::new();
                }
                return Ok(event);
            }
            &mut State::Ending(flag) => {
                self.state = State::default();
                self.carry = Vec::new();
                return Ok(Some(Event::End(flag)));
            }
        };
        let carried = self.carry.len();
        let fresh = &input[..input.len().min(MAX_HEAD_BYTES - carried)];
        let mut found = None;
        if carried == 0 {
            found = parse::head(fresh)?;
        }
        if found.is_none() {
            self.carry.extend_from_slice(fresh);
            if scan.is_whole(&self.carry)? {
                found = parse::head(&self.carry)?;
            }
        }
        let Some((head, ending)) = found else {
            *input = &input[fresh.len()..];
            return Ok(None);
        };
        *input = &input[ending.len - carried..];
        self.state = ending.flag.map_or(State::Body, State::Ending);
        if ending.flag.is_none() {
            self.terminator.look_for(&head.transaction);
        }
        Ok(Some(Event::Head(head)))
    }

    /// Whether the next byte starts a frame.
    pub fn is_between_frames(&self) -> bool {
        matches!(self.state, State::Head(_)) && self.carry.is_empty()
    }
}

/// The search for the end of a head that straddles inputs. It keeps its place, so that a head which
/// arrives byte by byte is still searched once.
#[derive(Default)]
struct HeadScan {
    transaction: Option<TransactionId>,
    line_at: usize,
    searched: usize,
}

impl HeadScan {
    fn is_whole(&mut self, head: &[u8]) -> Result<bool, FramingError> {
        if !(head.starts_with(b"MSRP ") || b"MSRP ".starts_with(head)) {
            return Err(FramingError::StartLine);
        }
        while let Some(offset) = memchr(b'\n', &head[self.searched..]) {
            let line = &head[self.line_at..=self.searched + offset];
            self.line_at += line.len();
            self.searched = self.line_at;
            match &self.transaction {
                None => self.transaction = Some(parse::start_line(line)?.0),
                Some(id) if line == b"\r\n" || parse::end_line(line, id).is_some() => {
                    return Ok(true);
                }
                Some(_) => {}
            }
        }
        self.searched = head.len();
        if head.len() == MAX_HEAD_BYTES {
            Err(FramingError::HeadTooLong)
        } else {
            Ok(false)
        }
    }
}

/// Looks for CRLF and the end-line in a body. Bytes that may be their beginning are held back;
/// as they equal the start of `text`, only their number needs keeping.
struct Terminator {
    text: [u8; MAX_TERMINATOR],
    len: usize,
    held: usize,
    /// How many held bytes are not body whatever follows: some peers end an empty body without
    /// a CRLF of its own, so the blank line may stand in for it.
    borrowed: usize,
}

impl Default for Terminator {
    fn default() -> Self {
        let mut text = [0; MAX_TERMINATOR];
        text[..OPENING.len()].copy_from_slice(OPENING);
        Self {
            text,
            len: 0,
            held: 0,
            borrowed: 0,
        }
    }
}

impl Terminator {
    fn look_for(&mut self, transaction: &TransactionId) {
        let id = transaction.as_bytes();
        self.len = OPENING.len() + id.len() + 3;
        let (name, end) = self.text[OPENING.len()..self.len].split_at_mut(id.len());
        name.copy_from_slice(id);
        end.copy_from_slice(b"$\r\n");
        (self.held, self.borrowed) = (2, 2);
    }

    fn flag_at(&self) -> usize {
        self.len - 3
    }

    /// How many bytes of `input` continue the terminator from position `from`.
    fn matching(&self, from: usize, input: &[u8]) -> usize {
        // Most often it is all there, with the flag that was expected.
        if from == 0 && input.starts_with(&self.text[..self.len]) {
            return self.len;
        }
        let fits = |&(at, &byte): &(usize, &u8)| match at == self.flag_at() {
            true => Flag::from_byte(byte).is_some(),
            false => byte == self.text[at],
        };
        (from..self.len).zip(input).take_while(fits).count()
    }

    /// Where the terminator starts in `input`, or may start once more has come.
    fn candidate(&self, input: &[u8]) -> Option<usize> {
        let fits = |&at: &usize| self.matching(0, &input[at..]) == self.len.min(input.len() - at);
        let tail = input.len().saturating_sub(OPENING.len() - 1);
        FIND_OPENING.find_iter(input).find(fits).or_else(|| {
            memrchr(b'\r', &input[tail..])
                .map(|at| tail + at)
                .filter(fits)
        })
    }

    fn next<'a, 'i: 'a>(&'a mut self, input: &mut &'i [u8]) -> Option<Event<'a>> {
        while !input.is_empty() {
            if self.held == 0 {
                let (body, rest) = input.split_at(self.candidate(input).unwrap_or(input.len()));
                if !body.is_empty() {
                    *input = rest;
                    return Some(Event::Body(body));
                }
            }
            let (matched, rest) = input.split_at(self.matching(self.held, input));
            self.text[self.held..][..matched.len()].copy_from_slice(matched);
            self.held += matched.len();
            *input = rest;
            if self.held == self.len {
                return Flag::from_byte(self.text[self.flag_at()]).map(Event::End);
            }
            if !input.is_empty() {
                // No terminator can start inside the held bytes: their only other CR is the
                // last but one of `text`, and the byte after it has just failed to be LF.
                let body = std::mem::take(&mut self.borrowed)..std::mem::take(&mut self.held);
                if !body.is_empty() {
                    return Some(Event::Body(&self.text[body]));
                }
            }
        }
        None
    }
}
