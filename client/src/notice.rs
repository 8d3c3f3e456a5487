//! What the server tells a client besides content.

use mcdata_bodies::location::Point;
use mcdata_bodies::{ClientId, FunctionalAlias, GroupId, McdataId};

use crate::{Priority, SessionIdentity};

/// News that nobody has asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// An emergency alert or its end.
    Alert(Alert),
    /// Another user has raised or cancelled a priority.
    Priority(PriorityNotice),
    /// The server has granted a request for priority only in part (warning 149).
    Withheld {
        /// Which of our users asked.
        user: McdataId,
        /// The communication's group.
        group: Option<GroupId>,
        /// What was not granted.
        what: Withheld,
    },
    /// This client no longer holds a functional alias, most often after a take-over.
    AliasLost {
        /// Which of our users held it.
        user: McdataId,
        /// The alias.
        alias: FunctionalAlias,
    },
}

/// A change to the priority of a communication or of a prearranged group.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PriorityNotice {
    /// Which of our users is told.
    pub user: McdataId,
    /// An emergency or imminent peril.
    pub priority: Priority,
    /// False if that is cancelled.
    pub raised: bool,
    /// Who changed it.
    pub by: Option<McdataId>,
    /// The group, unless it is one-to-one.
    pub group: Option<GroupId>,
    /// The communication, if the user is in it.
    pub session: Option<SessionIdentity>,
}

/// The part of a request for priority that was not granted (TS 24.282 6.3.7.1.10).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Withheld {
    /// The emergency stands, but no alert was raised.
    Alert,
    /// The emergency is cancelled, but the alert stands.
    AlertCancellation,
    /// An emergency is under way, and imminent peril does not replace it.
    ImminentPeril,
}

/// An emergency alert, or its end (TS 24.282 16.2, 16.2A).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alert {
    /// Which of our users is alerted.
    pub user: McdataId,
    /// False if the alert is cancelled, or no longer concerns this user.
    pub raised: bool,
    /// Who raised or cancelled it.
    pub from: Option<McdataId>,
    /// Who raised it, if another user has cancelled it.
    pub originated_by: Option<McdataId>,
    /// Its group.
    pub group: Option<GroupId>,
    /// Whether that is an ad hoc group, which
    /// [`Target::alert_group`](crate::Target::alert_group) takes.
    pub is_adhoc: bool,
    /// The sender's mission critical organisation.
    pub organisation: Option<String>,
    /// Where the sender is.
    pub location: Option<Point>,
}

/// An alert or a cancellation of ours that the server has accepted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alerted {
    /// The alert's group.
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

/// The functional aliases that one client of a user holds (TS 24.282 clause 22).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Aliases {
    /// The client.
    pub client: ClientId,
    /// Whether that is us.
    pub is_this_client: bool,
    /// The aliases.
    pub aliases: Vec<FunctionalAlias>,
}

/// What came of asking for functional aliases. One that is in neither list was refused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Activated {
    /// Those that this client now holds.
    pub active: Vec<FunctionalAlias>,
    /// Those that others hold, and that the user may ask to take over.
    pub can_take_over: Vec<FunctionalAlias>,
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
