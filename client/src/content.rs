//! What a communication carries.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use mcdata_bodies::binary::{Header, PayloadType, SdsDispositionRequest, Stamp};
use mcdata_bodies::{McdataId, Service, ShortData};
use mcdata_sip::sdp::{FileHash, FileSelector};

use crate::engine::Owed;
use crate::{Details, Protected};

const SHA_1: &str = "sha-1";
const SHA_256: &str = "sha-256";

/// The kind of a communication.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Standalone SDS: one message from the originator (TS 24.282 9.2.2, 9.2.3).
    Standalone,
    /// An SDS session, in which every member may send (9.2.4).
    Session,
    /// File distribution: one file from the originator (10.2.5).
    File(FileInfo),
    /// IP connectivity: a tunnel between two users (20.2).
    Tunnel,
}

impl Kind {
    pub(crate) fn service(&self) -> Service {
        match self {
            Self::Standalone | Self::Session => Service::Sds,
            Self::File(_) => Service::Fd,
            Self::Tunnel => Service::Ipconn,
        }
    }
}

/// What the sender says about a file (RFC 5547 §6).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileInfo {
    /// The name. From a peer it is any text, and not safe as a path.
    pub name: Option<String>,
    /// The media type.
    pub media_type: Option<String>,
    /// The size in bytes.
    pub size: Option<u64>,
    /// The SHA-1 digest.
    pub sha1: Option<Vec<u8>>,
    /// The SHA-256 digest.
    pub sha256: Option<Vec<u8>>,
}

impl FileInfo {
    /// A file of unknown type, with no digest yet.
    pub fn new(name: impl Into<String>, size: u64) -> Self {
        Self {
            name: Some(name.into()),
            media_type: Some("application/octet-stream".to_owned()),
            size: Some(size),
            ..Self::default()
        }
    }

    pub(crate) fn from_selector(selector: &FileSelector) -> Self {
        Self {
            name: selector.name.clone(),
            media_type: selector.media_type.clone(),
            size: selector.size,
            sha1: selector.hash(SHA_1).map(<[u8]>::to_vec),
            sha256: selector.hash(SHA_256).map(<[u8]>::to_vec),
        }
    }

    pub(crate) fn selector(&self) -> FileSelector {
        let hash = |(algorithm, value): (&str, &Option<Vec<u8>>)| {
            Some(FileHash {
                algorithm: algorithm.to_owned(),
                value: value.clone()?,
            })
        };
        let hashes = [(SHA_1, &self.sha1), (SHA_256, &self.sha256)];
        FileSelector {
            name: self.name.clone(),
            media_type: self.media_type.clone(),
            size: self.size,
            hashes: hashes.into_iter().filter_map(hash).collect(),
        }
    }
}

/// The server's invitation to a communication.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Invitation {
    /// Which of our users is invited.
    pub user: McdataId,
    /// The originator.
    pub caller: Option<McdataId>,
    /// Its group, priority and so on.
    pub details: Details,
    /// What is on offer.
    pub kind: Kind,
}

/// One payload of a received message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReceivedPayload {
    /// What the data is.
    pub content_type: PayloadType,
    /// The data.
    pub data: Bytes,
}

/// A received short data message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ShortMessage {
    /// The Sender MCData user ID. Without it the message is unattributed: in a session it may
    /// come from any member.
    pub sender: Option<McdataId>,
    /// The sender's time, Conversation ID and Message ID.
    pub stamp: Option<Stamp>,
    /// The application that the message is for, if it is not for the user.
    pub application_id: Option<u8>,
    /// The payloads that can be read without a key.
    pub payloads: Vec<ReceivedPayload>,
    /// The parts that cannot. If the signalling is among them, there is no stamp.
    pub protected: Vec<Protected>,
    /// The notifications that the sender asks for.
    pub wants: Option<SdsDispositionRequest>,
    pub(crate) owed: Option<Arc<Owed>>,
}

impl ShortMessage {
    /// `None` if there is only clear signalling, such as a disposition notification.
    pub(crate) fn read(data: &ShortData<'_>, body: &Bytes) -> Option<Self> {
        let mut read = Self {
            sender: None,
            stamp: None,
            application_id: None,
            payloads: Vec::new(),
            protected: Vec::new(),
            wants: None,
            owed: None,
        };
        for message in data.messages() {
            if let (Header::SdsSignalling(stamp), None) = (message.header, read.stamp) {
                read.stamp = Some(stamp);
                read.sender = message.sender.and_then(|sender| sender.parse().ok());
                read.application_id = message.application_id;
                read.wants = message.sds_disposition_request;
            }
            read.protected.extend(Protected::read(&message));
            read.payloads
                .extend(message.payloads.iter().map(|payload| ReceivedPayload {
                    content_type: payload.content_type,
                    // A part with a transfer encoding has been decoded elsewhere, and a small
                    // payload must not keep a large body in memory.
                    data: match body.as_ptr_range().contains(&payload.data.as_ptr())
                        && payload.data.len() >= body.len() / 2
                    {
                        true => body.slice_ref(payload.data),
                        false => Bytes::copy_from_slice(payload.data),
                    },
                }));
        }
        (!read.payloads.is_empty() || !read.protected.is_empty()).then_some(read)
    }

    /// The first TEXT payload, with anything that is not UTF-8 replaced.
    pub fn text(&self) -> Option<Cow<'_, str>> {
        let mut payloads = self.payloads.iter();
        let text = payloads.find(|payload| payload.content_type == PayloadType::Text)?;
        Some(String::from_utf8_lossy(&text.data))
    }
}

#[cfg(test)]
mod tests {
    use mcdata_bodies::binary::{Message, Payload};
    use mcdata_bodies::content_type::PAYLOAD;
    use mcdata_sip::mime::Multipart;

    use super::*;

    #[test]
    fn a_small_payload_does_not_keep_a_padded_body() {
        let payload = Message::data_payload(&[Payload::text("x")])
            .encode()
            .unwrap();
        let (content_type, body) = Multipart::mixed()
            .part(PAYLOAD, &payload)
            .part("text/plain", &[b'.'; 100_000])
            .finish();
        let body = Bytes::from(body);
        let data = ShortData::parse(&content_type, &body).unwrap();
        let message = ShortMessage::read(&data, &body).unwrap();
        assert_eq!(message.text().unwrap(), "x");
        assert!(body.is_unique());
    }
}
