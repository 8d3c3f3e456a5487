//! Whom `send` and `chat` start a communication with.

use mcdata_client::Target;

use super::Account;

/// A command may add an option of its own to the group `members`.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("members").required(true))]
pub(in crate::commands) struct Recipients {
    /// The other members of the ad hoc group
    #[arg(long, value_name = "A,B,C", value_delimiter = ',', group = "members")]
    to: Vec<String>,
    /// Have the server choose the members, such as by tag:medic,org:north
    #[arg(long, value_name = "TEXT", group = "members")]
    criteria: Option<String>,
    /// The ad hoc group of an emergency alert
    #[arg(long, value_name = "ID", group = "members")]
    alert_group: Option<String>,
    /// The ID that the new ad hoc group should get
    #[arg(long, value_name = "ID", conflicts_with = "alert_group")]
    propose_group: Option<String>,
    /// The Resource-Priority of the request, such as mcpttp.5
    #[arg(long, value_name = "VALUE")]
    resource_priority: Option<String>,
}

impl Recipients {
    pub(in crate::commands) fn resolve(&self, account: &Account) -> anyhow::Result<Target> {
        let mut target = match (&self.criteria, &self.alert_group) {
            (Some(criteria), _) => Target::criteria(account.criteria(criteria)),
            (_, Some(group)) => Target::alert_group(account.group(group)?),
            _ => Target::users(account.users(self.to.iter().map(String::as_str))?),
        };
        if let Some(group) = &self.propose_group {
            target = target.propose_group(account.group(group)?);
        }
        Ok(self.prioritise(target))
    }

    pub(in crate::commands) fn prioritise(&self, target: Target) -> Target {
        match &self.resource_priority {
            Some(priority) => target.resource_priority(priority),
            None => target,
        }
    }
}
