//! The machine: its CPUs, its limits and its name in the report.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use anyhow::{Context, Result, ensure};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::Pid;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

const THIS_THREAD: Pid = Pid::from_raw(0);

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// The first two CPUs that we may use. They are the same if there is only one.
#[derive(Clone, Copy)]
pub(crate) struct Cpus {
    pub(crate) server: usize,
    pub(crate) load: usize,
}

impl Cpus {
    pub(crate) fn allowed() -> Result<Self> {
        let set = sched_getaffinity(THIS_THREAD)?;
        let mut allowed = (0..CpuSet::count()).filter(|cpu| set.is_set(*cpu) == Ok(true));
        let server = allowed.next().context("no CPU is allowed")?;
        let load = allowed.next().unwrap_or(server);
        Ok(Self { server, load })
    }
}

/// Confines the calling thread, and all that it starts from now on, to `cpus`.
pub(crate) fn pin(cpus: &[usize]) -> Result<()> {
    let mut set = CpuSet::new();
    cpus.iter().try_for_each(|cpu| set.set(*cpu))?;
    Ok(sched_setaffinity(THIS_THREAD, &set)?)
}

/// Linux keeps a nice value for each thread.
pub(crate) fn lower_thread_priority() -> Result<()> {
    Ok(rustix::process::setpriority_process(None, 19)?)
}

pub(crate) fn raise_open_file_limit() -> Result<()> {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    Ok(setrlimit(Resource::RLIMIT_NOFILE, hard, hard)?)
}

/// Turns a request to stop into an error at the next wait, so that children and folders are
/// cleared away as on any other error.
pub(crate) fn catch_interrupts() -> Result<()> {
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, INTERRUPTED.clone())?;
    }
    Ok(())
}

/// Ends the waits of other threads, after an error on this one.
pub(crate) fn interrupt() {
    INTERRUPTED.store(true, Ordering::Relaxed);
}

pub(crate) fn check_interrupt() -> Result<()> {
    ensure!(!INTERRUPTED.load(Ordering::Relaxed), "interrupted");
    Ok(())
}

/// The value after `key` and a colon in a file of /proc.
pub(crate) fn proc_field(path: &str, key: &str) -> Result<String> {
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    let (_, value) = (fields.find(|(name, _)| name.trim() == key))
        .with_context(|| format!("no {key} in {path}"))?;
    Ok(value.trim().to_owned())
}

/// The same for a value in kB, as bytes.
pub(crate) fn proc_bytes(path: &str, key: &str) -> Result<f64> {
    let kibibytes: f64 = proc_field(path, key)?.trim_end_matches(" kB").parse()?;
    Ok(kibibytes * 1024.0)
}

/// Call this before pinning, which changes the count of CPUs.
pub(crate) fn describe() -> Result<String> {
    // Not every architecture names its model.
    let model = proc_field("/proc/cpuinfo", "model name");
    Ok(format!(
        "{}, {} CPUs, {:.0} GB, Linux {}",
        model.as_deref().unwrap_or(std::env::consts::ARCH),
        std::thread::available_parallelism()?,
        proc_bytes("/proc/meminfo", "MemTotal")? / 1e9,
        fs::read_to_string("/proc/sys/kernel/osrelease")?.trim(),
    ))
}

/// The clock ticks of all CPUs so far: those that a hypervisor withheld, and all.
pub(crate) fn stolen_ticks() -> Result<(f64, f64)> {
    let stat = fs::read_to_string("/proc/stat")?;
    let columns = stat.split_whitespace().skip(1).take(8).map(str::parse);
    let ticks: Vec<f64> = columns.collect::<Result<_, _>>()?;
    Ok((*ticks.get(7).context("no steal time")?, ticks.iter().sum()))
}
