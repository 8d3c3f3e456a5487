//! Setting up and releasing an ad hoc communication (TS 24.282 clauses 24.3.2.2.1 and 24.4.2.2).

use crate::call::{Invite, Party, RELEASED, SUCCEEDED, gather, sdp};
use crate::line::{short_data, signalling};
use crate::phone::{Phone, credentials, wrapped};
use crate::warnings::{W142, W199};
use crate::{Server, find, site};

const CRITERIA: &str =
    "<anyExt><comn-participants-criteria>fire</comn-participants-criteria></anyExt>";
const ALERT: &str =
    "<anyExt><adhoc-grp-emg-alert-grp-ind>true</adhoc-grp-emg-alert-grp-ind></anyExt>";
const SECURED: &str = "<anyExt><end-to-end-security>true</end-to-end-security></anyExt>";
const W240: &str = "240 can't determine the adhoc group participants";

#[test]
fn the_exchange_of_a_standalone_message_with_a_late_member() {
    let server = Server::start();
    let (mut alice, bob) = (Phone::on(&server, "alice"), Phone::on(&server, "bob"));
    let carol = Phone::on_udp(&server, "carol");
    let claim = "<mcdata-calling-user-id><mcdataURI>sip:dave@mcx.example</mcdataURI></mcdata-calling-user-id>";
    let dialog = Invite::standalone(&["bob", "carol"])
        .with_param(claim)
        .send(&mut alice);

    let mut bob = Party::answer(bob);
    let mut alice = Party::answered(alice, dialog);
    let group = alice
        .setup
        .text()
        .split("<mcdataURI>")
        .nth(1)
        .unwrap()
        .split('<')
        .next()
        .unwrap()
        .to_owned();
    assert!(
        alice
            .setup
            .text()
            .contains(&wrapped("mcdata-calling-group-id", &group))
    );
    for element in [
        "<request-type>adhoc-group-sds-session</request-type>".into(),
        wrapped("mcdata-request-uri", "sip:bob@mcx.example"),
        wrapped("mcdata-calling-user-id", "sip:alice@mcx.example"),
        wrapped("mcdata-calling-group-id", &group),
    ] {
        assert!(
            bob.setup.text().contains(&element),
            "{element} in {}",
            bob.setup.text()
        );
    }
    let icsi = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds\"";
    assert_eq!(
        bob.setup.headers("Accept-Contact").collect::<Vec<_>>(),
        [
            "*;+g.3gpp.mcdata.sds;require;explicit".into(),
            format!("*;{icsi};require;explicit")
        ]
    );
    assert_eq!(
        bob.setup.header("P-Asserted-Service"),
        "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds"
    );
    assert_eq!(bob.setup.header("Referred-By"), "<sip:alice@mcx.example>");
    assert!(
        bob.setup
            .header("Contact")
            .ends_with(&format!(">;+g.3gpp.mcdata.sds;{icsi};isfocus"))
    );
    assert_eq!(bob.setup.header("Contact"), alice.setup.header("Contact"));
    assert_eq!(
        [bob.setup.sdp("a=setup:"), alice.setup.sdp("a=setup:")],
        ["actpass", "passive"]
    );
    assert!(bob.setup.text().contains("a=sendonly") && alice.setup.text().contains("a=recvonly"));
    assert_eq!(alice.setup.header("Require"), "timer");
    assert!(
        alice
            .setup
            .header("Session-Expires")
            .ends_with(";refresher=uac")
    );

    let message = short_data("alice", b"\0\xff\r\n-------t1000$\r\n\r\n");
    assert_eq!(alice.line.say(&message), 200);
    alice.hang_up(&format!("Reason: {SUCCEEDED}\r\n"));
    let heard = bob.line.hear();
    assert_eq!(
        (heard.header("Content-Type"), &heard.body, heard.flag),
        (message.0, &message.1, '$')
    );
    assert_eq!(bob.phone.released(), SUCCEEDED);

    let mut carol = Party::answer(carol);
    let unanswered = carol.line.expect("SEND");
    assert_eq!(unanswered.body, message.1);
    carol.phone.assert_undisturbed();
    carol.line.respond(&unanswered, "200 OK");
    assert_eq!(carol.phone.released(), SUCCEEDED);
    assert_eq!(server.metric("mcdata_deliveries_total"), 2);
    carol.phone.register(";expires=0", "").is(200);
    drop((alice, bob, carol));
    server.await_idle();
}

/// Each request has every later fault as well, so a step that ran too early would show.
#[test]
fn the_participating_checks_run_in_order() {
    let server = site(
        &[
            ("allow-adhoc-group-data-comn = true", ""),
            (
                "# adhoc-barred-users = [\"sip:dave",
                "adhoc-barred-users = [\"sip:erin",
            ),
        ],
        "",
    );
    let bad_media = Invite::standalone(&["bob"]).with(|it| it.sdp.clear());
    let elsewhere = bad_media
        .clone()
        .with(|it| it.target = "sip:other@mcx.example".into());
    elsewhere
        .outcome(&mut Phone::tcp(server.sip_tcp, "erin"))
        .warns(404, "141 user unknown to the participating function");
    elsewhere.outcome(&mut Phone::on(&server, "erin")).warns(
        403,
        "237 user not authorised to make adhoc group data communications",
    );
    let mut fred = Phone::on(&server, "fred");
    elsewhere.outcome(&mut fred).warns(404, W142);
    bad_media.outcome(&mut fred).warns(
        403,
        "238 user not authorised to initiate the adhoc group data communication",
    );
}

#[test]
fn the_controlling_checks_run_in_order() {
    let smaller = ("max-no-participants = 10000", "max-no-participants = 2");
    let server = site(
        &[smaller, ("comn-support = true", "comn-support = false")],
        "",
    );
    let mut alice = Phone::on(&server, "alice");
    let sound = Invite::file(&["bob", "carol", "dave"], 4_000_000_001).with_param(SECURED);
    let listed_twice = sound.clone().with_param(CRITERIA);
    let unsigned = listed_twice.clone().with(|it| it.signalling.clear());
    let untagged = unsigned.clone().with(|it| it.headers.clear());
    untagged
        .clone()
        .with(|it| it.sdp = it.sdp.replace("a=path", "a=other"))
        .outcome(&mut alice)
        .is(488);
    untagged
        .outcome(&mut alice)
        .warns(403, "Accept-Contact lacks g.3gpp.mcdata.fd");
    let wrong_icsi = unsigned
        .clone()
        .with(|it| it.headers = it.headers.replace("mcdata.fd\"", "mcdata\""));
    wrong_icsi.outcome(&mut alice).warns(
        403,
        "Accept-Contact lacks urn:urn-7:3gpp-service.ims.icsi.mcdata.fd",
    );
    unsigned.outcome(&mut alice).warns(403, W199);
    listed_twice.outcome(&mut alice).warns(
        403,
        "239 the MCData system do not support adhoc group data communication",
    );

    let server = site(&[smaller], "");
    let mut alice = Phone::on(&server, "alice");
    listed_twice.outcome(&mut alice).warns(
        403,
        "242 maximum number of allowed adhoc group participants exceeded",
    );
    // The originator and repeats do not count.
    let sound = sound.with(|it| it.list = Invite::session(&["bob", "carol", "bob", "alice"]).list);
    sound
        .clone()
        .with_param(CRITERIA)
        .outcome(&mut alice)
        .warns(403, W240);
    sound
        .clone()
        .with_param(ALERT)
        .outcome(&mut alice)
        .warns(403, W240);
    sound.outcome(&mut alice).warns(
        403,
        "219 user not authorised for FD communications on this group identity due to file size",
    );
    let largest = Invite::file(&["bob"], 4_000_000_000);
    largest
        .clone()
        .with_param(SECURED)
        .outcome(&mut alice)
        .warns(403, "no preconfigured group for end-to-end security");
    largest
        .clone()
        .with(|it| it.list = None)
        .outcome(&mut alice)
        .warns(403, W240);
    largest.outcome(&mut alice).is(480);
    drop(alice);
    server.await_idle();
}

#[test]
fn bad_bodies_are_refused_by_name() {
    let server = Server::start();
    let (mut alice, _bob) = (Phone::on(&server, "alice"), Phone::on(&server, "bob"));
    let (text, file) = (Invite::standalone(&["bob"]), Invite::file(&["bob"], 5));
    let mut refusal =
        |invite: &Invite, change: fn(&mut Invite)| invite.clone().with(change).outcome(&mut alice);
    refusal(&text, |it| it.params = None).warns(403, W199);
    refusal(&text, |it| {
        it.params = Some("<request-type>msf-disc-res</request-type>".into())
    })
    .warns(404, W142);
    refusal(&text, |it| it.params = Some("<open>".into())).is(400);
    refusal(&text, |it| it.list = Some(vec!["\"".into()])).is(400);
    refusal(&text, |it| {
        it.sdp = it.sdp.replace("m=message", "m=mess\u{e4}ge")
    })
    .is(488);
    refusal(&text, |it| it.sdp = it.sdp.replace("sendonly", "recvonly")).is(488);
    refusal(&text, |it| it.sdp = it.sdp.replace("application/", "text/")).is(488);
    refusal(&text, |it| it.sdp = it.sdp.replace("msrp://", "msrps://")).is(488);
    refusal(&text, |it| it.sdp += "a=file-selector:size:65536\r\n").warns(
        403,
        "217 user not authorised for SDS communications on this group identity due to message size",
    );
    refusal(&file, |it| it.sdp += "a=file-range:2-5\r\n").is(488);
    refusal(&file, |it| it.signalling[0].truncate(9)).is(400);
    refusal(&file, |it| it.signalling = vec![signalling(2, "carol")]).is(403);
    refusal(&file, |it| it.signalling = vec![signalling(1, "alice")])
        .warns(403, "209 one FD SIGNALLING PAYLOAD or FD HTTP TERMINATION message only must be present in FD request");
    assert_eq!(server.metric("mcdata_communications_started_total"), 0);
}

#[test]
fn a_full_table_gets_500_with_retry_after() {
    for limit in ["communications = 1", "legs = 2", "bindings = 2"] {
        let server = site(
            &[
                ("cores = 2", "cores = 1"),
                ("\n[limits]", &format!("\n[limits]\n{limit}")),
            ],
            "",
        );
        let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
        let response = match limit.contains("bindings") {
            true => Phone::tcp(server.sip_tcp, "carol").log_on(&server.token("carol")),
            false => Invite::session(&["bob"]).outcome(&mut alice.phone),
        };
        assert!(
            response
                .is(500)
                .header("Retry-After")
                .parse::<u32>()
                .unwrap()
                > 0
        );
        assert_eq!(alice.line.say(&short_data("alice", b"still on")), 200);
        assert_eq!(bob.line.hear().flag, '$');
    }
}

#[test]
fn every_client_that_can_be_is_invited_and_the_rest_are_counted() {
    let server = site(
        &[],
        "[[user]]\nid = \"sip:erin@mcx.example\"\nallow-adhoc-group-data-comn-participation = false\n",
    );
    let (mut erin, mut dave) = (
        Phone::on(&server, "erin"),
        Phone::tcp(server.sip_tcp, "dave"),
    );
    dave.register(
        ";+g.3gpp.mcdata.fd",
        &credentials(&server.token("dave"), "c1"),
    )
    .is(200);
    let invite = Invite::session(&["bob", "carol", "erin", "dave", "bob", "alice", "not a user"]);
    let (mut alice, mut bobs) = gather(&server, invite, ["bob", "bob"]);
    for phone in [&mut erin, &mut dave, &mut alice.phone, &mut bobs[0].phone] {
        phone.assert_undisturbed();
    }
    for reason in ["logged_off", "barred", "service_unsupported", "malformed"] {
        assert_eq!(
            server.metric(&format!(
                "mcdata_invitees_skipped_total{{reason=\"{reason}\"}}"
            )),
            1
        );
    }
}

#[test]
fn a_large_communication_is_spread_over_the_cores() {
    let server = Server::start();
    let names: Vec<_> = (0..130).map(|n| format!("user{n}")).collect();
    let mut gateway = Phone::tcp(server.sip_tcp, "");
    for name in &names {
        gateway.user = format!("sip:{name}@mcx.example");
        gateway.log_on(&server.token_expiring(name, 600)).is(200);
    }
    let mut alice = Phone::on(&server, "alice");
    Invite::session(&names.iter().map(String::as_str).collect::<Vec<_>>()).send(&mut alice);
    let paths: Vec<_> = names
        .iter()
        .map(|_| gateway.expect("INVITE").sdp("a=path:"))
        .collect();
    let on_core = |n: usize| {
        paths
            .iter()
            .filter(|path| path.starts_with(&format!("msrp://{}/", server.msrp[n])))
            .count()
    };
    assert_eq!([on_core(0), on_core(1)], [65, 65]);
}

#[test]
fn when_nobody_accepts_the_originator_gets_480() {
    let server = Server::start();
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|user| Phone::on(&server, user));
    let mut dialog = Invite::file(&["bob", "carol"], 5000).send(&mut alice);
    let (to_bob, to_carol) = (bob.expect("INVITE"), carol.expect("INVITE"));
    bob.reply(&to_bob, "480 Temporarily Unavailable", "");
    carol.reply(
        &to_carol,
        "200 OK",
        &(sdp("recvonly", "active") + "a=max-size:4999\r\n"),
    );
    assert_eq!(
        carol.released(),
        "SIP;cause=488;text=\"the file exceeds max-size\""
    );
    alice.outcome(&mut dialog, "INVITE").is(480);
    drop((alice, bob, carol));
    server.await_idle();
}

#[test]
fn cancel_reaches_the_ringing_members() {
    let server = Server::start();
    let (mut alice, mut bob) = (Phone::on(&server, "alice"), Phone::on(&server, "bob"));
    let mut dialog = Invite::standalone(&["bob"]).send(&mut alice);
    let invite = bob.expect("INVITE");
    bob.reply(&invite, "180 Ringing", "");
    alice.write(&alice.request(&dialog, "CANCEL", "", ("", b"")));
    alice.outcome(&mut dialog, "CANCEL").is(200);
    alice.outcome(&mut dialog, "INVITE").is(487);
    assert_eq!(bob.expect("CANCEL").header("Via"), invite.header("Via"));
    bob.reply(&invite, "487 Request Terminated", "");
    server.await_metric("mcdata_dialogs", 0);
    server.await_metric("mcdata_communications", 0);
}

#[test]
fn a_file_offer_and_its_signalling_reach_the_member() {
    let server = site(
        &[(
            "[service]",
            "[service]\npreconfigured-group-id = \"sip:keys@mcx.example\"",
        )],
        "",
    );
    let (alice, [bob]) = gather(
        &server,
        Invite::file(&["bob"], 5).with_param(SECURED),
        ["bob"],
    );
    for setup in [&alice.setup, &bob.setup] {
        assert_eq!(
            setup.sdp("a=file-selector:"),
            "name:\"a b.png\" type:image/png size:5"
        );
        assert_eq!(setup.sdp("a=file-transfer-id:"), "Q6LM");
        assert!(
            setup
                .text()
                .contains("<preconfigured-group-id>sip:keys@mcx.example</preconfigured-group-id>")
        );
    }
    assert!(find(&bob.setup.body, &signalling(2, "alice")).is_some());
}

#[test]
fn a_session_outlives_a_leaver_and_ends_below_two() {
    let server = Server::start();
    let (mut alice, [mut bob, mut carol]) = gather(
        &server,
        Invite::session(&["bob", "carol"]),
        ["bob", "carol"],
    );
    alice.hang_up("");
    assert_eq!(alice.line.bind(), 481);
    let message = short_data("bob", b"just us");
    assert_eq!(bob.line.say(&message), 200);
    bob.hang_up("");
    assert_eq!(carol.line.hear().body, message.1);
    assert_eq!(carol.phone.released(), RELEASED);
}

#[test]
fn only_the_originator_can_release() {
    let server = Server::start();
    let users = ["bob", "carol", "dave"];
    let (mut alice, [mut bob, mut carol, mut dave]) =
        gather(&server, Invite::session(&users), users);
    let release = "Reason: SIP;cause=200;text=\"User requested release\"\r\n";
    bob.hang_up(release);
    assert_eq!(alice.line.say(&short_data("alice", b"last word")), 200);
    alice.hang_up(release);
    for member in [&mut carol, &mut dave] {
        assert_eq!(member.line.hear().flag, '$');
        assert_eq!(member.phone.released(), RELEASED);
    }
}

#[test]
fn a_reoffer_may_refresh_or_close_but_not_move_the_session() {
    let server = Server::start();
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let offer = sdp("sendrecv", "actpass");
    let reoffer = |party: &mut Party, method, sdp: &str| {
        let contact = format!("Contact: <sip:phone@{}>\r\n", party.phone.address);
        party.phone.ask(
            &mut party.dialog,
            method,
            &contact,
            ("application/sdp", sdp.as_bytes()),
        )
    };
    assert_eq!(
        reoffer(&mut alice, "INVITE", &offer).is(200).sdp("o="),
        alice.setup.sdp("o=")
    );
    let answer = reoffer(&mut bob, "UPDATE", &offer).is(200);
    assert_eq!(
        (answer.sdp("a=setup:"), answer.sdp("a=path:")),
        ("passive".into(), bob.setup.sdp("a=path:"))
    );
    reoffer(&mut bob, "INVITE", &offer.replace("/peer;", "/other;")).is(488);
    assert_eq!(alice.line.say(&short_data("alice", b"unchanged")), 200);
    bob.line.hear();
    assert!(
        reoffer(&mut bob, "INVITE", &offer.replace("message 9", "message 0"))
            .is(200)
            .sdp("m=")
            .starts_with("message 0")
    );
    assert_eq!(
        [bob.phone.released(), alice.phone.released()],
        [RELEASED; 2]
    );
}

#[test]
fn a_file_description_too_long_to_copy_to_every_member_gets_413() {
    let server = Server::start();
    let (mut alice, mut bob) = (Phone::on(&server, "alice"), Phone::on(&server, "bob"));
    let metadata = [&[0x79, 0xea, 0x60][..], &[b'x'; 60_000]].concat();
    let invite = Invite::file(&["bob"], 10);
    for long in [
        invite.clone().with(|it| it.signalling[0].extend(metadata)),
        invite.with(|it| it.sdp = it.sdp.replace("a b.png", &"x".repeat(9000))),
    ] {
        long.outcome(&mut alice)
            .warns(413, "the description of the file is too long");
    }
    bob.assert_undisturbed();
}
