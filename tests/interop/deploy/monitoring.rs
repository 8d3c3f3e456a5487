//! promtool reads the scrape example, the alerts and the dashboard's queries.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::support::in_checkout;
use crate::support::process::Process;

const ALERTS: &str = include_str!("../../../deploy/prometheus/mcdata-alerts.yml");
const ALERT_TESTS: &str = include_str!("alerts.yml");
const DASHBOARD: &str = include_str!("../../../deploy/grafana/mcdata.json");

fn promtool(args: [&str; 2], file: &Path) -> Process {
    Process::spawn("promtool", |command| command.args(args).arg(file))
}

fn alert_names() -> impl Iterator<Item = &'static str> {
    (ALERTS.lines()).filter_map(|line| line.trim().strip_prefix("- alert: "))
}

#[test]
fn the_scrape_example_is_valid_and_loads_the_alerts() {
    let example = in_checkout("deploy/prometheus/prometheus.yml");
    let report = promtool(["check", "config"], &example).succeed();
    let expected = format!(" {} rules found", alert_names().count());
    assert!(report.contains(&expected), "{report}");
}

#[test]
fn each_alert_fires_on_its_fault_and_not_otherwise() {
    for name in alert_names() {
        assert!(ALERT_TESTS.contains(name), "{name} has no test");
    }
    let tests = in_checkout("tests/interop/deploy/alerts.yml");
    promtool(["test", "rules"], &tests).succeed();
}

#[test]
fn the_dashboards_queries_parse() {
    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let targets = panels.filter_map(|it| it["targets"].as_array()).flatten();
    // promtool parses queries only as rules, and JSON is YAML.
    let rules: Vec<_> = (targets.enumerate())
        .map(|(n, target)| {
            let query = target["expr"].as_str().unwrap();
            json!({ "record": format!("query{n}"), "expr": query.replace("$__rate_interval", "1m") })
        })
        .collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    let groups = json!({ "groups": [{ "name": "dashboard", "rules": rules }] });
    fs::write(&file, groups.to_string()).unwrap();

    let report = promtool(["check", "rules"], file.path()).succeed();
    let expected = format!(" {} rules found", DASHBOARD.matches("\"expr\"").count());
    assert!(report.contains(&expected), "{report}");
}
