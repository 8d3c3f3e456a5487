//! The controlling function: it decides whether a communication or an alert may start, who is in
//! it, and when it ends.

mod adhoc;
mod alert;
mod checks;
mod communication;
mod conference;
mod ledger;
mod operate;
mod participants;
mod roster;
mod selection;

use std::time::Instant;

use foldhash::HashMap;
use mcdata_bodies::GroupId;
use mcdata_media::{Command, CommunicationId, Release};
use mcdata_sip::Timers;

use self::alert::Outstanding;
use self::communication::Communication;
use self::selection::Selection;
use crate::control::{Action, Context};
use crate::mail::{Handle, ToControlling, ToParticipating};
use crate::refusal::Refusal;
use crate::shards::SessionName;
use crate::stats::Stats;

#[derive(Default)]
pub(crate) struct Controlling {
    /// Boxed, so that the table's spare room is small.
    communications: HashMap<CommunicationId, Box<Communication>>,
    by_session: HashMap<SessionName, CommunicationId>,
    /// `max-duration-of-data-comn`
    time_limits: Timers<CommunicationId>,
    selections: HashMap<Handle, Selection>,
    /// How many of those are still looking for their first users: for sessions, and for alerts.
    choosing: [usize; 2],
    alerts: HashMap<GroupId, Outstanding>,
}

impl Controlling {
    pub(crate) fn gauge(&self, stats: &mut Stats) {
        let indexed = self.by_session.len().max(self.time_limits.len());
        stats.communications = self.communications.len().max(indexed);
        stats.selections = stats.selections.max(self.selections.len());
        stats.alerts = self.alerts.len();
    }

    pub(crate) fn handle(&mut self, cx: &mut Context, message: ToControlling) {
        match message {
            ToControlling::Setup(setup) => self.set_up(cx, *setup),
            ToControlling::Rejoin(from, session, client) => {
                let result =
                    self.update_named(cx, &session, |it, cx| it.rejoin(cx, from.core, &client));
                let result = result.unwrap_or(Err(Refusal::NO_SUCH_COMMUNICATION));
                cx.tell_participating(from.core, ToParticipating::Readmitted(from.leg, result));
            }
            ToControlling::Answered(seat) => {
                self.update(cx, seat.communication, |it, cx| {
                    it.answered(cx, seat.number)
                });
            }
            ToControlling::Left(seat, departure) => {
                self.update(cx, seat.communication, |it, cx| {
                    it.left(cx, seat.number, departure)
                });
            }
            ToControlling::Modify(requester, id, change) => self.modify(cx, requester, id, *change),
            ToControlling::Watch(watcher, session, user) => {
                if self
                    .update_named(cx, &session, |it, cx| it.watch(cx, watcher, user))
                    .is_none()
                {
                    conference::turn_away(cx, watcher, Refusal::NO_SUCH_COMMUNICATION);
                }
            }
            ToControlling::Unwatch(watcher, session) => {
                self.update_named(cx, &session, |it, _| it.unwatch(watcher));
            }
            ToControlling::Matched {
                selection,
                clients,
                complete,
            } => self.matched(cx, selection, clients, complete),
            ToControlling::Unmatched(selection, user) => self.unmatched(cx, selection, &user),
            ToControlling::Raise(requester, request) => self.raise(cx, requester, *request),
            ToControlling::Cancel(requester, group) => self.cancel(cx, requester, &group),
        }
    }

    pub(crate) fn fell_silent(&mut self, cx: &mut Context, id: CommunicationId) {
        self.update(cx, id, |communication, cx| {
            if !communication.is_releasing() {
                communication.release(cx, Release::HangTime);
            }
        });
    }

    pub(crate) fn timeout(&mut self, cx: &mut Context) {
        while let Some(id) = self.time_limits.pop_due(cx.now) {
            self.update(cx, id, |it, cx| it.release(cx, Release::TimeLimit));
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.time_limits.next_deadline()
    }

    fn add(&mut self, cx: &Context, communication: Communication) {
        let id = communication.id;
        let limit = cx.policy.service.max_duration_of_data_comn;
        if let Some(end) = limit.and_then(|limit| cx.now.checked_add(limit)) {
            self.time_limits.set(id, end);
        }
        self.by_session
            .insert(communication.call.session.clone(), id);
        self.communications.insert(id, Box::new(communication));
    }

    fn update_named<T>(
        &mut self,
        cx: &mut Context,
        session: &SessionName,
        change: impl FnOnce(&mut Communication, &mut Context) -> T,
    ) -> Option<T> {
        self.update(cx, *self.by_session.get(session)?, change)
    }

    /// Every change to a communication goes through here, which does what follows from it.
    fn update<T>(
        &mut self,
        cx: &mut Context,
        id: CommunicationId,
        change: impl FnOnce(&mut Communication, &mut Context) -> T,
    ) -> Option<T> {
        let communication = self.communications.get_mut(&id)?;
        let result = change(communication, cx);
        communication.publish(cx);
        let is_over = communication.is_releasing();
        let selection = communication.selection.take_if(|_| is_over);
        if communication.is_empty() {
            cx.groups.let_go(&communication.call.group);
            cx.media(Command::Close(id));
            self.by_session.remove(&communication.call.session);
            self.time_limits.cancel(&id);
            let record = self
                .communications
                .remove(&id)
                .map(|it| it.into_record(cx.now));
            cx.actions
                .extend(record.map(|it| Action::Record(Box::new(it))));
        }
        self.deselect(cx, selection);
        Some(result)
    }
}
