//! One core of a node with no I/O: SIP framing and steering, the procedures and the switch, wired
//! together. The server drives it from sockets, and the simulation from virtual time.

#[cfg(test)]
mod mutation;
mod next_hop;
#[cfg(test)]
mod simulation;
mod streams;
mod survey;

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::time::Instant;

use bytes::Bytes;
use mcdata_control::{self as control, Control, Finding, Hop, Record, Shards, Task, Ticket};
use mcdata_media::{
    self as media, ConnectionId, CoreId, DiskJob, DiskJobId, Reading, Spool, Switch,
};
use mcdata_msrp::Batch;
use mcdata_sip::{Flow, Transmit, Transport};
use rand::{SeedableRng, rngs::StdRng};

use self::next_hop::NextHop;
pub(crate) use self::next_hop::Route;
pub(crate) use self::streams::StreamStats;
use self::streams::{StreamId, Streams};
pub(crate) use self::survey::{Outline, Wanted};

/// How much to read at once from a connection that has plenty waiting.
pub(crate) const MAX_READ_BYTES: usize = 512 << 10;
/// A byte of SIP costs far more than a byte of a file, so its turns are shorter.
const SIP_READ_BYTES: usize = 32 << 10;
/// From a sender that will be paused after it: enough for its answers to go on arriving.
const CONGESTED_READ_BYTES: usize = 512;

/// What the cores of a node have in common.
#[derive(Clone)]
pub(crate) struct Shared {
    pub(crate) control: control::Shared,
    /// What lies under the flow that `control` has as its next hop.
    pub(crate) next_hop: Option<Route>,
    pub(crate) media_limits: media::Limits,
    pub(crate) spool: Spool,
    pub(crate) sip_connections: usize,
}

/// A TCP connection of this core. A stale one is ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Link {
    Sip(StreamId),
    Msrp(ConnectionId),
}

/// What reaches a core from other threads. Mail from one core to another must stay in order.
#[derive(Debug)]
pub(crate) enum Mail {
    /// A SIP message, for the core that its Call-ID belongs to.
    Received(Flow, Bytes),
    /// A SIP message, for the core that has the connection.
    Transmit(Transmit),
    FlowClosed(Flow),
    /// For the core that has the connection: a client on it has been logged off.
    Disconnect(Flow),
    Control(control::Mail),
    Media(media::Mail),
    Finding(Ticket, Finding),
}

#[derive(Debug)]
pub(crate) enum Action {
    /// The flow's `connection` is the number that its socket has in `handle_datagram`.
    Datagram(Transmit),
    Connect(Link, SocketAddr),
    Close(Link),
    Resume(Link),
    Disk(DiskJobId, DiskJob),
    Mail(CoreId, Mail),
    Task(Ticket, Task),
    Record(Box<Record>),
}

#[derive(Clone, Debug)]
pub(crate) struct Stats {
    pub(crate) streams: StreamStats,
    pub(crate) next_hop: BTreeMap<&'static str, u64>,
    pub(crate) control: control::Stats,
    pub(crate) media: media::Stats,
}

/// Give it any input, then end the turn: `flush`, all of `poll_write`, all of `poll_action`.
pub(crate) struct Core {
    id: CoreId,
    shards: Shards,
    streams: Streams,
    next_hop: Option<NextHop>,
    control: Control,
    switch: Switch,
    actions: VecDeque<Action>,
    /// Spares a broadcast for each of the messages that were on their way to a closed connection.
    last_closed: Option<Flow>,
}

impl Core {
    pub(crate) fn new(now: Instant, id: CoreId, shared: Shared, mut rng: StdRng) -> Self {
        let Shared {
            control,
            next_hop,
            media_limits,
            spool,
            sip_connections,
        } = shared;
        let shards = control.shards.clone();
        Self {
            id,
            streams: Streams::new(
                id,
                control.config.clone(),
                control.bindings.clone(),
                sip_connections,
            ),
            next_hop: next_hop.map(NextHop::new),
            switch: Switch::new(now, id, media_limits, spool, StdRng::from_rng(&mut rng)),
            control: Control::new(now, id, control, rng),
            shards,
            actions: VecDeque::new(),
            last_closed: None,
        }
    }

    /// `None` means that there is no room for the connection.
    pub(crate) fn accept_sip(
        &mut self,
        now: Instant,
        local: SocketAddr,
        remote: SocketAddr,
    ) -> Option<Link> {
        self.streams.accept(now, local, remote).map(Link::Sip)
    }

    /// `None` means that there is no room for the connection.
    pub(crate) fn accept_msrp(&mut self) -> Option<Link> {
        self.switch.accept().map(Link::Msrp)
    }

    pub(crate) fn handle_connected(&mut self, link: Link) {
        match (link, &mut self.next_hop) {
            (Link::Msrp(id), _) => self.switch.handle_connected(id),
            (Link::Sip(id), Some(next_hop)) => next_hop.connected(id, &mut self.streams),
            (Link::Sip(_), None) => {}
        }
    }

    pub(crate) fn handle_datagram(
        &mut self,
        now: Instant,
        socket: usize,
        local: SocketAddr,
        remote: SocketAddr,
        bytes: &[u8],
    ) {
        let flow = Flow {
            transport: Transport::Udp,
            local,
            remote,
            connection: socket as u64,
        };
        self.steer(now, flow, Bytes::copy_from_slice(bytes));
    }

    /// Where to send a datagram that has come to the relay of IP connectivity, if anywhere.
    pub(crate) fn relay(&mut self, from: Hop, datagram: &[u8]) -> Option<Hop> {
        self.control.relay(from, datagram)
    }

    /// How much of what is waiting on `link` should be read in this turn.
    pub(crate) fn read_budget(&self, link: Link) -> usize {
        match link {
            Link::Sip(_) => SIP_READ_BYTES,
            Link::Msrp(id) if self.switch.is_congested(id) => CONGESTED_READ_BYTES,
            Link::Msrp(_) => MAX_READ_BYTES,
        }
    }

    pub(crate) fn handle_read(&mut self, now: Instant, link: Link, mut bytes: &[u8]) -> Reading {
        self.switch.set_time(now);
        match link {
            Link::Msrp(id) => self.switch.handle_read(id, bytes),
            Link::Sip(id) => {
                while let Some((flow, message)) = self.streams.next_message(now, id, &mut bytes) {
                    self.steer(now, flow, message);
                }
                if self.streams.is_reading(id) {
                    Reading::Continue
                } else {
                    Reading::Pause
                }
            }
        }
    }

    /// The socket has taken the first `len` bytes of `batch`. If that was not all, call
    /// `handle_writable` once it can take more.
    pub(crate) fn handle_written(
        &mut self,
        now: Instant,
        link: Link,
        batch: &mut Batch,
        len: usize,
    ) {
        self.switch.set_time(now);
        match link {
            Link::Sip(id) => self.streams.written(now, id, batch, len),
            Link::Msrp(id) => self.switch.handle_written(id, batch, len),
        }
    }

    pub(crate) fn handle_writable(&mut self, link: Link) {
        match link {
            Link::Sip(id) => self.streams.handle_writable(id),
            Link::Msrp(id) => self.switch.handle_writable(id),
        }
    }

    pub(crate) fn handle_closed(&mut self, link: Link) {
        match link {
            Link::Sip(id) => self.streams.close(id, None),
            Link::Msrp(id) => self.switch.handle_closed(id),
        }
    }

    pub(crate) fn handle_disk(&mut self, id: DiskJobId, result: io::Result<Vec<u8>>) {
        self.switch.handle_disk(id, result);
    }

    pub(crate) fn handle_mail(&mut self, now: Instant, mail: Mail) {
        self.switch.set_time(now);
        match mail {
            Mail::Received(flow, message) => self.control.handle_message(now, flow, message),
            Mail::Transmit(transmit) => self.transmit(now, transmit),
            Mail::FlowClosed(flow) => self.control.handle_flow_closed(now, flow),
            Mail::Disconnect(flow) => self.streams.dismiss(now, StreamId::of(flow)),
            Mail::Control(mail) => self.control.handle_mail(now, mail),
            Mail::Media(mail) => self.switch.handle_mail(mail),
            Mail::Finding(ticket, finding) => self.control.handle_finding(now, ticket, finding),
        }
        self.pump(now);
    }

    /// Has the procedures do what an operator asks.
    pub(crate) fn operate<T>(&mut self, now: Instant, order: impl FnOnce(&mut Control) -> T) -> T {
        let result = order(&mut self.control);
        self.pump(now);
        result
    }

    /// Records the communications that the server stops without finishing.
    pub(crate) fn abandon(&mut self, now: Instant) {
        self.control.abandon(now, |id| self.switch.messages(id));
        self.pump(now);
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        [
            self.streams.poll_timeout(),
            self.next_hop.as_ref().and_then(NextHop::poll_timeout),
            self.control.poll_timeout(),
            self.switch.poll_timeout(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    /// Acts on every deadline up to `now`, and turns all input so far into writes and actions.
    pub(crate) fn flush(&mut self, now: Instant) {
        self.switch.set_time(now);
        self.streams.handle_timeout(now);
        if let Some(next_hop) = &mut self.next_hop {
            next_hop.handle_timeout(now, &mut self.streams);
        }
        self.control.handle_timeout(now);
        self.switch.handle_timeout(now);
        self.pump(now);
        self.switch.flush(now);
        self.pump(now);
    }

    /// Fills the empty `batch` for the link returned. Offer it to the socket without waiting.
    pub(crate) fn poll_write(&mut self, now: Instant, batch: &mut Batch) -> Option<Link> {
        loop {
            let link = self.switch.poll_write(batch).map(Link::Msrp);
            let link = link.or_else(|| self.streams.poll_write(batch).map(Link::Sip));
            if link.is_some() || self.switch.is_settled() {
                return link;
            }
            self.flush(now);
        }
    }

    pub(crate) fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// Gives back the room that a burst took in the queues.
    pub(crate) fn shrink(&mut self) {
        self.actions.shrink_to_fit();
        self.control.shrink();
        self.switch.shrink();
    }

    pub(crate) fn stats(&self) -> Stats {
        let (control, mut media) = (self.control.stats(), self.switch.stats());
        // To an operator a message is a message, whichever plane has carried it.
        media.messages += control.sds_accepted;
        media.deliveries += control.sds_messages.get("delivered").unwrap_or(&0);
        Stats {
            streams: self.streams.stats(),
            next_hop: self
                .next_hop
                .as_ref()
                .map(|it| it.counts.clone())
                .unwrap_or_default(),
            control,
            media,
        }
    }

    /// A SIP core sends everything over one connection, so it is the Call-ID that spreads the load.
    fn steer(&mut self, now: Instant, flow: Flow, message: Bytes) {
        let owner =
            mcdata_sip::call_id(&message).map_or(self.id, |call_id| self.shards.of_call(call_id));
        self.post(now, owner, Mail::Received(flow, message));
    }

    fn post(&mut self, now: Instant, core: CoreId, mail: Mail) {
        match core == self.id {
            true => self.handle_mail(now, mail),
            false => self.actions.push_back(Action::Mail(core, mail)),
        }
    }

    fn transmit(&mut self, now: Instant, transmit: Transmit) {
        let flow = transmit.flow;
        let stream = StreamId::of(flow);
        if let Some(next_hop) = self.next_hop.as_mut().filter(|it| it.carries(flow)) {
            next_hop.send(now, transmit.bytes, &mut self.streams, &mut self.actions);
        } else if flow.transport == Transport::Udp {
            self.actions.push_back(Action::Datagram(transmit));
        } else if stream.core() != self.id {
            self.actions
                .push_back(Action::Mail(stream.core(), Mail::Transmit(transmit)));
        } else if !self.streams.queue(stream, &transmit.bytes) && self.last_closed != Some(flow) {
            // The sender took up the flow after it had been told of the closure: tell it again.
            self.last_closed = Some(flow);
            self.announce_closed(now, flow);
        }
    }

    fn announce_closed(&mut self, now: Instant, flow: Flow) {
        self.control.handle_flow_closed(now, flow);
        let others = self.shards.cores().filter(|core| *core != self.id);
        self.actions
            .extend(others.map(|core| Action::Mail(core, Mail::FlowClosed(flow))));
    }

    /// Passes on what the three parts have for each other. The switch goes first, so that the
    /// mail which a command causes leaves before any later mail of the procedures.
    fn pump(&mut self, now: Instant) {
        loop {
            if let Some(event) = self.switch.poll_event() {
                self.media_event(now, event);
            } else if let Some(action) = self.control.poll_action() {
                match action {
                    control::Action::Media(command) => self.switch.handle_command(command),
                    control::Action::Transmit(transmit) => self.transmit(now, transmit),
                    control::Action::Mail(core, mail) => self
                        .actions
                        .push_back(Action::Mail(core, Mail::Control(mail))),
                    control::Action::Disconnect(flow) => match StreamId::of(flow) {
                        stream if stream.core() == self.id => self.streams.dismiss(now, stream),
                        stream => self
                            .actions
                            .push_back(Action::Mail(stream.core(), Mail::Disconnect(flow))),
                    },
                    control::Action::Record(record) => {
                        self.actions.push_back(Action::Record(record))
                    }
                    control::Action::Task(ticket, task) => {
                        self.actions.push_back(Action::Task(ticket, task))
                    }
                }
            } else if let Some(flow) = self.streams.poll_closed() {
                self.actions
                    .push_back(Action::Close(Link::Sip(StreamId::of(flow))));
                if let Some(next_hop) = &mut self.next_hop {
                    next_hop.closed(now, StreamId::of(flow), &mut self.actions);
                }
                self.announce_closed(now, flow);
            } else {
                self.last_closed = None;
                return;
            }
        }
    }

    fn media_event(&mut self, now: Instant, event: media::Event) {
        self.actions.push_back(match event {
            media::Event::Connect(id, address) => Action::Connect(Link::Msrp(id), address),
            media::Event::Close(id) => Action::Close(Link::Msrp(id)),
            media::Event::Resume(id) => Action::Resume(Link::Msrp(id)),
            media::Event::Disk(id, job) => Action::Disk(id, job),
            media::Event::Mail(core, mail) => Action::Mail(core, Mail::Media(mail)),
            media::Event::Refused(member, why) => {
                return self.control.handle_media_refused(member, why);
            }
            media::Event::MayAskDisposition(id, message) => {
                return self.control.handle_media_accepted(now, id, &message);
            }
            media::Event::Silent(id) => return self.control.handle_media_silent(now, id),
            media::Event::Ended(member, outcome) => {
                return self.control.handle_media_ended(now, member, outcome);
            }
        });
    }
}
