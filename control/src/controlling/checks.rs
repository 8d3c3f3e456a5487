//! The checks that the controlling function's procedures have in common.

use bytes::Bytes;
use mcdata_bodies::binary::MessageType;
use mcdata_bodies::criteria::Criteria;
use mcdata_bodies::policy::ServiceConfig;
use mcdata_bodies::{Service, ShortData, content_type, resource_lists};
use mcdata_sip::sdp::FileTransfer;

use crate::call::Offer;
use crate::mail::Setup;
use crate::refusal::Refusal;

/// The FD SIGNALLING PAYLOAD and the file attributes together. Every member's INVITE has a copy.
const FILE_DESCRIPTION_BYTES: usize = 8 << 10;

pub(super) fn accept_contact(setup: &Setup) -> Result<(), Refusal> {
    let lacks = |what| Refusal::plain(403, format!("Accept-Contact lacks {what}"));
    match (setup.accepts_feature_tag, setup.accepts_icsi) {
        (false, _) => Err(lacks(
            setup.kind.service.feature_tag().trim_start_matches('+'),
        )),
        (_, false) => Err(lacks(setup.kind.service.icsi())),
        _ => Ok(()),
    }
}

/// For FD, the one FD SIGNALLING PAYLOAD of the request (clause 6.2.2.3).
pub(super) fn fd_signalling(setup: &Setup) -> Result<Option<Bytes>, Refusal> {
    let part = match (setup.kind.service, &setup.signalling.0[..]) {
        (Service::Sds | Service::Ipconn, _) => return Ok(None),
        (Service::Fd, []) => {
            return Err(Refusal::BODIES_MISSING.because("no FD SIGNALLING PAYLOAD"));
        }
        (Service::Fd, [(_, part)]) => part,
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
    Refusal::NOT_THE_SENDER.when(!content.names_only(&setup.caller.user))?;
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

pub(super) fn adhoc_supported(service: &ServiceConfig) -> Result<(), Refusal> {
    Refusal::ADHOC_UNSUPPORTED.when(!service.allow_adhoc_group_data_comn_support)
}

/// `count` leaves out the originator. Without a limit, a group may be as large as a list.
pub(super) fn participants(count: usize, service: &ServiceConfig) -> Result<(), Refusal> {
    let max = service
        .max_no_participants
        .unwrap_or(resource_lists::MAX_ENTRIES);
    Refusal::TOO_MANY_PARTICIPANTS.when(count > max)
}

pub(super) fn criteria(text: &str) -> Result<Criteria, Refusal> {
    (text.parse::<Criteria>())
        .map_err(|error| Refusal::PARTICIPANTS_UNKNOWN.because(error.to_string()))
}
