//! Writes a site from the templates.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::net::SocketAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::{ConfigError, settings};

/// What differs between new sites. Port 0 is any free port.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NewSite {
    /// For both UDP and TCP.
    pub(crate) sip: SocketAddr,
    pub(crate) msrp: SocketAddr,
    pub(crate) admin: SocketAddr,
    /// `None` is every core.
    pub(crate) cores: Option<usize>,
}

#[cfg(test)]
impl NewSite {
    pub(crate) fn on_free_ports(cores: usize) -> Self {
        let any = SocketAddr::from(([127, 0, 0, 1], 0));
        Self {
            sip: any,
            msrp: any,
            admin: any,
            cores: Some(cores),
        }
    }
}

/// Writes a site with a fresh key into `dir` and returns the path of its configuration file. If
/// any of the files exists, or the settings would not load, nothing is written.
pub(crate) fn write_site(dir: &Path, site: &NewSite) -> Result<PathBuf, ConfigError> {
    let config_path = dir.join("mcdata.toml");
    let cores = (site.cores).map_or("# cores = 2".to_owned(), |cores| format!("cores = {cores}"));
    let config = format!(
        include_str!("template/mcdata.toml"),
        cores = cores,
        sip = site.sip,
        msrp = site.msrp,
        admin = site.admin,
    );
    settings::parse(&config_path, &config)?;

    let files = [
        (config_path.clone(), config.as_str(), 0o644),
        (
            dir.join("directory.toml"),
            include_str!("template/directory.toml"),
            0o644,
        ),
        (
            dir.join("jwks.json"),
            &mcdata_security::generate_jwks(),
            0o600,
        ),
    ];
    if let Some((path, ..)) = files
        .iter()
        .find(|(path, ..)| path.symlink_metadata().is_ok())
    {
        return Err(ConfigError::in_file(
            path,
            "already exists; nothing was written",
        ));
    }
    fs::create_dir_all(dir).map_err(|error| ConfigError::io(dir, &error))?;
    for (path, text, mode) in &files {
        (OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(*mode)
            .open(path))
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .map_err(|error| ConfigError::io(path, &error))?;
    }
    Ok(config_path)
}
