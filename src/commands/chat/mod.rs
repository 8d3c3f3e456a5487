//! `mcdata chat`: an SDS session on standard input and output.

mod slash;

use std::cell::Cell;
use std::io::{self, BufRead, IsTerminal, Read};
use std::thread;
use std::time::Duration;

use anyhow::{Context, ensure};
use mcdata_client::{
    Client, EndCause, Error, McdataId, Payload, Receipt, Session, SessionIdentity, Target,
};
use serde_json::json;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use self::slash::{Chat, Exit, Input};
use super::Format;
use super::client::{
    Account, AccountArgs, Line, Recipients, attend, block_on, explain, print_last_alerts,
    unless_stopped,
};

/// Lines read and not sent, and again lines sent and not answered. Past it reading waits.
const QUEUED_LINES: usize = 256;

/// How long what has arrived may take to print, once the connection has closed.
const LAST_WORDS: Duration = Duration::from_secs(2);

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
        conflicts_with = "propose_group"
    )]
    rejoin: Option<SessionIdentity>,
    /// Whether a line that starts with a slash is a command [default: only on a terminal]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    commands: Option<bool>,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (account, user) = args.account.resolve()?;
    let to = match &args.rejoin {
        Some(session) => args.recipients.prioritise(Target::rejoin(session.clone())),
        None => args.recipients.resolve(&account)?,
    };
    let result = block_on(async {
        let (client, _) = account.log_on(&user).await?;
        let result = {
            let chatting = unless_stopped(chat(&args, &account, &client, &user, to, format));
            let mut chatting = std::pin::pin!(chatting);
            tokio::select! {
                result = &mut chatting => result,
                error = account.renew(&client, &user) => Err(error),
                // A server that stops closes right after its last messages and its BYE.
                error = attend(&client, format) => match timeout(LAST_WORDS, chatting).await {
                    Ok(Err(ended)) if matches!(ended.downcast_ref(), Some(Error::Ended(EndCause::Bye(_)))) => Err(ended),
                    _ => Err(error),
                },
            }
        };
        // The outcome stands even if the log-off gets no answer.
        let _ = client.close().await;
        result.and(print_last_alerts(&client, format).await)
    });
    result.map_err(|error| explain(format, error))
}

/// Quits however the chat ends. Its originator releases, since listeners would stay for ever.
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
    to: Target,
    format: Format,
) -> anyhow::Result<()> {
    let quitting = Quitting {
        session: client.open_session(user, to).await?,
        exit: Cell::new(args.rejoin.as_ref().map_or(Exit::Release, |_| Exit::Leave)),
    };
    let session = &quitting.session;
    let has_commands = args.commands.unwrap_or_else(|| io::stdin().is_terminal());
    let details = session.details();
    let identity = details.session.as_ref().map_or("", SessionIdentity::as_str);
    let help = if has_commands {
        "/help lists commands; "
    } else {
        ""
    };
    let text = format!(
        "* The session is open ({identity}). Each line is a message; {help}Ctrl-D ends it."
    );
    Line::about(&details, text, json!({ "event": "established" }))
        .print(format)
        .await?;

    let (sent, receipts) = mpsc::channel(QUEUED_LINES);
    let chat = Chat {
        account,
        client,
        user,
        session,
    };
    // Input that fails must not take with it the lines that still wait for their answers.
    let sending = async { Ok(send_lines(&chat, has_commands, &quitting.exit, sent, format).await) };
    let talking = async { tokio::try_join!(sending, count_refusals(receipts, format)) };
    let mut printing = std::pin::pin!(print_messages(session, format));
    let talked = tokio::select! {
        biased;
        talked = talking => talked,
        cause = &mut printing => return Err(Error::Ended(cause?).into()),
    };
    quitting.quit();
    printing.await?;
    let (failed, refused) = talked?;
    let failed = failed?;
    ensure!(refused == 0, "messages refused: {refused}");
    ensure!(failed == 0, "commands that failed: {failed}");
    Ok(())
}

/// A thread of its own, because a read of standard input cannot be cancelled.
fn read_lines() -> mpsc::Receiver<io::Result<Vec<u8>>> {
    let (sender, lines) = mpsc::channel(QUEUED_LINES);
    thread::spawn(move || {
        loop {
            // Room for CRLF. A longer line comes out too long, and fails when it is sent.
            let mut input = io::stdin().lock().take(Payload::MAX_LEN as u64 + 2);
            let mut line = Vec::new();
            let read = input.read_until(b'\n', &mut line);
            if matches!(read, Ok(0)) || sender.blocking_send(read.map(|_| line)).is_err() {
                break;
            }
        }
    });
    lines
}

/// Returns how many commands failed.
async fn send_lines(
    chat: &Chat<'_>,
    has_commands: bool,
    exit: &Cell<Exit>,
    sent: mpsc::Sender<Pending>,
    format: Format,
) -> anyhow::Result<u64> {
    let (mut lines, mut number, mut failed) = (read_lines(), 0, 0);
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
    mut receipts: mpsc::Receiver<Pending>,
    format: Format,
) -> anyhow::Result<u64> {
    let mut refused = 0;
    while let Some(pending) = receipts.recv().await {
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
                let json = json!({ "event": "refused", "line": number, "status": refusal.status, "text": refusal.phrase });
                Line::new(format!("* line {number} was refused: MSRP {refusal}"), json)
                    .print(format)
                    .await?;
            }
            other => other?,
        }
    }
    Ok(refused)
}

async fn print_messages(session: &Session, format: Format) -> anyhow::Result<EndCause> {
    let details = session.details();
    loop {
        match session.receive().await {
            Ok(message) => Line::message(&message, &details).print(format).await?,
            Err(cause) => return Ok(cause),
        }
    }
}
