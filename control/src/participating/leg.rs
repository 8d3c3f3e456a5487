//! A leg: one client's dialog and MSRP session. Whichever of the two ends first ends the other,
//! and the switch's word that the member is gone is always the last step.

use std::net::IpAddr;

use mcdata_bodies::McdataId;
use mcdata_media::{Cause, Command, MemberId, Outcome, Role as MediaRole};
use mcdata_msrp::Path;
use mcdata_sip::sdp::{Address, Role};
use mcdata_sip::{EndCause, Flow, Reason, SessionId};

use super::Participating;
use super::negotiate::{Local, Remote};
use crate::control::{Action, Context};
use crate::mail::{Call, Seat, ToControlling};
use crate::task::{Task, Ticket};

const RELEASE_REASON: &str = "User requested release";

pub(super) struct Leg {
    pub(super) user: McdataId,
    pub(super) session: SessionId,
    pub(super) local: Local,
    /// Known once the leg has joined the switch.
    pub(super) seat: Option<Seat>,
    /// Whether it is in an SDS session, rather than a single transmission.
    in_session: bool,
    pub(super) state: State,
    /// The Reason of our BYE, if not the one that the switch's outcome gives.
    pub(super) farewell: Option<Reason>,
}

pub(super) enum State {
    /// The originator is waiting for this answer, which is ready but for the communication's name.
    Calling {
        flow: Box<Flow>,
        answer: Vec<u8>,
        remote: Box<Remote>,
    },
    /// A member has not answered. Its answer must take a file of this size.
    Invited { file_size: Option<u64> },
    /// `answered` says that our last description was an answer, and so can be given again.
    Established {
        remote: Path,
        role: Role,
        answered: bool,
    },
    /// The dialog is over or about to be, and the switch has been told.
    Ending { releases: bool },
}

/// A leg that is waiting for a host name to be resolved.
pub(super) struct LookUp {
    leg: MemberId,
    port: u16,
}

/// The Contact of a leg: the MCData session identity (TS 24.282 clause 6.3.7.1.23).
pub(super) fn focus_contact(uri: &str, call: &Call) -> String {
    format!("<{uri}>{};isfocus", call.service.contact_params())
}

fn reason_for(outcome: Outcome, session: bool) -> Reason {
    let (cause, text) = match outcome.cause {
        Cause::Drained | Cause::Left if session => (200, "communication released"),
        Cause::Drained if outcome.delivered > 0 && outcome.undelivered == 0 => {
            (200, "transmission succeeded")
        }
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

impl Participating {
    pub(super) fn add_leg(
        &mut self,
        id: MemberId,
        user: McdataId,
        session: SessionId,
        local: Local,
        state: State,
    ) {
        self.by_session.insert(session, id);
        self.legs.insert(
            id,
            Box::new(Leg {
                user,
                session,
                local,
                seat: None,
                in_session: false,
                state,
                farewell: None,
            }),
        );
    }

    pub(super) fn remove_leg(&mut self, id: MemberId) -> Option<Leg> {
        let leg = self.legs.remove(&id)?;
        self.by_session.remove(&leg.session);
        Some(*leg)
    }

    pub(super) fn leg_of(&mut self, session: SessionId) -> Option<(MemberId, &mut Leg)> {
        let id = *self.by_session.get(&session)?;
        Some((id, self.legs.get_mut(&id)?))
    }

    /// Gives the leg its place in the log. `role` is the client's.
    pub(super) fn join(&mut self, cx: &mut Context, id: MemberId, seat: Seat, role: MediaRole) {
        let Some(leg) = self.legs.get_mut(&id) else {
            return vacate(cx, seat);
        };
        (leg.seat, leg.in_session) = (Some(seat), role.sends && role.receives);
        let (user, local) = (leg.user.clone(), leg.local.path.clone());
        cx.media(Command::Join {
            communication: seat.communication,
            member: id,
            user,
            local,
            role,
        });
    }

    /// Offer and answer are complete.
    pub(super) fn establish(
        &mut self,
        cx: &mut Context,
        id: MemberId,
        remote: Remote,
        answered: bool,
    ) {
        let Some(leg) = self.legs.get_mut(&id) else {
            return;
        };
        let role = if remote.connect.is_some() {
            Role::Active
        } else {
            Role::Passive
        };
        leg.state = State::Established {
            remote: remote.path.clone(),
            role,
            answered,
        };
        let sends = leg.local.direction.receives();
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
            state: State::Established { .. },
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

    /// Ends a leg from our side, at once.
    pub(super) fn drop_leg(&mut self, cx: &mut Context, id: MemberId, reason: Reason) {
        if let Some(leg) = self.legs.get_mut(&id) {
            (leg.state, leg.farewell) = (State::Ending { releases: false }, Some(reason));
            cx.media(Command::Remove(id));
        }
    }

    pub(super) fn set_farewell(&mut self, id: MemberId, reason: Reason) {
        if let Some(leg) = self.legs.get_mut(&id) {
            leg.farewell = Some(reason);
        }
    }

    pub(super) fn dialog_ended(&mut self, cx: &mut Context, session: SessionId, cause: &EndCause) {
        let Some((id, leg)) = self.leg_of(session) else {
            return;
        };
        let releases = matches!(cause, EndCause::Bye(Some(reason))
            if reason.cause == Some(200) && reason.text.as_deref().is_some_and(|it| it.eq_ignore_ascii_case(RELEASE_REASON)));
        match std::mem::replace(&mut leg.state, State::Ending { releases }) {
            State::Invited { .. } => {
                tracing::info!(user = %leg.user, %cause, "an invitation failed");
                let result = match cause {
                    EndCause::Rejected(_) => "declined",
                    EndCause::Timeout => "unanswered",
                    _ => "failed",
                };
                *cx.stats.invitations.entry(result).or_default() += 1;
            }
            _ => tracing::debug!(user = %leg.user, %cause, "a dialog ended"),
        }
        match leg.seat {
            Some(_) => cx.media(Command::Leave(id)),
            None => drop(self.remove_leg(id)),
        }
    }

    pub(super) fn end_leg(&mut self, cx: &mut Context, id: MemberId, outcome: Outcome) {
        let Some(leg) = self.remove_leg(id) else {
            return;
        };
        let deliberate = matches!(outcome.cause, Cause::Drained | Cause::Left);
        let reason = leg
            .farewell
            .filter(|_| deliberate)
            .unwrap_or_else(|| reason_for(outcome, leg.in_session));
        if outcome.undelivered > 0 || !deliberate {
            let Outcome {
                cause,
                delivered,
                undelivered,
                ..
            } = outcome;
            tracing::warn!(user = %leg.user, cause = cause.label(), delivered, undelivered, "a member was lost");
        }
        if matches!(leg.state, State::Invited { .. }) {
            *cx.stats.invitations.entry("cancelled").or_default() += 1;
        }
        self.endpoint.hang_up(cx.now, leg.session, Some(reason));
        if let Some(seat) = leg.seat {
            let releases = matches!(leg.state, State::Ending { releases: true });
            cx.tell_controlling(
                seat.communication.home,
                ToControlling::Left {
                    seat,
                    releases,
                    delivered: outcome.delivered,
                },
            );
        }
    }
}

/// Gives up a seat that no leg has taken.
pub(super) fn vacate(cx: &mut Context, seat: Seat) {
    cx.tell_controlling(
        seat.communication.home,
        ToControlling::Left {
            seat,
            releases: false,
            delivered: 0,
        },
    );
}
