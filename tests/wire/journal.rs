//! The log, the records of communications and the SIP trace.

use std::fs;

use serde_json::{Value, json};

use crate::call::{Invite, Party, gather};
use crate::common::eventually;
use crate::line::{FILE, short_data};
use crate::phone::{PSI, Phone, SIGNALLING, id};
use crate::standby::{RELEASE, Refer, Standby};
use crate::{JSON_LOG, Server, site};

pub const FINISHED: &str = "communication finished";
const RECORDS: (&str, &str) = ("# records =", "records =");

/// Who missed something, how many messages, and why.
pub fn missed(record: &Value) -> Value {
    let all = record["missed"].as_array().unwrap().iter();
    all.map(|it| json!([it["user"], it["missed"], it["reason"]]))
        .collect()
}

fn send_one(server: &Server) {
    let (mut alice, [mut bob]) = gather(server, Invite::standalone(&["bob"]), ["bob"]);
    assert_eq!(alice.line.say(&short_data("alice", b"hello")), 200);
    bob.line.hear();
    alice.hang_up("");
    bob.phone.released();
}

#[test]
fn every_refusal_has_its_call_id_user_and_reason() {
    let server = site(&[JSON_LOG], "");
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let mut carol = Standby::on(&server, "carol");
    let mut stranger = Phone::tcp(server.sip_tcp, "mallory");
    let phone = &mut alice.phone;
    for (response, user, reason) in [
        (
            stranger.log_on("junk"),
            "mallory",
            "service authorisation failed",
        ),
        (
            Invite::session(&["bob"]).outcome(&mut stranger),
            "mallory",
            "user unknown to the participating function",
        ),
        (
            stranger.message(("", b"")),
            "mallory",
            "user unknown to the participating function",
        ),
        (
            Invite::session(&["nobody"]).outcome(phone),
            "alice",
            "none of the listed users is logged on and may take part",
        ),
        (
            Invite::session(&["bob"])
                .with(|it| it.params = None)
                .outcome(phone),
            "alice",
            "expected MIME bodies not in the request",
        ),
        (
            phone.raise("nobody"),
            "alice",
            "can't determine the adhoc group participants",
        ),
        (
            phone
                .subscribe("sip:session-x@mcx.example", "conference", 60, "")
                .1,
            "alice",
            "the indicated group communication does not exist",
        ),
        (
            phone.ask(&mut phone.dialog(PSI, PSI), "BYE", "", ("", b"")),
            "alice",
            "Call/Transaction Does Not Exist",
        ),
        (
            carol.ask(&Refer::leave("sip:session-x@mcx.example")),
            "carol",
            "the pre-established session is not in that communication",
        ),
    ] {
        let status: u16 = response.head[8..11].parse().unwrap();
        let call_id = response.header("Call-ID");
        server.logged(
            &json!({ "call-id": call_id, "user": id(user), "status": status, "reason": reason }),
        );
    }
    assert_eq!(bob.line.say(&short_data("alice", b"forged")), 403);
    let reason = "Sender MCData user ID names another user";
    server.logged(&json!({ "call-id": bob.dialog.call_id, "user": id("bob"), "status": 403, "reason": reason }));
}

#[test]
fn every_release_has_its_call_id_user_and_reason() {
    let server = site(&[JSON_LOG], "");
    let members = ["bob", "carol", "dave"];
    let (mut alice, [mut bob, carol, mut dave]) =
        gather(&server, Invite::session(&members), members);
    let mut erin = Standby::on(&server, "erin");
    let released = |call_id: &str, user, reason| {
        server.logged(&json!({ "call-id": call_id, "user": id(user), "reason": reason }));
    };
    bob.hang_up("");
    released(&bob.dialog.call_id, "bob", "the peer hung up");
    drop(carol.line);
    released(&carol.dialog.call_id, "carol", "MSRP connection lost");
    alice.hang_up(RELEASE);
    dave.phone.released();
    released(&dave.dialog.call_id, "dave", "communication released");
    erin.phone.bye(&mut erin.dialog, "");
    released(&erin.dialog.call_id, "erin", "the peer hung up");
}

#[test]
fn a_record_says_who_got_a_message_who_did_not_and_why() {
    let server = site(&[JSON_LOG], "");
    let [mut alice, bob, mut carol, erin] =
        ["alice", "bob", "carol", "erin"].map(|it| Phone::on(&server, it));
    let dialog = Invite::standalone(&["bob", "carol", "dave", "erin"]).send(&mut alice);
    let invitation = carol.expect("INVITE");
    carol.reply(&invitation, "486 Busy Here", "");
    let (mut bob, mut erin) = (Party::answer(bob), Party::answer(erin));
    let mut alice = Party::answered(alice, dialog);
    assert_eq!(alice.line.say(&short_data("alice", b"hello")), 200);
    bob.line.hear();
    let frame = erin.line.expect("SEND");
    erin.line.respond(&frame, "415 No");
    alice.hang_up("");

    let group = alice.setup.element("mcdata-calling-group-id");
    let record = server.logged(&json!({
        "message": FINISHED, "group": group, "caller": id("alice"), "kind": "sds", "messages": 1, "received": [id("bob")],
    }));
    let expected = json!([
        [id("carol"), 1, "rejected with 486 Busy Here"],
        [id("dave"), 1, "logged_off"],
        [id("erin"), 1, "MSRP 415 Unsupported Media Type"],
    ]);
    assert_eq!(missed(&record), expected);
    assert_eq!(
        record["missed"][0]["client"],
        format!("client-{}", carol.address.port())
    );
    assert_eq!(
        server
            .lines()
            .iter()
            .filter(|it| it["message"] == FINISHED)
            .count(),
        1
    );
}

#[test]
fn a_session_s_record_counts_what_came_before_or_after_a_member() {
    let server = site(&[JSON_LOG], "");
    let (mut alice, [mut bob, mut carol]) = gather(
        &server,
        Invite::session(&["bob", "carol"]),
        ["bob", "carol"],
    );
    assert_eq!(bob.line.say(&short_data("bob", b"one")), 200);
    alice.line.hear();
    carol.line.hear();
    server.await_metric("mcdata_deliveries_total", 2);
    carol.hang_up("");
    let dave = Phone::on(&server, "dave");
    alice.change(&["dave@mcx.example"]).is(200);
    let mut dave = Party::answer(dave);
    assert_eq!(alice.line.say(&short_data("alice", b"two")), 200);
    alice.hang_up(RELEASE);
    bob.line.hear();
    dave.line.hear();

    let record = server.logged(&json!({
        "message": FINISHED, "reason": "the caller released it", "messages": 2, "received": [id("alice"), id("bob")],
    }));
    let expected = json!([
        [id("carol"), 1, "the peer hung up"],
        [id("dave"), 1, "was not there when a message was sent"]
    ]);
    assert_eq!(missed(&record), expected);
}

#[test]
fn nobody_has_received_a_file_that_was_broken_off() {
    let server = site(&[JSON_LOG], "");
    let (mut alice, [mut bob]) = gather(&server, Invite::file(&["bob"], 10), ["bob"]);
    assert_eq!(
        alice.line.chunk("file", "1-5/10", (FILE, b"first"), '#'),
        200
    );
    assert_eq!(bob.line.hear().flag, '#');
    alice.hang_up("");
    let record = server
        .logged(&json!({ "message": FINISHED, "kind": "file", "reason": "the caller broke off", "messages": 0, "received": [] }));
    assert_eq!(
        missed(&record),
        json!([[id("bob"), 0, "transmission failed"]])
    );
}

#[test]
fn a_member_is_blamed_only_for_a_message_that_it_refused() {
    let server = site(&[JSON_LOG], "");
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    assert_eq!(alice.line.say(&short_data("alice", b"hello")), 200);
    let frame = bob.line.expect("SEND");
    bob.line.respond(&frame, "415 No");
    alice.hang_up(RELEASE);
    let record = server.logged(&json!({ "message": FINISHED, "kind": "sds-session" }));
    assert_eq!(
        missed(&record),
        json!([[id("bob"), 1, "refused a message"]])
    );

    let (mut alice, [mut carol]) = gather(&server, Invite::file(&["carol"], 10), ["carol"]);
    assert_eq!(
        alice.line.chunk("file", "1-5/10", (FILE, b"first"), '+'),
        200
    );
    let frame = carol.line.expect("SEND");
    carol.line.respond(&frame, "200 OK");
    let started = server.logged(&json!({ "message": "communication started", "kind": "file" }));
    let end = [
        "end",
        started["communication"].as_str().unwrap(),
        "--admin",
        &server.admin.to_string(),
    ];
    assert!(server.command(&end).output().unwrap().status.success());
    let record = server.logged(&json!({ "message": FINISHED, "kind": "file", "received": [] }));
    assert_eq!(record["missed"][0]["reason"], "ended by the operator");
}

#[test]
fn records_go_to_their_file_which_a_reload_opens_afresh() {
    let server = site(&[RECORDS], "");
    let path = server.dir().join("data/communications.jsonl");
    let await_one = || {
        let read = || serde_json::from_slice::<Value>(&fs::read(&path).unwrap_or_default());
        assert_eq!(
            eventually(|| read().map_err(|it| it.to_string()))["received"],
            json!([id("bob")])
        );
    };
    send_one(&server);
    await_one();
    let rotated = path.with_extension("1");
    fs::rename(&path, &rotated).unwrap();
    assert!(server.reload());
    server.await_idle();
    send_one(&server);
    await_one();
    assert_eq!(fs::read_to_string(rotated).unwrap().lines().count(), 1);
    assert!(!server.log().contains(FINISHED));
}

#[test]
fn a_record_that_its_file_does_not_take_goes_into_the_log() {
    let server = site(
        &[(
            "# records = \"data/communications.jsonl\"",
            "records = \"/dev/full\"",
        )],
        "",
    );
    send_one(&server);
    assert!(
        server
            .await_log("cannot write to log.records")
            .contains("No space left")
    );
    assert!(
        server
            .await_log(FINISHED)
            .contains(r#" received=["sip:bob@mcx.example"] missed=[]"#)
    );
}

#[test]
fn a_flood_of_one_kind_of_line_is_counted_and_hides_no_other() {
    const FLOOD: u64 = 500;
    let server = site(
        &[
            JSON_LOG,
            ("# lines-per-second = 100", "lines-per-second = 1"),
        ],
        "",
    );
    let suppressed = || server.metric("mcdata_log_lines_suppressed_total");
    let (before, mut stranger) = (suppressed(), Phone::tcp(server.sip_tcp, "mallory"));
    (0..FLOOD).for_each(|_| drop(stranger.message(("", b"")).is(404)));
    let held_back = suppressed() - before;
    for _ in 0..3 {
        send_one(&server);
        server.await_metric("mcdata_bindings", 0);
    }
    let count = |message| {
        server
            .lines()
            .iter()
            .filter(|it| it["message"] == message)
            .count() as u64
    };
    eventually(|| {
        (count(FINISHED) == 3)
            .then_some(())
            .ok_or("records are missing".into())
    });
    server.await_log("communication started");
    // A stall may have been held back too.
    assert!(
        count("refused a request") < FLOOD / 2 && count("refused a request") + held_back >= FLOOD
    );
    eventually(|| {
        stranger.message(("", b"")).is(404);
        let says = |it: &Value| {
            it["message"] == "refused a request" && it["suppressed"].as_u64() > Some(0)
        };
        server
            .lines()
            .iter()
            .any(says)
            .then_some(())
            .ok_or("no count".into())
    });
}

#[test]
fn a_trace_shows_one_user_s_sip_and_no_log_line_holds_a_secret() {
    let server = site(&[JSON_LOG], "");
    let trace = |args: &[&str]| {
        let admin = server.admin.to_string();
        assert!(
            server
                .command(&["trace", "--admin", &admin])
                .args(args)
                .output()
                .unwrap()
                .status
                .success()
        );
    };
    let mut carol = Phone::on(&server, "carol");
    trace(&["alice"]);
    let (token, mut alice) = (server.token("alice"), Phone::tcp(server.sip_tcp, "alice"));
    alice.log_on(&format!("{token}x")).is(403);
    alice.log_on(&token).is(200);
    let bob = Phone::on(&server, "bob");
    let dialog = Invite::session(&["bob"])
        .with(|it| it.signalling.push(b"PRIVATE".into()))
        .send(&mut alice);
    let (mut bob, mut alice) = (Party::answer(bob), Party::answered(alice, dialog));
    assert_eq!(alice.line.say(&short_data("alice", b"PRIVATE")), 200);
    assert_eq!(alice.line.say(&(SIGNALLING, b"PRIVATE".into())), 400);
    bob.line.hear();
    let mut tablet = Standby::on(&server, "alice");
    tablet
        .ask(&Refer::like(&Invite::session(&["nobody"])))
        .is(480);
    carol.assert_undisturbed();
    alice.hang_up(RELEASE);
    trace(&["--off"]);
    alice.phone.assert_undisturbed();
    bob.phone.released();
    server.logged(&json!({ "message": FINISHED }));
    server.logged(&json!({ "message": "released a member", "user": id("bob") }));

    let lines = server.lines();
    let traced: Vec<_> = lines
        .iter()
        .filter(|it| it["message"] == "SIP trace")
        .collect();
    let shows = |direction: &str, text: &str| {
        traced
            .iter()
            .any(|it| it["direction"] == direction && it["sip"].as_str().unwrap().contains(text))
    };
    for text in [
        "REGISTER sip:",
        "INVITE sip:",
        "a=sendrecv",
        "sip:bob@mcx.example",
        "ACK sip:",
        "REFER sip:",
        "BYE sip:",
    ] {
        assert!(shows("received", text), "{text}");
    }
    assert!(
        shows("sent", "SIP/2.0 403") && shows("sent", "/[hidden];tcp") && shows("sent", "1 REFER")
    );
    assert!(!shows("received", "OPTIONS sip:") && !shows("sent", "INVITE sip:"));

    let log = server.log();
    let session_id = |path: &str| {
        path.rsplit('/')
            .next()
            .unwrap()
            .split(';')
            .next()
            .unwrap()
            .to_owned()
    };
    let ours = [&alice.line.path, &bob.line.path, &tablet.line.path].map(|it| session_id(it));
    for secret in token
        .split('.')
        .chain(ours.iter().map(String::as_str))
        .chain(["PRIVATE", "/peer", "%2Fpeer"])
    {
        assert!(!log.contains(secret), "{secret}");
    }
}
