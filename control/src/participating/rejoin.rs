//! Coming back to a communication by its session identity (TS 24.282 clauses 24.2.5 and 24.3.4).

use std::sync::Arc;

use mcdata_media::{MemberId, Reads, Role as MediaRole};
use mcdata_sip::mime::Parts;
use mcdata_sip::sdp::{Direction, MsrpMedia, SessionDescription};
use mcdata_sip::{Flow, SessionId};

use super::Participating;
use super::leg::{LOGGED_OFF, Leg, State, vacate};
use super::negotiate::{Local, read_sdp, role_for};
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Call, LegAddress, Offer, Seat, ToControlling};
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
) {
    let from = LegAddress { core: cx.core, leg };
    cx.tell_controlling(
        cx.shards.of_session(&session),
        ToControlling::Rejoin(from, session, client.clone()),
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
        remote: Box::new(local.accept(cx, &media, role)?),
        answer: local.answer(&offer, &media, role),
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
        ask_to_rejoin(cx, id, name, client);
        Ok(())
    }

    pub(super) fn readmitted(
        &mut self,
        cx: &mut Context,
        id: MemberId,
        result: Result<(Seat, Arc<Call>), Refusal>,
    ) {
        let (seat, call) = match result {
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
        let sends = call.offer.is_session();
        leg.local.service = Some(call.service);
        leg.local.direction = if sends {
            Direction::SendRecv
        } else {
            Direction::SendOnly
        };
        let state = match std::mem::replace(&mut leg.state, State::Ending { releases: false }) {
            State::Rejoining(rejoining) => negotiate(cx, &mut leg.local, *rejoining, &call),
            referred => Ok(referred),
        };
        match state {
            Ok(state) => leg.state = state,
            Err(refusal) => {
                vacate(cx, seat, "could not rejoin");
                return self.answer_originator(cx, id, Err(refusal));
            }
        }
        self.join(
            cx,
            id,
            seat,
            MediaRole {
                sends,
                receives: true,
            },
            Reads::FromNext,
        );
        self.answer_originator(cx, id, Ok(call));
        cx.tell_controlling(seat.communication.home, ToControlling::Answered(seat));
    }
}
