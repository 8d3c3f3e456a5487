//! The kinds of figure, and how one is written.

use std::fmt;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Metric {
    CpuPerDelivery,
    CpuPerGigabyte,
    CpuPerSetUp,
    CpuAfterwards,
    CpuPerMessage,
    Allocations,
    Deliveries,
    Megabytes,
    SetUps,
    FrameBytes,
    FileSize,
    PeakRss,
    Released,
    IdleBytes,
    IdleBytesWithLogOn,
    P50,
    P99,
    P999,
    Choosing,
    ServerBusy,
    LoadBusy,
}

impl Metric {
    /// What follows the number.
    pub(super) fn unit(self) -> &'static str {
        match self {
            Self::CpuPerDelivery => "µs of CPU a delivery",
            Self::CpuPerGigabyte => "CPU-s a GB delivered",
            Self::CpuPerSetUp => "µs of CPU a member",
            Self::CpuAfterwards => "µs of that after the load",
            Self::CpuPerMessage => "µs of CPU a message",
            Self::Allocations => "allocations a message",
            Self::Deliveries => "deliveries/s",
            Self::Megabytes => "MB/s of file delivered",
            Self::SetUps => "members/s",
            Self::FrameBytes => "bytes a delivery",
            Self::FileSize => "MB in the file",
            Self::PeakRss => "MB peak RSS",
            Self::Released => "members sent a BYE",
            Self::IdleBytes => "bytes a member",
            Self::IdleBytesWithLogOn => "bytes with the log-on",
            Self::P50 => "ms at p50",
            Self::P99 => "ms at p99",
            Self::P999 => "ms at p99.9",
            Self::Choosing => "ms to choose and set up",
            Self::ServerBusy => "% of a CPU, server",
            Self::LoadBusy => "% of a CPU, load",
        }
    }
}

/// The figures of one run.
pub(crate) struct Sample(pub(super) Vec<(Metric, f64)>);

impl Sample {
    pub(super) fn get(&self, metric: Metric) -> Option<f64> {
        let found = self.0.iter().find(|(it, _)| *it == metric);
        found.map(|(_, value)| *value)
    }
}

impl FromIterator<(Metric, f64)> for Sample {
    fn from_iter<T: IntoIterator<Item = (Metric, f64)>>(figures: T) -> Self {
        Self(figures.into_iter().collect())
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let figure =
            |(metric, value): &(Metric, f64)| format!("{} {}", number(*value), metric.unit());
        f.write_str(&self.0.iter().map(figure).collect::<Vec<_>>().join("; "))
    }
}

/// Three significant digits, or all that come before the point.
pub(super) fn number(value: f64) -> String {
    if value.abs() < 100.0 && value.fract() != 0.0 {
        let decimals = (2.0 - value.abs().log10().floor()) as usize;
        return format!("{value:.decimals$}");
    }
    let mut text = format!("{:.0}", value.abs());
    for at in (1..text.len()).rev().skip(2).step_by(3) {
        text.insert(at, ',');
    }
    if value < 0.0 {
        format!("-{text}")
    } else {
        text
    }
}

#[test]
fn numbers_are_rounded_and_grouped() {
    let written = [0.0, 0.41234, 15.94, 216.4, 5580.0, -123_456.0, 2_400_000.4].map(number);
    let expected = [
        "0",
        "0.412",
        "15.9",
        "216",
        "5,580",
        "-123,456",
        "2,400,000",
    ];
    assert_eq!(written, expected);
}
