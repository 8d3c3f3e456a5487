//! Communications that we originate.

use bytes::Bytes;
use mcdata_client::engine::{CommunicationId, Event, MessageNumber};
use mcdata_client::{EndCause, Error, FileInfo, Payload, Reason};

use crate::rig::{Rig, config, id};
use crate::script::{
    ALICE, BOB, FILE_TYPE, SERVER_PATH, answer, assert_holds, line, msrp_response, request,
    response, sdp,
};

fn standalone(rig: &mut Rig) -> CommunicationId {
    let to = [id(BOB), id("sip:carol@mcx.example")];
    rig.engine
        .send_standalone(rig.now, &id(ALICE), &to, &[Payload::text("Hello")])
        .unwrap()
}

fn session() -> (Rig, CommunicationId) {
    let mut rig = Rig::logged_on(config());
    let session = rig
        .engine
        .open_session(rig.now, &id(ALICE), &[id(BOB)])
        .unwrap();
    assert!(!rig.establish(session).contains("a=sendonly"));
    (rig, session)
}

fn say(rig: &mut Rig, session: CommunicationId, text: &str) -> Result<MessageNumber, Error> {
    rig.engine.send(rig.now, session, &[Payload::text(text)])
}

fn file(size: u64) -> (Rig, CommunicationId, String) {
    let mut rig = Rig::logged_on(config());
    let mut info = FileInfo::new("a \"map\".png", size);
    info.sha1 = Some(vec![0xab; 20]);
    let file = rig
        .engine
        .send_file(rig.now, &id(ALICE), &[id(BOB)], info)
        .unwrap();
    let invite = rig.establish(file);
    (rig, file, invite)
}

#[test]
fn standalone_sds_is_set_up_sent_and_ended() {
    let mut rig = Rig::logged_on(config());
    let message = standalone(&mut rig);
    let invite = rig.establish(message);
    assert_holds(
        &invite,
        &[
            "INVITE sip:mcdata@mcx.example SIP/2.0\r\n",
            "Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit\r\n",
            "Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds\";require;explicit\r\n",
            "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds\r\n",
            "P-Preferred-Identity: <sip:alice@mcx.example>\r\n",
            "Supported: timer",
            "Session-Expires: ",
            "m=message 9 TCP/MSRP *\r\n",
            "a=sendonly\r\n",
            "a=setup:active\r\n",
            ">adhoc-group-sds-session<",
            "Content-Disposition: recipient-list\r\n",
            "uri=\"sip:carol@mcx.example\"",
        ],
    );
    assert_eq!(rig.connects, ["192.0.2.1:2855".parse().unwrap()]);

    let [send] = &rig.frames()[..] else { panic!() };
    assert_eq!(
        (line(send, "To-Path: "), line(send, "From-Path: ")),
        (SERVER_PATH, line(&invite, "a=path:"))
    );
    assert_holds(
        send,
        &[
            "\r\n\r\n\x01\0\0ABC",
            "\x51\0\x15sip:alice@mcx.example\r\n",
            "\r\n\r\n\x03\x01\x78\0\x06\x01Hello\r\n",
        ],
    );
    assert_eq!(rig.try_sent(), None);
    rig.tell_msrp(message, &msrp_response(send, "200 OK"));
    assert_eq!(
        rig.events(),
        [
            Event::Accepted(message, MessageNumber(0)),
            Event::Ended(message, EndCause::Completed)
        ]
    );
    assert_eq!(
        line(&rig.sent(), "Reason: "),
        "SIP;cause=200;text=\"transmission succeeded\""
    );
    assert_eq!(rig.closed, 0, "the BYE must not be overtaken by the close");
    rig.finish();
}

#[test]
fn a_200_that_the_server_s_bye_overtakes_still_counts() {
    let mut rig = Rig::logged_on(config());
    let message = standalone(&mut rig);
    let invite = rig.establish(message);
    let send = rig.frames().remove(0);
    rig.tell(&request(
        "BYE",
        1,
        line(&invite, "Call-ID: "),
        line(&invite, "From: "),
        "",
        "",
    ));
    assert!(rig.sent().starts_with("SIP/2.0 200"));
    rig.tell_msrp(message, &msrp_response(&send, "200 OK"));
    assert_eq!(rig.end(), EndCause::Completed);
    rig.finish();
}

#[test]
fn a_refused_invite_gives_its_warning() {
    let mut rig = Rig::logged_on(config());
    standalone(&mut rig);
    let invite = rig.sent();
    rig.tell(&response(
        &invite,
        "403 Forbidden",
        "Warning: 399 h \"242 too many\"\r\n",
        "",
    ));
    let EndCause::Refused(refusal) = rig.end() else {
        panic!()
    };
    assert_eq!(
        (refusal.warning_code, refusal.warning_text.as_deref()),
        (Some(242), Some("too many"))
    );
    rig.finish();
}

#[test]
fn we_connect_only_to_the_server_and_to_allowed_hosts() {
    let passive = sdp("a=setup:passive\r\n");
    let path = |host| passive.replace("msrp://192.0.2.1:", &format!("msrp://{host}:"));
    let cema = |sdp: String| sdp.replace("m=message 2855", "m=message 7000") + "a=msrp-cema\r\n";
    for (sdp, expected) in [
        (path("192.0.2.66"), None),
        (path("192.0.2.5"), Some("192.0.2.5:2855")),
        (path("media.mcx.example"), Some("192.0.2.1:2855")),
        (cema(path("192.0.2.66")), Some("192.0.2.1:7000")),
        (
            cema(passive.replace("c=IN IP4 192.0.2.1", "c=IN IP4 192.0.2.66")),
            None,
        ),
        (passive.replace("msrp:", "msrps:"), None),
        (passive.replace("m=message 2855", "m=message 0"), None),
        (sdp("a=setup:active\r\n"), None),
    ] {
        let mut config = config();
        config.msrp_hosts.push("192.0.2.5".parse().unwrap());
        let mut rig = Rig::logged_on(config);
        standalone(&mut rig);
        let invite = rig.sent();
        rig.tell(&answer(&invite, &sdp));
        assert!(rig.sent().starts_with("ACK "));
        assert_eq!(
            rig.connects.first().map(ToString::to_string).as_deref(),
            expected,
            "{sdp}"
        );
        assert_eq!(
            rig.try_sent().is_some_and(|bye| bye.starts_with("BYE ")),
            expected.is_none()
        );
        rig.finish();
    }
}

#[test]
fn pipelined_messages_get_their_own_answers_in_any_order() {
    let (mut rig, session) = session();
    let numbers = ["one", "two", "three"].map(|text| say(&mut rig, session, text).unwrap());
    let frames = rig.frames();
    for (index, status) in [
        (1, "413 Too big"),
        (2, "200 OK"),
        (2, "403 Again"),
        (0, "200 OK"),
    ] {
        rig.tell_msrp(session, &msrp_response(&frames[index], status));
    }
    let [
        Event::Refused(_, refused, refusal),
        Event::Accepted(_, first),
        Event::Accepted(_, second),
    ] = &rig.events()[..]
    else {
        panic!()
    };
    assert_eq!(
        ([*second, *refused, *first], refusal.status),
        (numbers, 413)
    );
    rig.wait(600);
    assert_eq!(rig.events(), []);
    rig.finish();
}

#[test]
fn a_full_queue_pushes_back_until_the_server_answers() {
    let (mut rig, session) = session();
    let mut queued = 0;
    while say(&mut rig, session, "x").is_ok() {
        queued += 1;
        rig.try_sent();
    }
    assert!(matches!(say(&mut rig, session, "x"), Err(Error::Full)));
    let frames = rig.frames();
    assert_eq!((frames.len(), queued), (1024, 2048));
    frames
        .iter()
        .for_each(|frame| rig.tell_msrp(session, &msrp_response(frame, "200 OK")));
    assert_eq!(rig.events().last(), Some(&Event::Writable(session)));
    assert_eq!(rig.frames().len(), 1024);
    rig.finish();
}

#[test]
fn the_response_timer_is_held_by_back_pressure_either_way() {
    let (mut rig, session) = session();
    rig.blocked = true;
    say(&mut rig, session, "one").unwrap();
    rig.wait(100);
    rig.blocked = false;
    rig.engine.handle_written(rig.now, rig.link(session));
    rig.wait(20);
    rig.engine.set_paused(rig.now, session, true);
    assert!(!rig.engine.wants_read(rig.link(session)));
    rig.wait(100);
    rig.engine.set_paused(rig.now, session, false);
    // Further messages do not put the first one's timer back.
    say(&mut rig, session, "two").unwrap();
    rig.wait(9);
    assert_eq!(rig.events(), []);
    rig.wait(1);
    assert_eq!(rig.end(), EndCause::Timeout);
    assert_eq!(
        line(&rig.sent(), "Reason: "),
        "SIP;cause=480;text=\"transmission failed\""
    );
    rig.finish();
}

#[test]
fn release_differs_from_leave_by_its_reason() {
    let (mut rig, left) = session();
    rig.engine.leave(rig.now, left);
    let bye = rig.sent();
    assert!(bye.starts_with("BYE sip:focus@192.0.2.1 ") && !bye.contains("Reason"));
    let (mut rig, released) = session();
    rig.engine.release(rig.now, released);
    let reason = Reason::parse(line(&rig.sent(), "Reason: "));
    assert_eq!(reason, Some(Reason::sip(200, "User requested release")));
    assert_eq!(rig.end(), EndCause::Left);
    rig.finish();
}

#[test]
fn a_failure_report_or_a_lost_connection_ends_a_session() {
    let (mut rig, reported) = session();
    say(&mut rig, reported, "one").unwrap();
    let send = rig.frames().remove(0);
    let report = format!(
        "MSRP r001 REPORT\r\nTo-Path: {}\r\nFrom-Path: {SERVER_PATH}\r\nMessage-ID: {}\r\n\
         Byte-Range: 1-*/*\r\nStatus: 000 408 Timeout\r\n-------r001$\r\n",
        line(&send, "From-Path: "),
        line(&send, "Message-ID: ")
    );
    rig.tell_msrp(reported, &report);
    assert!(matches!(rig.end(), EndCause::ContentRefused(refusal) if refusal.status == 408));
    assert!(rig.frames().is_empty());

    let (mut rig, lost) = session();
    rig.engine.handle_msrp_closed(rig.now, rig.link(lost));
    rig.wait(2);
    assert_eq!(rig.end(), EndCause::ConnectionLost);
    rig.finish();
}

#[test]
fn a_file_is_described_chunked_and_confirmed() {
    let (mut rig, file, invite) = file(10);
    let selector = format!(
        "file-selector:name:\"a %22map%22.png\" type:application/octet-stream size:10 hash:sha-1:{}AB",
        "AB:".repeat(19)
    );
    assert_eq!(
        invite.matches(&selector).count(),
        2,
        "in the SDP and in the metadata: {invite}"
    );
    assert_holds(
        &invite,
        &[
            "+g.3gpp.mcdata.fd;require",
            ">adhoc-group-fd-session<",
            "a=file-transfer-id:",
            "mcdata-signalling\r\n\r\n\x02\0\0ABC",
        ],
    );
    for (piece, fits) in [("abcd", true), ("too many", false), ("efghij", true)] {
        assert_eq!(
            rig.engine.write_file(rig.now, file, piece.into()).is_ok(),
            fits
        );
    }
    let [first, last] = &rig.frames()[..] else {
        panic!()
    };
    assert_holds(first, &["Byte-Range: 1-4/10\r\n", FILE_TYPE, "+\r\n"]);
    assert_holds(
        last,
        &["Byte-Range: 5-10/10\r\n", "\r\n\r\nefghij\r\n", "$\r\n"],
    );
    rig.tell_msrp(file, &msrp_response(first, "200 OK"));
    assert_eq!(rig.events(), [Event::Progress(file, 4)]);
    rig.tell_msrp(file, &msrp_response(last, "200 OK"));
    assert_eq!(rig.end(), EndCause::Completed);
    rig.finish();
}

#[test]
fn a_refused_file_is_aborted_and_reported_as_failed() {
    let (mut rig, file, _) = file(1 << 30);
    rig.blocked = true;
    rig.engine
        .write_file(rig.now, file, Bytes::from(vec![b'x'; 1 << 20]))
        .unwrap();
    let frames = rig.frames();
    rig.tell_msrp(file, &msrp_response(&frames[0], "413 Stop"));
    assert!(matches!(rig.end(), EndCause::ContentRefused(refusal) if refusal.status == 413));
    rig.engine.handle_written(rig.now, rig.link(file));
    let [abort] = &rig.frames()[..] else { panic!() };
    assert!(abort.ends_with("#\r\n"));
    assert_eq!(
        line(&rig.sent(), "Reason: "),
        "SIP;cause=480;text=\"transmission failed\""
    );
    rig.finish();
}

#[test]
fn the_comment_of_an_msrp_refusal_is_its_warning() {
    let (mut rig, session) = session();
    for (status, shown) in [
        (
            "413 218 too long",
            "413 Stop Sending (warning 218: too long)",
        ),
        ("403 Not now", "403 Forbidden (warning: Not now)"),
        ("403 forbidden", "403 Forbidden"),
        ("403", "403 Forbidden"),
    ] {
        say(&mut rig, session, "x").unwrap();
        let send = rig.frames().remove(0);
        rig.tell_msrp(session, &msrp_response(&send, status));
        let [Event::Refused(_, _, refusal)] = &rig.events()[..] else {
            panic!()
        };
        assert_eq!(refusal.to_string(), shown);
    }
    rig.finish();
}
