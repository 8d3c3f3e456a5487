//! The fixed bounds of an engine. The adjustable ones are in [`Config`](crate::Config).

use std::time::Duration;

/// Content that waits to be written. Past it the application gets `Error::Full`.
pub(super) const SEND_QUEUE_BYTES: usize = 1 << 20;
/// Messages, or pieces of a file, that wait to be written. The same policy.
pub(super) const SEND_QUEUE_CHUNKS: usize = 1024;
/// Frames from the oldest unanswered one on. At this many, writing waits.
pub(super) const UNANSWERED_FRAMES: usize = 1024;
/// One write carries about this much content.
pub(super) const WRITE_BYTES: usize = 256 << 10;
/// Responses that the server is not reading. Past it we stop reading too. It is generous, since
/// a server that paces us reads nothing for a while and still delivers.
pub(super) const REPLY_BYTES: usize = 8 << 20;
/// The list of a REFER. Past it the communication is set up on demand. It fits a datagram.
pub(super) const REFER_BYTES: usize = 48 << 10;
/// Requests that wait for their outcome. One more fails with `Error::Limit`.
pub(super) const OPERATIONS: usize = 4096;
/// Receipts that an alert keeps until it knows its group. A further one replaces the last.
pub(super) const EARLY_RECEIPTS: usize = 16;
/// The largest payload of a MESSAGE, unless the service configuration says. More goes over MSRP.
pub(super) const PAGE_BYTES: u64 = 1000;
/// MESSAGEs with short data or notifications that wait or have no answer. One more message fails
/// with `Error::Limit`, and a notification is dropped.
pub(super) const PAGES: usize = 4096;
/// Received messages that a duplicate is known by, and again ours that a notification in a session
/// is, and again the alerts that were told. The oldest is forgotten.
pub(super) const REMEMBERED_MESSAGES: usize = 16_384;
/// DELIVERED notifications that wait for TDU1. One more goes at once.
pub(super) const HELD_DELIVERIES: usize = 4096;

/// From the SDP answer to an open connection.
pub(super) const CONNECT: Duration = Duration::from_secs(10);
/// The wait for a response (RFC 4975 §7.1.1), not counting back-pressure in either direction.
pub(super) const RESPONSE: Duration = Duration::from_secs(30);
/// How long one write may be held back.
pub(super) const WRITE_STALL: Duration = Duration::from_secs(300);
/// The longest silence before a standalone message or a file is whole (RFC 7701 §6.1).
pub(super) const CHUNK_GAP: Duration = Duration::from_secs(540);
/// The wait for the BYE once it is whole.
pub(super) const BYE_AFTER_CONTENT: Duration = Duration::from_secs(60);
/// SIP and MSRP travel apart, so either may overtake the other. This is how long the end of one
/// waits for the other.
pub(super) const LINGER: Duration = Duration::from_secs(2);
/// How long content may go on arriving after a BYE.
pub(super) const DRAIN: Duration = Duration::from_secs(60);

/// The wait for the answer to a keep-alive on a connection (RFC 5626 §4.4.1).
pub(super) const PONG: Duration = Duration::from_secs(10);
/// The shortest time between two refreshes of a log-on that we send on our own.
pub(super) const MIN_REFRESH: Duration = Duration::from_secs(1);
/// The pause after a refresh that failed with no Retry-After.
pub(super) const REFRESH_RETRY: Duration = Duration::from_secs(5);
/// How long the server may take to hear of a log-on from a SIP core, and how often it is asked.
pub(super) const CORE_LAG: Duration = Duration::from_secs(3);
pub(super) const CORE_RETRY: Duration = Duration::from_millis(200);

/// From the end of a communication until its pre-established session is free, or else hung up.
pub(super) const HAND_BACK: Duration = Duration::from_secs(5);
/// How long an invitation by re-INVITE or MESSAGE waits for the application. It is then declined,
/// before the server gives up on the request.
pub(super) const INVITED_WITHIN: Duration = Duration::from_secs(25);
/// From the 200 to a REFER to the re-INVITE with its outcome. The callee may ring for 180 s.
pub(super) const REFERRED: Duration = Duration::from_secs(200);
/// The pause before a lost pre-established session is set up again. It doubles until one is used.
pub(super) const SET_UP_PAUSE: Duration = Duration::from_secs(1);
pub(super) const MAX_SET_UP_PAUSE: Duration = Duration::from_secs(60);

/// From a request to its outcome, which may take a second transaction.
pub(super) const OPERATION: Duration = Duration::from_secs(40);
/// The wait for an alert's receipt, after its 200.
pub(super) const RECEIPT: Duration = Duration::from_secs(5);
/// How far apart two requests may tell of the same alert: as long as one of them is retransmitted.
pub(super) const SAME_ALERT: Duration = Duration::from_secs(32);
/// How long DELIVERED waits for READ, to go as one notification (TS 24.282 annex F).
pub(super) const TDU1: Duration = Duration::from_millis(120);
