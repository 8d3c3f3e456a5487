//! The parser and the typed headers, on literal bytes.

use mcdata_sip::{
    FeatureTags, MAX_HEAD_LEN, MAX_HEADERS, Message, Method, ParseError, call_id, reason_phrase,
};

use crate::rig::request;

fn with(headers: &str) -> Message<String> {
    Message::parse(request("REGISTER", 1, None, headers, "")).unwrap()
}

#[test]
fn folding_case_spaces_and_compact_names_are_understood() {
    let bytes = b"\r\nINVITE sip:b@h SIP/2.0\r\nv : SIP / 2.0 /UDP\r\n [::1] : 9 ; branch = z9hG4bKa ,\r\n\
        \tSIP/2.0/SCTP p;received=2001:db8::2;rport=7\r\nf: \"A \\\" <x>;\" <sip:a@h;uri=1> ;\r\n TAG = t\r\n\
        T:sip:b@h;user=phone\r\nI:\r\n id@h\r\ncseq: 007\r\n INVITE\r\nX-Latin: \xe9\r\nl: 2\r\n\r\n\x00\xffsurplus";
    let borrowed = Message::parse(&bytes[..]).unwrap();
    let message = std::thread::scope(|scope| scope.spawn(|| borrowed.to_shared()).join().unwrap());
    assert_eq!(
        (message.method(), message.cseq(), message.call_id()),
        (Method::Invite, 7, "id@h")
    );
    assert_eq!(call_id(bytes), Some(&b"id@h"[..]));
    let vias: Vec<_> = message.vias().flatten().collect();
    assert_eq!(
        (vias[0].host, vias[0].port, vias[0].branch),
        ("[::1]", Some(9), Some("z9hG4bKa"))
    );
    assert_eq!(
        (vias[1].received(), vias[1].rport()),
        ("2001:db8::2".parse().ok(), Some(7))
    );
    assert_eq!(message.from().display_name().unwrap(), "A \" <x>;");
    assert_eq!((message.from_tag(), message.to_tag()), (Some("t"), None));
    assert_eq!(
        (message.to().uri.as_str(), message.to().params.get("user")),
        ("sip:b@h", Some("phone"))
    );
    assert_eq!(message.shared_body(), &b"\x00\xff"[..]);
}

#[test]
fn each_defect_is_named() {
    let good = request("OPTIONS", 1, None, "", "");
    let many = format!("{}Contact", "a: b\r\n".repeat(MAX_HEADERS));
    let long = format!("a: {}\r\nContact", "b".repeat(MAX_HEAD_LEN));
    for (from, to, defect) in [
        ("SIP/2.0\r\n", "SIP/2.0 \r\n", ParseError::StartLine),
        (
            "OPTIONS sip",
            "OPTIONS  sip",
            ParseError::Malformed("Request-URI"),
        ),
        ("Contact:", "Contact", ParseError::HeaderLine),
        ("call\r\n", "call\n", ParseError::HeaderLine),
        ("Call-ID", "Call", ParseError::Missing("Call-ID")),
        (";branch", ";;branch", ParseError::Malformed("Via")),
        ("To: ", "To: \"open ", ParseError::Malformed("To")),
        ("CSeq: 1", "CSeq: 4294967296", ParseError::Malformed("CSeq")),
        (
            "Length: 0",
            "Length: -1",
            ParseError::Malformed("Content-Length"),
        ),
        (
            "Length: 0",
            "Length: 0\r\nl: 0",
            ParseError::Repeated("Content-Length"),
        ),
        (
            "Length: 0",
            "Length: 18446744073709551615",
            ParseError::Truncated,
        ),
        ("Contact", &many, ParseError::TooLarge),
        ("Contact", &long, ParseError::TooLarge),
    ] {
        assert_eq!(
            Message::parse(good.replacen(from, to, 1)).unwrap_err(),
            defect,
            "{from}"
        );
    }
}

#[test]
fn quotes_in_a_contact_are_opaque() {
    let message =
        with("m: sip:a@h;+sip.instance=\"<urn:x:1>\";language=\"en,fr\";expires=99999999999\r\n");
    let contacts: Vec<_> = message.contacts().skip(1).collect();
    assert_eq!((contacts.len(), contacts[0].uri.as_str()), (1, "sip:a@h"));
    assert_eq!(contacts[0].params.get("+sip.instance"), Some("<urn:x:1>"));
    assert_eq!(
        contacts[0]
            .features()
            .values("language")
            .collect::<Vec<_>>(),
        ["en", "fr"]
    );
    assert_eq!(contacts[0].expires(), Some(u32::MAX));
}

#[test]
fn expires_saturates() {
    for (value, seconds) in [
        ("0", Some(0)),
        ("4294967295", Some(u32::MAX)),
        ("99999999999999999999999", Some(u32::MAX)),
        ("-1", None),
    ] {
        assert_eq!(with(&format!("Expires: {value}\r\n")).expires(), seconds);
    }
}

#[test]
fn icsi_is_matched_as_a_whole_item() {
    const MCDATA: &str = "urn:urn-7:3gpp-service.ims.icsi.mcdata";
    let (sds, fd) = (format!("{MCDATA}.sds"), format!("{MCDATA}.fd"));
    let icsi_ref = FeatureTags::icsi_ref(&[&sds, &format!("!{fd}")]);
    let message = with(&format!(
        "a: *;+g.3gpp.mcdata.sds;video=\"FALSE\";require;explicit\r\nAccept-Contact: *;{icsi_ref}\r\n"
    ));
    let [first, second] = message.accept_contacts().collect::<Vec<_>>()[..] else {
        panic!()
    };
    assert!(first.has("+g.3gpp.mcdata.sds") && first.is_required() && first.is_explicit());
    assert!(!first.has("video") && !first.has("+g.3gpp.mcdata"));
    assert!(second.has_icsi(&sds) && !second.has_icsi(MCDATA) && !second.has_icsi(&fd));
}

#[test]
fn lists_span_commas_and_lines() {
    let message = with(
        "P-Asserted-Identity: \"B, A\" <sip:a,b@h>\r\np-asserted-identity: tel:+1\r\nAccept: text/*, image/png;q=0\r\n",
    );
    let identities: Vec<_> = message
        .name_addrs("P-Asserted-Identity")
        .map(|id| id.uri.canonical())
        .collect();
    assert_eq!(identities, ["sip:a,b@h", "tel:+1"]);
    assert!(
        message.accepts("text/plain")
            && !message.accepts("image/png")
            && !message.accepts("application/sdp")
    );
}

#[test]
fn rsip_round_trip_keeps_a_binary_body() {
    let mut theirs = rsip::SipMessage::try_from(&with("")).unwrap();
    *theirs.body_mut() = vec![0, 0xff, b'\r', b'\n'];
    let ours = Message::try_from(theirs).unwrap();
    assert_eq!((ours.call_id(), ours.body()), ("call", &b"\0\xff\r\n"[..]));
}

#[test]
fn reason_phrases_are_words() {
    let phrases = [200, 404, 422, 481, 499, 500, 700]
        .map(reason_phrase)
        .join("|");
    assert_eq!(
        phrases,
        "OK|Not Found|Session Interval Too Small|Call/Transaction Does Not Exist|Request Failure|Server Internal Error|"
    );
}

/// A request whose header `name` has `value`, and ends the input if it is the Call-ID.
fn having(name: &str, value: &[u8]) -> Result<Message<Vec<u8>>, ParseError> {
    let mut bytes = b"BYE sip:b@h SIP/2.0\r\n".to_vec();
    for (this, usual) in [
        ("Via", "SIP/2.0/UDP h"),
        ("From", "<sip:a@h>"),
        ("To", "<sip:b@h>"),
        ("CSeq", "1 BYE"),
        ("Call-ID", "id"),
    ] {
        let value = (this == name).then_some(value);
        let value = value.unwrap_or(usual.as_bytes());
        bytes.extend([this.as_bytes(), b": ", value, b"\r\n"].concat());
    }
    bytes.extend(b"\r\n");
    Message::parse(bytes)
}

#[test]
fn every_byte_is_checked_wherever_it_falls_in_a_block() {
    for len in 1..70 {
        let word = "a".repeat(len);
        assert_eq!(having("Call-ID", word.as_bytes()).unwrap().call_id(), word);
        let from = format!("<sip:{word}@{word}>;tag={word}");
        let message = having("From", from.as_bytes()).unwrap();
        let (uri, word) = (message.from().uri, word.as_str());
        assert_eq!(
            (uri.user(), uri.host(), message.from_tag()),
            (Some(word), word, Some(word))
        );
        for at in 0..len {
            for (byte, defect) in [
                (0x00, ParseError::Malformed("Call-ID")),
                (0x7f, ParseError::Malformed("Call-ID")),
                (0xe9, ParseError::Malformed("Call-ID")),
                (b'\n', ParseError::HeaderLine),
            ] {
                let mut id = word.as_bytes().to_vec();
                id[at] = byte;
                assert_eq!(having("Call-ID", &id).unwrap_err(), defect, "{id:?}");
            }
        }
    }
}

#[test]
fn values_close_to_the_usual_forms_are_read_by_the_grammar() {
    let message = having("From", "Zoë <sip:z@h>;tag=t \t".as_bytes()).unwrap();
    assert_eq!(message.from().display_name().unwrap(), "Zoë");
    assert_eq!(message.from_tag(), Some("t"));
    let message = having("To", b"<sip:b@h:9>").unwrap();
    assert_eq!(message.to().uri.port(), Some(9));
    for via in [
        "SIP/2.0/UDP  h;branch=b",
        "SIP/2.0/ UDP h;branch=b",
        "SIP/2.0/UDP h;x=\"1,2\";branch=b",
        "SIP/2.0/UDP h;branch=b,SIP/2.0/TCP g;branch=c",
    ] {
        let message = having("Via", via.as_bytes()).unwrap();
        let top = message.top_via();
        assert_eq!(
            (top.transport, top.host, top.branch),
            ("UDP", "h", Some("b"))
        );
    }
    assert_eq!(having("CSeq", b"04294967295 BYE").unwrap().cseq(), u32::MAX);
    for (name, value) in [
        ("CSeq", &b"4294967296 BYE"[..]),
        ("CSeq", b"+1 BYE"),
        ("CSeq", b"1 BYE\xe9"),
        ("From", b"Zo\xeb <sip:z@h>"),
        ("From", b"<sip:a@h>x"),
        ("To", b"<sip:b@h>;tag="),
    ] {
        assert_eq!(
            having(name, value).unwrap_err(),
            ParseError::Malformed(name)
        );
    }
}
