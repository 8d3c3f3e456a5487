//! The lines of a chat that are commands and not messages.

use std::cell::Cell;

use anyhow::bail;
use mcdata_client::{
    Change, Client, Error, McdataId, Participant, Point, Priority, PriorityChange, Session,
};
use serde_json::json;

use super::receipts::Receipts;
use crate::commands::client::{Account, Line, refusal_json};

const HELP: &str = "the commands are /add A,B  /remove A,B  /criteria TEXT  /who  /location LAT,LON  \
                    /emergency [alert]  /imminent-peril  /cancel [alert]  /leave  /release; \
                    to send a line that starts with a slash, double the slash";

/// How the user quits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Exit {
    Leave,
    Release,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Input<'a> {
    Text(&'a str),
    Exit(Exit),
    Command { name: &'a str, argument: &'a str },
}

impl<'a> Input<'a> {
    pub(super) fn parse(line: &'a str) -> Self {
        match line.strip_prefix('/') {
            None => Self::Text(line),
            Some(text) if text.starts_with('/') => Self::Text(text),
            Some(command) => {
                let (name, argument) = command
                    .split_once(char::is_whitespace)
                    .unwrap_or((command, ""));
                match (name, argument.trim()) {
                    ("leave", "") => Self::Exit(Exit::Leave),
                    ("release", "") => Self::Exit(Exit::Release),
                    (name, argument) => Self::Command { name, argument },
                }
            }
        }
    }
}

/// What commands act on.
pub(super) struct Chat<'a> {
    pub(super) account: &'a Account,
    pub(super) client: &'a Client,
    pub(super) user: &'a McdataId,
    pub(super) session: &'a Session,
    pub(super) receipts: Receipts,
    /// The last that was reported.
    pub(super) position: Cell<Option<Point>>,
}

impl Chat<'_> {
    pub(super) async fn obey(&self, name: &str, argument: &str) -> anyhow::Result<Line> {
        let users =
            || (self.account).users(argument.split([',', ' ']).filter(|name| !name.is_empty()));
        let change = match (name, argument.is_empty()) {
            ("add", false) => Some(Change::Add(users()?)),
            ("remove", false) => Some(Change::Remove(users()?)),
            ("criteria", false) => Some(Change::Criteria(self.account.criteria(argument))),
            ("location", false) => {
                let position = argument.parse()?;
                self.client.report_location(self.user, position).await?;
                self.position.set(Some(position));
                None
            }
            ("emergency" | "imminent-peril" | "cancel", _) => {
                let change = self.priority_change(name, argument)?;
                self.session.change_priority(change).await?;
                None
            }
            ("who", true) => return Ok(roster(&self.session.participants().await?)),
            ("help", _) => {
                return Ok(Line::new(
                    format!("* {HELP}"),
                    json!({ "event": "help", "text": HELP }),
                ));
            }
            _ => bail!(HELP),
        };
        if let Some(change) = change {
            self.session.change_participants(&change).await?;
        }
        Ok(Line::new(
            format!("* /{name}: done"),
            json!({ "event": "done", "command": name }),
        ))
    }

    fn priority_change(&self, name: &str, argument: &str) -> anyhow::Result<PriorityChange> {
        Ok(match (name, argument, self.session.details().priority) {
            ("emergency", "", _) => PriorityChange::Emergency,
            ("emergency", "alert", _) => PriorityChange::EmergencyWithAlert(self.position.get()),
            ("imminent-peril", "", _) => PriorityChange::ImminentPeril,
            ("cancel", _, Priority::Normal) => bail!("there is no emergency or imminent peril"),
            ("cancel", "", Priority::ImminentPeril) => PriorityChange::CancelImminentPeril,
            ("cancel", "", Priority::Emergency) => PriorityChange::CancelEmergency,
            ("cancel", "alert", Priority::Emergency) => PriorityChange::CancelEmergencyAndAlert,
            _ => bail!(HELP),
        })
    }
}

/// What to print about the command on line `number`.
pub(super) fn failure(number: u64, error: &anyhow::Error) -> Line {
    let mut json = match error.downcast_ref::<Error>().and_then(Error::refusal) {
        Some(refusal) => refusal_json(refusal),
        None => json!({ "event": "failed", "reason": format!("{error:#}") }),
    };
    json["line"] = number.into();
    Line::new(format!("* line {number}: {error:#}"), json)
}

fn roster(participants: &[Participant]) -> Line {
    let named = |connected| -> Vec<&str> {
        let matching = participants.iter().filter(|it| it.connected == connected);
        matching.map(|it| it.user.as_str()).collect()
    };
    let (connected, invited) = (named(true), named(false));
    let mut text = format!("* here: {}", connected.join(", "));
    if !invited.is_empty() {
        text += &format!("; invited: {}", invited.join(", "));
    }
    Line::new(
        text,
        json!({ "event": "participants", "connected": connected, "invited": invited }),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_leading_slash_makes_a_command() {
        let command = |name, argument| Input::Command { name, argument };
        for (line, input) in [
            (" /who", Input::Text(" /who")),
            ("//etc/hosts ", Input::Text("/etc/hosts ")),
            ("/add  bob, carol ", command("add", "bob, carol")),
            ("/release", Input::Exit(Exit::Release)),
            ("/release the dogs", command("release", "the dogs")),
        ] {
            assert_eq!(Input::parse(line), input);
        }
    }
}
