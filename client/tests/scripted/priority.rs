//! Emergencies, imminent peril and group alerts (TS 24.282 6.2.8, 6.3.7.1.9, 6.3.7.1.10, 16.2).

use mcdata_client::engine::{Event, Outcome};
use mcdata_client::{
    AccessToken, Notice, Priority, PriorityChange, ServiceConfig, Target, Withheld,
};

use crate::receiving::{Joined, SESSION, join};
use crate::requests::{group, message, outcome};
use crate::rig::{Rig, config, id};
use crate::script::{
    ALICE, BOB, GROUP, INFO_TYPE, assert_holds, follow_up, info, invite, line, response, sdp,
};

fn with_resource_priorities() -> Rig {
    let mut config = config();
    config.service = Some(ServiceConfig {
        allow_adhoc_group_data_comn_support: true,
        emergency_resource_priority: Some("mcpttp.15".into()),
        imminent_peril_resource_priority: Some("mcpttp.14".into()),
        normal_resource_priority: Some("mcpttp.1".into()),
        ..ServiceConfig::default()
    });
    Rig::logged_on(config)
}

#[test]
fn an_invite_has_a_valid_combination_and_its_resource_priority() {
    let mut rig = with_resource_priorities();
    let (bob, emergency) = (|| Target::user(id(BOB)), "<emergency-ind>true<");
    for (to, value, parts) in [
        (
            bob().emergency(),
            "mcpttp.15",
            &[emergency, "false</mcdataBoolean></alert-ind>"][..],
        ),
        (
            bob().emergency_with_alert("1,2".parse().ok()),
            "mcpttp.15",
            &[
                emergency,
                "true</mcdataBoolean></alert-ind>",
                "location-info+xml",
            ],
        ),
        (
            bob().imminent_peril(),
            "mcpttp.14",
            &["<imminentperil-ind>true<"],
        ),
        (
            Target::criteria("medic")
                .emergency()
                .resource_priority("own.1"),
            "own.1",
            &["<adhoc-emergency-ind>true<"],
        ),
    ] {
        rig.engine.open_session(rig.now, &id(ALICE), to).unwrap();
        let invite = rig.expect("INVITE ");
        assert_holds(&invite, parts);
        assert_eq!(line(&invite, "Resource-Priority: "), value);
        assert_eq!(invite.contains("alert-ind"), invite.contains(emergency));
    }
    rig.finish();
}

#[test]
fn the_priority_changes_only_with_the_200_to_our_re_invite() {
    use PriorityChange::{CancelEmergency, Emergency, ImminentPeril};
    let mut rig = with_resource_priorities();
    let to = Target::group(group("a"));
    let session = rig.engine.open_session(rig.now, &id(ALICE), to).unwrap();
    rig.establish(session);
    for (change, value, status, after) in [
        (Emergency, "mcpttp.15", "403 No", None),
        (Emergency, "mcpttp.15", "200 OK", Some(Priority::Emergency)),
        (ImminentPeril, "mcpttp.14", "200 OK", None),
        (
            CancelEmergency,
            "mcpttp.1",
            "200 OK",
            Some(Priority::Normal),
        ),
    ] {
        rig.engine
            .change_priority(rig.now, session, change)
            .unwrap();
        let reinvite = rig.expect("INVITE sip:focus@192.0.2.1 ");
        assert_holds(
            &reinvite,
            &["a=path:", &format!("Resource-Priority: {value}\r\n")],
        );
        rig.tell(&response(&reinvite, status, "", ""));
        rig.expect("ACK ");
        let mut events = rig.events();
        assert!(
            matches!(events.pop(), Some(Event::Done(_, it)) if it.is_ok() == (status == "200 OK"))
        );
        assert_eq!(events.pop(), after.map(|it| Event::Changed(session, it)));
    }
    rig.finish();
}

#[test]
fn a_re_invite_tells_of_another_s_change_and_an_info_of_what_is_withheld() {
    let mut it = join(SESSION);
    let raised = info(&format!(
        "<mcdata-calling-user-id>{BOB}</mcdata-calling-user-id>\
         <emergency-ind>true</emergency-ind><alert-ind>false</alert-ind>"
    ));
    it.rig
        .tell(&follow_up(&it.ok, "INVITE", 2, INFO_TYPE, &raised));
    it.rig.expect("SIP/2.0 200");
    it.rig.tell(&follow_up(&it.ok, "ACK", 2, "", ""));
    let [
        Event::Changed(_, Priority::Emergency),
        Event::Notice(notice),
    ] = &it.rig.events()[..]
    else {
        panic!()
    };
    assert!(matches!(&**notice, Notice::Priority(it) if it.raised && it.by == Some(id(BOB))));

    let headers = format!("Info-Package: g.3gpp.mcdata-info\r\n{INFO_TYPE}");
    for (cseq, (params, expected)) in (3..).zip([
        (
            "<emergency-ind>true</emergency-ind><alert-ind>false</alert-ind>",
            Withheld::Alert,
        ),
        ("<alert-ind>true</alert-ind>", Withheld::AlertCancellation),
        (
            "<emergency-ind>true</emergency-ind><imminentperil-ind>false</imminentperil-ind>",
            Withheld::ImminentPeril,
        ),
    ]) {
        it.rig
            .tell(&follow_up(&it.ok, "INFO", cseq, &headers, &info(params)));
        it.rig.expect("SIP/2.0 200");
        assert!(
            matches!(it.rig.notices()[..], [Notice::Withheld { what, .. }] if what == expected)
        );
    }
    it.rig
        .tell(&follow_up(&it.ok, "INFO", 6, "Info-Package: other\r\n", ""));
    it.rig.expect("SIP/2.0 469");
    it.rig.finish();
}

#[test]
fn a_group_s_alert_and_priority_are_raised_and_cancelled_by_message() {
    let (mut rig, alice, crew) = (Rig::logged_on(config()), id(ALICE), group("a"));
    rig.engine
        .alert_group(rig.now, &alice, &crew, None)
        .unwrap();
    let alert = rig.expect("MESSAGE ");
    assert_holds(
        &alert,
        &[
            "true</mcdataBoolean></alert-ind>",
            crew.as_str(),
            "\"Emergency\"",
        ],
    );
    rig.tell(&response(&alert, "200 OK", "", ""));
    message(
        &mut rig,
        "m1",
        "<alert-ind>true</alert-ind><alert-ind-rcvd>true</alert-ind-rcvd>",
    );
    assert!(matches!(outcome(&mut rig), Ok(Outcome::Alerted(it)) if it.confirmed));

    (rig.engine
        .cancel_group_alert(rig.now, &alice, &crew, Some(&id(BOB))))
    .unwrap();
    let parts = [
        "false</mcdataBoolean></alert-ind>",
        "bob@mcx.example</mcdataURI></originated-by>",
    ];
    assert_holds(&rig.sent(), &parts);
    (rig.engine
        .cancel_group_priority(rig.now, &alice, &crew, Priority::Emergency))
    .unwrap();
    assert_holds(&rig.sent(), &["<emergency-ind>false<", crew.as_str()]);

    let cancelled = "<emergency-ind>false</emergency-ind><alert-ind>false</alert-ind>";
    let receipt = format!("{cancelled}<emergency-ind-rcvd>true</emergency-ind-rcvd>");
    for (call, params) in [("m2", &*receipt), ("m3", cancelled)] {
        assert!(message(&mut rig, call, params).starts_with("SIP/2.0 200"));
    }
    let [Notice::Priority(priority), Notice::Alert(alert)] = &rig.notices()[..] else {
        panic!()
    };
    assert!(!priority.raised && !alert.raised && !alert.is_adhoc);
    rig.finish();
}

const EMERGENCY: &str = "<emergency-ind>true</emergency-ind>";

/// The alert of `user` in the group, or its end.
fn alert(user: &str, raised: bool) -> String {
    format!(
        "<mcdata-calling-user-id>{user}</mcdata-calling-user-id>\
         <mcdata-calling-group-id>{GROUP}</mcdata-calling-group-id><alert-ind>{raised}</alert-ind>"
    )
}

/// The notices that a re-INVITE brings.
fn reinvite(it: &mut Joined, cseq: u32, params: &str) -> Vec<Notice> {
    (it.rig).tell(&follow_up(&it.ok, "INVITE", cseq, INFO_TYPE, &info(params)));
    it.rig.expect("SIP/2.0 200");
    it.rig.tell(&follow_up(&it.ok, "ACK", cseq, "", ""));
    it.rig.notices()
}

#[test]
fn an_alert_and_an_invitation_may_overtake_the_200_to_register() {
    let mut rig = Rig::new(config());
    (rig.engine
        .log_on(rig.now, &id(ALICE), AccessToken::new("t")))
    .unwrap();
    let register = rig.expect("REGISTER ");
    assert!(message(&mut rig, "m1", &alert(BOB, true)).starts_with("SIP/2.0 200"));
    assert!(matches!(rig.notices()[..], [Notice::Alert(_)]));
    rig.tell(&invite("c1", ALICE, &sdp(SESSION)));
    let (session, _) = rig.invitation();
    rig.engine.accept(rig.now, session).unwrap();
    let ok = rig.expect("SIP/2.0 200");
    rig.tell(&follow_up(&ok, "ACK", 1, "", ""));
    rig.bind(session);
    rig.tell(&response(&register, "200 OK", "Expires: 86400\r\n", ""));
    assert!(matches!(rig.events()[..], [Event::LoggedOn(..)]));
    rig.finish();
}

#[test]
fn an_alert_that_comes_by_message_and_by_re_invite_is_told_once() {
    let (mut it, mut cseq) = (join(SESSION), 1);
    for (pause, by_message, user, raised, told) in [
        (0, true, BOB, true, 1),
        (0, false, BOB, true, 0),
        (0, false, "sip:carol@mcx.example", true, 1),
        (0, false, BOB, false, 1),
        (0, true, BOB, false, 0),
        (0, false, BOB, true, 1),
        (0, true, BOB, true, 0),
        // Bob has asked again.
        (0, true, BOB, true, 1),
        (32, false, BOB, true, 1),
    ] {
        it.rig.wait(pause);
        cseq += 1;
        let params = alert(user, raised);
        let notices = if by_message {
            let answer = message(&mut it.rig, &format!("m{cseq}"), &params);
            assert!(answer.starts_with("SIP/2.0 200"));
            it.rig.notices()
        } else {
            reinvite(&mut it, cseq, &params)
        };
        assert_eq!(notices.len(), told, "{cseq}");
    }
    it.rig.finish();
}

#[test]
fn a_re_invite_that_repeats_our_own_change_is_no_news() {
    let mut it = join(SESSION);
    let change = PriorityChange::EmergencyWithAlert(None);
    (it.rig.engine.change_priority(it.rig.now, it.id, change)).unwrap();
    let ours = it.rig.expect("INVITE ");
    it.rig.tell(&response(&ours, "200 OK", "", ""));
    it.rig.expect("ACK ");
    let repeated = alert(ALICE, true) + EMERGENCY;
    assert_eq!(reinvite(&mut it, 2, &repeated), []);
    // Another's is news even if it changes nothing, and so is ours once it has been undone.
    assert_eq!(
        reinvite(&mut it, 3, &(alert(BOB, true) + EMERGENCY)).len(),
        2
    );
    reinvite(
        &mut it,
        4,
        &(alert(ALICE, false) + "<emergency-ind>false</emergency-ind>"),
    );
    assert_eq!(reinvite(&mut it, 5, &repeated).len(), 2);
    it.rig.finish();
}
