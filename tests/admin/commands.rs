//! `mcdata status`, `end`, `log-off` and `trace`.

use std::net::SocketAddr;
use std::process::{Command, Stdio};
use std::{fs, io};

use serde_json::{Value, json};
use socket2::{Domain, Socket, Type};

use crate::assert_holds;
use crate::common::{Process, Server, mcdata, succeed};
use crate::http::OtherServer;
use crate::scene::{
    ODD_USER, Session, TOKEN, communication, fail_reload, guarded_server, listen, status,
};

fn at(address: SocketAddr, args: &[&str]) -> Command {
    let mut command = mcdata();
    command.args(args).arg(format!("--admin={address}"));
    command
}

#[track_caller]
fn json_of(command: &mut Command) -> Value {
    serde_json::from_str(&succeed(command.arg("--json"))).unwrap()
}

#[track_caller]
fn assert_fails(command: &mut Command, code: i32, cause: &str) {
    let output = command.output().unwrap();
    assert_eq!((output.status.code(), output.stdout.len()), (Some(code), 0));
    assert_holds(&String::from_utf8(output.stderr).unwrap(), &[cause]);
}

#[test]
fn status_lists_cores_communications_and_members() {
    let server = Server::start();
    let show = |more: &[&str]| succeed(at(server.admin, &["status"]).args(more));
    assert_holds(&show(&[]), &["mcx.example: ready", "No communication"]);
    let _other = Session::start(&server, "carol", ODD_USER, &[]);
    let mut session = Session::start(&server, "alice", "bob", &[]);
    session.fall_behind(&server);
    let id = communication(&server, "user=bob");

    let text = show(&[]);
    let row = |first: &str| {
        let mut rows = text
            .lines()
            .map(|line| line.split_whitespace().collect::<Vec<_>>());
        rows.find(|row| row.first() == Some(&first)).expect(&text)
    };
    let title = format!("Communication {id}: sip:");
    assert_holds(
        &text,
        &["4 clients, 2 communications", "P99", &title, ODD_USER],
    );
    assert_eq!(row("all")[2..4], ["4", "4"]);
    assert_eq!(row("sip:bob@mcx.example")[1..3], ["1", "1"]);

    let by_id = show(&["--communication", &id]);
    assert!(
        by_id.contains("sip:bob@") && !by_id.contains("sip:carol@"),
        "{by_id}"
    );
    let by_user = json_of(&mut at(server.admin, &["status", "--user", ODD_USER]));
    assert_eq!(
        by_user["communications"][0]["caller"],
        "sip:carol@mcx.example"
    );
    assert_eq!(by_user["communications"][1], Value::Null);
}

#[test]
fn a_reload_error_cannot_drive_the_terminal() {
    let server = Server::start();
    fail_reload(&server, r"\u001b[2J\u009b\u202e");
    for format in [&[][..], &["--json"]] {
        let text = succeed(at(server.admin, &["status"]).args(format));
        assert_holds(&text, &["directory.toml", "[2J"]);
        assert!(!text.contains(['\x1b', '\u{9b}', '\u{202e}']), "{text:?}");
    }
}

#[test]
fn end_ends_a_session() {
    let server = Server::start();
    let mut session = Session::start(&server, "alice", "bob", &[]);
    let id = communication(&server, "");
    assert_eq!(
        json_of(&mut at(server.admin, &["end", &id])),
        json!({ "event": "ending", "communication": id })
    );
    session.assert_ends();
    server.await_metric("mcdata_communications", 0);
    let cause = format!("there is no communication \"{id}\"");
    assert_fails(&mut at(server.admin, &["end", &id]), 1, &cause);
    assert_fails(
        &mut at(server.admin, &["status", "--communication", &id]),
        1,
        &cause,
    );
}

#[test]
fn log_off_logs_off_and_fails_if_there_is_nobody() {
    let server = Server::start();
    let mut bob = listen(&server, "bob");
    let log_off = |user| at(server.admin, &["log-off", user]);
    assert_holds(
        &succeed(&mut log_off("bob")),
        &["1 client of sip:bob@mcx.example"],
    );
    server.await_metric("mcdata_bindings", 0);
    assert_eq!(bob.wait().code(), Some(1));
    assert_fails(&mut log_off("bob"), 1, "is not logged on");
    assert_fails(&mut log_off("b b"), 1, "\"b b\" is not a user");
}

#[test]
fn a_client_that_is_logged_off_names_the_operator_in_its_hint() {
    let server = Server::start();
    let mut listen = server.command(&["listen", "--as=bob"]);
    let mut bob = Process::spawn(listen.stderr(Stdio::piped()));
    assert_holds(&bob.line(), &["Logged on"]);
    succeed(&mut at(server.admin, &["log-off", "bob"]));
    assert_eq!(bob.wait().code(), Some(1));
    let error = io::read_to_string(bob.child.stderr.take().unwrap()).unwrap();
    assert_holds(&error, &["hint: ", "an operator logs the user off"]);
}

#[test]
fn status_ends_quietly_when_its_reader_has_gone() {
    let server = Server::start();
    for args in [&["status"][..], &["status", "--json"]] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let output = at(server.admin, args).stdout(writer).output().unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{output:?}"
        );
    }
}

#[test]
fn trace_switches_on_and_off() {
    let server = Server::start();
    let trace = |args: &[&str]| at(server.admin, &[&["trace"], args].concat());
    assert_holds(&succeed(&mut trace(&["alice"])), &["sip:alice@", "10 min"]);
    assert_eq!(
        json_of(&mut trace(&["bob", "--seconds=86400"])),
        json!({ "event": "tracing", "user": "sip:bob@mcx.example", "seconds": 86_400 })
    );
    assert_holds(
        &succeed(&mut at(server.admin, &["status"])),
        &["Tracing sip:bob@"],
    );
    assert_eq!(json_of(&mut trace(&["--off"]))["event"], "trace-off");
    assert_eq!(status(&server, "")["trace"], Value::Null);
    assert_fails(&mut trace(&["bob", "--seconds=86401"]), 1, "1 to 86400");
    assert_fails(&mut trace(&[]), 2, "<USER>");
    assert_fails(&mut trace(&["bob", "--off"]), 2, "cannot be used with");
}

#[test]
fn the_listener_and_the_token_come_from_the_site_or_from_options() {
    let (server, file) = guarded_server();
    let in_site = || server.command(&["status"]);
    let set_listener = |setting: &str| {
        let text = fs::read_to_string(server.config()).unwrap();
        let lines = text.lines().map(|it| {
            if it.starts_with("listen = \"") {
                setting
            } else {
                it
            }
        });
        fs::write(server.config(), lines.collect::<Vec<_>>().join("\n")).unwrap();
    };
    set_listener("listen = \"127.0.0.1:0\"");
    assert_fails(&mut in_site(), 1, "--admin");
    set_listener(&format!("listen = \"0.0.0.0:{}\"", server.admin.port()));
    assert_eq!(json_of(&mut in_site())["domain"], "mcx.example");

    let elsewhere = || at(server.admin, &["status"]);
    let with_file = json_of(elsewhere().arg("--token-file").arg(file.path()));
    assert_eq!(with_file["domain"], "mcx.example");
    assert_fails(
        elsewhere().current_dir(server.dir()),
        1,
        "needs the admin token",
    );
    fs::write(&file, TOKEN.replace('0', "z")).unwrap();
    assert_fails(&mut in_site(), 1, "does not accept this admin token");
    set_listener("");
    assert_fails(&mut in_site(), 1, "has no admin listener");
    fs::write(&file, "short").unwrap();
    assert_fails(
        elsewhere().arg("--token-file").arg(file.path()),
        1,
        "at least 32",
    );
}

#[test]
fn an_address_that_is_no_admin_listener_is_explained() {
    // Bound, so that nothing else takes the port, and not listening.
    let closed = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    closed
        .bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into())
        .unwrap();
    let address = closed.local_addr().unwrap().as_socket().unwrap();
    assert_fails(&mut at(address, &["status"]), 1, "nothing listens on");
    assert_fails(
        mcdata().args(["status", "--admin=127.0.0.1"]),
        1,
        "HOST:PORT",
    );
    for (status, body, cause) in [
        (
            200,
            "<p>Welcome",
            "the admin listener of this version of mcdata?",
        ),
        (404, "<p>Gone", "it answers 404"),
        (400, r#"{"error":"\u001b[2J"}"#, r"error: \u{1b}[2J"),
    ] {
        let other = OtherServer::start(status, body);
        assert_fails(&mut at(other.address, &["status"]), 1, cause);
    }
}
