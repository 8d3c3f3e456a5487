//! The request that starts a communication (TS 24.282 9.2.2.2.1, 9.2.3.2.3, 9.2.4.2.3, 9.2.5,
//! 10.2.5.2.3, 20.2.1, 24.2.2, 24.2.5).

use std::num::NonZeroU16;

use mcdata_bodies::content_type::{LOCATION_INFO, MCDATA_INFO, RESOURCE_LISTS, SIGNALLING};
use mcdata_bodies::info::INFO_PACKAGE;
use mcdata_bodies::{FunctionalAlias, McdataId, McdataInfo, RequestType, Service, resource_lists};
use mcdata_sip::mime::Multipart;
use mcdata_sip::sdp::{self, SessionDescription};
use mcdata_sip::{Method, Request, random_token, uri_with_headers};

use super::Engine;
use super::limits::REFER_BYTES;
use super::short_data::Paged;
use super::signalling::{RECIPIENT_LIST, refer_tags, with_list};
use crate::target::Members;
use crate::{Kind, PriorityChange, Scope, Target};

/// All that the request says, but for the SDP offer.
pub(super) struct Setup {
    pub(super) user: McdataId,
    pub(super) kind: Kind,
    pub(super) target: Target,
    /// The alias that a 300 has turned into the target.
    pub(super) called_alias: Option<FunctionalAlias>,
    /// The FD SIGNALLING PAYLOAD.
    pub(super) signalling: Option<Vec<u8>>,
    /// Short data that goes by MESSAGE.
    pub(super) paged: Option<Paged>,
    pub(super) tunnel_port: Option<NonZeroU16>,
}

impl Setup {
    pub(super) fn new(user: &McdataId, target: Target, kind: Kind) -> Self {
        Self {
            user: user.clone(),
            kind,
            target,
            called_alias: None,
            signalling: None,
            paged: None,
            tunnel_port: None,
        }
    }

    /// Whether it names a user, an alias or a prearranged group. The outcome of its REFER then
    /// follows by re-INVITE (9.2.5).
    pub(super) fn has_one_target(&self) -> bool {
        let scope = self.target.members.scope();
        matches!(scope, Some(Scope::OneToOne | Scope::Group))
    }

    fn request_type(&self) -> Option<RequestType> {
        Some(match (self.target.members.scope(), &self.kind) {
            (None | Some(Scope::Adhoc), kind) => return kind.service().adhoc_request_type(),
            (Some(Scope::Group), Kind::Standalone) => RequestType::GroupSds,
            (Some(Scope::Group), Kind::Session) => RequestType::GroupSdsSession,
            (Some(Scope::Group), Kind::File(_)) => RequestType::GroupFd,
            (_, Kind::Standalone) => RequestType::OneToOneSds,
            (_, Kind::Session) => RequestType::OneToOneSdsSession,
            (_, Kind::File(_)) => RequestType::OneToOneFd,
            (_, Kind::Tunnel) => RequestType::OneToOneIpconn,
        })
    }

    /// Unless `names_target`, the list of a REFER does that.
    fn info(&self, mut info: McdataInfo, names_target: bool) -> String {
        let target = &self.target;
        info.request_type = self.request_type();
        info.end_to_end_security = target.end_to_end_security.then_some(true);
        info.functional_alias_uri = target.own_alias.clone();
        info.called_functional_alias_uri = self.called_alias.clone();
        info.user_requested_priority = target.user_priority;
        if let Some(raise) = target.raise {
            raise.indicate(target.members.scope(), &mut info);
        }
        let proposed = target.proposed_group.clone().map(Into::into);
        match &target.members {
            Members::User(_) | Members::Rejoin(_) => {}
            Members::Alias(_) => info.call_to_functional_alias_ind = Some(true),
            Members::Group(group) => info.request_uri = Some(group.clone().into()),
            Members::Users(_) => info.request_uri = proposed,
            Members::Criteria(criteria) => {
                (info.request_uri, info.participants_criteria) = (proposed, Some(criteria.clone()))
            }
            Members::AlertGroup(group) => {
                info.request_uri = names_target.then(|| group.clone().into());
                info.adhoc_grp_emg_alert_grp_ind = Some(true);
            }
        }
        info.to_xml()
    }

    /// The users, or the alias, that a list names.
    fn listed(&self) -> Option<Vec<&str>> {
        match &self.target.members {
            Members::User(user) => Some(vec![user.as_str()]),
            Members::Alias(alias) => Some(vec![alias.as_str()]),
            Members::Users(users) => Some(users.iter().map(McdataId::as_str).collect()),
            _ => None,
        }
    }

    pub(super) fn body(
        &self,
        offer: Option<SessionDescription>,
        info: McdataInfo,
        names_target: bool,
        content: &[(&str, &[u8])],
    ) -> (String, Vec<u8>) {
        let keys = &self.target.keys;
        let offer = offer.map(|offer| keys.describe(offer));
        let info = self.info(info, names_target);
        let list = (self.listed().filter(|_| names_target)).map(resource_lists::to_xml);
        let location = self.target.raise.and_then(PriorityChange::location);
        let mut body = Multipart::mixed();
        if let Some(offer) = &offer {
            body = body.part(sdp::CONTENT_TYPE, offer);
        }
        body = body.part(MCDATA_INFO, info.as_bytes());
        if let Some(list) = &list {
            body = with_list(body, list);
        }
        let optional = [
            (self.signalling.as_deref()).map(|it| (SIGNALLING, it)),
            location.as_ref().map(|it| (LOCATION_INFO, it.as_bytes())),
        ];
        for (content_type, part) in optional.iter().flatten().chain(content) {
            body = body.part(content_type, part);
        }
        keys.add_part(body).finish()
    }
}

pub(super) fn with_accept_contacts(request: Request, service: Service) -> Request {
    let [by_tag, by_icsi] = service.accept_contacts();
    request
        .header("Accept-Contact", by_tag)
        .header("Accept-Contact", by_icsi)
}

impl Engine {
    pub(super) fn with_priority(&self, request: Request, Setup { target, .. }: &Setup) -> Request {
        let configured = || {
            target
                .raise?
                .resource_priority(self.config.service.as_ref())
        };
        match target.resource_priority.as_deref().or_else(configured) {
            Some(priority) => request.header("Resource-Priority", priority),
            None => request,
        }
    }

    pub(super) fn invite_to(&self, uri: &str, user: &McdataId, service: Service) -> Request {
        with_accept_contacts(self.new_request(Method::Invite, uri, user), service)
            .contact(self.contact(user, service))
            .header("P-Preferred-Service", service.icsi())
            .header("Recv-Info", INFO_PACKAGE)
    }

    pub(super) fn setup_invite(&self, setup: &Setup, offer: SessionDescription) -> Request {
        let uri = match &setup.target.members {
            Members::Rejoin(session) => session.as_str(),
            _ => self.config.psi.as_str(),
        };
        let (content_type, body) = setup.body(Some(offer), self.info(), true, &[]);
        let invite = self.invite_to(uri, &setup.user, setup.kind.service());
        self.with_priority(invite, setup).body(&content_type, body)
    }

    /// Completes `refer`. `None` if it would be too large, as every entry of a list repeats the
    /// bodies.
    pub(super) fn setup_refer(
        &mut self,
        refer: Request,
        setup: &Setup,
        offer: SessionDescription,
    ) -> Option<Request> {
        let service = setup.kind.service();
        let mut refer = (self.with_priority(refer, setup))
            .contact(format!(
                "<{}>{}",
                self.contact_uri(&setup.user),
                refer_tags(service)
            ))
            .header("P-Preferred-Service", service.icsi());
        if !setup.has_one_target() {
            refer = refer.header("Require", "multiple-refer");
        }
        // A session takes the pre-established one as it is (9.2.5.2.1.1, step 4).
        let is_offered = !setup.has_one_target()
            || setup.kind != Kind::Session
            || !setup.target.keys.key_mgmt.is_empty();
        let (content_type, body) = setup.body(is_offered.then_some(offer), self.info(), false, &[]);
        let entries: Vec<&str> = match &setup.target.members {
            Members::User(_) | Members::Alias(_) | Members::Users(_) => setup.listed()?,
            Members::Group(group) | Members::AlertGroup(group) => vec![group.as_str()],
            Members::Criteria(_) => {
                let refer = self.refer_to_body(with_accept_contacts(refer, service));
                return Some(refer.body(&content_type, body));
            }
            Members::Rejoin(session) => {
                let info = setup.info(self.info(), false);
                let headers = [
                    ("Content-Type", MCDATA_INFO.as_bytes()),
                    ("body", info.as_bytes()),
                ];
                let uri = uri_with_headers(session.as_str(), &headers);
                return Some(
                    with_accept_contacts(refer, service).header("Refer-To", format!("<{uri}>")),
                );
            }
        };
        let [by_tag, by_icsi] = service.accept_contacts();
        let headers = [
            ("Accept-Contact", by_tag.as_bytes()),
            ("Accept-Contact", by_icsi.as_bytes()),
            ("Content-Type", content_type.as_bytes()),
            ("body", &body),
        ];
        let suffix = uri_with_headers("", &headers);
        let len: usize = entries.iter().map(|uri| uri.len() + suffix.len()).sum();
        // With no entry, nothing would say what is asked for.
        if !(1..=REFER_BYTES).contains(&len) {
            return None;
        }
        let entries: Vec<String> = entries.iter().map(|uri| [uri, &*suffix].concat()).collect();
        let list = resource_lists::to_xml(entries.iter().map(String::as_str));
        let refer = self
            .refer_to_body(refer)
            .header(RECIPIENT_LIST.0, RECIPIENT_LIST.1);
        Some(refer.body(RESOURCE_LISTS, list))
    }

    /// Points Refer-To at the request's whole body (RFC 2392 §2).
    fn refer_to_body(&mut self, refer: Request) -> Request {
        let id = format!("{}@mcdata.invalid", random_token(&mut self.rng));
        refer
            .header("Refer-To", format!("<cid:{id}>"))
            .header("Content-ID", format!("<{id}>"))
    }
}
