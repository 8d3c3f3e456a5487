//! Who takes part in a communication: changing that (TS 24.282 24.2.6) and asking (RFC 4575).

use std::collections::BTreeMap;
use std::time::Instant;

use mcdata_bodies::conference::{ConferenceInfo, Status};
use mcdata_bodies::content_type::{CONFERENCE_INFO, MCDATA_INFO};
use mcdata_bodies::{McdataId, resource_lists};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{Failure, MAX_QUEUED_REINVITES, Message, Method, Reinvite, SessionId};

use super::communication::{Communication, Phase};
use super::limits::OPERATION;
use super::operation::{Wait, read_part};
use super::signalling::with_list;
use super::{CommunicationId, Engine, OperationId, Outcome};
use crate::{Change, Error, Participant, RequestFailure, Scope};

#[derive(Default)]
pub(super) struct Roster {
    /// Those who have left are kept, since `announced` counts them.
    users: BTreeMap<McdataId, Status>,
    /// How many users the full document and the partial ones that continue it hold.
    announced: usize,
    version: Option<u32>,
}

impl Roster {
    /// False if the document does not follow the last (RFC 4575 §4.6), or makes the list too long.
    fn apply(&mut self, document: ConferenceInfo) -> bool {
        if document.full {
            self.users.clear();
            self.announced = document.user_count.unwrap_or(0) as usize;
        } else if self.version.map(|last| last.wrapping_add(1)) != Some(document.version) {
            return false;
        }
        self.version = Some(document.version);
        self.users.extend(document.users);
        // The originator is not one of a list's entries.
        self.users.len() <= resource_lists::MAX_ENTRIES + 1
    }

    pub(super) fn outcome(&self) -> Option<Outcome> {
        let users = (self.users.iter())
            .filter(|(_, status)| matches!(status, Status::Connected | Status::DialingOut))
            .map(|(user, status)| Participant {
                user: user.clone(),
                connected: *status == Status::Connected,
            });
        self.version.map(|_| Outcome::Participants(users.collect()))
    }
}

impl Engine {
    pub(super) fn active(&self, id: CommunicationId) -> Result<&Communication, Error> {
        (self.communications.get(id))
            .filter(|it| matches!(it.phase, Phase::Active))
            .ok_or(Error::Invalid("the communication is not under way"))
    }

    /// Asks for a change of participants. [`Outcome::Accepted`] follows, which does not wait for
    /// those who are invited to answer.
    pub fn change_participants(
        &mut self,
        now: Instant,
        id: CommunicationId,
        change: &Change,
    ) -> Result<OperationId, Error> {
        if let Some(Scope::OneToOne | Scope::Group) = self.active(id)?.details.scope {
            return Err(Error::Invalid(
                "only an ad hoc group's participants can be changed",
            ));
        }
        let mut info = self.info();
        let listing = |users: &[McdataId], method: Method| {
            let uris: Vec<_> = users
                .iter()
                .map(|user| format!("{user};method={method}"))
                .collect();
            let list = resource_lists::to_xml(uris.iter().map(String::as_str));
            let info = info.to_xml();
            let body = Multipart::mixed().part(MCDATA_INFO, info.as_bytes());
            with_list(body, &list).finish()
        };
        let (content_type, body) = match change {
            Change::Add(users) => listing(users, Method::Invite),
            Change::Remove(users) => listing(users, Method::Bye),
            Change::Criteria(criteria) => {
                info.participants_criteria = Some(criteria.clone());
                (MCDATA_INFO.to_owned(), info.to_xml().into_bytes())
            }
        };
        let reinvite = Reinvite::default().body(&content_type, body);
        self.modify(now, id, Wait::Answer, reinvite)
    }

    /// Sends a re-INVITE in its turn.
    pub(super) fn modify(
        &mut self,
        now: Instant,
        id: CommunicationId,
        wait: Wait,
        reinvite: Reinvite,
    ) -> Result<OperationId, Error> {
        let communication = self.active(id)?;
        if communication.changes.len() >= MAX_QUEUED_REINVITES {
            return Err(Error::Limit("of changes under way"));
        }
        let (session, user) = (communication.session, communication.user.clone());
        let operation = self.begin(now, &user, wait)?;
        self.communications[id].changes.push_back(operation);
        self.endpoint.reinvite(now, session, reinvite);
        self.drain_endpoint(now);
        Ok(operation)
    }

    pub(super) fn reinvited(
        &mut self,
        now: Instant,
        session: SessionId,
        response: Option<&Message>,
    ) {
        let id = self.by_session.get(&session);
        if let Some(operation) = id.and_then(|id| self.communications[*id].changes.pop_front()) {
            self.operation_answered(now, operation, response.ok_or(Failure::Overloaded));
        }
    }

    /// Asks who is in the communication now. [`Outcome::Participants`] follows.
    pub fn participants(
        &mut self,
        now: Instant,
        id: CommunicationId,
    ) -> Result<OperationId, Error> {
        let communication = self.active(id)?;
        let user = communication.user.clone();
        let identity = (communication.details.session.as_ref())
            .ok_or(Error::Invalid("the server has given no session identity"))?;
        // Not a fetch, whose one NOTIFY would hold only the start of a long list.
        let subscribe = (self.plain_request(Method::Subscribe, identity.as_str(), &user))
            .header("Event", "conference")
            .header("Accept", CONFERENCE_INFO)
            .header("Expires", (2 * OPERATION.as_secs()).to_string())
            .body(MCDATA_INFO, self.info().to_xml());
        let operation = self.begin(now, &user, Wait::Roster(Roster::default()))?;
        self.subscribe_for(now, operation, subscribe);
        self.drain_endpoint(now);
        Ok(operation)
    }

    /// A count may also cover users who are never listed (RFC 4575 §5.5.1). The list is then
    /// what has come by the operation's deadline.
    pub(super) fn roster_notified(&mut self, now: Instant, id: OperationId, notify: &Message) {
        let Wait::Roster(roster) = &mut self.operations[id].wait else {
            return;
        };
        let document = read_part(notify, CONFERENCE_INFO, ConferenceInfo::parse);
        if !document.is_some_and(|document| roster.apply(document)) {
            self.complete(now, id, Err(RequestFailure::Unreadable));
        } else if roster.users.len() >= roster.announced {
            self.operation_due(now, id);
        }
    }
}
