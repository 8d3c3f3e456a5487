//! A REFER for a pre-established session: to start a communication (TS 24.282 clause 24.3.2.2.1),
//! to leave or release it (24.3.3.2.1) or to rejoin one (24.3.4.2.1).

use std::sync::Arc;
use std::time::Duration;

use mcdata_bodies::info::CommunicationState;
use mcdata_bodies::{McdataId, content_type};
use mcdata_media::{CoreId, MemberId};
use mcdata_sip::sdp::{self, Direction};
use mcdata_sip::{Flow, IncomingId, Message, Params, Response, TargetDialog};

use super::identify::{self, Callers};
use super::leg::{Leg, State, focus_contact, is_release};
use super::negotiate::read_sdp;
use super::originate::{self, Asked, classify};
use super::refer_to::{Enclosure, ReferTo};
use super::rejoin::ask_to_rejoin;
use super::{Internal, Participating, dialog_flow};
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Call, LegAddress};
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
    Joined(Arc<Call>),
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
    Leave(MemberId, SessionName),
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
                originate::authorise(cx, &caller, Ok(()))?;
                let (id, _) = found?;
                self.idle_leg(id, &caller)?.take_offer(cx, &enclosure)?;
                ask_to_rejoin(cx, id, name, &caller);
                Ok(Next::Wait(id))
            }
            ReferTo::Start(enclosure, list) => {
                cx.takes_new_work()?;
                let parts = enclosure.parts(message)?;
                let asked = Asked::read(&parts, list)?;
                let service = originate::service_of(&asked.info);
                let service = originate::authorise(cx, &caller, service)?;
                let (id, _) = found?;
                let leg = self.idle_leg(id, &caller)?;
                leg.local.service = Some(service);
                let offer = read_sdp(&parts).and_then(|(_, media)| {
                    leg.set_remote(cx, &media)?;
                    classify(service, &media)
                });
                if !offer.as_ref().is_ok_and(|it| it.is_session()) {
                    leg.local.direction = Direction::RecvOnly;
                }
                let headers = |name| enclosure.headers.all(name).chain(message.headers(name));
                let forwarded = asked.forward(cx, id, &caller, service, offer, headers);
                forwarded
                    .inspect_err(|_| self.make_idle(cx, id))
                    .map(|()| Next::Wait(id))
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
        if let Granted::Joined(call) = &granted {
            let uri = self
                .endpoint
                .contact_uri(*flow, Some(call.session.as_str()));
            response = response
                .contact(focus_contact(&uri, call))
                .header("P-Asserted-Identity", format!("<{}>", cx.config.psi))
                .body(content_type::MCDATA_INFO, originate::granted_info(call));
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
        if let Granted::Leaving(LegAddress { core, leg }, name) = granted {
            self.transmit_first(cx);
            let releases = message.reason().as_ref().is_some_and(is_release);
            cx.tell_own(core, Internal::Leave(leg, name, releases));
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
