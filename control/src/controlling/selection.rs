//! Finding users by criteria (TS 24.282 clause 24.4.6). Every core's participating function
//! reports which of its users match, and goes on reporting changes until it is told to stop.

use std::sync::Arc;

use mcdata_bodies::{GroupId, McdataId};
use mcdata_media::CommunicationId;

use super::adhoc::Admitted;
use super::alert::Raising;
use super::roster::Found;
use super::{Controlling, checks, modified};
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Handle, Query, Requester, ToParticipating};
use crate::refusal::Refusal;
use crate::task::Ticket;

/// The selections of one core that are still looking. More would make each too slow to be of use.
const MAX_CHOOSING: usize = 64;

pub(super) enum Selection {
    Choosing(Box<Choosing>),
    Communication(CommunicationId),
    Alert(GroupId),
}

pub(super) struct Choosing {
    cores_left: usize,
    found: Found,
    purpose: Purpose,
}

/// Who waits for the first result.
pub(super) enum Purpose {
    Setup(Box<Admitted>),
    Modify(Requester, CommunicationId),
    Alert(Box<Raising>),
}

impl Purpose {
    fn refuse(self, cx: &mut Context, refusal: Refusal) {
        match self {
            Self::Setup(admitted) => admitted.refuse(cx, refusal),
            Self::Modify(requester, _) => modified(cx, requester, Err(refusal)),
            Self::Alert(raising) => raising.refuse(cx, refusal),
        }
    }
}

/// Adds clients, each in place of an earlier binding of its own.
pub(super) fn merge(found: &mut Found, clients: Vec<Arc<Binding>>) {
    for client in clients {
        let known = found.entry(client.user.clone()).or_default();
        known.retain(|other| other.client_id != client.client_id);
        known.push(client);
    }
}

impl Controlling {
    pub(super) fn select(&mut self, cx: &mut Context, query: Query, purpose: Purpose) {
        // Alerts have room of their own, so that no number of sessions keeps one out.
        let is_alert = matches!(purpose, Purpose::Alert(_));
        let alerts = self.alerts.len() + self.choosing[1];
        let held = if is_alert {
            alerts
        } else {
            self.selections.len() - alerts
        };
        let choosing = &mut self.choosing[usize::from(is_alert)];
        if held >= cx.config.limits.selections || *choosing >= MAX_CHOOSING {
            return purpose.refuse(cx, Refusal::overloaded("limits.selections"));
        }
        *choosing += 1;
        let handle = Handle {
            core: cx.core,
            ticket: Ticket(cx.number()),
        };
        let query = Arc::new(query);
        for core in cx.shards.cores() {
            cx.tell_participating(core, ToParticipating::Select(handle, query.clone()));
        }
        let choosing = Choosing {
            cores_left: cx.shards.cores().count(),
            found: Found::new(),
            purpose,
        };
        (self.selections).insert(handle, Selection::Choosing(Box::new(choosing)));
    }

    pub(super) fn deselect(&mut self, cx: &mut Context, selection: Option<Handle>) {
        let Some(handle) = selection else { return };
        self.selections.remove(&handle);
        for core in cx.shards.cores() {
            cx.tell_participating(core, ToParticipating::Deselect(handle));
        }
    }

    /// Has a communication follow `selection`, in place of any other. Only a session does: whoever
    /// came late to a single transmission would get nothing of it.
    pub(super) fn follow(
        &mut self,
        cx: &mut Context,
        id: CommunicationId,
        selection: Option<Handle>,
    ) {
        let session = (self.communications.get_mut(&id)).filter(|it| it.call.offer.is_session());
        let ended = match session.zip(selection) {
            Some((communication, handle)) => {
                self.selections.insert(handle, Selection::Communication(id));
                communication.selection.replace(handle)
            }
            None => selection,
        };
        self.deselect(cx, ended);
    }

    pub(super) fn matched(
        &mut self,
        cx: &mut Context,
        handle: Handle,
        clients: Vec<Arc<Binding>>,
        complete: bool,
    ) {
        match self.selections.get_mut(&handle) {
            Some(Selection::Choosing(choosing)) => {
                merge(&mut choosing.found, clients);
                choosing.cores_left -= usize::from(complete);
                let within = checks::participants(choosing.found.len(), &cx.policy.service);
                if (choosing.cores_left == 0 || within.is_err())
                    && let Some(Selection::Choosing(choosing)) = self.selections.remove(&handle)
                {
                    self.choosing[usize::from(matches!(choosing.purpose, Purpose::Alert(_)))] -= 1;
                    self.chosen(cx, handle, *choosing, within);
                }
            }
            Some(&mut Selection::Communication(id)) => {
                self.update(cx, id, |it, cx| it.matched(cx, clients));
            }
            Some(Selection::Alert(group)) => {
                if let Some(outstanding) = self.alerts.get_mut(group) {
                    outstanding.matched(cx, clients);
                }
            }
            None => {}
        }
    }

    pub(super) fn unmatched(&mut self, cx: &mut Context, handle: Handle, user: &McdataId) {
        match self.selections.get_mut(&handle) {
            Some(Selection::Choosing(choosing)) => drop(choosing.found.remove(user)),
            Some(&mut Selection::Communication(id)) => {
                self.update(cx, id, |it, cx| it.unmatched(cx, user));
            }
            Some(Selection::Alert(group)) => {
                if let Some(outstanding) = self.alerts.get_mut(group) {
                    outstanding.unmatched(cx, user);
                }
            }
            None => {}
        }
    }

    fn chosen(
        &mut self,
        cx: &mut Context,
        handle: Handle,
        choosing: Choosing,
        within: Result<(), Refusal>,
    ) {
        let Choosing { found, purpose, .. } = choosing;
        let has_listed = matches!(&purpose, Purpose::Setup(admitted) if admitted.has_listed());
        let anybody = Refusal::PARTICIPANTS_UNKNOWN
            .because("nobody meets the criteria")
            .when(found.is_empty() && !has_listed);
        match (within.and(anybody), purpose) {
            (Err(refusal), purpose) => {
                self.deselect(cx, Some(handle));
                purpose.refuse(cx, refusal);
            }
            (Ok(()), Purpose::Setup(admitted)) => self.start(cx, *admitted, found, Some(handle)),
            (Ok(()), Purpose::Modify(requester, id)) => {
                self.replace_criteria(cx, requester, id, found, handle);
            }
            (Ok(()), Purpose::Alert(raising)) => self.raised(cx, *raising, found, handle),
        }
    }
}
