//! Inviting or releasing thousands of members takes a core tens of milliseconds. It is done in
//! slices, so that no message waits for all of it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashSet;
use mcdata_media::{Command, MemberId, Outcome, Reads};

use super::Participating;
use super::leg::vacate;
use crate::bindings::Binding;
use crate::call::Call;
use crate::control::Context;
use crate::mail::Seat;

/// A slice takes about this long, and the next does not start sooner.
pub(super) const SLICE: Duration = Duration::from_millis(1);

type Invitees = std::vec::IntoIter<(Seat, Arc<Binding>)>;

#[derive(Default)]
pub(super) struct Pacing {
    /// Communications take turns.
    inviting: VecDeque<(Arc<Call>, Reads, Invitees)>,
    /// Seats of those communications that have been taken back.
    withdrawn: HashSet<Seat>,
    /// No more than `Limits::legs`.
    invitees: usize,
    /// Each is a leg.
    ending: VecDeque<(MemberId, Outcome)>,
    slice: Option<Slice>,
}

#[derive(Clone, Copy)]
struct Slice {
    end: Instant,
    /// How many legs have been ended in it.
    ended: usize,
}

impl Pacing {
    pub(super) fn len(&self) -> usize {
        self.invitees + self.ending.len()
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.slice.filter(|_| self.len() > 0).map(|slice| slice.end)
    }

    /// The current slice, which starts now if there is none.
    fn enter_slice(&mut self, now: Instant) -> &mut Slice {
        // Work that is waiting has the first claim on the next slice.
        if self.len() == 0 {
            self.slice.take_if(|slice| slice.end <= now);
        }
        self.slice.get_or_insert(Slice {
            end: now + SLICE,
            ended: 0,
        })
    }

    /// Keeps an invitation from being sent, if it is waiting.
    pub(super) fn withdraw(&mut self, seat: Seat) {
        if self.is_inviting_to(seat) {
            self.withdrawn.insert(seat);
        }
    }

    fn is_inviting_to(&self, seat: Seat) -> bool {
        let mut next = self
            .inviting
            .iter()
            .filter_map(|(.., rest)| rest.as_slice().first());
        next.any(|(other, _)| other.communication == seat.communication)
    }

    pub(super) fn shrink(&mut self) {
        self.ending.shrink_to_fit();
    }
}

impl Participating {
    /// The first slice goes at once, so a small communication never waits for a large one.
    pub(super) fn invite_all(
        &mut self,
        cx: &mut Context,
        call: Arc<Call>,
        reads: Reads,
        mut invitees: Invitees,
    ) {
        let limits = &cx.config.limits;
        let at_once = match self.pacing.invitees + invitees.len() > limits.legs {
            true => usize::MAX,
            false => limits.legs_per_slice,
        };
        for (seat, binding) in invitees.by_ref().take(at_once) {
            self.invite(cx, &call, seat, &binding, reads);
        }
        if let Some((seat, _)) = invitees.as_slice().first() {
            if reads == Reads::FromStart {
                cx.media(Command::Hold(seat.communication));
            }
            self.pacing.enter_slice(cx.now);
            self.pacing.invitees += invitees.len();
            self.pacing.inviting.push_back((call, reads, invitees));
        }
    }

    pub(crate) fn media_ended(&mut self, cx: &mut Context, id: MemberId, outcome: Outcome) {
        let slice = self.pacing.enter_slice(cx.now);
        slice.ended += 1;
        match slice.ended <= cx.config.limits.legs_per_slice {
            true => self.end_leg(cx, id, outcome),
            false => self.pacing.ending.push_back((id, outcome)),
        }
    }

    pub(super) fn run_slice(&mut self, cx: &mut Context) {
        if self.pacing.next_deadline().is_none_or(|due| cx.now < due) {
            return;
        }
        let most = cx.config.limits.legs_per_slice;
        let ending = most.min(self.pacing.ending.len());
        self.pacing.slice = Some(Slice {
            end: cx.now + SLICE,
            ended: ending,
        });
        for (id, outcome) in self.pacing.ending.drain(..ending).collect::<Vec<_>>() {
            self.end_leg(cx, id, outcome);
        }
        let Some((call, reads, mut invitees)) = self.pacing.inviting.pop_front() else {
            return;
        };
        let first = invitees.as_slice()[0].0;
        for (seat, binding) in invitees.by_ref().take(most) {
            self.pacing.invitees -= 1;
            match self.pacing.withdrawn.remove(&seat) {
                true => vacate(cx, seat, "removed before being invited"),
                false => self.invite(cx, &call, seat, &binding, reads),
            }
        }
        if invitees.len() > 0 {
            return self.pacing.inviting.push_back((call, reads, invitees));
        }
        if reads == Reads::FromStart {
            cx.media(Command::Unhold(first.communication));
        }
        if !self.pacing.is_inviting_to(first) {
            self.pacing
                .withdrawn
                .retain(|seat| seat.communication != first.communication);
        }
    }
}
