//! Notices that signals seem to serve only late buses, when the signals file gives no such rule.

use std::collections::BTreeMap;

use crate::base::problem::Problem;

/// Lateness is counted in steps of this, up to a limit.
const STEP_SECS: f64 = 30.0;
const MAX_STEPS: f64 = 20.0;
/// A rule is suggested if there are this many buses on each side of it, at least this share of the punctual ones
/// miss, and that is this many times the share of the late ones.
const MIN_PASSAGES: f64 = 20.0;
const MIN_PUNCTUAL_MISS_SHARE: f64 = 0.25;
const MIN_CONTRAST: f64 = 3.0;

/// These are the numbers of passes and misses by buses that were in time for their window, by steps of lateness.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MissesByLateness {
    pub steps: BTreeMap<u32, (u64, u64)>,
}

/// A split is the passages, divided by one possible rule.
struct Split {
    rule_secs: f64,
    punctual: Side,
    late: Side,
}

/// A side is the passages below a rule, or those above it.
struct Side {
    passages: f64,
    miss_share: f64,
}

impl Side {
    fn of<'a>(steps: impl Iterator<Item = (&'a u32, &'a (u64, u64))>) -> Self {
        let (passed, missed) = steps.fold((0, 0), |sum, (_, step)| (sum.0 + step.0, sum.1 + step.1));
        let passages = (passed + missed) as f64;
        Self { passages, miss_share: missed as f64 / passages.max(1.0) }
    }

    fn log_likelihood(&self) -> f64 {
        let shares = [self.miss_share, 1.0 - self.miss_share].into_iter().filter(|&share| share > 0.0);
        self.passages * shares.map(|share| share * share.ln()).sum::<f64>()
    }
}

impl MissesByLateness {
    pub(super) fn add(&mut self, late_secs: f64, has_missed: bool) {
        let step = (late_secs / STEP_SECS).ceil().clamp(0.0, MAX_STEPS) as u32;
        let (passed, missed) = self.steps.entry(step).or_default();
        *passed += u64::from(!has_missed);
        *missed += u64::from(has_missed);
    }

    /// Finds the rule that best divides the buses that miss from those that do not, if it divides them clearly.
    fn apparent_rule(&self) -> Option<Split> {
        let splits = self.steps.keys().map(|&step| Split {
            rule_secs: f64::from(step) * STEP_SECS,
            punctual: Side::of(self.steps.range(..=step)),
            late: Side::of(self.steps.range(step + 1..)),
        });
        let fit = |split: &Split| split.punctual.log_likelihood() + split.late.log_likelihood();
        splits.max_by(|a, b| fit(a).total_cmp(&fit(b))).filter(|Split { punctual, late, .. }| {
            punctual.passages.min(late.passages) >= MIN_PASSAGES
                && punctual.miss_share >= MIN_PUNCTUAL_MISS_SHARE.max(MIN_CONTRAST * late.miss_share)
        })
    }

    /// Whether buses this late seem not to be given priority.
    pub(super) fn seems_too_punctual(&self, late_secs: f64) -> bool {
        self.apparent_rule().is_some_and(|split| late_secs <= split.rule_secs)
    }

    pub fn suggestion(&self) -> Option<Problem> {
        let Split { rule_secs, punctual, late } = self.apparent_rule()?;
        let fault = format!(
            "{:.0}% of buses up to {rule_secs} s late miss priority, and {:.0}% of later ones",
            100.0 * punctual.miss_share,
            100.0 * late.miss_share
        );
        let remedy = format!("if only late buses may ask, set min_lateness_secs to about {rule_secs}");
        Some(Problem::new("signals", fault, remedy))
    }
}
