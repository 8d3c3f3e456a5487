//! `mcdata alert`: raises or cancels an emergency alert, in a prearranged or an ad hoc group.

use clap::error::ErrorKind;
use mcdata_client::GroupId;
use serde_json::json;

use super::Format;
use super::client::{AccountArgs, Line, run_once};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true).multiple(true))]
pub(crate) struct Args {
    /// Alert the affiliated members of this prearranged group
    #[arg(long, value_name = "GROUP", group = "what")]
    group: Option<String>,
    /// Alert the users who meet these criteria, such as within:48.85;2.35;500
    #[arg(long, value_name = "TEXT", group = "what", conflicts_with_all = ["group", "cancel"])]
    criteria: Option<String>,
    /// Cancel the alert in --group, or that of the ad hoc group given here
    #[arg(long, value_name = "ADHOC-GROUP", group = "what", num_args = 0..=1)]
    cancel: Option<Option<String>>,
    /// With --group and --cancel, the other user whose alert is meant
    #[arg(long, value_name = "USER", requires_all = ["group", "cancel"])]
    originated_by: Option<String>,
    #[command(flatten)]
    account: AccountArgs,
}

enum Request {
    Raise(GroupId),
    RaiseAdhoc(String),
    Cancel(GroupId),
    CancelAdhoc(GroupId),
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (account, user) = args.account.resolve()?;
    let request = match (&args.group, &args.criteria, &args.cancel) {
        (Some(group), _, None) => Request::Raise(account.group(group)?),
        (Some(group), _, Some(None)) => Request::Cancel(account.group(group)?),
        (None, Some(criteria), _) => Request::RaiseAdhoc(account.criteria(criteria)),
        (None, _, Some(Some(group))) => Request::CancelAdhoc(account.group(group)?),
        _ => {
            let usage = "write --group GROUP --cancel, or --cancel ADHOC-GROUP\n";
            clap::Error::raw(ErrorKind::ArgumentConflict, usage).exit()
        }
    };
    let raiser = args.originated_by.map(|name| account.user(&name));
    let (raiser, position) = (raiser.transpose()?, account.location());
    let what = args.cancel.map_or("raised", |_| "cancelled");
    run_once(&account, &user, format, async |client| {
        let alerted = match &request {
            Request::Raise(group) => client.alert_group(&user, group, position).await,
            Request::RaiseAdhoc(criteria) => client.alert(&user, criteria, position).await,
            Request::Cancel(group) => {
                client
                    .cancel_group_alert(&user, group, raiser.as_ref())
                    .await
            }
            Request::CancelAdhoc(group) => client.cancel_alert(&user, group).await,
        }?;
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
