//! The controlling function: it decides whether a communication or an alert may start, who is in
//! it, and when it ends.

mod adhoc;
mod alert;
mod checks;
mod communication;
mod conference;
mod dispositions;
mod group_alert;
mod ledger;
mod one_to_one;
mod operate;
mod participants;
mod prearranged;
mod roster;
mod selection;
mod setup;
mod standalone;
mod upgrade;

use std::time::Instant;

use foldhash::HashMap;
use mcdata_bodies::GroupId;
use mcdata_media::{Accepted, Command, CommunicationId, Release};
use mcdata_sip::Timers;

use self::alert::Outstanding;
use self::communication::Communication;
pub(crate) use self::dispositions::Awaiting;
use self::dispositions::Dispositions;
pub(crate) use self::one_to_one::called_user;
use self::prearranged::GroupState;
use self::selection::Selection;
use crate::call::{Reach, Scope};
use crate::control::{Action, Context};
use crate::mail::{Handle, Requester, Taken, ToControlling, ToParticipating};
use crate::priority::Indications;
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
    groups: HashMap<GroupId, GroupState>,
    dispositions: Dispositions,
}

/// The final response to a re-INVITE, with what an INFO is then to say.
fn modified(
    cx: &mut Context,
    requester: Requester,
    result: Result<Option<(Reach, Indications)>, Refusal>,
) {
    cx.tell_participating(requester.core, ToParticipating::Modified(requester, result));
}

fn conclude(cx: &mut Context, requester: Requester, result: Result<Taken, Refusal>) {
    cx.tell_participating(requester.core, ToParticipating::Conclude(requester, result));
}

impl Controlling {
    pub(crate) fn gauge(&self, stats: &mut Stats) {
        let indexed = self.by_session.len().max(self.time_limits.len());
        let groups = self.groups.values();
        let indexed = indexed.max(groups.clone().map(|it| it.communications.len()).sum());
        stats.communications = self.communications.len().max(indexed);
        stats.selections = stats.selections.max(self.selections.len());
        stats.alerts = self.alerts.len() + groups.clone().map(|it| it.alerts.len()).sum::<usize>();
        stats.group_emergencies = groups.filter(|it| it.raised.is_some()).count();
        stats.awaited_dispositions = self.dispositions.len();
    }

    pub(crate) fn handle(&mut self, cx: &mut Context, message: ToControlling) {
        match message {
            ToControlling::Setup(setup) => self.set_up(cx, *setup),
            ToControlling::Rejoin(from, session, client, barred) => {
                let result = self.update_named(cx, &session, |it, cx| {
                    match barred.clone().filter(|_| it.call.reach() == Reach::Adhoc) {
                        Some(refusal) => Err(refusal),
                        None => it.rejoin(cx, from.core, &client),
                    }
                });
                let result =
                    result.unwrap_or(Err(barred.unwrap_or(Refusal::NO_SUCH_COMMUNICATION)));
                cx.tell_participating(from.core, ToParticipating::Readmitted(from.leg, result));
            }
            ToControlling::Answered(seat, reply) => {
                self.update(cx, seat.communication, |it, cx| {
                    it.answered(cx, seat.number, reply)
                });
            }
            ToControlling::Left(seat, departure) => {
                self.update(cx, seat.communication, |it, cx| {
                    it.left(cx, seat.number, departure)
                });
            }
            ToControlling::Modify(requester, id, change) => self.modify(cx, requester, id, *change),
            ToControlling::Reprioritise(requester, seat, request) => {
                self.reprioritise(cx, requester, seat, &request)
            }
            ToControlling::Told(id) => drop(self.update(cx, id, |it, cx| it.confirm(cx))),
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
            ToControlling::GroupPriority(requester, group, request) => {
                let result = self.group_priority(cx, &requester.client, &group, &request);
                conclude(cx, requester, result);
            }
            ToControlling::Affiliated(group, client) => self.affiliated(cx, &group, client),
            ToControlling::Deaffiliated(group, user, client) => {
                self.deaffiliated(cx, &group, &user, &client)
            }
            ToControlling::Standalone(requester, message) => {
                if let Err(refusal) = self.send_standalone(cx, &requester, *message) {
                    conclude(cx, requester, Err(refusal));
                }
            }
            ToControlling::Await(awaiting) => self.dispositions.expect(cx, *awaiting),
            ToControlling::Notification(requester, notification) => {
                self.dispositions.take(cx, requester, notification)
            }
            ToControlling::Undelivered(about, user) => {
                self.dispositions.undelivered(cx, &about, &user)
            }
        }
    }

    pub(crate) fn accepted(&self, cx: &mut Context, id: CommunicationId, message: &Accepted) {
        if let Some(communication) = self.communications.get(&id) {
            let present = communication.roster.seated().map(|(user, _)| user);
            dispositions::await_short_data(cx, &communication.call, message, present);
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
        self.dispositions.timeout(cx);
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        let deadlines = [
            self.time_limits.next_deadline(),
            self.dispositions.next_deadline(),
        ];
        deadlines.into_iter().flatten().min()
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
            let call = communication.call.clone();
            match call.scope() {
                Scope::Adhoc(group) => cx.groups.let_go(group),
                Scope::Group(group) => {
                    self.change_group(group, |it| it.communications.retain(|other| *other != id))
                }
                Scope::OneToOne(_) => {}
            }
            cx.media(Command::Close(id));
            self.by_session.remove(&call.session);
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
