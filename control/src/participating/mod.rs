//! The participating function: it faces the clients, knows who they are, and owns their legs.

mod identify;
mod leg;
mod modify;
mod negotiate;
mod originate;
mod pacing;
mod register;
mod registrar;
mod terminate;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mcdata_bodies::{McdataInfo, content_type};
use mcdata_media::MemberId;
use mcdata_sip::mime::Parts;
use mcdata_sip::{Endpoint, Event, Flow, Message, Method, Response, SessionId, sdp};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use self::leg::{Leg, LookUp};
use self::register::Pending;
use self::registrar::Registrar;
pub(crate) use self::registrar::{Change, Registered};
pub(crate) use self::terminate::locate;
use crate::control::Context;
use crate::mail::ToParticipating;
use crate::refusal::{RETRY_AFTER_SECS, Refusal};
use crate::stats::Stats;
use crate::task::{Finding, Ticket};

/// The log is kept for a member who is ringing, so ringing is kept short.
const RING: Duration = Duration::from_secs(30);

/// How late a SIP timer may fire. Waking an idle core costs more than most timers do, and every
/// set-up leaves some behind, so those that fall close together share one wake.
const TIMER_SLACK: Duration = Duration::from_millis(20);

pub(crate) struct Participating {
    pub(crate) endpoint: Endpoint,
    registrar: Registrar,
    log_ons: HashMap<Ticket, Pending>,
    log_ons_by_flow: BTreeSet<(Flow, Ticket)>,
    look_ups: HashMap<Ticket, LookUp>,
    /// Boxed, so that the table's spare room is small.
    legs: HashMap<MemberId, Box<Leg>>,
    by_session: HashMap<SessionId, MemberId>,
    pacing: pacing::Pacing,
}

impl Participating {
    pub(crate) fn new(cx: &mut Context) -> Self {
        let types = [
            sdp::CONTENT_TYPE,
            "multipart/*",
            content_type::MCDATA_INFO,
            content_type::MCDATA_INFO_WITHOUT_SUFFIX,
            content_type::RESOURCE_LISTS,
        ];
        let mut config = mcdata_sip::Config::default();
        config.advertised_host.clone_from(&cx.config.sip_advertise);
        config.allowed_methods = vec![Method::Register];
        config.supported = ["recipient-list-invite", "path"].map(String::from).into();
        config.accepted_types = types.map(String::from).into();
        config.limits.ring_timeout = RING;
        // A dialog outlives its leg while its BYE or CANCEL is under way.
        config.limits.max_sessions = cx.config.limits.legs.saturating_mul(2);
        Self {
            endpoint: Endpoint::new(config, StdRng::from_rng(&mut cx.rng)),
            registrar: Registrar::default(),
            log_ons: HashMap::default(),
            log_ons_by_flow: BTreeSet::new(),
            look_ups: HashMap::default(),
            legs: HashMap::default(),
            by_session: HashMap::default(),
            pacing: Default::default(),
        }
    }

    pub(crate) fn sip_event(&mut self, cx: &mut Context, event: Event) {
        match event {
            Event::Request { id, flow, message } => self.register(cx, id, flow, &message),
            Event::Invite {
                session,
                flow,
                message,
            } => self.originate(cx, session, flow, &message),
            Event::Answered { session, message } => self.answered(cx, session, &message),
            Event::Modify {
                session,
                id,
                message,
            } => self.modify(cx, session, id, &message),
            Event::Ended { session, cause } => self.dialog_ended(cx, session, &cause),
            // We send no request outside a session.
            Event::Response { .. } | Event::RequestFailed { .. } => {}
            Event::Reinvited { .. } | Event::Subscription { .. } => {}
        }
    }

    pub(crate) fn handle(&mut self, cx: &mut Context, message: ToParticipating) {
        match message {
            ToParticipating::Proceeding(id, seat, call) => self.proceeding(cx, id, seat, &call),
            ToParticipating::Answer(id, answer) => self.answer_originator(cx, id, answer),
            ToParticipating::Farewell(id, reason) => self.set_farewell(id, reason),
            ToParticipating::Invite(call, invitees) => {
                self.invite_all(cx, call, invitees.into_iter());
            }
            ToParticipating::Change(core, ticket, change) => {
                let result = self.registrar.apply(cx, *change);
                cx.tell_participating(core, ToParticipating::Changed(ticket, result));
            }
            ToParticipating::Changed(ticket, result) => self.finish_register(cx, ticket, result),
            ToParticipating::FlowClosed(flow) => self.registrar.flow_closed(cx, flow),
        }
    }

    pub(crate) fn found(&mut self, cx: &mut Context, ticket: Ticket, finding: Finding) {
        match (self.look_ups.remove(&ticket), finding) {
            (Some(look_up), Finding::Addresses(addresses)) => {
                self.resolved(cx, look_up, &addresses)
            }
            (Some(look_up), _) => self.resolved(cx, look_up, &[]),
            (None, Finding::Token(verdict)) => self.verified(cx, ticket, verdict),
            (None, _) => self.finish_register(cx, ticket, Err(Refusal::overloaded("token checks"))),
        }
    }

    pub(crate) fn flow_closed(&mut self, cx: &mut Context, flow: Flow) {
        self.endpoint.handle_flow_closed(cx.now, flow);
        self.registrar.flow_closed(cx, flow);
        self.abandon_registers(cx, flow);
    }

    pub(crate) fn timeout(&mut self, cx: &mut Context) {
        self.endpoint.handle_timeout(cx.now);
        self.registrar.expire(cx);
        self.run_slice(cx);
    }

    pub(crate) fn next_deadline(&self, now: Instant) -> Option<Instant> {
        let sip = self.endpoint.poll_timeout();
        let deadlines = [
            sip.map(|at| at.max(now + TIMER_SLACK)),
            self.registrar.next_deadline(),
            self.pacing.next_deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }

    pub(crate) fn shrink(&mut self) {
        self.endpoint.shrink();
        self.pacing.shrink();
    }

    pub(crate) fn gauge(&self, stats: &mut Stats) {
        stats.bindings = self.registrar.len();
        stats.pending = self.log_ons.len().max(self.log_ons_by_flow.len())
            + self.look_ups.len()
            + self.pacing.len();
        stats.legs = self.legs.len().max(self.by_session.len());
        stats.sip = self.endpoint.counts();
        stats.sip_counters = self.endpoint.counters();
    }
}

/// Logs and counts a refusal, and makes its response. `who` is a user, or else an address.
fn refuse(cx: &mut Context, refusal: &Refusal, who: &dyn std::fmt::Display) -> Response {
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
        500 => response.header(
            "Retry-After",
            cx.rng
                .random_range(RETRY_AFTER_SECS..=2 * RETRY_AFTER_SECS)
                .to_string(),
        ),
        _ => response,
    }
}

fn read_parts(message: &Message) -> Result<Parts<'_>, Refusal> {
    message
        .parts()
        .map_err(|error| Refusal::malformed("body", error))
}

fn read_info(parts: &Parts<'_>) -> Result<Option<McdataInfo>, Refusal> {
    let Some(part) = McdataInfo::find_part(parts) else {
        return Ok(None);
    };
    let info =
        McdataInfo::parse(part.body()).map_err(|error| Refusal::malformed("mcdata-info", error))?;
    Refusal::CANNOT_DECRYPT.when(info.encrypted)?;
    Ok(Some(info))
}
