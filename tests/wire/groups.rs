//! Prearranged groups over the media plane (TS 24.282 clauses 9.2.3, 9.2.4 and 10.2.5).

use crate::Server;
use crate::call::Form::{File, Session, Standalone};
use crate::call::{Party, RELEASED, connect, gather};
use crate::line::{Line, short_data};
use crate::one_to_one::carry;
use crate::participants::rejoin;
use crate::phone::{Phone, SIGNALLING, id};
use crate::warnings::{W116, W120};

#[test]
fn a_message_a_session_and_a_file_reach_every_affiliated_member() {
    let server = Server::start();
    for form in [Standalone, Session, File] {
        let (invite, mut dave) = (form.to_group("station"), Phone::on(&server, "dave"));
        let (mut alice, mut members) = gather(&server, invite.clone(), ["bob", "carol"]);
        for (member, user) in members.iter().zip(["bob", "carol"]) {
            let invitation = (member.setup.clone())
                .serves(form.service())
                .routed(user, "alice", Some("station"))
                .says("request-type", form.request_type("group"));
            assert_eq!(invitation.contents(SIGNALLING), invite.signalling);
            assert_eq!(invitation.header("Contact"), alice.setup.header("Contact"));
        }
        assert_eq!(server.communication()["group"], id("station"));
        let reason = carry(form, &mut alice, &mut members);
        if form == Session {
            members[1].line.hear();
        }
        for member in &mut members {
            assert_eq!(member.phone.released(), reason);
        }
        dave.assert_undisturbed();
        drop((alice, members, dave));
        server.await_idle();
    }
}

#[test]
fn a_file_goes_to_those_who_accept_it_and_fails_if_all_decline() {
    let server = Server::start();
    let [mut alice, bob, mut carol] = ["alice", "bob", "carol"].map(|it| Phone::on(&server, it));
    let dialog = File.to_group("station").send(&mut alice);
    carol.decline();
    let mut members = [Party::answer(bob)];
    let mut alice = Party::answered(alice, dialog);
    assert_eq!(
        carry(File, &mut alice, &mut members),
        members[0].phone.released()
    );

    let mut dialog = File.to_group("station").send(&mut alice.phone);
    carol.decline();
    let invitation = members[0].phone.expect("INVITE");
    members[0].phone.reply(&invitation, "486 Busy Here", "");
    alice.phone.outcome(&mut dialog, "INVITE").is(480);
    drop((alice, members, carol));
    server.await_idle();
}

#[test]
fn a_member_who_calls_a_group_that_has_a_session_joins_it() {
    let server = Server::start();
    let (mut alice, [mut bob, mut carol]) =
        gather(&server, Session.to_group("station"), ["bob", "carol"]);
    let session = alice.dialog.target.clone();
    // Each Call-ID may belong to either core.
    for again in [Session.to_group("station"), rejoin(&session, "sendrecv")]
        .iter()
        .cycle()
        .take(8)
    {
        carol.hang_up("");
        alice
            .line
            .reaches(&short_data("alice", b"missed"), [&mut bob.line]);
        (carol, _) = connect(carol.phone, again, []);
        assert_eq!(carol.dialog.target, session);
        alice.line.reaches(
            &short_data("alice", b"hello"),
            [&mut bob.line, &mut carol.line],
        );
        carol.line.reaches(
            &short_data("carol", b"back"),
            [&mut alice.line, &mut bob.line],
        );
    }
    server.communication();
    bob.phone.assert_undisturbed();
    drop((alice, bob, carol));
    server.await_idle();
}

#[test]
fn nobody_enters_a_session_without_being_an_affiliated_member() {
    let server = Server::start();
    let [alice, bob, mut carol, mut dave] =
        ["alice", "bob", "carol", "dave"].map(|it| Phone::on(&server, it));
    carol.join(&[]);
    let (mut alice, _bob) = connect(alice, &Session.to_group("station"), [bob]);
    for entry in [
        Session.to_group("station"),
        rejoin(&alice.dialog.target, "sendrecv"),
    ] {
        entry.outcome(&mut dave).warns(403, W116);
        entry.outcome(&mut carol).warns(403, W120);
    }
    alice.change(&["dave@mcx.example"]).is(403);
    dave.assert_undisturbed();
}

#[test]
fn a_client_that_logs_on_or_affiliates_is_invited_and_one_that_deaffiliates_is_released() {
    let server = Server::start();
    let (mut alice, [mut bob]) = gather(&server, Session.to_group("station"), ["bob"]);
    let mut carol = Party::answer(Phone::on(&server, "carol"));
    let mut tablet = Party::answer(Phone::on(&server, "carol"));
    for _ in 0..2 {
        let invitation = carol
            .setup
            .clone()
            .routed("carol", "alice", Some("station"));
        invitation.says("request-type", "group-sds-session");
        assert_eq!(carol.dialog.target, alice.dialog.target);
        alice.line.reaches(
            &short_data("alice", b"all"),
            [&mut bob.line, &mut carol.line, &mut tablet.line],
        );
        carol.phone.join(&[]);
        carol.phone.released();
        alice.line.reaches(
            &short_data("alice", b"some"),
            [&mut bob.line, &mut tablet.line],
        );
        carol.phone.join(&["station"]);
        carol = Party::answer(carol.phone);
    }

    // The originator is a member like any other.
    alice.phone.join(&[]);
    alice.phone.released();
    bob.line.reaches(
        &short_data("bob", b"on"),
        [&mut carol.line, &mut tablet.line],
    );
    carol.hang_up("");
    tablet.hang_up("");
    assert_eq!(bob.phone.released(), RELEASED);
    drop((alice, bob, carol, tablet));
    server.await_idle();
}

#[test]
fn a_member_whom_a_reload_removes_is_released() {
    let server = Server::start();
    let (mut alice, [mut bob, mut carol]) =
        gather(&server, Session.to_group("station"), ["bob", "carol"]);
    server.edit("directory.toml", ", \"sip:carol@mcx.example\"]", "]");
    let affiliated = "implicit-affiliations = [\"sip:station@mcx.example\"]\n# For";
    server.edit("directory.toml", affiliated, "# For");
    assert!(server.reload());
    carol.phone.released();
    alice
        .line
        .reaches(&short_data("alice", b"on"), [&mut bob.line]);
}

#[test]
fn members_who_call_at_once_end_up_in_one_session() {
    let server = Server::start();
    for _ in 0..4 {
        let mut phones = ["alice", "bob"].map(|it| Phone::on(&server, it));
        let carol = Phone::on(&server, "carol");
        let mut dialogs = phones
            .each_mut()
            .map(|it| Session.to_group("station").send(it));
        let mut carol = Party::answer(carol);
        let [mut alice, mut bob] = [0, 1].map(|n| {
            let granted = phones[n].outcome(&mut dialogs[n], "INVITE").is(200);
            assert_eq!(dialogs[n].target, carol.dialog.target);
            Line::bound(&granted)
        });
        alice.reaches(&short_data("alice", b"once"), [&mut bob, &mut carol.line]);
        carol.phone.assert_undisturbed();
        drop((phones, alice, bob, carol));
        server.await_idle();
    }
}

#[test]
fn standalone_data_is_not_joined_and_runs_beside_a_session() {
    let server = Server::start();
    let (alice, [bob]) = gather(&server, Session.to_group("station"), ["bob"]);
    let (session, _lines) = (alice.dialog.target, [alice.line, bob.line]);
    let (mut alice, mut members) =
        connect(alice.phone, &Standalone.to_group("station"), [bob.phone]);
    assert_ne!(alice.dialog.target, session);
    let mut carol = Party::answer(Phone::on(&server, "carol"));
    assert_eq!(carol.dialog.target, session);
    assert_eq!(
        carry(Standalone, &mut alice, &mut members),
        members[0].phone.released()
    );
    carol.phone.assert_undisturbed();
    carol.line.assert_quiet();
}
