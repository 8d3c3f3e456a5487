//! A thread that does a core's disk jobs in order, since epoll cannot wait for a file.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, mpsc};

use mcdata_media::DiskJob;
use rustix::fs::{FallocateFlags, fallocate};
use rustix::process::getpid;
use rustix::thread::{sched_getaffinity, sched_setaffinity};

use crate::server::mailbox::{Mailbox, mailbox};

/// Dropping it ends the thread, without waiting for a disk that may be stuck.
pub(super) struct Disk {
    /// As long as the switch lets it be: it limits its jobs in flight.
    jobs: mpsc::Sender<(Arc<File>, DiskJob)>,
    pub(super) results: Mailbox<io::Result<Vec<u8>>>,
}

impl Disk {
    pub(super) fn start() -> io::Result<Self> {
        let (jobs, queue) = mpsc::channel::<(Arc<File>, DiskJob)>();
        let (core, results) = mailbox()?;
        let work = move || {
            // A thread inherits its core's pin, and would take that core's time.
            let _ = sched_getaffinity(Some(getpid())).and_then(|all| sched_setaffinity(None, &all));
            for (file, job) in queue {
                core.send(perform(&file, job));
            }
        };
        std::thread::Builder::new()
            .name("disk".into())
            .spawn(work)?;
        Ok(Self { jobs, results })
    }

    pub(super) fn submit(&self, file: Arc<File>, job: DiskJob) {
        (self.jobs.send((file, job))).expect("the thread runs until its queue is dropped");
    }
}

fn perform(file: &File, job: DiskJob) -> io::Result<Vec<u8>> {
    match job {
        DiskJob::Write(mut offset, batch) => {
            for segment in batch.segments(0) {
                file.write_all_at(segment, offset)?;
                offset += segment.len() as u64;
            }
            Ok(Vec::new())
        }
        DiskJob::Read(offset, len) => {
            let mut buffer = vec![0; len];
            let len = rustix::io::retry_on_intr(|| rustix::io::pread(file, &mut buffer, offset))?;
            buffer.truncate(len);
            Ok(buffer)
        }
        DiskJob::Discard(range) => {
            let punch = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            fallocate(file, punch, range.start, range.end - range.start)?;
            Ok(Vec::new())
        }
    }
}
