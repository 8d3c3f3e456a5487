//! Reads a binary message without copying it.

use super::values::Coded;
use super::{
    AUTHENTICATED, ConversationId, Header, Message, MessageId, MessageType, Opaque, PROTECTED,
    Payload, Stamp, iei,
};
use crate::MAX_ID_LEN;

/// How often an IE that may repeat can occur: the count of a DATA PAYLOAD is one octet.
pub const MAX_REPEATED_IES: usize = u8::MAX as usize;

/// Why octets are not a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// A field or a length runs past the end.
    #[error("the message is cut short")]
    Truncated,
    /// A field holds a reserved value, for which 15.2.1 discards the message.
    #[error("{value} is a reserved {field}")]
    Reserved {
        /// The name of the field's type.
        field: &'static str,
        /// What it held.
        value: u8,
    },
    /// The IE with this IEI occurs more often than it may.
    #[error("information element {0:#04x} is repeated")]
    Repeated(u8),
    /// The IE with this IEI should be text and is not UTF-8.
    #[error("information element {0:#04x} is not UTF-8")]
    NotText(u8),
    /// A DATA PAYLOAD's count is zero or is not its number of payloads.
    #[error("the number of payloads is wrong")]
    PayloadCount,
}

impl<'a> Message<'a> {
    /// Decodes the content of one MIME part. IEs may come in any order.
    pub fn decode(octets: &'a [u8]) -> Result<Self, DecodeError> {
        let mut input = Input(octets);
        let first = input.octet()?;
        let message_type = coded(first & !(PROTECTED | AUTHENTICATED))?;
        if first & (PROTECTED | AUTHENTICATED) != 0 {
            return Ok(Self::new(Header::Opaque(Opaque {
                message_type,
                protected: first & PROTECTED != 0,
                authenticated: first & AUTHENTICATED != 0,
                content: input.0,
            })));
        }
        let count = match message_type {
            MessageType::DataPayload => Some(usize::from(input.octet()?)),
            _ => None,
        };
        let mut message = Self::new(input.header(message_type)?);
        while !input.0.is_empty() {
            message.read_element(&mut input)?;
        }
        // One secured IE may enclose several payloads, so with one the count is only a bound.
        let (clear, secured) = (message.payloads.len(), message.secured_payloads.len());
        let wrong = |count| count == 0 || count < clear || (secured == 0 && count != clear);
        if count.is_some_and(wrong) {
            return Err(DecodeError::PayloadCount);
        }
        Ok(message)
    }

    fn read_element(&mut self, input: &mut Input<'a>) -> Result<(), DecodeError> {
        let from_here = input.0;
        let id = input.octet()?;
        match id {
            0x80.. => self.read_half_octet(id & 0xf0, id & 0x0f),
            iei::IN_REPLY_TO => once(&mut self.in_reply_to, id, MessageId(input.array()?)),
            iei::APPLICATION_ID => once(&mut self.application_id, id, input.octet()?),
            iei::SENDER => once(&mut self.sender, id, input.text(id)?),
            iei::RECIPIENT => once(&mut self.recipient, id, input.text(id)?),
            iei::ORGANIZATION => once(&mut self.organization, id, input.text(id)?),
            iei::METADATA => once(&mut self.metadata, id, input.value()?),
            iei::USER_LOCATION => once(&mut self.user_location, id, input.value()?),
            iei::APPLICATION_METADATA => once(&mut self.application_metadata, id, input.value()?),
            iei::EXTENDED_APPLICATION_ID => {
                once(&mut self.extended_application_id, id, input.typed_value()?)
            }
            iei::SECURED_PAYLOAD => again(&mut self.secured_payloads, id, input.value()?),
            iei::GROUP_ID => again(&mut self.group_ids, id, input.text(id)?),
            iei::DEFERRED_FD_SIGNALLING => {
                again(&mut self.deferred_fd_signalling, id, input.value()?)
            }
            iei::PAYLOAD => {
                let (content_type, data) = input.typed_value()?;
                again(&mut self.payloads, id, Payload { content_type, data })
            }
            _ => {
                (self.unread, input.0) = (from_here, &[]);
                Ok(())
            }
        }
    }

    fn read_half_octet(&mut self, id: u8, value: u8) -> Result<(), DecodeError> {
        match id {
            iei::SDS_DISPOSITION_REQUEST => {
                once(&mut self.sds_disposition_request, id, coded(value)?)
            }
            iei::FD_DISPOSITION_REQUEST => {
                once(&mut self.fd_disposition_request, id, coded(value)?)
            }
            iei::MANDATORY_DOWNLOAD => once(&mut self.mandatory_download, id, coded(value)?),
            iei::DATA_QUERY => once(&mut self.data_query, id, coded(value)?),
            iei::EXTENSION_RESPONSE => once(&mut self.extension_response, id, coded(value)?),
            iei::RELEASE_RESPONSE => once(&mut self.release_response, id, coded(value)?),
            _ => Ok(()),
        }
    }
}

/// Every run of `octets` that would read as a Sender MCData user ID holding a URI.
pub(super) fn possible_senders(octets: &[u8]) -> impl Iterator<Item = &str> {
    (0..octets.len())
        .filter(|&at| octets[at] == iei::SENDER)
        .filter_map(|at| Input(&octets[at + 1..]).value().ok())
        .filter(|value| value.len() <= MAX_ID_LEN && value.contains(&b':'))
        .filter_map(|value| str::from_utf8(value).ok())
}

fn coded<T: Coded>(value: u8) -> Result<T, DecodeError> {
    T::from_code(value).ok_or(DecodeError::Reserved {
        field: T::FIELD,
        value,
    })
}

fn once<T>(slot: &mut Option<T>, id: u8, value: T) -> Result<(), DecodeError> {
    slot.replace(value)
        .map_or(Ok(()), |_| Err(DecodeError::Repeated(id)))
}

fn again<T>(list: &mut Vec<T>, id: u8, value: T) -> Result<(), DecodeError> {
    if list.len() == MAX_REPEATED_IES {
        return Err(DecodeError::Repeated(id));
    }
    list.push(value);
    Ok(())
}

/// The octets that are still to be read.
struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn header(&mut self, message_type: MessageType) -> Result<Header<'a>, DecodeError> {
        Ok(match message_type {
            MessageType::SdsSignalling => Header::SdsSignalling(self.stamp()?),
            MessageType::FdSignalling => Header::FdSignalling(self.stamp()?),
            MessageType::DataPayload => Header::DataPayload,
            MessageType::SdsNotification => Header::SdsNotification(self.coded()?, self.stamp()?),
            MessageType::FdNotification => Header::FdNotification(self.coded()?, self.stamp()?),
            MessageType::FdNetworkNotification => {
                Header::FdNetworkNotification(self.coded()?, self.stamp()?)
            }
            MessageType::CommunicationRelease => Header::CommunicationRelease(self.coded()?),
            MessageType::DeferredListRequest => Header::DeferredListRequest,
            MessageType::DeferredListResponse => Header::DeferredListResponse(self.octet()?),
            MessageType::FdHttpTermination => Header::FdHttpTermination(
                ConversationId(self.array()?),
                MessageId(self.array()?),
                self.coded()?,
            ),
        })
    }

    fn stamp(&mut self) -> Result<Stamp, DecodeError> {
        let [a, b, c, d, e] = self.array()?;
        Ok(Stamp {
            time_unix: u64::from_be_bytes([0, 0, 0, a, b, c, d, e]),
            conversation: ConversationId(self.array()?),
            message: MessageId(self.array()?),
        })
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], DecodeError> {
        let (array, rest) = self.0.split_first_chunk().ok_or(DecodeError::Truncated)?;
        self.0 = rest;
        Ok(*array)
    }

    fn octet(&mut self) -> Result<u8, DecodeError> {
        self.array().map(|[octet]| octet)
    }

    fn coded<T: Coded>(&mut self) -> Result<T, DecodeError> {
        coded(self.octet()?)
    }

    /// The value of a TLV-E element whose IEI has been read.
    fn value(&mut self) -> Result<&'a [u8], DecodeError> {
        let len = usize::from(u16::from_be_bytes(self.array()?));
        self.0.split_off(..len).ok_or(DecodeError::Truncated)
    }

    fn typed_value<T: Coded>(&mut self) -> Result<(T, &'a [u8]), DecodeError> {
        let mut value = Self(self.value()?);
        Ok((value.coded()?, value.0))
    }

    fn text(&mut self, id: u8) -> Result<&'a str, DecodeError> {
        str::from_utf8(self.value()?).map_err(|_| DecodeError::NotText(id))
    }
}
