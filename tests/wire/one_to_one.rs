//! One-to-one communications over the media plane (TS 24.282 clauses 9.2.3, 9.2.4 and 10.2.5).

use serde_json::json;

use crate::call::Form::{self, File, Session, Standalone};
use crate::call::{FAILED, Party, RELEASED, SUCCEEDED, connect, gather};
use crate::journal::{FINISHED, missed};
use crate::line::{FILE, short_data};
use crate::participants::rejoin;
use crate::phone::{Phone, SIGNALLING, Sip, ext, id};
use crate::standby::RELEASE;
use crate::warnings::W110;
use crate::{JSON_LOG, Server, site};

impl Phone {
    /// Declines the next invitation, as clause 10.2.5.2.4 has it.
    pub fn decline(&mut self) -> Sip {
        let invitation = self.expect("INVITE");
        self.extra = format!("Warning: 399 phone.example \"{W110}\"\r\n");
        self.reply(&invitation, "480 Temporarily Unavailable", "");
        self.extra.clear();
        invitation
    }
}

/// Sends what `form` carries, and ends as its sender would. Returns the Reason that members get.
pub fn carry<const N: usize>(
    form: Form,
    sender: &mut Party,
    members: &mut [Party; N],
) -> &'static str {
    let content = match form {
        File => (FILE, b"\0\xffpng".to_vec()),
        _ => short_data("alice", b"\0\xff"),
    };
    sender
        .line
        .reaches(&content, members.each_mut().map(|it| &mut it.line));
    if form == Session {
        members[0]
            .line
            .reaches(&short_data("bob", b"back"), [&mut sender.line]);
        sender.hang_up(RELEASE);
        return RELEASED;
    }
    sender.hang_up(&format!("Reason: {SUCCEEDED}\r\n"));
    SUCCEEDED
}

#[test]
fn a_message_a_session_and_a_file_reach_the_callee_and_leave_a_record() {
    let server = site(&[JSON_LOG], "");
    for (form, kind, offered, answered) in [
        (Standalone, "sds", "a=sendonly", "a=recvonly"),
        (Session, "sds-session", "a=sendrecv", "a=sendrecv"),
        (File, "file", "a=sendonly", "a=recvonly"),
    ] {
        let invite = form
            .to(&["bob"])
            .with_param(&ext("user-requested-priority", 3));
        let (mut alice, mut callee) = gather(&server, invite.clone(), ["bob"]);
        let invitation = (callee[0].setup.clone())
            .serves(form.service())
            .routed("bob", "alice", None)
            .says("request-type", form.request_type("one-to-one"))
            .says("user-requested-priority", 3)
            .has(offered);
        assert_eq!(invitation.contents(SIGNALLING), invite.signalling);
        assert_eq!(invitation.header("Referred-By"), "<sip:alice@mcx.example>");
        assert!(invitation.header("Contact").ends_with(";isfocus"));
        if form == File {
            assert_eq!(
                invitation.sdp("a=file-selector:"),
                "name:\"a b.png\" type:image/png size:5"
            );
        }
        let granted = alice.setup.clone().has(answered).lacks("calling-group-id");
        assert_eq!(granted.header("Contact"), invitation.header("Contact"));
        assert_eq!(granted.header("Require"), "timer");

        let status = server.communication();
        let shown = ["caller", "callee", "group", "kind", "priority"].map(|it| &status[it]);
        assert_eq!(
            json!(shown),
            json!([id("alice"), id("bob"), null, kind, "ordinary"])
        );
        let reason = carry(form, &mut alice, &mut callee);
        assert_eq!(callee[0].phone.released(), reason);
        let record = server.logged(&json!({
            "message": FINISHED, "kind": kind, "caller": id("alice"), "callee": id("bob"), "group": null,
        }));
        assert!(
            record["received"]
                .as_array()
                .unwrap()
                .contains(&json!(id("bob")))
        );
        drop((alice, callee));
        server.await_idle();
    }
}

#[test]
fn a_callee_s_refusal_reaches_the_caller_with_its_status_and_warning() {
    let server = site(&[JSON_LOG], "");
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    for form in [File, Standalone, Session] {
        let mut dialog = form.to(&["bob"]).send(&mut alice);
        bob.decline();
        let refusal = alice.outcome(&mut dialog, "INVITE").is(480);
        assert!(refusal.header("Warning").ends_with(&format!(" \"{W110}\"")));
        for (status, line) in [(486, "486 Busy Here"), (603, "603 Decline")] {
            let mut dialog = form.to(&["bob"]).send(&mut alice);
            let invitation = bob.expect("INVITE");
            bob.reply(&invitation, line, "");
            alice.outcome(&mut dialog, "INVITE").is(status);
        }
        form.to(&["dave"]).outcome(&mut alice).is(480);
    }
    let record = server.logged(&json!({ "message": FINISHED, "kind": "file", "received": [] }));
    assert_eq!(missed(&record)[0][0], id("bob"));
    drop((alice, bob));
    server.await_idle();
}

#[test]
fn one_client_s_refusal_does_not_end_the_call_for_the_user_s_other() {
    let server = Server::start();
    let [mut alice, mut bob, tablet] = ["alice", "bob", "bob"].map(|it| Phone::on(&server, it));
    let dialog = File.to(&["bob"]).send(&mut alice);
    let invitation = bob.decline();
    bob.await_ack(&invitation);
    alice.assert_unanswered();
    let mut callee = [Party::answer(tablet)];
    let mut alice = Party::answered(alice, dialog);
    assert_eq!(
        carry(File, &mut alice, &mut callee),
        callee[0].phone.released()
    );
    drop((alice, bob, callee));
    server.await_idle();
}

#[test]
fn a_session_ends_when_either_party_leaves_and_takes_no_third() {
    let server = Server::start();
    for leaver in 0..2 {
        let (mut alice, [bob]) = gather(&server, Session.to(&["bob"]), ["bob"]);
        let mut carol = Phone::on(&server, "carol");
        // Such a re-INVITE may have a list (clause 6.3.7.1.18), which adds nobody.
        alice.change(&["carol@mcx.example"]).is(200);
        alice.change(&["carol@mcx.example;method=INVITE"]).is(403);
        rejoin(&alice.dialog.target, "sendrecv")
            .outcome(&mut carol)
            .is(404);
        let mut parties = [alice, bob];
        parties[leaver].hang_up("");
        assert_eq!(parties[1 - leaver].phone.released(), RELEASED);
        carol.assert_undisturbed();
        drop((parties, carol));
        server.await_idle();
    }
}

#[test]
fn a_caller_who_cancels_or_breaks_off_is_not_waited_for() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    let mut dialog = Session.to(&["bob"]).send(&mut alice);
    let invitation = bob.expect("INVITE");
    bob.reply(&invitation, "180 Ringing", "");
    alice.write(&alice.request(&dialog, "CANCEL", "", ("", b"")));
    alice.outcome(&mut dialog, "INVITE").is(487);
    let cancel = bob.expect("CANCEL");
    bob.reply(&cancel, "200 OK", "");
    bob.reply(&invitation, "487 Request Terminated", "");

    let (mut alice, [mut bob]) = connect(alice, &File.to(&["bob"]), [bob]);
    assert_eq!(alice.line.chunk("file", "1-2/5", (FILE, b"pn"), '#'), 200);
    assert_eq!(bob.line.hear().flag, '#');
    alice.hang_up(&format!("Reason: {FAILED}\r\n"));
    assert_eq!(bob.phone.released(), FAILED);
    drop((alice, bob));
    server.await_idle();
}
