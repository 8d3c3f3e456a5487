//! The originator's INVITE, and the participating function's checks of it and of a REFER. Step
//! numbers are those of TS 24.282 clause 24.3.2.2.1.

use std::sync::Arc;

use bytes::Bytes;
use mcdata_bodies::policy::Right;
use mcdata_bodies::{GroupId, McdataId, McdataInfo, Service, content_type};
use mcdata_media::{MemberId, Reads};
use mcdata_sip::mime::Parts;
use mcdata_sip::sdp::{Direction, MsrpMedia, SessionDescription};
use mcdata_sip::{Flow, Message, SessionId};

use super::identify::{self, Callers};
use super::leg::{Leg, State};
use super::message::{read_location, settle_alias};
use super::negotiate::{Far, Local, msrp_of, read_description, role_for};
use super::request::{Sender, refuse};
use super::{Participating, modify, preferences, read_info, read_list, read_parts};
use crate::bindings::Binding;
use crate::call::{Call, Enclosed, Keys, Kind, Offer, Reach};
use crate::control::Context;
use crate::mail::{LegAddress, Seat, Setup, ToControlling};
use crate::refusal::Refusal;
use crate::shards::SessionName;
use crate::transmission;

/// The bodies of a set-up, whether an INVITE or a REFER had them.
pub(super) struct Asked {
    pub(super) info: McdataInfo,
    pub(super) list: Option<Vec<String>>,
    pub(super) description: Result<SessionDescription, Refusal>,
    signalling: Enclosed,
    pub(super) location: Option<Bytes>,
    keys: Keys,
}

impl Asked {
    pub(super) fn read(
        client: &Binding,
        parts: &Parts<'_>,
        list: Option<Vec<String>>,
    ) -> Result<Self, Refusal> {
        let info = read_info(parts)?.ok_or(Refusal::BODIES_MISSING.because("no mcdata-info"))?;
        let description = read_description(parts);
        Ok(Self {
            info,
            list,
            signalling: Enclosed::of(parts, &[content_type::SIGNALLING]),
            location: read_location(client, parts),
            keys: Keys::read(parts, description.as_ref().ok())?,
            description,
        })
    }

    /// Step 11a: a REFER names an alert's group by the one entry of its list. An INVITE may too.
    fn take_alert_group(&mut self) {
        if self.info.adhoc_grp_emg_alert_grp_ind == Some(true)
            && let Some([entry]) = self.list.as_deref()
            && let Ok(group) = entry.parse()
            && self
                .info
                .request_uri
                .as_ref()
                .is_none_or(|named| *named == group)
        {
            (self.info.request_uri, self.list) = (Some(group), None);
        }
    }

    /// Steps 11 to 15.
    pub(super) fn into_setup<'a, Values: Iterator<Item = &'a str>>(
        mut self,
        cx: &Context,
        leg: MemberId,
        caller: &Arc<Binding>,
        kind: Kind,
        offer: Result<Offer, Refusal>,
        headers: impl Fn(&'static str) -> Values,
    ) -> Result<Box<Setup>, Refusal> {
        match kind.reach {
            Reach::OneToOne => authorise_one_to_one(
                cx,
                caller,
                offer.as_ref().ok(),
                Ok(()),
                &self.info,
                self.list.as_deref(),
            )?,
            // A REFER names the group in its list.
            Reach::Group => {
                let listed = self.list.as_ref().and_then(|it| it.first()?.parse().ok());
                self.info.request_uri = self.info.request_uri.or(listed);
            }
            Reach::Adhoc => self.take_alert_group(),
        }
        settle_alias(cx, caller, &mut self.info);
        Ok(Box::new(Setup {
            from: LegAddress { core: cx.core, leg },
            caller: caller.clone(),
            kind,
            offer,
            accepts_feature_tag: preferences::accepts_tag(
                headers("Accept-Contact"),
                kind.service.feature_tag(),
            ),
            accepts_icsi: preferences::accepts_icsi(headers("Accept-Contact"), kind.service.icsi()),
            precedence: preferences::precedence(headers)?,
            info: self.info,
            list: self.list,
            signalling: self.signalling,
            location: self.location,
            keys: self.keys,
        }))
    }
}

/// The controlling function is the one on this core, unless a prearranged group has its own.
pub(super) fn forward(cx: &mut Context, setup: Box<Setup>) {
    let group = (setup.info.request_uri.clone()).filter(|_| setup.kind.reach == Reach::Group);
    let home = group.map_or(cx.core, |it| cx.shards.of_group(&GroupId::from(it)));
    cx.tell_controlling(home, ToControlling::Setup(setup));
}

/// Steps 4 to 7, which ask nothing of a request that is not ad hoc. `at_psi` is the outcome of step 5.
pub(super) fn authorise(
    cx: &Context,
    caller: &Binding,
    at_psi: Result<(), Refusal>,
    info: &McdataInfo,
) -> Result<Kind, Refusal> {
    let kind = info.request_type.as_ref().and_then(Kind::of);
    let found = at_psi.and(
        kind.ok_or(Refusal::NO_CONTROLLING_FUNCTION.because("the request type is not served")),
    );
    match kind {
        Some(Kind {
            reach: Reach::OneToOne | Reach::Group,
            ..
        }) => found,
        _ => authorise_adhoc(cx, caller, found),
    }
}

pub(super) fn authorise_adhoc<T>(
    cx: &Context,
    caller: &Binding,
    controlling: Result<T, Refusal>,
) -> Result<T, Refusal> {
    Refusal::BARRED_FROM_ADHOC.when(cx.policy.service.adhoc_barred_users.contains(&caller.user))?;
    let found = controlling?;
    Refusal::MAY_NOT_INITIATE_ADHOC.when(!caller.may(&cx.policy, Right::AdhocGroupDataComn))?;
    Ok(found)
}

/// The participating function's steps of clause 11.1. `fits` says whether the way that the data
/// takes can carry it. The user behind an alias is checked in the request that follows the 300.
pub(super) fn authorise_one_to_one(
    cx: &Context,
    caller: &Binding,
    offer: Option<&Offer>,
    fits: Result<(), Refusal>,
    info: &McdataInfo,
    list: Option<&[String]>,
) -> Result<(), Refusal> {
    transmission::may_transmit(&cx.policy, caller)?;
    offer.map_or(Ok(()), |it| {
        transmission::within_own_limit(&cx.policy, caller, it)
    })?;
    fits?;
    match list.filter(|_| info.call_to_functional_alias_ind != Some(true)) {
        Some([entry]) => McdataId::parse(entry)
            .map_or(Ok(()), |it| transmission::may_call(&cx.policy, caller, &it)),
        _ => Ok(()),
    }
}

/// An ad hoc request has one type for both kinds of SDS: the direction tells them apart.
pub(super) fn classify(kind: Kind, media: &MsrpMedia) -> Result<Offer, Refusal> {
    Refusal::not_acceptable("the offer sends nothing").when(!media.direction.sends())?;
    let is_both_ways = media.direction == Direction::SendRecv;
    if kind.service == Service::Fd {
        Refusal::not_acceptable("no file-selector").when(media.file.selector.is_none())?;
        Refusal::not_acceptable("only whole files are distributed").when(!media.file.is_whole())?;
        Ok(Offer::File(Box::new(media.file.clone())))
    } else if kind.is_sds_session || kind.reach == Reach::Adhoc && is_both_ways {
        Refusal::not_acceptable("the offer receives nothing").when(!is_both_ways)?;
        Ok(Offer::SdsSession)
    } else {
        Ok(Offer::StandaloneSds {
            size: media.file.size(),
        })
    }
}

/// Reads the offer and prepares the answer, which waits for the first member's.
fn negotiate(
    cx: &Context,
    local: &mut Local,
    kind: Kind,
    flow: Flow,
    description: &SessionDescription,
) -> Result<(Offer, State), Refusal> {
    let (offer, far, answer) = if kind.service == Service::Ipconn {
        let peer = local.accept_peer(cx, description)?;
        (
            Offer::Packets(Box::new(peer)),
            Far::Tunnel(peer),
            description.answer(local.next_origin(), local.relay()),
        )
    } else {
        let media = msrp_of(description)?;
        let (offer, role) = (classify(kind, media)?, role_for(media));
        if offer.is_session() {
            local.direction = Direction::SendRecv;
        }
        (
            offer,
            Far::Msrp(local.accept(cx, media, role)?),
            local.answer(description, media, role),
        )
    };
    let state = State::Calling {
        flow: Box::new(flow),
        answer: Box::new(answer),
        far: Box::new(far),
    };
    Ok((offer, state))
}

impl Participating {
    pub(super) fn take_invite(
        &mut self,
        cx: &mut Context,
        session: SessionId,
        flow: Flow,
        message: &Message,
    ) {
        // Steps 1 to 3. A stranger's request leaves nothing behind.
        let callers = match (cx.takes_new_work())
            .and_then(|()| self.room_for_leg(cx))
            .and_then(|()| Callers::of(cx, flow, message))
        {
            Ok(callers) => callers,
            Err(refusal) => {
                let sender = Sender::Stranger(message.from().uri.as_str(), flow.remote);
                let response = refuse(cx, &refusal, message.call_id(), sender);
                return self.endpoint.reject_statelessly(cx.now, session, response);
            }
        };
        if let Err(refusal) = self.sort_invite(cx, (session, flow), &callers, message) {
            let response = refuse(
                cx,
                &refusal,
                message.call_id(),
                Sender::User(callers.user()),
            );
            self.endpoint.reject(cx.now, session, response);
        }
    }

    fn sort_invite(
        &mut self,
        cx: &mut Context,
        (session, flow): (SessionId, Flow),
        callers: &Callers,
        message: &Message,
    ) -> Result<(), Refusal> {
        let (parts, call_id) = (read_parts(message)?, message.call_id());
        if let Some(name) = message.request_uri().as_ref().and_then(SessionName::of) {
            let info = read_info(&parts)?.unwrap_or_default();
            return self.rejoin(
                cx,
                (session, call_id, flow),
                callers.pick(info.client_id.as_ref())?,
                name,
                &parts,
            );
        }
        let mut asked = Asked::read(callers.likeliest(), &parts, None)?;
        let caller = callers.pick(asked.info.client_id.as_ref())?;
        let at_psi = identify::check_psi(&cx.config, message);
        if asked.info.pre_established_session_ind == Some(true) {
            return at_psi
                .and_then(|()| self.pre_establish(cx, (session, call_id, flow), caller, &parts));
        }
        let kind = authorise(cx, caller, at_psi, &asked.info)?;
        asked.list = read_list(parts.find(content_type::RESOURCE_LISTS))?;

        let id = MemberId(cx.number());
        let mut local = Local::new(cx, caller.source, Some(kind.service), Direction::RecvOnly)?;
        let description = asked.description.as_ref().map_err(Refusal::clone);
        let (offer, state) =
            match description.and_then(|it| negotiate(cx, &mut local, kind, flow, it)) {
                Ok((offer, state)) => (Ok(offer), state),
                Err(refusal) => (Err(refusal), State::Ending { releases: false }),
            };
        let setup = asked.into_setup(cx, id, caller, kind, offer, |name| message.headers(name))?;
        forward(cx, setup);
        let mut leg = Leg::new(caller, (session, call_id), local, state);
        leg.first_named = modify::digest(&parts);
        self.add_leg(id, leg);
        Ok(())
    }

    pub(super) fn proceeding(&mut self, cx: &mut Context, id: MemberId, seat: Seat, call: &Call) {
        self.join(cx, id, seat, call, Reads::FromStart);
        self.evict_if_logged_off(cx, id);
    }
}
