//! What the procedures count.

use std::collections::BTreeMap;

use mcdata_sip::{Counters, Counts};

/// One core's gauges, and its counters since it started.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// Bindings that this core decides.
    pub bindings: usize,
    /// Log-ons and name look-ups under way, and work that waits for its slice.
    pub pending: usize,
    /// Legs.
    pub legs: usize,
    /// Communications at home on this core.
    pub communications: usize,
    /// Pre-established sessions, which are among the legs.
    pub pre_established: usize,
    /// Subscriptions to a participant list or to affiliations.
    pub subscriptions: usize,
    /// The users of this core whose affiliations are subscribed to.
    pub watched_users: usize,
    /// The criteria that this core's users are being matched against.
    pub selections: usize,
    /// Outstanding emergency alerts at home on this core.
    pub alerts: usize,
    /// The sizes of the SIP endpoint's tables.
    pub sip: Counts,
    /// What the SIP endpoint has counted.
    pub sip_counters: Counters,
    /// Communications started.
    pub communications_started: u64,
    /// Invitations, by what became of them.
    pub invitations: BTreeMap<&'static str, u64>,
    /// The MESSAGEs of alerts, by what became of them.
    pub alert_messages: BTreeMap<&'static str, u64>,
    /// Listed users who were not invited, by reason.
    pub skipped: BTreeMap<&'static str, u64>,
    /// Requests refused, by status and MCData warning code.
    pub refusals: BTreeMap<(u16, Option<u16>), u64>,
}
