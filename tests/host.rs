//! Raising and judging the host's limits, through the binary under limits that a shell has lowered.

mod common;

use std::fs;
use std::io::Read;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use common::{Process, Server, eventually, mcdata, new_site, run_ok};
use rustix::thread::{CapabilitySet, remove_capability_from_bounding_set};
use serde_json::Value;
use tempfile::TempDir;

const OPEN_FILES: &str = "the open-file limit";
/// The hard limit as well as the soft one.
const LOW_HARD_LIMIT: &str = "ulimit -n 200";
const LOW_SOFT_LIMIT: &str = "ulimit -n 900 && ulimit -Sn 32";

/// A site of one core that needs about 740 open files.
fn site() -> TempDir {
    let site = new_site(1);
    let limits = "[limits]\nsip-connections = 100\nmsrp-connections = 500";
    edit(&site, "[limits]", limits);
    site
}

fn edit(site: &TempDir, from: &str, to: &str) {
    let path = site.path().join("mcdata.toml");
    let text = fs::read_to_string(&path).unwrap();
    assert!(text.contains(from), "{from}");
    fs::write(path, text.replacen(from, to, 1)).unwrap();
}

fn under(limits: &str, site: &Path, args: &[&str]) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("{limits} && exec \"$@\""), "sh"]);
    command.arg(mcdata().get_program()).args(args);
    command.current_dir(site).env_remove("MCDATA_LOG");
    command
}

fn stderr(output: Output) -> String {
    String::from_utf8(output.stderr).unwrap()
}

/// Keeps a capability from this thread's children. It fails for a user who has none to pass on.
fn withhold(capability: CapabilitySet) {
    let _ = remove_capability_from_bounding_set(capability);
}

fn may_raise_hard_limits() -> bool {
    let script = format!("{LOW_HARD_LIMIT} && ulimit -Hn 201");
    let output = Command::new("sh").args(["-c", &script]).output();
    output.unwrap().status.success()
}

/// What `check --json` says of one limit.
fn warning(limits: &str, site: &TempDir, limit: &str) -> Option<Value> {
    let output = run_ok(&mut under(limits, site.path(), &["--json", "check"]));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(stderr(output), "");
    let mut warnings = report["warnings"].as_array().unwrap().iter();
    warnings.find(|it| it["limit"] == limit).cloned()
}

/// The soft open-file limit that a server runs with, and its log.
fn serve(limits: &str, site: &TempDir) -> (u64, String) {
    let log = site.path().join("log");
    let mut command = under(limits, site.path(), &["--json", "serve"]);
    let mut server = Process::spawn(command.stderr(fs::File::create(&log).unwrap()));
    assert_eq!(server.json()["cores"], 1);
    let limits = fs::read_to_string(format!("/proc/{}/limits", server.child.id())).unwrap();
    let (_, files) = limits.split_once("Max open files").unwrap();
    let soft = files.split_whitespace().next().unwrap().parse().unwrap();
    assert!(server.terminate().success());
    (soft, fs::read_to_string(log).unwrap())
}

#[test]
fn a_low_soft_limit_is_raised_and_is_no_cause_for_a_warning() {
    let site = site();
    assert_eq!(warning(LOW_SOFT_LIMIT, &site, OPEN_FILES), None);
    let (limit, log) = serve(LOW_SOFT_LIMIT, &site);
    assert_eq!(limit, 900);
    assert!(!log.contains(OPEN_FILES), "{log}");
}

#[test]
fn a_low_hard_limit_is_raised_only_with_the_privilege() {
    let site = site();
    let is_privileged = may_raise_hard_limits();
    let (limit, _) = serve(LOW_HARD_LIMIT, &site);
    assert_eq!(limit > 600, is_privileged, "{limit}");
    let warning = warning(LOW_HARD_LIMIT, &site, OPEN_FILES);
    assert_eq!(warning.is_none(), is_privileged, "{warning:?}");
}

#[test]
fn check_and_serve_give_the_same_warning_and_succeed() {
    withhold(CapabilitySet::SYS_RESOURCE);
    let site = site();
    let warning = warning(LOW_HARD_LIMIT, &site, OPEN_FILES).unwrap();
    assert_eq!(warning["value"], 200);
    let needed = warning["needed"].as_u64().unwrap();
    assert!((600..900).contains(&needed), "{needed}");
    let (purpose, cure) = (warning["for"].as_str(), warning["cure"].as_str());
    let (purpose, cure) = (purpose.unwrap(), cure.unwrap());
    let line = format!("{OPEN_FILES} is 200, but {needed} is needed for {purpose}; {cure}\n");

    let text = stderr(run_ok(&mut under(LOW_HARD_LIMIT, site.path(), &["check"])));
    assert!(text.contains(&format!("warning: {line}")), "{text}");
    let (_, log) = serve(LOW_HARD_LIMIT, &site);
    assert!(log.contains(&format!("INFO {line}")), "{log}");

    // An address of the documentation range makes the site public, and cannot be bound.
    let public = "[sip]\nlisten = [\"udp:192.0.2.1:0\"";
    edit(&site, "[sip]\nlisten = [\"udp:127.0.0.1:0\"", public);
    let log = site.path().join("log");
    let mut command = under(LOW_HARD_LIMIT, site.path(), &["serve"]);
    let _server = Process::spawn(command.stderr(fs::File::create(&log).unwrap()));
    eventually(|| {
        let log = fs::read_to_string(&log).unwrap();
        log.contains(&format!("WARN {line}"))
            .then_some(())
            .ok_or(log)
    });
}

#[test]
fn check_warns_of_locked_memory_if_that_stops_serve() {
    withhold(CapabilitySet::IPC_LOCK);
    let (site, limits) = (site(), "ulimit -l 64");
    edit(&site, "# io = \"auto\"", "io = \"uring\"");
    let warning = warning(limits, &site, "the locked-memory limit in KiB");
    let log = site.path().join("log");
    let mut command = under(limits, site.path(), &["serve"]);
    command.stderr(fs::File::create(&log).unwrap());
    let mut server = command.stdout(Stdio::piped()).spawn().unwrap();
    // Whether it starts depends on the kernel.
    let has_started = server.stdout.as_mut().unwrap().read(&mut [0]).unwrap() > 0;
    server.kill().unwrap();
    server.wait().unwrap();
    let log = fs::read_to_string(log).unwrap();
    assert!(has_started || warning.is_some(), "{log}");
}

#[test]
fn check_warns_of_more_cores_than_cpus() {
    let site = site();
    let cpus = std::thread::available_parallelism().unwrap().get();
    edit(&site, "cores = 1", &format!("cores = {}", cpus + 1));
    let warning = warning("true", &site, "the number of usable CPUs").unwrap();
    assert_eq!(warning["value"], cpus);
    assert_eq!(warning["needed"], cpus + 1);
}

#[test]
fn the_demo_is_quiet_under_a_low_limit() {
    withhold(CapabilitySet::SYS_RESOURCE);
    let args = ["demo", "--file-bytes=1000"];
    let output = run_ok(&mut under(LOW_HARD_LIMIT, Path::new("."), &args));
    assert_eq!(stderr(output), "");
}

#[test]
fn load_raises_its_limit_or_says_what_it_needs() {
    withhold(CapabilitySet::SYS_RESOURCE);
    let server = Server::start();
    let args = ["load", "--members=40", "--messages=1"];
    run_ok(&mut under(LOW_SOFT_LIMIT, server.dir(), &args));
    let output = under("ulimit -n 32", server.dir(), &args).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let error = stderr(output);
    assert!(error.contains("open files and may have 32;"), "{error}");
}

#[test]
fn a_data_dir_without_room_gets_a_warning_and_one_that_cannot_be_made_stops_the_server() {
    const LIMIT: &str = "the free disk space for data-dir in MiB";
    let site = site();
    edit(
        &site,
        "# spool-bytes = 8000000000",
        "spool-bytes = 9000000000000000000",
    );
    assert!(warning("true", &site, LIMIT).is_some());
    edit(&site, "9000000000000000000", "1");
    assert!(warning("true", &site, LIMIT).is_none());

    edit(
        &site,
        "data-dir = \"data\"",
        "data-dir = \"mcdata.toml/data\"",
    );
    let output = under("true", site.path(), &["serve"]).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(stderr(output).contains("mcdata.toml/data (data-dir)"));
}
