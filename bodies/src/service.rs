//! The MCData services and the names that SIP knows them by.

use std::fmt;
use std::sync::LazyLock;

use mcdata_sip::FeatureTags;

use crate::RequestType;

/// The IMS communication service identifier of MCData as a whole.
pub const MCDATA_ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcdata";

/// An MCData service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Service {
    /// Short data service.
    Sds,
    /// File distribution.
    Fd,
    /// IP connectivity.
    Ipconn,
}

impl Service {
    /// Every service.
    pub const ALL: [Self; 3] = [Self::Sds, Self::Fd, Self::Ipconn];

    /// The media feature tag as a header has it, with its leading `+` (RFC 3840 §9).
    pub const fn feature_tag(self) -> &'static str {
        match self {
            Self::Sds => "+g.3gpp.mcdata.sds",
            Self::Fd => "+g.3gpp.mcdata.fd",
            Self::Ipconn => "+g.3gpp.mcdata.ipconn",
        }
    }

    /// The IMS communication service identifier.
    pub const fn icsi(self) -> &'static str {
        match self {
            Self::Sds => "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds",
            Self::Fd => "urn:urn-7:3gpp-service.ims.icsi.mcdata.fd",
            Self::Ipconn => "urn:urn-7:3gpp-service.ims.icsi.mcdata.ipconn",
        }
    }

    /// The Contact parameters that name the service, each with its leading `;`.
    pub fn contact_params(self) -> &'static str {
        static TEXTS: LazyLock<[String; 3]> =
            LazyLock::new(|| Service::ALL.map(|it| format!(";{}", it.feature_tags().join(";"))));
        &TEXTS[self as usize]
    }

    /// The two Accept-Contact values of a request for the service.
    pub fn accept_contacts(self) -> [&'static str; 2] {
        static TEXTS: LazyLock<[[String; 2]; 3]> = LazyLock::new(|| {
            Service::ALL.map(|it| {
                it.feature_tags()
                    .map(|tag| format!("*;{tag};require;explicit"))
            })
        });
        TEXTS[self as usize].each_ref().map(String::as_str)
    }

    fn feature_tags(self) -> [String; 2] {
        [
            self.feature_tag().into(),
            FeatureTags::icsi_ref(&[self.icsi()]),
        ]
    }

    /// The request type of an ad hoc communication of the service, if it has those.
    pub const fn adhoc_request_type(self) -> Option<RequestType> {
        match self {
            Self::Sds => Some(RequestType::AdhocGroupSdsSession),
            Self::Fd => Some(RequestType::AdhocGroupFdSession),
            Self::Ipconn => None,
        }
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sds => "SDS",
            Self::Fd => "FD",
            Self::Ipconn => "IP connectivity",
        })
    }
}
