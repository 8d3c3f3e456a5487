//! Key material for end-to-end security (TS 33.180), which this crate carries and never reads.

use bytes::Bytes;
use mcdata_bodies::content_type::MIKEY;
use mcdata_sip::Message;
use mcdata_sip::mime::Multipart;
use mcdata_sip::sdp::SessionDescription;

const KEY_MGMT: &str = "key-mgmt:";

/// What one side of a communication gives the other.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Keys {
    /// The `application/mikey` part.
    pub mikey: Option<Bytes>,
    /// The values of `a=key-mgmt` lines (RFC 4567), such as `mikey AQAFgM0X...`.
    pub key_mgmt: Vec<String>,
}

impl Keys {
    pub(crate) fn read(message: &Message, sdp: Option<&SessionDescription>) -> Self {
        let parts = message.parts().ok();
        let mikey = parts.as_ref().and_then(|parts| parts.find(MIKEY));
        let levels = [
            sdp.map(|it| &it.attributes),
            sdp.and_then(|it| Some(&it.msrp()?.attributes)),
            sdp.and_then(|it| Some(&it.gre()?.attributes)),
        ];
        let lines = levels.into_iter().flatten().flatten();
        Self {
            mikey: mikey.map(|part| Bytes::copy_from_slice(part.body())),
            key_mgmt: lines
                .filter_map(|line| Some(line.strip_prefix(KEY_MGMT)?.to_owned()))
                .collect(),
        }
    }

    /// Writes `description` with the lines.
    pub(crate) fn describe(&self, mut description: SessionDescription) -> Vec<u8> {
        let lines = self.key_mgmt.iter().map(|it| format!("{KEY_MGMT}{it}"));
        description.attributes.extend(lines);
        description.to_bytes()
    }

    pub(crate) fn add_part<'a>(&'a self, body: Multipart<'a>) -> Multipart<'a> {
        match &self.mikey {
            Some(mikey) => body.part(MIKEY, mikey),
            None => body,
        }
    }
}
