//! IP connectivity (TS 24.282 20.2).

use std::num::NonZeroU16;

use mcdata_client::engine::{Acceptance, Event};
use mcdata_client::{EndCause, Kind, Network, Target, TunnelPeer};

use crate::rig::{Rig, config, id};
use crate::script::{
    ALICE, BOB, INFO_TYPE, SDP_TYPE, assert_holds, follow_up, info, invite, response,
};

const PORT: NonZeroU16 = NonZeroU16::new(5000).unwrap();

fn relay(host: &str) -> String {
    format!(
        "v=0\r\no=- 1 1 IN IP4 {host}\r\ns=-\r\nc=IN IP4 {host}\r\nt=0 0\r\n\
         m=application 2855 udp MCDATA\r\na=fmtp:MCDATA mcdata-ipconn-s-port=2856\r\n"
    )
}

/// Opens a tunnel, which the server answers with a relay on `host`.
fn open(host: &str) -> Rig {
    let mut rig = Rig::logged_on(config());
    (rig.engine
        .open_tunnel(rig.now, &id(ALICE), Target::user(id(BOB)), PORT))
    .unwrap();
    let invite = rig.expect("INVITE ");
    let parts = [
        "Accept-Contact: *;+g.3gpp.mcdata.ipconn;require;explicit\r\n",
        ">one-to-one-ipconn<",
        "m=application 5000 udp MCDATA\r\n",
        "mcdata-ipconn-s-port=5000\r\n",
    ];
    assert_holds(&invite, &parts);
    let network = info("<data-host><IPaddress>198.51.100.7</IPaddress></data-host>");
    rig.tell_parts(
        &response(&invite, "200 OK", "Contact: <sip:focus@192.0.2.1>\r\n", ""),
        &[
            (SDP_TYPE, relay(host).as_bytes()),
            (INFO_TYPE, network.as_bytes()),
        ],
    );
    rig.expect("ACK ");
    rig
}

#[test]
fn a_tunnel_takes_packets_from_the_negotiated_source_only() {
    let mut rig = open("192.0.2.1");
    let [Event::Established(tunnel, details)] = &rig.events()[..] else {
        panic!()
    };
    assert_eq!(details.network.data_host, "198.51.100.7".parse().ok());
    let (peer, datagram) = (details.tunnel.unwrap(), b"\0\0\x08\0\x45!");
    assert_eq!(peer.destination.to_string(), "192.0.2.1:2855");
    assert_eq!(TunnelPeer::wrap(b"\x45!").unwrap(), datagram);
    assert!(TunnelPeer::wrap(b"\0").is_err() && TunnelPeer::wrap(&[0x45; 65_504]).is_err());
    let from = |source: &str| peer.packet_in(source.parse().unwrap(), datagram);
    assert_eq!(
        ["192.0.2.1:2856", "192.0.2.1:2855", "192.0.2.2:2856"].map(from),
        [Some(&b"\x45!"[..]), None, None]
    );
    rig.engine.leave(rig.now, *tunnel);
    assert!(!rig.expect("BYE ").contains("Reason"));
    rig.finish();
}

#[test]
fn a_tunnel_to_another_host_is_hung_up() {
    let mut rig = open("192.0.2.99");
    assert_holds(&rig.expect("BYE "), &["Reason: FAILURE_CAUSE;cause=1;"]);
    assert!(matches!(rig.end(), EndCause::ForeignAddress(_)));
    rig.finish();
}

#[test]
fn only_a_client_that_asks_for_tunnels_accepts_one() {
    let offer = invite("c1", ALICE, &relay("192.0.2.1"));
    let mut rig = Rig::logged_on(config());
    rig.tell(&offer);
    rig.expect("SIP/2.0 488");

    let mut config = config();
    config.accepts_tunnels = true;
    let mut rig = Rig::new(config);
    assert_holds(&rig.log_on(ALICE, ""), &[";+g.3gpp.mcdata.ipconn;"]);
    rig.tell(&offer);
    let (tunnel, invitation) = rig.invitation();
    assert_eq!(invitation.kind, Kind::Tunnel);
    let acceptance = Acceptance {
        tunnel_port: Some(PORT),
        network: Network {
            data_host: None,
            dns_server: "2001:db8::53".parse().ok(),
        },
        ..Acceptance::default()
    };
    rig.engine
        .accept_with(rig.now, tunnel, &acceptance)
        .unwrap();
    let ok = rig.expect("SIP/2.0 200");
    let parts = [
        "m=application 5000 ",
        "2001:db8::53</IPaddress></DNS-server>",
        "mcdata.ipconn",
    ];
    assert_holds(&ok, &parts);
    for (cseq, host, status) in [(2, "192.0.2.1", "200"), (3, "192.0.2.99", "488")] {
        rig.tell(&follow_up(&ok, "INVITE", cseq, SDP_TYPE, &relay(host)));
        rig.expect(&format!("SIP/2.0 {status}"));
    }
    rig.tell(&follow_up(&ok, "BYE", 4, "", ""));
    assert_eq!(rig.end(), EndCause::Bye(None));
    rig.finish();
}
