//! Users behind a SIP core, which is played by a phone that speaks for all of them.

use std::net::{TcpListener, UdpSocket};

use crate::call::{Invite, sdp};
use crate::line::{Line, short_data};
use crate::phone::{INFO, Phone, Sip, TAGS, credentials, info, multipart};
use crate::publish::FOR_EVER;
use crate::standby::pre_establish;
use crate::{Server, site};

const TRUSTED: (&str, &str) = ("trusted = []", "trusted = [\"127.0.0.1\"]");
const FAILED: &str = "101 service authorisation failed";
const UNKNOWN: &str = "141 user unknown to the participating function";

fn asserted(ue: &str) -> String {
    format!("P-Asserted-Identity: <sip:{ue}@ims.example>\r\n")
}

/// A UE's own REGISTER.
fn enclosed(ue: &str, headers: &str, params: &str) -> String {
    let body = if params.is_empty() {
        String::new()
    } else {
        info(params)
    };
    format!(
        "REGISTER sip:ims.example SIP/2.0\r\nVia: SIP/2.0/UDP 10.0.0.1;branch=z9hG4bK1\r\nFrom: <sip:{ue}@ims.example>;tag=1\r\n\
         To: <sip:{ue}@ims.example>\r\nCall-ID: ue\r\nCSeq: 1 REGISTER\r\n{headers}Content-Type: {INFO}\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

fn contact(device: &str) -> String {
    format!("Contact: <sip:{device}@10.0.0.1>;+sip.instance=\"<urn:uuid:{device}>\"{TAGS}\r\n")
}

impl Phone {
    fn third_party(&mut self, ue: &str, expires: u32, body: (&str, &[u8])) -> Sip {
        let mut dialog = self.dialog("sip:as.mcx.example", &format!("sip:{ue}@ims.example"));
        let headers = format!(
            "Contact: <sip:scscf.ims.example>;+g.3gpp.registration-token=\"t-{ue}\"\r\nExpires: {expires}\r\n"
        );
        self.ask(&mut dialog, "REGISTER", &headers, body)
    }

    fn relay(&mut self, ue: &str, headers: &str, params: &str) -> Sip {
        self.third_party(
            ue,
            600,
            ("message/sip", enclosed(ue, headers, params).as_bytes()),
        )
    }

    /// Logs `user` on at the UE `ue-USER`.
    fn bring(&mut self, server: &Server, user: &str) {
        self.relay(
            &format!("ue-{user}"),
            &contact(user),
            &credentials(&server.token(user), user),
        )
        .is(200);
    }
}

fn from(ue: &str, invite: Invite) -> Invite {
    invite.with(|it| it.headers += &asserted(ue))
}

fn behind(next_hop: &str) -> Server {
    site(
        &[(
            "trusted = []",
            &format!("{}\nnext-hop = \"{next_hop}\"", TRUSTED.1),
        )],
        "",
    )
}

#[test]
fn a_third_party_register_binds_refreshes_and_deregisters() {
    let server = site(&[TRUSTED], "");
    let mut core = Phone::tcp(server.sip_tcp, "scscf");
    let token = server.token("alice");
    let first = core
        .relay("ue1", &contact("d1"), &credentials(&token, "c1"))
        .is(200);
    assert_eq!(
        (first.header("Contact"), first.header("Expires")),
        ("<sip:scscf.ims.example>;expires=600", "600")
    );
    assert!(first.body.is_empty());
    let response = "SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP h;branch=z9hG4bK1\r\nFrom: <sip:a@h>;tag=1\r\nTo: <sip:a@h>\r\nCall-ID: ue\r\nCSeq: 1 REGISTER\r\n\r\n";
    let request = enclosed("ue1", &contact("d2"), &credentials(&token, "c2"));
    let (kind, body) = multipart(&[
        ("application/3gpp-ims+xml", b"<ims-3gpp/>"),
        ("message/sip", response.as_bytes()),
        ("message/sip", request.as_bytes()),
    ]);
    assert_eq!(
        core.third_party("ue1", 600, (kind, &body))
            .is(200)
            .element("multiple-devices-ind"),
        "true"
    );

    core.relay("ue1", &contact("d1"), "").is(200);
    core.third_party("ue1", 600, ("", b"")).is(200);
    core.relay("voice-only", "Contact: <sip:d3@10.0.0.3>\r\n", "")
        .is(200);
    assert_eq!(server.metric("mcdata_bindings"), 2);
    from("ue1", Invite::session(&["bob"]))
        .outcome(&mut core)
        .is(480);
    from("voice-only", Invite::session(&["bob"]))
        .outcome(&mut core)
        .warns(404, UNKNOWN);

    // Without its feature tags a UE stays registered, and logs off.
    core.relay("ue1", "Contact: <sip:d1@10.0.0.1>\r\n", "")
        .is(200);
    assert_eq!(server.metric("mcdata_bindings"), 1);
    assert_eq!(
        core.third_party("ue1", 0, ("", b""))
            .is(200)
            .header("Expires"),
        "0"
    );
    from("ue1", Invite::session(&["bob"]))
        .outcome(&mut core)
        .warns(404, UNKNOWN);
    drop(core);
    server.await_idle();
}

#[test]
fn a_third_party_register_meets_both_limits_the_gateway_and_the_token() {
    let users = "[[user]]\nid = \"sip:erin@mcx.example\"\nuser-max-simultaneous-authorizations = 2\ngateway = \"sip:bob@mcx.example\"\n\
                 [[user]]\nid = \"sip:frank@mcx.example\"\npublic-identities = [\"sip:franks@ims.example\"]\n";
    let server = site(
        &[TRUSTED, ("authorizations = 4", "authorizations = 1")],
        users,
    );
    let mut core = Phone::tcp(server.sip_tcp, "scscf");
    let (bob, erin) = (server.token("bob"), server.token("erin"));
    let too_many = "228 maximum number of service authorizations reached";
    let through_gateway = credentials(&erin, "c1") + "<gw-mcdata-usage>true</gw-mcdata-usage>";
    core.relay("ue1", &contact("d1"), &credentials("forged", "c1"))
        .warns(403, FAILED);
    core.relay("franks", &contact("d1"), &credentials(&bob, "c1"))
        .warns(403, FAILED);
    core.third_party("ue1", 600, ("message/sip", b"rubbish"))
        .is(400);
    core.relay("ue-bob", &contact("d1"), &through_gateway)
        .warns(403, FAILED);
    core.bring(&server, "bob");
    core.relay("ue2", &contact("d2"), &credentials(&bob, "c2"))
        .warns(486, too_many);
    core.relay("ue-bob", &contact("d1"), &through_gateway)
        .is(200);
    core.relay("ue3", &contact("d3"), &credentials(&erin, "c2"))
        .is(200);
    core.relay("ue4", &contact("d4"), &credentials(&erin, "c3"))
        .warns(486, too_many);
    assert_eq!(server.metric("mcdata_bindings"), 3);
    let invite = from("ue-bob", Invite::session(&["carol"]));
    invite.outcome(&mut core).warns(404, UNKNOWN);
    invite
        .with_param("<mcdata-client-id>c1</mcdata-client-id>")
        .outcome(&mut core)
        .is(480);
    // The gateway's registration carried both of its users.
    core.third_party("ue-bob", 0, ("", b"")).is(200);
    server.await_metric("mcdata_bindings", 1);
}

#[test]
fn only_a_trusted_peer_can_register_others_or_assert_an_identity() {
    let server = site(&[("trusted = []", "trusted = [\"192.0.2.0/24\"]")], "");
    let _alice = Phone::on(&server, "alice");
    let mut core = Phone::tcp(server.sip_tcp, "scscf");
    core.relay(
        "ue1",
        &contact("d1"),
        &credentials(&server.token("bob"), "c1"),
    )
    .warns(403, FAILED);
    core.settings(
        &asserted("ue1"),
        &credentials(&server.token("bob"), "c1"),
        None,
    )
    .warns(403, FAILED);
    let invite = Invite::session(&["bob"])
        .with(|it| it.headers += "P-Asserted-Identity: <sip:alice@mcx.example>\r\n");
    invite.outcome(&mut core).warns(404, UNKNOWN);
}

#[test]
fn a_new_user_at_a_ue_displaces_the_last() {
    let server = site(&[TRUSTED], "");
    let mut core = Phone::tcp(server.sip_tcp, "scscf");
    let mut carol = Phone::on(&server, "carol");
    for user in ["alice", "bob"] {
        if user == "bob" {
            Invite::session(&["alice"]).send(&mut carol);
            let request = core.expect("INVITE");
            core.reply(&request, "200 OK", &sdp("sendrecv", "active"));
        }
        core.relay(
            "radio",
            &contact("d1"),
            &credentials(&server.token(user), "c1"),
        )
        .is(200);
    }
    assert_eq!(
        core.released(),
        "SIP;cause=200;text=\"the client has logged off\""
    );
    assert_eq!(server.metric("mcdata_bindings"), 2);
    Invite::session(&["alice"]).outcome(&mut carol).is(480);
    from("radio", Invite::session(&["carol"])).send(&mut core);
    assert_eq!(
        carol.expect("INVITE").element("mcdata-calling-user-id"),
        "sip:bob@mcx.example"
    );
}

#[test]
fn the_registration_token_shows_that_a_ue_shares_resources() {
    let server = site(
        &[
            TRUSTED,
            (
                "# require-resource-sharing = false",
                "require-resource-sharing = true",
            ),
        ],
        "",
    );
    let mut core = Phone::tcp(server.sip_tcp, "scscf");
    let sharing = |device| contact(device) + "Resource-Share: supported\r\n";
    let not_supported = "226 function not allowed due to pre-established session not supported";
    core.bring(&server, "alice");
    from("ue-alice", pre_establish())
        .outcome(&mut core)
        .warns(403, not_supported);
    core.relay(
        "ue-alice",
        &sharing("alice"),
        &credentials(&server.token("alice"), "alice"),
    )
    .is(200);
    from("ue-alice", pre_establish()).outcome(&mut core).is(200);

    // Clause 7.3.3 step 5c: the token is noted before anybody has logged on.
    core.relay("ue2", &sharing("d2"), "").is(200);
    core.settings(
        &(asserted("ue2") + FOR_EVER),
        &credentials(&server.token("bob"), "c1"),
        None,
    )
    .is(200);
    from("ue2", pre_establish()).outcome(&mut core).is(200);
    core.third_party(
        "ue2",
        0,
        (
            "message/sip",
            enclosed("ue2", &contact("d2"), &credentials("expired", "c1")).as_bytes(),
        ),
    )
    .is(200);
    assert_eq!(server.metric("mcdata_bindings"), 1);
}

#[test]
fn requests_go_to_the_next_hop_and_dialogs_outlive_its_connections() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let server = site(
        &[
            ("cores = 2", "cores = 1"),
            (
                "trusted = []",
                &format!(
                    "{}\nnext-hop = \"tcp:{}\"",
                    TRUSTED.1,
                    listener.local_addr().unwrap()
                ),
            ),
        ],
        "",
    );
    let mut core = Phone::tcp(server.sip_tcp, "scscf");
    core.bring(&server, "alice");
    core.bring(&server, "bob");
    let routed = from("ue-alice", Invite::session(&["bob"])).with(|it| {
        it.headers += "Record-Route: <sip:s1.ims.example;lr>, <sip:p1.ims.example;lr>\r\n"
    });
    let mut dialog = routed.send(&mut core);

    let mut hop = Phone::accept(&listener);
    let request = hop.expect("INVITE");
    assert!(
        request
            .head
            .starts_with("INVITE sip:ue-bob@ims.example SIP/2.0\r\n")
    );
    assert!(
        request
            .headers("Accept-Contact")
            .any(|it| it == "*;+sip.instance=\"<urn:uuid:bob>\";require;explicit")
    );
    hop.extra = "Record-Route: <sip:p2.ims.example;lr>, <sip:s2.ims.example;lr>\r\n".into();
    hop.reply(&request, "200 OK", &sdp("sendrecv", "active"));
    let routes = |message: &Sip| message.headers("Route").collect::<Vec<_>>().join(", ");
    assert_eq!(
        routes(&hop.expect("ACK")),
        "<sip:s2.ims.example;lr>, <sip:p2.ims.example;lr>"
    );
    let answer = core.outcome(&mut dialog, "INVITE").is(200);
    assert!(
        answer
            .header("Record-Route")
            .starts_with("<sip:s1.ims.example;lr>")
    );
    let (mut alice, mut bob) = (Line::bound(&answer), Line::bound(&request));

    core.assert_undisturbed();
    drop((core, hop));
    server.await_metric("mcdata_sip_connections", 0);
    let message = short_data("alice", b"no SIP connection is open");
    assert_eq!(alice.say(&message), 200);
    assert_eq!(bob.hear().body, message.1);
    drop(bob);
    let mut hop = Phone::accept(&listener);
    let bye = hop.wait(|it| it.head.starts_with("BYE ") && it.header("Call-ID") == dialog.call_id);
    assert_eq!(
        routes(&bye),
        "<sip:s1.ims.example;lr>, <sip:p1.ims.example;lr>"
    );
    assert_eq!(server.metric("mcdata_bindings"), 2);
}

#[test]
fn a_long_request_for_a_udp_next_hop_tries_tcp_and_falls_back() {
    for takes_tcp in [true, false] {
        // Bound and not listening, the port refuses connections and stays ours.
        let (udp, tcp) = crate::common::eventually(|| {
            let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
            let tcp =
                socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
            tcp.bind(&udp.local_addr().unwrap().into())
                .map_err(|it| it.to_string())?;
            Ok((udp, tcp))
        });
        if takes_tcp {
            tcp.listen(8).unwrap();
        }
        let server = behind(&format!("udp:{}", udp.local_addr().unwrap()));
        let (mut core, tcp) = (
            Phone::over_udp(udp, server.sip_udp, "scscf"),
            TcpListener::from(tcp),
        );
        core.bring(&server, "bob");
        let mut alice = Phone::on(&server, "alice");
        let dialog = Invite::session(&["bob"]).send(&mut alice);
        let mut hop = if takes_tcp { Phone::accept(&tcp) } else { core };
        let request = hop.expect("INVITE");
        assert!(request.head.len() + request.body.len() > 1300);
        assert!(request.header("Via").starts_with(if takes_tcp {
            "SIP/2.0/TCP"
        } else {
            "SIP/2.0/UDP"
        }));
        hop.reply(&request, "180 Ringing", "");
        alice.write(&alice.request(&dialog, "CANCEL", "", ("", b"")));
        assert_eq!(hop.expect("CANCEL").header("Via"), request.header("Via"));
        let event = if takes_tcp {
            "connected"
        } else {
            "udp_fallback"
        };
        server.await_count(&format!("mcdata_next_hop_total{{event=\"{event}\"}}"), 1);
    }
}

#[test]
fn calls_over_one_connection_spread_over_the_cores() {
    let server = site(&[TRUSTED], "");
    let mut core = Phone::tcp(server.sip_tcp, "scscf");
    core.bring(&server, "alice");
    core.bring(&server, "bob");
    let mut ports = std::collections::BTreeSet::new();
    for _ in 0..40 {
        from("ue-alice", Invite::session(&["bob"])).send(&mut core);
        ports.insert(
            core.expect("INVITE")
                .sdp("m=message ")
                .replace(" TCP/MSRP *", "")
                .parse()
                .unwrap(),
        );
    }
    assert_eq!(ports, server.msrp.iter().map(|it| it.port()).collect());
}

#[test]
fn a_pre_established_session_is_one_clients_and_ends_with_its_binding() {
    let server = site(&[TRUSTED], "");
    let mut core = Phone::tcp(server.sip_tcp, "scscf");
    core.bring(&server, "bob");
    let of = |client| {
        from(
            "ue-bob",
            pre_establish().with_param(&format!("<mcdata-client-id>{client}</mcdata-client-id>")),
        )
    };
    of("tablet").outcome(&mut core).warns(404, UNKNOWN);
    of("bob").outcome(&mut core).is(200);
    core.third_party("ue-bob", 0, ("", b"")).is(200);
    assert_eq!(
        core.released(),
        "SIP;cause=200;text=\"the client has logged off\""
    );
    server.await_metric("mcdata_dialogs", 0);
}
