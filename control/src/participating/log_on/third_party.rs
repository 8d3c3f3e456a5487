//! Reading the SIP core's third-party REGISTER (TS 24.282 clause 7.3.2, TS 24.229 clause 5.4.1.7).

use std::time::{Duration, Instant};

use bytes::Bytes;
use mcdata_bodies::{MAX_ID_LEN, PublicIdentity};
use mcdata_sip::{Flow, Message, Method, NameAddr};

use super::register::{DEFAULT_EXPIRES_SECS, read_contact, read_identity};
use super::{LogOns, Reading, Request, users_at};
use crate::bindings::Contact;
use crate::config::Config;
use crate::control::Context;
use crate::participating::identify::{self, REGISTRATION_TOKEN};
use crate::participating::registrar::{Ask, Wish};
use crate::participating::{MESSAGE_SIP, read_info, read_parts};
use crate::refusal::Refusal;

/// From anybody but the SIP core, the same request is an ordinary REGISTER without a token.
pub(super) fn is_one(config: &Config, flow: Flow, message: &Message) -> bool {
    let encloses = || {
        message
            .parts()
            .is_ok_and(|it| it.find(MESSAGE_SIP).is_some())
    };
    let is_for_another = || message.from().uri.canonical() != message.to().uri.canonical();
    let has_info = || read_parts(message).is_ok_and(|it| !matches!(read_info(&it), Ok(None)));
    config.trusts(flow.remote.ip()) && (encloses() || is_for_another() && !has_info())
}

/// The UE's REGISTER. The core may enclose its 200 as well.
fn read_enclosed(message: &Message) -> Result<Option<Message>, Refusal> {
    for part in read_parts(message)?
        .iter()
        .filter(|it| it.media_type().is(MESSAGE_SIP))
    {
        let enclosed = Message::parse(Bytes::copy_from_slice(part.body()))
            .map_err(|error| Refusal::malformed(MESSAGE_SIP, error))?;
        if enclosed.is_request() && enclosed.method() == Method::Register {
            return Ok(Some(enclosed));
        }
    }
    Ok(None)
}

/// A parameter that can be kept, and written back between quotes.
fn parameter<'a>(contact: &NameAddr<'a>, name: &str) -> Option<&'a str> {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !matches!(byte, b'"' | b'\\');
    let value = contact.params.get(name)?;
    ((1..=MAX_ID_LEN).contains(&value.len()) && value.bytes().all(is_plain)).then_some(value)
}

pub(super) fn read_ue_contact(contact: &NameAddr<'_>, call_id: &str) -> Result<Contact, Refusal> {
    Ok(Contact {
        instance: parameter(contact, "+sip.instance").map(Box::from),
        ..read_contact(contact, Vec::new(), call_id)?
    })
}

/// The core's own Expires says how long the registration lasts.
fn read_wish(enclosed: Option<&Message>, lasts: Duration, call_id: &str) -> Result<Wish, Refusal> {
    let Some((enclosed, contact)) = enclosed.and_then(|it| Some((it, it.contacts().next()?)))
    else {
        return Ok(match lasts.is_zero() {
            true => Wish::Remove(None),
            false => Wish::Extend(lasts),
        });
    };
    let leaves = lasts.is_zero() || contact.expires().or(enclosed.expires()) == Some(0);
    let contact = read_ue_contact(&contact, call_id)?;
    Ok(match leaves {
        true => Wish::Remove(Some(contact)),
        false => Wish::Bind(contact, lasts),
    })
}

impl LogOns {
    pub(super) fn read_third_party(
        &mut self,
        cx: &Context,
        flow: Flow,
        message: &Message,
    ) -> Result<Reading, Refusal> {
        let (identity, enclosed) = (read_identity(message)?, read_enclosed(message)?);
        let core = message.contacts().next();
        let seconds = core
            .as_ref()
            .and_then(NameAddr::expires)
            .or(message.expires());
        let lasts = Duration::from_secs(seconds.unwrap_or(DEFAULT_EXPIRES_SECS).into());
        let wish = read_wish(enclosed.as_ref(), lasts, message.call_id())?;
        // A UE may repeat its token when it leaves, and that may have expired.
        let info = match enclosed.as_ref().filter(|_| matches!(wish, Wish::Bind(..))) {
            Some(enclosed) => read_info(&read_parts(enclosed)?)?.unwrap_or_default(),
            None => Default::default(),
        };
        // Step 5.
        let shares = |it: &Message| {
            it.list("Resource-Share")
                .any(|it| it.eq_ignore_ascii_case("supported"))
        };
        let token = (core
            .as_ref()
            .and_then(|it| parameter(it, REGISTRATION_TOKEN)))
        .filter(|_| enclosed.as_ref().is_some_and(shares));
        match &wish {
            Wish::Bind(..) => self.note_token(cx, &identity, token, cx.now + lasts),
            Wish::Remove(_) => self.note_token(cx, &identity, None, cx.now),
            Wish::Extend(_) | Wish::Query => {
                let known = cx
                    .bindings
                    .read()
                    .registration_tokens
                    .get(&identity)
                    .cloned();
                self.note_token(
                    cx,
                    &identity,
                    known.as_ref().map(|it| &*it.0),
                    cx.now + lasts,
                );
            }
        }
        let request = Request {
            identity,
            source: identify::core_source(&cx.config, flow),
            ask: Ask::Register {
                sequence: (message.call_id().to_owned(), message.cseq()),
                wish,
            },
        };
        Ok(Reading {
            users: users_at(cx, &request),
            request,
            info,
            registrar: Some(
                core.map_or(message.from().uri, |it| it.uri)
                    .as_str()
                    .to_owned(),
            ),
        })
    }

    fn note_token(
        &mut self,
        cx: &Context,
        identity: &PublicIdentity,
        token: Option<&str>,
        until: Instant,
    ) {
        self.registrations.cancel(identity);
        let tokens = &mut cx.bindings.write().registration_tokens;
        tokens.remove(identity);
        let has_room = tokens.len().max(self.registrations.len()) < cx.config.limits.bindings;
        match token {
            Some(token) if has_room => {
                tokens.insert(identity.clone(), (token.into(), until));
                self.registrations.set(identity.clone(), until);
            }
            Some(_) => {
                tracing::warn!(%identity, "limits.bindings leaves no room for a registration token")
            }
            None => {}
        }
    }

    /// Another core may have noted a later registration since.
    pub(in crate::participating) fn expire(&mut self, cx: &Context) {
        while let Some(identity) = self.registrations.pop_due(cx.now) {
            let tokens = &mut cx.bindings.write().registration_tokens;
            if tokens
                .get(&identity)
                .is_some_and(|(_, until)| *until <= cx.now)
            {
                tokens.remove(&identity);
            }
        }
    }

    pub(in crate::participating) fn next_deadline(&self) -> Option<Instant> {
        self.registrations.next_deadline()
    }
}
