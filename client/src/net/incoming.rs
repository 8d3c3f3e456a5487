//! An invitation that waits for the application.

use super::Session;
use super::handle::Handle;
use crate::{Error, Invitation, Kind};

/// An open invitation. Dropping it declines.
pub struct Incoming {
    pub(super) handle: Handle,
    invitation: Invitation,
}

impl Incoming {
    pub(super) fn new(handle: Handle, invitation: Invitation) -> Self {
        Self { handle, invitation }
    }

    /// Who invites whom to what.
    pub fn invitation(&self) -> &Invitation {
        &self.invitation
    }

    /// Accepts short data. For a file, use [`save`](Self::save).
    pub fn accept(self) -> Result<Session, Error> {
        if let Kind::File(_) = self.invitation.kind {
            return Err(Error::Invalid("the invitation is to a file"));
        }
        self.handle
            .slot(|slot| slot.standalone = self.invitation.kind == Kind::Standalone);
        self.answer()?;
        Ok(Session(self.handle))
    }

    /// Declines with 480 and warning 110.
    pub fn decline(self) {}

    pub(super) fn answer(&self) -> Result<(), Error> {
        let id = self.handle.id;
        self.handle.owner.with(|state, now| {
            match state.slots.get(&id).and_then(|slot| slot.end.clone()) {
                Some(cause) => Err(Error::Ended(cause)),
                None => state.engine.accept(now, id),
            }
        })
    }
}
