//! What a running node is doing, as `/status` gives it in JSON. Counters run from the node's start,
//! so a reader gets rates from two samples.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct Status {
    pub(crate) version: String,
    pub(crate) domain: String,
    /// `uring` or `epoll`.
    pub(crate) io: String,
    pub(crate) draining: bool,
    pub(crate) uptime_seconds: f64,
    /// Why the last reload failed, if it did.
    pub(crate) reload_error: Option<String>,
    pub(crate) trace: Option<Trace>,
    /// The upper bounds of the buckets of `Core::latency`, which has one more for the rest.
    pub(crate) latency_bounds_seconds: Vec<f64>,
    pub(crate) cores: Vec<Core>,
    /// Those with the largest backlog first, then the newest. `Core::communications` counts all.
    pub(crate) communications: Vec<Communication>,
}

/// The SIP trace that is switched on.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct Trace {
    pub(crate) user: String,
    pub(crate) seconds_left: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct Core {
    pub(crate) core: u16,

    // Gauges.
    pub(crate) bindings: u64,
    pub(crate) legs: u64,
    pub(crate) communications: u64,
    /// In memory and in the spool.
    pub(crate) backlog_bytes: u64,
    pub(crate) slow_members: u64,

    // Counters.
    pub(crate) messages: u64,
    pub(crate) deliveries: u64,
    pub(crate) undelivered: u64,
    pub(crate) received_bytes: u64,
    pub(crate) sent_bytes: u64,
    pub(crate) refusals: u64,
    pub(crate) stalls: u64,
    pub(crate) busy_seconds: f64,
    /// Writes to members, by how long their oldest content had waited. Each is in one bucket.
    pub(crate) latency: Vec<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct Communication {
    /// Its home core and a number, such as `1-42`.
    pub(crate) id: String,
    /// It has a group, or else the user whom it calls.
    pub(crate) group: Option<String>,
    pub(crate) callee: Option<String>,
    pub(crate) caller: String,
    /// `sds`, `sds-session`, `file` or `ip-connectivity`.
    pub(crate) kind: String,
    /// `ordinary`, `imminent-peril` or `emergency`.
    pub(crate) priority: String,
    /// `inviting`, `established` or `releasing`.
    pub(crate) state: String,
    pub(crate) age_seconds: f64,
    pub(crate) messages: u64,
    pub(crate) backlog_bytes: u64,
    /// How many there are, of which `members` may be a part.
    pub(crate) member_count: u64,
    /// Those with the largest backlog first. A user appears once for each client.
    pub(crate) members: Vec<Member>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct Member {
    pub(crate) user: String,
    /// `ringing`, `connecting`, `connected`, `slow` or `absent`.
    pub(crate) state: String,
    /// Why the member is absent.
    pub(crate) reason: Option<String>,
    pub(crate) delivered: u64,
    /// Messages meant for the member that it has not acknowledged.
    pub(crate) outstanding: u64,
    pub(crate) backlog_bytes: u64,
}
