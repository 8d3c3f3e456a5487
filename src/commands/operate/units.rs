//! Numbers as an operator reads them, and as the status page shows them.

/// Three digits at most. Each unit is a thousand times the one before.
fn scaled(value: f64, units: &[&str]) -> String {
    if value >= 999.5 && units.len() > 1 {
        return scaled(value / 1000.0, &units[1..]);
    }
    let steps = match value {
        ..10.0 => 100.0,
        ..100.0 => 10.0,
        _ => 1.0,
    };
    format!("{}{}", (value * steps).round() / steps, units[0])
}

pub(super) fn rate(per_second: f64) -> String {
    scaled((per_second * 10.0).round() / 10.0, &["", "k", "M"])
}

pub(super) fn bytes(bytes: f64) -> String {
    scaled(bytes.round(), &[" B", " kB", " MB", " GB", " TB"])
}

pub(super) fn latency(seconds: f64) -> String {
    scaled(seconds * 1e6, &[" µs", " ms", " s"])
}

pub(super) fn duration(seconds: f64) -> String {
    let all = seconds as u64;
    match (all / 86_400, all / 3600 % 24, all / 60 % 60, all % 60) {
        (0, 0, 0, s) => format!("{s} s"),
        (0, 0, m, s) => format!("{m} min {s} s"),
        (0, h, m, _) => format!("{h} h {m} min"),
        (d, h, ..) => format!("{d} d {h} h"),
    }
}

pub(super) fn count_of(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_take_the_unit_that_keeps_them_short() {
        assert_eq!([0.0, 0.97, 12_345.0].map(rate), ["0", "1", "12.3k"]);
        assert_eq!(
            [999.0, 999_600.0, 1_234_567.0, 5e15].map(bytes),
            ["999 B", "1 MB", "1.23 MB", "5000 TB"]
        );
        assert_eq!([25e-5, 0.0421].map(latency), ["250 µs", "42.1 ms"]);
        assert_eq!(
            [59.9, 61.0, 7260.0, 90_000.0].map(duration),
            ["59 s", "1 min 1 s", "2 h 1 min", "1 d 1 h"]
        );
    }
}
