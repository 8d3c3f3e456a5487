//! Choosing one driver for all the cores of a node.
//!
//! Each core makes its own ring and keeps it until all have tried. A trial ring would prove
//! nothing: locked memory may allow some rings and not all, and a closed one is refunded late.

use std::io;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use anyhow::{Context, bail};

use super::epoll::{self, Epoll};
use super::uring::{self, Ring};
use super::{Backend, Driver};
use crate::config::Io;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Uring,
    Epoll,
}

/// The starting thread's side. Dropping it undecided sends every [`Seat`] away.
pub(in crate::server) struct Choice {
    setting: Io,
    cores: Vec<(Receiver<io::Result<()>>, SyncSender<Kind>)>,
}

/// A core's side.
pub(in crate::server) struct Seat {
    wants_ring: bool,
    attempt: SyncSender<io::Result<()>>,
    verdict: Receiver<Kind>,
}

impl Choice {
    pub(in crate::server) fn new(setting: Io) -> Self {
        let cores = Vec::new();
        Self { setting, cores }
    }

    pub(in crate::server) fn seat(&mut self) -> Seat {
        let ((attempt, attempted), (decided, verdict)) = (sync_channel(1), sync_channel(1));
        self.cores.push((attempted, decided));
        Seat {
            wants_ring: self.setting != Io::Epoll,
            attempt,
            verdict,
        }
    }

    /// Waits for every seat to be run, and lets them go on. Returns the driver's name.
    pub(in crate::server) fn decide(self) -> anyhow::Result<&'static str> {
        let mut failure = None;
        for (attempted, _) in &self.cores {
            let attempt = attempted.recv().context("a core stopped while starting")?;
            failure = failure.or(attempt.err());
        }
        let (kind, name) = match (self.setting, failure.as_ref().map(explain_ring)) {
            (Io::Auto | Io::Uring, None) => (Kind::Uring, "uring"),
            (Io::Uring, Some(why)) => bail!("{why}; or set io = \"auto\" to fall back to epoll"),
            (Io::Auto, Some(why)) => {
                tracing::warn!("falling back to epoll: {why}; or set io = \"epoll\"");
                (Kind::Epoll, "epoll")
            }
            (Io::Epoll, _) => (Kind::Epoll, "epoll"),
        };
        for (_, decided) in &self.cores {
            decided
                .send(kind)
                .context("a core stopped while starting")?;
        }
        Ok(name)
    }
}

impl Seat {
    /// Runs `work` on this thread with the driver that the node settles on.
    pub(in crate::server) fn run<T, R>(
        self,
        work: impl AsyncFnOnce(Driver<T>) -> R,
    ) -> anyhow::Result<R> {
        let (ring, attempt) = match self.wants_ring.then(uring::runtime).transpose() {
            Ok(ring) => (ring, Ok(())),
            Err(error) => (None, Err(error)),
        };
        let _ = self.attempt.send(attempt);
        let kind = self.verdict.recv().context("the node did not start")?;
        if let Some(ring) = ring.filter(|_| kind == Kind::Uring) {
            return Ok(ring.block_on(async { work(Driver(Backend::Uring(Ring::new()))).await }));
        }
        let (runtime, epoll) = epoll::runtime().and_then(|it| Ok((it, Epoll::new()?))).context(
            "cannot set up epoll; check the limits on open files and threads (ulimit -n, ulimit -u)",
        )?;
        Ok(runtime.block_on(work(Driver(Backend::Epoll(epoll)))))
    }
}

fn explain_ring(error: &io::Error) -> String {
    let cure = match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES | libc::ENOSYS) => {
            "it is denied: allow io_uring_setup, io_uring_enter and io_uring_register in the \
             container's seccomp profile, and set the sysctl kernel.io_uring_disabled to 0"
        }
        Some(libc::ENOMEM) => {
            "raise the locked-memory limit (ulimit -l, LimitMEMLOCK) to 1 MB for each core"
        }
        Some(libc::EMFILE | libc::ENFILE) => "raise the open-file limit (ulimit -n, LimitNOFILE)",
        _ => "it needs Linux 5.10 or later",
    };
    format!("cannot set up io_uring: {error}; {cure}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_that_cannot_be_made_names_the_limit_and_the_cure() {
        for (code, cure) in [
            (libc::EPERM, "seccomp"),
            (libc::ENOMEM, "ulimit -l"),
            (libc::EMFILE, "ulimit -n"),
        ] {
            assert!(explain_ring(&io::Error::from_raw_os_error(code)).contains(cure));
        }
    }

    #[test]
    fn one_core_without_a_ring_takes_all_of_them_to_epoll() {
        let mut choice = Choice::new(Io::Auto);
        let (lucky, unlucky) = (choice.seat(), choice.seat());
        let lucky = std::thread::spawn(|| {
            lucky.run(async |driver: Driver<()>| matches!(driver.0, Backend::Epoll(_)))
        });
        let no_memory = io::Error::from_raw_os_error(libc::ENOMEM);
        unlucky.attempt.send(Err(no_memory)).unwrap();
        assert_eq!(choice.decide().unwrap(), "epoll");
        assert!(lucky.join().unwrap().unwrap());
        assert!(unlucky.verdict.recv() == Ok(Kind::Epoll));
    }
}
