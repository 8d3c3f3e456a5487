//! How requests fail, and how log-ons and communications end.

use std::net::SocketAddr;
use std::time::Duration;
use std::{fmt, io};

use mcdata_msrp::Status;
use mcdata_sip::{self as sip, Message, Reason};

/// The warn-code under which TS 24.282 4.9.2 puts its own numbers.
pub(crate) const MISCELLANEOUS_WARNING: u16 = 399;

const USER_UNKNOWN: u16 = 141;

/// A SIP or MSRP error response.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refusal {
    /// The status code.
    pub status: u16,
    /// The reason phrase.
    pub phrase: String,
    /// The number that opens the warning's text (TS 24.282 4.9.2).
    pub warning_code: Option<u16>,
    /// The rest of the warning's text. In MSRP the response's comment is the warning.
    pub warning_text: Option<String>,
    /// Retry-After.
    pub retry_after: Option<Duration>,
}

fn numbered(warning: &str) -> Option<(u16, String)> {
    let (number, text) = warning.split_once(' ').unwrap_or((warning, ""));
    Some((number.parse().ok()?, text.to_owned()))
}

impl Refusal {
    pub(crate) fn from_sip(response: &Message) -> Self {
        let numbered = (response.warnings())
            .filter(|warning| warning.code == MISCELLANEOUS_WARNING)
            .find_map(|warning| numbered(&warning.text));
        let other = || Some(response.warnings().next()?.text.into_owned());
        let (warning_code, text) = numbered.unzip();
        Self {
            status: response.status().unwrap_or_default(),
            phrase: response.reason_phrase().to_owned(),
            warning_code,
            warning_text: text.or_else(other),
            retry_after: response
                .seconds("Retry-After")
                .map(|secs| Duration::from_secs(secs.into())),
        }
    }

    /// The Reason of an `establish-fail`, which has the status and the warning's text.
    pub(crate) fn from_reason(reason: Reason) -> Option<Self> {
        let text = reason.text.unwrap_or_default();
        let (warning_code, warning_text) = numbered(&text).unzip();
        Some(Self {
            status: reason.cause?,
            phrase: warning_code.map_or(text, |_| "Refused".to_owned()),
            warning_code,
            warning_text,
            retry_after: None,
        })
    }

    pub(crate) fn is_user_unknown(&self) -> bool {
        self.warning_code == Some(USER_UNKNOWN)
    }

    /// A comment that says more than the status stands for the warning.
    pub(crate) fn from_msrp(status: Status, comment: &[u8]) -> Self {
        let text = status.to_string();
        let phrase = text.split_once(' ').map_or("", |(_, phrase)| phrase);
        let comment = String::from_utf8_lossy(comment);
        let (warning_code, text) = numbered(&comment).unzip();
        let is_news = !comment.is_empty() && !comment.eq_ignore_ascii_case(phrase);
        Self {
            status: status.code(),
            phrase: phrase.to_owned(),
            warning_code,
            warning_text: text.or_else(|| is_news.then(|| comment.into_owned())),
            retry_after: None,
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.status, self.phrase)?;
        match (self.warning_code, &self.warning_text) {
            (Some(code), Some(text)) => write!(f, " (warning {code}: {text})"),
            (None, Some(text)) => write!(f, " (warning: {text})"),
            (_, None) => Ok(()),
        }
    }
}

impl std::error::Error for Refusal {}

/// Why a user is not logged on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LogOffCause {
    /// The application asked for it.
    #[error("logged off")]
    Requested,
    /// The server refused the log-on or a refresh.
    #[error("log-on refused: {0}")]
    Refused(Refusal),
    /// The server did not answer.
    #[error("the server did not answer the log-on")]
    Timeout,
    /// The server granted no time.
    #[error("the log-on has expired")]
    Expired,
    /// The SIP flow is gone.
    #[error("the connection to the server was lost")]
    FlowClosed,
    /// The request could not be sent.
    #[error("the log-on could not be sent")]
    NotSent,
}

/// Why a communication ended.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EndCause {
    /// Its one message or file went through, and we hung up.
    #[error("the transmission succeeded")]
    Completed,
    /// The application left, released or declined it.
    #[error("this side left")]
    Left,
    /// The server ended it, or cancelled its invitation.
    #[error("the server ended the communication{}", describe(.0))]
    Bye(Option<Reason>),
    /// The server refused our INVITE, REFER or MESSAGE.
    #[error("refused: {0}")]
    Refused(Refusal),
    /// The server refused the MSRP session, or its one message or file.
    #[error("content refused: MSRP {0}")]
    ContentRefused(Refusal),
    /// A SIP or MSRP wait ran out.
    #[error("the server did not answer in time")]
    Timeout,
    /// The SIP flow is gone.
    #[error("the connection to the server was lost")]
    FlowClosed,
    /// The MSRP connection could not be made, or was lost.
    #[error("the MSRP connection failed")]
    ConnectionLost,
    /// The server's SDP names an address that is neither its own nor in
    /// [`Config::msrp_hosts`](crate::Config::msrp_hosts).
    #[error("the server asked for a connection to another host, {0}")]
    ForeignAddress(SocketAddr),
    /// The exchange could not go on, for the reason given.
    #[error("{0}")]
    Protocol(&'static str),
}

impl From<sip::EndCause> for EndCause {
    fn from(cause: sip::EndCause) -> Self {
        match cause {
            sip::EndCause::Bye(reason) | sip::EndCause::Cancelled(reason) => Self::Bye(reason),
            sip::EndCause::Rejected(response) => Self::Refused(Refusal::from_sip(&response)),
            sip::EndCause::Timeout | sip::EndCause::NoAck | sip::EndCause::SessionExpired => {
                Self::Timeout
            }
            sip::EndCause::FlowClosed => Self::FlowClosed,
            sip::EndCause::Overloaded | sip::EndCause::InvalidRequest => {
                Self::Protocol("the request could not be sent")
            }
        }
    }
}

fn describe(reason: &Option<Reason>) -> String {
    let Some(reason) = reason else {
        return String::new();
    };
    let cause = reason
        .cause
        .map(|cause| format!(" {cause}"))
        .unwrap_or_default();
    let text = reason
        .text
        .as_ref()
        .map(|text| format!(" {text}"))
        .unwrap_or_default();
    format!(":{cause}{text}")
}

/// Why a request that starts no communication came to nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestFailure {
    /// The server refused it.
    #[error("refused: {0}")]
    Refused(Refusal),
    /// The server did not answer, or sent no result.
    #[error("the server did not answer in time")]
    Timeout,
    /// The SIP flow is gone.
    #[error("the connection to the server was lost")]
    FlowClosed,
    /// It could not be sent.
    #[error("the request could not be sent")]
    NotSent,
    /// Its communication or subscription ended first.
    #[error("the request was left without a result")]
    Ended,
    /// The result makes no sense.
    #[error("the server's result cannot be read")]
    Unreadable,
}

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The server cannot be reached, or the SIP flow to it is gone.
    #[error("no connection to the server: {0}")]
    Disconnected(io::Error),
    /// A log-on failed or ended.
    #[error(transparent)]
    LoggedOff(LogOffCause),
    /// The user has not logged on.
    #[error("the user is not logged on")]
    NotLoggedOn,
    /// The communication is over.
    #[error(transparent)]
    Ended(EndCause),
    /// A request such as an alert or a change of participants failed.
    #[error(transparent)]
    Failed(RequestFailure),
    /// A check of the client's own has failed, most often on a document in
    /// [`Config`](crate::Config), and nothing was sent.
    #[error("not allowed: {0}")]
    NotAllowed(&'static str),
    /// The server refused one message. The session goes on.
    #[error("message refused: MSRP {0}")]
    MessageRefused(Refusal),
    /// The send queue of an [`Engine`](crate::engine::Engine) is full: try again after
    /// [`Event::Writable`](crate::engine::Event::Writable).
    #[error("the send queue is full")]
    Full,
    /// The named limit, most often one of [`Config`](crate::Config), is reached.
    #[error("the limit {0} is reached")]
    Limit(&'static str),
    /// The call does not fit its arguments or the communication's state.
    #[error("{0}")]
    Invalid(&'static str),
    /// A file cannot be read or written.
    #[error("{0}")]
    File(io::Error),
    /// A tunnel's UDP socket cannot be opened or used.
    #[error("the tunnel's socket failed: {0}")]
    Tunnel(io::Error),
    /// The sender abandoned the file.
    #[error("the file was broken off before its end")]
    FileAborted,
    /// The file's size or hash is not what its sender announced.
    #[error("the file does not have the size and hash that its sender announced")]
    FileCorrupt,
}

impl Error {
    /// The server's error response, if that is the cause.
    pub fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::LoggedOff(LogOffCause::Refused(refusal))
            | Self::Ended(EndCause::Refused(refusal) | EndCause::ContentRefused(refusal))
            | Self::Failed(RequestFailure::Refused(refusal))
            | Self::MessageRefused(refusal) => Some(refusal),
            _ => None,
        }
    }
}
