//! Direct log-on by REGISTER (TS 24.282 clauses 7.2.1 and 7.3.2): reading the request, having its
//! token checked, and answering once the user's own core has decided.

use std::time::Duration;

use mcdata_bodies::{
    ClientId, MCDATA_ICSI, McdataId, McdataInfo, PublicIdentity, Service, content_type,
};
use mcdata_media::CoreId;
use mcdata_sip::{Flow, IncomingId, Message, Response};

use super::registrar::{Change, Credentials, Registered, Wish};
use super::{Participating, identify, read_info, read_parts, refuse};
use crate::bindings::{Contact, Source};
use crate::control::{Action, Context};
use crate::mail::ToParticipating;
use crate::refusal::Refusal;
use crate::task::{Grant, Task, Ticket};

const DEFAULT_EXPIRES_SECS: u32 = 3600;
const MAX_EXPIRES_SECS: u32 = 86_400;
/// What a binding keeps of the REGISTER's own text: Contact, Path and Call-ID.
const MAX_KEPT_BYTES: usize = 4096;

pub(super) struct Pending {
    id: IncomingId,
    flow: Flow,
    stage: Stage,
}

enum Stage {
    Verifying(Box<(Request, ClientId, bool)>),
    Deciding(CoreId),
}

struct Request {
    identity: PublicIdentity,
    source: Source,
    sequence: (String, u32),
    wish: Wish,
}

fn failed(why: impl Into<std::borrow::Cow<'static, str>>) -> Refusal {
    Refusal::AUTHORISATION_FAILED.because(why)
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
    Refusal::plain(400, "Contact is not a SIP URI").when(!contact.uri.is_sip())?;
    let uri = contact.uri.as_str().to_owned();
    let seconds = contact
        .expires()
        .or(message.expires())
        .unwrap_or(DEFAULT_EXPIRES_SECS);
    if seconds == 0 {
        return Ok(Wish::Remove(Some(uri)));
    }
    let path: Vec<String> = message
        .list("Path")
        .filter(|_| trusted)
        .map(String::from)
        .collect();
    let kept = uri.len() + path.iter().map(String::len).sum::<usize>() + message.call_id().len();
    Refusal::plain(400, "Contact, Path and Call-ID are too long").when(kept > MAX_KEPT_BYTES)?;
    let tags = contact.features();
    let named =
        |service: &Service| tags.has(service.feature_tag()) || tags.has_icsi(service.icsi());
    let services: Vec<_> = Service::ALL.into_iter().filter(named).collect();
    let tagged = !services.is_empty() || tags.has_icsi(MCDATA_ICSI);
    Ok(Wish::Bind(
        Contact {
            uri,
            path,
            tagged,
            services,
        },
        Duration::from_secs(seconds.min(MAX_EXPIRES_SECS).into()),
    ))
}

fn read_request(cx: &Context, flow: Flow, message: &Message) -> Result<Request, Refusal> {
    let identity = message
        .to()
        .uri
        .as_str()
        .parse()
        .map_err(|error| Refusal::malformed("To", error))?;
    Ok(Request {
        identity,
        source: identify::source(&cx.config, flow, message).map_err(failed)?,
        sequence: (message.call_id().to_owned(), message.cseq()),
        wish: read_wish(message, cx.config.trusts(flow.remote.ip()))?,
    })
}

/// Passes the request to the one core that decides `user`'s bindings.
fn decide(
    cx: &mut Context,
    ticket: Ticket,
    user: McdataId,
    request: Request,
    credentials: Option<Credentials>,
) -> Stage {
    let Request {
        identity,
        source,
        sequence,
        wish,
    } = request;
    let home = cx.shards.of_user(&user);
    let change = Change {
        user,
        identity,
        source,
        sequence,
        wish,
        credentials,
    };
    cx.tell_participating(
        home,
        ToParticipating::Change(cx.core, ticket, Box::new(change)),
    );
    Stage::Deciding(home)
}

impl Participating {
    pub(super) fn register(
        &mut self,
        cx: &mut Context,
        id: IncomingId,
        flow: Flow,
        message: &Message,
    ) {
        let ticket = Ticket(cx.number());
        match self.begin_register(cx, ticket, flow, message) {
            Ok(stage) => {
                self.log_ons.insert(ticket, Pending { id, flow, stage });
                self.log_ons_by_flow.insert((flow, ticket));
            }
            Err(refusal) => {
                let response = refuse(cx, &refusal, &flow.remote);
                self.endpoint.respond_statelessly(cx.now, id, response);
            }
        }
    }

    fn begin_register(
        &self,
        cx: &mut Context,
        ticket: Ticket,
        flow: Flow,
        message: &Message,
    ) -> Result<Stage, Refusal> {
        Refusal::overloaded("pending log-ons")
            .when(self.log_ons.len() >= cx.config.limits.pending_log_ons)?;
        let request = read_request(cx, flow, message)?;
        let info = read_info(&read_parts(message)?)?.unwrap_or_default();
        if let Some(token) = info.access_token {
            let client_id = info
                .client_id
                .ok_or_else(|| failed("no mcdata-client-id"))?;
            cx.actions
                .push_back(Action::Task(ticket, Task::Verify(token)));
            return Ok(Stage::Verifying(Box::new((
                request,
                client_id,
                info.gw_mcdata_usage == Some(true),
            ))));
        }
        // Without a token, only the flow that has the binding can refresh or end it.
        let user = (cx.bindings.read().of_identity(&request.identity, cx.now))
            .find(|binding| binding.source == request.source)
            .map(|binding| binding.user.clone());
        Ok(decide(
            cx,
            ticket,
            user.ok_or_else(|| failed("no access token"))?,
            request,
            None,
        ))
    }

    pub(super) fn verified(
        &mut self,
        cx: &mut Context,
        ticket: Ticket,
        verdict: Result<Grant, String>,
    ) {
        let Some(pending) = self.log_ons.get_mut(&ticket) else {
            return;
        };
        let Stage::Verifying(held) =
            std::mem::replace(&mut pending.stage, Stage::Deciding(cx.core))
        else {
            return;
        };
        let (request, client_id, through_gateway) = *held;
        let authorised = verdict.map_err(failed).and_then(|grant| {
            let user = McdataId::parse(&grant.mcdata_id)
                .map_err(|error| failed(format!("mcdata_id: {error}")))?;
            failed("the user is unknown or disabled").when(cx.policy.user(&user).is_none())?;
            failed("the public identity is not the user's")
                .when(!cx.policy.may_register(&user, &request.identity))?;
            // A binding that a client keeps refreshing shows its token again within a year.
            Ok((
                user,
                cx.now + grant.valid_for.min(Duration::from_secs(365 * 86_400)),
            ))
        });
        match authorised {
            Ok((user, expires)) => {
                let credentials = Credentials {
                    client_id,
                    expires,
                    through_gateway,
                };
                pending.stage = decide(cx, ticket, user, request, Some(credentials));
            }
            Err(refusal) => self.finish_register(cx, ticket, Err(refusal)),
        }
    }

    pub(super) fn finish_register(
        &mut self,
        cx: &mut Context,
        ticket: Ticket,
        result: Result<Registered, Refusal>,
    ) {
        let Some(Pending { id, flow, .. }) = self.log_ons.remove(&ticket) else {
            return;
        };
        self.log_ons_by_flow.remove(&(flow, ticket));
        let registered = match result {
            Ok(registered) => registered,
            Err(refusal) => {
                let response = refuse(cx, &refusal, &flow.remote);
                return self.endpoint.respond_statelessly(cx.now, id, response);
            }
        };
        let mut response = Response::ok();
        for (uri, seconds) in &registered.contacts {
            response = response.contact(format!("<{uri}>;expires={seconds}"));
        }
        if let Some(seconds) = registered.granted_secs {
            response = response.header("Expires", seconds.to_string());
        }
        // Clause 7.3.2 step 6.
        if registered.multiple_devices {
            let info = McdataInfo {
                multiple_devices_ind: Some(true),
                ..McdataInfo::default()
            };
            response = response.body(content_type::MCDATA_INFO, info.to_xml());
        }
        self.endpoint.respond(cx.now, id, response);
    }

    /// The user's core may have heard of the closure before it got the change: tell it again.
    pub(super) fn abandon_registers(&mut self, cx: &mut Context, flow: Flow) {
        let on_flow = (flow, Ticket(0))..=(flow, Ticket(u64::MAX));
        while let Some(&(_, ticket)) = self.log_ons_by_flow.range(on_flow.clone()).next() {
            self.log_ons_by_flow.remove(&(flow, ticket));
            if let Some(Stage::Deciding(home)) = self.log_ons.remove(&ticket).map(|it| it.stage) {
                cx.tell_participating(home, ToParticipating::FlowClosed(flow));
            }
        }
    }
}
