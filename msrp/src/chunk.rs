//! A run of one message's bytes.

use std::ops::{Deref, Range};
use std::sync::{Arc, LazyLock};

use arrayvec::ArrayVec;
use bytes::Bytes;
use memchr::memmem::Finder;

use crate::frame::{DASHES, Flag, MessageId};

/// A longer chunk must be interruptible, and so cannot name its end (section 7.1.1).
pub(crate) const UNINTERRUPTIBLE_BYTES: usize = 2048;

/// Room for the heading of a short message whose Content-Type is of the usual length.
const HEADING_BYTES: usize = 160;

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

    /// The flag of a frame that ends `to` bytes into the body.
    #[inline]
    pub(crate) fn flag_at(&self, to: usize) -> Flag {
        if to == self.body.len() {
            self.flag
        } else {
            Flag::More
        }
    }

    /// Writes what is the same for every peer in the head of a frame with this `part` of the body:
    /// from the value of Message-ID to the blank line.
    #[inline]
    pub(crate) fn put_heading(&self, part: Range<usize>, mut put: impl FnMut(&[u8])) {
        let flag = self.flag_at(part.end);
        let names_end = part.len() <= UNINTERRUPTIBLE_BYTES && flag != Flag::Abort;
        let range = [
            (
                &b"\r\nByte-Range: "[..],
                Some(self.offset + part.start as u64 + 1),
            ),
            (b"-", names_end.then_some(self.offset + part.end as u64)),
            (
                b"/",
                if flag == Flag::Last {
                    Some(self.end())
                } else {
                    self.total
                },
            ),
        ];
        put(self.message_id.as_bytes());
        for (before, number) in range {
            put(before);
            let mut digits = itoa::Buffer::new();
            put(number.map_or("*", |it| digits.format(it)).as_bytes());
        }
        put(b"\r\nContent-Type: ");
        put(self.content_type.as_bytes());
        put(b"\r\n\r\n");
    }
}

/// A chunk that many sessions will send. If it fits one short frame, what their heads have in
/// common is written only once.
#[derive(Debug)]
pub struct Prepared {
    chunk: Chunk,
    heading: ArrayVec<u8, HEADING_BYTES>,
}

impl Prepared {
    #[inline]
    pub(crate) fn heading(&self) -> Option<&[u8]> {
        (!self.heading.is_empty()).then_some(&self.heading)
    }
}

impl From<Chunk> for Prepared {
    #[inline]
    fn from(chunk: Chunk) -> Self {
        let (mut heading, len) = (ArrayVec::new(), chunk.body.len());
        if len <= UNINTERRUPTIBLE_BYTES && !chunk.has_dashes {
            let mut fits = true;
            chunk.put_heading(0..len, |text| {
                fits &= heading.try_extend_from_slice(text).is_ok()
            });
            if !fits {
                heading.clear();
            }
        }
        Self { chunk, heading }
    }
}

impl Deref for Prepared {
    type Target = Chunk;

    fn deref(&self) -> &Chunk {
        &self.chunk
    }
}
