//! The peers' requests to one user, an alias or a prearranged group, before they are damaged.

use mcdata_bodies::content_type::{MIKEY, PAYLOAD, PIDF, RESOURCE_LISTS};
use rand::RngExt;

use super::requests::{MULTIPART, SDP, accept_contact, list, multipart};
use super::{INFO, Rig, SIGNALLING, USERS, info, signalling};

pub(super) const GROUP: &str = "sip:g@x";
pub(super) const ALIAS: &str = "sip:duty@x";
/// Stands for the half-octet IE that asks for DELIVERY AND READ, which is not UTF-8.
pub(super) const ASKS_DISPOSITION: u8 = b'~';
const INDICATIONS: [&str; 7] = [
    "<alert-ind>true</alert-ind><emergency-ind>true</emergency-ind>",
    "<alert-ind>false</alert-ind><emergency-ind>true</emergency-ind>",
    "<alert-ind>false</alert-ind><emergency-ind>false</emergency-ind>",
    "<emergency-ind>false</emergency-ind>",
    "<imminentperil-ind>true</imminentperil-ind>",
    "<imminentperil-ind>false</imminentperil-ind>",
    "<alert-ind>true</alert-ind>",
];

impl Rig {
    /// The elements that name whom a request is for, and the entry of its list.
    fn called(&mut self, kind: &str) -> (String, String) {
        let user = format!("sip:{}@x", self.pick(&USERS));
        let (reach, params, entry) = match self.rng.random_range(0..7) {
            0 => (
                "one-to-one",
                "<call-to-functional-alias-ind>true</call-to-functional-alias-ind>".into(),
                ALIAS,
            ),
            1..4 if kind != "ipconn" => (
                "group",
                format!("<mcdata-request-uri>{GROUP}</mcdata-request-uri>"),
                GROUP,
            ),
            _ => (
                "one-to-one",
                format!("<functional-alias-URI>{ALIAS}</functional-alias-URI>"),
                &*user,
            ),
        };
        (
            format!("<request-type>{reach}-{kind}</request-type>{params}"),
            entry.into(),
        )
    }

    pub(super) fn tunnel_sdp(&mut self) -> String {
        let port = self.rng.random_range(8000..8006);
        format!(
            "v=0\r\no=- 1 1 IN IP4 h\r\ns=-\r\nt=0 0\r\nm=application {port} udp MCDATA\r\nc=IN IP4 127.0.0.1\r\na=key-mgmt:mikey AQ==\r\n"
        )
    }

    /// An Accept-Contact line, the bodies but for the list, and the list's entry.
    pub(super) fn called_set_up(&mut self) -> (String, Vec<(&'static str, String)>, String) {
        let (service, kind) = self.pick(&[
            ("sds", "sds"),
            ("sds", "sds-session"),
            ("sds", "sds-session"),
            ("fd", "fd"),
            ("ipconn", "ipconn"),
        ]);
        let sdp = match kind {
            "ipconn" => self.tunnel_sdp(),
            "sds-session" => self.sdp("sendrecv"),
            _ => self.sdp("sendonly"),
        };
        let ((params, entry), raised) = (self.called(kind), self.pick(&INDICATIONS));
        let params = params + self.pick(&["", "", raised]);
        let parts = vec![
            (SDP, sdp),
            (INFO, info(&params)),
            (SIGNALLING, signalling('\x02')),
            (MIKEY, "key".into()),
        ];
        (accept_contact(service), parts, entry)
    }

    pub(super) fn call(&mut self, user: &str) {
        let (line, mut parts, entry) = self.called_set_up();
        parts.push((RESOURCE_LISTS, list(&[entry], "")));
        let head = self.new_head("INVITE", user, &line);
        self.sip(&head, MULTIPART, &multipart(&parts));
    }

    pub(super) fn reprioritise(&mut self, dialog: &str) {
        let head = self.head("INVITE", dialog, self.number)
            + self.pick(&["", "", "Resource-Priority: n.1\r\n"]);
        let body = info(self.pick(&INDICATIONS));
        self.sip(&head, INFO, &body);
    }

    /// One of a few, so that notifications often name a message that has been sent.
    fn ids(&mut self) -> String {
        self.pick(&["i", "j"]).repeat(32)
    }

    pub(super) fn short_data(&mut self, user: &str) {
        let (params, entry) = self.called("sds");
        let parts = [
            (INFO, info(&params)),
            (RESOURCE_LISTS, list(&[entry], "")),
            (
                SIGNALLING,
                format!("\x01\0gggg{}{}", self.ids(), char::from(ASKS_DISPOSITION)),
            ),
            (PAYLOAD, "\x03\x01\x78\0\x03\x01hi".into()),
        ];
        let head = self.new_head("MESSAGE", user, &accept_contact("sds"));
        self.sip(&head, MULTIPART, &multipart(&parts));
    }

    pub(super) fn notify(&mut self, user: &str) {
        let (kind, sender) = (
            self.pick(&['\x01', '\x01', '\x02', '\x03', '\x04', '\x05']),
            self.pick(&USERS),
        );
        let parts = [
            (RESOURCE_LISTS, list(&[format!("sip:{sender}@x")], "")),
            (SIGNALLING, format!("\x05{kind}\0gggg{}", self.ids())),
        ];
        let head = self.new_head("MESSAGE", user, &accept_contact("sds"));
        self.sip(&head, MULTIPART, &multipart(&parts));
    }

    pub(super) fn activate(&mut self, user: &str) {
        let (takes_over, expires) = (
            self.rng.random_bool(0.5),
            self.pick(&[0, u32::MAX, u32::MAX]),
        );
        let presence = format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:m=\"urn:3gpp:ns:mcdataPresInfoFA:1.0\" entity=\"sip:{user}@x\">\
             <tuple id=\"c\"><status><m:functionalAlias functionalAliasID=\"{ALIAS}\"/></status></tuple>\
             <m:take-over>{takes_over}</m:take-over></presence>"
        );
        let head = self.new_head(
            "PUBLISH",
            user,
            &format!("Event: presence\r\nExpires: {expires}\r\n"),
        );
        self.sip(&head, PIDF, &presence);
    }

    fn tell_group(&mut self, user: &str, params: &str) {
        self.number += 1;
        let head = self.new_head("MESSAGE", user, "");
        self.sip(
            &head,
            INFO,
            &info(&format!(
                "<mcdata-request-uri>{GROUP}</mcdata-request-uri>{params}"
            )),
        );
    }

    pub(super) fn alert_group(&mut self, user: &str) {
        let params = self.pick(&INDICATIONS);
        self.tell_group(user, params);
    }

    /// What stands on a group has no end of its own. Damage may have made raisers of any name, but
    /// only members get that far.
    pub(super) fn calm_group(&mut self) {
        self.tell_group("z", "<emergency-ind>false</emergency-ind>");
        self.tell_group("z", "<imminentperil-ind>false</imminentperil-ind>");
        for user in USERS {
            self.tell_group(
                "z",
                &format!("<alert-ind>false</alert-ind><originated-by>sip:{user}@x</originated-by>"),
            );
        }
    }

    pub(super) fn relay(&mut self) {
        let datagram = self.mutate("\0\0\x08\0Epacket");
        let from = ([127, 0, 0, 1], self.rng.random_range(8000..8006)).into();
        if let Some((_, to)) = self.core.relay((0, from), &datagram) {
            assert!(to.ip().is_loopback() && to.port() != 2855, "{to}");
        }
    }
}
