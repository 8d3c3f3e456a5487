//! A core's SIP connections: framing on the way in, a bounded queue on the way out.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes, BytesMut};
use mcdata_control::{Bindings, Config};
use mcdata_media::CoreId;
use mcdata_msrp::Batch;
use mcdata_sip::{Flow, Frame, Framer, Transport};

/// Unsent bytes of one connection: the INVITEs for 10,000 members take about 18 MB.
pub(super) const QUEUE_BYTES: usize = 32 << 20;
/// What one connection may write in a turn.
const WRITE_BYTES: usize = 64 << 10;
/// Half-read and unsent bytes of all connections. Past it, some are closed to make room.
const CORE_BYTES: usize = 64 << 20;
/// A client that holds no more than this is never one of them.
const FLOOR_BYTES: usize = 8 << 10;
/// How long a message may take to arrive, or a write go without progress: 64 times T1.
const STALL: Duration = Duration::from_secs(32);
/// How long a connection may be silent if nobody is logged on over it and it is not trusted.
const IDLE: Duration = Duration::from_secs(120);
/// How long a connection outlasts the forced log-off of its last client, for the BYEs to pass.
const FAREWELL: Duration = Duration::from_secs(1);
const SWEEP: Duration = Duration::from_secs(1);
const CORE_SHIFT: u32 = 48;

/// Names a SIP connection within a node. Any core can tell from it which core has the socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct StreamId(u64);

impl StreamId {
    pub(super) fn of(flow: Flow) -> Self {
        Self(flow.connection)
    }

    pub(super) fn core(self) -> CoreId {
        CoreId((self.0 >> CORE_SHIFT) as u16)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct StreamStats {
    pub(crate) connections: usize,
    pub(crate) buffered_bytes: usize,
    /// Connections that we closed or turned away, by reason.
    pub(crate) closed: BTreeMap<&'static str, u64>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Stranger,
    LoggedOn,
    Trusted,
}

struct Stream {
    flow: Flow,
    framer: Framer,
    heard: Instant,
    /// What the socket is not known to have taken. Unless it is empty, the connection is in
    /// `Streams::writable`, has a write in flight, or is blocked.
    queue: BytesMut,
    /// The most that the queue has held since it was empty, which is the memory that it keeps.
    queue_peak: usize,
    /// Since when the socket has taken nothing, if it is full.
    blocked: Option<Instant>,
    /// Framing is lost: the connection closes once its last response is written.
    closing: bool,
    /// Its share of `StreamStats::buffered_bytes`.
    counted: usize,
}

pub(super) struct Streams {
    config: Arc<Config>,
    bindings: Bindings,
    max_connections: usize,
    table: BTreeMap<StreamId, Stream>,
    last: StreamId,
    writable: VecDeque<StreamId>,
    closed: VecDeque<Flow>,
    /// In the order of their deadlines. Each stands for a binding that has gone.
    dismissed: VecDeque<(Instant, StreamId)>,
    next_sweep: Option<Instant>,
    stats: StreamStats,
}

impl Streams {
    pub(super) fn new(
        core: CoreId,
        config: Arc<Config>,
        bindings: Bindings,
        max_connections: usize,
    ) -> Self {
        let (table, writable, closed, next_sweep, stats) = Default::default();
        let last = StreamId(u64::from(core.0) << CORE_SHIFT);
        Self {
            config,
            bindings,
            max_connections,
            table,
            last,
            writable,
            closed,
            dismissed: VecDeque::new(),
            next_sweep,
            stats,
        }
    }

    pub(super) fn accept(
        &mut self,
        now: Instant,
        local: SocketAddr,
        remote: SocketAddr,
    ) -> Option<StreamId> {
        if self.table.len() >= self.max_connections {
            *self.stats.closed.entry("limit").or_default() += 1;
            return None;
        }
        Some(self.open(now, local, remote))
    }

    /// Past the limit too, which must not keep a core from its next hop.
    pub(super) fn open(&mut self, now: Instant, local: SocketAddr, remote: SocketAddr) -> StreamId {
        self.last.0 += 1;
        let flow = Flow {
            transport: Transport::Tcp,
            local,
            remote,
            connection: self.last.0,
        };
        let (framer, queue) = Default::default();
        self.table.insert(
            self.last,
            Stream {
                flow,
                framer,
                heard: now,
                queue,
                queue_peak: 0,
                blocked: None,
                closing: false,
                counted: 0,
            },
        );
        self.next_sweep.get_or_insert(now + SWEEP);
        self.last
    }

    /// Takes the next whole message off `input`, answering keep-alives on the way.
    pub(super) fn next_message(
        &mut self,
        now: Instant,
        id: StreamId,
        input: &mut &[u8],
    ) -> Option<(Flow, Bytes)> {
        loop {
            let stream = self.table.get_mut(&id).filter(|stream| !stream.closing)?;
            match stream.framer.next_frame(now, input) {
                Ok(Some(Frame::Message(message))) => {
                    stream.heard = now;
                    return Some((stream.flow, message));
                }
                Ok(Some(Frame::Ping)) => drop(self.queue(id, Framer::PONG)),
                Ok(None) => {
                    self.count(id);
                    return None;
                }
                Err(error) => {
                    let call_id = error.response.as_deref().and_then(mcdata_sip::call_id);
                    let call_id = call_id.and_then(|it| str::from_utf8(it).ok());
                    tracing::info!(call_id, peer = %stream.flow.remote, reason = %error.cause, "refused a message that cannot be framed");
                    stream.closing = true;
                    self.queue(id, &error.response.unwrap_or_default());
                    self.close_if_flushed(id);
                }
            }
        }
    }

    pub(super) fn is_reading(&self, id: StreamId) -> bool {
        self.table.get(&id).is_some_and(|stream| !stream.closing)
    }

    /// Returns false if there is no such connection.
    pub(super) fn queue(&mut self, id: StreamId, bytes: &[u8]) -> bool {
        let Some(stream) = self.table.get_mut(&id) else {
            return false;
        };
        if stream.queue.is_empty() && !bytes.is_empty() {
            self.writable.push_back(id);
        }
        stream.queue.extend_from_slice(bytes);
        self.count(id);
        true
    }

    fn count(&mut self, id: StreamId) {
        let Some(stream) = self.table.get_mut(&id) else {
            return;
        };
        let unsent = stream.queue.len();
        stream.queue_peak = stream.queue_peak.max(unsent);
        let held = stream.queue_peak + stream.framer.capacity();
        let grew = held > stream.counted;
        self.stats.buffered_bytes = self.stats.buffered_bytes - stream.counted + held;
        stream.counted = held;
        if unsent > QUEUE_BYTES {
            self.close(id, Some("buffer_full"));
        } else if grew && self.stats.buffered_bytes > CORE_BYTES && held > FLOOR_BYTES {
            self.make_room();
        }
    }

    /// Closes strangers before clients and the SIP core last, each kind from the largest down.
    fn make_room(&mut self) {
        let mut holders: Vec<_> = (self.table.iter())
            .filter(|(_, it)| it.counted > 0)
            .map(|(id, it)| (self.standing(it.flow), Reverse(it.counted), *id))
            .collect();
        holders.sort_unstable();
        for (standing, Reverse(held), id) in holders {
            let must_go = match standing {
                // Well below the limit, so that the next read does not search again.
                Standing::Stranger => self.stats.buffered_bytes > CORE_BYTES / 2,
                _ => self.stats.buffered_bytes > CORE_BYTES && held > FLOOR_BYTES,
            };
            if must_go {
                self.close(id, Some("buffer_full"));
            }
        }
    }

    fn standing(&self, flow: Flow) -> Standing {
        if self.config.trusts(flow.remote.ip()) {
            Standing::Trusted
        } else if self.bindings.has_flow(flow) {
            Standing::LoggedOn
        } else {
            Standing::Stranger
        }
    }

    pub(super) fn poll_write(&mut self, batch: &mut Batch) -> Option<StreamId> {
        while let Some(id) = self.writable.pop_front() {
            if let Some(stream) = self.table.get(&id) {
                batch.put(&stream.queue[..stream.queue.len().min(WRITE_BYTES)]);
                return Some(id);
            }
        }
        None
    }

    pub(super) fn written(&mut self, now: Instant, id: StreamId, batch: &Batch, len: usize) {
        let Some(stream) = self.table.get_mut(&id) else {
            return;
        };
        stream.queue.advance(len);
        let since = stream.blocked.filter(|_| len == 0).unwrap_or(now);
        stream.blocked = (len < batch.len()).then_some(since);
        if stream.queue.is_empty() {
            (stream.queue, stream.queue_peak) = Default::default();
        } else if stream.blocked.is_none() {
            self.writable.push_back(id);
        }
        self.count(id);
        self.close_if_flushed(id);
    }

    pub(super) fn handle_writable(&mut self, id: StreamId) {
        self.writable.push_back(id);
    }

    fn close_if_flushed(&mut self, id: StreamId) {
        if self
            .table
            .get(&id)
            .is_some_and(|it| it.closing && it.queue.is_empty())
        {
            self.close(id, Some("framing"));
        }
    }

    /// `reason` is ours, or `None` if the peer closed it.
    pub(super) fn close(&mut self, id: StreamId, reason: Option<&'static str>) {
        let Some(stream) = self.table.remove(&id) else {
            return;
        };
        self.stats.buffered_bytes -= stream.counted;
        self.closed.push_back(stream.flow);
        if let Some(reason) = reason {
            tracing::info!(peer = %stream.flow.remote, reason, "closed a SIP connection");
            *self.stats.closed.entry(reason).or_default() += 1;
        }
    }

    /// Closes a connection shortly, unless it is trusted or anybody is logged on over it by then.
    pub(super) fn dismiss(&mut self, now: Instant, id: StreamId) {
        if self.table.contains_key(&id) {
            self.dismissed.push_back((now + FAREWELL, id));
        }
    }

    pub(super) fn poll_closed(&mut self) -> Option<Flow> {
        self.closed.pop_front()
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.next_sweep
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        if self.next_sweep.is_none_or(|due| now < due) {
            return;
        }
        while let Some(&(_, id)) = self.dismissed.front().filter(|(due, _)| *due <= now) {
            self.dismissed.pop_front();
            if self
                .table
                .get(&id)
                .is_some_and(|it| self.standing(it.flow) == Standing::Stranger)
            {
                self.close(id, Some("logged_off"));
            }
        }
        let expired: Vec<_> = self
            .table
            .iter()
            .filter_map(|(id, it)| Some((*id, self.overdue(now, it)?)))
            .collect();
        for (id, reason) in expired {
            self.close(id, Some(reason));
        }
        self.next_sweep = (!self.table.is_empty()).then(|| now + SWEEP);
    }

    fn overdue(&self, now: Instant, stream: &Stream) -> Option<&'static str> {
        if stream.blocked.is_some_and(|since| now - since > STALL) {
            Some("write_timeout")
        } else if stream
            .framer
            .partial_since()
            .is_some_and(|since| now - since > STALL)
        {
            Some("read_timeout")
        } else {
            (now - stream.heard > IDLE && self.standing(stream.flow) == Standing::Stranger)
                .then_some("idle")
        }
    }

    pub(super) fn stats(&self) -> StreamStats {
        StreamStats {
            connections: self.table.len(),
            ..self.stats.clone()
        }
    }
}
