//! Media descriptions.

use super::{Address, FileTransfer, Setup};
use crate::mime::MediaType;

/// One `m=` line and what follows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Media {
    /// `m=message` over `TCP/MSRP` or `TCP/TLS/MSRP`.
    Msrp(Box<MsrpMedia>),
    /// `m=application` over `udp MCDATA`.
    Gre(GreMedia),
    /// Anything else, of which only enough is kept to refuse it.
    Other(OtherMedia),
}

impl Media {
    pub(super) fn live_msrp(&self) -> Option<&MsrpMedia> {
        match self {
            Self::Msrp(media) if media.port != 0 => Some(media),
            _ => None,
        }
    }

    pub(super) fn live_gre(&self) -> Option<&GreMedia> {
        match self {
            Self::Gre(media) if media.port != 0 => Some(media),
            _ => None,
        }
    }

    /// Whether this is a live stream of the kind that `answer` is.
    pub(super) fn is_answered_by(&self, answer: &Self) -> bool {
        match answer {
            Self::Msrp(_) => self.live_msrp().is_some(),
            Self::Gre(_) => self.live_gre().is_some(),
            Self::Other(_) => false,
        }
    }

    pub(super) fn refusal(&self, address: &Address) -> Self {
        match self {
            Self::Msrp(offered) => Self::Msrp(Box::new(MsrpMedia {
                tls: offered.tls,
                // A refusal mirrors the selector and the ID too (RFC 5547 §8.3).
                file: offered.file.answer(),
                ..MsrpMedia::new(address.clone(), 0, "", &[])
            })),
            Self::Gre(_) => Self::Gre(GreMedia::new(address.clone(), 0)),
            Self::Other(offered) => Self::Other(OtherMedia {
                port: 0,
                ..offered.clone()
            }),
        }
    }
}

impl From<MsrpMedia> for Media {
    fn from(media: MsrpMedia) -> Self {
        Self::Msrp(Box::new(media))
    }
}

impl From<GreMedia> for Media {
    fn from(media: GreMedia) -> Self {
        Self::Gre(media)
    }
}

/// One end of the GRE-in-UDP tunnel of MCData IP connectivity (TS 24.282 clause 20.2.0a).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GreMedia {
    /// Its address.
    pub address: Address,
    /// Where it receives; 0 refuses the stream.
    pub port: u16,
    /// Where it sends from: `mcdata-ipconn-s-port`, or else `port`.
    pub source_port: u16,
    /// Other attributes, without `a=`.
    pub attributes: Vec<String>,
}

impl GreMedia {
    /// An end that sends and receives on one port.
    pub fn new(address: Address, port: u16) -> Self {
        Self {
            address,
            port,
            source_port: port,
            attributes: Vec::new(),
        }
    }
}

/// The fields of an `m=` line of any other kind.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OtherMedia {
    /// `audio`, `application` and so on.
    pub media: String,
    /// The port; 0 refuses the stream.
    pub port: u16,
    /// The transport protocol.
    pub proto: String,
    /// The formats, separated by spaces.
    pub formats: String,
}

/// Which way content flows, as seen by the writer of the description (RFC 4975 §8.9).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Direction {
    /// Both ways.
    #[default]
    SendRecv,
    /// From the writer.
    SendOnly,
    /// To the writer.
    RecvOnly,
    /// Neither way.
    Inactive,
}

impl Direction {
    /// The direction as the other side sees it, and so the one that answers it.
    #[must_use]
    pub fn reversed(self) -> Self {
        match self {
            Self::SendOnly => Self::RecvOnly,
            Self::RecvOnly => Self::SendOnly,
            same => same,
        }
    }

    /// Whether the writer may send content.
    pub fn sends(self) -> bool {
        matches!(self, Self::SendRecv | Self::SendOnly)
    }

    /// Whether the writer accepts content.
    pub fn receives(self) -> bool {
        self.reversed().sends()
    }

    /// The name of the attribute.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::SendRecv => "sendrecv",
            Self::SendOnly => "sendonly",
            Self::RecvOnly => "recvonly",
            Self::Inactive => "inactive",
        }
    }

    pub(super) fn from_name(name: &str) -> Option<Self> {
        [
            Self::SendRecv,
            Self::SendOnly,
            Self::RecvOnly,
            Self::Inactive,
        ]
        .into_iter()
        .find(|direction| direction.as_str() == name)
    }
}

/// An MSRP media description.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MsrpMedia {
    /// The address in `c=`, from the media level or else the session level.
    pub address: Address,
    /// The port in `m=`; 0 refuses the stream.
    pub port: u16,
    /// Whether the protocol is `TCP/TLS/MSRP`.
    pub tls: bool,
    /// The direction attribute.
    pub direction: Direction,
    /// `a=path`: MSRP URIs separated by spaces. Empty only if the port is 0.
    pub path: String,
    /// `a=accept-types`. Empty only if the port is 0.
    pub accept_types: Vec<String>,
    /// `a=accept-wrapped-types`.
    pub accept_wrapped_types: Vec<String>,
    /// `a=max-size`, in bytes per message.
    pub max_size: Option<u64>,
    /// `a=setup`; `holdconn` reads as absent (RFC 6135 §4.2).
    pub setup: Option<Setup>,
    /// `a=msrp-cema` (RFC 6714).
    pub cema: bool,
    /// The attributes of RFC 5547.
    pub file: FileTransfer,
    /// The other attributes without `a=`, such as `key-mgmt:...`. `connection` is dropped
    /// (RFC 6135 §4.4).
    pub attributes: Vec<String>,
}

impl MsrpMedia {
    /// A two-way stream over plain TCP with only the mandatory attributes.
    pub fn new(
        address: Address,
        port: u16,
        path: impl Into<String>,
        accept_types: &[&str],
    ) -> Self {
        Self {
            address,
            port,
            tls: false,
            direction: Direction::SendRecv,
            path: path.into(),
            accept_types: accept_types.iter().map(|&range| range.to_owned()).collect(),
            accept_wrapped_types: Vec::new(),
            max_size: None,
            setup: None,
            cema: false,
            file: FileTransfer::default(),
            attributes: Vec::new(),
        }
    }

    /// Whether `accept-types` admits a Content-Type value (RFC 4975 §8.6).
    pub fn accepts(&self, content_type: &str) -> bool {
        MediaType::parse(content_type).is_ok_and(|media_type| {
            self.accept_types
                .iter()
                .any(|range| media_type.matches(range))
        })
    }
}
