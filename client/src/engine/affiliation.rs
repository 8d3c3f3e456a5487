//! Affiliation to groups (TS 24.282 8.2).

use std::time::Instant;

use mcdata_bodies::affiliation::{Affiliation, Presence, Status};
use mcdata_bodies::content_type::PIDF;
use mcdata_bodies::{GroupId, McdataId};
use mcdata_sip::Message;

use super::operation::read_part;
use super::presence::{Progress, Topic, Wanted};
use super::{Engine, OperationId, Outcome};
use crate::{Affiliations, Error};

fn affiliated(entries: &[Affiliation]) -> Vec<GroupId> {
    let held = (entries.iter()).filter(|it| it.status == Some(Status::Affiliated));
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
        let id = self.publish_presence(now, user, Wanted::Groups(groups))?;
        self.note_stated(user, |stated| stated.groups = Some(groups.to_vec()));
        Ok(id)
    }

    /// Fetches the affiliations of all the user's clients. [`Outcome::Affiliations`] follows.
    pub fn affiliations(&mut self, now: Instant, user: &McdataId) -> Result<OperationId, Error> {
        self.fetch_presence(now, user, user, Topic::Groups)
    }

    /// `None` if the document cannot be read.
    pub(super) fn affiliations_notified(
        &mut self,
        now: Instant,
        id: OperationId,
        notify: &Message,
    ) -> Option<()> {
        let presence = read_part(notify, PIDF, Presence::parse)?;
        let is_pending = |it: &Affiliation| {
            matches!(it.status, Some(Status::Affiliating | Status::Deaffiliating))
        };
        let outcome = match self.presence_progress(now, id, &presence, is_pending) {
            Progress::Waiting => return Some(()),
            Progress::Changed(ours) => Outcome::Affiliated(affiliated(ours)),
            Progress::Fetched => {
                let clients = presence.clients.iter().map(|tuple| Affiliations {
                    client: tuple.client.clone(),
                    is_this_client: tuple.client == self.client_id,
                    groups: affiliated(&tuple.entries),
                });
                Outcome::Affiliations(clients.collect())
            }
        };
        self.complete(now, id, Ok(outcome));
        Some(())
    }
}
