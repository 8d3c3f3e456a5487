//! The home core's part: one order for a communication's chunks, and the pace of its senders.

use mcdata_msrp::MessageId;

use crate::command::{CommunicationId, Content, CoreId};
use crate::limits::{LEAD_BYTES, LOG_FLOOR_BYTES};
use crate::mail::{Message, ToHome, ToReplica};
use crate::switch::Switch;

/// Whether senders may go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pace {
    Open,
    /// They wait for the fastest member.
    Ahead,
    /// They wait for the slowest member, because the log holds its `allowance`.
    Full {
        allowance: u64,
    },
}

pub(crate) struct Sequencer {
    /// Each core with members, and the position of its slowest one.
    replicas: Vec<(CoreId, u64)>,
    head: u64,
    fastest: u64,
    /// This communication's share of `Stats::log_bytes`.
    backlog: u64,
    pace: Pace,
    sealed: bool,
}

impl Switch {
    pub(crate) fn open(&mut self, id: CommunicationId, content: Content, cores: Vec<CoreId>) {
        let replicas = cores.into_iter().map(|core| (core, 0)).collect();
        let sequencer = Sequencer {
            replicas,
            head: 0,
            fastest: 0,
            backlog: 0,
            pace: Pace::Open,
            sealed: false,
        };
        self.sequencers.insert(id, sequencer);
        let series = MessageId::random(&mut self.rng);
        self.broadcast(id, ToReplica::Open { content, series });
    }

    pub(crate) fn seal(&mut self, id: CommunicationId, deadline: bool) {
        if let Some(sequencer) = self.sequencers.get_mut(&id) {
            sequencer.sealed = true;
            self.broadcast(id, ToReplica::Seal { deadline });
        }
    }

    pub(crate) fn close(&mut self, id: CommunicationId) {
        self.broadcast(id, ToReplica::Close);
        if let Some(sequencer) = self.sequencers.remove(&id) {
            self.stats.log_bytes -= sequencer.backlog;
        }
    }

    pub(crate) fn handle_home_mail(&mut self, id: CommunicationId, message: ToHome) {
        let Some(sequencer) = self.sequencers.get_mut(&id) else {
            return;
        };
        match message {
            ToHome::Submit(entry) if sequencer.sealed => {
                self.post.send(
                    entry.origin.0,
                    id,
                    Message::Replica(ToReplica::Refuse(entry)),
                );
            }
            ToHome::Submit(entry) => {
                sequencer.head += entry.cost();
                self.broadcast(id, ToReplica::Append(entry));
            }
            ToHome::Progress { core, progress } => {
                if let Some(replica) = sequencer.replicas.iter_mut().find(|(at, _)| *at == core) {
                    replica.1 = progress.slowest;
                }
                sequencer.fastest = sequencer.fastest.max(progress.fastest);
            }
        }
        self.set_pace(id);
    }

    pub(crate) fn set_pace(&mut self, id: CommunicationId) {
        let Some(sequencer) = self.sequencers.get_mut(&id) else {
            return;
        };
        let slowest = sequencer
            .replicas
            .iter()
            .map(|(_, at)| *at)
            .min()
            .unwrap_or(sequencer.head);
        self.stats.log_bytes -= sequencer.backlog;
        sequencer.backlog = sequencer.head - slowest;
        self.stats.log_bytes += sequencer.backlog;

        let allowance = match self.stats.log_bytes > self.limits.core_log_bytes {
            true => self.limits.log_bytes.min(LOG_FLOOR_BYTES),
            false => self.limits.log_bytes,
        };
        // Tested first: a member that nobody is ahead of holds nobody back, however slow it is.
        let lead = sequencer.head - sequencer.fastest.max(slowest);
        let pace = if lead > LEAD_BYTES.min(allowance / 2) {
            Pace::Ahead
        } else if sequencer.backlog >= allowance {
            Pace::Full { allowance }
        } else {
            Pace::Open
        };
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
