//! The text of `mcdata status`.

use std::slice;

use super::rates::Interval;
use super::table::Align::{Left, Right};
use super::{table, units};
use crate::server::status::{Communication, Core, Status};

/// For each communication, unless a filter asks for more.
const BRIEF_MEMBERS: usize = 10;

/// The lines hold peers' text, and are not yet fit for a terminal.
pub(super) fn lines(before: &Status, now: &Status, is_filtered: bool) -> Vec<String> {
    let mut parts = vec![summary(now), cores(before, now)];
    let (shown, all) = (
        now.communications.len(),
        total(&now.cores, |it| it.communications),
    );
    match (shown, is_filtered) {
        (0, false) => parts.push(vec!["No communication is under way.".into()]),
        (0, true) => parts.push(vec!["The user is in no communication.".into()]),
        _ => {}
    }
    let limit = if is_filtered {
        usize::MAX
    } else {
        BRIEF_MEMBERS
    };
    parts.extend(now.communications.iter().map(|it| communication(it, limit)));
    if !is_filtered && (shown as u64) < all {
        parts.push(vec![format!(
            "These are {shown} of {all} communications, the largest backlog first. --user finds others."
        )]);
    }
    parts.join(&String::new())
}

fn total(cores: &[Core], value: impl Fn(&Core) -> u64) -> u64 {
    cores.iter().map(value).fold(0, u64::saturating_add)
}

fn summary(status: &Status) -> Vec<String> {
    let state = if status.draining { "DRAINING" } else { "ready" };
    let sum = |value: fn(&Core) -> u64| total(&status.cores, value);
    let mut lines = vec![
        format!(
            "{}: {state}, up {}, mcdata {} on {}",
            status.domain,
            units::duration(status.uptime_seconds),
            status.version,
            status.io
        ),
        format!(
            "Now: {}, {}, {}",
            units::count_of(sum(|it| it.bindings), "client"),
            units::count_of(sum(|it| it.communications), "communication"),
            units::count_of(sum(|it| it.slow_members), "slow member"),
        ),
        format!(
            "Since the start: {} delivered, {} undelivered, {} refused",
            sum(|it| it.deliveries),
            sum(|it| it.undelivered),
            sum(|it| it.refusals),
        ),
    ];
    if let Some(trace) = &status.trace {
        let left = units::duration(trace.seconds_left as f64);
        lines.push(format!("Tracing {} for another {left}", trace.user));
    }
    if let Some(why) = &status.reload_error {
        lines.push("THE LAST RELOAD FAILED, so the earlier settings still hold:".into());
        lines.extend(why.lines().map(|line| format!("  {line}")));
    }
    lines
}

fn cores(before: &Status, now: &Status) -> Vec<String> {
    let seconds = now.uptime_seconds - before.uptime_seconds;
    let row = |name: String, before: &[Core], cores: &[Core]| {
        let interval = Interval {
            before,
            now: cores,
            seconds,
        };
        let shown = |value: Option<f64>, unit: fn(f64) -> String| value.map_or("-".into(), unit);
        let rate = |counter: fn(&Core) -> u64| interval.per_second(|it| counter(it) as f64);
        let latency = |share| interval.latency(&now.latency_bounds_seconds, share);
        let busy = interval.per_second(|it| it.busy_seconds / cores.len() as f64);
        [
            name,
            shown(busy, |share| format!("{:.0}%", 100.0 * share.min(1.0))),
            total(cores, |it| it.bindings).to_string(),
            total(cores, |it| it.legs).to_string(),
            shown(rate(|it| it.messages), units::rate),
            shown(rate(|it| it.deliveries), units::rate),
            shown(rate(|it| it.received_bytes), units::bytes),
            shown(rate(|it| it.sent_bytes), units::bytes),
            shown(latency(0.5), units::latency),
            shown(latency(0.99), units::latency),
            units::bytes(total(cores, |it| it.backlog_bytes) as f64),
            total(cores, |it| it.stalls).to_string(),
        ]
    };
    let each = (before.cores.iter().zip(&now.cores)).map(|(was, is)| {
        row(
            is.core.to_string(),
            slice::from_ref(was),
            slice::from_ref(is),
        )
    });
    let all = (now.cores.len() > 1).then(|| row("all".into(), &before.cores, &now.cores));
    let columns = [
        ("CORE", Left),
        ("BUSY", Right),
        ("CLIENTS", Right),
        ("LEGS", Right),
        ("MESSAGES/S", Right),
        ("DELIVERIES/S", Right),
        ("IN/S", Right),
        ("OUT/S", Right),
        ("P50", Right),
        ("P99", Right),
        ("BACKLOG", Right),
        ("STALLS", Right),
    ];
    table::lines(columns, each.chain(all))
}

fn communication(it: &Communication, member_limit: usize) -> Vec<String> {
    let mut lines = vec![format!(
        "{} from {}, {}, {} old, {}, {}, backlog {}",
        it.kind,
        it.caller,
        it.state,
        units::duration(it.age_seconds),
        units::count_of(it.member_count, "member"),
        units::count_of(it.messages, "message"),
        units::bytes(it.backlog_bytes as f64),
    )];
    let columns = [
        ("MEMBER", Left),
        ("DELIVERED", Right),
        ("OUTSTANDING", Right),
        ("BACKLOG", Right),
        ("STATE", Left),
    ];
    let members = it.members.iter().take(member_limit).map(|member| {
        [
            member.user.clone(),
            member.delivered.to_string(),
            member.outstanding.to_string(),
            units::bytes(member.backlog_bytes as f64),
            match &member.reason {
                Some(reason) => format!("{}: {}", member.state, reason.replace('_', " ")),
                None => member.state.clone(),
            },
        ]
    });
    let others = it.member_count.saturating_sub(members.len() as u64);
    lines.extend(table::lines(columns, members));
    if others > 0 {
        lines.push(format!(
            "and {others} more: mcdata status --communication {}",
            it.id
        ));
    }
    let with = it
        .group
        .as_deref()
        .or(it.callee.as_deref())
        .unwrap_or_default();
    let title = match it.priority.as_str() {
        "ordinary" => format!("Communication {}: {with}", it.id),
        priority => format!("Communication {}: {with} ({priority})", it.id),
    };
    let indented = lines.into_iter().map(|line| format!("  {line}"));
    [title].into_iter().chain(indented).collect()
}
