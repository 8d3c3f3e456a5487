//! Reading a PUBLISH of service settings, with or without a token (TS 24.282 clause 7.3.3, RFC 3903
//! section 6).

use std::time::Duration;

use mcdata_bodies::{PocSettings, content_type};
use mcdata_sip::{Flow, Message, NameAddr, Transport};

use super::register::{DEFAULT_EXPIRES_SECS, read_contact};
use super::third_party::read_ue_contact;
use super::{Reading, Request, failed};
use crate::bindings::{Contact, Source};
use crate::control::Context;
use crate::participating::identify::{self, Callers};
use crate::participating::registrar::{Ask, Publication};
use crate::participating::{read_info, read_parts};
use crate::refusal::Refusal;

pub(in crate::participating) fn if_match(message: &Message) -> Result<Option<String>, Refusal> {
    let mut tags = message.list("SIP-If-Match");
    let tag = tags.next().map(String::from);
    Refusal::plain(400, "more than one entity-tag").when(tags.next().is_some())?;
    Ok(tag)
}

/// A PUBLISH need have no Contact, since requests go back over its flow anyway.
fn contact(message: &Message, source: Source) -> Result<Contact, Refusal> {
    let transport = match source.flow.transport {
        Transport::Udp => "",
        Transport::Tcp => ";transport=tcp",
    };
    let made = format!(
        "<sip:{}{transport}>",
        source.client.unwrap_or(source.flow.remote)
    );
    let contact = (message.contacts().next().or_else(|| NameAddr::parse(&made)))
        .ok_or(Refusal::plain(400, "no Contact"))?;
    match source.is_core() {
        true => read_ue_contact(&contact, ""),
        false => read_contact(&contact, Vec::new(), ""),
    }
}

pub(super) fn read(cx: &Context, flow: Flow, message: &Message) -> Result<Reading, Refusal> {
    identify::check_psi(&cx.config, message)?;
    let parts = read_parts(message)?;
    let info = read_info(&parts)?.unwrap_or_default();
    let settings = (parts.find(content_type::POC_SETTINGS))
        .map(|part| PocSettings::parse(part.body()))
        .transpose()
        .map_err(|error| Refusal::malformed("poc-settings", error))?;
    let if_match = if_match(message)?;
    Refusal::plain(400, "a first PUBLISH needs a poc-settings body")
        .when(settings.is_none() && if_match.is_none())?;

    let named = info
        .client_id
        .clone()
        .or(settings.as_ref().and_then(|it| it.client.clone()));
    let (identity, source, client, users) = if info.access_token.is_some() {
        // Step 1.
        let (claimed, source) = identify::claim(&cx.config, flow, message).map_err(failed)?;
        let identity = claimed
            .into_iter()
            .next()
            .ok_or_else(|| failed("no public identity"))?;
        (identity, source, named, Vec::new())
    } else {
        let callers = Callers::of(cx, flow, message).map_err(|unknown| match if_match {
            Some(_) => Refusal::NO_SUCH_ENTITY_TAG,
            None => unknown,
        })?;
        let tagged = callers.0.iter().find(|it| {
            (it.settings.zip(if_match.as_deref()))
                .is_some_and(|(settings, tag)| settings.tag.is(tag))
        });
        let caller = tagged.map_or_else(|| callers.pick(named.as_ref()), Ok)?;
        Refusal::plain(403, "the settings are another user's").when(
            info.request_uri
                .as_ref()
                .is_some_and(|it| it.as_str() != caller.user.as_str()),
        )?;
        let client = Some(caller.client_id.clone());
        (
            caller.identity.clone(),
            caller.source,
            client,
            vec![caller.user.clone()],
        )
    };
    let publication = Publication {
        client: client.ok_or_else(|| failed("no mcdata-client-id"))?,
        contact: contact(message, source)?,
        if_match,
        profile: settings.map(|it| it.profile_index),
        lasts: Duration::from_secs(message.expires().unwrap_or(DEFAULT_EXPIRES_SECS).into()),
    };
    let request = Request {
        identity,
        source,
        ask: Ask::Publish(publication),
    };
    Ok(Reading {
        request,
        info,
        users,
        registrar: None,
    })
}
