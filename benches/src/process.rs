//! A contender's process: starting it pinned, what it has cost, and stopping it.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, io, thread};

use anyhow::{Context, Result, anyhow, bail, ensure};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{Signal, kill};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::host;
use crate::net::PATIENCE;

const POLL: Duration = Duration::from_millis(5);
const GRACE: Duration = Duration::from_secs(5);
const LOG_LINES_SHOWN: usize = 10;

/// The hidden subcommand through which every contender starts.
#[derive(clap::Args)]
pub(crate) struct Exec {
    #[arg(long)]
    cpu: Vec<usize>,
    program: OsString,
    arguments: Vec<OsString>,
}

impl Exec {
    pub(crate) fn run(self) -> Result<()> {
        host::pin(&self.cpu)?;
        // Covers the one end that the benchmark cannot clear up after: SIGKILL.
        set_pdeathsig(Signal::SIGTERM)?;
        let error = Command::new(&self.program).args(self.arguments).exec();
        Err(error).with_context(|| format!("cannot run {}", self.program.display()))
    }
}

/// A folder beside this program, so on the disk that holds target/: /tmp is often memory.
pub(crate) fn folder() -> Result<TempDir> {
    let program = env::current_exe()?;
    let parent = program.parent().context("this program is in no folder")?;
    Ok(TempDir::with_prefix_in("bench-site-", parent)?)
}

/// Dropping it stops the process and removes its folder.
pub(crate) struct Process {
    child: Child,
    folder: TempDir,
}

impl Process {
    /// Call this on the main thread: the child is told to stop when the calling thread ends.
    pub(crate) fn start(
        cpus: &[usize],
        folder: TempDir,
        program: &Path,
        arguments: &[impl AsRef<OsStr>],
    ) -> Result<Self> {
        let child = Command::new(env::current_exe()?)
            .arg("exec")
            .args(cpus.iter().map(|cpu| format!("--cpu={cpu}")))
            .arg("--")
            .arg(program)
            .args(arguments)
            .current_dir(&folder)
            .stdin(Stdio::null())
            .stdout(File::create(folder.path().join("stdout"))?)
            .stderr(File::create(folder.path().join("stderr"))?)
            // Ctrl-C then reaches only us, and we stop the child.
            .process_group(0)
            .spawn()?;
        let name = program.file_name().unwrap_or_default().display();
        writeln!(io::stderr(), "    {name} has pid {}", child.id())?;
        Ok(Self { child, folder })
    }

    /// Tries until `ready` gives something, while the process lives.
    pub(crate) fn wait_until<T>(&mut self, mut ready: impl FnMut() -> Option<T>) -> Result<T> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some(value) = ready() {
                return Ok(value);
            }
            if let Some(status) = self.child.try_wait()? {
                bail!("the server ended with {status}\n{}", self.log_end());
            }
            host::check_interrupt()?;
            ensure!(Instant::now() < deadline, "the server did not get ready");
            thread::sleep(POLL);
        }
    }

    pub(crate) fn first_line(&mut self) -> Result<String> {
        let path = self.folder.path().join("stdout");
        self.wait_until(|| Some(fs::read_to_string(&path).ok()?.split_once('\n')?.0.into()))
    }

    fn log(&self) -> String {
        let log = fs::read(self.folder.path().join("stderr")).unwrap_or_default();
        String::from_utf8_lossy(&log).into()
    }

    fn log_end(&self) -> String {
        let log = self.log();
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n")
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    /// The process and its children. Kamailio forks all of its own at start-up.
    fn family(&self) -> Result<Vec<Pid>> {
        let parent = self.pid().to_string();
        let is_child = |pid: &i32| {
            host::proc_field(&format!("/proc/{pid}/status"), "PPid").is_ok_and(|it| it == parent)
        };
        let children = (fs::read_dir("/proc")?.flatten())
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
            .filter(is_child);
        Ok(children.map(Pid::from_raw).chain([self.pid()]).collect())
    }

    /// User and system time so far, to the nanosecond, with that of threads that have ended.
    pub(crate) fn cpu(&self) -> Result<Duration> {
        let of = |pid| Ok(Duration::from(clock_getcpuclockid(pid)?.now()?));
        self.family()?.into_iter().map(of).sum()
    }

    /// Proportional set size in bytes, which counts memory shared between children once.
    pub(crate) fn pss(&self) -> Result<f64> {
        let of = |pid| host::proc_bytes(&format!("/proc/{pid}/smaps_rollup"), "Pss");
        self.family()?.into_iter().map(of).sum()
    }

    /// The highest resident size in bytes of any one of the processes.
    pub(crate) fn peak_rss(&self) -> Result<f64> {
        self.family()?.into_iter().try_fold(0.0, |peak, pid| {
            Ok(host::proc_bytes(&format!("/proc/{pid}/status"), "VmHWM")?.max(peak))
        })
    }

    /// Runs `work`, and adds the log to its error. An error in the log fails it too: a server
    /// that complains is not doing the work that it is compared on.
    pub(crate) fn watching<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let explain = |error| anyhow!("{error:#}\nthe server's log ends:\n{}", self.log_end());
        let value = work().map_err(explain)?;
        match self.log().lines().find(|line| line.contains(" ERROR")) {
            Some(line) => bail!("the server logged an error: {line}"),
            None => Ok(value),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Once it has been waited for, its pid may be another process's.
        if !matches!(self.child.try_wait(), Ok(None)) {
            return;
        }
        // Kamailio stops its children on SIGTERM.
        let _ = kill(self.pid(), Signal::SIGTERM);
        let deadline = Instant::now() + GRACE;
        while matches!(self.child.try_wait(), Ok(None)) {
            if Instant::now() > deadline {
                for pid in self.family().unwrap_or_else(|_| vec![self.pid()]) {
                    let _ = kill(pid, Signal::SIGKILL);
                }
                let _ = self.child.wait();
            }
            thread::sleep(POLL);
        }
    }
}
