//! The switch with no sockets: `cargo bench -p mcdata-bench --bench switch`. It reads a window of
//! SENDs, writes them to every member and reads their 200s. Only its own time is counted.

use std::time::{Duration, Instant};

use criterion::{Criterion, Throughput};
use mcdata_bench::content::Content;
use mcdata_bodies::McdataId;
use mcdata_media::{
    self as media, Command, CommunicationId, ConnectionId, CoreId, Limits, MemberId, Reading,
    Reads, Role, Spool, Switch,
};
use mcdata_msrp::{Batch, Decoder, Event, Kind, Path, Reply, SessionId, Status};

const USER: &str = "sip:alice@mcx.example";
const PEER: &str = "msrp://192.0.2.10:9/session000000001;tcp";

struct Rig {
    switch: Switch,
    sender: (ConnectionId, Path),
    content: Content,
    chunk_bytes: usize,
    chunks: usize,
    spare: Vec<Batch>,
    /// Time in the switch.
    spent: Duration,
}

impl Rig {
    fn new(content: Content, chunk_bytes: usize, members: u64) -> Self {
        let mut switch = Switch::new(
            Instant::now(),
            CoreId(0),
            Limits::default(),
            Spool::new(0),
            rand::make_rng(),
        );
        let (home, number) = (CoreId(0), 0);
        let communication = CommunicationId { home, number };
        switch.handle_command(Command::Open {
            communication,
            content: match chunk_bytes == content.len {
                true => media::Content::ShortData {
                    max_payload_bytes: Some(65_535),
                    session: true,
                },
                false => media::Content::File {
                    size: None,
                    max_bytes: None,
                    media_type: None,
                },
            },
            cores: vec![home],
        });
        let mut join = |member| {
            let local =
                Path::local("192.0.2.1", 2855, SessionId::random(&mut rand::rng())).unwrap();
            let (member, sends) = (MemberId(member), member == 0);
            switch.handle_command(Command::Join {
                communication,
                member,
                user: McdataId::parse(USER).unwrap(),
                local: local.clone(),
                role: Role {
                    sends,
                    receives: true,
                },
                reads: Reads::FromStart,
            });
            let remote = Path::parse(PEER).unwrap();
            switch.handle_command(Command::Start {
                member,
                remote,
                sends,
            });
            let (connection, to) = (switch.accept().unwrap(), local.as_str());
            let bind =
                format!("MSRP bind SEND\r\nTo-Path: {to}\r\nFrom-Path: {PEER}\r\n-------bind$\r\n");
            assert_eq!(
                switch.handle_read(connection, bind.as_bytes()),
                Reading::Continue
            );
            (connection, local)
        };
        let sender = join(0);
        (1..=members).for_each(|member| drop(join(member)));
        let (chunks, spare, spent) = Default::default();
        Self {
            switch,
            sender,
            content,
            chunk_bytes,
            chunks,
            spare,
            spent,
        }
    }

    fn timed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let start = Instant::now();
        let result = work(self);
        self.spent += start.elapsed();
        result
    }

    fn next_send(&mut self, wire: &mut Vec<u8>) {
        let (id, to, content) = (self.chunks, self.sender.1.as_str(), &self.content);
        let (number, offset) = (
            id * self.chunk_bytes / content.len,
            id * self.chunk_bytes % content.len,
        );
        let (end, flag) = match self.chunk_bytes == content.len {
            true => (content.len.to_string(), '$'),
            false => ("*".into(), '+'),
        };
        let head = format!(
            "MSRP {id:020} SEND\r\nTo-Path: {to}\r\nFrom-Path: {PEER}\r\nMessage-ID: {number:017}\r\n\
             Byte-Range: {}-{end}/{}\r\nContent-Type: {}\r\n\r\n",
            offset + 1,
            content.len,
            content.kind
        );
        wire.extend(head.bytes());
        content.append(wire, number as u64, offset, self.chunk_bytes);
        wire.extend(format!("\r\n-------{id:020}{flag}\r\n").bytes());
        self.chunks += 1;
    }

    /// Returns how many bytes of content the members got.
    fn window(&mut self, chunks: usize) -> usize {
        let (mut wire, mut writes, mut delivered) = (Vec::new(), Vec::new(), 0);
        (0..chunks).for_each(|_| self.next_send(&mut wire));
        let mut input = vec![(self.sender.0, wire)];
        while !(input.is_empty() && writes.is_empty()) {
            self.timed(|rig| rig.turn(&input, &mut writes));
            input.clear();
            for (connection, batch) in &writes {
                let answers = answer(&batch.to_vec(), &mut delivered);
                input.extend((!answers.is_empty()).then_some((*connection, answers)));
            }
        }
        delivered
    }

    #[inline(never)]
    fn turn(&mut self, input: &[(ConnectionId, Vec<u8>)], writes: &mut Vec<(ConnectionId, Batch)>) {
        for (connection, mut batch) in writes.drain(..) {
            let len = batch.len();
            self.switch.handle_written(connection, &mut batch, len);
            batch.clear();
            self.spare.push(batch);
        }
        for (connection, bytes) in input {
            assert_eq!(
                self.switch.handle_read(*connection, bytes),
                Reading::Continue
            );
        }
        self.switch.flush(Instant::now());
        let mut batch = self.spare.pop().unwrap_or_default();
        while let Some(connection) = self.switch.poll_write(&mut batch) {
            let next = self.spare.pop().unwrap_or_default();
            writes.push((connection, std::mem::replace(&mut batch, next)));
        }
        self.spare.push(batch);
    }
}

fn answer(mut wire: &[u8], body_bytes: &mut usize) -> Vec<u8> {
    let (mut decoder, mut answers) = (Decoder::default(), Batch::default());
    while let Some(event) = decoder.next(&mut wire).unwrap() {
        match event {
            Event::Head(head) => {
                assert!(matches!(head.kind, Kind::Send | Kind::Response(Status::OK)));
                Reply::to(&head).respond(&mut answers, Status::OK, None);
            }
            Event::Body(bytes) => *body_bytes += bytes.len(),
            Event::End(_) => {}
        }
    }
    answers.to_vec()
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group("switch");
    for (name, content, members, window) in [
        ("sds-100-members", Content::payload(), 100, 32),
        ("sds-100-members-1-in-flight", Content::payload(), 100, 1),
        ("sds-one-member", Content::payload(), 1, 32),
        ("multipart-one-member", Content::multipart(USER), 1, 32),
        ("file-20-members", Content::file(1 << 50), 20, 4),
    ] {
        let chunk_bytes = content.len.min(64 << 10);
        let mut rig = Rig::new(content, chunk_bytes, members as u64);
        group.throughput(Throughput::Elements((members * window) as u64));
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|windows| {
                for _ in 0..windows {
                    assert_eq!(rig.window(window), members * window * chunk_bytes);
                }
                std::mem::take(&mut rig.spent)
            });
        });
    }
    group.finish();
    criterion.final_summary();
}
