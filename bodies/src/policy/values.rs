//! The forms of value that XML documents and other sources of policy share.

use std::time::Duration;

const DAY_SECONDS: u64 = 86_400;
/// Short enough to add to any `Instant`.
const MAX_DURATION: Duration = Duration::from_secs(365 * DAY_SECONDS);
const MAX_RESOURCE_PRIORITY_LEN: usize = 64;

/// Why text is not a value of policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ValueError {
    /// It is not an `xs:duration`.
    #[error("expected a duration such as PT30S, PT0.5S, PT5M or P1DT12H")]
    Duration,
    /// It counts years or months.
    #[error("years and months have no fixed length; write days, or minutes after a T, as in PT5M")]
    Calendar,
    /// It is zero, negative or over 365 days.
    #[error("a timer runs for more than no time and at most 365 days; leave it out to have none")]
    DurationRange,
    /// It is not an `r-value`.
    #[error("expected a namespace and a priority, such as mcpttp.15")]
    ResourcePriority,
}

/// Reads an `xs:duration` (XML Schema part 2, 3.2.6) for a timer.
pub fn parse_duration(text: &str) -> Result<Duration, ValueError> {
    if text.starts_with("-P") {
        return Err(ValueError::DurationRange);
    }
    let fields = text
        .strip_prefix('P')
        .filter(|rest| !rest.is_empty() && !rest.ends_with('T'));
    let fields = fields.ok_or(ValueError::Duration)?;
    let (date, time) = fields.split_once('T').unwrap_or((fields, ""));
    let date = sum(date, [('Y', None), ('M', None), ('D', Some(DAY_SECONDS))])?;
    let time = sum(time, [('H', Some(3600)), ('M', Some(60)), ('S', Some(1))])?;
    Some(date.saturating_add(time))
        .filter(|total| !total.is_zero() && *total <= MAX_DURATION)
        .ok_or(ValueError::DurationRange)
}

/// Adds up fields that come in the order of `units`, each a letter and its length in seconds.
fn sum(mut text: &str, units: [(char, Option<u64>); 3]) -> Result<Duration, ValueError> {
    let mut total = Duration::ZERO;
    for (letter, seconds) in units {
        let Some((number, rest)) = text.split_once(letter) else {
            continue;
        };
        text = rest;
        let (whole, fraction) = match number.split_once('.') {
            Some(parts) if letter == 'S' => parts,
            _ => (number, "0"),
        };
        let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
        if !is_digits(whole) || !is_digits(fraction) {
            return Err(ValueError::Duration);
        }
        let count: u64 = whole.parse().map_err(|_| ValueError::DurationRange)?;
        let nanos = format!("{fraction:0<9.9}")
            .parse()
            .map_err(|_| ValueError::Duration)?;
        // Some writers spell out every field, as in P0Y0M0DT0H0M30S.
        let seconds = seconds
            .or((count == 0).then_some(0))
            .ok_or(ValueError::Calendar)?;
        total = total.saturating_add(Duration::new(count.saturating_mul(seconds), nanos));
    }
    text.is_empty().then_some(total).ok_or(ValueError::Duration)
}

/// Reads `namespace.priority`, which ignores case (RFC 4412 §3.1).
pub fn parse_resource_priority(text: &str) -> Result<String, ValueError> {
    let is_token = |part: &str| {
        let allowed = |b: u8| b.is_ascii_alphanumeric() || b"-!%*_+`'~".contains(&b);
        !part.is_empty() && part.bytes().all(allowed)
    };
    (text.split_once('.'))
        .filter(|&(namespace, priority)| is_token(namespace) && is_token(priority))
        .filter(|_| text.len() <= MAX_RESOURCE_PRIORITY_LEN)
        .map(|_| text.to_ascii_lowercase())
        .ok_or(ValueError::ResourcePriority)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_are_exact_and_bounded() {
        for (text, millis) in [
            ("PT30S", 30_000),
            ("PT0.25S", 250),
            ("PT1.5000000009S", 1500),
            ("P1DT1H1M1S", 90_061_000),
            ("P0Y0M0DT0H5M0.000S", 300_000),
            ("P365D", 31_536_000_000),
        ] {
            assert_eq!(
                parse_duration(text),
                Ok(Duration::from_millis(millis)),
                "{text}"
            );
        }
        for text in [
            "", "30", "P", "PT", "P1DT", "P30S", "PT1S1M", "PT1.5M", "PT+1S", "PT1,5S", "pt1s",
            "PTéS",
        ] {
            assert_eq!(parse_duration(text), Err(ValueError::Duration), "{text}");
        }
        for text in [
            "PT0S",
            "-PT1S",
            "P365DT1S",
            "P18446744073709551615DT18446744073709551615.9S",
        ] {
            assert_eq!(
                parse_duration(text),
                Err(ValueError::DurationRange),
                "{text}"
            );
        }
        assert_eq!(parse_duration("P5M"), Err(ValueError::Calendar));
    }

    #[test]
    fn a_resource_priority_cannot_break_out_of_its_header() {
        assert_eq!(
            parse_resource_priority("MCPTTP.15").as_deref(),
            Ok("mcpttp.15")
        );
        for text in ["15", "a.", "a.b.c", "a.1,b.2", "a.1\r\nVia:x"] {
            assert_eq!(
                parse_resource_priority(text),
                Err(ValueError::ResourcePriority)
            );
        }
    }
}
