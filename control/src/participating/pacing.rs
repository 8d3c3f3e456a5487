//! Inviting or releasing thousands of members takes a core tens of milliseconds. It is done in
//! slices, so that no message waits for all of it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcdata_media::{Command, MemberId, Outcome};

use super::Participating;
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Call, Seat};

/// A slice takes about this long, and the next does not start sooner.
const SLICE: Duration = Duration::from_millis(1);

type Invitees = std::vec::IntoIter<(Seat, Arc<Binding>)>;

#[derive(Default)]
pub(super) struct Pacing {
    /// Communications take turns.
    inviting: VecDeque<(Arc<Call>, Invitees)>,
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

    pub(super) fn shrink(&mut self) {
        self.ending.shrink_to_fit();
    }
}

impl Participating {
    /// The first slice goes at once, so a small communication never waits for a large one.
    pub(super) fn invite_all(&mut self, cx: &mut Context, call: Arc<Call>, mut invitees: Invitees) {
        let limits = &cx.config.limits;
        let at_once = match self.pacing.invitees + invitees.len() > limits.legs {
            true => usize::MAX,
            false => limits.legs_per_slice,
        };
        for (seat, binding) in invitees.by_ref().take(at_once) {
            self.invite(cx, &call, seat, &binding);
        }
        if let Some((seat, _)) = invitees.as_slice().first() {
            cx.media(Command::Hold(seat.communication));
            self.pacing.enter_slice(cx.now);
            self.pacing.invitees += invitees.len();
            self.pacing.inviting.push_back((call, invitees));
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
        let Some((call, mut invitees)) = self.pacing.inviting.pop_front() else {
            return;
        };
        let communication = invitees.as_slice()[0].0.communication;
        for (seat, binding) in invitees.by_ref().take(most) {
            self.pacing.invitees -= 1;
            self.invite(cx, &call, seat, &binding);
        }
        match invitees.len() {
            0 => cx.media(Command::Unhold(communication)),
            _ => self.pacing.inviting.push_back((call, invitees)),
        }
    }
}
