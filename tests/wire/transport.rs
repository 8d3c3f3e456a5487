//! Listeners, framing and the admin pages.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::call::{Invite, gather};
use crate::line::{Line, short_data};
use crate::phone::Phone;
use crate::{Server, site};

fn options(phone: &Phone) -> Vec<u8> {
    phone.request(
        &phone.dialog("sip:mcdata@mcx.example", "sip:mcdata@mcx.example"),
        "OPTIONS",
        "",
        ("", b""),
    )
}

#[test]
fn messages_are_found_however_a_stream_is_cut() {
    let server = Server::start();
    let mut phone = Phone::tcp(server.sip_tcp, "alice");
    phone.write(b"\r\n\r\n");
    assert_eq!(phone.read(), b"\r\n");
    phone.write(&[options(&phone), b"\r\n".into(), options(&phone)].concat());
    options(&phone)
        .iter()
        .for_each(|byte| phone.write(&[*byte]));
    for _ in 0..3 {
        assert_eq!(phone.next().unwrap().is(200).header("Content-Length"), "0");
    }
}

#[test]
fn lost_framing_gets_an_answer_a_close_and_a_count() {
    let server = Server::start();
    for (length, status) in [("-1", 400), ("99999999", 513)] {
        let mut phone = Phone::on(&server, "alice");
        let request = String::from_utf8(options(&phone)).unwrap();
        phone.write(
            request
                .replace("Content-Length: 0", &format!("Content-Length: {length}"))
                .as_bytes(),
        );
        phone.next().unwrap().is(status);
        assert!(phone.next().is_none());
    }
    server.await_idle();
    assert_eq!(
        server.metric("mcdata_sip_connections_closed_total{reason=\"framing\"}"),
        2
    );
}

#[test]
fn a_malformed_datagram_gets_400_and_a_count() {
    let server = Server::start();
    let mut phone = Phone::udp(server.sip_udp, "alice");
    phone.write(&[0xff; 900]);
    phone.write(
        String::from_utf8(options(&phone))
            .unwrap()
            .replace("0 OPTIONS", "x OPTIONS")
            .as_bytes(),
    );
    phone.next().unwrap().is(400);
    assert_eq!(server.metric("mcdata_sip_malformed_total"), 2);
}

#[test]
fn connections_beyond_the_limits_are_closed_and_counted() {
    let limits = [
        ("cores = 2", "cores = 1"),
        (
            "\n[limits]",
            "\n[limits]\nsip-connections = 2\nmsrp-connections = 2",
        ),
    ];
    let server = site(&limits, "");
    let (mut alice, [bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    assert!(Phone::tcp(server.sip_tcp, "carol").next().is_none());
    assert!(Line::to(&bob.setup).next().is_none());
    for protocol in ["sip", "msrp"] {
        assert_eq!(
            server.metric(&format!(
                "mcdata_{protocol}_connections_closed_total{{reason=\"limit\"}}"
            )),
            1
        );
    }
    alice.line.assert_quiet();
}

#[test]
fn everything_works_over_ipv6() {
    let server = site(&[("p:127.0.0.1", "p:[::1]")], "");
    let (mut alice, [mut bob]) = gather(&server, Invite::standalone(&["bob"]), ["bob"]);
    assert_eq!(bob.setup.sdp("c="), "IN IP6 ::1");
    let message = short_data("alice", b"six");
    assert_eq!(
        (alice.line.say(&message), bob.line.hear().body),
        (200, message.1)
    );
    Phone::udp(server.sip_udp, "carol")
        .log_on(&server.token("carol"))
        .is(200);
}

#[test]
fn peers_are_told_the_advertised_host() {
    let hosts = [
        ("\n[sip]", "\n[sip]\nadvertise = \"sip.mcx.example\""),
        ("\n[msrp]", "\n[msrp]\nadvertise = \"localhost\""),
    ];
    let server = site(&hosts, "");
    let (mut alice, [mut bob]) = gather(&server, Invite::standalone(&["bob"]), ["bob"]);
    assert!(
        bob.setup.header("Via").contains(" sip.mcx.example:")
            && alice.setup.header("Contact").contains("@sip.mcx.example:")
    );
    assert!(bob.line.path.starts_with("msrp://localhost:"));
    assert_eq!(
        (
            alice.line.say(&short_data("alice", b"hi")),
            bob.line.hear().flag
        ),
        (200, '$')
    );
}

#[test]
fn a_port_in_use_stops_start_up_and_is_named() {
    let first = Server::start();
    for (transport, address) in [("udp", first.sip_udp), ("tcp", first.sip_tcp)] {
        let folder = tempfile::tempdir().unwrap();
        let mcdata = |args: &[&str]| {
            crate::common::mcdata()
                .args(args)
                .current_dir(&folder)
                .output()
                .unwrap()
        };
        assert!(
            mcdata(&[
                "init",
                ".",
                "--sip-port=0",
                "--msrp-port=0",
                "--admin-port=0"
            ])
            .status
            .success()
        );
        let file = folder.path().join("mcdata.toml");
        let text = std::fs::read_to_string(&file).unwrap();
        std::fs::write(
            file,
            text.replacen(
                &format!("{transport}:127.0.0.1:0"),
                &format!("{transport}:{address}"),
                1,
            ),
        )
        .unwrap();
        let second = mcdata(&["serve"]);
        let error = String::from_utf8(second.stderr).unwrap();
        assert!(
            !second.status.success()
                && error.contains(&format!("cannot listen on {address} (sip.listen)")),
            "{error}"
        );
    }
}

#[test]
fn the_admin_listener_serves_health_and_metrics() {
    let server = Server::start();
    for (request, status, text) in [
        ("GET /healthz", 200, "ok\n"),
        ("GET /readyz", 200, "ok\n"),
        (
            "GET /metrics",
            200,
            "# TYPE mcdata_deliveries counter\nmcdata_deliveries_total 0\n",
        ),
        ("GET /other", 404, "/metrics"),
        ("POST /metrics", 405, "GET"),
    ] {
        let (mut stream, mut page) = (TcpStream::connect(server.admin).unwrap(), String::new());
        write!(stream, "{request} HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        assert!(
            page.starts_with(&format!("HTTP/1.1 {status} ")) && page.contains(text),
            "{page}"
        );
    }
}

#[test]
fn strangers_that_fill_the_buffers_do_not_cost_a_client_its_connection() {
    let server = crate::site(&[("cores = 2", "cores = 1")], "");
    let mut alice = Phone::on(&server, "alice");
    let large = |phone: &Phone, len| {
        let mut dialog = phone.dialog("sip:mcdata@mcx.example", "sip:mcdata@mcx.example");
        dialog.cseq = 1;
        let body = vec![b'x'; len];
        let request = phone.request(&dialog, "OPTIONS", "", ("application/sdp", &body));
        (dialog, request)
    };
    // Unfinished messages of each size, until the core has closed a connection for room.
    let (mut strangers, mut refused) = (Vec::new(), 0.0);
    for len in [500_000, 50_000] {
        let before = refused;
        while refused == before {
            let mut stream = std::net::TcpStream::connect(server.sip_tcp).unwrap();
            let _ = std::io::Write::write_all(&mut stream, &large(&alice, len).1[..len]);
            strangers.push(stream);
            let closed = "mcdata_sip_connections_closed_total{reason=\"buffer_full\"}";
            refused = server.metrics().get(closed).copied().unwrap_or(0.0);
        }
    }
    let (mut dialog, request) = large(&alice, 1_000_000);
    alice.write(&request);
    alice.outcome(&mut dialog, "OPTIONS").is(200);
}
