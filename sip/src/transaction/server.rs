//! Server transactions (RFC 3261 §17.2, RFC 6026 §7.1).

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{Backoff, T1, T2, T4, TRANSACTION_TIMEOUT, linger};
use crate::flow::Flow;
use crate::header::MAGIC_COOKIE;
use crate::message::Message;
use crate::method::Method;
use crate::token::{Digest, Secret};
use crate::writer::{Response, ResponseHead};

/// RFC 3261 §17.2.1.
const INVITE_TRYING_DELAY: Duration = Duration::from_millis(200);
/// When the client's timer E reaches T2 (RFC 4320 §4.1).
const NON_INVITE_TRYING_DELAY: Duration = T1.saturating_mul(7);

/// Identifies the transaction of a `method` request that `request` repeats, acknowledges or
/// cancels (RFC 3261 §17.2.3).
///
/// The fields that RFC 2543 matched on are always included, since they do not change within a
/// transaction. So is the source address, so that nobody else can cancel the request.
pub(crate) fn key(secret: &Secret, flow: Flow, request: &Message, method: Method) -> Digest {
    let via = request.top_via();
    let is_unique = via.branch.is_some_and(|branch| {
        branch.len() > MAGIC_COOKIE.len() && branch.starts_with(MAGIC_COOKIE)
    });
    let legacy_uri = (!is_unique).then(|| request.request_uri().map(|uri| uri.as_str()));
    let source = flow.remote.ip().to_canonical();
    secret.digest((
        via.branch,
        via.host,
        via.port,
        legacy_uri,
        source,
        method,
        request.call_id(),
        request.from_tag(),
        request.cseq(),
    ))
}

/// Is the same for copies of a request that took different paths (RFC 3261 §8.2.2.2).
pub(crate) fn merge_key(secret: &Secret, request: &Message) -> Digest {
    secret.digest((
        request.method(),
        request.call_id(),
        request.from_tag(),
        request.cseq(),
    ))
}

/// Where the responses to a request go, and how they begin.
#[derive(Debug)]
pub(crate) struct ReplyPath {
    pub(crate) flow: Flow,
    pub(crate) head: ResponseHead,
}

impl ReplyPath {
    /// A datagram is answered at its source address whatever Via or `maddr` say, so that we cannot
    /// be aimed at a third party. Only the port follows RFC 3261 §18.2.2 and RFC 3581 §4.
    pub(crate) fn new(secret: &Secret, mut flow: Flow, request: &Message) -> Option<Self> {
        let head = ResponseHead::new(request, Some(flow.remote), secret.local_tag(request))?;
        let via = request.top_via();
        let has_sent_by = !via.host.is_empty() && via.port != Some(0);
        if !flow.transport.is_reliable() && has_sent_by && !via.params.contains("rport") {
            flow.remote.set_port(via.port.unwrap_or(5060));
        }
        Some(Self { flow, head })
    }
}

#[derive(Debug)]
enum State {
    /// Also the Trying state, until there is a provisional response.
    Proceeding {
        head: ResponseHead,
        provisional: Option<Bytes>,
        trying_at: Option<Instant>,
    },
    Completed {
        response: Bytes,
        retransmit: Option<Backoff>,
    },
    Confirmed,
    Accepted,
}

/// What a deadline calls for.
pub(crate) enum Due {
    Trying(Bytes),
    Retransmit(Bytes),
    /// The application has not answered in time; it must be answered for.
    Unanswered,
    /// Timer H.
    NoAck,
    Terminated,
}

#[derive(Debug)]
pub(crate) struct ServerTransaction {
    /// Where responses go.
    pub(crate) flow: Flow,
    pub(crate) method: Method,
    state: State,
    /// When the current state ends.
    until: Instant,
}

impl ServerTransaction {
    pub(crate) fn new(now: Instant, method: Method, path: ReplyPath, patience: Duration) -> Self {
        let delay = if method == Method::Invite {
            INVITE_TRYING_DELAY
        } else {
            NON_INVITE_TRYING_DELAY
        };
        let state = State::Proceeding {
            head: path.head,
            provisional: None,
            trying_at: Some(now + delay),
        };
        Self {
            flow: path.flow,
            method,
            state,
            until: now + patience,
        }
    }

    pub(crate) fn deadline(&self) -> Instant {
        match self.state {
            State::Proceeding {
                trying_at: Some(at),
                ..
            }
            | State::Completed {
                retransmit: Some(Backoff { at, .. }),
                ..
            } => at.min(self.until),
            _ => self.until,
        }
    }

    /// Until it is answered.
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        match &self.state {
            State::Proceeding { head, .. } => head.header(name),
            _ => None,
        }
    }

    pub(crate) fn is_answered(&self) -> bool {
        !matches!(self.state, State::Proceeding { .. })
    }

    /// Whether it has been answered and has nothing left to wait for.
    pub(crate) fn is_over(&self, now: Instant) -> bool {
        self.is_answered() && self.until <= now
    }

    /// Returns the bytes to send, or `None` if there has been a final response.
    pub(crate) fn respond(&mut self, now: Instant, response: &Response) -> Option<Bytes> {
        let State::Proceeding {
            head,
            provisional,
            trying_at,
        } = &mut self.state
        else {
            return None;
        };
        let bytes = head.write(response);
        let completed = |retransmit| State::Completed {
            response: bytes.clone(),
            retransmit,
        };
        let (state, wait) = match (self.method, response.status()) {
            (_, ..200) => {
                (*provisional, *trying_at) = (Some(bytes.clone()), None);
                return Some(bytes);
            }
            (Method::Invite, ..300) => (State::Accepted, TRANSACTION_TIMEOUT),
            (Method::Invite, _) => (
                completed(Backoff::unless_reliable(now, self.flow)),
                TRANSACTION_TIMEOUT,
            ),
            _ => (completed(None), linger(self.flow, TRANSACTION_TIMEOUT)),
        };
        (self.state, self.until) = (state, now + wait);
        Some(bytes)
    }

    /// What to send when the request arrives again.
    pub(crate) fn handle_retransmission(&self) -> Option<Bytes> {
        match &self.state {
            State::Proceeding { provisional, .. } => provisional.clone(),
            State::Completed { response, .. } => Some(response.clone()),
            State::Confirmed | State::Accepted => None,
        }
    }

    /// Returns whether the ACK is absorbed. That of a 2xx belongs to the dialog.
    pub(crate) fn handle_ack(&mut self, now: Instant) -> bool {
        if let State::Completed { .. } = self.state {
            (self.state, self.until) = (State::Confirmed, now + linger(self.flow, T4));
        }
        !matches!(self.state, State::Accepted)
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) -> Option<Due> {
        match &mut self.state {
            State::Proceeding { .. } if self.until <= now => Some(Due::Unanswered),
            State::Completed { .. } if self.until <= now && self.method == Method::Invite => {
                Some(Due::NoAck)
            }
            _ if self.until <= now => Some(Due::Terminated),
            State::Proceeding {
                trying_at: Some(at),
                ..
            } if *at <= now => self.respond(now, &Response::new(100)).map(Due::Trying),
            State::Completed {
                response,
                retransmit: Some(backoff),
            } => backoff
                .fire(now, T2)
                .then(|| Due::Retransmit(response.clone())),
            _ => None,
        }
    }
}
