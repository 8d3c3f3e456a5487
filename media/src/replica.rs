//! The part of a communication that every core with members has: the log and who reads it.

use std::sync::Arc;
use std::time::Duration;

use mcdata_msrp::{Flag, MessageId};
use rand::rngs::StdRng;

use crate::command::{Cause, CommunicationId, Content, CoreId, Release};
use crate::limits::IN_TRANSIT_BYTES;
use crate::log::{Entry, Log, Place};
use crate::mail::{Message, Progress, ToHome, ToReplica};
use crate::member::MemberKey;
use crate::release::WindDown;
use crate::sequencer::Pace;
use crate::switch::Switch;
use crate::turns::Class;

slotmap::new_key_type! {
    pub(crate) struct ReplicaKey;
}

pub(crate) struct Replica {
    pub(crate) id: CommunicationId,
    pub(crate) content: Content,
    /// What the Message-IDs that we give its messages start with.
    pub(crate) series: MessageId,
    pub(crate) log: Log,
    /// Each member knows its place here.
    pub(crate) members: Vec<MemberKey>,
    /// Messages in the log so far, but for aborted ones.
    pub(crate) messages: u64,
    /// The furthest position written to any member.
    pub(crate) fastest: u64,
    pub(crate) in_transit: u64,
    pub(crate) pace: Pace,
    /// The `lag` of `Pace::Full`, if the log has been full since the last sweep.
    pub(crate) was_full: Option<u64>,
    pub(crate) wind_down: Option<WindDown>,
    /// Present once it is sealed.
    pub(crate) release: Option<Release>,
    /// What is left of a release's deadline.
    pub(crate) drain_left: Option<Duration>,
    reported: Progress,
    /// Whether the next flush wakes the members.
    has_news: bool,
    /// Whether it is in `Switch::changed`.
    listed: bool,
}

impl Replica {
    fn new(id: CommunicationId, content: Content, series: MessageId, head: Place) -> Self {
        Self {
            id,
            content,
            series,
            log: Log::starting_at(head),
            members: Vec::new(),
            messages: 0,
            fastest: 0,
            in_transit: 0,
            pace: Pace::Open,
            was_full: None,
            wind_down: None,
            release: None,
            drain_left: None,
            reported: Progress::default(),
            has_news: false,
            listed: false,
        }
    }

    /// It has no sequencer, and no mail names it.
    pub(crate) fn lobby(home: CoreId, rng: &mut StdRng) -> Self {
        let content = Content::ShortData {
            max_payload_bytes: None,
            session: true,
        };
        let id = CommunicationId {
            home,
            number: u64::MAX,
        };
        Self::new(id, content, MessageId::random(rng), Place::default())
    }

    pub(crate) fn is_sealed(&self) -> bool {
        self.release.is_some()
    }

    pub(crate) fn is_winding_down(&self) -> bool {
        self.wind_down.is_some()
    }

    pub(crate) fn blocks_senders(&self) -> bool {
        !self.is_sealed() && (self.pace != Pace::Open || self.in_transit > IN_TRANSIT_BYTES)
    }

    /// Says that there is more to read.
    pub(crate) fn announce(&mut self, key: ReplicaKey, changed: &mut Vec<ReplicaKey>) {
        self.has_news = true;
        self.touch(key, changed);
    }

    /// Has the next flush look at this replica.
    pub(crate) fn touch(&mut self, key: ReplicaKey, changed: &mut Vec<ReplicaKey>) {
        if !std::mem::replace(&mut self.listed, true) {
            changed.push(key);
        }
    }
}

impl Switch {
    pub(crate) fn handle_replica_mail(&mut self, id: CommunicationId, message: ToReplica) {
        if let ToReplica::Open(opening, head) = message {
            let class = Class::of(opening.priority, &opening.content);
            let replica = Replica::new(id, opening.content, opening.series, head);
            let key = self.replicas.insert(replica);
            self.replica_keys.insert(id, key);
            self.connections.turns.open(key, class);
            return;
        }
        let Some(&key) = self.replica_keys.get(&id) else {
            return;
        };
        let replica = &mut self.replicas[key];
        match message {
            ToReplica::Open(..) => {}
            ToReplica::Append(entry) => self.append(key, entry),
            ToReplica::Refuse(entry) => self.settle_submission(key, &entry, false),
            ToReplica::Spilled(block) => replica.log.spill(block),
            ToReplica::Pace(pace) => {
                replica.pace = pace;
                if let Pace::Full { lag } = pace {
                    replica.was_full = Some(lag);
                }
            }
            ToReplica::Prioritise(priority) => self.prioritise(key, priority),
            ToReplica::WindDown => {
                replica.wind_down = Some(WindDown::Waiting);
                self.report_if_quiet(key);
            }
            ToReplica::Seal(release) => self.seal_replica(key, release),
            ToReplica::CutOff => self.cut_off_members(key),
            ToReplica::Close => {
                for member in replica.members.clone() {
                    self.end_member(member, Cause::Left);
                }
                self.replicas.remove(key);
                self.connections.turns.close(key);
                self.replica_keys.remove(&id);
            }
        }
    }

    fn append(&mut self, key: ReplicaKey, entry: Arc<Entry>) {
        if entry.origin.0 == self.post.core {
            self.settle_submission(key, &entry, true);
        }
        let replica = &mut self.replicas[key];
        replica.messages += u64::from(entry.chunk.offset == 0);
        // A core that came late has not counted a file's start.
        replica.messages =
            (replica.messages).saturating_sub(u64::from(entry.chunk.flag == Flag::Abort));
        replica.log.append(entry);
        replica.announce(key, &mut self.changed);
    }

    /// Wakes the readers of the logs that grew, and tells home cores how far readers have got.
    /// Doing so once a turn is what lets one write carry many messages.
    pub(crate) fn publish_changes(&mut self) {
        while let Some(key) = self.changed.pop() {
            let Some(replica) = self.replicas.get_mut(key) else {
                continue;
            };
            replica.listed = false;
            if std::mem::take(&mut replica.has_news) {
                for &member in &replica.members {
                    self.members[member].wake(member, &mut self.connections);
                }
            }
            let slowest = replica.log.first().position;
            let progress = Progress {
                slowest,
                fastest: replica.fastest,
            };
            if std::mem::replace(&mut replica.reported, progress) != progress {
                let message = ToHome::Progress {
                    core: self.post.core,
                    progress,
                };
                self.post
                    .send(replica.id.home, replica.id, Message::Home(message));
            }
        }
    }
}
