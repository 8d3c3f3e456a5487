//! The participating function: it faces the clients, knows who they are, and owns their legs.

mod admit;
mod identify;
mod internal;
mod keys;
mod leg;
mod log_on;
mod message;
mod modify;
mod negotiate;
mod operate;
mod originate;
mod outbox;
mod pacing;
mod pager;
mod pre_established;
mod preferences;
mod presence;
mod refer;
mod refer_to;
mod registrar;
mod rejoin;
mod request;
mod short_data;
mod subscribe;
mod terminate;
mod tunnel;
mod upgrade;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mcdata_bodies::{McdataId, content_type};
use mcdata_media::MemberId;
use mcdata_sip::{
    Endpoint, Event, Flow, IncomingId, Message, Method, Reason, SessionId, Timers, sdp,
};
use rand::{SeedableRng, rngs::StdRng};

use self::identify::Callers;
pub(crate) use self::internal::Internal;
pub(crate) use self::leg::ENDED_BY_OPERATOR;
use self::leg::{LOGGED_OFF, Leg, LookUp};
use self::request::{dialog_flow, event_of, read_info, read_list, read_parts, requester};
pub(crate) use self::terminate::{Skipped, locate, locate_for_adhoc};
use crate::control::{Action, Context};
use crate::mail::{Seat, Taken, ToParticipating};
use crate::refusal::Refusal;
use crate::stats::Stats;
use crate::task::{Finding, Ticket};

/// The log is kept for a member who is ringing, so ringing is kept short.
const RING: Duration = Duration::from_secs(30);

/// How late a SIP timer may fire. Waking an idle core costs more than most timers do, and every
/// set-up leaves some behind, so those that fall close together share one wake.
const TIMER_SLACK: Duration = Duration::from_millis(20);

const MESSAGE_SIP: &str = "message/sip";

pub(crate) struct Participating {
    pub(crate) endpoint: Endpoint,
    registrar: registrar::Registrar,
    log_ons: log_on::LogOns,
    look_ups: HashMap<Ticket, LookUp>,
    /// Boxed, so that the table's spare room is small.
    legs: HashMap<MemberId, Box<Leg>>,
    by_session: HashMap<SessionId, MemberId>,
    by_seat: HashMap<Seat, MemberId>,
    by_user: BTreeSet<(McdataId, MemberId)>,
    /// How many of the legs are pre-established sessions.
    pre_established: usize,
    /// For those, the end of a REFER's or an invitation's wait.
    deadlines: Timers<MemberId>,
    /// The offers of re-INVITEs that wait for the controlling function.
    modifications: HashMap<IncomingId, (MemberId, modify::Reoffer)>,
    subscriptions: subscribe::Subscriptions,
    pacing: pacing::Pacing,
    pager: pager::Pager,
}

fn sip_config(cx: &Context) -> mcdata_sip::Config {
    use Method::{Message, Publish, Refer, Register, Subscribe};
    let types = [
        sdp::CONTENT_TYPE,
        "multipart/*",
        content_type::MCDATA_INFO,
        content_type::MCDATA_INFO_WITHOUT_SUFFIX,
        content_type::RESOURCE_LISTS,
        content_type::POC_SETTINGS,
        content_type::PIDF,
        content_type::LOCATION_INFO,
        content_type::SIGNALLING,
        content_type::PAYLOAD,
        MESSAGE_SIP,
        // The service information of a third-party REGISTER, which is not read.
        "application/3gpp-ims+xml",
    ];
    let options = [
        "recipient-list-invite",
        "path",
        "norefersub",
        "multiple-refer",
        "tdialog",
        "resource-priority",
    ];
    let mut config = mcdata_sip::Config::default();
    config.advertised_host.clone_from(&cx.config.sip_advertise);
    config.proxies.clone_from(&cx.config.trusted);
    config.allowed_methods = vec![Register, Publish, Refer, Subscribe, Message];
    config.supported = options.map(String::from).into();
    config.accepted_types = types.map(String::from).into();
    config.limits.ring_timeout = RING;
    // A dialog outlives its leg while its BYE or CANCEL is under way, or its last NOTIFY.
    config.limits.max_sessions = cx.config.limits.legs.saturating_mul(2);
    config.limits.max_subscriptions = cx.config.limits.subscriptions.saturating_mul(2);
    config
}

impl Participating {
    pub(crate) fn new(cx: &mut Context) -> Self {
        Self {
            endpoint: Endpoint::new(sip_config(cx), StdRng::from_rng(&mut cx.rng)),
            registrar: Default::default(),
            log_ons: Default::default(),
            look_ups: HashMap::default(),
            legs: HashMap::default(),
            by_session: HashMap::default(),
            by_seat: HashMap::default(),
            by_user: BTreeSet::new(),
            pre_established: 0,
            deadlines: Timers::new(),
            modifications: HashMap::default(),
            subscriptions: Default::default(),
            pacing: Default::default(),
            pager: Default::default(),
        }
    }

    pub(crate) fn sip_event(&mut self, cx: &mut Context, event: Event) {
        match event {
            Event::Request { id, flow, message } => self.take_request(cx, id, flow, &message),
            Event::Invite {
                session,
                flow,
                message,
            } => self.take_invite(cx, session, flow, &message),
            Event::Answered { session, message } => self.answered(cx, session, &message),
            Event::Modify {
                session,
                id,
                message,
            } => self.modify(cx, session, id, &message),
            Event::Reinvited { session, response } => {
                self.reinvited(cx, session, response.as_ref())
            }
            Event::Ended { session, cause } => self.dialog_ended(cx, session, &cause),
            Event::Subscription {
                subscription,
                event,
            } => self.subscription_event(cx, subscription, &event),
            Event::Response { id, message } => self.paged(cx, id, message.status()),
            Event::RequestFailed { id, .. } => self.paged(cx, id, None),
        }
    }

    fn take_request(&mut self, cx: &mut Context, id: IncomingId, flow: Flow, message: &Message) {
        let method = message.method();
        if method == Method::Register {
            return self.register(cx, id, flow, message);
        } else if method == Method::Publish && event_of(message) == "poc-settings" {
            return self.publish_settings(cx, id, flow, message);
        }
        let callers = match Callers::of(cx, flow, message) {
            Ok(callers) => callers,
            Err(refusal) => return self.turn_away(cx, id, flow, &refusal),
        };
        let result = match method {
            _ if message.to_tag().is_some() => Err(Refusal::plain(
                403,
                format!("{method} is not served within a session"),
            )),
            Method::Refer => refer::steer(cx, (id, flow), &callers, message),
            Method::Subscribe => self.subscribe(cx, (id, flow), &callers, message),
            Method::Message => self.message(cx, id, &callers, message),
            Method::Publish if event_of(message) == "presence" => {
                presence::publish(cx, id, &callers, message)
            }
            _ => Err(Refusal::BAD_EVENT),
        };
        if let Err(refusal) = result {
            self.decline(cx, id, callers.user(), &refusal);
        }
    }

    pub(crate) fn handle(&mut self, cx: &mut Context, message: ToParticipating) {
        match message {
            ToParticipating::Proceeding(id, seat, call) => self.proceeding(cx, id, seat, &call),
            ToParticipating::Answer(id, answer) => self.answer_originator(cx, id, answer),
            ToParticipating::Readmitted(id, result) => self.readmitted(cx, id, result),
            ToParticipating::Farewell(seat, reason) => self.set_farewell(seat, reason),
            ToParticipating::Invite(call, reads, invitees) => {
                self.invite_all(cx, call, reads, invitees.into_iter())
            }
            ToParticipating::Evict(seat, reason) => self.evict(cx, seat, reason),
            ToParticipating::Modified(requester, result) => self.modified(cx, &requester, result),
            ToParticipating::Tell(news, seats, how) => self.tell(cx, &news, &seats, how),
            ToParticipating::Participants(ticket, news) => {
                self.participants_changed(cx, ticket, *news)
            }
            ToParticipating::Unwatched(ticket, refusal) => {
                self.end_subscription(cx, ticket, &refusal)
            }
            ToParticipating::Select(handle, query) => self.registrar.select(cx, handle, query),
            ToParticipating::Deselect(handle) => self.registrar.deselect(handle),
            ToParticipating::Conclude(requester, result) => self.conclude(cx, requester, result),
            ToParticipating::Page(page, clients, requester) => {
                let result = self.page(cx, &page, &clients, requester.is_some());
                if let Some(requester) = requester {
                    cx.tell_participating(
                        requester.core,
                        ToParticipating::Conclude(requester, result.map(|()| Taken::Queued)),
                    );
                }
            }
        }
    }

    pub(crate) fn handle_own(&mut self, cx: &mut Context, message: Internal) {
        match message {
            Internal::Change(core, ticket, change) => {
                let result = self.registrar.apply(cx, &change);
                cx.tell_own(core, Internal::Changed(ticket, result));
            }
            Internal::FlowClosed(flow) => self.registrar.flow_closed(cx, flow),
            Internal::Displace(user, identity) => self.registrar.displace(cx, &user, &identity),
            Internal::Locate(requester, point) => {
                let result = self.registrar.locate(cx, &requester.client, point);
                cx.tell_own(requester.core, Internal::Respond(requester, result));
            }
            Internal::AffiliateForAlert(client, group) => {
                self.registrar.affiliate_for_alert(cx, &client, group)
            }
            Internal::AliasTaken(user) => self.registrar.review_aliases(cx, &user),
            Internal::BindAlias(requester, alias, groups, binds) => {
                let result =
                    self.registrar
                        .bind_alias(cx, &requester.client, &alias, &groups, binds);
                cx.tell_own(requester.core, Internal::Respond(requester, result));
            }
            Internal::Publish(requester, request) => {
                let result = self.registrar.take_presence(cx, &requester.client, request);
                cx.tell_own(requester.core, Internal::Respond(requester, result));
            }
            Internal::Watch(watcher, subject) => self.registrar.watch(cx, watcher, subject),
            Internal::Unwatch(watcher, subject) => self.registrar.unwatch(watcher, &subject),
            Internal::Refer(referral, dialog, callers) => {
                self.refer(cx, referral, &dialog, &Callers(callers))
            }
            Internal::LoggedOff(client) => {
                self.evict_clients(cx, &client.user, |it| it.client_id == client.client_id)
            }
            Internal::Dismiss(id) => self.dismiss(cx, id, Reason::sip(200, LOGGED_OFF)),
            Internal::Proceed(id) => self.proceed(cx, id),
            Internal::Leave(id, name, releases) => self.leave_by_refer(cx, id, &name, releases),
            Internal::Changed(ticket, result) => self.finish_log_on(cx, ticket, result),
            Internal::Respond(requester, result) => {
                let response = result.unwrap_or_else(|it| {
                    self.refusal_of(cx, requester.request, &requester.client.user, &it)
                });
                self.endpoint.respond(cx.now, requester.request, response);
            }
            Internal::Presence(ticket, Ok(document)) => self.presence_changed(cx, ticket, document),
            Internal::Presence(ticket, Err(refusal)) => self.end_subscription(cx, ticket, &refusal),
            Internal::Referred(referral, result) => self.referred(cx, &referral, result),
        }
    }

    /// Has the SIP messages so far leave before any mail that follows.
    fn transmit_first(&mut self, cx: &mut Context) {
        let transmits = std::iter::from_fn(|| self.endpoint.poll_transmit());
        cx.actions.extend(transmits.map(Action::Transmit));
    }

    pub(crate) fn found(&mut self, cx: &mut Context, ticket: Ticket, finding: Finding) {
        match (self.look_ups.remove(&ticket), finding) {
            (Some(look_up), Finding::Addresses(addresses)) => {
                self.resolved(cx, look_up, &addresses)
            }
            (Some(look_up), _) => self.resolved(cx, look_up, &[]),
            (None, Finding::Token(verdict)) => self.verified(cx, ticket, verdict),
            (None, _) => self.finish_log_on(cx, ticket, Err(Refusal::overloaded("token checks"))),
        }
    }

    pub(crate) fn flow_closed(&mut self, cx: &mut Context, flow: Flow) {
        self.endpoint.handle_flow_closed(cx.now, flow);
        self.registrar.flow_closed(cx, flow);
        self.abandon_log_ons(cx, flow);
    }

    pub(crate) fn timeout(&mut self, cx: &mut Context) {
        self.pass_deadlines(cx);
        self.endpoint.handle_timeout(cx.now);
        self.registrar.timeout(cx);
        self.log_ons.expire(cx);
        self.run_pager(cx);
        self.run_slice(cx);
    }

    pub(crate) fn next_deadline(&self, now: Instant) -> Option<Instant> {
        let sip = self.endpoint.poll_timeout();
        let deadlines = [
            sip.map(|at| at.max(now + TIMER_SLACK)),
            self.deadlines.next_deadline(),
            self.registrar.next_deadline(),
            self.log_ons.next_deadline(),
            self.pacing.next_deadline(),
            self.pager.next_deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }

    pub(crate) fn shrink(&mut self) {
        self.endpoint.shrink();
        self.pacing.shrink();
        self.pager.shrink();
    }

    /// An index counts too, so that one which is left behind shows.
    pub(crate) fn gauge(&self, stats: &mut Stats) {
        stats.bindings = self.registrar.len();
        stats.pending = self.log_ons.len()
            + self.look_ups.len()
            + self.modifications.len()
            + self.pacing.len()
            + self.pager.len();
        stats.legs = self
            .legs
            .len()
            .max(self.by_session.len())
            .max(self.by_seat.len().max(self.by_user.len()));
        stats.pre_established = self.pre_established.max(self.deadlines.len());
        stats.subscriptions = self.subscriptions.len();
        stats.watched_users = self.registrar.watched();
        stats.alias_clients = self.registrar.alias_clients();
        stats.selections = self.registrar.selections();
        stats.sip = self.endpoint.counts();
        stats.sip_counters = self.endpoint.counters();
    }
}
