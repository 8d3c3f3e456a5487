//! The io_uring driver.
//!
//! tokio-uring does not cancel an operation that is dropped, so none is: each owns its buffer and
//! a share of its socket until it completes.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::future::poll_fn;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, RawWaker, RawWakerVTable, Waker};
use std::time::Instant;

use io_uring::{cqueue, opcode, squeue, types::Fd};
use mcdata_media::DiskJob;
use mcdata_msrp::Batch;
use slab::Slab;
use socket2::Socket;
use tokio::time::Sleep;
use tokio_uring::{InFlightOneshot, OneshotOutputTransform, Runtime, UnsubmittedOneshot};

use super::Completion;

/// A turn with more operations than this submits them in several calls.
const SUBMISSION_ENTRIES: u32 = 1024;
/// The kernel keeps completions beyond this on a slower list; none is lost.
const COMPLETION_ENTRIES: u32 = 16384;
const HALF_CLOSED: usize = libc::POLLRDHUP as usize;

/// Makes the calling thread's ring. Use [`Ring`] inside the runtime's `block_on`.
pub(super) fn runtime() -> io::Result<Runtime> {
    check_enter()?;
    let build = |tuned: bool| {
        let mut ring = tokio_uring::uring_builder();
        ring.setup_cqsize(COMPLETION_ENTRIES);
        if tuned {
            ring.setup_single_issuer().setup_coop_taskrun();
        }
        Runtime::new(
            tokio_uring::builder()
                .entries(SUBMISSION_ENTRIES)
                .uring_builder(&ring),
        )
    };
    // Kernels before 6.0 know neither flag.
    build(true).or_else(|error| match error.kind() {
        io::ErrorKind::InvalidInput => build(false),
        _ => Err(error),
    })
}

/// A seccomp profile may allow a ring and deny its use. tokio-uring would ignore that, and hang.
fn check_enter() -> io::Result<()> {
    // SAFETY: no ring has this descriptor, and the one pointer is null.
    unsafe { libc::syscall(libc::SYS_io_uring_enter, -1, 0, 0, 0, 0usize, 0usize) };
    let error = io::Error::last_os_error();
    match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES | libc::ENOSYS) => Err(error),
        _ => Ok(()),
    }
}

enum Operation {
    Poll,
    Send(Batch, Option<Box<Gather>>),
    Read(Vec<u8>),
    Write(Batch, Box<Gather>),
    Discard,
}

/// What a vectored write points the kernel at.
struct Gather {
    header: libc::msghdr,
    segments: Vec<libc::iovec>,
}

struct Finish;

impl OneshotOutputTransform for Finish {
    type Output = (Operation, io::Result<usize>);
    type StoredData = (Operation, Rc<dyn AsFd>);

    fn transform_oneshot_output(
        self,
        (operation, _): Self::StoredData,
        cqe: cqueue::Entry,
    ) -> Self::Output {
        let result =
            usize::try_from(cqe.result()).map_err(|_| io::Error::from_raw_os_error(-cqe.result()));
        (operation, result)
    }
}

impl Operation {
    fn complete(
        self,
        result: io::Result<usize>,
        spare: &mut impl Extend<Box<Gather>>,
    ) -> Completion {
        match self {
            Self::Poll if result.as_ref().is_ok_and(|it| *it == HALF_CLOSED) => {
                Completion::HalfClosed
            }
            Self::Poll => Completion::Ready,
            Self::Send(batch, gather) => {
                spare.extend(gather);
                Completion::Sent(batch, result)
            }
            Self::Read(mut buffer) => Completion::Disk(result.map(|len| {
                // SAFETY: the kernel has written that many bytes, and was offered only the capacity.
                unsafe { buffer.set_len(len) };
                buffer
            })),
            Self::Write(batch, gather) => {
                spare.extend([gather]);
                // A file takes less than it is offered only when there is no room for more.
                Completion::Disk(result.and_then(|len| match len == batch.len() {
                    true => Ok(Vec::new()),
                    false => Err(io::ErrorKind::StorageFull.into()),
                }))
            }
            Self::Discard => Completion::Disk(result.map(|_| Vec::new())),
        }
    }
}

type InFlight = InFlightOneshot<(Operation, Rc<dyn AsFd>), Finish>;

pub(super) struct Ring<T> {
    operations: Slab<(T, InFlight)>,
    woken: Vec<usize>,
    /// Boxed, because the kernel is given their addresses.
    #[allow(clippy::vec_box)]
    spare_gathers: Vec<Box<Gather>>,
    timer: Pin<Box<Sleep>>,
}

impl<T> Ring<T> {
    pub(super) fn new() -> Self {
        let timer = Box::pin(tokio::time::sleep_until(Instant::now().into()));
        Self {
            operations: Slab::new(),
            woken: Vec::new(),
            spare_gathers: Vec::new(),
            timer,
        }
    }

    pub(super) fn readable(&mut self, tag: T, file: Rc<dyn AsFd>) {
        self.poll(tag, file, libc::POLLIN);
    }

    pub(super) fn writable(&mut self, tag: T, file: Rc<dyn AsFd>) {
        self.poll(tag, file, libc::POLLOUT);
    }

    fn poll(&mut self, tag: T, file: Rc<dyn AsFd>, events: libc::c_short) {
        let entry = opcode::PollAdd::new(Fd(file.as_fd().as_raw_fd()), events as u32).build();
        self.submit(tag, file, Operation::Poll, entry);
    }

    pub(super) fn send(&mut self, tag: T, socket: Rc<Socket>, batch: Batch) {
        let (file, flags) = (
            Fd(socket.as_raw_fd()),
            libc::MSG_NOSIGNAL | libc::MSG_DONTWAIT,
        );
        let (entry, gather) = match batch.segments(0).next() {
            Some(only) if only.len() == batch.len() => {
                let send = opcode::Send::new(file, only.as_ptr(), only.len() as u32);
                (send.flags(flags).build(), None)
            }
            _ => {
                let gather = self.gather(&batch);
                let send = opcode::SendMsg::new(file, &raw const gather.header);
                (send.flags(flags as u32).build(), Some(gather))
            }
        };
        self.submit(tag, socket, Operation::Send(batch, gather), entry);
    }

    /// The kernel gives what would block to a thread of its own.
    pub(super) fn disk(&mut self, tag: T, file: Rc<dyn AsFd>, job: DiskJob) {
        let fd = Fd(file.as_fd().as_raw_fd());
        let (operation, entry) = match job {
            DiskJob::Write(offset, batch) => {
                let gather = self.gather(&batch);
                let write =
                    opcode::Writev::new(fd, gather.segments.as_ptr(), gather.segments.len() as u32);
                // Even a copy into the page cache is work that members would wait for.
                let entry = write.offset(offset).build().flags(squeue::Flags::ASYNC);
                (Operation::Write(batch, gather), entry)
            }
            DiskJob::Read(offset, len) => {
                let mut buffer = Vec::with_capacity(len);
                let read = opcode::Read::new(fd, buffer.as_mut_ptr(), len as u32);
                (Operation::Read(buffer), read.offset(offset).build())
            }
            DiskJob::Discard(range) => {
                let punch = opcode::Fallocate::new(fd, range.end - range.start)
                    .offset(range.start)
                    .mode(libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_KEEP_SIZE);
                (Operation::Discard, punch.build())
            }
        };
        self.submit(tag, file, operation, entry);
    }

    fn gather(&mut self, batch: &Batch) -> Box<Gather> {
        let mut gather = self.spare_gathers.pop().unwrap_or_else(|| {
            // SAFETY: a `msghdr` is integers and pointers, for which zero means none.
            let header = unsafe { std::mem::zeroed() };
            let segments = Vec::new();
            Box::new(Gather { header, segments })
        });
        let segments = batch.segments(0).map(|segment| libc::iovec {
            iov_base: segment.as_ptr().cast_mut().cast(),
            iov_len: segment.len(),
        });
        gather.segments.clear();
        gather
            .segments
            .extend(segments.take(libc::UIO_MAXIOV as usize));
        gather.header.msg_iov = gather.segments.as_mut_ptr();
        gather.header.msg_iovlen = gather.segments.len() as _;
        gather
    }

    /// Everything that `entry` points at is on the heap and owned by `operation`, which
    /// tokio-uring keeps until the kernel is done with it.
    fn submit(&mut self, tag: T, file: Rc<dyn AsFd>, operation: Operation, entry: squeue::Entry) {
        let in_flight = UnsubmittedOneshot::new((operation, file), Finish, entry).submit();
        let index = self.operations.insert((tag, in_flight));
        // The first poll only registers the waker: the kernel has not seen the entry yet.
        let first =
            Pin::new(&mut self.operations[index].1).poll(&mut Context::from_waker(&waker(index)));
        assert!(first.is_pending());
    }

    /// Waits for completions or the deadline. tokio-uring submits only when the thread parks,
    /// which this ensures: completions are noticed, and the timer advances, only after a park.
    pub(super) async fn wait(
        &mut self,
        deadline: Option<Instant>,
        done: &mut Vec<(T, Completion)>,
    ) {
        poll_fn(|context| {
            WOKEN.with_borrow_mut(|woken| std::mem::swap(&mut woken.operations, &mut self.woken));
            for index in self.woken.drain(..) {
                let Some((_, in_flight)) = self.operations.get_mut(index) else {
                    continue;
                };
                if let Poll::Ready((operation, result)) =
                    Pin::new(in_flight).poll(&mut Context::from_waker(&waker(index)))
                {
                    let completion = operation.complete(result, &mut self.spare_gathers);
                    done.push((self.operations.remove(index).0, completion));
                }
            }
            if !done.is_empty() || deadline.is_some_and(|at| self.is_due(at, context)) {
                return Poll::Ready(());
            }
            WOKEN.with_borrow_mut(|woken| woken.task = Some(context.waker().clone()));
            Poll::Pending
        })
        .await;
    }

    /// Bringing tokio's timer forward costs a system call and a wake-up, and deadlines come and go
    /// with every transaction. So a timer that is early is left to run out, and is then set again.
    fn is_due(&mut self, deadline: Instant, context: &mut Context<'_>) -> bool {
        let set_for = self.timer.deadline().into_std();
        if set_for < deadline && self.timer.as_mut().poll(context).is_pending() {
            return false;
        }
        if set_for != deadline {
            self.timer.as_mut().reset(deadline.into());
        }
        self.timer.as_mut().poll(context).is_ready()
    }
}

/// One task serves all of a core's operations. Their wakers note which have completed.
struct Woken {
    operations: Vec<usize>,
    task: Option<Waker>,
}

thread_local! {
    static WOKEN: RefCell<Woken> = const { RefCell::new(Woken { operations: Vec::new(), task: None }) };
}

/// A waker that is nothing but the operation's index, and so costs no allocation.
fn waker(index: usize) -> Waker {
    static VTABLE: RawWakerVTable =
        RawWakerVTable::new(|index| RawWaker::new(index, &VTABLE), wake, wake, |_| {});
    fn wake(index: *const ()) {
        let task = WOKEN.with_borrow_mut(|woken| {
            woken.operations.push(index.addr());
            woken.task.take()
        });
        task.into_iter().for_each(Waker::wake);
    }
    // SAFETY: the pointer is never dereferenced and owns nothing, so every function of the table
    // is sound on any thread and any number of times.
    unsafe { Waker::new(std::ptr::without_provenance(index), &VTABLE) }
}
