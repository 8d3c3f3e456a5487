//! A run of one message's bytes.

use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use memchr::memmem::Finder;

use crate::frame::{DASHES, Flag, MessageId};

static FIND_DASHES: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(DASHES));

/// Consecutive bytes of one message, as an [`Inbox`](crate::Inbox) yields them and a
/// [`Sender`](crate::Sender) writes them, in as many frames as the path needs.
#[derive(Clone, Debug)]
pub struct Chunk {
    /// The message that the bytes belong to.
    pub message_id: MessageId,
    /// How many bytes of the message come before these.
    pub offset: u64,
    /// The size that the message is said to have.
    pub total: Option<u64>,
    /// Whether the message goes on.
    pub flag: Flag,
    content_type: Arc<str>,
    body: Bytes,
    /// Found once, so that no copy of an ordinary body is searched for its own end-line.
    pub(crate) has_dashes: bool,
}

impl Chunk {
    /// A whole message. Set `offset`, `total` and `flag` to make it part of a longer one.
    ///
    /// # Panics
    /// If `content_type` holds a line break, which one from a [`Head`](crate::Head) never does.
    pub fn new(message_id: MessageId, content_type: Arc<str>, body: Bytes) -> Self {
        assert!(memchr::memchr2(b'\r', b'\n', content_type.as_bytes()).is_none());
        Self {
            message_id,
            offset: 0,
            total: Some(body.len() as u64),
            flag: Flag::Last,
            content_type,
            has_dashes: FIND_DASHES.find(&body).is_some(),
            body,
        }
    }

    /// The empty chunk that abandons this chunk's message after `offset` bytes.
    pub fn abort_at(&self, offset: u64) -> Self {
        Self {
            offset,
            flag: Flag::Abort,
            body: Bytes::new(),
            has_dashes: false,
            ..self.clone()
        }
    }

    /// The message's Content-Type.
    pub fn content_type(&self) -> &str {
        &self.content_type
    }

    /// The bytes.
    pub fn body(&self) -> &Bytes {
        &self.body
    }

    /// How many bytes of the message there are up to the end of this chunk.
    pub fn end(&self) -> u64 {
        self.offset + self.body.len() as u64
    }
}
