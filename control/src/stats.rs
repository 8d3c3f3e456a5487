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
    /// Prearranged groups at home on this core that are in an emergency or in imminent peril.
    pub group_emergencies: usize,
    /// Clients of this core's users that have published functional aliases.
    pub alias_clients: usize,
    /// Messages and files whose disposition notifications this core can correlate.
    pub awaited_dispositions: usize,
    /// IP connectivity tunnels that this core relays.
    pub tunnels: usize,
    /// The sizes of the SIP endpoint's tables.
    pub sip: Counts,
    /// What the SIP endpoint has counted.
    pub sip_counters: Counters,
    /// Communications started.
    pub communications_started: u64,
    /// MESSAGEs with short data that got 202.
    pub sds_accepted: u64,
    /// Invitations, by what became of them.
    pub invitations: BTreeMap<&'static str, u64>,
    /// The MESSAGEs of alerts, by what became of them.
    pub alert_messages: BTreeMap<&'static str, u64>,
    /// The MESSAGEs that carry short data to a client, likewise.
    pub sds_messages: BTreeMap<&'static str, u64>,
    /// The MESSAGEs that carry disposition notifications to a client, likewise.
    pub notification_messages: BTreeMap<&'static str, u64>,
    /// What was done about dispositions.
    pub dispositions: BTreeMap<&'static str, u64>,
    /// Datagrams that came to the relay, by what became of them.
    pub tunnel_datagrams: BTreeMap<&'static str, u64>,
    /// Listed users who were not invited, by reason.
    pub skipped: BTreeMap<&'static str, u64>,
    /// Requests refused, by status and MCData warning code.
    pub refusals: BTreeMap<(u16, Option<u16>), u64>,
}
