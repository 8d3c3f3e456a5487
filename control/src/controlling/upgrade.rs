//! Raising and cancelling the priority of a communication that is under way (TS 24.282 clauses
//! 6.3.7.1.19 and 6.3.7.1.20), and of a prearranged group.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use mcdata_bodies::{GroupId, McdataId, McdataInfo};
use mcdata_media::{Command, CoreId, Priority};

use super::communication::Communication;
use super::{Controlling, group_alert, modified, prearranged};
use crate::bindings::Binding;
use crate::call::{Reach, Scope};
use crate::control::Context;
use crate::mail::{MAX_NEWS, Page, PriorityRequest, Requester, Seat, Tell, ToParticipating};
use crate::priority::{Distress, Indications, Petition, Verdict, reserved_for};
use crate::refusal::Refusal;

/// What a communication keeps about changes to its priority.
#[derive(Default)]
pub(super) struct Changes {
    /// Each with the seats that had been given by then, but for the one that asked: those of them
    /// that had not answered are told when they do.
    recent: VecDeque<(Range<usize>, Option<Seat>, Arc<Page>)>,
    /// A one-to-one re-INVITE, until the other user has answered ours.
    waiting: Option<(Requester, Option<Indications>)>,
    /// Who has an alert outstanding, where no prearranged group keeps that.
    pub(super) alerted: BTreeSet<McdataId>,
}

/// What tells the others that `client` has changed the priority from `old`, or an alert.
fn news(
    cx: &Context,
    scope: &Scope,
    client: &Binding,
    old: Priority,
    verdict: Verdict,
    request: &PriorityRequest,
) -> Arc<Page> {
    let service = &cx.policy.service;
    let info = McdataInfo {
        calling_user_id: Some(client.user.clone()),
        calling_group_id: scope.group().cloned(),
        originated_by: request
            .originated_by
            .clone()
            .filter(|_| verdict.alert == Some(false)),
        functional_alias_uri: request.alias.clone(),
        ..McdataInfo::default()
    };
    let told = Indications {
        alert: verdict.alert,
        ..Indications::change(old, verdict.priority)
    };
    let distress = Distress::of(&cx.policy, client, request.location.clone());
    let distress = Some(&distress)
        .filter(|_| verdict.priority != Priority::Ordinary || verdict.alert == Some(true));
    let value = match verdict.priority {
        Priority::Ordinary => service.normal_resource_priority.as_ref(),
        raised => reserved_for(service, raised),
    };
    if old != verdict.priority {
        tracing::warn!(user = %client.user, with = scope.target(), priority = label(verdict.priority), "priority changed");
    }
    Arc::new(Page {
        precedence: request.precedence.clone().with(value),
        ..Page::emergency(told.write(scope.reach(), info), distress)
    })
}

pub(super) fn label(priority: Priority) -> &'static str {
    match priority {
        Priority::Emergency => "emergency",
        Priority::ImminentPeril => "imminent-peril",
        Priority::Ordinary => "ordinary",
    }
}

impl PriorityRequest {
    pub(super) fn petition<'a>(
        &'a self,
        cx: &'a Context,
        client: &'a Binding,
        scope: &'a Scope,
    ) -> Petition<'a> {
        Petition {
            policy: &cx.policy,
            client,
            reach: scope.reach(),
            group: scope.group().filter(|_| scope.reach() == Reach::Group),
            originated_by: self.originated_by.as_ref(),
        }
    }

    /// Whose alert it raises or cancels.
    pub(super) fn raiser<'a>(&'a self, client: &'a Binding, raises: bool) -> &'a McdataId {
        self.originated_by
            .as_ref()
            .filter(|_| !raises)
            .unwrap_or(&client.user)
    }
}

impl Communication {
    /// Returns whether any seat is told now.
    fn reprioritise(
        &mut self,
        cx: &mut Context,
        priority: Priority,
        news: &Arc<Page>,
        by: Option<Seat>,
    ) -> bool {
        let call = Arc::make_mut(&mut self.call);
        (call.priority, call.precedence, call.alert) = (priority, news.precedence.clone(), None);
        cx.media(Command::Prioritise(self.id, priority));
        let recent = &mut self.changes.recent;
        recent.drain(..(recent.len() + 1).saturating_sub(MAX_NEWS));
        recent.push_back((0..self.roster.seats_given(), by, news.clone()));
        let mut shares = BTreeMap::<CoreId, Vec<_>>::new();
        for place in self.roster.connected().filter(|_| !self.is_releasing()) {
            let seat = self.seat_numbered(place.number);
            match Some(seat) == by {
                true => cx.tell_participating(
                    place.core,
                    ToParticipating::Tell(news.clone(), vec![seat], Tell::IfBehind),
                ),
                false => shares.entry(place.core).or_default().push(seat),
            }
        }
        let tells = !shares.is_empty();
        let how = if self.call.reach() == Reach::OneToOne {
            Tell::AndConfirm
        } else {
            Tell::Plainly
        };
        for (core, seats) in shares {
            cx.tell_participating(core, ToParticipating::Tell(news.clone(), seats, how));
        }
        tells
    }

    /// A seat that has just answered was invited with what held then.
    pub(super) fn catch_up(&self, cx: &mut Context, number: usize) {
        let seat = self.seat_numbered(number);
        for (given, by, news) in &self.changes.recent {
            if given.contains(&number)
                && *by != Some(seat)
                && let Some(core) = self.roster.core_of(number)
            {
                cx.tell_participating(
                    core,
                    ToParticipating::Tell(news.clone(), vec![seat], Tell::Plainly),
                );
            }
        }
    }

    /// Answers the re-INVITE that waits, if one does.
    pub(super) fn confirm(&mut self, cx: &mut Context) {
        if let Some((requester, pending)) = self.changes.waiting.take() {
            modified(cx, requester, Ok(pending.map(|it| (Reach::OneToOne, it))));
        }
    }
}

impl Controlling {
    pub(super) fn reprioritise(
        &mut self,
        cx: &mut Context,
        requester: Requester,
        seat: Seat,
        request: &PriorityRequest,
    ) {
        let found =
            (self.communications.get_mut(&seat.communication)).filter(|it| !it.is_releasing());
        let Some(communication) = found else {
            return modified(cx, requester, Err(Refusal::NO_SUCH_COMMUNICATION));
        };
        let (scope, old, client) = (
            communication.call.scope().clone(),
            communication.call.priority,
            requester.client.clone(),
        );
        let petition = request.petition(cx, &client, &scope);
        let mut verdict = match petition.decide(old, request.asked, &request.precedence) {
            Ok(verdict) => verdict,
            Err(refusal) => return modified(cx, requester, Err(refusal)),
        };
        if let Scope::Group(group) = &scope {
            self.reprioritise_group(cx, group, &client, verdict, request, Some(seat));
        } else {
            let alerted = &mut communication.changes.alerted;
            verdict.alert = verdict.alert.filter(|&raises| match raises {
                true => alerted.insert(client.user.clone()),
                false => alerted.remove(request.raiser(&client, false)),
            });
            // Two that waited for each other would both time out.
            let is_crossed = communication.changes.waiting.is_some();
            communication.confirm(cx);
            if verdict.priority != old || verdict.alert.is_some() {
                let news = news(cx, &scope, &client, old, verdict, request);
                let tells = communication.reprioritise(cx, verdict.priority, &news, Some(seat));
                if tells && scope.reach() == Reach::OneToOne && !is_crossed {
                    communication.changes.waiting = Some((requester, verdict.pending));
                    return;
                }
            }
        }
        modified(
            cx,
            requester,
            Ok(verdict.pending.map(|it| (scope.reach(), it))),
        );
    }

    /// Members hear of it in each of the group's communications, and else by MESSAGE. One that has
    /// been started with it, by the seat `by`, needs no telling.
    pub(super) fn reprioritise_group(
        &mut self,
        cx: &mut Context,
        group: &GroupId,
        client: &Binding,
        mut verdict: Verdict,
        request: &PriorityRequest,
        by: Option<Seat>,
    ) {
        let old = self.priority_of(group);
        verdict.alert = verdict.alert.filter(|&raises| {
            let page = raises.then(|| group_alert::page(cx, group, client, request, true));
            self.record_alert(group, request.raiser(client, raises), page)
        });
        if verdict.priority == old && verdict.alert.is_none() {
            return;
        }
        let scope = Scope::Group(group.clone());
        let news = news(cx, &scope, client, old, verdict, request);
        if verdict.priority != old {
            // The alert is kept apart, since it may be cancelled first.
            let mut state = Page::emergency(
                McdataInfo {
                    alert_ind: None,
                    ..news.info.clone()
                },
                None,
            );
            state.precedence = news.precedence.clone();
            let raised = (verdict.priority != Priority::Ordinary)
                .then(|| (verdict.priority, Arc::new(state)));
            self.change_group(group, |it| it.raised = raised);
        }
        let members = cx
            .policy
            .group(group)
            .map(|it| prearranged::affiliated(cx, group, it, &client.user));
        let mut absent = members.unwrap_or_default();
        for id in self.communications_of(group) {
            let Some(communication) = self.communications.get_mut(&id) else {
                continue;
            };
            if by == Some(communication.originators_seat()) && communication.is_inviting() {
                absent.retain(|it| !communication.has_seat(it));
                continue;
            }
            communication.reprioritise(cx, verdict.priority, &news, by);
            // One who rings may never answer.
            absent.retain(|it| {
                communication.is_releasing() || !communication.roster.is_connected(it)
            });
        }
        cx.page(&news, absent);
    }
}
