//! Multipart and SDP.

use mcdata_sip::Params;
use mcdata_sip::mime::{self, MAX_DEPTH, MAX_PARTS, MediaType, MimeError, Multipart};
use mcdata_sip::sdp::{
    Address, Direction, FileRange, MsrpMedia, Origin, Role, SdpError, SessionDescription, Setup,
};

pub(crate) const FILE_OFFER: &str = "v=0\r\no=- 5 6 IN IP4 host.example\r\ns=-\r\nc=IN IP4 192.0.2.10\r\nt=0 0\r\n\
    a=sendonly\r\nm=audio 4000 RTP/AVP 0 8\r\na=rtpmap:0 PCMU/8000\r\nm=message 2855 TCP/MSRP *\r\n\
    c=IN IP6 2001:db8::1\r\na=path:msrp://r/1;tcp msrp://[2001:db8::1]:2855/s1;tcp\r\n\
    a=accept-types:text/* image/png\r\na=max-size:9000\r\na=setup:actpass\r\na=connection:new\r\na=msrp-cema\r\n\
    a=file-selector:name:\"a b%22%C3%A9.png\" type:image/png;x=\"a b\" size:4096 hash:sha-1:72:0A hash:sha-256:ff\r\n\
    a=file-transfer-id:Q6\r\na=file-date:creation:\"Wed, 15 Jan 2025 12:00:00 +0000\"\r\na=file-range:10-*\r\n\
    a=file-description:site map\r\na=file-disposition:attachment\r\na=key-mgmt:mikey AQ==\r\n";

fn contents(content_type: &str, body: &[u8]) -> Result<Vec<Vec<u8>>, MimeError> {
    Ok(mime::parts(content_type, body)?
        .iter()
        .map(|part| part.body().to_vec())
        .collect())
}

#[test]
fn binary_part_arrives_unchanged() {
    let body = b"preamble\r\n--b. \r\nContent-Type: a/b\r\nContent-Length:   275\r\n\r\n\x00\xff\r\n--b.x\r\n\r\n--b.--\r\nepilogue";
    assert_eq!(
        contents("Multipart/Mixed; boundary=\"b.\"", body).unwrap(),
        [b"\x00\xff\r\n--b.x\r\n"]
    );
}

#[test]
fn empty_parts_and_inner_blank_lines_are_kept() {
    let body = b"--b\r\n--b\r\n\r\n--b\r\n\r\none\r\n\r\ntwo\r\n--b--";
    assert_eq!(
        contents("multipart/mixed;boundary=b", body).unwrap(),
        [&b""[..], b"", b"one\r\n\r\ntwo"]
    );
    assert!(
        mime::parts("multipart/mixed;boundary=b", body).unwrap()[2]
            .media_type()
            .is("text/plain")
    );
}

#[test]
fn base64_is_decoded() {
    let body = b"--b\r\ncontent-transfer-encoding:\r\n BASE64\r\n\r\nAP8N\r\nCg==\r\n--b--";
    assert_eq!(
        contents("multipart/mixed;boundary=b", body).unwrap(),
        [b"\x00\xff\r\n"]
    );
}

#[test]
fn multipart_limits_hold() {
    let mut nested = ("text/plain".to_owned(), b"leaf".to_vec());
    for _ in 0..=MAX_DEPTH {
        assert_eq!(contents(&nested.0, &nested.1).unwrap(), [b"leaf"]);
        nested = Multipart::mixed().part(&nested.0, &nested.1).finish();
    }
    assert_eq!(contents(&nested.0, &nested.1), Err(MimeError::TooDeep));
    let many = "--b\r\n".repeat(MAX_PARTS + 1) + "--b--";
    assert_eq!(
        contents("multipart/x;boundary=b", many.as_bytes()),
        Err(MimeError::TooManyParts)
    );
    assert_eq!(
        contents("multipart/x;boundary=b", b"--b\r\n\r\ncut"),
        Err(MimeError::Unterminated)
    );
    assert_eq!(
        contents("multipart/x", b"--\r\n----"),
        Err(MimeError::Boundary)
    );
}

#[test]
fn wildcards_match_and_parameters_are_ignored() {
    let text = MediaType::parse("Text/Plain;charset=utf-8").unwrap();
    assert!(
        ["*", "*/*", "text/*", "text/plain", "text/plain;charset=x"]
            .iter()
            .all(|range| text.matches(range))
    );
    assert!(
        !["image/*", "text/plai", "text", ""]
            .iter()
            .any(|range| text.matches(range))
    );
}

#[test]
fn file_offer_is_read_and_written_back() {
    let offer = SessionDescription::parse(FILE_OFFER.as_bytes()).unwrap();
    let media = offer.msrp().unwrap();
    assert_eq!(
        (&media.address, media.port),
        (&Address::from_host("[2001:db8::1]"), 2855)
    );
    assert_eq!(
        (media.direction, media.setup, media.max_size),
        (Direction::SendOnly, Some(Setup::ActPass), Some(9000))
    );
    assert!(media.cema && media.accepts("text/plain;charset=utf-8") && !media.accepts("image/gif"));
    assert_eq!(media.attributes, ["key-mgmt:mikey AQ=="]);
    let selector = media.file.selector.as_ref().unwrap();
    assert_eq!(
        (selector.name.as_deref(), selector.size),
        (Some("a b\"é.png"), Some(4096))
    );
    assert_eq!(selector.hash("SHA-1"), Some(&[0x72, 0x0a][..]));
    assert_eq!(
        media.file.range,
        Some(FileRange {
            start: 10,
            stop: None
        })
    );
    assert_eq!(SessionDescription::parse(&offer.to_bytes()).unwrap(), offer);
}

#[test]
fn answer_mirrors_other_streams_with_port_zero() {
    let offer = SessionDescription::parse(FILE_OFFER.as_bytes()).unwrap();
    let here = Address::from_host("192.0.2.1");
    let mut media = MsrpMedia::new(here.clone(), 7000, "msrp://192.0.2.1:7000/x;tcp", &["*"]);
    (media.direction, media.setup) = (Direction::RecvOnly, Some(Setup::Passive));
    media.file = offer.msrp().unwrap().file.answer();
    assert_eq!(
        String::from_utf8(
            offer
                .answer(Origin::new(9, here).next_version(), media)
                .to_bytes()
        )
        .unwrap(),
        "v=0\r\no=- 9 2 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 0 RTP/AVP 0 8\r\n\
         m=message 7000 TCP/MSRP *\r\na=recvonly\r\na=path:msrp://192.0.2.1:7000/x;tcp\r\na=accept-types:*\r\n\
         a=setup:passive\r\na=file-selector:name:\"a b%22%C3%A9.png\" type:image/png;x=\"a b\" size:4096 \
         hash:sha-1:72:0A hash:sha-256:FF\r\na=file-transfer-id:Q6\r\na=file-range:10-*\r\n"
    );
}

#[test]
fn malformed_descriptions_are_refused() {
    for (from, to, error) in [
        (
            "m=message",
            "m=mess\u{e4}ge",
            SdpError::Malformed("m= line"),
        ),
        ("2855 TCP", "65536 TCP", SdpError::Malformed("m= line")),
        ("a=path", "a=x", SdpError::Missing("a=path")),
        (
            "size:4096",
            "size:1 size:4096",
            SdpError::Malformed("a=file-selector"),
        ),
        (
            "size:4096",
            "size:99999999999999999999",
            SdpError::Malformed("a=file-selector"),
        ),
        ("10-*", "0-5", SdpError::Malformed("a=file-range")),
        (
            "a=sendonly\r\n",
            &"m=a 0 b c\r\n".repeat(16),
            SdpError::TooLarge,
        ),
    ] {
        assert_eq!(
            SessionDescription::parse(FILE_OFFER.replace(from, to).as_bytes()),
            Err(error)
        );
    }
}

#[test]
fn setup_decides_who_connects() {
    use Setup::{ActPass, Active, Passive};
    for (offered, can_listen, answered, offerer) in [
        (Some(ActPass), true, Passive, Role::Active),
        (Some(ActPass), false, Active, Role::Passive),
        (Some(Passive), true, Active, Role::Passive),
        (None, true, Passive, Role::Active),
    ] {
        assert_eq!(Setup::answer(offered, can_listen), Some(answered));
        assert_eq!(Setup::offerer_role(offered, Some(answered)), Some(offerer));
        assert_ne!(Setup::answerer_role(offered, Some(answered)), Some(offerer));
    }
    assert_eq!(Setup::answer(Some(Active), false), None);
    assert_eq!(Setup::offerer_role(Some(Active), Some(Active)), None);
    assert_eq!(Setup::offerer_role(Some(ActPass), None), Some(Role::Active));
}

#[test]
fn a_media_type_has_the_parameters_that_any_header_value_would() {
    let text = " text/plain ;charset=utf-8 ";
    let media_type = MediaType::parse(text).unwrap();
    assert_eq!(media_type.as_str(), text.trim());
    assert_eq!(media_type.params(), Params::split(text).1);
}
