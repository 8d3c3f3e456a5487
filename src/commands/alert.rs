//! `mcdata alert`: raises or cancels an ad hoc group emergency alert.

use mcdata_client::GroupId;
use serde_json::json;

use super::Format;
use super::client::{AccountArgs, Line, run_once};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true))]
pub(crate) struct Args {
    /// Alert the users who meet these criteria, such as within:48.85;2.35;500
    #[arg(long, value_name = "TEXT", group = "what")]
    criteria: Option<String>,
    /// Cancel the alert of this ad hoc group
    #[arg(long, value_name = "GROUP", group = "what")]
    cancel: Option<String>,
    #[command(flatten)]
    account: AccountArgs,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (account, user) = args.account.resolve()?;
    let cancel = args.cancel.map(|name| account.group(&name)).transpose()?;
    run_once(&account, &user, format, async |client| {
        let criteria = account.criteria(&args.criteria.unwrap_or_default());
        let (what, alerted) = match &cancel {
            Some(group) => ("cancelled", client.cancel_alert(&user, group).await?),
            None => (
                "raised",
                client.alert(&user, &criteria, account.location()).await?,
            ),
        };
        let group = alerted.group.as_ref().map(GroupId::as_str);
        let receipt = match alerted.confirmed {
            true => "",
            false => " The server sent no receipt.",
        };
        let text = format!(
            "The alert of {} is {what}.{receipt}",
            group.unwrap_or("an unnamed group")
        );
        let json = json!({ "event": what, "group": group, "confirmed": alerted.confirmed });
        Ok(vec![Line::new(text, json)])
    })
}
