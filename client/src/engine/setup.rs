//! The INVITE or REFER that starts a communication (TS 24.282 24.2.2.1.1, 24.2.2.2.1, 24.2.5).

use mcdata_bodies::content_type::{MCDATA_INFO, RESOURCE_LISTS, SIGNALLING};
use mcdata_bodies::{McdataId, McdataInfo, Service, resource_lists};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{Method, Request, random_token, sdp, uri_with_headers};

use super::Engine;
use super::limits::REFER_BYTES;
use super::signalling::{RECIPIENT_LIST, refer_tags};
use crate::Target;
use crate::target::Members;

/// All that either request says, but for the SDP offer.
pub(super) struct Setup {
    pub(super) user: McdataId,
    pub(super) service: Service,
    pub(super) target: Target,
    /// The FD SIGNALLING PAYLOAD.
    pub(super) signalling: Option<Vec<u8>>,
}

impl Setup {
    fn info(&self, mut info: McdataInfo) -> McdataInfo {
        info.request_type = self.service.adhoc_request_type();
        info.request_uri = self.target.proposed_group.clone().map(Into::into);
        info.end_to_end_security = self.target.end_to_end_security.then_some(true);
        match &self.target.members {
            Members::Users(_) => {}
            Members::Criteria(criteria) => info.participants_criteria = Some(criteria.clone()),
            Members::AlertGroup(_) => {
                (info.request_uri, info.adhoc_grp_emg_alert_grp_ind) = (None, Some(true));
            }
            Members::Rejoin(_) => info.request_uri = None,
        }
        info
    }

    fn body(&self, offer: &[u8], info: &McdataInfo, list: Option<&str>) -> (String, Vec<u8>) {
        let info = info.to_xml();
        let mut body = Multipart::mixed()
            .part(sdp::CONTENT_TYPE, offer)
            .part(MCDATA_INFO, info.as_bytes());
        if let Some(list) = list {
            body = body.part_with_headers(RESOURCE_LISTS, &[RECIPIENT_LIST], list.as_bytes());
        }
        if let Some(signalling) = &self.signalling {
            body = body.part(SIGNALLING, signalling);
        }
        body.finish()
    }

    fn with_priority(&self, request: Request) -> Request {
        match &self.target.resource_priority {
            Some(priority) => request.header("Resource-Priority", priority),
            None => request,
        }
    }
}

pub(super) fn with_accept_contacts(request: Request, service: Service) -> Request {
    let [by_tag, by_icsi] = service.accept_contacts();
    request
        .header("Accept-Contact", by_tag)
        .header("Accept-Contact", by_icsi)
}

impl Engine {
    pub(super) fn invite_to(&self, uri: &str, user: &McdataId, service: Service) -> Request {
        with_accept_contacts(self.new_request(Method::Invite, uri, user), service)
            .contact(self.contact(user, service))
            .header("P-Preferred-Service", service.icsi())
    }

    pub(super) fn setup_invite(&self, setup: &Setup, offer: &[u8]) -> Request {
        let (mut uri, mut list) = (self.config.psi.as_str(), None);
        let mut info = setup.info(self.info());
        match &setup.target.members {
            Members::Users(users) => {
                list = Some(resource_lists::to_xml(users.iter().map(McdataId::as_str)));
            }
            Members::Criteria(_) => {}
            Members::AlertGroup(group) => info.request_uri = Some(group.clone().into()),
            Members::Rejoin(session) => uri = session.as_str(),
        }
        let (content_type, body) = setup.body(offer, &info, list.as_deref());
        let invite = self.invite_to(uri, &setup.user, setup.service);
        setup.with_priority(invite).body(&content_type, body)
    }

    /// Completes `refer`. `None` if it would be too large, as every entry of a list repeats the
    /// bodies.
    pub(super) fn setup_refer(
        &mut self,
        refer: Request,
        setup: &Setup,
        offer: &[u8],
    ) -> Option<Request> {
        let service = setup.service;
        let refer = (setup.with_priority(refer))
            .contact(format!(
                "<{}>{}",
                self.contact_uri(&setup.user),
                refer_tags(service)
            ))
            .header("Require", "multiple-refer")
            .header("P-Preferred-Service", service.icsi());
        let info = setup.info(self.info());
        let (content_type, body) = setup.body(offer, &info, None);
        let entries: Vec<&str> = match &setup.target.members {
            Members::Users(users) => users.iter().map(McdataId::as_str).collect(),
            Members::AlertGroup(group) => vec![group.as_str()],
            Members::Criteria(_) => {
                let refer = self.refer_to_body(with_accept_contacts(refer, service));
                return Some(refer.body(&content_type, body));
            }
            Members::Rejoin(session) => {
                let info = info.to_xml();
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
