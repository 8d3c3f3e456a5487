//! How a user logs on, and what the server is told right after.

use anyhow::{Context, bail, ensure};
use mcdata_client::{Authorisation, Client, Config, GroupId, McdataId, Point, ProfileIndex};

use super::Account;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Publish {
    /// With no REGISTER, straight to the server
    Alone,
    /// After a REGISTER with the SIP core that --server names
    AfterRegister,
}

#[derive(Clone, Default, clap::Args)]
pub(super) struct PresenceArgs {
    /// Send the token by PUBLISH and not by REGISTER
    #[arg(long, value_name = "HOW", num_args = 0..=1, require_equals = true, default_missing_value = "alone")]
    publish: Option<Publish>,
    /// Select the user profile with this index
    #[arg(long, value_name = "N")]
    profile: Option<ProfileIndex>,
    /// Say that this client is behind an MCData gateway UE
    #[arg(long)]
    via_gateway: bool,
    /// Report this position, in degrees
    #[arg(long, value_name = "LAT,LON", allow_hyphen_values = true)]
    pub(super) location: Option<Point>,
    /// Affiliate to these groups
    #[arg(long, value_name = "GROUP,...", value_delimiter = ',')]
    affiliate: Vec<String>,
    /// Hold these functional aliases, and send as the first
    #[arg(long, value_name = "ALIAS,...", value_delimiter = ',')]
    pub(super) alias: Vec<String>,
    /// Take an alias from another user if need be
    #[arg(long)]
    take_over: bool,
    /// Set up a pre-established session, and use it whenever it is free
    #[arg(long)]
    pre_established: bool,
}

impl PresenceArgs {
    pub(super) fn configure(&self, config: &mut Config) {
        config.authorisation = match self.publish {
            None => Authorisation::Register,
            Some(Publish::Alone) => Authorisation::Publish,
            Some(Publish::AfterRegister) => Authorisation::RegisterThenPublish,
        };
        (config.profile, config.via_gateway) = (self.profile, self.via_gateway);
    }

    pub(super) async fn announce(
        &self,
        account: &Account,
        client: &Client,
        user: &McdataId,
    ) -> anyhow::Result<()> {
        if let Some(position) = self.location {
            let reported = client.report_location(user, position).await;
            reported.context("cannot report the location")?;
        }
        if !self.affiliate.is_empty() {
            let wanted = account.groups(&self.affiliate)?;
            let granted = client
                .affiliate(user, &wanted)
                .await
                .context("cannot affiliate")?;
            let refused = wanted.iter().filter(|group| !granted.contains(group));
            let refused: Vec<_> = refused.map(GroupId::as_str).collect();
            ensure!(
                refused.is_empty(),
                "the server did not affiliate {user} to {}; the group must exist and have the user as a member",
                refused.join(", ")
            );
        }
        if !self.alias.is_empty() {
            self.activate(account, client, user).await?;
        }
        if self.pre_established {
            let set_up = client.pre_establish(user).await;
            set_up.context("cannot set up a pre-established session")?;
        }
        Ok(())
    }

    async fn activate(
        &self,
        account: &Account,
        client: &Client,
        user: &McdataId,
    ) -> anyhow::Result<()> {
        let wanted = self.alias.iter().map(|name| account.alias(name));
        let wanted = wanted.collect::<anyhow::Result<Vec<_>>>()?;
        let activated = client.activate_aliases(user, &wanted, self.take_over).await;
        let activated = activated.context("cannot activate the aliases")?;
        match wanted.iter().find(|it| !activated.active.contains(it)) {
            None => Ok(()),
            Some(alias) if activated.can_take_over.contains(alias) => {
                bail!("another user holds the alias {alias}; --take-over takes it from them")
            }
            Some(alias) => bail!(
                "the server did not give {user} the alias {alias}; it must exist, list the user and have room for one more holder"
            ),
        }
    }
}

/// Adds a group to this client's affiliations. If the server leaves it out, the refusal of the
/// request that follows says why.
pub(in crate::commands) async fn affiliate_also(
    client: &Client,
    user: &McdataId,
    group: &GroupId,
) -> anyhow::Result<()> {
    let affiliating = async {
        let clients = client.affiliations(user).await?;
        let ours = clients.into_iter().find(|it| it.is_this_client);
        let mut groups = ours.map(|it| it.groups).unwrap_or_default();
        if !groups.contains(group) {
            // First, in case the user may have no more.
            groups.insert(0, group.clone());
            client.affiliate(user, &groups).await?;
        }
        anyhow::Ok(())
    };
    affiliating.await.context("cannot affiliate")
}
