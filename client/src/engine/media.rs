//! A communication's MSRP connection (RFC 4975 §5.4, §7).

use std::collections::VecDeque;
use std::time::Instant;

use mcdata_bodies::binary::FdNotificationType;
use mcdata_msrp::{self as msrp, Batch, Decoder, Head, Sender, Status};
use mcdata_sip::sdp::Direction;
use rand::rngs::StdRng;

use super::communication::{Communication, Phase};
use super::dispositions::{Ledger, Notification, Route};
use super::limits::{LINGER, REPLY_BYTES};
use super::outbound::Answer;
use super::signalling::Remote;
use super::stopwatch::Stopwatch;
use super::{Action, CommunicationId, ConnectionId, Engine, Event};
use crate::{EndCause, Kind, Refusal};

const NOT_MSRP: EndCause = EndCause::Protocol("the server sent something that is not MSRP");
const NOT_BOUND: EndCause = EndCause::Protocol("the server no longer knows the MSRP session");

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Socket {
    Connecting { since: Instant },
    Open,
    Closed,
}

pub(super) struct Link {
    pub(super) connection: ConnectionId,
    pub(super) remote: Remote,
    pub(super) socket: Socket,
    pub(super) sender: Sender,
    decoder: Decoder,
    /// Responses and other frames that go out ahead of queued content.
    pub(super) out: Batch,
    pub(super) writing_since: Option<Instant>,
    /// Whether it is in `Engine::ready`.
    pub(super) listed: bool,
    /// The wait of the oldest unanswered request.
    pub(super) response: Stopwatch,
    pub(super) silence: Stopwatch,
}

impl Link {
    pub(super) fn is_flushed(&self) -> bool {
        self.out.is_empty() && self.writing_since.is_none()
    }
}

/// What handling a frame needs from the engine.
pub(super) struct Context<'a> {
    pub(super) id: CommunicationId,
    pub(super) events: &'a mut VecDeque<Event>,
    pub(super) rng: &'a mut StdRng,
    pub(super) route: Route,
    pub(super) ledger: &'a mut Ledger,
    /// Our notifications that the server has refused.
    bounced: Vec<Notification>,
}

impl Communication {
    pub(super) fn is_reading(&self) -> bool {
        let closing = self.is_over();
        self.link.as_ref().is_some_and(|link| {
            link.socket == Socket::Open
                && (closing || (!self.paused && link.out.len() < REPLY_BYTES))
        })
    }

    pub(super) fn can_write(&self) -> bool {
        let content = matches!(self.phase, Phase::Active) && self.outbound.can_write();
        self.link.as_ref().is_some_and(|link| {
            link.socket == Socket::Open
                && link.writing_since.is_none()
                && (content || !link.out.is_empty())
        })
    }

    /// An error ends the communication.
    fn read(
        &mut self,
        decoder: &mut Decoder,
        input: &mut &[u8],
        cx: &mut Context<'_>,
    ) -> Result<(), EndCause> {
        let direction = match self.phase {
            Phase::Standby | Phase::Invited(_) | Phase::Closing { .. } => Direction::Inactive,
            _ => self.direction,
        };
        while let Some(event) = decoder.next(input).map_err(|_| NOT_MSRP)? {
            let Some(link) = &mut self.link else { break };
            match event {
                msrp::Event::Head(head) => {
                    self.inbound
                        .begin(&head, &self.path, direction, &mut link.out, cx);
                    self.take_answer(&head, cx)?;
                }
                msrp::Event::Body(bytes) => self.inbound.extend(bytes, &mut link.out, cx),
                msrp::Event::End(flag) => self.inbound.end(flag, direction, &mut link.out, cx),
            }
        }
        Ok(())
    }

    /// Acts on a response or a REPORT.
    fn take_answer(&mut self, head: &Head<'_>, cx: &mut Context<'_>) -> Result<(), EndCause> {
        let is_over = self.is_over();
        let Some(link) = &mut self.link else {
            return Ok(());
        };
        let refusal = |status| Refusal::from_msrp(status, head.comment);
        let failed = |status| EndCause::ContentRefused(refusal(status));
        let status = match (head.kind, head.status, head.message_id) {
            (msrp::Kind::Response(status), ..) => status,
            // A failure REPORT fails the whole session (§7.3.2).
            (msrp::Kind::Report, Some(status), Some(message))
                if status != Status::OK && !is_over && self.outbound.made(&message) =>
            {
                return Err(failed(status));
            }
            _ => return Ok(()),
        };
        let oldest = link.sender.oldest_unanswered();
        let answer =
            self.outbound
                .answer(&mut link.sender, &mut link.out, &head.transaction, status);
        if link.sender.oldest_unanswered() != oldest {
            link.response.reset();
        }
        let one_shot = self.kind != Kind::Session;
        match answer {
            Some(Answer::NotBound) if self.is_carried => return Err(NOT_BOUND),
            None => {}
            Some(_) if is_over => {}
            Some(Answer::Bound) if self.is_carried => {}
            Some(Answer::Bound) => {
                let details = Box::new(self.details.clone());
                cx.events.push_back(Event::Established(cx.id, details));
            }
            Some(Answer::NotBound) => return Err(failed(status)),
            Some(Answer::Accepted(number)) if self.notifications.remove(&number).is_some() => {}
            Some(Answer::Accepted(number)) => {
                self.report_progress(cx);
                cx.events.push_back(Event::Accepted(cx.id, number));
                if one_shot {
                    return Err(EndCause::Completed);
                }
            }
            Some(Answer::Refused(number)) => {
                // One that has crossed the session's end must not hide the BYE, or the messages that
                // are still on their way.
                if let Some(notification) = self.notifications.remove(&number) {
                    cx.bounced.push(notification);
                    return Ok(());
                }
                (cx.events).push_back(Event::Refused(cx.id, number, refusal(status)));
                if one_shot || [Status::NO_SUCH_SESSION, Status::BOUND_ELSEWHERE].contains(&status)
                {
                    return Err(failed(status));
                }
            }
        }
        Ok(())
    }

    fn report_progress(&mut self, cx: &mut Context<'_>) {
        let progress = self.outbound.take_progress();
        cx.events
            .extend(progress.map(|bytes| Event::Progress(cx.id, bytes)));
    }
}

impl Engine {
    pub(super) fn connect(
        &mut self,
        now: Instant,
        id: CommunicationId,
        remote: Remote,
        phase: Phase,
    ) {
        let connection = self.connections.insert(id);
        let communication = &mut self.communications[id];
        self.actions
            .push_back(Action::Connect(connection, remote.address));
        communication.phase = phase;
        communication.link = Some(Link {
            sender: Sender::new(&communication.path, &remote.path, &mut self.rng),
            connection,
            remote,
            socket: Socket::Connecting { since: now },
            decoder: Decoder::default(),
            out: Batch::default(),
            writing_since: None,
            listed: false,
            response: Stopwatch::default(),
            silence: Stopwatch::default(),
        });
        self.settle(now, id);
    }

    /// The connection that a communication has now.
    pub fn connection(&self, id: CommunicationId) -> Option<ConnectionId> {
        Some(self.communications.get(id)?.link.as_ref()?.connection)
    }

    /// The communication that has a connection now; no valid ID if that is closed.
    fn holder(&self, connection: ConnectionId) -> CommunicationId {
        self.connections
            .get(connection)
            .copied()
            .unwrap_or_default()
    }

    /// An [`Action::Connect`] has succeeded.
    pub fn handle_connected(&mut self, now: Instant, connection: ConnectionId) {
        let id = self.holder(connection);
        if let Some(Communication {
            link: Some(link),
            outbound,
            ..
        }) = self.communications.get_mut(id)
            && let Socket::Connecting { .. } = link.socket
        {
            link.socket = Socket::Open;
            outbound.bind(&mut link.sender, &mut link.out, &mut self.rng);
            self.settle(now, id);
        }
    }

    /// An [`Action::Write`] is done.
    pub fn handle_written(&mut self, now: Instant, connection: ConnectionId) {
        let id = self.holder(connection);
        if let Some(Communication {
            link: Some(link), ..
        }) = self.communications.get_mut(id)
        {
            link.writing_since = None;
            self.settle(now, id);
        }
    }

    /// Whether to read from the connection now. It can change with any call.
    pub fn wants_read(&self, connection: ConnectionId) -> bool {
        self.communications
            .get(self.holder(connection))
            .is_some_and(Communication::is_reading)
    }

    /// Stops or resumes reading, for an application that cannot keep up. Our waits for the server
    /// are held meanwhile.
    pub fn set_paused(&mut self, now: Instant, id: CommunicationId, paused: bool) {
        if let Some(communication) = self.communications.get_mut(id) {
            communication.paused = paused;
            self.settle(now, id);
        }
    }

    /// Takes the next bytes of the connection.
    pub fn handle_msrp(&mut self, now: Instant, connection: ConnectionId, mut bytes: &[u8]) {
        // The connection of a pre-established session goes on past a communication's end.
        while self.read_some(now, self.holder(connection), &mut bytes) && !bytes.is_empty() {}
    }

    /// Reads until the input or the communication ends. False if the rest is to be ignored.
    fn read_some(&mut self, now: Instant, id: CommunicationId, bytes: &mut &[u8]) -> bool {
        let Some(communication) = self.communications.get_mut(id) else {
            return false;
        };
        let is_open = communication.is_carried
            || matches!(communication.phase, Phase::Active | Phase::Draining { .. });
        let (is_over, was_bound) = (communication.is_over(), communication.outbound.is_bound());
        let Some(link) = communication.link.as_mut().filter(|_| is_open) else {
            return false;
        };
        link.silence.reset();
        let mut decoder = std::mem::take(&mut link.decoder);
        let mut unheard = VecDeque::new();
        let mut cx = Context {
            id,
            events: if is_over {
                &mut unheard
            } else {
                &mut self.events
            },
            rng: &mut self.rng,
            route: Route::of(id, communication),
            ledger: &mut self.ledger,
            bounced: Vec::new(),
        };
        let result = communication.read(&mut decoder, bytes, &mut cx);
        communication.inbound.forward_file(&mut cx);
        communication.report_progress(&mut cx);
        let bounced = cx.bounced;
        if let Some(link) = &mut communication.link {
            link.decoder = decoder;
        }
        if matches!(communication.phase, Phase::Standby)
            && !was_bound
            && communication.outbound.is_bound()
        {
            let user = communication.user.clone();
            self.announce_free(&user);
        }
        for notification in bounced {
            self.page_notification(now, notification);
        }
        let goes_on = result != Err(NOT_MSRP);
        match result {
            Ok(()) => self.offer_room(now, id),
            Err(cause) => self.end(now, id, cause),
        }
        goes_on
    }

    /// The connection could not be made, or everything that came on it has been read.
    pub fn handle_msrp_closed(&mut self, now: Instant, connection: ConnectionId) {
        let id = self.holder(connection);
        if let Some(Communication {
            link: Some(link),
            phase,
            user,
            ..
        }) = self.communications.get_mut(id)
        {
            link.socket = Socket::Closed;
            match phase {
                Phase::Active => {
                    *phase = Phase::Lost {
                        until: now + LINGER,
                    }
                }
                Phase::Invited(_) | Phase::Referred { .. } => {
                    self.end(now, id, EndCause::ConnectionLost)
                }
                Phase::Referring => {
                    let user = user.clone();
                    self.drop_pre_established(now, &user, EndCause::ConnectionLost);
                }
                _ => {}
            }
            self.settle(now, id);
        }
    }

    /// Gives the verdict on an [`Event::FileEnd`], for which the last chunk's response has waited.
    /// A file that is not `good` also ends the communication.
    pub fn confirm_file(&mut self, now: Instant, id: CommunicationId, good: bool) {
        if let Some(Communication {
            link: Some(link),
            inbound,
            ..
        }) = self.communications.get_mut(id)
            && inbound.awaits_verdict()
        {
            inbound.confirm(good, &mut link.out, &mut self.rng);
            match good {
                true => self.report_file(now, id, FdNotificationType::Completed),
                false => self.end(now, id, EndCause::Left),
            }
            self.settle(now, id);
        }
    }

    pub(super) fn next_write(&mut self, now: Instant) -> Option<Action> {
        while let Some(id) = self.ready.pop_front() {
            let Some(communication) = self.communications.get_mut(id) else {
                continue;
            };
            let can_write = communication.can_write();
            let Some(link) = &mut communication.link else {
                continue;
            };
            link.listed = false;
            if can_write {
                let mut batch = std::mem::take(&mut link.out);
                if let Phase::Active = communication.phase {
                    communication.outbound.write(&mut link.sender, &mut batch);
                }
                link.writing_since = Some(now);
                let connection = link.connection;
                self.offer_room(now, id);
                return Some(Action::Write(connection, batch));
            }
        }
        None
    }

    /// Settles, and tells an application that was refused room once there is some.
    fn offer_room(&mut self, now: Instant, id: CommunicationId) {
        let communication = &mut self.communications[id];
        if !communication.is_over() && communication.outbound.take_room() {
            self.events.push_back(Event::Writable(id));
        }
        self.settle(now, id);
    }
}
