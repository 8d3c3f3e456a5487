//! What the engine's events have left for the application.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::io;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use mcdata_bodies::McdataId;
use mcdata_bodies::binary::MessageId;
use mcdata_msrp::Batch;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio::task::AbortHandle;

use super::unread::Unread;
use crate::engine::{
    CommunicationId, ConnectionId, Engine, Event, MessageNumber, OperationId, Outcome,
};
use crate::{
    Details, Disposition, EndCause, Error, Handling, Invitation, LogOffCause, LogOn, Notice,
    RequestFailure, ShortMessage,
};

/// Content that the application has not taken. Past it the connection is not read.
const UNREAD_BYTES: usize = 1 << 20;
/// What an item counts for besides its data.
const ITEM_BYTES: usize = 256;
const UNREAD_NOTICES: usize = 1024;
/// Apart from the notices, so that a large group's notifications cannot push an alert out.
const UNREAD_DISPOSITIONS: usize = 32_768;

pub(super) enum LogOnState {
    Changing,
    On(LogOn),
    /// The outcome of a call, until its caller has been told.
    Off(LogOffCause),
    /// The log-on has ended unasked, and `Client::incoming` has yet to say so.
    Dropped(LogOffCause),
}

pub(super) enum Item {
    Message(ShortMessage),
    FileData(Bytes),
    FileEnd,
    FileAborted,
}

impl Item {
    fn cost(&self) -> usize {
        ITEM_BYTES
            + match self {
                Self::Message(message) => {
                    let data = message.payloads.iter().map(|it| it.data.len());
                    let protected = message.protected.iter().map(|it| it.bytes().len());
                    size_of_val(&message.payloads[..])
                        + size_of_val(&message.protected[..])
                        + data.chain(protected).sum::<usize>()
                }
                Self::FileData(bytes) => bytes.len(),
                Self::FileEnd | Self::FileAborted => 0,
            }
    }
}

/// What a communication's events have left for its [`Handle`](super::handle::Handle).
#[derive(Default)]
pub(super) struct Slot {
    pub(super) changed: Arc<Notify>,
    pub(super) items: VecDeque<Item>,
    unread_bytes: usize,
    paused: bool,
    pub(super) receipts: BTreeMap<MessageNumber, oneshot::Sender<Result<(), Error>>>,
    pub(super) established: bool,
    pub(super) details: Details,
    pub(super) progress: u64,
    /// The ID of our one message or file.
    pub(super) message: Option<MessageId>,
    /// The one message or file has arrived, so the server is about to hang up.
    pub(super) delivered: bool,
    pub(super) standalone: bool,
    /// The handle is gone, and the slot goes with the communication.
    pub(super) detached: bool,
    pub(super) end: Option<EndCause>,
}

pub(super) struct Connection {
    pub(super) writes: mpsc::Sender<Batch>,
    pub(super) resumed: Arc<Notify>,
    pub(super) task: AbortHandle,
}

pub(super) struct State {
    pub(super) engine: Engine,
    pub(super) log_ons: BTreeMap<McdataId, LogOnState>,
    pub(super) slots: HashMap<CommunicationId, Slot>,
    /// Bounded by the engine's communications, since one that ends is taken out.
    invitations: VecDeque<(CommunicationId, Invitation)>,
    /// An entry lives as long as its caller waits.
    pub(super) outcomes: HashMap<OperationId, Option<Result<Outcome, RequestFailure>>>,
    /// Why a user's last pre-established session ended. It goes with the log-on.
    pub(super) pre_established_ends: HashMap<McdataId, EndCause>,
    pub(super) notices: Unread<Notice>,
    pub(super) dispositions: Unread<Disposition>,
    pub(super) connections: HashMap<ConnectionId, Connection>,
    pub(super) sip_out: mpsc::Sender<Bytes>,
    /// Why the flow is gone.
    lost: Option<(io::ErrorKind, String)>,
    /// The deadline that the timer task sleeps until.
    pub(super) armed: Option<Instant>,
    pub(super) tasks: Vec<AbortHandle>,
}

impl State {
    pub(super) fn new(engine: Engine, sip_out: mpsc::Sender<Bytes>) -> Self {
        Self {
            engine,
            log_ons: BTreeMap::new(),
            slots: HashMap::new(),
            invitations: VecDeque::new(),
            outcomes: HashMap::new(),
            pre_established_ends: HashMap::new(),
            notices: Unread::new(UNREAD_NOTICES, "of unread notices"),
            dispositions: Unread::new(UNREAD_DISPOSITIONS, "of unread dispositions"),
            connections: HashMap::new(),
            sip_out,
            lost: None,
            armed: None,
            tasks: Vec::new(),
        }
    }

    /// Files an event where its reader will look, and signals that.
    pub(super) fn dispatch(&mut self, now: Instant, event: Event, changed: &Notify) {
        match event {
            Event::Message(id, message) => return self.put_item(now, id, Item::Message(message)),
            Event::FileData(id, bytes) => return self.put_item(now, id, Item::FileData(bytes)),
            Event::FileEnd(id) => return self.put_item(now, id, Item::FileEnd),
            Event::FileAborted(id) => return self.put_item(now, id, Item::FileAborted),
            Event::Accepted(id, number) => return self.decide(id, number, Ok(())),
            Event::Refused(id, number, refusal) => {
                return self.decide(id, number, Err(Error::MessageRefused(refusal)));
            }
            Event::Progress(id, bytes) => return self.update(id, |slot| slot.progress = bytes),
            Event::Changed(id, priority) => {
                return self.update(id, |slot| slot.details.priority = priority);
            }
            Event::Writable(id) => return self.update(id, |_| ()),
            Event::Established(id, details) => {
                return self.update(id, |slot| {
                    (slot.established, slot.details) = (true, *details)
                });
            }
            Event::LoggedOn(user, granted) => {
                drop(self.log_ons.insert(user, LogOnState::On(granted)))
            }
            Event::PreEstablished(user) => drop(self.pre_established_ends.remove(&user)),
            Event::PreEstablishedEnded(user, cause) => {
                drop(self.pre_established_ends.insert(user, cause))
            }
            Event::Notice(notice) => self.notices.put(*notice),
            Event::Disposition(disposition) => self.dispositions.put(*disposition),
            Event::Done(id, result) => {
                if let Some(outcome) = self.outcomes.get_mut(&id) {
                    *outcome = Some(result);
                }
            }
            Event::LoggedOff(user, cause) => {
                self.pre_established_ends.remove(&user);
                let off = match self.log_ons.get(&user) {
                    Some(LogOnState::On(_)) => LogOnState::Dropped(cause),
                    _ => LogOnState::Off(cause),
                };
                self.log_ons.insert(user, off);
            }
            Event::Invited(id, invitation) => {
                self.slots.insert(
                    id,
                    Slot {
                        details: invitation.details.clone(),
                        ..Slot::default()
                    },
                );
                self.invitations.push_back((id, *invitation));
            }
            Event::Ended(id, cause) => {
                self.end(id, cause);
                self.resume_reading(id);
            }
        }
        changed.notify_waiters();
    }

    pub(super) fn lose_flow(&mut self, now: Instant, error: &io::Error) {
        self.lost.get_or_insert((error.kind(), error.to_string()));
        self.engine.handle_sip_closed(now);
    }

    pub(super) fn is_lost(&self) -> bool {
        self.lost.is_some()
    }

    pub(super) fn disconnected(&self) -> Option<Error> {
        let (kind, text) = self.lost.clone()?;
        Some(Error::Disconnected(io::Error::new(kind, text)))
    }

    pub(super) fn log_off(&mut self, now: Instant, user: &McdataId) -> Result<(), Error> {
        self.engine.log_off(now, user)?;
        self.log_ons.insert(user.clone(), LogOnState::Changing);
        Ok(())
    }

    pub(super) fn log_off_all(&mut self, now: Instant) {
        for (user, state) in &mut self.log_ons {
            if self.engine.log_off(now, user).is_ok() {
                *state = LogOnState::Changing;
            }
        }
    }

    pub(super) fn take_log_off(&mut self, user: &McdataId) -> Error {
        let cause = match self.log_ons.remove(user) {
            Some(LogOnState::Off(cause) | LogOnState::Dropped(cause)) => cause,
            _ => LogOffCause::Requested,
        };
        self.disconnected()
            .filter(|_| cause == LogOffCause::FlowClosed)
            .unwrap_or(Error::LoggedOff(cause))
    }

    pub(super) fn awaits_bye(&self) -> bool {
        let is_ending = |slot: &Slot| slot.delivered && slot.end.is_none();
        self.engine.is_leaving()
            || self.engine.is_reporting()
            || self.engine.is_parting()
            || self.slots.values().any(is_ending)
    }

    pub(super) fn is_quiet(&self) -> bool {
        self.log_ons
            .values()
            .all(|state| matches!(state, LogOnState::Off(_) | LogOnState::Dropped(_)))
    }

    pub(super) fn next_invitation(
        &mut self,
    ) -> Option<Result<(CommunicationId, Invitation), Error>> {
        if let Some(invitation) = self.invitations.pop_front() {
            return Some(Ok(invitation));
        }
        let dropped = self.log_ons.iter().find_map(|(user, state)| {
            matches!(state, LogOnState::Dropped(_)).then(|| user.clone())
        });
        dropped
            .map(|user| self.take_log_off(&user))
            .or_else(|| self.disconnected())
            .map(Err)
    }

    fn resume_reading(&self, id: CommunicationId) {
        if let Some(connection) = self
            .engine
            .connection(id)
            .and_then(|it| self.connections.get(&it))
        {
            connection.resumed.notify_waiters();
        }
    }

    /// The next thing that the communication has received.
    pub(super) fn take_item(&mut self, now: Instant, id: CommunicationId) -> Option<Item> {
        let slot = self.slots.get_mut(&id)?;
        let item = slot.items.pop_front()?;
        slot.unread_bytes -= item.cost();
        if slot.unread_bytes <= UNREAD_BYTES / 2 && std::mem::take(&mut slot.paused) {
            self.engine.set_paused(now, id, false);
            self.resume_reading(id);
        }
        if let Item::Message(message) = &item {
            self.engine.report(now, message, Handling::Delivered);
        }
        Some(item)
    }

    /// Nobody will take what the communication has received.
    pub(super) fn abandon_items(&mut self, now: Instant, id: CommunicationId) {
        let slot = self.slots.get_mut(&id);
        for item in slot.into_iter().flat_map(|slot| slot.items.drain(..)) {
            if let Item::Message(message) = item {
                self.engine.report(now, &message, Handling::Undelivered);
            }
        }
    }

    fn put_item(&mut self, now: Instant, id: CommunicationId, item: Item) {
        let Some(slot) = self.slot(id).filter(|slot| !slot.detached) else {
            return;
        };
        slot.delivered |= slot.standalone;
        slot.unread_bytes += item.cost();
        slot.items.push_back(item);
        if slot.unread_bytes >= UNREAD_BYTES && !std::mem::replace(&mut slot.paused, true) {
            self.engine.set_paused(now, id, true);
        }
    }

    /// The slot, whose waiters will look at it again.
    fn slot(&mut self, id: CommunicationId) -> Option<&mut Slot> {
        self.slots
            .get_mut(&id)
            .inspect(|slot| slot.changed.notify_waiters())
    }

    fn decide(&mut self, id: CommunicationId, number: MessageNumber, result: Result<(), Error>) {
        if let Some(receipt) = self
            .slots
            .get_mut(&id)
            .and_then(|slot| slot.receipts.remove(&number))
        {
            // Nobody need wait for a receipt.
            let _ = receipt.send(result);
        }
    }

    fn end(&mut self, id: CommunicationId, cause: EndCause) {
        let unseen = self
            .invitations
            .iter()
            .position(|(invited, _)| *invited == id);
        let unseen = unseen
            .and_then(|index| self.invitations.remove(index))
            .is_some();
        let Some(slot) = self.slot(id) else { return };
        for receipt in std::mem::take(&mut slot.receipts).into_values() {
            let _ = receipt.send(Err(Error::Ended(cause.clone())));
        }
        slot.end = Some(cause);
        if unseen || slot.detached {
            self.slots.remove(&id);
        }
    }

    fn update(&mut self, id: CommunicationId, change: impl FnOnce(&mut Slot)) {
        if let Some(slot) = self.slot(id) {
            change(slot);
        }
    }
}
