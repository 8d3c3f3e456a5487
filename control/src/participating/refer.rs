//! A REFER for a pre-established session: to start a communication (TS 24.282 clauses 9.2.5 and
//! 24.3.2.2.1), to leave or release it (24.3.3.2.1) or to rejoin one (24.3.4.2.1).

use std::sync::Arc;
use std::time::Duration;

use mcdata_bodies::info::CommunicationState;
use mcdata_bodies::{GroupId, McdataId, Service, content_type};
use mcdata_media::{CoreId, MemberId};
use mcdata_sip::sdp::{self, Direction};
use mcdata_sip::{Flow, IncomingId, Message, Params, Response, TargetDialog};

use super::identify::{self, Callers};
use super::leg::{Leg, State, focus_contact, is_release};
use super::message::read_location;
use super::negotiate::{msrp_of, read_sdp};
use super::originate::{self, Asked, classify};
use super::refer_to::{Enclosure, ReferTo};
use super::rejoin::ask_to_rejoin;
use super::{Internal, Participating, dialog_flow, read_info, read_parts};
use crate::bindings::Binding;
use crate::call::{Kind, Offer, Reach};
use crate::control::Context;
use crate::controlling::called_user;
use crate::mail::{Admission, LegAddress, Setup};
use crate::priority::{Indications, Petition};
use crate::refusal::Refusal;
use crate::shards::SessionName;

/// Shorter than a member may ring, so that the response is there before the REFER's transaction
/// times out (RFC 3261 section 17.1.2.2).
const PATIENCE: Duration = Duration::from_secs(28);
/// The implicit subscription ends at once, since the outcome is known by the time of the 200.
const SUBSCRIPTION_SECS: u32 = 60;
const SIPFRAG: &str = "message/sipfrag;version=2.0";

/// A REFER that waits on `core` for its final response.
#[derive(Debug)]
pub(crate) struct Referral {
    core: CoreId,
    request: IncomingId,
    flow: Flow,
    /// Where the NOTIFYs of its subscription would go.
    back: Flow,
    user: McdataId,
    message: Message,
}

#[derive(Debug)]
pub(crate) enum Granted {
    Joined(Admission),
    /// The outcome will follow by re-INVITE.
    Proceeding(LegAddress),
    Leaving(LegAddress, SessionName),
}

impl Referral {
    pub(super) fn conclude(self, cx: &mut Context, result: Result<Granted, Refusal>) {
        cx.tell_own(self.core, Internal::Referred(self, result));
    }
}

/// On the core of the REFER's own Call-ID.
pub(super) fn steer(
    cx: &mut Context,
    (request, flow): (IncomingId, Flow),
    callers: &Callers,
    message: &Message,
) -> Result<(), Refusal> {
    let dialog = message
        .header("Target-Dialog")
        .and_then(TargetDialog::parse);
    let dialog = dialog.ok_or(Refusal::plain(400, "no Target-Dialog"))?;
    let referral = Referral {
        core: cx.core,
        request,
        flow,
        back: dialog_flow(cx, callers.likeliest(), flow),
        user: callers.user().clone(),
        message: message.clone(),
    };
    let core = cx.shards.of_call(dialog.call_id().as_bytes());
    cx.tell_own(core, Internal::Refer(referral, dialog, callers.0.clone()));
    Ok(())
}

/// What is left to do for a REFER that has passed its checks.
enum Next {
    /// The controlling function has been asked.
    Wait(MemberId),
    /// It is to be asked once the 200 has gone.
    Proceed(MemberId, Box<Setup>),
    Leave(MemberId, SessionName),
}

/// A REFER of clause 9.2.5 may have its priority and its location in bodies of its own.
fn take_own_bodies(asked: &mut Asked, caller: &Binding, refer: &Message) -> Result<(), Refusal> {
    let parts = read_parts(refer)?;
    asked.location = asked
        .location
        .take()
        .or_else(|| read_location(caller, &parts));
    if let Some(own) =
        read_info(&parts)?.filter(|_| Indications::of(&asked.info) == Indications::default())
    {
        let info = &mut asked.info;
        (info.emergency_ind, info.imminentperil_ind, info.alert_ind) =
            (own.emergency_ind, own.imminentperil_ind, own.alert_ind);
    }
    Ok(())
}

/// What is refused before the 200: clause 9.2.5.2.2.1 steps 4 ii) and 5, and clause 9.2.5.3.2.1 steps
/// 5 to 6B. An alias gets its 300 now too, since the client's clause expects that of the REFER.
fn check_at_once(cx: &Context, setup: &Setup) -> Result<(), Refusal> {
    let Setup {
        caller,
        kind,
        info,
        list,
        ..
    } = setup;
    let first = list.as_ref().and_then(|it| it.first());
    let group = info
        .request_uri
        .clone()
        .map(GroupId::from)
        .filter(|_| kind.reach == Reach::Group);
    let petition = Petition {
        policy: &cx.policy,
        client: caller,
        reach: kind.reach,
        group: group.as_ref(),
        originated_by: None,
    };
    let has_target = Refusal::CALLED_PARTY_UNKNOWN.when(first.is_none());
    if kind.reach == Reach::Group {
        has_target?;
        let asked = Indications::validated(info)?;
        petition.check_raise(asked)?;
        return Refusal::plain(403, "user not authorised to raise this emergency alert")
            .when(asked.alert == Some(true) && !petition.may_alert());
    }
    petition
        .check_raise(Indications::of(info))
        .and(has_target)?;
    Indications::validated(info)?;
    match info.call_to_functional_alias_ind {
        Some(true) => called_user(cx, &caller.user, kind.service, info, list.as_deref()).map(drop),
        _ => Ok(()),
    }
}

impl Participating {
    /// On the core of the Target-Dialog.
    pub(super) fn refer(
        &mut self,
        cx: &mut Context,
        referral: Referral,
        dialog: &TargetDialog,
        callers: &Callers,
    ) {
        let found = self.own_session(cx, dialog, callers, &referral.message);
        match self.serve_refer(cx, found, callers, &referral.message) {
            Ok(Next::Wait(id)) => {
                if let Some(Leg {
                    pre: Some(pre),
                    state,
                    ..
                }) = self.legs.get_mut(&id).map(Box::as_mut)
                {
                    pre.standby.set_busy(true);
                    *state = State::Referred(Box::new(referral));
                    self.set_deadline(cx, id, PATIENCE);
                }
            }
            Ok(Next::Proceed(id, setup)) => {
                if let Some(Leg {
                    pre: Some(pre),
                    state,
                    ..
                }) = self.legs.get_mut(&id).map(Box::as_mut)
                {
                    pre.standby.set_busy(true);
                    (*state, pre.closing) = (
                        State::Requested(Some(setup)),
                        Some(CommunicationState::EstablishFail),
                    );
                }
                referral.conclude(
                    cx,
                    Ok(Granted::Proceeding(LegAddress {
                        core: cx.core,
                        leg: id,
                    })),
                );
            }
            Ok(Next::Leave(leg, name)) => {
                referral.conclude(
                    cx,
                    Ok(Granted::Leaving(LegAddress { core: cx.core, leg }, name)),
                );
            }
            Err(refusal) => referral.conclude(cx, Err(refusal)),
        }
    }

    /// The pre-established session, and the caller whose it is (RFC 4538 section 4).
    fn own_session(
        &self,
        cx: &Context,
        dialog: &TargetDialog,
        callers: &Callers,
        message: &Message,
    ) -> Result<(MemberId, Arc<Binding>), Refusal> {
        let unknown = || Refusal::plain(481, "Target-Dialog names no pre-established session");
        let id = self
            .endpoint
            .find_dialog(dialog)
            .and_then(|it| self.by_session.get(&it));
        let (id, leg) = id
            .and_then(|id| self.legs.get_key_value(id))
            .ok_or_else(unknown)?;
        let is_owner =
            |it: &&Arc<Binding>| it.user == leg.client.user && it.client_id == leg.client.client_id;
        let owner = callers.0.iter().find(is_owner);
        let owner = owner.ok_or(Refusal::plain(
            403,
            "Target-Dialog names another client's dialog",
        ))?;
        let pre = leg.pre.as_ref().ok_or_else(unknown)?;
        if message.request_uri().and_then(|uri| uri.user()) != Some(&pre.name) {
            identify::check_psi(&cx.config, message)?;
        }
        Ok((*id, owner.clone()))
    }

    /// What is wrong with the session is said after what the clause checks of the user.
    fn serve_refer(
        &mut self,
        cx: &mut Context,
        found: Result<(MemberId, Arc<Binding>), Refusal>,
        callers: &Callers,
        message: &Message,
    ) -> Result<Next, Refusal> {
        let caller = found
            .as_ref()
            .map_or(callers.likeliest(), |it| &it.1)
            .clone();
        match ReferTo::read(message)? {
            ReferTo::Leave(name) => {
                let (id, _) = found?;
                let call = self
                    .legs
                    .get(&id)
                    .and_then(|it| it.pre.as_ref()?.call.as_ref());
                Refusal::plain(
                    481,
                    "the pre-established session is not in that communication",
                )
                .when(call.is_none_or(|call| call.session != name))?;
                Ok(Next::Leave(id, name))
            }
            ReferTo::Rejoin(name, enclosure) => {
                cx.takes_new_work()?;
                let if_adhoc = originate::authorise_adhoc(cx, &caller, Ok(())).err();
                let (id, _) = found.map_err(|it| if_adhoc.clone().unwrap_or(it))?;
                self.idle_leg(id, &caller)?.take_offer(cx, &enclosure)?;
                ask_to_rejoin(cx, id, name, &caller, if_adhoc);
                Ok(Next::Wait(id))
            }
            ReferTo::Start(enclosure, list) => {
                cx.takes_new_work()?;
                let parts = enclosure.parts(message)?;
                let mut asked = Asked::read(&caller, &parts, list)?;
                let kind = originate::authorise(cx, &caller, Ok(()), &asked.info)?;
                if kind.reach != Reach::Adhoc {
                    Refusal::NO_CONTROLLING_FUNCTION
                        .because("a pre-established session is for short data")
                        .when(kind.service != Service::Sds)?;
                    take_own_bodies(&mut asked, &caller, message)?;
                }
                let (id, _) = found?;
                let has_sdp = parts.find(sdp::CONTENT_TYPE).is_some();
                let offer = self
                    .idle_leg(id, &caller)?
                    .take_request(cx, kind, &asked, has_sdp);
                let headers = |name| enclosure.headers.all(name).chain(message.headers(name));
                let next = asked
                    .into_setup(cx, id, &caller, kind, offer, headers)
                    .and_then(|mut setup| {
                        if kind.reach == Reach::Adhoc {
                            originate::forward(cx, setup);
                            return Ok(Next::Wait(id));
                        }
                        // Clause 9.2.5.1.1 has us name the service, and the client's clauses give no Accept-Contact.
                        (setup.accepts_feature_tag, setup.accepts_icsi) = (true, true);
                        check_at_once(cx, &setup).map(|()| Next::Proceed(id, setup))
                    });
                next.inspect_err(|_| self.make_idle(cx, id))
            }
        }
    }

    fn idle_leg(&mut self, id: MemberId, caller: &Arc<Binding>) -> Result<&mut Leg, Refusal> {
        let leg = self
            .legs
            .get_mut(&id)
            .filter(|leg| matches!(leg.state, State::Idle));
        let leg = leg.ok_or(Refusal::plain(486, "the pre-established session is in use"))?;
        (leg.client, leg.local.direction) = (caller.clone(), Direction::SendRecv);
        Ok(leg)
    }

    /// On the core of the REFER's own Call-ID again.
    pub(super) fn referred(
        &mut self,
        cx: &mut Context,
        referral: &Referral,
        result: Result<Granted, Refusal>,
    ) {
        let Referral {
            request,
            flow,
            back,
            user,
            message,
            ..
        } = referral;
        let granted = match result {
            Ok(granted) => granted,
            Err(refusal) => return self.decline(cx, *request, user, &refusal),
        };
        let mut response = Response::ok().header("Supported", "norefersub");
        if let Granted::Joined(admission) = &granted {
            let call = &admission.call;
            let uri = self
                .endpoint
                .contact_uri(*flow, Some(call.session.as_str()));
            response = response
                .contact(focus_contact(&uri, call))
                .header("P-Asserted-Identity", format!("<{}>", cx.config.psi))
                .body(content_type::MCDATA_INFO, admission.whole_info().to_xml());
        }
        // RFC 4488 section 4.
        let is_false = |value| Params::split(value).0.eq_ignore_ascii_case("false");
        if message.header("Refer-Sub").is_some_and(is_false) {
            self.endpoint
                .respond(cx.now, *request, response.header("Refer-Sub", "false"));
        } else if let Some(id) = (self.endpoint).accept_subscription(
            cx.now,
            *request,
            message,
            *back,
            SUBSCRIPTION_SECS,
            response,
        ) {
            self.endpoint
                .notify(cx.now, id, SIPFRAG, "SIP/2.0 100 Trying\r\n");
            let outcome = (SIPFRAG, "SIP/2.0 200 OK\r\n".into());
            self.endpoint
                .end_subscription(cx.now, id, "noresource", Some(outcome));
        }
        let releases = message.reason().as_ref().is_some_and(is_release);
        let (core, next) = match granted {
            Granted::Joined(_) => return,
            Granted::Proceeding(LegAddress { core, leg }) => (core, Internal::Proceed(leg)),
            Granted::Leaving(LegAddress { core, leg }, name) => {
                (core, Internal::Leave(leg, name, releases))
            }
        };
        self.transmit_first(cx);
        cx.tell_own(core, next);
    }

    pub(super) fn proceed(&mut self, cx: &mut Context, id: MemberId) {
        if let Some(State::Requested(setup)) = self.legs.get_mut(&id).map(|it| &mut it.state)
            && let Some(setup) = setup.take()
        {
            originate::forward(cx, setup);
        }
    }

    pub(super) fn leave_by_refer(
        &mut self,
        cx: &mut Context,
        id: MemberId,
        name: &SessionName,
        releases: bool,
    ) {
        if let Some(Leg {
            pre: Some(pre),
            state,
            joined: true,
            ..
        }) = self.legs.get_mut(&id).map(Box::as_mut)
            && pre.call.as_ref().is_some_and(|call| call.session == *name)
        {
            pre.closing = Some(CommunicationState::Terminated);
            *state = State::Ending { releases };
            cx.media(mcdata_media::Command::Leave(id));
        }
    }
}

impl Leg {
    /// The 200 to a REFER has no SDP, so an offer may move the client's end but not swap the roles.
    fn set_remote(&mut self, cx: &Context, media: &sdp::MsrpMedia) -> Result<(), Refusal> {
        if let Some(pre) = &mut self.pre {
            pre.remote = self.local.accept(cx, media, pre.remote.role())?;
        }
        Ok(())
    }

    /// The request type of clause 9.2.5 says enough, so that its SDP may be left out.
    fn take_request(
        &mut self,
        cx: &Context,
        kind: Kind,
        asked: &Asked,
        has_sdp: bool,
    ) -> Result<Offer, Refusal> {
        self.local.service = Some(kind.service);
        let offer = match (has_sdp || kind.reach == Reach::Adhoc, kind.is_sds_session) {
            (true, _) => {
                let media = msrp_of(asked.description.as_ref().map_err(Refusal::clone)?)?;
                self.set_remote(cx, media)?;
                classify(kind, media)?
            }
            (false, true) => Offer::SdsSession,
            (false, false) => Offer::StandaloneSds { size: None },
        };
        if !offer.is_session() {
            self.local.direction = Direction::RecvOnly;
        }
        Ok(offer)
    }

    fn take_offer(&mut self, cx: &Context, enclosure: &Enclosure) -> Result<(), Refusal> {
        match enclosure
            .own_parts()?
            .filter(|it| it.find(sdp::CONTENT_TYPE).is_some())
        {
            Some(parts) => self.set_remote(cx, &read_sdp(&parts)?.1),
            None => Ok(()),
        }
    }
}
