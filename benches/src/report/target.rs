//! What mcdata should reach, and whether its median did.

use super::metric::number;
use super::{Metric, Results};
use crate::cases::Contender;

#[derive(Clone)]
pub(crate) struct Target {
    pub(crate) metric: Metric,
    /// Any one of them meets the target.
    pub(crate) goals: Vec<Goal>,
}

#[derive(Clone, Copy)]
pub(crate) enum Goal {
    /// At least this many times cheaper than another contender.
    CheaperThan(Contender, f64),
    /// At most this many times another contender.
    WithinOf(Contender, f64),
    /// At most this many times its own figure in another case.
    WithinOfCase(&'static str, f64),
    AtMost(f64),
}

pub(super) struct Verdict {
    pub(super) wanted: String,
    pub(super) found: String,
    pub(super) is_met: bool,
}

impl Target {
    /// `None` if the runs that were made do not settle it.
    pub(super) fn judge(&self, case: &str, results: &Results) -> Option<Verdict> {
        let verdicts: Vec<_> = (self.goals.iter())
            .filter_map(|goal| goal.judge(self.metric, case, results))
            .collect();
        let is_met = verdicts.iter().any(|it| it.is_met);
        let join = |part: fn(&Verdict) -> &str, between| {
            verdicts.iter().map(part).collect::<Vec<_>>().join(between)
        };
        (is_met || verdicts.len() == self.goals.len()).then(|| Verdict {
            wanted: join(|it| &it.wanted, ", or "),
            found: join(|it| &it.found, "; "),
            is_met,
        })
    }
}

impl Goal {
    fn judge(self, metric: Metric, case: &str, results: &Results) -> Option<Verdict> {
        let median = |case, contender| results.median(case, contender, metric);
        let ours = median(case, Contender::Mcdata)?;
        let times = |ratio| format!("{} times", number(ratio));
        let (wanted, found, is_met) = match self {
            Self::CheaperThan(other, factor) => {
                let ratio = median(case, other)? / ours;
                let wanted = format!("{factor} times cheaper than {other}");
                let found = match ratio >= 1.0 {
                    true => times(ratio) + " cheaper",
                    false => times(ratio.recip()) + " dearer",
                };
                (wanted, found, ratio >= factor)
            }
            Self::WithinOf(other, factor) => {
                let ratio = ours / median(case, other)?;
                let wanted = format!("at most {factor} times the {other}");
                (wanted, times(ratio), ratio <= factor)
            }
            Self::WithinOfCase(base, factor) => {
                let ratio = ours / median(base, Contender::Mcdata)?;
                let floors = median(case, Contender::Floor).zip(median(base, Contender::Floor));
                let kernel = floors.map_or_else(String::new, |(here, base)| {
                    format!(" (the floor: {})", times(here / base))
                });
                let wanted = format!("at most {factor} times `{base}`");
                (wanted, times(ratio) + &kernel, ratio <= factor)
            }
            Self::AtMost(limit) => {
                let wanted = format!("at most {} {}", number(limit), metric.unit());
                (wanted, number(ours), ours <= limit)
            }
        };
        Some(Verdict {
            wanted,
            found,
            is_met,
        })
    }
}

#[test]
fn a_target_is_met_by_either_goal_and_missed_only_by_both() {
    let cases = crate::cases::rounds(true).concat();
    let case = cases.iter().find(|it| it.name == "set-up").unwrap();
    let judge = |costs: &[f64]| {
        let mut results = Results::new(Vec::new());
        for (contender, cost) in case.contenders.iter().zip(costs) {
            let sample = [(Metric::CpuPerSetUp, *cost)].into_iter().collect();
            results.add(case, *contender, sample);
        }
        let verdict = case.targets[0].judge(case.name, &results);
        verdict.map(|it| it.is_met)
    };
    assert_eq!(judge(&[100.0, 200.0, 10.0]), Some(true));
    assert_eq!(judge(&[100.0, 199.0, 67.0]), Some(true));
    assert_eq!(judge(&[100.0, 199.0, 66.0]), Some(false));
    assert_eq!(judge(&[100.0, 199.0]), None);
}
