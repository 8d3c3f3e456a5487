//! What a real server cannot be made to show: races between cores, long timers and full tables.

mod rig;

use std::time::Duration;

use mcdata_media::Priority;

use self::rig::{Part, Rig, SIGNALLING, USERS, info, list};

const TO_GROUP: &str = "<mcdata-request-uri>sip:g@x</mcdata-request-uri>";
const UNDELIVERED: u8 = 1;
const DELIVERED: u8 = 2;
const MILLISECOND: Duration = Duration::from_millis(1);

fn accept_contact(service: &str) -> String {
    format!(
        "Accept-Contact: *;+g.3gpp.mcdata.{service};+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.{service}\"\r\n"
    )
}

/// A binary message whose Conversation ID and Message ID are all `id`.
fn binary(start: &[u8], id: u8, ies: &[u8]) -> Part {
    (
        SIGNALLING,
        [start, &[0, 0x67, 0x87, 0xa3, 0x40], &[id; 32], ies].concat(),
    )
}

/// Asks for DELIVERY, of a user or of the group `g`.
fn say(rig: &mut Rig, from: &str, to: &str, id: u8) {
    assert_eq!(say_much(rig, from, to, id, 1), [202]);
}

fn say_much(rig: &mut Rig, from: &str, to: &str, id: u8, bytes: usize) -> Vec<u16> {
    let params = match to {
        "g" => format!("<request-type>group-sds</request-type>{TO_GROUP}"),
        _ => "<request-type>one-to-one-sds</request-type>".into(),
    };
    let data = vec![b'x'; bytes];
    let ie = |it: &[u8]| [&[0x78][..], &(it.len() as u16 + 1).to_be_bytes(), &[1], it].concat();
    let ies: Vec<_> = data.chunks(60_000).map(ie).collect();
    let payload = (
        "application/vnd.3gpp.mcdata-payload",
        [vec![3, ies.len() as u8], ies.concat()].concat(),
    );
    rig.send(
        0,
        from,
        "MESSAGE",
        &accept_contact("sds"),
        &[info(&params), list(to), binary(&[1], id, &[0x81]), payload],
    );
    rig.statuses(from)
}

fn notify(rig: &mut Rig, from: &str, to: &str, kind: u8, id: u8) -> Vec<u16> {
    rig.send(
        1,
        from,
        "MESSAGE",
        &accept_contact("sds"),
        &[list(to), binary(&[5, kind], id, &[])],
    );
    rig.statuses(from)
}

/// A session, or a file whose sender asks to be told of its download.
fn invite(rig: &mut Rig, core: usize, params: &str) {
    let (service, direction) = if params.contains("sds") {
        ("sds", "sendrecv")
    } else {
        ("fd", "sendonly")
    };
    let sdp = format!(
        "v=0\r\no=- 1 1 IN IP4 h\r\ns=-\r\nt=0 0\r\nm=message 9 TCP/MSRP *\r\nc=IN IP4 127.0.0.1\r\na={direction}\r\n\
               a=path:msrp://127.0.0.1:9/p;tcp\r\na=accept-types:*\r\na=setup:active\r\na=file-selector:size:5\r\n"
    );
    let parts = [
        ("application/sdp", sdp.into()),
        info(params),
        list("b"),
        binary(&[2], 1, &[0x91]),
    ];
    rig.send(core, "a", "INVITE", &accept_contact(service), &parts);
}

#[test]
fn a_notification_that_overtakes_the_news_of_its_file_waits_for_it() {
    let mut rig = Rig::new(|_| {});
    let home = rig.home("a");
    let [caller, notifier] = [(home + 1) % 4, (home + 2) % 4];
    rig.held.insert((caller, home));
    invite(
        &mut rig,
        caller,
        "<request-type>one-to-one-fd</request-type>",
    );
    assert_eq!(
        (
            rig.take("b", "INVITE").len(),
            rig.total(|it| it.awaited_dispositions)
        ),
        (1, 0)
    );
    rig.send(
        notifier,
        "b",
        "MESSAGE",
        &accept_contact("fd"),
        &[list("a"), binary(&[6, 2], 1, &[])],
    );
    assert_eq!(rig.statuses("b"), []);
    rig.held.clear();
    rig.run();
    assert_eq!(
        (rig.statuses("b"), rig.take("a", "MESSAGE").len()),
        (vec![202], 1)
    );
}

#[test]
fn tdc1_runs_for_five_seconds_from_the_first_notification() {
    let mut rig = Rig::new(|_| {});
    say(&mut rig, "a", "g", 1);
    rig.wait(Duration::from_secs(20));
    assert_eq!(notify(&mut rig, "b", "a", DELIVERED, 1), [202]);
    rig.wait(Duration::from_secs(5) - MILLISECOND);
    assert_eq!(notify(&mut rig, "c", "a", DELIVERED, 1), [202]);
    assert!(rig.take("a", "MESSAGE").is_empty());
    rig.wait(MILLISECOND);
    let counts: Vec<_> = rig
        .take("a", "MESSAGE")
        .iter()
        .map(|it| it.matches(SIGNALLING).count())
        .collect();
    assert_eq!(counts, [2]);
}

#[test]
fn tdp1_runs_for_a_minute_and_three_times() {
    let mut rig = Rig::new(|_| {});
    say(&mut rig, "a", "b", 1);
    for _ in 0..3 {
        assert_eq!(rig.take("b", "MESSAGE").len(), 1);
        assert_eq!(notify(&mut rig, "b", "a", UNDELIVERED, 1), [202]);
        rig.wait(Duration::from_secs(60) - MILLISECOND);
        assert!(rig.take("b", "MESSAGE").is_empty() && rig.take("a", "MESSAGE").is_empty());
        rig.wait(MILLISECOND);
    }
    assert_eq!(notify(&mut rig, "b", "a", UNDELIVERED, 1), [202]);
    assert!(rig.take("a", "MESSAGE")[0].contains("\r\n\r\n\x05\x01"));
}

#[test]
fn a_message_is_forgotten_after_a_day() {
    let mut rig = Rig::new(|_| {});
    say(&mut rig, "a", "b", 1);
    rig.wait(Duration::from_secs(86_400) - MILLISECOND);
    assert_eq!(rig.total(|it| it.awaited_dispositions), 1);
    rig.wait(MILLISECOND);
    assert_eq!(rig.total(|it| it.awaited_dispositions), 0);
}

#[test]
fn a_flood_of_requests_for_dispositions_costs_only_its_sender() {
    let mut rig = Rig::new(|it| it.disposition_bytes = 20_000);
    let pairs = USERS
        .into_iter()
        .flat_map(|one| USERS.map(|other| (one, other)));
    let (quiet, flooder) = pairs
        .into_iter()
        .find(|(one, other)| one != other && rig.home(one) == rig.home(other))
        .unwrap();
    say(&mut rig, quiet, flooder, 0);
    say(&mut rig, flooder, quiet, 1);
    assert_eq!(notify(&mut rig, quiet, flooder, UNDELIVERED, 1), [202]);
    rig.take(flooder, "MESSAGE");
    (2..=100).for_each(|id| say(&mut rig, flooder, quiet, id));

    assert!(rig.total(|it| it.awaited_dispositions) < 20);
    // The redelivery that waited is given up aloud.
    assert!(rig.take(flooder, "MESSAGE")[0].contains("\r\n\r\n\x05\x01"));
    assert_eq!(notify(&mut rig, quiet, flooder, DELIVERED, 2), [403]);
    assert_eq!(notify(&mut rig, quiet, flooder, DELIVERED, 100), [202]);
    assert_eq!(notify(&mut rig, flooder, quiet, DELIVERED, 0), [202]);
}

#[test]
fn an_alias_has_no_more_users_than_its_limit_even_while_mail_is_under_way() {
    let mut rig = Rig::new(|_| {});
    let other = USERS
        .into_iter()
        .find(|it| rig.home(it) != rig.home("a"))
        .unwrap();
    let activate = |rig: &mut Rig, user: &str, takes_over: bool| {
        let pidf = format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:m=\"urn:3gpp:ns:mcdataPresInfoFA:1.0\" entity=\"sip:{user}@x\">\
             <tuple id=\"c\"><status><m:functionalAlias functionalAliasID=\"sip:duty@x\"/></status></tuple>\
             <m:take-over>{takes_over}</m:take-over></presence>"
        );
        rig.send(
            rig.home(user),
            user,
            "PUBLISH",
            "Event: presence\r\nExpires: 4294967295\r\n",
            &[("application/pidf+xml", pidf.into())],
        );
        assert_eq!(rig.statuses(user), [200]);
    };
    let holders = |rig: &mut Rig| {
        let shows_alias = |user: &&str| {
            let about = info("<request-type>functional-alias-status-determination</request-type>");
            rig.send(
                rig.home(user),
                user,
                "SUBSCRIBE",
                "Event: presence\r\nExpires: 0\r\n",
                &[about],
            );
            rig.statuses(user);
            rig.take(user, "NOTIFY")[0].contains("\"activated\"")
        };
        ["a", other]
            .into_iter()
            .filter(shows_alias)
            .collect::<Vec<_>>()
    };
    activate(&mut rig, "a", false);
    // Each takes it from the other, and neither core has heard of that.
    rig.held.extend([
        (rig.home("a"), rig.home(other)),
        (rig.home(other), rig.home("a")),
    ]);
    activate(&mut rig, other, true);
    activate(&mut rig, "a", true);
    activate(&mut rig, other, false);
    rig.held.clear();
    rig.run();
    assert_eq!(holders(&mut rig), ["a"]);
}

#[test]
fn an_authorised_priority_sets_the_class_of_the_switch() {
    let (emergency, peril) = (
        "<alert-ind>false</alert-ind><emergency-ind>true</emergency-ind>",
        "<imminentperil-ind>true</imminentperil-ind>",
    );
    let group = format!("<request-type>group-fd</request-type>{TO_GROUP}");
    for kind in [
        "<request-type>one-to-one-fd</request-type>",
        "<request-type>adhoc-group-fd-session</request-type>",
        &group,
    ] {
        for (asked, class) in [
            ("<user-requested-priority>9</user-requested-priority>", None),
            (peril, Some(Priority::ImminentPeril)),
            (emergency, Some(Priority::Emergency)),
        ] {
            let mut rig = Rig::new(|_| {});
            invite(&mut rig, 0, &format!("{kind}{asked}"));
            assert_eq!(
                (rig.take("b", "INVITE").len(), rig.priorities),
                (1, Vec::from_iter(class)),
                "{kind}{asked}"
            );
        }
    }
    // A group's emergency lifts what is under way, and so does its cancellation lower it.
    let mut rig = Rig::new(|_| {});
    invite(&mut rig, 0, &group);
    invite(&mut rig, 1, &format!("{group}{emergency}"));
    assert_eq!(
        std::mem::take(&mut rig.priorities),
        [Priority::Emergency; 2]
    );
    rig.send(
        2,
        "c",
        "MESSAGE",
        "",
        &[info(&format!(
            "{TO_GROUP}<emergency-ind>false</emergency-ind>"
        ))],
    );
    assert_eq!(rig.priorities, [Priority::Ordinary; 2]);
}

#[test]
fn a_client_that_affiliates_as_the_session_starts_is_invited_once() {
    let mut rig = Rig::new(|_| {});
    let late = ["b", "c", "d"]
        .into_iter()
        .find(|it| rig.home(it) != rig.home("g"))
        .unwrap();
    let affiliate = |rig: &mut Rig, entry: &str| {
        let pidf = format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:m=\"urn:3gpp:ns:mcdataPresInfo:1.0\" entity=\"sip:{late}@x\">\
             <tuple id=\"c\"><status>{entry}</status></tuple></presence>"
        );
        rig.send(
            rig.home(late),
            late,
            "PUBLISH",
            "Event: presence\r\nExpires: 4294967295\r\n",
            &[("application/pidf+xml", pidf.into())],
        );
    };
    affiliate(&mut rig, "");
    let group = rig.home("g");
    rig.held.insert((rig.home(late), group));
    affiliate(&mut rig, "<m:affiliation group=\"sip:g@x\"/>");
    invite(
        &mut rig,
        group,
        &format!("<request-type>group-sds-session</request-type>{TO_GROUP}"),
    );
    rig.held.clear();
    rig.run();
    assert_eq!(rig.take(late, "INVITE").len(), 1);
}

#[test]
fn large_messages_wait_for_responses_and_an_alert_does_not_wait_for_them() {
    let mut rig = Rig::new(|_| {});
    rig.is_deaf = true;
    assert_eq!(say_much(&mut rig, "a", "b", 0, 140_000), [403]);
    for id in 0..50 {
        assert_eq!(say_much(&mut rig, "a", "g", id, 120_000), [202]);
    }
    rig.wait(Duration::from_secs(1));
    let sent = ["b", "c", "d"].map(|it| (rig.home(it), rig.take(it, "MESSAGE").len()));
    let of_core = |core| {
        sent.iter()
            .filter(|it| it.0 == core)
            .map(|it| it.1)
            .sum::<usize>()
    };
    // Two of them share a core, which sends until 8 MiB are pending.
    assert_eq!((0..4).map(of_core).max(), Some(70), "{sent:?}");
    rig.send(
        0,
        "a",
        "MESSAGE",
        "",
        &[info(&format!("{TO_GROUP}<alert-ind>true</alert-ind>"))],
    );
    assert_eq!(
        ["b", "c", "d"].map(|it| rig.take(it, "MESSAGE").len()),
        [1; 3]
    );
}
