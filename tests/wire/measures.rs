//! The metrics of each core.

use rustix::process::Signal;

use crate::Server;
use crate::call::{Invite, gather};
use crate::common::eventually;
use crate::line::{FILE, short_data};
use crate::media::pattern;
use crate::phone::Phone;

/// `labels` are those after the core's.
fn per_core(server: &Server, name: &str, labels: &str) -> [f64; 2] {
    let metrics = server.metrics();
    [0, 1].map(|core| {
        let sample = metrics.get(&format!("mcdata_core_{name}{{core=\"{core}\"{labels}}}"));
        sample.copied().unwrap_or_default()
    })
}

fn total(server: &Server, name: &str) -> f64 {
    per_core(server, name, "").iter().sum()
}

fn await_total(server: &Server, name: &str, wanted: impl Fn(f64) -> bool) {
    eventually(|| {
        Some(total(server, name))
            .filter(|it| wanted(*it))
            .ok_or(format!("{name} is wrong"))
    });
}

#[test]
fn the_core_that_does_the_work_counts_it() {
    let server = Server::start();
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let core = (server.msrp.iter())
        .position(|it| bob.line.path.contains(&format!("{it}/")))
        .unwrap();
    for _ in 0..5 {
        assert_eq!(alice.line.say(&short_data("alice", &pattern(10_000))), 200);
        bob.line.hear();
    }
    server.await_metric("mcdata_deliveries_total", 5);
    for (name, least, most) in [
        ("messages_total", 5.0, 5.0),
        ("deliveries_total", 5.0, 5.0),
        ("latency_seconds_count", 5.0, 5.0),
        ("legs", 2.0, 2.0),
        ("received_bytes_total", 50_000.0, 56_000.0),
        ("sent_bytes_total", 50_000.0, 56_000.0),
    ] {
        let found = per_core(&server, name, "");
        assert!(
            (least..=most).contains(&found[core]) && found[1 - core] == 0.0,
            "{name}: {found:?}"
        );
    }
    let metrics = server.metrics();
    let is_last_bucket =
        |name: &&String| name.contains("latency_seconds_bucket") && name.contains("le=\"+Inf\"");
    assert_eq!(
        metrics
            .keys()
            .filter(is_last_bucket)
            .map(|it| metrics[it])
            .sum::<f64>(),
        5.0
    );
    assert!(
        per_core(&server, "busy_seconds_total", "")
            .iter()
            .all(|it| *it > 0.0)
    );

    let mut stranger = Phone::tcp(server.sip_tcp, "mallory");
    (0..64).for_each(|_| drop(Invite::session(&["bob"]).outcome(&mut stranger)));
    let refusals = per_core(&server, "refusals_total", ",status=\"404\",warning=\"141\"");
    assert!(
        refusals[0] + refusals[1] == 64.0 && !refusals.contains(&0.0),
        "{refusals:?}"
    );
}

#[test]
fn a_member_that_stops_reading_shows_as_slow_with_a_backlog() {
    let (server, file) = (Server::start(), pattern(16 << 20));
    let invite = Invite::file(&["bob", "carol"], file.len() as u64);
    let (mut alice, [mut bob, mut carol]) = gather(&server, invite, ["bob", "carol"]);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            alice
                .line
                .chunk("file", &format!("1-*/{}", file.len()), (FILE, &file), '$')
        });
        bob.line.hear();
    });
    await_total(&server, "slow_members", |it| it == 1.0);
    assert!(total(&server, "backlog_bytes") > f64::from(4 << 20));
    carol.line.hear();
    await_total(&server, "slow_members", |it| it == 0.0);
    await_total(&server, "backlog_bytes", |it| it == 0.0);
    assert!(total(&server, "latency_seconds_sum") >= 0.5);
}

#[test]
fn a_core_that_is_held_up_counts_a_stall() {
    let server = Server::start();
    let _session = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let before = total(&server, "stalls_total");
    server.process.signal(Signal::STOP);
    // Past the next sweep, and then some.
    std::thread::sleep(std::time::Duration::from_millis(500));
    server.process.signal(Signal::CONT);
    await_total(&server, "stalls_total", |it| it > before);
    server.await_log("a core stalled");
}
