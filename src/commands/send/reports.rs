//! Waits for the recipients' notifications, and shows them.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::ensure;
use mcdata_client::{
    Client, Error, FdNotificationType, McdataId, MessageId, Report, SdsNotificationType,
    ServiceConfig,
};
use serde_json::json;
use tokio::time::{Instant, timeout_at};

use crate::commands::Format;
use crate::commands::client::Line;

/// The server holds a group's notifications for TDC1 if a recipient is silent.
const DEFAULT_WAIT: Duration = ServiceConfig::TDC1.saturating_add(Duration::from_secs(1));
/// How long a further MESSAGE of the same gathered notifications may take.
const SETTLE: Duration = Duration::from_millis(250);
/// Recipients who are kept track of. The reports of further ones are only shown.
const MAX_RECIPIENTS: usize = 100_000;

const UNDELIVERED: Report = Report::Sds(SdsNotificationType::Undelivered);

/// How much a report settles. One of a user's clients may decline what another takes.
fn rank(report: Report) -> u8 {
    match report {
        Report::Sds(SdsNotificationType::Read | SdsNotificationType::DeliveredAndRead)
        | Report::Fd(FdNotificationType::Completed) => 2,
        _ if is_interim(report) => 1,
        _ => 0,
    }
}

fn is_interim(report: Report) -> bool {
    matches!(
        report,
        Report::Sds(SdsNotificationType::Delivered) | Report::Fd(FdNotificationType::Accepted)
    )
}

/// The best that each recipient has reported.
struct Tally {
    named: Vec<McdataId>,
    reports: BTreeMap<McdataId, Report>,
    /// How many of those have more to come.
    interim: usize,
}

impl Tally {
    fn add(&mut self, from: McdataId, report: Report) {
        let earlier = self.reports.get(&from).copied();
        let has_room = self.reports.len() < MAX_RECIPIENTS;
        if earlier.map_or(has_room, |earlier| rank(earlier) < rank(report)) {
            self.interim += usize::from(is_interim(report));
            self.interim -= usize::from(earlier.is_some_and(is_interim));
            self.reports.insert(from, report);
        }
    }

    fn silent(&self) -> impl Iterator<Item = &McdataId> {
        (self.named.iter()).filter(|user| !self.reports.contains_key(*user))
    }

    /// How much longer to wait, if that is less than the whole time. The server gathers a group's
    /// notifications, so once some have come, those who are missing are most likely not there.
    fn remaining(&self, waits_for_named: bool) -> Option<Duration> {
        if self.reports.is_empty() || self.interim > 0 {
            return None;
        }
        match (self.named.is_empty(), self.silent().next()) {
            (false, None) => Some(Duration::ZERO),
            (false, Some(_)) if waits_for_named => None,
            _ => Some(SETTLE),
        }
    }
}

/// Fails if the message is reported as undelivered. With no `wait`, it takes the default.
pub(super) async fn show(
    client: &Client,
    message: MessageId,
    named: Vec<McdataId>,
    wait: Option<Duration>,
    format: Format,
) -> anyhow::Result<()> {
    let deadline = Instant::now() + wait.unwrap_or(DEFAULT_WAIT);
    let mut tally = Tally {
        named,
        reports: BTreeMap::new(),
        interim: 0,
    };
    let mut until = deadline;
    while Instant::now() < until {
        let disposition = match timeout_at(until, client.next_disposition()).await {
            Ok(Ok(disposition)) if disposition.message == message => disposition,
            // Another client's, or so many that some are lost.
            Ok(Ok(_) | Err(Error::Limit(_))) => continue,
            // The server has accepted the content, whatever has become of the connection since.
            Ok(Err(_)) | Err(_) => break,
        };
        Line::disposition(&disposition, None).print(format).await?;
        if let Some(from) = disposition.from {
            tally.add(from, disposition.report);
        }
        let remaining = tally.remaining(wait.is_some());
        until = remaining.map_or(deadline, |it| deadline.min(Instant::now() + it));
    }
    let silent: Vec<_> = tally.silent().map(McdataId::as_str).collect();
    if !silent.is_empty() || tally.reports.is_empty() {
        let text = match silent.is_empty() {
            true => "* nobody has reported".to_owned(),
            false => format!("* no report from {}", silent.join(", ")),
        };
        let json = json!({ "event": "no-report", "users": silent });
        Line::new(text, json).print(format).await?;
    }
    let missed = tally.reports.iter().filter(|(_, it)| **it == UNDELIVERED);
    let missed: Vec<_> = missed.map(|(user, _)| user.as_str()).collect();
    ensure!(missed.is_empty(), "not delivered to {}", missed.join(", "));
    Ok(())
}
