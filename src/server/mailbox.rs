//! Bounded mailboxes between threads. A core never waits on one.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};

use rustix::event::{EventfdFlags, eventfd};

/// Each batch is one turn's mail from one core. A core that finds a mailbox full keeps its batch
/// and stops reading from the network, but goes on emptying its own: so cores cannot deadlock.
const BATCHES: usize = 128;

struct Bell {
    event: OwnedFd,
    /// Spares a system call for each batch after the first.
    rung: AtomicBool,
}

pub(super) struct Address<T> {
    batches: SyncSender<Vec<T>>,
    bell: Arc<Bell>,
}

pub(super) struct Mailbox<T> {
    batches: Receiver<Vec<T>>,
    bell: Arc<Bell>,
}

pub(super) fn mailbox<T>() -> io::Result<(Address<T>, Mailbox<T>)> {
    let event = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
    let bell = Arc::new(Bell {
        event,
        rung: AtomicBool::new(false),
    });
    let (sender, receiver) = sync_channel(BATCHES);
    Ok((
        Address {
            batches: sender,
            bell: bell.clone(),
        },
        Mailbox {
            batches: receiver,
            bell,
        },
    ))
}

impl<T> Address<T> {
    /// Empties `batch` into the mailbox, or leaves it alone if that is full.
    pub(super) fn try_send(&self, batch: &mut Vec<T>) {
        match self.batches.try_send(std::mem::take(batch)) {
            Ok(()) => self.ring(),
            Err(TrySendError::Full(kept)) => *batch = kept,
            // The core has stopped, as the others are about to.
            Err(TrySendError::Disconnected(_)) => {}
        }
    }

    /// Waits for room, and so is not for cores.
    pub(super) fn send(&self, item: T) {
        if self.batches.send(vec![item]).is_ok() {
            self.ring();
        }
    }

    fn ring(&self) {
        if !self.bell.rung.swap(true, Ordering::AcqRel) {
            // Fails only if the counter is about to overflow, and then it is readable already.
            let _ = rustix::io::write(&self.bell.event, &1u64.to_ne_bytes());
        }
    }
}

/// Readable when there may be mail.
impl<T> AsFd for Mailbox<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.bell.event.as_fd()
    }
}

impl<T> Mailbox<T> {
    /// Takes at least the mail that was there at the call. Later mail rings the bell again.
    pub(super) fn collect(&self) -> impl Iterator<Item = T> {
        let _ = rustix::io::read(&self.bell.event, &mut [0; 8]);
        self.bell.rung.swap(false, Ordering::AcqRel);
        self.batches.try_iter().take(BATCHES).flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_mailbox_leaves_the_batch_with_its_sender() {
        let (address, mailbox) = mailbox().unwrap();
        (0..BATCHES).for_each(|n| address.try_send(&mut vec![n]));
        let mut batch = vec![BATCHES];
        address.try_send(&mut batch);
        assert_eq!(batch, [BATCHES]);
        assert!(mailbox.collect().eq(0..BATCHES));
        address.try_send(&mut batch);
        assert!(batch.is_empty());
        assert_eq!(rustix::io::read(&mailbox.bell.event, &mut [0; 8]), Ok(8));
    }
}
