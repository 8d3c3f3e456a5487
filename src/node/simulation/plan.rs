//! What the clients of a run will do, and the node and network that they do it on.

use std::sync::LazyLock;
use std::time::Duration;

use bytes::Bytes;
use mcdata_bodies::McdataId;
use mcdata_sip::Transport;
use rand::{Rng, SeedableRng, rngs::StdRng};

use super::disk::Disk;
use super::network::Conditions;

pub(super) const DOMAIN: &str = "mcx.example";
/// By this time every log-on is through, however its datagrams fared.
pub(super) const START: Duration = secs(10);

pub(super) const fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub(super) const fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub(super) fn user_id(user: usize) -> McdataId {
    McdataId::parse(&format!("sip:user{user}@{DOMAIN}")).unwrap()
}

/// Bytes of every value, strewn with what a parser might take for the end of a frame or a part.
static NOISE: LazyLock<Bytes> = LazyLock::new(|| {
    let mut block = vec![0; 65_521];
    StdRng::seed_from_u64(0).fill_bytes(&mut block);
    let decoy = b"\r\n-------a.b+$\r\n\r\nMSRP a.b+ 200 OK\r\n--";
    for at in (0..block.len() - decoy.len()).step_by(9973) {
        block[at..at + decoy.len()].copy_from_slice(decoy);
    }
    block.repeat(256).into()
});

/// The bytes of a seat's file from `offset` on.
pub(super) fn file_bytes(seat: usize, offset: usize, len: usize) -> Bytes {
    NOISE.slice(seat * 101 + offset..).slice(..len)
}

/// Names a message: the seat that sends it, and its place among that seat's.
pub(super) type Label = (usize, usize);

/// A payload opens with its label, so that a receiver can tell what all of it should be.
pub(super) fn payload((seat, number): Label, len: usize) -> Vec<u8> {
    let label = [seat as u16, number as u16].map(u16::to_be_bytes);
    [label.as_flattened(), &file_bytes(seat, number * 7, len)].concat()
}

pub(super) fn label_of(payload: &[u8]) -> Label {
    let field = |at: usize| u16::from_be_bytes([payload[at], payload[at + 1]]).into();
    (field(0), field(2))
}

#[derive(Clone, Debug)]
pub(super) struct Plan {
    pub(super) cores: u16,
    pub(super) invitees_per_core: usize,
    pub(super) legs_per_slice: usize,
    pub(super) limits: mcdata_media::Limits,
    pub(super) conditions: Conditions,
    pub(super) disk: Disk,
    pub(super) registration: Duration,
    pub(super) tokens_expire: Duration,
    pub(super) flows: Vec<Flow>,
    pub(super) calls: Vec<Call>,
    pub(super) seats: Vec<Seat>,
}

/// A client engine with its SIP flow.
#[derive(Clone, Debug)]
pub(super) struct Flow {
    pub(super) transport: Transport,
    pub(super) users: Vec<usize>,
    pub(super) vanishes: Option<(Duration, Vanish)>,
}

/// No user originates two, so an invitation's caller tells which one it is for.
#[derive(Clone, Debug)]
pub(super) struct Call {
    pub(super) at: Duration,
    pub(super) kind: Kind,
    /// A seat.
    pub(super) originator: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Standalone,
    Session,
    File,
}

/// One client's part in one call.
#[derive(Clone, Debug, Default)]
pub(super) struct Seat {
    pub(super) call: usize,
    pub(super) flow: usize,
    pub(super) user: usize,
    pub(super) answer: Answer,
    pub(super) never_binds: bool,
    pub(super) reads: Reads,
    /// Its messages, or the pieces of its file: the pause before each, and its length.
    pub(super) sends: Vec<(Duration, usize)>,
    pub(super) exit: Option<(Since, Duration, Exit)>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Answer {
    Accept(Duration),
    Decline(Duration),
    Never,
}

impl Default for Answer {
    fn default() -> Self {
        Self::Accept(Duration::ZERO)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Reads {
    #[default]
    Promptly,
    BytesPerSecond(usize),
    StopsAfterBytes(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Since {
    /// The INVITE, sent or received.
    Invite,
    Bound,
    /// The 200 to its last message.
    AllAccepted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Exit {
    Leave,
    Release,
    CloseMsrp,
    /// Takes the whole flow with it.
    Vanish(Vanish),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Vanish {
    Silently,
    ClosingAll,
    /// Its MSRP connections stay open, and silent.
    ClosingSip,
}

impl Seat {
    pub(super) fn bytes(&self) -> usize {
        self.sends.iter().map(|(_, len)| len).sum()
    }
}

impl Plan {
    /// A node with its default limits on a good network, and no clients.
    pub(super) fn new(cores: u16) -> Self {
        Self {
            cores,
            invitees_per_core: 1,
            legs_per_slice: 128,
            limits: mcdata_media::Limits::default(),
            conditions: Conditions {
                latency: millis(2),
                mail_delay: millis(1),
                window_bytes: 64 << 10,
                mishap: 0.0,
            },
            disk: Disk::default(),
            registration: secs(400),
            tokens_expire: secs(86_400),
            flows: Vec::new(),
            calls: Vec::new(),
            seats: Vec::new(),
        }
    }

    /// Adds a user with a TCP flow of its own. Both get the number returned.
    pub(super) fn add_client(&mut self) -> usize {
        self.flows.push(Flow {
            transport: Transport::Tcp,
            users: vec![self.flows.len()],
            vanishes: None,
        });
        self.flows.len() - 1
    }

    /// Adds a call at [`START`] with a new client in each seat, the originator first.
    pub(super) fn add_call(&mut self, kind: Kind, seats: impl IntoIterator<Item = Seat>) {
        let (call, originator) = (self.calls.len(), self.seats.len());
        self.calls.push(Call {
            at: START,
            kind,
            originator,
        });
        for mut seat in seats {
            let client = self.add_client();
            (seat.call, seat.flow, seat.user) = (call, client, client);
            self.seats.push(seat);
        }
    }

    pub(super) fn seats_of(&self, call: usize) -> impl Iterator<Item = usize> + Clone {
        (0..self.seats.len()).filter(move |seat| self.seats[*seat].call == call)
    }

    pub(super) fn call_of(&self, seat: usize) -> &Call {
        &self.calls[self.seats[seat].call]
    }
}
