//! Several cores' procedures in virtual time, with literal SIP and mail that a test can hold back.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcdata_bodies::policy::{AliasEntry, Group, Policy, Right, Rights, ServiceConfig, UserProfile};
use mcdata_control::{
    Action, Config, Control, Finding, Grant, Limits, Mail, Shards, Shared, Stats, Task,
};
use mcdata_media::{Cause, Command, CoreId, Outcome, Priority};
use mcdata_sip::{Flow, Transport};
use rand::{SeedableRng, rngs::StdRng};

pub(crate) const USERS: [&str; 4] = ["a", "b", "c", "d"];
pub(crate) const INFO: &str = "application/vnd.3gpp.mcdata-info+xml";
pub(crate) const SIGNALLING: &str = "application/vnd.3gpp.mcdata-signalling";
pub(crate) const TO_GROUP: &str = "<mcdata-request-uri>sip:g@x</mcdata-request-uri>";
const CORES: u16 = 4;

pub(crate) type Part = (&'static str, Vec<u8>);

pub(crate) struct Rig {
    cores: Vec<Control>,
    shards: Shards,
    now: Instant,
    requests: u32,
    mail: BTreeMap<(usize, usize), VecDeque<Mail>>,
    /// The pairs of cores, from and to, between which no mail arrives.
    pub(crate) held: BTreeSet<(usize, usize)>,
    /// The users who leave MESSAGEs unanswered.
    pub(crate) deaf: Vec<&'static str>,
    heard: Vec<(usize, String)>,
    /// What the switches were told, in order.
    pub(crate) priorities: Vec<Priority>,
}

pub(crate) fn info(params: &str) -> Part {
    let xml = format!(
        "<mcdatainfo xmlns=\"urn:3gpp:ns:mcdataInfo:1.0\"><mcdata-Params>{params}</mcdata-Params></mcdatainfo>"
    );
    (INFO, xml.into())
}

pub(crate) fn list(user: &str) -> Part {
    let xml = format!(
        "<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\"><list><entry uri=\"sip:{user}@x\"/></list></resource-lists>"
    );
    ("application/resource-lists+xml", xml.into())
}

pub(crate) fn accept_contact(service: &str) -> String {
    format!(
        "Accept-Contact: *;+g.3gpp.mcdata.{service};+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.{service}\"\r\n"
    )
}

/// A binary message whose Conversation ID and Message ID are all `id`.
pub(crate) fn binary(start: &[u8], id: u8, ies: &[u8]) -> Part {
    (
        SIGNALLING,
        [start, &[0, 0x67, 0x87, 0xa3, 0x40], &[id; 32], ies].concat(),
    )
}

pub(crate) fn header<'a>(message: &'a str, name: &str) -> &'a str {
    message
        .lines()
        .find_map(|it| it.strip_prefix(name)?.strip_prefix(": "))
        .unwrap()
}

pub(crate) fn response_head(request: &str, status: u16) -> String {
    let [via, from, to, call_id, cseq] =
        ["Via", "From", "To", "Call-ID", "CSeq"].map(|it| header(request, it));
    let tag = if to.contains(";tag=") { "" } else { ";tag=t" };
    format!(
        "SIP/2.0 {status} X\r\nVia: {via}\r\nFrom: {from}\r\nTo: {to}{tag}\r\nCall-ID: {call_id}\r\nCSeq: {cseq}\r\n"
    )
}

fn flow(user: &str) -> Flow {
    Flow {
        transport: Transport::Tcp,
        local: ([127, 0, 0, 1], 5060).into(),
        remote: ([127, 0, 0, 1], 6000).into(),
        connection: USERS.iter().position(|it| *it == user).unwrap() as u64,
    }
}

/// Everybody may do everything, and `members` are affiliated to `sip:g@x` and may be `sip:duty@x`.
fn policy(members: &[&str]) -> Policy {
    let members = BTreeSet::from_iter(
        members
            .iter()
            .map(|it| format!("sip:{it}@x").parse().unwrap()),
    );
    let alias = AliasEntry {
        max_simultaneous_activations: 1,
        allow_takeover: true,
        users: members.clone(),
    };
    let service = ServiceConfig {
        allow_adhoc_group_data_comn_support: true,
        functional_aliases: [("sip:duty@x".parse().unwrap(), alias)].into(),
        ..ServiceConfig::default()
    };
    let everyone = UserProfile {
        rights: (Right::ALL.iter()).fold(Rights::default(), |all, it| all.with(*it, true)),
        implicit_affiliations: vec!["sip:g@x".parse().unwrap()],
        ..UserProfile::default()
    };
    let mut policy = Policy::new(service, Some(everyone));
    let group = Group {
        members,
        allow_transmit_data: true,
        allow_short_data_service: Some(true),
        ..Group::default()
    };
    policy.add_group("sip:g@x".parse().unwrap(), group).unwrap();
    policy
}

impl Rig {
    /// Everybody is logged on.
    pub(crate) fn new(limit: impl FnOnce(&mut Limits)) -> Self {
        let listeners = (0..CORES)
            .map(|it| vec![([127, 0, 0, 1], 2855 + it).into()])
            .collect();
        let mut config = Config::new("x".into(), "sip:psi@x".parse().unwrap(), listeners);
        limit(&mut config.limits);
        let (shards, now) = (Shards::new(CORES, [7; 16]), Instant::now());
        let shared = Shared::new(config, Arc::new(policy(&USERS)), shards.clone());
        let core =
            |id: CoreId| Control::new(now, id, shared.clone(), StdRng::seed_from_u64(id.0.into()));
        let (mail, held, heard, priorities) = Default::default();
        let mut rig = Self {
            cores: shards.cores().map(core).collect(),
            shards,
            now,
            requests: 0,
            mail,
            held,
            deaf: Vec::new(),
            heard,
            priorities,
        };
        USERS.iter().for_each(|user| rig.log_on(user, ""));
        rig
    }

    pub(crate) fn log_on(&mut self, user: &str, headers: &str) {
        let credentials = format!(
            "<mcdata-access-token>sip:{user}@x</mcdata-access-token><mcdata-client-id>c</mcdata-client-id>"
        );
        self.send(0, user, "REGISTER", headers, &[info(&credentials)]);
        assert_eq!(self.statuses(user), [200]);
    }

    pub(crate) fn reload(&mut self, members: &[&str]) {
        let policy = Arc::new(policy(members));
        self.cores
            .iter_mut()
            .for_each(|it| it.reload(self.now, policy.clone()));
        self.run();
    }

    pub(crate) fn home(&self, user: &str) -> usize {
        self.shards
            .of_call(format!("sip:{user}@x").as_bytes())
            .index()
    }

    /// A request whose Call-ID belongs to `core`.
    pub(crate) fn send(
        &mut self,
        core: usize,
        user: &str,
        method: &str,
        headers: &str,
        parts: &[Part],
    ) {
        let call_id = loop {
            self.requests += 1;
            let call_id = format!("call{}", self.requests);
            if self.shards.of_call(call_id.as_bytes()).index() == core {
                break call_id;
            }
        };
        let head = format!(
            "{method} sip:psi@x SIP/2.0\r\nVia: SIP/2.0/TCP h;branch=z9hG4bK{call_id}\r\nFrom: <sip:{user}@x>;tag=f\r\n\
             To: <sip:{user}@x>\r\nCall-ID: {call_id}\r\nCSeq: 1 {method}\r\n{headers}"
        );
        self.write(user, &head, parts);
    }

    /// Any request or response, to the core of its Call-ID.
    pub(crate) fn write(&mut self, user: &str, head: &str, parts: &[Part]) {
        let framed = |(kind, part): &Part| {
            [
                format!("--b\r\nContent-Type: {kind}\r\n\r\n").as_bytes(),
                part,
                b"\r\n",
            ]
            .concat()
        };
        let body: Vec<_> = parts
            .iter()
            .flat_map(framed)
            .chain(*b"--b--")
            .filter(|_| !parts.is_empty())
            .collect();
        let core = self
            .shards
            .of_call(header(head, "Call-ID").as_bytes())
            .index();
        let head = format!(
            "{head}Contact: <sip:{user}@127.0.0.1>\r\nContent-Type: multipart/mixed;boundary=b\r\nContent-Length: {}\r\n\r\n",
            body.len()
        );
        self.cores[core].handle_message(
            self.now,
            flow(user),
            [head.as_bytes(), &body].concat().into(),
        );
        self.run();
    }

    /// Until nothing is left to do but what is held back.
    pub(crate) fn run(&mut self) {
        loop {
            let mut cores = self.cores.iter_mut().enumerate();
            if let Some((core, action)) =
                cores.find_map(|(index, it)| Some((index, it.poll_action()?)))
            {
                self.act(core, action);
                continue;
            }
            let mut open = self
                .mail
                .iter_mut()
                .filter(|(pair, _)| !self.held.contains(pair));
            let Some((to, mail)) =
                open.find_map(|((_, to), queue)| Some((*to, queue.pop_front()?)))
            else {
                return;
            };
            self.cores[to].handle_mail(self.now, mail);
        }
    }

    fn act(&mut self, core: usize, action: Action) {
        match action {
            Action::Mail(to, mail) => self
                .mail
                .entry((core, to.index()))
                .or_default()
                .push_back(mail),
            Action::Task(ticket, Task::Verify(token)) => {
                let grant = Grant {
                    mcdata_id: token.expose().into(),
                    valid_for: Duration::from_secs(1 << 20),
                };
                self.cores[core].handle_finding(self.now, ticket, Finding::Token(Ok(grant)));
            }
            Action::Media(Command::Prioritise(_, priority)) => self.priorities.push(priority),
            Action::Media(
                Command::Leave(member) | Command::Remove(member) | Command::Expel(member),
            ) => {
                let outcome = Outcome {
                    cause: Cause::Left,
                    sent: 0,
                    delivered: 0,
                    undelivered: 0,
                    release: None,
                    unsettled: false,
                };
                self.cores[core].handle_media_ended(self.now, member, outcome);
            }
            Action::Transmit(transmit) => {
                let text = String::from_utf8_lossy(&transmit.bytes).into_owned();
                if text.starts_with("MESSAGE")
                    && !self
                        .deaf
                        .contains(&USERS[transmit.flow.connection as usize])
                {
                    let response = response_head(&text, 200) + "Content-Length: 0\r\n\r\n";
                    self.cores[core].handle_message(self.now, transmit.flow, response.into());
                }
                self.heard.push((transmit.flow.connection as usize, text));
            }
            _ => {}
        }
    }

    pub(crate) fn wait(&mut self, time: Duration) {
        let end = self.now + time;
        while self.now < end {
            let due = self.cores.iter().filter_map(Control::poll_timeout).min();
            self.now = due.map_or(end, |it| it.clamp(self.now, end));
            self.cores
                .iter_mut()
                .for_each(|it| it.handle_timeout(self.now));
            self.run();
        }
    }

    /// What has come for `user` and begins with `start`, since this was last asked.
    pub(crate) fn take(&mut self, user: &str, start: &str) -> Vec<String> {
        let is_it =
            |(to, text): &mut (usize, String)| USERS[*to] == user && text.starts_with(start);
        self.heard.extract_if(.., is_it).map(|it| it.1).collect()
    }

    pub(crate) fn statuses(&mut self, user: &str) -> Vec<u16> {
        let all = self
            .take(user, "SIP/2.0 ")
            .into_iter()
            .map(|it| it[8..11].parse().unwrap());
        all.filter(|it| *it >= 200).collect()
    }

    pub(crate) fn total(&self, of: impl Fn(&Stats) -> usize) -> usize {
        self.cores.iter().map(|it| of(&it.stats())).sum()
    }
}
