//! The grammar of a frame's head (RFC 4975 section 9).

use nom::branch::alt;
use nom::bytes::complete::{tag, take_while_m_n, take_while1};
use nom::character::complete::{char, u64 as number};
use nom::combinator::{all_consuming, eof, map, rest, value, verify};
use nom::sequence::{delimited, preceded, terminated};
use nom::{IResult, Parser};

use crate::decoder::FramingError;
use crate::frame::{
    ByteRange, DASHES, FailureReport, Fault, Flag, Head, Kind, MAX_IDENT, MessageId, Status,
    TransactionId,
};

/// A Content-Type is passed on, in a head that must still fit the next decoder and a relay.
const MAX_CONTENT_TYPE_BYTES: usize = 1024;

static IS_IDENT: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0u8);
    while byte < 128 {
        table[byte as usize] =
            byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b'+' | b'%' | b'=');
        byte += 1;
    }
    table
};

type Parsed<'a, T> = IResult<&'a [u8], T, ()>;

#[inline]
pub(crate) fn whole<'a, T>(
    parser: impl Fn(&'a [u8]) -> Parsed<'a, T>,
    input: &'a [u8],
) -> Option<T> {
    all_consuming(parser)
        .parse(input)
        .ok()
        .map(|(_, value)| value)
}

pub(crate) fn ident(input: &[u8]) -> Parsed<'_, &[u8]> {
    let is_sound = |id: &[u8]| (4..=MAX_IDENT).contains(&id.len()) && id[0].is_ascii_alphanumeric();
    verify(take_while1(|b: u8| IS_IDENT[usize::from(b)]), is_sound).parse(input)
}

fn status_and_comment(input: &[u8]) -> Parsed<'_, Status> {
    let code = map(
        take_while_m_n(3, 3, |b: u8| b.is_ascii_digit()),
        |digits: &[u8]| {
            Status(
                digits
                    .iter()
                    .fold(0, |code, digit| code * 10 + u16::from(digit - b'0')),
            )
        },
    );
    terminated(code, alt((eof, preceded(char(' '), rest)))).parse(input)
}

fn method(input: &[u8]) -> Parsed<'_, Kind> {
    map(
        take_while1(|b: u8| b.is_ascii_graphic()),
        |name: &[u8]| match name {
            b"REPORT" => Kind::Report,
            _ => Kind::Unknown,
        },
    )
    .parse(input)
}

/// Reads a start line, line end included.
pub(crate) fn start_line(line: &[u8]) -> Result<(TransactionId, Kind), FramingError> {
    fn grammar(input: &[u8]) -> Parsed<'_, (TransactionId, Kind)> {
        let transaction = map(
            delimited(tag("MSRP "), ident, char(' ')),
            TransactionId::new,
        );
        (
            transaction,
            alt((
                value(Kind::Send, (tag("SEND"), eof)),
                map(status_and_comment, Kind::Response),
                method,
            )),
        )
            .parse(input)
    }
    let line = line.strip_suffix(b"\r\n");
    line.and_then(|line| whole(grammar, line))
        .ok_or(FramingError::StartLine)
}

/// The comment in a start line that has been read. Nobody needs that of a 200.
#[inline]
fn refusal_comment<'a>(line: &'a [u8], transaction: &TransactionId, kind: Kind) -> &'a [u8] {
    match kind {
        Kind::Response(status) if status != Status::OK => {
            line["MSRP ".len() + transaction.as_bytes().len() + " 413".len()..].trim_ascii()
        }
        _ => b"",
    }
}

/// The flag, if `line` is the end-line of `transaction`.
pub(crate) fn end_line(line: &[u8], transaction: &TransactionId) -> Option<Flag> {
    match line
        .strip_prefix(DASHES)?
        .strip_prefix(transaction.as_bytes())?
    {
        [flag, b'\r', b'\n'] => Flag::from_byte(*flag),
        _ => None,
    }
}

fn byte_range(input: &[u8]) -> Parsed<'_, ByteRange> {
    let bound = || alt((value(None, char('*')), map(number, Some)));
    let start = verify(number, |start| *start > 0);
    map(
        (
            start,
            preceded(char('-'), bound()),
            preceded(char('/'), bound()),
        ),
        |(start, end, total)| ByteRange { start, end, total },
    )
    .parse(input)
}

fn report_status(input: &[u8]) -> Parsed<'_, Status> {
    preceded(tag("000 "), status_and_comment).parse(input)
}

fn header(input: &[u8]) -> Parsed<'_, (&[u8], &[u8])> {
    let name = take_while1(|b: u8| b.is_ascii_graphic() && b != b':');
    (terminated(name, char(':')), map(rest, <[u8]>::trim_ascii)).parse(input)
}

fn is_printable(text: &[u8]) -> bool {
    // No early exit, so that each block takes a few vector instructions.
    let all = |bytes: &[u8]| {
        bytes
            .iter()
            .fold(true, |all, b| all & matches!(b, b' '..=b'~'))
    };
    match text.last_chunk::<16>() {
        Some(last) => all(last) && text.as_chunks::<16>().0.iter().all(|block| all(block)),
        None => all(text),
    }
}

fn path(value: &[u8]) -> Option<&[u8]> {
    is_printable(value).then_some(value)
}

fn content_type(value: &[u8]) -> Option<&str> {
    let text = str::from_utf8(value).ok()?;
    let is_clean = is_printable(value) || !text.contains(|c: char| c.is_control() && c != '\t');
    (is_clean && value.contains(&b'/')).then_some(text)
}

fn keyword<T: Copy>(value: &[u8], choices: &[(&str, T)]) -> Option<T> {
    let found = choices
        .iter()
        .find(|(word, _)| value.eq_ignore_ascii_case(word.as_bytes()));
    found.map(|(_, choice)| *choice)
}

#[derive(Clone, Copy)]
enum Name {
    ToPath,
    FromPath,
    MessageId,
    ByteRange,
    ContentType,
    SuccessReport,
    FailureReport,
    Status,
}

const NAMES: [(&str, Name); 8] = [
    ("To-Path", Name::ToPath),
    ("From-Path", Name::FromPath),
    ("Message-ID", Name::MessageId),
    ("Byte-Range", Name::ByteRange),
    ("Content-Type", Name::ContentType),
    ("Success-Report", Name::SuccessReport),
    ("Failure-Report", Name::FailureReport),
    ("Status", Name::Status),
];

/// The name, if it is one that we know, and the value. Peers write a name as section 9 does, so
/// that is tried before the grammar.
fn known_header(line: &[u8]) -> Option<(Option<Name>, &[u8])> {
    let line = line.strip_suffix(b"\r\n")?;
    for (text, name) in NAMES {
        if let Some([b':', value @ ..]) = line.strip_prefix(text.as_bytes()) {
            return Some((Some(name), value.trim_ascii()));
        }
    }
    whole(header, line).map(|(name, value)| (keyword(name, &NAMES), value))
}

fn read_header<'a>(head: &mut Head<'a>, seen: &mut u8, line: &'a [u8]) -> Result<(), &'static str> {
    // Unknown headers are ignored (section 12).
    let (Some(name), value) = known_header(line).ok_or("Malformed header line")? else {
        return Ok(());
    };
    if *seen & (1 << name as u8) != 0 {
        return Err("Repeated header");
    }
    *seen |= 1 << name as u8;
    match name {
        Name::ToPath => head.to_path = path(value).ok_or("Malformed To-Path")?,
        Name::FromPath => head.from_path = path(value).ok_or("Malformed From-Path")?,
        Name::MessageId => {
            head.message_id = Some(MessageId::parse(value).ok_or("Malformed Message-ID")?);
        }
        Name::ByteRange => {
            head.byte_range = whole(byte_range, value).ok_or("Malformed Byte-Range")?;
        }
        Name::ContentType if value.len() > MAX_CONTENT_TYPE_BYTES => {
            return Err("Content-Type too long");
        }
        Name::ContentType => {
            head.content_type = Some(content_type(value).ok_or("Malformed Content-Type")?);
        }
        Name::SuccessReport => {
            head.success_report = keyword(value, &[("yes", true), ("no", false)])
                .ok_or("Malformed Success-Report")?;
        }
        Name::FailureReport => {
            use FailureReport::{No, Partial, Yes};
            head.failure_report = keyword(value, &[("yes", Yes), ("no", No), ("partial", Partial)])
                .ok_or("Malformed Failure-Report")?;
        }
        Name::Status => {
            head.status = Some(whole(report_status, value).ok_or("Malformed Status")?);
            if head.kind == Kind::Report {
                head.comment = value["000 413".len()..].trim_ascii();
            }
        }
    }
    Ok(())
}

fn missing(head: &Head<'_>, has_body: bool) -> Option<&'static str> {
    if head.to_path.is_empty() {
        Some("No To-Path")
    } else if head.from_path.is_empty() {
        Some("No From-Path")
    } else if head.kind == Kind::Report && head.status.is_none() {
        Some("No Status")
    } else if head.kind != Kind::Send || !has_body {
        None
    } else if head.message_id.is_none() {
        Some("No Message-ID")
    } else {
        head.content_type.is_none().then_some("No Content-Type")
    }
}

/// How a head ends.
pub(crate) struct Ending {
    /// Present if an end-line, not a blank line, closed the headers.
    pub(crate) flag: Option<Flag>,
    pub(crate) len: usize,
}

/// Reads the head at the start of `input`. `None` means that it is not all there.
#[inline]
pub(crate) fn head(input: &[u8]) -> Result<Option<(Head<'_>, Ending)>, FramingError> {
    let mut len = 0;
    let mut lines = memchr::memchr_iter(b'\n', input).map(|end| {
        let start = std::mem::replace(&mut len, end + 1);
        &input[start..=end]
    });
    let Some(first) = lines.next() else {
        return Ok(None);
    };
    let (transaction, kind) = start_line(first)?;
    let mut head = Head {
        transaction,
        kind,
        to_path: b"",
        from_path: b"",
        message_id: None,
        byte_range: ByteRange::default(),
        success_report: false,
        failure_report: FailureReport::Yes,
        status: None,
        comment: refusal_comment(first, &transaction, kind),
        content_type: None,
        fault: None,
    };
    let mut seen = 0;
    let flag = loop {
        let Some(line) = lines.next() else {
            return Ok(None);
        };
        let flag = end_line(line, &transaction);
        if flag.is_some() || line == b"\r\n" {
            break flag;
        }
        if let Err(text) = read_header(&mut head, &mut seen, line) {
            head.fault.get_or_insert(Fault(text));
        }
    };
    let has_body = flag.is_none();
    head.fault = head.fault.or_else(|| missing(&head, has_body).map(Fault));
    if !has_body {
        head.content_type = None;
    }
    Ok(Some((head, Ending { flag, len })))
}
