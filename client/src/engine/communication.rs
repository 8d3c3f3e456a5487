//! The life of a communication: its phases, its deadlines and its end.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use mcdata_bodies::binary::{self, ConversationId, SdsDispositionRequest};
use mcdata_bodies::{McdataId, McdataInfo};
use mcdata_msrp::{MessageId, Path};
use mcdata_sip::sdp::{Direction, SessionDescription};
use mcdata_sip::{self as sip, Message, Reason, SessionId};
use rand::RngExt;

use super::dispositions::{Notification, Owed};
use super::inbound::Inbound;
use super::invited::Offered;
use super::limits::{
    BYE_AFTER_CONTENT, CHUNK_GAP, CONNECT, DRAIN, HAND_BACK, LINGER, RESPONSE, WRITE_STALL,
};
use super::media::{Link, Socket};
use super::outbound::Outbound;
use super::setup::Setup;
use super::signalling::read_bodies;
use super::stopwatch::Stopwatch;
use super::{Action, CommunicationId, Engine, Event, MessageNumber, OperationId, Timer};
use crate::target::Members;
use crate::{
    Details, EndCause, Error, Keys, Kind, Network, PriorityChange, RequestFailure, Scope,
    SessionIdentity,
};

const MULTIPLE_CHOICES: u16 = 300;

pub(super) enum Phase {
    /// It only holds the connection of a pre-established session, and the application has no ID for it.
    Standby,
    /// Our INVITE has no answer.
    Calling,
    /// Our REFER has no answer.
    Referring,
    /// Our REFER has its 200, and a re-INVITE will bring the outcome (TS 24.282 9.2.5).
    Referred {
        until: Instant,
    },
    /// Our MESSAGE waits for its turn or its answer.
    Paging {
        until: Instant,
    },
    /// The application has not answered.
    Invited(Box<Offered>),
    Active,
    /// The connection is gone, and a BYE may yet say why.
    Lost {
        until: Instant,
    },
    /// The server has ended it, and content that this overtook may yet arrive.
    Draining {
        cause: EndCause,
        spent: Stopwatch,
    },
    /// The application has had `Ended`. Our last frames go out, and if we hung up the connection
    /// stays until the server closes it, so that it sees the BYE and not a failure.
    /// In a pre-established session, `hung_up` lasts until the server has confirmed our leave.
    Closing {
        until: Instant,
        hung_up: bool,
    },
}

pub(super) struct Communication {
    pub(super) session: SessionId,
    /// Whether `session` is a pre-established one, which outlives it.
    pub(super) is_carried: bool,
    pub(super) user: McdataId,
    pub(super) kind: Kind,
    pub(super) direction: Direction,
    pub(super) details: Details,
    /// Ours, until it is set up, since it may have to be asked for again.
    pub(super) setup: Option<Box<Setup>>,
    /// The changes of participants or priority that have no answer, oldest first.
    pub(super) changes: VecDeque<OperationId>,
    /// Whether our last change of priority raised (true) or cancelled an alert.
    pub(super) own_alert: Option<bool>,
    pub(super) conversation: ConversationId,
    /// What our messages ask for.
    pub(super) dispositions: Option<SdsDispositionRequest>,
    pub(super) last_message: Option<binary::MessageId>,
    /// Our notifications that have no MSRP response. At the end they go by MESSAGE.
    pub(super) notifications: BTreeMap<MessageNumber, Notification>,
    /// Set if the sender of a file wants notifications.
    pub(super) owed: Option<Arc<Owed>>,
    pub(super) path: Path,
    pub(super) phase: Phase,
    pub(super) paused: bool,
    pub(super) link: Option<Link>,
    pub(super) inbound: Inbound,
    pub(super) outbound: Outbound,
}

impl Communication {
    /// Takes what the server's invitation or 200 says.
    pub(super) fn learn(
        &mut self,
        message: &Message,
        sdp: Option<&SessionDescription>,
        info: McdataInfo,
    ) {
        let details = &mut self.details;
        let asked = self.setup.take().and_then(|setup| setup.target.raise);
        self.own_alert = asked.and_then(PriorityChange::alert);
        let asked = asked.map_or(details.priority, |raise| raise.priority());
        details.priority = asked.after(&info);
        details.scope = (details.scope).or(info.request_type.as_ref().and_then(Scope::of));
        details.group = info.calling_group_id.or(details.group.take());
        details.session = SessionIdentity::of(message).filter(|_| !details.by_message);
        details.preconfigured_group = info.preconfigured_group_id;
        details.keys = Keys::read(message, sdp);
        details.network = Network {
            data_host: info.data_host,
            dns_server: info.dns_server,
        };
    }

    /// If `response` names the holder of the alias that we called, that becomes the target. It is
    /// then no alias, so only one 300 is followed.
    pub(super) fn redirect(&mut self, response: &Message) -> bool {
        if response.status() == Some(MULTIPLE_CHOICES)
            && let Some(setup) = &mut self.setup
            && let Members::Alias(alias) = &setup.target.members
            && let Some(holder) = read_bodies(response).1.request_uri
        {
            setup.called_alias = Some(alias.clone());
            self.details.peer = Some(holder.clone().into());
            setup.target.members = Members::User(holder.into());
            return true;
        }
        false
    }

    /// Whether the application hears nothing more of it.
    pub(super) fn is_over(&self) -> bool {
        matches!(self.phase, Phase::Closing { .. } | Phase::Standby)
    }

    pub(super) fn drain(&mut self, cause: EndCause) {
        self.phase = Phase::Draining {
            cause,
            spent: Stopwatch::default(),
        };
        if let Some(link) = &mut self.link {
            link.silence.reset();
        }
    }

    /// Whether content or responses may still be on their way.
    fn expects_more(&self) -> bool {
        let content = !self.is_carried && self.direction.receives() && !self.inbound.is_finished();
        let open = self
            .link
            .as_ref()
            .is_some_and(|link| link.socket == Socket::Open);
        open && (content || self.outbound.awaits_response())
    }

    /// What ends it next, and when, if nothing else happens.
    fn deadline(&self) -> Option<Instant> {
        let link = self.link.as_ref();
        let waits = match &self.phase {
            Phase::Calling | Phase::Referring => return None,
            Phase::Invited(offered) => return offered.deadline(),
            Phase::Referred { until }
            | Phase::Paging { until }
            | Phase::Lost { until }
            | Phase::Closing { until, .. } => return Some(*until),
            Phase::Draining { spent, .. } => {
                [link?.silence.reaches(LINGER), spent.reaches(DRAIN), None]
            }
            Phase::Active | Phase::Standby => {
                let link = link?;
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

    /// The Reason of our BYE (TS 24.282 9.2.3.2.3, 10.2.5.2.3, 20.2.1).
    pub(super) fn reason(&self, cause: &EndCause) -> Option<Reason> {
        match cause {
            EndCause::Completed => Some(Reason::sip(200, "transmission succeeded")),
            _ if matches!(self.phase, Phase::Standby) => None,
            EndCause::Left if matches!(self.kind, Kind::Session | Kind::Tunnel) => None,
            EndCause::Left if self.inbound.is_delivered() => None,
            _ if self.kind == Kind::Tunnel => Some(Reason {
                protocol: "FAILURE_CAUSE".to_owned(),
                ..Reason::sip(1, "Media bearer or QoS lost")
            }),
            _ => Some(Reason::sip(480, "transmission failed")),
        }
    }
}

impl Engine {
    /// Leaves a communication in any state: cancels it, declines it or hangs up. Content that
    /// has not been written is dropped, so wait for [`Event::Accepted`] first.
    pub fn leave(&mut self, now: Instant, id: CommunicationId) {
        self.decline(now, id);
        self.end(now, id, EndCause::Left);
        self.drain_endpoint(now);
    }

    /// Like [`leave`](Self::leave), but asks the server to end the communication for everyone
    /// (TS 24.282 13.2.2.2), which it does if the user may.
    pub fn release(&mut self, now: Instant, id: CommunicationId) {
        self.decline(now, id);
        let reason = Reason::sip(200, "User requested release");
        self.end_in_dialog(now, id, EndCause::Left, Some(reason), true);
        self.drain_endpoint(now);
    }

    pub(super) fn check_room(&self) -> Result<(), Error> {
        let has_room = self.communications.len() < self.config.max_communications;
        has_room
            .then_some(())
            .ok_or(Error::Limit("max_communications"))
    }

    /// The caller gives it its session.
    pub(super) fn add_communication(
        &mut self,
        user: McdataId,
        kind: Kind,
        direction: Direction,
        path: Path,
    ) -> CommunicationId {
        self.communications.insert(Communication {
            inbound: Inbound::new(&kind, &self.config),
            outbound: Outbound::new(MessageId::random(&mut self.rng)),
            conversation: ConversationId::from_random(self.rng.random()),
            session: SessionId::default(),
            is_carried: false,
            user,
            kind,
            direction,
            path,
            details: Details::default(),
            setup: None,
            changes: VecDeque::new(),
            own_alert: None,
            dispositions: None,
            last_message: None,
            notifications: BTreeMap::new(),
            owed: None,
            phase: Phase::Calling,
            paused: false,
            link: None,
        })
    }

    pub(super) fn session_ended(&mut self, now: Instant, session: SessionId, cause: sip::EndCause) {
        if let sip::EndCause::Rejected(response) = &cause
            && let Some(&id) = self.by_session.get(&session)
            && self.communications[id].redirect(response)
        {
            self.by_session.remove(&session);
            return self.start(now, id);
        }
        let cause = EndCause::from(cause);
        if let Some(user) = self.by_pre_established.get(&session) {
            self.drop_pre_established(now, &user.clone(), cause.clone());
        }
        if let Some(&id) = self.by_session.get(&session) {
            let communication = &mut self.communications[id];
            if !matches!(communication.phase, Phase::Draining { .. }) {
                communication.drain(cause);
            }
            self.settle(now, id);
        }
    }

    /// Hangs up, unless the server has.
    pub(super) fn end(&mut self, now: Instant, id: CommunicationId, cause: EndCause) {
        let reason = self.communications.get(id).and_then(|it| it.reason(&cause));
        let is_sound = matches!(
            cause,
            EndCause::Completed | EndCause::Left | EndCause::ContentRefused(_)
        );
        self.end_in_dialog(now, id, cause, reason, is_sound);
    }

    /// Unless `keeps_session`, a pre-established session goes with the communication.
    pub(super) fn end_in_dialog(
        &mut self,
        now: Instant,
        id: CommunicationId,
        cause: EndCause,
        reason: Option<Reason>,
        keeps_session: bool,
    ) {
        let Some(communication) = self.communications.get(id) else {
            return;
        };
        let (user, session) = (communication.user.clone(), communication.session);
        let (is_carried, is_over) = (communication.is_carried, communication.is_over());
        let first = match &communication.phase {
            Phase::Draining { cause, .. } => Some(cause.clone()),
            _ => None,
        };
        let hangs_up = !is_over && first.is_none();
        // A change that is retried later would be made to the next communication.
        let mut keeps_session = keeps_session && communication.changes.is_empty();
        if hangs_up && is_carried {
            keeps_session = keeps_session && self.refer_bye(now, id, reason.as_ref());
            if let Some(dialog) = self.pre_dialog(&user) {
                dialog.reason = reason;
            }
        } else if hangs_up && self.by_session.get(&session) == Some(&id) {
            self.endpoint.hang_up(now, session, reason);
        }
        if is_carried && !keeps_session {
            self.drop_pre_established(now, &user, cause.clone());
        }
        if !is_over {
            let is_outcome = matches!(cause, EndCause::Completed | EndCause::ContentRefused(_));
            self.finish(
                now,
                id,
                first.filter(|_| !is_outcome).unwrap_or(cause),
                hangs_up,
            );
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
        if communication.is_over() {
            return;
        }
        let changes = std::mem::take(&mut communication.changes);
        let notifications = std::mem::take(&mut communication.notifications);
        if communication.is_carried && !changes.is_empty() {
            let user = communication.user.clone();
            self.drop_pre_established(now, &user, cause.clone());
        }
        for notification in notifications.into_values() {
            self.page_notification(now, notification);
        }
        for change in changes {
            self.complete(now, change, Err(RequestFailure::Ended));
        }
        let communication = &mut self.communications[id];
        let mut linger = HAND_BACK;
        if !communication.is_carried {
            linger = LINGER;
            self.by_session.remove(&communication.session);
        }
        communication.phase = Phase::Closing {
            until: now + linger,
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

    pub(super) fn remove(&mut self, id: CommunicationId) {
        self.timers.cancel(&Timer::Communication(id));
        if let Some(link) = self.communications.remove(id).and_then(|it| it.link) {
            self.connections.remove(link.connection);
            self.actions.push_back(Action::Close(link.connection));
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
        let is_lost = (communication.link.as_ref()).is_none_or(|it| it.socket == Socket::Closed);
        match &mut communication.phase {
            Phase::Draining { cause, .. } if !expects_more => {
                let cause = cause.clone();
                return self.finish(now, id, cause, false);
            }
            Phase::Draining { spent, .. } => spent.run(now, reading),
            Phase::Closing { .. } | Phase::Standby if communication.is_carried && is_lost => {
                let user = communication.user.clone();
                return self.drop_pre_established(now, &user, EndCause::ConnectionLost);
            }
            Phase::Closing { hung_up: false, .. } if communication.is_carried && !expects_more => {
                self.hand_back(now, id);
                return self.remove(id);
            }
            Phase::Closing { .. } if communication.is_carried => {}
            Phase::Closing { hung_up, .. }
                if link.is_none_or(|link| !*hung_up && link.is_flushed()) =>
            {
                return self.remove(id);
            }
            _ => {}
        }
        let can_write = communication.can_write();
        if let Some(link) = &mut communication.link {
            let waiting = communication.outbound.awaits_response() && link.writing_since.is_none();
            link.response.run(now, waiting && reading);
            link.silence
                .run(now, reading && !communication.inbound.awaits_verdict());
            if can_write && !std::mem::replace(&mut link.listed, true) {
                self.ready.push_back(id);
            }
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
            Phase::Closing { .. } if !communication.is_carried => return self.remove(id),
            Phase::Invited(_) => return self.invitation_expired(now, id),
            Phase::Lost { .. } | Phase::Active if communication.inbound.is_delivered() => {
                EndCause::Completed
            }
            Phase::Lost { .. } => EndCause::ConnectionLost,
            _ => EndCause::Timeout,
        };
        self.end(now, id, cause);
    }
}
