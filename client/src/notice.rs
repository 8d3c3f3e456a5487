//! What the server tells a client outside its communications.

use mcdata_bodies::location::Point;
use mcdata_bodies::{ClientId, GroupId, McdataId};

/// An ad hoc group emergency alert, or its end (TS 24.282 16.2A).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alert {
    /// Which of our users is alerted.
    pub user: McdataId,
    /// False if the alert is cancelled, or no longer concerns this user.
    pub raised: bool,
    /// Who raised or cancelled it.
    pub from: Option<McdataId>,
    /// Its ad hoc group, which [`Target::alert_group`](crate::Target::alert_group) takes.
    pub group: Option<GroupId>,
    /// The sender's mission critical organisation.
    pub organisation: Option<String>,
    /// Where the sender is.
    pub location: Option<Point>,
}

/// An alert or a cancellation of ours that the server has accepted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alerted {
    /// The alert's ad hoc group.
    pub group: Option<GroupId>,
    /// Whether the controlling function's receipt came, within 5 s.
    pub confirmed: bool,
}

/// The groups that one client of a user is affiliated to (TS 24.282 clause 8).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Affiliations {
    /// The client.
    pub client: ClientId,
    /// Whether that is us.
    pub is_this_client: bool,
    /// The groups.
    pub groups: Vec<GroupId>,
}

/// A user in a communication (RFC 4575).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Participant {
    /// The user.
    pub user: McdataId,
    /// False while the user is being invited.
    pub connected: bool,
}

/// What the server said to a log-on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogOn {
    /// Whether the user is logged on from another client too.
    pub multiple_devices: bool,
}
