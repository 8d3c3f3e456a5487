//! Standalone SDS by SIP MESSAGE (TS 24.282 9.2.2): a communication with no dialog and no
//! connection. One that arrives is an invitation, so that it has its 200 only when the application
//! has taken it.

use std::time::Instant;

use bytes::Bytes;
use mcdata_bodies::content_type::{PAYLOAD, SIGNALLING};
use mcdata_bodies::{McdataId, McdataInfo, ShortData, TargetId};
use mcdata_sip::sdp::Direction;
use mcdata_sip::{Failure, IncomingId, Message, Response};

use super::communication::Phase;
use super::dispositions::{Route, Stage};
use super::invited::{BUSY, Offered};
use super::limits::{INVITED_WITHIN, OPERATION, PAGE_BYTES};
use super::pager::Page;
use super::setup::Setup;
use super::{CommunicationId, Engine, Event, MessageNumber};
use crate::{EndCause, Kind, Refusal, ShortMessage, Target};

const TOO_LARGE: u16 = 413;
const TOO_LARGE_FOR_MESSAGE: u16 = 203;

/// The SDS SIGNALLING PAYLOAD and the DATA PAYLOAD of a MESSAGE, and whom they are for.
pub(super) struct Paged {
    pub(super) target: TargetId,
    pub(super) signalling: Vec<u8>,
    pub(super) payload: Vec<u8>,
}

impl Engine {
    /// Whom a MESSAGE would be for, if `size` bytes of payload go by one (9.2.1.1).
    pub(super) fn page_target(&self, to: &Target, size: u64) -> Option<TargetId> {
        let service = self.config.service.as_ref();
        let limit = service.and_then(|it| it.max_payload_size_sds_cplane_bytes);
        let needs_sdp = to.over_msrp || to.raise.is_some() || !to.keys.key_mgmt.is_empty();
        (to.members.single()).filter(|_| size <= limit.unwrap_or(PAGE_BYTES) && !needs_sdp)
    }

    pub(super) fn start_paged(
        &mut self,
        now: Instant,
        id: CommunicationId,
        setup: &Setup,
        paged: &Paged,
    ) {
        let parts = [
            (SIGNALLING, &paged.signalling[..]),
            (PAYLOAD, &paged.payload[..]),
        ];
        let (content_type, body) = setup.body(None, self.info(), true, &parts);
        let message = self.service_message(&setup.user, setup.kind.service());
        let message = self.with_priority(message, setup).body(&content_type, body);
        let until = now + OPERATION;
        self.communications[id].phase = Phase::Paging { until };
        self.page(now, paged.target.clone(), Page::ShortData(id), message);
        self.settle(now, id);
    }

    pub(super) fn short_data_answered(
        &mut self,
        now: Instant,
        id: CommunicationId,
        result: Result<&Message, Failure>,
    ) {
        let communication = self.communications.get_mut(id);
        let Some(communication) =
            communication.filter(|it| matches!(it.phase, Phase::Paging { .. }))
        else {
            return;
        };
        let cause = match result {
            Err(failure) => mcdata_sip::EndCause::from(failure).into(),
            Ok(response) if response.status() < Some(300) => {
                communication.details.by_message = true;
                let details = Box::new(communication.details.clone());
                self.events.push_back(Event::Established(id, details));
                self.events.push_back(Event::Accepted(id, MessageNumber(0)));
                EndCause::Completed
            }
            Ok(response) if communication.redirect(response) => return self.start(now, id),
            Ok(response) => match (Refusal::from_sip(response), &mut communication.setup) {
                (refusal, Some(setup)) if refusal.warning_code == Some(TOO_LARGE_FOR_MESSAGE) => {
                    setup.paged = None;
                    return self.start(now, id);
                }
                (refusal, _) => EndCause::Refused(refusal),
            },
        };
        self.finish(now, id, cause, false);
    }

    /// Invites the application to the message, or returns the response if that is known now.
    pub(super) fn short_data_received(
        &mut self,
        now: Instant,
        (request, sip): (IncomingId, &Message),
        user: McdataId,
        info: McdataInfo,
        data: &ShortData<'_>,
    ) -> Option<Response> {
        if data.payload_size() as u64 > self.config.max_message_bytes {
            return Some(Response::new(TOO_LARGE));
        }
        // The payloads are copied, so that they do not keep the request.
        let Some(mut message) = ShortMessage::read(data, &Bytes::new()) else {
            return Some(self.unwanted_message());
        };
        message.sender = message.sender.or(info.calling_user_id.clone());
        let route = Route {
            user: user.clone(),
            originator: message.sender.clone(),
            group: info.calling_group_id.clone(),
            session: None,
        };
        message.owed = data.signalling().find_map(|it| route.owed(&it));
        match self.ledger.stage(&message) {
            None | Some(Stage::Missed) if self.check_room().is_ok() => {}
            None | Some(Stage::Missed | Stage::Offered) => return Some(Response::new(BUSY)),
            Some(stage) => {
                self.report_again(now, &message, stage);
                return Some(Response::ok());
            }
        }
        self.ledger.set_stage(&message, Stage::Offered);
        let path = self.new_path();
        let id = self.add_communication(user, Kind::Standalone, Direction::RecvOnly, path);
        let communication = &mut self.communications[id];
        communication.details.by_message = true;
        communication.phase = Phase::Invited(Box::new(Offered::Paged {
            request,
            until: now + INVITED_WITHIN,
            message,
        }));
        self.announce_invitation(now, id, sip, None, info);
        self.settle(now, id);
        None
    }

    pub(super) fn accept_paged(
        &mut self,
        now: Instant,
        id: CommunicationId,
        request: IncomingId,
        message: ShortMessage,
    ) {
        self.endpoint.respond(now, request, Response::ok());
        self.ledger.set_stage(&message, Stage::Taken);
        let details = Box::new(self.communications[id].details.clone());
        self.events.push_back(Event::Established(id, details));
        self.events.push_back(Event::Message(id, message));
        self.finish(now, id, EndCause::Completed, false);
    }
}
