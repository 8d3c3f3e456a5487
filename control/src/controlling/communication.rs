//! The life of a communication: who has a seat in it, and when it ends.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use mcdata_bodies::{GroupId, McdataId};
use mcdata_media::{Command, CommunicationId, Content, CoreId, Priority, Reads, Release};
use mcdata_sip::Reason;

use super::ledger::Ledger;
use super::roster::Roster;
use super::upgrade::{self, Changes};
use crate::bindings::Binding;
use crate::call::{Call, Offer, Peer, Reach, Scope};
use crate::control::Context;
use crate::mail::{Admission, Departure, Handle, LegAddress, Reply, Seat, ToParticipating};
use crate::participating::{ENDED_BY_OPERATOR, Skipped};
use crate::priority::Indications;
use crate::record::{Heading, Record, Summary};
use crate::refusal::{Refusal, SHUTTING_DOWN};
use crate::transmission;

const ORIGINATOR: usize = 0;
const DESERTED: &str = "the members left";
/// The seats that one client may hold while its older ones are given up.
const MAX_SEATS_PER_CLIENT: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// Nobody has answered, so the originator has no final response.
    Inviting,
    Established,
    /// It takes no more messages. The switch ends each leg once that has them all.
    Releasing,
}

type Shares = BTreeMap<CoreId, Vec<(Seat, Arc<Binding>)>>;

pub(super) struct Communication {
    pub(super) id: CommunicationId,
    pub(super) call: Arc<Call>,
    originator: LegAddress,
    state: State,
    pub(super) roster: Roster,
    /// What keeps the criteria live.
    pub(super) selection: Option<Handle>,
    /// Users who were taken out by hand, and whom the criteria do not bring back.
    pub(super) removed: BTreeSet<McdataId>,
    pub(super) watchers: Vec<(Handle, McdataId)>,
    pub(super) changes: Changes,
    /// What the originator's INFO is to say.
    pending: Option<Indications>,
    /// How the called user has declined, which is the caller's answer if no client of it accepts.
    declined: Option<Box<Refusal>>,
    /// The two ends, while they are in the relay.
    tunnel: Option<Box<[Peer; 2]>>,
    ledger: Ledger,
    started: Instant,
    /// Why it takes no more messages, for its record.
    ending: &'static str,
}

fn content(cx: &Context, call: &Call, caller: &Binding) -> Content {
    let (policy, scope) = (&cx.policy, call.scope());
    let common = transmission::common_limit(
        policy,
        transmission::group_of(policy, scope),
        call.service(),
    );
    match &call.offer {
        Offer::StandaloneSds { .. } | Offer::SdsSession => Content::ShortData {
            max_payload_bytes: common,
            session: call.offer.is_session(),
        },
        Offer::File(file) => Content::File {
            size: file.size(),
            max_bytes: common
                .into_iter()
                .chain(transmission::own_limit(policy, scope, caller))
                .min(),
            media_type: (file.selector.as_ref())
                .and_then(|it| it.media_type.as_deref())
                .map(Arc::from),
        },
        Offer::Packets(_) => Content::Packets,
    }
}

impl Communication {
    pub(super) fn new(
        cx: &mut Context,
        originator: LegAddress,
        call: Call,
        pending: Option<Indications>,
    ) -> Self {
        let mut roster = Roster::default();
        roster.list([call.caller().clone()]);
        let mut changes = Changes::default();
        changes
            .alerted
            .extend(call.alert.as_ref().map(|_| call.caller().clone()));
        Self {
            id: CommunicationId {
                home: cx.core,
                number: cx.number(),
            },
            call: Arc::new(call),
            originator,
            state: State::Inviting,
            roster,
            selection: None,
            removed: BTreeSet::new(),
            watchers: Vec::new(),
            changes,
            pending,
            declined: None,
            tunnel: None,
            ledger: Ledger::default(),
            started: cx.now,
            ending: "",
        }
    }

    /// Opens the media plane and invites the members (clause 24.4.2.2 steps 16 to 18).
    pub(super) fn start(
        &mut self,
        cx: &mut Context,
        caller: &Arc<Binding>,
        invitees: Vec<Arc<Binding>>,
    ) {
        let (call, LegAddress { core, leg }) = (self.call.clone(), self.originator);
        let group = call.scope().group().map(GroupId::as_str);
        let callee = group.is_none().then(|| call.scope().target());
        tracing::info!(communication = %self.id, group, callee, caller = %call.caller(), kind = call.offer.kind(), priority = upgrade::label(call.priority), invited = invitees.len(), "communication started");
        cx.stats.communications_started += 1;

        let seat = self.seat(caller, core);
        let shares = self.share_out(cx, invitees);
        let cores = BTreeSet::from_iter(shares.keys().copied().chain([core, cx.core]));
        cx.media(Command::Open {
            communication: self.id,
            content: content(cx, &call, caller),
            cores: cores.into_iter().collect(),
        });
        if call.priority != Priority::Ordinary {
            cx.media(Command::Prioritise(self.id, call.priority));
        }
        cx.tell_participating(core, ToParticipating::Proceeding(leg, seat, call.clone()));
        for (core, share) in shares {
            let invite = ToParticipating::Invite(call.clone(), Reads::FromStart, share);
            cx.tell_participating(core, invite);
        }
    }

    /// Notes users who were to be invited and could not be.
    pub(super) fn skip(&mut self, skipped: Skipped) {
        self.ledger.make_room(self.roster.size());
        for (user, why) in skipped {
            self.ledger.skip(user, why);
        }
    }

    /// Invites clients to a communication that is under way.
    pub(super) fn invite(&mut self, cx: &mut Context, mut invitees: Vec<Arc<Binding>>) {
        invitees.retain(|client| self.has_room_for(client));
        for (core, share) in self.share_out(cx, invitees) {
            cx.media(Command::Extend(self.id, core));
            let invite = ToParticipating::Invite(self.call.clone(), Reads::FromNext, share);
            cx.tell_participating(core, invite);
        }
    }

    /// A client with a pre-established session is served where that lives. Of the others, a few
    /// stay on the home core, where no chunk has to cross to another, and many are spread. A tunnel's
    /// legs are all where its relay is.
    fn share_out(&mut self, cx: &Context, invitees: Vec<Arc<Binding>>) -> Shares {
        let wanted = self.roster.present() + invitees.len();
        let wanted = wanted
            .saturating_sub(1)
            .div_ceil(cx.config.limits.invitees_per_core);
        let is_tunnel = matches!(self.call.offer, Offer::Packets(_));
        let cores = cx
            .shards
            .starting_at(cx.core, if is_tunnel { 1 } else { wanted.max(1) });
        let mut shares = Shares::new();
        for client in invitees {
            let standby = cx
                .bindings
                .read()
                .idle_standbys(&client)
                .next()
                .filter(|_| self.call.fits_pre_established());
            let core = standby.map_or(cores[self.roster.present() % cores.len()], |it| it.core);
            let seat = self.seat(&client, core);
            shares.entry(core).or_default().push((seat, client));
        }
        shares
    }

    fn seat(&mut self, client: &Arc<Binding>, core: CoreId) -> Seat {
        let number = self.roster.seat(client, core);
        self.seat_numbered(number)
    }

    pub(super) fn originators_seat(&self) -> Seat {
        self.seat_numbered(ORIGINATOR)
    }

    pub(super) fn seat_numbered(&self, number: usize) -> Seat {
        Seat {
            communication: self.id,
            number,
        }
    }

    fn has_room_for(&self, client: &Binding) -> bool {
        let places = self.roster.places(&client.user);
        places
            .filter(|it| it.client.client_id == client.client_id)
            .count()
            < MAX_SEATS_PER_CLIENT
    }

    pub(super) fn rejoin(
        &mut self,
        cx: &mut Context,
        core: CoreId,
        client: &Arc<Binding>,
    ) -> Result<(Seat, Admission), Refusal> {
        Refusal::NO_SUCH_COMMUNICATION.when(self.is_releasing())?;
        let (call, is_member) = (&self.call, self.roster.is_member(&client.user));
        match call.scope() {
            Scope::Adhoc(_) => Refusal::MAY_NOT_TAKE_PART.when(
                !is_member || !client.may_take_part(&cx.policy) && client.user != *call.caller(),
            ),
            Scope::Group(id) => transmission::open_group(&cx.policy, id, &client.user, &call.offer)
                .and_then(|_| {
                    transmission::affiliated(cx.current(client).as_ref().unwrap_or(client), id)
                }),
            Scope::OneToOne(_) => Refusal::NO_SUCH_COMMUNICATION
                .when(!is_member || !matches!(call.offer, Offer::SdsSession)),
        }?;
        Refusal::plain(486, "the client is already rejoining").when(!self.has_room_for(client))?;
        cx.media(Command::Extend(self.id, core));
        if !is_member {
            self.roster.list([client.user.clone()]);
        }
        let admission = Admission {
            call: self.call.clone(),
            pending: None,
            reply: None,
        };
        Ok((self.seat(client, core), admission))
    }

    pub(super) fn evict(&self, cx: &mut Context, seats: Vec<(CoreId, usize)>, why: &'static str) {
        for (core, number) in seats {
            let evict = ToParticipating::Evict(self.seat_numbered(number), Reason::sip(200, why));
            cx.tell_participating(core, evict);
        }
    }

    /// The first member's 200 brings the originator's.
    pub(super) fn answered(&mut self, cx: &mut Context, number: usize, reply: Option<Box<Reply>>) {
        let stale = self.roster.connect(number);
        self.evict(cx, stale, "replaced by a newer session");
        self.catch_up(cx, number);
        if self.state != State::Inviting {
            return;
        }
        if let Err(refusal) = self.open_tunnel(cx, number, reply.as_ref().and_then(|it| it.peer)) {
            self.answer_originator(cx, Err(refusal));
            return self.seal(
                cx,
                Release::Ended,
                "the tunnel's ends could not be told apart",
            );
        }
        self.state = State::Established;
        self.roster.connect(ORIGINATOR);
        let admission = Admission {
            call: self.call.clone(),
            pending: self.pending,
            reply,
        };
        self.answer_originator(cx, Ok(admission));
        if let Some(time) = cx
            .policy
            .service
            .hang_time
            .filter(|_| self.call.offer.is_session() && self.call.reach() == Reach::Adhoc)
        {
            cx.media(Command::WatchSilence(self.id, time));
        }
    }

    /// A tunnel has two ends, so the called user's other clients stop ringing.
    fn open_tunnel(
        &mut self,
        cx: &mut Context,
        number: usize,
        peer: Option<Peer>,
    ) -> Result<(), Refusal> {
        let call = self.call.clone();
        if let (Offer::Packets(caller), Scope::OneToOne(callee), Some(peer)) =
            (&call.offer, call.scope(), peer)
        {
            cx.relay.open([**caller, peer])?;
            self.tunnel = Some(Box::new([**caller, peer]));
            let others = self.roster.unseat(callee, |it| it.number != number);
            self.evict(cx, others, "answered elsewhere");
        }
        Ok(())
    }

    pub(super) fn left(&mut self, cx: &mut Context, number: usize, mut departure: Departure) {
        self.confirm(cx);
        if self.call.reach() == Reach::OneToOne {
            self.declined = departure.refusal.take().or(self.declined.take());
        }
        self.ledger.make_room(self.roster.size());
        let Some((user, client)) = self.roster.vacate(number) else {
            return;
        };
        let is_first_seat = number == ORIGINATOR;
        let releases = departure.releases && user == *self.call.caller();
        let has_sent = departure.sent > 0;
        self.ledger.depart(user, client, departure);
        let (session, deserted) = (self.call.offer.is_session(), self.roster.present() < 2);
        match self.state {
            State::Releasing => {}
            State::Inviting if is_first_seat => self.seal(cx, Release::Ended, "the caller gave up"),
            State::Inviting if deserted => self.release(cx, Release::Ended),
            State::Established if releases => {
                self.seal(cx, Release::Ended, "the caller released it")
            }
            State::Established if session && deserted => self.seal(cx, Release::Ended, DESERTED),
            // A message or a file that has been accepted takes as long as its members need.
            State::Established if is_first_seat && !session => {
                let ending = if has_sent {
                    "the caller had finished"
                } else {
                    "the caller broke off"
                };
                self.seal(cx, Release::Transmitted, ending)
            }
            State::Established if deserted => {
                let reason = match self.ledger.delivered {
                    0 => Reason::sip(480, "no recipient is left"),
                    _ => Reason::sip(200, "transmission succeeded"),
                };
                let farewell = ToParticipating::Farewell(self.seat_numbered(ORIGINATOR), reason);
                cx.tell_participating(self.originator.core, farewell);
                self.seal(cx, Release::Ended, DESERTED);
            }
            State::Inviting | State::Established => {}
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.roster.present() == 0
    }

    pub(super) fn is_inviting(&self) -> bool {
        self.state == State::Inviting
    }

    pub(super) fn is_releasing(&self) -> bool {
        self.state == State::Releasing
    }

    /// Ends the communication from our side.
    pub(super) fn release(&mut self, cx: &mut Context, why: Release) {
        let nobody = "none of the invited users accepted";
        let ending = match why {
            Release::Shutdown => SHUTTING_DOWN,
            Release::Operator => ENDED_BY_OPERATOR,
            Release::HangTime => "hang time expiry",
            Release::TimeLimit => "time limit expiry",
            Release::Ended | Release::Transmitted => nobody,
        };
        if self.state == State::Inviting {
            let refusal = match why {
                Release::Shutdown => Refusal::DRAINING,
                Release::Operator => Refusal::plain(480, ending),
                _ => self
                    .declined
                    .take()
                    .map_or(Refusal::plain(480, nobody), |it| *it),
            };
            self.answer_originator(cx, Err(refusal));
        }
        self.seal(cx, why, ending);
    }

    /// Like `release`, without waiting for the members to get what they are owed.
    pub(super) fn cut_off(&mut self, cx: &mut Context, why: Release) {
        self.release(cx, why);
        cx.media(Command::CutOff(self.id, why));
    }

    fn seal(&mut self, cx: &mut Context, why: Release, ending: &'static str) {
        (self.state, self.ending) = (State::Releasing, ending);
        if let Some(ends) = self.tunnel.take() {
            cx.relay.close(*ends);
        }
        cx.media(match why {
            Release::Shutdown => Command::WindDown(self.id, why),
            _ => Command::Seal(self.id, why),
        });
    }

    fn heading(&self, now: Instant) -> Heading {
        Heading {
            id: self.id,
            group: self.call.scope().group().cloned(),
            callee: match self.call.scope() {
                Scope::OneToOne(callee) => Some(callee.clone()),
                Scope::Group(_) | Scope::Adhoc(_) => None,
            },
            priority: upgrade::label(self.call.priority),
            caller: self.call.caller().clone(),
            kind: self.call.offer.kind(),
            age: now - self.started,
        }
    }

    pub(super) fn summary(&self, now: Instant, most_absent: usize) -> Summary {
        let mut absent = self.ledger.absent(|user, client| {
            let mut places = self.roster.places(user);
            places.any(|it| client.is_none_or(|client| it.client.client_id == *client))
        });
        let shown: Vec<_> = absent.by_ref().take(most_absent).collect();
        Summary {
            heading: self.heading(now),
            state: match self.state {
                State::Inviting => "inviting",
                State::Established => "established",
                State::Releasing => "releasing",
            },
            absent_count: shown.len() + absent.count(),
            absent: shown,
        }
    }

    pub(super) fn abandon(mut self, now: Instant, messages: u64) -> Record {
        self.ledger.make_room(self.roster.size());
        self.ledger.abandon(self.roster.seated(), messages);
        self.ending = SHUTTING_DOWN;
        self.into_record(now)
    }

    pub(super) fn into_record(self, now: Instant) -> Record {
        let (heading, is_session) = (self.heading(now), self.call.offer.is_session());
        let (messages, omitted) = (self.ledger.messages(), self.ledger.omitted);
        let fates = self.ledger.into_fates(is_session);
        Record {
            members: fates
                .filter(|it| is_session || it.user != heading.caller)
                .collect(),
            heading,
            reason: self.ending,
            messages,
            omitted,
        }
    }

    fn answer_originator(&self, cx: &mut Context, answer: Result<Admission, Refusal>) {
        let LegAddress { core, leg } = self.originator;
        cx.tell_participating(core, ToParticipating::Answer(leg, answer));
    }
}
