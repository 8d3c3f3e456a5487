//! The client commands against the real server, through the binary.

mod adhoc;
mod aliases;
#[path = "../common/mod.rs"]
mod common;
mod dispositions;
mod one_target;
mod pre_established;
mod priority;
mod scene;
mod tunnel;

use std::fs;
use std::io::Write;
use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, Stdio};

use common::{Overrides, Process, Server, eventually, mcdata, succeed};
use mcdata_client::{AccessToken, Client, Config, McdataId, Progress, Transport};
use rustix::process::Signal;
use serde_json::{Value, json};

/// Returns what it wrote to standard output and to standard error.
fn fail(command: &mut Command) -> (String, String) {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    (
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

#[track_caller]
fn assert_holds(text: &str, parts: &[&str]) {
    assert!(
        parts.iter().all(|part| text.contains(part)),
        "{parts:?} in {text}"
    );
}

/// `mcdata --json listen`, once it has logged on.
fn listen(server: &Server, user: &str, more: &[&str]) -> Process {
    let listener = Process::spawn(
        server
            .command(&["--json", "listen", "--as", user])
            .args(more),
    );
    assert_eq!(listener.json()["event"], "logged-on");
    listener
}

fn id(user: &str) -> McdataId {
    format!("sip:{user}@mcx.example").parse().unwrap()
}

async fn log_on(server: &Server, user: &str) -> Client {
    let config = Config::new(Transport::Tcp, server.sip_tcp, "mcx.example").unwrap();
    let client = Client::connect(config).await.unwrap();
    let token = AccessToken::new(server.token(user));
    client.log_on(&id(user), token).await.unwrap();
    client
}

fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> = entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn the_demo_delivers_a_text_and_a_file_and_leaves_nothing_behind() {
    let temporary = tempfile::tempdir().unwrap();
    let output = succeed(mcdata().env("TMPDIR", temporary.path()).args([
        "--json",
        "demo",
        "--file-bytes=3000001",
    ]));
    let events: Vec<Value> = output
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    for user in ["bob", "carol", "dave"] {
        let got = |event: &str| {
            events
                .iter()
                .find(|it| it["event"] == event && it["user"] == user)
        };
        assert!(got("message").is_some(), "{output}");
        assert_eq!(got("file").unwrap()["bytes"], 3_000_001);
    }
    assert!(events.last().unwrap()["server-peak-bytes"].as_u64() > Some(0));
    assert_eq!(names(temporary.path()), [""; 0]);
}

#[test]
fn the_demo_s_server_dies_with_it() {
    let temporary = tempfile::tempdir().unwrap();
    // Large, so that the demo is still at work when it is killed, and sparse, so that it is cheap.
    let file = temporary.path().join("sparse");
    fs::File::create(&file)
        .unwrap()
        .set_len(3_000_000_000)
        .unwrap();
    let demo = Process::spawn(
        mcdata()
            .env("TMPDIR", temporary.path())
            .args(["--json", "demo"])
            .arg(file),
    );
    assert_eq!(demo.json()["event"], "started");
    let id = demo.child.id();
    let children = fs::read_to_string(format!("/proc/{id}/task/{id}/children")).unwrap();
    let server: u32 = children.trim().parse().unwrap();
    drop(demo);
    eventually(
        || match fs::read_to_string(format!("/proc/{server}/stat")) {
            Ok(stat) if !stat.contains(") Z ") => Err(stat),
            _ => Ok(()),
        },
    );
}

fn walk(server: &Server, route: &[&str]) {
    let mut listeners = ["bob", "carol"].map(|user| {
        listen(
            server,
            user,
            &[route, &["--count=4", "--download-dir", user]].concat(),
        )
    });
    let send = |what: &[&str]| {
        succeed(
            server
                .command(&["send", "--as=alice", "--to=bob,carol,dave"])
                .args(route)
                .args(what),
        )
    };
    assert_holds(&send(&["Go to gate 4"]), &["accepted"]);
    for listener in &listeners {
        let message = listener.json();
        assert_eq!(
            (&message["from"], &message["text"]),
            (&json!("sip:alice@mcx.example"), &json!("Go to gate 4"))
        );
    }

    let map: Vec<u8> = (0..2_500_000_u32)
        .map(|n| (n.wrapping_mul(n) >> 7) as u8)
        .collect();
    for (content, saved) in [
        (&map[..], "site map.png"),
        (b"newer", "site map-1.png"),
        (b"", "site map-2.png"),
    ] {
        fs::write(server.dir().join("site map.png"), content).unwrap();
        send(&["--file", "site map.png"]);
        for listener in &listeners {
            let file = listener.json();
            assert_eq!(file["hash-verified"], true, "{file}");
            let path = server.dir().join(file["path"].as_str().unwrap());
            assert!(
                path.ends_with(saved) && fs::read(path).unwrap() == content,
                "{file}"
            );
        }
    }
    for listener in &mut listeners {
        assert!(listener.wait().success());
    }
    assert_eq!(names(&server.dir().join("bob")).len(), 3);
    server.await_idle();
}

#[test]
fn a_text_and_files_reach_the_listeners_over_tcp() {
    walk(&Server::start(), &[]);
}

#[test]
fn a_text_and_files_reach_the_listeners_over_udp() {
    let server = Server::start();
    walk(&server, &["--server", &format!("udp:{}", server.sip_udp)]);
}

#[test]
fn away_from_the_site_an_address_and_a_token_are_enough() {
    let (server, away) = (Server::start(), tempfile::tempdir().unwrap());
    let bob = listen(&server, "bob", &[]);
    fs::write(away.path().join("token"), server.token("alice") + "\n").unwrap();
    let mut send = mcdata();
    send.current_dir(&away).args([
        "--json",
        "send",
        "--as=alice",
        "--to=bob",
        "--adhoc",
        "--wait=0",
        "--token-file=token",
        "hello",
    ]);
    let sent: Value =
        serde_json::from_str(&succeed(send.arg(format!("--server={}", server.sip_tcp)))).unwrap();
    let received = bob.json();
    assert_eq!(received["text"], "hello");
    assert!(
        sent["group"].is_string() && sent["group"] == received["group"],
        "{sent} {received}"
    );
}

#[test]
fn received_text_cannot_drive_the_terminal() {
    let server = Server::start();
    let mut bob = Process::spawn(&mut server.command(&["listen", "--as=bob"]));
    assert_holds(&bob.line(), &["Logged on as sip:bob@mcx.example"]);
    succeed(&mut server.command(&[
        "send",
        "--as=alice",
        "--to=bob",
        "a\x1b[2J\nsip:carol@mcx.example: b",
    ]));
    assert_eq!(
        bob.line(),
        r"sip:alice@mcx.example: a\u{1b}[2J\nsip:carol@mcx.example: b"
    );
    assert!(bob.terminate().success());
    server.await_idle();
}

#[test]
fn chat_sends_its_lines_in_order_and_ends_the_session() {
    let server = Server::start();
    let listeners = ["bob", "carol"].map(|user| listen(&server, user, &[]));
    let mut chat = Process::spawn(
        server
            .command(&["chat", "--as=alice", "--to=bob,carol"])
            .stdin(Stdio::piped()),
    );
    let lines: String = (0..500).map(|n| format!("line {n}\r\n")).collect();
    chat.child
        .stdin
        .take()
        .unwrap()
        .write_all(lines.as_bytes())
        .unwrap();
    assert!(chat.wait().success());
    for listener in listeners {
        for line in lines.lines() {
            assert_eq!(listener.json()["text"], line);
        }
        assert_eq!(listener.json()["event"], "ended");
    }
    server.await_idle();
}

#[tokio::test]
async fn chat_prints_what_members_say_and_goes_on_after_a_refusal() {
    let small = |text: String| {
        text.replace(
            "max-data-size-sds-bytes = 65535",
            "max-data-size-sds-bytes = 10",
        )
    };
    let server = Server::with(Overrides {
        directory: Some(&small),
        ..Overrides::default()
    });
    let client = log_on(&server, "bob").await;
    let mut chat = Process::spawn(
        server
            .command(&["chat", "--as=alice", "--to=bob"])
            .stdin(Stdio::piped()),
    );
    let mut input = chat.child.stdin.take().unwrap();

    let talk = async {
        let session = client.incoming().await.unwrap().accept().unwrap();
        session.send_text("on my way").await.unwrap().await.unwrap();
        assert_holds(&chat.line(), &["The session is open"]);
        assert_eq!(chat.line(), "sip:bob@mcx.example: on my way");
        input.write_all(b"far too long a line\nthanks").unwrap();
        drop(input);
        assert_eq!(session.receive().await.unwrap().text().unwrap(), "thanks");
    };
    tokio::time::timeout(common::PATIENCE, talk).await.unwrap();
    assert_holds(&chat.line(), &["line 1 was refused", "413"]);
    assert_eq!(chat.wait().code(), Some(1));
}

#[test]
fn a_refusal_gives_status_warning_and_advice() {
    let barred = |text: String| {
        text.replace(
            "# allow-adhoc-group-data-comn = false",
            "allow-adhoc-group-data-comn = false",
        )
    };
    let server = Server::with(Overrides {
        directory: Some(&barred),
        ..Overrides::default()
    });
    let (_, error) = fail(&mut server.command(&["send", "--as=alice", "--to=bob", "hello"]));
    assert_holds(&error, &["480", "mcdata listen"]);

    let (result, error) = fail(&mut server.command(&[
        "--json",
        "send",
        "--as=dave",
        "--to=bob",
        "--adhoc",
        "hello",
    ]));
    assert_holds(&error, &["403", "238", "not authorised"]);
    let result: Value = serde_json::from_str(&result).unwrap();
    assert_eq!(
        (&result["status"], &result["warning"]),
        (&json!(403), &json!(238))
    );

    let key = fs::read_to_string(server.dir().join("jwks.json")).unwrap();
    let expired = mcdata_security::Signer::new(&key, None, None)
        .unwrap()
        .sign("sip:bob@mcx.example", 1);
    fs::write(server.dir().join("token"), expired.unwrap()).unwrap();
    let (_, error) = fail(&mut server.command(&["listen", "--as=bob", "--token-file=token"]));
    assert_holds(&error, &["403", "101", "mcdata token"]);
    server.await_idle();
}

#[test]
fn a_server_that_goes_away_or_is_down_is_reported() {
    let mut server = Server::start();
    let mut bob = listen(&server, "bob", &[]);
    assert!(server.process.terminate().success());
    assert_eq!(bob.wait().code(), Some(1));

    // A port that is ours, so that no other test's server can be on it, and has no UDP listener.
    let held = TcpListener::bind("127.0.0.77:0").unwrap();
    let address = format!("--server=udp:{}", held.local_addr().unwrap());
    let (_, error) =
        fail(&mut server.command(&["send", "--as=alice", "--to=bob", &address, "hello"]));
    assert_holds(&error, &["mcdata serve"]);
}

#[tokio::test]
async fn a_file_that_changes_after_it_was_hashed_is_not_reported_as_sent() {
    let server = Server::start();
    let _bob = listen(&server, "bob", &[]);
    let (alice, path) = (log_on(&server, "alice").await, server.dir().join("notes"));
    fs::write(&path, "old").unwrap();
    let rewrite = |progress| {
        if let Progress::Hashed(_) = progress {
            fs::write(&path, "new").unwrap();
        }
    };
    let sent = alice
        .send_file(&id("alice"), &[id("bob")], &path, rewrite)
        .await;
    assert_holds(&sent.unwrap_err().to_string(), &["changed"]);
}

#[test]
fn a_file_with_no_size_is_not_sent_as_an_empty_one() {
    let send = ["send", "--as=alice", "--to=bob", "--file=/proc/version"];
    let (_, error) = fail(&mut Server::start().command(&send));
    assert_holds(&error, &["send a copy"]);
}

#[tokio::test]
async fn a_send_that_is_under_way_declines_invitations() {
    let server = Server::start();
    let carol = log_on(&server, "carol").await;
    let _bob = Process::spawn(&mut server.command(&["send", "--as=bob", "--to=carol", "hello"]));
    let ringing = carol.incoming().await.unwrap();
    fail(&mut server.command(&["send", "--as=alice", "--to=bob", "--msrp", "hello"]));
    // Had alice waited for bob's client, his own invitation would have run out by now.
    let message = ringing.accept().unwrap().receive().await.unwrap();
    assert_eq!(message.text().unwrap(), "hello");
}

#[test]
fn chat_delivers_the_lines_before_one_that_is_too_long() {
    let server = Server::start();
    let bob = listen(&server, "bob", &[]);
    let lines: String = (0..600).map(|n| format!("line {n}\n")).collect();
    let input = server.dir().join("input");
    fs::write(&input, lines.clone() + &"x".repeat(70_000)).unwrap();
    let mut chat = server.command(&["chat", "--as=alice", "--to=bob"]);
    let (_, error) = fail(chat.stdin(fs::File::open(input).unwrap()));
    assert_holds(&error, &["line 601"]);
    for line in lines.lines() {
        assert_eq!(bob.json()["text"], line);
    }
}

#[test]
fn chat_names_a_line_that_is_not_utf8() {
    let server = Server::start();
    let bob = listen(&server, "bob", &[]);
    let input = server.dir().join("input");
    fs::write(&input, b"first\ncaf\xe9\n").unwrap();
    let mut chat = server.command(&["chat", "--as=alice", "--to=bob"]);
    let (_, error) = fail(chat.stdin(fs::File::open(input).unwrap()));
    assert_holds(&error, &["line 2 is not UTF-8"]);
    assert_eq!(bob.json()["text"], "first");
    assert_eq!(bob.json()["event"], "ended");
}

#[test]
fn what_arrives_with_the_last_of_count_is_printed_too() {
    let server = Server::start();
    let mut bob = listen(&server, "bob", &["--count=1"]);
    let mut chat = server.command(&["chat", "--as=alice", "--to=bob"]);
    let mut chat = Process::spawn(chat.stdin(Stdio::piped()));
    assert_holds(&chat.line(), &["The session is open"]);
    // So that bob reads all three at once.
    let signal = |signal| bob.signal(signal);
    server.await_metric("mcdata_msrp_connections", 2);
    signal(Signal::STOP);
    let mut input = chat.child.stdin.take().unwrap();
    input.write_all(b"a\nb\nc\n").unwrap();
    drop(input);
    assert!(chat.wait().success());
    server.await_metric("mcdata_messages_total", 3);
    signal(Signal::CONT);
    for text in ["a", "b", "c"] {
        assert_eq!(bob.json()["text"], text);
    }
    assert!(bob.wait().success());
}

#[test]
fn listen_fails_if_it_cannot_print_what_it_has_acknowledged() {
    let server = Server::start();
    let mut bob = server.command(&["listen", "--as=bob", "--count=2"]);
    let bob = bob.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut bob = bob.spawn().unwrap();
    let _unread = bob.stdout.take();
    server.await_metric("mcdata_bindings", 1);
    // Escaped, the second is more than a pipe holds.
    for text in ["hello", &"\x1b".repeat(65_000)] {
        succeed(&mut server.command(&["send", "--as=alice", "--to=bob", "--wait=0", text]));
    }
    let output = bob.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_holds(&String::from_utf8_lossy(&output.stderr), &["are lost"]);
}

#[test]
fn one_command_too_many_for_a_user_names_the_limit() {
    let server = Server::start();
    let _running = [(); 4].map(|()| listen(&server, "alice", &[]));
    let (_, error) = fail(&mut server.command(&["send", "--as=alice", "--to=bob", "hello"]));
    assert_holds(&error, &["228", "max-simultaneous-authorizations"]);
}

fn load(server: &Server, args: &[&str]) -> Value {
    let report = succeed(
        server
            .command(&["--json", "load", "--timeout=300"])
            .args(args),
    );
    server.await_idle();
    serde_json::from_str(&report).unwrap()
}

#[test]
fn load_holds_a_thousand_members_and_every_gauge_returns_to_zero() {
    let server = Server::start();
    let report = load(&server, &["--members=1000", "--senders=3", "--messages=10"]);
    assert_eq!(report["deliveries"], 3 * 10 * 999);
    server.await_metric("mcdata_deliveries_total", 3 * 10 * 999);
}

#[test]
fn load_carries_the_largest_messages_and_a_file() {
    let args = [
        "--members=5",
        "--senders=4",
        "--messages=60",
        "--size=65534",
        "--file-bytes=3000000",
    ];
    let report = load(&Server::start(), &args);
    assert_eq!(
        (&report["deliveries"], &report["file"]["copies"]),
        (&json!(4 * 60 * 4), &json!(4))
    );
}

#[test]
fn load_fails_when_its_messages_do_not_arrive() {
    let small = |text: String| {
        text.replace(
            "max-data-size-sds-bytes = 65535",
            "max-data-size-sds-bytes = 10",
        )
    };
    let server = Server::with(Overrides {
        directory: Some(&small),
        ..Overrides::default()
    });
    let (_, error) = fail(&mut server.command(&["load", "--members=3", "--messages=50"]));
    assert_holds(&error, &["0 of 100 deliveries", "413"]);
    server.await_idle();
}
