//! Priorities, alerts and membership, as requests cross.

use std::time::Duration;

use mcdata_media::Priority;

use crate::dialog::{Dialog, accept_all, invite};
use crate::rig::{Rig, TO_GROUP, accept_contact, info, list, response_head};

const SESSION: &str = "<request-type>group-sds-session</request-type><mcdata-request-uri>sip:g@x</mcdata-request-uri>";
const ALERT: &str = "<alert-ind>true</alert-ind><emergency-ind>true</emergency-ind>";

/// The users whose alerts these requests tell of.
fn raisers(requests: &[String]) -> Vec<&str> {
    let alerts = requests
        .iter()
        .filter(|it| it.contains("<mcdataBoolean>true</mcdataBoolean></alert-ind>"));
    alerts
        .map(|it| {
            it.split_once("@x</mcdataURI></mcdata-calling-user-id>")
                .unwrap()
                .0
        })
        .map(|it| &it[it.len() - 1..])
        .collect()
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
            invite(&mut rig, 0, "a", &format!("{kind}{asked}"));
            assert_eq!(
                (rig.take("b", "INVITE").len(), rig.priorities),
                (1, Vec::from_iter(class)),
                "{kind}{asked}"
            );
        }
    }
    // A group's emergency lifts what is under way, and so does its cancellation lower it.
    let mut rig = Rig::new(|_| {});
    invite(&mut rig, 0, "a", &group);
    invite(&mut rig, 1, "a", &format!("{group}{emergency}"));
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
        "a",
        &format!("<request-type>group-sds-session</request-type>{TO_GROUP}"),
    );
    rig.held.clear();
    rig.run();
    assert_eq!(rig.take(late, "INVITE").len(), 1);
}

#[test]
fn a_member_who_is_slow_to_answer_is_told_of_every_alert() {
    let mut rig = Rig::new(|_| {});
    invite(&mut rig, 0, "a", SESSION);
    let members = ["b", "c", "d"].map(|it| (it, Dialog::accept(&mut rig, it)));
    Dialog::confirm(&mut rig, "a");
    for (user, mut dialog) in members {
        accept_all(&mut rig, user);
        dialog.change(&mut rig, ALERT);
    }
    assert_eq!(raisers(&accept_all(&mut rig, "a")), ["b", "c", "d"]);
}

#[test]
fn members_who_still_ring_and_a_caller_who_waits_get_an_alert_by_message() {
    let mut rig = Rig::new(|_| {});
    invite(&mut rig, 0, "a", SESSION);
    invite(&mut rig, 1, "b", &format!("{SESSION}{ALERT}"));
    for user in ["a", "c", "d"] {
        assert_eq!(raisers(&rig.take(user, "MESSAGE")), ["b"], "{user}");
    }
}

#[test]
fn a_cancellation_that_crosses_an_emergency_is_not_the_last_word() {
    let mut rig = Rig::new(|_| {});
    let (group, caller) = (rig.home("g"), (rig.home("g") + 1) % 4);
    invite(&mut rig, caller, "a", &format!("{SESSION}{ALERT}"));
    let (mut b, mut a) = (
        Dialog::accept(&mut rig, "b"),
        Dialog::confirm(&mut rig, "a"),
    );
    rig.held.insert((group, caller));
    b.change(&mut rig, "<emergency-ind>false</emergency-ind>");
    a.reinvite(
        &mut rig,
        &[info(
            "<emergency-ind>true</emergency-ind><alert-ind>false</alert-ind>",
        )],
    );
    rig.held.clear();
    rig.run();
    a.assert_granted(&mut rig);
    let told: Vec<_> = accept_all(&mut rig, "a")
        .iter()
        .map(|it| it.contains("<emergency-ind>true"))
        .collect();
    assert_eq!(
        (told, rig.total(|it| it.group_emergencies)),
        (vec![false, true], 1)
    );
}

#[test]
fn a_late_entrant_is_not_told_of_an_alert_that_has_been_cancelled() {
    let mut rig = Rig::new(|_| {});
    rig.send(0, "d", "REGISTER", "Expires: 0\r\n", &[]);
    assert_eq!(rig.statuses("d"), [200]);
    invite(&mut rig, 0, "a", &format!("{SESSION}{ALERT}"));
    assert_eq!(raisers(&accept_all(&mut rig, "b")), ["a"]);
    rig.send(
        0,
        "a",
        "MESSAGE",
        "",
        &[info(&format!("{TO_GROUP}<alert-ind>false</alert-ind>"))],
    );
    rig.log_on("d", "");
    let invitations = rig.take("d", "INVITE");
    assert_eq!((invitations.len(), raisers(&invitations).len()), (1, 0));
}

#[test]
fn an_ad_hoc_upgrade_may_repeat_the_list_but_not_change_it() {
    let mut rig = Rig::new(|_| {});
    invite(
        &mut rig,
        0,
        "a",
        "<request-type>adhoc-group-sds-session</request-type>",
    );
    Dialog::accept(&mut rig, "b");
    let (mut a, emergency) = (
        Dialog::confirm(&mut rig, "a"),
        info("<adhoc-emergency-ind>true</adhoc-emergency-ind>"),
    );
    a.reinvite(&mut rig, &[emergency.clone(), list("c;method=INVITE")]);
    assert_eq!(rig.statuses("a"), [403]);
    a.reinvite(&mut rig, &[emergency, list("b")]);
    a.assert_granted(&mut rig);
    assert_eq!(rig.priorities, [Priority::Emergency]);
}

#[test]
fn a_member_whose_binding_has_expired_is_still_taken_out_by_a_reload() {
    let mut rig = Rig::new(|_| {});
    invite(&mut rig, 0, "a", SESSION);
    let _members = ["b", "c", "d"].map(|it| Dialog::accept(&mut rig, it));
    Dialog::confirm(&mut rig, "a");
    rig.log_on("b", "Expires: 60\r\n");
    rig.wait(Duration::from_secs(70));
    assert_eq!(
        (rig.total(|it| it.bindings), rig.take("b", "BYE").len()),
        (3, 0)
    );
    rig.reload(&["a", "c", "d"]);
    assert_eq!(
        ["a", "b", "c"].map(|it| rig.take(it, "BYE").len()),
        [0, 1, 0]
    );
}

#[test]
fn a_tunnel_cannot_be_aimed_at_another_s_port() {
    let mut rig = Rig::new(|_| {});
    for (caller, port, source_port, statuses) in [
        ("a", 7001, 7001, vec![200]),
        ("c", 7002, 7003, vec![488]),
        ("d", 7004, 7002, vec![488]),
    ] {
        let sdp = |port, source_port| {
            let text = format!(
                "v=0\r\no=- 1 1 IN IP4 h\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=application {port} udp MCDATA\r\na=fmtp:MCDATA mcdata-ipconn-s-port={source_port}\r\n"
            );
            ("application/sdp", text.into())
        };
        let parts = [
            sdp(port, source_port),
            info("<request-type>one-to-one-ipconn</request-type>"),
            list("b"),
        ];
        rig.send(0, caller, "INVITE", &accept_contact("ipconn"), &parts);
        for request in rig.take("b", "INVITE") {
            assert_eq!(caller, "a");
            rig.write("b", &response_head(&request, 200), &[sdp(7002, 7002)]);
        }
        assert_eq!(rig.statuses(caller), statuses);
    }
}
