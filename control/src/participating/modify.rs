//! A re-INVITE or UPDATE with a body. It may refresh the session, close its stream, or change the
//! participants (TS 24.282 clause 24.2.6) or the priority (6.3.7.1.18). A refusal leaves the session as
//! it was (RFC 3261 section 14.2).

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use mcdata_bodies::{McdataId, McdataInfo, content_type};
use mcdata_media::{Command, MemberId};
use mcdata_msrp::Path;
use mcdata_sip::mime::{Part, Parts};
use mcdata_sip::sdp::{self, MsrpMedia, Role, SessionDescription, Setup};
use mcdata_sip::{IncomingId, Message, Response, SessionId, Uri, UriHeaders};

use super::leg::{Leg, State};
use super::message::{read_priority_request, settle_alias};
use super::negotiate::{read_description, read_sdp};
use super::{Participating, read_info, read_list, read_parts, requester};
use crate::call::Reach;
use crate::control::Context;
use crate::mail::{Modification, PriorityRequest, Requester, ToControlling};
use crate::priority::Indications;
use crate::refusal::Refusal;

/// An offer that can be accepted.
pub(super) enum Reoffer {
    None,
    Same(Box<(SessionDescription, MsrpMedia, Role)>),
    SameTunnel(SessionDescription),
    /// Port 0, with which a file transfer is broken off (RFC 5547 section 8.4).
    Closed(SessionDescription),
}

enum Change {
    Participants(Box<Modification>),
    Priority(Box<PriorityRequest>),
}

fn read_offer(cx: &Context, leg: &Leg, parts: &Parts<'_>) -> Result<Reoffer, Refusal> {
    let (remote, role) = match (&leg.state, &leg.pre) {
        (State::Established { remote, role, .. }, _) => (remote, *role),
        (State::Tunnelling(_), _) if parts.find(sdp::CONTENT_TYPE).is_none() => {
            return Ok(Reoffer::None);
        }
        (State::Tunnelling(peer), _) => {
            let offer = read_description(parts)?;
            if offer.gre().is_none() {
                return Ok(Reoffer::Closed(offer));
            }
            Refusal::not_acceptable("the tunnel cannot be changed")
                .when(leg.local.accept_peer(cx, &offer)? != **peer)?;
            return Ok(Reoffer::SameTunnel(offer));
        }
        (_, Some(pre)) => (&pre.remote.path, pre.remote.role()),
        _ => return Err(Refusal::plain(481, "the session is ending")),
    };
    let Some(part) = parts.find(sdp::CONTENT_TYPE) else {
        return Ok(Reoffer::None);
    };
    if let Some(offer) = SessionDescription::parse(part.body())
        .ok()
        .filter(|it| it.msrp().is_none())
        && matches!(leg.state, State::Established { .. })
    {
        return Ok(Reoffer::Closed(offer));
    }
    let (offer, media) = read_sdp(parts)?;
    // A pre-established session's refresh may repeat the offer of an earlier communication.
    let ours = leg.local.direction;
    let keeps_direction = leg.pre.is_some()
        || (!ours.sends() || media.direction.receives())
            && (!ours.receives() || media.direction.sends());
    let taken = if role == Role::Active {
        Setup::Active
    } else {
        Setup::Passive
    };
    let keeps_path = Path::parse(&media.path).is_ok_and(|path| path == *remote);
    Refusal::not_acceptable("the MSRP session cannot be changed")
        .when(!(keeps_direction && media.setup != Some(taken) && keeps_path))?;
    Ok(Reoffer::Same(Box::new((offer, media, role))))
}

/// An entry with `method=BYE` is removed, and any other is added (RFC 5368 section 4).
fn read_entries(entries: &[String]) -> Result<Modification, Refusal> {
    let (mut add, mut remove) = (Vec::new(), Vec::new());
    for entry in entries {
        let malformed = |error: &dyn std::fmt::Display| Refusal::malformed("list entry", error);
        let uri = Uri::parse(entry).map_err(|error| malformed(&error))?;
        let user = McdataId::parse(uri.without_headers()).map_err(|error| malformed(&error))?;
        match uri
            .params()
            .get("method")
            .or(UriHeaders::of(&uri).get("method"))
        {
            Some("INVITE") | None => add.push(user),
            Some("BYE") => remove.push(user),
            Some(_) => return Err(malformed(&"the method is neither INVITE nor BYE")),
        }
    }
    Ok(Modification::List { add, remove })
}

/// A digest of the parts that name members. A peer gains nothing by a collision.
pub(super) fn digest(parts: &Parts<'_>) -> u64 {
    let naming = [
        McdataInfo::find_part(parts),
        parts.find(content_type::RESOURCE_LISTS),
    ];
    FixedState::default().hash_one(naming.map(|part| part.map(Part::body)))
}

/// A refresh that repeats the body of the first INVITE changes nothing. But once the priority has
/// changed, the same indications may well be meant.
fn read_change(
    cx: &Context,
    leg: &Leg,
    message: &Message,
    parts: &Parts<'_>,
) -> Result<Option<Change>, Refusal> {
    let is_repeated = leg.first_named == digest(parts);
    let mut info = read_info(parts)?.unwrap_or_default();
    let mut asked = Indications::of(&info);
    if is_repeated {
        asked = leg
            .telling
            .as_ref()
            .map(|_| asked.raising())
            .unwrap_or_default();
    }
    let has_priority = asked != Indications::default();
    let criteria = info.participants_criteria.take().filter(|_| !is_repeated);
    let list = read_list(
        parts
            .find(content_type::RESOURCE_LISTS)
            .filter(|_| !is_repeated),
    )?;
    // A re-INVITE that was repeated after 491 may be meant for the session's last communication.
    let current = leg.pre.as_ref().and_then(|it| it.call.as_ref());
    let is_stale = (current.zip(info.calling_group_id.as_ref()))
        .is_some_and(|(call, named)| call.scope().group() != Some(named));
    Refusal::NO_SUCH_COMMUNICATION
        .when(is_stale && (list.is_some() || criteria.is_some() || has_priority))?;
    // Beside a priority, a list that asks for nothing is the first one again. So it is in any
    // one-to-one re-INVITE (clause 6.3.7.1.18 step 4).
    let asks = |entries: &Vec<String>| entries.iter().any(|it| it.contains("method="));
    let list = list.filter(|it| asks(it) || !has_priority && leg.reach != Reach::OneToOne);
    Refusal::INVALID_COMBINATION
        .because("both a priority and participants")
        .when(has_priority && (list.is_some() || criteria.is_some()))?;
    let modification = match (list, criteria) {
        (Some(_), Some(_)) => {
            return Err(Refusal::PARTICIPANTS_UNKNOWN.because("both a list and criteria"));
        }
        (Some(entries), None) => read_entries(&entries)?,
        (None, Some(criteria)) => Modification::Criteria(criteria),
        (None, None) if !has_priority => return Ok(None),
        (None, None) => {
            Indications::validated(&info)?;
            settle_alias(cx, &leg.client, &mut info);
            return read_priority_request(&leg.client, message, parts, info, asked)
                .map(|it| Some(Change::Priority(it)));
        }
    };
    Ok(Some(Change::Participants(Box::new(modification))))
}

fn accept(cx: &mut Context, id: MemberId, leg: &mut Leg, reoffer: Reoffer) -> Response {
    let answer = match reoffer {
        Reoffer::None => return Response::ok(),
        Reoffer::Same(same) => {
            let (offer, media, role) = *same;
            let is_single = offer.media.len() == 1 && leg.pre.is_none();
            if let State::Established { answered, .. } = &mut leg.state
                && std::mem::replace(answered, is_single)
                && is_single
            {
                return Response::ok();
            }
            leg.local.answer(&offer, &media, role).to_bytes()
        }
        Reoffer::SameTunnel(offer) => offer
            .answer(leg.local.next_origin(), leg.local.relay())
            .to_bytes(),
        Reoffer::Closed(offer) => {
            if leg.state.is_established() {
                leg.state = State::Ending { releases: false };
                cx.media(Command::Leave(id));
            }
            // With no live stream to take our description, every line of the answer has port 0.
            let media = leg.local.describe(Setup::Passive, false);
            offer.answer(leg.local.next_origin(), media).to_bytes()
        }
    };
    Response::ok().body(sdp::CONTENT_TYPE, answer)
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
        let read = read_parts(message).and_then(|it| {
            Ok((
                read_offer(cx, leg, &it)?,
                read_change(cx, leg, message, &it)?,
            ))
        });
        let seat = leg.seat.filter(|_| leg.state.is_established());
        let refusal = match (read, seat, cx.current(&leg.client)) {
            (Ok((reoffer, None)), ..) => {
                let response = accept(cx, id, leg, reoffer);
                return self.endpoint.respond(cx.now, request, response);
            }
            (Ok((reoffer, Some(change))), Some(seat), Some(client)) => {
                let requester = requester(cx, request, &client);
                let modify = match change {
                    Change::Participants(it) => {
                        ToControlling::Modify(requester, seat.communication, it)
                    }
                    Change::Priority(it) => {
                        leg.telling.get_or_insert_default();
                        ToControlling::Reprioritise(requester, seat, it)
                    }
                };
                self.modifications.insert(request, (id, reoffer));
                return cx.tell_controlling(seat.communication.home, modify);
            }
            (Ok(_), None, _) => Refusal::NO_SUCH_COMMUNICATION,
            (Ok(_), _, None) => Refusal::USER_UNKNOWN,
            (Err(refusal), ..) => refusal,
        };
        let user = leg.client.user.clone();
        self.decline(cx, request, &user, &refusal);
    }

    pub(super) fn modified(
        &mut self,
        cx: &mut Context,
        requester: &Requester,
        result: Result<Option<(Reach, Indications)>, Refusal>,
    ) {
        let Some((id, reoffer)) = self.modifications.remove(&requester.request) else {
            return;
        };
        let response = match (result, self.legs.get_mut(&id)) {
            (Ok(None), Some(leg)) => accept(cx, id, leg, reoffer),
            (Ok(Some((reach, pending))), Some(leg)) => {
                let (session, response) = (leg.session, accept(cx, id, leg, reoffer));
                self.endpoint.respond(
                    cx.now,
                    requester.request,
                    Refusal::INFO_PENDING.warn(response, &cx.config.domain),
                );
                return self.inform(cx, session, reach, pending);
            }
            (Ok(_), None) => Response::new(481),
            (Err(refusal), _) => {
                self.refusal_of(cx, requester.request, &requester.client.user, &refusal)
            }
        };
        self.endpoint.respond(cx.now, requester.request, response);
    }
}
