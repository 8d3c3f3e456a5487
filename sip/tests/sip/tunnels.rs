//! The SDP of a GRE-in-UDP tunnel (TS 24.282 clause 20.2.0a).

use mcdata_sip::sdp::{Address, GreMedia, SdpError, SessionDescription};

const HEAD: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n";
const TUNNEL: &str = "m=application 4754 udp MCDATA\r\n";

fn parse(media: &str) -> Result<SessionDescription, SdpError> {
    SessionDescription::parse(format!("{HEAD}{media}").as_bytes())
}

fn text(description: &SessionDescription) -> String {
    String::from_utf8(description.to_bytes()).unwrap()
}

#[test]
fn tunnel_is_read_and_written_back() {
    let media = format!(
        "{TUNNEL}c=IN IP6 2001:db8::7\r\na=fmtp:MCDATA mcdata-ipconn-s-port=50000\r\na=key-mgmt:mikey AQ==\r\n"
    );
    let offer = parse(&media).unwrap();
    let expected = GreMedia {
        address: Address::from_host("[2001:db8::7]"),
        port: 4754,
        source_port: 50_000,
        attributes: vec!["key-mgmt:mikey AQ==".into()],
    };
    assert_eq!((offer.gre(), offer.msrp()), (Some(&expected), None));
    assert_eq!(text(&offer), format!("{HEAD}{media}"));
}

#[test]
fn source_port_has_two_spellings_and_defaults_to_the_port() {
    let source_port =
        |line: &str| parse(&format!("{TUNNEL}{line}\r\n")).map(|it| it.gre().unwrap().source_port);
    assert_eq!(source_port("a=sendrecv"), Ok(4754));
    assert_eq!(source_port("a=fmtp:MCDATA other=1"), Ok(4754));
    assert_eq!(
        source_port("a=fmtp:MCDATA other=1;mcdata-ipconn-sport=7"),
        Ok(7)
    );
    for port in ["", "x", "-1", "65536"] {
        let line = format!("a=fmtp:MCDATA mcdata-ipconn-s-port={port}");
        assert_eq!(
            source_port(&line),
            Err(SdpError::Malformed("a=fmtp")),
            "{port}"
        );
    }
}

#[test]
fn only_a_live_mcdata_stream_over_udp_is_a_tunnel() {
    for (line, is_tunnel) in [
        ("application 9 UDP mcdata", true),
        ("application 0 udp MCDATA", false),
        ("application 9 udp MCPTT", false),
        ("application 9 tcp MCDATA", false),
        ("audio 9 udp MCDATA", false),
    ] {
        let offer = parse(&format!("m={line}\r\n")).unwrap();
        assert_eq!(offer.gre().is_some(), is_tunnel, "{line}");
    }
    let nowhere = HEAD.replace("c=IN IP4 192.0.2.1\r\n", "") + TUNNEL;
    assert_eq!(
        SessionDescription::parse(nowhere.as_bytes()),
        Err(SdpError::Missing("c= line"))
    );
}

#[test]
fn answer_takes_the_first_live_tunnel_and_refuses_the_rest() {
    let offer = parse(&format!(
        "m=message 9 TCP/MSRP *\r\na=path:msrp://h/1;tcp\r\na=accept-types:*\r\n\
         m=application 0 udp MCDATA\r\n{TUNNEL}{TUNNEL}"
    ))
    .unwrap();
    let ours = GreMedia::new(offer.origin.address.clone(), 2855);
    let answer = text(&offer.answer(offer.origin.clone(), ours));
    let lines = answer
        .lines()
        .filter(|it| it.starts_with("m=") || it.starts_with("a=fmtp"));
    let expected = [
        "m=message 0 TCP/MSRP *",
        "m=application 0 udp MCDATA",
        "m=application 2855 udp MCDATA",
        "a=fmtp:MCDATA mcdata-ipconn-s-port=2855",
        "m=application 0 udp MCDATA",
    ];
    assert_eq!(lines.collect::<Vec<_>>(), expected);
}
