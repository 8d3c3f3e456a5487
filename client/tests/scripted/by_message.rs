//! Standalone SDS by SIP MESSAGE (TS 24.282 9.2.2).

use mcdata_client::engine::Event;
use mcdata_client::{
    EndCause, Error, Handling, Payload, ServiceConfig, ShortMessage, Target, Transport,
};

use crate::rig::{Rig, config, id};
use crate::script::{
    ALICE, BOB, CHIEF, GROUP, INFO_TYPE, SIGNALLING_TYPE, STAMP, assert_holds, info, redirection,
    request, response,
};

fn send(rig: &mut Rig, to: Target, text: &str) -> Result<(), Error> {
    let sent = (rig.engine).send_standalone(rig.now, &id(ALICE), to, &[Payload::text(text)]);
    sent.map(drop)
}

fn bob() -> Target {
    Target::user(id(BOB))
}

/// Bob's "hi" to the group. `elements` follow the Message ID.
pub(crate) fn deliver(rig: &mut Rig, call: &str, elements: &[u8]) {
    let params = info(&format!(
        "<request-type>group-sds</request-type><mcdata-calling-user-id>{BOB}</mcdata-calling-user-id>\
         <mcdata-calling-group-id>{GROUP}</mcdata-calling-group-id>"
    ));
    let payload_type = "Content-Type: application/vnd.3gpp.mcdata-payload\r\n";
    rig.tell_parts(
        &request("MESSAGE", 1, call, &format!("<{ALICE}>"), "", ""),
        &[
            (INFO_TYPE, params.as_bytes()),
            (SIGNALLING_TYPE, &[b"\x01", STAMP, elements].concat()),
            (payload_type, b"\x03\x01\x78\0\x03\x01hi"),
        ],
    );
}

/// Accepts what was delivered, which has no answer before.
pub(crate) fn take(rig: &mut Rig) -> ShortMessage {
    let (call, invitation) = rig.invitation();
    assert!(invitation.details.by_message && rig.try_sent().is_none());
    rig.engine.accept(rig.now, call).unwrap();
    rig.expect("SIP/2.0 200");
    match &rig.events()[..] {
        [
            _,
            Event::Message(_, it),
            Event::Ended(_, EndCause::Completed),
        ] => it.clone(),
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_message_has_its_parts_and_ends_with_its_202() {
    let mut rig = Rig::logged_on(config());
    send(&mut rig, bob(), "hi").unwrap();
    let message = rig.expect("MESSAGE sip:mcdata@mcx.example ");
    let parts = [
        "Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit\r\n",
        "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds\r\n",
        ">one-to-one-sds<",
        "<entry uri=\"sip:bob@mcx.example\"/>",
        "mcdata-signalling\r\n\r\n\x01\0\0ABC",
        "\x51\0\x15sip:alice@mcx.example\r\n",
        "mcdata-payload\r\n\r\n\x03\x01\x78\0\x03\x01hi\r\n",
    ];
    assert_holds(&message, &parts);
    rig.tell(&response(&message, "202 Accepted", "", ""));
    assert_eq!(rig.end(), EndCause::Completed);
    assert_eq!(rig.connects, []);
    rig.finish();
}

#[test]
fn size_target_and_priority_decide_between_message_and_msrp() {
    for (limit, to, len, method) in [
        (None, bob(), 1000, "MESSAGE"),
        (None, bob(), 1001, "INVITE"),
        (
            Some(10),
            Target::group(GROUP.parse().unwrap()),
            10,
            "MESSAGE",
        ),
        (Some(10), bob(), 11, "INVITE"),
        (None, Target::users([id(BOB)]), 1, "INVITE"),
        (None, bob().emergency(), 1, "INVITE"),
        (None, bob().imminent_peril(), 1, "INVITE"),
    ] {
        let mut config = config();
        config.service = limit.map(|limit| ServiceConfig {
            max_payload_size_sds_cplane_bytes: Some(limit),
            ..ServiceConfig::default()
        });
        let mut rig = Rig::logged_on(config);
        send(&mut rig, to, &"x".repeat(len)).unwrap();
        rig.expect(method);
        rig.finish();
    }
}

#[test]
fn a_message_follows_a_300_and_falls_back_to_msrp_after_warning_203() {
    let mut rig = Rig::logged_on(config());
    send(&mut rig, Target::alias(CHIEF.parse().unwrap()), "hi").unwrap();
    let first = rig.expect("MESSAGE ");
    rig.tell(&redirection(&first));
    let second = rig.expect("MESSAGE ");
    rig.tell(&response(
        &second,
        "403 No",
        "Warning: 399 x \"203 too large\"\r\n",
        "",
    ));
    for request in [second, rig.expect("INVITE ")] {
        assert_holds(
            &request,
            &["uri=\"sip:bob@", "</called-functional-alias-URI>"],
        );
    }
    assert_eq!(rig.events(), []);
    rig.finish();
}

#[test]
fn over_udp_each_target_has_one_pending_message_and_the_queue_a_limit() {
    let mut config = config();
    config.transport = Transport::Udp;
    let mut rig = Rig::logged_on(config);
    for (to, text) in [(BOB, "one"), (BOB, "two"), (CHIEF, "other")] {
        send(&mut rig, Target::user(id(to)), text).unwrap();
    }
    let one = rig.expect("MESSAGE ");
    assert_holds(&rig.sent(), &["\x01other"]);
    assert_eq!(rig.try_sent(), None);
    rig.tell(&response(&one, "480 Gone", "", ""));
    assert_holds(&rig.sent(), &["\x01two"]);
    let refused = (0..5000).find_map(|_| send(&mut rig, bob(), "more").err());
    assert!(matches!(refused, Some(Error::Limit(_))));
    rig.engine.handle_sip_closed(rig.now);
    let is_end = |it: &Event| matches!(it, Event::Ended(..));
    assert_eq!(rig.events().into_iter().filter(is_end).count(), 4097);
    rig.wait(100);
    assert!(rig.engine.is_idle());
}

#[test]
fn a_message_that_the_application_does_not_take_gets_no_200() {
    let mut config = config();
    config.max_communications = 1;
    let mut rig = Rig::logged_on(config);
    deliver(&mut rig, "m1", b"");
    rig.invitation();
    // A copy, and one from another sender for which there is no room.
    for (call, elements) in [("m2", &b""[..]), ("m3", b"\x51\0\x07sip:c@h")] {
        deliver(&mut rig, call, elements);
        rig.expect("SIP/2.0 486");
    }
    rig.wait(25);
    rig.expect("SIP/2.0 100");
    rig.expect("SIP/2.0 480");
    assert_eq!(rig.end(), EndCause::Timeout);
    deliver(&mut rig, "m4", b"\x51\xff");
    rig.expect("SIP/2.0 400");
    deliver(&mut rig, "m5", b"");
    let message = take(&mut rig);
    assert_eq!(
        (message.text().unwrap(), &message.sender),
        ("hi".into(), &Some(id(BOB)))
    );
    rig.finish();
}

#[test]
fn a_duplicate_is_dropped_but_reported_again() {
    let mut rig = Rig::logged_on(config());
    deliver(&mut rig, "m1", b"\x83");
    let message = take(&mut rig);
    rig.engine.report(rig.now, &message, Handling::Read);
    rig.expect("MESSAGE ");
    deliver(&mut rig, "m2", b"\x83");
    assert_holds(&rig.expect("MESSAGE "), &["\r\n\r\n\x05\x04"]);
    rig.expect("SIP/2.0 200");
    assert_eq!(rig.events(), []);
    rig.finish();
}
