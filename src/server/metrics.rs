//! The metrics page: the cores' reports, added up.

use std::collections::BTreeMap;
use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, text};
use prometheus_client::metrics::{MetricType, counter::ConstCounter, gauge::ConstGauge};
use prometheus_client::registry::Registry;

use super::reactor::Report;

pub(super) const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Labels = Vec<(&'static str, String)>;
/// A name without the prefix, its help text, and how to read it off one core.
type Metric<T> = (&'static str, &'static str, fn(&Report) -> T);

#[rustfmt::skip]
const GAUGES: &[Metric<usize>] = &[
    ("bindings", "Clients logged on", |it| it.node.control.bindings),
    ("dialogs", "SIP dialogs, ringing ones included", |it| it.node.control.sip.dialogs),
    ("legs", "Clients in a communication or invited to one, and idle pre-established sessions", |it| it.node.control.legs),
    ("pre_established_sessions", "Pre-established sessions", |it| it.node.control.pre_established),
    ("subscriptions", "Subscriptions to affiliations or to a participant list", |it| it.node.control.subscriptions),
    ("watched_users", "Users whose affiliations are subscribed to", |it| it.node.control.watched_users),
    ("selections", "Participant criteria that are kept live, counted on each core", |it| it.node.control.selections),
    ("alerts", "Outstanding ad hoc emergency alerts", |it| it.node.control.alerts),
    ("communications", "Communications", |it| it.node.control.communications),
    ("pending_tasks", "Log-ons and name look-ups under way, and invitations, alerts and releases that wait their turn", |it| it.node.control.pending),
    ("sip_connections", "SIP connections", |it| it.node.streams.connections),
    ("sip_buffered_bytes", "SIP bytes half read or not yet written", |it| it.node.streams.buffered_bytes),
    ("sip_transactions", "SIP transactions, which last up to 32 s", |it| it.node.control.sip.transactions),
    ("sip_timers", "SIP timers", |it| it.node.control.sip.timers),
    ("msrp_connections", "MSRP connections", |it| it.node.media.connections),
    ("msrp_sessions", "MSRP sessions, bound or not", |it| it.node.media.sessions),
    ("logs", "Logs, one for each communication on each of its cores", |it| it.node.media.logs),
    ("log_bytes", "Accepted content in memory, not yet written to every member", |it| it.node.media.log_bytes as usize),
    ("spool_bytes", "Room in the spool that backlogs take", |it| it.node.media.spool_bytes as usize),
    ("read_back_bytes", "Content read back from the spool and still in memory", |it| it.node.media.read_back_bytes as usize),
    ("reassembly_bytes", "Bytes of unfinished MSRP messages", |it| it.node.media.reassembly_bytes),
];

#[rustfmt::skip]
const COUNTERS: &[Metric<u64>] = &[
    ("communications_started", "Communications started", |it| it.node.control.communications_started),
    ("messages", "Whole messages and files accepted from senders", |it| it.node.media.messages),
    ("messages_aborted", "Messages begun and not finished", |it| it.node.media.aborted),
    ("deliveries", "Whole messages and files acknowledged by a member", |it| it.node.media.deliveries),
    ("undelivered", "Messages that a member had not acknowledged when its leg ended", |it| it.node.media.undelivered),
    ("spilled_bytes", "Bytes written to the spool", |it| it.node.media.spilled_bytes),
    ("msrp_pauses", "Times that a sender was held back", |it| it.node.media.pauses),
    ("msrp_strays", "MSRP responses and REPORTs that matched nothing", |it| it.node.media.strays),
    ("sip_malformed", "Malformed SIP messages", |it| it.node.control.sip_counters.malformed),
    ("sip_unserved", "Requests refused by the rules of SIP itself", |it| it.node.control.sip_counters.refused),
    ("sip_strays", "SIP responses that matched nothing", |it| it.node.control.sip_counters.stray_responses),
    ("sip_retransmissions", "SIP messages sent again", |it| it.node.control.sip_counters.retransmissions),
    ("sip_timeouts", "SIP waits that ran out", |it| it.node.control.sip_counters.timeouts),
    ("sip_overflows", "SIP messages that met a full table", |it| it.node.control.sip_counters.table_full + it.node.control.sip_counters.backlog_drops),
];

#[rustfmt::skip]
const FAMILIES: &[Metric<Vec<(Labels, u64)>>] = &[
    ("refusals", "Requests refused by a procedure", refusals),
    ("invitations", "Invitations", |it| by("result", &it.node.control.invitations)),
    ("invitees_skipped", "Users who were not invited", |it| by("reason", &it.node.control.skipped)),
    ("alert_messages", "The MESSAGEs that raise, withdraw or acknowledge an alert", |it| by("result", &it.node.control.alert_messages)),
    ("next_hop", "Connections to the SIP core, and requests that none could be opened for", |it| by("event", &it.node.next_hop)),
    ("members_ended", "MSRP sessions ended", |it| by("cause", &it.node.media.ended)),
    ("msrp_refusals", "MSRP requests refused", |it| by("status", &it.node.media.refusals)),
    ("msrp_connections_closed", "MSRP connections that the server closed", |it| by("reason", &it.node.media.closed)),
    ("sip_connections_closed", "SIP connections that the server closed", |it| by("reason", &it.node.streams.closed)),
    ("spool_failures", "Blocks that did not fit in the spool, or could not be written or read", |it| by("kind", &it.node.media.spool_failures)),
    ("faults", "Failures and full queues below the protocols", |it| by("kind", &it.faults)),
];

fn by(label: &'static str, counts: &BTreeMap<impl ToString, u64>) -> Vec<(Labels, u64)> {
    counts
        .iter()
        .map(|(value, count)| (vec![(label, value.to_string())], *count))
        .collect()
}

fn refusals(report: &Report) -> Vec<(Labels, u64)> {
    let labelled = |(&(status, warning), &count): (&(u16, Option<u16>), &u64)| {
        let warning = warning.map_or("none".into(), |code| code.to_string());
        (
            vec![("status", status.to_string()), ("warning", warning)],
            count,
        )
    };
    report.node.control.refusals.iter().map(labelled).collect()
}

struct Page {
    reports: Vec<Report>,
    dropped_log_lines: u64,
}

impl fmt::Debug for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Page({} cores)", self.reports.len())
    }
}

impl Collector for Page {
    fn encode(&self, mut out: DescriptorEncoder<'_>) -> fmt::Result {
        for (name, help, read) in GAUGES {
            let gauge = ConstGauge::new(self.reports.iter().map(read).sum::<usize>() as i64);
            gauge.encode(out.encode_descriptor(name, help, None, MetricType::Gauge)?)?;
        }
        let counters = COUNTERS
            .iter()
            .map(|(name, help, read)| (*name, *help, self.reports.iter().map(read).sum()));
        let dropped = (
            "log_lines_dropped",
            "Log lines dropped because standard error was too slow",
            self.dropped_log_lines,
        );
        for (name, help, total) in counters.chain([dropped]) {
            ConstCounter::new(total).encode(out.encode_descriptor(
                name,
                help,
                None,
                MetricType::Counter,
            )?)?;
        }
        for (name, help, read) in FAMILIES {
            let mut totals = BTreeMap::<Labels, u64>::new();
            for (labels, count) in self.reports.iter().flat_map(read) {
                *totals.entry(labels).or_default() += count;
            }
            let mut family = out.encode_descriptor(name, help, None, MetricType::Counter)?;
            for (labels, total) in &totals {
                ConstCounter::new(*total).encode(family.encode_family(labels)?)?;
            }
        }
        Ok(())
    }
}

pub(super) fn render(reports: Vec<Report>, dropped_log_lines: u64) -> String {
    let (mut registry, mut page) = (Registry::with_prefix("mcdata"), String::new());
    registry.register_collector(Box::new(Page {
        reports,
        dropped_log_lines,
    }));
    text::encode(&mut page, &registry).expect("writing to a string cannot fail");
    page
}
