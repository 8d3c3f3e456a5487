//! Puts a contender between a sender and its members, each the way it expects.

use std::net::SocketAddr;
use std::ops::Range;

use anyhow::{Result, bail};
use mcdata_bench::content::Content;

use super::{Bench, Contender};
use crate::floor::Job;
use crate::load::group::Group;
use crate::load::msrp::{self, FLOOR_URI, Leg, client_uri};
use crate::load::phones::{Phones, Service};
use crate::load::session::Session;
use crate::load::source::Source;
use crate::net::{Link, Transport};
use crate::process::Process;
use crate::servers::{self, Route, Site};

/// A communication.
pub(super) struct Plan {
    pub(super) service: Service,
    pub(super) content: Content,
    pub(super) chunk: usize,
    /// The members who read.
    pub(super) members: usize,
    /// Further members, who bind and then never read. Only mcdata has any.
    pub(super) stalled: usize,
}

impl Plan {
    pub(super) fn short_data(content: Content, members: usize) -> Self {
        Self {
            service: Service::ShortData,
            chunk: content.len,
            content,
            members,
            stalled: 0,
        }
    }

    pub(super) fn file(chunk: usize, chunks: usize, members: usize) -> Self {
        let len = chunk * chunks;
        Self {
            service: Service::File { len },
            content: Content::file(len),
            chunk,
            members,
            stalled: 0,
        }
    }

    /// Its users' numbers, if the sender's is `first`.
    pub(super) fn users(&self, first: usize) -> Range<usize> {
        first..first + 1 + self.members + self.stalled
    }

    fn group(self, sender: Leg, members: Vec<Leg>) -> Result<Group> {
        let source = Source::new(&sender.theirs, &sender.ours, &self.content, self.chunk);
        Group::new(self.content, sender.link, source, members)
    }
}

/// The clients of a communication.
pub(super) struct Clients {
    pub(super) group: Group,
    /// mcdata's users, whose dialogs last as long as their flow does.
    pub(super) phones: Option<Phones>,
    _stalled: Vec<Leg>,
}

impl From<Group> for Clients {
    fn from(group: Group) -> Self {
        Self {
            group,
            phones: None,
            _stalled: Vec::new(),
        }
    }
}

pub(super) fn open(
    bench: &Bench,
    contender: Contender,
    cores: usize,
    plan: Plan,
) -> Result<(Process, Clients)> {
    match contender {
        Contender::Mcdata => {
            let (server, site) = servers::mcdata(&bench.server, &bench.server_cpus(cores))?;
            let clients = server.watching(|| invite(log_on(&site, plan.users(0))?, plan))?;
            Ok((server, clients))
        }
        Contender::Kamailio => {
            let route = match plan.members {
                1 => Route::Relay,
                _ => Route::FanOut,
            };
            let (server, address) = servers::kamailio_msrp(bench.cpus.server, route)?;
            let group = server.watching(|| authenticate(address, route, plan))?;
            Ok((server, group.into()))
        }
        Contender::Floor => floor(bench, plan),
        Contender::Rsip => bail!("rsip is not a server"),
    }
}

/// Over one TCP connection.
pub(super) fn log_on(site: &Site, users: Range<usize>) -> Result<Phones> {
    let mut phones = Phones::new(Transport::Tcp, site.sip_tcp, users)?;
    phones.log_on(&site.signer)?;
    Ok(phones)
}

pub(super) fn invite(mut phones: Phones, plan: Plan) -> Result<Clients> {
    let session = Session::new(&mut phones, plan.service).set_up()?;
    let (sender, mut members) = session.into_legs();
    Ok(Clients {
        _stalled: members.split_off(plan.members),
        group: plan.group(sender, members)?,
        phones: Some(phones),
    })
}

pub(super) fn authenticate(relay: SocketAddr, route: Route, plan: Plan) -> Result<Group> {
    let members = (1..=plan.members).map(|number| msrp::authenticate(relay, number));
    let mut members: Vec<_> = members.collect::<Result<_>>()?;
    let mut sender = msrp::connect_to_relay(relay, 0)?;
    let use_path = members[0].theirs.clone();
    sender.theirs = format!("{use_path} {}", members[0].ours);
    for member in &mut members {
        member.theirs = match route {
            Route::Relay => format!("{use_path} {}", sender.ours),
            Route::FanOut => use_path.clone(),
        };
    }
    plan.group(sender, members)
}

/// The floor changes nothing, so the sender writes each frame as a member is to read it, and all
/// members have one URI.
fn floor(bench: &Bench, plan: Plan) -> Result<(Process, Clients)> {
    let member = client_uri(1);
    let mut source = Source::new(&member, FLOOR_URI, &plan.content, plan.chunk);
    let (frame_bytes, answer) = source.aim_at_floor(&member, FLOOR_URI);
    let job = Job::FanOut {
        members: plan.members,
        frame_bytes,
        answer,
    };
    let (server, floor) = servers::floor(bench.cpus.server, &job)?;
    let sender = Link::connect(floor.msrp)?;
    let connect = |_| {
        Ok(Leg {
            link: Link::connect(floor.msrp)?,
            ours: member.clone(),
            theirs: FLOOR_URI.into(),
        })
    };
    let members = (0..plan.members).map(connect).collect::<Result<_>>()?;
    let group = Group::new(plan.content, sender, source, members)?;
    Ok((server, group.into()))
}
