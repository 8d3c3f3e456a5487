//! The MCData services and the names that SIP knows them by.

use std::fmt;

/// The IMS communication service identifier of MCData as a whole.
pub const MCDATA_ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcdata";

/// An MCData service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Service {
    /// Short data service.
    Sds,
    /// File distribution.
    Fd,
}

impl Service {
    /// Every service.
    pub const ALL: [Self; 2] = [Self::Sds, Self::Fd];

    /// The media feature tag, without the `+` that precedes it in a header (RFC 3840 §9).
    pub const fn feature_tag(self) -> &'static str {
        match self {
            Self::Sds => "g.3gpp.mcdata.sds",
            Self::Fd => "g.3gpp.mcdata.fd",
        }
    }

    /// The IMS communication service identifier.
    pub const fn icsi(self) -> &'static str {
        match self {
            Self::Sds => "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds",
            Self::Fd => "urn:urn-7:3gpp-service.ims.icsi.mcdata.fd",
        }
    }

    /// The service that an unescaped ICSI names.
    pub fn from_icsi(icsi: &str) -> Option<Self> {
        (Self::ALL.into_iter()).find(|service| service.icsi().eq_ignore_ascii_case(icsi))
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sds => "SDS",
            Self::Fd => "FD",
        })
    }
}
