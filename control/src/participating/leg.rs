//! A leg: one client's dialog and MSRP session. Whichever of the two ends first ends the other,
//! and the switch's word that the member is gone is always the last step. A pre-established
//! session goes on from there to its next communication.

use std::net::IpAddr;
use std::sync::Arc;

use mcdata_bodies::{McdataId, Service};
use mcdata_media::{Cause, Command, MemberId, Outcome, Reads, Release, Role as MediaRole};
use mcdata_msrp::{Path, Rejection};
use mcdata_sip::sdp::{Address, Role, SessionDescription};
use mcdata_sip::{EndCause, Flow, Message, Reason, SessionId};

use super::Participating;
use super::negotiate::{Far, Local, Remote};
use super::pre_established::PreEstablished;
use super::refer::Referral;
use super::rejoin::Rejoining;
use super::upgrade::Telling;
use crate::bindings::Binding;
use crate::call::{Call, Offer, Peer, Reach};
use crate::control::{Action, Context};
use crate::mail::{Departure, Seat, Setup, ToControlling};
use crate::refusal::{Refusal, SHUTTING_DOWN};
use crate::task::{Task, Ticket};
use crate::transmission;

pub(super) const LOGGED_OFF: &str = "the client has logged off";
pub(crate) const ENDED_BY_OPERATOR: &str = "ended by the operator";
/// Of a peer's reason phrase, in the record of a communication.
const KEPT_REASON_CHARS: usize = 100;
const RELEASE_REASON: &str = "User requested release";

pub(super) struct Leg {
    /// Its binding as it was when the leg got its seat.
    pub(super) client: Arc<Binding>,
    pub(super) session: SessionId,
    /// For the log, which speaks of the leg after its dialog has gone.
    pub(super) call_id: Box<str>,
    pub(super) local: Local,
    pub(super) seat: Option<Seat>,
    /// Whether the switch has yet to say that the member is gone.
    pub(super) joined: bool,
    /// Whether it is in a session, rather than a single transmission.
    in_session: bool,
    /// Of its communication.
    pub(super) reach: Reach,
    pub(super) state: State,
    /// Why it ends, which is the Reason of our BYE, if not as the switch's outcome says.
    pub(super) farewell: Option<Reason>,
    /// The digest of the bodies with which its INVITE named the members, if it is an originator's.
    pub(super) first_named: u64,
    pub(super) pre: Option<Box<PreEstablished>>,
    pub(super) telling: Option<Box<Telling>>,
    /// How the client declined its invitation.
    pub(super) declined: Option<Box<Refusal>>,
}

pub(super) enum State {
    /// The originator is waiting for this answer, which is ready but for the communication's name.
    Calling {
        flow: Box<Flow>,
        answer: Box<SessionDescription>,
        far: Box<Far>,
    },
    Rejoining(Box<Rejoining>),
    /// A REFER is waiting for the controlling function.
    Referred(Box<Referral>),
    /// A REFER is answered before the controlling function is asked (clause 9.2.5). The set-up is
    /// here until that response has gone.
    Requested(Option<Box<Setup>>),
    /// A member has not answered. Its answer must take a file of this size.
    Invited {
        file_size: Option<u64>,
    },
    /// `answered` says that our last description was an answer, and so can be given again.
    Established {
        remote: Path,
        role: Role,
        answered: bool,
    },
    Tunnelling(Box<Peer>),
    /// The dialog is over or about to be, and the switch has been told.
    Ending {
        releases: bool,
    },
    /// A pre-established session's communication is over, and the client is being told.
    Terminating,
    /// A pre-established session is between communications.
    Idle,
}

impl State {
    pub(super) fn is_established(&self) -> bool {
        matches!(self, Self::Established { .. } | Self::Tunnelling(_))
    }
}

/// What the caller of a one-to-one communication is told of a final response from the called
/// client. Other statuses speak of our request, and would mislead about the caller's.
pub(super) fn declined(response: &Message) -> Box<Refusal> {
    let is_about_callee = |it: &u16| {
        matches!(
            it,
            403 | 404 | 410 | 413 | 415 | 480 | 486 | 488 | 600 | 603 | 604 | 606
        )
    };
    let text = response
        .warnings()
        .next()
        .map(|it| it.text.chars().take(KEPT_REASON_CHARS).collect::<String>());
    let status = response.status().filter(is_about_callee).unwrap_or(480);
    Box::new(Refusal::plain(
        status,
        text.unwrap_or("the called user did not accept".into()),
    ))
}

/// A leg that is waiting for a host name to be resolved.
pub(super) struct LookUp {
    leg: MemberId,
    port: u16,
}

/// The Contact of a leg: the MCData session identity (TS 24.282 clause 6.3.7.1.23).
pub(super) fn focus_contact(uri: &str, call: &Call) -> String {
    format!("<{uri}>{};isfocus", call.service().contact_params())
}

pub(super) fn is_release(reason: &Reason) -> bool {
    let text = reason.text.as_deref();
    reason.cause == Some(200) && text.is_some_and(|it| it.eq_ignore_ascii_case(RELEASE_REASON))
}

pub(super) fn text_of(reason: &Reason) -> &str {
    reason.text.as_deref().unwrap_or_default()
}

fn reason_for(outcome: Outcome, session: bool) -> Reason {
    let has_transmission = !session && outcome.delivered > 0 && outcome.undelivered == 0;
    let (cause, text) = match outcome.cause {
        Cause::Drained if has_transmission => (200, "transmission succeeded"),
        Cause::Drained | Cause::DrainExpired if outcome.release == Some(Release::Shutdown) => {
            (503, SHUTTING_DOWN)
        }
        Cause::Drained if session && outcome.release == Some(Release::Operator) => {
            (200, ENDED_BY_OPERATOR)
        }
        Cause::Drained | Cause::DrainExpired if outcome.release == Some(Release::Operator) => {
            (480, ENDED_BY_OPERATOR)
        }
        Cause::Drained if outcome.release == Some(Release::HangTime) => (200, "hang time expiry"),
        Cause::Drained
            if outcome.release == Some(Release::TimeLimit)
                && (session || outcome.delivered == 0) =>
        {
            (200, "time limit expiry")
        }
        Cause::Drained | Cause::Left if session => (200, "communication released"),
        Cause::Drained | Cause::Left => (480, "transmission failed"),
        Cause::NeverBound => (408, "MSRP session was not bound in time"),
        Cause::ConnectionLost => (480, "MSRP connection lost"),
        Cause::Stalled => (408, "no progress on the MSRP session"),
        Cause::TooSlow => (480, "too slow for the communication"),
        Cause::SpoolFailed => (500, "the backlog could not be read"),
        Cause::DrainExpired => (408, "not caught up when the communication was released"),
        Cause::Refused(status) => return Reason::sip(480, format!("MSRP {status}")),
    };
    Reason::sip(cause, text)
}

impl Leg {
    pub(super) fn new(
        client: &Arc<Binding>,
        (session, call_id): (SessionId, &str),
        local: Local,
        state: State,
    ) -> Self {
        Self {
            client: client.clone(),
            session,
            call_id: call_id.into(),
            local,
            seat: None,
            joined: false,
            in_session: false,
            reach: Reach::Adhoc,
            state,
            farewell: None,
            first_named: 0,
            pre: None,
            telling: None,
            declined: None,
        }
    }

    /// For a leg that is in no communication.
    pub(super) fn log_release(&self, reason: &str) {
        tracing::info!(call_id = &*self.call_id, user = %self.client.user, reason, "released a dialog");
    }
}

impl Participating {
    pub(super) fn room_for_leg(&self, cx: &Context) -> Result<(), Refusal> {
        Refusal::overloaded("limits.legs").when(self.legs.len() >= cx.config.limits.legs)
    }

    pub(super) fn add_leg(&mut self, id: MemberId, leg: Leg) {
        self.by_session.insert(leg.session, id);
        self.by_user.insert((leg.client.user.clone(), id));
        self.legs.insert(id, Box::new(leg));
    }

    pub(super) fn remove_leg(&mut self, id: MemberId) -> Option<Leg> {
        let leg = self.legs.remove(&id)?;
        self.by_session.remove(&leg.session);
        self.by_user.remove(&(leg.client.user.clone(), id));
        Some(*leg)
    }

    pub(super) fn leg_of(&mut self, session: SessionId) -> Option<(MemberId, &mut Leg)> {
        let id = *self.by_session.get(&session)?;
        Some((id, self.legs.get_mut(&id)?))
    }

    /// Gives the leg its place in the log.
    pub(super) fn join(
        &mut self,
        cx: &mut Context,
        id: MemberId,
        seat: Seat,
        call: &Call,
        reads: Reads,
    ) {
        let Some(leg) = self.legs.get_mut(&id) else {
            return vacate(cx, seat, "the peer cancelled");
        };
        let (is_originators, is_both_ways) =
            (seat.number == 0, matches!(call.offer, Offer::SdsSession));
        let role = MediaRole {
            sends: is_both_ways || is_originators && !call.offer.is_session(),
            receives: is_both_ways || !is_originators && !call.offer.is_session(),
        };
        (leg.seat, leg.joined) = (Some(seat), true);
        (leg.in_session, leg.reach) = (call.offer.is_session(), call.reach());
        self.by_seat.insert(seat, id);
        cx.media(Command::Join {
            communication: seat.communication,
            member: id,
            user: leg.client.user.clone(),
            local: leg.local.path.clone(),
            role,
            reads,
        });
        if role.sends
            && call.service() == Service::Sds
            && let Some(restriction) = transmission::restriction(&cx.policy, call, &leg.client)
        {
            cx.media(Command::Restrict(id, restriction));
        }
    }

    /// Offer and answer are complete.
    pub(super) fn establish(&mut self, cx: &mut Context, id: MemberId, far: Far, answered: bool) {
        let Some(leg) = self.legs.get_mut(&id) else {
            return;
        };
        let remote = match far {
            Far::Msrp(remote) => remote,
            Far::Tunnel(peer) => return leg.state = State::Tunnelling(Box::new(peer)),
        };
        leg.state = State::Established {
            remote: remote.path.clone(),
            role: remote.role(),
            answered,
        };
        if let Some(pre) = &mut leg.pre {
            pre.remote = remote.clone();
            self.deadlines.cancel(&id);
        }
        self.start_media(cx, id, remote);
    }

    pub(super) fn start_media(&mut self, cx: &mut Context, id: MemberId, remote: Remote) {
        let sends = self
            .legs
            .get(&id)
            .is_some_and(|leg| leg.local.direction.receives());
        cx.media(Command::Start {
            member: id,
            remote: remote.path,
            sends,
        });
        match remote.connect {
            None => {}
            Some((Address::Ip(address), port)) => {
                self.resolved(cx, LookUp { leg: id, port }, &[address])
            }
            Some((Address::Name(host), port)) => {
                let ticket = Ticket(cx.number());
                self.look_ups.insert(ticket, LookUp { leg: id, port });
                cx.actions
                    .push_back(Action::Task(ticket, Task::Resolve(host)));
            }
        }
    }

    pub(super) fn resolved(&mut self, cx: &mut Context, look_up: LookUp, addresses: &[IpAddr]) {
        let LookUp { leg: member, port } = look_up;
        let Some(Leg {
            local,
            state: State::Established { .. } | State::Idle,
            ..
        }) = self.legs.get(&member).map(Box::as_ref)
        else {
            return;
        };
        match local.choose(cx, addresses, port) {
            Ok(address) => cx.media(Command::Connect(member, address)),
            Err(refusal) => self.drop_leg(cx, member, Reason::sip(refusal.status, refusal.text)),
        }
    }

    /// Takes a leg out of its communication from our side, at once.
    pub(super) fn drop_leg(&mut self, cx: &mut Context, id: MemberId, reason: Reason) {
        if let Some(leg) = self.legs.get_mut(&id).filter(|leg| leg.joined) {
            (leg.state, leg.farewell) = (State::Ending { releases: false }, Some(reason));
            cx.media(Command::Remove(id));
        }
    }

    /// The controlling function has taken the seat back.
    pub(super) fn evict(&mut self, cx: &mut Context, seat: Seat, reason: Reason) {
        let Some(&id) = self.by_seat.get(&seat) else {
            return self.pacing.withdraw(seat);
        };
        let Some(leg) = self.legs.get_mut(&id) else {
            return;
        };
        match leg.state {
            State::Ending { .. } => return,
            State::Invited { .. } => *cx.stats.invitations.entry("cancelled").or_default() += 1,
            State::Established { .. } | State::Tunnelling(_) => {}
            _ => {
                return self.answer_originator(
                    cx,
                    id,
                    Err(Refusal::plain(480, reason.text.unwrap_or_default())),
                );
            }
        }
        (leg.state, leg.farewell) = (State::Ending { releases: false }, Some(reason));
        cx.media(Command::Expel(id));
    }

    /// Takes those of a user's clients that are `meant` out of their communications, unless they
    /// are logged on.
    pub(super) fn evict_clients(
        &mut self,
        cx: &mut Context,
        user: &McdataId,
        meant: impl Fn(&Binding) -> bool,
    ) {
        let of_user = (user.clone(), MemberId(0))..=(user.clone(), MemberId(u64::MAX));
        let legs = self.by_user.range(of_user).map(|(_, id)| *id);
        for id in legs.collect::<Vec<_>>() {
            if self.legs.get(&id).is_some_and(|leg| meant(&leg.client)) {
                self.evict_if_logged_off(cx, id);
            }
        }
    }

    /// Passes over a leg that has no seat yet, so whatever seats it must ask again.
    pub(super) fn evict_if_logged_off(&mut self, cx: &mut Context, id: MemberId) {
        let leg = self
            .legs
            .get(&id)
            .filter(|leg| cx.current(&leg.client).is_none());
        if let Some(seat) = leg.and_then(|leg| leg.seat) {
            self.evict(cx, seat, Reason::sip(200, LOGGED_OFF));
        }
    }

    pub(crate) fn media_refused(&self, id: MemberId, rejection: Rejection) {
        let leg = self.legs.get(&id);
        let (call_id, user) = leg
            .map(|it| (&*it.call_id, it.client.user.as_str()))
            .unzip();
        let (status, reason) = (rejection.status.code(), rejection.comment);
        tracing::info!(call_id, user, status, reason, "refused an MSRP request");
    }

    pub(super) fn set_farewell(&mut self, seat: Seat, reason: Reason) {
        if let Some(leg) = self.by_seat.get(&seat).and_then(|id| self.legs.get_mut(id)) {
            leg.farewell = Some(reason);
        }
    }

    pub(super) fn dialog_ended(&mut self, cx: &mut Context, session: SessionId, cause: &EndCause) {
        let Some((id, leg)) = self.leg_of(session) else {
            return;
        };
        let releases = matches!(cause, EndCause::Bye(Some(reason)) if is_release(reason));
        let (joined, why) = (leg.joined, cause.to_string());
        if !joined {
            leg.log_release(&why);
        }
        if !matches!(leg.state, State::Ending { .. }) {
            leg.farewell = Some(Reason::sip(
                480,
                why.chars().take(KEPT_REASON_CHARS).collect::<String>(),
            ));
        }
        match std::mem::replace(&mut leg.state, State::Ending { releases }) {
            // The client gave up its pre-established session just as we invited it there.
            State::Invited { .. }
                if leg.pre.is_some() && !matches!(cause, EndCause::FlowClosed) =>
            {
                self.invite_on_demand_instead(cx, id);
            }
            State::Invited { .. } => {
                let result = match cause {
                    EndCause::Rejected(response) => {
                        leg.declined = Some(declined(response));
                        "declined"
                    }
                    EndCause::Timeout => "unanswered",
                    _ => "failed",
                };
                *cx.stats.invitations.entry(result).or_default() += 1;
            }
            State::Referred(referral) => {
                referral.conclude(
                    cx,
                    Err(Refusal::plain(481, "the pre-established session has ended")),
                );
            }
            // A REFER has asked for the release already.
            State::Ending { releases: true } => leg.state = State::Ending { releases: true },
            _ => {}
        }
        self.unkeep(cx, id);
        match joined {
            true => cx.media(Command::Leave(id)),
            false => drop(self.remove_leg(id)),
        }
    }

    pub(super) fn end_leg(&mut self, cx: &mut Context, id: MemberId, outcome: Outcome) {
        let Some(leg) = self.legs.get_mut(&id) else {
            return;
        };
        let Outcome {
            cause,
            sent,
            delivered,
            undelivered,
            ..
        } = outcome;
        let deliberate = matches!(cause, Cause::Drained | Cause::Left);
        let farewell = leg.farewell.take().filter(|_| deliberate);
        let has_left = farewell.is_none() && cause == Cause::Left;
        let reason = farewell.unwrap_or_else(|| reason_for(outcome, leg.in_session));
        let why = if has_left {
            "the peer left"
        } else if cause == Cause::Drained && undelivered > 0 && leg.in_session {
            "refused a message"
        } else {
            text_of(&reason)
        };
        let (call_id, user) = (&*leg.call_id, leg.client.user.as_str());
        let communication = leg.seat.map(|it| tracing::field::display(it.communication));
        if undelivered > 0 || !deliberate {
            tracing::warn!(
                call_id,
                user,
                communication,
                reason = why,
                delivered,
                undelivered,
                "a member was lost"
            );
        } else {
            tracing::info!(
                call_id,
                user,
                communication,
                reason = why,
                sent,
                delivered,
                "released a member"
            );
        }
        let state = std::mem::replace(&mut leg.state, State::Terminating);
        leg.joined = false;
        // What is in flight has yet to be told from a pre-established session's next re-INVITE.
        leg.telling.take_if(|it| it.forget());
        if let Some(seat) = leg.seat.take() {
            self.by_seat.remove(&seat);
            let departure = Departure {
                releases: matches!(state, State::Ending { releases: true }),
                stayed: cause == Cause::Drained && !matches!(state, State::Invited { .. }),
                sent,
                delivered,
                undelivered,
                why: why.to_owned().into(),
                refusal: leg.declined.take(),
            };
            cx.tell_controlling(
                seat.communication.home,
                ToControlling::Left(seat, departure),
            );
        }
        match state {
            State::Invited { .. } => *cx.stats.invitations.entry("cancelled").or_default() += 1,
            State::Referred(referral) => {
                referral.conclude(
                    cx,
                    Err(Refusal::plain(480, reason.text.clone().unwrap_or_default())),
                );
            }
            _ => {}
        }
        if leg.pre.is_some() && !outcome.unsettled {
            return self.terminate_within(cx, id, &reason);
        }
        self.endpoint.hang_up(cx.now, leg.session, Some(reason));
        self.unkeep(cx, id);
        self.remove_leg(id);
    }
}

/// Gives up a seat that no leg has taken.
pub(super) fn vacate(cx: &mut Context, seat: Seat, why: &'static str) {
    let departure = Departure {
        why: why.into(),
        ..Departure::default()
    };
    cx.tell_controlling(
        seat.communication.home,
        ToControlling::Left(seat, departure),
    );
}
