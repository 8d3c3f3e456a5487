//! The clock, and everything that takes time: TCP, UDP, mail between cores, tasks and the disk.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;
use mcdata_media::{DiskJob, DiskJobId};
use rand::{RngExt, rngs::StdRng};

use super::disk::Disk;
use crate::node::{Link, Mail};

/// The clock's step. Inputs that fall in one step share a turn.
const STEP: Duration = Duration::from_micros(250);
/// One datagram is lost no more often than this, so that no transaction fails through loss alone.
const MAX_LOSSES: u8 = 2;
/// Longer than T1, so that a datagram can arrive after its own retransmission.
const STRAGGLE: Duration = Duration::from_millis(700);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Host {
    Core(usize),
    Peer(usize),
    /// A test that reads and writes its sockets itself.
    Script,
}

/// One end of a TCP connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Socket(usize);

impl Socket {
    fn far_end(self) -> usize {
        self.0 ^ 1
    }
}

pub(super) enum Input {
    Datagram(SocketAddr, Bytes),
    AcceptSip(Socket, SocketAddr),
    AcceptMsrp(Socket),
    /// The handshake of a connection that a core has opened is through.
    Connected(Link),
    Mail(Mail),
    /// A job whose time has come.
    Disk(DiskJobId, DiskJob),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Conditions {
    /// The most that a packet takes.
    pub(super) latency: Duration,
    /// The most that mail between cores, or a task, takes.
    pub(super) mail_delay: Duration,
    /// What one direction of a connection holds between its writer and its reader.
    pub(super) window_bytes: usize,
    /// The chance that a datagram is lost; and again that it is doubled, or held up.
    pub(super) mishap: f64,
}

struct End {
    host: Host,
    open: bool,
    /// Segments on their way here or waiting, each with its time of arrival.
    segments: VecDeque<(Duration, Bytes)>,
    unread: usize,
    last_arrival: Duration,
    /// When this end learns that the other has closed.
    end_of_stream: Option<Duration>,
    /// What is left of the write in flight.
    unsent: Option<Bytes>,
    /// Whether its host is to be woken when there is room.
    wants_room: bool,
}

pub(super) struct Network {
    pub(super) rng: StdRng,
    pub(super) elapsed: Duration,
    /// How often each thing worth proving has happened.
    pub(super) marks: BTreeMap<String, u64>,
    pub(super) disk: Disk,
    conditions: Conditions,
    epoch: Instant,
    wakes: BTreeSet<(Duration, Host)>,
    inputs: BTreeMap<(Host, Duration, u64), Input>,
    inputs_posted: u64,
    last_mail: BTreeMap<(usize, usize), Duration>,
    losses: BTreeMap<Bytes, u8>,
    ends: Vec<End>,
    trace: DefaultHasher,
}

impl Network {
    pub(super) fn new(conditions: Conditions, disk: Disk, rng: StdRng) -> Self {
        Self {
            rng,
            elapsed: Duration::ZERO,
            marks: BTreeMap::new(),
            disk,
            conditions,
            epoch: Instant::now(),
            wakes: BTreeSet::new(),
            inputs: BTreeMap::new(),
            inputs_posted: 0,
            last_mail: BTreeMap::new(),
            losses: BTreeMap::new(),
            ends: Vec::new(),
            trace: DefaultHasher::new(),
        }
    }

    pub(super) fn now(&self) -> Instant {
        self.epoch + self.elapsed
    }

    /// Covers every byte sent so far, with its time and its receiver.
    pub(super) fn digest(&self) -> u64 {
        self.trace.finish()
    }

    pub(super) fn mark(&mut self, what: &str) {
        *self.marks.entry(what.to_owned()).or_default() += 1;
    }

    /// Gives `host` a turn at `at`, or as soon as the clock moves.
    pub(super) fn wake(&mut self, host: Host, at: Duration) {
        self.wakes.insert((at.max(self.elapsed + STEP), host));
    }

    pub(super) fn set_timer(&mut self, host: Host, deadline: Option<Instant>) {
        if let Some(deadline) = deadline {
            assert!(deadline > self.now(), "{host:?} would spin on its timer");
            self.wake(host, deadline - self.epoch);
        }
    }

    /// Moves the clock to the next turn, unless that is after `limit`.
    pub(super) fn next_turn(&mut self, limit: Duration) -> Option<Host> {
        self.wakes.first().filter(|(at, _)| *at <= limit)?;
        let (at, host) = self.wakes.pop_first()?;
        self.elapsed = at;
        Some(host)
    }

    pub(super) fn is_still(&self) -> bool {
        self.wakes.is_empty()
    }

    pub(super) fn next_input(&mut self, host: Host) -> Option<Input> {
        let due = (host, Duration::ZERO, 0)..=(host, self.elapsed, u64::MAX);
        let key = *self.inputs.range(due).next()?.0;
        self.inputs.remove(&key)
    }

    fn within(&mut self, most: Duration) -> Duration {
        let steps = most.div_duration_f64(STEP) as u32;
        self.elapsed + STEP * self.rng.random_range(1..=steps.max(1))
    }

    fn post(&mut self, to: Host, at: Duration, input: Input) {
        self.inputs_posted += 1;
        self.inputs.insert((to, at, self.inputs_posted), input);
        self.wake(to, at);
    }

    /// Mail from one core to another stays in order.
    pub(super) fn mail(&mut self, from: usize, to: usize, mail: Mail) {
        let drawn = self.within(self.conditions.mail_delay);
        let last = self.last_mail.entry((from, to)).or_default();
        *last = drawn.max(*last);
        let at = *last;
        self.post(Host::Core(to), at, Input::Mail(mail));
    }

    /// Findings come from a pool of threads, and so in any order.
    pub(super) fn finding(&mut self, core: usize, finding: Mail) {
        let at = self.within(self.conditions.mail_delay * 4);
        self.post(Host::Core(core), at, Input::Mail(finding));
    }

    /// A job takes effect only when it ends, so jobs overtake each other.
    pub(super) fn disk_job(&mut self, core: usize, id: DiskJobId, job: DiskJob) {
        let at = self.within(self.disk.delay);
        self.post(Host::Core(core), at, Input::Disk(id, job));
    }

    pub(super) fn datagram(&mut self, from: SocketAddr, to: Host, bytes: Bytes) {
        (self.elapsed, to, &bytes).hash(&mut self.trace);
        if self.rng.random_bool(self.conditions.mishap) {
            let losses = self.losses.entry(bytes.clone()).or_default();
            if *losses < MAX_LOSSES {
                *losses += 1;
                return self.mark("datagram lost");
            }
        }
        if self.rng.random_bool(self.conditions.mishap) {
            self.mark("datagram doubled");
            let at = self.within(STRAGGLE);
            self.post(to, at, Input::Datagram(from, bytes.clone()));
        }
        let mut most = self.conditions.latency;
        if self.rng.random_bool(self.conditions.mishap) {
            self.mark("datagram held up");
            most = STRAGGLE;
        }
        let at = self.within(most);
        self.post(to, at, Input::Datagram(from, bytes));
    }

    /// Opens a connection to a core. What is written at once waits for the handshake.
    pub(super) fn connect(
        &mut self,
        from: Host,
        core: usize,
        accept: impl FnOnce(Socket) -> Input,
    ) -> Socket {
        self.open(from, Host::Core(core), accept)
    }

    /// Opens a core's SIP connection to a peer.
    pub(super) fn dial(&mut self, core: usize, link: Link, from: SocketAddr, to: Host) -> Socket {
        let host = Host::Core(core);
        let socket = self.open(host, to, |socket| Input::AcceptSip(socket, from));
        let at = self.ends[socket.0].last_arrival;
        self.post(host, at, Input::Connected(link));
        socket
    }

    fn open(&mut self, from: Host, to: Host, accept: impl FnOnce(Socket) -> Input) -> Socket {
        let (near, at) = (self.ends.len(), self.within(self.conditions.latency * 3));
        self.ends.extend([from, to].map(|host| End {
            host,
            open: true,
            segments: VecDeque::new(),
            unread: 0,
            last_arrival: at,
            end_of_stream: None,
            unsent: None,
            wants_room: false,
        }));
        self.post(to, at, accept(Socket(near + 1)));
        Socket(near)
    }

    /// The time at which the next thing sent to an end gets there, behind all that went before.
    fn arrival(&mut self, end: usize) -> Duration {
        let at = self.within(self.conditions.latency);
        let end = &mut self.ends[end];
        end.last_arrival = end.last_arrival.max(at);
        let (host, at) = (end.host, end.last_arrival);
        self.wake(host, at);
        at
    }

    pub(super) fn is_writing(&self, socket: Socket) -> bool {
        self.ends[socket.0].unsent.is_some()
    }

    /// Starts a write, which [`Self::continue_write`] carries out from the next turn on.
    pub(super) fn start_write(&mut self, socket: Socket, bytes: Bytes) {
        (self.elapsed, socket, &bytes).hash(&mut self.trace);
        let end = &mut self.ends[socket.0];
        let earlier = end.unsent.replace(bytes);
        assert!(earlier.is_none(), "two writes at once on {socket:?}");
        let host = end.host;
        self.wake(host, self.elapsed);
    }

    /// Writes as much as there is room for, and says how much that was.
    pub(super) fn write_now(&mut self, socket: Socket, bytes: Bytes) -> usize {
        let len = bytes.len();
        self.start_write(socket, bytes);
        self.continue_write(socket);
        len - self.ends[socket.0]
            .unsent
            .take()
            .map_or(0, |rest| rest.len())
    }

    /// As in Linux, a socket that was full says so only when it has half its room again.
    pub(super) fn is_writable(&self, socket: Socket) -> bool {
        let far = &self.ends[socket.far_end()];
        !far.open || far.unread <= self.conditions.window_bytes / 2
    }

    /// Returns whether that completed it. A write that fails counts as complete, as in the reactor.
    pub(super) fn continue_write(&mut self, socket: Socket) -> bool {
        let Some(mut unsent) = self.ends[socket.0].unsent.take() else {
            return false;
        };
        let far = socket.far_end();
        if !self.ends[far].open {
            return true;
        }
        let room = self.conditions.window_bytes - self.ends[far].unread;
        let mut taken = unsent.split_to(room.min(unsent.len()));
        self.ends[far].unread += taken.len();
        while !taken.is_empty() {
            // Cuts near either end fall in start lines, headers and end-lines.
            let len = match self.rng.random_range(0..8) {
                0 => self.rng.random_range(1..=taken.len()),
                1 => self.rng.random_range(1..=taken.len().min(300)),
                2 => taken.len() - self.rng.random_range(0..taken.len().min(40)),
                _ => taken.len(),
            };
            let at = self.arrival(far);
            self.ends[far].segments.push_back((at, taken.split_to(len)));
        }
        self.ends[socket.0].wants_room = !unsent.is_empty();
        if unsent.is_empty() {
            return true;
        }
        self.ends[socket.0].unsent = Some(unsent);
        if room > 0 {
            self.mark("partial write");
        }
        false
    }

    /// Up to `most` of the bytes that have arrived, or `None` at the end of the stream.
    pub(super) fn read(&mut self, socket: Socket, most: usize) -> Option<Vec<u8>> {
        let (end, mut bytes) = (&mut self.ends[socket.0], Vec::new());
        while let Some((at, segment)) = end.segments.front_mut()
            && *at <= self.elapsed
            && bytes.len() < most
        {
            bytes.extend_from_slice(&segment.split_to(segment.len().min(most - bytes.len())));
            if segment.is_empty() {
                end.segments.pop_front();
            }
        }
        end.unread -= bytes.len();
        let has_ended = end.end_of_stream.is_some_and(|at| at <= self.elapsed);
        if bytes.is_empty() {
            return (!has_ended || end.unread > 0).then_some(bytes);
        }
        let (reader, writer) = (end.host, &self.ends[socket.far_end()]);
        if writer.wants_room {
            self.wake(writer.host, self.elapsed);
        }
        if has_ended || bytes.len() == most {
            self.wake(reader, self.elapsed);
        }
        Some(bytes)
    }

    /// What the connection has taken is still delivered. The rest of a write is not.
    pub(super) fn close(&mut self, socket: Socket) {
        let end = &mut self.ends[socket.0];
        (end.open, end.unsent) = (false, None);
        self.ends[socket.far_end()].end_of_stream = Some(self.arrival(socket.far_end()));
    }
}
