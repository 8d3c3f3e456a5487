//! A member behind Kamailio's MSRP relay. SIPp does his SIP, and `mcdata send` is the sender.

use std::fs;
use std::net::TcpStream;

use mcdata_bodies::{ShortData, content_type};
use mcdata_sip::Transport;
use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::common::Server;
use crate::support::msrp::{Endpoint, Received};
use crate::support::process::{MCDATA, Process};
use crate::support::sipp::member;
use crate::support::{in_checkout, ports};

const TEXT: &str = "Smoke at gate 4.";
/// Not a whole number of chunks.
const FILE_BYTES: usize = 500_001;
/// Kamailio does not relay frames over about 14 KB.
const RELAYED_CHUNK_BYTES: usize = 8 * 1024;

/// Starts a relay, and returns it with a member's connection to it and his Use-Path.
fn relay() -> (Process, Endpoint, String) {
    let address = format!("127.0.0.1:{}", ports::free_block());
    let mut kamailio = Process::spawn("kamailio", |command| {
        command
            .args(["-DD", "-E", "-m", "64", "-Y", ".", "-w", ".", "-f"])
            .arg(in_checkout("tests/interop/kamailio/relay.cfg"))
            .args(["-A", &format!("LISTEN=tcp:{address}")])
    });
    let stream = kamailio.wait_until("it listens", |_| TcpStream::connect(&address).ok());
    let uri = format!("msrp://{}/bob;tcp", stream.local_addr().unwrap());
    let mut endpoint = Endpoint::new(stream, &uri);
    let use_path = endpoint.authenticate(&format!("msrp://{address};tcp"));
    (kamailio, endpoint, use_path)
}

/// What bob gets of `mcdata send CONTENT`, when his SDP has `a=setup:SETUP`.
fn deliver(server: &Server, setup: &str, content: &[&str]) -> Received {
    let (_kamailio, mut endpoint, use_path) = relay();
    let path = format!("{use_path} {}", endpoint.uri);
    let mut bob = member(server, Transport::Tcp, &path, setup);
    let mut alice = Process::spawn(MCDATA, |command| {
        command
            .args([
                "send",
                "--as=alice",
                "--to=bob",
                "--adhoc",
                "--wait=0",
                "--config",
            ])
            .arg(server.config())
            .args(content)
    });

    let path_to_server = format!("{use_path} {}", bob.note("path"));
    if setup == "active" {
        // The relay answers for the server, so a bind that came too early would be lost unseen.
        bob.note("acknowledged");
        endpoint.bind(&path_to_server);
    } else {
        assert_eq!(endpoint.expect_bind().header("From-Path"), path_to_server);
    }
    let message = endpoint.receive();
    assert_eq!(message.from_path, path_to_server);

    alice.succeed();
    bob.finish();
    server.await_metric("mcdata_deliveries_total", 1);
    server.await_metric("mcdata_undelivered_total", 0);
    message
}

fn text_arrives(setup: &str) {
    let message = deliver(&Server::start(), setup, &[TEXT]);
    let data = ShortData::parse(&message.content_type, &message.body).unwrap();
    let payloads: Vec<_> = data.payloads().map(|payload| payload.data).collect();
    assert_eq!(payloads, [TEXT.as_bytes()]);
}

fn file_arrives(setup: &str) {
    let server = Server::start();
    let (path, mut content) = (server.dir().join("map.bin"), vec![0; FILE_BYTES]);
    StdRng::seed_from_u64(4976).fill_bytes(&mut content);
    fs::write(&path, &content).unwrap();

    let message = deliver(&server, setup, &["--file", path.to_str().unwrap()]);
    assert_eq!(message.content_type, content_type::FILE);
    assert!(message.body == content, "the file was changed");
    assert_eq!(message.largest_chunk, RELAYED_CHUNK_BYTES);
}

#[test]
fn a_text_arrives_when_the_server_connects_to_the_relay() {
    text_arrives("passive");
}

#[test]
fn a_text_arrives_when_the_relay_connects_to_the_server() {
    text_arrives("active");
}

#[test]
fn a_file_arrives_when_the_server_connects_to_the_relay() {
    file_arrives("passive");
}

#[test]
fn a_file_arrives_when_the_relay_connects_to_the_server() {
    file_arrives("active");
}
