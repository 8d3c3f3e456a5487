//! A client with a pre-established session, and the REFERs that it sends.

use crate::Server;
use crate::call::{Invite, answer_to, list, sdp};
use crate::line::Line;
use crate::phone::{Dialog, Phone, Sip, uri};

pub const RELEASE: &str = "Reason: SIP;cause=200;text=\"User requested release\"\r\n";
pub const NO_SUBSCRIPTION: &str = "Refer-Sub: false\r\nSupported: norefersub\r\n";

pub fn pre_establish() -> Invite {
    Invite::session(&[]).with(|it| {
        it.list = None;
        it.params = Some(
            "<anyExt><pre-established-session-ind>true</pre-established-session-ind></anyExt>"
                .into(),
        );
    })
}

fn escaped(bytes: &[u8]) -> String {
    let escape = |byte: &u8| match byte.is_ascii_alphanumeric() {
        true => char::from(*byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    bytes.iter().map(escape).collect()
}

/// The headers portion of a URI.
pub fn nested(headers: &str, (kind, body): (&str, &[u8])) -> String {
    let fields = headers.lines().map(|line| line.split_once(": ").unwrap());
    let fields: String = (fields.chain([("Content-Type", kind)]))
        .map(|(name, value)| format!("{name}={}&", escaped(value.as_bytes())))
        .collect();
    format!("?{fields}body={}", escaped(body))
}

pub struct Refer {
    pub headers: String,
    pub body: (&'static str, Vec<u8>),
}

impl Refer {
    /// What `invite` asks for: inside each entry if it has a list or a group, and otherwise as the body.
    pub fn like(invite: &Invite) -> Self {
        let headers = format!(
            "{NO_SUBSCRIPTION}Require: multiple-refer\r\nRefer-To: <cid:a%2Fb@x>\r\nContent-ID: <a/b@x>\r\n"
        );
        let (kind, body) = invite.clone().with(|it| it.list = None).body();
        let group = invite.group.clone().map(|it| vec![it]);
        let Some(users) = invite.list.clone().or(group) else {
            return Self {
                headers: headers + &invite.headers,
                body: (kind, body),
            };
        };
        let inside = nested(&invite.headers, (kind, &body)).replace('&', "&amp;");
        let entries: Vec<_> = users.iter().map(|user| format!("{user}{inside}")).collect();
        Self {
            headers,
            body: ("application/resource-lists+xml", list(&entries).into()),
        }
    }

    pub fn to(target: &str) -> Self {
        Self {
            headers: format!("{NO_SUBSCRIPTION}Refer-To: <{target}>\r\n"),
            body: ("", Vec::new()),
        }
    }

    pub fn leave(session: &str) -> Self {
        Self::to(&format!("{session};method=BYE"))
    }

    pub fn plus(self, headers: &str) -> Self {
        Self {
            headers: self.headers + headers,
            ..self
        }
    }

    /// `session` is a dialog that its client began.
    pub fn send(&self, phone: &mut Phone, session: &Dialog) -> Dialog {
        let tag = |address: &str| address.split_once(";tag=").unwrap().1.to_owned();
        let headers = format!(
            "Contact: <sip:phone@{}>\r\nTarget-Dialog: {};local-tag={};remote-tag={}\r\n{}",
            phone.address,
            session.call_id,
            tag(&session.to),
            tag(&session.from),
            self.headers
        );
        let mut dialog = phone.dialog(&session.target, &session.target);
        phone.tell(&mut dialog, "REFER", &headers, (self.body.0, &self.body.1));
        dialog
    }

    pub fn outcome(&self, phone: &mut Phone, session: &Dialog) -> Sip {
        let mut dialog = self.send(phone, session);
        phone.outcome(&mut dialog, "REFER")
    }
}

pub struct Standby {
    pub phone: Phone,
    pub dialog: Dialog,
    /// The 200 that established it.
    pub setup: Sip,
    pub line: Line,
}

impl Standby {
    pub fn on(server: &Server, user: &str) -> Self {
        let mut phone = Phone::on(server, user);
        let mut dialog = pre_establish().send(&mut phone);
        let setup = phone.outcome(&mut dialog, "INVITE").is(200);
        Self {
            line: Line::bound(&setup),
            phone,
            dialog,
            setup,
        }
    }

    pub fn send(&mut self, refer: &Refer) -> Dialog {
        refer.send(&mut self.phone, &self.dialog)
    }

    pub fn ask(&mut self, refer: &Refer) -> Sip {
        refer.outcome(&mut self.phone, &self.dialog)
    }

    /// The next re-INVITE, which must be in its dialog, for its path, and have `state`.
    #[track_caller]
    pub fn told(&mut self, state: &str) -> Sip {
        let request = self.phone.expect("INVITE");
        assert_eq!(request.header("Call-ID"), self.dialog.call_id);
        assert_eq!(request.sdp("a=path:"), self.line.path);
        request.has(&format!("<mcdata-communication-state>{state}<"))
    }

    /// Accepts the next communication, and returns its session identity.
    pub fn accept(&mut self) -> String {
        uri(self.agree("establish-request").header("Contact"))
    }

    /// Answers the next re-INVITE, which must have `state`.
    #[track_caller]
    pub fn agree(&mut self, state: &str) -> Sip {
        let request = self.told(state);
        self.phone.reply(&request, "200 OK", &answer_to(&request));
        request
    }

    /// Asks by REFER for a one-to-one or group communication, whose outcome is yet to come.
    #[track_caller]
    pub fn call(&mut self, invite: &Invite) -> Sip {
        self.ask(&Refer::like(invite)).is(200)
    }

    /// Agrees that the communication is over, and returns why it is.
    #[track_caller]
    pub fn finish(&mut self, state: &str) -> String {
        let request = self.told(state);
        self.phone
            .reply(&request, "200 OK", &sdp("sendrecv", "active"));
        self.phone.await_ack(&request);
        request.header("Reason").into()
    }
}
