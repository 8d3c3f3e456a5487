//! The parts of a frame (RFC 4975 section 9).

use std::fmt;

use rand::{Rng, RngExt, distr::Alphanumeric};

pub(crate) const MAX_IDENT: usize = 32;
pub(crate) const DASHES: &[u8] = b"-------";

pub(crate) fn random_text<const N: usize>(rng: &mut impl Rng) -> [u8; N] {
    std::array::from_fn(|_| rng.sample(Alphanumeric))
}

macro_rules! ident {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
        pub struct $name {
            len: u8,
            text: [u8; MAX_IDENT],
        }

        impl $name {
            /// `text` must match the `ident` rule.
            pub(crate) fn new(text: &[u8]) -> Self {
                let mut id = Self { len: text.len() as u8, text: [0; MAX_IDENT] };
                id.text[..text.len()].copy_from_slice(text);
                id
            }

            /// The identifier as it is on the wire.
            pub fn as_bytes(&self) -> &[u8] {
                &self.text[..usize::from(self.len)]
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}", self.as_bytes().escape_ascii())
            }
        }
    };
}

ident! {
    /// Names one request and its response.
    TransactionId
}

ident! {
    /// Names a message across its chunks.
    MessageId
}

impl MessageId {
    /// A new identifier of 71 random bits.
    pub fn random(rng: &mut impl Rng) -> Self {
        Self::new(&random_text::<12>(rng))
    }

    /// Reads the value of a Message-ID header.
    pub fn parse(text: &[u8]) -> Option<Self> {
        crate::parse::whole(crate::parse::ident, text).map(Self::new)
    }

    /// The `number`th of a series that starts with this identifier, which [`Self::random`] made.
    pub fn numbered(&self, number: u64) -> Self {
        let mut id = *self;
        for digit in itoa::Buffer::new()
            .format(number)
            .bytes()
            .take(MAX_IDENT - self.as_bytes().len())
        {
            id.text[usize::from(id.len)] = digit;
            id.len += 1;
        }
        id
    }

    /// Whether this is one of the series that starts with `series`.
    pub fn is_in(&self, series: &Self) -> bool {
        self.as_bytes().starts_with(series.as_bytes())
    }
}

/// The continuation flag of an end-line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flag {
    /// `+`: more of the message follows.
    More,
    /// `$`: this chunk ends the message.
    Last,
    /// `#`: the message is abandoned.
    Abort,
}

impl Flag {
    pub(crate) fn from_byte(byte: u8) -> Option<Self> {
        match byte {
            b'+' => Some(Self::More),
            b'$' => Some(Self::Last),
            b'#' => Some(Self::Abort),
            _ => None,
        }
    }

    pub(crate) fn byte(self) -> u8 {
        match self {
            Self::More => b'+',
            Self::Last => b'$',
            Self::Abort => b'#',
        }
    }
}

/// A three-digit status code (section 10).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Status(pub(crate) u16);

impl Status {
    /// 200: accepted by the next hop.
    pub const OK: Self = Self(200);
    /// 400: the request is unintelligible.
    pub const BAD_REQUEST: Self = Self(400);
    /// 403: the action is not allowed.
    pub const FORBIDDEN: Self = Self(403);
    /// 413: stop sending this message.
    pub const STOP_SENDING: Self = Self(413);
    /// 415: the media type is not understood.
    pub const UNSUPPORTED_TYPE: Self = Self(415);
    /// 481: the session does not exist.
    pub const NO_SUCH_SESSION: Self = Self(481);
    /// 501: the method is not understood.
    pub const UNKNOWN_METHOD: Self = Self(501);
    /// 506: the session is bound to another connection.
    pub const BOUND_ELSEWHERE: Self = Self(506);

    /// The code as a number.
    pub fn code(self) -> u16 {
        self.0
    }

    pub(crate) fn phrase(self) -> &'static str {
        match self {
            Self::OK => "OK",
            Self::BAD_REQUEST => "Bad Request",
            Self::FORBIDDEN => "Forbidden",
            Self::STOP_SENDING => "Stop Sending",
            Self::UNSUPPORTED_TYPE => "Unsupported Media Type",
            Self::NO_SUCH_SESSION => "No Such Session",
            Self::UNKNOWN_METHOD => "Unknown Method",
            Self::BOUND_ELSEWHERE => "Session Bound To Another Connection",
            _ => "Failed",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:03} {}", self.0, self.phrase())
    }
}

/// Where a chunk lies in its message: 1-based and inclusive, with `None` for `*`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByteRange {
    /// The first octet; never 0.
    pub start: u64,
    /// The last octet that the sender meant to send. The bytes received are what counts.
    pub end: Option<u64>,
    /// The size of the whole message.
    pub total: Option<u64>,
}

impl Default for ByteRange {
    fn default() -> Self {
        Self {
            start: 1,
            end: None,
            total: None,
        }
    }
}

/// Which responses the sender of a request wants (section 7.1.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FailureReport {
    /// Every response.
    #[default]
    Yes,
    /// Errors only.
    Partial,
    /// None.
    No,
}

/// What the start line says a frame is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A SEND request.
    Send,
    /// A REPORT request, which is never answered.
    Report,
    /// A request with any other method, which gets 501.
    Unknown,
    /// A response.
    Response(Status),
}

/// A flaw in a frame whose end can still be found. A request with one gets 400.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Fault(pub(crate) &'static str);

impl Fault {
    /// What is wrong, fit for a response's comment.
    pub fn text(self) -> &'static str {
        self.0
    }
}

/// The start line and headers of a frame, borrowed from the input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Head<'a> {
    /// The transaction identifier.
    pub transaction: TransactionId,
    /// The method, or the status of a response.
    pub kind: Kind,
    /// To-Path: printable ASCII, and empty if absent.
    pub to_path: &'a [u8],
    /// From-Path: printable ASCII, and empty if absent.
    pub from_path: &'a [u8],
    /// Message-ID.
    pub message_id: Option<MessageId>,
    /// Byte-Range, or `1-*/*` if absent.
    pub byte_range: ByteRange,
    /// Success-Report.
    pub success_report: bool,
    /// Failure-Report.
    pub failure_report: FailureReport,
    /// The Status header of a REPORT.
    pub status: Option<Status>,
    /// What follows the code of a REPORT, or of a response other than 200. It may hold any bytes.
    pub comment: &'a [u8],
    /// Content-Type, free of control characters. `None` marks a bodiless frame, which is not
    /// the same as an empty body.
    pub content_type: Option<&'a str>,
    /// The first flaw found. The other fields hold what could be read.
    pub fault: Option<Fault>,
}
