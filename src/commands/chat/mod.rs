//! `mcdata chat`: an SDS session on standard input and output.

mod receipts;
mod slash;

use std::cell::Cell;
use std::io::{self, IsTerminal};

use anyhow::{Context, ensure};
use mcdata_client::{
    Client, EndCause, Error, Incoming, Invitation, Kind, McdataId, Payload, Priority, Receipt,
    SdsDispositionRequest, Session, SessionIdentity, Target,
};
use serde_json::json;
use tokio::sync::{mpsc, oneshot};

use self::receipts::Receipts;
use self::slash::{Chat, Exit, Input};
use super::Format;
use super::client::{
    Account, AccountArgs, Addressed, Line, Recipients, read_lines, refusal_json, run_attended,
    unless_stopped,
};

/// Lines sent and not answered, past which reading waits.
const QUEUED_LINES: usize = 256;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    account: AccountArgs,
    #[command(flatten)]
    recipients: Recipients,
    /// Join a session that is under way, by the identity that `chat` or `listen --json` printed
    #[arg(
        long,
        value_name = "SESSION",
        group = "members",
        conflicts_with_all = ["propose_group", "adhoc"]
    )]
    rejoin: Option<SessionIdentity>,
    /// Whether a line that starts with a slash is a command [default: only on a terminal]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    commands: Option<bool>,
    /// Show who has received and who has read each line
    #[arg(long)]
    receipts: bool,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (account, user) = args.account.resolve()?;
    let rejoin = args.rejoin.clone().map(Target::rejoin);
    let to = args.recipients.resolve(&account, rejoin)?;
    // Affiliating brings an invitation to the session that we are about to join ourselves.
    let group = to.group.clone();
    let take = move |incoming: Incoming| {
        let Invitation { kind, details, .. } = incoming.invitation();
        let is_ours = *kind == Kind::Session && group.is_some() && details.group == group;
        (!is_ours).then_some(incoming)
    };
    run_attended(&account, &user, format, take, async |client| {
        unless_stopped(chat(&args, &account, client, &user, to, format)).await
    })
}

/// Quits however the chat ends. It releases, since listeners would stay for ever; for one who has
/// only joined a group's session, the server takes that as a leave.
struct Quitting {
    session: Session,
    exit: Cell<Exit>,
}

impl Quitting {
    fn quit(&self) {
        match self.exit.get() {
            Exit::Leave => self.session.leave(),
            Exit::Release => self.session.release(),
        }
    }
}

impl Drop for Quitting {
    fn drop(&mut self) {
        self.quit();
    }
}

/// What a line of input has left to wait for.
enum Pending {
    Message(u64, Receipt),
    /// A command, which must not overtake the messages before it.
    Turn(oneshot::Sender<()>),
}

async fn chat(
    args: &Args,
    account: &Account,
    client: &Client,
    user: &McdataId,
    to: Addressed,
    format: Format,
) -> anyhow::Result<()> {
    to.prepare(client, user).await?;
    let quitting = Quitting {
        session: client.open_session(user, to.target).await?,
        exit: Cell::new(args.rejoin.as_ref().map_or(Exit::Release, |_| Exit::Leave)),
    };
    let session = &quitting.session;
    session.ask_for_dispositions(
        args.receipts
            .then_some(SdsDispositionRequest::DeliveryAndRead),
    );
    let has_commands = args.commands.unwrap_or_else(|| io::stdin().is_terminal());
    let details = session.details();
    let identity = details.session.as_ref().map_or("", SessionIdentity::as_str);
    let help = if has_commands {
        "/help lists commands; "
    } else {
        ""
    };
    let priority = match details.priority {
        Priority::Normal => String::new(),
        priority => format!("{priority} "),
    };
    let text = format!(
        "* The {priority}session is open ({identity}). Each line is a message; {help}Ctrl-D ends it."
    );
    Line::about(&details, text, json!({ "event": "established" }))
        .print(format)
        .await?;

    let (sent, answers) = mpsc::channel(QUEUED_LINES);
    let chat = Chat {
        account,
        client,
        user,
        session,
        receipts: Receipts::default(),
        position: Cell::new(account.location()),
    };
    // Input that fails must not take with it the lines that still wait for their answers.
    let sending = async { Ok(send_lines(&chat, has_commands, &quitting.exit, sent, format).await) };
    let talking = async { tokio::try_join!(sending, count_refusals(answers, format)) };
    let mut printing = std::pin::pin!(print_messages(&chat, format));
    let talked = tokio::select! {
        biased;
        talked = talking => talked,
        cause = &mut printing => return Err(Error::Ended(cause?).into()),
        Err(error) = chat.receipts.print(client, format) => return Err(error),
    };
    quitting.quit();
    printing.await?;
    let (failed, refused) = talked?;
    let failed = failed?;
    ensure!(refused == 0, "messages refused: {refused}");
    ensure!(failed == 0, "commands that failed: {failed}");
    Ok(())
}

/// Returns how many commands failed.
async fn send_lines(
    chat: &Chat<'_>,
    has_commands: bool,
    exit: &Cell<Exit>,
    sent: mpsc::Sender<Pending>,
    format: Format,
) -> anyhow::Result<u64> {
    let (mut lines, mut number, mut failed) = (read_lines(Payload::MAX_LEN), 0, 0);
    while let Some(line) = lines.recv().await.transpose()? {
        number += 1;
        let line = String::from_utf8(line).with_context(|| format!("line {number} is not UTF-8, or is too long; convert the input with iconv, or use `mcdata send --file`"))?;
        let text = line
            .strip_suffix("\r\n")
            .or(line.strip_suffix('\n'))
            .unwrap_or(&line);
        // A file that is piped in may start with a byte-order mark.
        let text = (text.strip_prefix('\u{feff}').filter(|_| number == 1)).unwrap_or(text);
        ensure!(
            text.len() <= Payload::MAX_LEN,
            "line {number} is over {} bytes; use `mcdata send --file`",
            Payload::MAX_LEN
        );
        let input = if has_commands {
            Input::parse(text)
        } else {
            Input::Text(text)
        };
        match input {
            Input::Text("") => {}
            Input::Text(text) => {
                let receipt = chat.session.send_text(text).await?;
                chat.receipts.remember(receipt.message(), number);
                sent.send(Pending::Message(number, receipt)).await?;
            }
            Input::Exit(how) => {
                exit.set(how);
                break;
            }
            Input::Command { name, argument } => {
                let (turn, our_turn) = oneshot::channel();
                sent.send(Pending::Turn(turn)).await?;
                our_turn.await?;
                let result = chat.obey(name, argument).await;
                failed += u64::from(result.is_err());
                let line = result.unwrap_or_else(|error| slash::failure(number, &error));
                line.print(format).await?;
            }
        }
    }
    Ok(failed)
}

async fn count_refusals(
    mut answers: mpsc::Receiver<Pending>,
    format: Format,
) -> anyhow::Result<u64> {
    let mut refused = 0;
    while let Some(pending) = answers.recv().await {
        let (number, receipt) = match pending {
            Pending::Message(number, receipt) => (number, receipt),
            Pending::Turn(turn) => {
                // Input that has failed waits for no turn.
                let _ = turn.send(());
                continue;
            }
        };
        match receipt.await {
            Err(Error::MessageRefused(refusal)) => {
                refused += 1;
                let mut json = refusal_json(&refusal);
                json["line"] = number.into();
                Line::new(format!("* line {number} was refused: MSRP {refusal}"), json)
                    .print(format)
                    .await?;
            }
            other => other?,
        }
    }
    Ok(refused)
}

async fn print_messages(chat: &Chat<'_>, format: Format) -> anyhow::Result<EndCause> {
    loop {
        let message = match chat.session.receive().await {
            Ok(message) => message,
            Err(cause) => return Ok(cause),
        };
        // The aliases are those of our own request.
        let mut details = chat.session.details();
        (details.caller_alias, details.called_alias) = (None, None);
        Line::message(&message, &details).print(format).await?;
        chat.client.mark_read(&message);
    }
}
