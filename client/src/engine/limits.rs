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
/// The shortest time between two REGISTERs that we send on our own.
pub(super) const MIN_REFRESH: Duration = Duration::from_secs(1);
/// The pause after a refresh that failed with no Retry-After.
pub(super) const REFRESH_RETRY: Duration = Duration::from_secs(5);
