//! Conversions to and from rsip's types. They allocate, and the endpoint does not use them.

use bytes::Bytes;
use rsip::message::HasHeaders;

use super::{Message, ParseError};
use crate::header::Name;

impl<B: AsRef<[u8]>> TryFrom<&Message<B>> for rsip::SipMessage {
    type Error = rsip::Error;

    fn try_from(message: &Message<B>) -> Result<Self, Self::Error> {
        Self::try_from(message.as_bytes())
    }
}

impl TryFrom<rsip::SipMessage> for Message {
    type Error = ParseError;

    fn try_from(mut message: rsip::SipMessage) -> Result<Self, Self::Error> {
        // rsip writes a body as lossy text and trusts whatever Content-Length it was given.
        let body = std::mem::take(message.body_mut());
        let headers = message.headers_mut();
        headers.retain(|header| match header {
            rsip::Header::ContentLength(_) => false,
            rsip::Header::Other(name, _) => Name::of(name.as_bytes()) != Name::ContentLength,
            _ => true,
        });
        headers.push(rsip::Header::ContentLength(body.len().to_string().into()));
        // Its status line holds an identifier where the reason phrase belongs.
        if let rsip::SipMessage::Response(response) = &mut message
            && !matches!(response.status_code, rsip::StatusCode::Other(..))
        {
            let status = response.status_code.code();
            response.status_code =
                rsip::StatusCode::Other(status, crate::reason_phrase(status).to_owned());
        }
        let mut bytes = message.to_string().into_bytes();
        bytes.extend_from_slice(&body);
        Self::parse(Bytes::from(bytes))
    }
}
