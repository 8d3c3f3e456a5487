//! Starting an ad hoc communication from a participant list (TS 24.282 24.2.2.1.1, with
//! 9.2.3.2.3, 9.2.4.2.3 and 10.2.5.2.3).

use std::time::Instant;

use bytes::Bytes;
use mcdata_bodies::binary::{ConversationId, Header, Message as Binary, MessageId, Payload, Stamp};
use mcdata_bodies::content_type::{MCDATA_INFO, RESOURCE_LISTS, SIGNALLING};
use mcdata_bodies::{McdataId, McdataInfo, ShortData, resource_lists};
use mcdata_msrp::Path;
use mcdata_sip::mime::Multipart;
use mcdata_sip::sdp::{self, Direction, Role, SessionDescription, Setup};
use mcdata_sip::{Message, Method, Request, SessionId, random_token};
use rand::RngExt;

use super::communication::{Communication, Phase};
use super::signalling::read_bodies;
use super::{CommunicationId, Engine, MessageNumber};
use crate::{EndCause, Error, FileInfo, Kind};

const OVER: Error = Error::Invalid("the communication is over");
const TOO_LONG: Error =
    Error::Invalid("a message holds 1 to 255 payloads of at most 65,534 bytes each");

impl Engine {
    /// Sends one message to a new ad hoc group, and hangs up once it is accepted or refused.
    pub fn send_standalone(
        &mut self,
        now: Instant,
        user: &McdataId,
        to: &[McdataId],
        payloads: &[Payload<'_>],
    ) -> Result<CommunicationId, Error> {
        let conversation = ConversationId::from_random(self.rng.random());
        let (content_type, body) = self.short_data(now, user, conversation, payloads)?;
        self.originate(now, user, to, Kind::Standalone, |communication| {
            communication.outbound.push_message(&content_type, body);
        })
    }

    /// Opens an SDS session with a new ad hoc group. [`send`](Self::send) may follow at once.
    pub fn open_session(
        &mut self,
        now: Instant,
        user: &McdataId,
        to: &[McdataId],
    ) -> Result<CommunicationId, Error> {
        self.originate(now, user, to, Kind::Session, |_| ())
    }

    /// Offers a file, whose size must be given, to a new ad hoc group. Give its bytes to
    /// [`write_file`](Self::write_file); we hang up once they are accepted or refused.
    pub fn send_file(
        &mut self,
        now: Instant,
        user: &McdataId,
        to: &[McdataId],
        file: FileInfo,
    ) -> Result<CommunicationId, Error> {
        let size = file.size.ok_or(Error::Invalid("a file needs a size"))?;
        self.originate(now, user, to, Kind::File(file), |communication| {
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
            Phase::Closing { .. } => Err(OVER),
            Phase::Invited(_) => Err(Error::Invalid("the invitation has not been accepted")),
            _ if !communication.direction.sends() => {
                Err(Error::Invalid("the communication is receive-only"))
            }
            // The `Ended` that is on its way tells the application why.
            Phase::Draining { .. } | Phase::Lost { .. } => Err(Error::Full),
            Phase::Calling | Phase::Active => {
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
        to: &[McdataId],
        kind: Kind,
        prepare: impl FnOnce(&mut Communication),
    ) -> Result<CommunicationId, Error> {
        if !self.has_user(user) {
            return Err(Error::NotLoggedOn);
        }
        if self.communications.len() >= self.config.max_communications {
            return Err(Error::Limit("max_communications"));
        }
        let direction = match kind {
            Kind::Session => Direction::SendRecv,
            _ => Direction::SendOnly,
        };
        let (service, path) = (kind.service(), self.new_path());
        let (content_type, body) = self.invite_body(now, user, to, &kind, &path, direction)?;
        let [by_tag, by_icsi] = service.accept_contacts();
        let invite = Request::new(Method::Invite, self.config.psi.as_str(), user.as_str())
            .contact(self.contact(user, service))
            .header("Accept-Contact", by_tag)
            .header("Accept-Contact", by_icsi)
            .header("P-Preferred-Service", service.icsi())
            .header("P-Preferred-Identity", format!("<{user}>"))
            .body(&content_type, body);
        let session = self.endpoint.invite(now, self.flow, invite);
        let id = self.add_communication(session, user.clone(), kind, direction, path);
        prepare(&mut self.communications[id]);
        self.drain_endpoint(now);
        Ok(id)
    }

    fn invite_body(
        &mut self,
        now: Instant,
        user: &McdataId,
        to: &[McdataId],
        kind: &Kind,
        path: &Path,
        direction: Direction,
    ) -> Result<(String, Vec<u8>), Error> {
        let mut media = self.media(path, kind.service(), direction);
        media.cema = true;
        let mut signalling = None;
        if let Kind::File(file) = kind {
            media.file.selector = Some(file.selector());
            media.file.transfer_id = Some(random_token(&mut self.rng));
            signalling = Some(self.fd_signalling(now, user, file)?);
        }
        let offer = SessionDescription::offer(self.new_origin(), media).to_bytes();
        let info = McdataInfo {
            request_type: Some(kind.service().adhoc_request_type()),
            client_id: Some(self.client_id.clone()),
            ..McdataInfo::default()
        };
        let (info, list) = (
            info.to_xml(),
            resource_lists::to_xml(to.iter().map(McdataId::as_str)),
        );
        let disposition = [("Content-Disposition", "recipient-list")];
        let mut body = Multipart::mixed()
            .part(sdp::CONTENT_TYPE, &offer)
            .part(MCDATA_INFO, info.as_bytes())
            .part_with_headers(RESOURCE_LISTS, &disposition, list.as_bytes());
        if let Some(signalling) = &signalling {
            body = body.part(SIGNALLING, signalling);
        }
        Ok(body.finish())
    }

    pub(super) fn answered(&mut self, now: Instant, session: SessionId, response: &Message) {
        let Some(&id) = self.by_session.get(&session) else {
            return;
        };
        let (answer, info) = read_bodies(response);
        let usable = answer
            .as_ref()
            .and_then(SessionDescription::msrp)
            .filter(|media| {
                Setup::offerer_role(Some(Setup::Active), media.setup) == Some(Role::Active)
                    && media.direction.receives()
            });
        let unusable =
            EndCause::Protocol("the server's answer has no MSRP session that we can send on");
        match usable.ok_or(unusable).and_then(|media| self.remote(media)) {
            Ok(remote) => {
                self.communications[id].group = info.calling_group_id;
                self.connect(now, id, remote);
            }
            Err(cause) => self.end(now, id, cause),
        }
    }
}
