//! The messages that the load sends. Any byte of any message can be told from its place.

/// The Content-Type of signalling, in a multipart body or alone.
pub const SIGNALLING: &str = "application/vnd.3gpp.mcdata-signalling";
/// The Content-Type of a DATA PAYLOAD.
pub const PAYLOAD: &str = "application/vnd.3gpp.mcdata-payload";
const SHORT_BYTES: usize = 200;
/// What a DATA PAYLOAD with one payload has before that payload's data.
const PAYLOAD_HEAD_BYTES: usize = 6;
/// A prime, so that no two chunks of a file are alike.
const FILE_PERIOD: usize = 262_147;
const STAMP_BYTES: usize = 8;
/// In a signalling payload, after the type, the date and the two IDs.
const MESSAGE_ID_END: usize = 38;

/// A series of messages of one length: a repeating pattern, with the message's number stamped in.
#[derive(Clone)]
pub struct Content {
    /// The Content-Type.
    pub kind: &'static str,
    /// The bytes of each message.
    pub len: usize,
    pattern: Vec<u8>,
    stamp_at: usize,
}

impl Content {
    /// A DATA PAYLOAD of 200 bytes in all.
    pub fn payload() -> Self {
        let pattern = data_payload(SHORT_BYTES - PAYLOAD_HEAD_BYTES);
        Self {
            kind: PAYLOAD,
            len: pattern.len(),
            pattern,
            stamp_at: PAYLOAD_HEAD_BYTES,
        }
    }

    /// An SDS SIGNALLING PAYLOAD from the MCData ID `sender`, and a DATA PAYLOAD with 200 bytes of
    /// data.
    pub fn multipart(sender: &str) -> Self {
        let payload = data_payload(SHORT_BYTES);
        let (kind, pattern) = multipart(&[
            (SIGNALLING, &signalling(SDS_SIGNALLING, sender)),
            (PAYLOAD, &payload),
        ]);
        Self {
            kind,
            len: pattern.len(),
            stamp_at: pattern.len() - LAST_DELIMITER.len() - SHORT_BYTES,
            pattern,
        }
    }

    /// A file of `len` bytes.
    pub fn file(len: usize) -> Self {
        Self {
            kind: "application/vnd.3gpp.mcdata-file",
            len,
            pattern: noise(FILE_PERIOD),
            stamp_at: 0,
        }
    }

    /// Appends `len` bytes of message `number`, from `offset` on.
    pub fn append(&self, out: &mut Vec<u8>, number: u64, offset: usize, len: usize) {
        self.all_pieces(number, offset, offset + len, |piece| {
            out.extend_from_slice(piece);
            true
        });
    }

    /// Whether message `number` has `bytes` at `offset`.
    #[inline]
    pub fn has(&self, number: u64, offset: usize, mut bytes: &[u8]) -> bool {
        let end = offset + bytes.len();
        end <= self.len
            && self.all_pieces(number, offset, end, |piece| {
                bytes.split_off(..piece.len()) == Some(piece)
            })
    }

    #[inline]
    fn all_pieces(
        &self,
        number: u64,
        mut at: usize,
        end: usize,
        mut visit: impl FnMut(&[u8]) -> bool,
    ) -> bool {
        let stamp = number.to_be_bytes();
        while at < end {
            let source = match at.checked_sub(self.stamp_at) {
                None => &self.pattern[at..self.stamp_at],
                Some(into) if into < STAMP_BYTES => &stamp[into..],
                Some(_) => &self.pattern[at % self.pattern.len()..],
            };
            let piece = &source[..source.len().min(end - at)];
            if !visit(piece) {
                return false;
            }
            at += piece.len();
        }
        true
    }
}

/// The message type of an SDS SIGNALLING PAYLOAD.
pub const SDS_SIGNALLING: u8 = 1;
/// The message type of an FD SIGNALLING PAYLOAD.
pub const FD_SIGNALLING: u8 = 2;

/// A signalling payload: its type, a date, a conversation ID, a message ID and the sender.
pub fn signalling(message_type: u8, sender: &str) -> Vec<u8> {
    [
        &[message_type, 0, 0x67, 0x87, 0xa3, 0x40][..],
        &[0x11; 32],
        &[0x51, 0, sender.len() as u8],
        sender.as_bytes(),
    ]
    .concat()
}

/// The SDS SIGNALLING PAYLOAD and the DATA PAYLOAD, with 200 bytes of data, of a standalone message.
/// Both end a field with `number`: the one its message ID, and the other its data.
pub fn standalone(sender: &str, number: u64) -> [Vec<u8>; 2] {
    let mut parts = [
        signalling(SDS_SIGNALLING, sender),
        data_payload(SHORT_BYTES),
    ];
    for (part, end) in parts
        .iter_mut()
        .zip([MESSAGE_ID_END, PAYLOAD_HEAD_BYTES + SHORT_BYTES])
    {
        part[end - STAMP_BYTES..end].copy_from_slice(&number.to_be_bytes());
    }
    parts
}

const LAST_DELIMITER: &[u8] = b"\r\n--part--";

/// The Content-Type and body for `parts`, each a Content-Type and its content.
pub fn multipart(parts: &[(&str, &[u8])]) -> (&'static str, Vec<u8>) {
    let parts = parts.iter().map(|(kind, content)| {
        let head = format!("--part\r\nContent-Type: {kind}\r\n\r\n");
        [head.as_bytes(), content].concat()
    });
    let mut body = parts.collect::<Vec<_>>().join(&b"\r\n"[..]);
    body.extend(LAST_DELIMITER);
    ("multipart/mixed;boundary=part", body)
}

/// A DATA PAYLOAD with one binary payload of `len` bytes.
fn data_payload(len: usize) -> Vec<u8> {
    let [high, low] = (len as u16 + 1).to_be_bytes();
    let head: [u8; PAYLOAD_HEAD_BYTES] = [3, 1, 0x78, high, low, 2];
    [&head[..], &noise(len)].concat()
}

/// The same xorshift bytes on every run.
fn noise(len: usize) -> Vec<u8> {
    let mut state = 0x9e37_79b9_7f4a_7c15_u64;
    let next = |_| {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        (state >> 32) as u8
    };
    (0..len).map(next).collect()
}
