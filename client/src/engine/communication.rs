//! The life of a communication: its phases, its deadlines and its end.

use std::time::Instant;

use mcdata_bodies::binary::ConversationId;
use mcdata_bodies::{GroupId, McdataId};
use mcdata_msrp::{MessageId, Path};
use mcdata_sip::sdp::Direction;
use mcdata_sip::{self as sip, Reason, SessionId};
use rand::RngExt;

use super::inbound::Inbound;
use super::invited::Offered;
use super::limits::{BYE_AFTER_CONTENT, CHUNK_GAP, CONNECT, DRAIN, LINGER, RESPONSE, WRITE_STALL};
use super::media::{Link, Socket};
use super::outbound::Outbound;
use super::stopwatch::Stopwatch;
use super::{Action, CommunicationId, Engine, Event, Timer};
use crate::{EndCause, Kind, Refusal};

pub(super) enum Phase {
    /// Our INVITE has no answer.
    Calling,
    /// The application has not answered.
    Invited(Box<Offered>),
    Active,
    /// The connection is gone, and a BYE may yet say why.
    Lost {
        until: Instant,
    },
    /// The dialog is gone, and content that it overtook may yet arrive.
    Draining {
        cause: EndCause,
        spent: Stopwatch,
    },
    /// The application has had `Ended`. Our last frames go out, and if we hung up the connection
    /// stays until the server closes it, so that it sees the BYE and not a failure.
    Closing {
        until: Instant,
        hung_up: bool,
    },
}

pub(super) struct Communication {
    pub(super) session: SessionId,
    pub(super) user: McdataId,
    pub(super) kind: Kind,
    pub(super) direction: Direction,
    pub(super) group: Option<GroupId>,
    pub(super) conversation: ConversationId,
    pub(super) path: Path,
    pub(super) phase: Phase,
    pub(super) paused: bool,
    pub(super) link: Option<Link>,
    pub(super) inbound: Inbound,
    pub(super) outbound: Outbound,
}

impl Communication {
    /// Whether content or responses may still be on their way.
    fn expects_more(&self) -> bool {
        let content = self.direction.receives() && !self.inbound.is_finished();
        let open = self
            .link
            .as_ref()
            .is_some_and(|link| link.socket == Socket::Open);
        open && (content || self.outbound.awaits_response())
    }

    /// What ends it next, and when, if nothing else happens.
    fn deadline(&self) -> Option<Instant> {
        let link = self.link.as_ref()?;
        let waits = match &self.phase {
            Phase::Calling | Phase::Invited(_) => return None,
            Phase::Lost { until } | Phase::Closing { until, .. } => return Some(*until),
            Phase::Draining { spent, .. } => {
                [link.silence.reaches(LINGER), spent.reaches(DRAIN), None]
            }
            Phase::Active => {
                if let Socket::Connecting { since } = link.socket {
                    return Some(since + CONNECT);
                }
                let one_shot = self.kind != Kind::Session && self.direction.receives();
                let gap = if self.inbound.is_finished() {
                    BYE_AFTER_CONTENT
                } else {
                    CHUNK_GAP
                };
                [
                    link.response.reaches(RESPONSE),
                    link.writing_since.map(|since| since + WRITE_STALL),
                    link.silence.reaches(gap).filter(|_| one_shot),
                ]
            }
        };
        waits.into_iter().flatten().min()
    }

    /// The Reason of our BYE (TS 24.282 9.2.3.2.3, 10.2.5.2.3).
    fn reason(&self, cause: &EndCause) -> Option<Reason> {
        match cause {
            EndCause::Completed => Some(Reason::sip(200, "transmission succeeded")),
            EndCause::Left if self.kind == Kind::Session || self.inbound.is_delivered() => None,
            _ => Some(Reason::sip(480, "transmission failed")),
        }
    }
}

impl Engine {
    /// Leaves a communication in any state: cancels it, declines it or sends BYE. Content that
    /// has not been written is dropped, so wait for [`Event::Accepted`] first.
    pub fn leave(&mut self, now: Instant, id: CommunicationId) {
        self.decline(now, id);
        self.end(now, id, EndCause::Left);
    }

    /// Like [`leave`](Self::leave), but asks the server to end the communication for everyone
    /// (TS 24.282 13.2.2.2), which it does if the user may.
    pub fn release(&mut self, now: Instant, id: CommunicationId) {
        self.decline(now, id);
        if let Some(communication) = self.communications.get(id) {
            let reason = Reason::sip(200, "User requested release");
            self.endpoint
                .hang_up(now, communication.session, Some(reason));
            self.finish(now, id, EndCause::Left, true);
        }
    }

    pub(super) fn add_communication(
        &mut self,
        session: SessionId,
        user: McdataId,
        kind: Kind,
        direction: Direction,
        path: Path,
    ) -> CommunicationId {
        let id = self.communications.insert(Communication {
            inbound: Inbound::new(&kind, &self.config),
            outbound: Outbound::new(MessageId::random(&mut self.rng)),
            conversation: ConversationId::from_random(self.rng.random()),
            session,
            user,
            kind,
            direction,
            path,
            group: None,
            phase: Phase::Calling,
            paused: false,
            link: None,
        });
        self.by_session.insert(session, id);
        id
    }

    pub(super) fn session_ended(&mut self, now: Instant, session: SessionId, cause: sip::EndCause) {
        let Some(&id) = self.by_session.get(&session) else {
            return;
        };
        let cause = match cause {
            sip::EndCause::Bye(reason) | sip::EndCause::Cancelled(reason) => EndCause::Bye(reason),
            sip::EndCause::Rejected(response) => EndCause::Refused(Refusal::from_sip(&response)),
            sip::EndCause::Timeout | sip::EndCause::NoAck | sip::EndCause::SessionExpired => {
                EndCause::Timeout
            }
            sip::EndCause::FlowClosed => EndCause::FlowClosed,
            sip::EndCause::Overloaded | sip::EndCause::InvalidRequest => {
                EndCause::Protocol("the INVITE could not be sent")
            }
        };
        let communication = &mut self.communications[id];
        communication.phase = Phase::Draining {
            cause,
            spent: Stopwatch::default(),
        };
        if let Some(link) = &mut communication.link {
            link.silence.reset();
        }
        self.settle(now, id);
    }

    /// Hangs up, unless the server has.
    pub(super) fn end(&mut self, now: Instant, id: CommunicationId, cause: EndCause) {
        let Some(communication) = self.communications.get(id) else {
            return;
        };
        match &communication.phase {
            Phase::Closing { .. } => {}
            Phase::Draining { cause: first, .. } => {
                let outcome = matches!(cause, EndCause::Completed | EndCause::ContentRefused(_));
                self.finish(now, id, if outcome { cause } else { first.clone() }, false);
            }
            _ => {
                self.endpoint
                    .hang_up(now, communication.session, communication.reason(&cause));
                self.finish(now, id, cause, true);
            }
        }
    }

    /// The only source of [`Event::Ended`].
    pub(super) fn finish(
        &mut self,
        now: Instant,
        id: CommunicationId,
        cause: EndCause,
        hung_up: bool,
    ) {
        let communication = &mut self.communications[id];
        if let Phase::Closing { .. } = communication.phase {
            return;
        }
        self.by_session.remove(&communication.session);
        communication.phase = Phase::Closing {
            until: now + LINGER,
            hung_up,
        };
        if let Some(link) = &mut communication.link {
            communication
                .outbound
                .abandon(&mut link.sender, &mut link.out);
        }
        self.events.push_back(Event::Ended(id, cause));
        self.settle(now, id);
    }

    fn remove(&mut self, id: CommunicationId) {
        self.timers.cancel(&Timer::Communication(id));
        if self
            .communications
            .remove(id)
            .is_some_and(|it| it.link.is_some())
        {
            self.actions.push_back(Action::Close(id));
        }
    }

    /// After any change: moves on if a phase is over, and schedules the next write and deadline.
    pub(super) fn settle(&mut self, now: Instant, id: CommunicationId) {
        let Some(communication) = self.communications.get_mut(id) else {
            return;
        };
        let (reading, expects_more) = (communication.is_reading(), communication.expects_more());
        let link = communication
            .link
            .as_ref()
            .filter(|link| link.socket == Socket::Open);
        match &mut communication.phase {
            Phase::Draining { cause, .. } if !expects_more => {
                let cause = cause.clone();
                return self.finish(now, id, cause, false);
            }
            Phase::Draining { spent, .. } => spent.run(now, reading),
            Phase::Closing { hung_up, .. }
                if link.is_none_or(|link| !*hung_up && link.is_flushed()) =>
            {
                return self.remove(id);
            }
            _ => {}
        }
        let can_write = communication.can_write();
        let Some(link) = &mut communication.link else {
            return;
        };
        let waiting = communication.outbound.awaits_response() && link.writing_since.is_none();
        link.response.run(now, waiting && reading);
        link.silence
            .run(now, reading && !communication.inbound.awaits_verdict());
        if can_write && !std::mem::replace(&mut link.listed, true) {
            self.ready.push_back(id);
        }
        // A timer is only ever moved forward, and one that fires early sets itself again.
        let timer = Timer::Communication(id);
        if let Some(at) = communication.deadline()
            && self.timers.get(&timer).is_none_or(|set| at < set)
        {
            self.timers.set(timer, at);
        }
    }

    pub(super) fn communication_due(&mut self, now: Instant, id: CommunicationId) {
        let Some(communication) = self.communications.get(id) else {
            return;
        };
        if communication.deadline().is_none_or(|at| at > now) {
            return self.settle(now, id);
        }
        let cause = match communication.phase {
            Phase::Closing { .. } => return self.remove(id),
            Phase::Lost { .. } | Phase::Active if communication.inbound.is_delivered() => {
                EndCause::Completed
            }
            Phase::Lost { .. } => EndCause::ConnectionLost,
            _ => EndCause::Timeout,
        };
        self.end(now, id, cause);
    }
}
