//! Lines of output, and progress bars.

use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressStyle};
use mcdata_client::{
    Alert, Details, GroupId, McdataId, PayloadType, Progress, SessionIdentity, ShortMessage,
};
use serde_json::{Value, json};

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
        Self::new(text, json)
    }

    pub(super) fn alert(alert: &Alert) -> Self {
        let from = alert.from.as_ref().map(McdataId::as_str);
        let group = alert.group.as_ref().map(GroupId::as_str);
        let (event, mut text) = match alert.raised {
            true => ("alert", "* EMERGENCY ALERT".to_owned()),
            false => ("alert-cancelled", "* alert cancelled".to_owned()),
        };
        let location = alert.location.map(|point| point.to_string());
        // The organisation is free text, so nothing follows it.
        for (label, value) in [
            ("from", from),
            ("in group", group),
            ("at", location.as_deref()),
            ("for", alert.organisation.as_deref()),
        ] {
            text.extend(value.into_iter().flat_map(|value| [" ", label, " ", value]));
        }
        let json = json!({
            "event": event, "from": from, "group": group,
            "location": location, "organisation": alert.organisation,
        });
        Self::new(text, json)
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
        let mut shown = shown.collect::<Vec<_>>().join(" ");
        if message.payloads.is_empty() {
            shown.push_str("[protected content]");
        }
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
        });
        Self::about(
            details,
            format!("{}: {shown}", sender.unwrap_or("(unattributed)")),
            json,
        )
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
