//! Whom a communication is with, and what the server says about it.

use std::fmt;
use std::str::FromStr;

use mcdata_bodies::binary::SdsDispositionRequest;
use mcdata_bodies::location::Point;
use mcdata_bodies::{FunctionalAlias, GroupId, McdataId, RequestType, TargetId};
use mcdata_sip::{Message, Uri};

use crate::{Error, Keys, Network, Priority, PriorityChange, TunnelPeer};

/// The URI by which the server knows a communication, and by which a member rejoins it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SessionIdentity(Box<str>);

impl SessionIdentity {
    /// The Contact of a message from the server.
    pub(crate) fn of(message: &Message) -> Option<Self> {
        message.contacts().next()?.uri.as_str().parse().ok()
    }

    /// The URI, with its parameters.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for SessionIdentity {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let uri = Uri::parse(text).ok().filter(Uri::is_sip);
        let uri = uri.ok_or(Error::Invalid("a session identity is a SIP URI"))?;
        Ok(Self(uri.without_headers().into()))
    }
}

impl fmt::Display for SessionIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Who takes part in a communication.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// Two users.
    OneToOne,
    /// The affiliated members of a prearranged group.
    Group,
    /// An ad hoc group.
    Adhoc,
}

impl Scope {
    pub(crate) fn of(request_type: &RequestType) -> Option<Self> {
        use RequestType::*;
        match request_type {
            OneToOneSds | OneToOneSdsSession | OneToOneFd | OneToOneIpconn => Some(Self::OneToOne),
            GroupSds | GroupSdsSession | GroupFd => Some(Self::Group),
            AdhocGroupSdsSession | AdhocGroupFdSession | AdhocGroupSds | Adhoc => Some(Self::Adhoc),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Members {
    User(McdataId),
    Alias(FunctionalAlias),
    Group(GroupId),
    Users(Vec<McdataId>),
    Criteria(String),
    AlertGroup(GroupId),
    Rejoin(SessionIdentity),
}

impl Members {
    pub(crate) fn scope(&self) -> Option<Scope> {
        match self {
            Self::User(_) | Self::Alias(_) => Some(Scope::OneToOne),
            Self::Group(_) => Some(Scope::Group),
            Self::Users(_) | Self::Criteria(_) | Self::AlertGroup(_) => Some(Scope::Adhoc),
            Self::Rejoin(_) => None,
        }
    }

    /// The user, the alias or the prearranged group.
    pub(crate) fn single(&self) -> Option<TargetId> {
        match self {
            Self::User(user) => Some(user.clone().into()),
            Self::Alias(alias) => alias.as_str().parse().ok(),
            Self::Group(group) => Some(group.clone().into()),
            _ => None,
        }
    }
}

/// Whom to start a communication with, and how. A list of users converts into an ad hoc group.
///
/// ```
/// use mcdata_client::{SdsDispositionRequest, Target};
///
/// let medics = Target::criteria("tag:medic,org:north").emergency();
/// let bob = Target::user("sip:bob@mcx.example".parse()?)
///     .ask_for_dispositions(SdsDispositionRequest::DeliveryAndRead);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Target {
    pub(crate) members: Members,
    pub(crate) proposed_group: Option<GroupId>,
    pub(crate) resource_priority: Option<String>,
    pub(crate) end_to_end_security: bool,
    pub(crate) raise: Option<PriorityChange>,
    pub(crate) user_priority: Option<u32>,
    pub(crate) own_alias: Option<FunctionalAlias>,
    pub(crate) dispositions: Option<SdsDispositionRequest>,
    pub(crate) keys: Keys,
    pub(crate) over_msrp: bool,
}

impl Target {
    fn new(members: Members) -> Self {
        Self {
            members,
            proposed_group: None,
            resource_priority: None,
            end_to_end_security: false,
            raise: None,
            user_priority: None,
            own_alias: None,
            dispositions: None,
            keys: Keys::default(),
            over_msrp: false,
        }
    }

    /// One user, one-to-one.
    pub fn user(user: McdataId) -> Self {
        Self::new(Members::User(user))
    }

    /// One user who holds this functional alias, one-to-one. The server says which.
    pub fn alias(alias: FunctionalAlias) -> Self {
        Self::new(Members::Alias(alias))
    }

    /// A prearranged group, to which this client is affiliated. If the group has an SDS session,
    /// opening one joins that.
    pub fn group(group: GroupId) -> Self {
        Self::new(Members::Group(group))
    }

    /// A new ad hoc group of these users.
    pub fn users(users: impl IntoIterator<Item = McdataId>) -> Self {
        Self::new(Members::Users(users.into_iter().collect()))
    }

    /// A new ad hoc group of the users who meet all the comma-separated criteria. What they mean
    /// is the server's policy.
    pub fn criteria(criteria: impl Into<String>) -> Self {
        Self::new(Members::Criteria(criteria.into()))
    }

    /// The ad hoc group of an emergency alert.
    pub fn alert_group(group: GroupId) -> Self {
        Self::new(Members::AlertGroup(group))
    }

    /// An SDS session that is under way, and that the user has left or missed.
    pub fn rejoin(session: SessionIdentity) -> Self {
        Self::new(Members::Rejoin(session))
    }

    /// Asks that a new group get this ID. The server may give it another.
    pub fn propose_group(mut self, group: GroupId) -> Self {
        self.proposed_group = Some(group);
        self
    }

    /// Makes it an emergency communication.
    pub fn emergency(mut self) -> Self {
        self.raise = Some(PriorityChange::Emergency);
        self
    }

    /// Makes it an emergency communication, and raises an emergency alert with it.
    pub fn emergency_with_alert(mut self, position: Option<Point>) -> Self {
        self.raise = Some(PriorityChange::EmergencyWithAlert(position));
        self
    }

    /// Makes it a communication of imminent peril.
    pub fn imminent_peril(mut self) -> Self {
        self.raise = Some(PriorityChange::ImminentPeril);
        self
    }

    /// Sets `<user-requested-priority>`, which is for the recipients' applications.
    pub fn user_priority(mut self, priority: u32) -> Self {
        self.user_priority = Some(priority);
        self
    }

    /// Names the sender's functional alias. The server removes it unless it is active.
    pub fn as_alias(mut self, alias: FunctionalAlias) -> Self {
        self.own_alias = Some(alias);
        self
    }

    /// Asks for [`Disposition`](crate::Disposition)s of every message. For a file any request
    /// means FILE DOWNLOAD COMPLETED UPDATE.
    pub fn ask_for_dispositions(mut self, request: SdsDispositionRequest) -> Self {
        self.dispositions = Some(request);
        self
    }

    /// Gives the recipients key material.
    pub fn keys(mut self, keys: Keys) -> Self {
        self.keys = keys;
        self
    }

    /// Sends short data over MSRP even if it would fit a SIP MESSAGE.
    pub fn over_msrp(mut self) -> Self {
        self.over_msrp = true;
        self
    }

    /// Sets Resource-Priority (RFC 4412), such as `mcpttp.5`, in place of the value that the
    /// service configuration has for an emergency or imminent peril.
    pub fn resource_priority(mut self, value: impl Into<String>) -> Self {
        self.resource_priority = Some(value.into());
        self
    }

    /// Asks the server for a [`Details::preconfigured_group`]. This crate encrypts nothing: using
    /// that group's keys is up to the application.
    pub fn ask_for_preconfigured_group(mut self) -> Self {
        self.end_to_end_security = true;
        self
    }
}

impl<T: AsRef<[McdataId]> + ?Sized> From<&T> for Target {
    fn from(users: &T) -> Self {
        Self::users(users.as_ref().iter().cloned())
    }
}

/// What is known about a communication once it is set up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Details {
    /// Who takes part. After a rejoin the server need not have said.
    pub scope: Option<Scope>,
    /// The user who has started it, or whom we have called one-to-one.
    pub peer: Option<McdataId>,
    /// The group, as the server names it.
    pub group: Option<GroupId>,
    /// What [`Target::rejoin`] takes.
    pub session: Option<SessionIdentity>,
    /// The group whose keys serve for end-to-end security, if the originator asked for one.
    pub preconfigured_group: Option<GroupId>,
    /// Whether it runs in a pre-established session.
    pub pre_established: bool,
    /// Whether it is short data in a SIP MESSAGE.
    pub by_message: bool,
    /// Its priority.
    pub priority: Priority,
    /// The originator's `<user-requested-priority>`.
    pub user_priority: Option<u32>,
    /// The functional alias that the originator has used.
    pub caller_alias: Option<FunctionalAlias>,
    /// The functional alias that was called.
    pub called_alias: Option<FunctionalAlias>,
    /// The other side's key material.
    pub keys: Keys,
    /// The other end of a tunnel.
    pub tunnel: Option<TunnelPeer>,
    /// What the called party of a tunnel has said.
    pub network: Network,
}

/// A change to who takes part in a communication (TS 24.282 24.2.6).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// Invite these users.
    Add(Vec<McdataId>),
    /// Release these users.
    Remove(Vec<McdataId>),
    /// Replace the criteria.
    Criteria(String),
}
