//! Sessions that we start.

use mcdata_sip::{EndCause, Event, MAX_FORKS, Reason, Transport};

use crate::rig::{Rig, invite, response};

#[test]
fn invite_is_repeated_over_udp_until_timer_b() {
    let mut rig = Rig::udp();
    rig.call();
    assert_eq!(
        rig.timeline(32_000),
        "INVITE@500 INVITE@1500 INVITE@3500 INVITE@7500 INVITE@15500 INVITE@31500"
    );
    assert!(matches!(rig.ended(), EndCause::Timeout));
    assert!(rig.endpoint.is_idle());
    assert_eq!(
        (
            rig.endpoint.counters().retransmissions,
            rig.endpoint.counters().timeouts
        ),
        (6, 1)
    );
}

#[test]
fn every_2xx_is_acknowledged_on_a_new_branch() {
    let mut rig = Rig::udp();
    let (_, invite) = rig.call();
    let ok = response(&invite, 200, "");
    let ack = rig.exchange(&ok, "ACK");
    assert_ne!(ack.top_via().branch, invite.top_via().branch);
    assert_eq!(rig.exchange(&ok, "ACK").as_bytes(), ack.as_bytes());
    assert!(matches!(rig.event(), Event::Answered { .. }));
    assert!(rig.endpoint.poll_event().is_none());
}

#[test]
fn rejection_is_acknowledged_on_the_same_branch() {
    let mut rig = Rig::udp();
    let (_, invite) = rig.call();
    let ack = rig.exchange(&response(&invite, 486, ""), "ACK");
    assert_eq!(
        (ack.top_via().branch, ack.to_tag()),
        (invite.top_via().branch, Some("peer"))
    );
    rig.exchange(&response(&invite, 486, ""), "ACK");
    assert!(matches!(rig.ended(), EndCause::Rejected(response) if response.status() == Some(486)));
    rig.assert_drains();
}

#[test]
fn extra_forks_are_acknowledged_and_hung_up_within_a_limit() {
    let mut rig = Rig::tcp();
    let (_, invite) = rig.call();
    let fork = |n: usize| response(&invite, 200, "").replace("tag=peer", &format!("tag=fork{n}"));
    rig.exchange(&fork(0), "ACK");
    for n in 1..MAX_FORKS {
        assert_eq!(
            rig.exchange(&fork(n), "ACK BYE").to_tag(),
            Some(&*format!("fork{n}"))
        );
    }
    rig.receive(&fork(MAX_FORKS));
    assert_eq!(
        (
            rig.endpoint.counters().stray_responses,
            rig.endpoint.counts().dialogs
        ),
        (1, 1)
    );
}

#[test]
fn route_set_is_reversed_and_strict_routers_take_the_request_uri() {
    let (_, ack) = Rig::udp()
        .established_as_caller("Record-Route: <sip:far;lr>\r\nRecord-Route: <sip:near;lr>\r\n");
    assert_eq!(
        ack.request_uri().unwrap().as_str(),
        "sip:peer@192.0.2.2:5070"
    );
    assert_eq!(
        ack.list("Route").collect::<Vec<_>>(),
        ["<sip:near;lr>", "<sip:far;lr>"]
    );

    let (_, ack) = Rig::udp().established_as_caller("Record-Route: <sip:far;lr>, <sip:near>\r\n");
    assert_eq!(ack.request_uri().unwrap().as_str(), "sip:near");
    assert_eq!(
        ack.list("Route").collect::<Vec<_>>(),
        ["<sip:far;lr>", "<sip:peer@192.0.2.2:5070>"]
    );
}

#[test]
fn cancel_waits_for_a_provisional_response() {
    let mut rig = Rig::udp();
    let (session, invite) = rig.call();
    rig.endpoint
        .hang_up(rig.now, session, Some(Reason::sip(200, "elsewhere")));
    assert_eq!(rig.summary(), "");
    let cancel = rig.exchange(&response(&invite, 100, ""), "CANCEL");
    assert_eq!(
        (cancel.header("Via"), cancel.cseq(), cancel.to_tag()),
        (invite.header("Via"), 1, None)
    );
    assert_eq!(cancel.reason(), Some(Reason::sip(200, "elsewhere")));
    rig.receive(&response(&cancel, 200, ""));
    rig.exchange(&response(&invite, 487, ""), "ACK");
    rig.assert_drains();
}

#[test]
fn success_crossing_a_cancel_gets_ack_and_bye() {
    let mut rig = Rig::tcp();
    let (session, invite) = rig.call();
    rig.receive(&response(&invite, 180, ""));
    rig.endpoint.hang_up(rig.now, session, None);
    rig.expect("CANCEL");
    assert_eq!(
        rig.exchange(&response(&invite, 200, ""), "ACK BYE").cseq(),
        2
    );
    rig.assert_drains();
}

#[test]
fn peer_that_rings_and_goes_silent_is_cancelled_and_forgotten() {
    let mut rig = Rig::tcp();
    let (_, invite) = rig.call();
    rig.receive(&response(&invite, 180, ""));
    assert_eq!(rig.timeline(180_000), "CANCEL@180000");
    assert!(matches!(rig.ended(), EndCause::Timeout));
    rig.receive(&response(&invite, 180, ""));
    rig.assert_drains();
}

#[test]
fn invite_that_cannot_start_still_ends_once() {
    let mut rig = Rig::new(Transport::Udp, |config| config.limits.max_sessions = 1);
    for bad in [
        invite().to("sip:a@h>;tag=x"),
        invite().call_id("a\r\nX: y"),
        invite().from_tag("a;b"),
    ] {
        rig.endpoint.invite(rig.now, rig.flow, bad);
        assert!(matches!(rig.ended(), EndCause::InvalidRequest));
        assert!(rig.endpoint.is_idle());
    }
    rig.call();
    rig.endpoint.invite(rig.now, rig.flow, invite());
    assert!(matches!(rig.ended(), EndCause::Overloaded));
    rig.endpoint.handle_flow_closed(rig.now, rig.flow);
    assert!(matches!(rig.ended(), EndCause::FlowClosed));
    assert!(rig.endpoint.is_idle());
}

#[test]
fn via_and_contact_use_the_advertised_or_local_address() {
    for (advertised, local, sent_by) in [
        (None, "[2001:db8::1]:5060", "[2001:db8::1]:5060"),
        (Some("mcx.example"), "0.0.0.0:5062", "mcx.example:5062"),
        (Some("2001:db8::9"), "[::]:5060", "[2001:db8::9]:5060"),
    ] {
        let mut rig = Rig::new(Transport::Tcp, |config| {
            config.advertised_host = advertised.map(str::to_owned)
        });
        rig.flow.local = local.parse().unwrap();
        let (_, invite) = rig.call();
        assert!(
            invite
                .header("Via")
                .unwrap()
                .starts_with(&format!("SIP/2.0/TCP {sent_by};branch=z9hG4bK"))
        );
        assert_eq!(
            invite.header("Contact").unwrap(),
            format!("<sip:{sent_by};transport=tcp>")
        );
    }
}
