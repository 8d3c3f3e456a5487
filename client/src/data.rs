//! What a short data message of ours carries.

use mcdata_bodies::binary::{Message, Payload};

use crate::{Error, Protected};

const TOO_LONG: Error =
    Error::Invalid("a message holds 1 to 255 payloads of at most 65,534 bytes each");
const NO_DATA_PAYLOAD: Error =
    Error::Invalid("a protected message must be a DATA PAYLOAD with its bit set, and go alone");

/// The content of a message to send. A slice or an array of either kind of part converts into it.
#[derive(Clone, Copy, Debug)]
pub enum Data<'a> {
    /// Payloads that anybody can read.
    Clear(&'a [Payload<'a>]),
    /// What the application has protected. The signalling stays clear, so dispositions work.
    Protected(&'a [Protected]),
}

impl<'a> Data<'a> {
    fn message(self) -> Option<Message<'a>> {
        match self {
            Self::Clear(payloads) => Some(Message::data_payload(payloads)),
            Self::Protected(parts) => Protected::data_payload(parts),
        }
    }

    /// The size that the SDS limits count.
    pub(crate) fn size(self) -> u64 {
        self.message().map_or(0, |it| it.payload_size() as u64)
    }

    /// The DATA PAYLOAD.
    pub(crate) fn encode(self) -> Result<Vec<u8>, Error> {
        let message = self.message().ok_or(NO_DATA_PAYLOAD)?;
        message.encode().map_err(|_| TOO_LONG)
    }
}

impl<'a> From<&'a [Payload<'a>]> for Data<'a> {
    fn from(payloads: &'a [Payload<'a>]) -> Self {
        Self::Clear(payloads)
    }
}

impl<'a, const N: usize> From<&'a [Payload<'a>; N]> for Data<'a> {
    fn from(payloads: &'a [Payload<'a>; N]) -> Self {
        Self::Clear(payloads)
    }
}

impl<'a> From<&'a [Protected]> for Data<'a> {
    fn from(parts: &'a [Protected]) -> Self {
        Self::Protected(parts)
    }
}

impl<'a, const N: usize> From<&'a [Protected; N]> for Data<'a> {
    fn from(parts: &'a [Protected; N]) -> Self {
        Self::Protected(parts)
    }
}
