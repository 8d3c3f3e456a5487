//! Disposition notifications (TS 24.282 12.2.1).

use mcdata_client::engine::Event;
use mcdata_client::{
    Handling, MessageId, Payload, Report, SdsDispositionRequest, SdsNotificationType,
};

use crate::by_message::{deliver, take};
use crate::receiving::{Joined, SESSION, join};
use crate::rig::{Rig, config, id};
use crate::script::{
    ALICE, BOB, CHIEF, GROUP, INFO_TYPE, MULTIPART, SDP_TYPE, SIGNALLING_TYPE, STAMP, assert_holds,
    file_chunk, info, line, msrp_response, multipart, request, sdp, send, sender_ie,
};

/// The type and the kind of each notification that has gone by MESSAGE.
fn notified(rig: &mut Rig) -> Vec<[u8; 2]> {
    let sent = std::iter::from_fn(|| rig.try_sent()).filter(|it| it.starts_with("MESSAGE "));
    let octets = |message: String| {
        let end = format!("conversation-id-message-id-00001{}\r\n", sender_ie(ALICE));
        assert_holds(&message, &["<entry uri=\"sip:bob@mcx.example\"/>", &end]);
        let (_, part) = message.split_once("mcdata-signalling\r\n\r\n").unwrap();
        *part.as_bytes().first_chunk().unwrap()
    };
    sent.map(octets).collect()
}

#[test]
fn the_sender_gets_what_it_asked_for_once_and_tdu1_joins_delivered_and_read() {
    use Handling::{Delivered, Read, Undelivered};
    // `None` lets TDU1 run out.
    for (asked, steps, kinds) in [
        (&b""[..], &[Some(Delivered), Some(Read)][..], &[][..]),
        (b"\x81", &[Some(Delivered), Some(Read)], &[2]),
        (
            b"\x82",
            &[Some(Delivered), None, Some(Read), Some(Read)],
            &[3],
        ),
        (b"\x83", &[Some(Delivered), Some(Read), None], &[4]),
        (b"\x83", &[Some(Delivered), None, Some(Read)], &[2, 3]),
        (b"\x83", &[Some(Undelivered)], &[1]),
    ] {
        let mut rig = Rig::logged_on(config());
        deliver(&mut rig, "m1", asked);
        let message = take(&mut rig);
        for step in steps {
            match step {
                Some(handling) => rig.engine.report(rig.now, &message, *handling),
                None => rig.wait(1),
            }
        }
        let expected: Vec<_> = kinds.iter().map(|kind| [5, *kind]).collect();
        assert_eq!(notified(&mut rig), expected, "{asked:?} {steps:?}");
        rig.finish();
    }
}

#[test]
fn an_undelivered_message_is_taken_when_it_comes_again() {
    let mut rig = Rig::logged_on(config());
    for call in ["m1", "m2"] {
        deliver(&mut rig, call, b"\x22\x07\x81");
        let message = take(&mut rig);
        rig.engine.report(rig.now, &message, Handling::Undelivered);
        let group = format!("{GROUP}</mcdataURI></mcdata-calling-group-id>");
        assert_holds(
            &rig.sent(),
            &["00001\x22\x07\x51", &group, "mcdata.sds;require"],
        );
    }
    rig.finish();
}

/// Gives the session a SEND with these parts, and returns the events.
pub(crate) fn tell_in_session(it: &mut Joined, name: &str, parts: &[(&str, &[u8])]) -> Vec<Event> {
    let headers = format!("Message-ID: {name}\r\n{}", MULTIPART);
    let frame = send(name, &it.path, &headers, "BODY", '$');
    let (head, tail) = frame.split_once("BODY").unwrap();
    let frame = [head.as_bytes(), &multipart(parts), tail.as_bytes()].concat();
    (it.rig.engine).handle_msrp(it.rig.now, it.rig.connection, &frame);
    it.rig.frames();
    it.rig.events()
}

#[test]
fn a_notification_goes_over_msrp_and_by_message_if_that_fails_or_the_session_is_over() {
    for answer in [Some("200 OK"), Some("403 No"), Some("481 Gone"), None] {
        let mut it = join(SESSION);
        let signalling = [b"\x01", STAMP, b"\x81", sender_ie(BOB).as_bytes()].concat();
        let payload_type = "Content-Type: application/vnd.3gpp.mcdata-payload\r\n";
        let parts = [
            (SIGNALLING_TYPE, &signalling[..]),
            (payload_type, b"\x03\x01\x78\0\x02\x01x"),
        ];
        let [Event::Message(_, message)] = &tell_in_session(&mut it, "tx01", &parts)[..] else {
            panic!()
        };
        it.rig
            .engine
            .report(it.rig.now, message, Handling::Delivered);
        let frame = it.rig.frames().remove(0);
        assert_holds(
            &frame,
            &["mcdata-signalling\r\n\r\n\x05\x02", &sender_ie(ALICE)],
        );
        assert!(it.rig.engine.is_reporting());
        match answer {
            Some(status) => it.rig.tell_msrp(it.id, &msrp_response(&frame, status)),
            None => drop(it.bye()),
        }
        assert_eq!(it.rig.events(), []);
        it.rig.wait(3);
        assert_eq!(
            notified(&mut it.rig).len(),
            usize::from(answer != Some("200 OK"))
        );
        it.rig.finish();
    }
}

#[test]
fn in_a_session_only_notifications_about_our_messages_are_passed_on() {
    let mut it = join(SESSION);
    let (engine, now) = (&mut it.rig.engine, it.rig.now);
    engine.ask_for_dispositions(it.id, Some(SdsDispositionRequest::Read));
    engine.send(now, it.id, &[Payload::text("x")]).unwrap();
    let ours = engine.last_message(it.id).unwrap();
    for (name, about, count) in [("tx01", MessageId([7; 16]), 0), ("tx02", ours, 1)] {
        let read = [
            b"\x05\x03",
            &STAMP[..21],
            &about.0,
            sender_ie(BOB).as_bytes(),
        ]
        .concat();
        let events = tell_in_session(&mut it, name, &[(SIGNALLING_TYPE, &read)]);
        assert_eq!(events.len(), count);
    }
    it.rig.finish();
}

#[test]
fn gathered_notifications_name_their_senders_in_either_way() {
    let mut rig = Rig::logged_on(config());
    let described = format!("{SIGNALLING_TYPE}Content-Description: {CHIEF}\r\n");
    rig.tell_parts(
        &request("MESSAGE", 1, "m1", &format!("<{ALICE}>"), "", ""),
        &[
            (
                SIGNALLING_TYPE,
                &[b"\x05\x04", STAMP, sender_ie(BOB).as_bytes()].concat(),
            ),
            (&described, &[b"\x05\x01", STAMP].concat()),
        ],
    );
    rig.expect("SIP/2.0 200");
    let [Event::Disposition(first), Event::Disposition(second)] = &rig.events()[..] else {
        panic!()
    };
    for (read, from, kind) in [
        (first, BOB, SdsNotificationType::DeliveredAndRead),
        (second, CHIEF, SdsNotificationType::Undelivered),
    ] {
        assert_eq!(
            (&read.from, read.report),
            (&Some(id(from)), Report::Sds(kind))
        );
        assert_eq!(&read.message.0, b"message-id-00001");
    }
    rig.finish();
}

#[test]
fn the_sender_of_a_file_hears_of_its_acceptance_completion_or_rejection() {
    let mut rig = Rig::logged_on(config());
    let offer = sdp("a=sendonly\r\na=setup:passive\r\na=file-selector:size:1\r\n");
    let params = info(&format!(
        "<mcdata-calling-user-id>{BOB}</mcdata-calling-user-id>\
         <mcdata-calling-group-id>{GROUP}</mcdata-calling-group-id>"
    ));
    let mut invite = |call, asked: &[u8]| {
        let contact = "Contact: <sip:focus@192.0.2.1>\r\n";
        rig.tell_parts(
            &request("INVITE", 1, call, &format!("<{ALICE}>"), contact, ""),
            &[
                (SDP_TYPE, offer.as_bytes()),
                (INFO_TYPE, params.as_bytes()),
                (SIGNALLING_TYPE, &[b"\x02", STAMP, asked].concat()),
            ],
        );
        rig.invitation().0
    };
    let (unasked, declined, taken) = (
        invite("c1", b""),
        invite("c2", b"\x91"),
        invite("c3", b"\x91"),
    );
    rig.engine.decline(rig.now, unasked);
    rig.engine.decline(rig.now, declined);
    assert_eq!(notified(&mut rig), [[6, 2]]);
    rig.events();
    rig.engine.accept(rig.now, taken).unwrap();
    let ok = rig.expect("SIP/2.0 200");
    assert_eq!(notified(&mut rig), [[6, 1]]);
    rig.bind(taken);
    rig.tell_msrp(
        taken,
        &file_chunk("tx01", line(&ok, "a=path:"), "1-1/1", "x", '$'),
    );
    assert_eq!(rig.try_sent(), None);
    rig.engine.confirm_file(rig.now, taken, true);
    assert_holds(&rig.sent(), &["mcdata.fd;require", "\r\n\r\n\x06\x03"]);
    rig.finish();
}
