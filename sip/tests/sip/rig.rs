//! One endpoint in virtual time, facing a peer whose messages the test writes by hand.

use std::time::{Duration, Instant};

use bytes::Bytes;
use mcdata_sip::{
    Config, EndCause, Endpoint, Event, Flow, Message, Method, Request, Response, SessionId,
    Transport,
};
use rand::SeedableRng;
use rand::rngs::StdRng;

pub(crate) const OUR_SDP: &str = "v=0\r\no=us 1 1 IN IP4 192.0.2.1\r\n";
pub(crate) const PEER_SDP: &str = "v=0\r\no=peer 1 1 IN IP4 192.0.2.2\r\n";

pub(crate) fn flow(transport: Transport) -> Flow {
    let (local, remote) = (
        "192.0.2.1:5060".parse().unwrap(),
        "192.0.2.2:5070".parse().unwrap(),
    );
    Flow {
        transport,
        local,
        remote,
        connection: 1,
    }
}

/// Parses what we sent, and checks that rsip reads it the same way.
pub(crate) fn parse_twice(bytes: Bytes) -> Message {
    use rsip::prelude::*;
    let message = Message::parse(bytes).unwrap();
    let theirs = rsip::SipMessage::try_from(&message).unwrap();
    assert_eq!(theirs.call_id_header().unwrap().value(), message.call_id());
    assert_eq!(theirs.body(), message.body());
    assert_eq!(theirs.is_request(), message.is_request());
    assert_eq!(
        message.header("Content-Length"),
        Some(&*message.body().len().to_string())
    );
    message
}

/// A request from the peer. Its branch follows from the CSeq, so ACK and CANCEL match their INVITE.
pub(crate) fn request(
    method: &str,
    cseq: u32,
    to_tag: Option<&str>,
    headers: &str,
    body: &str,
) -> String {
    let tag = to_tag.map(|tag| format!(";tag={tag}")).unwrap_or_default();
    let content_type = if body.is_empty() {
        ""
    } else {
        "Content-Type: application/sdp\r\n"
    };
    format!(
        "{method} sip:us@192.0.2.1 SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.2:5070;branch=z9hG4bK-{cseq}\r\n\
         From: <sip:peer@example.org>;tag=peer\r\nTo: <sip:us@example.org>{tag}\r\nCall-ID: call\r\n\
         CSeq: {cseq} {method}\r\nContact: <sip:peer@192.0.2.2:5070>\r\n{headers}{content_type}\
         Content-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

/// The peer's response to a request of ours.
pub(crate) fn response(request: &Message, status: u16, headers: &str) -> String {
    let [via, from, to, cseq] =
        ["Via", "From", "To", "CSeq"].map(|name| request.header(name).unwrap());
    let tag = if request.to_tag().is_some() {
        ""
    } else {
        ";tag=peer"
    };
    format!(
        "SIP/2.0 {status} X\r\nVia: {via}\r\nFrom: {from}\r\nTo: {to}{tag}\r\nCall-ID: {}\r\n\
         CSeq: {cseq}\r\nContact: <sip:peer@192.0.2.2:5070>\r\n{headers}Content-Length: 0\r\n\r\n",
        request.call_id()
    )
}

pub(crate) fn invite() -> Request {
    let request = Request::new(Method::Invite, "sip:peer@example.org", "sip:us@example.org");
    request
        .call_id("call")
        .from_tag("us")
        .body("application/sdp", OUR_SDP)
}

pub(crate) fn answer() -> Response {
    Response::ok().body("application/sdp", OUR_SDP)
}

pub(crate) struct Rig {
    pub(crate) endpoint: Endpoint,
    pub(crate) now: Instant,
    pub(crate) flow: Flow,
}

impl Rig {
    pub(crate) fn udp() -> Self {
        Self::new(Transport::Udp, |_| {})
    }

    pub(crate) fn tcp() -> Self {
        Self::new(Transport::Tcp, |_| {})
    }

    pub(crate) fn new(transport: Transport, adjust: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config {
            allowed_methods: vec![Method::Register],
            ..Config::default()
        };
        adjust(&mut config);
        Self {
            endpoint: Endpoint::new(config, StdRng::seed_from_u64(1)),
            now: Instant::now(),
            flow: flow(transport),
        }
    }

    pub(crate) fn receive(&mut self, text: &str) {
        self.endpoint
            .handle_message(self.now, self.flow, Bytes::copy_from_slice(text.as_bytes()));
    }

    pub(crate) fn sent(&mut self) -> Vec<Message> {
        std::iter::from_fn(|| self.endpoint.poll_transmit())
            .map(|sent| parse_twice(sent.bytes))
            .collect()
    }

    /// Everything sent, as statuses and methods: `200 487`.
    pub(crate) fn summary(&mut self) -> String {
        self.sent().iter().map(label).collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    pub(crate) fn expect(&mut self, expected: &str) -> Message {
        let mut sent = self.sent();
        assert_eq!(
            sent.iter().map(label).collect::<Vec<_>>().join(" "),
            expected
        );
        sent.pop().unwrap()
    }

    #[track_caller]
    pub(crate) fn exchange(&mut self, text: &str, expected: &str) -> Message {
        self.receive(text);
        self.expect(expected)
    }

    /// Moves the clock on, stopping at each deadline.
    pub(crate) fn advance(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        while let Some(at) = self.endpoint.poll_timeout().filter(|&at| at <= end) {
            self.endpoint.handle_timeout(at);
        }
        self.now = end;
    }

    /// What is sent over the next `millis`, and when: `200@500 200@1500`.
    pub(crate) fn timeline(&mut self, millis: u64) -> String {
        let mut entries = Vec::new();
        for elapsed in (100..=millis).step_by(100) {
            self.advance(100);
            entries.extend(
                self.sent()
                    .iter()
                    .map(|sent| format!("{}@{elapsed}", label(sent))),
            );
        }
        entries.join(" ")
    }

    #[track_caller]
    pub(crate) fn event(&mut self) -> Event {
        self.endpoint.poll_event().expect("an event")
    }

    #[track_caller]
    pub(crate) fn ended(&mut self) -> EndCause {
        let Event::Ended { cause, .. } = self.event() else {
            panic!("not Ended")
        };
        cause
    }

    #[track_caller]
    pub(crate) fn invited(&mut self, headers: &str) -> SessionId {
        self.receive(&request("INVITE", 1, None, headers, PEER_SDP));
        let Event::Invite { session, .. } = self.event() else {
            panic!("not Invite")
        };
        session
    }

    /// A session that the peer started and has acknowledged, and our 200.
    pub(crate) fn established_as_callee(&mut self, headers: &str) -> (SessionId, Message) {
        let session = self.invited(headers);
        self.endpoint.accept(self.now, session, answer());
        let ok = self.expect("200");
        self.receive(&request("ACK", 1, ok.to_tag(), "", ""));
        (session, ok)
    }

    pub(crate) fn call(&mut self) -> (SessionId, Message) {
        (
            self.endpoint.invite(self.now, self.flow, invite()),
            self.expect("INVITE"),
        )
    }

    /// A session that we started, answered with `headers`, and our ACK.
    pub(crate) fn established_as_caller(&mut self, headers: &str) -> (SessionId, Message) {
        let (session, invite) = self.call();
        let ack = self.exchange(&response(&invite, 200, headers), "ACK");
        assert!(matches!(self.event(), Event::Answered { .. }));
        (session, ack)
    }

    /// With a silent peer, everything is freed and the application hears nothing more.
    #[track_caller]
    pub(crate) fn assert_drains(&mut self) {
        self.advance(70_000);
        self.sent();
        assert!(self.endpoint.poll_event().is_none());
        assert!(self.endpoint.is_idle(), "{:?}", self.endpoint.counts());
    }
}

fn label(message: &Message) -> String {
    message
        .status()
        .map_or(message.method().to_string(), |status| status.to_string())
}
