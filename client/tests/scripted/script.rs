//! The server's lines. Nothing here uses this workspace's parsers or writers.

pub(crate) const ALICE: &str = "sip:alice@mcx.example";
pub(crate) const BOB: &str = "sip:bob@mcx.example";
pub(crate) const CHIEF: &str = "sip:chief@mcx.example";
pub(crate) const GROUP: &str = "sip:adhoc-7@mcx.example";
pub(crate) const SERVER_PATH: &str = "msrp://192.0.2.1:2855/srv7;tcp";
pub(crate) const FILE_TYPE: &str = "application/vnd.3gpp.mcdata-file";

/// What follows `prefix` on the first line that starts with it.
#[track_caller]
pub(crate) fn line<'a>(message: &'a str, prefix: &str) -> &'a str {
    let found = message.lines().find_map(|line| line.strip_prefix(prefix));
    found.unwrap_or_else(|| panic!("no {prefix:?} in {message}"))
}

#[track_caller]
pub(crate) fn assert_holds(message: &str, parts: &[&str]) {
    for part in parts {
        assert!(message.contains(part), "no {part:?} in {message}");
    }
}

/// `headers` are whole lines.
pub(crate) fn response(request: &str, status: &str, headers: &str, body: &str) -> String {
    let [via, from, to, call, cseq] =
        ["Via: ", "From: ", "To: ", "Call-ID: ", "CSeq: "].map(|name| line(request, name));
    let to = to.trim_end_matches(";tag=srv");
    format!(
        "SIP/2.0 {status}\r\nVia: {via}\r\nFrom: {from}\r\nTo: {to};tag=srv\r\nCall-ID: {call}\r\n\
         CSeq: {cseq}\r\n{headers}Content-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

/// `attributes` are whole lines.
pub(crate) fn sdp(attributes: &str) -> String {
    format!(
        "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n\
         m=message 2855 TCP/MSRP *\r\na=path:{SERVER_PATH}\r\n\
         a=accept-types:application/vnd.3gpp.mcdata-signalling\r\n{attributes}"
    )
}

const FOCUS: &str =
    "Contact: <sip:focus@192.0.2.1>;isfocus\r\nContent-Type: multipart/mixed;boundary=b\r\n";

fn body(sdp: &str, invitee: &str) -> String {
    let uri = |name, uri| format!("<{name} type=\"Normal\"><mcdataURI>{uri}</mcdataURI></{name}>");
    format!(
        "--b\r\nContent-Type: application/sdp\r\n\r\n{sdp}\r\n\
         --b\r\nContent-Type: application/vnd.3gpp.mcdata-info+xml\r\n\r\n\
         <mcdatainfo xmlns=\"urn:3gpp:ns:mcdataInfo:1.0\"><mcdata-Params>{}{}{}</mcdata-Params>\
         </mcdatainfo>\r\n--b--\r\n",
        uri("mcdata-request-uri", invitee),
        uri("mcdata-calling-user-id", BOB),
        uri("mcdata-calling-group-id", GROUP),
    )
}

pub(crate) fn answer(invite: &str, sdp: &str) -> String {
    response(invite, "200 OK", FOCUS, &body(sdp, ALICE))
}

/// A request of the server's in the call `call`, whose To is `to`.
pub(crate) fn request(
    method: &str,
    cseq: u32,
    call: &str,
    to: &str,
    headers: &str,
    body: &str,
) -> String {
    format!(
        "{method} sip:alice@192.0.2.10:40001 SIP/2.0\r\n\
         Via: SIP/2.0/TCP 192.0.2.1:5060;branch=z9hG4bK{call}{method}{cseq}\r\nMax-Forwards: 70\r\n\
         From: <sip:mcdata@mcx.example>;tag=srv\r\nTo: {to}\r\nCall-ID: {call}\r\n\
         CSeq: {cseq} {method}\r\n{headers}Content-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

pub(crate) fn invite(call: &str, invitee: &str, sdp: &str) -> String {
    request(
        "INVITE",
        1,
        call,
        "<tel:+15550100>",
        FOCUS,
        &body(sdp, invitee),
    )
}

/// A request in the dialog that the client's `ok` has made.
pub(crate) fn follow_up(ok: &str, method: &str, cseq: u32, headers: &str, body: &str) -> String {
    request(
        method,
        cseq,
        line(ok, "Call-ID: "),
        line(ok, "To: "),
        headers,
        body,
    )
}

pub(crate) const INFO_TYPE: &str = "Content-Type: application/vnd.3gpp.mcdata-info+xml\r\n";

/// An mcdata-info document around `params`.
pub(crate) fn info(params: &str) -> String {
    format!(
        "<mcdatainfo xmlns=\"urn:3gpp:ns:mcdataInfo:1.0\"><mcdata-Params>{params}</mcdata-Params></mcdatainfo>"
    )
}

/// A 300 that names bob.
pub(crate) fn redirection(request: &str) -> String {
    let holder = info(&format!("<mcdata-request-uri>{BOB}</mcdata-request-uri>"));
    response(request, "300 Multiple Choices", INFO_TYPE, &holder)
}

/// The Content-Type line for [`multipart`].
pub(crate) const MULTIPART: &str = "Content-Type: multipart/mixed;boundary=b\r\n";
pub(crate) const SDP_TYPE: &str = "Content-Type: application/sdp\r\n";
pub(crate) const SIGNALLING_TYPE: &str = "Content-Type: application/vnd.3gpp.mcdata-signalling\r\n";
/// The time, Conversation ID and Message ID of the server's binary messages.
pub(crate) const STAMP: &[u8] = b"\0\0\0\0\x09conversation-id-message-id-00001";

/// Each part is its header lines and its content.
pub(crate) fn multipart(parts: &[(&str, &[u8])]) -> Vec<u8> {
    let part = |(headers, content): &(&str, &[u8])| {
        [b"--b\r\n", headers.as_bytes(), b"\r\n", content, b"\r\n"].concat()
    };
    let parts = parts.iter().flat_map(part);
    parts.chain(*b"--b--\r\n").collect()
}

/// `message`, which has no body, with a [`multipart`] one.
pub(crate) fn with_parts(message: &str, parts: &[(&str, &[u8])]) -> Vec<u8> {
    let head = message.strip_suffix("Content-Length: 0\r\n\r\n").unwrap();
    let body = multipart(parts);
    let head = format!("{head}{MULTIPART}Content-Length: {}\r\n\r\n", body.len());
    [head.into_bytes(), body].concat()
}

/// The Sender MCData user ID element.
pub(crate) fn sender_ie(user: &str) -> String {
    format!("\x51\0{}{user}", user.len() as u8 as char)
}

/// A request in the dialog that the client's `first` request has made.
pub(crate) fn reverse(first: &str, method: &str, cseq: u32, headers: &str, body: &str) -> String {
    request(
        method,
        cseq,
        line(first, "Call-ID: "),
        line(first, "From: "),
        headers,
        body,
    )
}

/// The response to one MSRP request.
pub(crate) fn msrp_response(frame: &str, status: &str) -> String {
    let (id, to) = (frame.split(' ').nth(1).unwrap(), line(frame, "From-Path: "));
    format!("MSRP {id} {status}\r\nTo-Path: {to}\r\nFrom-Path: {SERVER_PATH}\r\n-------{id}$\r\n")
}

/// `headers` are whole lines, from Message-ID to Content-Type.
pub(crate) fn send(id: &str, to: &str, headers: &str, body: &str, flag: char) -> String {
    format!(
        "MSRP {id} SEND\r\nTo-Path: {to}\r\nFrom-Path: {SERVER_PATH}\r\n{headers}\r\n{body}\r\n-------{id}{flag}\r\n"
    )
}

pub(crate) fn file_chunk(id: &str, to: &str, range: &str, body: &str, flag: char) -> String {
    let headers =
        format!("Message-ID: file1\r\nByte-Range: {range}\r\nContent-Type: {FILE_TYPE}\r\n");
    send(id, to, &headers, body, flag)
}

/// A text of under 127 bytes, so that every octet is ASCII.
pub(crate) fn short_data(id: &str, to: &str, sender: Option<&str>, text: &str) -> String {
    let sender = sender.map_or(String::new(), sender_ie);
    let body = format!(
        "--b1\r\nContent-Type: application/vnd.3gpp.mcdata-signalling\r\n\r\n\
         \x01\0\0\0\0\x09conversation-id-message-id-00001{sender}\r\n\
         --b1\r\nContent-Type: application/vnd.3gpp.mcdata-payload\r\n\r\n\
         \x03\x01\x78\0{}\x01{text}\r\n--b1--",
        (text.len() as u8 + 1) as char
    );
    let headers = format!("Message-ID: m{id}\r\nContent-Type: multipart/mixed;boundary=b1\r\n");
    send(id, to, &headers, &body, '$')
}

/// Cuts what the client has written into frames.
pub(crate) fn frames(mut written: &str) -> Vec<String> {
    let mut frames = Vec::new();
    while let Some(id) = written.split(' ').nth(1) {
        let end_line = format!("\r\n-------{id}");
        let (frame, rest) = written.split_at(written.find(&end_line).unwrap() + end_line.len() + 3);
        frames.push(frame.to_owned());
        written = rest;
    }
    frames
}
