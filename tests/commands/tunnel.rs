//! IP connectivity.

use std::io::Write;
use std::net::UdpSocket;
use std::process::Stdio;

use serde_json::json;

use crate::common::{PATIENCE, Process, Server};
use crate::scene::{assert_has, crew, refused};
use crate::{assert_holds, fail, id, listen};

fn tunnel(server: &Server, args: &[&str]) -> Process {
    let mut command = server.command(&["--json", "tunnel"]);
    Process::spawn(command.args(args).stdin(Stdio::piped()))
}

#[test]
fn packets_cross_a_tunnel_between_hex_lines_and_a_udp_socket() {
    let server = crew();
    let host = UdpSocket::bind("127.0.0.1:0").unwrap();
    host.set_read_timeout(Some(PATIENCE)).unwrap();
    let bridge = format!("--bridge={}", host.local_addr().unwrap());
    let network = ["--data-host=192.0.2.7", "--dns-server=2001:db8::53"];
    let accept = ["--as=bob", "--accept=alice", "--alias=chief", &bridge];
    let mut bob = tunnel(&server, &[&accept[..], &network].concat());
    assert_eq!(bob.json()["event"], "logged-on");
    let stranger = ["tunnel", "--as=dave", "--to=bob"];
    assert_eq!(refused(&server, &stranger, &[]), json!([480, 110]));

    let mut alice = tunnel(&server, &["--as=alice", "--to-alias=chief"]);
    let told = json!({
        "peer": id("bob").as_str(), "data-host": "192.0.2.7", "dns-server": "2001:db8::53",
    });
    assert_has(&alice.json(), told);
    assert_eq!(bob.json()["peer"], id("alice").as_str());
    let mut input = alice.child.stdin.take().unwrap();
    input.write_all(b"4500FF\n").unwrap();
    let mut buffer = [0; 16];
    let (len, from) = host.recv_from(&mut buffer).unwrap();
    assert_eq!(buffer[..len], [0x45, 0, 0xff]);
    host.send_to(b"\0no IP packet", from).unwrap();
    host.send_to(b"\x60\x01", from).unwrap();
    assert_eq!(alice.json()["hex"], "6001");

    drop(input);
    assert_eq!(bob.json()["event"], "ended");
    assert!(alice.wait().success() && bob.wait().success());
    server.await_idle();
}

#[test]
fn a_listener_is_offered_no_tunnel() {
    let server = crew();
    let _bob = listen(&server, "bob", &[]);
    let call = ["tunnel", "--as=alice", "--to=bob"];
    assert_eq!(refused(&server, &call, &[]), json!([480, null]));
    assert_holds(&fail(&mut server.command(&call)).1, &["--accept"]);
}
