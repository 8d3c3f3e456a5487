//! The engine behind a lock. Whichever task changes it also carries out what follows.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::io;
use std::ops::Deref;
use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Instant, SystemTime};

use bytes::Bytes;
use mcdata_bodies::McdataId;
use mcdata_msrp::Batch;
use tokio::runtime;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio::task::AbortHandle;

use super::sockets::{self, SipSocket};
use crate::engine::{
    Action, CommunicationId, ConnectionId, Engine, Event, MessageNumber, OperationId, Outcome,
};
use crate::{
    Alert, Config, Details, EndCause, Error, Invitation, LogOffCause, LogOn, RequestFailure,
    ShortMessage,
};

/// Content that the application has not taken. Past it the connection is not read.
const UNREAD_BYTES: usize = 1 << 20;
/// What an item counts for besides its data.
const ITEM_BYTES: usize = 256;
/// SIP messages that the server is not reading. Past it the flow is closed.
const SIP_QUEUE_MESSAGES: usize = 16_384;
/// Alerts that the application has not taken. Past it the oldest goes, and it is told so.
const UNREAD_ALERTS: usize = 1024;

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
                    size_of_val(&message.payloads[..]) + data.sum::<usize>()
                }
                Self::FileData(bytes) => bytes.len(),
                Self::FileEnd | Self::FileAborted => 0,
            }
    }
}

/// What a communication's events have left for its [`Handle`].
#[derive(Default)]
pub(super) struct Slot {
    changed: Arc<Notify>,
    items: VecDeque<Item>,
    unread_bytes: usize,
    paused: bool,
    pub(super) receipts: BTreeMap<MessageNumber, oneshot::Sender<Result<(), Error>>>,
    pub(super) established: bool,
    pub(super) details: Details,
    pub(super) progress: u64,
    /// The one message or file has arrived, so the server is about to hang up.
    pub(super) delivered: bool,
    pub(super) standalone: bool,
    /// The handle is gone, and the slot goes with the communication.
    detached: bool,
    pub(super) end: Option<EndCause>,
}

struct Connection {
    writes: mpsc::Sender<Batch>,
    resumed: Arc<Notify>,
    task: AbortHandle,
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
    alerts: VecDeque<Alert>,
    has_lost_alerts: bool,
    connections: HashMap<ConnectionId, Connection>,
    sip_out: mpsc::Sender<Bytes>,
    /// Why the flow is gone.
    lost: Option<(io::ErrorKind, String)>,
    /// The deadline that the timer task sleeps until.
    pub(super) armed: Option<Instant>,
    tasks: Vec<AbortHandle>,
}

impl State {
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
        self.engine.is_leaving() || self.slots.values().any(is_ending)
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

    pub(super) fn next_alert(&mut self) -> Option<Result<Alert, Error>> {
        if std::mem::take(&mut self.has_lost_alerts) {
            return Some(Err(Error::Limit("of unread alerts")));
        }
        (self.alerts.pop_front().map(Ok)).or_else(|| self.disconnected().map(Err))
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
        Some(item)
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

pub(super) struct Shared {
    state: Mutex<State>,
    runtime: runtime::Handle,
    /// Signals any event but those within a communication.
    pub(super) changed: Notify,
    pub(super) rearm: Notify,
}

impl Shared {
    /// Runs `change` under the lock, and then whatever the engine asks for.
    pub(super) fn with<T>(self: &Arc<Self>, change: impl FnOnce(&mut State, Instant) -> T) -> T {
        let state = &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let now = tokio::time::Instant::now().into_std();
        let was_lost = state.lost.is_some();
        let result = change(state, now);
        loop {
            if let Some(event) = state.engine.poll_event() {
                self.dispatch(state, now, event);
            } else if let Some(action) = state.engine.poll_action(now) {
                self.perform(state, now, action);
            } else {
                break;
            }
        }
        if let Some(at) = state.engine.poll_timeout()
            && state.armed.is_none_or(|armed| at < armed)
        {
            state.armed = Some(at);
            self.rearm.notify_one();
        }
        if state.lost.is_some() != was_lost {
            self.changed.notify_waiters();
        }
        result
    }

    /// Tries `attempt` now, and again after each signal, until it gives something.
    pub(super) async fn until<T>(
        self: &Arc<Self>,
        signal: &Notify,
        mut attempt: impl FnMut(&mut State, Instant) -> Option<T>,
    ) -> T {
        // A caller that is never kept waiting must not keep the sockets waiting.
        tokio::task::consume_budget().await;
        loop {
            let signalled = pin!(signal.notified());
            if let Some(result) = self.with(&mut attempt) {
                return result;
            }
            signalled.await;
        }
    }

    fn dispatch(&self, state: &mut State, now: Instant, event: Event) {
        match event {
            Event::Message(id, message) => return state.put_item(now, id, Item::Message(message)),
            Event::FileData(id, bytes) => return state.put_item(now, id, Item::FileData(bytes)),
            Event::FileEnd(id) => return state.put_item(now, id, Item::FileEnd),
            Event::FileAborted(id) => return state.put_item(now, id, Item::FileAborted),
            Event::Accepted(id, number) => return state.decide(id, number, Ok(())),
            Event::Refused(id, number, refusal) => {
                return state.decide(id, number, Err(Error::MessageRefused(refusal)));
            }
            Event::Progress(id, bytes) => return state.update(id, |slot| slot.progress = bytes),
            Event::Writable(id) => return state.update(id, |_| ()),
            Event::Established(id, details) => {
                return state.update(id, |slot| {
                    (slot.established, slot.details) = (true, *details)
                });
            }
            Event::LoggedOn(user, granted) => {
                drop(state.log_ons.insert(user, LogOnState::On(granted)))
            }
            Event::PreEstablished(user) => drop(state.pre_established_ends.remove(&user)),
            Event::PreEstablishedEnded(user, cause) => {
                drop(state.pre_established_ends.insert(user, cause))
            }
            Event::Alert(alert) => {
                if state.alerts.len() >= UNREAD_ALERTS {
                    state.has_lost_alerts = state.alerts.pop_front().is_some();
                }
                state.alerts.push_back(*alert);
            }
            Event::Done(id, result) => {
                if let Some(outcome) = state.outcomes.get_mut(&id) {
                    *outcome = Some(result);
                }
            }
            Event::LoggedOff(user, cause) => {
                state.pre_established_ends.remove(&user);
                let off = match state.log_ons.get(&user) {
                    Some(LogOnState::On(_)) => LogOnState::Dropped(cause),
                    _ => LogOnState::Off(cause),
                };
                state.log_ons.insert(user, off);
            }
            Event::Invited(id, invitation) => {
                state.slots.insert(
                    id,
                    Slot {
                        details: Details {
                            group: invitation.group.clone(),
                            session: invitation.session.clone(),
                            ..Details::default()
                        },
                        ..Slot::default()
                    },
                );
                state.invitations.push_back((id, *invitation));
            }
            Event::Ended(id, cause) => {
                state.end(id, cause);
                state.resume_reading(id);
            }
        }
        self.changed.notify_waiters();
    }

    fn perform(self: &Arc<Self>, state: &mut State, now: Instant, action: Action) {
        match action {
            Action::SendSip(bytes) => {
                if state.sip_out.try_send(bytes).is_err() {
                    state.lose_flow(now, &io::Error::other("the server is not reading"));
                }
            }
            Action::CloseSip => {
                let error = io::Error::new(
                    io::ErrorKind::TimedOut,
                    "the server has stopped answering SIP",
                );
                state.lose_flow(now, &error);
            }
            Action::Connect(id, address) => {
                // The engine gives one write at a time.
                let (writes, queued) = mpsc::channel(1);
                let resumed = Arc::<Notify>::default();
                let run = sockets::run_msrp(self.clone(), id, address, queued, resumed.clone());
                let task = self.runtime.spawn(run).abort_handle();
                state.connections.insert(
                    id,
                    Connection {
                        writes,
                        resumed,
                        task,
                    },
                );
            }
            Action::Write(id, batch) => {
                if state
                    .connections
                    .get(&id)
                    .is_none_or(|it| it.writes.try_send(batch).is_err())
                {
                    state.engine.handle_msrp_closed(now, id);
                }
            }
            Action::Close(id) => {
                if let Some(connection) = state.connections.remove(&id) {
                    connection.task.abort();
                }
            }
        }
    }
}

/// The application's share of a client. The tasks hold only [`Shared`], so they end with this.
pub(super) struct Owner(Arc<Shared>);

impl Owner {
    pub(super) fn start(config: Config, socket: SipSocket) -> io::Result<Arc<Self>> {
        let unix_now = SystemTime::UNIX_EPOCH
            .elapsed()
            .map_or(0, |since| since.as_secs());
        let now = tokio::time::Instant::now().into_std();
        let (sip_out, queued) = mpsc::channel(SIP_QUEUE_MESSAGES);
        let shared = Arc::new(Shared {
            state: Mutex::new(State {
                engine: Engine::new(
                    config,
                    socket.local_addr()?,
                    now,
                    unix_now,
                    rand::make_rng(),
                ),
                log_ons: BTreeMap::new(),
                slots: HashMap::new(),
                invitations: VecDeque::new(),
                outcomes: HashMap::new(),
                pre_established_ends: HashMap::new(),
                alerts: VecDeque::new(),
                has_lost_alerts: false,
                connections: HashMap::new(),
                sip_out,
                lost: None,
                armed: None,
                tasks: Vec::new(),
            }),
            runtime: runtime::Handle::current(),
            changed: Notify::new(),
            rearm: Notify::new(),
        });
        let tasks = vec![
            tokio::spawn(socket.run(shared.clone(), queued)).abort_handle(),
            tokio::spawn(sockets::run_timers(shared.clone())).abort_handle(),
        ];
        shared.with(|state, _| state.tasks = tasks);
        Ok(Arc::new(Self(shared)))
    }

    pub(super) fn shut_down(&self) {
        self.with(|state, now| {
            state.lose_flow(
                now,
                &io::Error::new(io::ErrorKind::NotConnected, "the client was closed"),
            );
            for id in state.connections.keys() {
                state.engine.handle_msrp_closed(now, *id);
            }
            state.tasks.iter().for_each(AbortHandle::abort);
        });
    }
}

impl Deref for Owner {
    type Target = Arc<Shared>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.shut_down();
    }
}

/// The application's hold on one communication, whose slot lives as long. Dropping it leaves.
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
            state.slots.insert(id, Slot::default());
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
        self.owner
            .with(|state, now| match state.slots.get_mut(&self.id) {
                // Our BYE would only cross the server's.
                Some(slot) if slot.delivered && slot.end.is_none() => slot.detached = true,
                _ => {
                    state.slots.remove(&self.id);
                    state.engine.leave(now, self.id);
                }
            });
    }
}
