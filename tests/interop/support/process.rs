//! Child processes that outlive neither their test nor a time limit.

use std::fs::{self, File};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::common::{PATIENCE, eventually};

pub(crate) const MCDATA: &str = env!("CARGO_BIN_EXE_mcdata");
const LIFETIME: &str = "300s";
const SHOWN_LINES: usize = 150;

/// Polls until `probe` has a value.
fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    eventually(|| probe().ok_or_else(|| format!("gave up waiting for {what}")))
}

/// The next connection to `listener`, with bounded reads and writes.
pub(crate) fn accept(listener: &TcpListener, what: &str) -> TcpStream {
    listener.set_nonblocking(true).unwrap();
    bounded(wait_for(what, || listener.accept().ok()).0)
}

/// Bounds the reads and writes of `stream`.
pub(crate) fn bounded(stream: TcpStream) -> TcpStream {
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.set_write_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// A program in a working folder of its own. A failing test prints the `.log` files there.
pub(crate) struct Process {
    program: String,
    child: Child,
    folder: TempDir,
}

impl Process {
    /// Runs `program` under timeout(1), which ends it and its children even if we are killed.
    pub(crate) fn spawn(
        program: &str,
        configure: impl FnOnce(&mut Command) -> &mut Command,
    ) -> Self {
        let folder = TempDir::new().unwrap();
        let log = |name| File::create(folder.path().join(name)).unwrap();
        let mut command = Command::new("timeout");
        command
            .args(["--kill-after=5s", LIFETIME, program])
            .current_dir(&folder)
            .stdin(Stdio::null())
            .stdout(log("stdout.log"))
            .stderr(log("stderr.log"));
        Self {
            program: program.into(),
            child: configure(&mut command).spawn().unwrap(),
            folder,
        }
    }

    pub(crate) fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    /// What a file in the working folder holds so far.
    pub(crate) fn read(&self, name: impl AsRef<Path>) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into()
    }

    /// Like [`wait_for`], but fails at once if the program ends first.
    pub(crate) fn wait_until<T>(
        &mut self,
        what: &str,
        mut probe: impl FnMut(&Self) -> Option<T>,
    ) -> T {
        wait_for(what, || {
            let ended = self.child.try_wait().unwrap();
            let value = probe(self);
            if let (Some(status), None) = (ended, &value) {
                panic!("{} ended ({status}) before {what}", self.program);
            }
            value
        })
    }

    pub(crate) fn wait(&mut self) -> ExitStatus {
        self.child.wait().unwrap()
    }

    /// Waits for a successful end, and returns the standard output.
    pub(crate) fn succeed(&mut self) -> String {
        let status = self.wait();
        assert!(status.success(), "{} failed ({status})", self.program);
        self.read("stdout.log")
    }

    /// Sends SIGTERM, which timeout(1) passes on and follows with SIGKILL if it has to.
    pub(crate) fn stop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            let _ = kill_process(Pid::from_child(&self.child), Signal::TERM);
            let _ = self.child.wait();
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.stop();
        if !std::thread::panicking() {
            return;
        }
        for entry in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if name.ends_with(".log") {
                let text = self.read(&name);
                let lines: Vec<_> = text.lines().collect();
                let tail = lines[lines.len().saturating_sub(SHOWN_LINES)..].join("\n");
                eprintln!("==== {}: {name}\n{tail}", self.program);
            }
        }
    }
}
