//! Lines of output, and progress bars.

use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressStyle};
use mcdata_client::{
    ClientId, Details, FunctionalAlias, GroupId, McdataId, PayloadType, Priority, Progress, Scope,
    SessionIdentity, ShortMessage,
};
use serde_json::{Value, json};

use super::notices::{labelled, priority_name};
use crate::commands::Format;
use crate::terminal;

/// One result in both formats. Whatever it holds, it prints as one inert line.
pub(in crate::commands) struct Line {
    text: String,
    /// Written out, since a tree takes many times the room while it waits.
    json: String,
}

impl Line {
    pub(in crate::commands) fn new(text: impl Into<String>, json: Value) -> Self {
        Self {
            text: text.into(),
            json: terminal::json(&json),
        }
    }

    /// `json`, an object, also gets the communication's details.
    pub(in crate::commands) fn about(
        details: &Details,
        text: impl Into<String>,
        mut json: Value,
    ) -> Self {
        json["group"] = details.group.as_ref().map(GroupId::as_str).into();
        json["session"] = details.session.as_ref().map(SessionIdentity::as_str).into();
        json["pre-established"] = details.pre_established.into();
        json["by-message"] = details.by_message.into();
        json["scope"] = json!(details.scope.map(|scope| match scope {
            Scope::OneToOne => "one-to-one",
            Scope::Group => "group",
            Scope::Adhoc => "adhoc",
        }));
        json["priority"] = priority_name(details.priority).into();
        json["user-priority"] = details.user_priority.into();
        json["alias"] = json!(details.caller_alias.as_ref().map(FunctionalAlias::as_str));
        json["called-alias"] = json!(details.called_alias.as_ref().map(FunctionalAlias::as_str));
        Self::new(text, json)
    }

    /// Puts `prefix` before the text.
    pub(super) fn after(mut self, prefix: &str) -> Self {
        self.text.insert_str(0, prefix);
        self
    }

    /// The groups or the aliases that a client has, if any.
    pub(in crate::commands) fn holdings(
        event: &str,
        key: &str,
        (client, is_ours): (&ClientId, bool),
        names: Vec<&str>,
    ) -> Option<Self> {
        let mark = if is_ours { " (this command)" } else { "" };
        let line = Self::new(
            format!("{client}{mark}: {}", names.join(", ")),
            json!({ "event": event, "client": client.as_str(), "this-client": is_ours, key: names }),
        );
        (!names.is_empty()).then_some(line)
    }

    /// A person is told if there are no `lines`.
    pub(in crate::commands) fn all_or(lines: Vec<Self>, none: String, format: Format) -> Vec<Self> {
        match lines.is_empty() && format == Format::Text {
            true => vec![Self::new(none, Value::Null)],
            false => lines,
        }
    }

    pub(in crate::commands) fn message(message: &ShortMessage, details: &Details) -> Self {
        let sender = message.sender.as_ref().map(McdataId::as_str);
        let shown = message
            .payloads
            .iter()
            .map(|payload| match payload.content_type {
                PayloadType::Text | PayloadType::Hyperlinks if message.application_id.is_none() => {
                    String::from_utf8_lossy(&payload.data).into_owned()
                }
                other => format!("[{} bytes of {other}]", payload.data.len()),
            });
        let protected = (message.protected.iter().map(|it| it.bytes().len())).reduce(|a, b| a + b);
        let sealed = protected.map(|bytes| format!("[{bytes} bytes of protected content]"));
        let shown = shown.chain(sealed).collect::<Vec<_>>().join(" ");
        let payloads = message.payloads.iter().map(|payload| {
            json!({ "type": payload.content_type.to_string(), "bytes": payload.data.len() })
        });
        let json = json!({
            "event": "message",
            "from": sender,
            "time-unix": message.stamp.map(|stamp| stamp.time_unix),
            "application-id": message.application_id,
            "text": message.text(),
            "payloads": payloads.collect::<Value>(),
            "protected-bytes": protected,
        });
        let mut details = details.clone();
        // In a session the aliases are those of its originator's request.
        if message.sender != details.peer {
            (details.caller_alias, details.called_alias) = (None, None);
        }
        let origin = origin(sender.unwrap_or("(unattributed)"), &details);
        Self::about(&details, format!("{origin}: {shown}"), json)
    }

    /// Writes from another thread, so that a full pipe holds up neither sockets nor signals.
    pub(in crate::commands) async fn print(self, format: Format) -> anyhow::Result<()> {
        let line = match format {
            Format::Text => terminal::escape(&self.text),
            Format::Json => self.json,
        };
        Ok(tokio::task::spawn_blocking(move || writeln!(io::stdout(), "{line}")).await??)
    }
}

/// Writes one inert line to standard error, as [`Line::print`] does to standard output.
pub(super) async fn warn(text: &str) {
    let line = terminal::escape(text);
    // There is nowhere else to say that this has failed.
    let _ = tokio::task::spawn_blocking(move || writeln!(io::stderr(), "warning: {line}")).await;
}

/// Who has sent content and how, such as `[EMERGENCY] SENDER as ALIAS in GROUP`.
pub(in crate::commands) fn origin(sender: &str, details: &Details) -> String {
    let mut text = match details.priority {
        Priority::Normal => String::new(),
        priority => format!("[{}] ", priority.to_string().to_uppercase()),
    };
    text.extend(details.user_priority.map(|it| format!("[priority {it}] ")));
    let group = (details.group.as_ref()).filter(|_| details.scope == Some(Scope::Group));
    let values = [
        ("as", details.caller_alias.as_ref().map(|it| it.as_str())),
        ("to", details.called_alias.as_ref().map(|it| it.as_str())),
        ("in", group.map(GroupId::as_str)),
    ];
    labelled(text + sender, &values)
}

/// A bar on standard error, drawn only if that is a terminal, and wiped when dropped.
pub(in crate::commands) fn progress_bar(format: Format, bytes: u64) -> ProgressBar {
    if format == Format::Json {
        return ProgressBar::hidden();
    }
    let style = ProgressStyle::with_template(
        "{msg} {wide_bar} {decimal_bytes}/{decimal_total_bytes} {decimal_bytes_per_sec}",
    );
    ProgressBar::new(bytes).with_style(style.expect("the template is valid"))
}

pub(in crate::commands) fn show_progress(bar: &ProgressBar, progress: Progress) {
    let (step, bytes) = match progress {
        Progress::Hashed(bytes) => ("hashing", bytes),
        Progress::Accepted(bytes) => ("sending", bytes),
        _ => return,
    };
    if bar.message() != step {
        bar.reset();
        bar.set_message(step);
    }
    bar.set_position(bytes);
}
