//! Who is turned away.

use std::fs;

use rustix::process::Signal;
use serde_json::json;

use crate::assert_holds;
use crate::common::{Server, eventually};
use crate::http::{JSON, send};
use crate::scene::{Session, TOKEN, communication, guarded_server, status};

const OPEN: [&str; 4] = ["GET /", "GET /main.js", "GET /healthz", "GET /readyz"];

/// Requests that would show or disturb a session with bob, and their bodies.
fn guarded(id: &str) -> [(&'static str, String); 5] {
    [
        ("GET /status", String::new()),
        ("GET /metrics", String::new()),
        ("POST /trace", json!({ "user": "bob" }).to_string()),
        ("POST /end", json!({ "communication": id }).to_string()),
        ("POST /log-off", json!({ "user": "bob" }).to_string()),
    ]
}

#[test]
fn another_site_can_neither_act_nor_read() {
    let server = Server::start();
    let mut session = Session::start(&server, "alice", "bob", &[]);
    let rebound = format!("other.example:{}", server.admin.port());
    let (host, origin) = (
        format!("Host: {rebound}"),
        format!("Origin: http://{rebound}"),
    );
    for (request, body) in guarded(&communication(&server, "")) {
        let send = |headers: &[&str]| send(server.admin, request, headers, &body);
        for sign in [
            "Origin: https://other.example",
            "Origin: http://127.0.0.1:1",
            "Origin: null",
            "Sec-Fetch-Site: cross-site",
            "Sec-Fetch-Site: same-site",
        ] {
            send(&[JSON, sign]).assert_refused(403, "another web site");
        }
        send(&[JSON, &host, &origin, "Sec-Fetch-Site: same-origin"]).assert_refused(403, "Host");
        if request.starts_with("POST") {
            for headers in [
                &[][..],
                &["Content-Type: text/plain; application/json"],
                &["Content-Type: application/x-www-form-urlencoded"],
                &["Content-Type: multipart/form-data; boundary=x"],
            ] {
                send(headers).assert_refused(415, "application/json");
            }
        }
    }
    let preflight = [&origin, "Access-Control-Request-Method: POST"];
    send(server.admin, "OPTIONS /end", &preflight, "").assert_refused(405, "POST");
    session.assert_works();
    assert!(status(&server, "")["trace"].is_null());
}

#[test]
fn without_a_token_only_loopback_names_are_served() {
    let server = Server::start();
    for (host, status) in [
        ("localhost", 200),
        ("LOCALHOST:8080", 200),
        ("127.0.0.2:9090", 200),
        ("[::1]:9090", 200),
        ("localhost.other.example", 403),
        ("127.0.0.1.other.example:9090", 403),
        ("0.0.0.0:9090", 403),
        ("192.0.2.1", 403),
        ("é", 403),
    ] {
        for request in ["GET /", "GET /status"] {
            let headers = [&*format!("Host: {host}"), &format!("Origin: http://{host}")];
            let response = send(server.admin, request, &headers, "");
            assert_eq!(response.status, status, "{request} to {host}");
        }
    }
}

#[test]
fn a_link_on_another_site_may_lead_to_the_page() {
    let server = Server::start();
    let page = send(server.admin, "GET /", &["Sec-Fetch-Site: cross-site"], "");
    assert_eq!(page.status, 200);
}

#[test]
fn every_answer_tells_the_browser_to_keep_it_to_itself() {
    let server = Server::start();
    for request in OPEN
        .into_iter()
        .chain(["GET /status", "GET /metrics", "OPTIONS /end"])
    {
        let headers = send(server.admin, request, &[], "").headers;
        let policy = ["default-src 'none'", "frame-ancestors 'none'"];
        assert_holds(&headers["content-security-policy"], &policy);
        assert_eq!(headers["x-content-type-options"], "nosniff");
        assert_eq!(headers["cache-control"], "no-store");
        assert!(!headers.keys().any(|it| it.starts_with("access-control")));
    }
}

#[test]
fn a_token_guards_all_but_the_probes_and_the_page() {
    let (server, _file) = guarded_server();
    let mut session = Session::start(&server, "alice", "bob", &[]);
    let bearer = format!("Authorization: bearer {TOKEN}");
    let status = send(server.admin, "GET /status", &[&bearer], "").json();
    let requests = guarded(status["communications"][0]["id"].as_str().unwrap());
    for request in OPEN {
        assert_eq!(
            send(server.admin, request, &["Host: node.example"], "").status,
            200
        );
    }
    for (request, body) in &requests {
        for (header, cause) in [
            (format!("Cookie: token={TOKEN}"), "needed"),
            (format!("Authorization: Basic {TOKEN}"), "needed"),
            ("Authorization: Bearer".into(), "needed"),
            (format!("Authorization: Bearer {}", &TOKEN[..31]), "wrong"),
            (format!("Authorization: Bearer {TOKEN}0"), "wrong"),
            (
                format!("Authorization: Bearer {}", TOKEN.to_uppercase()),
                "wrong",
            ),
        ] {
            let response = send(server.admin, request, &[JSON, &header], body);
            response.assert_refused(401, cause);
            assert_holds(&response.headers["www-authenticate"], &["Bearer"]);
        }
        let foreign = [JSON, &bearer, "Origin: https://other.example"];
        send(server.admin, request, &foreign, body).assert_refused(403, "another web site");
    }
    session.assert_works();
    for (request, body) in &requests {
        let proxied = [
            JSON,
            &bearer,
            "Host: node.example",
            "Origin: https://node.example",
        ];
        assert_eq!(send(server.admin, request, &proxied, body).status, 200);
    }
}

#[test]
fn refusals_are_logged_without_the_token() {
    let (server, _file) = guarded_server();
    let almost = format!("Authorization: Bearer {TOKEN}0");
    send(
        server.admin,
        &format!("GET /status?token={TOKEN}"),
        &[&almost],
        "",
    );
    server.await_log("the admin token is wrong");
    let log = server.log();
    assert_holds(
        &log,
        &[
            "INFO",
            "refused an admin request",
            "request=\"GET /status\"",
        ],
    );
    assert!(!log.contains(TOKEN));
}

#[test]
fn a_reload_changes_the_token() {
    let (server, file) = guarded_server();
    let new = TOKEN.replace('0', "z");
    let status_with = |token: &str| {
        let bearer = format!("Authorization: Bearer {token}");
        send(server.admin, "GET /status", &[&bearer], "").status
    };
    fs::write(&file, &new).unwrap();
    assert_eq!((status_with(TOKEN), status_with(&new)), (200, 401));
    server.process.signal(Signal::HUP);
    eventually(|| {
        (status_with(&new) == 200)
            .then_some(())
            .ok_or("refused".into())
    });
    assert_eq!(status_with(TOKEN), 401);
}
