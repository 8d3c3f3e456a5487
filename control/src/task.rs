//! Work that would hold up a core, and so is done elsewhere.

use std::net::IpAddr;
use std::time::Duration;

use mcdata_bodies::AccessToken;

/// Pairs a [`Task`] with its [`Finding`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub(crate) u64);

/// Each must be answered with one [`Finding`], on the core that asked.
#[derive(Debug)]
pub enum Task {
    /// Check an access token.
    Verify(AccessToken),
    /// Look up a host name.
    Resolve(String),
}

/// The result of a [`Task`].
#[derive(Debug)]
pub enum Finding {
    /// What the token grants, or why it grants nothing.
    Token(Result<Grant, String>),
    /// The host's addresses, if it has any.
    Addresses(Vec<IpAddr>),
    /// There was no room to queue the task.
    Busy,
}

/// What a valid access token says.
#[derive(Debug)]
pub struct Grant {
    /// Its `mcdata_id` claim.
    pub mcdata_id: String,
    /// The time until it expires.
    pub valid_for: Duration,
}
