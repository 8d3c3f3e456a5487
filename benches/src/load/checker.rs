//! A member's end of MSRP: checks every byte that it is sent, and answers each frame with a 200.
//!
//! A message may be cut into frames anywhere, and a frame into reads anywhere.

use std::sync::LazyLock;

use anyhow::{Context, Result, bail, ensure};
use mcdata_bench::content::Content;
use memchr::memchr;
use memchr::memmem::Finder;

/// What comes between a body and the transaction identifier of its end-line.
const OPENING: &[u8] = b"\r\n-------";
/// With the longest transaction identifier, the flag and CRLF.
const MAX_END_LINE: usize = OPENING.len() + 32 + 3;
/// A stretch of this size that is as expected holds no end-line, and so needs no search for one.
const STRIDE: usize = 8192;

static FIND_OPENING: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(OPENING));

pub(crate) struct Checker {
    /// What every SEND has after its transaction identifier.
    paths: Vec<u8>,
    /// The same for our 200.
    answer: Vec<u8>,
    /// Whole messages so far, which is also the number of the one being read.
    pub(crate) messages: u64,
    /// Body bytes of all the frames that have ended.
    pub(crate) bytes: usize,
    /// How much of the present message has been checked.
    offset: usize,
    is_between_messages: bool,
    message_id: Vec<u8>,
    transaction: Vec<u8>,
    /// The frame whose body is being read.
    frame: Option<Frame>,
}

#[derive(Clone, Copy)]
struct Frame {
    start: usize,
    /// The end that its Byte-Range names.
    end: Option<usize>,
}

impl Checker {
    /// For the member whose URI is `ours`, and frames whose From-Path is `theirs`.
    pub(crate) fn new(ours: &str, theirs: &str) -> Self {
        let hop = theirs.split(' ').next().unwrap_or_default();
        Self {
            paths: format!(" SEND\r\nTo-Path: {ours}\r\nFrom-Path: {theirs}\r\n").into(),
            answer: format!(" 200 OK\r\nTo-Path: {hop}\r\nFrom-Path: {ours}\r\n-------").into(),
            messages: 0,
            bytes: 0,
            offset: 0,
            is_between_messages: true,
            message_id: Vec::new(),
            transaction: Vec::new(),
            frame: None,
        }
    }

    /// Returns how much of `input` it has used. The rest must come again, with more.
    pub(crate) fn feed(
        &mut self,
        content: &Content,
        input: &[u8],
        answers: &mut Vec<u8>,
    ) -> Result<usize> {
        let mut rest = input;
        while match self.frame {
            None => self.head(content, &mut rest)?,
            Some(frame) => self.body(content, frame, &mut rest, answers)?,
        } {}
        Ok(input.len() - rest.len())
    }

    /// Takes a head off `input`, if it is all there.
    fn head(&mut self, content: &Content, input: &mut &[u8]) -> Result<bool> {
        let Some((start, rest)) = input.split_at_checked(b"MSRP ".len()) else {
            return Ok(false);
        };
        ensure!(start == b"MSRP ", "not MSRP: {}", show(input));
        let Some(space) = memchr(b' ', rest) else {
            return Ok(false);
        };
        let (transaction, rest) = rest.split_at(space);
        let Some(mut rest) = rest.strip_prefix(&self.paths[..]) else {
            let is_cut_short = self.paths.starts_with(rest);
            ensure!(is_cut_short, "wrong method or path: {}", show(input));
            return Ok(false);
        };
        let (mut id, mut range, mut kind) = (None, None, None);
        loop {
            let Some(end) = memchr(b'\n', rest) else {
                return Ok(false);
            };
            let line = rest[..end].strip_suffix(b"\r").context("a bare LF")?;
            rest = &rest[end + 1..];
            if line.is_empty() {
                break;
            }
            id = id.or(line.strip_prefix(b"Message-ID: "));
            range = range.or(line.strip_prefix(b"Byte-Range: "));
            kind = kind.or(line.strip_prefix(b"Content-Type: "));
        }
        let is_typed = kind == Some(content.kind.as_bytes());
        ensure!(is_typed, "wrong Content-Type: {}", show(input));
        let Some((first, end, total)) = range.and_then(byte_range) else {
            bail!("no Byte-Range: {}", show(input));
        };
        ensure!(
            first == self.offset + 1 && total.is_none_or(|total| total == content.len),
            "wrong Byte-Range after {} of {} bytes: {}",
            self.offset,
            content.len,
            show(input)
        );
        let id = id.context("no Message-ID")?;
        let is_new = id != self.message_id;
        ensure!(
            is_new == self.is_between_messages,
            "wrong Message-ID: {}",
            show(input)
        );
        id.clone_into(&mut self.message_id);
        transaction.clone_into(&mut self.transaction);
        let start = self.offset;
        self.frame = Some(Frame { start, end });
        *input = rest;
        Ok(true)
    }

    /// Takes body bytes off `input`, and says whether the frame has ended.
    fn body(
        &mut self,
        content: &Content,
        frame: Frame,
        input: &mut &[u8],
        answers: &mut Vec<u8>,
    ) -> Result<bool> {
        while let Some(stretch) = input.get(..STRIDE + MAX_END_LINE)
            && content.has(self.messages, self.offset, stretch)
        {
            self.offset += STRIDE;
            *input = &input[STRIDE..];
        }
        // No content of ours holds an opening, but the last bytes may be the start of one.
        let opening = FIND_OPENING.find(input);
        let (body, rest) =
            input.split_at(opening.unwrap_or(input.len().saturating_sub(OPENING.len())));
        ensure!(
            content.has(self.messages, self.offset, body),
            "message {} is lost, out of order or damaged, in the {} bytes after byte {}",
            self.messages,
            body.len(),
            self.offset
        );
        self.offset += body.len();
        *input = rest;

        let id_end = OPENING.len() + self.transaction.len();
        let Some((end_line, rest)) = rest.split_at_checked(id_end + 3) else {
            return Ok(false);
        };
        // A server that forwards as it reads may learn of the end only after the last byte.
        let is_last = end_line[id_end..] == *b"$\r\n" && self.offset == content.len;
        ensure!(
            end_line[OPENING.len()..id_end] == self.transaction
                && (is_last || end_line[id_end..] == *b"+\r\n")
                && frame.end.is_none_or(|end| end == self.offset),
            "message {} has a wrong end after byte {}: {}",
            self.messages,
            self.offset,
            show(end_line)
        );
        answers.extend_from_slice(b"MSRP ");
        answers.extend_from_slice(&self.transaction);
        answers.extend_from_slice(&self.answer);
        answers.extend_from_slice(&self.transaction);
        answers.extend_from_slice(b"$\r\n");

        self.bytes += self.offset - frame.start;
        self.is_between_messages = is_last;
        if is_last {
            (self.messages, self.offset) = (self.messages + 1, 0);
        }
        self.frame = None;
        *input = rest;
        Ok(true)
    }
}

/// The first byte, the last and the total, with `None` for `*`.
fn byte_range(text: &[u8]) -> Option<(usize, Option<usize>, Option<usize>)> {
    let number = |digits: &[u8]| match digits {
        b"" => None,
        b"*" => Some(None),
        _ => (digits.iter())
            .try_fold(0_usize, |n, digit| {
                let digit = char::from(*digit).to_digit(10)?;
                n.checked_mul(10)?.checked_add(digit as usize)
            })
            .map(Some),
    };
    let mut parts = text.splitn(3, |byte| matches!(byte, b'-' | b'/'));
    let mut next = || number(parts.next()?);
    Some((next()??, next()?, next()?))
}

/// The start of `bytes`, for an error message.
pub(crate) fn show(bytes: &[u8]) -> String {
    bytes[..bytes.len().min(300)].escape_ascii().to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    const OURS: &str = "msrp://127.0.0.1:9/member;tcp";
    const THEIRS: &str = "msrp://127.0.0.1:2855/server;tcp";

    fn frame(content: &Content, number: u64, from: usize, to: usize) -> Vec<u8> {
        let (first, total, kind) = (from + 1, content.len, content.kind);
        let mut frame = format!(
            "MSRP t{from:04} SEND\r\nTo-Path: {OURS}\r\nFrom-Path: {THEIRS}\r\n\
             Message-ID: m{number:04}\r\nByte-Range: {first}-*/{total}\r\nContent-Type: {kind}\r\n\r\n"
        )
        .into_bytes();
        content.append(&mut frame, number, from, to - from);
        let flag = if to == total { '$' } else { '+' };
        frame.extend(format!("\r\n-------t{from:04}{flag}\r\n").bytes());
        frame
    }

    fn replaced(frame: &[u8], old: &str, new: &str) -> Vec<u8> {
        let at = memchr::memmem::find(frame, old.as_bytes()).unwrap();
        [&frame[..at], new.as_bytes(), &frame[at + old.len()..]].concat()
    }

    /// The messages counted and the answers, when `wire` comes in reads of `step` bytes.
    fn check(content: &Content, wire: &[u8], step: usize) -> Result<(u64, String)> {
        let mut checker = Checker::new(OURS, THEIRS);
        let (mut unused, mut answers) = (Vec::new(), Vec::new());
        for read in wire.chunks(step) {
            unused.extend(read);
            let used = checker.feed(content, &unused, &mut answers)?;
            unused.drain(..used);
        }
        Ok((checker.messages, String::from_utf8(answers)?))
    }

    #[track_caller]
    fn assert_rejected(content: &Content, frames: &[Vec<u8>], why: &str) {
        for step in [1, 100, usize::MAX] {
            let error = check(content, &frames.concat(), step).unwrap_err();
            assert!(error.to_string().contains(why), "{error}");
        }
    }

    #[test]
    fn a_frame_is_answered() {
        let content = Content::payload();
        let answer = format!(
            "MSRP t0000 200 OK\r\nTo-Path: {THEIRS}\r\nFrom-Path: {OURS}\r\n-------t0000$\r\n"
        );
        let outcome = check(&content, &frame(&content, 0, 0, 200), 1000);
        assert_eq!(outcome.unwrap(), (1, answer));
    }

    #[test]
    fn a_message_may_be_cut_at_any_byte() {
        let content = Content::multipart("sip:a@mcx.example");
        for cut in 1..content.len {
            let frames = [(0, 0, cut), (0, cut, content.len), (1, 0, content.len)];
            let wire = frames.map(|(number, from, to)| frame(&content, number, from, to));
            for step in [1, 7, usize::MAX] {
                let (messages, answers) = check(&content, &wire.concat(), step).unwrap();
                assert_eq!((messages, answers.matches(" 200 OK").count()), (2, 3));
            }
        }
    }

    #[test]
    fn the_last_frame_may_be_empty() {
        let content = Content::file(900);
        let all = replaced(&frame(&content, 0, 0, 900), "t0000$", "t0000+");
        assert_eq!(check(&content, &all, 100).unwrap().0, 0);
        let wire = [all, frame(&content, 0, 900, 900)].concat();
        assert_eq!(check(&content, &wire, 100).unwrap().0, 1);
    }

    #[test]
    fn a_file_may_be_cut_around_a_stride() {
        let content = Content::file(300_000);
        for cut in STRIDE - MAX_END_LINE..STRIDE + 2 * MAX_END_LINE {
            let wire = [(0, cut), (cut, 300_000)].map(|(from, to)| frame(&content, 0, from, to));
            assert_eq!(check(&content, &wire.concat(), 70_001).unwrap().0, 1);
        }
    }

    #[test]
    fn a_flipped_byte_is_rejected() {
        for (content, step) in [(Content::payload(), 1), (Content::file(30_000), 997)] {
            let sound = frame(&content, 0, 0, content.len);
            let body = sound.len() - content.len - "\r\n-------t0000$\r\n".len();
            for at in (body..body + content.len).step_by(step) {
                let mut damaged = sound.clone();
                damaged[at] ^= 1;
                assert_rejected(&content, &[damaged], "damaged");
            }
        }
    }

    #[test]
    fn a_gap_is_rejected() {
        let short = Content::payload();
        let frames = [0, 2].map(|number| frame(&short, number, 0, 200));
        assert_rejected(&short, &frames, "message 1 is lost");
        let file = Content::file(900);
        let frames = [frame(&file, 0, 0, 300), frame(&file, 0, 301, 900)];
        assert_rejected(&file, &frames, "wrong Byte-Range");
        let renumbered = [frames[0].clone(), replaced(&frames[1], "302-", "301-")];
        assert_rejected(&file, &renumbered, "damaged");
    }

    #[test]
    fn a_reordering_is_rejected() {
        let short = Content::payload();
        let frames = [1, 0].map(|number| frame(&short, number, 0, 200));
        assert_rejected(&short, &frames, "out of order");
        let file = Content::file(900);
        let frames = [frame(&file, 0, 300, 900), frame(&file, 0, 0, 300)];
        assert_rejected(&file, &frames, "wrong Byte-Range");
    }

    #[test]
    fn a_wrong_head_or_end_is_rejected() {
        let content = Content::payload();
        let sound = frame(&content, 0, 0, 200);
        for (old, new, why) in [
            ("/member;", "/rember;", "wrong method or path"),
            ("/server;", "/sorver;", "wrong method or path"),
            ("-payload", "-file", "wrong Content-Type"),
            ("*/200", "*/201", "wrong Byte-Range"),
            ("*/200", "199/200", "wrong end"),
            ("t0000$", "t0000#", "wrong end"),
            ("t0000$", "t0001$", "wrong end"),
        ] {
            assert_rejected(&content, &[replaced(&sound, old, new)], why);
        }
        let truncated = replaced(&frame(&content, 0, 0, 199), "t0000+", "t0000$");
        assert_rejected(&content, &[truncated], "wrong end");
    }
}
