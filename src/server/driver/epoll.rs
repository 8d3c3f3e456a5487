//! The driver for hosts that deny io_uring.
//!
//! Files are watched level-triggered, and the kernel is told of changes only just before a wait.
//! So a poll that is asked for again in the turn in which it completed costs no system call.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::fs::File;
use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mcdata_media::DiskJob;
use mcdata_msrp::Batch;
use rustix::buffer::spare_capacity;
use rustix::event::Timespec;
use rustix::event::epoll::{self, CreateFlags, Event, EventData, EventFlags};
use rustix::io::Errno;
use socket2::Socket;
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{SignalKind, signal};

use super::Completion;
use super::disk::Disk;

/// Files beyond this that are ready come first in the next turn.
const EVENTS: usize = 4096;
/// Most vectored writes have no more segments, and are spared clearing room for the most.
const FEW_SEGMENTS: usize = 32;
const MAX_SEGMENTS: usize = libc::UIO_MAXIOV as usize;
const SEND_FLAGS: libc::c_int = libc::MSG_NOSIGNAL | libc::MSG_DONTWAIT;
/// Keeps a timeout within what `epoll_pwait` takes; its successor needs Linux 5.11.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);
/// How soon a poll completes that the kernel would not take, so that its file is still served.
const BLIND_POLL: Duration = Duration::from_millis(10);
/// The data of the disk thread's event. That of any other is its descriptor.
const DISK: u64 = u64::MAX;

/// What runs a core's one task. It never parks, since [`Epoll::wait`] blocks.
pub(super) fn runtime() -> io::Result<Runtime> {
    let runtime = Builder::new_current_thread().enable_io().build()?;
    // A write past the file-size limit must fail, as it does on a ring, and not end the process.
    // The handler outlives its stream.
    runtime.block_on(async { signal(SignalKind::from_raw(libc::SIGXFSZ)).map(drop) })?;
    Ok(runtime)
}

struct Watch<T> {
    /// Held until the kernel has been told to forget it. Closing would not do that for a file that
    /// other cores share, and would free the number for another file.
    file: Rc<dyn AsFd>,
    /// What the kernel is watching for.
    registered: EventFlags,
    polls: Vec<(EventFlags, T)>,
}

pub(super) struct Epoll<T> {
    epoll: OwnedFd,
    events: Vec<Event>,
    watches: HashMap<RawFd, Watch<T>>,
    /// The watches whose polls have changed since the last wait.
    changed: Vec<RawFd>,
    /// Polls that the kernel would not take.
    blind: Vec<T>,
    has_warned: bool,
    sent: Vec<(T, Completion)>,
    disk: Disk,
    /// In the order of the jobs, which is that of their results.
    disk_tags: VecDeque<T>,
}

impl<T> Epoll<T> {
    pub(super) fn new() -> io::Result<Self> {
        let (epoll, disk) = (epoll::create(CreateFlags::CLOEXEC)?, Disk::start()?);
        let data = EventData::new_u64(DISK);
        epoll::add(&epoll, &disk.results, data, EventFlags::IN)?;
        Ok(Self {
            epoll,
            events: Vec::with_capacity(EVENTS),
            watches: HashMap::default(),
            changed: Vec::new(),
            blind: Vec::new(),
            has_warned: false,
            sent: Vec::new(),
            disk,
            disk_tags: VecDeque::new(),
        })
    }

    pub(super) fn readable(&mut self, tag: T, file: Rc<dyn AsFd>) {
        self.poll(tag, file, EventFlags::IN);
    }

    pub(super) fn writable(&mut self, tag: T, file: Rc<dyn AsFd>) {
        self.poll(tag, file, EventFlags::OUT);
    }

    fn poll(&mut self, tag: T, file: Rc<dyn AsFd>, interest: EventFlags) {
        let fd = file.as_fd().as_raw_fd();
        let watch = self.watches.entry(fd).or_insert_with(|| Watch {
            file,
            registered: EventFlags::empty(),
            polls: Vec::with_capacity(2),
        });
        watch.polls.push((interest, tag));
        self.changed.push(fd);
    }

    pub(super) fn send(&mut self, tag: T, socket: &Socket, batch: Batch) {
        let result = match (batch.segments(0).next(), batch.segments(0).count()) {
            (Some(only), 1) => socket.send_with_flags(only, SEND_FLAGS),
            (_, ..=FEW_SEGMENTS) => send_vectored::<FEW_SEGMENTS>(socket, &batch),
            _ => send_vectored::<MAX_SEGMENTS>(socket, &batch),
        };
        self.sent.push((tag, Completion::Sent(batch, result)));
    }

    pub(super) fn disk(&mut self, tag: T, file: Arc<File>, job: DiskJob) {
        self.disk_tags.push_back(tag);
        self.disk.submit(file, job);
    }

    pub(super) fn wait(&mut self, deadline: Option<Instant>, done: &mut Vec<(T, Completion)>) {
        self.register_changes();
        done.append(&mut self.sent);
        let blind = (!self.blind.is_empty()).then(|| Instant::now() + BLIND_POLL);
        let deadline = deadline.into_iter().chain(blind).min();
        loop {
            let timeout = match done.is_empty() {
                true => deadline.map(|at| at.saturating_duration_since(Instant::now())),
                false => Some(Duration::ZERO),
            };
            self.collect(timeout, done);
            if !done.is_empty() || deadline.is_some_and(|at| at <= Instant::now()) {
                break;
            }
        }
        done.extend(self.blind.drain(..).map(|tag| (tag, Completion::Ready)));
    }

    fn register_changes(&mut self) {
        for fd in self.changed.drain(..) {
            let Entry::Occupied(mut entry) = self.watches.entry(fd) else {
                continue;
            };
            let watch = entry.get_mut();
            if let Err(error) = watch.register(&self.epoll) {
                if !std::mem::replace(&mut self.has_warned, true) {
                    tracing::warn!(%error, "cannot watch a socket, so it is served slowly; raise the sysctl fs.epoll.max_user_watches");
                }
                self.blind.extend(watch.polls.drain(..).map(|(_, tag)| tag));
                // With no polls left this only deletes, which needs no memory.
                let _ = watch.register(&self.epoll);
            }
            if watch.polls.is_empty() {
                entry.remove();
            }
        }
    }

    fn collect(&mut self, timeout: Option<Duration>, done: &mut Vec<(T, Completion)>) {
        // rustix rounds up to a millisecond, so a short wait does not spin.
        let timeout = timeout.and_then(|it| Timespec::try_from(it.min(LONGEST_SLEEP)).ok());
        let room = spare_capacity(&mut self.events);
        match epoll::wait(&self.epoll, room, timeout.as_ref()) {
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => panic!("epoll_wait fails only if it is misused: {error}"),
        }
        for Event { flags, data, .. } in self.events.drain(..) {
            if data.u64() == DISK {
                for result in self.disk.results.collect() {
                    let tag = self.disk_tags.pop_front().expect("a tag for each job");
                    done.push((tag, Completion::Disk(result)));
                }
                continue;
            }
            let fd = data.u64() as RawFd;
            let watch = self.watches.get_mut(&fd).expect("a watch for each event");
            let has_ended = flags.intersects(EventFlags::ERR | EventFlags::HUP);
            let ready = (watch.polls).extract_if(.., |it| has_ended || flags.contains(it.0));
            done.extend(ready.map(|(_, tag)| (tag, Completion::Ready)));
            self.changed.push(fd);
        }
    }
}

impl<T> Watch<T> {
    /// Makes the kernel watch for what the polls want, and nothing else.
    fn register(&mut self, epoll: &OwnedFd) -> Result<(), Errno> {
        let wanted: EventFlags = self.polls.iter().map(|(interest, _)| *interest).collect();
        if wanted == self.registered {
            return Ok(());
        }
        let file = self.file.as_fd();
        let data = EventData::new_u64(file.as_raw_fd() as u64);
        match (self.registered.is_empty(), wanted.is_empty()) {
            (true, _) => epoll::add(epoll, file, data, wanted),
            // A hang-up is reported even to one who asks for nothing.
            (_, true) => epoll::delete(epoll, file),
            _ => epoll::modify(epoll, file, data, wanted),
        }?;
        self.registered = wanted;
        Ok(())
    }
}

/// Sends the first `N` segments at most.
fn send_vectored<const N: usize>(socket: &Socket, batch: &Batch) -> io::Result<usize> {
    let (mut slices, mut len) = ([IoSlice::new(&[]); N], 0);
    for (slice, segment) in slices.iter_mut().zip(batch.segments(0)) {
        *slice = IoSlice::new(segment);
        len += 1;
    }
    socket.send_vectored_with_flags(&slices[..len], SEND_FLAGS)
}
