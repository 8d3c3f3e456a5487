//! How a user logs on, and what the server is told right after.

use anyhow::{Context, ensure};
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
            let wanted = self.affiliate.iter().map(|name| account.group(name));
            let wanted = wanted.collect::<anyhow::Result<Vec<_>>>()?;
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
        if self.pre_established {
            let set_up = client.pre_establish(user).await;
            set_up.context("cannot set up a pre-established session")?;
        }
        Ok(())
    }
}
