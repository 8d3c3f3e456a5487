//! Requests outside sessions, and what the endpoint refuses by itself.

use std::time::{Duration, Instant};

use mcdata_sip::{Event, Failure, Message, Method, Request, Response, Timers, Transport};

use crate::rig::{PEER_SDP, Rig, request, response};

fn register() -> Request {
    Request::new(Method::Register, "sip:example.org", "sip:us@example.org").to("sip:us@example.org")
}

#[test]
fn endpoint_refuses_statelessly() {
    let plain = |method| request(method, 1, None, "", "");
    let invite = |headers| request("INVITE", 1, None, headers, PEER_SDP);
    for (text, status, header) in [
        (plain("OPTIONS"), "200", Some(("Supported", "timer"))),
        (
            plain("OPTIONS").replace("1 OPTIONS", "1 INVITE"),
            "400",
            None,
        ),
        (invite("").replace("v=0", ""), "400", None),
        (invite("Contact: <sip:a@h\r\n"), "400", None),
        (invite("Session-Expires: soon\r\n"), "400", None),
        (
            plain("PUBLISH"),
            "405",
            Some((
                "Allow",
                "INVITE, ACK, CANCEL, BYE, UPDATE, OPTIONS, REGISTER",
            )),
        ),
        (invite("Accept: text/plain\r\n"), "406", None),
        (
            invite("").replace("application/sdp", "text/html"),
            "415",
            None,
        ),
        (
            invite("e: gzip\r\n"),
            "415",
            Some(("Accept-Encoding", "identity")),
        ),
        (
            plain("OPTIONS").replace("OPTIONS sip:", "OPTIONS im:"),
            "416",
            None,
        ),
        (
            invite("Require: timer, 100rel\r\n"),
            "420",
            Some(("Unsupported", "100rel")),
        ),
        (
            invite("k: timer\r\nx: 89\r\n"),
            "422",
            Some(("Min-SE", "90")),
        ),
        (plain("CANCEL"), "481", None),
        (plain("BYE"), "481", None),
        (request("BYE", 1, Some("gone"), "", ""), "481", None),
        (plain("invite"), "501", None),
        (
            plain("OPTIONS").replace("SIP/2.0\r\n", "SIP/3.0\r\n"),
            "505",
            None,
        ),
    ] {
        let mut rig = Rig::udp();
        let response = rig.exchange(&text, status);
        if let Some((name, value)) = header {
            assert_eq!(response.header(name), Some(value));
        }
        assert!(
            response.to_tag().is_some() && rig.endpoint.is_idle(),
            "{text}"
        );
    }
}

#[test]
fn malformed_request_is_told_the_cause_and_noise_is_only_counted() {
    let mut rig = Rig::udp();
    let response = rig.exchange(&request("OPTIONS", 1, None, "i: again\r\n", ""), "400");
    assert_eq!(response.reason_phrase(), "Repeated Call-ID");
    for noise in [
        "\r\n\r\n",
        "GET / HTTP/1.1\r\n\r\n",
        "\0\x01",
        &request("ACK", 1, None, "i: again\r\n", ""),
    ] {
        rig.receive(noise);
    }
    assert!(rig.endpoint.is_idle());
    assert_eq!(rig.endpoint.counters().malformed, 4);
}

#[test]
fn udp_responses_go_to_the_source_address() {
    for (sent_by, port, via) in [
        ("192.0.2.2:5071", 5071, "192.0.2.2:5071;branch=z9hG4bK-1"),
        (
            "victim.example;maddr=192.0.2.9",
            5060,
            "victim.example;maddr=192.0.2.9;branch=z9hG4bK-1;received=192.0.2.2",
        ),
        (
            "10.0.0.1:1;rport;received=192.0.2.9",
            5070,
            "10.0.0.1:1;branch=z9hG4bK-1;received=192.0.2.2;rport=5070",
        ),
    ] {
        let mut rig = Rig::udp();
        rig.receive(&request("OPTIONS", 1, None, "", "").replacen("192.0.2.2:5070", sent_by, 1));
        let sent = rig.endpoint.poll_transmit().unwrap();
        assert_eq!(sent.flow.remote, (rig.flow.remote.ip(), port).into());
        assert_eq!(
            Message::parse(sent.bytes).unwrap().header("Via").unwrap(),
            format!("SIP/2.0/UDP {via}")
        );
    }
}

#[test]
fn retransmitted_request_gets_the_stored_response_until_timer_j() {
    let mut rig = Rig::udp();
    let text = request("REGISTER", 1, None, "", "");
    rig.receive(&text);
    rig.receive(&text);
    let Event::Request { id, .. } = rig.event() else {
        panic!()
    };
    rig.endpoint.respond(rig.now, id, Response::ok());
    rig.endpoint.respond(rig.now, id, Response::new(500));
    rig.expect("200");
    rig.advance(31_900);
    rig.exchange(&text, "200");
    rig.advance(100);
    assert!(rig.endpoint.is_idle());
}

#[test]
fn nothing_outlasts_a_stateless_response_or_one_over_tcp() {
    for mut rig in [Rig::udp(), Rig::tcp()] {
        rig.receive(&request("REGISTER", 1, None, "", ""));
        let Event::Request { id, flow, .. } = rig.event() else {
            panic!()
        };
        match flow.transport {
            Transport::Udp => rig
                .endpoint
                .respond_statelessly(rig.now, id, Response::new(403)),
            Transport::Tcp => rig.endpoint.respond(rig.now, id, Response::new(403)),
        }
        rig.expect("403");
        assert!(rig.endpoint.is_idle());
    }
}

#[test]
fn unanswered_request_gets_100_late_and_never_408() {
    let mut rig = Rig::udp();
    rig.receive(&request("REGISTER", 1, None, "", ""));
    rig.event();
    assert_eq!(rig.timeline(32_000), "100@3500 500@30000");
    rig.assert_drains();
}

#[test]
fn request_is_repeated_up_to_t2_until_timer_f() {
    let mut rig = Rig::udp();
    let sent = rig.endpoint.request(rig.now, rig.flow, register());
    rig.expect("REGISTER");
    assert_eq!(
        rig.timeline(12_000),
        "REGISTER@500 REGISTER@1500 REGISTER@3500 REGISTER@7500 REGISTER@11500"
    );
    rig.advance(20_000);
    assert!(
        matches!(rig.event(), Event::RequestFailed { id, cause: Failure::Timeout } if id == sent)
    );
    rig.assert_drains();
}

#[test]
fn request_keeps_the_callers_identifiers_and_gets_one_response() {
    let mut rig = Rig::udp();
    let sent = rig.endpoint.request(
        rig.now,
        rig.flow,
        register().call_id("c").from_tag("t").cseq(7),
    );
    let register = rig.expect("REGISTER");
    assert_eq!(
        (register.call_id(), register.from_tag(), register.cseq()),
        ("c", Some("t"), 7)
    );
    rig.receive(&response(&register, 200, "").replace("z9hG4bK", "z9hG4bKx"));
    rig.receive(&response(&register, 200, "Via: SIP/2.0/UDP other\r\n"));
    assert_eq!(rig.endpoint.counters().stray_responses, 2);
    rig.receive(&response(&register, 200, ""));
    rig.receive(&response(&register, 200, ""));
    assert!(matches!(rig.event(), Event::Response { id, .. } if id == sent));
    rig.assert_drains();
}

#[test]
fn request_fails_on_a_full_table_or_a_closed_flow() {
    let mut rig = Rig::new(Transport::Tcp, |config| {
        config.limits.max_client_transactions = 1
    });
    let [first, second] = [(); 2].map(|()| rig.endpoint.request(rig.now, rig.flow, register()));
    assert!(
        matches!(rig.event(), Event::RequestFailed { id, cause: Failure::Overloaded } if id == second)
    );
    rig.endpoint.handle_flow_closed(rig.now, rig.flow);
    assert!(
        matches!(rig.event(), Event::RequestFailed { id, cause: Failure::FlowClosed } if id == first)
    );
    rig.assert_drains();
}

#[test]
fn no_value_can_add_a_line() {
    let mut rig = Rig::tcp();
    let evil = "x\r\nEvil: 1\r\n\r\n";
    let ours = register()
        .header(evil, evil)
        .contact(evil)
        .header("l", "99")
        .body(evil, "b");
    rig.endpoint.request(rig.now, rig.flow, ours);
    rig.receive(&request("REGISTER", 1, None, "", ""));
    let Event::Request { id, .. } = rig.event() else {
        panic!()
    };
    rig.endpoint.respond(
        rig.now,
        id,
        Response::ok()
            .phrase(evil)
            .warning(399, evil, evil)
            .body(evil, "b"),
    );
    let sent = rig.sent();
    assert_eq!(sent.len(), 2);
    assert!(
        sent.iter()
            .all(|message| message.header("Evil").is_none() && message.body() == b"b")
    );
}

#[test]
fn input_is_dropped_while_output_is_not_polled() {
    let mut rig = Rig::new(Transport::Udp, |config| config.limits.max_backlog = 2);
    for cseq in 0..5 {
        rig.receive(&request("OPTIONS", cseq, None, "", ""));
    }
    assert_eq!(
        (
            rig.summary().as_str(),
            rig.endpoint.counters().backlog_drops
        ),
        ("200 200", 3)
    );
}

#[test]
fn timers_fire_in_order_and_do_not_grow() {
    let (now, mut timers) = (Instant::now(), Timers::new());
    for seconds in (0..100).rev() {
        timers.set('b', now + Duration::from_secs(seconds));
    }
    timers.set('a', now);
    timers.set('c', now);
    timers.set('d', now + Duration::from_secs(1));
    assert_eq!((timers.cancel(&'c'), timers.len()), (Some(now), 3));
    assert_eq!(
        std::iter::from_fn(|| timers.pop_due(now)).collect::<String>(),
        "ba"
    );
    assert_eq!(timers.next_deadline(), timers.get(&'d'));
}
