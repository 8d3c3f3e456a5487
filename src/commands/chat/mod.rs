//! `mcdata chat`: an SDS session on standard input and output.

use std::io::{self, BufRead, Read};
use std::thread;

use anyhow::{Context, ensure};
use mcdata_client::{Client, EndCause, Error, GroupId, McdataId, Payload, Receipt, Session};
use serde_json::json;
use tokio::sync::mpsc;

use super::Format;
use super::client::{
    AccountArgs, Line, Recipients, block_on, decline_all, explain, unless_stopped,
};

/// Lines read and not sent, and again lines sent and not answered. Past it reading waits.
const QUEUED_LINES: usize = 256;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    account: AccountArgs,
    #[command(flatten)]
    recipients: Recipients,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (account, user) = args.account.resolve()?;
    let to = args.recipients.resolve(&account)?;
    let result = block_on(async {
        let client = account.log_on(&user).await?;
        let result = tokio::select! {
            result = unless_stopped(chat(&client, &user, &to, format)) => result,
            error = account.renew(&client, &user) => Err(error),
            error = decline_all(&client) => Err(error.into()),
        };
        // The outcome stands even if the log-off gets no answer.
        let _ = client.close().await;
        result
    });
    result.map_err(|error| explain(format, error))
}

/// Ends the session for everyone however the chat ends, since listeners would stay in it for ever.
struct Releasing(Session);

impl Drop for Releasing {
    fn drop(&mut self) {
        self.0.release();
    }
}

async fn chat(
    client: &Client,
    user: &McdataId,
    to: &[McdataId],
    format: Format,
) -> anyhow::Result<()> {
    let Releasing(session) = &Releasing(client.open_session(user, to).await?);
    let json =
        json!({ "event": "established", "group": session.group().as_ref().map(GroupId::as_str) });
    Line::new(
        "* The session is open. Each line is a message; Ctrl-D ends it.",
        json,
    )
    .print(format)
    .await?;

    let (sent, receipts) = mpsc::channel(QUEUED_LINES);
    // Input that fails must not take with it the lines that still wait for their answers.
    let sending = async { Ok(send_lines(session, sent).await) };
    let talking = async { tokio::try_join!(sending, count_refusals(receipts, format)) };
    let mut printing = std::pin::pin!(print_messages(session, format));
    let talked = tokio::select! {
        biased;
        talked = talking => talked,
        cause = &mut printing => return Err(Error::Ended(cause?).into()),
    };
    session.release();
    printing.await?;
    let (input, refused) = talked?;
    input?;
    ensure!(refused == 0, "messages refused: {refused}");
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

async fn send_lines(session: &Session, sent: mpsc::Sender<(u64, Receipt)>) -> anyhow::Result<()> {
    let (mut lines, mut number) = (read_lines(), 0);
    while let Some(line) = lines.recv().await.transpose()? {
        number += 1;
        let line = String::from_utf8(line).with_context(|| format!("line {number} is not UTF-8, or is too long; convert the input with iconv, or use `mcdata send --file`"))?;
        let text = line
            .strip_suffix("\r\n")
            .or(line.strip_suffix('\n'))
            .unwrap_or(&line);
        ensure!(
            text.len() <= Payload::MAX_LEN,
            "line {number} is over {} bytes; use `mcdata send --file`",
            Payload::MAX_LEN
        );
        if !text.is_empty() {
            sent.send((number, session.send_text(text).await?)).await?;
        }
    }
    Ok(())
}

async fn count_refusals(
    mut receipts: mpsc::Receiver<(u64, Receipt)>,
    format: Format,
) -> anyhow::Result<u64> {
    let mut refused = 0;
    while let Some((number, receipt)) = receipts.recv().await {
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
    let group = session.group();
    loop {
        match session.receive().await {
            Ok(message) => {
                Line::message(&message, group.as_ref())
                    .print(format)
                    .await?
            }
            Err(cause) => return Ok(cause),
        }
    }
}
