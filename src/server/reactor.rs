//! A core's loop. Each turn feeds it every completion there is, and then starts the writes that
//! are due: the busier the core, the more each write carries.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::net::{Shutdown, SocketAddr, TcpListener, UdpSocket};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mcdata_control::Finding;
use mcdata_media::{CoreId, DiskJobId, Reading};
use mcdata_msrp::Batch;
use rustix::io::Errno;
use rustix::net::{RecvFlags, recv};
use rustix::time::{ClockId, clock_gettime};
use socket2::Socket;
use tokio::sync::oneshot;

use super::driver::{Completion, Driver};
use super::mailbox::{Address, Mailbox};
use super::memory;
use super::sockets;
use super::workers::Workers;
use crate::journal::Journal;
use crate::node::{self, Action, Core, Link, MAX_READ_BYTES, Mail};

/// Once a turn has read this much, each further connection gets a short read, so that many senders
/// at once cannot hold up an urgent message.
const TURN_READ_BYTES: usize = 2 << 20;
const SHORT_READ_BYTES: usize = 16 << 10;
const DATAGRAM_BYTES: usize = 65_535;
/// Connections or datagrams taken from one listener in one turn.
const BURST: usize = 64;
/// Emptied batches kept for their allocations.
const SPARE_BATCHES: usize = 512;
/// How long after input the room that it took is given back.
const TIDY: Duration = Duration::from_secs(1);
/// When to try a full mailbox again.
const RETRY: Duration = Duration::from_millis(1);
/// How long a poll rests that would only complete again at once: a listener's after a failure such
/// as running out of descriptors, or that of a full socket whose peer has closed its half.
const REST: Duration = Duration::from_millis(100);
/// A turn that takes longer, or starts later than it was due by more, is a stall.
const STALL: Duration = Duration::from_millis(50);

/// Work for a core from the operator's thread.
pub(super) type Order = Box<dyn FnOnce(&mut Core, Instant) + Send>;

/// What a core's mailbox holds.
pub(super) enum Post {
    Mail(Mail),
    Report(oneshot::Sender<Report>),
    Order(Order),
    Stop,
}

pub(super) struct Report {
    pub(super) node: node::Stats,
    /// What went wrong below the protocols, by kind.
    pub(super) faults: BTreeMap<&'static str, u64>,
    pub(super) stalls: u64,
    /// The processor time of the core's thread, in the kernel too.
    pub(super) busy: Duration,
}

/// What a core's thread is given.
pub(super) struct Equipment {
    pub(super) id: CoreId,
    pub(super) mailbox: Mailbox<Post>,
    pub(super) cores: Arc<[Address<Post>]>,
    pub(super) workers: Workers,
    pub(super) journal: Journal,
    /// Every core sends on each of these, and reads its share of them.
    pub(super) sip_udp: Vec<UdpSocket>,
    /// Every core accepts from each of these.
    pub(super) sip_tcp: Vec<TcpListener>,
    pub(super) msrp: Vec<sockets::MediaListener>,
    /// The same file for every core.
    pub(super) spool: File,
    pub(super) own_listeners: Vec<SocketAddr>,
}

#[derive(Clone, Copy)]
enum Protocol {
    Sip,
    Msrp,
}

/// What an operation is for.
#[derive(Clone, Copy)]
pub(super) enum Tag {
    Mail,
    Accept(usize),
    Datagrams(usize),
    Relay(usize),
    Connect(Link),
    Read(Link),
    Write(Link),
    Writable(Link),
    Disk(DiskJobId),
}

pub(super) struct Reactor {
    id: CoreId,
    core: Core,
    driver: Driver<Tag>,
    mailbox: Rc<Mailbox<Post>>,
    cores: Arc<[Address<Post>]>,
    outboxes: Vec<Vec<Post>>,
    workers: Workers,
    journal: Journal,
    udp: Vec<(Rc<UdpSocket>, SocketAddr)>,
    relays: Vec<Rc<UdpSocket>>,
    listeners: Vec<(Rc<TcpListener>, Protocol)>,
    own_listeners: Vec<SocketAddr>,
    spool: Arc<File>,
    sockets: HashMap<Link, Rc<Socket>>,
    /// Input that is not asked for again while an outbox is stuck.
    held: Vec<Tag>,
    /// Polls that rest, and when they are tried again.
    resting: (Vec<Tag>, Option<Instant>),
    is_backlogged: bool,
    /// When to tidy, and whether there has been input since the last time.
    tidy: Option<(Instant, bool)>,
    read_buffer: Vec<u8>,
    read_this_turn: usize,
    datagram: Vec<u8>,
    spare_batches: Vec<Batch>,
    faults: BTreeMap<&'static str, u64>,
    stalls: u64,
    is_stopping: bool,
}

impl Reactor {
    pub(super) fn new(core: Core, equipment: Equipment, driver: Driver<Tag>) -> io::Result<Self> {
        let Equipment {
            id,
            mailbox,
            cores,
            workers,
            journal,
            sip_udp,
            sip_tcp,
            msrp,
            spool,
            own_listeners,
        } = equipment;
        let tagged = |listeners: Vec<TcpListener>, protocol| {
            listeners.into_iter().map(move |it| (Rc::new(it), protocol))
        };
        let (msrp, relays) = msrp
            .into_iter()
            .map(|it| (it.msrp, Rc::new(it.relay)))
            .unzip();
        let udp = sip_udp
            .into_iter()
            .map(|socket| socket.local_addr().map(|local| (Rc::new(socket), local)));
        Ok(Self {
            id,
            core,
            driver,
            mailbox: Rc::new(mailbox),
            outboxes: cores.iter().map(|_| Vec::new()).collect(),
            cores,
            workers,
            journal,
            udp: udp.collect::<io::Result<_>>()?,
            relays,
            listeners: tagged(sip_tcp, Protocol::Sip)
                .chain(tagged(msrp, Protocol::Msrp))
                .collect(),
            own_listeners,
            spool: Arc::new(spool),
            sockets: HashMap::default(),
            held: Vec::new(),
            resting: (Vec::new(), None),
            is_backlogged: false,
            tidy: None,
            read_buffer: vec![0; MAX_READ_BYTES],
            read_this_turn: 0,
            datagram: vec![0; DATAGRAM_BYTES],
            spare_batches: Vec::new(),
            faults: BTreeMap::new(),
            stalls: 0,
            is_stopping: false,
        })
    }

    pub(super) async fn run(mut self) {
        // One reader for each UDP socket keeps a dialog's datagrams in order.
        let datagrams = (self.id.index()..self.udp.len())
            .step_by(self.cores.len())
            .map(Tag::Datagrams);
        for tag in (0..self.listeners.len())
            .map(Tag::Accept)
            .chain(datagrams)
            .chain((0..self.relays.len()).map(Tag::Relay))
            .chain([Tag::Mail])
        {
            self.arm(tag);
        }
        let mut completions = Vec::new();
        let mut ended = Instant::now();
        while !self.is_stopping {
            let retry = self.is_backlogged.then(|| ended + RETRY);
            let deadline = [
                self.core.poll_timeout(),
                self.resting.1,
                retry,
                self.tidy.map(|(at, _)| at),
            ]
            .into_iter()
            .flatten()
            .min();
            self.driver.wait(deadline, &mut completions).await;
            let now = Instant::now();
            self.read_this_turn = 0;
            if !completions.is_empty() {
                self.tidy.get_or_insert((now + TIDY, true)).1 = true;
            }
            for (tag, completion) in completions.drain(..) {
                self.complete(now, tag, completion);
            }
            self.end_turn(now);
            if let Some((_, was_busy)) = self.tidy.take_if(|(at, _)| *at <= now) {
                self.tidy = was_busy.then_some((now + TIDY, false));
                completions.shrink_to_fit();
                self.shrink(was_busy);
            }
            let due = deadline.map_or(now, |due| due.clamp(ended, now));
            ended = Instant::now();
            if ended - due > STALL {
                self.stalls += 1;
                tracing::warn!(millis = (ended - due).as_millis() as u64, "a core stalled");
            }
        }
        for link in self.sockets.keys().copied().collect::<Vec<_>>() {
            self.close(link);
        }
    }

    /// A busy core keeps its batches, and its allocator gives memory back as it goes.
    fn shrink(&mut self, is_busy: bool) {
        self.core.shrink();
        if !is_busy {
            self.spare_batches = Vec::new();
            memory::give_back();
        }
    }

    /// Asks for the next input of this kind.
    fn arm(&mut self, tag: Tag) {
        match tag {
            Tag::Mail => self.driver.readable(tag, self.mailbox.clone()),
            _ if self.is_backlogged => self.held.push(tag),
            Tag::Accept(index) => self.driver.readable(tag, self.listeners[index].0.clone()),
            Tag::Relay(index) => self.driver.readable(tag, self.relays[index].clone()),
            Tag::Datagrams(index) => self.driver.readable(tag, self.udp[index].0.clone()),
            Tag::Read(link) => {
                if let Some(socket) = self.sockets.get(&link) {
                    self.driver.readable(tag, socket.clone());
                }
            }
            Tag::Writable(link) => {
                if let Some(socket) = self.sockets.get(&link) {
                    self.driver.writable(tag, socket.clone());
                }
            }
            Tag::Connect(_) | Tag::Write(_) | Tag::Disk(_) => unreachable!("not input"),
        }
    }

    fn rest(&mut self, now: Instant, tag: Tag) {
        self.resting.0.push(tag);
        self.resting.1.get_or_insert(now + REST);
    }

    fn complete(&mut self, now: Instant, tag: Tag, completion: Completion) {
        match (tag, completion) {
            (Tag::Read(link), _) => self.read(now, link),
            (Tag::Write(link), Completion::Sent(batch, result)) => {
                self.sent(now, link, batch, result)
            }
            (Tag::Disk(id), Completion::Disk(result)) => self.core.handle_disk(id, result),
            (Tag::Writable(_), Completion::HalfClosed) => self.rest(now, tag),
            (Tag::Writable(link), _) => self.core.handle_writable(link),
            (Tag::Mail, _) => self.collect_mail(now),
            (Tag::Accept(index), _) => self.accept(now, index),
            (Tag::Relay(index), _) => self.relay(index),
            (Tag::Datagrams(index), _) => self.read_datagrams(now, index),
            (Tag::Connect(link), _) => self.connected(link),
            (Tag::Write(_) | Tag::Disk(_), _) => {
                unreachable!("an operation completes in kind")
            }
        }
    }

    fn collect_mail(&mut self, now: Instant) {
        for post in self.mailbox.collect() {
            match post {
                Post::Mail(mail) => self.core.handle_mail(now, mail),
                Post::Report(to) => drop(
                    to.send(Report {
                        node: self.core.stats(),
                        faults: self.faults.clone(),
                        stalls: self.stalls,
                        busy: clock_gettime(ClockId::ThreadCPUTime)
                            .try_into()
                            .unwrap_or_default(),
                    }),
                ),
                Post::Order(order) => order(&mut self.core, now),
                Post::Stop => self.is_stopping = true,
            }
        }
        self.arm(Tag::Mail);
    }

    fn accept(&mut self, now: Instant, index: usize) {
        let (listener, protocol) = self.listeners[index].clone();
        for _ in 0..BURST {
            let (stream, remote) = match listener.accept() {
                Ok(accepted) => accepted,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => continue,
                Err(error) => {
                    tracing::warn!(%error, "cannot accept; if files are the cause, raise the open-file limit (ulimit -n, LimitNOFILE)");
                    self.fault("accept");
                    return self.rest(now, Tag::Accept(index));
                }
            };
            let link = match protocol {
                Protocol::Sip => stream
                    .local_addr()
                    .ok()
                    .and_then(|local| self.core.accept_sip(now, local, remote)),
                Protocol::Msrp => self.core.accept_msrp(),
            };
            if let Some(link) = link {
                self.sockets.insert(link, Rc::new(stream.into()));
                self.arm(Tag::Read(link));
            }
        }
        self.arm(Tag::Accept(index));
    }

    fn read_datagrams(&mut self, now: Instant, index: usize) {
        let (socket, local) = &self.udp[index];
        for _ in 0..BURST {
            let Ok((len, remote)) = socket.recv_from(&mut self.datagram) else {
                break;
            };
            self.core
                .handle_datagram(now, index, *local, remote, &self.datagram[..len]);
        }
        self.arm(Tag::Datagrams(index));
    }

    /// A packet that a full socket does not take is lost, as on any other hop.
    fn relay(&mut self, index: usize) {
        for _ in 0..BURST {
            let Ok((len, remote)) = self.relays[index].recv_from(&mut self.datagram) else {
                break;
            };
            let datagram = &self.datagram[..len];
            if let Some((socket, peer)) = self.core.relay((index, remote), datagram)
                && self.relays[socket].send_to(datagram, peer).is_err()
            {
                self.fault("relay_send");
            }
        }
        self.arm(Tag::Relay(index));
    }

    /// No read waits, since it would pin a buffer for each idle connection.
    fn read(&mut self, now: Instant, link: Link) {
        let Some(socket) = self.sockets.get(&link) else {
            return;
        };
        let mut budget = self.core.read_budget(link);
        if self.read_this_turn >= TURN_READ_BYTES {
            budget = budget.min(SHORT_READ_BYTES);
        }
        let reading = match recv(socket, &mut self.read_buffer[..budget], RecvFlags::DONTWAIT) {
            Ok((len @ 1.., _)) => {
                self.read_this_turn += len;
                self.core.handle_read(now, link, &self.read_buffer[..len])
            }
            Err(Errno::AGAIN | Errno::INTR) => Reading::Continue,
            Ok(_) | Err(_) => return self.lost(link),
        };
        if reading == Reading::Continue {
            self.arm(Tag::Read(link));
        }
    }

    fn sent(&mut self, now: Instant, link: Link, mut batch: Batch, result: io::Result<usize>) {
        let Some(socket) = self.sockets.get(&link) else {
            return;
        };
        let len = match result {
            Ok(len) => len,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => 0,
            // The peer may have written before it went. The reads take that, and then the end.
            Err(_) => {
                let _ = socket.shutdown(Shutdown::Both);
                batch.len()
            }
        };
        if len < batch.len() {
            self.driver.writable(Tag::Writable(link), socket.clone());
        }
        self.core.handle_written(now, link, &mut batch, len);
        if self.spare_batches.len() < SPARE_BATCHES {
            batch.clear();
            self.spare_batches.push(batch);
        }
    }

    fn connect(&mut self, link: Link, target: SocketAddr) -> io::Result<()> {
        let socket = Rc::new(sockets::start_connect(target, &self.own_listeners)?);
        self.driver.writable(Tag::Connect(link), socket.clone());
        self.sockets.insert(link, socket);
        Ok(())
    }

    fn connected(&mut self, link: Link) {
        match self
            .sockets
            .get(&link)
            .map(|socket| sockets::finish_connect(socket))
        {
            Some(Ok(())) => {
                self.core.handle_connected(link);
                self.arm(Tag::Read(link));
            }
            Some(Err(error)) => self.not_connected(link, &error),
            None => {}
        }
    }

    fn not_connected(&mut self, link: Link, error: &io::Error) {
        tracing::info!(%error, sip = matches!(link, Link::Sip(_)), "cannot connect to a peer");
        self.fault("connect");
        self.lost(link);
    }

    fn lost(&mut self, link: Link) {
        self.close(link);
        self.core.handle_closed(link);
    }

    /// If the socket has operations, the shutdown completes them and the last of them closes it.
    fn close(&mut self, link: Link) {
        let socket = self.sockets.remove(&link);
        if let Some(socket) = socket.filter(|socket| Rc::strong_count(socket) > 1) {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }

    fn fault(&mut self, kind: &'static str) {
        *self.faults.entry(kind).or_default() += 1;
    }

    fn end_turn(&mut self, now: Instant) {
        let mut again = true;
        while std::mem::take(&mut again) {
            self.core.flush(now);
            let mut batch = self.spare_batches.pop().unwrap_or_default();
            while let Some(link) = self.core.poll_write(now, &mut batch) {
                let full =
                    std::mem::replace(&mut batch, self.spare_batches.pop().unwrap_or_default());
                if let Some(socket) = self.sockets.get(&link) {
                    self.driver.send(Tag::Write(link), socket.clone(), full);
                }
            }
            self.spare_batches.push(batch);
            while let Some(action) = self.core.poll_action() {
                again |= self.act(now, action);
            }
        }
        for (address, outbox) in self
            .cores
            .iter()
            .zip(&mut self.outboxes)
            .filter(|(_, it)| !it.is_empty())
        {
            address.try_send(outbox);
        }
        self.is_backlogged = self.outboxes.iter().any(|outbox| !outbox.is_empty());
        if self.resting.1.take_if(|until| *until <= now).is_some() {
            self.held.append(&mut self.resting.0);
        }
        if self.is_backlogged {
            return self.fault("mailbox_full");
        }
        while let Some(tag) = self.held.pop() {
            self.arm(tag);
        }
    }

    /// Returns whether the action failed at once, which is more input for the core.
    fn act(&mut self, now: Instant, action: Action) -> bool {
        match action {
            Action::Mail(core, mail) => self.outboxes[core.index()].push(Post::Mail(mail)),
            Action::Resume(link) => self.arm(Tag::Read(link)),
            Action::Disk(id, job) => self.driver.disk(Tag::Disk(id), self.spool.clone(), job),
            Action::Close(link) => self.close(link),
            Action::Record(record) => self.journal.record(record),
            Action::Datagram(transmit) => {
                let (socket, _) = &self.udp[transmit.flow.connection as usize];
                // As good as lost on the way: the transaction sends it again.
                if socket
                    .send_to(&transmit.bytes, transmit.flow.remote)
                    .is_err()
                {
                    self.fault("datagram_send");
                }
            }
            Action::Connect(link, target) => {
                return self
                    .connect(link, target)
                    .inspect_err(|error| self.not_connected(link, error))
                    .is_err();
            }
            Action::Task(ticket, task) => {
                if !self.workers.try_submit(self.id, ticket, task) {
                    self.fault("workers_busy");
                    self.core
                        .handle_mail(now, Mail::Finding(ticket, Finding::Busy));
                    return true;
                }
            }
        }
        false
    }
}
