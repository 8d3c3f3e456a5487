//! Emergencies, imminent peril and group alerts.

use serde_json::{Value, json};

use crate::common::Process;
use crate::scene::{Chat, WAYS, assert_has, crew, refused, results, run};
use crate::{id, listen};

/// The next `N` lines in the order of their events, since notices and messages travel apart.
fn next<const N: usize>(process: &Process) -> [Value; N] {
    let mut lines = [(); N].map(|()| process.json());
    lines.sort_by_key(|it| it["event"].to_string());
    lines
}

#[test]
fn a_text_has_the_priority_that_its_sender_may_ask_for() {
    for way in WAYS {
        let server = crew();
        let bob = listen(&server, "bob", way);
        for (how, priority) in [
            (&["--emergency"][..], "emergency"),
            (&["--emergency", "--adhoc"], "emergency"),
            (&["--imminent-peril"], "imminent-peril"),
        ] {
            let send = [&["send", "--as=alice", "--to=bob", "x"], how].concat();
            let expected = json!({ "priority": priority, "by-message": false });
            assert_has(&run(&server, &send, way), expected.clone());
            assert_has(&bob.json(), expected);
        }
        let send = ["send", "--as=dave", "--to=bob", "--emergency", "x"];
        assert_eq!(refused(&server, &send, way), json!([403, 233]));
    }
}

#[test]
fn a_chat_is_upgraded_and_cancelled_and_the_others_are_told() {
    for way in WAYS {
        let server = crew();
        let bob = listen(&server, "bob", &[way, &["--affiliate=crew"]].concat());
        for to in [
            &["--to=bob"][..],
            &["--group=crew"],
            &["--to=bob", "--adhoc"],
        ] {
            let mut chat = Chat::open(&server, &[&["--as=alice", "--commands"], to].concat(), way);
            assert_eq!(chat.ask("/cancel")["event"], "failed");
            for (command, event, priority) in [
                ("/emergency", "priority", "emergency"),
                ("/cancel", "priority-cancelled", "normal"),
            ] {
                assert_eq!(chat.ask(command)["event"], "done", "{to:?} {command}");
                let told = json!({ "event": event, "from": id("alice").as_str() });
                assert_has(&bob.json(), told);
                chat.say("x");
                assert_has(&bob.json(), json!({ "text": "x", "priority": priority }));
            }
            chat.end();
            assert_eq!(bob.json()["event"], "ended");
        }
    }
}

#[test]
fn a_listener_shows_an_emergency_session_in_which_nothing_is_said() {
    let server = crew();
    let bob = listen(&server, "bob", &[]);
    let _chat = Chat::open(&server, &["--as=alice", "--to=bob", "--emergency"], &[]);
    let told = json!({ "event": "invited", "priority": "emergency", "from": id("alice").as_str() });
    assert_has(&bob.json(), told);
}

#[test]
fn a_group_keeps_its_priority_until_it_is_cancelled() {
    let server = crew();
    let bob = listen(&server, "bob", &["--affiliate=crew"]);
    let send = ["send", "--as=alice", "--group=crew", "--msrp", "x"];
    for priority in ["imminent-peril", "emergency"] {
        let flag = format!("--{priority}");
        for more in [&[flag.as_str()][..], &[]] {
            run(&server, &send, more);
            assert_has(&bob.json(), json!({ "text": "x", "priority": priority }));
        }
        server.await_metric("mcdata_communications", 0);
        let lines = results(&server, &["cancel", "--as=carol", "--group=crew"], &[&flag]);
        assert!(lines.iter().any(|it| it["event"] == "cancelled"));
        let told = json!({ "event": "priority-cancelled", "priority": priority });
        assert_has(&bob.json(), told);
    }
    assert_eq!(run(&server, &send, &[])["priority"], "normal");
}

#[test]
fn an_alert_goes_with_an_emergency_unless_the_server_withholds_it() {
    for way in WAYS {
        let server = crew();
        let bob = listen(&server, "bob", &[]);
        let send = ["send", "--to=bob", "--emergency", "--alert", "x"];
        let lines = results(&server, &send, &[way, &["--as=carol"]].concat());
        let withheld = lines.iter().find(|it| it["event"] == "withheld");
        assert_eq!(withheld.unwrap()["what"], "alert");
        assert_eq!(bob.json()["priority"], "emergency");
        let located = [way, &["--as=alice", "--location=48.85,2.35"]].concat();
        run(&server, &send, &located);
        let [alert, message] = next(&bob);
        assert_has(
            &alert,
            json!({ "event": "alert", "location": "48.85,2.35" }),
        );
        assert_eq!(message["priority"], "emergency");
    }
}

#[test]
fn a_group_alert_is_raised_and_cancelled_by_another() {
    let server = crew();
    let bob = listen(&server, "bob", &["--affiliate=crew"]);
    let alert = ["alert", "--group=crew"];
    assert_eq!(refused(&server, &alert, &["--as=carol"])[0], 403);
    let alice = id("alice").to_string();
    for (position, cancel, raiser) in [
        (Some("48.85,2.35"), &["--as=alice"][..], None),
        (None, &["--as=carol", "--originated-by=alice"], Some(&alice)),
    ] {
        let mut raise = vec!["--as=alice"];
        raise.extend(position.into_iter().flat_map(|it| ["--location", it]));
        let raised = json!({ "event": "raised", "confirmed": true });
        assert_has(&run(&server, &alert, &raise), raised);
        let seen = json!({ "event": "alert", "from": alice, "location": position, "adhoc": false });
        assert_has(&bob.json(), seen);
        let lines = results(&server, &alert, &[cancel, &["--cancel"]].concat());
        let cancelled = json!({ "event": "cancelled", "confirmed": true });
        assert_has(lines.last().unwrap(), cancelled);
        let seen = json!({ "event": "alert-cancelled", "originated-by": raiser });
        assert_has(&bob.json(), seen);
    }
    assert_eq!(
        refused(&server, &alert, &["--as=alice", "--cancel"])[0],
        404
    );
}

#[test]
fn options_that_do_not_go_together_are_a_wrong_command_line() {
    let server = crew();
    for args in [
        &["alert", "--as=alice", "--cancel"][..],
        &["alert", "--as=alice", "--group=crew", "--cancel=other"],
        &[
            "chat",
            "--as=alice",
            "--rejoin=sip:s@mcx.example",
            "--adhoc",
        ],
    ] {
        let output = server.command(args).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{output:?}");
    }
}
