//! A re-INVITE or UPDATE with a body. It may refresh the session or close its stream; anything
//! else is refused, which leaves the session as it was (RFC 3261 section 14.2).

use mcdata_bodies::content_type;
use mcdata_media::Command;
use mcdata_msrp::Path;
use mcdata_sip::sdp::{self, Role, SessionDescription, Setup};
use mcdata_sip::{IncomingId, Message, Response, SessionId};

use super::leg::{Leg, State};
use super::negotiate::read_sdp;
use super::{Participating, read_parts, refuse};
use crate::control::Context;
use crate::refusal::Refusal;

enum Verdict {
    Unchanged,
    Answer(Vec<u8>),
    /// Port 0, with which a file transfer is broken off (RFC 5547 section 8.4).
    Closed(Vec<u8>),
}

fn consider(leg: &mut Leg, message: &Message) -> Result<Verdict, Refusal> {
    let State::Established {
        remote,
        role,
        answered,
    } = &mut leg.state
    else {
        return Err(Refusal::plain(481, "the session is ending"));
    };
    let parts = read_parts(message)?;
    Refusal::not_acceptable("the participants cannot be changed")
        .when(parts.find(content_type::RESOURCE_LISTS).is_some())?;
    let Some(part) = parts.find(sdp::CONTENT_TYPE) else {
        return Ok(Verdict::Unchanged);
    };
    if let Some(offer) = SessionDescription::parse(part.body())
        .ok()
        .filter(|it| it.msrp().is_none())
    {
        // With no live stream to take our description, every line of the answer has port 0.
        let answer = offer.answer(
            leg.local.next_origin(),
            leg.local.describe(Setup::Passive, false),
        );
        return Ok(Verdict::Closed(answer.to_bytes()));
    }
    let (offer, media) = read_sdp(&parts)?;
    let ours = leg.local.direction;
    let keeps_direction = (!ours.sends() || media.direction.receives())
        && (!ours.receives() || media.direction.sends());
    let keeps_role = media.setup
        != Some(if *role == Role::Active {
            Setup::Active
        } else {
            Setup::Passive
        });
    let keeps_path = Path::parse(&media.path).is_ok_and(|path| path == *remote);
    Refusal::not_acceptable("the MSRP session cannot be changed")
        .when(!(keeps_direction && keeps_role && keeps_path))?;
    if std::mem::replace(answered, offer.media.len() == 1) && offer.media.len() == 1 {
        return Ok(Verdict::Unchanged);
    }
    Ok(Verdict::Answer(leg.local.answer(&offer, &media, *role)))
}

impl Participating {
    pub(super) fn modify(
        &mut self,
        cx: &mut Context,
        session: SessionId,
        request: IncomingId,
        message: &Message,
    ) {
        let Some((id, leg)) = self.leg_of(session) else {
            return self.endpoint.respond(cx.now, request, Response::new(481));
        };
        let response = match consider(leg, message) {
            Ok(Verdict::Unchanged) => Response::ok(),
            Ok(Verdict::Answer(answer)) => Response::ok().body(sdp::CONTENT_TYPE, answer),
            Ok(Verdict::Closed(answer)) => {
                leg.state = State::Ending { releases: false };
                cx.media(Command::Leave(id));
                Response::ok().body(sdp::CONTENT_TYPE, answer)
            }
            Err(refusal) => refuse(cx, &refusal, &leg.user),
        };
        self.endpoint.respond(cx.now, request, response);
    }
}
