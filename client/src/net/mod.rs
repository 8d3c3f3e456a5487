//! The client on tokio: sockets, timers and files around an [`Engine`](crate::engine::Engine).

mod download;
mod driver;
mod file_name;
mod handle;
mod incoming;
mod requests;
mod session;
mod sockets;
mod state;
mod tunnel;
mod unread;
mod upload;

use std::sync::Arc;
use std::time::{Duration, Instant};

use mcdata_bodies::binary::{MessageId, Payload};
use mcdata_bodies::{AccessToken, McdataId};
use tokio::time::timeout;

pub use self::download::SavedFile;
use self::driver::Owner;
use self::handle::Handle;
pub use self::incoming::Incoming;
pub use self::session::{Receipt, Session};
use self::state::LogOnState;
pub use self::tunnel::Tunnel;
pub use self::upload::Progress;
use crate::engine::{CommunicationId, Engine};
use crate::{
    Config, Data, Details, Disposition, EndCause, Error, Handling, LogOffCause, LogOn,
    ShortMessage, Target,
};

/// How long [`Client::close`] waits for the server to end what is finished.
const CLOSE_GRACE: Duration = Duration::from_secs(1);
/// How long it then waits for the log-offs.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);

/// A message or file that the server has accepted. That is not yet a delivery.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sent {
    /// The communication that carried it.
    pub details: Details,
    /// The size of the payloads, or of the file.
    pub bytes: u64,
    /// Its Message ID, which its [`Disposition`]s have.
    pub message: MessageId,
}

/// One SIP connection to a server, for any number of users. Clones share it.
///
/// It closes when the last clone, [`Session`] and [`Incoming`] is dropped. Dropping the future of
/// a call that is under way leaves its communication.
#[derive(Clone)]
pub struct Client(Arc<Owner>);

impl Client {
    /// Connects, within 10 s. Over UDP an absent server shows only at the first log-on.
    pub async fn connect(config: Config) -> Result<Self, Error> {
        let socket = sockets::SipSocket::open(&config)
            .await
            .map_err(Error::Disconnected)?;
        Owner::start(config, socket)
            .map(Self)
            .map_err(Error::Disconnected)
    }

    /// Logs a user on, and keeps the log-on fresh. Call it again with a new token before the old
    /// one expires.
    pub async fn log_on(&self, user: &McdataId, token: AccessToken) -> Result<LogOn, Error> {
        self.0.with(|state, now| {
            state.engine.log_on(now, user, token)?;
            state.log_ons.insert(user.clone(), LogOnState::Changing);
            Ok(())
        })?;
        self.log_on_outcome(user).await
    }

    /// Leaves the user's communications and logs off.
    pub async fn log_off(&self, user: &McdataId) -> Result<(), Error> {
        let left = (self.0).until(&self.0.changed, |state, _| {
            (!state.engine.is_leaving() && !state.engine.is_reporting()).then_some(())
        });
        // Past the grace the BYE of the pre-established session says the same.
        let _ = timeout(CLOSE_GRACE, left).await;
        self.0.with(|state, now| state.log_off(now, user))?;
        match self.log_on_outcome(user).await {
            Ok(_) | Err(Error::LoggedOff(LogOffCause::Requested)) => Ok(()),
            Err(error) => Err(error),
        }
    }

    async fn log_on_outcome(&self, user: &McdataId) -> Result<LogOn, Error> {
        let outcome = self
            .0
            .until(&self.0.changed, |state, _| match state.log_ons.get(user) {
                Some(LogOnState::Changing) => None,
                Some(LogOnState::On(granted)) => Some(Ok(*granted)),
                _ => Some(Err(state.take_log_off(user))),
            });
        outcome.await
    }

    /// Sends a text to a list of users, or any other [`Target`].
    pub async fn send_text(
        &self,
        user: &McdataId,
        to: impl Into<Target>,
        text: &str,
    ) -> Result<Sent, Error> {
        self.send(user, to, &[Payload::text(text)]).await
    }

    /// Sends one message of any [`Data`], by SIP MESSAGE or over MSRP as
    /// [`Engine::send_standalone`] chooses.
    pub async fn send<'a>(
        &self,
        user: &McdataId,
        to: impl Into<Target>,
        data: impl Into<Data<'a>>,
    ) -> Result<Sent, Error> {
        let (to, data) = (to.into(), data.into());
        let handle = self
            .originate(user, |engine, now| {
                engine.send_standalone(now, user, to.clone(), data)
            })
            .await?;
        match handle.until(|slot| slot.end.clone()).await {
            EndCause::Completed => handle.sent(data.size()),
            cause => Err(Error::Ended(cause)),
        }
    }

    /// Opens an SDS session, and returns when the first member has joined; or joins one.
    pub async fn open_session(
        &self,
        user: &McdataId,
        to: impl Into<Target>,
    ) -> Result<Session, Error> {
        let to = to.into();
        let opened = self.originate(user, |engine, now| {
            engine.open_session(now, user, to.clone())
        });
        opened.await.map(Session)
    }

    /// Starts a communication, and waits until it is established.
    async fn originate(
        &self,
        user: &McdataId,
        start: impl Fn(&mut Engine, Instant) -> Result<CommunicationId, Error>,
    ) -> Result<Handle, Error> {
        loop {
            let handle = Handle::open(&self.0, &start)?;
            let result = handle.established().await;
            if !self.should_repeat(user, &result).await {
                return result.map(|()| handle);
            }
        }
    }

    /// The next invitation for any of our users. Short data in a SIP MESSAGE is one too, and has no
    /// answer until it is accepted. It fails once for each user who is logged off unasked, and for
    /// good when the connection is lost. Cancel safe.
    pub async fn incoming(&self) -> Result<Incoming, Error> {
        let (id, invitation) = self
            .0
            .until(&self.0.changed, |state, _| state.next_invitation())
            .await?;
        Ok(Incoming::new(Handle::adopt(&self.0, id), invitation))
    }

    /// Says that the user has seen a message, which its sender is told if it has asked.
    pub fn mark_read(&self, message: &ShortMessage) {
        (self.0).with(|state, now| state.engine.report(now, message, Handling::Read));
    }

    /// The next notification about a message or file of any of our users. Cancel safe.
    ///
    /// Of more than 32,768 that wait, the oldest go, and this fails once with [`Error::Limit`]. It
    /// fails for good when the connection is lost.
    pub async fn next_disposition(&self) -> Result<Disposition, Error> {
        let next = self.0.until(&self.0.changed, |state, _| {
            (state.dispositions.take()).or_else(|| state.disconnected().map(Err))
        });
        next.await
    }

    /// Leaves every communication, logs every user off and closes the connection, within 6 s.
    pub async fn close(&self) -> Result<(), Error> {
        let owner = &self.0;
        let finished = owner.until(&owner.changed, |state, _| {
            (!state.awaits_bye()).then_some(())
        });
        // Past the grace we hang up ourselves, which is just as final.
        let _ = timeout(CLOSE_GRACE, finished).await;
        owner.with(|state, now| state.log_off_all(now));
        // A SIP core answers a log-off itself, while our BYEs may still be on their way.
        let parted = owner.until(&owner.changed, |state, _| {
            (state.is_quiet() && !state.engine.is_parting()).then_some(())
        });
        let _ = timeout(CLOSE_TIMEOUT, parted).await;
        let is_off = owner.with(|state, _| state.is_quiet());
        owner.shut_down();
        is_off
            .then_some(())
            .ok_or(Error::LoggedOff(LogOffCause::Timeout))
    }
}
