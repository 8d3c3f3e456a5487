//! Participants, alerts, location and affiliation (TS 24.282 8.2, 16.2A, 24.2).

use mcdata_client::engine::{CommunicationId, Event, Outcome};
use mcdata_client::{Change, Error, GroupId, Notice, RequestFailure, ServiceConfig, Target};

use crate::rig::{Rig, config, id};
use crate::script::{
    ALICE, BOB, GROUP, INFO_TYPE, assert_holds, info, line, request, response, reverse,
};

#[track_caller]
pub(crate) fn outcome(rig: &mut Rig) -> Result<Outcome, RequestFailure> {
    match &rig.events()[..] {
        [Event::Done(_, result)] => result.clone(),
        other => panic!("{other:?}"),
    }
}

fn in_session() -> (Rig, CommunicationId) {
    let mut rig = Rig::logged_on(config());
    let session = rig
        .engine
        .open_session(rig.now, &id(ALICE), &[id(BOB)])
        .unwrap();
    rig.establish(session);
    (rig, session)
}

pub(crate) fn notify(rig: &mut Rig, subscribe: &str, cseq: u32, body: &str) {
    let (event, accept) = (line(subscribe, "Event: "), line(subscribe, "Accept: "));
    let headers =
        format!("Event: {event}\r\nSubscription-State: active\r\nContent-Type: {accept}\r\n");
    rig.tell(&reverse(subscribe, "NOTIFY", cseq, &headers, body));
    rig.expect("SIP/2.0 200");
}

pub(crate) fn subscribed(rig: &mut Rig, start: &str) -> String {
    let subscribe = rig.expect(start);
    rig.tell(&response(&subscribe, "200 OK", "Expires: 600\r\n", ""));
    subscribe
}

pub(crate) fn message(rig: &mut Rig, call: &str, params: &str) -> String {
    rig.tell(&request(
        "MESSAGE",
        1,
        call,
        &format!("<{ALICE}>"),
        INFO_TYPE,
        &info(params),
    ));
    rig.sent()
}

pub(crate) fn group(name: &str) -> GroupId {
    format!("sip:{name}@mcx.example").parse().unwrap()
}

#[test]
fn an_invite_names_its_members_in_one_way_only() {
    let mut rig = Rig::logged_on(config());
    for (target, uri, parts) in [
        (
            Target::criteria("org:north"),
            "sip:mcdata@mcx.example",
            [
                ">org:north</comn-participants-criteria>",
                "mcdata-client-id",
            ],
        ),
        (
            Target::alert_group(group("a1")),
            "sip:mcdata@mcx.example",
            [
                ">sip:a1@mcx.example<",
                ">true</adhoc-grp-emg-alert-grp-ind>",
            ],
        ),
        (
            Target::rejoin("sip:s@h;x=1".parse().unwrap()),
            "sip:s@h;x=1",
            [">adhoc-group-sds-session<", "a=sendrecv"],
        ),
    ] {
        rig.engine
            .open_session(rig.now, &id(ALICE), target)
            .unwrap();
        let invite = rig.expect(&format!("INVITE {uri} "));
        assert_holds(&invite, &parts);
        assert!(!invite.contains("resource-lists"));
    }
    rig.finish();
}

#[test]
fn a_service_configuration_without_ad_hoc_groups_stops_the_request() {
    let mut config = config();
    config.service = Some(ServiceConfig::default());
    let mut rig = Rig::logged_on(config);
    let result = rig.engine.open_session(rig.now, &id(ALICE), &[id(BOB)]);
    assert!(matches!(result, Err(Error::NotAllowed(_))));
    assert_eq!(rig.try_sent(), None);
}

#[test]
fn changes_of_participants_go_in_turn_and_each_has_an_outcome() {
    let (mut rig, session) = in_session();
    for change in [
        Change::Add(vec![id(BOB)]),
        Change::Remove(vec![id(BOB)]),
        Change::Criteria("medic".into()),
    ] {
        rig.engine
            .change_participants(rig.now, session, &change)
            .unwrap();
    }
    let add = rig.expect("INVITE sip:focus@192.0.2.1 ");
    assert_holds(&add, &["uri=\"sip:bob@mcx.example;method=INVITE\""]);
    rig.tell(&response(&add, "200 OK", "", ""));
    assert_eq!(outcome(&mut rig), Ok(Outcome::Accepted));
    rig.expect("ACK ");
    let remove = rig.expect("INVITE ");
    assert_holds(&remove, &["uri=\"sip:bob@mcx.example;method=BYE\""]);
    rig.tell(&response(
        &remove,
        "403 No",
        "Warning: 399 x \"243 no\"\r\n",
        "",
    ));
    assert!(
        matches!(outcome(&mut rig), Err(RequestFailure::Refused(it)) if it.warning_code == Some(243))
    );
    rig.expect("ACK ");
    assert_holds(
        &rig.expect("INVITE "),
        &[">medic</comn-participants-criteria>"],
    );
    rig.engine.leave(rig.now, session);
    assert!(matches!(
        rig.events()[..],
        [Event::Done(_, Err(RequestFailure::Ended)), Event::Ended(..)]
    ));
    rig.finish();
}

/// With a `count` it is a full document.
fn page(count: Option<u32>, version: u32, users: std::ops::Range<u32>, status: &str) -> String {
    let user = |n| {
        format!(
            "<user entity=\"sip:u{n:03}@h\"><endpoint><status>{status}</status></endpoint></user>"
        )
    };
    let state = count.map_or("partial", |_| "full");
    let count = count.map_or(String::new(), |count| {
        format!("<conference-state><user-count>{count}</user-count></conference-state>")
    });
    format!(
        "<conference-info xmlns=\"urn:ietf:params:xml:ns:conference-info\" entity=\"{GROUP}\" \
         state=\"{state}\" version=\"{version}\">{count}<users state=\"{state}\">{}</users></conference-info>",
        users.map(user).collect::<String>()
    )
}

/// Asks for the participants, and gives pages 3 s apart. Only the last may bring the outcome.
fn participants(pages: &[String]) -> Result<Vec<bool>, RequestFailure> {
    let (mut rig, session) = in_session();
    rig.engine.participants(rig.now, session).unwrap();
    let subscribe = subscribed(&mut rig, "SUBSCRIBE sip:focus@192.0.2.1 ");
    for (cseq, page) in (1..).zip(pages) {
        rig.wait(3);
        assert_eq!(rig.events(), []);
        notify(&mut rig, &subscribe, cseq, page);
    }
    let result = outcome(&mut rig).map(|outcome| match outcome {
        Outcome::Participants(all) => all.iter().map(|it| it.connected).collect(),
        other => panic!("{other:?}"),
    });
    assert_eq!(line(&rig.expect("SUBSCRIBE "), "Expires: "), "0");
    rig.finish();
    result
}

#[test]
fn a_participant_list_ends_with_the_last_user_that_it_announced() {
    let whole = [page(Some(256), 1, 0..256, "connected")];
    assert_eq!(participants(&whole), Ok(vec![true; 256]));
    // A user who changes between pages counts once, and one who has left counts too.
    let paged = [
        page(Some(5), 1, 0..2, "connected"),
        page(None, 2, 1..4, "dialing-out"),
        page(None, 3, 4..5, "disconnected"),
    ];
    assert_eq!(participants(&paged), Ok(vec![true, false, false, false]));
    let gapped = [paged[0].clone(), paged[2].clone()];
    assert_eq!(participants(&gapped), Err(RequestFailure::Unreadable));
}

#[test]
fn an_alert_waits_for_its_receipt_which_may_come_first_or_never() {
    let mut rig = Rig::logged_on(config());
    let named = format!("<mcdata-calling-group-id>{GROUP}</mcdata-calling-group-id>");
    let position = "48.85,2.35".parse().ok();
    rig.engine
        .alert(rig.now, &id(ALICE), "medic", position)
        .unwrap();
    let alert = rig.expect("MESSAGE sip:mcdata@mcx.example ");
    assert_holds(
        &alert,
        &[
            "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata\r\n",
            ">true</adhoc-alert-ind>",
            ">medic<",
            "mcdata-location-info+xml",
            "\"Emergency\"",
        ],
    );
    let receipt = format!(
        "{named}<adhoc-alert-ind>true</adhoc-alert-ind><adhoc-alert-ind-rcvd>true</adhoc-alert-ind-rcvd>"
    );
    assert!(message(&mut rig, "m1", &receipt).starts_with("SIP/2.0 200"));
    assert_eq!(rig.events(), []);
    rig.tell(&response(&alert, "200 OK", INFO_TYPE, &info(&named)));
    assert!(
        matches!(outcome(&mut rig), Ok(Outcome::Alerted(it)) if it.confirmed && it.group == GROUP.parse().ok())
    );

    rig.engine
        .cancel_alert(rig.now, &id(ALICE), &GROUP.parse().unwrap())
        .unwrap();
    let cancel = rig.expect("MESSAGE ");
    assert_holds(&cancel, &[">false</adhoc-alert-ind>", GROUP]);
    rig.tell(&response(&cancel, "200 OK", "", ""));
    message(&mut rig, "m2", &receipt);
    rig.wait(5);
    assert!(matches!(outcome(&mut rig), Ok(Outcome::Alerted(it)) if !it.confirmed));
    rig.finish();
}

#[test]
fn alerts_are_passed_on_and_other_messages_refused() {
    let mut rig = Rig::logged_on(config());
    for raised in [true, false] {
        let params = format!(
            "<mcdata-calling-user-id>{BOB}</mcdata-calling-user-id><mc-org>North</mc-org><adhoc-alert-ind>{raised}</adhoc-alert-ind>"
        );
        assert!(message(&mut rig, &format!("m{raised}"), &params).starts_with("SIP/2.0 200"));
        let [Notice::Alert(alert)] = &rig.notices()[..] else {
            panic!()
        };
        assert_eq!(
            (alert.raised, &alert.from, alert.organisation.as_deref()),
            (raised, &Some(id(BOB)), Some("North"))
        );
    }
    assert!(
        message(&mut rig, "m3", "<request-type>group-sds</request-type>")
            .starts_with("SIP/2.0 488")
    );
    assert_eq!(rig.events(), []);
    rig.finish();
}

#[test]
fn affiliation_resolves_to_what_the_notify_for_it_grants() {
    let presence = |status: &str, p_id: &str| {
        format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:a=\"urn:3gpp:ns:mcdataPresInfo:1.0\" entity=\"{ALICE}\">\
             <tuple id=\"urn:uuid:2\"><status><a:affiliation group=\"sip:b@mcx.example\" status=\"affiliated\"/></status></tuple>\
             <tuple id=\"urn:uuid:1\"><status><a:affiliation group=\"sip:a@mcx.example\" status=\"{status}\"/></status></tuple>\
             <a:p-id>{p_id}</a:p-id></presence>"
        )
    };
    let mut rig = Rig::logged_on(config());
    rig.engine
        .affiliate(rig.now, &id(ALICE), &[group("a"), group("b")])
        .unwrap();
    let subscribe = subscribed(&mut rig, "SUBSCRIBE sip:mcdata@mcx.example ");
    notify(&mut rig, &subscribe, 1, &presence("affiliated", "old"));
    let publish = rig.expect("PUBLISH ");
    assert_holds(
        &publish,
        &[
            "Event: presence\r\n",
            "Expires: 4294967295\r\n",
            "<mcdata-request-uri",
            "group=\"sip:b@mcx.example\"",
        ],
    );
    rig.tell(&response(&publish, "200 OK", "", ""));
    let p_id = publish
        .split("p-id>")
        .nth(1)
        .unwrap()
        .split('<')
        .next()
        .unwrap();
    notify(&mut rig, &subscribe, 2, &presence("affiliated", "another"));
    notify(&mut rig, &subscribe, 3, &presence("affiliating", p_id));
    assert_eq!(rig.events(), []);
    notify(&mut rig, &subscribe, 4, &presence("affiliated", p_id));
    assert_eq!(outcome(&mut rig), Ok(Outcome::Affiliated(vec![group("a")])));
    rig.expect("SUBSCRIBE ");

    rig.engine.affiliations(rig.now, &id(ALICE)).unwrap();
    let fetch = subscribed(&mut rig, "SUBSCRIBE ");
    assert_eq!(line(&fetch, "Expires: "), "0");
    notify(&mut rig, &fetch, 1, &presence("affiliated", p_id));
    let Ok(Outcome::Affiliations(clients)) = outcome(&mut rig) else {
        panic!()
    };
    let seen: Vec<_> = clients
        .iter()
        .map(|it| (it.is_this_client, it.groups.clone()))
        .collect();
    assert_eq!(seen, [(false, vec![group("b")]), (true, vec![group("a")])]);
    rig.finish();
}
