//! What a phone can be told to do.

use std::time::Duration;

use mcdata_bodies::affiliation::{Affiliation, Presence, Tuple};
use mcdata_bodies::content_type::{
    LOCATION_INFO, MCDATA_INFO, PIDF, POC_SETTINGS, RESOURCE_LISTS, SIGNALLING,
};
use mcdata_bodies::location::Report;
use mcdata_bodies::{
    AccessToken, ClientId, GroupId, McdataInfo, PocSettings, Service, resource_lists,
};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{Method, Reason, Reinvite, Request, SessionId, sdp};

use super::criteria::{Criterion, Standing, crew, position};
use super::media::Media;
use super::phone::{Ask, Dialog, Exchange, Phone, Watch, info_of};
use super::visit::{Party, Way};
use crate::node::simulation::plan::{DOMAIN, secs, user_id};

type Parts = Vec<(&'static str, Vec<u8>)>;

const BODY_ID: &str = "body@phone";

pub(super) enum Change {
    Add(usize),
    Remove(usize),
    Criteria(Criterion),
}

fn at_domain(user: &str) -> String {
    format!("sip:{user}@{DOMAIN}")
}

fn multipart(parts: &Parts) -> (String, Vec<u8>) {
    let add = |body, (kind, content)| Multipart::part(body, kind, content);
    let parts = parts.iter().map(|(kind, content)| (*kind, &content[..]));
    parts.fold(Multipart::mixed(), add).finish()
}

fn with_parts(request: Request, parts: &Parts) -> Request {
    let (kind, body) = multipart(parts);
    request.body(&kind, body)
}

fn list(uris: &[String]) -> (&'static str, Vec<u8>) {
    let xml = resource_lists::to_xml(uris.iter().map(String::as_str));
    (RESOURCE_LISTS, xml.into())
}

impl Phone {
    fn client_id(&self) -> ClientId {
        ClientId::parse(&format!("phone{}", self.user)).unwrap()
    }

    fn info(&self, fill: impl FnOnce(&mut McdataInfo)) -> (&'static str, Vec<u8>) {
        let mut info = McdataInfo {
            client_id: Some(self.client_id()),
            ..McdataInfo::default()
        };
        fill(&mut info);
        (MCDATA_INFO, info.to_xml().into())
    }

    fn request_to(&self, method: Method, uri: &str) -> Request {
        let user = user_id(self.user);
        let request = Request::new(method, uri, user.as_str());
        match self.habits.direct {
            Some(_) => request,
            None => request.header("P-Asserted-Identity", format!("<{user}>")),
        }
    }

    fn request(&self, method: Method) -> Request {
        self.request_to(method, &at_domain("mcdata"))
    }

    fn note(&mut self, ask: Ask, dialog: Option<SessionId>) -> usize {
        self.exchanges.push(Exchange {
            ask,
            asked: self.elapsed,
            outcome: None,
            dialog,
        });
        self.exchanges.len() - 1
    }

    fn ask(&mut self, ask: Ask, dialog: Option<SessionId>, request: Request) {
        let (id, index) = (
            self.endpoint.request(self.now, self.flow, request),
            self.note(ask, dialog),
        );
        self.by_request.insert(id, index);
    }

    pub(super) fn new_media(&mut self) -> Media {
        self.dialogs_made += 1;
        Media::new(self.user, self.dialogs_made)
    }

    pub(super) fn log_on(&mut self) {
        self.log_on_for(secs(86_400));
    }

    pub(super) fn log_off(&mut self) {
        self.log_on_for(Duration::ZERO);
    }

    /// It is never refreshed.
    pub(super) fn log_on_for(&mut self, lasts: Duration) {
        let (user, expires) = (user_id(self.user), lasts.as_secs().to_string());
        let info = self.info(|it| it.access_token = Some(AccessToken::new(user.as_str())));
        let contact = format!(
            "<{}>;+g.3gpp.mcdata.sds;+g.3gpp.mcdata.fd",
            self.endpoint
                .contact_uri(self.flow, user.as_str()[4..].split('@').next())
        );
        let registrar = format!("sip:{DOMAIN}");
        let request = if self.habits.logs_on_by_publish {
            let settings = PocSettings {
                client: Some(self.client_id()),
                profile_index: None,
            };
            let publish = self
                .request(Method::Publish)
                .contact(contact)
                .header("Event", "poc-settings");
            with_parts(
                publish,
                &vec![info, (POC_SETTINGS, settings.to_xml().into())],
            )
        } else if self.habits.direct.is_some() {
            let register = self.request_to(Method::Register, &registrar);
            register
                .to(user.as_str())
                .contact(contact)
                .body(info.0, info.1)
        } else {
            let head = format!(
                "REGISTER {registrar} SIP/2.0\r\nVia: SIP/2.0/UDP ue;branch=z9hG4bK1\r\nFrom: <{user}>;tag=1\r\n\
                 To: <{user}>\r\nCall-ID: ue\r\nCSeq: 1 REGISTER\r\nContact: {contact}\r\n\
                 Content-Type: {}\r\nContent-Length: {}\r\n\r\n",
                info.0,
                info.1.len()
            );
            Request::new(Method::Register, at_domain("mcdata"), at_domain("scscf"))
                .to(user.as_str())
                .contact(format!("<{}>", at_domain("scscf")))
                .body("message/sip", [head.into_bytes(), info.1].concat())
        };
        let standing = Standing {
            is_logged_on: !lasts.is_zero(),
            ..Standing::default()
        };
        self.ask(
            Ask::Become(standing),
            None,
            request.header("Expires", expires),
        );
    }

    pub(super) fn report(&mut self, is_near: bool) {
        let report = Report {
            emergency: false,
            position: Some(position(is_near)),
        };
        let request = self
            .request(Method::Message)
            .body(LOCATION_INFO, report.to_xml());
        let standing = Standing {
            is_near,
            ..self.standing
        };
        self.ask(Ask::Become(standing), None, request);
    }

    pub(super) fn affiliate(&mut self, is_affiliated: bool) {
        let affiliation = Affiliation {
            group: crew(),
            status: None,
        };
        let presence = Presence {
            entity: user_id(self.user),
            clients: vec![Tuple {
                client: self.client_id(),
                entries: Vec::from_iter(is_affiliated.then_some(affiliation)),
            }],
            p_id: None,
            take_over: false,
        };
        let request = (self.request(Method::Publish).header("Event", "presence"))
            .header("Expires", u32::MAX.to_string())
            .body(PIDF, presence.to_xml());
        let standing = Standing {
            is_affiliated,
            ..self.standing
        };
        self.ask(Ask::Become(standing), None, request);
    }

    pub(super) fn pre_established(&self) -> Option<SessionId> {
        let mut dialogs = self.dialogs.iter();
        dialogs
            .find(|(_, it)| it.is_kept && it.is_up)
            .map(|(session, _)| *session)
    }

    pub(super) fn pre_establish(&mut self) {
        let media = self.new_media();
        let parts = vec![
            (sdp::CONTENT_TYPE, media.describe("sendrecv", None).into()),
            self.info(|it| it.pre_established_session_ind = Some(true)),
        ];
        let request = with_parts(self.request(Method::Invite), &parts);
        let session = self.endpoint.invite(self.now, self.flow, request);
        self.dialogs.insert(session, Dialog::new(media, true, None));
    }

    pub(super) fn hang_up(&mut self, session: SessionId, reason: Option<Reason>) {
        if let Some(visit) = self.dialogs.get(&session).and_then(|it| it.visit) {
            self.visits[visit].quit.get_or_insert(self.elapsed);
        }
        self.endpoint.hang_up(self.now, session, reason);
        self.end_dialog(session, "hung up");
    }

    pub(super) fn drop_session(&mut self) {
        if let Some(session) = self.pre_established() {
            self.hang_up(session, None);
        }
    }

    /// Refreshes the pre-established session by re-INVITE.
    pub(super) fn refresh(&mut self) {
        if let Some(session) = self.pre_established() {
            let offer = self.dialogs[&session].media.describe("sendrecv", None);
            self.note(Ask::Refresh, Some(session));
            (self.endpoint).reinvite(
                self.now,
                session,
                Reinvite::default().body(sdp::CONTENT_TYPE, offer),
            );
        }
    }

    /// Starts an SDS session, and returns its visit.
    pub(super) fn start(&mut self, party: Party) -> usize {
        let visit = self.add_visit(Way::Started(party));
        self.enter(visit)
    }

    /// Sends a file, and leaves once that has its 200.
    pub(super) fn send_file(&mut self, party: Party, len: usize) -> usize {
        let visit = self.add_visit(Way::Started(party));
        self.visits[visit].file = Some(len);
        self.enter(visit)
    }

    pub(super) fn rejoin(&mut self, earlier: usize) -> usize {
        let visit = self.add_visit(Way::Rejoined);
        self.visits[visit].session = self.visits[earlier].session.clone();
        self.visits[visit].file = self.visits[earlier].file;
        self.enter(visit)
    }

    /// By REFER if a pre-established session is free.
    fn enter(&mut self, visit: usize) -> usize {
        let is_ready = |it: &SessionId| self.dialogs[it].uri.is_some() && self.is_free(*it);
        let Some(session) = self.pre_established().filter(is_ready) else {
            self.enter_on_demand(visit);
            return visit;
        };
        let refer = self.refer(session);
        let refer = match &self.visits[visit].session {
            Some(name) => refer.header("Refer-To", format!("<{}>", at_domain(name))),
            None => {
                let refer = (refer.header("Refer-To", format!("<cid:{BODY_ID}>")))
                    .header("Content-ID", format!("<{BODY_ID}>"));
                self.describe_visit(refer, visit, &self.dialogs[&session].media)
            }
        };
        self.ask(Ask::Enter(visit), Some(session), refer);
        self.visits[visit].is_kept = true;
        self.dialogs.get_mut(&session).unwrap().visit = Some(visit);
        visit
    }

    pub(super) fn enter_on_demand(&mut self, visit: usize) {
        let media = self.new_media();
        let target = at_domain(self.visits[visit].session.as_deref().unwrap_or("mcdata"));
        let request = self.describe_visit(self.request_to(Method::Invite, &target), visit, &media);
        let session = self.endpoint.invite(self.now, self.flow, request);
        self.dialogs
            .insert(session, Dialog::new(media, false, Some(visit)));
    }

    fn refer(&self, session: SessionId) -> Request {
        let target = self.endpoint.target_dialog(session).unwrap();
        self.request_to(Method::Refer, self.dialogs[&session].uri.as_ref().unwrap())
            .header("Refer-Sub", "false")
            .header("Target-Dialog", target.to_string())
    }

    fn describe_visit(&self, request: Request, visit: usize, media: &Media) -> Request {
        let visit = &self.visits[visit];
        let (service, direction) = match (visit.file, &visit.way) {
            (None, _) => (Service::Sds, "sendrecv"),
            (Some(_), Way::Rejoined) => (Service::Fd, "recvonly"),
            (Some(_), _) => (Service::Fd, "sendonly"),
        };
        let mut parts = vec![(
            sdp::CONTENT_TYPE,
            media.describe(direction, visit.file).into(),
        )];
        let info = self.info(|info| {
            info.request_type = service.adhoc_request_type();
            match &visit.way {
                Way::Started(Party::Users(users)) => {
                    parts.push(list(&Vec::from_iter(
                        users.iter().map(|it| user_id(*it).to_string()),
                    )));
                }
                Way::Started(Party::Matching(criterion)) => {
                    info.participants_criteria = Some(criterion.text())
                }
                Way::Started(Party::Alerted(group)) => {
                    info.request_uri = Some(group.clone().into());
                    info.adhoc_grp_emg_alert_grp_ind = Some(true);
                }
                Way::Invited | Way::Rejoined => {}
            }
        });
        parts.push(info);
        // An FD SIGNALLING PAYLOAD with no optional element.
        parts.extend(
            visit
                .file
                .map(|_| (SIGNALLING, [&[2, 0][..], &[b'x'; 36]].concat())),
        );
        let [by_tag, by_icsi] = service.accept_contacts();
        with_parts(request, &parts)
            .header("Accept-Contact", by_tag)
            .header("Accept-Contact", by_icsi)
    }

    /// The dialog of a visit, unless the phone knows that it is over.
    fn dialog_of(&self, visit: usize) -> Option<SessionId> {
        let has_it = |it: &Dialog| it.visit == Some(visit) && !it.is_ending();
        let found = self.dialogs.iter().find(|(_, it)| has_it(it));
        found
            .map(|(session, _)| *session)
            .filter(|_| self.visits[visit].is_in())
    }

    pub(super) fn say(&mut self, visit: usize, len: usize) {
        if let Some(dialog) = self
            .dialog_of(visit)
            .and_then(|it| self.dialogs.get_mut(&it))
            && dialog.media.is_connected()
        {
            (dialog.media).send_message(&mut self.visits[visit], self.elapsed, len);
        }
    }

    pub(super) fn leave(&mut self, visit: usize) {
        self.quit(visit, None);
    }

    /// From anybody but the originator, this is only a leave.
    pub(super) fn release(&mut self, visit: usize) {
        self.quit(visit, Some(Reason::sip(200, "User requested release")));
    }

    fn quit(&mut self, visit: usize, reason: Option<Reason>) {
        let Some(session) = self.dialog_of(visit) else {
            return;
        };
        if !self.visits[visit].is_kept {
            return self.hang_up(session, reason);
        }
        self.visits[visit].quit = Some(self.elapsed);
        let identity = at_domain(self.visits[visit].session.as_ref().unwrap());
        let mut refer = self
            .refer(session)
            .header("Refer-To", format!("<{identity};method=BYE>"));
        if let Some(reason) = reason {
            refer = refer.header("Reason", reason.to_string());
        }
        self.ask(Ask::Leave, Some(session), refer);
    }

    pub(super) fn modify(&mut self, visit: usize, change: Change) {
        let Some(session) = self.dialog_of(visit) else {
            return;
        };
        let entry = |user, method| list(&[format!("{};method={method}", user_id(user))]);
        let (part, criterion) = match change {
            Change::Add(user) => (entry(user, Method::Invite), None),
            Change::Remove(user) => (entry(user, Method::Bye), None),
            Change::Criteria(it) => (
                self.info(|info| info.participants_criteria = Some(it.text())),
                Some(it),
            ),
        };
        self.note(Ask::Modify(visit, criterion), Some(session));
        (self.endpoint).reinvite(self.now, session, Reinvite::default().body(part.0, part.1));
    }

    pub(super) fn watch_participants(&mut self, visit: usize, lasts: Duration) {
        let session = self.visits[visit].session.clone();
        let request = self.request_to(Method::Subscribe, &at_domain(session.as_ref().unwrap()));
        let watch = Watch {
            session,
            ..Watch::default()
        };
        self.subscribe(request.header("Event", "conference"), watch, lasts);
    }

    pub(super) fn watch_affiliations(&mut self, user: usize, lasts: Duration) {
        let (kind, body) = self.info(|it| it.request_uri = Some(user_id(user).into()));
        let request = self.request(Method::Subscribe).header("Event", "presence");
        self.subscribe(
            request.body(kind, body),
            Watch {
                user,
                ..Watch::default()
            },
            lasts,
        );
    }

    fn subscribe(&mut self, request: Request, watch: Watch, lasts: Duration) {
        let request = request.header("Expires", lasts.as_secs().to_string());
        self.watches
            .insert(self.endpoint.subscribe(self.now, self.flow, request), watch);
    }

    /// The phone proposes the group, so that it can cancel an alert whose 200 was lost.
    pub(super) fn raise(&mut self, criterion: Criterion) -> GroupId {
        let group = self.alert_group(self.exchanges.len());
        self.ask_of_alert(Ask::Raise(criterion), &group, Some(criterion));
        group
    }

    pub(super) fn cancel(&mut self, group: &GroupId) {
        self.ask_of_alert(Ask::Cancel(group.clone()), group, None);
    }

    fn alert_group(&self, exchange: usize) -> GroupId {
        GroupId::parse(&at_domain(&format!("alert{}n{exchange}", self.user))).unwrap()
    }

    fn ask_of_alert(&mut self, ask: Ask, group: &GroupId, criterion: Option<Criterion>) {
        let (kind, body) = self.info(|info| {
            info.adhoc_alert_ind = Some(criterion.is_some());
            info.participants_criteria = criterion.map(Criterion::text);
            info.request_uri = Some(group.clone().into());
        });
        self.ask(ask, None, self.request(Method::Message).body(kind, body));
    }

    /// The alerts that it has raised, or may have, and has not cancelled.
    pub(super) fn raised(&self) -> Vec<(GroupId, Criterion)> {
        let mut raised = Vec::new();
        for (index, exchange) in self.exchanges.iter().enumerate() {
            let group = self.alert_group(index);
            match (&exchange.ask, exchange.response()) {
                (&Ask::Raise(criterion), Some(response)) if exchange.succeeded() => {
                    assert_eq!(info_of(response).calling_group_id.as_ref(), Some(&group));
                    raised.push((group, criterion));
                }
                (&Ask::Raise(criterion), None) if exchange.outcome.is_some() => {
                    raised.push((group, criterion))
                }
                (Ask::Cancel(group), _) if exchange.succeeded() => {
                    raised.retain(|(it, _)| it != group)
                }
                _ => {}
            }
        }
        raised
    }
}
