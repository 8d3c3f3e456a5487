//! `mcdata affiliations`: the groups that each of a user's clients is affiliated to.

use mcdata_client::GroupId;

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
        let clients = client.affiliations(&user).await?;
        let lines = clients.iter().filter_map(|it| {
            let names = it.groups.iter().map(GroupId::as_str).collect();
            Line::holdings(
                "affiliations",
                "groups",
                (&it.client, it.is_this_client),
                names,
            )
        });
        let none = format!("{user} is affiliated to no group.");
        Ok(Line::all_or(lines.collect(), none, format))
    })
}
