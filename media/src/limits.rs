//! The bounds of a switch.

use std::time::Duration;

/// One write carries about this much. Sessions on a connection take turns by the write.
pub(crate) const WRITE_BYTES: usize = 256 << 10;
/// The part of a write that is the member's own copy, which a stalled member keeps in memory.
pub(crate) const WRITE_COPIED_BYTES: usize = 32 << 10;
/// What a write made for one class may carry of a lower one, so that neither holds the other up.
pub(crate) const PASSENGER_BYTES: usize = 16 << 10;
/// What a core writes between two looks at its input. It takes about a millisecond, which bounds
/// how long an urgent message waits.
pub(crate) const TURN_BYTES: usize = 4 << 20;
/// A write to TCP costs about as much as this many bytes more in it.
pub(crate) const WRITE_COST_BYTES: usize = 48 << 10;
/// What a member can read without it showing: a full socket takes more only when half of its
/// unsent bytes have gone.
pub(crate) const UNSEEN_BYTES: u64 = 128 << 10;
/// Responses waiting for a peer that does not read. Past this we stop reading from it.
pub(crate) const REPLY_BYTES: usize = 64 << 10;
/// How far a sender may be ahead of the fastest member.
pub(crate) const LEAD_BYTES: u64 = 4 << 20;
/// What a log may still hold once its core has used up `core_log_bytes`.
pub(crate) const LOG_FLOOR_BYTES: u64 = 64 << 10;
/// How much of a log is written to the spool, and read back, in one piece.
pub(crate) const BLOCK_BYTES: u64 = 512 << 10;
/// The blocks that a core may have read back at once.
pub(crate) const READ_BACK_BYTES: u64 = 16 << 20;
/// Chunks that a core has sent to a communication's home and not yet seen in the log.
pub(crate) const IN_TRANSIT_BYTES: u64 = 256 << 10;
/// A short data message with its MIME wrapping, whatever the policy allows.
pub(crate) const SHORT_DATA_BYTES: u64 = 16 << 20;
/// Unfinished messages that a member may keep once its core has used up `reassembly_bytes`.
pub(crate) const REASSEMBLY_FLOOR_BYTES: usize = 4 << 10;
/// How often waits are checked, and so how late a deadline may fire.
pub(crate) const TICK: Duration = Duration::from_millis(250);
/// A member may ring or stall for as long as a sender waits for a response (RFC 4975 section
/// 7.1.1). So a sender that has been paused this long gets one read, full log or not.
pub(crate) const RELIEF: Duration = Duration::from_secs(20);
/// How many such reads one wait may have, which bounds what they add to a log.
pub(crate) const RELIEFS: u8 = 2;
/// A member that is this far behind counts as slow.
pub(crate) const SLOW: Duration = Duration::from_secs(1);
/// How long a member that has hung up may go on writing.
pub(crate) const LINGER: Duration = Duration::from_secs(5);
/// How long the BYE waits after a relay's last 200, which says only that the relay has the chunk.
pub(crate) const RELAY_GRACE: Duration = Duration::from_secs(2);
/// How long a connection outlives its last session, so that the peer sees the BYE first.
pub(crate) const IDLE_CONNECTION: Duration = Duration::from_secs(2);

/// The adjustable bounds of one core's switch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Connections. Further ones are closed at once.
    pub connections: usize,
    /// The backlog of one communication in memory. From three quarters of it on, the log spills.
    /// If it is reached all the same, senders wait for the slowest member.
    pub log_bytes: u64,
    /// The backlog in memory of all communications at home on this core. Past it, each may keep
    /// only 64 KiB there.
    pub core_log_bytes: u64,
    /// Unfinished messages of all members. Past it, the larger ones get 413.
    pub reassembly_bytes: usize,
    /// From the SDP answer to a bound session, and from a new connection to its first session.
    pub bind: Duration,
    /// How long a member may neither read nor answer (RFC 4975 section 7.1.1), or wait for the
    /// disk.
    pub stall: Duration,
    /// How long a member may hold a full log back below `min_rate`.
    pub hold_back: Duration,
    /// In bytes a second.
    pub min_rate: u64,
    /// How long members get to catch up after a release.
    pub release_drain: Duration,
    /// The longest silence inside a message (RFC 7701 section 6.1), or before the one message of
    /// a standalone SDS or a file.
    pub chunk_gap: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 100_000,
            log_bytes: 32 << 20,
            core_log_bytes: 256 << 20,
            reassembly_bytes: 64 << 20,
            bind: Duration::from_secs(10),
            stall: Duration::from_secs(30),
            hold_back: Duration::from_secs(5),
            min_rate: 64 << 10,
            // A member may ring for 30 s and then take `bind` to connect.
            release_drain: Duration::from_secs(45),
            chunk_gap: Duration::from_secs(540),
        }
    }
}
