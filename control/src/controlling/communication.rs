//! The life of a communication: who has a seat in it, and when it ends.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use mcdata_bodies::McdataId;
use mcdata_media::{Command, CommunicationId, Content, CoreId, Reads, Release};
use mcdata_sip::Reason;

use super::ledger::Ledger;
use super::roster::Roster;
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Call, Departure, Handle, LegAddress, Offer, Seat, ToParticipating};
use crate::participating::{ENDED_BY_OPERATOR, Skipped};
use crate::record::{Heading, Record, Summary};
use crate::refusal::{Refusal, SHUTTING_DOWN};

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
    ledger: Ledger,
    started: Instant,
    /// Why it takes no more messages, for its record.
    ending: &'static str,
}

fn content(cx: &Context, offer: &Offer) -> Content {
    let service = &cx.policy.service;
    let Offer::File(file) = offer else {
        return Content::ShortData {
            max_payload_bytes: service.max_data_size_sds_bytes,
            session: offer.is_session(),
        };
    };
    let selector = file.selector.as_ref();
    Content::File {
        size: file.size(),
        max_bytes: service.max_data_size_fd_bytes,
        media_type: selector
            .and_then(|selector| selector.media_type.as_deref())
            .map(Arc::from),
    }
}

impl Communication {
    pub(super) fn new(cx: &mut Context, originator: LegAddress, call: Call) -> Self {
        let mut roster = Roster::default();
        roster.list([call.caller.clone()]);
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
            ledger: Ledger::default(),
            started: cx.now,
            ending: "",
        }
    }

    /// Opens the media plane and invites the members (clause 24.4.2.2 steps 16 to 18).
    pub(super) fn start(
        &mut self,
        cx: &mut Context,
        caller: &Binding,
        invitees: Vec<Arc<Binding>>,
    ) {
        let (call, LegAddress { core, leg }) = (self.call.clone(), self.originator);
        tracing::info!(communication = %self.id, group = %call.group, caller = %call.caller, kind = call.offer.kind(), invited = invitees.len(), "communication started");
        cx.stats.communications_started += 1;

        let seat = self.seat(caller, core);
        let shares = self.share_out(cx, invitees);
        let others = shares.keys().copied().filter(|other| *other != core);
        cx.media(Command::Open {
            communication: self.id,
            content: content(cx, &call.offer),
            cores: [core].into_iter().chain(others).collect(),
        });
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
    /// stay on the originator's core, where no chunk has to cross to another, and many are spread.
    fn share_out(&mut self, cx: &Context, invitees: Vec<Arc<Binding>>) -> Shares {
        let wanted = self.roster.present() + invitees.len();
        let wanted = wanted
            .saturating_sub(1)
            .div_ceil(cx.config.limits.invitees_per_core);
        let cores = cx.shards.starting_at(self.originator.core, wanted.max(1));
        let mut shares = Shares::new();
        for client in invitees {
            let standby = cx.bindings.read().idle_standbys(&client).next();
            let core = standby.map_or(cores[self.roster.present() % cores.len()], |it| it.core);
            let seat = self.seat(&client, core);
            shares.entry(core).or_default().push((seat, client));
        }
        shares
    }

    fn seat(&mut self, client: &Binding, core: CoreId) -> Seat {
        let number = self.roster.seat(client, core);
        self.seat_numbered(number)
    }

    fn seat_numbered(&self, number: usize) -> Seat {
        Seat {
            communication: self.id,
            number,
        }
    }

    fn has_room_for(&self, client: &Binding) -> bool {
        let places = self.roster.places(&client.user);
        places.filter(|it| it.client == client.client_id).count() < MAX_SEATS_PER_CLIENT
    }

    pub(super) fn rejoin(
        &mut self,
        cx: &mut Context,
        core: CoreId,
        client: &Binding,
    ) -> Result<(Seat, Arc<Call>), Refusal> {
        Refusal::NO_SUCH_COMMUNICATION.when(self.is_releasing())?;
        Refusal::MAY_NOT_TAKE_PART.when(
            !self.roster.is_member(&client.user)
                || !client.may_take_part(&cx.policy) && client.user != self.call.caller,
        )?;
        Refusal::plain(486, "the client is already rejoining").when(!self.has_room_for(client))?;
        cx.media(Command::Extend(self.id, core));
        Ok((self.seat(client, core), self.call.clone()))
    }

    pub(super) fn evict(&self, cx: &mut Context, seats: Vec<(CoreId, usize)>, why: &'static str) {
        for (core, number) in seats {
            let evict = ToParticipating::Evict(self.seat_numbered(number), Reason::sip(200, why));
            cx.tell_participating(core, evict);
        }
    }

    /// The first member's 200 brings the originator's.
    pub(super) fn answered(&mut self, cx: &mut Context, number: usize) {
        let stale = self.roster.connect(number);
        self.evict(cx, stale, "replaced by a newer session");
        if self.state != State::Inviting {
            return;
        }
        self.state = State::Established;
        self.roster.connect(ORIGINATOR);
        self.answer_originator(cx, Ok(self.call.clone()));
        if let Some(time) = cx
            .policy
            .service
            .hang_time
            .filter(|_| self.call.offer.is_session())
        {
            cx.media(Command::WatchSilence(self.id, time));
        }
    }

    pub(super) fn left(&mut self, cx: &mut Context, number: usize, departure: Departure) {
        self.ledger.make_room(self.roster.size());
        let Some((user, client)) = self.roster.vacate(number) else {
            return;
        };
        let is_first_seat = number == ORIGINATOR;
        let releases = departure.releases && user == self.call.caller;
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
                _ => Refusal::plain(480, nobody),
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
        cx.media(match why {
            Release::Shutdown => Command::WindDown(self.id, why),
            _ => Command::Seal(self.id, why),
        });
    }

    fn heading(&self, now: Instant) -> Heading {
        Heading {
            id: self.id,
            group: self.call.group.clone(),
            caller: self.call.caller.clone(),
            kind: self.call.offer.kind(),
            age: now - self.started,
        }
    }

    pub(super) fn summary(&self, now: Instant, most_absent: usize) -> Summary {
        let mut absent = self.ledger.absent(|user, client| {
            let mut places = self.roster.places(user);
            places.any(|it| client.is_none_or(|client| it.client == *client))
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

    fn answer_originator(&self, cx: &mut Context, answer: Result<Arc<Call>, Refusal>) {
        let LegAddress { core, leg } = self.originator;
        cx.tell_participating(core, ToParticipating::Answer(leg, answer));
    }
}
