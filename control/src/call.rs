//! What a communication is: whom it is with, what it carries, and what goes along with it.

use std::net::SocketAddr;

use bytes::Bytes;
use mcdata_bodies::{
    FunctionalAlias, GroupId, McdataId, McdataInfo, PublicIdentity, RequestType, Service,
};
use mcdata_media::Priority;
use mcdata_sip::mime::{Multipart, Part, Parts};
use mcdata_sip::sdp::FileTransfer;

use crate::priority::{Distress, Precedence};
use crate::shards::SessionName;

/// How the members of a communication are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reach {
    OneToOne,
    Group,
    Adhoc,
}

/// Whom a communication is with.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Scope {
    OneToOne(McdataId),
    Group(GroupId),
    Adhoc(GroupId),
}

impl Scope {
    pub(crate) fn reach(&self) -> Reach {
        match self {
            Self::OneToOne(_) => Reach::OneToOne,
            Self::Group(_) => Reach::Group,
            Self::Adhoc(_) => Reach::Adhoc,
        }
    }

    pub(crate) fn group(&self) -> Option<&GroupId> {
        match self {
            Self::OneToOne(_) => None,
            Self::Group(group) | Self::Adhoc(group) => Some(group),
        }
    }

    /// The called user or the group.
    pub(crate) fn target(&self) -> &str {
        match self {
            Self::OneToOne(user) => user.as_str(),
            Self::Group(group) | Self::Adhoc(group) => group.as_str(),
        }
    }
}

/// What a request type asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Kind {
    pub(crate) reach: Reach,
    pub(crate) service: Service,
    /// An ad hoc request has one type for both kinds of SDS, and this false.
    pub(crate) is_sds_session: bool,
}

const REQUEST_TYPES: [(RequestType, Reach, Service, bool); 9] = [
    (
        RequestType::OneToOneSds,
        Reach::OneToOne,
        Service::Sds,
        false,
    ),
    (
        RequestType::OneToOneSdsSession,
        Reach::OneToOne,
        Service::Sds,
        true,
    ),
    (RequestType::OneToOneFd, Reach::OneToOne, Service::Fd, false),
    (
        RequestType::OneToOneIpconn,
        Reach::OneToOne,
        Service::Ipconn,
        false,
    ),
    (RequestType::GroupSds, Reach::Group, Service::Sds, false),
    (
        RequestType::GroupSdsSession,
        Reach::Group,
        Service::Sds,
        true,
    ),
    (RequestType::GroupFd, Reach::Group, Service::Fd, false),
    (
        RequestType::AdhocGroupSdsSession,
        Reach::Adhoc,
        Service::Sds,
        false,
    ),
    (
        RequestType::AdhocGroupFdSession,
        Reach::Adhoc,
        Service::Fd,
        false,
    ),
];

impl Kind {
    pub(crate) fn of(request_type: &RequestType) -> Option<Self> {
        let &(_, reach, service, is_sds_session) =
            REQUEST_TYPES.iter().find(|it| it.0 == *request_type)?;
        Some(Self {
            reach,
            service,
            is_sds_session,
        })
    }
}

/// One client's end of a tunnel, as the relay sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Peer {
    /// Which of the core's listeners it was given.
    pub(crate) listener: usize,
    pub(crate) source: SocketAddr,
    pub(crate) destination: SocketAddr,
}

/// What the originator offered.
#[derive(Clone, Debug)]
pub(crate) enum Offer {
    StandaloneSds { size: Option<u64> },
    SdsSession,
    File(Box<FileTransfer>),
    Packets(Box<Peer>),
}

impl Offer {
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::StandaloneSds { .. } => "sds",
            Self::SdsSession => "sds-session",
            Self::File(_) => "file",
            Self::Packets(_) => "ip-connectivity",
        }
    }

    pub(crate) fn service(&self) -> Service {
        match self {
            Self::StandaloneSds { .. } | Self::SdsSession => Service::Sds,
            Self::File(_) => Service::Fd,
            Self::Packets(_) => Service::Ipconn,
        }
    }

    /// Whether it lasts as long as its members stay, rather than for one transmission.
    pub(crate) fn is_session(&self) -> bool {
        matches!(self, Self::SdsSession | Self::Packets(_))
    }

    /// Of the one transmission, if it is known beforehand.
    pub(crate) fn size(&self) -> Option<u64> {
        match self {
            Self::StandaloneSds { size } => *size,
            Self::File(file) => file.size(),
            Self::SdsSession | Self::Packets(_) => None,
        }
    }
}

/// Parts of a body that are passed on as they came, each with its type.
#[derive(Clone, Debug, Default)]
pub(crate) struct Enclosed(pub(crate) Vec<(&'static str, Bytes)>);

impl Enclosed {
    /// Copies, so that what is kept does not pin the whole request.
    pub(crate) fn of(parts: &Parts<'_>, types: &[&'static str]) -> Self {
        let copy = |part: &Part<'_>| {
            let kind = types.iter().find(|it| part.media_type().is(it))?;
            Some((*kind, Bytes::copy_from_slice(part.body())))
        };
        Self(parts.iter().filter_map(copy).collect())
    }

    /// What the recipients of short data get of its sender's parts.
    pub(crate) fn short_data(parts: &Parts<'_>) -> Self {
        use mcdata_bodies::content_type::{MIKEY, PAYLOAD, SIGNALLING};
        Self::of(parts, &[SIGNALLING, PAYLOAD, MIKEY])
    }

    pub(crate) fn add_to<'a>(&'a self, body: Multipart<'a>) -> Multipart<'a> {
        self.0
            .iter()
            .fold(body, |body, (kind, part)| body.part(kind, part))
    }

    pub(crate) fn all(&self, content_type: &'static str) -> impl Iterator<Item = &Bytes> {
        self.0
            .iter()
            .filter(move |it| it.0 == content_type)
            .map(|it| &it.1)
    }

    pub(crate) fn len(&self) -> usize {
        self.0.iter().map(|it| it.1.len()).sum()
    }
}

/// What the clients say to each other about keys, which we do not read (TS 33.180, RFC 4567).
#[derive(Clone, Debug, Default)]
pub(crate) struct Keys {
    pub(crate) mikey: Enclosed,
    /// The `key-mgmt` attributes of the whole description, and of its stream.
    pub(crate) of_session: Vec<String>,
    pub(crate) of_media: Vec<String>,
}

/// What recipients are told of a request. Each alias has been found active.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    pub(crate) request_type: Option<RequestType>,
    pub(crate) caller: McdataId,
    pub(crate) scope: Scope,
    pub(crate) alias: Option<FunctionalAlias>,
    pub(crate) called_alias: Option<FunctionalAlias>,
    pub(crate) requested_priority: Option<u32>,
}

impl Origin {
    pub(crate) fn new(caller: &McdataId, scope: Scope, info: &McdataInfo) -> Self {
        Self {
            request_type: info.request_type.clone(),
            caller: caller.clone(),
            alias: info.functional_alias_uri.clone(),
            called_alias: info
                .called_functional_alias_uri
                .clone()
                .filter(|_| scope.group().is_none()),
            requested_priority: info.user_requested_priority,
            scope,
        }
    }

    pub(crate) fn info(&self) -> McdataInfo {
        McdataInfo {
            request_type: self.request_type.clone(),
            calling_user_id: Some(self.caller.clone()),
            calling_group_id: self.scope.group().cloned(),
            functional_alias_uri: self.alias.clone(),
            called_functional_alias_uri: self.called_alias.clone(),
            user_requested_priority: self.requested_priority,
            ..McdataInfo::default()
        }
    }
}

/// What every leg of a communication is told about it.
#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub(crate) session: SessionName,
    pub(crate) origin: Origin,
    pub(crate) is_alert_group: bool,
    pub(crate) preconfigured_group: Option<GroupId>,
    pub(crate) referred_by: PublicIdentity,
    pub(crate) offer: Offer,
    pub(crate) priority: Priority,
    pub(crate) precedence: Precedence,
    /// The emergency alert that came with the set-up.
    pub(crate) alert: Option<Distress>,
    /// The FD SIGNALLING PAYLOAD, as the originator wrote it.
    pub(crate) signalling: Option<Bytes>,
    pub(crate) keys: Keys,
}

impl Call {
    pub(crate) fn caller(&self) -> &McdataId {
        &self.origin.caller
    }

    pub(crate) fn scope(&self) -> &Scope {
        &self.origin.scope
    }

    pub(crate) fn reach(&self) -> Reach {
        self.origin.scope.reach()
    }

    pub(crate) fn service(&self) -> Service {
        self.offer.service()
    }

    /// Clause 9.2.5 is for short data alone, and clause 24.3.2.2 for files too.
    pub(crate) fn fits_pre_established(&self) -> bool {
        self.service() == Service::Sds || self.reach() == Reach::Adhoc
    }
}
