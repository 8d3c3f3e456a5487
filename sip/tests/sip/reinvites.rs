//! What an application does with a dialog that is up: re-INVITE, Target-Dialog, another flow.

use mcdata_sip::{
    EndCause, Event, Flow, MAX_QUEUED_REINVITES, MAX_REINVITE_RETRIES, Reinvite, Response,
    SessionId, TargetDialog, Transport,
};

use crate::rig::{OUR_SDP, PEER_SDP, Rig, answer, request, response};

fn reinvite(rig: &mut Rig, session: SessionId, text: &'static str) {
    let request = Reinvite::default().body("text/plain", text);
    rig.endpoint.reinvite(rig.now, session, request);
}

#[track_caller]
fn outcome(rig: &mut Rig) -> Option<u16> {
    let Event::Reinvited { response, .. } = rig.event() else {
        panic!("not Reinvited")
    };
    response?.status()
}

#[test]
fn reinvites_wait_for_the_ack_and_for_each_other() {
    let mut rig = Rig::tcp();
    let session = rig.invited("k: timer\r\n");
    rig.endpoint.accept(rig.now, session, answer());
    let ok = rig.expect("200");
    let first = Reinvite::default().contact("<sip:focus@h>;isfocus");
    rig.endpoint.reinvite(rig.now, session, first);
    reinvite(&mut rig, session, "second");
    assert_eq!(rig.summary(), "");

    let first = rig.exchange(&request("ACK", 1, ok.to_tag(), "", ""), "INVITE");
    assert_eq!(first.header("Contact"), Some("<sip:focus@h>;isfocus"));
    assert_eq!(first.header("x"), Some("1800;refresher=uas"));
    assert!(first.body().is_empty());
    let second = rig.exchange(&response(&first, 200, ""), "ACK INVITE");
    assert_eq!(second.header("Contact"), ok.header("Contact"));
    assert_eq!(second.body(), b"second");
    rig.exchange(&response(&second, 403, ""), "ACK");
    assert_eq!(
        (outcome(&mut rig), outcome(&mut rig)),
        (Some(200), Some(403))
    );
    rig.endpoint.hang_up(rig.now, session, None);
    rig.assert_drains();
}

#[test]
fn reinvite_waits_for_our_answer_to_the_peers() {
    let mut rig = Rig::tcp();
    let (session, _) = rig.established_as_caller("");
    rig.receive(&request("INVITE", 1, Some("us"), "", PEER_SDP));
    let Event::Modify { id, .. } = rig.event() else {
        panic!("not Modify")
    };
    reinvite(&mut rig, session, "ours");
    assert_eq!(rig.summary(), "");
    rig.endpoint.respond(rig.now, id, Response::new(488));
    rig.expect("488 INVITE");
}

#[test]
fn offer_in_the_200_is_answered_in_the_ack() {
    let mut rig = Rig::tcp();
    let (session, _) = rig.established_as_caller("");
    reinvite(&mut rig, session, "no offer");
    let ok = response(&rig.expect("INVITE"), 200, "c: application/sdp\r\n");
    let ok = ok.replace("Content-Length: 0\r\n\r\n", "l: 5\r\n\r\nv=0\r\n");
    assert_eq!(rig.exchange(&ok, "ACK").body(), OUR_SDP.as_bytes());
}

#[test]
fn glare_and_retry_after_are_retried_within_a_limit() {
    for (status, headers) in [(491, ""), (500, "Retry-After: 3\r\n")] {
        let mut rig = Rig::tcp();
        let (session, _) = rig.established_as_caller("");
        reinvite(&mut rig, session, "ours");
        let mut sent = rig.expect("INVITE");
        rig.exchange(&request("INVITE", 1, Some("us"), "", PEER_SDP), "491");
        for _ in 0..MAX_REINVITE_RETRIES {
            rig.exchange(&response(&sent, status, headers), "ACK");
            assert_eq!(rig.timeline(2_000), "");
            rig.advance(2_000);
            sent = rig.expect("INVITE");
        }
        rig.exchange(&response(&sent, status, headers), "ACK");
        assert_eq!(outcome(&mut rig), Some(status));
    }
}

#[test]
fn full_queue_refuses_and_a_lost_dialog_ends_the_session() {
    let mut rig = Rig::tcp();
    let (session, _) = rig.established_as_caller("");
    for _ in 0..=MAX_QUEUED_REINVITES {
        reinvite(&mut rig, session, "ours");
    }
    assert_eq!(outcome(&mut rig), None);
    let sent = rig.expect("INVITE");
    rig.exchange(&response(&sent, 481, ""), "ACK BYE");
    assert!(matches!(rig.ended(), EndCause::SessionExpired));
    rig.assert_drains();
}

#[test]
fn target_dialog_names_a_session_as_its_peer_sees_it() {
    let mut rig = Rig::tcp();
    let (session, _) = rig.established_as_caller("");
    let target = rig.endpoint.target_dialog(session).unwrap();
    assert_eq!(target.to_string(), "call;local-tag=peer;remote-tag=us");
    for (text, found) in [
        ("call;local-tag=us;remote-tag=peer", Some(session)),
        ("call ; remote-tag=us ; local-tag=peer", Some(session)),
        ("call;local-tag=us;remote-tag=other", None),
    ] {
        let target = TargetDialog::parse(text).unwrap();
        assert_eq!(rig.endpoint.find_dialog(&target), found);
    }
    assert_eq!(TargetDialog::parse("call;local-tag=us"), None);
}

#[test]
fn rerouted_session_outlives_its_first_flow_and_hears_any_proxy() {
    let mut rig = Rig::new(Transport::Tcp, |config| {
        config.proxies = vec!["192.0.2.0/29".parse().unwrap()];
    });
    let (session, ok) = rig.established_as_callee("");
    let first = rig.flow;
    let from = |remote: &str| Flow {
        remote: remote.parse().unwrap(),
        ..first
    };
    rig.endpoint.reroute(session, from("192.0.2.3:5060"));
    rig.endpoint.handle_flow_closed(rig.now, first);
    reinvite(&mut rig, session, "ours");
    assert_eq!(
        rig.endpoint.poll_transmit().unwrap().flow,
        from("192.0.2.3:5060")
    );
    for (source, status) in [("192.0.2.9:5060", "481"), ("192.0.2.4:5060", "200")] {
        rig.flow = from(source);
        rig.exchange(&request("BYE", 2, ok.to_tag(), "", ""), status);
    }
    assert!(matches!(rig.ended(), EndCause::Bye(None)));
    rig.assert_drains();
}
