//! Short data, sessions and files, one-to-one and in a prearranged group.

use std::process::Stdio;
use std::{fs, io};

use mcdata_client::{Error, Keys, Protected, Target};
use serde_json::json;

use crate::common::{PATIENCE, Process};
use crate::scene::{Chat, WAYS, assert_has, crew, refused, results, run};
use crate::{assert_holds, fail, id, listen, log_on};

const TARGETS: [(&str, &str); 2] = [("--to=bob", "one-to-one"), ("--group=crew", "group")];

#[test]
fn a_text_goes_by_message_if_the_client_and_the_server_find_it_small() {
    let server = crew();
    let udp = format!("--server=udp:{}", server.sip_udp);
    for route in [&[][..], &[udp.as_str()]] {
        let mut bob = listen(&server, "bob", &[route, &["--affiliate=crew"]].concat());
        for (to, scope) in TARGETS {
            // The server's limit is 100, and the client's own 1,000.
            for (len, by_message) in [(100, true), (101, false), (1001, false)] {
                let text = "x".repeat(len);
                let send = ["send", "--as=alice", to, "--priority=7", &text];
                let way = json!({ "by-message": by_message, "scope": scope, "user-priority": 7 });
                assert_has(&run(&server, &send, route), way.clone());
                let message = bob.json();
                assert_has(&message, way);
                assert_has(
                    &message,
                    json!({ "text": text, "from": id("alice").as_str() }),
                );
            }
        }
        assert!(bob.terminate().success());
    }
    server.await_idle();
}

#[test]
fn texts_sessions_and_files_reach_one_user_and_a_group() {
    for way in WAYS {
        let server = crew();
        fs::write(server.dir().join("map"), "north").unwrap();
        let mut bob = listen(&server, "bob", &[way, &["--affiliate=crew"]].concat());
        for (to, scope) in TARGETS {
            let is_carried = json!({ "pre-established": !way.is_empty(), "scope": scope });
            let sent = run(&server, &["send", "--as=alice", to, "--msrp", "one"], way);
            assert_has(&sent, is_carried.clone());
            assert_has(&bob.json(), json!({ "text": "one", "scope": scope }));

            let sent = run(&server, &["send", "--as=alice", to, "--file=map"], way);
            assert_eq!(sent["pre-established"], false);
            assert_has(&bob.json(), json!({ "bytes": 5, "scope": scope }));

            let mut chat = Chat::open(&server, &["--as=alice", to], way);
            assert_has(&chat.established, is_carried);
            chat.say("two");
            assert_has(&bob.json(), json!({ "text": "two", "scope": scope }));
            assert_eq!(chat.end(), Some(0));
            assert_eq!(bob.json()["event"], "ended");
        }
        assert!(bob.terminate().success());
        server.await_idle();
    }
}

#[test]
fn a_refusal_has_its_warning_by_message_invite_and_refer() {
    let server = crew();
    for way in [&[][..], &["--msrp"], &["--msrp", "--pre-established"]] {
        for (user, to, refusal) in [
            ("--as=dave", "--group=crew", json!([403, 116])),
            ("--as=alice", "--group=none", json!([404, 113])),
            ("--as=alice", "--to-alias=chief", json!([403, 145])),
            ("--as=alice", "--to=bob", json!([480, null])),
        ] {
            let found = refused(&server, &["send", user, to, "x"], way);
            assert_eq!(found, refusal, "{to} {way:?}");
        }
    }
    server.await_idle();
}

#[test]
fn a_refusal_over_msrp_has_its_warning_too() {
    let server = crew();
    let limit = "[service]\nmax-data-size-sds-bytes = 5";
    server.edit("directory.toml", "[service]", limit);
    assert!(server.reload());
    let _bob = listen(&server, "bob", &[]);
    let send = ["send", "--as=alice", "--to=bob", "--msrp", "too long"];
    assert_eq!(refused(&server, &send, &[]), json!([413, 218]));
    let (_, error) = fail(&mut server.command(&send));
    assert_holds(&error, &["413", "warning 218: user not authorised"]);
    let mut chat = Chat::open(&server, &["--as=alice", "--to=bob"], &[]);
    let refusal = json!({ "event": "refused", "line": 1, "status": 413, "warning": 218 });
    assert_has(&chat.ask("too long"), refusal);
}

#[test]
fn members_enter_a_group_session_late() {
    for way in WAYS {
        let server = crew();
        let bob = listen(&server, "bob", &["--affiliate=crew"]);
        let mut alice = Chat::open(&server, &["--as=alice", "--group=crew", "--commands"], way);
        let mut carol = Chat::open(&server, &["--as=carol", "--group=crew"], way);
        assert_eq!(carol.established["session"], alice.established["session"]);
        carol.say("here");
        assert_eq!(alice.process.json()["text"], "here");
        assert_eq!(bob.json()["text"], "here");
        assert_eq!(carol.end(), Some(0));
        alice.await_connected(&["alice", "bob"]);

        let carol = listen(&server, "carol", &["--affiliate=crew"]);
        alice.await_connected(&["alice", "bob", "carol"]);
        alice.say("welcome");
        assert_eq!(carol.json()["text"], "welcome");
    }
}

#[test]
fn nobody_can_be_added_to_a_one_to_one_or_a_group_session() {
    let server = crew();
    let _bob = listen(&server, "bob", &["--affiliate=crew"]);
    for (to, _) in TARGETS {
        let mut chat = Chat::open(&server, &["--as=alice", "--commands", to], &[]);
        assert_holds(&chat.ask("/add dave").to_string(), &["failed", "ad hoc"]);
    }
}

#[test]
fn a_chat_shows_a_text_that_comes_by_message_meanwhile() {
    let server = crew();
    let _bob = listen(&server, "bob", &[]);
    let chat = Chat::open(&server, &["--as=alice", "--to=bob"], &[]);
    run(&server, &["send", "--as=carol", "--to=alice", "psst"], &[]);
    assert_has(
        &chat.process.json(),
        json!({ "text": "psst", "by-message": true }),
    );
}

#[test]
fn a_send_that_waits_shows_a_text_and_says_what_it_declines() {
    let server = crew();
    let _bob = listen(&server, "bob", &[]);
    // Dave never reports, so it stays.
    let mut send = server.command(&["send", "--as=alice", "--to=bob,dave", "--wait=600", "x"]);
    let mut alice = Process::spawn(send.stderr(Stdio::piped()));
    while !alice.line().ends_with("read") {}
    let send = ["send", "--as=carol", "--to=alice", "psst\x1b"];
    assert_eq!(refused(&server, &send, &["--emergency"]), json!([480, 110]));
    let lines = results(&server, &send, &["--wait=120"]);
    assert_holds(lines.last().unwrap()["report"].as_str().unwrap(), &["read"]);
    assert_eq!(
        alice.line(),
        r"* meanwhile, sip:carol@mcx.example: psst\u{1b}"
    );
    alice.terminate();
    let error = io::read_to_string(alice.child.stderr.take().unwrap()).unwrap();
    assert_holds(&error, &["declined a message from [EMERGENCY] sip:carol@"]);
}

#[test]
fn a_declined_file_is_refused_with_warning_110() {
    let server = crew();
    let bob = listen(&server, "bob", &["--decline-files"]);
    let send = ["send", "--as=alice", "--to=bob", "--file=directory.toml"];
    assert_eq!(refused(&server, &send, &[]), json!([480, 110]));
    let declined = json!({ "event": "declined", "name": "directory.toml" });
    assert_has(&bob.json(), declined);
}

#[tokio::test]
async fn key_material_reaches_the_other_side_unread() {
    let server = crew();
    let (alice, bob) = (log_on(&server, "alice").await, log_on(&server, "bob").await);
    let keys = |tag: &str| Keys {
        mikey: Some(format!("\0\u{ff}\r\n{tag}").into()),
        key_mgmt: vec![format!("mikey {tag}")],
    };
    let answering = async {
        let incoming = bob.incoming().await.unwrap();
        assert_eq!(incoming.invitation().details.keys, keys("hers"));
        incoming.with_keys(keys("his")).accept().unwrap()
    };
    let (from, to) = (id("alice"), Target::user(id("bob")).keys(keys("hers")));
    let both = async { tokio::join!(alice.open_session(&from, to), answering) };
    let (hers, _his) = tokio::time::timeout(PATIENCE, both).await.unwrap();
    assert_eq!(hers.unwrap().details().keys, keys("his"));
}

#[tokio::test]
async fn protected_content_arrives_unread_and_a_listener_says_that_it_came() {
    let server = crew();
    let listener = listen(&server, "bob", &[]);
    let (alice, bob) = (log_on(&server, "alice").await, log_on(&server, "bob").await);
    let (from, to) = (id("alice"), Target::user(id("bob")));
    let message = |bytes: &'static [u8]| Protected::Message(bytes.into());
    let element = |bytes: &'static [u8]| Protected::Element(bytes.into());
    for to in [to.clone(), to.clone().over_msrp()] {
        for (parts, bytes) in [
            (&[message(b"\x43\0\xff\r\n")][..], 5),
            (&[element(b"\x43one"), element(b"\x43two")], 8),
        ] {
            let receiving = async {
                let session = bob.incoming().await.unwrap().accept().unwrap();
                session.receive().await.unwrap()
            };
            let both = async { tokio::join!(alice.send(&from, to.clone(), parts), receiving) };
            let (sent, received) = tokio::time::timeout(PATIENCE, both).await.unwrap();
            assert_eq!(received.stamp.unwrap().message, sent.unwrap().message);
            assert_eq!((&received.protected[..], received.text()), (parts, None));
            let shown = json!({ "event": "message", "protected-bytes": bytes, "text": null });
            assert_has(&listener.json(), shown);
        }
    }
    for parts in [
        &[][..],
        &[message(b"")],
        &[message(b"\x03\x01\x78\0\x02\x01x")],
        &[message(b"\x41signalling")],
        &[message(b"\x43x"), element(b"x")],
    ] {
        let sent = alice.send(&from, to.clone(), parts).await;
        assert!(matches!(sent, Err(Error::Invalid(_))), "{parts:?}");
    }
}
