//! MCData users who share one SIP flow, and what they write. The first is the originator.

use std::net::SocketAddr;
use std::ops::Range;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use mcdata_bench::content::{FD_SIGNALLING, SIGNALLING, multipart, signalling};
use mcdata_security::Signer;

use super::msrp::client_uri;
use super::sip::{Message, Request, sdp};
use crate::net::{Flow, Poller, READ_BYTES, Transport};

/// The token of the SIP flow. An MSRP connection's is the index of its user.
pub(super) const FLOW: usize = usize::MAX;
const PSI: &str = "sip:mcdata@mcx.example";
const INFO: &str = "application/vnd.3gpp.mcdata-info+xml";
const TOKEN_SECONDS: u64 = 86_400;
/// Few enough for a UDP socket's default buffer.
const LOG_ONS_AT_ONCE: usize = 32;

/// What a communication is for.
#[derive(Clone, Copy)]
pub(crate) enum Service {
    ShortData,
    File { len: usize },
}

pub(crate) struct Phones {
    pub(super) flow: Flow,
    pub(super) poller: Poller,
    pub(super) buffer: Vec<u8>,
    pub(super) users: Range<usize>,
    /// Bytes of SIP sent so far.
    pub(super) sent: usize,
    address: SocketAddr,
    via: String,
    /// Numbers the calls. Other phones' users, and so their numbers, are different.
    call: usize,
}

pub(crate) fn user_id(user: usize) -> String {
    format!("sip:u{user:05}@mcx.example")
}

impl Phones {
    pub(crate) fn new(transport: Transport, to: SocketAddr, users: Range<usize>) -> Result<Self> {
        let (flow, poller) = (Flow::connect(transport, to)?, Poller::new()?);
        poller.add(&flow, FLOW)?;
        let address = flow.local_addr()?;
        Ok(Self {
            via: match transport {
                Transport::Udp => format!("UDP {address}"),
                Transport::Tcp => format!("TCP {address}"),
            },
            call: users.start * 10_000_000,
            buffer: vec![0; READ_BYTES],
            sent: 0,
            flow,
            poller,
            users,
            address,
        })
    }

    pub(crate) fn log_on(&mut self, signer: &Signer) -> Result<()> {
        let expires = SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs() + TOKEN_SECONDS;
        let users: Vec<_> = self.users.clone().collect();
        for batch in users.chunks(LOG_ONS_AT_ONCE) {
            for &user in batch {
                let register = self.register(user, &signer.sign(&user_id(user), expires)?);
                self.send(&register)?;
            }
            let mut accepted = 0;
            while accepted < batch.len() {
                self.flush()?;
                self.poller.wait().context("logging on")?;
                for message in self.read()? {
                    let is_accepted = message.kind()? == ("REGISTER", Some("200"));
                    ensure!(is_accepted, "a log-on got {}", message.head());
                    accepted += 1;
                }
            }
        }
        Ok(())
    }

    /// How many users have been sent a BYE that nothing has read yet.
    pub(crate) fn count_released(&mut self) -> Result<usize> {
        let messages = self.read()?;
        Ok((messages.iter().filter(|it| it.head().starts_with("BYE "))).count())
    }

    pub(super) fn send(&mut self, message: &[u8]) -> Result<()> {
        self.sent += message.len();
        self.flow.send(message)
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        self.flow.flush(&self.poller, FLOW)
    }

    pub(super) fn read(&mut self) -> Result<Vec<Message>> {
        Message::read(&mut self.flow, &mut self.buffer)
    }

    /// The index of the user in the To of a request.
    pub(super) fn addressee(&self, request: &Message) -> Result<usize> {
        let to = request.uri("To")?;
        (to.strip_prefix("sip:u"))
            .and_then(|rest| rest.split('@').next()?.parse().ok())
            .filter(|user| self.users.contains(user))
            .map(|user| user - self.users.start)
            .with_context(|| format!("{to} is not one of these users"))
    }

    /// The MSRP URI of the user with that index.
    pub(super) fn uri(&self, index: usize) -> String {
        client_uri(self.users.start + index)
    }

    fn contact(&self, user: usize) -> String {
        format!("Contact: <sip:u{user:05}@{}>", self.address)
    }

    fn register(&mut self, user: usize, token: &str) -> Vec<u8> {
        self.call += 1;
        let (id, contact) = (user_id(user), self.contact(user));
        let body = info(&format!(
            "<mcdata-access-token type=\"Normal\"><mcdataString>{token}</mcdataString></mcdata-access-token>\
             <mcdata-client-id type=\"Normal\"><mcdataString>client-{user}</mcdataString></mcdata-client-id>"
        ));
        let request = Request {
            method: "REGISTER",
            target: "sip:mcx.example",
            via: &self.via,
            from: &id,
            to: &format!("<{id}>"),
            call: self.call,
            headers: &format!("{contact};+g.3gpp.mcdata.sds;+g.3gpp.mcdata.fd\r\n"),
        };
        request.with_body(INFO, body.as_bytes())
    }

    /// The originator's INVITE to all the others, which starts a new call.
    pub(super) fn invite(&mut self, service: Service) -> Vec<u8> {
        self.call += 1;
        let from = user_id(self.users.start);
        let (name, offer, file_signalling) = match service {
            Service::ShortData => ("sds", sdp(&self.uri(0), "sendrecv", "actpass"), None),
            Service::File { len } => {
                let offer = format!(
                    "{}a=file-selector:name:\"map.bin\" type:application/octet-stream size:{len}\r\n\
                     a=file-transfer-id:map\r\n",
                    sdp(&self.uri(0), "sendonly", "actpass")
                );
                ("fd", offer, Some(signalling(FD_SIGNALLING, &from)))
            }
        };
        let info = info(&format!(
            "<request-type>adhoc-group-{name}-session</request-type>"
        ));
        let entries: String = (self.users.clone().skip(1))
            .map(|user| format!("<entry uri=\"{}\"/>", user_id(user)))
            .collect();
        let list = format!(
            "<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\"><list>{entries}</list></resource-lists>"
        );
        let mut parts = vec![
            ("application/sdp", offer.as_bytes()),
            (INFO, info.as_bytes()),
            ("application/resource-lists+xml", list.as_bytes()),
        ];
        parts.extend(file_signalling.iter().map(|part| (SIGNALLING, &part[..])));
        let (kind, body) = multipart(&parts);
        let headers = format!(
            "{}\r\nAccept-Contact: *;+g.3gpp.mcdata.{name};require;explicit\r\n\
             Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.{name}\";require;explicit\r\n\
             Supported: timer\r\n",
            self.contact(self.users.start)
        );
        let request = Request {
            method: "INVITE",
            target: PSI,
            via: &self.via,
            from: &from,
            to: &format!("<{PSI}>"),
            call: self.call,
            headers: &headers,
        };
        request.with_body(kind, &body)
    }

    /// The originator's ACK or BYE, in the dialog that the 200 `answer` made.
    pub(super) fn in_dialog(
        &self,
        method: &str,
        headers: &str,
        answer: &Message,
    ) -> Result<Vec<u8>> {
        let request = Request {
            method,
            target: answer.uri("Contact")?,
            via: &self.via,
            from: &user_id(self.users.start),
            to: answer.header("To")?,
            call: self.call,
            headers,
        };
        Ok(request.bodiless())
    }

    /// A member's 200 to `invite`.
    pub(super) fn answer(&self, index: usize, invite: &Message, service: Service) -> Vec<u8> {
        let direction = match service {
            Service::ShortData => "sendrecv",
            Service::File { .. } => "recvonly",
        };
        let contact = self.contact(self.users.start + index) + "\r\n";
        invite.accept(&contact, &sdp(&self.uri(index), direction, "active"))
    }
}

fn info(params: &str) -> String {
    format!(
        "<mcdatainfo xmlns=\"urn:3gpp:ns:mcdataInfo:1.0\"><mcdata-Params>{params}</mcdata-Params></mcdatainfo>"
    )
}
