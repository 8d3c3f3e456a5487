//! A user's pre-established session: setting it up, and again when it is lost (TS 24.282 18.3).
//!
//! Its MSRP connection always belongs to one [`Communication`](super::Communication), which
//! between real ones is a stand-in in [`Phase::Standby`]. Whenever the two sides might disagree on
//! what the session carries, it is hung up and a new one is made.

use std::time::{Duration, Instant};

use mcdata_bodies::content_type::{FILE, MCDATA_INFO};
use mcdata_bodies::{McdataId, Service};
use mcdata_msrp::Path;
use mcdata_sip::mime::Multipart;
use mcdata_sip::sdp::{self, Direction, MsrpMedia, Origin, SessionDescription};
use mcdata_sip::{IncomingId, Message, Reason, Response, SessionId};

use super::communication::Phase;
use super::limits::{LINGER, MAX_SET_UP_PAUSE, SET_UP_PAUSE};
use super::{Action, CommunicationId, Engine, Event, Timer};
use crate::{EndCause, Error, Kind, SessionIdentity};

pub(super) struct PreEstablished {
    /// Absent during the pause before the next attempt.
    pub(super) dialog: Option<Dialog>,
    /// `None` until the first one has been bound: a failure before that is final.
    pub(super) pause: Option<Duration>,
}

pub(super) struct Dialog {
    pub(super) session: SessionId,
    pub(super) path: Path,
    pub(super) origin: Origin,
    /// Where REFERs go, once the INVITE has its 200.
    pub(super) uri: Option<SessionIdentity>,
    /// The server's end of a communication, and the 200 that will free the session.
    pub(super) held: Option<(IncomingId, Response)>,
    /// The Reason of our leave, which a BYE that takes its place must repeat.
    pub(super) reason: Option<Reason>,
}

impl Engine {
    /// Sets up a pre-established session for the user, which from then on carries one of their
    /// communications at a time. Others are set up on demand.
    ///
    /// [`Event::PreEstablished`] or [`Event::PreEstablishedEnded`] follows, unless the user has one
    /// already. One that has worked is set up again when it is lost, until the server refuses it.
    pub fn pre_establish(&mut self, now: Instant, user: &McdataId) -> Result<(), Error> {
        self.check_user(user)?;
        if !self.pre_established.contains_key(user) {
            self.check_room()?;
            let new = PreEstablished {
                dialog: None,
                pause: None,
            };
            self.pre_established.insert(user.clone(), new);
            self.set_up_pre_established(now, user);
            self.drain_endpoint(now);
        }
        Ok(())
    }

    /// Hangs up the user's pre-established session, and leaves a communication in it.
    pub fn release_pre_established(&mut self, now: Instant, user: &McdataId) {
        self.give_up_pre_established(now, user, EndCause::Left);
    }

    /// Whether the user's next communication would be in a pre-established session.
    pub fn is_pre_established(&self, user: &McdataId) -> bool {
        self.standby(user).is_some()
    }

    /// Whether the server has yet to confirm a leave or release that went by REFER. A log-off
    /// might overtake it.
    pub fn is_leaving(&self) -> bool {
        let dialogs = self.pre_established.values().flat_map(|it| &it.dialog);
        dialogs
            .filter_map(|dialog| self.by_session.get(&dialog.session))
            .any(|id| matches!(self.communications[*id].phase, Phase::Closing { .. }))
    }

    pub(super) fn pre_dialog(&mut self, user: &McdataId) -> Option<&mut Dialog> {
        self.pre_established.get_mut(user)?.dialog.as_mut()
    }

    /// The stand-in of a session that is bound and free.
    pub(super) fn standby(&self, user: &McdataId) -> Option<CommunicationId> {
        let dialog = self.pre_established.get(user)?.dialog.as_ref()?;
        let id = *self.by_session.get(&dialog.session)?;
        let holder = &self.communications[id];
        (matches!(holder.phase, Phase::Standby) && holder.outbound.is_bound()).then_some(id)
    }

    pub(super) fn standby_media(&self, path: &Path) -> MsrpMedia {
        let mut media = self.media(path, Service::Sds, Direction::SendRecv);
        media.accept_types.push(FILE.to_owned());
        media
    }

    fn set_up_pre_established(&mut self, now: Instant, user: &McdataId) {
        let (path, origin) = (self.new_path(), self.new_origin());
        let mut media = self.standby_media(&path);
        media.cema = true;
        let offer = SessionDescription::offer(origin.clone(), media).to_bytes();
        let mut info = self.info();
        info.pre_established_session_ind = Some(true);
        let (content_type, body) = Multipart::mixed()
            .part(sdp::CONTENT_TYPE, &offer)
            .part(MCDATA_INFO, info.to_xml().as_bytes())
            .finish();
        let invite = self.invite_to(self.config.psi.as_str(), user, Service::Sds);
        let Some(pre_established) = self.pre_established.get_mut(user) else {
            return;
        };
        let session = (self.endpoint).invite(now, self.flow, invite.body(&content_type, body));
        self.by_pre_established.insert(session, user.clone());
        pre_established.dialog = Some(Dialog {
            session,
            path,
            origin,
            uri: None,
            held: None,
            reason: None,
        });
    }

    pub(super) fn pre_established_answered(&mut self, now: Instant, user: &McdataId, ok: &Message) {
        let uri =
            SessionIdentity::of(ok).ok_or(EndCause::Protocol("the server's answer has no Contact"));
        match uri.and_then(|uri| Ok((uri, self.answered_remote(ok)?))) {
            Ok((uri, remote)) => {
                if let Some(id) = self.add_standby(user) {
                    self.connect(now, id, remote, Phase::Standby);
                }
                if let Some(dialog) = self.pre_dialog(user) {
                    dialog.uri = Some(uri);
                }
            }
            Err(cause) => self.drop_pre_established(now, user, cause),
        }
    }

    /// A stand-in that has no connection yet.
    pub(super) fn add_standby(&mut self, user: &McdataId) -> Option<CommunicationId> {
        let dialog = self.pre_dialog(user)?;
        let (session, path) = (dialog.session, dialog.path.clone());
        let id = self.add_communication(user.clone(), Kind::Session, Direction::Inactive, path);
        let standby = &mut self.communications[id];
        (standby.phase, standby.session, standby.is_carried) = (Phase::Standby, session, true);
        self.by_session.insert(session, id);
        Some(id)
    }

    pub(super) fn announce_free(&mut self, user: &McdataId) {
        if let Some(pre_established) = self.pre_established.get_mut(user) {
            pre_established.pause.get_or_insert(SET_UP_PAUSE);
            self.events.push_back(Event::PreEstablished(user.clone()));
        }
    }

    /// The pause is over, or the 200 that frees the session cannot be held any longer.
    pub(super) fn pre_established_due(&mut self, now: Instant, user: &McdataId) {
        match self.pre_dialog(user) {
            Some(_) => self.drop_pre_established(now, user, EndCause::Timeout),
            None => self.set_up_pre_established(now, user),
        }
    }

    pub(super) fn give_up_pre_established(
        &mut self,
        now: Instant,
        user: &McdataId,
        cause: EndCause,
    ) {
        let session = self.pre_dialog(user).map(|dialog| dialog.session);
        let holder = session.and_then(|it| self.by_session.get(&it)).copied();
        if let Some(pre_established) = self.pre_established.get_mut(user) {
            pre_established.pause = None;
        }
        if let Some(id) = holder {
            let reason = self.communications[id].reason(&cause);
            self.end_in_dialog(now, id, cause.clone(), reason, false);
        }
        self.drop_pre_established(now, user, cause);
    }

    /// Hangs the session up, and plans the next. A communication in it keeps the connection, as
    /// one that was set up on demand and has lost its dialog.
    pub(super) fn drop_pre_established(&mut self, now: Instant, user: &McdataId, cause: EndCause) {
        let Some(pre_established) = self.pre_established.get_mut(user) else {
            return;
        };
        let dialog = pre_established.dialog.take();
        let timer = Timer::PreEstablished(user.clone());
        let is_refused = matches!(&cause, EndCause::Refused(refusal) if refusal.status < 500);
        match pre_established.pause.filter(|_| !is_refused) {
            Some(pause) => {
                pre_established.pause = Some(MAX_SET_UP_PAUSE.min(pause * 2));
                self.timers.set(timer, now + pause);
            }
            None => {
                self.pre_established.remove(user);
                self.timers.cancel(&timer);
            }
        }
        self.events
            .push_back(Event::PreEstablishedEnded(user.clone(), cause));
        let Some(dialog) = dialog else { return };
        self.by_pre_established.remove(&dialog.session);
        self.endpoint.hang_up(now, dialog.session, dialog.reason);
        let Some(&id) = self.by_session.get(&dialog.session) else {
            return;
        };
        let holder = &mut self.communications[id];
        holder.is_carried = false;
        match holder.phase {
            Phase::Standby | Phase::Closing { .. } => {
                holder.phase = Phase::Closing {
                    until: now + LINGER,
                    hung_up: true,
                };
            }
            // The answer to its REFER decides whether it is tried again on demand.
            Phase::Referring => {
                if let Some(link) = holder.link.take() {
                    self.connections.remove(link.connection);
                    self.actions.push_back(Action::Close(link.connection));
                }
            }
            _ => return,
        }
        self.by_session.remove(&dialog.session);
        self.settle(now, id);
    }
}
