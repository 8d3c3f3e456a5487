//! Sessions that the peer starts.

use mcdata_sip::{EndCause, Event, Reason, Response, Transport};

use crate::rig::{OUR_SDP, PEER_SDP, Rig, answer, request, response};

#[test]
fn session_runs_from_invite_to_bye() {
    let mut rig = Rig::udp();
    let session = rig.invited("");
    assert_eq!(rig.timeline(300), "100@200");
    rig.endpoint.ring(rig.now, session);
    let ringing = rig.expect("180");
    rig.exchange(&request("INVITE", 1, None, "", PEER_SDP), "180");
    rig.endpoint
        .accept(rig.now, session, answer().contact("<sip:s@h>;isfocus"));
    let ok = rig.expect("200");
    assert_eq!(ok.to_tag(), ringing.to_tag());
    assert!(ok.contacts().next().unwrap().features().has("isfocus"));

    rig.receive(&request("INVITE", 1, None, "", PEER_SDP));
    rig.receive(&request("ACK", 1, ok.to_tag(), "", ""));
    assert_eq!(rig.timeline(40_000), "");

    let bye = request(
        "BYE",
        2,
        ok.to_tag(),
        "Reason: SIP;cause=200;text=\"a, \\\"b\\\"\"\r\n",
        "",
    );
    rig.exchange(&bye, "200");
    rig.exchange(&bye, "200");
    assert!(
        matches!(rig.ended(), EndCause::Bye(Some(reason)) if reason == Reason::sip(200, "a, \"b\""))
    );
    rig.assert_drains();
}

#[test]
fn success_is_repeated_even_on_tcp_and_no_ack_ends_in_bye() {
    let mut rig = Rig::tcp();
    let session = rig.invited("");
    rig.endpoint.accept(rig.now, session, answer());
    rig.expect("200");
    assert_eq!(
        rig.timeline(12_000),
        "200@500 200@1500 200@3500 200@7500 200@11500"
    );
    assert!(rig.timeline(20_000).ends_with("200@19500 BYE@20000"));
    assert!(matches!(rig.ended(), EndCause::NoAck));
    rig.assert_drains();
}

#[test]
fn rejection_is_repeated_over_udp_until_its_ack() {
    let mut rig = Rig::udp();
    let session = rig.invited("");
    rig.endpoint.reject(
        rig.now,
        session,
        Response::new(403).warning(399, "h", "101 \"no\""),
    );
    let refusal = rig.expect("403");
    assert_eq!(refusal.warnings().next().unwrap().text, "101 \"no\"");
    assert_eq!(rig.timeline(2_000), "403@500 403@1500");
    rig.receive(&request("ACK", 1, refusal.to_tag(), "", ""));
    assert_eq!(rig.timeline(5_000), "");
    assert!(rig.endpoint.is_idle());
}

#[test]
fn stateless_rejection_leaves_nothing() {
    let mut rig = Rig::udp();
    let mut tags = Vec::new();
    for _ in 0..2 {
        let session = rig.invited("");
        rig.endpoint
            .reject_statelessly(rig.now, session, Response::new(404));
        tags.push(rig.expect("404").to_tag().unwrap().to_owned());
        assert!(rig.endpoint.is_idle());
    }
    assert_eq!(tags[0], tags[1]);
}

#[test]
fn cancel_gets_200_and_487_and_later_calls_do_nothing() {
    let mut rig = Rig::udp();
    let session = rig.invited("");
    rig.exchange(&request("CANCEL", 1, None, "", ""), "200 487");
    assert!(matches!(rig.ended(), EndCause::Cancelled(None)));
    rig.endpoint.ring(rig.now, session);
    rig.endpoint.accept(rig.now, session, answer());
    rig.endpoint.reject(rig.now, session, Response::new(486));
    rig.endpoint.hang_up(rig.now, session, None);
    assert_eq!(rig.summary(), "");
    rig.assert_drains();
}

#[test]
fn cancel_after_the_answer_changes_nothing() {
    let mut rig = Rig::udp();
    rig.established_as_callee("");
    rig.exchange(&request("CANCEL", 1, None, "", ""), "200");
    assert_eq!(rig.endpoint.counts().dialogs, 1);
}

#[test]
fn another_address_can_neither_cancel_nor_hang_up() {
    let mut rig = Rig::udp();
    let session = rig.invited("");
    rig.flow.remote = "192.0.2.66:5070".parse().unwrap();
    rig.exchange(&request("CANCEL", 1, None, "", ""), "481");
    rig.endpoint.accept(rig.now, session, answer());
    let bye = request("BYE", 2, rig.expect("200").to_tag(), "", "");
    rig.exchange(&bye, "481");
    rig.flow.remote = "192.0.2.2:6000".parse().unwrap();
    rig.exchange(&bye, "200");
}

#[test]
fn bye_waits_for_the_ack_and_follows_the_route_set() {
    let mut rig = Rig::udp();
    let session = rig.invited("Record-Route: <sip:p1;lr>, <sip:p2;lr>\r\n");
    rig.endpoint.accept(rig.now, session, answer());
    rig.endpoint
        .hang_up(rig.now, session, Some(Reason::sip(200, "done")));
    let ok = rig.expect("200");
    assert_eq!(ok.list("Record-Route").count(), 2);
    let bye = rig.exchange(&request("ACK", 1, ok.to_tag(), "", ""), "BYE");
    assert_eq!(
        bye.request_uri().unwrap().as_str(),
        "sip:peer@192.0.2.2:5070"
    );
    assert_eq!(
        bye.list("Route").collect::<Vec<_>>(),
        ["<sip:p1;lr>", "<sip:p2;lr>"]
    );
    assert_eq!((bye.from_tag(), bye.to_tag()), (ok.to_tag(), Some("peer")));
    assert_eq!(bye.reason(), Some(Reason::sip(200, "done")));
    rig.assert_drains();
}

#[test]
fn hang_up_withdraws_queued_events() {
    let mut rig = Rig::udp();
    let (session, ok) = rig.established_as_callee("");
    rig.receive(&request("INVITE", 2, ok.to_tag(), "", PEER_SDP));
    rig.exchange(&request("BYE", 3, ok.to_tag(), "", ""), "200 487");
    rig.endpoint.hang_up(rig.now, session, None);
    rig.assert_drains();
}

#[test]
fn unanswered_invite_is_refused_in_the_end() {
    for (headers, millis) in [("", 180_000), ("Expires: 5\r\n", 5_000)] {
        let mut rig = Rig::tcp();
        rig.invited(headers);
        assert_eq!(rig.timeline(millis), format!("100@200 480@{millis}"));
        assert!(matches!(rig.ended(), EndCause::Timeout));
        rig.assert_drains();
    }
}

#[test]
fn modification_is_passed_up_and_answered_with_the_stored_sdp() {
    let mut rig = Rig::tcp();
    let (session, ok) = rig.established_as_callee("");
    let reinvite = |cseq| {
        request("INVITE", cseq, ok.to_tag(), "", PEER_SDP).replace("sip:peer@192", "sip:moved@192")
    };
    rig.receive(&reinvite(2));
    let Event::Modify { id, .. } = rig.event() else {
        panic!()
    };
    assert!(
        rig.exchange(&reinvite(3), "500")
            .seconds("Retry-After")
            .is_some()
    );
    rig.endpoint.respond(rig.now, id, Response::new(488));
    rig.expect("488");

    rig.receive(&reinvite(4));
    let Event::Modify { id, .. } = rig.event() else {
        panic!()
    };
    rig.endpoint.respond(rig.now, id, Response::ok());
    assert_eq!(rig.expect("200").body(), OUR_SDP.as_bytes());
    rig.receive(&request("ACK", 4, ok.to_tag(), "", ""));
    rig.endpoint.hang_up(rig.now, session, None);
    let bye = rig.expect("BYE");
    assert_eq!(bye.request_uri().unwrap().user(), Some("moved"));
    rig.receive(&response(&bye, 200, ""));
    rig.assert_drains();
}

#[test]
fn bodiless_modifications_are_answered_by_the_endpoint() {
    let mut rig = Rig::udp();
    let (_, ok) = rig.established_as_callee("");
    assert_eq!(
        rig.exchange(&request("UPDATE", 5, ok.to_tag(), "", ""), "200")
            .body(),
        b""
    );
    assert_eq!(
        rig.exchange(&request("INVITE", 9, ok.to_tag(), "", ""), "200")
            .body(),
        OUR_SDP.as_bytes()
    );
    assert!(rig.endpoint.poll_event().is_none());
}

#[test]
fn lower_cseq_gets_500() {
    let mut rig = Rig::udp();
    let (_, ok) = rig.established_as_callee("");
    rig.exchange(&request("OPTIONS", 7, ok.to_tag(), "", ""), "200");
    rig.exchange(&request("BYE", 6, ok.to_tag(), "", ""), "500");
    assert_eq!(rig.endpoint.counts().dialogs, 1);
}

#[test]
fn merged_invite_gets_482() {
    let mut rig = Rig::udp();
    rig.invited("");
    rig.exchange(
        &request("INVITE", 1, None, "", PEER_SDP).replace("z9hG4bK-1", "z9hG4bK-other"),
        "482",
    );
}

#[test]
fn full_tables_give_500_but_bye_still_frees_them() {
    let mut rig = Rig::new(Transport::Udp, |config| {
        config.limits.max_sessions = 1;
        config.limits.max_server_transactions = 1;
    });
    let (_, ok) = rig.established_as_callee("");
    for method in ["INVITE", "REGISTER"] {
        assert!(
            rig.exchange(&request(method, 7, None, "", ""), "500")
                .seconds("Retry-After")
                .is_some()
        );
    }
    assert_eq!(rig.endpoint.counters().table_full, 2);
    rig.exchange(&request("BYE", 2, ok.to_tag(), "", ""), "200");
    rig.ended();
    rig.assert_drains();
    rig.invited("");
}

#[test]
fn closed_flow_ends_only_its_own_sessions_and_sends_nothing() {
    let mut rig = Rig::tcp();
    let closed = rig.flow;
    rig.invited("");
    rig.flow.connection = 2;
    rig.receive(&request("INVITE", 2, None, "", PEER_SDP));
    rig.event();
    rig.endpoint.handle_flow_closed(rig.now, closed);
    assert!(matches!(rig.ended(), EndCause::FlowClosed));
    assert_eq!(
        (rig.summary().as_str(), rig.endpoint.counts().dialogs),
        ("", 1)
    );
    assert!(!rig.endpoint.uses_flow(closed) && rig.endpoint.uses_flow(rig.flow));
}
