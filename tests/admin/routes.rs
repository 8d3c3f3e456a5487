//! What each path answers.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::common::{Server, eventually};
use crate::http::{JSON, Response, send};
use crate::scene::{Session, await_status, communication, listen, status};

fn post(server: &Server, path: &str, body: Value) -> Response {
    send(
        server.admin,
        &format!("POST {path}"),
        &[JSON],
        &body.to_string(),
    )
}

#[test]
fn the_page_and_every_file_that_it_names_are_served() {
    let server = Server::start();
    let (mut paths, mut next) = (vec![String::new()], 0);
    while let Some(path) = paths.get(next).cloned() {
        let file = send(server.admin, &format!("GET /{path}"), &[], "");
        let media_type = match path.rsplit('.').next().unwrap() {
            "js" => "text/javascript",
            "css" => "text/css",
            "svg" => "image/svg+xml",
            _ => "text/html",
        };
        assert_eq!(file.status, 200, "{path}");
        assert!(
            file.headers["content-type"].starts_with(media_type),
            "{path}"
        );
        for before in ["href=\"", "src=\"", "from \"./"] {
            for rest in file.body.split(before).skip(1) {
                let named = rest.split('"').next().unwrap().to_owned();
                if !paths.contains(&named) {
                    paths.push(named);
                }
            }
        }
        next += 1;
    }
    assert!(paths.contains(&"rates.js".into()), "{paths:?}");
    let head = send(server.admin, "HEAD /", &[], "");
    assert_eq!((head.status, &*head.body), (200, ""));
}

#[test]
fn status_shows_communications_and_filters_them() {
    let server = Server::start();
    let _first = Session::start(&server, "alice", "bob", &[]);
    let _second = Session::start(&server, "carol", "dave", &[]);
    let total = |status: &Value, name: &str| -> u64 {
        let cores = status["cores"].as_array().unwrap().iter();
        cores.map(|core| core[name].as_u64().unwrap()).sum()
    };
    let all = await_status(&server, |it| total(it, "deliveries") == 2);
    assert_eq!(
        (total(&all, "bindings"), total(&all, "communications")),
        (4, 2)
    );
    assert_eq!(all["domain"], "mcx.example");

    let callers = |query: &str| {
        let status = status(&server, query);
        let found = status["communications"].as_array().unwrap().iter();
        let mut callers: Vec<_> = found.map(|it| it["caller"].as_str().unwrap()).collect();
        callers.sort();
        callers.join(" ").replace("@mcx.example", "")
    };
    let id = communication(&server, "user=dave");
    assert_eq!(callers("user=&communication="), "sip:alice sip:carol");
    assert_eq!(callers("user=bob"), "sip:alice");
    assert_eq!(callers("user=sip%3Adave%40mcx.example"), "sip:carol");
    assert_eq!(callers(&format!("communication={id}")), "sip:carol");
    assert_eq!(callers("user=erin"), "");
    assert_eq!(callers("communication=%FF-99999999999999999999999"), "");
}

#[test]
fn end_releases_one_communication_and_no_other() {
    let server = Server::start();
    let mut ended = Session::start(&server, "alice", "bob", &[]);
    let mut other = Session::start(&server, "carol", "dave", &[]);
    let order = json!({ "communication": communication(&server, "user=bob") });
    assert_eq!(post(&server, "/end", order.clone()).json(), order);
    ended.assert_ends();
    server.await_metric("mcdata_communications", 1);
    post(&server, "/end", order).assert_refused(404, "there is no communication");
    other.assert_works();
}

#[test]
fn only_a_cut_off_does_not_wait_for_a_member_who_is_behind() {
    let server = Server::start();
    let mut session = Session::start(&server, "alice", "bob", &[]);
    session.fall_behind(&server);
    let mut order = json!({ "communication": communication(&server, "") });
    assert_eq!(post(&server, "/end", order.clone()).status, 200);
    await_status(&server, |it| {
        it["communications"][0]["state"] == "releasing"
    });
    assert_eq!(post(&server, "/end", order.clone()).status, 200);
    assert_eq!(server.metrics()["mcdata_undelivered_total"], 0.0);
    order["cut-off"] = true.into();
    assert_eq!(post(&server, "/end", order).status, 200);
    server.await_metric("mcdata_undelivered_total", 1);
}

#[test]
fn log_off_takes_all_of_a_user_s_clients_and_lets_the_user_return() {
    let server = Server::start();
    let _clients = ["bob", "bob", "carol"].map(|user| listen(&server, user));
    let log_off = || post(&server, "/log-off", json!({ "user": "bob" })).json();
    assert_eq!(
        log_off(),
        json!({ "user": "sip:bob@mcx.example", "clients": 2 })
    );
    server.await_metric("mcdata_bindings", 1);
    assert_eq!(log_off()["clients"], 0);
    let reaches = |user| {
        let mut send = server.command(&["send", "--as=alice", "--to", user, "Hello"]);
        send.output().unwrap().status.success()
    };
    assert!(!reaches("bob") && reaches("carol"));
    let _back = listen(&server, "bob");
    assert!(reaches("bob"));
}

#[test]
fn a_trace_logs_one_user_s_sip_until_it_is_switched_off() {
    let server = Server::start();
    let on = post(&server, "/trace", json!({ "user": "bob" }));
    assert_eq!(
        on.json(),
        json!({ "user": "sip:bob@mcx.example", "seconds": 600 })
    );
    assert_eq!(status(&server, "")["trace"]["user"], "sip:bob@mcx.example");
    let _clients = ["carol", "bob"].map(|user| listen(&server, user));
    server.await_log("REGISTER sip:");
    let log = server.log();
    assert!(log.contains("<sip:bob@") && !log.contains("<sip:carol@"));

    assert_eq!(
        post(&server, "/trace", json!({})).json()["user"],
        Value::Null
    );
    assert_eq!(status(&server, "")["trace"], Value::Null);
    let brief = post(&server, "/trace", json!({ "user": "bob", "seconds": 1 }));
    assert_eq!(brief.status, 200);
    await_status(&server, |it| it["trace"].is_null());
}

#[test]
fn a_draining_server_is_healthy_and_not_ready() {
    let server = Server::start();
    let mut session = Session::start(&server, "alice", "bob", &[]);
    session.fall_behind(&server);
    assert_eq!(server.get("/readyz"), (200, "ok\n".into()));
    server.process.signal(Signal::TERM);
    eventually(|| match server.get("/readyz") {
        (503, why) if why == "draining\n" => Ok(()),
        other => Err(format!("{other:?}")),
    });
    assert_eq!(server.get("/healthz"), (200, "ok\n".into()));
    assert_eq!(status(&server, "")["draining"], true);
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let server = Server::start();
    let large = json!({ "user": "a".repeat(4096) }).to_string();
    for (request, body, status, cause) in [
        ("GET /other", "", 404, "/status"),
        ("GET /../mcdata.toml", "", 404, "no such path"),
        ("GET /end", "", 405, "POST"),
        ("POST /status", "", 405, "GET"),
        ("GET /status?usr=bob", "", 400, "user and communication"),
        ("GET /status?user=a+b", "", 400, "\"a b\" is not a user"),
        ("GET /status?user=%FF", "", 400, "is not a user"),
        ("POST /end", "", 400, "EOF"),
        ("POST /end", "{}", 400, "missing field `communication`"),
        (
            "POST /end",
            r#"{"communication":7}"#,
            400,
            "expected a string",
        ),
        (
            "POST /end",
            r#"{"communication":"65535-1"}"#,
            404,
            "\"65535-1\"",
        ),
        (
            "POST /end",
            r#"{"communication":""}"#,
            404,
            "no communication",
        ),
        ("POST /log-off", r#"{"user":""}"#, 400, "is not a user"),
        ("POST /log-off", &large, 413, "4096 bytes"),
        (
            "POST /trace",
            r#"{"usr":"bob"}"#,
            400,
            "unknown field `usr`",
        ),
        (
            "POST /trace",
            r#"{"user":"bob","seconds":0}"#,
            400,
            "1 to 86400",
        ),
        (
            "POST /trace",
            r#"{"user":"bob","seconds":86401}"#,
            400,
            "1 to 86400",
        ),
    ] {
        send(server.admin, request, &[JSON], body).assert_refused(status, cause);
    }
    assert_eq!(
        send(server.admin, "GET /end", &[], "").headers["allow"],
        "POST"
    );
    send(server.admin, "POST /end", &[JSON, "Content-Length: 9"], "{")
        .assert_refused(408, "did not arrive");
}
