//! Who takes part: criteria, changes by re-INVITE, rejoining, the participant list and the timers.

use crate::call::{Invite, Party, RELEASED, by_criteria, gather, list, sdp};
use crate::line::{FILE, Line, short_data};
use crate::phone::{INFO, Phone, Sip, TAGS, credentials, info};
use crate::{Server, site};

pub const CREW: &str = r#"
[[group]]
id = "sip:fire@mcx.example"
members = ["sip:erin@mcx.example", "sip:frank@mcx.example"]
[[user]]
id = "sip:erin@mcx.example"
tags = ["fire", "north"]
mission-critical-organization = "City Fire"
implicit-affiliations = ["sip:fire@mcx.example"]
[[user]]
id = "sip:frank@mcx.example"
tags = ["fire"]
[[user]]
id = "sip:grace@mcx.example"
tags = ["fire"]
allow-adhoc-group-data-comn-participation = false
"#;
/// The 24-bit fields of 45° N 22.5° E, of 1.2 km north of it, and of the same degrees south and west.
pub const HERE: (u32, u32) = (0x40_0000, 0x10_0000);
const NEARBY: (u32, u32) = (0x40_0000 + 1000, 0x10_0000);
pub const FAR: (u32, u32) = (0xc0_0000, 0xf0_0000);
pub const AREA: &str = "within:45;22.5;1000";

const UNKNOWN: &str = "240 can't determine the adhoc group participants";
const TOO_MANY: &str = "242 maximum number of allowed adhoc group participants exceeded";
const NO_SUCH: &str = "137 the indicated group communication does not exist";

impl Party {
    pub fn change(&mut self, entries: &[&str]) -> Sip {
        let entries: Vec<_> = entries.iter().map(|it| format!("sip:{it}")).collect();
        let body = ("application/resource-lists+xml", list(&entries));
        self.phone
            .ask(&mut self.dialog, "INVITE", "", (body.0, body.1.as_bytes()))
    }

    fn change_criteria(&mut self, criteria: &str) -> Sip {
        let body = info(&format!(
            "<comn-participants-criteria>{criteria}</comn-participants-criteria>"
        ));
        self.phone
            .ask(&mut self.dialog, "INVITE", "", (INFO, body.as_bytes()))
    }
}

pub fn rejoin(session: &str, direction: &str) -> Invite {
    Invite::session(&[])
        .with(|it| (it.target, it.list, it.sdp) = (session.into(), None, sdp(direction, "actpass")))
}

#[test]
fn every_term_of_the_criteria_must_hold() {
    let server = site(
        &[("max-no-participants = 10000", "max-no-participants = 1")],
        CREW,
    );
    let mut alice = Phone::on(&server, "alice");
    let mut crew = ["erin", "frank", "grace"].map(|it| Phone::on(&server, it));
    crew[0].report(NEARBY).is(200);
    crew[1].report(HERE).is(200);
    let fire = "sip:fire@mcx.example";
    for (criteria, chosen) in [
        ("north", 0),
        ("tag:fire, org:City Fire", 0),
        (&format!("affiliated:{fire}"), 0),
        (&format!("member:{fire},{AREA}"), 1),
        ("within:45;22.5;1300,north", 0),
    ] {
        let mut dialog = by_criteria(criteria).send(&mut alice);
        let request = crew[chosen].expect("INVITE");
        crew[chosen].reply(&request, "603 Decline", "");
        alice.outcome(&mut dialog, "INVITE").is(480);
    }
    for criteria in [
        "police",
        &format!("north,{AREA}"),
        "alias:sip:chief@mcx.example",
        "rank:chief",
        "within:91;0;1",
    ] {
        by_criteria(criteria)
            .outcome(&mut alice)
            .warns(403, UNKNOWN);
    }
    by_criteria("fire").outcome(&mut alice).warns(403, TOO_MANY);
    crew.iter_mut().for_each(Phone::assert_undisturbed);
    drop((alice, crew));
    server.await_idle();
}

#[test]
fn criteria_stay_live_as_users_log_on_and_move() {
    let server = Server::start();
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|it| Phone::on(&server, it));
    bob.report(HERE).is(200);
    carol.report(FAR).is(200);
    let dialog = by_criteria(AREA).send(&mut alice);
    let mut bob = Party::answer(bob);
    let mut alice = Party::answered(alice, dialog);
    let (first, second) = (
        short_data("alice", b"first"),
        short_data("alice", b"second"),
    );
    assert_eq!(alice.line.say(&first), 200);
    assert_eq!(bob.line.hear().body, first.1);
    server.await_metric("mcdata_deliveries_total", 1);

    carol.assert_undisturbed();
    carol.report(HERE).is(200);
    let mut carol = Party::answer(carol);
    let mut tablet = Party::answer(Phone::on(&server, "carol"));
    bob.phone.report(FAR).is(200);
    assert_eq!(
        bob.phone.released(),
        "SIP;cause=200;text=\"no longer meets the criteria\""
    );
    assert_eq!(alice.line.say(&second), 200);
    assert_eq!(carol.line.hear().body, second.1);
    assert_eq!(tablet.line.hear().body, second.1);
    server.await_metric("mcdata_deliveries_total", 3);
    rejoin(&bob.dialog.target, "sendrecv")
        .outcome(&mut bob.phone)
        .is(403);

    // The client that was in the area logs off, and with it goes the user.
    carol.phone.register(";expires=0", "").is(200);
    tablet.phone.released();
    carol.phone.released();
    assert_eq!(alice.phone.released(), RELEASED);
    assert_eq!(server.metric("mcdata_undelivered_total"), 0);
    drop((alice, bob, carol, tablet));
    server.await_idle();
}

#[test]
fn a_user_who_logs_on_is_invited_while_there_is_room() {
    let users = ["erin", "frank", "grace"]
        .map(|it| format!("[[user]]\nid = \"sip:{it}@mcx.example\"\ntags = [\"fire\"]\n"));
    let server = site(
        &[("max-no-participants = 10000", "max-no-participants = 2")],
        &users.concat(),
    );
    let (_alice, [_erin]) = gather(&server, by_criteria("fire"), ["erin"]);
    let mut frank = Party::answer(Phone::on(&server, "frank"));
    frank.phone.register(TAGS, "").is(200);
    let mut grace = Phone::on(&server, "grace");
    server.await_count("mcdata_invitees_skipped_total{reason=\"full\"}", 1);
    grace.assert_undisturbed();
    frank.phone.assert_undisturbed();
}

#[test]
fn participants_are_added_and_removed_by_re_invite() {
    let users = format!("{CREW}allow-to-modify-adhoc-group-data-comn-participants-info = false\n")
        .replace("participation = false", "participation = true");
    let server = site(
        &[("max-no-participants = 10000", "max-no-participants = 3")],
        &users,
    );
    let (mut alice, [mut bob, mut grace]) = gather(
        &server,
        Invite::session(&["bob", "grace"]),
        ["bob", "grace"],
    );
    let (carol, erin) = (Phone::on(&server, "carol"), Phone::on(&server, "erin"));
    let may_not =
        "243 user is not authorised to initiate modify adhoc group data communication participants";
    grace.change(&["carol@mcx.example"]).warns(403, may_not);
    bob.change(&["alice@mcx.example;method=BYE"])
        .warns(403, may_not);
    alice
        .change(&["carol@mcx.example", "dave@mcx.example"])
        .warns(403, TOO_MANY);
    alice.change(&["dave@mcx.example;method=INVITE"]).is(480);
    alice.change(&["carol@mcx.example;method=INFO"]).is(400);
    alice.change_criteria("police").warns(403, UNKNOWN);

    bob.change(&[
        "carol@mcx.example;method=INVITE",
        "grace@mcx.example?method=BYE",
    ])
    .is(200)
    .has("a=path:");
    assert_eq!(
        grace.phone.released(),
        "SIP;cause=200;text=\"removed from the communication\""
    );
    let mut carol = Party::answer(carol);
    assert_eq!(
        carol.setup.element("mcdata-calling-group-id"),
        bob.setup.element("mcdata-calling-group-id")
    );

    alice.change_criteria("fire").warns(403, TOO_MANY);
    alice.change_criteria("north").is(200);
    let mut erin = Party::answer(erin);
    // Those who were listed stay whatever the criteria are.
    bob.phone.report(HERE).is(200);
    alice.change_criteria(AREA).is(200);
    erin.phone.released();
    bob.phone.report(FAR).is(200);
    let message = short_data("alice", b"who is left");
    assert_eq!(alice.line.say(&message), 200);
    for member in [&mut bob, &mut carol] {
        assert_eq!(member.line.hear().body, message.1);
        member.phone.assert_undisturbed();
    }
    drop((alice, bob, carol, erin, grace));
    server.await_idle();
}

#[test]
fn a_member_rejoins_on_demand_from_the_next_message() {
    let server = Server::start();
    let (mut alice, [mut bob, mut carol]) = gather(
        &server,
        Invite::session(&["bob", "carol"]),
        ["bob", "carol"],
    );
    let session = bob.dialog.target.clone();
    let again = rejoin(&session, "sendrecv");
    again.outcome(&mut Phone::on(&server, "dave")).warns(
        403,
        "241 user is not allowed to participate in adhoc group data communication",
    );
    rejoin("sip:session-none@mcx.example", "sendrecv")
        .outcome(&mut bob.phone)
        .warns(404, NO_SUCH);
    rejoin(&session, "sendonly").outcome(&mut bob.phone).is(488);

    // Each Call-ID may belong to either core.
    for round in 0..8 {
        if round % 2 == 0 {
            bob.hang_up("");
            assert_eq!(alice.line.say(&short_data("alice", b"missed")), 200);
            carol.line.hear();
        }
        let dialog = again.send(&mut bob.phone);
        // Closing it could overtake the replacement, and give the BYE another Reason.
        let _old_line = bob.line;
        bob = Party::answered(bob.phone, dialog);
        if round % 2 == 1 {
            assert_eq!(
                bob.phone.released(),
                "SIP;cause=200;text=\"replaced by a newer session\""
            );
        }
        assert_eq!(bob.dialog.target, session);
        let (there, back) = (short_data("alice", &[round]), short_data("bob", &[round]));
        assert_eq!(alice.line.say(&there), 200);
        assert_eq!(bob.line.hear().body, there.1);
        assert_eq!(bob.line.say(&back), 200);
        assert_eq!(alice.line.hear().body, back.1);
        assert_eq!(
            [carol.line.hear().body, carol.line.hear().body],
            [there.1, back.1]
        );
    }
    drop((alice, bob, carol));
    server.await_idle();
}

#[test]
fn whoever_comes_late_to_a_file_gets_none_of_it_and_is_told_so() {
    let server = Server::start();
    let (mut alice, [mut bob]) = gather(&server, Invite::file(&["bob"], 6), ["bob"]);
    assert_eq!(alice.line.chunk("file", "1-3/6", (FILE, b"abc"), '+'), 200);
    let first = bob.line.expect("SEND");
    bob.line.respond(&first, "200 OK");
    let carol = Phone::on(&server, "carol");
    alice.change(&["carol@mcx.example"]).is(200);
    let mut carol = Party::answer(carol);
    assert_eq!(alice.line.chunk("file", "4-6/6", (FILE, b"def"), '$'), 200);
    assert_eq!(bob.line.expect("SEND").body, b"def");
    carol.line.assert_quiet();
    alice.hang_up("");
    assert_eq!(carol.phone.released(), crate::call::FAILED);
}

/// Each user of a conference-info document, with its state.
fn users(notify: &Sip) -> Vec<String> {
    let summary = |user: &str| {
        let state = ["disconnected", "connected", "dialing-out", "deleted"]
            .into_iter()
            .find(|it| user.contains(it));
        format!("{} {}", user.split('@').next().unwrap(), state.unwrap())
    };
    notify
        .text()
        .split("<user entity=\"sip:")
        .skip(1)
        .map(summary)
        .collect()
}

#[test]
fn the_participant_list_goes_to_members_who_may_have_it() {
    let server = site(
        &[],
        "[[user]]\nid = \"sip:erin@mcx.example\"\nallow-to-recv-adhoc-group-data-comn-participants-info = false\n",
    );
    let mut carol = Phone::on(&server, "carol");
    let invite = Invite::session(&["bob", "carol", "erin", "frank"]);
    let (mut alice, [mut bob, mut erin]) = gather(&server, invite, ["bob", "erin"]);
    let session = alice.dialog.target.clone();
    let may_not = "138 subscription of conference events not allowed";
    erin.phone
        .subscribe(&session, "conference", 3600, "")
        .1
        .warns(403, may_not);
    Phone::on(&server, "dave")
        .subscribe(&session, "conference", 3600, "")
        .1
        .warns(403, may_not);
    bob.phone
        .subscribe("sip:session-none@mcx.example", "conference", 3600, "")
        .1
        .warns(404, NO_SUCH);

    bob.phone
        .subscribe(&session, "conference", 3600, "")
        .1
        .is(200);
    let whole = bob
        .phone
        .notified()
        .has("state=\"full\"")
        .has("version=\"1\"");
    assert_eq!(
        whole.header("Content-Type"),
        "application/conference-info+xml"
    );
    assert_eq!(
        users(&whole),
        [
            "alice connected",
            "bob connected",
            "carol dialing-out",
            "erin connected",
            "frank disconnected"
        ]
    );
    let request = carol.expect("INVITE");
    carol.reply(&request, "200 OK", &sdp("sendrecv", "active"));
    let _line = Line::bound(&request);
    assert_eq!(
        users(
            &bob.phone
                .notified()
                .has("state=\"partial\"")
                .has("version=\"2\"")
        ),
        ["carol connected"]
    );
    erin.hang_up("");
    assert_eq!(users(&bob.phone.notified()), ["erin disconnected"]);
    alice.change(&["frank@mcx.example;method=BYE"]).is(200);
    assert_eq!(users(&bob.phone.notified()), ["frank deleted"]);

    alice.change(&["bob@mcx.example;method=BYE"]).is(200);
    assert_eq!(
        bob.phone.notified().header("Subscription-State"),
        "terminated;reason=rejected"
    );
    alice
        .phone
        .subscribe(&session, "conference", 3600, "")
        .1
        .is(200);
    alice.hang_up("");
    while alice.phone.notified().header("Subscription-State") != "terminated;reason=noresource" {}
    server.await_metric("mcdata_subscriptions", 0);
}

#[test]
fn a_long_participant_list_comes_in_parts() {
    let server = Server::start();
    let absent: Vec<_> = (0..600).map(|n| format!("u{n}")).collect();
    let to: Vec<_> = absent.iter().map(String::as_str).chain(["bob"]).collect();
    let (mut alice, _bob) = gather(&server, Invite::session(&to), ["bob"]);
    alice
        .phone
        .subscribe(&alice.dialog.target, "conference", 60, "")
        .1
        .is(200);
    let parts = [(); 3].map(|()| alice.phone.notified());
    assert!(
        parts[0]
            .text()
            .contains("<conference-state><user-count>602</user-count>")
    );
    assert_eq!(parts.each_ref().map(|it| users(it).len()), [256, 256, 90]);
    assert_eq!(
        parts.map(|it| it.text().contains("state=\"full\" version")),
        [true, false, false]
    );
}

#[test]
fn silence_and_age_each_end_a_session_with_their_reason() {
    for (edit, reason) in [
        (
            ("# hang-time = \"PT30S\"", "hang-time = \"PT2S\""),
            "hang time expiry",
        ),
        (
            (
                "# max-duration-of-data-comn = \"PT8H\"",
                "max-duration-of-data-comn = \"PT3S\"",
            ),
            "time limit expiry",
        ),
    ] {
        let server = site(&[edit], "");
        let (mut alice, mut bob) = (Phone::on(&server, "alice"), Phone::on(&server, "bob"));
        let mut dialog = Invite::session(&["bob"]).send(&mut alice);
        let request = bob.expect("INVITE");
        bob.reply(&request, "200 OK", &sdp("sendrecv", "active"));
        alice.outcome(&mut dialog, "INVITE").is(200);
        for phone in [&mut alice, &mut bob] {
            assert_eq!(phone.released(), format!("SIP;cause=200;text=\"{reason}\""));
        }
    }
}

#[test]
fn a_proposed_group_identity_is_kept_unless_it_is_somebodys() {
    let server = site(&[], CREW);
    let (mut alice, mut bob) = (Phone::on(&server, "alice"), Phone::on(&server, "bob"));
    let _unlisted = Phone::on(&server, "zed");
    let mut propose = |group: &str| {
        let proposal =
            format!("<mcdata-request-uri><mcdataURI>{group}</mcdataURI></mcdata-request-uri>");
        Invite::session(&["bob"])
            .with_param(&proposal)
            .send(&mut alice);
        let request = bob.expect("INVITE");
        bob.reply(&request, "180 Ringing", "");
        request.element("mcdata-calling-group-id")
    };
    assert_eq!(propose("sip:flood@mcx.example"), "sip:flood@mcx.example");
    let made = propose("sip:flood@MCX.example");
    for taken in [
        &made,
        "sip:fire@mcx.example",
        "sip:dave@mcx.example",
        "sip:zed@mcx.example",
        "sip:mcdata@mcx.example",
        "sip:flood@other.example",
        "tel:+15550100",
    ] {
        let given = propose(taken);
        assert!(given.starts_with("sip:adhoc-") && given != taken, "{taken}");
    }
    drop((alice, bob));
    server.await_metric("mcdata_communications", 0);
    let again = Invite::session(&["bob"])
        .with_param("<mcdata-request-uri>sip:flood@mcx.example</mcdata-request-uri>");
    assert_eq!(
        gather(&server, again, ["bob"])
            .0
            .setup
            .element("mcdata-calling-group-id"),
        "sip:flood@mcx.example"
    );
}

#[test]
fn a_location_report_is_checked() {
    let server = Server::start();
    let mut alice = Phone::tcp(server.sip_tcp, "alice");
    alice
        .report(HERE)
        .warns(404, "141 user unknown to the participating function");
    alice
        .register(TAGS, &credentials(&server.token("alice"), "a"))
        .is(200);
    alice.report((1 << 24, 0)).is(400);
    alice
        .message(("", b""))
        .warns(403, "199 expected MIME bodies not in the request");
    alice
        .message((INFO, info("<request-type>other</request-type>").as_bytes()))
        .warns(404, "142 unable to determine the controlling function");
}

#[test]
fn one_member_cannot_take_every_subscription() {
    let server = Server::start();
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let watch = |party: &mut Party| {
        party
            .phone
            .subscribe(&party.dialog.target, "conference", 60, "")
            .1
    };
    (0..8).for_each(|_| drop(watch(&mut bob).is(200)));
    watch(&mut bob).is(500);
    watch(&mut alice).is(200);
}

#[test]
fn a_refresh_that_repeats_the_first_body_changes_nobody() {
    let may_not = (
        "to-modify-adhoc-group-data-comn-participants-info = true",
        "to-modify-adhoc-group-data-comn-participants-info = false",
    );
    let server = site(&[may_not], CREW);
    for invite in [Invite::session(&["erin"]), by_criteria("north")] {
        let (kind, body) = invite.body();
        let (mut alice, _erin) = gather(&server, invite, ["erin"]);
        alice
            .phone
            .ask(&mut alice.dialog, "INVITE", "", (kind, &body))
            .is(200);
        alice.change(&["erin@mcx.example;method=INVITE"]).is(403);
    }
}
