//! `mcdata alias`: who holds which functional aliases, and their bindings to groups.

use anyhow::ensure;
use mcdata_client::{FunctionalAlias, GroupId};
use serde_json::json;

use super::Format;
use super::client::{AccountArgs, Line, run_once};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show the aliases that each of a user's clients holds
    Status {
        /// Another user than the one who logs on
        #[arg(long, value_name = "USER")]
        of: Option<String>,
        #[command(flatten)]
        account: AccountArgs,
    },
    /// Have the user's requests to these groups carry an alias, for as long as the user holds it
    Bind(Binding),
    /// Undo a binding
    Unbind(Binding),
}

#[derive(clap::Args)]
struct Binding {
    /// The functional alias
    #[arg(value_name = "ALIAS")]
    name: String,
    /// The prearranged groups
    #[arg(long, value_name = "GROUP,...", value_delimiter = ',', required = true)]
    group: Vec<String>,
    #[command(flatten)]
    account: AccountArgs,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    match args.action {
        Action::Status { of, account } => status(of.as_deref(), &account, format),
        Action::Bind(binding) => bind(&binding, true, format),
        Action::Unbind(binding) => bind(&binding, false, format),
    }
}

fn status(of: Option<&str>, account: &AccountArgs, format: Format) -> anyhow::Result<()> {
    let (account, user) = account.resolve()?;
    let about = of.map_or(Ok(user.clone()), |name| account.user(name))?;
    run_once(&account, &user, format, async |client| {
        let clients = client.aliases(&user, &about).await?;
        let lines = clients.iter().filter_map(|it| {
            let names = it.aliases.iter().map(FunctionalAlias::as_str).collect();
            Line::holdings("aliases", "aliases", (&it.client, it.is_this_client), names)
        });
        let none = format!("{about} holds no functional alias.");
        Ok(Line::all_or(lines.collect(), none, format))
    })
}

fn bind(binding: &Binding, binds: bool, format: Format) -> anyhow::Result<()> {
    let (mut account, user) = binding.account.resolve()?;
    let alias = account.alias(&binding.name)?;
    let groups = account.groups(&binding.group)?;
    if binds {
        // TS 24.282 22.4.2.1.2 has a client bind only what it holds.
        account.hold_alias(&binding.name);
    }
    run_once(&account, &user, format, async |client| {
        if binds {
            let clients = client.aliases(&user, &user).await?;
            ensure!(
                (clients.iter()).any(|it| !it.is_this_client && it.aliases.contains(&alias)),
                "the binding would end with this command, as no other client of {user} holds {alias}; run `mcdata listen --alias NAME` first"
            );
        }
        client.bind_alias(&user, &alias, &groups, binds).await?;
        let (event, preposition) = match binds {
            true => ("bound", "to"),
            false => ("unbound", "from"),
        };
        let groups: Vec<_> = groups.iter().map(GroupId::as_str).collect();
        Ok(vec![Line::new(
            format!("{alias} is {event} {preposition} {}.", groups.join(", ")),
            json!({ "event": event, "alias": alias.as_str(), "groups": groups }),
        )])
    })
}
