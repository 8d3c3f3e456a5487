//! What the procedures have in common when they read a request and answer it.

use std::net::SocketAddr;
use std::sync::Arc;

use mcdata_bodies::{McdataId, McdataInfo, resource_lists};
use mcdata_sip::mime::{Part, Parts};
use mcdata_sip::{Flow, IncomingId, Message, NameAddr, Params, Response};
use rand::RngExt;

use super::Participating;
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::Requester;
use crate::refusal::{RETRY_AFTER_SECS, Refusal};

/// Whose request is refused.
#[derive(Clone, Copy)]
pub(super) enum Sender<'a> {
    User(&'a McdataId),
    /// Who it says that it is, and where it is.
    Stranger(&'a str, SocketAddr),
}

/// Logs and counts a refusal, and makes its response.
pub(super) fn refuse(
    cx: &mut Context,
    refusal: &Refusal,
    call_id: &str,
    sender: Sender<'_>,
) -> Response {
    let Refusal {
        status,
        code,
        text,
        detail,
        ..
    } = refusal;
    let (user, peer) = match sender {
        Sender::User(user) => (user.as_str(), None),
        Sender::Stranger(claimed, peer) => (claimed, Some(tracing::field::display(peer))),
    };
    tracing::info!(
        call_id,
        user,
        peer,
        status,
        warning = code,
        reason = &**text,
        detail = detail.as_deref(),
        "refused a request"
    );
    *cx.stats.refusals.entry((*status, *code)).or_default() += 1;
    let response = refusal.response(&cx.config.domain);
    match status {
        300 => response.contact(format!("<{}>", cx.config.psi)),
        423 => response.header("Min-Expires", u32::MAX.to_string()),
        489 => response.header("Allow-Events", "conference, poc-settings, presence"),
        500 | 503 => {
            let seconds = cx.rng.random_range(RETRY_AFTER_SECS..=2 * RETRY_AFTER_SECS);
            response.header("Retry-After", seconds.to_string())
        }
        _ => response,
    }
}

impl Participating {
    /// The response with which `user`'s request is refused.
    pub(super) fn refusal_of(
        &self,
        cx: &mut Context,
        id: IncomingId,
        user: &McdataId,
        refusal: &Refusal,
    ) -> Response {
        let call_id = self.endpoint.header_of(id, "Call-ID").unwrap_or_default();
        refuse(cx, refusal, call_id, Sender::User(user))
    }

    pub(super) fn decline(
        &mut self,
        cx: &mut Context,
        id: IncomingId,
        user: &McdataId,
        refusal: &Refusal,
    ) {
        let response = self.refusal_of(cx, id, user, refusal);
        self.endpoint.respond(cx.now, id, response);
    }

    /// Refuses a request from somebody who may be a stranger, leaving nothing behind.
    pub(super) fn turn_away(
        &mut self,
        cx: &mut Context,
        id: IncomingId,
        flow: Flow,
        refusal: &Refusal,
    ) {
        let header = |name| self.endpoint.header_of(id, name).unwrap_or_default();
        let is_register = header("CSeq").ends_with("REGISTER");
        let claimed = NameAddr::parse(header(if is_register { "To" } else { "From" }));
        let sender = Sender::Stranger(claimed.map_or("", |it| it.uri.as_str()), flow.remote);
        let response = refuse(cx, refusal, header("Call-ID"), sender);
        self.endpoint.respond_statelessly(cx.now, id, response);
    }
}

pub(super) fn requester(cx: &Context, request: IncomingId, client: &Arc<Binding>) -> Requester {
    Requester {
        core: cx.core,
        request,
        client: client.clone(),
    }
}

/// Where our requests go in a dialog that `client` began over `flow`. The SIP core may close a
/// connection at any time, and the dialog goes on through the next hop.
pub(super) fn dialog_flow(cx: &Context, client: &Binding, flow: Flow) -> Flow {
    cx.config
        .next_hop
        .filter(|_| client.source.is_core())
        .unwrap_or(flow)
}

pub(super) fn event_of(message: &Message) -> &str {
    Params::split(message.header("Event").unwrap_or_default()).0
}

pub(super) fn read_parts(message: &Message) -> Result<Parts<'_>, Refusal> {
    message
        .parts()
        .map_err(|error| Refusal::malformed("body", error))
}

pub(super) fn read_info(parts: &Parts<'_>) -> Result<Option<McdataInfo>, Refusal> {
    let Some(part) = McdataInfo::find_part(parts) else {
        return Ok(None);
    };
    let info =
        McdataInfo::parse(part.body()).map_err(|error| Refusal::malformed("mcdata-info", error))?;
    Refusal::CANNOT_DECRYPT.when(info.encrypted)?;
    Ok(Some(info))
}

pub(super) fn read_list(part: Option<&Part<'_>>) -> Result<Option<Vec<String>>, Refusal> {
    let list = part
        .map(|part| resource_lists::parse(part.body()))
        .transpose();
    list.map_err(|error| Refusal::malformed("resource list", error))
}
