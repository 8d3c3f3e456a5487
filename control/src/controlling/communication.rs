//! The life of a communication: who is in it, and when it ends.

use std::sync::Arc;

use foldhash::HashMap;
use mcdata_bodies::McdataId;
use mcdata_media::{Command, CommunicationId, Content};
use mcdata_sip::Reason;

use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Call, LegAddress, Offer, Seat, ToParticipating};
use crate::refusal::Refusal;

const ORIGINATOR: usize = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// Nobody has answered, so the originator has no final response.
    Inviting,
    Established,
    /// It takes no more messages. The switch ends each leg once that has them all.
    Releasing,
}

pub(super) struct Communication {
    pub(super) id: CommunicationId,
    call: Arc<Call>,
    originator: LegAddress,
    state: State,
    /// The user in each seat, until that client has left.
    seats: Vec<Option<McdataId>>,
    /// How many seats each user still has, ringing ones included.
    users: HashMap<McdataId, usize>,
    delivered: u64,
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
    /// Opens the media plane and invites the members (clause 24.4.2.2 steps 16 to 18). A small
    /// communication stays on the originator's core, where no chunk has to cross to another.
    pub(super) fn start(
        cx: &mut Context,
        originator: LegAddress,
        call: Call,
        invitees: Vec<Arc<Binding>>,
    ) -> Self {
        let id = CommunicationId {
            home: cx.core,
            number: cx.number(),
        };
        let seat = |number| Seat {
            communication: id,
            number,
        };
        let call = Arc::new(call);
        tracing::info!(group = %call.group, caller = %call.caller, service = %call.service, invited = invitees.len(), "communication started");
        cx.stats.communications_started += 1;

        let wanted = invitees.len().div_ceil(cx.config.limits.invitees_per_core);
        let cores = cx.shards.starting_at(originator.core, wanted);
        cx.media(Command::Open {
            communication: id,
            content: content(cx, &call.offer),
            cores: cores.clone(),
        });
        cx.tell_participating(
            originator.core,
            ToParticipating::Proceeding(originator.leg, seat(ORIGINATOR), call.clone()),
        );
        for (turn, core) in cores.iter().enumerate() {
            let share = invitees.iter().enumerate().skip(turn).step_by(cores.len());
            let share = share
                .map(|(index, binding)| (seat(index + 1), binding.clone()))
                .collect();
            cx.tell_participating(*core, ToParticipating::Invite(call.clone(), share));
        }

        let everyone =
            std::iter::once(&call.caller).chain(invitees.iter().map(|binding| &binding.user));
        let seats: Vec<_> = everyone.cloned().map(Some).collect();
        let mut users = HashMap::default();
        for user in seats.iter().flatten() {
            *users.entry(user.clone()).or_default() += 1;
        }
        Self {
            id,
            call,
            originator,
            state: State::Inviting,
            seats,
            users,
            delivered: 0,
        }
    }

    /// The first member's 200 brings the originator's.
    pub(super) fn answered(&mut self, cx: &mut Context) {
        if self.state == State::Inviting {
            self.state = State::Established;
            self.tell_originator(
                cx,
                ToParticipating::Answer(self.originator.leg, Ok(self.call.clone())),
            );
        }
    }

    pub(super) fn left(&mut self, cx: &mut Context, number: usize, releases: bool, delivered: u64) {
        let Some(user) = self.seats.get_mut(number).and_then(Option::take) else {
            return;
        };
        match self.users.get_mut(&user) {
            Some(seats) if *seats > 1 => *seats -= 1,
            _ => drop(self.users.remove(&user)),
        }
        self.delivered += delivered;
        if self.is_empty() {
            tracing::info!(group = %self.call.group, deliveries = self.delivered, "communication ended");
        }

        let by_originator = number == ORIGINATOR;
        let (session, deserted) = (self.call.offer.is_session(), self.users.len() < 2);
        match self.state {
            State::Releasing => {}
            State::Inviting if by_originator => self.release(cx, true),
            State::Inviting if deserted => {
                let refusal = Refusal::plain(480, "none of the invited users accepted");
                self.tell_originator(
                    cx,
                    ToParticipating::Answer(self.originator.leg, Err(refusal)),
                );
                self.release(cx, true);
            }
            State::Established if by_originator && releases || session && deserted => {
                self.release(cx, true)
            }
            // A message or a file that has been accepted takes as long as its members need.
            State::Established if by_originator && !session => self.release(cx, false),
            State::Established if deserted => {
                let reason = match self.delivered {
                    0 => Reason::sip(480, "no recipient is left"),
                    _ => Reason::sip(200, "transmission succeeded"),
                };
                self.tell_originator(cx, ToParticipating::Farewell(self.originator.leg, reason));
                self.release(cx, true);
            }
            State::Inviting | State::Established => {}
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.users.is_empty()
    }

    fn release(&mut self, cx: &mut Context, deadline: bool) {
        self.state = State::Releasing;
        cx.media(Command::Seal {
            communication: self.id,
            deadline,
        });
    }

    fn tell_originator(&self, cx: &mut Context, message: ToParticipating) {
        cx.tell_participating(self.originator.core, message);
    }
}
