//! What the interoperability tests share.

pub(crate) mod core;
pub(crate) mod msrp;
pub(crate) mod ports;
pub(crate) mod process;
pub(crate) mod sipp;
pub(crate) mod steps;
pub(crate) mod tap;
pub(crate) mod tour;

use std::path::{Path, PathBuf};

/// A file or folder of the checkout.
pub(crate) fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A folder of outside data, whose rights keep it out of the repository.
pub(crate) fn outside_data(name: &str) -> PathBuf {
    let root = std::env::var_os("MCDATA_SHARED").unwrap_or_else(|| "../shared".into());
    let folder = in_checkout(".").join(root).join(name);
    assert!(
        folder.is_dir(),
        "{} is missing: set MCDATA_SHARED to the folder that holds {name}/",
        folder.display()
    );
    folder
}

/// Changes a new site's directory so that the criteria `medic` select bob alone.
pub(crate) fn bob_is_a_medic(directory: String) -> String {
    directory.replace("# tags = [\"medic\"", "tags = [\"medic\"")
}
