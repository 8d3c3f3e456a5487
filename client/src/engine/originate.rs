//! Starting a communication, and giving it content (TS 24.282 9.2.3.2.3, 9.2.4.2.3, 10.2.5.2.3).

use std::time::Instant;

use bytes::Bytes;
use mcdata_bodies::binary::{ConversationId, Header, Message as Binary, MessageId, Payload, Stamp};
use mcdata_bodies::{McdataId, ShortData};
use mcdata_msrp::Path;
use mcdata_sip::sdp::{Direction, MsrpMedia, SessionDescription};
use mcdata_sip::{Message, SessionId, random_token};
use rand::RngExt;

use super::communication::{Communication, Phase};
use super::setup::Setup;
use super::signalling::read_bodies;
use super::{CommunicationId, Engine, MessageNumber};
use crate::target::Members;
use crate::{Error, FileInfo, Kind, Target};

const OVER: Error = Error::Invalid("the communication is over");
const TOO_LONG: Error =
    Error::Invalid("a message holds 1 to 255 payloads of at most 65,534 bytes each");

impl Engine {
    /// Sends one message, and hangs up once it is accepted or refused.
    pub fn send_standalone(
        &mut self,
        now: Instant,
        user: &McdataId,
        to: impl Into<Target>,
        payloads: &[Payload<'_>],
    ) -> Result<CommunicationId, Error> {
        let conversation = ConversationId::from_random(self.rng.random());
        let (content_type, body) = self.short_data(now, user, conversation, payloads)?;
        self.originate(now, user, to.into(), Kind::Standalone, |communication| {
            communication.outbound.push_message(&content_type, body);
        })
    }

    /// Opens an SDS session, or rejoins one. [`send`](Self::send) may follow at once.
    pub fn open_session(
        &mut self,
        now: Instant,
        user: &McdataId,
        to: impl Into<Target>,
    ) -> Result<CommunicationId, Error> {
        self.originate(now, user, to.into(), Kind::Session, |_| ())
    }

    /// Offers a file, whose size must be given,. Give its bytes to
    /// [`write_file`](Self::write_file); we hang up once they are accepted or refused.
    pub fn send_file(
        &mut self,
        now: Instant,
        user: &McdataId,
        to: impl Into<Target>,
        file: FileInfo,
    ) -> Result<CommunicationId, Error> {
        let size = file.size.ok_or(Error::Invalid("a file needs a size"))?;
        self.originate(now, user, to.into(), Kind::File(file), |communication| {
            communication.outbound.begin_file(size);
        })
    }

    /// Queues a message in an SDS session, without waiting for the answers to earlier ones.
    pub fn send(
        &mut self,
        now: Instant,
        id: CommunicationId,
        payloads: &[Payload<'_>],
    ) -> Result<MessageNumber, Error> {
        let communication = self.sending(id)?;
        if communication.kind != Kind::Session {
            return Err(Error::Invalid("only a session takes further messages"));
        }
        let (user, conversation) = (communication.user.clone(), communication.conversation);
        let (content_type, body) = self.short_data(now, &user, conversation, payloads)?;
        let number = self.communications[id]
            .outbound
            .push_message(&content_type, body);
        self.settle(now, id);
        Ok(number)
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
            Phase::Calling | Phase::Referring(_) | Phase::Active => {
                communication.outbound.check_room()?;
                Ok(communication)
            }
        }
    }

    fn stamp(&mut self, now: Instant, conversation: ConversationId) -> Stamp {
        let message = MessageId::from_random(self.rng.random());
        Stamp {
            time_unix: self.unix_time(now),
            conversation,
            message,
        }
    }

    fn short_data(
        &mut self,
        now: Instant,
        user: &McdataId,
        conversation: ConversationId,
        payloads: &[Payload<'_>],
    ) -> Result<(String, Vec<u8>), Error> {
        if payloads.is_empty() {
            return Err(TOO_LONG);
        }
        let mut signalling = Binary::new(Header::SdsSignalling(self.stamp(now, conversation)));
        signalling.sender = Some(user.as_str());
        ShortData::build(&signalling, payloads).map_err(|_| TOO_LONG)
    }

    /// The FD SIGNALLING PAYLOAD (6.2.2.3).
    fn fd_signalling(
        &mut self,
        now: Instant,
        user: &McdataId,
        file: &FileInfo,
    ) -> Result<Vec<u8>, Error> {
        let conversation = ConversationId::from_random(self.rng.random());
        let metadata = format!("file-selector:{}", file.selector());
        let mut signalling = Binary::new(Header::FdSignalling(self.stamp(now, conversation)));
        signalling.sender = Some(user.as_str());
        signalling.metadata = Some(metadata.as_bytes());
        signalling
            .encode()
            .map_err(|_| Error::Invalid("the file's name is too long"))
    }

    fn originate(
        &mut self,
        now: Instant,
        user: &McdataId,
        target: Target,
        kind: Kind,
        prepare: impl FnOnce(&mut Communication),
    ) -> Result<CommunicationId, Error> {
        self.check_user(user)?;
        if (self.config.service.as_ref()).is_some_and(|it| !it.allow_adhoc_group_data_comn_support)
        {
            return Err(Error::AdhocNotAllowed);
        }
        self.check_room()?;
        let (direction, signalling) = match (&kind, &target.members) {
            (Kind::Session, _) => (Direction::SendRecv, None),
            (_, Members::Rejoin(_)) => {
                return Err(Error::Invalid("only a session can be rejoined"));
            }
            (Kind::File(file), _) => (
                Direction::SendOnly,
                Some(self.fd_signalling(now, user, file)?),
            ),
            (Kind::Standalone, _) => (Direction::SendOnly, None),
        };
        let setup = Setup {
            user: user.clone(),
            service: kind.service(),
            target,
            signalling,
        };
        let path = self.new_path();
        let id = self.add_communication(user.clone(), kind, direction, path);
        prepare(&mut self.communications[id]);
        self.start(now, id, setup);
        self.drain_endpoint(now);
        Ok(id)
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
        let media = self.offered_media(id, &path);
        let offer = SessionDescription::offer(self.new_origin(), media).to_bytes();
        let invite = self.setup_invite(setup, &offer);
        let session = self.endpoint.invite(now, self.flow, invite);
        let communication = &mut self.communications[id];
        (communication.session, communication.path) = (session, path);
        self.by_session.insert(session, id);
    }

    pub(super) fn answered(&mut self, now: Instant, session: SessionId, response: &Message) {
        if let Some(user) = self.by_pre_established.get(&session) {
            return self.pre_established_answered(now, &user.clone(), response);
        }
        let Some(&id) = self.by_session.get(&session) else {
            return;
        };
        match self.answered_remote(response) {
            Ok(remote) => {
                self.communications[id].learn(response, read_bodies(response).1);
                self.connect(now, id, remote, Phase::Active);
            }
            Err(cause) => self.end(now, id, cause),
        }
    }
}
