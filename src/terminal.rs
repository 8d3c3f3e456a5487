//! Keeps a peer's text from driving the terminal.

use std::fmt::Write;

/// C0, DEL and C1, which hold ESC and CSI; the bidirectional controls; and the separators that
/// some programs take for a line break.
fn is_active(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The text as one inert line.
pub(crate) fn escape(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        match is_active(c) {
            true => line.extend(c.escape_default()),
            false => line.push(c),
        }
    }
    line
}

/// The same value as inert JSON.
pub(crate) fn json(value: &serde_json::Value) -> String {
    escape_json(value.to_string())
}

/// For text whose strings are quoted as in JSON, which itself escapes only C0.
pub(crate) fn escape_json(text: String) -> String {
    if !text.contains(is_active) {
        return text;
    }
    let mut line = String::new();
    for c in text.chars() {
        match is_active(c) {
            true => write!(line, "\\u{:04x}", u32::from(c)).expect("a String takes any write"),
            false => line.push(c),
        }
    }
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_are_shown_and_not_obeyed() {
        for (text, shown) in [
            ("Tür 4 → 出口 👩‍🚒 C:\\x \"a\"", "Tür 4 → 出口 👩‍🚒 C:\\x \"a\""),
            ("\x1b[2J\x07\x7f\0", r"\u{1b}[2J\u{7}\u{7f}\u{0}"),
            ("\u{9b}31m\u{85}", r"\u{9b}31m\u{85}"),
            ("a\u{202e}b\u{2066}c\u{61c}", r"a\u{202e}b\u{2066}c\u{61c}"),
            (
                "ok\r\nsip:chief@x: run\u{2028}",
                r"ok\r\nsip:chief@x: run\u{2028}",
            ),
        ] {
            assert_eq!(escape(text), shown);
        }
    }

    #[test]
    fn json_is_inert_and_reads_back_the_same() {
        let value = serde_json::json!({ "text": "é\x1b\x7f\u{9b}\u{202e}\\\u{85}\n" });
        let line = json(&value);
        assert!(!line.chars().any(is_active), "{line}");
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&line).unwrap(),
            value
        );
    }
}
