//! Calls through a SIP proxy, over UDP: INVITE with an MSRP offer, 100, 200, ACK, BYE and 200.

use std::collections::HashSet;
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::msrp::client_uri;
use super::sip::{Message, Request, sdp};
use crate::net::{Flow, Poller, READ_BYTES, Transport};

const CALLER: &str = "sip:alice@example.invalid";
const CALLEE: &str = "sip:bob@example.invalid";
const PING_WAIT: Duration = Duration::from_millis(50);

/// Succeeds if the proxy answers. With no hops left, the request goes no further.
pub(crate) fn ping(socket: &UdpSocket, proxy: SocketAddr) -> Result<()> {
    let request = format!(
        "OPTIONS {CALLEE} SIP/2.0\r\nVia: SIP/2.0/UDP {};branch=z9hG4bKping\r\nMax-Forwards: 0\r\n\
         From: <{CALLER}>;tag=ping\r\nTo: <{CALLEE}>\r\nCall-ID: ping\r\nCSeq: 1 OPTIONS\r\n\
         Content-Length: 0\r\n\r\n",
        socket.local_addr()?
    );
    socket.set_read_timeout(Some(PING_WAIT))?;
    socket.send_to(request.as_bytes(), proxy)?;
    socket.recv(&mut [0; 2048])?;
    Ok(())
}

/// Both ends of the calls.
pub(crate) struct Calls {
    /// The caller's and the callee's, each with its index for a token.
    flows: [Flow; 2],
    contacts: [String; 2],
    via: String,
    poller: Poller,
    buffer: Vec<u8>,
    started: usize,
}

impl Calls {
    /// `callee` is the proxy's next hop.
    pub(crate) fn new(proxy: SocketAddr, callee: UdpSocket) -> Result<Self> {
        let caller = Flow::connect(Transport::Udp, proxy)?;
        let (callee, poller) = (Flow::udp(callee, proxy)?, Poller::new()?);
        poller.add(&caller, 0)?;
        poller.add(&callee, 1)?;
        let addresses = [caller.local_addr()?, callee.local_addr()?];
        Ok(Self {
            flows: [caller, callee],
            contacts: addresses.map(|address| format!("Contact: <sip:phone@{address}>\r\n")),
            via: format!("UDP {}", addresses[0]),
            poller,
            buffer: vec![0; READ_BYTES],
            started: 0,
        })
    }

    /// Starts `count` calls at once, and returns when all have ended.
    pub(crate) fn make(&mut self, count: usize) -> Result<()> {
        let mut open: HashSet<_> = (self.started..self.started + count).collect();
        self.started += count;
        for &call in &open {
            let request = Request {
                method: "INVITE",
                target: CALLEE,
                via: &self.via,
                from: CALLER,
                to: &format!("<{CALLEE}>"),
                call,
                headers: &self.contacts[0],
            };
            let offer = sdp(&client_uri(call), "sendrecv", "actpass");
            self.flows[0].send(&request.with_body("application/sdp", offer.as_bytes()))?;
        }
        while !open.is_empty() {
            let ready = self.poller.wait();
            for index in 0..ready.with_context(|| format!("{} calls are open", open.len()))? {
                let end = self.poller.token(index);
                for message in Message::read(&mut self.flows[end], &mut self.buffer)? {
                    if let Some(ended) = self.handle(end, &message)? {
                        open.remove(&ended);
                    }
                }
            }
        }
        Ok(())
    }

    /// Returns the call that `message` ends.
    fn handle(&mut self, end: usize, message: &Message) -> Result<Option<usize>> {
        let (flow, call) = (&mut self.flows[end], message.header("Call-ID")?.parse()?);
        match message.kind()? {
            ("INVITE", Some("100")) | ("ACK", None) => {}
            ("INVITE", None) => {
                let answer = sdp(&client_uri(call), "sendrecv", "passive");
                flow.send(&message.accept(&self.contacts[end], &answer))?;
            }
            ("INVITE", Some("200")) => {
                for method in ["ACK", "BYE"] {
                    let request = Request {
                        method,
                        target: message.uri("Contact")?,
                        via: &self.via,
                        from: CALLER,
                        to: message.header("To")?,
                        call,
                        headers: &format!("Route: {}\r\n", message.header("Record-Route")?),
                    };
                    flow.send(&request.bodiless())?;
                }
            }
            ("BYE", None) => flow.send(&message.accept("", ""))?,
            ("BYE", Some("200")) => return Ok(Some(call)),
            _ => bail!("unexpected: {}", message.head()),
        }
        Ok(None)
    }
}
