//! The body of an MSRP message that carries short data (TS 24.582 6.4.1).

use std::borrow::Cow;

use mcdata_sip::mime::{self, MediaType, MimeError, Multipart};
use smallvec::SmallVec;

use crate::McdataId;
use crate::binary::{DecodeError, EncodeError, Message, MessageType, Payload};
use crate::content_type::{MULTIPART_MIXED, PAYLOAD, SIGNALLING};

/// Why a body is not short data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ShortDataError {
    /// Neither the body nor any part of it has an MCData type: MSRP 415. All the other errors are
    /// malformed content: MSRP 400.
    #[error("the body holds no MCData signalling or payload")]
    UnsupportedType,
    /// The multipart structure is broken.
    #[error(transparent)]
    Mime(#[from] MimeError),
    /// A part is not a binary message.
    #[error(transparent)]
    Message(#[from] DecodeError),
    /// A part holds a message that belongs under the other MIME type.
    #[error("{0} is in a part of the wrong type")]
    WrongPart(MessageType),
}

/// The MCData parts of a body, all known to decode.
#[derive(Clone, Debug)]
pub struct ShortData<'a> {
    /// Octets and not messages, because a part with a transfer encoding owns its content.
    /// With each, whether it names a sender.
    parts: SmallVec<[(Cow<'a, [u8]>, bool); 2]>,
    payload_size: usize,
    asks_disposition: bool,
    has_other_parts: bool,
}

impl<'a> ShortData<'a> {
    /// Reads `multipart/mixed` signalling and payload parts, or one such part alone. Parts of
    /// other types are ignored. Content is not copied.
    pub fn parse(content_type: &'a str, body: &'a [u8]) -> Result<Self, ShortDataError> {
        let mut data = Self {
            parts: SmallVec::new(),
            payload_size: 0,
            asks_disposition: false,
            has_other_parts: false,
        };
        let media_type = MediaType::parse(content_type)?;
        if media_type.is(MULTIPART_MIXED) {
            for part in mime::parts(content_type, body)? {
                data.add(part.media_type(), part.into_body())?;
            }
        } else {
            data.add(media_type, body.into())?;
        }
        if data.parts.is_empty() {
            return Err(ShortDataError::UnsupportedType);
        }
        Ok(data)
    }

    fn add(
        &mut self,
        media_type: MediaType<'_>,
        part: Cow<'a, [u8]>,
    ) -> Result<(), ShortDataError> {
        let is_payload = media_type.is(PAYLOAD);
        if !is_payload && !media_type.is(SIGNALLING) {
            self.has_other_parts = true;
            return Ok(());
        }
        let message = Message::decode(&part)?;
        let message_type = message.header.message_type();
        if is_payload != (message_type == MessageType::DataPayload) {
            return Err(ShortDataError::WrongPart(message_type));
        }
        self.payload_size += message.payload_size();
        self.asks_disposition |= message.sds_disposition_request.is_some();
        let names_sender = message.senders().next().is_some();
        self.parts.push((part, names_sender));
        Ok(())
    }

    /// Returns the Content-Type and body for `signalling` and a DATA PAYLOAD of `payloads`.
    /// Without payloads, as for a notification, the signalling message is the whole body.
    pub fn build(
        signalling: &Message<'_>,
        payloads: &[Payload<'_>],
    ) -> Result<(String, Vec<u8>), EncodeError> {
        let signalling = signalling.encode()?;
        if payloads.is_empty() {
            return Ok((SIGNALLING.to_owned(), signalling));
        }
        let data = Message::data_payload(payloads).encode()?;
        Ok(Multipart::mixed()
            .part(SIGNALLING, &signalling)
            .part(PAYLOAD, &data)
            .finish())
    }

    /// Every message, in order.
    pub fn messages(&self) -> impl Iterator<Item = Message<'_>> {
        self.parts
            .iter()
            .flat_map(|(part, _)| Message::decode(part))
    }

    /// Every message but the DATA PAYLOADs.
    pub fn signalling(&self) -> impl Iterator<Item = Message<'_>> {
        self.messages()
            .filter(|message| message.header.message_type() != MessageType::DataPayload)
    }

    /// Every payload that can be read without a key.
    pub fn payloads(&self) -> impl Iterator<Item = Payload<'_>> {
        self.messages().flat_map(|message| message.payloads)
    }

    /// The size that the SDS limits count: the sum of [`Message::payload_size`].
    pub fn payload_size(&self) -> usize {
        self.payload_size
    }

    /// Whether it is SDS NOTIFICATIONs and nothing else.
    pub fn is_notifications(&self) -> bool {
        let mut types = self.messages().map(|it| it.header.message_type());
        !self.has_other_parts
            && self.payload_size == 0
            && types.all(|it| it == MessageType::SdsNotification)
    }

    /// Whether any part has an SDS disposition request type.
    pub fn asks_disposition(&self) -> bool {
        self.asks_disposition
    }

    /// Every Sender MCData user ID that a recipient could read without a key, even behind an IE
    /// that we do not know. To show a message's author, use [`Message::sender`].
    pub fn senders(&self) -> impl Iterator<Item = &str> {
        let naming = self.parts.iter().filter(|(_, names_sender)| *names_sender);
        naming
            .flat_map(|(part, _)| Message::decode(part))
            .flat_map(|message| message.senders())
    }

    /// Whether all of [`senders`](Self::senders), if there are any, name `user`.
    pub fn names_only(&self, user: &McdataId) -> bool {
        self.senders().all(|sender| user.is(sender))
    }
}
