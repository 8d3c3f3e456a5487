//! Backlogs that outgrow memory, on a real disk.

use std::fs;
use std::os::unix::fs::MetadataExt;

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use crate::call::{Invite, Party, SUCCEEDED, gather};
use crate::common::eventually;
use crate::line::{FILE, short_data};
use crate::media::pattern;
use crate::phone::Phone;
use crate::{Server, site};

const MIB: usize = 1 << 20;
const SMALL_LOG: (&str, &str) = ("# log-bytes = 33554432", "log-bytes = 1048576");

/// The disk space that the spool takes. It has no name, but its descriptor shows its folder.
fn spool_disk_bytes(server: &Server) -> u64 {
    let folder = server.dir().join("data").canonicalize().unwrap();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    let mut open = fs::read_dir(format!("/proc/{}/fd", server.process.child.id())).unwrap();
    let spool = open.find_map(|it| {
        let path = it.ok()?.path();
        fs::read_link(&path)
            .ok()?
            .starts_with(&folder)
            .then_some(path)
    });
    fs::metadata(spool.unwrap()).unwrap().blocks() * 512
}

fn await_failure(server: &Server, kind: &str) {
    let name = format!("mcdata_spool_failures_total{{kind=\"{kind}\"}}");
    eventually(|| server.metrics().remove(&name).ok_or(format!("no {name}")));
}

fn send_file(sender: &mut Party, file: &[u8]) {
    let range = format!("1-*/{}", file.len());
    assert_eq!(sender.line.chunk("file", &range, (FILE, file), '$'), 200);
}

#[test]
fn a_member_that_sleeps_through_a_file_catches_up_from_disk() {
    let (server, file) = (site(&[SMALL_LOG], ""), pattern(24 * MIB));
    let invite = Invite::file(&["bob", "carol"], file.len() as u64);
    let (mut alice, [mut bob, mut carol]) = gather(&server, invite, ["bob", "carol"]);
    std::thread::scope(|scope| {
        scope.spawn(|| send_file(&mut alice, &file));
        assert!(bob.line.hear().body == file);
    });
    alice.hang_up(&format!("Reason: {SUCCEEDED}\r\n"));
    eventually(|| match server.metric("mcdata_log_bytes") as usize {
        ..MIB => Ok(()),
        held => Err(format!("{held} bytes are in memory")),
    });
    assert!(server.metric("mcdata_spool_bytes") as usize > 12 * MIB);
    assert!(spool_disk_bytes(&server) > 0);

    assert!(carol.line.hear().body == file);
    for member in [&mut bob, &mut carol] {
        assert_eq!(member.phone.expect("BYE").header("Reason"), SUCCEEDED);
    }
    server.await_metric("mcdata_spool_bytes", 0);
    server.await_metric("mcdata_read_back_bytes", 0);
    assert!(spool_disk_bytes(&server) < MIB as u64);
}

#[test]
fn a_late_member_gets_spilled_messages_in_order() {
    let server = site(&[(SMALL_LOG.0, "log-bytes = 65536")], "");
    let [mut alice, bob, carol] = ["alice", "bob", "carol"].map(|user| Phone::on(&server, user));
    let dialog = Invite::session(&["bob", "carol"]).send(&mut alice);
    let mut bob = Party::answer(bob);
    let mut alice = Party::answered(alice, dialog);
    let messages: Vec<_> = (0..300)
        .map(|n| short_data("alice", &pattern(n * 30)))
        .collect();
    for message in &messages {
        assert_eq!(alice.line.say(message), 200);
        assert!(bob.line.hear().body == message.1);
    }
    assert!(server.metric("mcdata_spilled_bytes_total") as usize > MIB);
    let mut carol = Party::answer(carol);
    for (content_type, body) in &messages {
        let frame = carol.line.hear();
        assert!(frame.header("Content-Type") == *content_type && frame.body == *body);
    }
}

#[test]
fn the_spool_stays_under_its_quota() {
    let quota = ("# spool-bytes = 8000000000", "spool-bytes = 2097152");
    let (server, file) = (site(&[SMALL_LOG, quota], ""), pattern(24 * MIB));
    let invite = Invite::file(&["bob", "carol"], file.len() as u64);
    let (mut alice, [mut bob, mut carol]) = gather(&server, invite, ["bob", "carol"]);
    std::thread::scope(|scope| {
        scope.spawn(|| send_file(&mut alice, &file));
        scope.spawn(|| assert!(bob.line.hear().body == file));
        await_failure(&server, "quota");
        assert!(server.metric("mcdata_spool_bytes") as usize <= 2 * MIB);
        assert!(
            carol
                .phone
                .expect("BYE")
                .header("Reason")
                .contains("too slow")
        );
    });
    assert!(server.log().contains("limits.spool-bytes is used up"));
    server.await_metric("mcdata_spool_bytes", 0);
}

#[test]
fn a_disk_that_fills_up_loses_nothing() {
    let (server, file) = (site(&[SMALL_LOG], ""), pattern(24 * MIB));
    let (current, maximum) = (Some(3 * MIB as u64 / 2), None);
    let process = Pid::from_child(&server.process.child);
    prlimit(Some(process), Resource::Fsize, Rlimit { current, maximum }).unwrap();
    let [mut alice, bob, carol] = ["alice", "bob", "carol"].map(|user| Phone::on(&server, user));
    let dialog = Invite::file(&["bob", "carol"], file.len() as u64).send(&mut alice);
    let mut bob = Party::answer(bob);
    let mut alice = Party::answered(alice, dialog);
    std::thread::scope(|scope| {
        scope.spawn(|| send_file(&mut alice, &file));
        scope.spawn(|| assert!(bob.line.hear().body == file));
        await_failure(&server, "write");
        assert!(Party::answer(carol).line.hear().body == file);
    });
    assert!(server.log().contains("cannot spill a log"));
}
