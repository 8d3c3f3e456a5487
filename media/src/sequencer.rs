//! The home core's part: one order for a communication's chunks, and the pace of its senders.

use std::time::Duration;

use mcdata_msrp::MessageId;

use crate::command::{Accepted, CommunicationId, Content, CoreId, Event, Priority, Release};
use crate::limits::{LEAD_BYTES, LOG_FLOOR_BYTES, Limits, TICK};
use crate::log::Place;
use crate::mail::{Message, Opening, Progress, ToHome, ToReplica};
use crate::spool::Backlog;
use crate::switch::Switch;

/// Whether senders may go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pace {
    Open,
    /// They wait for the fastest member.
    Ahead,
    /// They wait for the disk, which is no member's fault.
    Spilling,
    /// They wait for the members that are `lag` or more behind, because the log cannot spill.
    Full {
        lag: u64,
    },
}

struct Silence {
    limit: Duration,
    /// The head of the log at the last sweep, and how long it has been there.
    since: Option<(u64, Duration)>,
}

pub(crate) struct Sequencer {
    pub(crate) opening: Opening,
    silence: Option<Silence>,
    /// Each core with members, and the position of its slowest one.
    pub(crate) replicas: Vec<(CoreId, u64)>,
    pub(crate) backlog: Backlog,
    pub(crate) fastest: u64,
    /// The slowest and the fastest position at the last sweep.
    swept: Progress,
    /// This communication's share of `Stats::log_bytes`.
    counted: u64,
    pace: Pace,
    /// While it winds down: why, and how many cores have yet to fall quiet.
    pub(crate) winding_down: Option<(Release, usize)>,
    pub(crate) sealed: bool,
}

impl Sequencer {
    pub(crate) fn slowest(&self) -> u64 {
        let positions = self.replicas.iter().map(|(_, at)| *at);
        positions.min().unwrap_or(self.backlog.head())
    }

    pub(crate) fn watch_silence(&mut self, limit: Duration) {
        self.silence = Some(Silence { limit, since: None });
    }

    /// Counts one tick. Senders whom we hold back are not silent.
    pub(crate) fn falls_silent(&mut self) -> bool {
        let (head, is_open) = (self.backlog.head(), self.pace == Pace::Open);
        let is_over = |silence: &mut Silence| {
            let lasted = match silence.since {
                Some((at, lasted)) if at == head && is_open => lasted + TICK,
                _ => Duration::ZERO,
            };
            silence.since = Some((head, lasted));
            lasted >= silence.limit
        };
        self.silence.take_if(is_over).is_some()
    }

    pub(crate) fn tick(&mut self) {
        self.backlog.tick();
        // If the fastest member has stopped or gone, the next may be hours behind, and the
        // sender would time out. It goes on at the slowest member's speed instead.
        let slowest = self.slowest();
        if self.pace == Pace::Ahead && self.fastest == self.swept.fastest {
            self.fastest = (self.fastest + slowest - self.swept.slowest).min(self.backlog.head());
        }
        let fastest = self.fastest;
        self.swept = Progress { slowest, fastest };
    }

    fn choose_pace(&self, allowance: u64, limits: &Limits) -> Pace {
        let (backlog, head, slowest) = (&self.backlog, self.backlog.head(), self.slowest());
        // Tested first: a member that nobody is ahead of holds nobody back, however slow it is.
        if head - self.fastest.max(slowest) > LEAD_BYTES.min(allowance / 2) {
            Pace::Ahead
        } else if backlog.resident_bytes() < allowance {
            Pace::Open
        } else if backlog.is_spilling(limits.hold_back) {
            Pace::Spilling
        } else {
            let lag = match backlog.oldest_block_end() {
                Some(end) => (head - end).min((head - slowest) / 4 * 3),
                None => allowance / 4 * 3,
            };
            Pace::Full { lag }
        }
    }
}

impl Switch {
    pub(crate) fn open(&mut self, id: CommunicationId, content: Content, cores: Vec<CoreId>) {
        let replicas = cores.into_iter().map(|core| (core, 0)).collect();
        let opening = Opening {
            content,
            series: MessageId::random(&mut self.rng),
            priority: Priority::Ordinary,
        };
        let sequencer = Sequencer {
            opening: opening.clone(),
            silence: None,
            replicas,
            backlog: Backlog::default(),
            fastest: 0,
            swept: Progress::default(),
            counted: 0,
            pace: Pace::Open,
            winding_down: None,
            sealed: false,
        };
        self.sequencers.insert(id, sequencer);
        self.broadcast(id, ToReplica::Open(Box::new(opening), Place::default()));
    }

    pub(crate) fn extend(&mut self, id: CommunicationId, core: CoreId) {
        let Some(sequencer) = self.sequencers.get_mut(&id) else {
            return;
        };
        if sequencer.sealed
            || sequencer.winding_down.is_some()
            || sequencer.replicas.iter().any(|(at, _)| *at == core)
        {
            return;
        }
        let head = sequencer.backlog.next_place();
        sequencer.replicas.push((core, head.position));
        let open = ToReplica::Open(Box::new(sequencer.opening.clone()), head);
        for message in [open, ToReplica::Pace(sequencer.pace)] {
            self.post.send(core, id, Message::Replica(message));
        }
    }

    pub(crate) fn close(&mut self, id: CommunicationId) {
        self.broadcast(id, ToReplica::Close);
        self.trim_backlog(id, u64::MAX);
        if let Some(sequencer) = self.sequencers.remove(&id) {
            self.stats.log_bytes -= sequencer.counted;
        }
    }

    pub(crate) fn handle_home_mail(&mut self, id: CommunicationId, message: ToHome) {
        let Some(sequencer) = self.sequencers.get_mut(&id) else {
            return;
        };
        match message {
            ToHome::Submit(entry, _) if sequencer.sealed => {
                self.post.send(
                    entry.origin.0,
                    id,
                    Message::Replica(ToReplica::Refuse(entry)),
                );
            }
            ToHome::Submit(entry, asker) => {
                if let Some(sender) = asker {
                    let message = Box::new(Accepted {
                        sender,
                        content_type: entry.chunk.content_type().into(),
                        body: entry.chunk.body().clone(),
                    });
                    self.post
                        .events
                        .push_back(Event::MayAskDisposition(id, message));
                }
                sequencer.backlog.push(entry.clone());
                self.broadcast(id, ToReplica::Append(entry));
            }
            ToHome::Quiet => self.core_fell_quiet(id),
            ToHome::Progress { core, progress } => {
                if let Some(replica) = sequencer.replicas.iter_mut().find(|(at, _)| *at == core) {
                    replica.1 = progress.slowest;
                }
                sequencer.fastest = sequencer.fastest.max(progress.fastest);
                let slowest = sequencer.slowest();
                self.trim_backlog(id, slowest);
            }
        }
        self.set_pace(id);
    }

    pub(crate) fn set_pace(&mut self, id: CommunicationId) {
        let Some(sequencer) = self.sequencers.get_mut(&id) else {
            return;
        };
        self.stats.log_bytes -= sequencer.counted;
        sequencer.counted = sequencer.backlog.resident_bytes();
        self.stats.log_bytes += sequencer.counted;
        let allowance = match self.stats.log_bytes > self.limits.core_log_bytes {
            true => self.limits.log_bytes.min(LOG_FLOOR_BYTES),
            false => self.limits.log_bytes,
        };
        if sequencer.counted >= allowance / 4 * 3 {
            self.spill(id);
        }
        let Some(sequencer) = self.sequencers.get_mut(&id) else {
            return;
        };
        let pace = sequencer.choose_pace(allowance, &self.limits);
        if std::mem::replace(&mut sequencer.pace, pace) != pace {
            self.broadcast(id, ToReplica::Pace(pace));
        }
    }

    pub(crate) fn broadcast(&mut self, id: CommunicationId, message: ToReplica) {
        for (core, _) in self
            .sequencers
            .get(&id)
            .map_or(&[][..], |sequencer| &sequencer.replicas)
        {
            self.post.send(*core, id, Message::Replica(message.clone()));
        }
    }
}
