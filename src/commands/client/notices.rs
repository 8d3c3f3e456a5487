//! The lines for what the server says unasked.

use mcdata_client::{
    Alert, Disposition, FdNotificationType, GroupId, McdataId, Notice, Priority, PriorityNotice,
    Report, SdsNotificationType, SessionIdentity, Withheld,
};
use serde_json::json;

use super::Line;

/// The name of a priority in JSON.
pub(in crate::commands) fn priority_name(priority: Priority) -> &'static str {
    match priority {
        Priority::Normal => "normal",
        Priority::ImminentPeril => "imminent-peril",
        Priority::Emergency => "emergency",
    }
}

/// `text`, and each value that there is after its label.
pub(super) fn labelled(mut text: String, values: &[(&str, Option<&str>)]) -> String {
    for (label, value) in values {
        text.extend(value.iter().flat_map(|value| [" ", label, " ", value]));
    }
    text
}

impl Line {
    pub(super) fn notice(notice: &Notice) -> Option<Self> {
        Some(match notice {
            Notice::Alert(it) => alert(it),
            Notice::Priority(it) => priority(it),
            Notice::Withheld { group, what, .. } => withheld(group.as_ref(), *what),
            Notice::AliasLost { alias, .. } => Self::new(
                format!("* the alias {alias} is lost; another user may have taken it over"),
                json!({ "event": "alias-lost", "alias": alias.as_str() }),
            ),
            _ => return None,
        })
    }

    /// `line` is that of a chat's input.
    pub(in crate::commands) fn disposition(disposition: &Disposition, line: Option<u64>) -> Self {
        let report = match disposition.report {
            Report::Sds(SdsNotificationType::Undelivered) => "undelivered",
            Report::Sds(SdsNotificationType::Delivered) => "delivered",
            Report::Sds(SdsNotificationType::Read) => "read",
            Report::Sds(SdsNotificationType::DeliveredAndRead) => "delivered-and-read",
            Report::Sds(SdsNotificationType::PreventedBySystem) => "prevented",
            Report::Fd(FdNotificationType::Accepted) => "accepted",
            Report::Fd(FdNotificationType::Rejected) => "declined",
            Report::Fd(FdNotificationType::Completed) => "downloaded",
            Report::Fd(FdNotificationType::Deferred) => "deferred",
        };
        let from = disposition.from.as_ref().map(McdataId::as_str);
        let mut text = format!(
            "* {}: {}",
            from.unwrap_or("an unknown user"),
            report.replace('-', " ")
        );
        let mut json = json!({ "event": "disposition", "from": from, "report": report });
        if let Some(line) = line {
            text += &format!(" (line {line})");
            json["line"] = line.into();
        }
        Self::new(text, json)
    }
}

fn alert(alert: &Alert) -> Line {
    let from = alert.from.as_ref().map(McdataId::as_str);
    let raiser = alert.originated_by.as_ref().map(McdataId::as_str);
    let group = alert.group.as_ref().map(GroupId::as_str);
    let (event, text) = match alert.raised {
        true => ("alert", "* EMERGENCY ALERT"),
        false => ("alert-cancelled", "* alert cancelled"),
    };
    let location = alert.location.map(|point| point.to_string());
    // The organisation is free text, so nothing follows it.
    let values = [
        ("from", from),
        ("on behalf of", raiser),
        ("in group", group),
        ("at", location.as_deref()),
        ("for", alert.organisation.as_deref()),
    ];
    let json = json!({
        "event": event, "from": from, "originated-by": raiser, "group": group,
        "adhoc": alert.is_adhoc, "location": location, "organisation": alert.organisation,
    });
    Line::new(labelled(text.to_owned(), &values), json)
}

fn priority(notice: &PriorityNotice) -> Line {
    let by = notice.by.as_ref().map(McdataId::as_str);
    let group = notice.group.as_ref().map(GroupId::as_str);
    let name = notice.priority.to_string();
    let (event, text) = match notice.raised {
        true => ("priority", format!("* {} declared", name.to_uppercase())),
        false => ("priority-cancelled", format!("* {name} cancelled")),
    };
    let json = json!({
        "event": event, "priority": priority_name(notice.priority), "from": by, "group": group,
        "session": notice.session.as_ref().map(SessionIdentity::as_str),
    });
    Line::new(labelled(text, &[("by", by), ("in group", group)]), json)
}

fn withheld(group: Option<&GroupId>, what: Withheld) -> Line {
    let (what, text) = match what {
        Withheld::Alert => (
            "alert",
            "* the emergency stands, but the server has raised no alert",
        ),
        Withheld::AlertCancellation => (
            "alert-cancellation",
            "* the emergency is cancelled, but the alert stands",
        ),
        Withheld::ImminentPeril => (
            "imminent-peril",
            "* an emergency is under way, which imminent peril does not replace",
        ),
    };
    let group = group.map(GroupId::as_str);
    Line::new(
        text,
        json!({ "event": "withheld", "what": what, "group": group }),
    )
}
