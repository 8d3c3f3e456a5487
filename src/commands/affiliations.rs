//! `mcdata affiliations`: the groups that each of a user's clients is affiliated to.

use mcdata_client::{Affiliations, GroupId};
use serde_json::json;

use super::Format;
use super::client::{AccountArgs, Line, run_once};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    account: AccountArgs,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (account, user) = args.account.resolve()?;
    run_once(&account, &user, format, async |client| {
        let mut clients = client.affiliations(&user).await?;
        clients.retain(|client| !client.groups.is_empty());
        if clients.is_empty() && format == Format::Text {
            return Ok(vec![Line::new(
                format!("{user} is affiliated to no group."),
                json!({}),
            )]);
        }
        Ok(clients.iter().map(line).collect())
    })
}

fn line(affiliations: &Affiliations) -> Line {
    let groups: Vec<_> = affiliations.groups.iter().map(GroupId::as_str).collect();
    let (client, is_ours) = (affiliations.client.as_str(), affiliations.is_this_client);
    let mark = if is_ours { " (this command)" } else { "" };
    Line::new(
        format!("{client}{mark}: {}", groups.join(", ")),
        json!({ "event": "affiliations", "client": client, "this-client": is_ours, "groups": groups }),
    )
}
