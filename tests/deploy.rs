//! The alerts and the dashboard in `deploy/` name only metrics that the server has.

mod common;

use std::collections::BTreeSet;

use common::Server;

const ALERTS: &str = include_str!("../deploy/prometheus/mcdata-alerts.yml");
const DASHBOARD: &str = include_str!("../deploy/grafana/mcdata.json");

/// The names of a page's series. They come from its types, since a family may have no sample yet.
fn series(page: &str) -> BTreeSet<String> {
    let families = page.lines().filter_map(|it| it.strip_prefix("# TYPE "));
    let names = families.flat_map(|family| {
        let (name, kind) = family.split_once(' ').unwrap();
        let suffixes: &[&str] = match kind {
            "gauge" => &[""],
            "counter" => &["_total"],
            "info" => &["_info"],
            "histogram" => &["_bucket", "_count", "_sum"],
            _ => panic!("a new type of metric: {family}"),
        };
        suffixes.iter().map(move |suffix| format!("{name}{suffix}"))
    });
    names.collect()
}

fn metric_names(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
        .filter(|word| word.starts_with("mcdata_"))
}

fn unknown<'a>(text: &'a str, series: &BTreeSet<String>) -> BTreeSet<&'a str> {
    metric_names(text)
        .filter(|name| !series.contains(*name))
        .collect()
}

#[test]
fn the_alerts_and_the_dashboard_name_only_metrics_that_exist() {
    let series = series(&Server::start().get("/metrics").1);
    for text in [ALERTS, DASHBOARD] {
        assert!(metric_names(text).any(|name| name == "mcdata_undelivered_total"));
        assert_eq!(unknown(text, &series), BTreeSet::new());
    }
}

#[test]
fn a_misspelt_name_or_a_wrong_suffix_is_found() {
    let series = series(&Server::start().get("/metrics").1);
    for (right, wrong) in [
        ("mcdata_spool_bytes", "mcdata_spoool_bytes"),
        ("mcdata_spool_bytes", "mcdata_spool_bytes_total"),
        ("mcdata_faults_total", "mcdata_faults"),
        ("latency_seconds_bucket", "latency_seconds"),
    ] {
        for text in [ALERTS, DASHBOARD] {
            let spoilt = text.replacen(right, wrong, 1);
            let found = Vec::from_iter(unknown(&spoilt, &series));
            assert!(
                matches!(found[..], [name] if name.ends_with(wrong)),
                "{wrong}: {found:?}"
            );
        }
    }
}
