//! What a command with other work does about the server's requests.

use std::cell::Cell;
use std::rc::Rc;

use anyhow::Context;
use mcdata_client::{Client, Error, Incoming, Invitation, Kind, McdataId};
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::timeout;

use super::output::warn;
use super::{LAST_LINES, Line, origin, print_notices};
use crate::commands::Format;

/// What waits to be printed. Past it a text is declined too, and only their number is told.
const QUEUED_ASIDES: usize = 256;

enum Aside {
    /// The server has told the sender of a MESSAGE that it is accepted, so it is not declined.
    Text(Incoming),
    Declined(Invitation),
}

/// Prints notices and the texts that come by MESSAGE, and says what it declines.
pub(super) struct Attendant {
    taking: JoinHandle<Error>,
    /// Until it has ended.
    printing: Option<JoinHandle<anyhow::Result<()>>>,
}

impl Attendant {
    /// Invitations go to `take`, which returns those that it does not want. They are declined at
    /// once, to spare their callers the wait, for which the server would hold their content.
    pub(super) fn start(
        client: &Client,
        format: Format,
        take: impl FnMut(Incoming) -> Option<Incoming> + 'static,
    ) -> Self {
        let (aside, asides) = mpsc::channel(QUEUED_ASIDES);
        let untold = Rc::new(Cell::new(0));
        let taking = spawn_local(sort(client.clone(), take, aside, untold.clone()));
        let client = client.clone();
        let printing = Some(spawn_local(async move {
            let asides = print_asides(&client, asides, &untold, format);
            tokio::try_join!(print_notices(&client, format), asides).map(drop)
        }));
        Self { taking, printing }
    }

    /// Returns, once only, when the log-on ends or the output fails.
    pub(super) async fn failure(&mut self) -> anyhow::Error {
        tokio::select! {
            biased;
            ended = &mut self.taking => ended.map_or_else(Into::into, Into::into),
            Err(error) = printed(&mut self.printing) => error,
        }
    }

    /// After the client is closed: the server has been told that all this was delivered.
    pub(super) async fn finish(mut self) -> anyhow::Result<()> {
        let printed = timeout(LAST_LINES, printed(&mut self.printing)).await;
        printed.context(
            "alerts or texts that had arrived are lost: standard output is not being read",
        )?
    }
}

async fn printed(printing: &mut Option<JoinHandle<anyhow::Result<()>>>) -> anyhow::Result<()> {
    let Some(task) = printing else { return Ok(()) };
    let result = task.await;
    *printing = None;
    result?
}

async fn sort(
    client: Client,
    mut take: impl FnMut(Incoming) -> Option<Incoming>,
    asides: mpsc::Sender<Aside>,
    untold: Rc<Cell<u64>>,
) -> Error {
    loop {
        let aside = match client.incoming().await.map(&mut take) {
            Ok(Some(text)) if text.invitation().details.by_message => Aside::Text(text),
            Ok(Some(unwanted)) => Aside::Declined(unwanted.invitation().clone()),
            Ok(None) => continue,
            Err(error) => return error,
        };
        untold.set(untold.get() + u64::from(asides.try_send(aside).is_err()));
    }
}

async fn print_asides(
    client: &Client,
    mut asides: mpsc::Receiver<Aside>,
    untold: &Cell<u64>,
    format: Format,
) -> anyhow::Result<()> {
    while let Some(aside) = asides.recv().await {
        match aside {
            Aside::Text(incoming) => print_text(client, incoming, format).await?,
            Aside::Declined(invitation) => warn_declined(&invitation).await,
        }
        if let count @ 1.. = untold.take() {
            warn(&format!(
                "declined {count} more while the output was not being read"
            ))
            .await;
        }
    }
    Ok(())
}

async fn print_text(client: &Client, incoming: Incoming, format: Format) -> anyhow::Result<()> {
    let invitation = incoming.invitation().clone();
    if let Ok(session) = incoming.accept()
        && let Ok(message) = session.receive().await
    {
        let line = Line::message(&message, &session.details());
        line.after("* meanwhile, ").print(format).await?;
        client.mark_read(&message);
    } else {
        warn_declined(&invitation).await;
    }
    Ok(())
}

async fn warn_declined(invitation: &Invitation) {
    let (what, taker) = match invitation.kind {
        Kind::Session => ("a session", "listen"),
        Kind::File(_) => ("a file", "listen"),
        Kind::Tunnel => ("a tunnel", "tunnel --accept"),
        _ => ("a message", "listen"),
    };
    let caller = (invitation.caller.as_ref()).map_or("an unknown user", McdataId::as_str);
    let origin = origin(caller, &invitation.details);
    warn(&format!(
        "declined {what} from {origin}; `mcdata {taker}` takes one"
    ))
    .await;
}
