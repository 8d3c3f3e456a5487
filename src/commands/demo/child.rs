//! The demo's server, a child process that cannot outlive it.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, ensure};
use rustix::process::{Pid, Signal, kill_process, set_parent_process_death_signal};
use serde_json::Value;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

const START: Duration = Duration::from_secs(30);
const STOP: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(10);

/// Dropping it kills the process.
pub(super) struct Server(Child);

impl Server {
    /// Returns once it is ready, with its SIP address for TCP. Call it on the main thread: the
    /// kernel's signal follows the death of the thread that forked.
    pub(super) async fn start(config: &Path) -> anyhow::Result<(Self, SocketAddr)> {
        let mut command = Command::new(env::current_exe()?);
        command.args(["--json", "serve", "--config"]).arg(config);
        command.env(
            "MCDATA_LOG",
            env::var_os("MCDATA_LOG").unwrap_or("warn".into()),
        );
        // A group of its own, so that Ctrl-C reaches only the demo, which stops it in good order.
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .process_group(0);
        #[allow(unsafe_code)]
        // SAFETY: between fork and exec the closure makes one system call and allocates nothing.
        unsafe {
            command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?));
        }
        let mut server = Self(command.spawn().context("cannot start the server")?);
        let stdout = server.0.stdout.take().context("the server has no output")?;
        let line = timeout(
            START,
            spawn_blocking(|| BufReader::new(stdout).lines().next()),
        )
        .await;
        let line = line.context("the server did not start in time")??;
        let ready: Value = serde_json::from_str(&line.context("the server did not start")??)?;
        let mut listeners = ready["sip"].as_array().into_iter().flatten();
        let address = listeners.find_map(|it| it.as_str()?.strip_prefix("tcp:")?.parse().ok());
        Ok((server, address.context("the server named no TCP listener")?))
    }

    /// The most memory that it has had resident.
    pub(super) fn peak_bytes(&self) -> Option<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id())).ok()?;
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:"))?;
        Some(line.trim().strip_suffix(" kB")?.parse::<u64>().ok()? * 1024)
    }

    pub(super) async fn stop(mut self) -> anyhow::Result<()> {
        kill_process(Pid::from_child(&self.0), Signal::TERM)?;
        let exit = async {
            loop {
                match self.0.try_wait().transpose() {
                    Some(status) => return status,
                    None => sleep(POLL).await,
                }
            }
        };
        let status = timeout(STOP, exit)
            .await
            .context("the server did not stop")??;
        ensure!(status.success(), "the server ended with {status}");
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Both fail only if it is already gone.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
