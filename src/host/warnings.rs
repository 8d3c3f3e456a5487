//! Judging a host against a configuration, with no I/O.

use std::fmt;

use serde::Serialize;

use super::snapshot::Snapshot;
use crate::config::{Config, Io, Transport};
use crate::server::{BACKLOG, DATAGRAM_BUFFER_BYTES};

/// Standard streams, name look-ups, and the admin listener with its connections.
const SPARE_FILES: u64 = 128;
/// A core's driver, runtime, mailbox and spool.
const SPARE_FILES_PER_CORE: u64 = 8;
/// What the kernel charges for the queues of one ring of `server::driver`, in 4 KiB pages.
const RING_BYTES: u64 = 328 << 10;
/// A core's fixed budgets: 64 MiB each for SIP streams and for unfinished MSRP messages, and 16 MiB
/// for what is read back from the spool.
const FIXED_BYTES_PER_CORE: u64 = 144 << 20;

const SYSCTL: &str = "raise it with sysctl";

/// A limit of the host that the configuration can run into.
#[derive(Debug, Serialize)]
pub(crate) struct Warning {
    limit: &'static str,
    value: u64,
    needed: u64,
    /// What needs that much.
    #[serde(rename = "for")]
    purpose: &'static str,
    cure: String,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} is {}, but {} is needed for {}; {}",
            self.limit, self.value, self.needed, self.purpose, self.cure
        )
    }
}

/// Those that can stop the server from starting come first.
pub(super) fn warnings(host: &Snapshot, config: &Config) -> Vec<Warning> {
    let checks = [
        io_uring(host, config),
        locked_memory(host, config),
        cpus(host, config),
        memory(host, config),
        disk(host, config),
        open_files(host, config),
        file_max(host, config),
        backlog(host, config),
        datagram_buffer("net.core.rmem_max", host.rmem_max, config),
        datagram_buffer("net.core.wmem_max", host.wmem_max, config),
    ];
    checks.into_iter().flatten().collect()
}

/// A warning if `value` is known and less than `needed`.
fn short_of(
    (limit, value): (&'static str, Option<u64>),
    (purpose, needed): (&'static str, u64),
    cure: impl Into<String>,
) -> Option<Warning> {
    Some(Warning {
        limit,
        value: value.filter(|value| *value < needed)?,
        needed,
        purpose,
        cure: cure.into(),
    })
}

/// Saturates, since a configured limit may be any positive integer.
fn on_all_cores(config: &Config, each: &[u64]) -> u64 {
    let sum = each.iter().copied().fold(0, u64::saturating_add);
    sum.saturating_mul(config.cores as u64)
}

fn has_sip_over(transport: Transport, config: &Config) -> bool {
    config.sip.listen.iter().any(|it| it.transport == transport)
}

/// Of one core.
fn sip_connections(config: &Config) -> u64 {
    u64::from(has_sip_over(Transport::Tcp, config)) * config.limits.sip_connections as u64
}

/// The descriptors that the server holds with every connection that it allows.
pub(super) fn files_needed(config: &Config) -> u64 {
    let each = [
        sip_connections(config),
        config.limits.msrp_connections as u64,
        (config.sip.listen.len() + config.msrp.listen.len()) as u64,
        SPARE_FILES_PER_CORE,
    ];
    on_all_cores(config, &each).saturating_add(SPARE_FILES)
}

/// What a limit on rings stands in the way of, if the configuration wants any.
fn purpose_of_rings(config: &Config) -> Option<&'static str> {
    match config.io {
        Io::Auto => Some("io_uring, without which the server falls back to epoll"),
        Io::Uring => Some("io_uring, without which the server does not start"),
        Io::Epoll => None,
    }
}

fn io_uring(host: &Snapshot, config: &Config) -> Option<Warning> {
    let value = host.io_uring_disabled.filter(|level| *level != 0)?;
    let cure = match value {
        1 => "set it with sysctl, or run in the group kernel.io_uring_group",
        _ => "set it with sysctl",
    };
    Some(Warning {
        limit: "kernel.io_uring_disabled",
        value,
        needed: 0,
        purpose: purpose_of_rings(config)?,
        cure: cure.into(),
    })
}

fn locked_memory(host: &Snapshot, config: &Config) -> Option<Warning> {
    // In the unit of `ulimit -l`.
    let kib = host.ring_bytes.map(|bytes| bytes >> 10);
    let needed = on_all_cores(config, &[RING_BYTES >> 10]);
    short_of(
        ("the locked-memory limit in KiB", kib),
        (purpose_of_rings(config)?, needed),
        "raise it (ulimit -l, LimitMEMLOCK) to 1 MB for each core",
    )
}

fn cpus(host: &Snapshot, config: &Config) -> Option<Warning> {
    short_of(
        ("the number of usable CPUs", host.cpus),
        ("a CPU to each core", config.cores as u64),
        "lower `cores`, or widen the affinity mask or the CPU quota",
    )
}

fn memory(host: &Snapshot, config: &Config) -> Option<Warning> {
    let physical = host.memory_bytes.unwrap_or(u64::MAX);
    let (limit, bytes, cure) = match host.cgroup_memory_bytes {
        Some(bytes) if bytes < physical => (
            "the cgroup's memory limit in MiB",
            Some(bytes),
            "raise it (MemoryMax), or lower limits.core-log-bytes or `cores`",
        ),
        _ => (
            "the host's memory in MiB",
            host.memory_bytes,
            "lower limits.core-log-bytes or `cores`",
        ),
    };
    let each = [config.limits.core_log_bytes as u64, FIXED_BYTES_PER_CORE];
    let needed = on_all_cores(config, &each).div_ceil(1 << 20);
    short_of(
        (limit, bytes.map(|bytes| bytes >> 20)),
        ("full logs and buffers", needed),
        cure,
    )
}

fn disk(host: &Snapshot, config: &Config) -> Option<Warning> {
    short_of(
        (
            "the free disk space for data-dir in MiB",
            host.disk_bytes.map(|bytes| bytes >> 20),
        ),
        ("a full spool", config.limits.spool_bytes >> 20),
        "move it to a disk with room (tmpfs is memory), or lower limits.spool-bytes",
    )
}

fn open_files(host: &Snapshot, config: &Config) -> Option<Warning> {
    let needed = files_needed(config);
    let raise = match host.nr_open {
        Some(ceiling) if ceiling < needed => {
            format!("raise fs.nr_open (now {ceiling}), then raise")
        }
        _ => "raise".into(),
    };
    short_of(
        ("the open-file limit", host.open_files),
        ("the connection limits", needed),
        format!("{raise} it (ulimit -Hn, LimitNOFILE), or lower those in [limits]"),
    )
}

fn file_max(host: &Snapshot, config: &Config) -> Option<Warning> {
    short_of(
        ("fs.file-max", host.file_max),
        ("the connection limits", files_needed(config)),
        format!("{SYSCTL}, or lower those in [limits]"),
    )
}

fn backlog(host: &Snapshot, config: &Config) -> Option<Warning> {
    // A listener has no use for more waiting connections than it may accept.
    let sip = on_all_cores(config, &[sip_connections(config)]);
    let busiest = sip.max(config.limits.msrp_connections as u64);
    short_of(
        ("net.core.somaxconn", host.somaxconn),
        ("the listen backlog", busiest.min(BACKLOG as u64)),
        SYSCTL,
    )
}

fn datagram_buffer(limit: &'static str, value: Option<u64>, config: &Config) -> Option<Warning> {
    let value = value.filter(|_| has_sip_over(Transport::Udp, config));
    let needed = DATAGRAM_BUFFER_BYTES as u64;
    short_of((limit, value), ("SIP over UDP", needed), SYSCTL)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{NewSite, write_site};

    /// What `mcdata init` writes.
    fn config(cores: usize) -> Config {
        let folder = tempfile::tempdir().unwrap();
        let site = NewSite::on_free_ports(cores);
        Config::load(&write_site(folder.path(), &site).unwrap()).unwrap()
    }

    /// Just enough for `config(2)`.
    fn enough() -> Snapshot {
        Snapshot {
            open_files: Some(240_150),
            nr_open: Some(240_150),
            file_max: Some(240_150),
            somaxconn: Some(8192),
            rmem_max: Some(8 << 20),
            wmem_max: Some(8 << 20),
            io_uring_disabled: Some(0),
            ring_bytes: Some(656 << 10),
            cpus: Some(2),
            memory_bytes: Some(800 << 20),
            cgroup_memory_bytes: Some(800 << 20),
            disk_bytes: Some(7629 << 20),
        }
    }

    fn lines(host: &Snapshot, config: &Config) -> Vec<String> {
        let warnings = warnings(host, config);
        warnings.iter().map(ToString::to_string).collect()
    }

    #[test]
    fn enough_or_unknown_gives_no_warning() {
        assert_eq!(lines(&enough(), &config(2)), [""; 0]);
        assert_eq!(lines(&Snapshot::default(), &config(1024)), [""; 0]);
    }

    #[test]
    fn one_less_than_enough_gives_one_warning_with_both_figures() {
        type Field = fn(&mut Snapshot) -> &mut Option<u64>;
        let cases: [(Field, &str); 10] = [
            (|it| &mut it.open_files, "file limit is 240149, but 240150 "),
            (|it| &mut it.file_max, "fs.file-max is 240149, but 240150 "),
            (|it| &mut it.somaxconn, "somaxconn is 8191, but 8192 "),
            (|it| &mut it.rmem_max, "rmem_max is 8388607, but 8388608 "),
            (|it| &mut it.wmem_max, "wmem_max is 8388607, but 8388608 "),
            (|it| &mut it.ring_bytes, "limit in KiB is 655, but 656 "),
            (
                |it| &mut it.disk_bytes,
                "data-dir in MiB is 7628, but 7629 ",
            ),
            (|it| &mut it.cpus, "CPUs is 1, but 2 "),
            (|it| &mut it.memory_bytes, "memory in MiB is 799, but 800 "),
            (|it| &mut it.cgroup_memory_bytes, "limit in MiB is 799, but"),
        ];
        for (field, expected) in cases {
            let mut host = enough();
            *field(&mut host).as_mut().unwrap() -= 1;
            let found = lines(&host, &config(2));
            assert!(
                matches!(&found[..], [only] if only.contains(expected)),
                "{expected} in {found:?}"
            );
        }
    }

    #[test]
    fn the_cure_fits_what_is_in_the_way() {
        let only = |host| lines(&host, &config(2)).concat();
        let files = |nr_open| Snapshot {
            open_files: Some(1024),
            nr_open: Some(nr_open),
            ..enough()
        };
        assert!(only(files(4096)).contains("raise fs.nr_open (now 4096), then raise it"));
        assert!(only(files(1 << 20)).contains("; raise it (ulimit -Hn"));
        let disabled = |level| Snapshot {
            io_uring_disabled: Some(level),
            ..enough()
        };
        assert!(only(disabled(1)).ends_with("kernel.io_uring_group"));
        assert!(only(disabled(2)).ends_with("set it with sysctl"));
    }

    #[test]
    fn limits_on_rings_say_what_follows_under_each_setting() {
        let host = Snapshot {
            io_uring_disabled: Some(2),
            ring_bytes: Some(64 << 10),
            ..enough()
        };
        let under = |io| lines(&host, &Config { io, ..config(2) });
        for (io, outcome) in [
            (Io::Auto, "falls back to epoll"),
            (Io::Uring, "does not start"),
        ] {
            let found = under(io);
            assert_eq!(found.len(), 2);
            assert!(found.iter().all(|it| it.contains(outcome)), "{found:?}");
        }
        assert_eq!(under(Io::Epoll), [""; 0]);
    }

    #[test]
    fn a_transport_that_is_not_used_needs_nothing() {
        let only = |transport| {
            let mut config = config(2);
            config.sip.listen.retain(|it| it.transport == transport);
            config.limits.msrp_connections = 100;
            config
        };
        let small_buffers = Snapshot {
            rmem_max: Some(1),
            wmem_max: Some(1),
            ..enough()
        };
        assert_eq!(lines(&small_buffers, &only(Transport::Tcp)), [""; 0]);
        let few_connections = Snapshot {
            open_files: Some(1024),
            somaxconn: Some(128),
            ..enough()
        };
        assert_eq!(lines(&few_connections, &only(Transport::Udp)), [""; 0]);
        assert_eq!(lines(&few_connections, &only(Transport::Tcp)).len(), 2);
    }

    #[test]
    fn the_largest_limits_do_not_overflow() {
        let mut config = config(2);
        config.limits.msrp_connections = usize::MAX;
        config.limits.core_log_bytes = usize::MAX;
        assert_eq!(files_needed(&config), u64::MAX);
        assert_eq!(lines(&enough(), &config).len(), 3);
    }

    #[test]
    fn a_stock_host_gets_few_lines_and_the_tuning_files_cure_them() {
        let stock = Snapshot {
            open_files: Some(524_288),
            nr_open: Some(1 << 20),
            somaxconn: Some(4096),
            rmem_max: Some(212_992),
            wmem_max: Some(212_992),
            ring_bytes: Some(8 << 20),
            cpus: Some(8),
            memory_bytes: Some(8 << 30),
            ..Snapshot::default()
        };
        assert_eq!(lines(&stock, &config(8)).len(), 4);

        let files = concat!(
            include_str!("../../tuning/sysctl.conf"),
            include_str!("../../tuning/limits.conf")
        );
        let set = |name: &str| {
            let mut settings = files.lines().filter(|line| !line.starts_with('#'));
            let line = settings.find(|line| line.contains(name)).unwrap();
            Some(line.rsplit(' ').next().unwrap().parse::<u64>().unwrap())
        };
        let tuned = Snapshot {
            open_files: set("nofile"),
            somaxconn: set("somaxconn"),
            rmem_max: set("rmem_max"),
            wmem_max: set("wmem_max"),
            ring_bytes: set("memlock").map(|kib| kib << 10),
            ..stock
        };
        assert_eq!(lines(&tuned, &config(8)), [""; 0]);
    }
}
