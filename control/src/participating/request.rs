//! What the procedures have in common when they read a request and answer it.

use std::sync::Arc;

use mcdata_bodies::{McdataInfo, resource_lists};
use mcdata_sip::mime::{Part, Parts};
use mcdata_sip::{Flow, IncomingId, Message, Params, Response};
use rand::RngExt;

use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::Requester;
use crate::refusal::{RETRY_AFTER_SECS, Refusal};

/// Logs and counts a refusal, and makes its response. `who` is a user, or else an address.
pub(super) fn refuse(cx: &mut Context, refusal: &Refusal, who: &dyn std::fmt::Display) -> Response {
    let Refusal {
        status,
        code,
        text,
        detail,
    } = refusal;
    tracing::info!(%who, status, warning = code, cause = ?text, detail = detail.as_deref(), "refused a request");
    *cx.stats.refusals.entry((*status, *code)).or_default() += 1;
    let response = refusal.response(&cx.config.domain);
    match status {
        423 => response.header("Min-Expires", u32::MAX.to_string()),
        489 => response.header("Allow-Events", "conference, poc-settings, presence"),
        500 => {
            let seconds = cx.rng.random_range(RETRY_AFTER_SECS..=2 * RETRY_AFTER_SECS);
            response.header("Retry-After", seconds.to_string())
        }
        _ => response,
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
