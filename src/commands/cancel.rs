//! `mcdata cancel`: ends the emergency or the imminent peril of a prearranged group.

use mcdata_client::Priority;
use serde_json::json;

use super::Format;
use super::client::{AccountArgs, Line, affiliate_also, priority_name, run_once};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true))]
pub(crate) struct Args {
    /// The group
    #[arg(long, value_name = "GROUP")]
    group: String,
    /// Cancel its emergency
    #[arg(long, group = "what")]
    emergency: bool,
    /// Cancel its imminent peril
    #[arg(long, group = "what")]
    imminent_peril: bool,
    #[command(flatten)]
    account: AccountArgs,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (account, user) = args.account.resolve()?;
    let group = account.group(&args.group)?;
    let priority = match args.imminent_peril {
        true => Priority::ImminentPeril,
        false => Priority::Emergency,
    };
    run_once(&account, &user, format, async |client| {
        affiliate_also(client, &user, &group).await?;
        client
            .cancel_group_priority(&user, &group, priority)
            .await?;
        let name = priority_name(priority);
        Ok(vec![Line::new(
            format!("The {priority} of {group} is cancelled."),
            json!({ "event": "cancelled", "priority": name, "group": group.as_str() }),
        )])
    })
}
