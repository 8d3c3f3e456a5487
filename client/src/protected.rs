//! Content under end-to-end security (TS 33.180 8.5), which this crate carries and never reads.

use bytes::Bytes;
use mcdata_bodies::binary::{Header, Message, MessageType};

/// A part of a message that only a holder of its [key](crate::Keys) can read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Protected {
    /// A whole binary message, from its first octet on, which has the bit for protected (0x40) or
    /// for authenticated (0x80). Only a DATA PAYLOAD can be sent, and only alone.
    Message(Bytes),
    /// The value of a Security parameters and Payload element (IEI 7A) in a DATA PAYLOAD.
    Element(Bytes),
}

impl Protected {
    /// The octets, as they are on the wire.
    pub fn bytes(&self) -> &Bytes {
        let (Self::Message(bytes) | Self::Element(bytes)) = self;
        bytes
    }

    /// All that `message` has.
    pub(crate) fn read(message: &Message<'_>) -> impl Iterator<Item = Self> {
        // An opaque message has no elements, so this gives the octets that came.
        let whole = matches!(message.header, Header::Opaque(_)).then(|| message.encode().ok());
        let whole = whole.flatten().map(|it| Self::Message(it.into()));
        let elements = message.secured_payloads.iter();
        (whole.into_iter()).chain(elements.map(|it| Self::Element(Bytes::copy_from_slice(it))))
    }

    /// The DATA PAYLOAD that `parts` make, if they make one.
    pub(crate) fn data_payload(parts: &[Self]) -> Option<Message<'_>> {
        if let [Self::Message(bytes)] = parts {
            return Message::decode(bytes).ok().filter(|it| {
                matches!(it.header, Header::Opaque(it) if it.message_type == MessageType::DataPayload)
            });
        }
        let values = parts.iter().map(|part| match part {
            Self::Element(value) => Some(&value[..]),
            Self::Message(_) => None,
        });
        let mut message = Message::new(Header::DataPayload);
        message.secured_payloads = values.collect::<Option<_>>()?;
        Some(message)
    }
}
