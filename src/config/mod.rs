//! A site's files: `mcdata.toml`, the directory and the token keys. See `docs/configuration.md`.

mod address;
mod directory;
mod error;
mod new_site;
mod settings;
mod table;
mod text;

use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use mcdata_bodies::McdataId;
use mcdata_bodies::policy::Policy;
use mcdata_security::{KeyError, Signer, Verifier};

pub(crate) use self::address::{Host, Listener, Transport};
pub(crate) use self::error::ConfigError;
pub(crate) use self::new_site::{NewSite, write_site};
pub(crate) use self::settings::Config;
pub(crate) use self::text::read_text;

/// All that a server reads at start-up.
#[derive(Clone, Debug)]
pub(crate) struct Site {
    pub(crate) config: Config,
    pub(crate) policy: Arc<Policy>,
    pub(crate) verifier: Verifier,
}

impl Site {
    /// Reads the configuration file at `path` and the files that it names.
    pub(crate) fn load(path: &Path) -> Result<Self, ConfigError> {
        let config = Config::load(path)?;
        let text = (config.directory).read("`mcdata init DIR` writes an example")?;
        let policy = Arc::new(directory::parse(&config.directory.path, &text)?);
        let verifier = config.with_keys(Verifier::new)?;
        Ok(Self {
            config,
            policy,
            verifier,
        })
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
