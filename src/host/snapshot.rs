//! Reading the host. Nothing here fails, and nothing judges.

use std::fs;
use std::path::{Component, Path};

use rustix::fs::statfs;
use rustix::process::{Resource, getegid, getgroups, getrlimit};
use rustix::thread::{CapabilitySet, capabilities};

/// The limits that bind this process. `None` is unreadable, unlimited, or waived for it.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Snapshot {
    pub(super) open_files: Option<u64>,
    pub(super) nr_open: Option<u64>,
    pub(super) file_max: Option<u64>,
    pub(super) somaxconn: Option<u64>,
    pub(super) rmem_max: Option<u64>,
    pub(super) wmem_max: Option<u64>,
    pub(super) io_uring_disabled: Option<u64>,
    /// The locked-memory limit, on a kernel that charges rings to it.
    pub(super) ring_bytes: Option<u64>,
    /// The lesser of the affinity mask and the cgroup's quota.
    pub(super) cpus: Option<u64>,
    pub(super) memory_bytes: Option<u64>,
    pub(super) cgroup_memory_bytes: Option<u64>,
    /// What is free where `data-dir` is or will be: none, if that is itself memory.
    pub(super) disk_bytes: Option<u64>,
}

/// What the kernel knows the process by.
struct Process {
    capabilities: CapabilitySet,
    groups: Vec<u64>,
    locked_bytes: Option<u64>,
}

impl Snapshot {
    pub(super) fn take(data_dir: &Path) -> Self {
        let groups = getgroups().unwrap_or_default().into_iter();
        let process = Process {
            capabilities: capabilities(None).map_or(CapabilitySet::all(), |sets| sets.effective),
            groups: (groups.chain([getegid()]))
                .map(|group| group.as_raw().into())
                .collect(),
            locked_bytes: getrlimit(Resource::Memlock).current,
        };
        Self {
            open_files: getrlimit(Resource::Nofile).current,
            cpus: (std::thread::available_parallelism().ok()).map(|cpus| cpus.get() as u64),
            disk_bytes: disk_bytes(data_dir),
            ..Self::read(Path::new("/"), &process)
        }
    }

    /// The part that comes from `/proc` and `/sys` under `root`.
    fn read(root: &Path, process: &Process) -> Self {
        let sysctl = |name| sysctl(root, name);
        // Capabilities lift these limits only in the first user namespace, which maps every ID.
        let is_nested = text(root, "proc/self/uid_map")
            .is_some_and(|map| !map.split_whitespace().eq(["0", "0", "4294967295"]));
        let can = |capability| !is_nested && process.capabilities.contains(capability);
        let is_let_in = can(CapabilitySet::SYS_ADMIN)
            || sysctl("kernel.io_uring_group").is_some_and(|it| process.groups.contains(&it));
        // A kernel that has had the charge of 6.14 taken out again gets a needless warning.
        let pays_for_rings = !can(CapabilitySet::IPC_LOCK)
            && kernel(root).is_some_and(|version| !((5, 12)..(6, 14)).contains(&version));
        Self {
            nr_open: sysctl("fs.nr_open"),
            file_max: sysctl("fs.file-max"),
            somaxconn: sysctl("net.core.somaxconn"),
            rmem_max: sysctl("net.core.rmem_max"),
            wmem_max: sysctl("net.core.wmem_max"),
            io_uring_disabled: sysctl("kernel.io_uring_disabled")
                .filter(|level| *level != 1 || !is_let_in),
            ring_bytes: process.locked_bytes.filter(|_| pays_for_rings),
            memory_bytes: memory_bytes(root),
            cgroup_memory_bytes: cgroup_memory_bytes(root),
            ..Self::default()
        }
    }
}

fn text(folder: &Path, file: &str) -> Option<String> {
    fs::read_to_string(folder.join(file)).ok()
}

fn number(folder: &Path, file: &str) -> Option<u64> {
    text(folder, file)?.trim().parse().ok()
}

pub(super) fn sysctl(root: &Path, name: &str) -> Option<u64> {
    number(&root.join("proc/sys"), &name.replace('.', "/"))
}

fn kernel(root: &Path) -> Option<(u32, u32)> {
    let release = text(root, "proc/sys/kernel/osrelease")?;
    let mut parts = release.split(|c: char| !c.is_ascii_digit());
    Some((parts.next()?.parse().ok()?, parts.next()?.parse().ok()?))
}

fn disk_bytes(folder: &Path) -> Option<u64> {
    let folder = std::path::absolute(folder).ok()?;
    let found = folder.ancestors().find_map(|it| statfs(it).ok())?;
    match found.f_type == libc::TMPFS_MAGIC {
        true => Some(0),
        false => found.f_bavail.checked_mul(found.f_bsize.try_into().ok()?),
    }
}

fn memory_bytes(root: &Path) -> Option<u64> {
    let info = text(root, "proc/meminfo")?;
    let total = info.lines().find_map(|it| it.strip_prefix("MemTotal:"))?;
    let kib: u64 = total.trim().strip_suffix(" kB")?.parse().ok()?;
    kib.checked_mul(1024)
}

/// The lowest limit of the process's cgroup and those above it, in either version of cgroups. A
/// container may have its own group mounted as the top, which the walk reaches too.
fn cgroup_memory_bytes(root: &Path) -> Option<u64> {
    let of_hierarchy = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (mount, file) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max"),
            "memory" => ("sys/fs/cgroup/memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let group = Path::new(group);
        // Outside its cgroup namespace, none of the visible groups holds the process.
        if group.components().any(|it| it == Component::ParentDir) {
            return None;
        }
        (group.ancestors())
            .filter_map(|group| number(&root.join(mount).join(group), file))
            .min()
    };
    let groups = text(root, "proc/self/cgroup")?;
    groups.lines().filter_map(of_hierarchy).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOBODY: CapabilitySet = CapabilitySet::empty();
    const ROOT: CapabilitySet = CapabilitySet::all();

    fn read(capabilities: CapabilitySet, files: &[(&str, &str)]) -> Snapshot {
        let root = tempfile::tempdir().unwrap();
        for (name, content) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{content}\n")).unwrap();
        }
        let process = Process {
            capabilities,
            groups: vec![100],
            locked_bytes: Some(65_536),
        };
        Snapshot::read(root.path(), &process)
    }

    #[test]
    fn each_value_comes_from_its_file() {
        let files = [
            ("proc/sys/fs/nr_open", "1"),
            ("proc/sys/fs/file-max", "2"),
            ("proc/sys/net/core/somaxconn", "3"),
            ("proc/sys/net/core/rmem_max", "4"),
            ("proc/sys/net/core/wmem_max", "5"),
            ("proc/meminfo", "MemTotal:       6 kB\nMemFree:        1 kB"),
        ];
        let expected = Snapshot {
            nr_open: Some(1),
            file_max: Some(2),
            somaxconn: Some(3),
            rmem_max: Some(4),
            wmem_max: Some(5),
            memory_bytes: Some(6 << 10),
            ..Snapshot::default()
        };
        assert_eq!(read(NOBODY, &files), expected);
    }

    #[test]
    fn what_is_missing_or_garbled_is_unknown() {
        let files = [
            ("proc/sys/fs/nr_open", ""),
            ("proc/sys/net/core/somaxconn", "-1"),
            ("proc/sys/kernel/osrelease", "six"),
            ("proc/meminfo", "MemTotal: 18446744073709551615 kB"),
            ("proc/self/cgroup", "nonsense"),
        ];
        assert_eq!(read(NOBODY, &files), Snapshot::default());
    }

    #[test]
    fn the_lowest_cgroup_above_the_process_binds() {
        for (groups, expected) in [
            ("0::/a/b", Some(200)),
            ("0::/", Some(300)),
            ("0::/../a", None),
            ("4:memory:/c\n3:cpu:/a\n0::/../x", Some(400)),
            ("4:memory:/not/mounted", Some(500)),
        ] {
            let files = [
                ("proc/self/cgroup", groups),
                ("sys/fs/cgroup/memory.max", "300"),
                ("sys/fs/cgroup/a/memory.max", "200"),
                ("sys/fs/cgroup/a/b/memory.max", "max"),
                ("sys/fs/cgroup/memory/memory.limit_in_bytes", "500"),
                ("sys/fs/cgroup/memory/c/memory.limit_in_bytes", "400"),
            ];
            let found = read(NOBODY, &files).cgroup_memory_bytes;
            assert_eq!(found, expected, "{groups}");
        }
    }

    #[test]
    fn io_uring_at_level_one_lets_in_its_group_and_administrators() {
        for (capabilities, level, group, expected) in [
            (NOBODY, "1", "-1", Some(1)),
            (NOBODY, "1", "101", Some(1)),
            (NOBODY, "1", "100", None),
            (ROOT, "1", "-1", None),
            (ROOT, "2", "100", Some(2)),
        ] {
            let files = [
                ("proc/sys/kernel/io_uring_disabled", level),
                ("proc/sys/kernel/io_uring_group", group),
            ];
            let found = read(capabilities, &files).io_uring_disabled;
            assert_eq!(found, expected, "{level} {group}");
        }
    }

    #[test]
    fn rings_count_as_locked_memory_on_some_kernels_and_without_the_capability() {
        let (first, nested) = ("  0  0 4294967295", "0 1000 1");
        for (capabilities, users, release, is_charged) in [
            (NOBODY, first, "5.11.0-16-amd64", true),
            (NOBODY, first, "5.12", false),
            (NOBODY, first, "6.13.9", false),
            (NOBODY, first, "6.14-rc1", true),
            (ROOT, first, "6.18.44", false),
            (ROOT, nested, "6.18.44", true),
        ] {
            let files = [
                ("proc/sys/kernel/osrelease", release),
                ("proc/self/uid_map", users),
            ];
            let found = read(capabilities, &files).ring_bytes;
            assert_eq!(found, is_charged.then_some(65_536), "{release} {users}");
        }
    }
}
