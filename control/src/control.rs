//! One core's procedures, and the way input reaches them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use mcdata_bodies::policy::Policy;
use mcdata_media::{Accepted, Command, CommunicationId, CoreId, MemberId, Outcome};
use mcdata_msrp::Rejection;
use mcdata_sip::{Flow, Transmit};
use rand::rngs::StdRng;

use crate::bindings::{Binding, Bindings};
use crate::config::Config;
use crate::controlling::Controlling;
use crate::groups::AdhocGroups;
use crate::mail::{Mail, Message, Page, ToControlling, ToParticipating};
use crate::participating::{Internal, Participating};
use crate::record::Record;
use crate::refusal::Refusal;
use crate::relay::Relay;
use crate::shards::Shards;
use crate::stats::Stats;
use crate::task::{Finding, Task, Ticket};
use crate::trace::Trace;

/// Something for the caller to do.
#[derive(Debug)]
pub enum Action {
    /// Send a SIP message.
    Transmit(Transmit),
    /// Give a command to this core's switch, and post the mail that it causes before going on.
    Media(Command),
    /// Give this to another core.
    Mail(CoreId, Mail),
    /// Have this done off the core.
    Task(Ticket, Task),
    /// A client on this connection has been logged off. Close it soon, unless anybody else is on it.
    Disconnect(Flow),
    /// Keep this.
    Record(Box<Record>),
}

/// What the cores of a node have in common.
#[derive(Clone)]
pub struct Shared {
    /// The node's settings.
    pub config: Arc<Config>,
    /// Who may do what.
    pub policy: Arc<Policy>,
    /// Who is logged on.
    pub bindings: Bindings,
    /// The ad hoc groups that exist.
    pub groups: AdhocGroups,
    /// Which core owns what.
    pub shards: Shards,
}

impl Shared {
    /// For a node on which nobody is logged on yet.
    pub fn new(config: Config, policy: Arc<Policy>, shards: Shards) -> Self {
        Self {
            config: Arc::new(config),
            policy,
            bindings: Bindings::default(),
            groups: AdhocGroups::default(),
            shards,
        }
    }
}

/// What both functions of a core work with.
pub(crate) struct Context {
    pub(crate) core: CoreId,
    pub(crate) now: Instant,
    pub(crate) config: Arc<Config>,
    pub(crate) policy: Arc<Policy>,
    pub(crate) bindings: Bindings,
    pub(crate) groups: AdhocGroups,
    pub(crate) shards: Shards,
    pub(crate) rng: StdRng,
    pub(crate) stats: Stats,
    pub(crate) actions: VecDeque<Action>,
    pub(crate) relay: Relay,
    pub(crate) is_draining: bool,
    local: VecDeque<Message>,
    numbers: u64,
}

impl Context {
    /// A number that this core has not used before.
    pub(crate) fn number(&mut self) -> u64 {
        self.numbers += 1;
        self.numbers
    }

    pub(crate) fn takes_new_work(&self) -> Result<(), Refusal> {
        Refusal::DRAINING.when(self.is_draining)
    }

    pub(crate) fn media(&mut self, command: Command) {
        self.actions.push_back(Action::Media(command));
    }

    pub(crate) fn tell_controlling(&mut self, core: CoreId, message: ToControlling) {
        self.send(core, Message::Controlling(message));
    }

    pub(crate) fn tell_participating(&mut self, core: CoreId, message: ToParticipating) {
        self.send(core, Message::Participating(message));
    }

    pub(crate) fn tell_own(&mut self, core: CoreId, message: Internal) {
        self.send(core, Message::Internal(Box::new(message)));
    }

    /// Has each client sent a MESSAGE by its user's own core, where all that it is owed queues.
    pub(crate) fn page(
        &mut self,
        page: &Arc<Page>,
        clients: impl IntoIterator<Item = Arc<Binding>>,
    ) {
        let mut shares = BTreeMap::<_, Vec<_>>::new();
        for client in clients {
            shares
                .entry(self.shards.of_user(&client.user))
                .or_default()
                .push(client);
        }
        for (core, share) in shares {
            self.tell_participating(core, ToParticipating::Page(page.clone(), share, None));
        }
    }

    /// The binding that the same client has now, if it is still reached in the same way.
    pub(crate) fn current(&self, old: &Binding) -> Option<Arc<Binding>> {
        let table = self.bindings.read();
        let mut clients = table.of_user(&old.user, self.now);
        clients
            .find(|it| it.client_id == old.client_id && it.source.is(&old.source))
            .cloned()
    }

    fn send(&mut self, core: CoreId, message: Message) {
        match core == self.core {
            true => self.local.push_back(message),
            false => self.actions.push_back(Action::Mail(core, Mail(message))),
        }
    }
}

/// One core's share of the participating and the controlling function.
pub struct Control {
    pub(crate) context: Context,
    pub(crate) participating: Participating,
    pub(crate) controlling: Controlling,
    pub(crate) trace: Option<Trace>,
}

impl Control {
    /// The procedures of `core`. `rng` makes MSRP session identifiers, so seed it unguessably.
    pub fn new(now: Instant, core: CoreId, shared: Shared, rng: StdRng) -> Self {
        let Shared {
            config,
            policy,
            bindings,
            groups,
            shards,
        } = shared;
        let (stats, actions, local) = Default::default();
        let mut context = Context {
            core,
            now,
            config,
            policy,
            bindings,
            groups,
            shards,
            rng,
            stats,
            actions,
            relay: Relay::default(),
            is_draining: false,
            local,
            numbers: 0,
        };
        Self {
            participating: Participating::new(&mut context),
            controlling: Controlling::default(),
            trace: None,
            context,
        }
    }

    /// Takes one whole SIP message.
    pub fn handle_message(&mut self, now: Instant, flow: Flow, message: Bytes) {
        self.context.now = now;
        self.show_in_trace("received", flow, &message);
        self.run(now, |participating, _| {
            participating.endpoint.handle_message(now, flow, message)
        });
    }

    /// Ends the bindings and legs of a SIP connection. Every core must be told.
    pub fn handle_flow_closed(&mut self, now: Instant, flow: Flow) {
        self.run(now, |participating, cx| participating.flow_closed(cx, flow));
    }

    /// Takes mail from another core.
    pub fn handle_mail(&mut self, now: Instant, mail: Mail) {
        self.run(now, |_, cx| cx.local.push_back(mail.0));
    }

    /// Takes the switch's word that a member has ended.
    pub fn handle_media_ended(&mut self, now: Instant, member: MemberId, outcome: Outcome) {
        self.run(now, |participating, cx| {
            participating.media_ended(cx, member, outcome)
        });
    }

    /// Takes the switch's word that it has refused a member's request.
    pub fn handle_media_refused(&self, member: MemberId, rejection: Rejection) {
        self.participating.media_refused(member, rejection);
    }

    /// Takes the switch's word that a communication has been silent for its hang time.
    pub fn handle_media_silent(&mut self, now: Instant, communication: CommunicationId) {
        self.context.now = now;
        self.controlling
            .fell_silent(&mut self.context, communication);
        self.run(now, |_, _| {});
    }

    /// Takes the switch's word that a message may ask for disposition notifications.
    pub fn handle_media_accepted(
        &mut self,
        now: Instant,
        communication: CommunicationId,
        message: &Accepted,
    ) {
        self.context.now = now;
        self.controlling
            .accepted(&mut self.context, communication, message);
        self.run(now, |_, _| {});
    }

    /// Takes the result of a task.
    pub fn handle_finding(&mut self, now: Instant, ticket: Ticket, finding: Finding) {
        self.run(now, |participating, cx| {
            participating.found(cx, ticket, finding)
        });
    }

    /// Acts on every deadline up to `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.context.now = now;
        self.controlling.timeout(&mut self.context);
        self.run(now, Participating::timeout);
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let participating = self.participating.next_deadline(self.context.now);
        participating
            .into_iter()
            .chain(self.controlling.next_deadline())
            .min()
    }

    /// The next thing for the caller to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        // Commands first: a path must be known to the switch before the SDP that names it leaves.
        let next = self.context.actions.pop_front();
        let endpoint = &mut self.participating.endpoint;
        let next = next.or_else(|| endpoint.poll_transmit().map(Action::Transmit));
        if let Some(Action::Transmit(transmit)) = &next {
            self.show_in_trace("sent", transmit.flow, &transmit.bytes);
        }
        next
    }

    /// Gives back the room that a burst took in its queues.
    pub fn shrink(&mut self) {
        self.context.actions.shrink_to_fit();
        self.context.local.shrink_to_fit();
        self.participating.shrink();
    }

    /// The gauges and counters as they stand.
    pub fn stats(&self) -> Stats {
        let mut stats = self.context.stats.clone();
        self.participating.gauge(&mut stats);
        self.controlling.gauge(&mut stats);
        stats.tunnels = self.context.relay.tunnels();
        stats
    }

    /// Applies one input, and then everything that follows from it on this core.
    pub(crate) fn run(
        &mut self,
        now: Instant,
        input: impl FnOnce(&mut Participating, &mut Context),
    ) {
        let cx = &mut self.context;
        cx.now = now;
        input(&mut self.participating, cx);
        loop {
            match cx.local.pop_front() {
                Some(Message::Controlling(message)) => self.controlling.handle(cx, message),
                Some(Message::Participating(message)) => self.participating.handle(cx, message),
                Some(Message::Internal(message)) => self.participating.handle_own(cx, *message),
                None => match self.participating.endpoint.poll_event() {
                    Some(event) => self.participating.sip_event(cx, event),
                    None => return,
                },
            }
        }
    }
}
