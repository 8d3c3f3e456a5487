//! An invitation that waits for the application.

use super::Session;
use super::handle::Handle;
use crate::engine::Acceptance;
use crate::{Error, Invitation, Keys, Kind};

/// An open invitation. Dropping it declines.
pub struct Incoming {
    pub(super) handle: Handle,
    invitation: Invitation,
    pub(super) acceptance: Acceptance,
}

impl Incoming {
    pub(super) fn new(handle: Handle, invitation: Invitation) -> Self {
        Self {
            handle,
            invitation,
            acceptance: Acceptance::default(),
        }
    }

    /// Who invites whom to what.
    pub fn invitation(&self) -> &Invitation {
        &self.invitation
    }

    /// Sets the key material that goes with the acceptance.
    #[must_use]
    pub fn with_keys(mut self, keys: Keys) -> Self {
        self.acceptance.keys = keys;
        self
    }

    /// Accepts short data. For a file use [`save`](Self::save), and for a tunnel
    /// [`accept_tunnel`](Self::accept_tunnel).
    pub fn accept(self) -> Result<Session, Error> {
        if !matches!(self.invitation.kind, Kind::Standalone | Kind::Session) {
            return Err(Error::Invalid("the invitation is not to short data"));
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
                None => state.engine.accept_with(now, id, &self.acceptance),
            }
        })
    }
}
