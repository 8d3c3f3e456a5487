//! Damaged SIP and MSRP against a core with live sessions: nothing may panic, and nothing may leak.
//!
//! The peers play every role that the server allows: active and passive, relayed, sharing
//! connections, with or without responses. `MCDATA_SEEDS=n` runs the first `n` seeds.

mod called;
mod requests;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcdata_bodies::policy::{AliasEntry, Group, Policy, Right, Rights, ServiceConfig, UserProfile};
use mcdata_control::{AdhocGroups, Bindings, Config, Finding, Grant, Shards, Task};
use mcdata_media::{CoreId, Limits, Reading};
use mcdata_msrp::{Batch, Decoder, Event, Kind};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::{Action, Core, Link, Mail, Shared};

const SEEDS: u64 = 40;
const STEPS: usize = 1200;
const USERS: [&str; 3] = ["a", "b", "c"];
const CLIENTS: &str = "127.0.0.1:5070";
const SIP_CORE: &str = "127.0.0.2:5070";
const INFO: &str = "application/vnd.3gpp.mcdata-info+xml";
const SIGNALLING: &str = "application/vnd.3gpp.mcdata-signalling";
const SPLINTERS: &str = "0|9|*|\r\n|\r\n\r\n|\0|é|\"|<|>|;|,|:|%|\\| |/|-|=|[|&#0;|-------|65536|\
                         4294967295|9223372036854775807|18446744073709551615|18446744073709551616";

#[derive(Default)]
struct Line {
    unread: Vec<u8>,
    decoder: Decoder,
    paused: bool,
    /// The write in flight, and how much of it was taken.
    writing: Option<(Batch, usize)>,
    blocked: bool,
}

struct Rig {
    core: Core,
    bindings: Bindings,
    groups: AdhocGroups,
    rng: StdRng,
    now: Instant,
    number: u32,
    /// The chance that an input is damaged.
    damage: f64,
    answers: Vec<(String, &'static str, String)>,
    /// The From, To and Call-ID lines of a request in each dialog.
    dialogs: Vec<String>,
    /// The server's paths, each with its connection once it has one.
    paths: Vec<(String, Option<Link>)>,
    lines: BTreeMap<Link, Line>,
    /// The user and the Target-Dialog of each pre-established session.
    pre_established: Vec<(String, String)>,
    /// The identities of communications.
    sessions: Vec<String>,
    /// The groups of the alerts that have been raised.
    alerts: BTreeSet<String>,
    /// The kinds of request that have got a 200.
    served: BTreeSet<String>,
}

fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

fn value<'a>(text: &'a str, prefix: &str) -> &'a str {
    let mut lines = text.lines();
    lines.find_map(|it| it.strip_prefix(prefix)).unwrap_or("")
}

fn info(params: &str) -> String {
    format!(
        "<mcdatainfo xmlns=\"urn:3gpp:ns:mcdataInfo:1.0\"><mcdata-Params>{params}</mcdata-Params></mcdatainfo>"
    )
}

/// An SDS (1) or FD (2) SIGNALLING PAYLOAD.
fn signalling(kind: char) -> String {
    format!("{kind}\0gggg{}", "i".repeat(32))
}

impl Rig {
    fn new(seed: u64) -> Self {
        let (mut rng, now) = (StdRng::seed_from_u64(seed), Instant::now());
        let listeners = vec![vec![address("127.0.0.1:2855")]];
        let mut config = Config::new("x".into(), "sip:psi@x".parse().unwrap(), listeners);
        config.trusted = vec![address(SIP_CORE).ip().into()];
        let members =
            BTreeSet::from(["a", "b", "c", "z"].map(|it| format!("sip:{it}@x").parse().unwrap()));
        let alias = AliasEntry {
            max_simultaneous_activations: 1,
            allow_takeover: true,
            users: members.clone(),
        };
        let group = Group {
            members,
            allow_transmit_data: true,
            allow_short_data_service: Some(true),
            ..Group::default()
        };
        let service = ServiceConfig {
            allow_adhoc_group_data_comn_support: true,
            max_data_size_sds_bytes: Some(1000),
            functional_aliases: [(called::ALIAS.parse().unwrap(), alias)].into(),
            emergency_resource_priority: Some("n.1".into()),
            tdp1: Some(Duration::from_secs(2)),
            ..ServiceConfig::default()
        };
        let everyone = UserProfile {
            rights: (Right::ALL.iter()).fold(Rights::default(), |all, it| all.with(*it, true)),
            tags: vec!["t".into()],
            implicit_affiliations: vec![called::GROUP.parse().unwrap()],
            ..UserProfile::default()
        };
        let mut policy = Policy::new(service, Some(everyone));
        policy
            .add_group(called::GROUP.parse().unwrap(), group)
            .unwrap();
        config.limits.disposition_bytes = *[4000, 1 << 20].choose(&mut rng).unwrap();
        let mut media_limits = Limits::default();
        media_limits.log_bytes = *[600, 1 << 20].choose(&mut rng).unwrap();
        let shared = Shared {
            control: mcdata_control::Shared::new(config, Arc::new(policy), Shards::new(1, [0; 16])),
            next_hop: None,
            media_limits,
            spool: mcdata_media::Spool::new(0),
            sip_connections: 10,
        };
        let (answers, dialogs, paths, lines) = Default::default();
        let (pre_established, sessions, alerts, served) = Default::default();
        Self {
            bindings: shared.control.bindings.clone(),
            groups: shared.control.groups.clone(),
            core: Core::new(now, CoreId(0), shared, StdRng::from_rng(&mut rng)),
            damage: rng.random_range(0.0..0.3),
            rng,
            now,
            number: 0,
            answers,
            dialogs,
            paths,
            lines,
            pre_established,
            sessions,
            alerts,
            served,
        }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.rng).unwrap()
    }

    fn mutate(&mut self, text: &str) -> Vec<u8> {
        let mut bytes = text.as_bytes().to_vec();
        let mut chance = self.damage;
        while !bytes.is_empty() && self.rng.random_bool(chance) {
            let at = self.rng.random_range(0..bytes.len());
            let end = bytes.len().min(at + self.pick(&[0, 1, 1, 4, 40]));
            let splinter = self.pick(&SPLINTERS.split('|').collect::<Vec<_>>());
            let digit = bytes[at..].iter().position(u8::is_ascii_digit);
            let (range, new) = match (self.rng.random_range(0..5), digit) {
                (0, _) => (at..end, vec![self.rng.random()]),
                (1, _) => (at..end, Vec::new()),
                (2, _) => (at..at, bytes[at..end].to_vec()),
                (3, Some(digit)) => (at + digit..at + digit + 1, splinter.into()),
                _ => (at..end, splinter.into()),
            };
            bytes.splice(range, new);
            chance = 0.4;
        }
        bytes
    }

    fn sip(&mut self, head: &str, kind: &str, body: &str) {
        self.sip_from(CLIENTS, head, kind, body);
    }

    fn sip_from(&mut self, remote: &str, head: &str, kind: &str, body: &str) {
        let head = self.mutate(&format!(
            "{head}Contact: <sip:p@127.0.0.1:5070>;+g.3gpp.mcdata.sds;+g.3gpp.mcdata.fd;+g.3gpp.mcdata.ipconn\r\nContent-Type: {kind}\r\n"
        ));
        let mut body = self.mutate(body);
        (body
            .iter_mut()
            .filter(|it| **it == called::ASKS_DISPOSITION))
        .for_each(|it| *it = 0x83);
        let length = format!("Content-Length: {}\r\n\r\n", body.len());
        let wire = [head, length.into(), body].concat();
        let (local, remote) = (address("127.0.0.1:5060"), address(remote));
        self.core.handle_datagram(self.now, 0, local, remote, &wire);
        if let Some(link) = self.core.accept_sip(self.now, local, remote) {
            // A stranger's copy, for the framer.
            if self.rng.random_bool(0.1) {
                let _ = self.core.handle_read(self.now, link, &wire);
            }
            self.core.handle_closed(link);
        }
    }

    fn head(&mut self, method: &str, lines: &str, cseq: u32) -> String {
        let timer = self.pick(&["", "Supported: timer\r\nSession-Expires: 90\r\n"]);
        format!(
            "{method} sip:psi@x SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK{cseq};rport\r\n\
             Record-Route: <sip:r@h;lr>\r\n{lines}CSeq: {cseq} {method}\r\n{timer}"
        )
    }

    fn new_dialog(&self, user: &str) -> String {
        let number = self.number;
        format!("From: <sip:{user}@x>;tag=f\r\nTo: <sip:{user}@x>\r\nCall-ID: {user}{number}\r\n")
    }

    fn sdp(&mut self, direction: &str) -> String {
        let setup = self.pick(&["active", "active", "passive"]);
        let relay = self.pick(&["", "", "msrp://localhost:7001/r;tcp "]);
        let port = self.pick(&[7000, 7000, 7000, 7000, 7000, 7002, 0]);
        format!(
            "v=0\r\no=- 1 1 IN IP4 h\r\ns=-\r\nt=0 0\r\nm=message {port} TCP/MSRP *\r\nc=IN IP4 127.0.0.1\r\n\
             a={direction}\r\na=path:{relay}msrp://127.0.0.1:{port}/p;tcp\r\na=accept-types:*\r\na=setup:{setup}\r\n\
             a=file-selector:name:\"a%20b\" type:{SIGNALLING} size:38 hash:sha-1:AB:CD\r\na=file-range:1-*\r\n"
        )
    }

    fn hear_sip(&mut self, text: &str) {
        let [via, from, to, call, cseq] =
            ["Via: ", "From: ", "To: ", "Call-ID: ", "CSeq: "].map(|name| value(text, name));
        let path = value(text, "a=path:");
        if !path.is_empty() && self.paths.iter().all(|(known, _)| known != path) {
            self.paths.push((path.into(), None));
        }
        self.learn_names(text);
        if text.starts_with("SIP/2.0 200") && cseq.ends_with(" INVITE") {
            let lines = format!("From: {from}\r\nTo: {to}\r\nCall-ID: {call}\r\n");
            let number = cseq.trim_end_matches(" INVITE").parse().unwrap_or(0);
            let head = self.head("ACK", &lines, number);
            self.answers.push((head, INFO, String::new()));
            self.dialogs.push(lines);
        } else if !text.starts_with("SIP/") && !text.starts_with("ACK") {
            let to = format!("{};tag=t", to.trim_end_matches(";tag=t"));
            let other = self.pick(&[180, 422, 486, 491]);
            let status = self.pick(&[200, 200, 200, 200, other]);
            let head = format!(
                "SIP/2.0 {status} X\r\nVia: {via}\r\nFrom: {from}\r\nTo: {to}\r\nCall-ID: {call}\r\nCSeq: {cseq}\r\n\
                 Session-Expires: 90;refresher=uac\r\nMin-SE: 2000\r\n"
            );
            let sdp = match text.contains("udp MCDATA") {
                true => self.tunnel_sdp(),
                false => self.sdp("sendrecv"),
            };
            self.answers.push((head, "application/sdp", sdp));
            self.dialogs
                .push(format!("From: {to}\r\nTo: {from}\r\nCall-ID: {call}\r\n"));
        }
    }

    fn write(&mut self, link: Link, frame: &str) {
        let bytes = self.mutate(frame);
        if let Some(line) = self.lines.get_mut(&link) {
            line.unread.extend(bytes);
        }
    }

    /// A message in one or two chunks, on the session's connection, a shared one or a new one.
    fn send(&mut self, index: usize) {
        let shared = self.lines.keys().next_back().copied();
        let link = (self.paths[index].1)
            .or(shared.filter(|_| self.rng.random_bool(0.3)))
            .unwrap_or_else(|| self.core.accept_msrp().unwrap());
        if self.paths[index].1.replace(link).is_none() {
            self.lines.entry(link).or_default();
        }
        let (path, body) = (self.paths[index].0.clone(), signalling('\x01'));
        let (cut, id) = (self.rng.random_range(0..=38), self.number);
        let id = self.pick(&[0, id]);
        let mode = self.pick(&["yes", "yes", "partial", "no"]);
        let last = self.pick(&['$', '$', '$', '+', '#']);
        let mut chunks = [(0..cut, '+'), (cut..38, last)];
        chunks.rotate_left(self.pick(&[0, 0, 1]));
        for (range, flag) in chunks.into_iter().skip(self.pick(&[0, 0, 0, 1])) {
            let (start, total) = (range.start + 1, self.pick(&["38", "*"]));
            let content = match &body[range] {
                "" => String::new(),
                body => format!("Content-Type: {SIGNALLING}\r\n\r\n{body}\r\n"),
            };
            let frame = format!(
                "MSRP tttt SEND\r\nTo-Path: {path}\r\nFrom-Path: msrp://h:9/p;tcp\r\nMessage-ID: mmm{id}\r\n\
                 Byte-Range: {start}-*/{total}\r\nFailure-Report: {mode}\r\nSuccess-Report: yes\r\n{content}-------tttt{flag}\r\n"
            );
            self.write(link, &frame);
        }
    }

    fn hear_msrp(&mut self, link: Link, batch: Batch) {
        let line = self.lines.get_mut(&link).unwrap();
        let taken = self.rng.random_range(0..4 * batch.len()).min(batch.len());
        let wire = batch.to_vec();
        let mut bytes = &wire[..taken];
        assert!(line.writing.replace((batch, taken)).is_none() && !line.blocked);
        let mut requests = Vec::new();
        while let Some(event) = line.decoder.next(&mut bytes).unwrap() {
            if let Event::Head(head) = event
                && head.kind == Kind::Send
            {
                assert_eq!(head.fault, None);
                requests.push((head.transaction, head.from_path.escape_ascii().to_string()));
            }
        }
        for (id, path) in requests {
            if let Some(known) = self.paths.iter_mut().find(|(known, _)| *known == path) {
                known.1 = Some(link);
            }
            let other = self.pick(&[200, 413, 481]);
            let status = self.pick(&[200, 200, 200, 200, other]);
            let frame = format!(
                "MSRP {id:?} {status}\r\nTo-Path: {path}\r\nFrom-Path: msrp://h:9/p;tcp\r\n-------{id:?}$\r\n"
            );
            self.write(link, &frame);
        }
    }

    fn turn(&mut self) {
        let now = self.now;
        for (&link, line) in &mut self.lines {
            if let Some((mut batch, len)) = line.writing.take_if(|_| self.rng.random_bool(0.7)) {
                line.blocked = len < batch.len();
                self.core.handle_written(now, link, &mut batch, len);
            } else if std::mem::take(&mut line.blocked) {
                self.core.handle_writable(link);
            }
            if !line.paused && !line.unread.is_empty() {
                let len = line.unread.len().min(self.rng.random_range(1..600));
                let bytes: Vec<_> = line.unread.drain(..len).collect();
                line.paused = self.core.handle_read(now, link, &bytes) == Reading::Pause;
            }
        }
        self.core.flush(now);
        let mut batch = Batch::default();
        while let Some(link) = self.core.poll_write(now, &mut batch) {
            self.hear_msrp(link, std::mem::take(&mut batch));
        }
        while let Some(action) = self.core.poll_action() {
            match action {
                Action::Datagram(it) => self.hear_sip(&String::from_utf8_lossy(&it.bytes)),
                Action::Connect(link, target) => {
                    assert!(target.ip().is_loopback());
                    self.lines.insert(link, Line::default());
                    self.core.handle_connected(link);
                }
                Action::Close(link) => drop(self.lines.remove(&link)),
                Action::Resume(link) => {
                    let line = self.lines.get_mut(&link);
                    assert!(line.is_none_or(|line| std::mem::take(&mut line.paused)));
                }
                Action::Task(ticket, task) => {
                    let finding = match task {
                        Task::Verify(token) => Finding::Token(Ok(Grant {
                            mcdata_id: token.expose().into(),
                            valid_for: Duration::from_secs(3600),
                        })),
                        Task::Resolve(_) => Finding::Addresses(vec![[127, 0, 0, 1].into()]),
                    };
                    self.core.handle_mail(now, Mail::Finding(ticket, finding));
                }
                Action::Record(_) => {}
                Action::Disk(..) => unreachable!("the spool has no room"),
                Action::Mail(..) => unreachable!("there is one core"),
            }
        }
    }

    fn step(&mut self) {
        self.number += 1;
        let user = self.pick(&USERS);
        let recent = self.rng.random_range(1..=6);
        match self.rng.random_range(0..165) {
            0..5 => self.register(user),
            5..10 => self.invite(user),
            10..17 if self.dialogs.len() >= recent => {
                let lines = self.dialogs[self.dialogs.len() - recent].clone();
                self.request_within(&lines, user);
            }
            17..50 if self.paths.len() >= recent => self.send(self.paths.len() - recent),
            50 => {
                if let Some((link, _)) = self.lines.pop_last() {
                    self.core.handle_closed(link);
                }
            }
            100..103 => self.pre_establish(user),
            103..110 => self.refer(recent),
            110..114 => self.publish(user),
            114..118 => self.subscribe(user),
            118..123 => self.message(user),
            123..125 => self.register_for(user),
            125..131 => self.call(user),
            131..139 if self.dialogs.len() >= recent => {
                let lines = self.dialogs[self.dialogs.len() - recent].clone();
                self.reprioritise(&lines);
            }
            139..145 => self.short_data(user),
            145..155 => self.notify(user),
            155..158 => self.activate(user),
            158..161 => self.alert_group(user),
            161..165 => self.relay(),
            _ => {}
        }
        for (head, kind, body) in std::mem::take(&mut self.answers) {
            match self.rng.random_bool(0.5) {
                true => self.sip(&head, kind, &body),
                false => self.answers.push((head, kind, body)),
            }
        }
        let millis = self.pick(&[1, 1, 250, 900]);
        self.now += Duration::from_millis(millis);
        self.turn();
    }

    /// The peers vanish, and every timer runs out.
    fn wind_down(&mut self) {
        self.cancel_alerts();
        self.calm_group();
        for link in std::mem::take(&mut self.lines).into_keys() {
            self.core.handle_closed(link);
        }
        self.turn();
        for _ in 0..100_000 {
            let Some(due) = self.core.poll_timeout() else {
                return;
            };
            self.now = self.now.max(due);
            self.turn();
            self.lines.values_mut().for_each(|it| it.unread.clear());
        }
        panic!("timers never end: {:?}", self.core.stats());
    }
}

#[test]
fn damaged_input_neither_panics_nor_leaks() {
    let seeds = std::env::var("MCDATA_SEEDS").map_or(SEEDS, |it| it.parse().unwrap());
    let (mut deliveries, mut pauses, mut aborted, mut served) = (0, 0, 0, BTreeSet::new());
    for seed in 0..seeds {
        println!("seed {seed}");
        let mut rig = Rig::new(seed);
        USERS.iter().for_each(|user| rig.register(user));
        (0..STEPS).for_each(|_| rig.step());
        rig.wind_down();
        let stats = rig.core.stats();
        let (control, media) = (&stats.control, &stats.media);
        let held = (control.bindings + control.pending + control.legs + control.communications)
            + (control.pre_established + control.subscriptions + control.watched_users)
            + (control.selections + control.alerts + control.group_emergencies)
            + (control.alias_clients + control.awaited_dispositions + control.tunnels)
            + (media.connections + media.sessions + media.logs + media.reassembly_bytes)
            + (control.sip.dialogs + control.sip.transactions + stats.streams.buffered_bytes);
        assert_eq!((held, media.log_bytes), (0, 0), "{stats:?}");
        assert!(rig.bindings.is_empty() && rig.groups.is_empty());
        served.append(&mut rig.served);
        let counts = [
            &control.sds_messages,
            &control.dispositions,
            &control.tunnel_datagrams,
        ];
        served.extend(
            counts
                .into_iter()
                .flat_map(|it| it.keys())
                .map(ToString::to_string),
        );
        deliveries += media.deliveries;
        pauses += media.pauses;
        aborted += media.aborted;
    }
    println!("{deliveries} deliveries, {pauses} pauses, {aborted} messages aborted");
    assert!(deliveries > 0 && pauses > 0 && aborted > 0);
    for kind in [
        "REFER",
        "PUBLISH",
        "SUBSCRIBE",
        "MESSAGE",
        "REGISTER from the SIP core",
        "delivered",
        "passed_on",
        "redelivered",
        "forgotten",
        "relayed",
        "300 Multiple",
        "establish-success",
        "establish-fail",
        "<emergency-ind>false",
        "take-over-possible",
    ] {
        assert!(served.contains(kind), "no {kind} got through");
    }
}
