//! What the operator is told of a communication.

use std::borrow::Cow;
use std::time::Duration;

use mcdata_bodies::{ClientId, GroupId, McdataId};
use mcdata_media::CommunicationId;

/// What names a communication.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Heading {
    /// Its number on this node.
    pub id: CommunicationId,
    /// Its group. A one-to-one communication has none.
    pub group: Option<GroupId>,
    /// The user whom a one-to-one communication calls.
    pub callee: Option<McdataId>,
    /// Who started it.
    pub caller: McdataId,
    /// `sds`, `sds-session`, `file` or `ip-connectivity`.
    pub kind: &'static str,
    /// `ordinary`, `imminent-peril` or `emergency`, as it stands or last stood.
    pub priority: &'static str,
    /// How long ago it started.
    pub age: Duration,
}

/// A communication that is under way. The switch knows of the members who are present.
#[derive(Debug)]
#[non_exhaustive]
pub struct Summary {
    /// Which it is.
    pub heading: Heading,
    /// `inviting`, `established` or `releasing`.
    pub state: &'static str,
    /// Some of those who could not be invited, or have gone.
    pub absent: Vec<Fate>,
    /// How many of those there are.
    pub absent_count: usize,
}

/// A communication that has finished.
#[derive(Debug)]
#[non_exhaustive]
pub struct Record {
    /// Which it was.
    pub heading: Heading,
    /// Why it ended.
    pub reason: &'static str,
    /// The whole messages or files that it accepted.
    pub messages: u64,
    /// Each client that was invited, and each user who could not be. In a session, the caller too.
    pub members: Vec<Fate>,
    /// Departures that `members` had no room for.
    pub omitted: u64,
}

/// What one client got, over all its times in a communication.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fate {
    /// Its user.
    pub user: McdataId,
    /// Absent if the user had none to invite.
    pub client: Option<ClientId>,
    /// Messages accepted from it.
    pub sent: u64,
    /// Messages that it acknowledged.
    pub delivered: u64,
    /// The others' messages that it did not.
    pub missed: u64,
    /// Why it has not got everything. Absent if it has.
    pub reason: Option<Cow<'static, str>>,
}
