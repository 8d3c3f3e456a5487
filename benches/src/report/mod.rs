//! The figures of all runs, and what is made of them.

mod chart;
mod markdown;
mod metric;
mod target;

pub(crate) use self::chart::chart;
pub(crate) use self::markdown::markdown;
pub(crate) use self::metric::{Metric, Sample};
pub(crate) use self::target::{Goal, Target};
use crate::cases::{Case, Contender};

pub(crate) struct Results {
    /// Sentences on the machine and the method.
    pub(crate) conditions: Vec<String>,
    cases: Vec<Runs>,
}

/// Every run of one case.
struct Runs {
    case: Case,
    samples: Vec<(Contender, Sample)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Spread {
    median: f64,
    least: f64,
    most: f64,
}

impl Spread {
    fn of(mut values: Vec<f64>) -> Option<Self> {
        values.sort_by(f64::total_cmp);
        let (least, most) = (*values.first()?, *values.last()?);
        let median = values[(values.len() - 1) / 2].midpoint(values[values.len() / 2]);
        Some(Self {
            median,
            least,
            most,
        })
    }
}

impl Runs {
    /// The first is the case's headline.
    fn metrics(&self) -> Vec<Metric> {
        let mut metrics = Vec::new();
        for (metric, _) in self.samples.iter().flat_map(|(_, sample)| &sample.0) {
            if !metrics.contains(metric) {
                metrics.push(*metric);
            }
        }
        metrics
    }

    fn spread(&self, contender: Contender, metric: Metric) -> Option<Spread> {
        let samples = self.samples.iter().filter(|(it, _)| *it == contender);
        Spread::of(samples.filter_map(|(_, it)| it.get(metric)).collect())
    }
}

impl Results {
    pub(crate) fn new(conditions: Vec<String>) -> Self {
        let cases = Vec::new();
        Self { conditions, cases }
    }

    pub(crate) fn add(&mut self, case: &Case, contender: Contender, sample: Sample) {
        match self.cases.iter_mut().find(|it| it.case.name == case.name) {
            Some(runs) => runs.samples.push((contender, sample)),
            None => self.cases.push(Runs {
                case: case.clone(),
                samples: vec![(contender, sample)],
            }),
        }
    }

    fn median(&self, case: &str, contender: Contender, metric: Metric) -> Option<f64> {
        let runs = self.cases.iter().find(|it| it.case.name == case)?;
        Some(runs.spread(contender, metric)?.median)
    }
}

#[test]
fn a_median_is_the_middle_run_or_between_the_middle_two() {
    let spread = |median, least, most| {
        Some(Spread {
            median,
            least,
            most,
        })
    };
    assert_eq!(Spread::of(vec![9.0, 1.0, 2.0]), spread(2.0, 1.0, 9.0));
    assert_eq!(Spread::of(vec![9.0, 1.0, 4.0, 2.0]), spread(3.0, 1.0, 9.0));
    assert_eq!(Spread::of(Vec::new()), None);
}
