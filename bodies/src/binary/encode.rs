//! Writes a binary message.

use super::{AUTHENTICATED, Header, MAX_REPEATED_IES, Message, PROTECTED, Stamp, iei};

/// Why a message does not fit its encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EncodeError {
    /// The value of the IE with this IEI needs more than a 16-bit length.
    #[error("information element {0:#04x} is longer than 65535 octets")]
    TooLong(u8),
    /// A DATA PAYLOAD has no payloads, or too many.
    #[error("a DATA PAYLOAD holds 1 to {MAX_REPEATED_IES} payloads")]
    PayloadCount,
    /// The time needs more than 40 bits.
    #[error("the time is out of range")]
    Time,
}

impl Message<'_> {
    /// Encodes the message, with its IEs in the order of clause 15.1.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        let mut out = Output(Vec::with_capacity(128 + self.payload_size()));
        self.write_header(&mut out)?;
        self.write_fixed_size_elements(&mut out.0);
        out.values(iei::SECURED_PAYLOAD, &self.secured_payloads)?;
        for payload in &self.payloads {
            out.value(iei::PAYLOAD, &[payload.content_type as u8], payload.data)?;
        }
        out.values(iei::METADATA, self.metadata)?;
        out.values(iei::GROUP_ID, &self.group_ids)?;
        out.values(iei::DEFERRED_FD_SIGNALLING, &self.deferred_fd_signalling)?;
        out.values(iei::RECIPIENT, self.recipient)?;
        if let Some((form, data)) = self.extended_application_id {
            out.value(iei::EXTENDED_APPLICATION_ID, &[form as u8], data)?;
        }
        out.values(iei::USER_LOCATION, self.user_location)?;
        out.values(iei::ORGANIZATION, self.organization)?;
        out.values(iei::SENDER, self.sender)?;
        out.values(iei::APPLICATION_METADATA, self.application_metadata)?;
        out.0.extend_from_slice(self.unread);
        Ok(out.0)
    }

    fn write_header(&self, out: &mut Output) -> Result<(), EncodeError> {
        out.0.push(self.header.message_type() as u8);
        match self.header {
            Header::SdsSignalling(stamp) | Header::FdSignalling(stamp) => out.stamp(None, stamp)?,
            Header::SdsNotification(kind, stamp) => out.stamp(Some(kind as u8), stamp)?,
            Header::FdNotification(kind, stamp) => out.stamp(Some(kind as u8), stamp)?,
            Header::FdNetworkNotification(kind, stamp) => out.stamp(Some(kind as u8), stamp)?,
            Header::DataPayload => {
                match u8::try_from(self.payloads.len() + self.secured_payloads.len()) {
                    Ok(count @ 1..) => out.0.push(count),
                    _ => return Err(EncodeError::PayloadCount),
                }
            }
            Header::CommunicationRelease(kind) => out.0.push(kind as u8),
            Header::DeferredListRequest => {}
            Header::DeferredListResponse(count) => out.0.push(count),
            Header::FdHttpTermination(conversation, message, kind) => {
                out.0.extend(conversation.0);
                out.0.extend(message.0);
                out.0.push(kind as u8);
            }
            Header::Opaque(opaque) => {
                out.0[0] |= u8::from(opaque.protected) * PROTECTED;
                out.0[0] |= u8::from(opaque.authenticated) * AUTHENTICATED;
                out.0.extend_from_slice(opaque.content);
            }
        }
        Ok(())
    }

    fn write_fixed_size_elements(&self, out: &mut Vec<u8>) {
        if let Some(id) = self.in_reply_to {
            out.push(iei::IN_REPLY_TO);
            out.extend(id.0);
        }
        if let Some(id) = self.application_id {
            out.extend([iei::APPLICATION_ID, id]);
        }
        let half_octets = [
            (self.sds_disposition_request).map(|v| iei::SDS_DISPOSITION_REQUEST | v as u8),
            (self.fd_disposition_request).map(|v| iei::FD_DISPOSITION_REQUEST | v as u8),
            (self.mandatory_download).map(|v| iei::MANDATORY_DOWNLOAD | v as u8),
            (self.data_query).map(|v| iei::DATA_QUERY | v as u8),
            (self.extension_response).map(|v| iei::EXTENSION_RESPONSE | v as u8),
            (self.release_response).map(|v| iei::RELEASE_RESPONSE | v as u8),
        ];
        out.extend(half_octets.into_iter().flatten());
    }
}

struct Output(Vec<u8>);

impl Output {
    /// A notification's type goes before its time.
    fn stamp(&mut self, notification: Option<u8>, stamp: Stamp) -> Result<(), EncodeError> {
        let [0, 0, 0, time @ ..] = stamp.time_unix.to_be_bytes() else {
            return Err(EncodeError::Time);
        };
        self.0.extend(notification);
        self.0.extend(time);
        self.0.extend(stamp.conversation.0);
        self.0.extend(stamp.message.0);
        Ok(())
    }

    fn value(&mut self, id: u8, prefix: &[u8], data: &[u8]) -> Result<(), EncodeError> {
        let len = u16::try_from(prefix.len() + data.len()).map_err(|_| EncodeError::TooLong(id))?;
        self.0.push(id);
        self.0.extend(len.to_be_bytes());
        self.0.extend_from_slice(prefix);
        self.0.extend_from_slice(data);
        Ok(())
    }

    fn values(
        &mut self,
        id: u8,
        values: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Result<(), EncodeError> {
        (values.into_iter()).try_for_each(|value| self.value(id, &[], value.as_ref()))
    }
}
