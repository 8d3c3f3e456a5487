//! The INFO requests that the application sends.

use mcdata_sip::{EndCause, Event, SessionId};

use crate::rig::{PEER_SDP, Rig, answer, request, response};

fn info(rig: &mut Rig, session: SessionId, text: &'static str) {
    rig.endpoint
        .info(rig.now, session, "g.test", "text/plain", text);
}

#[test]
fn info_waits_for_the_ack_and_is_sent_once() {
    let mut rig = Rig::udp();
    let session = rig.invited("");
    rig.endpoint.accept(rig.now, session, answer());
    info(&mut rig, session, "news");
    let ok = rig.expect("200");
    assert_eq!(rig.timeline(600), "200@500");

    let ack = request("ACK", 1, ok.to_tag(), "", "");
    let sent = rig.exchange(&ack, "INFO");
    assert_eq!(sent.header("Info-Package"), Some("g.test"));
    assert_eq!(sent.header("Content-Disposition"), Some("Info-Package"));
    assert_eq!(sent.header("Content-Type"), Some("text/plain"));
    assert_eq!(sent.body(), b"news");
    assert_eq!((sent.call_id(), sent.to_tag()), ("call", Some("peer")));

    rig.receive(&ack);
    assert_eq!(rig.timeline(600), "INFO@500");
    rig.receive(&response(&sent, 200, ""));
    assert_eq!(rig.timeline(40_000), "");
    assert!(rig.endpoint.poll_event().is_none());
}

#[test]
fn info_after_a_reinvite_waits_for_that_ack_and_no_other() {
    let mut rig = Rig::tcp();
    let (session, ok) = rig.established_as_callee("");
    rig.receive(&request("INVITE", 2, ok.to_tag(), "", PEER_SDP));
    let Event::Modify { id, .. } = rig.event() else {
        panic!("not Modify")
    };
    rig.endpoint.respond(rig.now, id, answer());
    info(&mut rig, session, "news");
    rig.expect("200");
    rig.receive(&request("ACK", 1, ok.to_tag(), "", ""));
    assert_eq!(rig.summary(), "");
    rig.exchange(&request("ACK", 2, ok.to_tag(), "", ""), "INFO");
}

#[test]
fn info_in_a_confirmed_dialog_goes_at_once_and_a_refusal_ends_nothing() {
    let mut rig = Rig::tcp();
    let (session, ack) = rig.established_as_caller("");
    info(&mut rig, session, "news");
    let sent = rig.expect("INFO");
    assert!(sent.cseq() > ack.cseq());
    rig.receive(&response(&sent, 469, ""));
    assert!(rig.endpoint.poll_event().is_none());
    rig.endpoint.hang_up(rig.now, session, None);
    rig.expect("BYE");
}

#[test]
fn info_is_dropped_with_a_session_that_ends_before_its_ack() {
    let waiting = || {
        let mut rig = Rig::tcp();
        let session = rig.invited("");
        rig.endpoint.accept(rig.now, session, answer());
        info(&mut rig, session, "news");
        let ok = rig.expect("200");
        (rig, session, ok)
    };
    let (mut rig, session, ok) = waiting();
    rig.endpoint.hang_up(rig.now, session, None);
    rig.exchange(&request("ACK", 1, ok.to_tag(), "", ""), "BYE");
    rig.assert_drains();

    let (mut rig, session, _) = waiting();
    assert!(!rig.timeline(33_000).contains("INFO"));
    assert!(matches!(rig.ended(), EndCause::NoAck));
    info(&mut rig, session, "late");
    assert_eq!(rig.summary(), "");
    rig.assert_drains();
}
