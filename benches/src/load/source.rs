//! The sender's end of MSRP: writes the content as frames, and checks their 200s.
//!
//! Its identifiers are as long as mcdata's, so a frame that the floor copies has the size of one
//! that mcdata writes, to within a few digits. All frames of one content have the same size, so
//! the floor can count them.

use anyhow::{Result, ensure};
use mcdata_bench::content::Content;
use memchr::memchr;

use super::checker::show;

const TRANSACTION_BYTES: usize = 20;
/// mcdata's have 12 bytes and the message's number.
const MESSAGE_ID_BYTES: usize = 17;
/// A longer chunk must not name its end (RFC 4975 section 7.1.1).
const UNINTERRUPTIBLE_BYTES: usize = 2048;

pub(crate) struct Source {
    /// A frame up to its body, with zeros for the numbers that change.
    head: Vec<u8>,
    message_id_end: usize,
    first_byte: std::ops::Range<usize>,
    chunk: usize,
    /// The floor reads no transaction identifier, so each of its 200s names the first.
    answers_are_alike: bool,
    pub(crate) frames: u64,
    pub(crate) answered: u64,
}

impl Source {
    /// Sends `content` in chunks of `chunk` bytes, which must divide its length.
    pub(crate) fn new(to: &str, from: &str, content: &Content, chunk: usize) -> Self {
        assert!(content.len.is_multiple_of(chunk));
        let zeros = |len| "0".repeat(len);
        let mut head = format!(
            "MSRP {} SEND\r\nTo-Path: {to}\r\nFrom-Path: {from}\r\nMessage-ID: {}",
            zeros(TRANSACTION_BYTES),
            zeros(MESSAGE_ID_BYTES)
        );
        let message_id_end = head.len();
        head += "\r\nByte-Range: ";
        let start = head.len();
        head += &zeros((content.len - chunk + 1).to_string().len());
        let first_byte = start..head.len();
        let (total, kind) = (content.len, content.kind);
        head += &match chunk == total && chunk <= UNINTERRUPTIBLE_BYTES {
            true => format!("-{total}/{total}\r\nContent-Type: {kind}\r\n\r\n"),
            false => format!("-*/{total}\r\nContent-Type: {kind}\r\n\r\n"),
        };
        Self {
            head: head.into(),
            message_id_end,
            first_byte,
            chunk,
            answers_are_alike: false,
            frames: 0,
            answered: 0,
        }
    }

    /// Makes this a sender to the floor. Returns the size of a frame, and the 200 for each.
    pub(crate) fn aim_at_floor(&mut self, to: &str, from: &str) -> (usize, Vec<u8>) {
        self.answers_are_alike = true;
        let id = "0".repeat(TRANSACTION_BYTES);
        let end_line = format!("\r\n-------{id}$\r\n");
        let answer = format!("MSRP {id} 200 OK\r\nTo-Path: {from}\r\nFrom-Path: {to}{end_line}");
        (self.head.len() + self.chunk + end_line.len(), answer.into())
    }

    /// The body bytes of all frames so far.
    pub(crate) fn bytes(&self) -> usize {
        self.frames as usize * self.chunk
    }

    pub(crate) fn write(&mut self, content: &Content, out: &mut Vec<u8>) {
        let (number, offset) = (self.bytes() / content.len, self.bytes() % content.len);
        let transaction = transaction(self.frames);
        self.head[b"MSRP ".len()..][..TRANSACTION_BYTES].copy_from_slice(&transaction);
        put_digits(&mut self.head[..self.message_id_end], number as u64);
        let first_byte = &mut self.head[self.first_byte.clone()];
        first_byte.fill(b'0');
        put_digits(first_byte, offset as u64 + 1);
        out.extend_from_slice(&self.head);
        content.append(out, number as u64, offset, self.chunk);
        out.extend_from_slice(b"\r\n-------");
        out.extend_from_slice(&transaction);
        let is_last = offset + self.chunk == content.len;
        out.extend_from_slice(if is_last { b"$\r\n" } else { b"+\r\n" });
        self.frames += 1;
    }

    /// Takes whole responses off `input`, and returns how much that was.
    pub(crate) fn read(&mut self, input: &[u8]) -> Result<usize> {
        let mut rest = input;
        // No path of ours or of a contender's holds a `$`.
        while let Some(answer) = memchr(b'$', rest).and_then(|flag| rest.split_off(..flag + 3)) {
            let expected = transaction(if self.answers_are_alike {
                0
            } else {
                self.answered
            });
            let is_accepted = (answer.strip_prefix(b"MSRP "))
                .and_then(|rest| rest.strip_prefix(&expected))
                .is_some_and(|rest| rest.starts_with(b" 200"));
            ensure!(
                is_accepted && self.answered < self.frames,
                "frame {} was answered with {}",
                self.answered,
                show(answer)
            );
            self.answered += 1;
        }
        Ok(input.len() - rest.len())
    }
}

fn transaction(frame: u64) -> [u8; TRANSACTION_BYTES] {
    let mut id = [b'0'; TRANSACTION_BYTES];
    put_digits(&mut id, frame);
    id
}

/// Overwrites the end of `field`.
fn put_digits(field: &mut [u8], number: u64) {
    let mut digits = itoa::Buffer::new();
    let digits = digits.format(number).as_bytes();
    let start = field.len() - digits.len();
    field[start..].copy_from_slice(digits);
}

#[test]
fn only_a_200_for_the_oldest_frame_is_accepted() {
    let content = Content::payload();
    let read = |frames, number: u64, status| {
        let mut source = Source::new("msrp://a/a;tcp", "msrp://b/b;tcp", &content, content.len);
        (0..frames).for_each(|_| source.write(&content, &mut Vec::new()));
        let answer = format!("MSRP {number:020} {status}\r\n-------{number:020}$\r\n");
        source.read(answer.as_bytes()).map(|_| source.answered).ok()
    };
    assert_eq!(read(2, 0, "200 OK"), Some(1));
    assert_eq!(read(2, 0, "413 Stop"), None);
    assert_eq!(read(2, 1, "200 OK"), None);
    assert_eq!(read(0, 0, "200 OK"), None);
}
