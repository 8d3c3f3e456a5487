//! Service authorisation (TS 24.282 clause 7.3), on the core that has the request: having its token
//! checked, and answering once the user's own core has decided.

mod publish;
mod register;
mod third_party;

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;
use mcdata_bodies::{ClientId, McdataId, McdataInfo, PublicIdentity, content_type};
use mcdata_media::CoreId;
use mcdata_sip::{Flow, IncomingId, Message, Response, Timers};

pub(super) use self::publish::if_match;
use super::registrar::{Ask, Change, Credentials, Registered};
use super::{Internal, Participating};
use crate::bindings::Source;
use crate::control::{Action, Context};
use crate::refusal::Refusal;
use crate::task::{Grant, Task, Ticket};

/// A binding that a client keeps refreshing shows its token again within a year.
const MAX_TOKEN_LIFE: Duration = Duration::from_secs(365 * 86_400);

#[derive(Default)]
pub(super) struct LogOns {
    pending: HashMap<Ticket, Pending>,
    by_flow: BTreeSet<(Flow, Ticket)>,
    /// When the registration tokens that this core has noted run out.
    registrations: Timers<PublicIdentity>,
}

struct Pending {
    id: IncomingId,
    flow: Flow,
    stage: Stage,
    /// The SIP core's own Contact, which the 200 to a third-party REGISTER repeats.
    registrar: Option<String>,
}

enum Stage {
    Verifying(Box<(Request, ClientId, bool)>),
    /// By these users' cores, of which the first to answer is believed.
    Deciding(Vec<CoreId>),
}

#[derive(Clone)]
struct Request {
    identity: PublicIdentity,
    source: Source,
    ask: Ask,
}

/// A request that has been read.
struct Reading {
    request: Request,
    info: McdataInfo,
    /// Whom it concerns if it has no token.
    users: Vec<McdataId>,
    registrar: Option<String>,
}

fn failed(why: impl Into<Cow<'static, str>>) -> Refusal {
    Refusal::AUTHORISATION_FAILED.because(why)
}

/// The users who are logged on at the request's identity and source.
fn users_at(cx: &Context, request: &Request) -> Vec<McdataId> {
    let table = cx.bindings.read();
    let here = (table.of_identity(&request.identity, cx.now))
        .filter(|binding| binding.source.is(&request.source));
    let mut users: Vec<_> = here.map(|binding| binding.user.clone()).collect();
    users.dedup();
    users
}

/// Passes the request to the one core that decides `user`'s bindings, and returns that.
fn decide(
    cx: &mut Context,
    ticket: Ticket,
    user: McdataId,
    request: Request,
    credentials: Option<Credentials>,
) -> CoreId {
    let Request {
        identity,
        source,
        ask,
    } = request;
    let home = cx.shards.of_user(&user);
    let change = Change {
        user,
        identity,
        source,
        ask,
        credentials,
    };
    cx.tell_own(home, Internal::Change(cx.core, ticket, change));
    home
}

fn check_identity(
    cx: &Context,
    user: &McdataId,
    request: &Request,
    through_gateway: bool,
) -> Result<(), Refusal> {
    let gateway = cx.policy.user(user).and_then(|it| it.gateway.as_ref());
    let gateway = gateway.filter(|_| through_gateway);
    let is_users = request
        .source
        .allows(&cx.policy, user, &request.identity, gateway);
    failed("the public identity is not the user's").when(!is_users)
}

impl LogOns {
    pub(super) fn len(&self) -> usize {
        self.pending.len().max(self.by_flow.len())
    }
}

impl Participating {
    pub(super) fn register(
        &mut self,
        cx: &mut Context,
        id: IncomingId,
        flow: Flow,
        message: &Message,
    ) {
        let reading = self.room_for_log_on(cx).and_then(|()| {
            match third_party::is_one(&cx.config, flow, message) {
                true => self.log_ons.read_third_party(cx, flow, message),
                false => register::read(cx, flow, message),
            }
        });
        self.begin_log_on(cx, id, flow, reading);
    }

    pub(super) fn publish_settings(
        &mut self,
        cx: &mut Context,
        id: IncomingId,
        flow: Flow,
        message: &Message,
    ) {
        let reading = (self.room_for_log_on(cx)).and_then(|()| publish::read(cx, flow, message));
        self.begin_log_on(cx, id, flow, reading);
    }

    fn room_for_log_on(&self, cx: &Context) -> Result<(), Refusal> {
        Refusal::overloaded("pending log-ons")
            .when(self.log_ons.pending.len() >= cx.config.limits.pending_log_ons)
    }

    fn begin_log_on(
        &mut self,
        cx: &mut Context,
        id: IncomingId,
        flow: Flow,
        reading: Result<Reading, Refusal>,
    ) {
        let Reading {
            request,
            info,
            users,
            registrar,
        } = match reading {
            Ok(reading) => reading,
            Err(refusal) => return self.turn_away(cx, id, flow, &refusal),
        };
        let ticket = Ticket(cx.number());
        let stage = match (info.access_token, info.client_id) {
            (Some(token), Some(client_id)) => {
                cx.actions
                    .push_back(Action::Task(ticket, Task::Verify(token)));
                let through_gateway = info.gw_mcdata_usage == Some(true);
                Stage::Verifying(Box::new((request, client_id, through_gateway)))
            }
            (Some(_), None) => return self.turn_away(cx, id, flow, &failed("no mcdata-client-id")),
            // The UE has registered with the SIP core, and may yet log on by PUBLISH.
            (None, _) if users.is_empty() => {
                let noted = Registered::unchanged(&request.ask);
                return self
                    .endpoint
                    .respond(cx.now, id, response(noted, registrar));
            }
            (None, _) => {
                let homes = users
                    .into_iter()
                    .map(|user| decide(cx, ticket, user, request.clone(), None));
                Stage::Deciding(homes.collect())
            }
        };
        let pending = Pending {
            id,
            flow,
            stage,
            registrar,
        };
        self.log_ons.pending.insert(ticket, pending);
        self.log_ons.by_flow.insert((flow, ticket));
    }

    pub(super) fn verified(
        &mut self,
        cx: &mut Context,
        ticket: Ticket,
        verdict: Result<Grant, String>,
    ) {
        let Some(pending) = self.log_ons.pending.get_mut(&ticket) else {
            return;
        };
        let Stage::Verifying(held) =
            std::mem::replace(&mut pending.stage, Stage::Deciding(Vec::new()))
        else {
            return;
        };
        let (request, client_id, through_gateway) = *held;
        let authorised = verdict.map_err(failed).and_then(|grant| {
            let user = McdataId::parse(&grant.mcdata_id)
                .map_err(|error| failed(format!("mcdata_id: {error}")))?;
            check_identity(cx, &user, &request, through_gateway)?;
            Ok((user, cx.now + grant.valid_for.min(MAX_TOKEN_LIFE)))
        });
        match authorised {
            Ok((user, expires)) => {
                let credentials = Credentials {
                    client_id,
                    expires,
                    through_gateway,
                };
                pending.stage =
                    Stage::Deciding(vec![decide(cx, ticket, user, request, Some(credentials))]);
            }
            Err(refusal) => self.finish_log_on(cx, ticket, Err(refusal)),
        }
    }

    pub(super) fn finish_log_on(
        &mut self,
        cx: &mut Context,
        ticket: Ticket,
        result: Result<Registered, Refusal>,
    ) {
        let Some(Pending {
            id,
            flow,
            registrar,
            ..
        }) = self.log_ons.pending.remove(&ticket)
        else {
            return;
        };
        self.log_ons.by_flow.remove(&(flow, ticket));
        match result {
            Ok(registered) => self
                .endpoint
                .respond(cx.now, id, response(registered, registrar)),
            Err(refusal) => self.turn_away(cx, id, flow, &refusal),
        }
    }

    /// The user's core may have heard of the closure before it got the change: tell it again.
    pub(super) fn abandon_log_ons(&mut self, cx: &mut Context, flow: Flow) {
        let on_flow = (flow, Ticket(0))..=(flow, Ticket(u64::MAX));
        while let Some(&(_, ticket)) = self.log_ons.by_flow.range(on_flow.clone()).next() {
            self.log_ons.by_flow.remove(&(flow, ticket));
            if let Some(Stage::Deciding(homes)) =
                self.log_ons.pending.remove(&ticket).map(|it| it.stage)
            {
                for home in homes {
                    cx.tell_own(home, Internal::FlowClosed(flow));
                }
            }
        }
    }
}

fn response(registered: Registered, registrar: Option<String>) -> Response {
    let Registered {
        contacts,
        granted_secs,
        tag,
        multiple_devices,
    } = registered;
    let contacts = match registrar {
        Some(uri) => granted_secs
            .filter(|it| *it > 0)
            .map(|it| (uri, it))
            .into_iter()
            .collect(),
        None => contacts,
    };
    let mut response = Response::ok();
    for (uri, seconds) in contacts {
        response = response.contact(format!("<{uri}>;expires={seconds}"));
    }
    if let Some(seconds) = granted_secs {
        response = response.header("Expires", seconds.to_string());
    }
    if let Some(tag) = tag {
        response = response.header("SIP-ETag", tag.to_string());
    }
    // Clause 7.3.2 step 6, and clause 7.3.3 step 9.
    if multiple_devices {
        let info = McdataInfo {
            multiple_devices_ind: Some(true),
            ..McdataInfo::default()
        };
        response = response.body(content_type::MCDATA_INFO, info.to_xml());
    }
    response
}
