//! Starting a communication, and giving it content (TS 24.282 9.2, 10.2.5.2.3).

use std::time::Instant;

use bytes::Bytes;
use mcdata_bodies::binary::{
    ConversationId, FdDispositionRequest, Header, Message as Binary, MessageId,
    SdsDispositionRequest, Stamp,
};
use mcdata_bodies::content_type::{PAYLOAD, SIGNALLING};
use mcdata_bodies::{McdataId, Service};
use mcdata_msrp::Path;
use mcdata_sip::mime::Multipart;
use mcdata_sip::sdp::{Direction, Media, MsrpMedia, SessionDescription};
use mcdata_sip::{Message, SessionId, random_token};
use rand::RngExt;

use super::communication::{Communication, Phase};
use super::setup::Setup;
use super::short_data::Paged;
use super::signalling::read_bodies;
use super::{CommunicationId, Engine, MessageNumber};
use crate::target::Members;
use crate::{Data, Details, Error, FileInfo, Kind, Target};

const OVER: Error = Error::Invalid("the communication is over");

/// The SDS SIGNALLING PAYLOAD (6.2.2.1).
fn sds_signalling(
    user: &McdataId,
    stamp: Stamp,
    wanted: Option<SdsDispositionRequest>,
) -> Result<Vec<u8>, Error> {
    let mut signalling = Binary::new(Header::SdsSignalling(stamp));
    (signalling.sender, signalling.sds_disposition_request) = (Some(user.as_str()), wanted);
    (signalling.encode()).map_err(|_| Error::Invalid("the clock is out of range"))
}

fn msrp_body(signalling: &[u8], payload: &[u8]) -> (String, Vec<u8>) {
    let body = Multipart::mixed().part(SIGNALLING, signalling);
    body.part(PAYLOAD, payload).finish()
}

/// The FD SIGNALLING PAYLOAD (6.2.2.3).
fn fd_signalling(
    user: &McdataId,
    stamp: Stamp,
    file: &FileInfo,
    wants_dispositions: bool,
) -> Result<Vec<u8>, Error> {
    let metadata = format!("file-selector:{}", file.selector());
    let mut signalling = Binary::new(Header::FdSignalling(stamp));
    signalling.sender = Some(user.as_str());
    signalling.metadata = Some(metadata.as_bytes());
    signalling.fd_disposition_request =
        wants_dispositions.then_some(FdDispositionRequest::DownloadCompleted);
    signalling
        .encode()
        .map_err(|_| Error::Invalid("the file's name is too long"))
}

/// What is known before the server has answered.
fn details_of(target: &Target) -> Details {
    let mut details = Details {
        scope: target.members.scope(),
        user_priority: target.user_priority,
        caller_alias: target.own_alias.clone(),
        ..Details::default()
    };
    match &target.members {
        Members::User(user) => details.peer = Some(user.clone()),
        Members::Alias(alias) => details.called_alias = Some(alias.clone()),
        Members::Group(group) => details.group = Some(group.clone()),
        _ => {}
    }
    details
}

impl Engine {
    /// Sends one message, and ends once it is accepted or refused. It goes in a SIP MESSAGE if it
    /// is small, of normal priority and not for an ad hoc group. Otherwise, or if the server finds
    /// it too large for that, it goes over MSRP.
    pub fn send_standalone<'a>(
        &mut self,
        now: Instant,
        user: &McdataId,
        to: impl Into<Target>,
        data: impl Into<Data<'a>>,
    ) -> Result<CommunicationId, Error> {
        let mut setup = Setup::new(user, to.into(), Kind::Standalone);
        let (stamp, data) = (self.stamp(now, None), data.into());
        let signalling = sds_signalling(user, stamp, setup.target.dispositions)?;
        let (payload, size) = (data.encode()?, data.size());
        let (content_type, body) = msrp_body(&signalling, &payload);
        if let Some(target) = self.page_target(&setup.target, size) {
            if !self.pager.has_room() {
                return Err(Error::Limit("of MESSAGEs under way"));
            }
            setup.paged = Some(Paged {
                target,
                signalling,
                payload,
            });
        }
        self.originate(now, setup, size, |communication| {
            communication.outbound.push_message(&content_type, body);
            communication.last_message = Some(stamp.message);
        })
    }

    /// Opens an SDS session, or joins one. [`send`](Self::send) may follow at once.
    pub fn open_session(
        &mut self,
        now: Instant,
        user: &McdataId,
        to: impl Into<Target>,
    ) -> Result<CommunicationId, Error> {
        self.originate(now, Setup::new(user, to.into(), Kind::Session), 0, |_| ())
    }

    /// Offers a file, whose size must be given. Give its bytes to
    /// [`write_file`](Self::write_file); we hang up once they are accepted or refused.
    pub fn send_file(
        &mut self,
        now: Instant,
        user: &McdataId,
        to: impl Into<Target>,
        file: FileInfo,
    ) -> Result<CommunicationId, Error> {
        let size = file.size.ok_or(Error::Invalid("a file needs a size"))?;
        let (to, stamp) = (to.into(), self.stamp(now, None));
        let signalling = fd_signalling(user, stamp, &file, to.dispositions.is_some())?;
        let mut setup = Setup::new(user, to, Kind::File(file));
        setup.signalling = Some(signalling);
        self.originate(now, setup, size, |communication| {
            communication.outbound.begin_file(size);
            communication.last_message = Some(stamp.message);
        })
    }

    /// Queues a message in an SDS session, without waiting for the answers to earlier ones.
    pub fn send<'a>(
        &mut self,
        now: Instant,
        id: CommunicationId,
        data: impl Into<Data<'a>>,
    ) -> Result<MessageNumber, Error> {
        let communication = self.sending(id)?;
        if communication.kind != Kind::Session {
            return Err(Error::Invalid("only a session takes further messages"));
        }
        let conversation = communication.conversation;
        let stamp = self.stamp(now, Some(conversation));
        let Communication {
            user,
            details,
            dispositions,
            ..
        } = &self.communications[id];
        let members = (details.scope, details.group.as_ref());
        let data = data.into();
        self.check_data(user, members, Service::Sds, data.size())?;
        let signalling = sds_signalling(user, stamp, *dispositions)?;
        let (content_type, body) = msrp_body(&signalling, &data.encode()?);
        if dispositions.is_some() {
            self.ledger.note_asked(user.clone(), stamp.message);
        }
        let communication = &mut self.communications[id];
        communication.last_message = Some(stamp.message);
        let number = communication.outbound.push_message(&content_type, body);
        self.settle(now, id);
        Ok(number)
    }

    /// Sets what our further messages in a session ask for.
    pub fn ask_for_dispositions(
        &mut self,
        id: CommunicationId,
        request: Option<SdsDispositionRequest>,
    ) {
        if let Some(communication) = self.communications.get_mut(id) {
            communication.dispositions = request;
        }
    }

    /// The Message ID of the message or file that was queued last, which its
    /// [`Disposition`](crate::Disposition)s will have.
    pub fn last_message(&self, id: CommunicationId) -> Option<MessageId> {
        self.communications.get(id)?.last_message
    }

    /// Queues the next bytes of our file.
    pub fn write_file(
        &mut self,
        now: Instant,
        id: CommunicationId,
        bytes: Bytes,
    ) -> Result<(), Error> {
        self.sending(id)?.outbound.push_file(bytes)?;
        self.settle(now, id);
        Ok(())
    }

    /// The communication, if it can take more content now.
    fn sending(&mut self, id: CommunicationId) -> Result<&mut Communication, Error> {
        let communication = self.communications.get_mut(id).ok_or(OVER)?;
        match communication.phase {
            Phase::Closing { .. } | Phase::Standby => Err(OVER),
            Phase::Invited(_) => Err(Error::Invalid("the invitation has not been accepted")),
            _ if !communication.direction.sends() => {
                Err(Error::Invalid("the communication is receive-only"))
            }
            // The `Ended` that is on its way tells the application why.
            Phase::Draining { .. } | Phase::Lost { .. } => Err(Error::Full),
            Phase::Calling
            | Phase::Referring
            | Phase::Referred { .. }
            | Phase::Paging { .. }
            | Phase::Active => {
                communication.outbound.check_room()?;
                Ok(communication)
            }
        }
    }

    /// With no `conversation`, it starts one.
    fn stamp(&mut self, now: Instant, conversation: Option<ConversationId>) -> Stamp {
        Stamp {
            time_unix: self.unix_time(now),
            conversation: conversation
                .unwrap_or_else(|| ConversationId::from_random(self.rng.random())),
            message: MessageId::from_random(self.rng.random()),
        }
    }

    /// `size` is that of the one message or file.
    pub(super) fn originate(
        &mut self,
        now: Instant,
        setup: Setup,
        size: u64,
        prepare: impl FnOnce(&mut Communication),
    ) -> Result<CommunicationId, Error> {
        let (user, kind, details) = (&setup.user, &setup.kind, details_of(&setup.target));
        self.check_user(user)?;
        self.check_start(user, &setup.target, kind)?;
        let members = (details.scope, details.group.as_ref());
        self.check_data(user, members, kind.service(), size)?;
        self.check_room()?;
        let direction = match (kind, &setup.target.members) {
            (Kind::Session, _) => Direction::SendRecv,
            (_, Members::Rejoin(_)) => {
                return Err(Error::Invalid("only a session can be rejoined"));
            }
            _ => Direction::SendOnly,
        };
        let path = self.new_path();
        let id = self.add_communication(user.clone(), kind.clone(), direction, path);
        let communication = &mut self.communications[id];
        (communication.details, communication.dispositions) = (details, setup.target.dispositions);
        communication.setup = Some(Box::new(setup));
        prepare(communication);
        self.start(now, id);
        self.drain_endpoint(now);
        Ok(id)
    }

    /// Sends the request that suits the communication now, for the first time or again.
    pub(super) fn start(&mut self, now: Instant, id: CommunicationId) {
        self.start_with(id, |engine, setup| match &setup.paged {
            Some(paged) => engine.start_paged(now, id, setup, paged),
            None if engine.start_carried(now, id, setup) => {}
            None => engine.start_on_demand(now, id, setup),
        });
    }

    /// Lends `start` the communication's set-up.
    pub(super) fn start_with(
        &mut self,
        id: CommunicationId,
        start: impl FnOnce(&mut Self, &Setup),
    ) {
        if let Some(setup) = self.communications[id].setup.take() {
            start(self, &setup);
            self.communications[id].setup = Some(setup);
        }
    }

    pub(super) fn offered_media(&mut self, id: CommunicationId, path: &Path) -> MsrpMedia {
        let Communication {
            kind, direction, ..
        } = &self.communications[id];
        let mut media = self.media(path, kind.service(), *direction);
        media.cema = true;
        if let Kind::File(file) = kind {
            media.file.selector = Some(file.selector());
            media.file.transfer_id = Some(random_token(&mut self.rng));
        }
        media
    }

    pub(super) fn start_on_demand(&mut self, now: Instant, id: CommunicationId, setup: &Setup) {
        // After a REFER, the communication has the path of the pre-established session.
        let path = self.new_path();
        let media: Media = match setup.tunnel_port {
            Some(port) => self.tunnel_media(port).into(),
            None => self.offered_media(id, &path).into(),
        };
        let offer = SessionDescription::offer(self.new_origin(), media);
        let invite = self.setup_invite(setup, offer);
        let session = self.endpoint.invite(now, self.flow, invite);
        let communication = &mut self.communications[id];
        (communication.session, communication.path) = (session, path);
        communication.phase = Phase::Calling;
        self.by_session.insert(session, id);
    }

    pub(super) fn answered(&mut self, now: Instant, session: SessionId, response: &Message) {
        if let Some(user) = self.by_pre_established.get(&session) {
            return self.pre_established_answered(now, &user.clone(), response);
        }
        let Some(&id) = self.by_session.get(&session) else {
            return;
        };
        let ((sdp, info), communication) = (read_bodies(response), &mut self.communications[id]);
        communication.learn(response, sdp.as_ref(), info);
        let established = match communication.kind {
            Kind::Tunnel => (self.tunnel_peer(sdp.as_ref())).map(|it| self.activate_tunnel(id, it)),
            _ => {
                (self.answered_remote(response)).map(|it| self.connect(now, id, it, Phase::Active))
            }
        };
        if let Err(cause) = established {
            self.end(now, id, cause);
        }
    }
}
