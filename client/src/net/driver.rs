//! The engine behind a lock. Whichever task changes it also carries out what follows.

use std::io;
use std::ops::Deref;
use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Instant, SystemTime};

use tokio::runtime;
use tokio::sync::{Notify, mpsc};
use tokio::task::AbortHandle;

use super::sockets::{self, SipSocket};
use super::state::{Connection, State};
use crate::Config;
use crate::engine::{Action, Engine};

/// SIP messages that the server is not reading. Past it the flow is closed.
const SIP_QUEUE_MESSAGES: usize = 16_384;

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
        let was_lost = state.is_lost();
        let result = change(state, now);
        loop {
            if let Some(event) = state.engine.poll_event() {
                state.dispatch(now, event, &self.changed);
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
        if state.is_lost() != was_lost {
            self.changed.notify_waiters();
        }
        result
    }

    /// An ACK or a BYE's response makes no event, but `Client::close` waits for it.
    pub(super) fn handle_sip(self: &Arc<Self>, bytes: &[u8]) {
        self.with(|state, now| state.engine.handle_sip(now, bytes));
        self.changed.notify_waiters();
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
        let engine = Engine::new(
            config,
            socket.local_addr()?,
            now,
            unix_now,
            rand::make_rng(),
        );
        let shared = Arc::new(Shared {
            state: Mutex::new(State::new(engine, sip_out)),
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
