//! Passing on what clients say to each other about keys: `application/mikey` parts, and `key-mgmt`
//! attributes (RFC 4567) at the level at which they came.

use mcdata_bodies::content_type;
use mcdata_sip::mime::Parts;
use mcdata_sip::sdp::{Media, SessionDescription};

use crate::call::{Enclosed, Keys};
use crate::refusal::Refusal;

/// Every member's INVITE has a copy.
const KEYS_BYTES: usize = 16 << 10;

pub(super) fn check_len(len: usize) -> Result<(), Refusal> {
    Refusal::plain(413, "the key management data is too long").when(len > KEYS_BYTES)
}

impl Keys {
    pub(super) fn read(
        parts: &Parts<'_>,
        description: Option<&SessionDescription>,
    ) -> Result<Self, Refusal> {
        let of = |attributes: Option<&Vec<String>>| -> Vec<String> {
            attributes
                .into_iter()
                .flatten()
                .filter(|it| it.starts_with("key-mgmt:"))
                .cloned()
                .collect()
        };
        let stream = description.and_then(|it| {
            it.msrp()
                .map(|it| &it.attributes)
                .or(it.gre().map(|it| &it.attributes))
        });
        let keys = Self {
            mikey: Enclosed::of(parts, &[content_type::MIKEY]),
            of_session: of(description.map(|it| &it.attributes)),
            of_media: of(stream),
        };
        let attributes = keys.of_session.iter().chain(&keys.of_media);
        check_len(keys.mikey.len() + attributes.map(String::len).sum::<usize>())?;
        Ok(keys)
    }

    /// `description` is ours, and has one live stream.
    pub(super) fn add_to(&self, description: &mut SessionDescription) {
        description.attributes.extend_from_slice(&self.of_session);
        for media in &mut description.media {
            match media {
                Media::Msrp(it) if it.port != 0 => it.attributes.extend_from_slice(&self.of_media),
                Media::Gre(it) if it.port != 0 => it.attributes.extend_from_slice(&self.of_media),
                _ => {}
            }
        }
    }
}
