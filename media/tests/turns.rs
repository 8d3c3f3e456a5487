//! Who is written to first, and what becomes of a write that a socket does not take.

use std::collections::BTreeMap;
use std::time::Instant;

use mcdata_bodies::McdataId;
use mcdata_media::{
    Command, CommunicationId, ConnectionId, Content, CoreId, Limits, MemberId, Priority, Reading,
    Reads, Role, Spool, Switch,
};
use mcdata_msrp::{Batch, Path, SessionId};
use rand::{SeedableRng, rngs::StdRng};

const KIB: usize = 1 << 10;
const FILE: &str = "application/vnd.3gpp.mcdata-file";
const PAYLOAD: &str = "application/vnd.3gpp.mcdata-payload";

struct Rig {
    switch: Switch,
    rng: StdRng,
    numbers: u64,
    in_flight: Vec<(ConnectionId, Batch)>,
}

/// Each of its members has its name as the session of its own path.
struct Group {
    id: CommunicationId,
    name: &'static str,
    sender: (ConnectionId, Path),
}

/// A SEND as it was on the wire.
#[derive(Debug)]
struct Send {
    transaction: String,
    group: String,
    from_path: String,
    range: String,
    body: Vec<u8>,
    flag: char,
}

fn sends(wire: &[u8]) -> Vec<Send> {
    let (mut rest, mut found) = (str::from_utf8(wire).unwrap(), Vec::new());
    while !rest.is_empty() {
        let transaction = rest
            .strip_prefix("MSRP ")
            .unwrap()
            .split(' ')
            .next()
            .unwrap();
        let (frame, after) = rest
            .split_once(&format!("\r\n-------{transaction}"))
            .unwrap();
        rest = after[1..].strip_prefix("\r\n").unwrap();
        let Some((head, body)) = frame.split_once("\r\n\r\n") else {
            continue;
        };
        let header = |name| head.lines().find_map(|it| it.strip_prefix(name)).unwrap();
        found.push(Send {
            transaction: transaction.into(),
            group: header("To-Path: msrp://h:9/").replace(";tcp", ""),
            from_path: header("From-Path: ").into(),
            range: header("Byte-Range: ").into(),
            body: body.into(),
            flag: after.chars().next().unwrap(),
        });
    }
    found
}

fn letters(len: usize) -> Vec<u8> {
    (0..len).map(|at| b'a' + (at % 23) as u8).collect()
}

impl Rig {
    fn new() -> Self {
        let rng = || StdRng::seed_from_u64(0);
        Self {
            switch: Switch::new(
                Instant::now(),
                CoreId(0),
                Limits::default(),
                Spool::new(0),
                rng(),
            ),
            rng: rng(),
            numbers: 0,
            in_flight: Vec::new(),
        }
    }

    fn connections(&mut self, count: usize) -> Vec<ConnectionId> {
        (0..count).map(|_| self.switch.accept().unwrap()).collect()
    }

    /// A group with a member on each of `connections`. A name that starts with "file" makes it FD.
    fn group(&mut self, name: &'static str, connections: &[ConnectionId]) -> Group {
        self.numbers += 1;
        let (home, number) = (CoreId(0), self.numbers);
        let id = CommunicationId { home, number };
        let content = match name.starts_with("file") {
            true => Content::File {
                size: None,
                max_bytes: None,
                media_type: None,
            },
            false => Content::ShortData {
                max_payload_bytes: None,
                session: true,
            },
        };
        self.switch.handle_command(Command::Open {
            communication: id,
            content,
            cores: vec![home],
        });
        let own = self.connections(1)[0];
        let sender = (own, self.join(id, name, own, true));
        for connection in connections {
            self.join(id, name, *connection, false);
        }
        self.turn();
        Group { id, name, sender }
    }

    fn join(&mut self, id: CommunicationId, name: &str, on: ConnectionId, sends: bool) -> Path {
        self.numbers += 1;
        let member = MemberId(self.numbers);
        let local = Path::local("s", 9, SessionId::random(&mut self.rng)).unwrap();
        let remote = Path::parse(&format!("msrp://h:9/{name};tcp")).unwrap();
        let bind = format!(
            "MSRP bind SEND\r\nTo-Path: {}\r\nFrom-Path: {}\r\nMessage-ID: bind\r\n-------bind$\r\n",
            local.as_str(),
            remote.as_str()
        );
        self.switch.handle_command(Command::Join {
            communication: id,
            member,
            user: McdataId::parse("sip:user@mcx.example").unwrap(),
            local: local.clone(),
            role: Role {
                sends,
                receives: !sends,
            },
            reads: Reads::FromStart,
        });
        self.switch.handle_command(Command::Start {
            member,
            remote,
            sends,
        });
        self.read(on, bind.as_bytes());
        local
    }

    fn read(&mut self, connection: ConnectionId, bytes: &[u8]) {
        assert_eq!(
            self.switch.handle_read(connection, bytes),
            Reading::Continue
        );
    }

    /// Has the group's sender send a file or a payload of `len` bytes, and returns the body.
    fn send(&mut self, group: &Group, len: usize) -> Vec<u8> {
        self.numbers += 1;
        let (kind, body) = match group.name.starts_with("file") {
            true => (FILE, letters(len)),
            false => (
                PAYLOAD,
                [&[3, 1, 0x78, 0, len as u8 + 1, 1], &letters(len)[..]].concat(),
            ),
        };
        let head = format!(
            "MSRP 1234 SEND\r\nTo-Path: {}\r\nFrom-Path: msrp://h:9/p;tcp\r\nMessage-ID: m{:04}\r\n\
             Failure-Report: no\r\nContent-Type: {kind}\r\n\r\n",
            group.sender.1.as_str(),
            self.numbers
        );
        self.read(
            group.sender.0,
            &[head.as_bytes(), &body, b"\r\n-------1234$\r\n"].concat(),
        );
        body
    }

    fn answer(&mut self, connection: ConnectionId, send: &Send) {
        let Send {
            transaction,
            group,
            from_path,
            ..
        } = send;
        let response = format!(
            "MSRP {transaction} 200 OK\r\nTo-Path: {from_path}\r\nFrom-Path: msrp://h:9/{group};tcp\r\n-------{transaction}$\r\n"
        );
        self.read(connection, response.as_bytes());
    }

    /// Completes the writes of the last turn, and returns those of the next in their order.
    fn turn(&mut self) -> Vec<Vec<u8>> {
        for (id, mut batch) in std::mem::take(&mut self.in_flight) {
            let len = batch.len();
            self.switch.handle_written(id, &mut batch, len);
        }
        self.switch.flush(Instant::now());
        let mut batch = Batch::default();
        while let Some(id) = self.switch.poll_write(&mut batch) {
            self.in_flight.push((id, std::mem::take(&mut batch)));
        }
        self.in_flight.iter().map(|(_, it)| it.to_vec()).collect()
    }

    /// The group of each frame of the next turn, with runs counted once for each write.
    fn order(&mut self) -> Vec<String> {
        let groups = |write: &Vec<u8>| {
            let mut groups: Vec<_> = sends(write).into_iter().map(|it| it.group).collect();
            groups.dedup();
            groups
        };
        self.turn().iter().flat_map(groups).collect()
    }

    /// A turn whose one write fills its socket after `len` bytes. Returns those.
    fn blocked_turn(&mut self, len: usize) -> Vec<u8> {
        let [write] = &self.turn()[..] else {
            panic!("not one write");
        };
        let (id, mut batch) = self.in_flight.pop().unwrap();
        self.switch.handle_written(id, &mut batch, len);
        assert!(self.turn().is_empty());
        write[..len].to_vec()
    }

    fn rest(&mut self) -> Vec<u8> {
        let turns = std::iter::repeat_with(|| self.turn().concat());
        turns.take_while(|it| !it.is_empty()).flatten().collect()
    }

    /// One group of each class, lowest first, each with a message waiting.
    fn every_class(&mut self, mut connections: impl FnMut(&mut Self) -> Vec<ConnectionId>) {
        let groups = [
            ("file", Priority::Ordinary),
            ("sds", Priority::Ordinary),
            ("peril", Priority::ImminentPeril),
            ("file-emergency", Priority::Emergency),
        ];
        let groups = groups.map(|(name, priority)| {
            let connections = connections(self);
            let group = self.group(name, &connections);
            self.switch
                .handle_command(Command::Prioritise(group.id, priority));
            group
        });
        for group in &groups {
            self.send(group, 10);
        }
    }
}

#[test]
fn classes_go_in_order_between_connections_and_within_one() {
    let mut rig = Rig::new();
    rig.every_class(|rig| rig.connections(1));
    assert_eq!(rig.order(), ["file-emergency", "peril", "sds", "file"]);

    let mut rig = Rig::new();
    let shared = rig.connections(1);
    rig.every_class(|_| shared.clone());
    assert_eq!(rig.order(), ["file-emergency", "peril", "sds", "file"]);
    assert_eq!(rig.in_flight.len(), 1);
}

#[test]
fn a_message_does_not_wait_for_a_wide_file() {
    let mut rig = Rig::new();
    let connections = rig.connections(201);
    let file = rig.group("file", &connections[1..]);
    let sds = rig.group("sds", &connections[..1]);
    rig.send(&file, 1024 * KIB);
    assert_eq!(rig.order(), ["file"; 14]);
    rig.send(&sds, 10);
    assert_eq!(rig.order(), [&["sds"][..], &["file"; 14]].concat());
}

#[test]
fn a_small_communication_gets_as_many_turns_as_a_large_one() {
    let mut rig = Rig::new();
    let connections = rig.connections(503);
    let large = rig.group("large", &connections[3..]);
    let small = rig.group("small", &connections[..3]);
    rig.send(&large, 10);
    assert!(rig.order().len() < 100);
    rig.send(&small, 10);
    assert_eq!(
        rig.order()[..7],
        [["large", "small"].repeat(3), vec!["large"]].concat()
    );
}

#[test]
fn no_class_is_starved() {
    let mut rig = Rig::new();
    rig.every_class(|rig| rig.connections(200));
    let order = rig.order();
    let (first, last) = order.split_at(order.len() - 3);
    assert!(first.len() > 50 && first.iter().all(|it| it == "file-emergency"));
    assert_eq!(last, ["peril", "sds", "file"]);
}

#[test]
fn a_file_moves_beside_constant_messages_and_adds_little_to_their_writes() {
    let mut rig = Rig::new();
    let shared = rig.connections(1);
    let (file, sds) = (rig.group("file", &shared), rig.group("sds", &shared));
    rig.send(&file, 1024 * KIB);
    for _ in 0..3 {
        let message = rig.send(&sds, 10);
        let sends = sends(&rig.turn().concat());
        assert_eq!((sends.len(), &sends[0].body), (2, &message));
        assert_eq!(sends[1].body.len(), 16 * KIB);
    }
}

#[test]
fn a_new_priority_applies_to_what_is_already_waiting() {
    let mut rig = Rig::new();
    let shared = rig.connections(1);
    let (file, sds) = (rig.group("file", &shared), rig.group("sds", &shared));
    rig.send(&file, 10);
    rig.send(&sds, 10);
    rig.blocked_turn(0);
    rig.switch
        .handle_command(Command::Prioritise(file.id, Priority::Emergency));
    rig.switch.handle_writable(shared[0]);
    assert_eq!(rig.order(), ["file", "sds"]);
}

#[test]
fn a_chunk_is_interrupted_where_the_socket_filled_and_a_message_goes_first() {
    let mut rig = Rig::new();
    let shared = rig.connections(1);
    let (file, sds) = (rig.group("file", &shared), rig.group("sds", &shared));
    rig.send(&file, 9000);
    let mut wire = rig.blocked_turn(5000);
    rig.send(&sds, 10);
    rig.switch.handle_writable(shared[0]);
    wire.extend(rig.rest());

    let [first, message, rest] = &sends(&wire)[..] else {
        panic!("{:?}", sends(&wire));
    };
    let end_line = format!("\r\n-------{}+\r\nMSRP ", first.transaction);
    assert!(wire[5000..].starts_with(end_line.as_bytes()));
    assert_eq!((&*first.range, &*message.group), ("1-*/9000", "sds"));
    assert_eq!(rest.range, format!("{}-*/9000", first.body.len() + 1));
    for (send, deliveries) in [(first, 0), (message, 1), (rest, 2)] {
        rig.answer(shared[0], send);
        assert_eq!(rig.switch.stats().deliveries, deliveries);
    }
}

#[test]
fn every_byte_arrives_once_wherever_the_socket_fills() {
    for cut in
        (0..76_000).filter(|cut| cut % 997 == 0 || *cut < 700 || (66_000..66_400).contains(cut))
    {
        let mut rig = Rig::new();
        let shared = rig.connections(1);
        let mut expected = BTreeMap::new();
        let groups = [
            ("sds", 10),
            ("file-a", 64 * KIB + 100),
            ("file-b", 9000),
            ("file-c", 3000),
        ]
        .map(|(name, len)| (rig.group(name, &shared), len));
        // One class, so that one write carries them all.
        for (group, _) in &groups {
            rig.switch
                .handle_command(Command::Prioritise(group.id, Priority::ImminentPeril));
        }
        for (group, len) in groups.iter().rev() {
            expected.insert(group.name.to_owned(), rig.send(group, *len));
        }
        let mut wire = rig.blocked_turn(cut);
        rig.switch.handle_writable(shared[0]);
        wire.extend(rig.rest());

        let mut received = BTreeMap::<_, Vec<u8>>::new();
        for send in sends(&wire) {
            let bytes = received.entry(send.group.clone()).or_default();
            assert!(send.range.starts_with(&format!("{}-", bytes.len() + 1)));
            bytes.extend(&send.body);
            assert_eq!(send.flag == '$', bytes.len() == expected[&send.group].len());
            rig.answer(shared[0], &send);
        }
        assert!(received == expected, "cut at {cut}");
        let stats = rig.switch.stats();
        assert_eq!((stats.deliveries, stats.strays, stats.log_bytes), (4, 0, 0));
    }
}

#[test]
fn a_member_that_goes_while_it_waits_does_not_strand_its_connection() {
    let mut rig = Rig::new();
    let shared = rig.connections(1);
    let groups = ["one", "two"].map(|name| rig.group(name, &shared));
    groups.iter().for_each(|group| drop(rig.send(group, 10)));
    let first = sends(&rig.turn().concat()).remove(0).group;
    let (id, mut batch) = rig.in_flight.pop().unwrap();
    rig.switch.handle_written(id, &mut batch, 0);
    rig.switch.handle_writable(id);
    let (gone, staying): (Vec<_>, Vec<_>) = groups.iter().partition(|it| it.name == first);
    rig.switch.handle_command(Command::Close(gone[0].id));
    assert_eq!(rig.order(), [staying[0].name]);
}

#[test]
fn replies_on_many_connections_do_not_use_up_the_turn() {
    let mut rig = Rig::new();
    let members = rig.connections(10);
    let sds = rig.group("sds", &members);
    rig.send(&sds, 10);
    for connection in rig.connections(200) {
        let request = "MSRP 1234 SEND\r\nTo-Path: msrp://s:9/none;tcp\r\n\
                       From-Path: msrp://h:9/p;tcp\r\nMessage-ID: none\r\n-------1234$\r\n";
        rig.read(connection, request.as_bytes());
    }
    assert_eq!(rig.order(), ["sds"; 10]);
    assert_eq!(rig.in_flight.len(), 210);
}

#[test]
fn a_sender_that_hangs_up_is_still_read_and_one_that_is_expelled_is_not() {
    for (command, delivered) in [(Command::Leave as fn(_) -> _, 1), (Command::Expel, 0)] {
        let mut rig = Rig::new();
        let connections = rig.connections(1);
        let group = rig.group("text", &connections);
        rig.send(&group, 10);
        assert_eq!(sends(&rig.turn().concat()).len(), 1);
        rig.switch
            .handle_command(command(MemberId(group.id.number + 1)));
        rig.send(&group, 10);
        assert_eq!(sends(&rig.turn().concat()).len(), delivered);
    }
}
