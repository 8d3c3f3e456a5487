//! From bytes to text. Unicode is recognised in every form; a code page is never guessed at.

use encoding_rs::{DecoderResult, Encoding, UTF_8};

const SAVE: &str = "save the file as UTF-8";
/// Starts each shift of ISO 2022, whose bytes would all pass for UTF-8. XML forbids it otherwise.
const ESCAPE: u8 = 0x1b;

/// Why bytes are not text.
pub(super) struct Fault {
    /// The text up to the fault.
    pub(super) before: String,
    pub(super) message: String,
}

impl Fault {
    fn new(before: &str, cause: &str) -> Self {
        Self {
            before: before.into(),
            message: format!("{cause}; {SAVE}"),
        }
    }

    fn not(encoding: &str, before: &str) -> Self {
        Self::new(before, &format!("this line is not {encoding}"))
    }
}

/// UTF-8, UTF-16 or UTF-32. Without a mark, the first character tells, which is ASCII in any file
/// of ours (XML 1.0 appendix F, RFC 4627 §3).
pub(super) fn decode(bytes: &[u8]) -> Result<String, Fault> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => convert(bytes, UTF_8).map_err(|before| {
            Fault::not(
                "UTF-8, and may be in a code page such as windows-1252",
                &before,
            )
        }),
    }?;
    // PowerShell's `>>` appends UTF-16 to a file of any encoding.
    match text.split_once('\0') {
        Some((before, _)) => Err(Fault::new(
            before,
            "this line holds a NUL, as when part of a file is UTF-16 or it is not text",
        )),
        None => Ok(text),
    }
}

/// Like [`decode`], and what is not Unicode may be in the encoding that it declares (XML 1.0
/// §4.3.3). Unicode comes first because an editor that converts a file leaves the declaration.
pub(super) fn decode_xml(bytes: &[u8]) -> Result<String, Fault> {
    let Some(label) = declared_label(bytes) else {
        return decode(bytes);
    };
    let is_utf8 = str::from_utf8(bytes).is_ok() && !bytes.contains(&ESCAPE);
    let encoding = Encoding::for_label_no_replacement(label.as_bytes());
    // The labels of the web make ASCII mean windows-1252, which would be a guess.
    let is_legacy = |it: &&'static Encoding| {
        it.output_encoding() != UTF_8 && !label.to_ascii_lowercase().ends_with("ascii")
    };
    match encoding.filter(is_legacy) {
        Some(legacy) if !is_utf8 => convert(bytes, legacy)
            .map_err(|before| Fault::not(&format!("{label}, which the file declares"), &before)),
        // A few characters of these can be valid UTF-8 by chance. Accented letters are not.
        Some(legacy) if !legacy.is_single_byte() && !bytes.is_ascii() => {
            match convert(bytes, legacy) {
                Ok(text) => Err(Fault {
                    before: text.chars().take_while(char::is_ascii).collect(),
                    message: format!(
                        "this line reads both as UTF-8 and as {label}, which the file declares; \
                         {SAVE}, and declare that"
                    ),
                }),
                Err(_) => decode(bytes),
            }
        }
        None if !is_utf8 && encoding.is_none() => Err(Fault::new(
            "",
            &format!("the declared encoding {label:?} is not known"),
        )),
        None if !is_utf8 && encoding != Some(UTF_8) => {
            let before = bytes.utf8_chunks().next().map_or("", |it| it.valid());
            let neither = format!("UTF-8, nor {label}, which the file declares");
            Err(Fault::not(&neither, before))
        }
        _ => decode(bytes),
    }
}

/// Finds none behind a byte-order mark or in UTF-16, either of which outranks it.
fn declared_label(bytes: &[u8]) -> Option<&str> {
    let declaration = (bytes.trim_ascii_start().strip_prefix(b"<?xml")?)
        .split(|&byte| byte == b'>')
        .next()?;
    let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    rest.split(['"', '\'']).nth(1).map(str::trim)
}

/// The error holds what came before the fault.
fn convert(mut bytes: &[u8], encoding: &'static Encoding) -> Result<String, String> {
    let (mut decoder, mut text) = (encoding.new_decoder_without_bom_handling(), String::new());
    loop {
        // The decoder needs room for one character of any length.
        text.reserve(bytes.len() + 4);
        match decoder.decode_to_string_without_replacement(bytes, &mut text, true) {
            (DecoderResult::InputEmpty, _) => return Ok(text),
            (DecoderResult::Malformed(..), _) => return Err(text),
            (DecoderResult::OutputFull, read) => bytes = &bytes[read..],
        }
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Fault> {
    let (units, rest) = bytes.as_chunks();
    let chars = char::decode_utf16(units.iter().copied().map(unit));
    collect("UTF-16", chars.map(Result::ok), rest)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, Fault> {
    let (units, rest) = bytes.as_chunks();
    let chars = units.iter().copied().map(unit).map(char::from_u32);
    collect("UTF-32", chars, rest)
}

/// `rest` is what did not fill a unit.
fn collect(
    encoding: &str,
    chars: impl Iterator<Item = Option<char>>,
    rest: &[u8],
) -> Result<String, Fault> {
    let mut text = String::new();
    for decoded in chars.chain(rest.first().map(|_| None)) {
        match decoded {
            Some(c) => text.push(c),
            None => {
                return Err(Fault::not(
                    &format!("{encoding}, as the file's start is"),
                    &text,
                ));
            }
        }
    }
    Ok(text)
}
