//! MCData users who share one SIP flow, and what they write. The first is the originator.

use std::net::SocketAddr;
use std::ops::Range;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use mcdata_bench::content::{FD_SIGNALLING, PAYLOAD, SIGNALLING, multipart, signalling};
use mcdata_security::Signer;

use super::msrp::client_uri;
use super::sip::{Message, Request, sdp};
use crate::net::{Flow, Poller, READ_BYTES, Transport};

/// The token of the SIP flow. An MSRP connection's is the index of its user.
pub(super) const FLOW: usize = usize::MAX;
const PSI: &str = "sip:mcdata@mcx.example";
pub(super) const INFO: &str = "application/vnd.3gpp.mcdata-info+xml";
const LIST: &str = "application/resource-lists+xml";
const LOCATION: &str = "application/vnd.3gpp.mcdata-location-info+xml";
const TOKEN_SECONDS: u64 = 86_400;
/// Few enough for a UDP socket's default buffer.
const LOG_ONS_AT_ONCE: usize = 32;

/// What a communication is for.
#[derive(Clone, Copy)]
pub(crate) enum Service {
    ShortData,
    /// Short data among those who meet these.
    ByCriteria(&'static str),
    File {
        len: usize,
    },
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
    pub(super) call: usize,
}

pub(crate) fn user_id(user: usize) -> String {
    format!("sip:u{user:05}@mcx.example")
}

impl Phones {
    pub(crate) fn new(transport: Transport, to: SocketAddr, users: Range<usize>) -> Result<Self> {
        Self::on(Flow::connect(transport, to)?, users)
    }

    pub(crate) fn on(flow: Flow, users: Range<usize>) -> Result<Self> {
        let poller = Poller::new()?;
        poller.add(&flow, FLOW)?;
        let address = flow.local_addr()?;
        Ok(Self {
            via: match flow {
                Flow::Udp(_) => format!("UDP {address}"),
                Flow::Tcp(_) => format!("TCP {address}"),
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
        self.each_asks("REGISTER", |phones, user| {
            Ok(phones.register(user, &signer.sign(&user_id(user), expires)?))
        })
    }

    /// Has every user report this 24-bit latitude, at 22.5° east.
    pub(crate) fn report_latitude(&mut self, latitude: u32) -> Result<()> {
        let body = format!(
            "<location-info xmlns=\"urn:3gpp:ns:mcdataLocationInfo:1.0\"><Report><CurrentLocation><CurrentCoordinate>\
             <longitude><threebytes>1048576</threebytes></longitude><latitude><threebytes>{latitude}</threebytes></latitude>\
             </CurrentCoordinate></CurrentLocation></Report></location-info>"
        );
        self.each_asks("MESSAGE", |phones, user| {
            Ok(phones.request("MESSAGE", user, PSI, "", (LOCATION, body.as_bytes())))
        })
    }

    /// Sends a request for each user, and waits for their 200s.
    fn each_asks(
        &mut self,
        method: &str,
        request: impl Fn(&mut Self, usize) -> Result<Vec<u8>>,
    ) -> Result<()> {
        let users: Vec<_> = self.users.clone().collect();
        for batch in users.chunks(LOG_ONS_AT_ONCE) {
            for &user in batch {
                let request = request(self, user)?;
                self.send(&request)?;
            }
            let mut accepted = 0;
            while accepted < batch.len() {
                self.flush()?;
                self.poller
                    .wait()
                    .with_context(|| format!("sending {method}"))?;
                for message in self.read()? {
                    let is_accepted = message.kind()? == (method, Some("200"));
                    ensure!(is_accepted, "a {method} got {}", message.head());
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

    /// The index of the user in a message's To or From.
    pub(super) fn user_in(&self, header: &str, message: &Message) -> Result<usize> {
        let uri = message.uri(header)?;
        (uri.strip_prefix("sip:u"))
            .and_then(|rest| rest.split('@').next()?.parse().ok())
            .filter(|user| self.users.contains(user))
            .map(|user| user - self.users.start)
            .with_context(|| format!("{uri} is not one of these users"))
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

    /// A request that starts a new call.
    fn request(
        &mut self,
        method: &str,
        user: usize,
        target: &str,
        headers: &str,
        (kind, body): (&str, &[u8]),
    ) -> Vec<u8> {
        self.call += 1;
        let request = Request {
            method,
            target,
            via: &self.via,
            from: &user_id(user),
            to: &format!("<{target}>"),
            call: self.call,
            headers: &format!("{}\r\n{headers}", self.contact(user)),
        };
        request.with_body(kind, body)
    }

    /// The list of all but the originator, with `suffix` on each URI.
    fn list(&self, suffix: &str) -> String {
        list(self.users.clone().skip(1), suffix)
    }

    /// One-to-one short data, of these signalling and payload parts.
    pub(super) fn message(&mut self, from: usize, to: usize, parts: &[Vec<u8>; 2]) -> Vec<u8> {
        let info = info(&format!(
            "<request-type>one-to-one-sds</request-type>\
             <mcdata-client-id type=\"Normal\"><mcdataString>client-{from}</mcdataString></mcdata-client-id>"
        ));
        let (kind, body) = multipart(&[
            (INFO, info.as_bytes()),
            (LIST, list(to..=to, "").as_bytes()),
            (SIGNALLING, &parts[0]),
            (PAYLOAD, &parts[1]),
        ]);
        let [by_tag, by_icsi] = accept_contacts("sds");
        let headers = format!("Accept-Contact: {by_tag}\r\nAccept-Contact: {by_icsi}\r\n");
        self.request("MESSAGE", from, PSI, &headers, (kind, &body))
    }

    pub(super) fn pre_establish(&mut self, index: usize) -> Vec<u8> {
        let offer = sdp(&self.uri(index), "sendrecv", "actpass");
        let info = info(
            "<anyExt><pre-established-session-ind>true</pre-established-session-ind></anyExt>",
        );
        let (kind, body) = multipart(&[
            ("application/sdp", offer.as_bytes()),
            (INFO, info.as_bytes()),
        ]);
        self.request(
            "INVITE",
            self.users.start + index,
            PSI,
            "Supported: timer\r\n",
            (kind, &body),
        )
    }

    /// The originator's REFER to all the others, for the session that the 200 `standby` made.
    pub(super) fn refer(&mut self, standby: &Message) -> Result<Vec<u8>> {
        let offer = sdp(&self.uri(0), "sendrecv", "actpass");
        let info = info("<request-type>adhoc-group-sds-session</request-type>");
        let (kind, body) = multipart(&[
            ("application/sdp", offer.as_bytes()),
            (INFO, info.as_bytes()),
        ]);
        let [by_tag, by_icsi] = accept_contacts("sds").map(|it| escaped(it.as_bytes()));
        let list = self.list(&format!(
            "?Accept-Contact={by_tag}&amp;Accept-Contact={by_icsi}&amp;Content-Type={}&amp;body={}",
            escaped(kind.as_bytes()),
            escaped(&body)
        ));
        let headers = "Require: multiple-refer\r\nRefer-To: <cid:list@mcx.example>\r\nContent-ID: <list@mcx.example>\r\n";
        self.refer_with(standby, headers, (LIST, list.as_bytes()))
    }

    pub(super) fn refer_bye(
        &mut self,
        standby: &Message,
        session: &str,
        headers: &str,
    ) -> Result<Vec<u8>> {
        self.refer_with(
            standby,
            &format!("Refer-To: <{session};method=BYE>\r\n{headers}"),
            ("", b""),
        )
    }

    fn refer_with(
        &mut self,
        standby: &Message,
        headers: &str,
        body: (&str, &[u8]),
    ) -> Result<Vec<u8>> {
        let (call, to) = (standby.header("Call-ID")?, standby.header("To")?);
        let (_, tag) = to.split_once(";tag=").context("no tag")?;
        let headers = format!(
            "Target-Dialog: {call};local-tag={tag};remote-tag={call}\r\nRefer-Sub: false\r\nSupported: norefersub\r\n{headers}"
        );
        Ok(self.request(
            "REFER",
            self.users.start,
            standby.uri("Contact")?,
            &headers,
            body,
        ))
    }

    /// The originator's INVITE to all the others.
    pub(super) fn invite(&mut self, service: Service) -> Vec<u8> {
        let from = user_id(self.users.start);
        let (name, offer, file_signalling) = match service {
            Service::ShortData | Service::ByCriteria(_) => {
                ("sds", sdp(&self.uri(0), "sendrecv", "actpass"), None)
            }
            Service::File { len } => {
                let offer = format!(
                    "{}a=file-selector:name:\"map.bin\" type:application/octet-stream size:{len}\r\n\
                     a=file-transfer-id:map\r\n",
                    sdp(&self.uri(0), "sendonly", "actpass")
                );
                ("fd", offer, Some(signalling(FD_SIGNALLING, &from)))
            }
        };
        let (criteria, list) = match service {
            Service::ByCriteria(criteria) => (
                format!("<comn-participants-criteria>{criteria}</comn-participants-criteria>"),
                None,
            ),
            _ => (String::new(), Some(self.list(""))),
        };
        let info = info(&format!(
            "<request-type>adhoc-group-{name}-session</request-type>{criteria}"
        ));
        let mut parts = vec![
            ("application/sdp", offer.as_bytes()),
            (INFO, info.as_bytes()),
        ];
        parts.extend(list.iter().map(|list| (LIST, list.as_bytes())));
        parts.extend(file_signalling.iter().map(|part| (SIGNALLING, &part[..])));
        let (kind, body) = multipart(&parts);
        let [by_tag, by_icsi] = accept_contacts(name);
        let headers = format!(
            "Accept-Contact: {by_tag}\r\nAccept-Contact: {by_icsi}\r\nSupported: timer\r\n"
        );
        self.request("INVITE", self.users.start, PSI, &headers, (kind, &body))
    }

    /// The caller's ACK or BYE, in the dialog that the 200 `answer` made.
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
            from: answer.uri("From")?,
            to: answer.header("To")?,
            call: answer.header("Call-ID")?.parse()?,
            headers,
        };
        Ok(request.bodiless())
    }

    /// A member's 200 to `invite`.
    pub(super) fn answer(&self, index: usize, invite: &Message, service: Service) -> Vec<u8> {
        let direction = match service {
            Service::ShortData | Service::ByCriteria(_) => "sendrecv",
            Service::File { .. } => "recvonly",
        };
        let contact = self.contact(self.users.start + index) + "\r\n";
        invite.accept(&contact, &sdp(&self.uri(index), direction, "active"))
    }
}

fn list(users: impl Iterator<Item = usize>, suffix: &str) -> String {
    let entries: String = users
        .map(|user| format!("<entry uri=\"{}{suffix}\"/>", user_id(user)))
        .collect();
    format!(
        "<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\"><list>{entries}</list></resource-lists>"
    )
}

fn accept_contacts(service: &str) -> [String; 2] {
    let icsi = format!("urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.{service}");
    [
        format!("*;+g.3gpp.mcdata.{service};require;explicit"),
        format!("*;+g.3gpp.icsi-ref=\"{icsi}\";require;explicit"),
    ]
}

/// For the headers of a SIP URI (RFC 3261 section 25.1).
fn escaped(bytes: &[u8]) -> String {
    let escape = |byte: &u8| match byte.is_ascii_alphanumeric() || b"-_./:+".contains(byte) {
        true => char::from(*byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    bytes.iter().map(escape).collect()
}

fn info(params: &str) -> String {
    format!(
        "<mcdatainfo xmlns=\"urn:3gpp:ns:mcdataInfo:1.0\"><mcdata-Params>{params}</mcdata-Params></mcdatainfo>"
    )
}
