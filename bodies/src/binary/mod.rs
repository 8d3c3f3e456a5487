//! The on-network binary messages of TS 24.282 clause 15.
//!
//! A [`Message`] is a [`Header`], which is the message type with its mandatory fields, and the
//! optional information elements (IEs). An IEI means the same in every message and all messages
//! send their IEs in one relative order, so one type serves them all. Decoding borrows from the
//! input. Relay the octets that arrived rather than a re-encoding.

mod decode;
mod encode;
mod metadata;
mod values;

pub use decode::{DecodeError, MAX_REPEATED_IES};
pub use encode::EncodeError;
pub use metadata::Metadata;
pub use values::{
    ConversationId, DataQuery, ExtendedApplicationIdType, ExtensionResponse, FdDispositionRequest,
    FdNetworkNotificationType, FdNotificationType, MandatoryDownload, MessageId, MessageType,
    PayloadType, ReleaseResponse, ReleaseType, SdsDispositionRequest, SdsNotificationType,
    TerminationType,
};

/// The bits of the first octet that are not the message type (15.2.2).
const PROTECTED: u8 = 0x40;
const AUTHENTICATED: u8 = 0x80;

/// Information element identifiers. Those from 0x80 share their octet with the value.
mod iei {
    pub(super) const IN_REPLY_TO: u8 = 0x21;
    pub(super) const APPLICATION_ID: u8 = 0x22;
    pub(super) const SENDER: u8 = 0x51;
    pub(super) const DEFERRED_FD_SIGNALLING: u8 = 0x52;
    pub(super) const APPLICATION_METADATA: u8 = 0x53;
    pub(super) const PAYLOAD: u8 = 0x78;
    pub(super) const METADATA: u8 = 0x79;
    pub(super) const SECURED_PAYLOAD: u8 = 0x7a;
    pub(super) const GROUP_ID: u8 = 0x7b;
    pub(super) const RECIPIENT: u8 = 0x7c;
    pub(super) const EXTENDED_APPLICATION_ID: u8 = 0x7d;
    pub(super) const USER_LOCATION: u8 = 0x7e;
    pub(super) const ORGANIZATION: u8 = 0x7f;
    pub(super) const SDS_DISPOSITION_REQUEST: u8 = 0x80;
    pub(super) const FD_DISPOSITION_REQUEST: u8 = 0x90;
    pub(super) const MANDATORY_DOWNLOAD: u8 = 0xa0;
    pub(super) const DATA_QUERY: u8 = 0xb0;
    pub(super) const EXTENSION_RESPONSE: u8 = 0xc0;
    pub(super) const RELEASE_RESPONSE: u8 = 0xd0;
}

/// The Date and time, Conversation ID and Message ID that most messages open with. A notification
/// carries its own time and the IDs of the message that it reports on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// Seconds since 1970-01-01 UTC, in 40 bits.
    pub time_unix: u64,
    /// The Conversation ID.
    pub conversation: ConversationId,
    /// The Message ID.
    pub message: MessageId,
}

/// The type of a message and its mandatory fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Header<'a> {
    /// SDS SIGNALLING PAYLOAD (15.1.2).
    SdsSignalling(Stamp),
    /// FD SIGNALLING PAYLOAD (15.1.3).
    FdSignalling(Stamp),
    /// DATA PAYLOAD (15.1.4). Its count follows from the IEs.
    DataPayload,
    /// SDS NOTIFICATION (15.1.5).
    SdsNotification(SdsNotificationType, Stamp),
    /// FD NOTIFICATION (15.1.6).
    FdNotification(FdNotificationType, Stamp),
    /// FD NETWORK NOTIFICATION (15.1.9).
    FdNetworkNotification(FdNetworkNotificationType, Stamp),
    /// COMMUNICATION RELEASE (15.1.10).
    CommunicationRelease(ReleaseType),
    /// DEFERRED LIST ACCESS REQUEST (15.1.11).
    DeferredListRequest,
    /// DEFERRED LIST ACCESS RESPONSE (15.1.12), with its number of payloads.
    DeferredListResponse(u8),
    /// FD HTTP TERMINATION (15.1.13).
    FdHttpTermination(ConversationId, MessageId, TerminationType),
    /// A message that cannot be read without a key. It has no IEs.
    Opaque(Opaque<'a>),
}

/// A protected or authenticated message (TS 33.180 8.5). At least one of the flags is set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opaque<'a> {
    /// The type of the message inside.
    pub message_type: MessageType,
    /// It is encrypted.
    pub protected: bool,
    /// It is signed.
    pub authenticated: bool,
    /// All that follows the first octet.
    pub content: &'a [u8],
}

impl Header<'_> {
    /// The message type, of opaque messages too.
    pub fn message_type(&self) -> MessageType {
        match self {
            Self::SdsSignalling(_) => MessageType::SdsSignalling,
            Self::FdSignalling(_) => MessageType::FdSignalling,
            Self::DataPayload => MessageType::DataPayload,
            Self::SdsNotification(..) => MessageType::SdsNotification,
            Self::FdNotification(..) => MessageType::FdNotification,
            Self::FdNetworkNotification(..) => MessageType::FdNetworkNotification,
            Self::CommunicationRelease(_) => MessageType::CommunicationRelease,
            Self::DeferredListRequest => MessageType::DeferredListRequest,
            Self::DeferredListResponse(_) => MessageType::DeferredListResponse,
            Self::FdHttpTermination(..) => MessageType::FdHttpTermination,
            Self::Opaque(opaque) => opaque.message_type,
        }
    }
}

/// A Payload IE (15.2.13).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Payload<'a> {
    /// What the data is.
    pub content_type: PayloadType,
    /// The data, [`Payload::MAX_LEN`] bytes at most.
    pub data: &'a [u8],
}

impl<'a> Payload<'a> {
    /// The most data that fits: the 16-bit length also counts the content type.
    pub const MAX_LEN: usize = u16::MAX as usize - 1;

    /// A TEXT payload in UTF-8.
    pub fn text(text: &'a str) -> Self {
        Self {
            content_type: PayloadType::Text,
            data: text.as_bytes(),
        }
    }

    /// A BINARY payload.
    pub fn binary(data: &'a [u8]) -> Self {
        Self {
            content_type: PayloadType::Binary,
            data,
        }
    }
}

/// A binary message. Clause 15.1 says which IEs belong in which; a known IE is read in any.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message<'a> {
    /// The type and the mandatory fields.
    pub header: Header<'a>,
    /// InReplyTo message ID.
    pub in_reply_to: Option<MessageId>,
    /// Application ID: the message is for an application, not for the user.
    pub application_id: Option<u8>,
    /// SDS disposition request type.
    pub sds_disposition_request: Option<SdsDispositionRequest>,
    /// FD disposition request type.
    pub fd_disposition_request: Option<FdDispositionRequest>,
    /// Mandatory download.
    pub mandatory_download: Option<MandatoryDownload>,
    /// Data query type.
    pub data_query: Option<DataQuery>,
    /// Extension response type.
    pub extension_response: Option<ExtensionResponse>,
    /// Release response type.
    pub release_response: Option<ReleaseResponse>,
    /// Each Security parameters and Payload IE, unread.
    pub secured_payloads: Vec<&'a [u8]>,
    /// Each Payload IE.
    pub payloads: Vec<Payload<'a>>,
    /// Metadata; [`Metadata::parse`] reads it.
    pub metadata: Option<&'a [u8]>,
    /// Each MCData group ID.
    pub group_ids: Vec<&'a str>,
    /// Each Deferred FD signalling payload: a whole message, not yet decoded.
    pub deferred_fd_signalling: Vec<&'a [u8]>,
    /// Recipient MCData user ID.
    pub recipient: Option<&'a str>,
    /// Extended application ID.
    pub extended_application_id: Option<(ExtendedApplicationIdType, &'a [u8])>,
    /// User location, unread.
    pub user_location: Option<&'a [u8]>,
    /// Organization name.
    pub organization: Option<&'a str>,
    /// Sender MCData user ID, as it was written.
    pub sender: Option<&'a str>,
    /// Application metadata container, unread.
    pub application_metadata: Option<&'a [u8]>,
    /// Everything from the first unknown IE on. An IEI below 0x80 does not reveal its format, so
    /// decoding cannot step over it.
    pub unread: &'a [u8],
}

impl<'a> Message<'a> {
    /// A message with no optional IEs.
    pub fn new(header: Header<'a>) -> Self {
        Self {
            header,
            in_reply_to: None,
            application_id: None,
            sds_disposition_request: None,
            fd_disposition_request: None,
            mandatory_download: None,
            data_query: None,
            extension_response: None,
            release_response: None,
            secured_payloads: Vec::new(),
            payloads: Vec::new(),
            metadata: None,
            group_ids: Vec::new(),
            deferred_fd_signalling: Vec::new(),
            recipient: None,
            extended_application_id: None,
            user_location: None,
            organization: None,
            sender: None,
            application_metadata: None,
            unread: &[],
        }
    }

    /// A DATA PAYLOAD message.
    pub fn data_payload(payloads: &[Payload<'a>]) -> Self {
        Self {
            payloads: payloads.into(),
            ..Self::new(Header::DataPayload)
        }
    }

    /// The size that the SDS limits count: the data of all payloads. Whatever part of a DATA
    /// PAYLOAD cannot be read counts by its length.
    pub fn payload_size(&self) -> usize {
        let clear = self.payloads.iter().map(|payload| payload.data.len());
        let secured = self.secured_payloads.iter().map(|value| value.len());
        let unreadable = match self.header {
            Header::DataPayload => self.unread.len(),
            Header::Opaque(Opaque {
                message_type: MessageType::DataPayload,
                content,
                ..
            }) => content.len(),
            _ => 0,
        };
        clear.chain(secured).sum::<usize>() + unreadable
    }

    /// The sender, then whatever in [`unread`](Self::unread) is shaped like a Sender MCData user
    /// ID: a recipient that knows more IEs than we do would read on and believe it.
    pub(crate) fn senders(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.sender
            .into_iter()
            .chain(decode::possible_senders(self.unread))
    }
}
