//! The MESSAGEs that a core owes its users' clients: how many it takes, and which goes next.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use foldhash::HashMap;
use mcdata_bodies::{ClientId, McdataId};
use mcdata_sip::Transport;
use slotmap::SlotMap;

use crate::bindings::Binding;
use crate::mail::{Page, Topic};

/// What may be pending to a client on a connection. Over UDP it is one (RFC 3428 section 8).
const WINDOW: usize = 64;
/// What may wait for one client, and as many again of emergencies.
const QUEUED_PER_CLIENT: usize = 1024;
/// Of the parts, so that one client that does not answer leaves room for the others.
const BYTES_PER_CLIENT: usize = 2 << 20;
/// Of MESSAGEs whose parts are larger than this, only so much is pending. They are copies, and a
/// group's would otherwise overflow the connection to the SIP core.
const BULKY_BYTES: usize = 2 << 10;
const BULK_PENDING_BYTES: usize = 8 << 20;
const BULK_PENDING_BYTES_PER_CLIENT: usize = 128 << 10;
/// What a MESSAGE is charged beside its share of the parts.
const OVERHEAD_BYTES: usize = 256;

slotmap::new_key_type! {
    pub(super) struct QueueKey;
}

/// In the order in which they are served.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Emergency,
    Ordinary,
    Bulky,
}

/// One client's MESSAGE.
pub(super) struct Owed {
    pub(super) page: Arc<Page>,
    /// For awaited short data, whether any client of the user has got it. They share this.
    pub(super) reached: Option<Arc<AtomicBool>>,
    class: Class,
    len: usize,
    cost: usize,
}

impl Owed {
    /// `sharers` clients of this core get the page.
    pub(super) fn new(page: &Arc<Page>, sharers: usize, reached: Option<Arc<AtomicBool>>) -> Self {
        let (len, info) = (page.parts.len(), &page.info);
        let class = match page.topic {
            Topic::Emergency => Class::Emergency,
            _ if len > BULKY_BYTES => Class::Bulky,
            _ if info.emergency_ind.or(info.imminentperil_ind) == Some(true) => Class::Emergency,
            _ => Class::Ordinary,
        };
        Self {
            page: page.clone(),
            reached,
            class,
            len,
            cost: OVERHEAD_BYTES + len / sharers.max(1),
        }
    }

    fn bulk(&self) -> usize {
        if self.class == Class::Bulky {
            self.len
        } else {
            0
        }
    }
}

/// What one client is owed. An emergency goes first, and a withdrawal stays behind its alert.
struct Queue {
    client: Arc<Binding>,
    urgent: VecDeque<Owed>,
    ordinary: VecDeque<Owed>,
    /// Of all that waits or is pending.
    bytes: usize,
    pending: usize,
    bulk_pending: usize,
    /// Which of `Outbox::turns` it is in.
    has_turn: [bool; 3],
}

impl Queue {
    fn is_idle(&self) -> bool {
        self.urgent.is_empty()
            && self.ordinary.is_empty()
            && self.pending == 0
            && self.has_turn == [false; 3]
    }

    /// The class of what it could send now.
    fn next_class(&self) -> Option<Class> {
        let window = match self.client.source.flow.transport {
            Transport::Udp => 1,
            Transport::Tcp => WINDOW,
        };
        let class = self.urgent.front().or(self.ordinary.front())?.class;
        let is_full = class == Class::Bulky && self.bulk_pending >= BULK_PENDING_BYTES_PER_CLIENT;
        (self.pending < window && !is_full).then_some(class)
    }
}

#[derive(Default)]
pub(super) struct Outbox {
    queues: SlotMap<QueueKey, Box<Queue>>,
    by_client: HashMap<(McdataId, ClientId), QueueKey>,
    /// The queues that could send, by the class of what they had next.
    turns: [VecDeque<QueueKey>; 3],
    /// Those that wait or are pending, and what they are charged.
    len: usize,
    bytes: usize,
    bulk_pending: usize,
}

impl Outbox {
    pub(super) fn len(&self) -> usize {
        self.len.max(self.by_client.len())
    }

    pub(super) fn has_work(&self) -> bool {
        self.next_class().is_some()
    }

    fn next_class(&self) -> Option<Class> {
        let bulky = (self.bulk_pending < BULK_PENDING_BYTES).then_some(Class::Bulky);
        let mut classes = [Class::Emergency, Class::Ordinary].into_iter().chain(bulky);
        classes.find(|it| !self.turns[*it as usize].is_empty())
    }

    pub(super) fn shrink(&mut self) {
        self.turns.iter_mut().for_each(VecDeque::shrink_to_fit);
        self.by_client.shrink_to_fit();
    }

    /// Gives `owed` back if there is no room. Other traffic cannot take that of emergencies.
    pub(super) fn push(
        &mut self,
        budget: usize,
        owed: Owed,
        client: &Arc<Binding>,
    ) -> Result<(), Owed> {
        let is_urgent = owed.class == Class::Emergency;
        if self.bytes + owed.cost > budget << u8::from(is_urgent) {
            return Err(owed);
        }
        let new = || Queue {
            client: client.clone(),
            urgent: VecDeque::new(),
            ordinary: VecDeque::new(),
            bytes: 0,
            pending: 0,
            bulk_pending: 0,
            has_turn: [false; 3],
        };
        let entry = self
            .by_client
            .entry((client.user.clone(), client.client_id.clone()));
        let key = *entry.or_insert_with(|| self.queues.insert(Box::new(new())));
        let queue = &mut self.queues[key];
        let list = if is_urgent {
            &mut queue.urgent
        } else {
            &mut queue.ordinary
        };
        if list.len() == QUEUED_PER_CLIENT || !is_urgent && queue.bytes >= BYTES_PER_CLIENT {
            return Err(owed);
        }
        (self.len, self.bytes, queue.bytes) =
            (self.len + 1, self.bytes + owed.cost, queue.bytes + owed.len);
        list.push_back(owed);
        queue.client = client.clone();
        self.line_up(key);
        Ok(())
    }

    /// The next to send, which is pending until it is given to `finish`.
    pub(super) fn pop(&mut self) -> Option<(QueueKey, Arc<Binding>, Owed)> {
        loop {
            let class = self.next_class()?;
            let key = self.turns[class as usize].pop_front()?;
            let queue = &mut self.queues[key];
            queue.has_turn[class as usize] = false;
            // An emergency may have come first since, and used up the window.
            let next = (queue.next_class() == Some(class)).then(|| {
                queue
                    .urgent
                    .pop_front()
                    .or_else(|| queue.ordinary.pop_front())
            });
            let next = next.flatten().map(|owed| {
                (queue.pending, queue.bulk_pending) =
                    (queue.pending + 1, queue.bulk_pending + owed.bulk());
                self.bulk_pending += owed.bulk();
                (key, queue.client.clone(), owed)
            });
            self.line_up(key);
            if next.is_some() {
                return next;
            }
        }
    }

    /// Returns whose it was.
    pub(super) fn finish(&mut self, key: QueueKey, owed: &Owed) -> McdataId {
        let queue = &mut self.queues[key];
        (queue.pending, queue.bytes) = (queue.pending - 1, queue.bytes - owed.len);
        queue.bulk_pending -= owed.bulk();
        (self.len, self.bytes) = (self.len - 1, self.bytes - owed.cost);
        self.bulk_pending -= owed.bulk();
        let user = queue.client.user.clone();
        self.line_up(key);
        user
    }

    /// After any change to a queue.
    fn line_up(&mut self, key: QueueKey) {
        let queue = &mut self.queues[key];
        match queue.next_class().map(|it| it as usize) {
            Some(class) if !std::mem::replace(&mut queue.has_turn[class], true) => {
                self.turns[class].push_back(key)
            }
            None if queue.is_idle() => {
                self.by_client
                    .remove(&(queue.client.user.clone(), queue.client.client_id.clone()));
                self.queues.remove(key);
            }
            _ => {}
        }
    }
}
