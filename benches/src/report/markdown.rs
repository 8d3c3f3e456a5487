//! The results as two Markdown tables: the figures, and the targets.

use super::metric::number;
use super::{Results, Spread};
use crate::cases::Contender::{Floor, Kamailio, Mcdata, Rsip};

pub(crate) fn markdown(results: &Results) -> String {
    let mut lines = results.conditions.clone();
    lines.push("\n| Case | Figure | mcdata | Kamailio, or rsip | Floor |".into());
    lines.push("|---|---|--:|--:|--:|".into());
    for runs in &results.cases {
        let mut title = format!("{} (`{}`)", runs.case.title, runs.case.name);
        for metric in runs.metrics() {
            let of = |contender| runs.spread(contender, metric);
            let cells = [of(Mcdata), of(Kamailio).or(of(Rsip)), of(Floor)].map(cell);
            let (title, unit) = (std::mem::take(&mut title), metric.unit());
            lines.push(format!("| {title} | {unit} | {} |", cells.join(" | ")));
        }
    }
    let verdicts = results.cases.iter().flat_map(|runs| {
        let name = runs.case.name;
        let targets = runs.case.targets.iter();
        targets.filter_map(move |target| Some((name, target.judge(name, results)?)))
    });
    for (index, (name, verdict)) in verdicts.enumerate() {
        if index == 0 {
            lines.push("\n| Case | Target | Measured | Result |\n|---|---|---|---|".into());
        }
        let result = if verdict.is_met { "met" } else { "**missed**" };
        let (wanted, found) = (verdict.wanted, verdict.found);
        lines.push(format!("| `{name}` | {wanted} | {found} | {result} |"));
    }
    lines.join("\n") + "\n"
}

fn cell(spread: Option<Spread>) -> String {
    let Some(spread) = spread else {
        return String::new();
    };
    match [spread.median, spread.least, spread.most].map(number) {
        [median, least, most] if least == most => median,
        [median, least, most] => format!("{median} ({least}–{most})"),
    }
}
