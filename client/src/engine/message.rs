//! Sorts the server's MESSAGEs by what they hold.

use std::time::Instant;

use mcdata_bodies::{McdataId, McdataInfo, RequestType, ShortData, ShortDataError};
use mcdata_sip::{IncomingId, Message, Response};

use super::Engine;
use super::invited::{NOT_ACCEPTABLE, NOT_FOUND};
use super::signalling::read_bodies;

const BAD_REQUEST: u16 = 400;

impl Engine {
    pub(super) fn message_received(
        &mut self,
        now: Instant,
        request: IncomingId,
        message: &Message,
    ) {
        let info = read_bodies(message).1;
        let response = match self.addressee(message, &info) {
            Some(user) => self.take_message(now, (request, message), user, info),
            None => Some(Response::new(NOT_FOUND)),
        };
        if let Some(response) = response {
            self.endpoint.respond(now, request, response);
        }
    }

    /// `None` if the response waits for the application.
    fn take_message(
        &mut self,
        now: Instant,
        (request, message): (IncomingId, &Message),
        user: McdataId,
        info: McdataInfo,
    ) -> Option<Response> {
        use RequestType::{AdhocGroupSds, GroupSds, OneToOneSds};
        let is_short_data = matches!(
            info.request_type,
            Some(OneToOneSds | GroupSds | AdhocGroupSds)
        );
        let content_type = message.header("Content-Type");
        let data = content_type.map(|it| ShortData::parse(it, message.body()));
        let is_taken = match data {
            None | Some(Err(ShortDataError::UnsupportedType)) => {
                self.take_receipt(now, &user, &info) || self.take_news(now, &user, message, &info)
            }
            Some(Err(_)) => return Some(Response::new(BAD_REQUEST)),
            Some(Ok(data)) if is_short_data => {
                return self.short_data_received(now, (request, message), user, info, &data);
            }
            Some(Ok(_)) => self.dispositions_received(&user, message, &info),
        };
        Some(match is_taken {
            true => Response::ok(),
            false => self.unwanted_message(),
        })
    }

    /// A 200 would say that the user has it.
    pub(super) fn unwanted_message(&self) -> Response {
        self.refusal(NOT_ACCEPTABLE, "this client does not take such a MESSAGE")
    }
}
