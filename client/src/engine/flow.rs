//! The SIP flow: its input, its keep-alive (RFC 5626 §4.4) and its end.

use std::time::Instant;

use bytes::Bytes;
use mcdata_sip::{Failure, Frame, Framer, Message, Method, Request, RequestId, Transport};

use super::limits::PONG;
use super::{Action, Asker, Engine, Timer};
use crate::LogOffCause;

const PING: &[u8] = b"\r\n\r\n";

pub(super) struct FlowState {
    pub(super) closed: bool,
    framer: Framer,
    heard: Instant,
    /// Whether a keep-alive has gone out since then.
    probing: bool,
}

impl FlowState {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            closed: false,
            framer: Framer::default(),
            heard: now,
            probing: false,
        }
    }
}

impl Engine {
    /// Takes one datagram from the server, or the next bytes of its stream.
    pub fn handle_sip(&mut self, now: Instant, mut bytes: &[u8]) {
        if self.flow_state.closed {
            return;
        }
        self.flow_state.heard = now;
        if std::mem::take(&mut self.flow_state.probing) {
            self.arm_keep_alive(now);
        }
        if self.flow.transport == Transport::Udp {
            self.endpoint
                .handle_message(now, self.flow, Bytes::copy_from_slice(bytes));
            return self.drain_endpoint(now);
        }
        loop {
            match self.flow_state.framer.next_frame(now, &mut bytes) {
                Ok(None) => return,
                Ok(Some(Frame::Ping)) => {
                    self.actions.push_back(Action::SendSip(Framer::PONG.into()))
                }
                Ok(Some(Frame::Message(message))) => {
                    self.endpoint.handle_message(now, self.flow, message);
                    self.drain_endpoint(now);
                }
                Err(lost) => {
                    self.actions.extend(lost.response.map(Action::SendSip));
                    return self.abandon_flow(now);
                }
            }
        }
    }

    /// The flow is gone, and with it every log-on and communication. The engine is of no further
    /// use once their last events have come.
    pub fn handle_sip_closed(&mut self, now: Instant) {
        self.flow_state.closed = true;
        while let Some(user) = self.users.keys().next().cloned() {
            self.forget_user(now, &user, LogOffCause::FlowClosed);
        }
        self.endpoint.handle_flow_closed(now, self.flow);
        self.drain_endpoint(now);
    }

    fn abandon_flow(&mut self, now: Instant) {
        self.actions.push_back(Action::CloseSip);
        self.handle_sip_closed(now);
    }

    pub(super) fn arm_keep_alive(&mut self, now: Instant) {
        if let Some(interval) = self.config.keep_alive.filter(|_| !self.users.is_empty()) {
            self.timers
                .set(Timer::KeepAlive, now + interval.max(PONG / 10));
        }
    }

    pub(super) fn keep_alive_due(&mut self, now: Instant) {
        let (Some(interval), Some(user)) = (self.config.keep_alive, self.users.keys().next())
        else {
            return;
        };
        if self.flow_state.probing {
            return self.abandon_flow(now);
        }
        if now < self.flow_state.heard + interval {
            return self
                .timers
                .set(Timer::KeepAlive, self.flow_state.heard + interval);
        }
        self.flow_state.probing = true;
        if self.flow.transport == Transport::Udp {
            // OPTIONS in place of STUN: it is retransmitted, and every server answers it.
            let options = Request::new(Method::Options, self.config.psi.as_str(), user.as_str());
            let request = self.endpoint.request(now, self.flow, options);
            self.by_request.insert(request, Asker::KeepAlive);
        } else {
            self.actions.push_back(Action::SendSip(PING.into()));
            self.timers.set(Timer::KeepAlive, now + PONG);
        }
    }

    pub(super) fn request_done(
        &mut self,
        now: Instant,
        id: RequestId,
        result: Result<&Message, Failure>,
    ) {
        match self.by_request.remove(&id) {
            Some(Asker::LogOn(user)) => self.step_done(now, &user, result),
            Some(Asker::Refer(id)) => self.referred(now, id, result),
            Some(Asker::Leave(id)) => self.leave_answered(now, id, result),
            Some(Asker::Operation(id)) => self.operation_answered(now, id, result),
            Some(Asker::Page(target, page)) => self.page_done(now, target, page, result),
            Some(Asker::KeepAlive) if result.is_ok() => self.check_log_on(now),
            _ if matches!(result, Err(Failure::Timeout)) && self.flow_state.probing => {
                self.abandon_flow(now)
            }
            _ => {}
        }
    }
}
