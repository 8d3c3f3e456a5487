//! Reason phrases, from rsip's table of status codes.

use std::sync::LazyLock;

const FIRST: u16 = 100;
const LAST: u16 = 699;

/// The usual reason phrase of a status code, or the name of its class if it has none.
pub fn reason_phrase(status: u16) -> &'static str {
    static PHRASES: LazyLock<Vec<String>> = LazyLock::new(|| (FIRST..=LAST).map(phrase).collect());
    let index = status.checked_sub(FIRST).map(usize::from);
    index
        .and_then(|index| PHRASES.get(index))
        .map_or("", String::as_str)
}

/// Forces a code into the range that a status line can carry.
pub(crate) fn valid_or_500(status: u16) -> u16 {
    if is_valid(status) { status } else { 500 }
}

pub(crate) fn is_valid(status: u16) -> bool {
    (FIRST..=LAST).contains(&status)
}

fn phrase(status: u16) -> String {
    // rsip has identifiers, not phrases; the first arms are those that spacing does not mend.
    let phrase = match (status, rsip::StatusCode::from(status)) {
        (200, _) => "OK",
        (202, _) => "Accepted",
        (414, _) => "Request-URI Too Long",
        (416, _) => "Unsupported URI Scheme",
        (481, _) => "Call/Transaction Does Not Exist",
        (504, _) => "Server Time-out",
        (_, rsip::StatusCode::Other(..)) => match status / 100 {
            1 => "Provisional",
            2 => "Successful",
            3 => "Redirection",
            4 => "Request Failure",
            5 => "Server Failure",
            _ => "Global Failure",
        },
        (_, known) => return spaced(&format!("{known:?}")),
    };
    phrase.to_owned()
}

fn spaced(identifier: &str) -> String {
    let mut words = String::new();
    for c in identifier.chars() {
        if c.is_ascii_uppercase() && !words.is_empty() {
            words.push(' ');
        }
        words.push(c);
    }
    words
}
