//! The media plane (RFC 4975, RFC 6135, RFC 6714).

use std::fs;
use std::net::TcpListener;

use crate::call::{FAILED, Invite, Party, SUCCEEDED, gather, sdp};
use crate::common::eventually;
use crate::line::{FILE, Line, OUR_PATH, short_data};
use crate::phone::Phone;
use crate::{Server, site};

pub fn pattern(len: usize) -> Vec<u8> {
    (0..len).map(|n| (n % 251) as u8).collect()
}

#[test]
fn a_refused_message_reaches_nobody_and_the_session_goes_on() {
    let server = site(&[("sds-bytes = 65535", "sds-bytes = 100")], "");
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let line = &mut alice.line;
    assert_eq!(line.say(&short_data("alice", &[0; 101])), 413);
    assert_eq!(line.say(&short_data("carol", b"forged")), 403);
    assert_eq!(line.say(&("text/plain", b"hello".into())), 415);
    assert_eq!(
        line.say(&(
            "application/vnd.3gpp.mcdata-payload",
            vec![3, 1, 0x78, 0xff]
        )),
        400
    );
    assert_eq!(
        line.chunk("huge", "1-*/99999999999", ("a/b", b"x"), '+'),
        413
    );
    assert_eq!(line.chunk("zero", "0-1/1", ("a/b", b"x"), '$'), 400);
    assert_eq!(line.chunk("gone", "1-1/2", ("a/b", b"x"), '#'), 200);
    let unknown = line.request("NICKNAME", "", None, '$');
    assert_eq!(line.status(&unknown), 501);

    let largest = short_data("alice", &[0; 100]);
    assert_eq!(line.say(&largest), 200);
    assert_eq!(bob.line.hear().body, largest.1);
    bob.line.assert_quiet();
    line.assert_quiet();
    assert_eq!(
        server.metric("mcdata_msrp_refusals_total{status=\"413\"}"),
        2
    );
}

#[test]
fn interleaved_chunks_of_two_senders_with_one_message_id_stay_apart() {
    let server = Server::start();
    let (mut alice, [mut bob, mut carol]) = gather(
        &server,
        Invite::session(&["bob", "carol"]),
        ["bob", "carol"],
    );
    let ((kind, first), (_, second)) = (short_data("alice", b"one"), short_data("bob", b"two"));
    assert_eq!(
        alice
            .line
            .chunk("same", "11-*/*", (kind, &first[10..]), '$'),
        200
    );
    assert_eq!(bob.line.chunk("same", "1-*/*", (kind, &second), '$'), 200);
    assert_eq!(
        alice
            .line
            .chunk("same", "1-10/*", (kind, &first[..10]), '+'),
        200
    );
    let heard = [carol.line.hear(), carol.line.hear()];
    assert_eq!([&heard[0].body, &heard[1].body], [&second, &first]);
    assert_ne!(heard[0].header("Message-ID"), heard[1].header("Message-ID"));
    assert_eq!(
        (alice.line.hear().body, bob.line.hear().body),
        (second, first)
    );
}

#[test]
fn every_report_mode_gets_what_it_asks_for() {
    let server = Server::start();
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let ((kind, body), line) = (short_data("alice", b"hi"), &mut alice.line);
    line.request(
        "SEND",
        "Message-ID: m001\r\nFailure-Report: no\r\n",
        Some(("a/b", b"x")),
        '$',
    );
    line.request(
        "SEND",
        "Message-ID: m002\r\nFailure-Report: partial\r\n",
        Some((kind, &body)),
        '$',
    );
    let bad = line.request(
        "SEND",
        "Message-ID: m003\r\nFailure-Report: partial\r\n",
        Some(("a/b", b"x")),
        '$',
    );
    assert_eq!(line.status(&bad), 415);
    line.request(
        "SEND",
        "Message-ID: m004\r\nFailure-Report: no\r\nSuccess-Report: yes\r\n",
        Some((kind, &body)),
        '$',
    );
    let report = line.expect("REPORT");
    assert_eq!(
        ["To-Path", "Message-ID", "Byte-Range", "Status"].map(|name| report.header(name)),
        [
            OUR_PATH,
            "m004",
            &format!("1-{0}/{0}", body.len()),
            "000 200 OK"
        ]
    );
    line.request(
        "REPORT",
        "Message-ID: none\r\nByte-Range: 1-1/1\r\nStatus: 000 408 Timeout\r\n",
        None,
        '$',
    );
    line.assert_quiet();
    assert_eq!(
        [bob.line.hear().body, bob.line.hear().body],
        [body.clone(), body]
    );
}

#[test]
fn a_repeated_message_is_reported_again_and_delivered_once() {
    let server = Server::start();
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let (kind, body) = short_data("alice", b"hi");
    for _ in 0..2 {
        let id = alice.line.request(
            "SEND",
            "Message-ID: m001\r\nSuccess-Report: yes\r\n",
            Some((kind, &body)),
            '$',
        );
        assert_eq!(alice.line.status(&id), 200);
        assert_eq!(alice.line.expect("REPORT").header("Message-ID"), "m001");
    }
    assert_eq!(bob.line.hear().body, body);
    bob.line.assert_quiet();
}

#[test]
fn a_failure_report_ends_that_member_alone() {
    let server = Server::start();
    let (mut alice, [mut bob, mut carol]) = gather(
        &server,
        Invite::session(&["bob", "carol"]),
        ["bob", "carol"],
    );
    assert_eq!(alice.line.say(&short_data("alice", b"hi")), 200);
    let id = bob.line.hear().header("Message-ID").to_owned();
    bob.line.request(
        "REPORT",
        &format!("Message-ID: {id}\r\nByte-Range: 1-1/1\r\nStatus: 000 408 Timeout\r\n"),
        None,
        '$',
    );
    assert!(bob.phone.released().contains("MSRP 408"));
    carol.line.hear();
    alice.line.assert_quiet();
    carol.phone.assert_undisturbed();
}

#[test]
fn a_session_is_bound_once_and_only_by_its_own_path() {
    let server = Server::start();
    let (_alice, [mut bob]) = gather(&server, Invite::standalone(&["bob"]), ["bob"]);
    let mut other = Line::to(&bob.setup);
    assert_eq!(other.bind(), 506);
    for wrong in [
        bob.line.path.replace(";tcp", "x;tcp"),
        bob.line.path.replace("127.0.0.1", "127.0.0.2"),
    ] {
        other.path = wrong;
        assert_eq!(other.bind(), 481);
    }
    other.write(b"GET / HTTP/1.1\r\n\r\n");
    assert!(other.next().is_none());
    assert_eq!(
        server.metric("mcdata_msrp_connections_closed_total{reason=\"framing\"}"),
        1
    );
    assert_eq!(bob.line.say(&short_data("bob", b"may not")), 403);
}

#[test]
fn a_member_may_bind_before_its_answer_and_content_waits_for_it() {
    let server = Server::start();
    let mut carol = Phone::on(&server, "carol");
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob", "carol"]), ["bob"]);
    let invite = carol.expect("INVITE");
    let mut line = Line::bound(&invite);
    let (first, (kind, early)) = (short_data("alice", b"first"), short_data("carol", b"early"));
    assert_eq!(alice.line.say(&first), 200);
    bob.line.hear();
    line.assert_quiet();
    let waiting = line.request("SEND", "Message-ID: m001\r\n", Some((kind, &early)), '$');
    server.await_metric("mcdata_msrp_pauses_total", 1);
    bob.line.assert_quiet();
    carol.reply(&invite, "200 OK", &sdp("sendrecv", "active"));
    assert_eq!(
        (
            line.status(&waiting),
            line.hear().body,
            bob.line.hear().body
        ),
        (200, first.1, early)
    );
}

#[test]
fn one_connection_carries_several_sessions() {
    let server = Server::start();
    let mut carol = Phone::on(&server, "carol");
    let (mut alice, [mut bob]) = gather(&server, Invite::standalone(&["bob", "carol"]), ["bob"]);
    let invite = carol.expect("INVITE");
    carol.reply(&invite, "200 OK", &sdp("recvonly", "active"));
    let bobs_path = std::mem::replace(&mut bob.line.path, invite.sdp("a=path:"));
    assert_eq!(bob.line.bind(), 200);
    assert_eq!(alice.line.say(&short_data("alice", b"twice")), 200);
    alice.hang_up("");
    let heard = [bob.line.hear(), bob.line.hear()];
    for path in [&bobs_path, &bob.line.path] {
        assert!(heard.iter().any(|frame| frame.header("From-Path") == path));
    }
    assert_eq!([bob.phone.released(), carol.released()], [SUCCEEDED; 2]);
}

#[test]
fn the_server_connects_to_a_passive_member_by_path_name_or_cema() {
    let server = Server::start();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let passive = sdp("recvonly", "passive");
    for answer in [
        passive.replace("10.1.2.3:9", &format!("127.0.0.1:{port}")),
        passive.replace("10.1.2.3:9", &format!("localhost:{port}")),
        passive
            .replace("IP4 10.1.2.3", "IP4 127.0.0.1")
            .replace("message 9", &format!("message {port}"))
            + "a=msrp-cema\r\n",
    ] {
        let (mut alice, mut bob) = (Phone::on(&server, "alice"), Phone::on(&server, "bob"));
        let dialog = Invite::standalone(&["bob"]).send(&mut alice);
        let invite = bob.expect("INVITE");
        assert!(invite.text().contains("a=msrp-cema"));
        bob.reply(&invite, "200 OK", &answer);
        let (mut alice, message) = (Party::answered(alice, dialog), short_data("alice", b"hi"));
        assert_eq!(alice.line.say(&message), 200);
        let mut line = Line::accept(&listener, &invite);
        let bind = line.expect("SEND");
        assert!(!bind.head.contains("Content-Type") && answer.contains(bind.header("To-Path")));
        line.respond(&bind, "200 OK");
        assert_eq!(line.hear().body, message.1);
        drop((alice, bob, line));
        server.await_idle();
    }
}

#[test]
fn the_server_connects_to_a_passive_originator_but_not_to_itself_or_a_third_party() {
    let server = Server::start();
    let (mut alice, bob) = (Phone::on(&server, "alice"), Phone::on(&server, "bob"));
    let passive = |address: std::net::SocketAddr| {
        Invite::standalone(&["bob"]).with(|it| {
            it.sdp = sdp("sendonly", "passive").replace("10.1.2.3:9", &address.to_string())
        })
    };
    let third_party = TcpListener::bind("127.0.0.2:0").unwrap();
    for address in [
        server.sip_tcp,
        server.admin,
        third_party.local_addr().unwrap(),
    ] {
        passive(address)
            .outcome(&mut alice)
            .warns(488, "the server may not connect to that MSRP address");
    }
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut dialog = passive(listener.local_addr().unwrap()).send(&mut alice);
    let mut bob = Party::answer(bob);
    let answer = alice.outcome(&mut dialog, "INVITE").is(200);
    assert_eq!(answer.sdp("a=setup:"), "active");
    let mut line = Line::accept(&listener, &answer);
    let bind = line.expect("SEND");
    line.respond(&bind, "200 OK");
    assert_eq!(line.say(&short_data("alice", b"hi")), 200);
    assert_eq!(bob.line.hear().flag, '$');
}

#[test]
fn a_file_is_forwarded_before_its_one_chunk_has_ended() {
    let server = Server::start();
    let file = pattern(300_000);
    let (mut alice, [mut bob]) = gather(&server, Invite::file(&["bob"], 300_000), ["bob"]);
    let path = &alice.line.path;
    let head = format!(
        "MSRP huge SEND\r\nTo-Path: {path}\r\nFrom-Path: {OUR_PATH}\r\nMessage-ID: file\r\nByte-Range: 1-*/300000\r\nContent-Type: {FILE}\r\n\r\n"
    );
    alice.line.write(&[head.as_bytes(), &file[..1000]].concat());
    let mut received = Vec::<u8>::new();
    while received.len() < file.len() {
        let frame = bob.line.expect("SEND");
        if received.is_empty() {
            alice
                .line
                .write(&[&file[1000..], b"\r\n-------huge$\r\n"].concat());
        }
        bob.line.respond(&frame, "200 OK");
        received.extend(&frame.body);
        assert_eq!(frame.flag == '$', received.len() == file.len());
        assert!(frame.body.len() <= 2048 || frame.header("Byte-Range").ends_with("-*/300000"));
    }
    assert_eq!((alice.line.status("huge"), received == file), (200, true));
    assert_eq!(alice.line.chunk("more", "1-1/1", (FILE, b"x"), '$'), 403);
}

#[test]
fn a_file_that_is_not_whole_ends_in_an_abort() {
    let server = Server::start();
    let faults: [fn(&mut Party); 5] = [
        |alice| {
            assert_eq!(
                alice
                    .line
                    .chunk("file", "1001-2048/5000", (FILE, &[0; 1048]), '$'),
                200
            )
        },
        |alice| {
            assert_eq!(
                alice
                    .line
                    .chunk("file", "1001-*/5000", (FILE, &[0; 4001]), '$'),
                413
            )
        },
        |alice| {
            assert_eq!(
                alice.line.chunk("file", "1001-*/5000", (FILE, b""), '#'),
                200
            )
        },
        |alice| alice.line.write(b"no frame\r\n"),
        |_| {},
    ];
    for fault in faults {
        let (mut alice, [mut bob]) = gather(&server, Invite::file(&["bob"], 5000), ["bob"]);
        assert_eq!(
            alice
                .line
                .chunk("file", "1-1000/5000", (FILE, &[0; 1000]), '+'),
            200
        );
        fault(&mut alice);
        alice.phone.tell(&mut alice.dialog, "BYE", "", ("", b""));
        assert_eq!(bob.line.hear().flag, '#');
        assert_eq!(bob.phone.released(), FAILED);
        drop((alice, bob));
        server.await_idle();
    }
    assert_eq!(
        (
            server.metric("mcdata_messages_aborted_total"),
            server.metric("mcdata_deliveries_total")
        ),
        (5, 0)
    );
}

#[test]
fn a_sender_is_told_when_no_recipient_is_left() {
    let server = Server::start();
    let (mut alice, [mut bob]) = gather(&server, Invite::file(&["bob"], 5000), ["bob"]);
    assert_eq!(
        alice
            .line
            .chunk("file", "1-1000/5000", (FILE, &[0; 1000]), '+'),
        200
    );
    let frame = bob.line.expect("SEND");
    bob.line.respond(&frame, "413 Stop");
    assert!(bob.phone.released().contains("MSRP 413"));
    assert_eq!(
        alice.phone.released(),
        "SIP;cause=480;text=\"no recipient is left\""
    );
    assert_eq!(server.metric("mcdata_undelivered_total"), 1);
}

#[test]
fn a_sender_that_waits_for_no_response_may_hang_up_at_once() {
    let server = Server::start();
    let (mut alice, [mut bob]) = gather(&server, Invite::standalone(&["bob"]), ["bob"]);
    let (kind, body) = short_data("alice", b"overtaken");
    alice.phone.tell(&mut alice.dialog, "BYE", "", ("", b""));
    alice.line.request(
        "SEND",
        "Message-ID: m001\r\nFailure-Report: no\r\n",
        Some((kind, &body)),
        '$',
    );
    assert_eq!(bob.line.hear().body, body);
    assert_eq!(bob.phone.released(), SUCCEEDED);
}

#[test]
fn a_content_type_too_long_to_pass_on_is_refused() {
    let server = Server::start();
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let (kind, body) = short_data("alice", b"hi");
    let long = format!("{kind};x={}", "x".repeat(7990));
    assert_eq!(alice.line.say(&(&long, body)), 400);
    bob.line.assert_quiet();
}

#[test]
fn a_chunk_without_a_body_can_end_or_abort_its_message() {
    let server = Server::start();
    for flag in ['$', '#'] {
        let (mut alice, [mut bob]) = gather(&server, Invite::file(&["bob"], 1000), ["bob"]);
        let line = &mut alice.line;
        assert_eq!(line.chunk("file", "1-1000/*", (FILE, &[0; 1000]), '+'), 200);
        let headers = "Message-ID: file\r\nByte-Range: 1001-1000/1000\r\n";
        let last = line.request("SEND", headers, None, flag);
        assert_eq!(line.status(&last), 200);
        alice.hang_up("");
        assert_eq!(bob.line.hear().flag, flag);
        drop((alice, bob));
        server.await_idle();
    }
}

#[test]
fn a_bind_that_waits_behind_a_paused_session_is_not_timed_out() {
    let server = Server::start();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let passive = sdp("sendrecv", "passive").replace("10.1.2.3:9", &address);
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|user| Phone::on(&server, user));
    let dialog = Invite::session(&["bob", "carol"]).send(&mut alice);
    let (for_bob, for_carol) = (bob.expect("INVITE"), carol.expect("INVITE"));
    bob.reply(&for_bob, "200 OK", &passive);
    let _alice = Party::answered(alice, dialog);
    let mut line = Line::accept(&listener, &for_carol);
    let bind = line.expect("SEND");
    // Carol's message comes before her answer, which pauses the connection that she shares.
    let (kind, body) = short_data("carol", b"early");
    line.request("SEND", "Message-ID: m001\r\n", Some((kind, &body)), '$');
    server.await_metric("mcdata_msrp_pauses_total", 1);
    line.respond(&bind, "200 OK");
    std::thread::sleep(std::time::Duration::from_secs(12));
    bob.assert_undisturbed();
    carol.reply(&for_carol, "200 OK", &sdp("sendrecv", "active"));
    assert_eq!(line.hear().body, body);
}

#[test]
fn a_relay_has_time_to_deliver_or_report_before_the_bye() {
    let server = Server::start();
    for fails in [false, true] {
        let (mut alice, mut bob) = (Phone::on(&server, "alice"), Phone::on(&server, "bob"));
        let dialog = Invite::standalone(&["bob"]).send(&mut alice);
        let invite = bob.expect("INVITE");
        let answer =
            sdp("recvonly", "active").replace("a=path:", "a=path:msrp://127.0.0.1:9/relay;tcp ");
        bob.reply(&invite, "200 OK", &answer);
        let (mut relay, mut alice) = (Line::bound(&invite), Party::answered(alice, dialog));
        assert_eq!(alice.line.say(&short_data("alice", b"hi")), 200);
        alice.hang_up("");
        let id = relay.hear().header("Message-ID").to_owned();
        if fails {
            let report =
                format!("Message-ID: {id}\r\nByte-Range: 1-1/1\r\nStatus: 000 408 Timeout\r\n");
            relay.request("REPORT", &report, None, '$');
            assert!(bob.released().contains("MSRP 408"));
        } else {
            assert_eq!(bob.released(), SUCCEEDED);
        }
        drop((alice, bob, relay));
        server.await_idle();
    }
}

/// Whether no thread of the server is running or ready to.
fn is_asleep(server: &Server) -> bool {
    let threads = fs::read_dir(format!("/proc/{}/task", server.process.child.id())).unwrap();
    threads
        .filter_map(|it| fs::read_to_string(it.ok()?.path().join("stat")).ok())
        .all(|stat| !stat.contains(") R "))
}

#[test]
fn a_full_socket_that_is_half_closed_lets_the_core_sleep() {
    let server = Server::start();
    let mut carol = Phone::on(&server, "carol");
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob", "carol"]), ["bob"]);
    // Carol's message comes before her answer, so the server does not read on to the end of the
    // connection that she shares.
    bob.line.path = carol.expect("INVITE").sdp("a=path:");
    let (kind, early) = short_data("carol", b"early");
    let headers = "Message-ID: m001\r\n";
    bob.line.request("SEND", headers, Some((kind, &early)), '$');
    server.await_metric("mcdata_msrp_pauses_total", 1);
    bob.line.stop_writing();
    let message = short_data("alice", &pattern(60_000));
    for _ in 0..40 {
        assert_eq!(alice.line.say(&message), 200);
    }
    eventually(|| match (0..100).all(|_| is_asleep(&server)) {
        true => Ok(()),
        false => Err("a thread spins".into()),
    });
    let mut heard = 0;
    while heard < 40 {
        heard += usize::from(bob.line.expect("SEND").flag == '$');
    }
}
