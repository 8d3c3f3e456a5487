//! IP connectivity (TS 24.282 clauses 20.2 and 20.4), and its relay of GRE in UDP.

use std::net::{SocketAddr, UdpSocket};

use crate::aliases::to_alias;
use crate::call::{Invite, sdp};
use crate::drain::{PATIENT, SHUTTING_DOWN, Transfer, assert_turned_away};
use crate::phone::{Dialog, INFO, Phone, Sip, credentials, id, info, multipart};
use crate::standby::pre_establish;
use crate::warnings::{W110, W145, W200, W227, W229, W230};
use crate::{PATIENCE, Server, read_some, site};

const DATAGRAMS: &str = "tunnel_datagrams";
const HOSTS: [&str; 2] = [
    "<data-host><IPaddressVersion>IPv4</IPaddressVersion><IPaddress>192.0.2.1</IPaddress></data-host>",
    "<DNS-server><IPaddressVersion>IPv6</IPaddressVersion><IPaddress>2001:db8::1</IPaddress></DNS-server>",
];

/// A GRE header and an IPv4 packet of an experimental protocol.
fn gre(data: &[u8]) -> Vec<u8> {
    let len = (20 + data.len() as u16).to_be_bytes();
    let rest = [0, 0, 0, 0, 64, 253, 0, 0, 192, 0, 2, 2, 192, 0, 2, 1];
    [&[0, 0, 8, 0, 0x45, 0][..], &len, &rest, data].concat()
}

fn socket(host: &str) -> UdpSocket {
    let socket = UdpSocket::bind((host, 0)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

fn description(to: SocketAddr, source_port: u16) -> String {
    let (host, port) = (to.ip(), to.port());
    format!(
        "v=0\r\no=- 1 1 IN IP4 {host}\r\ns=-\r\nt=0 0\r\nm=application {port} udp MCDATA\r\nc=IN IP4 {host}\r\n\
         a=fmtp:MCDATA mcdata-ipconn-s-port={source_port}\r\n"
    )
}

/// A client that takes IP connectivity, with its end of a tunnel.
struct End {
    phone: Phone,
    input: UdpSocket,
    output: UdpSocket,
    /// Its dialog, and the message with the server's SDP.
    call: Option<(Dialog, Sip)>,
}

impl End {
    fn on(server: &Server, user: &str) -> Self {
        let (mut phone, input) = (Phone::tcp(server.sip_tcp, user), socket("127.0.0.1"));
        let params = credentials(&server.token(user), &phone.client_id());
        phone
            .register(";+g.3gpp.mcdata.sds;+g.3gpp.mcdata.ipconn", &params)
            .is(200);
        Self {
            phone,
            output: input.try_clone().unwrap(),
            input,
            call: None,
        }
    }

    fn sdp(&self) -> String {
        description(
            self.input.local_addr().unwrap(),
            self.output.local_addr().unwrap().port(),
        )
    }

    fn invite(&self, to: &[&str]) -> Invite {
        let invite = Invite::new("ipconn", "sendrecv", to).typed("one-to-one-ipconn");
        invite.with(|it| it.sdp = self.sdp())
    }

    fn dial(&mut self, callee: &str) -> Dialog {
        self.invite(&[callee]).send(&mut self.phone)
    }

    fn answer(&mut self) -> Sip {
        let (invitation, sdp) = (self.phone.expect("INVITE"), self.sdp());
        let hosts = info(&format!("<anyExt>{}</anyExt>", HOSTS.concat()));
        let (kind, body) = multipart(&[
            ("application/sdp", sdp.as_bytes()),
            (INFO, hosts.as_bytes()),
        ]);
        let dialog = self.phone.reply_with(&invitation, "200 OK", (kind, &body));
        self.call = Some((dialog, invitation.clone()));
        invitation
    }

    fn answered(&mut self, mut dialog: Dialog) -> Sip {
        let granted = self.phone.outcome(&mut dialog, "INVITE").is(200);
        self.call = Some((dialog, granted.clone()));
        granted
    }

    /// Calls `callee`, who is bob.
    fn connect(&mut self, callee: &mut Self) {
        let dialog = self.dial("bob");
        callee.answer();
        self.answered(dialog);
    }

    fn relay(&self) -> SocketAddr {
        let (_, setup) = self.call.as_ref().unwrap();
        let port = setup.sdp("m=application ").replace(" udp MCDATA", "");
        format!("{}:{port}", setup.sdp("c=IN IP4 "))
            .parse()
            .unwrap()
    }

    fn send(&self, datagram: &[u8]) {
        self.output.send_to(datagram, self.relay()).unwrap();
    }

    /// `datagram` must be the next that `other` gets, and come from where its SDP said.
    #[track_caller]
    fn reaches(&self, other: &Self, datagram: &[u8]) {
        self.send(datagram);
        let received = read_some(|buffer| {
            let (len, from) = other.input.recv_from(buffer)?;
            assert_eq!(from, other.relay());
            Ok(len)
        });
        assert_eq!(received, datagram);
    }

    fn hang_up(&mut self) {
        self.phone.bye(&mut self.call.as_mut().unwrap().0, "");
    }
}

#[test]
fn a_tunnel_is_set_up_with_its_hosts_and_relays_both_ways_until_either_bye() {
    let server = Server::start();
    let mut ends = ["alice", "bob"].map(|it| End::on(&server, it));
    // Each Call-ID may belong to either core.
    for round in 0..6 {
        let [alice, bob] = &mut ends;
        let dialog = alice.dial("bob");
        let invitation = bob.answer().serves("ipconn").routed("bob", "alice", None);
        assert_eq!(invitation.header("Referred-By"), "<sip:alice@mcx.example>");
        invitation.says("request-type", "one-to-one-ipconn");
        let granted = alice.answered(dialog).has(HOSTS[0]).has(HOSTS[1]);
        assert!(
            granted
                .header("Contact")
                .contains(";+g.3gpp.mcdata.ipconn;")
        );
        assert!(server.msrp.contains(&alice.relay()) && server.msrp.contains(&bob.relay()));

        let ipv6 = [
            &[0, 0, 0x86, 0xdd, 0x60, 0, 0, 0, 0, 0, 59, 64][..],
            &[0; 32],
        ]
        .concat();
        for datagram in [gre(b"ping"), gre(&[0xff; 9000]), ipv6] {
            alice.reaches(bob, &datagram);
            bob.reaches(alice, &datagram);
        }
        assert_eq!(server.communication()["kind"], "ip-connectivity");
        server.await_metric("mcdata_tunnels", 1);
        ends[round % 2].hang_up();
        ends[1 - round % 2].phone.released();
        server.await_metric("mcdata_tunnels", 0);
        ends.iter().for_each(|it| it.send(&gre(b"late")));
        server.await_result(DATAGRAMS, "unknown_source", 2 * (round as u64 + 1));
    }
    server.await_result(DATAGRAMS, "relayed", 36);
    drop(ends);
    server.await_idle();
}

#[test]
fn only_gre_from_the_negotiated_address_and_source_port_is_relayed() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| End::on(&server, it));
    (alice.output, bob.output) = (socket("127.0.0.1"), socket("127.0.0.1"));
    alice.connect(&mut bob);
    let same_port =
        UdpSocket::bind(("127.0.0.2", alice.output.local_addr().unwrap().port())).unwrap();
    for stranger in [&socket("127.0.0.1"), &same_port, &alice.input] {
        stranger.send_to(&gre(b"stranger"), alice.relay()).unwrap();
    }
    let ethernet = [&[0, 0, 0x65, 0x58], &gre(b"frame")[4..]].concat();
    let malformed = [
        &b""[..],
        b"OPTIONS sip:x SIP/2.0\r\n\r\n",
        &[0, 0, 8, 0],
        &ethernet,
    ];
    malformed.iter().for_each(|it| alice.send(it));
    alice.reaches(&bob, &gre(b"there"));
    bob.reaches(&alice, &gre(b"back"));
    for (result, count) in [("unknown_source", 3), ("not_gre", 4), ("relayed", 2)] {
        server.await_result(DATAGRAMS, result, count);
    }
}

#[test]
fn a_request_for_a_tunnel_meets_the_one_to_one_checks() {
    let users = r#"
        [[user]]
        id = "sip:mute@mcx.example"
        allow-transmit-data = false
        [[user]]
        id = "sip:picky@mcx.example"
        one-to-one-communication = ["sip:carol@mcx.example"]
        incoming-one-to-one-communication-list = ["sip:carol@mcx.example"]
    "#;
    let server = site(&[], users);
    let [mut alice, mut bob, mut mute, mut picky] =
        ["alice", "bob", "mute", "picky"].map(|it| End::on(&server, it));
    mute.invite(&[]).outcome(&mut mute.phone).warns(403, W200);
    picky
        .invite(&["bob"])
        .outcome(&mut picky.phone)
        .warns(403, W229);
    let sound = alice.invite(&["bob"]);
    for (request, text) in [
        (sound.clone().with(|it| it.list = None), W227),
        (alice.invite(&["bob", "picky"]), W227),
        (to_alias(alice.invite(&["duty-officer"])), W145),
        (alice.invite(&["picky"]), W230),
    ] {
        request.outcome(&mut alice.phone).warns(403, text);
    }
    for old in ["+g.3gpp.mcdata.ipconn", "icsi.mcdata.ipconn"] {
        let untagged = sound
            .clone()
            .with(|it| it.headers = it.headers.replace(old, "other"));
        untagged.outcome(&mut alice.phone).is(403);
    }

    // Carol's Contact names other services.
    let mut carol = Phone::holding(&server, "carol", &["duty-officer"]);
    let redirect = to_alias(alice.invite(&["duty-officer"])).outcome(&mut alice.phone);
    redirect
        .is(300)
        .says("mcdata-request-uri", id("carol"))
        .header("Contact");
    alice.invite(&["carol"]).outcome(&mut alice.phone).is(480);
    carol.assert_undisturbed();

    let mut dialog = alice.dial("bob");
    bob.phone.decline();
    let refusal = alice.phone.outcome(&mut dialog, "INVITE").is(480);
    assert!(refusal.header("Warning").contains(W110));
    drop((alice, bob, mute, picky, carol));
    server.await_idle();
}

#[test]
fn a_tunnel_ends_only_at_an_address_that_the_server_may_send_to() {
    let elsewhere = socket("127.0.0.2");
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| End::on(&server, it));
    let own_port = alice.output.local_addr().unwrap().port();
    let foreign = description(elsewhere.local_addr().unwrap(), own_port);
    for offer in [
        foreign.clone(),
        description(server.sip_udp, own_port),
        description(server.msrp[0], own_port),
        alice.sdp().replace("127.0.0.1", "localhost"),
        sdp("sendrecv", "actpass"),
    ] {
        alice
            .invite(&["bob"])
            .with(|it| it.sdp = offer)
            .outcome(&mut alice.phone)
            .is(488);
    }
    bob.phone.assert_undisturbed();

    let mut dialog = alice.dial("bob");
    let invitation = bob.phone.expect("INVITE");
    bob.phone.reply(&invitation, "200 OK", &foreign);
    bob.phone.released();
    assert!(
        alice
            .phone
            .outcome(&mut dialog, "INVITE")
            .head
            .starts_with("SIP/2.0 4")
    );
    drop((alice, bob));
    server.await_idle();

    let allowed = format!("connect-to = [\"{}\"] #", elsewhere.local_addr().unwrap());
    let server = site(&[("# connect-to =", &allowed)], "");
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| End::on(&server, it));
    (alice.output, alice.input) = (elsewhere.try_clone().unwrap(), elsewhere);
    alice.connect(&mut bob);
    alice.reaches(&bob, &gre(b"there"));
    bob.reaches(&alice, &gre(b"back"));
}

/// Each core has a relay port, so only tunnels of one core can clash.
#[test]
fn each_tunnel_needs_a_source_port_of_its_own() {
    let server = site(&[("cores = 2", "cores = 1")], "");
    let [mut alice, mut bob, mut carol] = ["alice", "bob", "carol"].map(|it| End::on(&server, it));
    alice.connect(&mut bob);
    let mut second = alice.dial("carol");
    alice.phone.outcome(&mut second, "INVITE").is(488);
    carol.phone.assert_undisturbed();
    // The called user's port is known only from its answer.
    let mut third = carol.dial("bob");
    bob.answer();
    carol.phone.outcome(&mut third, "INVITE").is(488);
    bob.phone.released();
    alice.reaches(&bob, &gre(b"still"));
    bob.reaches(&alice, &gre(b"there"));
}

#[test]
fn the_first_client_to_answer_has_the_tunnel_and_it_comes_by_invite() {
    let server = Server::start();
    let [mut alice, mut bob, mut tablet] = ["alice", "bob", "bob"].map(|it| End::on(&server, it));
    pre_establish().outcome(&mut bob.phone).is(200);
    let dialog = alice.dial("bob");
    let ringing = tablet.phone.expect("INVITE");
    tablet.phone.reply(&ringing, "180 Ringing", "");
    bob.answer().lacks("establish-request");
    alice.answered(dialog);

    // Its answer crosses the CANCEL.
    tablet.phone.expect("CANCEL");
    tablet.phone.reply(&ringing, "200 OK", &tablet.sdp());
    tablet.phone.released();
    alice.reaches(&bob, &gre(b"there"));
    bob.reaches(&alice, &gre(b"back"));
    drop(bob);
    alice.phone.released();
    drop((alice, tablet));
    server.await_idle();
}

#[test]
fn a_drain_ends_a_tunnel_and_takes_no_other() {
    let mut server = site(&[PATIENT], "");
    let transfer = Transfer::begin(&server);
    let [mut carol, mut bob] = ["carol", "bob"].map(|it| End::on(&server, it));
    carol.connect(&mut bob);
    server.drain();
    for end in [&mut carol, &mut bob] {
        assert_eq!(end.phone.released(), SHUTTING_DOWN);
    }
    assert_turned_away(carol.invite(&["bob"]).outcome(&mut carol.phone));
    transfer.finish();
    assert!(server.process.wait().success());
}
