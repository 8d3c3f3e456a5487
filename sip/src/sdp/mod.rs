//! Session descriptions (RFC 4566) for MSRP (RFC 4975 §8), with offer and answer (RFC 3264).
//!
//! ```
//! use mcdata_sip::sdp::{Address, Direction, MsrpMedia, Origin, SessionDescription, Setup};
//!
//! let here = Address::Ip([192, 0, 2, 1].into());
//! let mut media = MsrpMedia::new(here.clone(), 2855, "msrp://192.0.2.1:2855/s1;tcp", &["text/*"]);
//! media.direction = Direction::SendOnly;
//! media.setup = Some(Setup::offer(true));
//! let bytes = SessionDescription::offer(Origin::new(7, here), media).to_bytes();
//!
//! let offer = SessionDescription::parse(&bytes)?;
//! let offered = offer.msrp().unwrap();
//! assert_eq!(offered.direction.reversed(), Direction::RecvOnly);
//! assert_eq!(Setup::answer(offered.setup, true), Some(Setup::Passive));
//! # Ok::<(), mcdata_sip::sdp::SdpError>(())
//! ```

mod file;
mod media;
mod parser;
mod setup;
mod writer;

use std::fmt;
use std::net::IpAddr;

pub use file::{FileHash, FileRange, FileSelector, FileTransfer};
pub use media::{Direction, GreMedia, Media, MsrpMedia, OtherMedia};
pub use setup::{Role, Setup};

/// The media type of a session description.
pub const CONTENT_TYPE: &str = "application/sdp";
/// The most bytes that a description may take.
pub const MAX_LEN: usize = 32 * 1024;
/// The most `m=` lines that a description may have.
pub const MAX_MEDIA: usize = 16;

/// Why a description cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SdpError {
    /// It exceeds [`MAX_LEN`] or [`MAX_MEDIA`].
    #[error("the session description is too large")]
    TooLarge,
    /// A required line or attribute is absent.
    #[error("the session description has no {0}")]
    Missing(&'static str),
    /// A line or attribute breaks its grammar.
    #[error("the session description has a malformed {0}")]
    Malformed(&'static str),
}

/// The address in a `c=` or `o=` line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    /// An IPv4 or IPv6 address.
    Ip(IpAddr),
    /// A host name.
    Name(String),
}

impl Address {
    /// Reads an address, with or without brackets; anything else is a name.
    pub fn from_host(host: &str) -> Self {
        crate::uri::host_ip(host).map_or_else(|| Self::Name(host.to_owned()), Self::Ip)
    }
}

impl From<IpAddr> for Address {
    fn from(ip: IpAddr) -> Self {
        Self::Ip(ip)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(ip) => ip.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

/// The `o=` line. A description that has not changed keeps it (RFC 3264 §8).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    /// The user name, usually `-`.
    pub username: String,
    /// The session ID: digits, of any length.
    pub session_id: String,
    /// The version of the description.
    pub version: u64,
    /// The host that made the description.
    pub address: Address,
}

impl Origin {
    /// The first version of a session. The ID loses its top bit, to fit a signed integer
    /// (RFC 3264 §5).
    pub fn new(session_id: u64, address: Address) -> Self {
        let session_id = (session_id & (u64::MAX >> 1)).to_string();
        Self {
            username: "-".to_owned(),
            session_id,
            version: 1,
            address,
        }
    }

    /// The origin of a changed description of the same session.
    #[must_use]
    pub fn next_version(&self) -> Self {
        Self {
            version: self.version.saturating_add(1),
            ..self.clone()
        }
    }
}

/// An offer or an answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SessionDescription {
    /// The `o=` line.
    pub origin: Origin,
    /// The value of the `t=` line, which an answer repeats (RFC 3264 §6).
    pub timing: String,
    /// Session-level attributes, without `a=`. Direction and setup are moved into the media.
    pub attributes: Vec<String>,
    /// The media descriptions, in order.
    pub media: Vec<Media>,
}

impl SessionDescription {
    /// Parses a description. Lines may end in CRLF or LF.
    pub fn parse(bytes: &[u8]) -> Result<Self, SdpError> {
        parser::parse(bytes)
    }

    /// An offer of one stream.
    pub fn offer(origin: Origin, media: impl Into<Media>) -> Self {
        let media = vec![media.into()];
        Self {
            origin,
            timing: "0 0".to_owned(),
            attributes: Vec::new(),
            media,
        }
    }

    /// The answer that puts `media` in the place of the first live stream of its kind, and refuses
    /// every other `m=` line with port 0 (RFC 3264 §6).
    #[must_use]
    pub fn answer(&self, origin: Origin, media: impl Into<Media>) -> Self {
        let mut accepted = Some(media.into());
        let answer_to = |offered: &Media| {
            let accepted = accepted.take_if(|answer| offered.is_answered_by(answer));
            accepted.unwrap_or_else(|| offered.refusal(&origin.address))
        };
        let media = self.media.iter().map(answer_to).collect();
        Self {
            origin,
            timing: self.timing.clone(),
            attributes: Vec::new(),
            media,
        }
    }

    /// The first MSRP media description whose port is not 0.
    pub fn msrp(&self) -> Option<&MsrpMedia> {
        self.media.iter().find_map(Media::live_msrp)
    }

    /// The first tunnel whose port is not 0.
    pub fn gre(&self) -> Option<&GreMedia> {
        self.media.iter().find_map(Media::live_gre)
    }

    /// Writes the description. No value can break out of its line.
    pub fn to_bytes(&self) -> Vec<u8> {
        writer::write(self)
    }
}
