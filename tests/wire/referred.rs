//! One-to-one and group short data in pre-established sessions (TS 24.282 clause 9.2.5).

use crate::call::Form::{File, Session, Standalone};
use crate::call::{Party, RELEASED, SUCCEEDED, gather};
use crate::line::short_data;
use crate::phone::{Phone, id, uri};
use crate::standby::{Refer, Standby};
use crate::warnings::{W110, W116, W145, W200};
use crate::{Server, site};

#[test]
fn two_pre_established_sessions_carry_one_communication_after_another() {
    let server = Server::start();
    let mut both = ["alice", "bob"].map(|it| (it, Standby::on(&server, it)));
    for (form, group) in [
        (Standalone, None),
        (Session, None),
        (Session, Some("station")),
        (Standalone, Some("station")),
    ] {
        both.reverse();
        let [(from, caller), (to, callee)] = &mut both;
        let (invite, scope) = match group {
            Some(group) => (form.to_group(group), "group"),
            None => (form.to(&[to]), "one-to-one"),
        };
        // A session uses the SDP that is there.
        let invite = invite.with(|it| it.sdp.retain(|_| form == Standalone));
        let accepted = caller.call(&invite).lacks("establish");
        assert_eq!(accepted.header("Refer-Sub"), "false");
        caller.phone.assert_undisturbed();
        let request = callee.agree("establish-request").routed(to, from, group);
        let request = request.says("request-type", form.request_type(scope));
        let success = caller.agree("establish-success");
        assert_eq!(success.header("Contact"), request.header("Contact"));
        assert!(success.header("Contact").ends_with(";isfocus"));
        match group {
            Some(group) => success.says("mcdata-calling-group-id", id(group)),
            None => success.lacks("calling-group-id"),
        };

        caller
            .line
            .reaches(&short_data(from, b"there"), [&mut callee.line]);
        if form == Session {
            callee
                .line
                .reaches(&short_data(to, b"back"), [&mut caller.line]);
        }
        caller
            .ask(&Refer::leave(&uri(request.header("Contact"))))
            .is(200);
        caller.finish("terminated");
        let reason = if form == Session { RELEASED } else { SUCCEEDED };
        assert_eq!(callee.finish("terminate-request"), reason);
    }
    drop(both);
    server.await_idle();
}

#[test]
fn a_failure_comes_after_the_200_and_leaves_the_session_usable() {
    let server = Server::start();
    let (mut dave, mut bob) = (Standby::on(&server, "dave"), Phone::on(&server, "bob"));
    dave.call(&Session.to_group("station"));
    assert_eq!(
        dave.finish("establish-fail"),
        format!("SIP;cause=403;text=\"{W116}\"")
    );
    dave.call(&Session.to(&["carol"]));
    assert!(dave.finish("establish-fail").starts_with("SIP;cause=480;"));
    dave.call(&Standalone.to(&["bob"]));
    bob.decline();
    assert_eq!(
        dave.finish("establish-fail"),
        format!("SIP;cause=480;text=\"{W110}\"")
    );
    assert_eq!(dave.line.say(&short_data("dave", b"to nobody")), 403);

    dave.call(&Session.to(&["bob"]));
    let mut bob = Party::answer(bob);
    dave.agree("establish-success");
    dave.line
        .reaches(&short_data("dave", b"at last"), [&mut bob.line]);
    dave.ask(&Refer::like(&Session.to(&["bob"]))).is(486);
    bob.hang_up("");
    assert_eq!(dave.finish("terminate-request"), RELEASED);
    drop((dave, bob));
    server.await_idle();
}

#[test]
fn the_participating_function_refuses_at_once() {
    let server = site(
        &[(
            "# allow-adhoc-group-data-comn = false",
            "allow-transmit-data = false",
        )],
        "",
    );
    let [mut alice, mut dave] = ["alice", "dave"].map(|it| Standby::on(&server, it));
    for invite in [Session.to(&["alice"]), Standalone.to(&["alice"])] {
        dave.ask(&Refer::like(&invite)).warns(403, W200);
    }
    for invite in [Session.to(&[]), Session.to_group("station")] {
        let unlisted = invite.with(|it| (it.list, it.group) = (None, None));
        alice.ask(&Refer::like(&unlisted)).warns(403, W145);
    }
    alice.phone.assert_undisturbed();
    dave.phone.assert_undisturbed();
}

#[test]
fn an_invite_reaches_a_pre_established_session_unless_it_is_for_a_file() {
    let server = Server::start();
    let (mut alice, mut bob) = (Phone::on(&server, "alice"), Standby::on(&server, "bob"));
    for invite in [File.to(&["bob"]), File.to_group("station")] {
        let invitation = invite
            .as_seen_by(&mut alice, &mut bob.phone)
            .lacks("establish-request");
        assert_ne!(invitation.header("Call-ID"), bob.dialog.call_id);
    }
    let mut dialog = Session.to(&["bob"]).send(&mut alice);
    let request = bob.told("establish-request");
    bob.phone.reply(&request, "603 Decline", "");
    alice.outcome(&mut dialog, "INVITE").is(603);

    for invite in [Session.to(&["bob"]), Session.to_group("station")] {
        let dialog = invite.send(&mut alice);
        bob.accept();
        let mut caller = Party::answered(alice, dialog);
        bob.line
            .reaches(&short_data("bob", b"here"), [&mut caller.line]);
        caller.hang_up("");
        assert_eq!(bob.finish("terminate-request"), RELEASED);
        alice = caller.phone;
    }
    drop((alice, bob));
    server.await_idle();
}

#[test]
fn a_refer_for_a_group_that_has_a_session_joins_it() {
    let server = Server::start();
    let mut carol = Standby::on(&server, "carol");
    let (mut alice, [mut bob]) = gather(&server, Session.to_group("station"), ["bob"]);
    let session = carol.accept();
    carol.ask(&Refer::leave(&session)).is(200);
    carol.finish("terminated");

    carol.call(&Session.to_group("station"));
    assert_eq!(
        uri(carol.agree("establish-success").header("Contact")),
        session
    );
    carol.line.reaches(
        &short_data("carol", b"back"),
        [&mut alice.line, &mut bob.line],
    );
    carol.phone.join(&[]);
    carol.finish("terminate-request");
    assert_eq!(server.metric("mcdata_pre_established_sessions"), 1);
    drop((alice, bob, carol));
    server.await_idle();
}

#[test]
fn a_caller_who_ends_its_pre_established_session_cancels_the_invitation() {
    let server = Server::start();
    let (mut alice, mut bob) = (Standby::on(&server, "alice"), Phone::on(&server, "bob"));
    alice.call(&Session.to(&["bob"]));
    let invitation = bob.expect("INVITE");
    bob.reply(&invitation, "180 Ringing", "");
    alice.phone.bye(&mut alice.dialog, "");
    bob.expect("CANCEL");
    drop((alice, bob));
    server.await_idle();
}
