//! Starts the real server for a test, on free loopback ports.

// Each test binary uses its own part of this.
#![allow(dead_code)]

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

/// Bounds every wait. It is long, so that a busy machine fails no test.
pub(crate) const PATIENCE: Duration = Duration::from_secs(120);
const POLL: Duration = Duration::from_millis(20);

/// The binary under test.
pub(crate) fn mcdata() -> Command {
    Command::new(env!("CARGO_BIN_EXE_mcdata"))
}

#[track_caller]
pub(crate) fn run_ok(command: &mut Command) -> Output {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    output
}

/// Like [`run_ok`], and returns standard output.
#[track_caller]
pub(crate) fn succeed(command: &mut Command) -> String {
    String::from_utf8(run_ok(command).stdout).unwrap()
}

/// What `mcdata init` writes, on free ports.
pub(crate) fn new_site(cores: usize) -> TempDir {
    let (site, mut init) = (tempfile::tempdir().unwrap(), mcdata());
    init.arg("init")
        .arg(site.path())
        .arg(format!("--cores={cores}"));
    run_ok(init.args(["--sip-port=0", "--msrp-port=0", "--admin-port=0"]));
    site
}

/// Tries until `attempt` succeeds, and panics with its last error if it never does.
pub(crate) fn eventually<T>(mut attempt: impl FnMut() -> Result<T, String>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(why) => assert!(Instant::now() < deadline, "{why}"),
        }
        thread::sleep(POLL);
    }
}

/// A child whose output is read line by line. Dropping it kills it.
pub(crate) struct Process {
    pub(crate) child: Child,
    lines: mpsc::Receiver<String>,
}

impl Process {
    pub(crate) fn spawn(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let stdout = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            stdout
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
        });
        Self { child, lines }
    }

    pub(crate) fn line(&self) -> String {
        self.lines
            .recv_timeout(PATIENCE)
            .expect("another line of output")
    }

    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.line()).unwrap()
    }

    pub(crate) fn wait(&mut self) -> ExitStatus {
        eventually(|| {
            self.child
                .try_wait()
                .unwrap()
                .ok_or("still running".to_owned())
        })
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Sends SIGTERM and waits.
    pub(crate) fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Changes to the site that `mcdata init` writes. Each takes a file's text and returns the new.
#[derive(Default)]
pub(crate) struct Overrides<'a> {
    pub(crate) config: Option<&'a dyn Fn(String) -> String>,
    pub(crate) directory: Option<&'a dyn Fn(String) -> String>,
}

/// `mcdata serve` on two cores, for the domain mcx.example. Its log is shown if the test fails.
pub(crate) struct Server {
    pub(crate) process: Process,
    pub(crate) sip_udp: SocketAddr,
    pub(crate) sip_tcp: SocketAddr,
    /// One per core.
    pub(crate) msrp: Vec<SocketAddr>,
    pub(crate) admin: SocketAddr,
    site: TempDir,
}

impl Server {
    pub(crate) fn start() -> Self {
        Self::with(Overrides::default())
    }

    pub(crate) fn with(overrides: Overrides<'_>) -> Self {
        let site = new_site(2);
        let edit = |name: &str, change: &dyn Fn(String) -> String| {
            let path = site.path().join(name);
            fs::write(&path, change(fs::read_to_string(&path).unwrap())).unwrap();
        };
        edit("mcdata.toml", overrides.config.unwrap_or(&|text| text));
        // Unset, the site keeps "auto", which also runs where io_uring is denied.
        if let Ok(io) = std::env::var("MCDATA_TEST_IO") {
            edit(
                "mcdata.toml",
                &|text| match text.lines().any(|line| line.starts_with("io =")) {
                    true => text,
                    false => format!("io = \"{io}\"\n{text}"),
                },
            );
        }
        edit(
            "directory.toml",
            overrides.directory.unwrap_or(&|text| text),
        );

        let log_path = site.path().join("server.log");
        let log = fs::File::create(&log_path).unwrap();
        let process = Process::spawn(
            mcdata()
                .current_dir(&site)
                .args(["--json", "serve"])
                .stderr(log),
        );
        let Ok(ready) = process.lines.recv_timeout(PATIENCE) else {
            panic!(
                "the server did not start: {}",
                fs::read_to_string(log_path).unwrap()
            );
        };
        let ready: Value = serde_json::from_str(&ready).unwrap();
        let listeners = |key: &str, prefix: &str| -> Vec<SocketAddr> {
            let all = ready[key].as_array().unwrap().iter();
            all.filter_map(|it| it.as_str()?.strip_prefix(prefix)?.parse().ok())
                .collect()
        };
        let (sip_udp, sip_tcp) = (listeners("sip", "udp:")[0], listeners("sip", "tcp:")[0]);
        // Commands run in the site's folder then find the server as they would on fixed ports.
        edit("mcdata.toml", &|text| {
            text.replacen("udp:127.0.0.1:0", &format!("udp:{sip_udp}"), 1)
                .replacen("tcp:127.0.0.1:0", &format!("tcp:{sip_tcp}"), 1)
        });
        let (msrp, admin) = (
            listeners("msrp", "tcp:"),
            ready["admin"].as_str().unwrap().parse().unwrap(),
        );
        Self {
            process,
            sip_udp,
            sip_tcp,
            msrp,
            admin,
            site,
        }
    }

    /// The site's folder.
    pub(crate) fn dir(&self) -> &Path {
        self.site.path()
    }

    pub(crate) fn config(&self) -> PathBuf {
        self.dir().join("mcdata.toml")
    }

    /// `mcdata ARGS`, to be run in the site's folder.
    pub(crate) fn command(&self, args: &[&str]) -> Command {
        let mut command = mcdata();
        command.current_dir(self.dir()).args(args);
        command
    }

    /// An access token for `alice`, or for a whole MCData ID.
    pub(crate) fn token(&self, user: &str) -> String {
        succeed(&mut self.command(&["token", user]))
            .trim()
            .to_owned()
    }

    /// The status and body of a GET on the admin listener.
    pub(crate) fn get(&self, path: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(self.admin).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
            .write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())
            .unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        (
            head.split(' ').nth(1).unwrap().parse().unwrap(),
            body.to_owned(),
        )
    }

    /// Every sample of /metrics, by name.
    pub(crate) fn metrics(&self) -> BTreeMap<String, f64> {
        samples(&self.get("/metrics").1)
    }

    /// Waits for a metric to have a value, since the cores publish theirs with a delay.
    pub(crate) fn await_metric(&self, name: &str, value: u64) {
        eventually(|| match self.metrics()[name] {
            found if found == value as f64 => Ok(()),
            found => Err(format!("{name} is {found}, not {value}")),
        });
    }

    /// Waits for every gauge to be zero, but for the two that RFC 3261 keeps up for 32 s.
    pub(crate) fn await_idle(&self) {
        eventually(|| {
            let text = self.get("/metrics").1;
            let samples = samples(&text);
            let gauges = text
                .lines()
                .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" gauge"));
            let gauges: Vec<_> = gauges
                .filter(|name| !OUTLASTING_GAUGES.contains(name))
                .collect();
            assert!(gauges.contains(&"mcdata_dialogs"), "{text}");
            let is_gauge = |sample: &str| {
                sample
                    .split('{')
                    .next()
                    .is_some_and(|it| gauges.contains(&it))
            };
            let busy: Vec<_> = samples
                .iter()
                .filter(|(name, value)| is_gauge(name) && **value != 0.0)
                .collect();
            busy.is_empty()
                .then_some(())
                .ok_or(format!("not idle: {busy:?}"))
        });
    }

    /// Replaces text, which must be there, in one of the site's files.
    pub(crate) fn edit(&self, name: &str, old: &str, new: &str) {
        let path = self.dir().join(name);
        let text = fs::read_to_string(&path).unwrap();
        assert!(text.contains(old), "no {old} in {name}");
        fs::write(path, text.replacen(old, new, 1)).unwrap();
    }

    /// Sends SIGHUP, and returns whether the reload succeeded.
    pub(crate) fn reload(&self) -> bool {
        let counts = || {
            let metrics = self.metrics();
            ["ok", "failed"].map(|it| metrics[&format!("mcdata_reloads_total{{result=\"{it}\"}}")])
        };
        let before = counts();
        self.process.signal(Signal::HUP);
        eventually(|| match counts() {
            after if after == before => Err("no reload".into()),
            after => Ok(after[0] > before[0]),
        })
    }

    /// Sends SIGTERM, and returns once every core is draining. Something must keep it from exiting.
    pub(crate) fn drain(&self) {
        self.process.signal(Signal::TERM);
        self.await_metric("mcdata_draining", 1);
        // This question follows the order through each core's mailbox.
        assert_eq!(self.get("/healthz").0, 200);
    }

    /// Waits for a line of the log that holds `text`.
    pub(crate) fn await_log(&self, text: &str) -> String {
        eventually(|| {
            let log = self.log();
            let mut whole = log
                .split_inclusive('\n')
                .filter(|line| line.ends_with('\n'));
            whole
                .find(|line| line.contains(text))
                .map(String::from)
                .ok_or(format!("no {text} in the log"))
        })
    }

    /// What the server has logged so far.
    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.dir().join("server.log")).unwrap_or_default()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("the server's log:\n{}", self.log());
        }
    }
}

fn samples(metrics: &str) -> BTreeMap<String, f64> {
    let lines = metrics.lines().filter(|line| !line.starts_with('#'));
    let pairs = lines.filter_map(|line| line.rsplit_once(' '));
    pairs
        .map(|(name, value)| (name.to_owned(), value.parse().unwrap()))
        .collect()
}

/// What these count is kept for a time after its work is done.
const OUTLASTING_GAUGES: [&str; 3] = [
    "mcdata_sip_transactions",
    "mcdata_sip_timers",
    "mcdata_awaited_dispositions",
];
