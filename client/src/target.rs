//! Whom a communication is with, and what the server says about it.

use std::fmt;
use std::str::FromStr;

use mcdata_bodies::{GroupId, McdataId};
use mcdata_sip::{Message, Uri};

use crate::Error;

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

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Members {
    Users(Vec<McdataId>),
    Criteria(String),
    AlertGroup(GroupId),
    Rejoin(SessionIdentity),
}

/// Whom to start a communication with, and how. A list of users converts into one.
///
/// ```
/// use mcdata_client::Target;
///
/// let medics = Target::criteria("tag:medic,org:north").resource_priority("mcpttp.5");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Target {
    pub(crate) members: Members,
    pub(crate) proposed_group: Option<GroupId>,
    pub(crate) resource_priority: Option<String>,
    pub(crate) end_to_end_security: bool,
}

impl Target {
    fn new(members: Members) -> Self {
        Self {
            members,
            proposed_group: None,
            resource_priority: None,
            end_to_end_security: false,
        }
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

    /// Sets Resource-Priority (RFC 4412), such as `mcpttp.5`.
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
    /// The group, as the server names it.
    pub group: Option<GroupId>,
    /// What [`Target::rejoin`] takes.
    pub session: Option<SessionIdentity>,
    /// The group whose keys serve for end-to-end security, if the originator asked for one.
    pub preconfigured_group: Option<GroupId>,
    /// Whether it runs in a pre-established session.
    pub pre_established: bool,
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
