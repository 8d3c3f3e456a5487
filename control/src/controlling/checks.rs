//! The checks that the controlling function's procedures have in common.

use bytes::Bytes;
use mcdata_bodies::binary::MessageType;
use mcdata_bodies::policy::ServiceConfig;
use mcdata_bodies::{Service, ShortData, content_type};
use mcdata_sip::sdp::FileTransfer;

use crate::mail::{Offer, Setup};
use crate::refusal::Refusal;

/// The FD SIGNALLING PAYLOAD and the file attributes together. Every member's INVITE has a copy.
const FILE_DESCRIPTION_BYTES: usize = 8 << 10;

pub(super) fn accept_contact(setup: &Setup) -> Result<(), Refusal> {
    let lacks = |what| Refusal::plain(403, format!("Accept-Contact lacks {what}"));
    match (setup.accepts_feature_tag, setup.accepts_icsi) {
        (false, _) => Err(lacks(setup.service.feature_tag().trim_start_matches('+'))),
        (_, false) => Err(lacks(setup.service.icsi())),
        _ => Ok(()),
    }
}

/// For FD, the one FD SIGNALLING PAYLOAD of the request (clause 6.2.2.3).
pub(super) fn fd_signalling(setup: &Setup) -> Result<Option<Bytes>, Refusal> {
    let part = match (setup.service, &setup.signalling[..]) {
        (Service::Sds, _) => return Ok(None),
        (Service::Fd, []) => {
            return Err(Refusal::BODIES_MISSING.because("no FD SIGNALLING PAYLOAD"));
        }
        (Service::Fd, [part]) => part,
        (Service::Fd, _) => return Err(Refusal::NOT_ONE_FD_SIGNALLING),
    };
    let attributes = match &setup.offer {
        Ok(Offer::File(file)) => attributes_len(file),
        _ => 0,
    };
    Refusal::plain(413, "the description of the file is too long")
        .when(part.len() + attributes > FILE_DESCRIPTION_BYTES)?;
    let content = ShortData::parse(content_type::SIGNALLING, part)
        .map_err(|error| Refusal::malformed("FD SIGNALLING PAYLOAD", error))?;
    let is_fd = content
        .messages()
        .all(|it| it.header.message_type() == MessageType::FdSignalling);
    Refusal::NOT_ONE_FD_SIGNALLING.when(!is_fd)?;
    Refusal::plain(403, "Sender MCData user ID names another user")
        .when(!content.names_only(&setup.caller))?;
    Ok(Some(part.clone()))
}

fn attributes_len(file: &FileTransfer) -> usize {
    let selector = file.selector.as_ref().map(ToString::to_string);
    [
        &selector,
        &file.transfer_id,
        &file.date,
        &file.description,
        &file.disposition,
    ]
    .into_iter()
    .flatten()
    .map(String::len)
    .sum()
}

/// Clause 11.1 steps 5 and 6, where the offer names a size. The switch checks what is then sent.
pub(super) fn size(offer: &Offer, service: &ServiceConfig) -> Result<(), Refusal> {
    let exceeds =
        |size: Option<u64>, max: Option<u64>| size.zip(max).is_some_and(|(size, max)| size > max);
    match offer {
        Offer::SdsSession => Ok(()),
        Offer::StandaloneSds { size } => {
            Refusal::SDS_TOO_LARGE.when(exceeds(*size, service.max_data_size_sds_bytes))
        }
        Offer::File(file) => {
            Refusal::FILE_TOO_LARGE.when(exceeds(file.size(), service.max_data_size_fd_bytes))
        }
    }
}
