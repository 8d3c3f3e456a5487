//! RFC 6665 in both roles.

use mcdata_sip::{
    Event, MAX_QUEUED_NOTIFICATIONS, Message, Method, Request, Response, SubscriptionEvent,
    SubscriptionId, Transport,
};

use crate::rig::{Rig, request, response};

fn rig() -> Rig {
    Rig::new(Transport::Tcp, |config| {
        config.allowed_methods = vec![Method::Subscribe, Method::Notify, Method::Refer];
        config.limits.max_subscriptions = 1;
    })
}

fn accept(rig: &mut Rig, text: &str) -> Option<SubscriptionId> {
    rig.receive(text);
    let Event::Request { id, flow, message } = rig.event() else {
        panic!("not Request")
    };
    (rig.endpoint).accept_subscription(rig.now, id, &message, flow, 600, Response::ok())
}

fn subscribe(cseq: u32, tag: Option<&str>, expires: u32) -> String {
    let headers = format!("o: presence\r\nExpires: {expires}\r\nRecord-Route: <sip:p;lr>\r\n");
    request("SUBSCRIBE", cseq, tag, &headers, "")
}

fn notify(cseq: u32, state: &str) -> String {
    let headers = format!("Event: presence\r\nSubscription-State: {state}\r\n");
    request("NOTIFY", cseq, Some("us"), &headers, "")
}

fn start(rig: &mut Rig) -> (SubscriptionId, Message) {
    let request = Request::new(Method::Subscribe, "sip:peer@h", "sip:us@h")
        .call_id("call")
        .from_tag("us")
        .header("Event", "presence")
        .header("Expires", "4294967295");
    let id = rig.endpoint.subscribe(rig.now, rig.flow, request);
    (id, rig.expect("SUBSCRIBE"))
}

fn events(rig: &mut Rig) -> String {
    let name = |event| match event {
        Event::Subscription { event, .. } => match event {
            SubscriptionEvent::Notify(_) => "Notify".to_owned(),
            SubscriptionEvent::Refused(_) => "Refused".to_owned(),
            other => format!("{other:?}"),
        },
        other => panic!("{other:?}"),
    };
    let events = std::iter::from_fn(|| rig.endpoint.poll_event());
    events.map(name).collect::<Vec<_>>().join(" ")
}

fn state(notify: &Message) -> &str {
    notify.header("Subscription-State").unwrap()
}

#[test]
fn notifications_go_one_at_a_time_until_the_peer_unsubscribes() {
    let mut rig = rig();
    let id = accept(&mut rig, &subscribe(1, None, u32::MAX)).unwrap();
    let ok = rig.expect("200");
    assert_eq!(ok.expires(), Some(600));
    assert_eq!(ok.header("Record-Route"), Some("<sip:p;lr>"));
    rig.endpoint.notify(rig.now, id, "text/plain", "one");
    rig.endpoint.notify(rig.now, id, "text/plain", "two");
    let one = rig.expect("NOTIFY");
    assert_eq!(
        (state(&one), one.body()),
        ("active;expires=600", &b"one"[..])
    );
    assert_eq!(
        (one.header("Route"), one.header("Event")),
        (Some("<sip:p;lr>"), Some("presence"))
    );
    let two = rig.exchange(&response(&one, 200, ""), "NOTIFY");
    rig.receive(&response(&two, 200, ""));
    assert_eq!(events(&mut rig), "Idle");

    rig.exchange(&subscribe(2, Some("other"), 0), "481");
    rig.exchange(&subscribe(3, ok.to_tag(), 0), "200");
    assert_eq!(events(&mut rig), "Refreshed");
    rig.endpoint.notify(rig.now, id, "text/plain", "last");
    let last = rig.expect("NOTIFY");
    assert_eq!(state(&last), "terminated;reason=timeout");
    rig.receive(&response(&last, 200, ""));
    assert_eq!(events(&mut rig), "Ended");
    rig.assert_drains();
}

#[test]
fn expiry_and_a_full_queue_are_told_to_both_sides() {
    let mut rig = rig();
    accept(&mut rig, &subscribe(1, None, 10)).unwrap();
    assert_eq!(accept(&mut rig, &subscribe(2, None, 10)), None);
    rig.expect("200 500");
    rig.advance(10_000);
    assert_eq!(state(&rig.expect("NOTIFY")), "terminated;reason=timeout");
    assert_eq!(events(&mut rig), "Ended");
    rig.assert_drains();

    let id = accept(&mut rig, &subscribe(3, None, 10)).unwrap();
    for _ in 0..MAX_QUEUED_NOTIFICATIONS + 2 {
        rig.endpoint.notify(rig.now, id, "text/plain", "x");
    }
    let first = rig.expect("200 NOTIFY");
    let last = rig.exchange(&response(&first, 200, ""), "NOTIFY");
    assert_eq!(state(&last), "terminated;reason=probation");
    assert_eq!(events(&mut rig), "Ended");
    rig.assert_drains();
}

#[test]
fn refer_subscription_ends_after_what_is_queued() {
    let mut rig = rig();
    let id = accept(&mut rig, &request("REFER", 1, None, "r: <cid:a@b>\r\n", "")).unwrap();
    assert_eq!(rig.expect("200").expires(), None);
    rig.endpoint
        .notify(rig.now, id, "message/sipfrag", "SIP/2.0 100 Trying\r\n");
    let body = ("message/sipfrag", "SIP/2.0 200 OK\r\n".into());
    rig.endpoint
        .end_subscription(rig.now, id, "noresource", Some(body));
    let first = rig.expect("NOTIFY");
    let last = rig.exchange(&response(&first, 200, ""), "NOTIFY");
    assert_eq!(
        (last.header("Event"), state(&last)),
        (Some("refer"), "terminated;reason=noresource")
    );
    rig.assert_drains();
}

#[test]
fn subscriber_takes_an_early_notify_refreshes_and_unsubscribes() {
    let mut rig = rig();
    let (id, first) = start(&mut rig);
    rig.exchange(&notify(1, "active;expires=100"), "200");
    rig.receive(&response(&first, 200, "Expires: 100\r\n"));
    assert_eq!(events(&mut rig), "Notify");
    assert_eq!(rig.timeline(67_900), "");
    rig.advance(100);
    let refresh = rig.expect("SUBSCRIBE");
    assert_eq!(
        (refresh.cseq(), refresh.to_tag(), refresh.expires()),
        (2, Some("peer"), Some(u32::MAX))
    );
    rig.endpoint.unsubscribe(rig.now, id);
    let last = rig.exchange(&response(&refresh, 200, "Expires: 100\r\n"), "SUBSCRIBE");
    assert_eq!(last.expires(), Some(0));
    rig.exchange(&notify(2, "terminated"), "200");
    rig.exchange(&notify(3, "active"), "481");
    rig.assert_drains();
}

#[test]
fn subscriber_hears_of_refusal_silence_and_termination() {
    let mut rig = rig();
    let (_, sent) = start(&mut rig);
    rig.receive(&response(&sent, 403, ""));
    assert_eq!(events(&mut rig), "Refused");

    let (_, sent) = start(&mut rig);
    rig.receive(&response(&sent, 200, "Expires: 600\r\n"));
    rig.advance(32_000);
    assert_eq!(events(&mut rig), "Ended");

    start(&mut rig);
    rig.exchange(&notify(1, "terminated;reason=noresource"), "200");
    assert_eq!(events(&mut rig), "Notify Ended");
    rig.assert_drains();
}
