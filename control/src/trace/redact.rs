//! A SIP message without its secrets: tokens, keys, users' content and MSRP session IDs.
//!
//! A body is shown only if its type is known to hold nothing else, and it reads as that type.

use std::fmt::Write;

use mcdata_bodies::content_type;
use mcdata_sip::mime::Part;
use mcdata_sip::{Message, sdp};

const HIDDEN: &str = "[hidden]";
/// A longer text is cut.
const SHOWN_BYTES: usize = 16 << 10;
const SECRET_HEADERS: [&str; 3] = ["authorization", "authenticat", "security-"];
const SECRET_ATTRIBUTES: [&str; 4] = ["a=key-mgmt:", "a=crypto:", "k=", "a=file-selector:"];
const SHOWN_XML: [&str; 6] = [
    content_type::MCDATA_INFO,
    content_type::MCDATA_INFO_WITHOUT_SUFFIX,
    content_type::RESOURCE_LISTS,
    content_type::POC_SETTINGS,
    content_type::PIDF,
    content_type::CONFERENCE_INFO,
];

pub(super) fn message(message: &Message<&[u8]>) -> String {
    let mut out = String::new();
    push_message(&mut out, message, true);
    // A REFER carries whole bodies in the headers of a URI (RFC 3261 section 19.1.1).
    out = hide_after(&out, "body=", &['"', '<', '>', '\n']);
    out = hide_after(&out, "registration-token=", &[';', ',', '\n']);
    // Criteria often name the place where their user is.
    out = hide_after(&out, "within:", &[',', '<', '\n']);
    out = hide_session_ids(&out);
    if let Some((end, _)) = out.char_indices().find(|(at, _)| *at >= SHOWN_BYTES) {
        out.replace_range(end.., "[cut]");
    }
    out
}

fn push_message(out: &mut String, message: &Message<&[u8]>, is_outermost: bool) {
    let bytes = message.as_bytes();
    let head = String::from_utf8_lossy(&bytes[..bytes.len() - message.body().len()]);
    // Unfolded, so that no secret goes on in a line of its own.
    let head = head
        .replace('\r', "")
        .replace("\n ", " ")
        .replace("\n\t", " ");
    for line in head.trim().lines() {
        let name = line.split(':').next().unwrap_or_default();
        let lower = name.to_ascii_lowercase();
        match SECRET_HEADERS.iter().any(|it| lower.contains(it)) {
            true => push_line(out, format_args!("{name}: {HIDDEN}")),
            false => push_line(out, line),
        }
    }
    match message.parts() {
        Ok(parts) => parts
            .iter()
            .for_each(|part| push_part(out, part, is_outermost)),
        Err(_) => push_line(
            out,
            format_args!("\n[{} bytes that cannot be read]", message.body().len()),
        ),
    }
}

fn push_part(out: &mut String, part: &Part<'_>, is_outermost: bool) {
    let (kind, body) = (part.media_type(), part.body());
    push_line(
        out,
        format_args!(
            "\n[{}/{}, {} bytes]",
            kind.main_type(),
            kind.subtype(),
            body.len()
        ),
    );
    let text = str::from_utf8(body).ok().filter(|it| !it.contains('\0'));
    let text = text
        .unwrap_or_default()
        .trim_start_matches('\u{feff}')
        .trim();
    if kind.is(sdp::CONTENT_TYPE) && text.starts_with("v=") {
        for line in text.lines() {
            match SECRET_ATTRIBUTES.iter().find(|it| line.starts_with(*it)) {
                Some(name) => push_line(out, format_args!("{name}{HIDDEN}")),
                None => push_line(out, line),
            }
        }
    } else if SHOWN_XML.iter().any(|it| kind.is(it)) && text.starts_with('<') {
        hide_token(text)
            .lines()
            .for_each(|line| push_line(out, line));
    } else if is_outermost
        && kind.is("message/sip")
        && let Ok(inner) = Message::parse(body)
    {
        push_message(out, &inner, false);
    }
}

fn push_line(out: &mut String, line: impl std::fmt::Display) {
    let _ = writeln!(out, "{line}");
}

/// From the first mention of the element to the last, which needs no parser to be right.
fn hide_token(xml: &str) -> String {
    const NAME: &str = "access-token";
    let lower = xml.to_ascii_lowercase();
    let Some(start) = lower.find(NAME).map(|at| at + NAME.len()) else {
        return xml.to_owned();
    };
    let is_end_tag = |at: &usize| {
        lower[*at..].starts_with("</")
            && lower[*at..]
                .split('>')
                .next()
                .is_some_and(|it| it.contains(NAME))
    };
    let last = lower.rfind(NAME).and_then(|at| lower[..at].rfind('<'));
    let end = last.filter(|at| *at >= start).filter(is_end_tag);
    format!(
        "{}>{HIDDEN}{}",
        &xml[..start],
        end.map_or("", |end| &xml[end..])
    )
}

/// Replaces what lies between each `mark`, in any letter case, and the next of `ends`.
fn hide_after(text: &str, mark: &str, ends: &[char]) -> String {
    hide(text, mark, |rest| {
        Some(0..rest.find(ends).unwrap_or(rest.len()))
    })
}

/// RFC 4975 section 9: the session ID lies between the authority and the transport.
fn hide_session_ids(text: &str) -> String {
    let session_id = |rest: &str| {
        let uri = rest.split(|c: char| c == ';' || c.is_whitespace()).next()?;
        Some(uri.find('/')? + 1..uri.len())
    };
    hide(&hide(text, "msrp://", session_id), "msrps://", session_id)
}

fn hide(text: &str, mark: &str, secret: impl Fn(&str) -> Option<std::ops::Range<usize>>) -> String {
    let (lower, mut out, mut done) = (text.to_ascii_lowercase(), String::new(), 0);
    while let Some(at) = lower[done..].find(mark).map(|at| done + at + mark.len()) {
        let range = secret(&text[at..]);
        out += &text[done..at + range.as_ref().map_or(0, |it| it.start)];
        out += range.as_ref().map_or("", |_| HIDDEN);
        done = at + range.map_or(0, |it| it.end);
    }
    out + &text[done..]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(headers: &str, kind: &str, body: &str) -> String {
        let bytes = request(headers, kind, body);
        message(&Message::parse(bytes.as_bytes()).unwrap())
    }

    fn request(headers: &str, kind: &str, body: &str) -> String {
        format!(
            "REGISTER sip:x SIP/2.0\r\nVia: SIP/2.0/TCP x;branch=z9hG4bK1\r\nFrom: <sip:a@x>;tag=1\r\n\
             To: <sip:a@x>\r\nCall-ID: c\r\nCSeq: 1 REGISTER\r\n{headers}Content-Type: {kind}\r\n\
             Content-Length: {}\r\n\r\n{body}",
            body.len()
        )
    }

    #[test]
    fn no_secret_is_shown_wherever_it_stands() {
        let info = content_type::MCDATA_INFO;
        let token = "<i><p:mcdata-access-token type='Normal'><s>SECRET</s></p:mcdata-access-token><k>kept</k></i>";
        let utf16: String = token.chars().flat_map(|c| [c, '\0']).collect();
        let nested = format!(
            "--b\r\nContent-Type: message/sip\r\n\r\n{}\r\n--b--\r\n",
            request("Authorization: SECRET\r\n", info, token)
        );
        for (headers, kind, body, kept) in [
            ("", info, token, "<k>kept</k>"),
            (
                "",
                info,
                "<i><mcdata-access-token><![CDATA[SECRET]]>",
                "<i>",
            ),
            (
                "",
                info,
                "<i><mcdata-access-token>x</mcdata-access-token><mcdata-access-token>SECRET",
                "<i>",
            ),
            ("", info, "<i>medic,within:SECRET;2;500,north</i>", ",north"),
            ("", info, &utf16, "bytes]"),
            ("", "multipart/mixed;boundary=b", &nested, "<k>kept</k>"),
            (
                "",
                "multipart/mixed;boundary=b",
                "--b\r\n\r\nSECRET",
                "cannot be read",
            ),
            (
                "",
                content_type::PAYLOAD,
                "SECRET",
                "mcdata-payload, 6 bytes",
            ),
            ("", content_type::LOCATION_INFO, "<a>SECRET</a>", "13 bytes"),
            (
                "",
                "application/sdp",
                "v=0\r\na=path:MSRP://h:1/SECRET;tcp msrps://h:2/a/SECRET=;tcp\r\n",
                "MSRP://h:1/[hidden];tcp",
            ),
            (
                "",
                "application/sdp",
                "v=0\r\na=key-mgmt:mikey SECRET\r\na=sendonly\r\n",
                "a=sendonly",
            ),
            (
                "",
                content_type::RESOURCE_LISTS,
                "<entry uri=\"sip:b@x?Body=a%3Dpath%3ASECRET\"/>",
                "sip:b@x",
            ),
            (
                "Proxy-Authorization: Digest\r\n response=SECRET\r\n",
                "text/plain",
                "SECRET",
                "Proxy-Authorization",
            ),
            (
                "Refer-To: <sip:b@x?body=SECRET>\r\n",
                "text/plain",
                "x",
                "sip:b@x",
            ),
            (
                "Feature-Caps: *;+g.3gpp.registration-token=\"SECRET\";+g.x\r\n",
                "text/plain",
                "x",
                ";+g.x",
            ),
        ] {
            let text = shown(headers, kind, body);
            assert!(!text.replace('\0', "").contains("SECRET"), "{text}");
            assert!(text.contains(kept) && text.contains("Call-ID: c"), "{text}");
        }
    }

    #[test]
    fn a_long_message_is_cut_between_characters() {
        let text = shown(
            "",
            content_type::PIDF,
            &format!("<a>{}</a>", "€".repeat(SHOWN_BYTES)),
        );
        assert!(text.ends_with("€[cut]") && text.len() < SHOWN_BYTES + 10);
    }
}
