//! Short data, both ways.

use std::pin::Pin;
use std::task::{Context, Poll};

use mcdata_bodies::binary::{MessageId, Payload, SdsDispositionRequest};
use tokio::sync::oneshot;

use super::handle::Handle;
use super::requests::{WRONG_OUTCOME, perform};
use super::state::Item;
use crate::engine::Outcome;
use crate::{Change, Data, Details, EndCause, Error, Participant, PriorityChange, ShortMessage};

/// An SDS session, or a standalone SDS that we receive. Dropping it leaves, and the senders of
/// messages that were not received get UNDELIVERED if they have asked for notifications.
///
/// Keep receiving while you send: once 1 MiB of messages wait, the connection is not read, and
/// that holds up the [`Receipt`]s too.
pub struct Session(pub(super) Handle);

impl Session {
    /// Its group and identity, and once it is [established](Self::established) the rest.
    pub fn details(&self) -> Details {
        self.0.details()
    }

    /// Waits until the MSRP session is bound.
    pub async fn established(&self) -> Result<(), Error> {
        self.0.established().await
    }

    /// Queues a text. See [`send`](Self::send).
    pub async fn send_text(&self, text: &str) -> Result<Receipt, Error> {
        self.send(&[Payload::text(text)]).await
    }

    /// Queues a message, waiting only while the queue is full. If the future is dropped before it
    /// is done, nothing was queued.
    pub async fn send<'a>(&self, data: impl Into<Data<'a>>) -> Result<Receipt, Error> {
        let (id, data) = (self.0.id, data.into());
        let queued = self.0.queue(|state, now| {
            let number = state.engine.send(now, id, data)?;
            let (decide, receipt) = oneshot::channel();
            state
                .slots
                .entry(id)
                .or_default()
                .receipts
                .insert(number, decide);
            let message = state.engine.last_message(id);
            Ok(Receipt {
                message: message.expect("a message has just been queued"),
                decided: receipt,
            })
        });
        queued.await
    }

    /// Sets what our further messages ask for.
    pub fn ask_for_dispositions(&self, request: Option<SdsDispositionRequest>) {
        (self.0.owner).with(|state, _| state.engine.ask_for_dispositions(self.0.id, request));
    }

    /// The next message, which then counts as delivered; or, after the last that arrived, why the
    /// communication ended. Cancel safe.
    pub async fn receive(&self) -> Result<ShortMessage, EndCause> {
        loop {
            if let Item::Message(message) = self
                .0
                .attempt(|state, now| state.take_item(now, self.0.id))
                .await?
            {
                return Ok(message);
            }
        }
    }

    /// Adds or removes participants. It returns when the server has agreed, which is before those
    /// who are invited have answered.
    pub async fn change_participants(&self, change: &Change) -> Result<(), Error> {
        let changed = perform(&self.0.owner, |engine, now| {
            engine.change_participants(now, self.0.id, change)
        });
        changed.await.map(drop)
    }

    /// Upgrades the session, or cancels its emergency or imminent peril. What the server holds back
    /// comes as a [`Notice::Withheld`](crate::Notice::Withheld).
    pub async fn change_priority(&self, change: PriorityChange) -> Result<(), Error> {
        let changed = perform(&self.0.owner, |engine, now| {
            engine.change_priority(now, self.0.id, change)
        });
        changed.await.map(drop)
    }

    /// Who is in the session or being invited, in the order of their IDs.
    pub async fn participants(&self) -> Result<Vec<Participant>, Error> {
        match perform(&self.0.owner, |engine, now| {
            engine.participants(now, self.0.id)
        })
        .await?
        {
            Outcome::Participants(participants) => Ok(participants),
            _ => Err(WRONG_OUTCOME),
        }
    }

    /// Leaves. Messages that have no answer yet may be lost.
    pub fn leave(&self) {
        self.0
            .owner
            .with(|state, now| state.engine.leave(now, self.0.id));
    }

    /// Leaves, and asks the server to end the session for everyone, which the originator may.
    pub fn release(&self) {
        self.0
            .owner
            .with(|state, now| state.engine.release(now, self.0.id));
    }
}

/// Resolves when the server has accepted or refused a message. Accepted is not yet delivered.
/// Dropping it does not take the message back.
#[derive(Debug)]
pub struct Receipt {
    message: MessageId,
    decided: oneshot::Receiver<Result<(), Error>>,
}

impl Receipt {
    /// The Message ID, which the message's [`Disposition`](crate::Disposition)s have.
    pub fn message(&self) -> MessageId {
        self.message
    }
}

impl Future for Receipt {
    type Output = Result<(), Error>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let decided = Pin::new(&mut self.decided).poll(cx);
        decided.map(|decided| decided.unwrap_or(Err(Error::Ended(EndCause::Left))))
    }
}
