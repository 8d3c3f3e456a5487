//! The binary messages of TS 24.282 clause 15, alone and as short data.

use mcdata_bodies::binary::*;
use mcdata_bodies::content_type::{FILE, PAYLOAD, SIGNALLING};
use mcdata_bodies::{McdataId, ShortData, ShortDataError};
use mcdata_sip::mime::{MimeError, Multipart};
use proptest::collection::vec;
use proptest::option::of;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const IDS: &str = "11111111222243338444555555555555 aaaaaaaabbbb4ccc8dddeeeeeeeeeeee";
const SENDER_A: &str = "51000b 7369703a6140782e6f7267";
const SENDER_B: &str = "51000b 7369703a6240782e6f7267";
const URL: &str = "78001204 68747470733a2f2f782e6f72672f662f31";
const TWO_PAYLOADS: &str = "0302 78000601 48656c6c6f 78000705 457ccc01a1b3";
const FILE_URL: Payload = Payload {
    content_type: PayloadType::FileUrl,
    data: b"https://x.org/f/1",
};

fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

fn stamp(time_unix: u64) -> Stamp {
    let ids = hex(IDS);
    Stamp {
        time_unix,
        conversation: ConversationId(ids[..16].try_into().unwrap()),
        message: MessageId(ids[16..].try_into().unwrap()),
    }
}

fn sds(elements: &str) -> Vec<u8> {
    hex(&format!("01 006787a340 {IDS} {elements}"))
}

fn user_a() -> McdataId {
    "sip:a@x.org".parse().unwrap()
}

#[track_caller]
fn assert_codes_as(message: &Message, octets: &str) {
    assert_eq!(&Message::decode(&hex(octets)).unwrap(), message);
    assert_eq!(message.encode().unwrap(), hex(octets));
}

#[test]
fn sds_signalling_payload() {
    let mut message = Message::new(Header::SdsSignalling(stamp(1_736_942_400)));
    message.sds_disposition_request = Some(SdsDispositionRequest::DeliveryAndRead);
    message.sender = Some("sip:a@x.org");
    assert_codes_as(&message, &format!("01 006787a340 {IDS} 83 {SENDER_A}"));

    message.in_reply_to = Some(MessageId([0xcc; 16]));
    message.application_id = Some(1);
    message.extended_application_id = Some((ExtendedApplicationIdType::Text, b"a"));
    message.user_location = Some(b"b");
    message.application_metadata = Some(b"c");
    let elements = format!(
        "21{} 2201 83 7d00020161 7e000162 {SENDER_A} 53000163",
        "cc".repeat(16)
    );
    assert_codes_as(&message, &format!("01 006787a340 {IDS} {elements}"));
    assert_eq!(
        stamp(0).message.to_string(),
        "aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee"
    );
}

#[test]
fn data_payload() {
    let location = Payload {
        content_type: PayloadType::Location,
        data: b"\x45\x7c\xcc\x01\xa1\xb3",
    };
    let message = Message::data_payload(&[Payload::text("Hello"), location]);
    assert_codes_as(&message, TWO_PAYLOADS);
    assert_eq!(message.payload_size(), 11);
}

#[test]
fn notifications() {
    let stamp = stamp(1_736_942_402);
    for (header, start) in [
        (
            Header::SdsNotification(SdsNotificationType::Delivered, stamp),
            "0502",
        ),
        (
            Header::FdNotification(FdNotificationType::Completed, stamp),
            "0603",
        ),
        (
            Header::FdNetworkNotification(FdNetworkNotificationType::Expired, stamp),
            "0901",
        ),
    ] {
        let message = Message {
            sender: Some("sip:b@x.org"),
            ..Message::new(header)
        };
        assert_codes_as(&message, &format!("{start} 006787a342 {IDS} {SENDER_B}"));
    }
}

#[test]
fn fd_signalling_payload() {
    let mut message = Message::new(Header::FdSignalling(stamp(1_736_942_400)));
    message.fd_disposition_request = Some(FdDispositionRequest::DownloadCompleted);
    message.mandatory_download = Some(MandatoryDownload::Mandatory);
    message.payloads.push(FILE_URL);
    message.metadata = Some(b"file-selector:name:\"a.txt\" size:5");
    let metadata = "790021 66696c652d73656c6563746f723a6e616d653a22612e747874222073697a653a35";
    assert_codes_as(
        &message,
        &format!("02 006787a340 {IDS} 91a1 {URL} {metadata}"),
    );
}

#[test]
fn fd_http_termination() {
    let Stamp {
        conversation,
        message,
        ..
    } = stamp(0);
    let mut message = Message::new(Header::FdHttpTermination(
        conversation,
        message,
        TerminationType::Response,
    ));
    message.release_response = Some(ReleaseResponse::Success);
    message.payloads.push(FILE_URL);
    assert_codes_as(&message, &format!("0d {IDS} 02d1 {URL}"));
}

#[test]
fn communication_release() {
    let release = |kind| Message::new(Header::CommunicationRelease(kind));
    let mut intent = release(ReleaseType::IntentToRelease);
    intent.data_query = Some(DataQuery::RemainingAmount);
    assert_codes_as(&intent, "0a01b1");
    assert_codes_as(&release(ReleaseType::ExtensionRequest), "0a02");
    let mut response = release(ReleaseType::ExtensionResponse);
    response.extension_response = Some(ExtensionResponse::Rejected);
    assert_codes_as(&response, "0a03c2");
    assert_codes_as(&release(ReleaseType::AuthorisedUserRequest), "0a04");
}

#[test]
fn deferred_list_access() {
    assert_codes_as(&Message::new(Header::DeferredListRequest), "0b");
    let mut response = Message::new(Header::DeferredListResponse(1));
    response.payloads.push(FILE_URL);
    response.group_ids.push("g");
    response.deferred_fd_signalling.push(b"\x02");
    assert_codes_as(&response, &format!("0c01 {URL} 7b000167 52000102"));
}

#[test]
fn protected_content_is_opaque_and_counts_by_its_length() {
    for (first, protected, authenticated) in
        [("43", true, false), ("83", false, true), ("c3", true, true)]
    {
        let message = Message::new(Header::Opaque(Opaque {
            message_type: MessageType::DataPayload,
            protected,
            authenticated,
            content: b"\x51\xff\xff",
        }));
        assert_codes_as(&message, &format!("{first} 51ffff"));
        assert_eq!(message.payload_size(), 3);
    }
    for secured_or_unknown in ["0301 7a0004 01020304", "0301 78000101 30010203"] {
        let body = hex(secured_or_unknown);
        assert_eq!(ShortData::parse(PAYLOAD, &body).unwrap().payload_size(), 4);
    }
}

#[test]
fn malformed_messages_name_their_fault() {
    let reserved = |field, value| DecodeError::Reserved { field, value };
    for (octets, error) in [
        (hex(""), DecodeError::Truncated),
        (hex("01 006787a340"), DecodeError::Truncated),
        (sds("510005 61"), DecodeError::Truncated),
        (hex("0301 780000"), DecodeError::Truncated),
        (hex("04"), reserved("MessageType", 4)),
        (hex("0a09"), reserved("ReleaseType", 9)),
        (sds("84"), reserved("SdsDispositionRequest", 4)),
        (
            sds(&format!("{SENDER_A} {SENDER_A}")),
            DecodeError::Repeated(0x51),
        ),
        (sds(&"78000101".repeat(256)), DecodeError::Repeated(0x78)),
        (sds("510001ff"), DecodeError::NotText(0x51)),
        (hex("0300"), DecodeError::PayloadCount),
        (hex("0302 78000101"), DecodeError::PayloadCount),
        (hex("0301 78000101 78000101"), DecodeError::PayloadCount),
    ] {
        assert_eq!(Message::decode(&octets), Err(error));
    }
}

#[test]
fn what_does_not_fit_is_not_encoded() {
    let data = [0; Payload::MAX_LEN + 1];
    let encode = |data| Message::data_payload(&[Payload::binary(data)]).encode();
    assert!(encode(&data[1..]).is_ok());
    assert_eq!(encode(&data), Err(EncodeError::TooLong(0x78)));
    assert_eq!(
        Message::data_payload(&[]).encode(),
        Err(EncodeError::PayloadCount)
    );
    let late = Message::new(Header::SdsSignalling(stamp(1 << 40)));
    assert_eq!(late.encode(), Err(EncodeError::Time));
}

#[test]
fn unknown_elements_are_skipped_or_end_the_reading() {
    let octets = sds(&format!("e7 {SENDER_A} 81 30ff 2201"));
    let message = Message::decode(&octets).unwrap();
    assert_eq!(message.sender, Some("sip:a@x.org"));
    assert_eq!(
        message.sds_disposition_request,
        Some(SdsDispositionRequest::Delivery)
    );
    assert_eq!(
        (message.application_id, message.unread),
        (None, &hex("30ff 2201")[..])
    );
}

#[test]
fn metadata_is_read_with_any_separator() {
    let selector = "name:\"a size:1 file-date:é\" type:image/png size:4096 hash:sha-1:72:24";
    for separator in ["\r\n", " ", ""] {
        let text = [
            &format!("file-selector:{selector}"),
            "file-date:creation:\"Wed\"",
            "file-availability:Thu",
            "file-description:a map",
        ]
        .join(separator);
        let metadata = Metadata::parse(text.as_bytes()).unwrap();
        assert_eq!(metadata.name(), Some("a size:1 file-date:é"));
        assert_eq!(
            (metadata.size(), metadata.media_type()),
            (Some(4096), Some("image/png"))
        );
        assert_eq!(metadata.hash(), Some(("sha-1", "72:24")));
        assert_eq!(metadata.date, Some("creation:\"Wed\""));
        assert_eq!(
            (metadata.availability, metadata.description),
            (Some("Thu"), Some("a map"))
        );
    }
    assert_eq!(
        Metadata::parse(selector.as_bytes()).unwrap().size(),
        Some(4096)
    );
}

#[test]
fn short_data_is_read_from_a_multipart_body() {
    let body = [
        &b"--b1\r\nContent-Type: application/vnd.3gpp.mcdata-signalling\r\n\r\n"[..],
        &sds(&format!("83 {SENDER_A}")),
        b"\r\n--b1\r\nContent-Type: text/plain\r\n\r\nignored",
        b"\r\n--b1\r\nContent-Type: application/vnd.3gpp.mcdata-payload\r\n\r\n",
        &hex(TWO_PAYLOADS),
        b"\r\n--b1--",
    ]
    .concat();
    let data = ShortData::parse("multipart/mixed;boundary=b1", &body).unwrap();
    assert_eq!((data.payload_size(), data.signalling().count()), (11, 1));
    assert_eq!(data.payloads().next(), Some(Payload::text("Hello")));
    assert!(data.names_only(&user_a()));
}

#[test]
fn every_sender_of_short_data_is_found() {
    let own = sds(SENDER_A);
    for other in [sds(SENDER_B), sds(&format!("300001ff {SENDER_B}"))] {
        let (content_type, body) = Multipart::mixed()
            .part(SIGNALLING, &own)
            .part(SIGNALLING, &other)
            .finish();
        let data = ShortData::parse(&content_type, &body).unwrap();
        assert_eq!(
            data.senders().collect::<Vec<_>>(),
            ["sip:a@x.org", "sip:b@x.org"]
        );
        assert!(!data.names_only(&user_a()));
    }
    let in_payload = hex(&format!("{TWO_PAYLOADS} {SENDER_B}"));
    assert!(
        !ShortData::parse(PAYLOAD, &in_payload)
            .unwrap()
            .names_only(&user_a())
    );
    assert!(
        ShortData::parse(SIGNALLING, &sds(""))
            .unwrap()
            .names_only(&user_a())
    );
}

#[test]
fn an_unsupported_type_is_told_from_malformed_short_data() {
    let error = |content_type: &str, body: &[u8]| ShortData::parse(content_type, body).unwrap_err();
    let (mixed, foreign) = Multipart::mixed().part("text/plain", b"hi").finish();
    assert_eq!(error(&mixed, &foreign), ShortDataError::UnsupportedType);
    assert_eq!(error(FILE, b""), ShortDataError::UnsupportedType);
    assert_eq!(error(&mixed, b"cut"), MimeError::Unterminated.into());
    assert_eq!(error(SIGNALLING, b"\x01"), DecodeError::Truncated.into());
    assert_eq!(
        error(SIGNALLING, &hex(TWO_PAYLOADS)),
        ShortDataError::WrongPart(MessageType::DataPayload)
    );
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(24_282),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn short_data_round_trips(
        (time_unix, conversation, message) in (0..1u64 << 40, any::<[u8; 16]>(), any::<[u8; 16]>()),
        (reply, application) in any::<(Option<[u8; 16]>, Option<u8>)>(),
        sender in of(".{0,40}"),
        container in of(vec(any::<u8>(), 0..40)),
        contents in vec(vec(any::<u8>(), 0..300), 0..5),
    ) {
        let (conversation, message) = (ConversationId(conversation), MessageId(message));
        let stamp = Stamp { time_unix, conversation, message };
        let mut signalling = Message::new(Header::SdsSignalling(stamp));
        signalling.in_reply_to = reply.map(MessageId);
        signalling.application_id = application;
        signalling.sender = sender.as_deref();
        signalling.application_metadata = container.as_deref();
        let payloads: Vec<_> = contents.iter().map(|data| Payload::binary(data)).collect();

        let (content_type, body) = ShortData::build(&signalling, &payloads).unwrap();
        let data = ShortData::parse(&content_type, &body).unwrap();
        prop_assert_eq!(data.signalling().collect::<Vec<_>>(), [signalling]);
        prop_assert_eq!(data.payloads().collect::<Vec<_>>(), payloads);
        prop_assert_eq!(data.payload_size(), contents.concat().len());
    }

    #[test]
    fn damaged_messages_never_panic_and_whatever_decodes_round_trips(
        edits in vec((any::<usize>(), any::<u8>()), 0..4),
        cut in 0..12usize,
    ) {
        for mut octets in [
            sds(&format!("2201 83 7d00020161 {SENDER_A} 53000163")),
            hex(TWO_PAYLOADS),
            hex(&format!("02 006787a340 {IDS} 91a1 {URL} 79000161")),
            hex(&format!("0502 006787a342 {IDS} {SENDER_B}")),
            hex(&format!("0c01 {URL} 7b000167 52000102")),
            hex(&format!("0d {IDS} 02d1 {URL}")),
        ] {
            let len = octets.len();
            edits.iter().for_each(|&(at, octet)| octets[at % len] = octet);
            octets.truncate(len - cut.saturating_sub(6));
            if let Ok(message) = Message::decode(&octets) {
                let encoded = message.encode().unwrap();
                prop_assert_eq!(Message::decode(&encoded), Ok(message));
            }
            if let Ok(data) = ShortData::parse(SIGNALLING, &octets) {
                prop_assert!(data.senders().all(|sender| sender.len() < len));
            }
        }
    }

    #[test]
    fn any_metadata_text_is_read(text in "(file-selector:|file-date:|name:|size:|\"| |\n|é|7){0,12}") {
        let metadata = Metadata::parse(text.as_bytes()).unwrap();
        prop_assert!(metadata.name().is_none_or(|name| text.contains(name)));
    }
}
