//! Every wait of the switch. A sweep adds up how long each has lasted, so that the path of a
//! chunk reads no clock and sets no timer.

use std::time::{Duration, Instant};

use mcdata_msrp::Batch;

use crate::command::{Cause, Event};
use crate::connection::Writing;
use crate::inspect::Standing;
use crate::limits::{IDLE_CONNECTION, LINGER, Limits, RELAY_GRACE, TICK, UNSEEN_BYTES};
use crate::member::{Member, MemberKey};
use crate::replica::Replica;
use crate::sequencer::Pace;
use crate::switch::Switch;

#[derive(Default)]
pub(crate) struct Waits {
    unbound: Duration,
    /// The oldest unanswered request at the last sweep, and how long it has been that.
    unanswered: Option<(u32, Duration)>,
    /// While the member holds a full log back: the position that it must reach in `hold_back`,
    /// and how much of that time has gone.
    holding: Option<(u64, Duration)>,
    /// Its position at the last sweep, and how long it has waited there for the disk.
    unread: (u64, Duration),
    /// How long content has been due from the member.
    silent: Duration,
    /// How long ago the relay before the member answered the last of a sealed log.
    pub(crate) drained: Option<Duration>,
    /// Present once the member has hung up.
    pub(crate) linger: Option<Linger>,
}

impl Waits {
    pub(crate) fn unanswered_for(&self) -> Duration {
        self.unanswered.map_or(Duration::ZERO, |(_, waited)| waited)
    }
}

#[derive(Default)]
pub(crate) struct Linger {
    /// It waits for responses alone, and not for content.
    pub(crate) settling: bool,
    total: Duration,
    silent: Duration,
}

enum Verdict {
    End(Cause),
    AbandonMessages,
}

/// Adds `elapsed` to a wait if it is `running`, and otherwise starts it again.
fn exceeds(wait: &mut Duration, running: bool, elapsed: Duration, limit: Duration) -> bool {
    *wait = if running {
        *wait + elapsed
    } else {
        Duration::ZERO
    };
    *wait > limit
}

impl Member {
    /// `listened` is the part of this tick for which we were reading from the member: it cannot be
    /// blamed for answers that sit behind SENDs which we are holding back.
    fn check(&mut self, replica: &Replica, limits: &Limits, listened: Duration) -> Option<Verdict> {
        let active = std::mem::take(&mut self.intake.active);
        let is_settled = !(self.kept && self.is_awaited());
        if let Some(linger) = &mut self.waits.linger {
            let over = exceeds(&mut linger.silent, !active && is_settled, listened, TICK)
                | exceeds(&mut linger.total, true, listened, LINGER);
            return over.then_some(Verdict::End(Cause::Left));
        }
        if let Some(drained) = &mut self.waits.drained {
            return exceeds(drained, true, TICK, RELAY_GRACE)
                .then_some(Verdict::End(Cause::Drained));
        }
        if replica.drain_left == Some(Duration::ZERO) {
            return Some(Verdict::End(Cause::DrainExpired));
        }
        // A member that is still ringing is signalling's to time out.
        let oldest = self.sender.as_ref()?.oldest_unanswered();
        if exceeds(&mut self.waits.unbound, !self.bound, listened, limits.bind) {
            return Some(Verdict::End(Cause::NeverBound));
        }
        self.waits.unanswered = oldest.map(|oldest| match self.waits.unanswered {
            Some((same, waited)) if same == oldest => (oldest, waited + listened),
            _ => (oldest, Duration::ZERO),
        });
        if self.waits.unanswered.is_some() && self.waits.unanswered_for() >= limits.stall {
            return Some(Verdict::End(Cause::Stalled));
        }
        if self.is_starved(replica, limits) {
            return Some(Verdict::End(Cause::SpoolFailed));
        }
        if self.is_too_slow(replica, limits) {
            return Some(Verdict::End(Cause::TooSlow));
        }
        let (mid_message, wait) = (self.intake.is_mid_message(), &mut self.waits.silent);
        if replica.content.is_session() {
            return exceeds(wait, mid_message && !active, listened, limits.chunk_gap)
                .then_some(Verdict::AbandonMessages);
        }
        // Everyone waits for the sender of a single transmission: for its content, then its BYE.
        let limit = match mid_message || self.intake.sent == 0 {
            true => limits.chunk_gap,
            false => limits.stall,
        };
        exceeds(wait, self.sends && !active, listened, limit)
            .then_some(Verdict::End(Cause::Stalled))
    }

    /// If its place is on disk and does not move, the disk is at fault, except for the time in which
    /// the member is queued: then it waits for its socket or its turn.
    fn is_starved(&mut self, replica: &Replica, limits: &Limits) -> bool {
        let Some(cursor) = self.cursor else {
            return false;
        };
        let (at, waited) = &mut self.waits.unread;
        let stands = std::mem::replace(at, cursor.position()) == *at;
        let waits = stands && self.bound && replica.log.block(cursor.held).is_some();
        let elapsed = if self.queued { Duration::ZERO } else { TICK };
        exceeds(waited, waits, elapsed, limits.stall + 2 * TICK)
    }

    fn is_too_slow(&mut self, replica: &Replica, limits: &Limits) -> bool {
        let before = self.waits.holding.take();
        let Some((lag, cursor)) = replica.was_full.zip(self.cursor) else {
            return false;
        };
        let position = cursor.position();
        if replica.is_sealed() || replica.log.head().position - position < lag {
            return false;
        }
        let Some((goal, waited)) = before else {
            let due = limits.min_rate * limits.hold_back.as_millis() as u64 / 1000;
            let goal = position + due.saturating_sub(UNSEEN_BYTES);
            self.waits.holding = Some((goal, Duration::ZERO));
            return false;
        };
        if waited + TICK < limits.hold_back {
            self.waits.holding = Some((goal, waited + TICK));
            return false;
        }
        position < goal
    }
}

impl Switch {
    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.next_sweep
    }

    /// Ends the waits that have run out.
    pub fn handle_timeout(&mut self, now: Instant) {
        if self.next_sweep.is_none_or(|due| now < due) {
            return;
        }
        // Each sweep counts as one tick: a core that was held up has not been listening.
        (self.now, self.next_sweep) = (now, None);
        self.sweep_members();
        self.sweep_connections();
        self.sweep_winding_down();
        for replica in self.replicas.values_mut() {
            replica.was_full = match replica.pace {
                Pace::Full { lag } => Some(lag),
                _ => None,
            };
            replica.drain_left = replica.drain_left.map(|left| left.saturating_sub(TICK));
            replica.log.shrink();
        }
        self.sweep_read_back();
        for (id, sequencer) in &mut self.sequencers {
            sequencer.tick();
            if sequencer.falls_silent() {
                self.post.events.push_back(Event::Silent(*id));
            }
        }
        // Another communication may have freed or taken the core's budget.
        for id in self.sequencers.keys().copied().collect::<Vec<_>>() {
            self.set_pace(id);
        }
        self.deliver_local_mail();
    }

    pub(crate) fn schedule_sweep(&mut self, now: Instant) {
        let is_idle = || {
            self.members.is_empty()
                && self.connections.table.is_empty()
                && self.sequencers.is_empty()
                && self.read_back.is_empty()
        };
        if self.next_sweep.is_none() && !is_idle() {
            self.next_sweep = Some(now + TICK);
        }
    }

    fn sweep_members(&mut self) {
        let mut verdicts: Vec<(MemberKey, Verdict)> = Vec::new();
        self.stats.slow_members = 0;
        for (key, member) in &mut self.members {
            if member.replica == self.lobby {
                continue;
            }
            let paused = member
                .connection
                .is_some_and(|id| self.connections.get(id).paused);
            let listened = if paused { Duration::ZERO } else { TICK };
            let replica = &self.replicas[member.replica];
            let verdict = member.check(replica, &self.limits, listened);
            let is_slow = verdict.is_none() && member.standing(replica, self.now) == Standing::Slow;
            self.stats.slow_members += usize::from(is_slow);
            verdicts.extend(verdict.map(|verdict| (key, verdict)));
        }
        for (key, verdict) in verdicts {
            match verdict {
                Verdict::End(cause) => self.end_member(key, cause),
                Verdict::AbandonMessages => self.abandon_messages(key),
            }
        }
    }

    fn sweep_connections(&mut self) {
        let mut expired = Vec::new();
        for (id, connection) in &mut self.connections.table {
            if connection.paused {
                connection.relief.wait(TICK);
            }
            if connection.replies.is_empty() {
                // Gives back the room that a burst took.
                connection.replies = Batch::default();
            }
            let unused = connection.members.is_empty();
            connection.ever_used |= !unused;
            let (grace, reason) = match connection.ever_used {
                true => (IDLE_CONNECTION, "idle"),
                false => (self.limits.bind, "unbound"),
            };
            let blocked = matches!(connection.writing, Writing::Blocked);
            if exceeds(&mut connection.unused_for, unused, TICK, grace) {
                expired.push((id, reason));
            } else if exceeds(
                &mut connection.stalled_for,
                blocked,
                TICK,
                self.limits.stall,
            ) {
                expired.push((id, "write_timeout"));
            }
        }
        for (id, reason) in expired {
            self.close_connection(id, reason, Cause::Stalled);
        }
    }
}
