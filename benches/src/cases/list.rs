//! Every case, with its sizes and its targets.

use super::Contender::{self, Floor, Kamailio, Mcdata, Rsip};
use super::criteria::BesideCriteria;
use super::latency::BesideFile;
use super::message::Pairs;
use super::set_up::SetUp;
use super::throughput::Messages;
use super::{Case, Load};
use crate::net::Transport;
use crate::report::Goal::{AtMost, CheaperThan, WithinOf, WithinOfCase};
use crate::report::{Goal, Metric, Target};

const ALL: &[Contender] = &[Mcdata, Kamailio, Floor];
const SDS: Messages = Messages {
    members: 100,
    window: 32,
    is_multipart: false,
    cores: 1,
};

fn case(name: &'static str, title: impl Into<String>, who: &[Contender], load: Load) -> Case {
    Case {
        name,
        title: title.into(),
        contenders: who.to_vec(),
        targets: Vec::new(),
        load,
    }
}

impl Case {
    /// Adds a target that any one of `goals` meets.
    fn target(mut self, metric: Metric, goals: &[Goal]) -> Self {
        let goals = goals.to_vec();
        self.targets.push(Target { metric, goals });
        self
    }
}

pub(crate) fn names() -> Vec<&'static str> {
    rounds(false).iter().flatten().map(|it| it.name).collect()
}

/// The cases of one round alternate with each other.
pub(crate) fn rounds(is_quick: bool) -> Vec<Vec<Case>> {
    // Both sizes are over 128, from which a communication takes a second core.
    let (few, many) = if is_quick { (150, 600) } else { (500, 5000) };
    let mut rounds: Vec<_> = short_data().into_iter().map(|case| vec![case]).collect();
    rounds.extend([
        files(),
        vec![idle(many)],
        delivery_at_scale(few, many),
        latencies(),
        vec![beside_criteria(if is_quick { 3000 } else { 100_000 })],
        first_deliveries(),
        vec![parse()],
        messages(),
        set_ups(few, many),
    ]);
    rounds
}

fn short_data() -> [Case; 4] {
    let sds = |name, title, load| case(name, title, ALL, Load::Messages(load));
    let (is_multipart, cost) = (true, Metric::CpuPerDelivery);
    [
        sds("sds", "200-byte SDS, 100 members, 32 in flight", SDS)
            .target(cost, &[CheaperThan(Kamailio, 15.0)])
            .target(cost, &[CheaperThan(Kamailio, 25.0)]),
        sds(
            "sds-multipart",
            "Multipart SDS with 200 bytes of data, 100 members, 32 in flight",
            Messages {
                is_multipart,
                ..SDS
            },
        ),
        sds(
            "sds-single",
            "200-byte SDS, 100 members, 1 in flight",
            Messages { window: 1, ..SDS },
        )
        .target(cost, &[WithinOf(Floor, 1.2)]),
        sds(
            "sds-pair",
            "200-byte SDS, one member, 32 in flight",
            Messages { members: 1, ..SDS },
        )
        .target(cost, &[CheaperThan(Kamailio, 10.0)]),
    ]
}

fn files() -> Vec<Case> {
    let members = 20;
    let load = |stalled| Load::File { members, stalled };
    let title = format!("A file to {members} members");
    vec![
        case("file", format!("{title} (Kamailio: to one)"), ALL, load(0))
            .target(Metric::CpuPerGigabyte, &[WithinOf(Floor, 1.3)]),
        case(
            "file-stalled",
            format!("{title} and one who never reads"),
            &[Mcdata],
            load(1),
        ),
    ]
}

fn idle(members: usize) -> Case {
    let title = format!("An idle member among {members} (Kamailio: a connection)");
    case("idle", title, &[Mcdata, Kamailio], Load::Idle { members })
        .target(Metric::IdleBytes, &[AtMost(4000.0)])
}

fn delivery_at_scale(few: usize, many: usize) -> Vec<Case> {
    let sds = |name, who, members, cores| {
        let title = format!("200-byte SDS, {members} members, 32 in flight{}", on(cores));
        let load = Messages {
            members,
            cores,
            ..SDS
        };
        case(name, title, who, Load::Messages(load))
    };
    let (cost, goals) = (Metric::CpuPerDelivery, [WithinOfCase("sds-500", 1.3)]);
    vec![
        sds("sds-500", &[Mcdata, Floor][..], few, 1),
        sds("sds-5000", &[Mcdata, Floor], many, 1).target(cost, &goals),
        sds("sds-two-cores", &[Mcdata], few, 2).target(cost, &goals),
    ]
}

fn on(cores: usize) -> &'static str {
    match cores {
        1 => "",
        _ => ", two cores (one shared with the load)",
    }
}

fn latencies() -> Vec<Case> {
    let (members, per_second) = (100, 200);
    let beside = BesideFile {
        members: 4,
        per_second: 500,
        file_members: 200,
    };
    vec![
        case(
            "latency",
            format!("Latency of a 200-byte SDS, {members} members, {per_second} a second"),
            ALL,
            Load::Latency {
                members,
                per_second,
            },
        ),
        case(
            "beside-file",
            format!(
                "Latency of a 200-byte SDS, {} members, {} a second, beside a file to {}",
                beside.members, beside.per_second, beside.file_members
            ),
            &[Mcdata],
            Load::BesideFile(beside),
        )
        .target(Metric::P99, &[AtMost(10.0)]),
    ]
}

fn beside_criteria(crowd: usize) -> Case {
    let (members, per_second) = (4, 500);
    let title = format!(
        "Latency of a 200-byte SDS, {members} members, {per_second} a second, beside choosing by criteria among {crowd}"
    );
    let load = BesideCriteria {
        members,
        per_second,
        crowd,
    };
    case(
        "beside-criteria",
        title,
        &[Mcdata],
        Load::BesideCriteria(load),
    )
    .target(Metric::P99, &[AtMost(10.0)])
}

fn first_deliveries() -> Vec<Case> {
    let members = 10;
    let first = |name, how, is_pre_established| {
        let title = format!("Time to first delivery, {members} members, {how}");
        case(
            name,
            title,
            &[Mcdata],
            Load::FirstDelivery {
                members,
                is_pre_established,
            },
        )
    };
    vec![
        first("first-on-demand", "on demand", false),
        first("first-pre-established", "in pre-established sessions", true),
    ]
}

fn parse() -> Case {
    case(
        "parse",
        "Parsing a 1.5 KB INVITE",
        &[Mcdata, Rsip],
        Load::Parse,
    )
    .target(Metric::CpuPerMessage, &[CheaperThan(Rsip, 10.0)])
    .target(Metric::Allocations, &[AtMost(0.0)])
}

fn messages() -> Vec<Case> {
    let message = |name, pairs, per_second: Option<u32>| {
        let pace = per_second.map_or("unpaced".into(), |it| format!("{it} a second"));
        let title =
            format!("200-byte SDS by MESSAGE over UDP, {pairs} pairs, {pace} (Kamailio: proxied)");
        let load = Load::SipMessage(Pairs { pairs, per_second });
        case(name, title, &[Mcdata, Kamailio], load)
            .target(Metric::CpuPerMessage, &[CheaperThan(Kamailio, 2.0)])
    };
    vec![
        message("message", 32, None),
        message("message-paced", 8, Some(8000)),
    ]
}

fn set_ups(few: usize, many: usize) -> Vec<Case> {
    let set_up = |name, who, members, transport, cores| {
        let over = match transport {
            Transport::Udp => "UDP (Kamailio: proxied calls)",
            Transport::Tcp => "TCP",
        };
        let title = format!(
            "Set-up and release, {members} members, SIP over {over}{}",
            on(cores)
        );
        let load = SetUp {
            members,
            transport,
            cores,
        };
        case(name, title, who, Load::SetUp(load))
    };
    let (cost, goals) = (Metric::CpuPerSetUp, [WithinOfCase("set-up-500", 1.3)]);
    vec![
        set_up("set-up", ALL, 10, Transport::Udp, 1)
            .target(cost, &[CheaperThan(Kamailio, 2.0), WithinOf(Floor, 1.5)]),
        // An INVITE that names thousands does not fit a datagram.
        set_up("set-up-500", &[Mcdata, Floor], few, Transport::Tcp, 1),
        set_up("set-up-5000", &[Mcdata, Floor], many, Transport::Tcp, 1).target(cost, &goals),
        set_up("set-up-two-cores", &[Mcdata], few, Transport::Tcp, 2).target(cost, &goals),
    ]
}
