//! What the XML bodies share: a bounded, namespace-aware reader and safe escaping.

mod reader;
mod tree;

pub(crate) use reader::{Element, Reader};
pub use tree::DocumentError;
pub(crate) use tree::Node;

/// How deep elements may nest, the root included.
pub const MAX_XML_DEPTH: usize = 32;

pub(crate) const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n";

/// Why an XML body cannot be read. No variant holds any of the body, which may carry a token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum XmlError {
    /// It is not UTF-8.
    #[error("the XML is not UTF-8")]
    Encoding,
    /// It is not well formed.
    #[error("the XML is not well formed")]
    Malformed,
    /// It has a document type declaration, which could define entities.
    #[error("the XML has a DTD")]
    Dtd,
    /// Elements nest deeper than [`MAX_XML_DEPTH`].
    #[error("the XML is nested too deeply")]
    TooDeep,
    /// The root element or its namespace is not the expected one.
    #[error("the XML has the wrong root element or namespace")]
    Root,
    /// The named element holds a value that its type does not allow.
    #[error("<{0}> has an invalid value")]
    Value(&'static str),
    /// The named element is given twice with different values.
    #[error("<{0}> is given twice")]
    Conflict(&'static str),
    /// A list is longer than its document allows.
    #[error("the list has too many entries")]
    TooManyEntries,
}

/// An `xs:boolean`.
pub(crate) fn parse_boolean(text: &str) -> Option<bool> {
    match text {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

/// Two values are refused, lest we check one while a peer acts on the other.
pub(crate) fn set_once<T: PartialEq>(
    slot: &mut Option<T>,
    value: T,
    name: &'static str,
) -> Result<(), XmlError> {
    if slot.as_ref().is_some_and(|earlier| *earlier != value) {
        return Err(XmlError::Conflict(name));
    }
    *slot = Some(value);
    Ok(())
}

/// Appends ` name="value"`.
pub(crate) fn push_attribute(out: &mut String, name: &str, value: &str) {
    out.extend([" ", name, "=\""]);
    push_escaped(out, value);
    out.push('"');
}

/// Appends text for content or an attribute. A character that XML 1.0 §2.2 forbids even as a
/// reference becomes U+FFFD.
pub(crate) fn push_escaped(out: &mut String, text: &str) {
    let is_plain = |byte| matches!(byte, b' '..=b'~') & !matches!(byte, b'&' | b'<' | b'>' | b'"');
    // No early exit, so that it takes vector instructions.
    if text.bytes().fold(true, |all, byte| all & is_plain(byte)) {
        return out.push_str(text);
    }
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\t' => out.push_str("&#9;"),
            '\n' => out.push_str("&#10;"),
            '\r' => out.push_str("&#13;"),
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => out.push(char::REPLACEMENT_CHARACTER),
            _ => out.push(c),
        }
    }
}
