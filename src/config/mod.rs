//! A site's files: `mcdata.toml`, the directory, the documents and the token keys. See
//! `docs/configuration.md`.

mod address;
mod describe;
mod directory;
mod documents;
mod error;
mod folder;
mod group;
mod new_site;
mod operation;
mod policy;
mod settings;
mod table;
mod text;

use std::io;
use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use mcdata_bodies::McdataId;
use mcdata_bodies::policy::Policy;
use mcdata_security::{KeyError, Signer, Verifier};

pub(crate) use self::address::{Host, Listener, Transport, reach_locally};
pub(crate) use self::describe::strings;
pub(crate) use self::documents::Inventory;
pub(crate) use self::error::ConfigError;
pub(crate) use self::group::GROUP_SERVICES;
pub(crate) use self::new_site::{NewSite, write_site};
pub(crate) use self::operation::{AdminToken, Io, Log, LogFormat};
pub(crate) use self::settings::Config;
pub(crate) use self::text::read_text;

/// All that a server reads at start-up.
#[derive(Clone, Debug)]
pub(crate) struct Site {
    pub(crate) config: Config,
    pub(crate) policy: Arc<Policy>,
    pub(crate) verifier: Verifier,
    pub(crate) admin_token: Option<AdminToken>,
}

impl Site {
    #[cfg(test)]
    pub(crate) fn load(path: &Path) -> Result<Self, ConfigError> {
        Self::inspect(path).map(|(site, _)| site)
    }

    /// Reads the configuration file at `path` and the files that it names, and says what became of
    /// the documents.
    pub(crate) fn inspect(path: &Path) -> Result<(Self, Inventory), ConfigError> {
        let config = Config::load(path)?;
        let (policy, inventory) = policy::load(&config)?;
        let verifier = config.with_keys(Verifier::new)?;
        let site = Self {
            admin_token: config.admin.token()?,
            config,
            policy: Arc::new(policy),
            verifier,
        };
        Ok((site, inventory))
    }
}

type FromKeys<T> = fn(&str, Option<&str>, Option<&str>) -> Result<T, KeyError>;

impl Config {
    /// Reads the configuration file alone, which is all that a client needs.
    pub(crate) fn load(path: &Path) -> Result<Self, ConfigError> {
        let text = read_text(path).map_err(|error| {
            error.or_if_missing(|| {
                let cure = "name one with --config, or make a site with `mcdata init DIR`";
                ConfigError::in_file(path, format!("no such file; {cure}"))
            })
        })?;
        settings::parse(path, &text)
    }

    /// Beside documents the directory may be absent, unless it was given a name of its own, which
    /// could be mistyped.
    pub(crate) fn has_directory(&self) -> bool {
        let path = &self.directory.path;
        let is_absent = |error: io::Error| error.kind() == io::ErrorKind::NotFound;
        self.documents.is_none()
            || !path.ends_with(settings::DEFAULT_DIRECTORY)
            || !path.symlink_metadata().is_err_and(is_absent)
    }

    /// Reads the site's own key, to issue tokens that the site accepts.
    pub(crate) fn signer(&self) -> Result<Signer, ConfigError> {
        self.with_keys(Signer::new)
    }

    fn with_keys<T>(&self, make: FromKeys<T>) -> Result<T, ConfigError> {
        let tokens = &self.tokens;
        let jwks = tokens.jwks.read(
            "save your identity server's JSON Web Key Set there, \
             or run `mcdata init DIR` and copy the jwks.json that it makes",
        )?;
        make(&jwks, tokens.issuer.as_deref(), tokens.audience.as_deref())
            .map_err(|error| ConfigError::in_file(&tokens.jwks.path, error))
    }
}

/// The MCData ID that a command-line argument stands for: `alice`, `alice@host` or a whole URI.
pub(crate) fn user_id(name: &str, domain: &Host) -> anyhow::Result<McdataId> {
    let id = match name.chars().find(|c| matches!(c, ':' | '@')) {
        Some(':') => name.to_owned(),
        Some(_) => format!("sip:{name}"),
        None => format!("sip:{name}@{domain}"),
    };
    McdataId::parse(&id).with_context(|| format!("{name:?} is not a user"))
}
