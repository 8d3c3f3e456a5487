//! The application's hold on one communication.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::Notify;

use super::Sent;
use super::driver::Owner;
use super::state::{Slot, State};
use crate::engine::{CommunicationId, Engine};
use crate::{Details, EndCause, Error};

/// The communication's slot lives as long. Dropping it leaves.
pub(super) struct Handle {
    pub(super) owner: Arc<Owner>,
    pub(super) id: CommunicationId,
    changed: Arc<Notify>,
}

impl Handle {
    pub(super) fn open(
        owner: &Arc<Owner>,
        start: impl FnOnce(&mut Engine, Instant) -> Result<CommunicationId, Error>,
    ) -> Result<Self, Error> {
        let id = owner.with(|state, now| {
            let id = start(&mut state.engine, now)
                .map_err(|error| state.disconnected().unwrap_or(error))?;
            state.slots.entry(id).or_default().message = state.engine.last_message(id);
            Ok(id)
        })?;
        Ok(Self::adopt(owner, id))
    }

    pub(super) fn adopt(owner: &Arc<Owner>, id: CommunicationId) -> Self {
        let changed = owner.with(|state, _| state.slots.entry(id).or_default().changed.clone());
        Self {
            owner: owner.clone(),
            id,
            changed,
        }
    }

    pub(super) fn slot<T>(&self, look: impl FnOnce(&mut Slot) -> T) -> T {
        self.owner
            .with(|state, _| look(state.slots.entry(self.id).or_default()))
    }

    pub(super) fn details(&self) -> Details {
        self.slot(|slot| slot.details.clone())
    }

    /// Once the one message or file has gone through.
    pub(super) fn sent(&self, bytes: u64) -> Result<Sent, Error> {
        let message = self.slot(|slot| slot.message);
        Ok(Sent {
            details: self.details(),
            bytes,
            message: message.ok_or(Error::Invalid("nothing was sent"))?,
        })
    }

    pub(super) async fn until<T>(&self, mut look: impl FnMut(&mut Slot) -> Option<T>) -> T {
        self.owner
            .until(&self.changed, |state, _| {
                look(state.slots.get_mut(&self.id)?)
            })
            .await
    }

    /// Tries until `attempt` gives something, or has given nothing after the end.
    pub(super) async fn attempt<T>(
        &self,
        mut attempt: impl FnMut(&mut State, Instant) -> Option<T>,
    ) -> Result<T, EndCause> {
        let outcome = self.owner.until(&self.changed, |state, now| {
            attempt(state, now)
                .map(Ok)
                .or_else(|| state.slots.get(&self.id)?.end.clone().map(Err))
        });
        outcome.await
    }

    pub(super) async fn established(&self) -> Result<(), Error> {
        let bound = self.attempt(|state, _| {
            let slot = state.slots.get(&self.id)?;
            // Messages and the end may both overtake the 200 to a REFER.
            (slot.established || (slot.end.is_some() && !slot.items.is_empty())).then_some(())
        });
        bound.await.map_err(Error::Ended)
    }

    /// Gives content to the engine as soon as it has room.
    pub(super) async fn queue<T>(
        &self,
        mut push: impl FnMut(&mut State, Instant) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let queued = self.attempt(|state, now| {
            let open = state.slots.get(&self.id)?.end.is_none();
            open.then(|| push(state, now))
                .filter(|result| !matches!(result, Err(Error::Full)))
        });
        queued.await.map_err(Error::Ended)?
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.owner.with(|state, now| {
            state.abandon_items(now, self.id);
            match state.slots.get_mut(&self.id) {
                // Our BYE would only cross the server's.
                Some(slot) if slot.delivered && slot.end.is_none() => slot.detached = true,
                _ => {
                    state.slots.remove(&self.id);
                    state.engine.leave(now, self.id);
                }
            }
        });
    }
}
