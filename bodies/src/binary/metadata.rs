//! The Metadata IE (TS 24.282 15.2.17).

use super::{DecodeError, iei};

/// The attributes that describe a file, each without its keyword.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Metadata<'a> {
    /// `file-selector`, in the syntax of RFC 5547 §6.
    pub selector: Option<&'a str>,
    /// `file-date`, in the syntax of RFC 5547 §6.
    pub date: Option<&'a str>,
    /// `file-availability`, an RFC 5322 date and time.
    pub availability: Option<&'a str>,
    /// `file-description`, free text.
    pub description: Option<&'a str>,
}

const KEYWORDS: [&str; 4] = [
    "file-selector:",
    "file-date:",
    "file-availability:",
    "file-description:",
];

impl<'a> Metadata<'a> {
    /// Finds the attributes by their keywords, since peers put CRLF, a space or nothing between
    /// them. Text before any keyword is taken as the selector; the first of a kind counts.
    pub fn parse(value: &'a [u8]) -> Result<Self, DecodeError> {
        let mut rest = str::from_utf8(value).map_err(|_| DecodeError::NotText(iei::METADATA))?;
        let mut values = [None; KEYWORDS.len()];
        let mut current = 0;
        loop {
            let next = next_keyword(rest);
            let text = rest[..next.map_or(rest.len(), |(at, _)| at)].trim_ascii();
            if !text.is_empty() {
                values[current].get_or_insert(text);
            }
            let Some((at, keyword)) = next else { break };
            (rest, current) = (&rest[at + KEYWORDS[keyword].len()..], keyword);
        }
        let [selector, date, availability, description] = values;
        Ok(Self {
            selector,
            date,
            availability,
            description,
        })
    }

    /// The `name` selector, still percent-encoded. It is the sender's text, not a safe path.
    pub fn name(&self) -> Option<&'a str> {
        self.select("name:")?.strip_prefix('"')?.strip_suffix('"')
    }

    /// The `size` selector, in bytes.
    pub fn size(&self) -> Option<u64> {
        self.select("size:")?.parse().ok()
    }

    /// The `type` selector: a media type.
    pub fn media_type(&self) -> Option<&'a str> {
        self.select("type:")
    }

    /// The first `hash` selector: the algorithm, and the hex pairs with their colons.
    pub fn hash(&self) -> Option<(&'a str, &'a str)> {
        self.select("hash:")?.split_once(':')
    }

    fn select(&self, prefix: &str) -> Option<&'a str> {
        let mut quoted = false;
        let separator = |c: char| {
            quoted ^= c == '"';
            !quoted && c.is_ascii_whitespace()
        };
        (self.selector?.split(separator)).find_map(|selector| selector.strip_prefix(prefix))
    }
}

/// The offset and index of the first keyword outside quotes. No quotation spans lines.
fn next_keyword(text: &str) -> Option<(usize, usize)> {
    let mut quoted = false;
    text.char_indices().find_map(|(at, c)| {
        quoted = (quoted ^ (c == '"')) && c != '\n';
        let keyword = KEYWORDS
            .iter()
            .position(|word| text[at..].starts_with(word));
        keyword.filter(|_| !quoted).map(|keyword| (at, keyword))
    })
}
