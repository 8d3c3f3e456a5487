//! The files in `tuning/`. The script only ever sees a made-up `/sys` and `/proc`.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

const NET: &str = "sys/class/net/fake0";
const UNTOUCHED: &str = "untouched";

/// A host of 128 CPUs with one card, `fake0`.
struct Host {
    root: TempDir,
    /// The files that the script may write, by a short name.
    settings: BTreeMap<String, PathBuf>,
}

struct Outcome {
    code: i32,
    stdout: String,
    stderr: String,
}

impl Host {
    /// The interrupts are numbered from 10.
    fn new(device: &str, queues: usize, interrupts: &[&str]) -> Self {
        let mut host = Self {
            root: TempDir::with_prefix("with space").unwrap(),
            settings: BTreeMap::new(),
        };
        host.write("sys/devices/system/cpu/online", "0-127");
        host.write("proc/1/comm", "init");
        for queue in 0..queues {
            for (name, way, file) in [("rps", "rx", "rps_cpus"), ("xps", "tx", "xps_cpus")] {
                let path = host.write(&format!("{NET}/queues/{way}-{queue}/{file}"), UNTOUCHED);
                host.settings.insert(format!("{name}{queue}"), path);
            }
        }
        let vendor = host.write(&format!("sys/devices/{device}/vendor"), "0");
        let link = host.root.path().join(NET).join("device");
        symlink(vendor.parent().unwrap(), link).unwrap();
        let mut table = "      CPU0  CPU1\n".to_owned();
        for (irq, name) in (10..).zip(interrupts) {
            table += &format!(" {irq}:  5  0  PCI-MSIX-0000:00:03.0  1-edge  {name}\n");
            let path = host.write(&format!("proc/irq/{irq}/smp_affinity_list"), UNTOUCHED);
            host.settings.insert(format!("irq{irq}"), path);
        }
        host.write("proc/interrupts", &(table + "ERR:  0"));
        host
    }

    fn two_queues() -> Self {
        Self::new("pci", 2, &["fake0-TxRx-0", "fake0-TxRx-1"])
    }

    fn write(&self, name: &str, content: &str) -> PathBuf {
        let path = self.root.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, format!("{content}\n")).unwrap();
        path
    }

    fn run(&self, args: &[&str]) -> Outcome {
        let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tuning/nic-affinity"));
        script.arg("--root").arg(self.root.path()).args(args);
        let output = script.output().unwrap();
        Outcome {
            code: output.status.code().unwrap(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    /// `name=value` for each setting that has been written.
    fn changes(&self) -> String {
        let changes = self.settings.iter().filter_map(|(name, path)| {
            let value = fs::read_to_string(path).ok()?;
            (value.trim() != UNTOUCHED).then(|| format!("{name}={}", value.trim()))
        });
        changes.collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    fn apply(&self, cpus: &str) -> String {
        let outcome = self.run(&["--apply", "fake0", cpus]);
        assert_eq!((outcome.code, &*outcome.stderr), (0, ""));
        self.changes()
    }
}

#[test]
fn without_apply_it_only_prints_commands_that_would_do_the_same() {
    let host = Host::two_queues();
    let outcome = host.run(&["fake0", "2-3"]);
    assert_eq!((outcome.code, &*outcome.stderr), (0, ""));
    assert!(outcome.stdout.contains("Nothing was changed"));
    assert_eq!(host.changes(), "");

    let replay = Command::new("bash").args(["-ec", &outcome.stdout]).status();
    assert!(replay.unwrap().success());
    let expected = "irq10=2 irq11=3 rps0=0 rps1=0 xps0=4 xps1=8";
    assert_eq!(host.changes(), expected);
    assert_eq!(Host::two_queues().apply("2-3"), expected);
}

#[test]
fn cpus_are_taken_in_the_servers_order() {
    assert_eq!(
        Host::two_queues().apply("09,8,8-9"),
        "irq10=8 irq11=9 rps0=0 rps1=0 xps0=100 xps1=200"
    );
}

#[test]
fn fewer_queues_than_cpus_are_shared_and_turn_rps_on() {
    assert_eq!(
        Host::two_queues().apply("0-4"),
        "irq10=0 irq11=1 rps0=1f rps1=1f xps0=15 xps1=a"
    );
    let single = Host::new("pci", 1, &["fake0"]);
    assert_eq!(single.apply("1-2"), "irq10=1 rps0=6");
}

#[test]
fn more_queues_than_cpus_go_round() {
    assert_eq!(
        Host::new("pci", 3, &["fake0-0", "fake0-1", "fake0-2"]).apply("0-1"),
        "irq10=0 irq11=1 irq12=0 rps0=0 rps1=0 rps2=0 xps0=1 xps1=2 xps2=1"
    );
}

#[test]
fn a_wide_mask_is_words_of_32_bits() {
    let all = "80000000,00000000,00000001,80000000";
    assert_eq!(
        Host::two_queues().apply("31,32,127"),
        format!(
            "irq10=31 irq11=32 rps0={all} rps1={all} \
             xps0=80000000,00000000,00000000,80000000 xps1=1,00000000"
        )
    );
}

#[test]
fn only_this_cards_queue_interrupts_move_however_the_driver_names_them() {
    let moved = |host: Host| host.apply("4-5").split(" rps").next().unwrap().to_owned();
    let intel = ["fake0", "ice-fake0-TxRx-1", "fake0-rx-0", "fake01-TxRx-0"];
    assert_eq!(moved(Host::new("pci", 2, &intel)), "irq11=5 irq12=4");

    let virtio = [
        "virtio2-config",
        "virtio2-input.1",
        "virtio2-output.1",
        "virtio20-input.0",
    ];
    let host = Host::new("pci/virtio2", 2, &virtio);
    assert_eq!(moved(host), "irq11=5 irq12=5");

    let mellanox = [
        "mlx5_async0@pci:0000:3b:00.0",
        "mlx5_comp1@pci:0000:3b:00.0",
        "mlx5_comp2@pci:0000:3b:00.0",
        "mlx5_comp1@pci:0000:3b:00.1",
    ];
    let host = Host::new("pci", 2, &mellanox);
    for irq in 10..=12 {
        host.write(&format!("sys/devices/pci/msi_irqs/{irq}"), "msix");
    }
    assert_eq!(moved(host), "irq11=5");
}

#[test]
fn it_warns_of_what_would_defeat_it() {
    let host = Host::new("pci", 2, &["unknown"]);
    host.write("proc/77/comm", "irqbalance");
    host.write("sys/devices/pci/local_cpulist", "0-3,10");
    fs::remove_file(&host.settings["xps1"]).unwrap();
    let Outcome { code, stderr, .. } = host.run(&["--apply", "fake0", "3-5"]);
    assert_eq!(code, 0);
    for expected in [
        "irqbalance is running",
        "another NUMA node than fake0: 4 5\n",
        "found no interrupt",
        "tx-1/xps_cpus does not exist",
    ] {
        assert!(stderr.contains(expected), "{expected} in {stderr}");
    }
    assert_eq!(host.changes(), "rps0=38 rps1=38 xps0=28");
}

#[test]
fn a_refused_write_fails_the_run_but_not_the_other_writes() {
    let host = Host::two_queues();
    // Not even root can write to a folder.
    fs::remove_file(&host.settings["irq10"]).unwrap();
    fs::create_dir(&host.settings["irq10"]).unwrap();
    let Outcome { code, stderr, .. } = host.run(&["fake0", "0-1", "--apply"]);
    assert_eq!(code, 1);
    assert!(stderr.contains("1 of the writes failed"), "{stderr}");
    assert_eq!(host.changes(), "irq11=1 rps0=0 rps1=0 xps0=1 xps1=2");
}

#[test]
fn bad_input_changes_nothing() {
    let host = Host::two_queues();
    let refuses = |args: &[&str], expected: &str| {
        let Outcome { code, stderr, .. } = host.run(&[&["--apply"], args].concat());
        assert_eq!(code, 2, "{args:?}");
        assert!(stderr.contains(expected), "{expected} in {stderr}");
        assert_eq!(host.changes(), "");
    };
    for cpus in ["", "all", "3-1", "0,3-1", "1,", "1-2-3", "1 2", "0-99999"] {
        refuses(&["fake0", cpus], "is not a list of CPUs");
    }
    for interface in ["", "fake1", "../net/fake0"] {
        refuses(&[interface, "0"], "there is no interface");
    }
    refuses(&["fake0", "127-129"], "not online: 128 129\n");
    refuses(&["fake0"], "usage:");
    refuses(&["fake0", "0", "1"], "usage:");
    refuses(&["--force", "fake0", "0"], "unknown option --force");
    refuses(&["--root", "", "fake0", "0"], "--root needs a folder");
}

#[test]
fn every_setting_has_a_reason_above_it_and_nothing_after_its_value() {
    for (text, fields) in [
        (include_str!("../tuning/sysctl.conf"), 3),
        (include_str!("../tuning/limits.conf"), 4),
    ] {
        let lines: Vec<_> = text.lines().collect();
        let is_setting = |line: &str| !line.is_empty() && !line.starts_with("# ");
        let settings: Vec<_> = lines.windows(2).filter(|it| is_setting(it[1])).collect();
        assert!(!settings.is_empty());
        for pair in settings {
            let words: Vec<_> = pair[1].split(' ').collect();
            assert!(pair[0].starts_with("# "), "{pair:?}");
            assert_eq!(words.len(), fields, "{pair:?}");
            assert!(words[fields - 1].parse::<u64>().is_ok(), "{pair:?}");
        }
    }
}
