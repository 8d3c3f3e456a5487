//! The grammar of a frame's head (RFC 4975 section 9).

use nom::branch::alt;
use nom::bytes::complete::{tag, take_while_m_n, take_while1};
use nom::character::complete::{char, u64 as number};
use nom::combinator::{all_consuming, eof, map, rest, value, verify};
use nom::sequence::{delimited, preceded, terminated};
use nom::{IResult, Parser};

use crate::frame::{
    ByteRange, FailureReport, Fault, Head, Kind, MAX_IDENT, MessageId, Status, TransactionId,
};

/// A Content-Type is passed on, in a head that must still fit the next decoder and a relay.
const MAX_CONTENT_TYPE_BYTES: usize = 1024;

type Parsed<'a, T> = IResult<&'a [u8], T, ()>;

pub(crate) fn whole<'a, T>(parser: fn(&'a [u8]) -> Parsed<'a, T>, input: &'a [u8]) -> Option<T> {
    all_consuming(parser)
        .parse(input)
        .ok()
        .map(|(_, value)| value)
}

pub(crate) fn ident(input: &[u8]) -> Parsed<'_, &[u8]> {
    let allowed =
        |b: u8| b.is_ascii_alphanumeric() || matches!(b, b'.' | b'-' | b'+' | b'%' | b'=');
    verify(take_while_m_n(4, MAX_IDENT, allowed), |id: &[u8]| {
        id[0].is_ascii_alphanumeric()
    })
    .parse(input)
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
            b"SEND" => Kind::Send,
            b"REPORT" => Kind::Report,
            _ => Kind::Unknown,
        },
    )
    .parse(input)
}

/// Reads a start line, line end included.
pub(crate) fn start_line(line: &[u8]) -> Option<(TransactionId, Kind)> {
    fn grammar(input: &[u8]) -> Parsed<'_, (TransactionId, Kind)> {
        let transaction = map(
            delimited(tag("MSRP "), ident, char(' ')),
            TransactionId::new,
        );
        (
            transaction,
            alt((map(status_and_comment, Kind::Response), method)),
        )
            .parse(input)
    }
    whole(grammar, line.strip_suffix(b"\r\n")?)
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

fn path(value: &[u8]) -> Option<&[u8]> {
    // No early exit, so that the loop is vectorised.
    let printable = value
        .iter()
        .fold(true, |all, b| all & matches!(b, b' '..=b'~'));
    printable.then_some(value)
}

fn content_type(value: &[u8]) -> Option<&str> {
    let text = str::from_utf8(value).ok()?;
    (text.contains('/') && !text.contains(|c: char| c.is_control() && c != '\t')).then_some(text)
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

fn read_header<'a>(head: &mut Head<'a>, seen: &mut u8, line: &'a [u8]) -> Result<(), &'static str> {
    let (name, value) = line
        .strip_suffix(b"\r")
        .and_then(|line| whole(header, line))
        .ok_or("Malformed header line")?;
    // Unknown headers are ignored (section 12).
    let Some(name) = keyword(name, &NAMES) else {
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
        Name::Status => head.status = Some(whole(report_status, value).ok_or("Malformed Status")?),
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

/// Reads the header lines between the start line and the blank line or end-line.
pub(crate) fn head(
    (transaction, kind): (TransactionId, Kind),
    lines: &[u8],
    has_body: bool,
) -> Head<'_> {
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
        content_type: None,
        fault: None,
    };
    let (mut seen, mut start) = (0, 0);
    for end in memchr::memchr_iter(b'\n', lines) {
        if let Err(text) = read_header(&mut head, &mut seen, &lines[start..end]) {
            head.fault.get_or_insert(Fault(text));
        }
        start = end + 1;
    }
    head.fault = head.fault.or_else(|| missing(&head, has_body).map(Fault));
    if !has_body {
        head.content_type = None;
    }
    head
}
