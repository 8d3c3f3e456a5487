//! What the set-up of every communication has in common: the first checks and the last steps.

use std::sync::Arc;

use bytes::Bytes;
use mcdata_bodies::{GroupId, Service};
use mcdata_media::{CommunicationId, Priority};

use super::communication::Communication;
use super::{Controlling, checks};
use crate::bindings::Binding;
use crate::call::{Call, Offer, Origin, Reach, Scope};
use crate::control::Context;
use crate::mail::{LegAddress, Setup, ToParticipating};
use crate::priority::{Distress, Indications, Petition, Verdict, reserved_for};
use crate::refusal::Refusal;

/// A set-up whose offer, headers and priority are in order.
pub(super) struct Vetted {
    pub(super) setup: Setup,
    pub(super) offer: Offer,
    signalling: Option<Bytes>,
    pub(super) verdict: Verdict,
}

pub(super) fn refuse(cx: &mut Context, from: LegAddress, refusal: Refusal) {
    cx.tell_participating(from.core, ToParticipating::Answer(from.leg, Err(refusal)));
}

impl Vetted {
    /// A communication that has yet to get its members.
    pub(super) fn communication(&self, cx: &mut Context, scope: Scope) -> Communication {
        let Self { setup, verdict, .. } = self;
        let reserved = reserved_for(&cx.policy.service, verdict.priority);
        let call = Call {
            session: cx.shards.session_name_for(cx.core, &mut cx.rng),
            origin: Origin::new(&setup.caller.user, scope, &setup.info),
            is_alert_group: false,
            preconfigured_group: None,
            referred_by: setup.caller.identity.clone(),
            offer: self.offer.clone(),
            priority: verdict.priority,
            precedence: setup.precedence.clone().with(reserved),
            alert: (verdict.alert == Some(true))
                .then(|| Distress::of(&cx.policy, &setup.caller, setup.location.clone())),
            signalling: self.signalling.clone(),
            keys: setup.keys.clone(),
        };
        Communication::new(cx, setup.from, call, verdict.pending)
    }
}

impl Controlling {
    pub(super) fn set_up(&mut self, cx: &mut Context, setup: Setup) {
        let from = setup.from;
        let started = match setup.kind.reach {
            Reach::OneToOne => self.set_up_one_to_one(cx, setup),
            Reach::Group => self.set_up_group(cx, setup),
            Reach::Adhoc => self.set_up_adhoc(cx, setup),
        };
        if let Err(refusal) = started {
            refuse(cx, from, refusal);
        }
    }

    /// Clause 9.2.4.4.4 steps 1 to 3D, which the other procedures repeat. Nothing is queued, so
    /// warning 215 is never given.
    pub(super) fn vet(
        &self,
        cx: &Context,
        setup: Setup,
        group: Option<&GroupId>,
    ) -> Result<Vetted, Refusal> {
        cx.takes_new_work()?;
        Refusal::overloaded("limits.communications")
            .when(self.communications.len() >= cx.config.limits.communications)?;
        let offer = setup.offer.clone()?;
        let petition = Petition {
            policy: &cx.policy,
            client: &setup.caller,
            reach: setup.kind.reach,
            group,
            originated_by: None,
        };
        let current = group.map_or(Priority::Ordinary, |it| self.priority_of(it));
        let verdict = Indications::validated(&setup.info)
            .and_then(|asked| petition.decide(current, asked.raising(), &setup.precedence));
        let signalling = checks::fd_signalling(&setup);
        // Clause 10.2.5.4.4 looks at Accept-Contact last, and the others look at it first.
        if setup.kind.service == Service::Fd && setup.kind.reach != Reach::Adhoc {
            verdict.clone().and(signalling.clone())?;
        }
        checks::accept_contact(&setup)?;
        Ok(Vetted {
            signalling: signalling?,
            verdict: verdict?,
            setup,
            offer,
        })
    }

    /// Opens the media plane and invites the members.
    pub(super) fn launch(
        &mut self,
        cx: &mut Context,
        mut communication: Communication,
        caller: &Arc<Binding>,
        invitees: Vec<Arc<Binding>>,
    ) -> CommunicationId {
        let (id, call) = (communication.id, communication.call.clone());
        if let Some(signalling) = &call.signalling {
            super::dispositions::await_file(cx, &call, signalling, &invitees);
        }
        communication.start(cx, caller, invitees);
        let limit =
            (cx.policy.service.max_duration_of_data_comn).filter(|_| call.reach() == Reach::Adhoc);
        if let Some(end) = limit.and_then(|limit| cx.now.checked_add(limit)) {
            self.time_limits.set(id, end);
        }
        self.by_session.insert(call.session.clone(), id);
        self.communications.insert(id, Box::new(communication));
        id
    }
}
