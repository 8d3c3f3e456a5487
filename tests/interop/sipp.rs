//! SIPp plays both ends of the exchange, with literal MSRP between them.

use std::net::TcpListener;

use mcdata_sip::Transport::{self, Tcp, Udp};

use crate::common::Server;
use crate::support::msrp::{Endpoint, SHORT_DATA_TYPE, short_data};
use crate::support::process::accept;
use crate::support::sipp::{Sipp, caller, member};

/// Port 9 stands for an endpoint that only connects (RFC 6135 section 4.2.2).
const ALICE: &str = "msrp://127.0.0.1:9/alice;tcp";

fn exchange(transport: Transport, setup: &str) {
    let server = Server::start();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let uri = format!("msrp://{}/bob;tcp", listener.local_addr().unwrap());
    let mut bob = member(&server, transport, &uri, setup);
    let mut alice = caller(&server, transport, ALICE);

    let (to_alice, to_bob) = (alice.sipp.note("path"), bob.note("path"));
    assert_ne!(to_alice, to_bob);
    assert_eq!(bob.note("service"), "sds");
    for shared in ["group", "focus"] {
        assert_eq!(alice.sipp.note(shared), bob.note(shared));
    }
    server.await_metric("mcdata_bindings", 2);

    bob.note("acknowledged");
    let mut receiver;
    if setup == "active" {
        receiver = Endpoint::connect(&to_bob, &uri);
        receiver.bind(&to_bob);
    } else {
        receiver = Endpoint::new(accept(&listener, "the server's connection"), &uri);
        receiver.expect_bind();
    }
    let mut sender = Endpoint::connect(&to_alice, ALICE);
    sender.bind(&to_alice);
    sender.send(&to_alice, SHORT_DATA_TYPE, &short_data("Hello"));
    alice.finish();

    let message = receiver.receive();
    assert_eq!(message.from_path, to_bob);
    assert_eq!(message.content_type, SHORT_DATA_TYPE);
    assert_eq!(message.body, short_data("Hello"));
    bob.finish();

    server.await_metric("mcdata_deliveries_total", 1);
    server.await_metric("mcdata_sip_malformed_total", 0);
    drop((sender, receiver));
    server.await_idle();
}

fn refusals(transport: Transport) {
    let server = Server::start();
    Sipp::start(&server, transport, "alice", "refused.xml", |command| {
        command
    })
    .finish();
}

#[test]
fn caller_and_active_member_over_udp() {
    exchange(Udp, "active");
}

#[test]
fn caller_and_active_member_over_tcp() {
    exchange(Tcp, "active");
}

#[test]
fn caller_and_passive_member_over_udp() {
    exchange(Udp, "passive");
}

#[test]
fn caller_and_passive_member_over_tcp() {
    exchange(Tcp, "passive");
}

#[test]
fn refusals_carry_their_warning_over_udp() {
    refusals(Udp);
}

#[test]
fn refusals_carry_their_warning_over_tcp() {
    refusals(Tcp);
}
