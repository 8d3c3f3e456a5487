//! The lexical rules that all headers share (RFC 3261 §25.1).
//!
//! Folded lines are never unfolded, since that would copy: CR and LF count as white space.

use std::borrow::Cow;
use std::str::FromStr;

use ascii::AsciiStr;

/// A set of bytes, tested with one load.
pub(crate) struct ByteClass([bool; 256]);

impl ByteClass {
    pub(crate) const fn alphanumeric_and(others: &[u8]) -> Self {
        let mut members = [false; 256];
        let mut i = 0;
        while i < 128 {
            members[i] = (i as u8).is_ascii_alphanumeric();
            i += 1;
        }
        i = 0;
        while i < others.len() {
            members[others[i] as usize] = true;
            i += 1;
        }
        Self(members)
    }

    pub(crate) fn contains(&self, byte: u8) -> bool {
        self.0[usize::from(byte)]
    }

    /// Splits after the leading run of members. Members are ASCII, so that is a character boundary.
    #[inline(always)]
    pub(crate) fn split<'a>(&self, text: &'a str) -> (&'a str, &'a str) {
        text.split_at(self.run(text.as_bytes()))
    }

    /// The length of the leading run of members. Unrolled, it is too long to copy into each caller.
    #[inline(never)]
    pub(crate) fn run(&self, bytes: &[u8]) -> usize {
        let end_in = |block: &[u8]| block.iter().position(|byte| !self.contains(*byte));
        // In blocks, so that the end of the input is not tested for at every byte.
        let mut rest = bytes;
        while let Some((block, after)) = rest.split_first_chunk::<8>() {
            if let Some(end) = end_in(block) {
                return bytes.len() - rest.len() + end;
            }
            rest = after;
        }
        bytes.len() - rest.len() + end_in(rest).unwrap_or(rest.len())
    }

    /// Whether `text` is one or more members.
    pub(crate) fn matches(&self, text: &str) -> bool {
        !text.is_empty() && self.run(text.as_bytes()) == text.len()
    }
}

pub(crate) static TOKEN: ByteClass = ByteClass::alphanumeric_and(b"-.!%*_+`'~");

/// A token or a host, and the other characters that deployed stacks leave unquoted in a tag.
static BARE_VALUE: ByteClass = ByteClass::alphanumeric_and(b"-.!%*_+`'~:[]/=@#$&?()");

/// `str::from_utf8`, which reads short text a byte at a time, with a quicker test for ASCII first.
pub(crate) fn utf8(bytes: &[u8]) -> Option<&str> {
    match AsciiStr::from_ascii(bytes) {
        Ok(ascii) => Some(ascii.as_str()),
        Err(_) => std::str::from_utf8(bytes).ok(),
    }
}

/// Parses digits alone; `FromStr` would also take a sign.
pub(crate) fn decimal<T: FromStr>(text: &str) -> Option<T> {
    text.as_bytes().first().filter(|b| b.is_ascii_digit())?;
    text.parse().ok()
}

/// Splits at the first `separator`, which is ASCII. Faster than `str::split_once` on short text.
pub(crate) fn split_at_byte(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = memchr::memchr(separator, text.as_bytes())?;
    Some((&text[..at], &text[at + 1..]))
}

/// `memchr` for a byte that is seldom far off, such as the end of a line. There the call and its
/// choice of instructions would cost as much as the search.
#[inline(always)]
pub(crate) fn find_near(needle: u8, bytes: &[u8]) -> Option<usize> {
    let mut rest = bytes;
    while let Some((block, after)) = rest.split_first_chunk::<16>() {
        // No early exit, so that a block takes a few vector instructions.
        if block
            .iter()
            .fold(false, |any, byte| any | (*byte == needle))
        {
            let hits = block.map(|byte| if byte == needle { u8::MAX } else { 0 });
            let at = u128::from_le_bytes(hits).trailing_zeros() as usize / 8;
            return Some(bytes.len() - rest.len() + at);
        }
        rest = after;
    }
    Some(bytes.len() - rest.len() + rest.iter().position(|byte| *byte == needle)?)
}

/// Ignores case, but is quickest when that is the same too, as it nearly always is.
#[inline(always)]
pub(crate) fn is_same_word(one: &[u8], other: &[u8]) -> bool {
    one.len() == other.len() && (one == other || one.eq_ignore_ascii_case(other))
}

/// The length, with both quotes, of the quoted string that opens `bytes`.
pub(crate) fn quoted_len(bytes: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += memchr::memchr2(b'"', b'\\', bytes.get(at..)?)?;
        if bytes[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// Splits at the first `separator` outside quotes and angle brackets.
pub(crate) fn split_unquoted(text: &str, separator: u8) -> (&str, Option<&str>) {
    let bytes = text.as_bytes();
    let mut at = 0;
    while let Some(offset) = memchr::memchr3(separator, b'"', b'<', &bytes[at..]) {
        at += offset;
        let opaque = match bytes[at] {
            b'"' => quoted_len(&bytes[at..]),
            b'<' => memchr::memchr(b'>', &bytes[at..]),
            _ => return (&text[..at], Some(&text[at + 1..])),
        };
        let Some(length) = opaque else { break };
        at += length;
    }
    (text, None)
}

/// The items of one line of a list header (RFC 3261 §7.3.1).
pub fn list_items(line: &str) -> impl Iterator<Item = &str> {
    items(line, b',').filter(|item| !item.is_empty())
}

/// The trimmed items of a separated list, empty ones included.
pub(crate) fn items(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let item;
        (item, rest) = split_unquoted(rest?, separator);
        Some(item.trim_ascii())
    })
}

pub(crate) fn strip_quotes(text: &str) -> Option<&str> {
    text.strip_prefix('"')?.strip_suffix('"')
}

/// The content of a quoted string; anything else is returned as it is.
pub(crate) fn unquote(text: &str) -> Cow<'_, str> {
    match strip_quotes(text) {
        None => Cow::Borrowed(text),
        Some(inner) if !inner.contains('\\') => Cow::Borrowed(inner),
        Some(inner) => {
            let mut chars = inner.chars();
            std::iter::from_fn(|| match chars.next()? {
                '\\' => chars.next(),
                other => Some(other),
            })
            .collect()
        }
    }
}

/// A range of a message's head, which fits in 16 bits.
#[derive(Clone, Copy, Default)]
pub(crate) struct Span {
    start: u16,
    pub(crate) end: u16,
}

impl Span {
    /// Where `part`, which is empty or a slice of `whole`, lies in it.
    #[inline]
    pub(crate) fn of(whole: &(impl AsRef<[u8]> + ?Sized), part: impl AsRef<[u8]>) -> Self {
        let part = part.as_ref();
        if part.is_empty() {
            return Self::default();
        }
        let start = part.as_ptr().addr() - whole.as_ref().as_ptr().addr();
        Self {
            start: start as u16,
            end: (start + part.len()) as u16,
        }
    }

    #[inline]
    pub(crate) fn bytes(self, whole: &[u8]) -> &[u8] {
        &whole[usize::from(self.start)..usize::from(self.end)]
    }

    #[inline]
    pub(crate) fn text(self, whole: &[u8]) -> &str {
        utf8(self.bytes(whole)).unwrap_or_default()
    }

    #[inline]
    pub(crate) fn within(self, whole: &str) -> &str {
        &whole[..usize::from(self.end)][usize::from(self.start)..]
    }

    /// `None` if it is empty.
    #[inline]
    pub(crate) fn present_in(self, whole: &str) -> Option<&str> {
        (self.start < self.end).then(|| self.within(whole))
    }
}

/// One `name` or `name=value` parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Param<'a> {
    /// The name, in the case that was written.
    pub name: &'a str,
    /// The value as written, with its quotes.
    pub value: Option<&'a str>,
}

/// The `;`-separated parameters of a header value or URI. Names ignore case; quotes are opaque.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Params<'a>(Option<&'a str>);

impl<'a> Params<'a> {
    pub(crate) const NONE: Self = Self(None);

    /// Splits `value;a=1;b` into the trimmed value and its parameters.
    pub fn split(text: &'a str) -> (&'a str, Self) {
        let (value, params) = split_unquoted(text, b';');
        (value.trim_ascii(), Self(params))
    }

    /// The parameters in what follows a value; `None` if anything else does.
    #[inline]
    pub(crate) fn after_value(rest: &'a str) -> Option<Self> {
        match rest.trim_ascii_start() {
            "" => Some(Self::NONE),
            rest => Some(Self(Some(rest.strip_prefix(';')?))),
        }
    }

    pub(crate) fn span_in(&self, whole: &str) -> Option<Span> {
        self.0.map(|text| Span::of(whole, text))
    }

    #[inline]
    pub(crate) fn at(span: Option<Span>, whole: &'a str) -> Self {
        Self(span.map(|span| span.within(whole)))
    }

    /// Every parameter, in order.
    pub fn iter(&self) -> impl Iterator<Item = Param<'a>> + use<'a> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let item;
            (item, rest) = split_unquoted(rest?, b';');
            let pair = split_at_byte(item, b'=');
            Some(Param {
                name: pair.map_or(item, |(name, _)| name).trim_ascii(),
                value: pair.map(|(_, value)| value.trim_ascii()),
            })
        })
    }

    /// The value of `name` without its quotes; empty if the parameter has no value.
    pub fn get(&self, name: &str) -> Option<&'a str> {
        let value = self.find(name)?.value.unwrap_or_default();
        Some(strip_quotes(value).unwrap_or(value))
    }

    /// Like [`get`](Self::get), with backslash escapes resolved.
    pub fn text(&self, name: &str) -> Option<Cow<'a, str>> {
        Some(unquote(self.find(name)?.value.unwrap_or_default()))
    }

    /// Whether `name` is present, with or without a value.
    pub fn contains(&self, name: &str) -> bool {
        self.find(name).is_some()
    }

    /// Checks that every parameter is a `generic-param` and finds `name`, in one pass.
    #[inline(always)]
    pub(crate) fn check_and_find(&self, name: &str) -> Result<Option<&'a str>, ()> {
        let (mut found, mut next) = (None, *self);
        while let Self(Some(text)) = next {
            let (mut rest, this) = token(text.trim_ascii_start()).map_err(drop)?;
            if let Some(after) = rest.trim_ascii_start().strip_prefix('=') {
                let after = after.trim_ascii_start();
                let value;
                (value, rest) = match after.as_bytes() {
                    quoted @ [b'"', ..] => after.split_at(quoted_len(quoted).ok_or(())?),
                    _ => BARE_VALUE.split(after),
                };
                if value.is_empty() {
                    return Err(());
                }
                if found.is_none() && is_same_word(this.as_bytes(), name.as_bytes()) {
                    found = Some(value);
                }
            }
            next = Self::after_value(rest).ok_or(())?;
        }
        Ok(found)
    }

    fn find(&self, name: &str) -> Option<Param<'a>> {
        self.iter().find(|p| p.name.eq_ignore_ascii_case(name))
    }
}

/// Appends text that must stay on its line: CR and LF become spaces, which also unfolds it.
pub(crate) fn push_line_safe(out: &mut Vec<u8>, text: &[u8]) {
    let start = out.len();
    out.extend_from_slice(text);
    for at in memchr::memchr2_iter(b'\r', b'\n', text) {
        out[start + at] = b' ';
    }
}

/// Appends exactly one header line, whatever `name` and `value` hold.
pub(crate) fn push_header(out: &mut Vec<u8>, name: &str, value: impl AsRef<[u8]>) {
    let value = value.as_ref();
    out.reserve(name.len() + value.len() + 4);
    out.extend(
        name.bytes()
            .map(|byte| if TOKEN.contains(byte) { byte } else { b'-' }),
    );
    out.extend_from_slice(b": ");
    push_line_safe(out, value);
    out.extend_from_slice(b"\r\n");
}

/// Writes `text` as a quoted string.
pub(crate) fn quote(text: &str) -> String {
    let mut out = String::with_capacity(text.len() + 2);
    out.push('"');
    for c in text.chars() {
        if matches!(c, '"' | '\\') {
            out.push('\\');
        }
        out.push(if c.is_ascii_control() { ' ' } else { c });
    }
    out.push('"');
    out
}

/// `delta-seconds`, where anything larger counts as 2³² − 1 (RFC 3261 §20.19).
pub(crate) fn delta_seconds(text: &str) -> Option<u32> {
    let digits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    digits.then(|| text.parse().unwrap_or(u32::MAX))
}

/// What nom's combinators return here. No caller needs more than the fact of a failure.
pub(crate) type Parsed<'a, T> = nom::IResult<&'a str, T, ()>;

#[inline(always)]
pub(crate) fn token(input: &str) -> Parsed<'_, &str> {
    match TOKEN.split(input) {
        ("", _) => Err(nom::Err::Error(())),
        (token, rest) => Ok((rest, token)),
    }
}
