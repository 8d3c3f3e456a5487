//! Coming late to a communication, or back to it by its session identity (TS 24.282 clauses 24.2.5 and 24.3.4).

use std::sync::Arc;

use mcdata_media::{MemberId, Reads};
use mcdata_sip::mime::Parts;
use mcdata_sip::sdp::{Direction, MsrpMedia, SessionDescription};
use mcdata_sip::{Flow, SessionId};

use super::Participating;
use super::leg::{LOGGED_OFF, Leg, State, vacate};
use super::negotiate::{Far, Local, read_sdp, role_for};
use super::terminate::direction_of;
use crate::bindings::Binding;
use crate::call::{Call, Offer};
use crate::control::Context;
use crate::mail::{Admission, LegAddress, Seat, ToControlling};
use crate::refusal::Refusal;
use crate::shards::SessionName;

/// An INVITE whose offer can be answered only once the kind of communication is known.
pub(super) struct Rejoining {
    flow: Flow,
    offer: SessionDescription,
    media: MsrpMedia,
}

pub(super) fn ask_to_rejoin(
    cx: &mut Context,
    leg: MemberId,
    session: SessionName,
    client: &Arc<Binding>,
    if_adhoc: Option<Refusal>,
) {
    let from = LegAddress { core: cx.core, leg };
    cx.tell_controlling(
        cx.shards.of_session(&session),
        ToControlling::Rejoin(from, session, client.clone(), if_adhoc),
    );
}

fn negotiate(
    cx: &Context,
    local: &mut Local,
    rejoining: Rejoining,
    call: &Call,
) -> Result<State, Refusal> {
    let Rejoining {
        flow,
        offer,
        mut media,
    } = rejoining;
    Refusal::not_acceptable("the offer receives nothing").when(!media.direction.receives())?;
    if !media.direction.sends() {
        local.direction = Direction::SendOnly;
    }
    if let Offer::File(file) = &call.offer {
        media.file = (**file).clone();
    }
    let role = role_for(&media);
    Ok(State::Calling {
        far: Box::new(Far::Msrp(local.accept(cx, &media, role)?)),
        answer: Box::new(local.answer(&offer, &media, role)),
        flow: Box::new(flow),
    })
}

impl Participating {
    pub(super) fn rejoin(
        &mut self,
        cx: &mut Context,
        (session, call_id, flow): (SessionId, &str, Flow),
        client: &Arc<Binding>,
        name: SessionName,
        parts: &Parts<'_>,
    ) -> Result<(), Refusal> {
        let (offer, media) = read_sdp(parts)?;
        let local = Local::new(cx, client.source, None, Direction::SendRecv)?;
        let state = State::Rejoining(Box::new(Rejoining { flow, offer, media }));
        let id = MemberId(cx.number());
        self.add_leg(id, Leg::new(client, (session, call_id), local, state));
        ask_to_rejoin(cx, id, name, client, None);
        Ok(())
    }

    pub(super) fn readmitted(
        &mut self,
        cx: &mut Context,
        id: MemberId,
        result: Result<(Seat, Admission), Refusal>,
    ) {
        let (seat, admission) = match result {
            Ok(granted) => granted,
            Err(refusal) => return self.answer_originator(cx, id, Err(refusal)),
        };
        let Some(leg) = self.legs.get_mut(&id) else {
            return vacate(cx, seat, "gave up rejoining");
        };
        // A log-off passes over a leg that has no seat yet.
        if cx.current(&leg.client).is_none() {
            vacate(cx, seat, LOGGED_OFF);
            return self.answer_originator(cx, id, Err(Refusal::USER_UNKNOWN));
        }
        let call = admission.call.clone();
        leg.local.service = Some(call.service());
        leg.local.direction = direction_of(&call);
        let state = match std::mem::replace(&mut leg.state, State::Ending { releases: false }) {
            State::Rejoining(rejoining) => negotiate(cx, &mut leg.local, *rejoining, &call),
            negotiated => Ok(negotiated),
        };
        match state {
            Ok(state) => leg.state = state,
            Err(refusal) => {
                vacate(cx, seat, "could not rejoin");
                return self.answer_originator(cx, id, Err(refusal));
            }
        }
        self.join(cx, id, seat, &call, Reads::FromNext);
        self.answer_originator(cx, id, Ok(admission));
        cx.tell_controlling(seat.communication.home, ToControlling::Answered(seat, None));
    }
}
