//! One line of the log, as text or JSON. In either, no value can end the line, pass for another
//! field, or reach a terminal as anything but text.

use std::fmt::{self, Write};

use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing::{Event, Level};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};

use crate::config::LogFormat;
use crate::terminal;

/// A peer chooses how long its Call-ID is.
const VALUE_BYTES: usize = 1024;
/// A traced message has a limit of its own.
const UNCUT_FIELD: &str = "sip";

pub(super) struct Line {
    format: LogFormat,
    level: Level,
    message: String,
    fields: String,
}

impl Line {
    pub(super) fn new(format: LogFormat, level: Level, message: &str) -> Self {
        Self {
            format,
            level,
            message: message.into(),
            fields: String::with_capacity(256),
        }
    }

    pub(super) fn of(format: LogFormat, event: &Event<'_>) -> Self {
        let mut line = Self::new(format, *event.metadata().level(), "");
        event.record(&mut line);
        let thread = std::thread::current();
        if let Some(core) = thread
            .name()
            .and_then(|it| it.strip_prefix("core-")?.parse::<u16>().ok())
        {
            line.field("core", &core.into());
        }
        line
    }

    pub(super) fn field(&mut self, name: &str, value: &Value) {
        let name = name.replace('_', "-");
        let is_word = |text: &str| {
            !text.is_empty()
                && text
                    .bytes()
                    .all(|it| it.is_ascii_graphic() && !b"\"\\=".contains(&it))
        };
        let _ = match (self.format, value) {
            (LogFormat::Json, _) => write!(self.fields, ",\"{name}\":{value}"),
            (LogFormat::Text, Value::String(text)) if is_word(text) => {
                write!(self.fields, " {name}={text}")
            }
            (LogFormat::Text, _) => write!(self.fields, " {name}={value}"),
        };
    }

    pub(super) fn finish(self) -> String {
        let Self {
            format,
            level,
            message,
            fields,
        } = self;
        let mut time = String::new();
        let _ = SystemTime.format_time(&mut Writer::new(&mut time));
        let line = match format {
            LogFormat::Text => format!("{time} {level:>5} {message}{fields}"),
            LogFormat::Json => {
                let message = Value::from(message);
                format!(r#"{{"time":"{time}","level":"{level}","message":{message}{fields}}}"#)
            }
        };
        terminal::escape_json(line) + "\n"
    }
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, text: &str) {
        let past_limit = || {
            text.char_indices()
                .map(|(at, _)| at)
                .find(|at| *at >= VALUE_BYTES)
        };
        match field.name() {
            "message" => self.message = text.into(),
            name if name != UNCUT_FIELD && text.len() > VALUE_BYTES => {
                let kept = &text[..past_limit().unwrap_or(text.len())];
                self.field(name, &format!("{kept}[cut]").into());
            }
            name => self.field(name, &text.into()),
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.field(field.name(), &value.into());
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.field(field.name(), &value.into());
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.field(field.name(), &value.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTILE: &str = "a b=\"c\"\r\n\u{1b}[2J\u{9b}\u{202e}é";

    fn line(format: LogFormat) -> String {
        let mut line = Line::new(format, Level::WARN, "lost");
        line.field("call_id", &HOSTILE.into());
        line.field("user", &"sip:bob@x".into());
        line.field("status", &403.into());
        line.finish()
    }

    #[test]
    fn text_quotes_what_is_not_one_plain_word() {
        let expected = r#"Z  WARN lost call-id="a b=\"c\"\r\n\u001b[2J\u009b\u202eé" user=sip:bob@x status=403"#;
        let line = line(LogFormat::Text);
        assert!(line.ends_with(&format!("{expected}\n")), "{line}");
    }

    #[test]
    fn json_gives_back_what_was_logged() {
        let line = line(LogFormat::Json);
        assert!(!line.trim_end().contains(char::is_control), "{line}");
        let json: Value = serde_json::from_str(&line).unwrap();
        assert_eq!(
            (&json["call-id"], &json["status"]),
            (&HOSTILE.into(), &403.into())
        );
        assert_eq!(
            (&json["level"], &json["message"]),
            (&"WARN".into(), &"lost".into())
        );
    }
}
