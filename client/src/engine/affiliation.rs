//! Affiliation to groups (TS 24.282 8.2).

use std::time::Instant;

use mcdata_bodies::affiliation::{Affiliation, Presence, Status, Tuple};
use mcdata_bodies::content_type::{MCDATA_INFO, PIDF};
use mcdata_bodies::presence::MAX_ENTRIES;
use mcdata_bodies::{GroupId, McdataId};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{Message, Method, Request, random_token};

use super::operation::{Wait, read_part};
use super::signalling::FOR_EVER;
use super::{Engine, OperationId, Outcome};
use crate::{Affiliations, Error, RequestFailure};

pub(super) struct Affiliating {
    /// The PUBLISH waits for the first NOTIFY, so that the one that it causes cannot be missed.
    publish: Option<Box<Request>>,
    p_id: String,
    is_echoed: bool,
}

fn affiliated(tuple: &Tuple) -> Vec<GroupId> {
    let held = (tuple.entries.iter()).filter(|it| it.status == Some(Status::Affiliated));
    held.map(|it| it.group.clone()).collect()
}

impl Engine {
    /// Asks that this client of the user be affiliated to these groups and no others.
    /// [`Outcome::Affiliated`] follows. It is asked again whenever the token is sent again.
    pub fn affiliate(
        &mut self,
        now: Instant,
        user: &McdataId,
        groups: &[GroupId],
    ) -> Result<OperationId, Error> {
        if groups.len() > MAX_ENTRIES {
            return Err(Error::Limit("of affiliations"));
        }
        let p_id = random_token(&mut self.rng);
        let affiliating = Affiliating {
            publish: Some(Box::new(self.affiliation_request(user, groups, &p_id))),
            p_id,
            is_echoed: false,
        };
        let id = self.watch_presence(now, user, Wait::Affiliate(affiliating), FOR_EVER)?;
        self.note_stated(user, |stated| stated.groups = Some(groups.to_vec()));
        Ok(id)
    }

    pub(super) fn affiliation_request(
        &self,
        user: &McdataId,
        groups: &[GroupId],
        p_id: &str,
    ) -> Request {
        let wanted = |group: &GroupId| Affiliation {
            group: group.clone(),
            status: None,
        };
        let presence = Presence {
            entity: user.clone(),
            clients: vec![Tuple {
                client: self.client_id.clone(),
                entries: groups.iter().map(wanted).collect(),
            }],
            p_id: Some(p_id.to_owned()),
            take_over: false,
        };
        let (content_type, body) = Multipart::mixed()
            .part(MCDATA_INFO, self.info_about(user).as_bytes())
            .part(PIDF, presence.to_xml().as_bytes())
            .finish();
        let expires = if groups.is_empty() { "0" } else { FOR_EVER };
        (self.presence_request(Method::Publish, user, expires)).body(&content_type, body)
    }

    /// Fetches the affiliations of all the user's clients. [`Outcome::Affiliations`] follows.
    pub fn affiliations(&mut self, now: Instant, user: &McdataId) -> Result<OperationId, Error> {
        self.watch_presence(now, user, Wait::Affiliations, "0")
    }

    fn info_about(&self, user: &McdataId) -> String {
        let mut info = self.info();
        info.request_uri = Some(user.clone().into());
        info.to_xml()
    }

    fn presence_request(&self, method: Method, user: &McdataId, expires: &str) -> Request {
        self.plain_request(method, self.config.psi.as_str(), user)
            .header("Event", "presence")
            .header("Expires", expires)
    }

    pub(super) fn watch_presence(
        &mut self,
        now: Instant,
        user: &McdataId,
        wait: Wait,
        expires: &str,
    ) -> Result<OperationId, Error> {
        let id = self.begin(now, user, wait)?;
        let subscribe = (self.presence_request(Method::Subscribe, user, expires))
            .header("Accept", PIDF)
            .body(MCDATA_INFO, self.info_about(user));
        self.subscribe_for(now, id, subscribe);
        self.drain_endpoint(now);
        Ok(id)
    }

    pub(super) fn presence_notified(&mut self, now: Instant, id: OperationId, notify: &Message) {
        let Some(presence) = read_part(notify, PIDF, Presence::parse) else {
            return self.complete(now, id, Err(RequestFailure::Unreadable));
        };
        let Wait::Affiliate(affiliating) = &mut self.operations[id].wait else {
            let clients = presence.clients.iter().map(|tuple| Affiliations {
                client: tuple.client.clone(),
                is_this_client: tuple.client == self.client_id,
                groups: affiliated(tuple),
            });
            return self.complete(now, id, Ok(Outcome::Affiliations(clients.collect())));
        };
        if let Some(publish) = affiliating.publish.take() {
            return self.request_for(now, id, *publish);
        }
        affiliating.is_echoed |= presence.p_id.as_ref() == Some(&affiliating.p_id);
        let ours = presence
            .clients
            .iter()
            .find(|it| it.client == self.client_id);
        let is_settled = (ours.iter().flat_map(|tuple| &tuple.entries))
            .all(|it| !matches!(it.status, Some(Status::Affiliating | Status::Deaffiliating)));
        if affiliating.is_echoed && is_settled {
            let granted = ours.map(affiliated).unwrap_or_default();
            self.complete(now, id, Ok(Outcome::Affiliated(granted)));
        }
    }
}
