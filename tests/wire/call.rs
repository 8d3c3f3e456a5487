//! The ad hoc INVITE, and the steps that most tests start with.

use crate::Server;
use crate::line::{Line, OUR_PATH, signalling};
use crate::phone::{Dialog, INFO, PSI, Phone, SIGNALLING, Sip, info, multipart};

pub const SUCCEEDED: &str = "SIP;cause=200;text=\"transmission succeeded\"";
pub const FAILED: &str = "SIP;cause=480;text=\"transmission failed\"";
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

#[derive(Clone)]
pub struct Invite {
    pub target: String,
    pub headers: String,
    pub sdp: String,
    pub params: Option<String>,
    pub list: Option<Vec<String>>,
    pub signalling: Vec<Vec<u8>>,
}

impl Invite {
    fn new(service: &str, direction: &str, to: &[&str]) -> Self {
        let icsi = format!("urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.{service}");
        Self {
            target: PSI.into(),
            headers: format!(
                "Accept-Contact: *;+g.3gpp.mcdata.{service};require;explicit\r\n\
                 Accept-Contact: *;+g.3gpp.icsi-ref=\"{icsi}\";require;explicit\r\nSupported: timer\r\n"
            ),
            sdp: sdp(direction, "actpass"),
            params: Some(format!(
                "<request-type>adhoc-group-{service}-session</request-type>"
            )),
            list: Some(
                to.iter()
                    .map(|user| format!("sip:{user}@mcx.example"))
                    .collect(),
            ),
            signalling: Vec::new(),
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

    pub fn body(&self) -> (&'static str, Vec<u8>) {
        let (info, list) = (
            self.params.as_deref().map(info),
            self.list.as_deref().map(list),
        );
        let mut parts = vec![("application/sdp", self.sdp.as_bytes())];
        parts.extend(info.iter().map(|xml| (INFO, xml.as_bytes())));
        parts.extend(
            list.iter()
                .map(|xml| ("application/resource-lists+xml", xml.as_bytes())),
        );
        parts.extend(self.signalling.iter().map(|part| (SIGNALLING, &part[..])));
        multipart(&parts)
    }

    pub fn send(&self, phone: &mut Phone) -> Dialog {
        let (kind, body) = self.body();
        let mut dialog = phone.dialog(&self.target, &self.target);
        let headers = format!("Contact: <sip:phone@{}>\r\n{}", phone.address, self.headers);
        phone.tell(&mut dialog, "INVITE", &headers, (kind, &body));
        dialog
    }

    pub fn outcome(&self, phone: &mut Phone) -> Sip {
        let mut dialog = self.send(phone);
        phone.outcome(&mut dialog, "INVITE")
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
        let direction = if setup.text().contains("a=sendrecv") {
            "sendrecv"
        } else {
            "recvonly"
        };
        let dialog = phone.reply(&setup, "200 OK", &sdp(direction, "active"));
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
    let (mut alice, phones) = (
        Phone::on(server, "alice"),
        members.map(|user| Phone::on(server, user)),
    );
    let dialog = invite.send(&mut alice);
    let members = phones.map(Party::answer);
    (Party::answered(alice, dialog), members)
}
