//! Whom `send` and `chat` start a communication with, and how.

use mcdata_client::{Client, GroupId, McdataId, Target};

use super::Account;

/// A command may add an option of its own to the group `members`.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("members").required(true))]
pub(in crate::commands) struct Recipients {
    /// One user, or the other members of an ad hoc group
    #[arg(long, value_name = "A,B,C", value_delimiter = ',', group = "members")]
    to: Vec<String>,
    /// Form an ad hoc group even if --to names one user
    #[arg(long, conflicts_with_all = ["group", "to_alias"])]
    adhoc: bool,
    /// A prearranged group, to which the command affiliates
    #[arg(long, value_name = "GROUP", group = "members")]
    group: Option<String>,
    /// Whoever holds this functional alias
    #[arg(long, value_name = "ALIAS", group = "members")]
    to_alias: Option<String>,
    /// Have the server choose the members, such as by tag:medic,org:north
    #[arg(long, value_name = "TEXT", group = "members")]
    criteria: Option<String>,
    /// The ad hoc group of an emergency alert
    #[arg(long, value_name = "ID", group = "members")]
    alert_group: Option<String>,
    /// The ID that the new ad hoc group should get
    #[arg(long, value_name = "ID", conflicts_with_all = ["alert_group", "group", "to_alias"])]
    propose_group: Option<String>,
    /// Make it an emergency communication
    #[arg(long)]
    emergency: bool,
    /// With --emergency, also raise an emergency alert, at --location
    #[arg(long, requires = "emergency", conflicts_with = "imminent_peril")]
    alert: bool,
    /// Make it a communication of imminent peril
    #[arg(long, conflicts_with = "emergency")]
    imminent_peril: bool,
    /// A priority for the recipients' applications
    #[arg(long, value_name = "N")]
    priority: Option<u32>,
    /// The Resource-Priority of the request, such as mcpttp.5
    #[arg(long, value_name = "VALUE")]
    resource_priority: Option<String>,
}

/// What the options come to.
pub(in crate::commands) struct Addressed {
    pub(in crate::commands) target: Target,
    /// The users of `--to`.
    pub(in crate::commands) named: Vec<McdataId>,
    /// That of `--group`.
    pub(in crate::commands) group: Option<GroupId>,
}

impl Recipients {
    /// `own` is the target of the command's own option, if that was given.
    pub(in crate::commands) fn resolve(
        &self,
        account: &Account,
        own: Option<Target>,
    ) -> anyhow::Result<Addressed> {
        let named = account.users(self.to.iter().map(String::as_str))?;
        let group = self.group.as_ref().map(|name| account.group(name));
        let group = group.transpose()?;
        let is_adhoc = self.adhoc || self.propose_group.is_some();
        let mut target = if let Some(own) = own {
            own
        } else if let Some(group) = &group {
            Target::group(group.clone())
        } else if let Some(alias) = &self.to_alias {
            Target::alias(account.alias(alias)?)
        } else if let Some(criteria) = &self.criteria {
            Target::criteria(account.criteria(criteria))
        } else if let Some(group) = &self.alert_group {
            Target::alert_group(account.group(group)?)
        } else if let ([user], false) = (&named[..], is_adhoc) {
            Target::user(user.clone())
        } else {
            Target::from(&named)
        };
        if let Some(group) = &self.propose_group {
            target = target.propose_group(account.group(group)?);
        }
        Ok(Addressed {
            target: account.sign(self.prioritise(account, target))?,
            named,
            group,
        })
    }

    fn prioritise(&self, account: &Account, mut target: Target) -> Target {
        if self.alert {
            target = target.emergency_with_alert(account.location());
        } else if self.emergency {
            target = target.emergency();
        } else if self.imminent_peril {
            target = target.imminent_peril();
        }
        if let Some(priority) = self.priority {
            target = target.user_priority(priority);
        }
        match &self.resource_priority {
            Some(priority) => target.resource_priority(priority),
            None => target,
        }
    }
}

impl Addressed {
    /// Does what must come before the request.
    pub(in crate::commands) async fn prepare(
        &self,
        client: &Client,
        user: &McdataId,
    ) -> anyhow::Result<()> {
        match &self.group {
            Some(group) => super::presence::affiliate_also(client, user, group).await,
            None => Ok(()),
        }
    }
}
