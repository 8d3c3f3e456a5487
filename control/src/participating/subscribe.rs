//! Subscriptions to a user's affiliations (TS 24.282 clause 8.3.2) or functional aliases (22.2.2.2)
//! and to a communication's participants (RFC 4575).
//! One NOTIFY is under way at a time, and what changes meanwhile waits.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use foldhash::HashMap;
use mcdata_bodies::conference::{ConferenceInfo, Status};
use mcdata_bodies::policy::Right;
use mcdata_bodies::{GroupId, McdataId, RequestType, content_type};
use mcdata_sip::{Flow, IncomingId, Message, Response, SubscriptionEvent, SubscriptionId};

use super::identify::{self, Callers};
use super::registrar::Subject;
use super::{Internal, Participating, dialog_flow, presence, read_info, read_parts};
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Handle, Participants, ToControlling};
use crate::refusal::Refusal;
use crate::shards::SessionName;
use crate::task::Ticket;

/// A subscriber that has vanished is forgotten after this long.
const MAX_EXPIRES_SECS: u32 = 86_400;
/// Keeps a NOTIFY within a datagram. A longer list goes on in partial notifications.
const USERS_PER_NOTIFY: usize = 256;
const NOTIFY_BYTES: usize = 48 << 10;
/// Each echoes a `p-id`. Past this the oldest is dropped, since the next has the whole state.
const QUEUED_DOCUMENTS: usize = 8;

#[derive(Default)]
pub(super) struct Subscriptions {
    table: HashMap<Ticket, Box<Subscription>>,
    tickets: HashMap<SubscriptionId, Ticket>,
}

struct Subscription {
    subscriber: Arc<Binding>,
    call_id: Box<str>,
    topic: Topic,
    stage: Stage,
}

enum Stage {
    /// The core that has the state has not answered.
    Asking(IncomingId, Box<(Flow, Message)>),
    Idle(SubscriptionId),
    Notifying(SubscriptionId),
}

enum Topic {
    Presence(Subject, VecDeque<String>),
    Participants(SessionName, Unsent),
}

#[derive(Default)]
struct Unsent {
    group: Option<GroupId>,
    full: bool,
    version: u32,
    users: BTreeMap<McdataId, Status>,
}

impl Unsent {
    fn next(&mut self) -> Option<ConferenceInfo> {
        let entity = self
            .group
            .clone()
            .filter(|_| self.full || !self.users.is_empty())?;
        let user_count = self.full.then_some(self.users.len() as u32);
        let (mut users, mut bytes) = (Vec::new(), 0);
        while users.len() < USERS_PER_NOTIFY
            && bytes < NOTIFY_BYTES
            && let Some((user, status)) = self.users.pop_first()
        {
            bytes += 2 * user.as_str().len() + 100;
            users.push((user, status));
        }
        self.version = self.version.saturating_add(1);
        let full = std::mem::take(&mut self.full);
        Some(ConferenceInfo {
            entity,
            full,
            version: self.version,
            user_count,
            users,
        })
    }
}

impl Topic {
    fn next_body(&mut self) -> Option<(&'static str, String)> {
        match self {
            Self::Presence(_, unsent) => Some((content_type::PIDF, unsent.pop_front()?)),
            Self::Participants(_, unsent) => {
                Some((content_type::CONFERENCE_INFO, unsent.next()?.to_xml()))
            }
        }
    }
}

impl Subscription {
    /// Before each NOTIFY, since a log-off or a reload may have come between.
    fn check(&self, cx: &Context) -> Result<(), Refusal> {
        let client = cx.current(&self.subscriber).ok_or(Refusal::USER_UNKNOWN)?;
        match &self.topic {
            Topic::Presence(subject, _) => may_see(cx, &client, subject),
            Topic::Participants(..) => may_watch(cx, &client),
        }
    }

    /// Asks for the whole state, and for what changes from then on.
    fn watch(&self, cx: &mut Context, ticket: Ticket) {
        let watcher = Handle {
            core: cx.core,
            ticket,
        };
        match &self.topic {
            Topic::Presence(subject, _) => cx.tell_own(
                cx.shards.of_user(subject.user()),
                Internal::Watch(watcher, subject.clone()),
            ),
            Topic::Participants(session, _) => {
                let watch =
                    ToControlling::Watch(watcher, session.clone(), self.subscriber.user.clone());
                cx.tell_controlling(cx.shards.of_session(session), watch);
            }
        }
    }

    fn unwatch(self, cx: &mut Context, ticket: Ticket) {
        let watcher = Handle {
            core: cx.core,
            ticket,
        };
        match self.topic {
            Topic::Presence(subject, _) => cx.tell_own(
                cx.shards.of_user(subject.user()),
                Internal::Unwatch(watcher, subject),
            ),
            Topic::Participants(session, _) => {
                cx.tell_controlling(
                    cx.shards.of_session(&session),
                    ToControlling::Unwatch(watcher, session),
                );
            }
        }
    }
}

fn may_see(cx: &Context, client: &Binding, subject: &Subject) -> Result<(), Refusal> {
    let right = match subject {
        Subject::Affiliations(_) => Right::RequestAffiliatedGroups,
        Subject::Aliases(_) => Right::QueryFunctionalAliasOtherUser,
    };
    presence::check_subject(cx, client, subject.user(), Some(right))
}

fn may_watch(cx: &Context, client: &Binding) -> Result<(), Refusal> {
    Refusal::MAY_NOT_WATCH
        .when(!client.may(&cx.policy, Right::RecvAdhocGroupDataComnParticipantsInfo))
}

impl Subscriptions {
    pub(super) fn tickets(&self) -> BTreeSet<Ticket> {
        self.table.keys().copied().collect()
    }

    pub(super) fn len(&self) -> usize {
        self.table.len().max(self.tickets.len())
    }
}

impl Participating {
    pub(super) fn subscribe(
        &mut self,
        cx: &mut Context,
        (id, flow): (IncomingId, Flow),
        callers: &Callers,
        message: &Message,
    ) -> Result<(), Refusal> {
        cx.takes_new_work()?;
        Refusal::overloaded("limits.subscriptions")
            .when(self.subscriptions.len() >= cx.config.limits.subscriptions)?;
        let info = read_info(&read_parts(message)?)?.unwrap_or_default();
        let subscriber = callers.pick(info.client_id.as_ref())?.clone();
        let (topic, kind) = match super::event_of(message) {
            "presence" => {
                identify::check_psi(&cx.config, message)?;
                let user = info.request_uri.map_or(subscriber.user.clone(), Into::into);
                let subject = match info.request_type {
                    Some(RequestType::FunctionalAliasStatusDetermination) => Subject::Aliases(user),
                    _ => Subject::Affiliations(user),
                };
                may_see(cx, &subscriber, &subject)?;
                (
                    Topic::Presence(subject, VecDeque::new()),
                    content_type::PIDF,
                )
            }
            "conference" => {
                may_watch(cx, &subscriber)?;
                let session = message.request_uri().as_ref().and_then(SessionName::of);
                let session = session.ok_or(Refusal::NO_SUCH_COMMUNICATION)?;
                (
                    Topic::Participants(session, Unsent::default()),
                    content_type::CONFERENCE_INFO,
                )
            }
            _ => return Err(Refusal::BAD_EVENT),
        };
        Refusal::plain(406, format!("Accept lacks {kind}"))
            .when(message.header("Accept").is_some() && !message.accepts(kind))?;
        let stage = Stage::Asking(id, Box::new((flow, message.clone())));
        let (ticket, subscription) = (
            Ticket(cx.number()),
            Subscription {
                subscriber,
                call_id: message.call_id().into(),
                topic,
                stage,
            },
        );
        subscription.watch(cx, ticket);
        self.subscriptions
            .table
            .insert(ticket, Box::new(subscription));
        Ok(())
    }

    pub(super) fn presence_changed(&mut self, cx: &mut Context, ticket: Ticket, document: String) {
        if let Some(Topic::Presence(_, unsent)) = self.topic(ticket) {
            if unsent.len() == QUEUED_DOCUMENTS {
                unsent.pop_front();
            }
            unsent.push_back(document);
            self.notify(cx, ticket);
        }
    }

    pub(super) fn participants_changed(
        &mut self,
        cx: &mut Context,
        ticket: Ticket,
        news: Participants,
    ) {
        if let Some(Topic::Participants(_, unsent)) = self.topic(ticket) {
            if news.full {
                (unsent.full, unsent.users) = (true, BTreeMap::new());
            }
            unsent.group = Some(news.group);
            unsent.users.extend(news.users);
            if unsent.full {
                unsent.users.retain(|_, status| *status != Status::Deleted);
            }
            self.notify(cx, ticket);
        }
    }

    fn topic(&mut self, ticket: Ticket) -> Option<&mut Topic> {
        Some(&mut self.subscriptions.table.get_mut(&ticket)?.topic)
    }

    fn notify(&mut self, cx: &mut Context, ticket: Ticket) {
        let Some(subscription) = self.subscriptions.table.get_mut(&ticket) else {
            return;
        };
        if let Err(refusal) = subscription.check(cx) {
            return self.end_subscription(cx, ticket, &refusal);
        }
        let id = match &subscription.stage {
            Stage::Notifying(_) => return,
            Stage::Idle(id) => *id,
            Stage::Asking(request, held) => {
                let (flow, message) = &**held;
                let flow = dialog_flow(cx, &subscription.subscriber, *flow);
                let accepted = (self.endpoint).accept_subscription(
                    cx.now,
                    *request,
                    message,
                    flow,
                    MAX_EXPIRES_SECS,
                    Response::ok(),
                );
                let Some(id) = accepted else {
                    return self.forget_subscription(cx, ticket);
                };
                self.subscriptions.tickets.insert(id, ticket);
                id
            }
        };
        subscription.stage = Stage::Idle(id);
        if let Some((kind, body)) = subscription.topic.next_body() {
            subscription.stage = Stage::Notifying(id);
            self.endpoint.notify(cx.now, id, kind, body);
        }
    }

    pub(super) fn subscription_event(
        &mut self,
        cx: &mut Context,
        id: SubscriptionId,
        event: &SubscriptionEvent,
    ) {
        let Some(&ticket) = self.subscriptions.tickets.get(&id) else {
            return;
        };
        match (event, self.subscriptions.table.get_mut(&ticket)) {
            (SubscriptionEvent::Refreshed, Some(subscription)) => subscription.watch(cx, ticket),
            (SubscriptionEvent::Idle, Some(subscription)) => {
                subscription.stage = Stage::Idle(id);
                self.notify(cx, ticket);
            }
            _ => self.forget_subscription(cx, ticket),
        }
    }

    /// Refuses a subscription, or ends it if it has been accepted.
    pub(super) fn end_subscription(&mut self, cx: &mut Context, ticket: Ticket, refusal: &Refusal) {
        let Some(subscription) = self.subscriptions.table.get(&ticket) else {
            return;
        };
        match subscription.stage {
            Stage::Asking(request, ..) => {
                let user = subscription.subscriber.user.clone();
                self.decline(cx, request, &user, refusal);
            }
            Stage::Idle(id) | Stage::Notifying(id) => {
                let reason = if *refusal == Refusal::NO_SUCH_COMMUNICATION {
                    "noresource"
                } else if *refusal == Refusal::DRAINING {
                    // RFC 6665 section 4.1.3: subscribe again at once.
                    "deactivated"
                } else {
                    "rejected"
                };
                let (call_id, user) = (&*subscription.call_id, &subscription.subscriber.user);
                tracing::info!(call_id, %user, reason = &*refusal.text, "ended a subscription");
                self.endpoint.end_subscription(cx.now, id, reason, None);
            }
        }
        self.forget_subscription(cx, ticket);
    }

    fn forget_subscription(&mut self, cx: &mut Context, ticket: Ticket) {
        if let Some(subscription) = self.subscriptions.table.remove(&ticket) {
            if let Stage::Idle(id) | Stage::Notifying(id) = subscription.stage {
                self.subscriptions.tickets.remove(&id);
            }
            subscription.unwatch(cx, ticket);
        }
    }
}
