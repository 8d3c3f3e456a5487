//! Which driver a node runs on, under a seccomp filter like that of a stock container.

mod common;

use std::collections::BTreeMap;
use std::process::Command;
use std::{env, fs, thread};

use common::{Overrides, Process, Server, mcdata, new_site, run_ok};
use rustix::thread::{CapabilitySet, remove_capability_from_bounding_set};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
use tempfile::TempDir;

const FALLING_BACK: &str = "falling back to epoll";
const CURE: &str = "in the container's seccomp profile";
const CORES: usize = 2;

type Denial = (libc::c_long, libc::c_int, &'static str);

const NOT_PERMITTED: Denial = (libc::SYS_io_uring_setup, libc::EPERM, "not permitted");
const NOT_IMPLEMENTED: Denial = (libc::SYS_io_uring_setup, libc::ENOSYS, "not implemented");
/// A ring can be made, and then not used.
const NOT_ENTERED: Denial = (libc::SYS_io_uring_enter, libc::EPERM, "not permitted");

/// Runs `work` on a thread on which the call fails, as it does in that thread's children.
fn denying<T: Send>((call, errno, _): Denial, work: impl FnOnce() -> T + Send) -> T {
    let filter = SeccompFilter::new(
        BTreeMap::from([(call, Vec::new())]),
        SeccompAction::Allow,
        SeccompAction::Errno(errno as u32),
        env::consts::ARCH.try_into().unwrap(),
    );
    let program: BpfProgram = filter.unwrap().try_into().unwrap();
    thread::scope(|scope| {
        let filtered = scope.spawn(|| {
            seccompiler::apply_filter(&program).unwrap();
            work()
        });
        filtered.join().unwrap()
    })
}

fn start(io: &str) -> Server {
    Server::with(Overrides {
        config: Some(&|text| format!("io = \"{io}\"\n{text}")),
        ..Overrides::default()
    })
}

/// For a server that is not started by [`start`].
fn site(io: &str) -> TempDir {
    let site = new_site(CORES);
    let path = site.path().join("mcdata.toml");
    let text = fs::read_to_string(&path).unwrap();
    fs::write(path, format!("io = \"{io}\"\n{text}")).unwrap();
    site
}

/// Returns what it wrote to standard output and to standard error.
fn succeed(command: &mut Command) -> (String, String) {
    let output = run_ok(command);
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (text(output.stdout), text(output.stderr))
}

fn rings(process: &Process) -> usize {
    let files = fs::read_dir(format!("/proc/{}/fd", process.child.id())).unwrap();
    let targets = files.filter_map(|file| fs::read_link(file.ok()?.path()).ok());
    targets
        .filter(|target| target.as_os_str() == "anon_inode:[io_uring]")
        .count()
}

/// The whole log, which is complete only once the server has stopped.
fn stop(mut server: Server) -> String {
    assert!(server.process.terminate().success());
    server.log()
}

#[track_caller]
fn assert_one_warning(log: &str, (.., why): Denial) {
    let found: Vec<_> = log.lines().filter(|it| it.contains(FALLING_BACK)).collect();
    let is_whole = |line: &str| ["WARN", why, CURE].iter().all(|part| line.contains(part));
    assert!(matches!(found[..], [only] if is_whole(only)), "{log}");
}

fn deliver_a_text_and_a_file(server: &Server) {
    let bob = Process::spawn(&mut server.command(&[
        "--json",
        "listen",
        "--as=bob",
        "--download-dir=bob",
    ]));
    assert_eq!(bob.json()["event"], "logged-on");
    let send = |what| succeed(&mut server.command(&["send", "--as=alice", "--to=bob", what]));
    send("Go to gate 4");
    assert_eq!(bob.json()["text"], "Go to gate 4");
    let map: Vec<_> = (0..3_000_000_u32).map(|n| (n % 251) as u8).collect();
    fs::write(server.dir().join("map"), &map).unwrap();
    send("--file=map");
    let saved = server.dir().join(bob.json()["path"].as_str().unwrap());
    assert!(fs::read(saved).unwrap() == map);
}

#[test]
fn auto_falls_back_says_why_and_delivers() {
    for denial in [NOT_PERMITTED, NOT_IMPLEMENTED, NOT_ENTERED] {
        let server = denying(denial, || start("auto"));
        assert_eq!(rings(&server.process), 0);
        deliver_a_text_and_a_file(&server);
        assert_one_warning(&stop(server), denial);
    }
}

#[test]
fn the_demo_falls_back_says_why_and_delivers() {
    for denial in [NOT_PERMITTED, NOT_IMPLEMENTED] {
        let mut demo = mcdata();
        demo.args(["demo", "--file-bytes=300000"])
            .env_remove("MCDATA_LOG");
        let (output, log) = denying(denial, || succeed(&mut demo));
        assert!(output.contains("Every byte arrived"), "{output}");
        assert_one_warning(&log, denial);
    }
}

#[test]
fn uring_does_not_start_and_names_the_cure() {
    for denial in [NOT_PERMITTED, NOT_IMPLEMENTED, NOT_ENTERED] {
        let site = site("uring");
        let log = site.path().join("log");
        let mut serve = mcdata();
        serve.arg("serve").current_dir(&site);
        serve.stderr(fs::File::create(&log).unwrap());
        let status = denying(denial, || Process::spawn(&mut serve).wait());
        assert_eq!(status.code(), Some(1));
        let log = fs::read_to_string(log).unwrap();
        for part in [
            "error: cannot set up io_uring",
            denial.2,
            CURE,
            "io = \"auto\"",
        ] {
            assert!(log.contains(part), "{part} in {log}");
        }
    }
}

#[test]
fn epoll_makes_no_ring_and_gives_no_warning() {
    for server in [start("epoll"), denying(NOT_PERMITTED, || start("epoll"))] {
        assert_eq!(rings(&server.process), 0);
        let log = stop(server);
        assert!(!log.contains("io_uring"), "{log}");
    }
}

#[test]
fn auto_has_a_ring_on_each_core_unless_it_says_otherwise() {
    let server = start("auto");
    let rings = rings(&server.process);
    let log = stop(server);
    let has_fallen_back = log.contains(FALLING_BACK);
    assert_eq!(rings, if has_fallen_back { 0 } else { CORES }, "{log}");
    let is_required = env::var("MCDATA_TEST_IO").is_ok_and(|it| it == "uring");
    assert!(!(has_fallen_back && is_required), "{log}");
}

#[test]
fn locked_memory_for_one_ring_of_two_leaves_no_core_on_a_ring() {
    // It fails for a user who has no such capability to pass on.
    let _ = remove_capability_from_bounding_set(CapabilitySet::IPC_LOCK);
    let site = site("auto");
    let log = site.path().join("log");
    let mut serve = Command::new("sh");
    serve.args(["-c", "ulimit -l 500 && exec \"$0\" --json serve"]);
    serve.arg(mcdata().get_program()).current_dir(&site);
    serve.stderr(fs::File::create(&log).unwrap());
    let mut server = Process::spawn(&mut serve);
    assert_eq!(server.json()["cores"], CORES);
    let rings = rings(&server);
    assert!(server.terminate().success());
    let log = fs::read_to_string(log).unwrap();
    // Whether rings are charged depends on the kernel.
    let has_fallen_back = log.contains(FALLING_BACK);
    assert_eq!(rings, if has_fallen_back { 0 } else { CORES }, "{log}");
}
