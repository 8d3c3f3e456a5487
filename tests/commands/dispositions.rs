//! Who has received and who has read.

use mcdata_client::Client;
use serde_json::{Value, json};

use crate::common::{PATIENCE, Process};
use crate::scene::{Chat, assert_has, crew, results};
use crate::{id, listen, log_on};

/// So that a slow machine misses no report. The command ends as soon as all are in.
const WAIT: &str = "--wait=120";

/// Whether `user` has reported something that ends in `report`.
fn has(lines: &[Value], user: &str, report: &str) -> bool {
    let theirs = lines.iter().filter(|it| it["from"] == id(user).as_str());
    let mut reports = theirs.filter_map(|it| it["report"].as_str());
    reports.any(|it| it.ends_with(report))
}

#[test]
fn send_shows_who_has_read_a_text_and_who_has_a_file() {
    let server = crew();
    let _listeners = ["bob", "carol"].map(|user| listen(&server, user, &["--affiliate=crew"]));
    for (to, users) in [
        ("--to=bob", &["bob"][..]),
        ("--to=bob,carol", &["bob", "carol"]),
        ("--group=crew", &["bob", "carol"]),
    ] {
        for (what, report) in [
            (&["x"][..], "read"),
            (&["--msrp", "x"], "read"),
            (&["--file=directory.toml"], "downloaded"),
        ] {
            let lines = results(&server, &["send", "--as=alice", to, WAIT], what);
            for user in users {
                assert!(has(&lines, user, report), "{to} {what:?} {lines:?}");
            }
        }
    }
    let unasked = ["send", "--as=alice", "--to=bob", "--wait=0", "x"];
    assert_eq!(results(&server, &unasked, &[]).len(), 1);
}

#[test]
fn a_silent_recipient_and_a_declined_file_are_shown_and_are_no_failure() {
    let server = crew();
    let _bob = listen(&server, "bob", &[]);
    let _carol = listen(&server, "carol", &["--decline-files"]);
    let lines = results(&server, &["send", "--as=alice", "--to=bob,dave", "x"], &[]);
    let silent = json!({ "event": "no-report", "users": [id("dave").as_str()] });
    assert_eq!(lines.last(), Some(&silent));
    let send = ["send", "--as=alice", "--to=bob,carol", WAIT];
    let lines = results(&server, &send, &["--file=directory.toml"]);
    assert!(has(&lines, "bob", "downloaded") && has(&lines, "carol", "declined"));
}

#[test]
fn a_listener_reports_the_last_of_its_count_before_it_logs_off() {
    let server = crew();
    let udp = format!("--server=udp:{}", server.sip_udp);
    let mut bob = listen(&server, "bob", &["--count=1", &udp]);
    let lines = results(&server, &["send", "--as=alice", "--to=bob", WAIT], &["x"]);
    assert!(has(&lines, "bob", "read") && bob.wait().success());
}

#[test]
fn a_chat_shows_the_receipts_of_its_own_lines() {
    let server = crew();
    let _bob = listen(&server, "bob", &[]);
    let mut chat = Chat::open(&server, &["--as=alice", "--to=bob", "--receipts"], &[]);
    for line in [1, 2] {
        let mut report = chat.ask("hello");
        if report["report"] == "delivered" {
            report = chat.process.json();
        }
        assert_eq!(report["line"], line);
        assert!(has(&[report], "bob", "read"));
    }
}

/// Takes a MESSAGE and drops it unread, which reports it as undelivered.
async fn miss(client: &Client) {
    drop(client.incoming().await.unwrap().accept().unwrap());
}

/// The next line, while this thread's clients go on working.
async fn next(process: Process) -> (Process, Value) {
    let reading = tokio::task::spawn_blocking(|| (process.json(), process));
    let (line, process) = reading.await.unwrap();
    (process, line)
}

#[tokio::test]
async fn an_undelivered_text_comes_again_and_in_the_end_fails_the_command() {
    let server = crew();
    let bob = log_on(&server, "bob").await;
    let send = ["--json", "send", "--as=alice", "--to=bob", WAIT, "x"];
    let rounds = async {
        let alice = Process::spawn(&mut server.command(&send));
        miss(&bob).await;
        let session = bob.incoming().await.unwrap().accept().unwrap();
        let message = session.receive().await.unwrap();
        let (alice, line) = next(next(alice).await.0).await;
        assert_eq!(line["report"], "delivered");
        bob.mark_read(&message);
        let (mut alice, line) = next(alice).await;
        assert!(line["report"] == "read" && alice.wait().success());

        let alice = Process::spawn(&mut server.command(&send));
        // The first delivery, and three more.
        for _ in 0..4 {
            miss(&bob).await;
        }
        let (mut alice, line) = next(next(alice).await.0).await;
        assert_has(
            &line,
            json!({ "report": "undelivered", "from": id("bob").as_str() }),
        );
        assert_eq!(alice.wait().code(), Some(1));
    };
    tokio::time::timeout(PATIENCE, rounds).await.unwrap();
}
