//! Cuts a stream into messages (RFC 3261 §18.3) and keep-alives (RFC 5626 §4.4.1).

use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::message::{MAX_HEAD_LEN, Message, ParseError};
use crate::method::Method;
use crate::syntax::TOKEN;
use crate::token::Secret;
use crate::writer::{Response, ResponseHead};

const PING: &[u8] = b"\r\n\r\n";
/// Holds the head of an ordinary message without growing.
const INITIAL_CAPACITY: usize = 2048;

/// What a stream carries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    /// One whole message, for [`Endpoint::handle_message`](crate::Endpoint::handle_message).
    Message(Bytes),
    /// CRLFCRLF between messages. Answer it with [`Framer::PONG`].
    Ping,
}

/// The next message cannot be found, so the connection must be closed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("SIP framing lost: {cause}")]
pub struct FramingError {
    /// What was wrong.
    pub cause: ParseError,
    /// A last response to write before closing.
    pub response: Option<Bytes>,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Idle,
    /// The first `matched` bytes of a ping have arrived, the latest of them `at`.
    LineEnds {
        matched: usize,
        at: Instant,
    },
    Head {
        since: Instant,
    },
    Body {
        since: Instant,
        remaining: usize,
    },
    Lost(ParseError),
}

/// The receiving side of one connection.
///
/// It holds only the bytes of the current message that have really arrived, and no buffer at all
/// between messages. The frames do not depend on how the stream was split.
#[derive(Debug)]
pub struct Framer {
    state: State,
    buffer: Vec<u8>,
    max_message_len: usize,
}

impl Default for Framer {
    fn default() -> Self {
        Self::new(Self::DEFAULT_MAX_MESSAGE_LEN)
    }
}

impl Framer {
    /// Room for an INVITE that lists 10,000 participants, which takes about 600 KB.
    pub const DEFAULT_MAX_MESSAGE_LEN: usize = 1024 * 1024;
    /// Two CRLFs further apart than this are two pongs, not a ping.
    pub const PING_WINDOW: Duration = Duration::from_secs(1);
    /// The answer to a ping. A received one makes no frame.
    pub const PONG: &'static [u8] = b"\r\n";

    /// A framer that refuses messages longer than `max_message_len`, head and body together.
    pub fn new(max_message_len: usize) -> Self {
        Self {
            state: State::Idle,
            buffer: Vec::new(),
            max_message_len,
        }
    }

    /// Consumes `input` up to the end of the next frame. `None` means that all of it was consumed.
    /// After an error every call fails.
    pub fn next_frame(
        &mut self,
        now: Instant,
        input: &mut &[u8],
    ) -> Result<Option<Frame>, FramingError> {
        loop {
            let frame = match (self.state, input.first()) {
                (State::Lost(cause), _) => {
                    return Err(FramingError {
                        cause,
                        response: None,
                    });
                }
                (State::Body { remaining: 0, .. }, _) => {
                    self.state = State::Idle;
                    Some(Frame::Message(std::mem::take(&mut self.buffer).into()))
                }
                (_, None) => return Ok(None),
                (State::Idle | State::LineEnds { .. }, Some(&byte @ (b'\r' | b'\n'))) => {
                    *input = &input[1..];
                    self.line_end(now, byte)
                }
                (State::Idle | State::LineEnds { .. }, Some(&byte)) => {
                    if !TOKEN.contains(byte) {
                        return Err(self.lose(ParseError::StartLine));
                    }
                    self.buffer.reserve(input.len().min(INITIAL_CAPACITY));
                    self.state = State::Head { since: now };
                    None
                }
                (State::Head { since }, _) => {
                    self.read_head(since, input)
                        .map_err(|cause| self.lose(cause))?;
                    None
                }
                (State::Body { since, remaining }, _) => {
                    let taken = self.take(input, remaining);
                    self.state = State::Body {
                        since,
                        remaining: remaining - taken,
                    };
                    None
                }
            };
            if frame.is_some() {
                return Ok(frame);
            }
        }
    }

    /// When the half-read message began, if there is one. The caller sets the deadline for it.
    pub fn partial_since(&self) -> Option<Instant> {
        match self.state {
            State::Head { since } | State::Body { since, .. } => Some(since),
            _ => None,
        }
    }

    /// The bytes of memory held for the half-read message.
    pub fn capacity(&self) -> usize {
        self.buffer.capacity()
    }

    fn line_end(&mut self, now: Instant, byte: u8) -> Option<Frame> {
        let matched = match self.state {
            State::LineEnds { matched, at }
                if byte == PING[matched] && now.duration_since(at) <= Self::PING_WINDOW =>
            {
                matched + 1
            }
            _ => usize::from(byte == PING[0]),
        };
        let is_ping = matched == PING.len();
        self.state = if is_ping {
            State::Idle
        } else {
            State::LineEnds { matched, at: now }
        };
        is_ping.then_some(Frame::Ping)
    }

    fn take(&mut self, input: &mut &[u8], most: usize) -> usize {
        let (taken, rest) = input.split_at(most.min(input.len()));
        self.buffer.extend_from_slice(taken);
        *input = rest;
        taken.len()
    }

    /// Takes one line, or what there is of it.
    fn read_head(&mut self, since: Instant, input: &mut &[u8]) -> Result<(), ParseError> {
        let room = MAX_HEAD_LEN.min(self.max_message_len) - self.buffer.len();
        if room == 0 {
            return Err(ParseError::TooLarge);
        }
        let line_len = memchr::memchr(b'\n', input).map_or(input.len(), |at| at + 1);
        self.take(input, line_len.min(room));
        match self.buffer[..] {
            [.., b'\r', b'\n', b'\r', b'\n'] => {
                self.state = State::Body {
                    since,
                    remaining: self.body_len()?,
                }
            }
            [.., last, b'\n'] if last != b'\r' => return Err(ParseError::HeaderLine),
            _ => {}
        }
        Ok(())
    }

    /// Other defects do not lose the framing, and are left for the endpoint to answer.
    fn body_len(&self) -> Result<usize, ParseError> {
        let (head, defect) = Message::parse_leniently(&self.buffer[..])?;
        match head.content_length() {
            Some(length) if length <= self.max_message_len - self.buffer.len() => Ok(length),
            Some(_) => Err(ParseError::TooLarge),
            None => Err(defect.unwrap_or(ParseError::Missing("Content-Length"))),
        }
    }

    fn lose(&mut self, cause: ParseError) -> FramingError {
        self.state = State::Lost(cause);
        let buffer = std::mem::take(&mut self.buffer);
        let response = (Message::parse_leniently(&buffer[..]).ok())
            .filter(|(head, _)| head.is_request() && head.method() != Method::Ack)
            .and_then(|(head, _)| ResponseHead::new(&head, None, Secret::PUBLIC.local_tag(&head)))
            .map(|head| head.write(&Response::from(cause)));
        FramingError { cause, response }
    }
}
