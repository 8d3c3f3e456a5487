//! Properties over generated input, from a fixed seed.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bytes::Bytes;
use mcdata_sip::mime::{self, Multipart};
use mcdata_sip::sdp::{Address, FileSelector, MsrpMedia, Origin, SessionDescription};
use mcdata_sip::{
    Config, Endpoint, Event, Framer, Message, Method, Request, Response, SessionId, Transport, Uri,
    call_id,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::bodies::FILE_OFFER;
use crate::rig::{PEER_SDP, Rig, answer, flow, invite, parse_twice, request};
use crate::streams::frames;

/// `text` with a few runs replaced by bytes that mean something to a parser.
fn mutated(text: String) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![4 => select(&b"\r\n \t:;,=\"\\<>@%/[]?-09"[..]), 1 => any::<u8>()];
    let run = prop_oneof![4 => vec(byte, 0..3), 1 => Just("é".into())];
    vec((any::<Index>(), 0..4_usize, run), 0..4).prop_map(move |edits| {
        let mut bytes = text.clone().into_bytes();
        for (at, removed, inserted) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + removed), inserted);
        }
        bytes
    })
}

fn rich_invite() -> String {
    let headers = "Record-Route: <sip:[::1]:5;lr>\r\nk: timer\r\nx: 90;refresher=uas\r\nReason: SIP;text=\"a\"\r\n\
        Warning: 399 h \"w\"\r\na: *;+g.3gpp.icsi-ref=\"a%3Ab\"\r\n";
    let body = format!("--b\r\nContent-Type: application/sdp\r\n\r\n{PEER_SDP}\r\n--b--");
    request("INVITE", 1, None, headers, &body).replacen(
        "application/sdp",
        "multipart/mixed;boundary=b",
        1,
    )
}

/// Two endpoints that call, answer and hang up at random over a network that loses, repeats and
/// reorders. Returns all that they sent.
fn lossy_calls(seed: u64) -> Vec<Bytes> {
    let mut rng = StdRng::seed_from_u64(seed);
    let mut config = Config::default();
    config.session_timer.seconds = 90;
    let mut ends =
        [0, 1].map(|side| Endpoint::new(config.clone(), StdRng::seed_from_u64(seed ^ side)));
    let mut open: [Vec<SessionId>; 2] = Default::default();
    let (mut now, udp) = (Instant::now(), flow(Transport::Udp));
    let (mut network, mut sent) = (BTreeMap::new(), Vec::new());
    for step in 0..900 {
        now += Duration::from_millis(400);
        while let Some(entry) = network
            .first_entry()
            .filter(|entry| *entry.key() <= (now, usize::MAX))
        {
            let (side, bytes): (usize, Bytes) = entry.remove();
            ends[side].handle_message(now, udp, bytes);
        }
        for (side, (end, open)) in ends.iter_mut().zip(&mut open).enumerate() {
            end.handle_timeout(now);
            if step < 100 && rng.random_bool(0.1) {
                open.push(end.invite(now, udp, invite().call_id(format!("{side}-{step}"))));
            }
            while !open.is_empty() && (step >= 500 || rng.random_bool(0.02)) {
                end.hang_up(now, open.swap_remove(rng.random_range(0..open.len())), None);
            }
            while let Some(event) = end.poll_event() {
                match event {
                    Event::Invite { session, .. } if rng.random_bool(0.2) => {
                        end.reject(now, session, Response::new(486))
                    }
                    Event::Invite { session, .. } => {
                        open.push(session);
                        if rng.random_bool(0.8) {
                            end.accept(now, session, answer());
                        }
                    }
                    Event::Answered { session, .. } => assert!(open.contains(&session)),
                    Event::Ended { session, .. } => {
                        _ = open.swap_remove(open.iter().position(|&id| id == session).unwrap())
                    }
                    other => panic!("{other:?}"),
                }
            }
            while let Some(transmit) = end.poll_transmit() {
                for _ in 0..[0, 1, 1, 2][rng.random_range(0..4)] {
                    let at = now + Duration::from_micros(rng.random_range(0..1_500_000));
                    network.insert((at, sent.len()), (1 - side, transmit.bytes.clone()));
                }
                sent.push(transmit.bytes);
            }
        }
    }
    assert!(
        ends.iter().all(Endpoint::is_idle),
        "{:?}",
        ends.map(|end| end.counts())
    );
    sent
}

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(3261),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(config(24))]

    #[test]
    fn lossy_calls_end_once_leak_nothing_and_replay(seed: u64) {
        let sent = lossy_calls(seed);
        prop_assert_eq!(&sent, &lossy_calls(seed));
        sent.into_iter().for_each(|bytes| drop(parse_twice(bytes)));
    }
}

proptest! {
    #![proptest_config(config(2000))]

    #[test]
    fn any_split_of_any_stream_gives_the_same_frames(
        stream in mutated(format!("{0}\r\n\r\n{0}", rich_invite())),
        size in 1..200_usize,
        limit in 400..2000_usize,
    ) {
        let now = Instant::now();
        let whole = frames(&mut Framer::new(limit), now, [&stream[..]]);
        prop_assert_eq!(frames(&mut Framer::new(limit), now, stream.chunks(size)), whole);
    }

    #[test]
    fn mutated_invite_never_panics_or_leaks(bytes in mutated(rich_invite())) {
        if let Ok(message) = Message::parse(&bytes[..]) {
            prop_assert_eq!(call_id(&bytes), Some(message.call_id().as_bytes()));
            prop_assert!(Uri::parse(&message.from().uri.canonical()).is_ok());
            let has_icsi = message.accept_contacts().any(|tags| tags.has_icsi("a:b"));
            std::hint::black_box((has_icsi, message.reason(), message.warnings().count(), message.parts().is_ok()));
        }
        let mut rig = Rig::udp();
        rig.endpoint.handle_message(rig.now, rig.flow, bytes.into());
        if let Some(Event::Invite { session, .. }) = rig.endpoint.poll_event() {
            rig.endpoint.accept(rig.now, session, answer());
            rig.endpoint.hang_up(rig.now, session, None);
        }
        rig.advance(70_000);
        while rig.endpoint.poll_transmit().is_some() {}
        prop_assert!(rig.endpoint.is_idle());
    }

    #[test]
    fn mutated_description_is_refused_or_can_be_written_back(bytes in mutated(FILE_OFFER.to_owned())) {
        if let Ok(description) = SessionDescription::parse(&bytes) {
            let again = SessionDescription::parse(&description.to_bytes()).unwrap();
            prop_assert_eq!(again.msrp().map(|media| &media.path), description.msrp().map(|media| &media.path));
        }
    }

    #[test]
    fn written_request_parses_back(subject in "[ -~\r\n]{0,40}", body in vec(any::<u8>(), 0..200), cseq: u32) {
        let mut rig = Rig::tcp();
        let request = Request::new(Method::Message, "sip:b@h", "sip:a@h").cseq(cseq).header("Subject", &subject);
        rig.endpoint.request(rig.now, rig.flow, request.body("a/b", body.clone()));
        let message = rig.expect("MESSAGE");
        let unfolded = subject.replace(['\r', '\n'], " ");
        prop_assert_eq!((message.header("s"), message.body(), message.cseq()), (Some(unfolded.trim()), &body[..], cseq));
    }

    #[test]
    fn written_multipart_parses_back(
        contents in vec(vec(select(vec![&b"\r\n"[..], b"--", b"mcdata-boundary", b"\0\xff"]), 0..8), 1..4),
    ) {
        let contents: Vec<Vec<u8>> = contents.iter().map(|pieces| pieces.concat()).collect();
        let (content_type, body) = contents.iter().fold(Multipart::mixed(), |body, content| body.part("a/b", content)).finish();
        let parts = mime::parts(&content_type, &body).unwrap();
        prop_assert_eq!(parts.iter().map(|part| part.body()).collect::<Vec<_>>(), contents);
    }

    #[test]
    fn any_file_name_survives_a_description(name in vec(any::<char>(), 0..20), size: u64) {
        let here = Address::from_host("h");
        let mut media = MsrpMedia::new(here.clone(), 9, "msrp://h:9/s;tcp", &["*"]);
        media.file.selector = Some(FileSelector { name: Some(name.into_iter().collect()), size: Some(size), ..FileSelector::default() });
        let offer = SessionDescription::offer(Origin::new(size, here), media);
        prop_assert_eq!(SessionDescription::parse(&offer.to_bytes()), Ok(offer));
    }
}
