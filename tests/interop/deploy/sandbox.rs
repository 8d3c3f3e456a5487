//! The unit's filters and the container's seccomp profile allow all that strace sees mcdata do.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::net::UnixDatagram;
use std::path::Path;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::common::{self, eventually, mcdata, new_site};
use crate::support::process::{MCDATA, Process};

const UNIT: &str = include_str!("../../../deploy/systemd/mcdata.service");
const PROFILE: &str = include_str!("../../../deploy/container/seccomp.json");
const FAMILIES: [(&str, i32); 4] = [
    ("AF_UNIX", libc::AF_UNIX),
    ("AF_INET", libc::AF_INET),
    ("AF_INET6", libc::AF_INET6),
    ("AF_NETLINK", libc::AF_NETLINK),
];

/// System calls, and the address families of sockets.
type Names = BTreeSet<String>;

/// The calls of a name in SystemCallFilter, which may be a set of calls and of other sets.
fn expand(name: &str) -> Names {
    if !name.starts_with('@') {
        return [name.into()].into();
    }
    let listing =
        Process::spawn("systemd-analyze", |it| it.args(["syscall-filter", name])).succeed();
    let members = listing.lines().skip(1).map(str::trim);
    (members.filter(|it| !it.is_empty() && !it.starts_with('#')))
        .flat_map(expand)
        .collect()
}

fn allowed_by_unit() -> Names {
    let mut allowed = Names::new();
    for (key, value) in UNIT.lines().filter_map(|line| line.split_once('=')) {
        if ["SystemCallFilter", "RestrictAddressFamilies"].contains(&key) {
            let names = value.trim_start_matches('~').split(' ').flat_map(expand);
            match value.starts_with('~') {
                true => allowed = &allowed - &names.collect(),
                false => allowed.extend(names),
            }
        }
    }
    allowed
}

fn allowed_by_profile() -> Names {
    let profile: Value = serde_json::from_str(PROFILE).unwrap();
    // The C library does without clone3 only if it gets this error.
    assert_eq!(profile["defaultErrnoRet"], libc::ENOSYS);
    let mut allowed = Names::from(["clone3".into()]);
    for rule in profile["syscalls"].as_array().unwrap() {
        assert_eq!(rule["action"], "SCMP_ACT_ALLOW");
        let names = rule["names"].as_array().unwrap();
        allowed.extend(names.iter().map(|it| it.as_str().unwrap().into()));
        if names[0] == "socket" {
            let family = FAMILIES.iter().find(|it| rule["args"][0]["value"] == it.1);
            allowed.insert(family.unwrap().0.into());
        }
    }
    allowed
}

fn traced(folder: &Path, line: &str) -> Process {
    Process::spawn("strace", |command| {
        command
            .args(["-f", "-qq", "-o", "trace", "-E"])
            .arg(format!("NOTIFY_SOCKET={}", folder.join("notify").display()))
            .args(["-E", "WATCHDOG_USEC=1000000", MCDATA, "--json"])
            .args(line.split(' '))
    })
}

/// Waits for a traced command to succeed, and returns what it used.
fn used(mut process: Process) -> Names {
    process.succeed();
    let mut used = Names::new();
    for line in process.read("trace").lines() {
        let call = line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ');
        // The other lines are signals, and the ends of interrupted calls.
        if call.starts_with(|c: char| c.is_ascii_lowercase()) {
            let (name, args) = call.split_once('(').unwrap();
            used.insert(name.into());
            if name == "socket" {
                used.insert(args.split(',').next().unwrap().into());
            }
        }
    }
    used
}

#[track_caller]
fn assert_allowed(used: &Names, allowed: &Names, expected: &[&str]) {
    for name in expected {
        assert!(used.contains(*name), "{name} is not among {used:?}");
    }
    assert_eq!(used - allowed, Names::new(), "these would be refused");
    for name in ["mount", "ptrace", "bpf", "keyctl", "AF_PACKET"] {
        assert!(!allowed.contains(name), "{name} is allowed");
    }
}

/// What a server uses from start to drain, with a reload and a file that spills, and what `check`
/// and a client that looks up a name use.
fn used_in_service(io: &str) -> Names {
    let site = new_site(2);
    let path = site.path().join("mcdata.toml");
    let text = (fs::read_to_string(&path).unwrap())
        .replace("# io = \"auto\"", &format!("io = \"{io}\""))
        .replace("# records =", "records =")
        .replace("# log-bytes = 33554432", "log-bytes = 1048576");
    fs::write(&path, text).unwrap();
    let run = |line: &str| traced(site.path(), &format!("{line} --config={}", path.display()));

    let systemd = UnixDatagram::bind(site.path().join("notify")).unwrap();
    systemd.set_nonblocking(true).unwrap();
    let hear = |state: &str| {
        let (mut heard, mut buffer) = (String::new(), [0; 1024]);
        eventually(|| {
            while let Ok(length) = systemd.recv(&mut buffer) {
                heard += &String::from_utf8_lossy(&buffer[..length]);
            }
            (heard.contains(state).then_some(())).ok_or(format!("no {state} in {heard:?}"))
        });
    };
    let mut server = run("serve");
    let ready: Value = server.wait_until("it is ready", |it| {
        serde_json::from_str(it.read("stdout.log").lines().next()?).ok()
    });
    hear("READY=1");
    let pid = server.read("trace").split(' ').next().unwrap().parse();
    let signal = |signal| kill_process(Pid::from_raw(pid.clone().unwrap()).unwrap(), signal);
    signal(Signal::HUP).unwrap();
    hear("READY=1");

    let mut listeners = ready["sip"].as_array().unwrap().iter();
    let port = listeners.find_map(|it| it.as_str()?.strip_prefix("tcp:127.0.0.1:"));
    let address = format!("--server=localhost:{}", port.unwrap());
    let [bob, carol] = ["bob", "carol"].map(|user| {
        let listen = ["--json", "listen", &address, "--as", user];
        let listener = common::Process::spawn(mcdata().current_dir(&site).args(listen));
        assert_eq!(listener.json()["event"], "logged-on");
        listener
    });
    // The file outgrows the log while carol is stopped, so she gets it from the spool.
    let file = site.path().join("map.bin");
    fs::write(&file, vec![7; 3 << 20]).unwrap();
    kill_process(Pid::from_child(&carol.child), Signal::STOP).unwrap();
    let send = format!("send {address} --as=alice --to=bob,carol --file");
    let sender = run(&format!("{send}={}", file.display()));
    assert_eq!(bob.json()["event"], "file");
    kill_process(Pid::from_child(&carol.child), Signal::CONT).unwrap();
    assert_eq!(carol.json()["event"], "file");
    drop((bob, carol));

    let mut all = &used(sender) | &used(run("check"));
    // This also makes room in the socket's short queue.
    hear("WATCHDOG=1");
    signal(Signal::TERM).unwrap();
    hear("STOPPING=1");
    all.extend(used(server));
    all
}

#[test]
fn the_service_on_io_uring_needs_nothing_that_is_refused() {
    let used = used_in_service("uring");
    for allowed in [allowed_by_unit(), allowed_by_profile()] {
        let expected = ["io_uring_enter", "sched_setaffinity", "AF_UNIX"];
        assert_allowed(&used, &allowed, &expected);
    }
}

#[test]
fn the_service_on_epoll_needs_nothing_that_is_refused() {
    let used = used_in_service("epoll");
    assert!(!used.contains("io_uring_enter"));
    for allowed in [allowed_by_unit(), allowed_by_profile()] {
        assert_allowed(&used, &allowed, &["pwrite64", "AF_INET"]);
    }
}

#[test]
fn the_demo_needs_nothing_that_the_container_refuses() {
    let folder = tempfile::tempdir().unwrap();
    let used = used(traced(folder.path(), "demo --file-bytes=1000000"));
    assert_allowed(&used, &allowed_by_profile(), &["io_uring_setup", "kill"]);
}
