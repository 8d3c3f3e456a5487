//! The results as an SVG: for each case that has a rival, bars on a linear scale of its own.

use super::metric::number;
use super::{Metric, Results, Runs};
use crate::cases::Contender;

const COLUMNS: usize = 2;
const MARGIN: usize = 20;
const PANEL_WIDTH: usize = 460;
const PANEL_HEIGHT: usize = 112;
const LINE: usize = 19;
const NAME_WIDTH: f64 = 66.0;
const BAR_WIDTH: f64 = 300.0;
const INK: &str = "#1f2328";
const FAINT_INK: &str = "#59636e";

/// Told apart by lightness too, and each bar is named.
fn colour(contender: Contender) -> &'static str {
    match contender {
        Contender::Mcdata => "#0b62c4",
        Contender::Kamailio | Contender::Rsip => "#e69f00",
        Contender::Floor => "#b1b8c0",
    }
}

/// It brings its own background, so it reads the same on a light page and on a dark one.
pub(crate) fn chart(results: &Results) -> String {
    let has_rival = |runs: &&Runs| runs.case.contenders.len() > 1;
    let mut shown: Vec<_> = results.cases.iter().filter(has_rival).collect();
    if shown.is_empty() {
        shown.extend(&results.cases);
    }
    let top = MARGIN + 2 * LINE;
    let bottom = top + shown.len().div_ceil(COLUMNS) * PANEL_HEIGHT;
    let width = 2 * MARGIN + COLUMNS * PANEL_WIDTH;
    let height = bottom + results.conditions.len() * LINE + MARGIN;
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\" font-family=\"Helvetica, Arial, sans-serif\" \
         font-size=\"12\" fill=\"{INK}\">\n\
         <rect x=\"0.5\" y=\"0.5\" width=\"{}\" height=\"{}\" rx=\"8\" fill=\"#fff\" stroke=\"#d1d9e0\"/>\n",
        width - 1,
        height - 1
    );
    let heading = "Shorter is better. Bars are medians, and lines span the runs.";
    svg += &text(MARGIN as f64, MARGIN + 12, " font-size=\"15\"", heading);
    for (index, runs) in shown.iter().enumerate() {
        let x = MARGIN + index % COLUMNS * PANEL_WIDTH;
        let y = top + index / COLUMNS * PANEL_HEIGHT;
        svg += &format!(
            "<g transform=\"translate({x} {y})\">\n{}</g>\n",
            panel(runs)
        );
    }
    for (index, line) in results.conditions.iter().enumerate() {
        svg += &faint(MARGIN as f64, bottom + index * LINE + 12, line);
    }
    svg + "</svg>\n"
}

fn panel(runs: &Runs) -> String {
    let metrics = runs.metrics();
    // Of the latencies, it is the tail that has a target.
    let metric = match metrics[0] {
        Metric::P50 => Metric::P99,
        headline => headline,
    };
    let bars: Vec<_> = (runs.case.contenders.iter())
        .filter_map(|it| Some((*it, runs.spread(*it, metric)?)))
        .collect();
    let longest = (bars.iter().map(|(_, it)| it.most)).fold(f64::MIN_POSITIVE, f64::max);
    let x = |value: f64| NAME_WIDTH + BAR_WIDTH * value.max(0.0) / longest;

    // A title's aside goes on the second line, to keep it within the panel.
    let title = &runs.case.title;
    let (title, aside) = title.split_at(title.find(" (").unwrap_or(title.len()));
    let mut svg = text(0.0, 12, " font-weight=\"bold\"", title);
    svg += &faint(0.0, 28, &format!("{}{aside}", metric.unit()));
    for (index, (contender, spread)) in bars.into_iter().enumerate() {
        let y = 36 + index * LINE;
        svg += &text(0.0, y + 11, "", &contender.to_string());
        svg += &format!(
            "<rect x=\"{NAME_WIDTH}\" y=\"{y}\" width=\"{:.1}\" height=\"14\" fill=\"{}\"/>\n\
             <path d=\"M{:.1} {}H{:.1}\" stroke=\"{INK}\"/>\n",
            x(spread.median) - NAME_WIDTH,
            colour(contender),
            x(spread.least),
            y + 7,
            x(spread.most)
        );
        svg += &text(x(spread.most) + 6.0, y + 11, "", &number(spread.median));
    }
    svg
}

fn faint(x: f64, y: usize, words: &str) -> String {
    text(x, y, &format!(" fill=\"{FAINT_INK}\""), words)
}

fn text(x: f64, y: usize, attributes: &str, words: &str) -> String {
    let words = words.replace('&', "&amp;").replace('<', "&lt;");
    format!("<text x=\"{x:.1}\" y=\"{y}\"{attributes}>{words}</text>\n")
}
