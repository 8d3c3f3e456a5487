//! The re-INVITEs that the application sends (RFC 3261 §14.1).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::outgoing::Purpose;
use super::receive::MAX_RETRY_AFTER_SECONDS;
use super::{EndCause, Endpoint, Event, SessionId};
use crate::dialog;
use crate::message::Message;
use crate::method::Method;
use crate::session_timer::SessionTimer;
use crate::writer::Reinvite;

/// How many re-INVITEs a session holds, the one in flight included. A further one is not sent.
pub const MAX_QUEUED_REINVITES: usize = 8;

/// How often a re-INVITE is repeated after 491, 422 or 500 with Retry-After. The next such
/// response is its outcome.
pub const MAX_REINVITE_RETRIES: u8 = 5;

/// Never empty. The first stays until it has its outcome.
pub(super) struct Reinvites {
    queue: VecDeque<Reinvite>,
    pub(super) not_before: Instant,
    retries: u8,
}

impl Endpoint {
    /// Sends a re-INVITE once the dialog has no other exchange, which also refreshes the session.
    ///
    /// One [`Event::Reinvited`] follows, unless the session ends first, as it does after 408, 481
    /// or silence. If the request has no SDP and the 2xx makes an offer, the ACK answers with the
    /// session's SDP. SDP that is accepted becomes the session's.
    pub fn reinvite(&mut self, now: Instant, session: SessionId, request: Reinvite) {
        let id = session;
        let Some(session) = self.sessions.get_mut(id) else {
            return;
        };
        let reinvites = session.reinvites.get_or_insert_with(|| {
            Box::new(Reinvites {
                queue: VecDeque::with_capacity(1),
                not_before: now,
                retries: 0,
            })
        });
        if reinvites.queue.len() >= MAX_QUEUED_REINVITES {
            self.counters.table_full += 1;
            return self.events.push_back(Event::Reinvited {
                session: id,
                response: None,
            });
        }
        reinvites.queue.push_back(request);
        self.resume_session(now, id);
    }

    /// Sends the next re-INVITE if its time has come, and sets the session's deadline.
    pub(super) fn resume_session(&mut self, now: Instant, id: SessionId) {
        while let Some(session) = self.sessions.get(id)
            && session.is_quiet()
            && let Some(reinvites) = &session.reinvites
            && reinvites.not_before <= now
            && let Some(next) = reinvites.queue.front()
        {
            let content = next.content.clone();
            if !self.send_modification(now, id, Method::Invite, content, Purpose::Reinvite(id)) {
                self.finish_reinvite(id, None);
            }
        }
        self.schedule_session(id);
    }

    /// The caller resumes the session, after any ACK.
    pub(super) fn reinvite_answered(&mut self, now: Instant, id: SessionId, response: Message) {
        let Some(session) = self.sessions.get_mut(id) else {
            return;
        };
        session.refreshing = None;
        let delay = match response.status().unwrap_or_default() {
            ..300 => {
                let sent = session.reinvites.as_ref().and_then(|it| it.queue.front());
                session.sdp = sent.and_then(|it| it.content.sdp()).or(session.sdp.take());
                if session.timer.is_some() || response.session_expires().is_some() {
                    let preferred = self.config.session_timer.preferred();
                    let asked = session.timer.map_or(preferred, |it| it.header().seconds);
                    session.timer = SessionTimer::as_uac(now, asked, &response);
                }
                if let Some(dialog) = session.dialog_mut() {
                    dialog.refresh_target(dialog::target(&response));
                }
                None
            }
            408 | 481 => return self.end_with_bye(now, id, EndCause::SessionExpired),
            422 => response.seconds("Min-SE").and_then(|minimum| {
                session.timer.as_mut()?.raise(minimum).then(|| {
                    session.min_se = Some(minimum);
                    Duration::ZERO
                })
            }),
            491 => Some(self.glare_delay(id)),
            500 => (response.seconds("Retry-After"))
                .filter(|&seconds| seconds <= MAX_RETRY_AFTER_SECONDS)
                .map(|seconds| Duration::from_secs(seconds.into())),
            _ => None,
        };
        match (delay, &mut self.sessions[id].reinvites) {
            (Some(delay), Some(reinvites)) if reinvites.retries < MAX_REINVITE_RETRIES => {
                reinvites.retries += 1;
                reinvites.not_before = now + delay;
            }
            _ => self.finish_reinvite(id, Some(response)),
        }
    }

    fn finish_reinvite(&mut self, id: SessionId, response: Option<Message>) {
        self.sessions[id].reinvites.take_if(|reinvites| {
            reinvites.queue.pop_front();
            reinvites.retries = 0;
            reinvites.queue.is_empty()
        });
        self.events.push_back(Event::Reinvited {
            session: id,
            response,
        });
    }
}
