//! Client transactions (RFC 3261 §17.1, RFC 6026 §7.2).

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{Backoff, T2, T4, TRANSACTION_TIMEOUT, linger};
use crate::flow::Flow;
use crate::header::Reason;
use crate::message::Message;
use crate::method::Method;
use crate::token::{Digest, Secret};
use crate::writer::{Content, RequestHead, follow_up};

/// How many forks of one INVITE are acknowledged. Further 2xx responses count as stray.
pub const MAX_FORKS: usize = 8;

/// Is the same for a request and its responses (RFC 3261 §17.1.3). It also covers the fields that
/// a dialog takes from a response, which therefore cannot differ from the request's.
pub(crate) fn key(secret: &Secret, message: &Message) -> Digest {
    let branch = message.top_via().branch;
    secret.digest((
        branch,
        message.method(),
        message.call_id(),
        message.from_tag(),
        message.cseq(),
    ))
}

#[derive(Debug)]
enum State {
    /// Calling or Trying, and Proceeding once there has been a provisional response.
    Pending {
        request: Box<Message>,
        retransmit: Option<Backoff>,
        is_proceeding: bool,
    },
    Completed {
        ack: Option<Bytes>,
    },
    /// Holds the ACK for each To tag, to repeat when its 2xx is repeated (RFC 3261 §13.2.2.4).
    Accepted {
        acks: Vec<(Digest, Bytes)>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Cancel {
    No,
    /// Held back until a provisional response (RFC 3261 §9.1).
    Wanted,
    Sent,
}

/// What a response means.
pub(crate) enum Received {
    Provisional,
    /// The first final response, unless it is a 2xx to an INVITE.
    Final {
        ack: Option<Bytes>,
    },
    /// The first 2xx to an INVITE, which is handed back.
    Accepted {
        invite: Box<Message>,
    },
    /// A 2xx with a To tag that has not been acknowledged.
    Fork,
    Repeated {
        ack: Option<Bytes>,
    },
    Stray,
}

/// What a deadline calls for.
pub(crate) enum Due {
    Retransmit(Bytes),
    /// Timer B or F, or no final response after a CANCEL.
    Timeout,
    /// An INVITE has rung for too long, and must be cancelled.
    RangOut,
    Terminated,
}

#[derive(Debug)]
pub(crate) struct ClientTransaction {
    pub(crate) flow: Flow,
    /// Why the INVITE was cancelled, for the CANCEL and for the BYE if a 2xx crosses it.
    pub(crate) reason: Option<Box<Reason>>,
    is_invite: bool,
    state: State,
    cancel: Cancel,
    /// When the current state ends.
    until: Instant,
    rings_until: Instant,
}

impl ClientTransaction {
    pub(crate) fn new(now: Instant, flow: Flow, request: Message, ring_timeout: Duration) -> Self {
        Self {
            flow,
            reason: None,
            is_invite: request.method() == Method::Invite,
            state: State::Pending {
                request: Box::new(request),
                retransmit: Backoff::unless_reliable(now, flow),
                is_proceeding: false,
            },
            cancel: Cancel::No,
            until: now + TRANSACTION_TIMEOUT,
            rings_until: now + ring_timeout,
        }
    }

    /// The transaction of a request that was never sent.
    pub(crate) fn terminated(now: Instant, flow: Flow) -> Self {
        Self {
            flow,
            reason: None,
            is_invite: false,
            state: State::Completed { ack: None },
            cancel: Cancel::No,
            until: now,
            rings_until: now,
        }
    }

    pub(crate) fn deadline(&self) -> Instant {
        match self.state {
            State::Pending {
                retransmit: Some(backoff),
                ..
            } => backoff.at.min(self.until),
            _ => self.until,
        }
    }

    pub(crate) fn is_pending(&self) -> bool {
        matches!(self.state, State::Pending { .. })
    }

    /// Whether it has its final response and nothing left to wait for.
    pub(crate) fn is_over(&self, now: Instant) -> bool {
        !self.is_pending() && self.until <= now
    }

    /// `fork` stands for the To tag of the response.
    pub(crate) fn handle_response(
        &mut self,
        now: Instant,
        response: &Message,
        fork: Digest,
    ) -> Received {
        let status = response.status().unwrap_or_default();
        match (&self.state, status) {
            (State::Pending { .. }, ..200) => self.proceed(),
            (State::Pending { .. }, _) => self.complete(now, response, status),
            (_, ..200) => Received::Repeated { ack: None },
            (State::Completed { .. }, ..300) if self.is_invite => Received::Stray,
            (State::Completed { ack }, _) => Received::Repeated { ack: ack.clone() },
            (State::Accepted { acks }, ..300) => {
                match acks.iter().find(|(known, _)| *known == fork) {
                    Some((_, ack)) => Received::Repeated {
                        ack: Some(ack.clone()),
                    },
                    None if acks.len() < MAX_FORKS => Received::Fork,
                    None => Received::Stray,
                }
            }
            (State::Accepted { .. }, _) => Received::Stray,
        }
    }

    fn proceed(&mut self) -> Received {
        if let State::Pending {
            retransmit,
            is_proceeding: is_proceeding @ false,
            ..
        } = &mut self.state
        {
            *is_proceeding = true;
            if self.is_invite {
                (*retransmit, self.until) = (None, self.rings_until);
            } else if let Some(backoff) = retransmit {
                backoff.interval = T2;
            }
        }
        Received::Provisional
    }

    fn complete(&mut self, now: Instant, response: &Message, status: u16) -> Received {
        match std::mem::replace(&mut self.state, State::Completed { ack: None }) {
            State::Pending { request, .. } if self.is_invite && status < 300 => {
                (self.state, self.until) = (
                    State::Accepted { acks: Vec::new() },
                    now + TRANSACTION_TIMEOUT,
                );
                Received::Accepted { invite: request }
            }
            State::Pending { request, .. } if self.is_invite => {
                let to = response.header("To").unwrap_or_default();
                let ack = Some(
                    RequestHead {
                        to,
                        ..follow_up(&request, Method::Ack)
                    }
                    .write(&Content::default()),
                );
                self.state = State::Completed { ack: ack.clone() };
                self.until = now + linger(self.flow, TRANSACTION_TIMEOUT);
                Received::Final { ack }
            }
            _ => {
                self.until = now + linger(self.flow, T4);
                Received::Final { ack: None }
            }
        }
    }

    pub(crate) fn remember_ack(&mut self, fork: Digest, ack: Bytes) {
        if let State::Accepted { acks } = &mut self.state {
            // Every new dialog keeps this for 32 s, so it gets no room to spare.
            acks.reserve_exact(1);
            acks.push((fork, Bytes::copy_from_slice(&ack)));
        }
    }

    pub(crate) fn cancel(&mut self, reason: Option<Reason>) {
        if self.cancel == Cancel::No {
            (self.cancel, self.reason) = (Cancel::Wanted, reason.map(Box::new));
        }
    }

    /// The CANCEL, once it is both wanted and allowed. The INVITE then has 64·T1 left.
    pub(crate) fn poll_cancel(&mut self, now: Instant) -> Option<Bytes> {
        let (
            State::Pending {
                request,
                is_proceeding: true,
                ..
            },
            Cancel::Wanted,
        ) = (&self.state, self.cancel)
        else {
            return None;
        };
        (self.cancel, self.until) = (Cancel::Sent, now + TRANSACTION_TIMEOUT);
        Some(
            follow_up(request, Method::Cancel).write(&Content::with_reason(self.reason.as_deref())),
        )
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) -> Option<Due> {
        let is_late = self.until <= now;
        match &mut self.state {
            State::Pending {
                is_proceeding: true,
                ..
            } if is_late && self.is_invite && self.cancel == Cancel::No => Some(Due::RangOut),
            State::Pending { .. } if is_late => Some(Due::Timeout),
            _ if is_late => Some(Due::Terminated),
            State::Pending {
                request,
                retransmit: Some(backoff),
                ..
            } => {
                let longest = if self.is_invite {
                    TRANSACTION_TIMEOUT
                } else {
                    T2
                };
                backoff
                    .fire(now, longest)
                    .then(|| Due::Retransmit(request.to_bytes()))
            }
            _ => None,
        }
    }
}
