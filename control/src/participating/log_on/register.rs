//! Reading a client's own REGISTER (TS 24.282 clause 7.2.1).

use std::time::Duration;

use mcdata_bodies::{MCDATA_ICSI, PublicIdentity, Service};
use mcdata_sip::{Flow, Message, NameAddr};

use super::{Reading, Request, failed, users_at};
use crate::bindings::Contact;
use crate::control::Context;
use crate::participating::registrar::{Ask, Wish};
use crate::participating::{identify, read_info, read_parts};
use crate::refusal::Refusal;

pub(super) const DEFAULT_EXPIRES_SECS: u32 = 3600;
const MAX_EXPIRES_SECS: u32 = 86_400;
/// What a binding keeps of the request's own text: Contact, Path and Call-ID.
const MAX_KEPT_BYTES: usize = 4096;

pub(super) fn read_contact(
    contact: &NameAddr<'_>,
    path: Vec<String>,
    call_id: &str,
) -> Result<Contact, Refusal> {
    Refusal::plain(400, "Contact is not a SIP URI").when(!contact.uri.is_sip())?;
    let uri = contact.uri.as_str().to_owned();
    let kept = uri.len() + path.iter().map(String::len).sum::<usize>() + call_id.len();
    Refusal::plain(400, "Contact, Path and Call-ID are too long").when(kept > MAX_KEPT_BYTES)?;
    let tags = contact.features();
    let named =
        |service: &Service| tags.has(service.feature_tag()) || tags.has_icsi(service.icsi());
    let services: Vec<_> = Service::ALL.into_iter().filter(named).collect();
    Ok(Contact {
        uri,
        path,
        instance: None,
        tagged: !services.is_empty() || tags.has_icsi(MCDATA_ICSI),
        services,
    })
}

pub(super) fn read_identity(message: &Message) -> Result<PublicIdentity, Refusal> {
    (message.to().uri.as_str().parse()).map_err(|error| Refusal::malformed("To", error))
}

fn read_wish(message: &Message, trusted: bool) -> Result<Wish, Refusal> {
    if message.has_wildcard_contact() {
        Refusal::plain(400, "Contact: * needs Expires: 0").when(message.expires() != Some(0))?;
        return Ok(Wish::Remove(None));
    }
    let mut contacts = message.contacts();
    let Some(contact) = contacts.next() else {
        return Ok(Wish::Query);
    };
    Refusal::plain(403, "a client logs on with one Contact").when(contacts.next().is_some())?;
    let seconds = (contact.expires().or(message.expires())).unwrap_or(DEFAULT_EXPIRES_SECS);
    let path = message.list("Path").filter(|_| trusted).map(String::from);
    let contact = read_contact(&contact, path.collect(), message.call_id())?;
    Ok(match seconds.min(MAX_EXPIRES_SECS) {
        0 => Wish::Remove(Some(contact)),
        seconds => Wish::Bind(contact, Duration::from_secs(seconds.into())),
    })
}

pub(super) fn read(cx: &Context, flow: Flow, message: &Message) -> Result<Reading, Refusal> {
    let request = Request {
        identity: read_identity(message)?,
        source: identify::source(&cx.config, flow, message).map_err(failed)?,
        ask: Ask::Register {
            sequence: (message.call_id().to_owned(), message.cseq()),
            wish: read_wish(message, cx.config.trusts(flow.remote.ip()))?,
        },
    };
    let info = read_info(&read_parts(message)?)?.unwrap_or_default();
    // Without a token, only the flow that has the binding can refresh or end it.
    let users = users_at(cx, &request);
    failed("no access token").when(info.access_token.is_none() && users.is_empty())?;
    Ok(Reading {
        request,
        info,
        users,
        registrar: None,
    })
}
