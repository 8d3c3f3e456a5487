//! What a client asks of the server besides communications.

use std::sync::Arc;
use std::time::Instant;

use mcdata_bodies::location::Point;
use mcdata_bodies::{FunctionalAlias, GroupId, McdataId};

use super::Client;
use super::driver::Owner;
use super::state::LogOnState;
use crate::engine::{Engine, OperationId, Outcome};
use crate::{Activated, Affiliations, Alerted, Aliases, Error, Notice, Priority};

/// Each request has its one kind of outcome.
pub(super) const WRONG_OUTCOME: Error = Error::Invalid("the request had another's outcome");

/// Takes an operation's place in the table away with its caller.
struct Waiting<'a>(&'a Owner, OperationId);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.with(|state, _| state.outcomes.remove(&self.1));
    }
}

/// Starts an operation and waits for its outcome.
pub(super) async fn perform(
    owner: &Arc<Owner>,
    start: impl FnOnce(&mut Engine, Instant) -> Result<OperationId, Error>,
) -> Result<Outcome, Error> {
    let id = owner.with(|state, now| {
        let id =
            start(&mut state.engine, now).map_err(|error| state.disconnected().unwrap_or(error))?;
        state.outcomes.insert(id, None);
        Ok(id)
    })?;
    let _waiting = Waiting(owner, id);
    let outcome = owner.until(&owner.changed, |state, _| {
        let outcome = state.outcomes.get_mut(&id)?.take();
        (outcome.map(|it| it.map_err(Error::Failed))).or_else(|| state.disconnected().map(Err))
    });
    outcome.await
}

impl Client {
    /// Whether to try again, which a request that came too soon after the log-on is worth.
    pub(super) async fn should_repeat<T>(
        &self,
        user: &McdataId,
        result: &Result<T, Error>,
    ) -> bool {
        let pause = (result.as_ref().err().and_then(Error::refusal)).and_then(|refusal| {
            self.0
                .with(|state, now| state.engine.early_refusal_pause(now, user, refusal))
        });
        if let Some(pause) = pause {
            tokio::time::sleep(pause).await;
        }
        pause.is_some()
    }

    async fn ask(
        &self,
        user: &McdataId,
        start: impl Fn(&mut Engine, Instant) -> Result<OperationId, Error>,
    ) -> Result<Outcome, Error> {
        loop {
            let result = perform(&self.0, &start).await;
            if !self.should_repeat(user, &result).await {
                return result;
            }
        }
    }

    /// Sets up a pre-established session for the user, if there is none, and waits until it is free.
    ///
    /// From then on it carries one of the user's communications at a time, in either direction,
    /// which saves a connection and a round trip each. Others are set up on demand. If it is lost
    /// it is set up again, until the server refuses that.
    pub async fn pre_establish(&self, user: &McdataId) -> Result<(), Error> {
        loop {
            self.0.with(|state, now| {
                state.pre_established_ends.remove(user);
                state.engine.pre_establish(now, user)
            })?;
            let ready = self.0.until(&self.0.changed, |state, _| {
                let is_on = matches!(
                    state.log_ons.get(user),
                    Some(LogOnState::On(_) | LogOnState::Changing)
                );
                match state.pre_established_ends.get(user) {
                    _ if state.engine.is_pre_established(user) => Some(Ok(())),
                    Some(cause) => Some(Err(Error::Ended(cause.clone()))),
                    None => {
                        (!is_on).then(|| Err(state.disconnected().unwrap_or(Error::NotLoggedOn)))
                    }
                }
            });
            let result = ready.await;
            if !self.should_repeat(user, &result).await {
                return result;
            }
        }
    }

    /// Hangs up the user's pre-established session. A communication in it ends as
    /// [`EndCause::Left`](crate::EndCause::Left).
    pub fn release_pre_established(&self, user: &McdataId) {
        self.0
            .with(|state, now| state.engine.release_pre_established(now, user));
    }

    /// Tells the server where the user is, for criteria to select by.
    pub async fn report_location(&self, user: &McdataId, position: Point) -> Result<(), Error> {
        let reported = self.ask(user, |engine, now| {
            engine.report_location(now, user, position)
        });
        reported.await.map(drop)
    }

    /// Affiliates this client of the user to these groups and to no others. Returns those that
    /// the server granted.
    pub async fn affiliate(
        &self,
        user: &McdataId,
        groups: &[GroupId],
    ) -> Result<Vec<GroupId>, Error> {
        match self
            .ask(user, |engine, now| engine.affiliate(now, user, groups))
            .await?
        {
            Outcome::Affiliated(granted) => Ok(granted),
            _ => Err(WRONG_OUTCOME),
        }
    }

    /// The affiliations of each of the user's clients.
    pub async fn affiliations(&self, user: &McdataId) -> Result<Vec<Affiliations>, Error> {
        match self
            .ask(user, |engine, now| engine.affiliations(now, user))
            .await?
        {
            Outcome::Affiliations(clients) => Ok(clients),
            _ => Err(WRONG_OUTCOME),
        }
    }

    /// Has this client of the user hold these functional aliases and no others; with `take_over`,
    /// even if another user must give one up. They last until the log-off or a
    /// [`Notice::AliasLost`].
    pub async fn activate_aliases(
        &self,
        user: &McdataId,
        aliases: &[FunctionalAlias],
        take_over: bool,
    ) -> Result<Activated, Error> {
        let asked = self.ask(user, |engine, now| {
            engine.activate_aliases(now, user, aliases, take_over)
        });
        match asked.await? {
            Outcome::Activated(activated) => Ok(activated),
            _ => Err(WRONG_OUTCOME),
        }
    }

    /// The functional aliases of each client of `about`, who may be another user.
    pub async fn aliases(&self, user: &McdataId, about: &McdataId) -> Result<Vec<Aliases>, Error> {
        let asked = self.ask(user, |engine, now| engine.aliases(now, user, about));
        match asked.await? {
            Outcome::Aliases(clients) => Ok(clients),
            _ => Err(WRONG_OUTCOME),
        }
    }

    /// Binds an alias that this client holds to groups, or unless `binds` unbinds one. The server
    /// gives a bound alias to the user's requests to those groups that name none.
    pub async fn bind_alias(
        &self,
        user: &McdataId,
        alias: &FunctionalAlias,
        groups: &[GroupId],
        binds: bool,
    ) -> Result<(), Error> {
        let asked = self.ask(user, |engine, now| {
            engine.bind_alias(now, user, alias, groups, binds)
        });
        asked.await.map(drop)
    }

    /// Raises an emergency alert for the users who meet the criteria, who form an ad hoc group.
    pub async fn alert(
        &self,
        user: &McdataId,
        criteria: &str,
        position: Option<Point>,
    ) -> Result<Alerted, Error> {
        alerted(
            self.ask(user, |engine, now| {
                engine.alert(now, user, criteria, position)
            })
            .await?,
        )
    }

    /// Cancels the alert of an ad hoc group.
    pub async fn cancel_alert(&self, user: &McdataId, group: &GroupId) -> Result<Alerted, Error> {
        alerted(
            self.ask(user, |engine, now| engine.cancel_alert(now, user, group))
                .await?,
        )
    }

    /// Raises an emergency alert in a prearranged group.
    pub async fn alert_group(
        &self,
        user: &McdataId,
        group: &GroupId,
        position: Option<Point>,
    ) -> Result<Alerted, Error> {
        let asked = self.ask(user, |engine, now| {
            engine.alert_group(now, user, group, position)
        });
        alerted(asked.await?)
    }

    /// Cancels the user's alert in a prearranged group, or the one that `originated_by` has raised.
    pub async fn cancel_group_alert(
        &self,
        user: &McdataId,
        group: &GroupId,
        originated_by: Option<&McdataId>,
    ) -> Result<Alerted, Error> {
        let asked = self.ask(user, |engine, now| {
            engine.cancel_group_alert(now, user, group, originated_by)
        });
        alerted(asked.await?)
    }

    /// Ends the emergency or the imminent peril of a prearranged group, which outlasts the
    /// communication that began it.
    pub async fn cancel_group_priority(
        &self,
        user: &McdataId,
        group: &GroupId,
        priority: Priority,
    ) -> Result<(), Error> {
        let asked = self.ask(user, |engine, now| {
            engine.cancel_group_priority(now, user, group, priority)
        });
        asked.await.map(drop)
    }

    /// The next alert or other news for any of our users. Cancel safe.
    ///
    /// Of more than 1,024 that wait, the oldest go, and this fails once with [`Error::Limit`]. It
    /// fails for good when the connection is lost.
    pub async fn next_notice(&self) -> Result<Notice, Error> {
        let next = self.0.until(&self.0.changed, |state, _| {
            (state.notices.take()).or_else(|| state.disconnected().map(Err))
        });
        next.await
    }
}

fn alerted(outcome: Outcome) -> Result<Alerted, Error> {
    match outcome {
        Outcome::Alerted(alerted) => Ok(alerted),
        _ => Err(WRONG_OUTCOME),
    }
}
