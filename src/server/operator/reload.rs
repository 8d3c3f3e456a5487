//! Reading the site again while the server runs.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::{Operator, lock};
use crate::config::Site;

const POLL: Duration = Duration::from_millis(5);

#[derive(Default)]
pub(super) struct Reloads {
    pub(super) done: u64,
    pub(super) failed: u64,
    /// Why the last one failed, if it did.
    pub(super) error: Option<String>,
}

impl Operator {
    /// Puts all of the site at `path` in force that can change, or none of it. Returns why not.
    pub(crate) async fn reload(&self, path: PathBuf) -> Option<String> {
        self.0.journal.reopen();
        let error = self
            .try_reload(path)
            .await
            .err()
            .map(|error| format!("{error:#}"));
        let mut reloads = lock(&self.0.reloads);
        match &error {
            None => reloads.done += 1,
            Some(reason) => {
                tracing::error!(reason, "the reload failed");
                reloads.failed += 1;
            }
        }
        reloads.error.clone_from(&error);
        error
    }

    async fn try_reload(&self, path: PathBuf) -> anyhow::Result<()> {
        let loaded = spawn_blocking(move || Site::inspect(&path)).await?;
        let checked = loaded
            .map_err(anyhow::Error::from)
            .and_then(|it| self.check(&it.0).map(|()| it));
        let (site, inventory) =
            checked.map_err(|error| anyhow::anyhow!("{error:#}; the old policy stays"))?;
        inventory.log_passed_over();
        let waiting = self.0.config.needs_restart_for(&site.config).join(", ");
        if !waiting.is_empty() {
            tracing::warn!(keys = waiting, "these settings change only with a restart");
        }

        let (policy, keys) = (site.policy.clone(), site.verifier.key_count());
        let (users, groups) = (policy.users().len(), policy.groups().len());
        let old = self.0.site.send_replace(Arc::new(site));
        self.order(move |control, now| control.reload(now, policy))
            .await?;
        // Held until now, so that it is no core that frees a million profiles.
        spawn_blocking(move || drop(old));
        while self
            .order(|control, _| control.is_reloading())
            .await?
            .contains(&true)
        {
            sleep(POLL).await;
        }
        tracing::info!(users, groups, keys, "reloaded");
        Ok(())
    }

    /// What is valid for a new server, and would wreck this one.
    fn check(&self, site: &Site) -> anyhow::Result<()> {
        let running = &self.0.config;
        ensure!(
            site.config.domain.to_string() == running.domain.to_string(),
            "`domain` names every user, and changes only with a restart"
        );
        let is_public = running
            .admin
            .listen
            .is_some_and(|it| !it.ip().is_loopback());
        ensure!(
            !is_public || site.admin_token.is_some(),
            "the admin listener is still beyond loopback, so it needs admin.token-file"
        );
        Ok(())
    }
}
