//! The limits of the host, and whether they are enough for a configuration.

mod open_files;
mod snapshot;
mod warnings;

pub(crate) use self::open_files::raise_open_files;
use self::snapshot::Snapshot;
pub(crate) use self::warnings::Warning;
use crate::config::Config;

/// Raises the limits that this process may raise, and returns those that are still too low.
pub(crate) fn prepare(config: &Config) -> Vec<Warning> {
    raise_open_files(warnings::files_needed(config));
    warnings::warnings(&Snapshot::take(&config.data_dir), config)
}
