//! What a switch counts.

use std::collections::BTreeMap;

use crate::latency::Latency;

/// A switch's gauges, and its counters since it started.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// Open connections.
    pub connections: usize,
    /// Members, bound or not.
    pub sessions: usize,
    /// Communications that this core orders or keeps a log of.
    pub logs: usize,
    /// The backlog in memory of the communications at home on this core.
    pub log_bytes: u64,
    /// The room in the spool that those communications take.
    pub spool_bytes: u64,
    /// What has been read back from the spool and is still in memory.
    pub read_back_bytes: u64,
    /// Bytes of unfinished messages.
    pub reassembly_bytes: usize,
    /// Members whose [`Standing`](crate::Standing) was slow at the last sweep.
    pub slow_members: usize,
    /// Bytes read from connections.
    pub received_bytes: u64,
    /// Bytes that sockets have taken.
    pub sent_bytes: u64,
    /// How long content waited.
    pub latency: Latency,
    /// Whole messages taken from senders.
    pub messages: u64,
    /// Messages that were begun and then aborted, cut short or timed out.
    pub aborted: u64,
    /// Whole messages acknowledged by a member.
    pub deliveries: u64,
    /// Messages that a member had not acknowledged when it ended.
    pub undelivered: u64,
    /// Times that reading from a connection was paused.
    pub pauses: u64,
    /// Responses and REPORTs that were malformed or matched nothing.
    pub strays: u64,
    /// Bytes written to the spool.
    pub spilled_bytes: u64,
    /// Blocks that did not fit in the spool or could not be written or read, by kind.
    pub spool_failures: BTreeMap<&'static str, u64>,
    /// Requests refused, by status.
    pub refusals: BTreeMap<u16, u64>,
    /// Members ended, by cause.
    pub ended: BTreeMap<&'static str, u64>,
    /// Connections that the switch closed or turned away, by reason.
    pub closed: BTreeMap<&'static str, u64>,
}
