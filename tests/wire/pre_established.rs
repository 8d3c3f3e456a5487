//! Pre-established sessions, and the REFERs and re-INVITEs that use them.

use crate::call::{Invite, Party, RELEASED, SUCCEEDED, by_criteria, list, sdp};
use crate::line::{FILE, Line, short_data};
use crate::phone::{INFO, Phone, info, multipart, uri};
use crate::standby::{NO_SUBSCRIPTION, RELEASE, Refer, Standby, nested, pre_establish};
use crate::{Server, site};

/// Alice starts a session by REFER, which each of `members` accepts. Returns its identity.
fn refer_session(alice: &mut Standby, members: &mut [&mut Standby], to: &[&str]) -> String {
    let mut refer = alice.send(&Refer::like(&Invite::session(to)));
    members.iter_mut().for_each(|it| drop(it.accept()));
    uri(alice
        .phone
        .outcome(&mut refer, "REFER")
        .is(200)
        .header("Contact"))
}

#[test]
fn a_pre_established_session_is_set_up_refreshed_and_released() {
    let server = Server::start();
    let mut alice = Standby::on(&server, "alice");
    assert!(alice.dialog.target.starts_with("sip:pre-"));
    assert!(alice.setup.header("Supported").contains("norefersub"));
    assert!(alice.setup.header("Session-Expires").contains("refresher="));
    assert_eq!(
        alice.setup.header("P-Asserted-Identity"),
        "<sip:mcdata@mcx.example>"
    );
    assert_eq!(server.metric("mcdata_pre_established_sessions"), 1);
    assert_eq!(alice.line.say(&short_data("alice", b"to nobody")), 403);

    let offer = sdp("sendrecv", "actpass");
    for method in ["INVITE", "UPDATE"] {
        let refreshed = alice.phone.ask(
            &mut alice.dialog,
            method,
            "",
            ("application/sdp", offer.as_bytes()),
        );
        assert_eq!(refreshed.is(200).sdp("a=path:"), alice.line.path);
    }
    alice.phone.bye(&mut alice.dialog, "");
    server.await_metric("mcdata_pre_established_sessions", 0);
    alice.ask(&Refer::like(&Invite::session(&["bob"]))).is(481);
    drop(alice);
    server.await_idle();
}

#[test]
fn a_pre_established_session_needs_a_user_an_offer_and_room() {
    let server = Server::start();
    let mut alice = Phone::tcp(server.sip_tcp, "alice");
    pre_establish()
        .outcome(&mut alice)
        .warns(404, "141 user unknown to the participating function");
    alice.log_on(&server.token("alice")).is(200);
    pre_establish()
        .with(|it| it.sdp = it.sdp.replace("TCP/MSRP", "RTP/AVP"))
        .outcome(&mut alice)
        .is(488);
    for _ in 0..8 {
        pre_establish().outcome(&mut alice).is(200);
    }
    pre_establish().outcome(&mut alice).warns(
        403,
        "225 User not authorized to initiate pre-established session",
    );
    drop(alice);
    server.await_idle();
}

#[test]
fn one_msrp_session_carries_a_message_a_file_and_a_session_in_turn() {
    let server = Server::start();
    let (mut alice, mut bob) = (Standby::on(&server, "alice"), Standby::on(&server, "bob"));
    let carol = Phone::on(&server, "carol");

    let mut refer = alice.send(&Refer::like(&Invite::standalone(&["bob", "carol"])));
    let request = bob
        .told("establish-request")
        .has("a=sendonly")
        .has("adhoc-group-sds-session");
    assert!(request.header("Contact").ends_with(";isfocus"));
    assert_eq!(
        request.element("mcdata-calling-user-id"),
        "sip:alice@mcx.example"
    );
    alice.phone.assert_unanswered();
    bob.phone
        .reply(&request, "200 OK", &sdp("recvonly", "active"));
    let granted = alice.phone.outcome(&mut refer, "REFER").is(200);
    assert_eq!(granted.header("Refer-Sub"), "false");
    assert_eq!(granted.header("Content-Type"), INFO);
    assert_eq!(
        granted.element("mcdata-calling-group-id"),
        request.element("mcdata-calling-group-id")
    );
    let session = uri(granted.header("Contact"));
    assert_eq!(session, uri(request.header("Contact")));

    let message = short_data("alice", b"one");
    assert_eq!(alice.line.say(&message), 200);
    let left = alice.ask(&Refer::leave(&session)).is(200);
    assert_eq!(
        (left.header("Refer-Sub"), left.header("Supported")),
        ("false", "norefersub")
    );
    alice.finish("terminated");
    assert_eq!(bob.line.hear().body, message.1);
    assert_eq!(bob.finish("terminate-request"), SUCCEEDED);
    let mut carol = Party::answer(carol);
    assert_eq!(carol.line.hear().body, message.1);
    assert_eq!(carol.phone.released(), SUCCEEDED);

    let mut refer = alice.send(&Refer::like(&Invite::file(&["bob"], 5)));
    let request = bob
        .told("establish-request")
        .has("a=file-selector:name:\"a b.png\"")
        .has("mcdata-signalling\r\n\r\n\u{2}");
    bob.phone
        .reply(&request, "200 OK", &sdp("recvonly", "active"));
    let granted = alice.phone.outcome(&mut refer, "REFER").is(200);
    assert_eq!(
        alice.line.chunk("file", "1-5/5", (FILE, b"\0\xffpng"), '$'),
        200
    );
    assert_eq!(bob.line.hear().body, b"\0\xffpng");
    alice
        .ask(&Refer::leave(&uri(granted.header("Contact"))))
        .is(200);
    alice.finish("terminated");
    assert_eq!(bob.finish("terminate-request"), SUCCEEDED);

    // Bob binds afresh this time.
    bob.line = Line::bound(&bob.setup);
    refer_session(&mut bob, &mut [&mut alice], &["alice"]);
    let reply = short_data("alice", b"two");
    assert_eq!(alice.line.say(&reply), 200);
    assert_eq!(bob.line.hear().body, reply.1);
    // Otherwise his BYE could overtake his 200, which is on another connection.
    server.await_metric("mcdata_deliveries_total", 4);
    bob.phone.bye(&mut bob.dialog, "");
    assert_eq!(alice.finish("terminate-request"), RELEASED);
    alice.line.assert_quiet();
    assert_eq!(server.metric("mcdata_undelivered_total"), 0);
    drop((alice, bob, carol));
    server.await_idle();
}

#[test]
fn a_refer_by_criteria_passes_on_its_priority_and_no_other_header() {
    let server = site(
        &[],
        "[[user]]\nid = \"sip:erin@mcx.example\"\ntags = [\"medic\"]\n",
    );
    let (mut alice, mut erin) = (Standby::on(&server, "alice"), Phone::on(&server, "erin"));
    let invite = by_criteria("medic").with(|it| {
        let old = it.params.take().unwrap();
        it.params = Some(
            old.replace("request-type", "session-type")
                .replace("comn-participants-criteria", "call-participants-criterias"),
        );
    });
    let mut refer = alice.send(&Refer::like(&invite).plus("Resource-Priority: mcpttp.3\r\n"));
    let request = erin.expect("INVITE");
    assert_eq!(request.header("Resource-Priority"), "mcpttp.3");
    erin.reply(&request, "603 Decline", "");
    alice.phone.outcome(&mut refer, "REFER").is(480);

    let smuggled = "Priority: urgent\r\nRoute: <sip:evil;lr>\r\nP-Asserted-Identity: <sip:bob@mcx.example>\r\nX-Evil: 1\r\n";
    let invite = Invite::session(&["erin"]).with(|it| it.headers += smuggled);
    alice.send(&Refer::like(&invite));
    let request = erin.expect("INVITE");
    assert_eq!(request.header("Priority"), "urgent");
    assert_eq!(
        request.element("mcdata-calling-user-id"),
        "sip:alice@mcx.example"
    );
    assert!(
        !request.head.to_lowercase().contains("evil") && !request.head.contains("bob"),
        "{}",
        request.head
    );
    alice.phone.assert_undisturbed();
}

#[test]
fn a_member_leaves_and_rejoins_by_refer_and_the_originator_releases() {
    let server = Server::start();
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|it| Standby::on(&server, it));
    let session = refer_session(&mut alice, &mut [&mut bob, &mut carol], &["bob", "carol"]);
    bob.ask(&Refer::leave("sip:session-other@mcx.example"))
        .is(481);
    // Only the originator's Reason releases.
    bob.ask(&Refer::leave(&session).plus(RELEASE)).is(200);
    bob.finish("terminated");
    let (missed, heard) = (
        short_data("alice", b"missed"),
        short_data("alice", b"heard"),
    );
    assert_eq!(alice.line.say(&missed), 200);
    assert_eq!(carol.line.hear().body, missed.1);

    let inside = nested(
        "",
        (INFO, info("<session-type>adhoc</session-type>").as_bytes()),
    );
    let rejoin = Refer::to(&format!("{session}{inside}"));
    Standby::on(&server, "dave").ask(&rejoin).warns(
        403,
        "241 user is not allowed to participate in adhoc group data communication",
    );
    assert_eq!(
        uri(bob.ask(&rejoin).is(200).has("sip:adhoc-").header("Contact")),
        session
    );
    bob.ask(&rejoin).is(486);
    assert_eq!(alice.line.say(&heard), 200);
    alice.ask(&Refer::leave(&session).plus(RELEASE)).is(200);
    alice.finish("terminated");
    for member in [&mut bob, &mut carol] {
        assert_eq!(member.line.hear().body, heard.1);
        assert_eq!(member.finish("terminate-request"), RELEASED);
    }
    bob.ask(&rejoin)
        .warns(404, "137 the indicated group communication does not exist");
    assert_eq!(server.metric("mcdata_pre_established_sessions"), 3);
}

#[test]
fn a_refer_that_does_not_suppress_its_subscription_is_notified() {
    let server = Server::start();
    let (mut alice, mut bob) = (Standby::on(&server, "alice"), Standby::on(&server, "bob"));
    let mut request = Refer::like(&Invite::session(&["bob"]));
    request.headers = request.headers.replace(NO_SUBSCRIPTION, "");
    let mut refer = alice.send(&request);
    bob.accept();
    let granted = alice.phone.outcome(&mut refer, "REFER").is(200);
    assert_eq!(granted.headers("Refer-Sub").next(), None);
    for (state, fragment) in [
        ("active", "SIP/2.0 100 Trying\r\n"),
        ("terminated", "SIP/2.0 200 OK\r\n"),
    ] {
        let notify = alice.phone.notified();
        assert_eq!(
            (notify.header("Call-ID"), notify.header("From")),
            (&*refer.call_id, granted.header("To"))
        );
        assert!(notify.header("Event").starts_with("refer"));
        assert!(notify.header("Content-Type").starts_with("message/sipfrag"));
        assert!(notify.header("Subscription-State").starts_with(state));
        assert_eq!(notify.text(), fragment);
    }
    server.await_metric("mcdata_dialogs", 2);
}

#[test]
fn a_refer_that_names_another_users_dialog_is_refused() {
    let server = Server::start();
    let (mut alice, mut bob) = (Standby::on(&server, "alice"), Standby::on(&server, "bob"));
    let mut dave = Phone::on(&server, "dave");
    let start = Refer::like(&Invite::session(&["bob"]));
    let refused = "Target-Dialog names another client's dialog";
    start.outcome(&mut dave, &alice.dialog).warns(403, refused);
    let session = refer_session(&mut alice, &mut [&mut bob], &["bob"]);
    Refer::leave(&session)
        .plus(RELEASE)
        .outcome(&mut dave, &alice.dialog)
        .warns(403, refused);
    let message = short_data("alice", b"still here");
    assert_eq!(alice.line.say(&message), 200);
    assert_eq!(bob.line.hear().body, message.1);
}

#[test]
fn a_busy_pre_established_session_means_an_invite_on_demand() {
    let server = Server::start();
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|it| Standby::on(&server, it));
    let mut refer = alice.send(&Refer::like(&Invite::session(&["bob", "carol"])));
    carol.accept();
    alice.phone.outcome(&mut refer, "REFER").is(200);
    let message = short_data("alice", b"before bob has answered");
    assert_eq!(alice.line.say(&message), 200);
    let request = bob.told("establish-request");
    bob.phone.reply(&request, "486 Busy Here", "");
    let mut on_demand = Party::answer(bob.phone);
    assert_ne!(on_demand.setup.header("Call-ID"), bob.dialog.call_id);
    assert_eq!(on_demand.line.hear().body, message.1);
    bob.line.assert_quiet();

    Invite::session(&["carol"]).send(&mut on_demand.phone);
    assert_ne!(
        carol.phone.expect("INVITE").header("Call-ID"),
        carol.dialog.call_id
    );
    assert_eq!(server.metric("mcdata_undelivered_total"), 0);
}

#[test]
fn a_refer_meets_every_check_of_the_participating_function() {
    let barred = ("# adhoc-barred-users", "adhoc-barred-users");
    let server = site(
        &[barred],
        "[[user]]\nid = \"sip:erin@mcx.example\"\nallow-adhoc-group-data-comn = false\n",
    );
    let [mut alice, mut dave, mut erin] =
        ["alice", "dave", "erin"].map(|it| Standby::on(&server, it));
    let start = Refer::like(&Invite::session(&["bob"]));
    let unknown = "141 user unknown to the participating function";
    let mut stranger = Phone::tcp(server.sip_tcp, "alice");
    start
        .outcome(&mut stranger, &alice.dialog)
        .warns(404, unknown);
    Refer::leave("sip:session-1@mcx.example")
        .outcome(&mut stranger, &alice.dialog)
        .warns(404, unknown);

    let unserved = Invite::session(&["bob"])
        .with(|it| it.params = Some("<request-type>other</request-type>".into()));
    dave.ask(&Refer::like(&unserved)).warns(
        403,
        "237 user not authorised to make adhoc group data communications",
    );
    erin.ask(&Refer::like(&unserved))
        .warns(404, "142 unable to determine the controlling function");
    for refer in [&start, &Refer::to("sip:session-1@mcx.example")] {
        erin.ask(refer).warns(
            403,
            "238 user not authorised to initiate the adhoc group data communication",
        );
    }

    let mut dangling = Refer::like(&Invite::session(&["bob"]));
    dangling.headers = dangling.headers.replace("<a/b@x>", "<c@x>");
    alice
        .ask(&dangling)
        .warns(400, "the cid URL of Refer-To names no body");
    alice
        .ask(&start.plus("Refer-To: <sip:b@x>\r\n"))
        .warns(400, "a REFER has one Refer-To");
    let mut bare = alice
        .phone
        .dialog(&alice.dialog.target, &alice.dialog.target);
    alice
        .phone
        .ask(&mut bare, "REFER", "Refer-To: <cid:a@x>\r\n", ("", b""))
        .warns(400, "no Target-Dialog");
    // An expired binding is no binding.
    alice.phone.register(";expires=0", "").is(200);
    alice
        .ask(&Refer::like(&Invite::session(&["bob"])))
        .warns(404, unknown);
}

#[test]
fn a_refer_gets_each_refusal_of_the_controlling_function_and_the_session_stays() {
    let edits = [
        ("max-no-participants = 10000", "max-no-participants = 1"),
        ("# communications = 20000", "communications = 1"),
        ("cores = 2", "cores = 1"),
    ];
    let server = site(&edits, "");
    let (mut alice, mut bob) = (Standby::on(&server, "alice"), Standby::on(&server, "bob"));
    let (sds, fd) = (Invite::session(&["bob"]), Invite::file(&["bob"], 5));
    let without = |invite: &Invite, text| {
        invite
            .clone()
            .with(|it| it.headers = it.headers.replace(text, "+other"))
    };
    let unknown = "240 can't determine the adhoc group participants";
    let cases = [
        (
            sds.clone()
                .with(|it| it.sdp = it.sdp.replace("TCP/MSRP", "RTP/AVP")),
            488,
            "no MSRP stream",
        ),
        (
            without(&sds, "+g.3gpp.mcdata.sds"),
            403,
            "Accept-Contact lacks g.3gpp.mcdata.sds",
        ),
        (
            without(&sds, "+g.3gpp.icsi-ref"),
            403,
            "Accept-Contact lacks urn:urn-7:3gpp-service.ims.icsi.mcdata.sds",
        ),
        (
            without(&fd, "+g.3gpp.mcdata.fd"),
            403,
            "Accept-Contact lacks g.3gpp.mcdata.fd",
        ),
        (
            without(&fd, "+g.3gpp.icsi-ref"),
            403,
            "Accept-Contact lacks urn:urn-7:3gpp-service.ims.icsi.mcdata.fd",
        ),
        (
            fd.with(|it| it.signalling.clear()),
            403,
            "199 expected MIME bodies not in the request",
        ),
        (
            Invite::session(&["bob", "carol"]),
            403,
            "242 maximum number of allowed adhoc group participants exceeded",
        ),
        (
            sds.clone()
                .with_param("<comn-participants-criteria>a</comn-participants-criteria>"),
            403,
            unknown,
        ),
        (
            sds.with_param("<adhoc-grp-emg-alert-grp-ind>true</adhoc-grp-emg-alert-grp-ind>"),
            403,
            unknown,
        ),
        (
            Invite::session(&["carol"]),
            480,
            "none of the listed users is logged on and may take part",
        ),
    ];
    for (invite, status, warning) in cases {
        alice.ask(&Refer::like(&invite)).warns(status, warning);
    }
    refer_session(&mut alice, &mut [&mut bob], &["bob"]);
    let full = Standby::on(&server, "dave").ask(&Refer::like(&Invite::session(&["bob"])));
    assert!(full.header("Retry-After").parse::<u32>().unwrap() > 0);
    full.warns(500, "the server is overloaded");

    let server = site(&[("comn-support = true", "comn-support = false")], "");
    Standby::on(&server, "alice")
        .ask(&Refer::like(&Invite::session(&["bob"])))
        .warns(
            403,
            "239 the MCData system do not support adhoc group data communication",
        );
}

#[test]
fn a_reserved_resource_priority_needs_its_right() {
    let edits = [
        ("# emergency-resource", "emergency-resource"),
        ("# imminent-peril-resource", "imminent-peril-resource"),
    ];
    let server = site(
        &edits,
        "[[user]]\nid = \"sip:erin@mcx.example\"\nallow-emergency-adhoc-group-data-comn = true\n",
    );
    let (mut alice, mut erin) = (Standby::on(&server, "alice"), Phone::on(&server, "erin"));
    let urgent = |value| {
        Invite::session(&["alice"])
            .with(|it| it.headers += &format!("Resource-Priority: {value}\r\n"))
    };
    alice.ask(&Refer::like(&urgent("wps.1, MCPTTP.15"))).warns(
        403,
        "233 user not authorised to initiate emergency communication",
    );
    urgent("mcpttp.14").outcome(&mut erin).warns(
        403,
        "236 user not authorised to initiate imminent peril communication",
    );
    alice
        .ask(&Refer::like(&urgent("high")))
        .warns(400, "malformed Resource-Priority");
    urgent("mcpttp.15").send(&mut erin);
    assert_eq!(
        alice.told("establish-request").header("Resource-Priority"),
        "mcpttp.15"
    );
}

#[test]
fn a_body_in_a_uri_needs_no_content_type() {
    let server = Server::start();
    let (mut alice, mut bob) = (Standby::on(&server, "alice"), Standby::on(&server, "bob"));
    let mut request = Refer::like(&Invite::session(&["bob"]));
    let list = String::from_utf8(request.body.1).unwrap();
    request.body.1 = list.replace("&amp;Content-Type=", "&amp;Subject=").into();
    assert_ne!(request.body.1, list.as_bytes());
    let mut refer = alice.send(&request);
    bob.accept();
    alice.phone.outcome(&mut refer, "REFER").is(200);
}

#[test]
fn a_change_for_another_group_is_refused_and_a_refused_invitation_has_no_end() {
    let server = Server::start();
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|it| Standby::on(&server, it));
    refer_session(&mut alice, &mut [&mut bob], &["bob", "carol"]);
    let ringing = carol.told("establish-request");
    let mut remove_carol = |group: &str| {
        let named = info(&format!(
            "<mcdata-calling-group-id>{group}</mcdata-calling-group-id>"
        ));
        let entries = list(&["sip:carol@mcx.example;method=BYE".into()]);
        let (kind, body) = multipart(&[
            (INFO, named.as_bytes()),
            ("application/resource-lists+xml", entries.as_bytes()),
        ]);
        alice
            .phone
            .ask(&mut alice.dialog, "INVITE", "", (kind, &body))
    };
    remove_carol("sip:earlier@mcx.example")
        .warns(404, "137 the indicated group communication does not exist");
    remove_carol(&ringing.element("mcdata-calling-group-id")).is(200);
    server.await_count("mcdata_members_ended_total{cause=\"left\"}", 1);
    carol.phone.reply(&ringing, "486 Busy Here", "");
    carol.phone.expect("ACK");

    // Her next re-INVITE is for the next communication.
    let mut dave = Phone::on(&server, "dave");
    Invite::session(&["carol"]).send(&mut dave);
    carol.told("establish-request");
}
