//! The metrics page: the cores' reports, added up and one by one.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use mcdata_media::Latency;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, NoLabelSet, text};
use prometheus_client::metrics::{MetricType, counter::ConstCounter, gauge::ConstGauge};
use prometheus_client::registry::Registry;

use super::reactor::Report;
use crate::journal::Losses;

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
    ("subscriptions", "Subscriptions to affiliations, to aliases or to a participant list", |it| it.node.control.subscriptions),
    ("watched_users", "Users whose affiliations or aliases are subscribed to", |it| it.node.control.watched_users),
    ("selections", "Participant criteria that are kept live, counted on each core", |it| it.node.control.selections),
    ("alerts", "Outstanding emergency alerts", |it| it.node.control.alerts),
    ("group_emergencies", "Prearranged groups in an emergency or in imminent peril", |it| it.node.control.group_emergencies),
    ("functional_aliases", "Clients that have published functional aliases", |it| it.node.control.alias_clients),
    ("awaited_dispositions", "Messages and files whose disposition notifications can be correlated, for up to 24 hours", |it| it.node.control.awaited_dispositions),
    ("tunnels", "IP connectivity tunnels", |it| it.node.control.tunnels),
    ("communications", "Communications", |it| it.node.control.communications),
    ("pending_tasks", "Log-ons and name look-ups under way, and invitations, MESSAGEs and releases that wait their turn", |it| it.node.control.pending),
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
    ("alert_messages", "The MESSAGEs that raise, withdraw or acknowledge an alert or a group's priority, and such re-INVITEs that fail", |it| by("result", &it.node.control.alert_messages)),
    ("sds_messages", "The MESSAGEs that carry short data to a client", |it| by("result", &it.node.control.sds_messages)),
    ("notification_messages", "The MESSAGEs that carry disposition notifications to a client", |it| by("result", &it.node.control.notification_messages)),
    ("dispositions", "Requests for dispositions, notifications and redeliveries", |it| by("result", &it.node.control.dispositions)),
    ("tunnel_datagrams", "Datagrams that came to the relay of IP connectivity", |it| by("result", &it.node.control.tunnel_datagrams)),
    ("next_hop", "Connections to the SIP core, and requests that none could be opened for", |it| by("event", &it.node.next_hop)),
    ("members_ended", "MSRP sessions ended", |it| by("cause", &it.node.media.ended)),
    ("msrp_refusals", "MSRP requests refused", |it| by("status", &it.node.media.refusals)),
    ("msrp_connections_closed", "MSRP connections that the server closed", |it| by("reason", &it.node.media.closed)),
    ("sip_connections_closed", "SIP connections that the server closed", |it| by("reason", &it.node.streams.closed)),
    ("spool_failures", "Blocks that did not fit in the spool, or could not be written or read", |it| by("kind", &it.node.media.spool_failures)),
    ("faults", "Failures and full queues below the protocols", |it| by("kind", &it.faults)),
];

#[rustfmt::skip]
const CORE_GAUGES: &[Metric<u64>] = &[
    ("core_legs", "Legs", |it| it.node.control.legs as u64),
    ("core_backlog_bytes", "Accepted content in memory or in the spool, not yet written to every member", |it| it.node.media.log_bytes + it.node.media.spool_bytes),
    ("core_slow_members", "Members for whom content has waited, or who have owed a response, for a second or more", |it| it.node.media.slow_members as u64),
];

#[rustfmt::skip]
const CORE_COUNTERS: &[Metric<f64>] = &[
    ("core_messages", "Whole messages and files accepted from senders", |it| it.node.media.messages as f64),
    ("core_deliveries", "Whole messages and files acknowledged by a member", |it| it.node.media.deliveries as f64),
    ("core_received_bytes", "MSRP bytes read", |it| it.node.media.received_bytes as f64),
    ("core_sent_bytes", "MSRP bytes written", |it| it.node.media.sent_bytes as f64),
    ("core_stalls", "Turns of the loop that ended over 50 ms after they began or were due", |it| it.stalls as f64),
    ("core_busy_seconds", "Processor time", |it| it.busy.as_secs_f64()),
];

/// What belongs to no core.
pub(super) struct Process {
    pub(super) io: &'static str,
    pub(super) uptime: Duration,
    pub(super) is_draining: bool,
    pub(super) reloads_done: u64,
    pub(super) reloads_failed: u64,
    pub(super) last_reload_failed: bool,
    pub(super) losses: Losses,
}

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
    process: Process,
}

impl fmt::Debug for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Page({} cores)", self.reports.len())
    }
}

impl Collector for Page {
    fn encode(&self, mut out: DescriptorEncoder<'_>) -> fmt::Result {
        self.encode_totals(&mut out)?;
        self.encode_cores(&mut out)?;
        self.process.encode(&mut out)
    }
}

fn encode_family<M: EncodeMetric>(
    out: &mut DescriptorEncoder<'_>,
    (name, help, kind): (&str, &str, MetricType),
    samples: impl IntoIterator<Item = (Labels, M)>,
) -> fmt::Result {
    let mut family = out.encode_descriptor(name, help, None, kind)?;
    (samples.into_iter()).try_for_each(|(labels, it)| it.encode(family.encode_family(&labels)?))
}

fn encode_one(
    out: &mut DescriptorEncoder<'_>,
    name: &str,
    help: &str,
    metric: impl EncodeMetric,
) -> fmt::Result {
    metric.encode(out.encode_descriptor(name, help, None, metric.metric_type())?)
}

impl Page {
    fn encode_totals(&self, out: &mut DescriptorEncoder<'_>) -> fmt::Result {
        for (name, help, read) in GAUGES {
            let total: usize = self.reports.iter().map(read).sum();
            encode_one(out, name, help, ConstGauge::new(total as i64))?;
        }
        for (name, help, read) in COUNTERS {
            let total: u64 = self.reports.iter().map(read).sum();
            encode_one(out, name, help, ConstCounter::new(total))?;
        }
        for (name, help, read) in FAMILIES {
            let mut totals = BTreeMap::<Labels, u64>::new();
            for (labels, count) in self.reports.iter().flat_map(read) {
                *totals.entry(labels).or_default() += count;
            }
            let samples = totals
                .into_iter()
                .map(|(labels, it)| (labels, ConstCounter::new(it)));
            encode_family(out, (name, help, MetricType::Counter), samples)?;
        }
        Ok(())
    }

    fn encode_cores(&self, out: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let cores =
            || (self.reports.iter().enumerate()).map(|(n, it)| (vec![("core", n.to_string())], it));
        for (name, help, read) in CORE_GAUGES {
            let samples = cores().map(|(core, it)| (core, ConstGauge::new(read(it) as i64)));
            encode_family(out, (name, help, MetricType::Gauge), samples)?;
        }
        for (name, help, read) in CORE_COUNTERS {
            let samples = cores().map(|(core, it)| (core, ConstCounter::new(read(it))));
            encode_family(out, (name, help, MetricType::Counter), samples)?;
        }
        let samples = cores().flat_map(|(core, it)| {
            (refusals(it).into_iter()).map(move |(labels, count)| {
                ([core.clone(), labels].concat(), ConstCounter::new(count))
            })
        });
        encode_family(
            out,
            (
                "core_refusals",
                "Requests refused by a procedure",
                MetricType::Counter,
            ),
            samples,
        )?;

        let help = "Writes to members, by how long their oldest content had waited in the server";
        let mut family =
            out.encode_descriptor("core_latency_seconds", help, None, MetricType::Histogram)?;
        for (core, report) in cores() {
            let latency = &report.node.media.latency;
            let bounds = Latency::bounds()
                .map(|it| it.as_secs_f64())
                .chain([f64::INFINITY]);
            let buckets: Vec<_> = bounds.zip(latency.counts().iter().copied()).collect();
            let (sum, count) = (latency.total().as_secs_f64(), latency.counts().iter().sum());
            (family.encode_family(&core)?)
                .encode_histogram::<NoLabelSet>(sum, count, &buckets, None)?;
        }
        Ok(())
    }
}

impl Process {
    fn encode(&self, out: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let build = [("version", env!("CARGO_PKG_VERSION")), ("io", self.io)];
        (out.encode_descriptor(
            "build",
            "The version and the I/O driver",
            None,
            MetricType::Info,
        )?)
        .encode_info(&build)?;
        encode_one(
            out,
            "uptime_seconds",
            "Time since the start",
            ConstCounter::new(self.uptime.as_secs_f64()),
        )?;
        for (name, help, holds) in [
            (
                "draining",
                "1 once the server has been told to stop",
                self.is_draining,
            ),
            (
                "reload_failed",
                "1 if the last reload failed",
                self.last_reload_failed,
            ),
        ] {
            encode_one(out, name, help, ConstGauge::new(i64::from(holds)))?;
        }
        let reloads = [("ok", self.reloads_done), ("failed", self.reloads_failed)]
            .map(|(result, count)| (vec![("result", result.into())], ConstCounter::new(count)));
        encode_family(out, ("reloads", "Reloads", MetricType::Counter), reloads)?;
        let Losses {
            lines_dropped,
            lines_suppressed,
            records_dropped,
        } = self.losses;
        for (name, help, count) in [
            (
                "log_lines_dropped",
                "Log lines dropped because standard error was too slow",
                lines_dropped,
            ),
            (
                "log_lines_suppressed",
                "Log lines held back by log.lines-per-second",
                lines_suppressed,
            ),
            (
                "records_dropped",
                "Records of communications dropped because too many were waiting",
                records_dropped,
            ),
        ] {
            encode_one(out, name, help, ConstCounter::new(count))?;
        }
        Ok(())
    }
}

pub(super) fn render(reports: Vec<Report>, process: Process) -> String {
    let (mut registry, mut page) = (Registry::with_prefix("mcdata"), String::new());
    registry.register_collector(Box::new(Page { reports, process }));
    text::encode(&mut page, &registry).expect("writing to a string cannot fail");
    page
}
