//! IP connectivity (TS 24.282 clause 20): SIPp signals, and the test holds both ends of the tunnel.

use std::net::{Ipv4Addr, UdpSocket};

use mcdata_bodies::gre;
use mcdata_sip::{Message, Transport};

use super::lines::{
    NEW_TAG, answered, body, call, called, done, has_text, header, info, noted, ok, request, sdp,
    with_parts,
};
use super::stage::Stage;
use crate::common::PATIENCE;
use crate::support::steps::step;

/// From 192.0.2.1 to 192.0.2.2, an ICMP echo request.
const IPV4: &[u8] =
    b"\x45\0\0\x1c\0\0\0\0\x40\x01\xf6\xdd\xc0\0\x02\x01\xc0\0\x02\x02\x08\0\xf7\xff\0\0\0\0";
/// From 2001:db8::2 to 2001:db8::1, with no next header.
const IPV6: &[u8] = b"\x60\0\0\0\0\0\x3b\x40\
    \x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\x02\x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\x01";

fn media(socket: &UdpSocket) -> String {
    let port = socket.local_addr().unwrap().port();
    sdp(&format!(
        "m=application {port} udp MCDATA\na=fmtp:MCDATA mcdata-ipconn-s-port={port}"
    ))
}

fn has_relay() -> String {
    body(r"c=IN IP4 127\.0\.0\.1") + &noted("relay", "m=application ([1-9][0-9]*) udp MCDATA")
}

pub(super) fn play(transport: Transport) -> Vec<Message> {
    exchange(transport).0
}

/// As the relay wrote them: alice's IPv4 packet for bob, and his IPv6 packet for her.
pub(crate) fn relayed_datagrams() -> [Vec<u8>; 2] {
    exchange(Transport::Udp).1
}

fn exchange(transport: Transport) -> (Vec<Message>, [Vec<u8>; 2]) {
    let mut stage = Stage::new(transport, &[]);
    let ends = [(); 2].map(|()| UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap());
    let hosts = [("data-host", "192.0.2.2"), ("DNS-server", "192.0.2.53")];
    let elements = hosts.map(|(name, address)| {
        format!("<{name}><IPaddressVersion>IPv4</IPaddressVersion><IPaddress>{address}</IPaddress></{name}>")
    });
    let steps = [
        called("ipconn", "one-to-one-ipconn", has_relay()),
        with_parts("answer", &[media(&ends[1]), info("", &elements.concat())])
            .replace("{tag}", NEW_TAG),
        request("BYE", &[header("To", NEW_TAG)]),
        ok(""),
        done(),
    ];
    let mut bob = stage.enter("bob", &[], &steps);
    let [host, dns] = hosts.map(|(name, address)| {
        has_text(
            &format!("{name}..IPaddressVersion.IPv4./IPaddressVersion..IPaddress"),
            address,
        )
    });
    let steps = [
        call("ipconn", "one-to-one-ipconn", media(&ends[0])),
        answered("1", &[has_relay(), host, dns]),
        step("hold"),
        step("end"),
    ];
    let mut alice = stage.enter("alice", &steps, &[]);

    for (end, client) in ends.iter().zip([&mut alice, &mut bob]) {
        let port: u16 = client.sipp.note("relay").parse().unwrap();
        assert!(
            stage.server.msrp.iter().any(|it| it.port() == port),
            "{port} is not the server's"
        );
        end.connect((Ipv4Addr::LOCALHOST, port)).unwrap();
        end.set_read_timeout(Some(PATIENCE)).unwrap();
    }
    let datagrams = [(0, IPV4), (1, IPV6)].map(|(from, packet)| {
        let sent = [&gre::header_for(packet).unwrap(), packet].concat();
        ends[from].send(&sent).unwrap();
        let mut relayed = vec![0; 2 * sent.len()];
        let len = ends[1 - from].recv(&mut relayed).unwrap();
        relayed.truncate(len);
        assert_eq!(relayed, sent);
        relayed
    });
    alice.resume();
    bob.sipp.note("done");
    (stage.finish([alice, bob]), datagrams)
}
