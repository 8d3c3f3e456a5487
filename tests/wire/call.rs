//! The requests that start a communication, and the steps that most tests start with.

use crate::Server;
use crate::line::{Line, OUR_PATH, payload, signalling, stamped};
use crate::phone::{
    Dialog, INFO, PAYLOAD, PSI, Phone, SIGNALLING, Sip, accept_contacts, id, info, multipart,
    wrapped,
};

pub const SUCCEEDED: &str = "SIP;cause=200;text=\"transmission succeeded\"";
pub const FAILED: &str = "SIP;cause=480;text=\"transmission failed\"";
pub const LIST: &str = "application/resource-lists+xml";
pub const RELEASED: &str = "SIP;cause=200;text=\"communication released\"";

pub fn sdp(direction: &str, setup: &str) -> String {
    format!(
        "v=0\r\no=- 1 1 IN IP4 10.1.2.3\r\ns=-\r\nt=0 0\r\nm=message 9 TCP/MSRP *\r\nc=IN IP4 10.1.2.3\r\na={direction}\r\n\
         a=path:{OUR_PATH}\r\na=accept-types:{SIGNALLING} application/vnd.3gpp.mcdata-payload\r\na=setup:{setup}\r\na=connection:new\r\n"
    )
}

pub fn list(uris: &[String]) -> String {
    let entries: String = uris
        .iter()
        .map(|uri| format!("<entry uri=\"{uri}\"/>"))
        .collect();
    format!(
        "<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\"><list>{entries}</list></resource-lists>"
    )
}

pub fn by_criteria(criteria: &str) -> Invite {
    let param = format!(
        "<anyExt><comn-participants-criteria>{criteria}</comn-participants-criteria></anyExt>"
    );
    Invite::session(&[])
        .with(|it| it.list = None)
        .with_param(&param)
}

/// The server's offer, answered.
pub fn answer_to(offer: &Sip) -> String {
    match offer.text().contains("a=sendrecv") {
        true => sdp("sendrecv", "active"),
        false => sdp("recvonly", "active"),
    }
}

/// What a one-to-one or group request asks for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// Short data in a SIP MESSAGE.
    Message,
    Standalone,
    Session,
    File,
}

impl Form {
    pub fn service(self) -> &'static str {
        if self == Self::File { "fd" } else { "sds" }
    }

    pub fn request_type(self, scope: &str) -> String {
        let suffix = if self == Self::Session {
            "-session"
        } else {
            ""
        };
        format!("{scope}-{}{suffix}", self.service())
    }

    /// It names no sender, so anybody may send it.
    fn request(self, scope: &str, to: &[&str]) -> Invite {
        let request = match self {
            Self::Message => Invite::standalone(to).with(|it| {
                (it.method, it.signalling) = ("MESSAGE", vec![stamped(&[1], 0x11)]);
                it.parts.push((PAYLOAD, payload(b"hello")));
                it.sdp.clear();
            }),
            Self::Standalone => Invite::standalone(to),
            Self::Session => Invite::session(to),
            Self::File => Invite::file(to, 5).with(|it| it.signalling = vec![stamped(&[2], 0x11)]),
        };
        request.typed(&self.request_type(scope))
    }

    pub fn to(self, users: &[&str]) -> Invite {
        self.request("one-to-one", users)
    }

    pub fn to_group(self, group: &str) -> Invite {
        self.request("group", &[])
            .with(|it| (it.list, it.group) = (None, Some(id(group))))
    }
}

/// An INVITE, or a MESSAGE with the same parts but the SDP.
#[derive(Clone)]
pub struct Invite {
    pub method: &'static str,
    pub target: String,
    pub headers: String,
    pub sdp: String,
    pub params: Option<String>,
    pub list: Option<Vec<String>>,
    pub group: Option<String>,
    pub signalling: Vec<Vec<u8>>,
    /// Any others.
    pub parts: Vec<(&'static str, Vec<u8>)>,
}

impl Invite {
    pub fn new(service: &str, direction: &str, to: &[&str]) -> Self {
        Self {
            method: "INVITE",
            target: PSI.into(),
            headers: accept_contacts(service) + "Supported: timer\r\n",
            sdp: sdp(direction, "actpass"),
            params: Some(format!(
                "<request-type>adhoc-group-{service}-session</request-type>"
            )),
            list: Some(to.iter().map(|user| id(user)).collect()),
            group: None,
            signalling: Vec::new(),
            parts: Vec::new(),
        }
    }

    pub fn standalone(to: &[&str]) -> Self {
        Self::new("sds", "sendonly", to)
    }

    pub fn session(to: &[&str]) -> Self {
        Self::new("sds", "sendrecv", to)
    }

    pub fn file(to: &[&str], size: u64) -> Self {
        let mut invite = Self::new("fd", "sendonly", to);
        invite.sdp += &format!(
            "a=file-selector:name:\"a b.png\" type:image/png size:{size}\r\na=file-transfer-id:Q6LM\r\n"
        );
        Self {
            signalling: vec![signalling(2, "alice")],
            ..invite
        }
    }

    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    pub fn with_param(self, xml: &str) -> Self {
        self.with(|it| it.params.get_or_insert_default().push_str(xml))
    }

    pub fn typed(self, request_type: &str) -> Self {
        self.with(|it| it.params = Some(format!("<request-type>{request_type}</request-type>")))
    }

    pub fn with_header(self, line: &str) -> Self {
        self.with(|it| it.headers += &format!("{line}\r\n"))
    }

    /// Resizes the payload or the file of a [`Form`].
    pub fn sized(self, len: usize) -> Self {
        self.with(|it| {
            it.sdp = it.sdp.replace("size:5\r", &format!("size:{len}\r"));
            if let Some((PAYLOAD, content)) = it.parts.first_mut() {
                *content = payload(&vec![b'x'; len]);
            }
        })
    }

    pub fn body(&self) -> (&'static str, Vec<u8>) {
        let group = (self.group.as_ref()).map(|it| wrapped("mcdata-request-uri", it));
        let (info, list) = (
            (self.params.clone()).map(|it| info(&(it + &group.unwrap_or_default()))),
            self.list.as_deref().map(list),
        );
        let mut parts = Vec::new();
        if !self.sdp.is_empty() {
            parts.push(("application/sdp", self.sdp.as_bytes()));
        }
        parts.extend(info.iter().map(|xml| (INFO, xml.as_bytes())));
        parts.extend(list.iter().map(|xml| (LIST, xml.as_bytes())));
        parts.extend(self.signalling.iter().map(|part| (SIGNALLING, &part[..])));
        parts.extend(self.parts.iter().map(|(kind, part)| (*kind, &part[..])));
        multipart(&parts)
    }

    pub fn send(&self, phone: &mut Phone) -> Dialog {
        let (kind, body) = self.body();
        let mut dialog = phone.dialog(&self.target, &self.target);
        let headers = format!("Contact: <sip:phone@{}>\r\n{}", phone.address, self.headers);
        phone.tell(&mut dialog, self.method, &headers, (kind, &body));
        dialog
    }

    pub fn outcome(&self, phone: &mut Phone) -> Sip {
        let mut dialog = self.send(phone);
        phone.outcome(&mut dialog, self.method)
    }

    /// Returns what `callee` is sent. An invitation is declined, so that nothing is left of it.
    #[track_caller]
    pub fn as_seen_by(&self, caller: &mut Phone, callee: &mut Phone) -> Sip {
        if self.method == "MESSAGE" {
            self.outcome(caller).is(202);
            return callee.paged();
        }
        let mut dialog = self.send(caller);
        let invitation = callee.expect("INVITE");
        callee.reply(&invitation, "480 Temporarily Unavailable", "");
        caller.outcome(&mut dialog, "INVITE").is(480);
        invitation
    }
}

/// A client in a communication.
pub struct Party {
    pub phone: Phone,
    pub dialog: Dialog,
    /// The message with the server's SDP.
    pub setup: Sip,
    pub line: Line,
}

impl Party {
    /// Answers the next INVITE and binds.
    pub fn answer(mut phone: Phone) -> Self {
        let setup = phone.expect("INVITE");
        let dialog = phone.reply(&setup, "200 OK", &answer_to(&setup));
        Self {
            line: Line::bound(&setup),
            phone,
            dialog,
            setup,
        }
    }

    /// Takes the 200 to its INVITE and binds.
    pub fn answered(mut phone: Phone, mut dialog: Dialog) -> Self {
        let setup = phone.outcome(&mut dialog, "INVITE").is(200);
        Self {
            line: Line::bound(&setup),
            phone,
            dialog,
            setup,
        }
    }

    pub fn hang_up(&mut self, headers: &str) {
        self.phone.bye(&mut self.dialog, headers);
    }
}

/// Alice sends `invite`, and each of `members` answers.
pub fn gather<const N: usize>(
    server: &Server,
    invite: Invite,
    members: [&str; N],
) -> (Party, [Party; N]) {
    let alice = Phone::on(server, "alice");
    connect(alice, &invite, members.map(|user| Phone::on(server, user)))
}

pub fn connect<const N: usize>(
    mut caller: Phone,
    invite: &Invite,
    members: [Phone; N],
) -> (Party, [Party; N]) {
    let dialog = invite.send(&mut caller);
    let members = members.map(Party::answer);
    (Party::answered(caller, dialog), members)
}
