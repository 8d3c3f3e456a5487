//! Starts each contender afresh, on free loopback ports.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use mcdata_security::Signer;
use serde_json::Value;

use crate::floor::Job;
use crate::load::proxied;
use crate::net::ANY_PORT;
use crate::process::{Process, folder};

const KAMAILIO: &str = "kamailio";
const COMMON_CFG: &str = include_str!("../kamailio/common.cfg");

/// What a client needs to know of a running mcdata.
pub(crate) struct Site {
    pub(crate) sip_udp: SocketAddr,
    pub(crate) sip_tcp: SocketAddr,
    pub(crate) signer: Signer,
}

/// `mcdata serve` with one core for each of `cpus`, and otherwise as `mcdata init` leaves it.
pub(crate) fn mcdata(program: &Path, cpus: &[usize]) -> Result<(Process, Site)> {
    mcdata_with(program, cpus, "")
}

/// The same with `users` added to the directory.
pub(crate) fn mcdata_with(program: &Path, cpus: &[usize], users: &str) -> Result<(Process, Site)> {
    let folder = folder()?;
    let init = Command::new(program)
        .arg("init")
        .arg(folder.path())
        .args(["--sip-port=0", "--msrp-port=0", "--admin-port=0"])
        .arg(format!("--cores={}", cpus.len()))
        .output()
        .with_context(|| format!("cannot run {}", program.display()))?;
    let complaint = String::from_utf8_lossy(&init.stderr);
    ensure!(init.status.success(), "mcdata init failed: {complaint}");
    let directory = folder.path().join("directory.toml");
    fs::write(&directory, fs::read_to_string(&directory)? + users)?;
    let keys = fs::read_to_string(folder.path().join("jwks.json"))?;

    let mut process = Process::start(cpus, folder, program, &["--json", "serve"])?;
    let ready: Value = serde_json::from_str(&process.first_line()?)?;
    let sip = |prefix: &str| {
        (ready["sip"].as_array().into_iter().flatten())
            .find_map(|it| it.as_str()?.strip_prefix(prefix)?.parse().ok())
            .with_context(|| format!("no {prefix} listener in {ready}"))
    };
    let site = Site {
        sip_udp: sip("udp:")?,
        sip_tcp: sip("tcp:")?,
        signer: Signer::new(&keys, None, None)?,
    };
    Ok((process, site))
}

/// The first line of `kamailio -v`, such as `kamailio 5.6.3 (x86_64/linux)`.
pub(crate) fn kamailio_version() -> Result<String> {
    let output = Command::new(KAMAILIO).arg("-v").output();
    let output = output.context("cannot run kamailio; benches/run installs it")?;
    let text = String::from_utf8_lossy(&output.stdout);
    let line = text.lines().next().unwrap_or_default();
    Ok(line.trim_start_matches("version:").trim().to_owned())
}

/// One worker, and the `fm` allocator, which costs less than the default.
fn kamailio(cpu: usize, script: &str, defines: &[String]) -> Result<Process> {
    let folder = folder()?;
    fs::write(folder.path().join("common.cfg"), COMMON_CFG)?;
    fs::write(folder.path().join("kamailio.cfg"), script)?;
    let flags = "-DD -E -f ./kamailio.cfg -m 1024 -M 32 -x fm -Y . -w .".split(' ');
    let defines = defines.iter().flat_map(|define| ["-A", define]);
    let arguments: Vec<_> = flags.chain(defines).collect();
    Process::start(&[cpu], folder, Path::new(KAMAILIO), &arguments)
}

/// How Kamailio passes MSRP on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Route {
    /// To the one receiver that the To-Path names.
    Relay,
    /// To everyone who has sent AUTH, by script.
    FanOut,
}

pub(crate) fn kamailio_msrp(cpu: usize, route: Route) -> Result<(Process, SocketAddr)> {
    let script = match route {
        Route::Relay => include_str!("../kamailio/msrp-relay.cfg"),
        Route::FanOut => include_str!("../kamailio/msrp-fanout.cfg"),
    };
    let address = TcpListener::bind(ANY_PORT)?.local_addr()?;
    let defines = [
        format!("LISTEN=tcp:{address}"),
        format!("SOCKET=\"tcp:{address}\""),
    ];
    let mut process = kamailio(cpu, script, &defines)?;
    process.wait_until(|| TcpStream::connect(address).ok())?;
    Ok((process, address))
}

pub(crate) fn kamailio_proxy(cpu: usize, next_hop: SocketAddr) -> Result<(Process, SocketAddr)> {
    // Bound first, so that it cannot be given the port that is about to be left free.
    let probe = UdpSocket::bind(ANY_PORT)?;
    let address = UdpSocket::bind(ANY_PORT)?.local_addr()?;
    let defines = [
        format!("LISTEN=udp:{address}"),
        format!("NEXT_HOP=\"sip:{next_hop}\""),
    ];
    let script = include_str!("../kamailio/sip-proxy.cfg");
    let mut process = kamailio(cpu, script, &defines)?;
    process.wait_until(|| proxied::ping(&probe, address).ok())?;
    Ok((process, address))
}

/// Where the floor listens. Only a set-up job serves `sip`.
pub(crate) struct Floor {
    pub(crate) msrp: SocketAddr,
    pub(crate) sip: SocketAddr,
}

pub(crate) fn floor(cpu: usize, job: &Job) -> Result<(Process, Floor)> {
    let folder = folder()?;
    fs::write(folder.path().join("job.json"), serde_json::to_vec(job)?)?;
    let program = std::env::current_exe()?;
    let mut process = Process::start(&[cpu], folder, &program, &["floor", "job.json"])?;
    let ports: [u16; 2] = serde_json::from_str(&process.first_line()?)?;
    let [msrp, sip] = ports.map(|port| (Ipv4Addr::LOCALHOST, port).into());
    Ok((process, Floor { msrp, sip }))
}
