//! The SIP requests of the peers, before they are damaged.

use mcdata_bodies::content_type::{LOCATION_INFO, PIDF, POC_SETTINGS, RESOURCE_LISTS};
use mcdata_bodies::location::{Point, Report};
use mcdata_bodies::{ClientId, McdataInfo, PocSettings, resource_lists};
use mcdata_sip::uri_with_headers;
use rand::{RngExt, seq::IndexedRandom};

use super::{INFO, Rig, SIGNALLING, SIP_CORE, USERS, info, signalling, value};

pub(super) const MULTIPART: &str = "multipart/mixed;boundary=b";
pub(super) const SDP: &str = "application/sdp";
const CRITERIA: [&str; 3] = ["t", "within:48;2;500", "tag:t,affiliated:sip:g@x"];

pub(super) fn multipart(parts: &[(&str, String)]) -> String {
    let part =
        |(kind, body): &(&str, String)| format!("--b\r\nContent-Type: {kind}\r\n\r\n{body}\r\n");
    parts.iter().map(part).collect::<String>() + "--b--"
}

fn credentials(user: &str, client: &str) -> String {
    info(&format!(
        "<mcdata-access-token type=\"Normal\"><mcdataString>sip:{user}@x</mcdataString></mcdata-access-token>\
         <mcdata-client-id type=\"Normal\"><mcdataString>{client}</mcdataString></mcdata-client-id>"
    ))
}

pub(super) fn list(entries: &[String], suffix: &str) -> String {
    let entries: Vec<_> = entries.iter().map(|it| format!("{it}{suffix}")).collect();
    resource_lists::to_xml(entries.iter().map(String::as_str))
}

fn everyone() -> Vec<String> {
    USERS.map(|it| format!("sip:{it}@x")).into()
}

pub(super) fn accept_contact(service: &str) -> String {
    format!(
        "Accept-Contact: *;+g.3gpp.mcdata.{service};+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.{service}\"\r\n"
    )
}

fn alert(group: Option<&str>, criteria: Option<&str>) -> String {
    let info = McdataInfo {
        adhoc_alert_ind: Some(group.is_none()),
        request_uri: group.map(|it| it.parse().unwrap()),
        participants_criteria: criteria.map(String::from),
        ..McdataInfo::default()
    };
    info.to_xml()
}

impl Rig {
    pub(super) fn new_head(&mut self, method: &str, user: &str, lines: &str) -> String {
        self.head(method, &(self.new_dialog(user) + lines), self.number)
    }

    fn recent_session(&mut self) -> String {
        let recent = &self.sessions[self.sessions.len().saturating_sub(2)..];
        recent
            .choose(&mut self.rng)
            .map_or("sip:psi@x", String::as_str)
            .into()
    }

    /// Notes what later requests can name.
    pub(super) fn learn_names(&mut self, text: &str) {
        let [from, to, call, cseq, contact] =
            ["From: ", "To: ", "Call-ID: ", "CSeq: ", "Contact: <"].map(|name| value(text, name));
        let uri = contact.split('>').next().unwrap_or_default();
        if uri.starts_with("sip:session-") {
            self.sessions.push(uri.into());
        }
        let marks = [
            "300 Multiple",
            "establish-success",
            "establish-fail",
            "<emergency-ind>false",
            "take-over-possible",
        ];
        self.served.extend(
            marks
                .into_iter()
                .filter(|it| text.contains(it))
                .map(String::from),
        );
        if !text.starts_with("SIP/2.0 200") {
            return;
        }
        let method = cseq.rsplit(' ').next().unwrap_or_default();
        self.served.insert(match from.contains("scscf") {
            true => format!("{method} from the SIP core"),
            false => method.into(),
        });
        if let Some((_, tag)) = to
            .split_once(";tag=")
            .filter(|_| uri.starts_with("sip:pre-"))
            && let Some(user) = USERS.into_iter().find(|it| call.starts_with(it))
        {
            let dialog = format!("{call};local-tag=f;remote-tag={tag}");
            self.pre_established.push((user.into(), dialog));
        }
        let body = text.split_once("\r\n\r\n").unwrap_or_default().1;
        if let Ok(info) = McdataInfo::parse(body.as_bytes()) {
            let group = info
                .calling_group_id
                .filter(|_| info.adhoc_alert_ind == Some(true));
            self.alerts.extend(group.map(|it| it.to_string()));
        }
    }

    pub(super) fn register(&mut self, user: &str) {
        let head = self.new_head("REGISTER", user, "");
        self.sip(&head, INFO, &credentials(user, "c"));
    }

    /// A third-party REGISTER.
    pub(super) fn register_for(&mut self, user: &str) {
        let (expires, body) = (self.pick(&[0, 20, 600]), credentials(user, "ue"));
        let enclosed = format!(
            "REGISTER sip:x SIP/2.0\r\nVia: SIP/2.0/UDP ue;branch=z9hG4bK1\r\n{}CSeq: 1 REGISTER\r\n\
             Contact: <sip:ue>;+sip.instance=\"<urn:uuid:1>\"\r\nResource-Share: supported\r\n\
             Content-Type: {INFO}\r\nContent-Length: {}\r\n\r\n{body}",
            self.new_dialog(user),
            body.len()
        );
        let lines = format!(
            "From: <sip:scscf@x>;tag=f\r\nTo: <sip:{user}@x>\r\nCall-ID: core{}\r\nExpires: {expires}\r\n\
             Contact: <sip:scscf@x>;+g.3gpp.registration-token=\"r\"\r\n",
            self.number
        );
        let head = self.head("REGISTER", &lines, self.number);
        self.sip_from(SIP_CORE, &head, "message/sip", &enclosed);
    }

    /// An Accept-Contact line and the bodies of a set-up, but for its list.
    fn set_up(&mut self, criteria: Option<&str>) -> (String, Vec<(&'static str, String)>) {
        let (service, direction) =
            self.pick(&[("sds", "sendrecv"), ("sds", "sendonly"), ("fd", "sendonly")]);
        let line = accept_contact(service);
        let criteria = criteria.map_or(String::new(), |it| {
            format!(
                "<anyExt><comn-participants-criteria>{it}</comn-participants-criteria></anyExt>"
            )
        });
        let kind = format!("<request-type>adhoc-group-{service}-session</request-type>{criteria}");
        let parts = vec![
            (SDP, self.sdp(direction)),
            (INFO, info(&kind)),
            (SIGNALLING, signalling('\x02')),
        ];
        (line, parts)
    }

    pub(super) fn invite(&mut self, user: &str) {
        let criteria = Some(self.pick(&CRITERIA)).filter(|_| self.rng.random_bool(0.2));
        let (line, mut parts) = self.set_up(criteria);
        parts.extend(
            criteria
                .is_none()
                .then(|| (RESOURCE_LISTS, list(&everyone(), ""))),
        );
        let (mut head, rejoins) = (
            self.new_head("INVITE", user, &line),
            self.rng.random_bool(0.15),
        );
        if rejoins {
            head = head.replacen("sip:psi@x", &self.recent_session(), 1);
        }
        self.sip(&head, MULTIPART, &multipart(&parts));
        if self.rng.random_bool(0.05) {
            let head = self.new_head("CANCEL", user, &line);
            self.answers.push((head, INFO, String::new()));
        }
    }

    pub(super) fn request_within(&mut self, dialog: &str, user: &str) {
        let method = self.pick(&["BYE", "INVITE", "UPDATE"]);
        let head = self.head(method, dialog, self.number);
        let entry = format!("sip:{user}@x;method={}", self.pick(&["INVITE", "BYE"]));
        let criteria = McdataInfo {
            participants_criteria: Some(self.pick(&CRITERIA).into()),
            ..McdataInfo::default()
        };
        let (kind, body) = match self.rng.random_range(0..4) {
            0 => (RESOURCE_LISTS, resource_lists::to_xml([entry.as_str()])),
            1 => (INFO, criteria.to_xml()),
            _ => (SDP, self.sdp("sendrecv")),
        };
        self.sip(&head, kind, &body);
    }

    pub(super) fn pre_establish(&mut self, user: &str) {
        let kind =
            "<anyExt><pre-established-session-ind>true</pre-established-session-ind></anyExt>";
        let parts = [(SDP, self.sdp("sendrecv")), (INFO, info(kind))];
        let head = self.new_head("INVITE", user, "");
        self.sip(&head, MULTIPART, &multipart(&parts));
    }

    pub(super) fn refer(&mut self, recent: usize) {
        let Some((user, dialog)) = self
            .pre_established
            .iter()
            .rev()
            .take(recent)
            .next_back()
            .cloned()
        else {
            return;
        };
        let (session, criteria) = (self.recent_session(), self.pick(&CRITERIA));
        let (target, lines, kind, body) = match self.rng.random_range(0..6) {
            0 => (
                format!("{session};method=BYE"),
                String::new(),
                INFO,
                String::new(),
            ),
            1 => (session, String::new(), INFO, String::new()),
            2 => {
                let (line, parts) = self.set_up(Some(criteria));
                ("cid:l@x".into(), line, MULTIPART, multipart(&parts))
            }
            choice => {
                let (line, parts, entries) = match choice {
                    3 => {
                        let (line, parts) = self.set_up(None);
                        (line, parts, everyone())
                    }
                    _ => {
                        let (line, parts, target) = self.called_set_up();
                        (line, parts, vec![target])
                    }
                };
                let body = multipart(&parts);
                let headers = [
                    ("Content-Type", MULTIPART.as_bytes()),
                    ("body", body.as_bytes()),
                ];
                (
                    "cid:l@x".into(),
                    line,
                    RESOURCE_LISTS,
                    list(&entries, &uri_with_headers("", &headers)),
                )
            }
        };
        let subscription = self.pick(&["", "Refer-Sub: false\r\n"]);
        let lines = format!(
            "{lines}Target-Dialog: {dialog}\r\nRefer-To: <{target}>\r\nContent-ID: <l@x>\r\n{subscription}"
        );
        let head = self.new_head("REFER", &user, &lines);
        self.sip(&head, kind, &body);
    }

    pub(super) fn publish(&mut self, user: &str) {
        let tag = self.pick(&["", "", "", "SIP-If-Match: 1\r\n"]);
        if self.rng.random_bool(0.5) {
            let settings = PocSettings {
                client: Some(ClientId::parse("c").unwrap()),
                profile_index: None,
            };
            let lines = format!(
                "Event: poc-settings\r\nExpires: {}\r\n{tag}",
                self.pick(&[0, 20, 600, 600])
            );
            let parts = [
                (INFO, credentials(user, "c")),
                (POC_SETTINGS, settings.to_xml()),
            ];
            let head = self.new_head("PUBLISH", user, &lines);
            return self.sip(&head, MULTIPART, &multipart(&parts));
        }
        let presence = format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:m=\"urn:3gpp:ns:mcdataPresInfo:1.0\" entity=\"sip:{user}@x\">\
             <tuple id=\"c\"><status><m:affiliation group=\"sip:g@x\"/></status></tuple><m:p-id>1</m:p-id></presence>"
        );
        let head = self.new_head(
            "PUBLISH",
            user,
            &format!("Event: presence\r\nExpires: 4294967295\r\n{tag}"),
        );
        self.sip(&head, PIDF, &presence);
    }

    pub(super) fn subscribe(&mut self, user: &str) {
        let (event, expires) = (
            self.pick(&["presence", "conference"]),
            self.pick(&[0, 20, 600]),
        );
        let mut head = self.new_head(
            "SUBSCRIBE",
            user,
            &format!("Event: {event}\r\nExpires: {expires}\r\n"),
        );
        if event == "conference" {
            head = head.replacen("sip:psi@x", &self.recent_session(), 1);
        }
        let about = self.pick(&[
            "",
            "<request-type>functional-alias-status-determination</request-type>",
        ]);
        self.sip(&head, INFO, &info(about));
    }

    /// A location report, or an alert or its cancellation.
    pub(super) fn message(&mut self, user: &str) {
        let report = Report {
            emergency: false,
            position: Point::from_degrees(self.pick(&[48.0, 49.0]), 2.0),
        };
        let mut parts = vec![(LOCATION_INFO, report.to_xml())];
        let (criteria, group) = (self.pick(&CRITERIA), self.alerts.last().cloned());
        match (self.rng.random_range(0..4), group) {
            (0, _) => parts.push((INFO, alert(None, Some(criteria)))),
            (1, Some(group)) => parts.push((INFO, alert(Some(&group), None))),
            _ => {}
        }
        let head = self.new_head("MESSAGE", user, "");
        self.sip(&head, MULTIPART, &multipart(&parts));
    }

    /// An alert has no end of its own.
    pub(super) fn cancel_alerts(&mut self) {
        (self.damage, self.number) = (0.0, self.number + 1);
        self.register("z");
        self.turn();
        for group in std::mem::take(&mut self.alerts) {
            self.number += 1;
            let head = self.new_head("MESSAGE", "z", "");
            self.sip(&head, INFO, &alert(Some(&group), None));
        }
    }
}
