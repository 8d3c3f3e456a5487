//! Each connection takes a descriptor, and the usual soft limit is 1,024.

use std::path::Path;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::snapshot::sysctl;

/// Raises the soft limit to the hard one, and both towards `needed` if that is more and the
/// process has the privilege. Returns the limit that then holds.
pub(crate) fn raise_open_files(needed: u64) -> u64 {
    let limits = || {
        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        (current.unwrap_or(u64::MAX), maximum.unwrap_or(u64::MAX))
    };
    let (soft, hard) = limits();
    let nr_open = sysctl(Path::new("/"), "fs.nr_open");
    // Trying is the only sure test of the privilege: a user namespace can show one that is void.
    for limit in attempts(soft, hard, nr_open, needed) {
        let (current, maximum) = (Some(limit), Some(limit));
        if setrlimit(Resource::Nofile, Rlimit { current, maximum }).is_ok() {
            break;
        }
    }
    limits().0
}

/// The best first. The kernel refuses anybody a limit above `fs.nr_open`.
fn attempts(soft: u64, hard: u64, nr_open: Option<u64>, needed: u64) -> impl Iterator<Item = u64> {
    [needed.max(hard), hard]
        .map(|limit| limit.min(nr_open.unwrap_or(u64::MAX)))
        .into_iter()
        .filter(move |limit| *limit > soft)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hard_limit_is_passed_only_for_need_and_the_soft_one_never_falls() {
        for (soft, hard, nr_open, needed, expected) in [
            (10, 50, Some(100), 20, &[50, 50][..]),
            (10, 50, Some(100), 70, &[70, 50]),
            (10, 50, Some(100), 200, &[100, 50]),
            (10, 50, None, 200, &[200, 50]),
            (50, 50, Some(100), 70, &[70]),
            (50, 50, Some(100), 20, &[]),
            (50, 50, Some(30), 70, &[]),
        ] {
            let found: Vec<_> = attempts(soft, hard, nr_open, needed).collect();
            assert_eq!(found, expected, "{soft} {hard} {nr_open:?} {needed}");
        }
    }
}
