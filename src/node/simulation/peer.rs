//! A client engine that plays its seats of a plan, and notes what it sees.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use mcdata_client::engine::{Action, CommunicationId, ConnectionId, Engine, Event};
use mcdata_client::{
    AccessToken, Config, EndCause, Error, FileInfo, Invitation, LogOffCause, Payload, ShortMessage,
    Transport,
};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::driver::{MSRP_PORT, PEER_PORT, SIP_ADDRESS};
use super::network::{Host, Input, Network, Socket};
use super::plan::{
    Answer, DOMAIN, Exit, Kind, Label, Plan, Reads, Since, Vanish, file_bytes, label_of, millis,
    payload, user_id,
};

const UNIX_TIME: u64 = 1_736_942_400;
/// A slow reader takes a tenth of its rate this often.
const SLOW_READ: Duration = millis(100);

/// What one seat saw. Content is compared with the plan as it comes, and only its name is kept.
#[derive(Clone, Debug, Default)]
pub(super) struct Record {
    pub(super) invited: bool,
    pub(super) bound: bool,
    /// Its messages, or pieces of a file, that the engine has taken.
    pub(super) queued: usize,
    /// The numbers of its messages that got 200, each with the time.
    pub(super) accepted: Vec<(usize, Duration)>,
    pub(super) refused: Vec<usize>,
    /// Whole messages and files, in the order that they came.
    pub(super) received: Vec<Label>,
    pub(super) last_received: Duration,
    pub(super) file_len: usize,
    pub(super) file_aborted: bool,
    pub(super) exited: bool,
    pub(super) ended: Option<(Duration, EndCause)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    Originate,
    Answer,
    Send,
    Exit,
}

struct Media {
    seat: usize,
    socket: Socket,
    bytes_read: usize,
    next_read: Duration,
}

pub(super) struct Peer {
    pub(super) engine: Engine,
    pub(super) records: BTreeMap<usize, Record>,
    pub(super) logged_off: Vec<(Duration, LogOffCause)>,
    pub(super) vanished: bool,
    plan: Rc<Plan>,
    index: usize,
    address: SocketAddr,
    sip: Option<Socket>,
    sip_unsent: Vec<u8>,
    agenda: Vec<(Duration, usize, Step)>,
    ids: BTreeMap<usize, CommunicationId>,
    media: BTreeMap<ConnectionId, Media>,
}

impl Peer {
    pub(super) fn new(network: &mut Network, plan: Rc<Plan>, index: usize) -> Self {
        let (flow, host) = (&plan.flows[index], Host::Peer(index));
        let address = SocketAddr::from(([198, 51, 100, 7], PEER_PORT + index as u16));
        let mut config = Config::new(flow.transport, SIP_ADDRESS, DOMAIN).unwrap();
        config.registration = plan.registration;
        let rng = StdRng::from_rng(&mut network.rng);
        let mut engine = Engine::new(config, address, network.now(), UNIX_TIME, rng);
        for user in flow.users.iter().copied().map(user_id) {
            let token = AccessToken::new(user.as_str());
            engine.log_on(network.now(), &user, token).unwrap();
        }
        let sip = (flow.transport == Transport::Tcp).then(|| {
            let core = network.rng.random_range(0..plan.cores).into();
            network.connect(host, core, |socket| Input::AcceptSip(socket, address))
        });
        network.wake(host, Duration::ZERO);
        let seats = (0..plan.seats.len()).filter(|seat| plan.seats[*seat].flow == index);
        let originates = |seat: &usize| plan.call_of(*seat).originator == *seat;
        Self {
            engine,
            records: (seats.clone().map(|seat| (seat, Record::default()))).collect(),
            logged_off: Vec::new(),
            vanished: false,
            index,
            address,
            sip,
            sip_unsent: Vec::new(),
            agenda: (seats.filter(originates))
                .map(|seat| (plan.call_of(seat).at, seat, Step::Originate))
                .collect(),
            ids: BTreeMap::new(),
            media: BTreeMap::new(),
            plan: plan.clone(),
        }
    }

    /// Leaves everything. The flow is closed once the engine has nothing more to do.
    pub(super) fn log_off(&mut self, network: &mut Network) {
        self.agenda.clear();
        for user in &self.plan.flows[self.index].users {
            // The log-on may have ended already.
            let _ = self.engine.log_off(network.now(), &user_id(*user));
        }
        network.wake(Host::Peer(self.index), network.elapsed);
    }

    pub(super) fn turn(&mut self, network: &mut Network) {
        let (now, host) = (network.now(), Host::Peer(self.index));
        match self.plan.flows[self.index].vanishes {
            Some((at, how)) if at <= network.elapsed => self.vanish(network, how),
            Some((at, _)) => network.wake(host, at),
            None => {}
        }
        if self.vanished {
            return;
        }
        self.serve_sip(network);
        for id in self.media.keys().copied().collect::<Vec<_>>() {
            self.serve_media(network, id);
        }
        self.engine.handle_timeout(now);
        while !self.vanished {
            let is_due = |(at, ..): &(Duration, _, _)| *at <= network.elapsed;
            if let Some(event) = self.engine.poll_event() {
                self.observe(network, event);
            } else if let Some(due) = self.agenda.iter().position(is_due) {
                let (_, seat, step) = self.agenda.remove(due);
                self.take_step(network, seat, step);
            } else if let Some(action) = self.engine.poll_action(now) {
                self.act(network, action);
            } else {
                return self.end_turn(network);
            }
        }
    }

    fn end_turn(&mut self, network: &mut Network) {
        if let Some(socket) = self.sip.filter(|socket| !network.is_writing(*socket)) {
            if !self.sip_unsent.is_empty() {
                network.start_write(socket, std::mem::take(&mut self.sip_unsent).into());
            } else if self.engine.is_idle() {
                self.close_sip(network);
            }
        }
        let host = Host::Peer(self.index);
        network.set_timer(host, self.engine.poll_timeout());
        if let Some((at, ..)) = self.agenda.iter().min() {
            network.wake(host, *at);
        }
    }

    fn close_sip(&mut self, network: &mut Network) {
        if let Some(socket) = self.sip.take() {
            network.close(socket);
        }
    }

    fn vanish(&mut self, network: &mut Network, how: Vanish) {
        if std::mem::replace(&mut self.vanished, true) {
            return;
        }
        network.mark(&format!("vanished {how:?}"));
        if how != Vanish::Silently {
            self.close_sip(network);
        }
        if how == Vanish::ClosingAll {
            (self.media.values()).for_each(|media| network.close(media.socket));
        }
    }

    fn serve_sip(&mut self, network: &mut Network) {
        while let Some(Input::Datagram(_, bytes)) = network.next_input(Host::Peer(self.index)) {
            self.engine.handle_sip(network.now(), &bytes);
        }
        let Some(socket) = self.sip else {
            return;
        };
        network.continue_write(socket);
        match network.read(socket, usize::MAX) {
            Some(bytes) if bytes.is_empty() => {}
            Some(bytes) => self.engine.handle_sip(network.now(), &bytes),
            None => {
                self.close_sip(network);
                self.engine.handle_sip_closed(network.now());
            }
        }
    }

    fn serve_media(&mut self, network: &mut Network, id: ConnectionId) {
        let media = self.media.get_mut(&id).unwrap();
        let (now, reads) = (network.now(), self.plan.seats[media.seat].reads);
        if network.continue_write(media.socket) {
            self.engine.handle_written(now, id);
        }
        let most = match reads {
            Reads::Promptly => usize::MAX,
            Reads::BytesPerSecond(rate) => rate / 10,
            Reads::StopsAfterBytes(limit) => limit - media.bytes_read,
        };
        if most == 0 || network.elapsed < media.next_read || !self.engine.wants_read(id) {
            return;
        }
        match network.read(media.socket, most) {
            Some(bytes) if bytes.is_empty() => {}
            Some(bytes) => {
                media.bytes_read += bytes.len();
                if let Reads::BytesPerSecond(_) = reads {
                    media.next_read =
                        network.elapsed + SLOW_READ * bytes.len() as u32 / most as u32;
                    network.wake(Host::Peer(self.index), media.next_read);
                }
                self.engine.handle_msrp(now, id, &bytes);
            }
            None => self.close_media(network, id),
        }
    }

    fn close_media(&mut self, network: &mut Network, id: ConnectionId) {
        if let Some(media) = self.media.remove(&id) {
            network.close(media.socket);
            self.engine.handle_msrp_closed(network.now(), id);
        }
    }

    fn act(&mut self, network: &mut Network, action: Action) {
        match action {
            Action::SendSip(bytes) => match self.plan.flows[self.index].transport {
                Transport::Udp => network.datagram(self.address, Host::Core(0), bytes),
                Transport::Tcp => self.sip_unsent.extend_from_slice(&bytes),
            },
            Action::CloseSip => self.close_sip(network),
            Action::Connect(id, address) => {
                let has_it = |it: &CommunicationId| self.engine.connection(*it) == Some(id);
                // It may have been closed already.
                let Some((&seat, _)) = self.ids.iter().find(|(_, it)| has_it(it)) else {
                    return;
                };
                // An engine that is told it has connected goes on waiting, and so the server acts first.
                if self.plan.seats[seat].never_binds {
                    return self.engine.handle_connected(network.now(), id);
                }
                let core = (address.port() - MSRP_PORT).into();
                let media = Media {
                    seat,
                    socket: network.connect(Host::Peer(self.index), core, Input::AcceptMsrp),
                    bytes_read: 0,
                    next_read: Duration::ZERO,
                };
                self.media.insert(id, media);
                self.engine.handle_connected(network.now(), id);
            }
            Action::Write(id, batch) => {
                if let Some(media) = self.media.get(&id) {
                    network.start_write(media.socket, batch.to_vec().into());
                }
            }
            Action::Close(id) => self.close_media(network, id),
        }
    }

    fn seat_of(&self, id: CommunicationId) -> usize {
        *self.ids.iter().find(|(_, it)| **it == id).unwrap().0
    }

    fn record(&mut self, seat: usize) -> &mut Record {
        self.records.get_mut(&seat).unwrap()
    }

    /// Starts the seat's count-down to its exit, if that runs from `milestone`.
    fn reach(&mut self, network: &Network, seat: usize, milestone: Since) {
        if let Some((since, delay, _)) = self.plan.seats[seat].exit
            && since == milestone
        {
            self.agenda
                .push((network.elapsed + delay, seat, Step::Exit));
        }
    }

    fn plan_next_send(&mut self, network: &Network, seat: usize) {
        let next = self.records[&seat].queued;
        if let Some((pause, _)) = self.plan.seats[seat].sends.get(next) {
            self.agenda
                .push((network.elapsed + *pause, seat, Step::Send));
        }
    }

    fn take_step(&mut self, network: &mut Network, seat: usize, step: Step) {
        let (now, plan) = (network.now(), self.plan.clone());
        if step == Step::Originate {
            return self.originate(network, seat);
        }
        // A client can still vanish between hanging up and sending its BYE.
        let vanishes =
            step == Step::Exit && matches!(plan.seats[seat].exit, Some((.., Exit::Vanish(_))));
        if self.records[&seat].ended.is_some() && !vanishes {
            return;
        }
        let id = self.ids[&seat];
        match (step, plan.seats[seat].answer, plan.seats[seat].exit) {
            (Step::Answer, Answer::Accept(_), _) => {
                self.engine.accept(now, id).unwrap();
                self.plan_next_send(network, seat);
            }
            (Step::Answer, ..) => self.engine.decline(now, id),
            (Step::Exit, _, Some((.., exit))) => {
                self.record(seat).exited = true;
                match exit {
                    Exit::Leave => self.engine.leave(now, id),
                    Exit::Release => self.engine.release(now, id),
                    Exit::CloseMsrp => {
                        self.close_media(network, self.engine.connection(id).unwrap_or_default())
                    }
                    Exit::Vanish(how) => self.vanish(network, how),
                }
            }
            _ => self.send(network, seat),
        }
    }

    fn originate(&mut self, network: &Network, seat: usize) {
        let (now, plan) = (network.now(), self.plan.clone());
        let (ours, engine) = (&plan.seats[seat], &mut self.engine);
        let user = user_id(ours.user);
        // The list names the originator, and a user with two clients twice.
        let to: Vec<_> = (plan.seats_of(ours.call))
            .map(|seat| user_id(plan.seats[seat].user))
            .collect();
        let kind = plan.call_of(seat).kind;
        let id = match kind {
            Kind::Standalone => {
                let data = payload((seat, 0), ours.bytes());
                engine.send_standalone(now, &user, &to, &[Payload::binary(&data)])
            }
            Kind::Session => engine.open_session(now, &user, &to),
            Kind::File => {
                engine.send_file(now, &user, &to, FileInfo::new("map", ours.bytes() as u64))
            }
        };
        self.ids.insert(seat, id.unwrap());
        self.record(seat).queued = usize::from(kind == Kind::Standalone);
        self.plan_next_send(network, seat);
        self.reach(network, seat, Since::Invite);
    }

    fn send(&mut self, network: &Network, seat: usize) {
        let (now, id, number) = (network.now(), self.ids[&seat], self.records[&seat].queued);
        let sends = &self.plan.seats[seat].sends;
        let len = sends[number].1;
        let result = if self.plan.call_of(seat).kind == Kind::File {
            let offset = sends[..number].iter().map(|(_, len)| len).sum();
            (self.engine).write_file(now, id, file_bytes(seat, offset, len))
        } else {
            let data = payload((seat, number), len);
            (self.engine.send(now, id, &[Payload::binary(&data)])).map(drop)
        };
        match result {
            Ok(()) => {
                self.record(seat).queued += 1;
                self.plan_next_send(network, seat);
            }
            Err(Error::Full) => {}
            Err(error) => panic!("seat {seat} cannot send: {error}"),
        }
    }

    fn observe(&mut self, network: &mut Network, event: Event) {
        let at = network.elapsed;
        let seat = match &event {
            Event::LoggedOff(_, cause) => return self.logged_off.push((at, cause.clone())),
            Event::Invited(id, invitation) => return self.invited(network, *id, invitation),
            Event::Established(id, _)
            | Event::Message(id, _)
            | Event::FileData(id, _)
            | Event::FileEnd(id)
            | Event::FileAborted(id)
            | Event::Accepted(id, _)
            | Event::Refused(id, ..)
            | Event::Writable(id)
            | Event::Ended(id, _) => self.seat_of(*id),
            _ => return,
        };
        let plan = self.plan.clone();
        let (originator, record) = (plan.call_of(seat).originator, self.record(seat));
        match event {
            Event::Established(..) => {
                record.bound = true;
                self.reach(network, seat, Since::Bound);
            }
            Event::Message(_, message) => {
                record.received.push(check_message(&plan, seat, &message));
                record.last_received = at;
            }
            Event::FileData(_, bytes) => {
                let expected = file_bytes(originator, record.file_len, bytes.len());
                assert!(bytes == expected, "seat {seat} got a corrupt file");
                record.file_len += bytes.len();
            }
            Event::FileEnd(id) => {
                assert_eq!(record.file_len, plan.seats[originator].bytes());
                record.received.push((originator, 0));
                record.last_received = at;
                self.engine.confirm_file(network.now(), id, true);
            }
            Event::FileAborted(_) => record.file_aborted = true,
            Event::Accepted(_, number) => {
                record.accepted.push((number.0 as usize, at));
                if record.accepted.len() == plan.seats[seat].sends.len() {
                    self.reach(network, seat, Since::AllAccepted);
                }
            }
            Event::Refused(_, number, _) => record.refused.push(number.0 as usize),
            Event::Writable(_) => self.plan_next_send(network, seat),
            Event::Ended(_, cause) => record.ended = Some((at, cause)),
            _ => {}
        }
    }

    fn invited(&mut self, network: &Network, id: CommunicationId, invitation: &Invitation) {
        let plan = self.plan.clone();
        let user_of = |seat: usize| user_id(plan.seats[seat].user);
        let is_meant = |seat: &usize| {
            invitation.user == user_of(*seat)
                && invitation.caller == Some(user_of(plan.call_of(*seat).originator))
        };
        let seat = (self.records.keys().copied().find(is_meant))
            .unwrap_or_else(|| panic!("nobody planned {invitation:?}"));
        let earlier = self.ids.insert(seat, id);
        assert!(earlier.is_none(), "seat {seat} was invited twice");
        self.record(seat).invited = true;
        if let Answer::Accept(delay) | Answer::Decline(delay) = plan.seats[seat].answer {
            self.agenda
                .push((network.elapsed + delay, seat, Step::Answer));
        }
        self.reach(network, seat, Since::Invite);
    }
}

/// A message must be, byte for byte, one that another seat of the same call has planned.
fn check_message(plan: &Plan, seat: usize, message: &ShortMessage) -> Label {
    let data = &message.payloads[0].data;
    let label = label_of(data);
    let sender = &plan.seats[label.0];
    assert!(
        label.0 != seat && sender.call == plan.seats[seat].call,
        "seat {seat} got {label:?}"
    );
    assert_eq!(message.sender, Some(user_id(sender.user)));
    assert!(
        message.payloads.len() == 1 && *data == payload(label, sender.sends[label.1].1),
        "seat {seat} got {label:?} corrupt"
    );
    label
}
