//! RFC 4028 in both roles.

use mcdata_sip::{EndCause, Event, MAX_INTERVAL_RETRIES};

use crate::rig::{OUR_SDP, PEER_SDP, Rig, request, response};

const WE_REFRESH: &str = "Require: timer\r\nSession-Expires: 100;refresher=uac\r\n";

#[test]
fn answer_always_names_interval_and_refresher() {
    for (headers, granted, is_required) in [
        ("", "1800;refresher=uas", false),
        ("x: 600;refresher=uac\r\n", "600;refresher=uas", false),
        ("k: timer\r\n", "1800;refresher=uac", true),
        (
            "k: timer\r\nx: 90;refresher=uas\r\n",
            "90;refresher=uas",
            true,
        ),
        (
            "k: timer\r\nx: 99999999999\r\nMin-SE: 3600\r\n",
            "3600;refresher=uac",
            true,
        ),
    ] {
        let (_, ok) = Rig::tcp().established_as_callee(headers);
        assert_eq!(
            (ok.header("Session-Expires"), ok.requires("timer")),
            (Some(granted), is_required)
        );
    }
}

#[test]
fn vanished_refresher_is_hung_up_before_expiry() {
    let mut rig = Rig::tcp();
    rig.established_as_callee("k: timer\r\nx: 90\r\n");
    assert_eq!(rig.timeline(90_000), "BYE@60000");
    assert!(matches!(rig.ended(), EndCause::SessionExpired));
    rig.assert_drains();
}

#[test]
fn any_reinvite_refreshes() {
    let mut rig = Rig::tcp();
    let (_, ok) = rig.established_as_callee("k: timer\r\nx: 90\r\n");
    rig.advance(40_000);
    rig.exchange(&request("INVITE", 2, ok.to_tag(), "", ""), "200");
    rig.receive(&request("ACK", 2, ok.to_tag(), "", ""));
    assert_eq!(rig.timeline(200_000), "");
}

#[test]
fn callee_refreshes_by_update_at_half_time() {
    let mut rig = Rig::tcp();
    rig.established_as_callee("k: timer\r\nx: 100;refresher=uas\r\nAllow: INVITE, UPDATE\r\n");
    for cseq in 1..4 {
        assert_eq!(rig.timeline(49_900), "");
        rig.advance(100);
        let update = rig.expect("UPDATE");
        assert_eq!(
            (update.cseq(), update.header("x")),
            (cseq, Some("100;refresher=uac"))
        );
        rig.receive(&response(&update, 200, WE_REFRESH));
    }
}

#[test]
fn refused_update_falls_back_to_reinvite_with_the_same_sdp() {
    let mut rig = Rig::tcp();
    rig.established_as_caller(&format!("{WE_REFRESH}Allow: UPDATE\r\n"));
    rig.advance(50_000);
    let update = rig.expect("UPDATE");
    rig.receive(&response(&update, 405, ""));
    rig.advance(0);
    let reinvite = rig.expect("INVITE");
    assert_eq!(reinvite.body(), OUR_SDP.as_bytes());
    assert_eq!(
        rig.exchange(&response(&reinvite, 200, WE_REFRESH), "ACK")
            .cseq(),
        reinvite.cseq()
    );
    assert!(rig.endpoint.poll_event().is_none());
}

#[test]
fn glare_gets_491_and_is_retried() {
    let mut rig = Rig::tcp();
    rig.established_as_caller(WE_REFRESH);
    rig.advance(50_000);
    let reinvite = rig.expect("INVITE");
    rig.exchange(&request("INVITE", 1, Some("us"), "", PEER_SDP), "491");
    rig.exchange(&response(&reinvite, 491, ""), "ACK");
    assert_eq!(rig.timeline(2_000), "");
    rig.advance(2_000);
    assert_eq!(rig.expect("INVITE").cseq(), reinvite.cseq() + 1);
}

#[test]
fn refresh_that_finds_the_peer_gone_ends_the_session() {
    for status in [Some(481), Some(408), None] {
        let mut rig = Rig::tcp();
        rig.established_as_caller(WE_REFRESH);
        rig.advance(50_000);
        let reinvite = rig.expect("INVITE");
        match status {
            Some(status) => _ = rig.exchange(&response(&reinvite, status, ""), "ACK BYE"),
            None => assert_eq!(rig.timeline(32_000), "BYE@32000"),
        }
        assert!(matches!(rig.ended(), EndCause::SessionExpired));
        rig.assert_drains();
    }
}

#[test]
fn refresh_answered_after_hanging_up_is_still_acknowledged() {
    let mut rig = Rig::tcp();
    let (session, _) = rig.established_as_caller(WE_REFRESH);
    rig.advance(50_000);
    let reinvite = rig.expect("INVITE");
    rig.endpoint.hang_up(rig.now, session, None);
    rig.exchange(&response(&reinvite, 200, ""), "BYE ACK");
    rig.assert_drains();
}

#[test]
fn answer_without_interval_stops_the_timer_only_if_the_peer_knows_it() {
    for (headers, sent) in [("Supported: timer\r\n", ""), ("", "INVITE")] {
        let mut rig = Rig::tcp();
        rig.established_as_caller(headers);
        rig.advance(900_000);
        assert_eq!(rig.summary(), sent);
    }
}

#[test]
fn interval_too_small_is_retried_within_a_limit() {
    let mut rig = Rig::tcp();
    let (_, mut invite) = rig.call();
    for attempt in 1..=u32::from(MAX_INTERVAL_RETRIES) {
        let minimum = 2000 * attempt;
        invite = rig.exchange(
            &response(&invite, 422, &format!("Min-SE: {minimum}\r\n")),
            "ACK INVITE",
        );
        assert_eq!(
            (invite.cseq(), invite.call_id(), invite.to_tag()),
            (attempt + 1, "call", None)
        );
        assert_eq!(
            (invite.seconds("x"), invite.seconds("Min-SE")),
            (Some(minimum), Some(minimum))
        );
    }
    rig.exchange(&response(&invite, 422, "Min-SE: 99999\r\n"), "ACK");
    assert!(matches!(
        rig.event(),
        Event::Ended {
            cause: EndCause::Rejected(_),
            ..
        }
    ));
}
