//! How a core waits: operations go in, completions come out. Nothing outside this module knows
//! whether io_uring or epoll does the work.
//!
//! No operation is ever cancelled. Each holds its buffer and a share of its socket until it
//! completes; to end one early, shut the socket down.

mod choice;
mod disk;
mod epoll;
#[cfg(test)]
mod tests;
mod uring;

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use mcdata_media::DiskJob;
use mcdata_msrp::Batch;
use socket2::Socket;

pub(super) use self::choice::{Choice, Seat};
use self::epoll::Epoll;
use self::uring::Ring;

/// A finished operation, with the buffer that it was given.
pub(super) enum Completion {
    /// A hint: the read or write that follows must not block.
    Ready,
    /// The peer has closed its half, and nothing else has happened. That may end a poll of any
    /// kind.
    HalfClosed,
    /// How much of the batch was written.
    Sent(Batch, io::Result<usize>),
    /// What was read, if the job was to read.
    Disk(io::Result<Vec<u8>>),
}

/// The operations in flight on this thread, each with the caller's tag `T`. [`Seat::run`] makes it.
pub(super) struct Driver<T>(Backend<T>);

enum Backend<T> {
    Uring(Ring<T>),
    Epoll(Epoll<T>),
}

impl<T> Driver<T> {
    /// Completes when `file` can be read or accepted from without blocking.
    pub(super) fn readable(&mut self, tag: T, file: Rc<dyn AsFd>) {
        match &mut self.0 {
            Backend::Uring(ring) => ring.readable(tag, file),
            Backend::Epoll(epoll) => epoll.readable(tag, file),
        }
    }

    /// Completes when `file` can take more, or a non-blocking connect has succeeded or failed.
    pub(super) fn writable(&mut self, tag: T, file: Rc<dyn AsFd>) {
        match &mut self.0 {
            Backend::Uring(ring) => ring.writable(tag, file),
            Backend::Epoll(epoll) => epoll.writable(tag, file),
        }
    }

    /// Writes as much of `batch` as the socket takes without waiting.
    pub(super) fn send(&mut self, tag: T, socket: Rc<Socket>, batch: Batch) {
        match &mut self.0 {
            Backend::Uring(ring) => ring.send(tag, socket, batch),
            Backend::Epoll(epoll) => epoll.send(tag, &socket, batch),
        }
    }

    /// Whatever would block is done on another thread. The caller limits the jobs in flight.
    pub(super) fn disk(&mut self, tag: T, file: Arc<File>, job: DiskJob) {
        match &mut self.0 {
            Backend::Uring(ring) => ring.disk(tag, Rc::new(file), job),
            Backend::Epoll(epoll) => epoll.disk(tag, file, job),
        }
    }

    /// Returns once `done` holds a completion or the deadline has passed, and not before.
    /// Deadlines are rounded up to a millisecond.
    pub(super) async fn wait(
        &mut self,
        deadline: Option<Instant>,
        done: &mut Vec<(T, Completion)>,
    ) {
        match &mut self.0 {
            Backend::Uring(ring) => ring.wait(deadline, done).await,
            Backend::Epoll(epoll) => epoll.wait(deadline, done),
        }
    }
}
