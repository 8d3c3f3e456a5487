//! `mcdata status`: what a running server is doing.

use std::io::{self, ErrorKind};
use std::time::Duration;

use anyhow::bail;
use serde_json::{Value, json};

use super::listener::{Listener, ListenerArgs};
use super::report;
use crate::commands::Format;
use crate::commands::client::{Line, block_on};
use crate::server::status::Status;

/// Between the two samples that rates come from.
const INTERVAL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Show only this user's communications; `alice` stands for sip:alice@DOMAIN
    #[arg(long)]
    user: Option<String>,
    /// Show only this communication, with all its members
    #[arg(long, value_name = "ID")]
    communication: Option<String>,
    #[command(flatten)]
    listener: ListenerArgs,
}

pub(in crate::commands) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let listener = args.listener.resolve()?;
    let shown = block_on(async {
        let first = sample(&listener, &args).await?;
        if format == Format::Json {
            return Line::new("", json!(first)).print(format).await;
        }
        tokio::time::sleep(INTERVAL).await;
        let second = sample(&listener, &args).await?;
        let is_filtered = args.user.is_some() || args.communication.is_some();
        for line in report::lines(&first, &second, is_filtered) {
            Line::new(line, Value::Null).print(format).await?;
        }
        Ok(())
    });
    // A reader such as `head` has seen enough. Errors of the admin listener have a context.
    let is_cut = |error: &anyhow::Error| {
        let outermost = error
            .chain()
            .next()
            .and_then(|it| it.downcast_ref::<io::Error>());
        outermost.is_some_and(|it| it.kind() == ErrorKind::BrokenPipe)
    };
    shown.or_else(|error| if is_cut(&error) { Ok(()) } else { Err(error) })
}

async fn sample(listener: &Listener, args: &Args) -> anyhow::Result<Status> {
    let filter = [("user", &args.user), ("communication", &args.communication)];
    let given = (filter.into_iter()).filter_map(|(name, value)| Some((name, value.as_ref()?)));
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(given)
        .finish();
    let status: Status = listener.get(&format!("/status?{query}")).await?;
    match (&args.communication, &args.user) {
        _ if !status.communications.is_empty() => Ok(status),
        (None, _) => Ok(status),
        (Some(id), None) => bail!("there is no communication {id:?}"),
        (Some(id), Some(user)) => bail!("there is no communication {id:?} with {user:?}"),
    }
}
