//! One core's switch: its tables, and the way commands and mail reach them.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use foldhash::HashMap;
use mcdata_msrp::SessionId;
use rand::rngs::StdRng;
use slotmap::SlotMap;

use crate::command::{Cause, Command, CommunicationId, CoreId, Event, MemberId};
use crate::connection::Connections;
use crate::ingress::Reader;
use crate::limits::Limits;
use crate::log::Log;
use crate::mail::{Mail, Message, ToReplica};
use crate::member::{Member, MemberKey};
use crate::replica::{Replica, ReplicaKey};
use crate::sequencer::Sequencer;
use crate::spool::{DiskJobId, Errand, ReadBack, Spool};
use crate::stats::Stats;

/// One core's share of the media plane.
pub struct Switch {
    /// When this turn began.
    pub(crate) now: Instant,
    pub(crate) limits: Limits,
    pub(crate) rng: StdRng,
    pub(crate) post: Post,
    pub(crate) stats: Stats,

    pub(crate) sequencers: BTreeMap<CommunicationId, Sequencer>,
    pub(crate) replicas: SlotMap<ReplicaKey, Replica>,
    pub(crate) replica_keys: HashMap<CommunicationId, ReplicaKey>,
    /// Holds the kept sessions that are in no communication.
    pub(crate) lobby: ReplicaKey,
    /// The replicas that the next flush looks at.
    pub(crate) changed: Vec<ReplicaKey>,
    /// Boxed like the connections, since a table never shrinks.
    pub(crate) members: SlotMap<MemberKey, Box<Member>>,
    pub(crate) member_keys: HashMap<MemberId, MemberKey>,
    pub(crate) sessions: HashMap<SessionId, MemberKey>,
    pub(crate) connections: Connections,
    pub(crate) spare_reader: Option<Box<Reader>>,
    pub(crate) spool: Spool,
    pub(crate) errands: SlotMap<DiskJobId, Errand>,
    pub(crate) read_back: ReadBack,
    pub(crate) messages_named: u64,
    pub(crate) next_sweep: Option<Instant>,
}

/// What is on its way out. Mail to this core takes the same steps as any other, so a
/// communication on one core and one on many run the same code.
pub(crate) struct Post {
    pub(crate) core: CoreId,
    pub(crate) events: VecDeque<Event>,
    local: VecDeque<Mail>,
}

impl Post {
    pub(crate) fn send(&mut self, to: CoreId, communication: CommunicationId, message: Message) {
        let mail = Mail {
            communication,
            message,
        };
        match to == self.core {
            true => self.local.push_back(mail),
            false => self.events.push_back(Event::Mail(to, mail)),
        }
    }
}

impl Switch {
    /// The switch of `core`. `rng` makes its transaction identifiers, so seed it unguessably.
    pub fn new(now: Instant, core: CoreId, limits: Limits, spool: Spool, mut rng: StdRng) -> Self {
        let mut replicas = SlotMap::default();
        Self {
            lobby: replicas.insert(Replica::lobby(core, &mut rng)),
            now,
            limits,
            rng,
            post: Post {
                core,
                events: VecDeque::new(),
                local: VecDeque::new(),
            },
            stats: Stats::default(),
            sequencers: BTreeMap::new(),
            replicas,
            replica_keys: HashMap::default(),
            changed: Vec::new(),
            members: SlotMap::default(),
            member_keys: HashMap::default(),
            sessions: HashMap::default(),
            connections: Connections::default(),
            spare_reader: None,
            spool,
            errands: SlotMap::default(),
            read_back: ReadBack::default(),
            messages_named: 0,
            next_sweep: None,
        }
    }

    /// Says when the input that follows arrived, which latency is measured from.
    pub fn set_time(&mut self, now: Instant) {
        self.now = now;
    }

    /// Carries out a command. One for a member that has ended is ignored.
    pub fn handle_command(&mut self, command: Command) {
        match command {
            Command::Open {
                communication,
                content,
                cores,
            } => self.open(communication, content, cores),
            Command::Join {
                communication,
                member,
                user,
                local,
                role,
                reads,
            } => self.join(communication, member, user, local, role, reads),
            Command::Restrict(member, restriction) => self.with_member(member, |switch, key| {
                switch.members[key].intake.restriction = Some(Box::new(restriction));
            }),
            Command::Extend(communication, core) => self.extend(communication, core),
            Command::Keep {
                member,
                user,
                local,
            } => self.keep(member, user, local),
            Command::Discard(member) => self.with_member(member, Self::discard_session),
            Command::Hold(communication) => self.with_log(communication, Log::hold),
            Command::Unhold(communication) => self.with_log(communication, Log::release),
            Command::Start {
                member,
                remote,
                sends,
            } => {
                self.with_member(member, |switch, key| switch.start(key, &remote, sends));
            }
            Command::Connect(member, address) => {
                self.with_member(member, |switch, key| switch.connect(key, address));
            }
            Command::Leave(member) => self.with_member(member, Self::leave),
            Command::Expel(member) => self.with_member(member, |switch, key| {
                switch.members[key].sends = false;
                switch.leave(key);
            }),
            Command::Remove(member) => {
                self.with_member(member, |switch, key| switch.end_member(key, Cause::Left));
            }
            Command::Seal(communication, release) => self.seal(communication, release),
            Command::WindDown(communication, release) => self.wind_down(communication, release),
            Command::CutOff(communication, release) => self.cut_off(communication, release),
            Command::WatchSilence(communication, limit) => {
                if let Some(sequencer) = self.sequencers.get_mut(&communication) {
                    sequencer.watch_silence(limit);
                }
            }
            Command::Prioritise(communication, priority) => {
                if let Some(sequencer) = self.sequencers.get_mut(&communication) {
                    sequencer.opening.priority = priority;
                }
                self.broadcast(communication, ToReplica::Prioritise(priority));
            }
            Command::Close(communication) => self.close(communication),
        }
        self.deliver_local_mail();
    }

    fn with_log(&mut self, id: CommunicationId, act_on_first: fn(&mut Log, u64)) {
        if let Some(&key) = self.replica_keys.get(&id) {
            let replica = &mut self.replicas[key];
            let first = replica.log.first().index;
            act_on_first(&mut replica.log, first);
            replica.touch(key, &mut self.changed);
        }
    }

    fn with_member(&mut self, member: MemberId, act: impl FnOnce(&mut Self, MemberKey)) {
        if let Some(&key) = self.member_keys.get(&member) {
            act(self, key);
        }
    }

    /// Takes mail from another core.
    pub fn handle_mail(&mut self, mail: Mail) {
        self.post.local.push_back(mail);
        self.deliver_local_mail();
    }

    pub(crate) fn deliver_local_mail(&mut self) {
        while let Some(Mail {
            communication,
            message,
        }) = self.post.local.pop_front()
        {
            match message {
                Message::Home(message) => self.handle_home_mail(communication, message),
                Message::Replica(message) => self.handle_replica_mail(communication, message),
            }
        }
    }

    /// Turns what has happened since the last call into writes and events. Call it again until
    /// the switch [is settled](Self::is_settled): `poll_write` can itself move members on.
    pub fn flush(&mut self, now: Instant) {
        while !self.changed.is_empty() || !self.post.local.is_empty() {
            self.publish_changes();
            self.deliver_local_mail();
        }
        self.resume_connections();
        self.schedule_sweep(now);
    }

    /// Whether nothing is waiting for `flush`, `poll_write` or `poll_event`.
    pub fn is_settled(&self) -> bool {
        self.changed.is_empty()
            && self.post.local.is_empty()
            && self.post.events.is_empty()
            && self.connections.answering.is_empty()
            && self.connections.turns.due().is_none()
    }

    /// The next thing for the caller to do.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.post.events.pop_front()
    }

    /// Gives back the room that a burst took in its queues.
    pub fn shrink(&mut self) {
        self.post.events.shrink_to_fit();
        self.post.local.shrink_to_fit();
        self.connections.answering.shrink_to_fit();
    }

    /// The gauges and counters as they stand.
    pub fn stats(&self) -> Stats {
        Stats {
            connections: self.connections.table.len(),
            sessions: self.members.len(),
            logs: (self.replicas.len() - 1).max(self.sequencers.len()),
            read_back_bytes: self.read_back.bytes,
            ..self.stats.clone()
        }
    }
}
