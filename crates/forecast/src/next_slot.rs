//! The next slot's demand, from the last few slots and from the same time on earlier days.

use burstline_billing::{Grid, Rate, Series, Slot};
use jiff::tz::TimeZone;

use crate::clock::Clock;

const FEATURES: usize = 9;
/// Before anything is learned, the estimate is the last sample.
const PRIOR: [f64; FEATURES] = [1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
/// The prior weighs as much as this many samples.
const PRIOR_SAMPLES: f64 = 10.0;
/// The slots over which the regression and the tail of its errors forget.
const MEMORY: f64 = 6000.0;
/// The slots over which the two measures of the error forget: a rough hour widens it at once.
const ERROR_MEMORY: [f64; 2] = [12.0, 400.0];
/// The relative error that is assumed until one is measured.
const FIRST_ERROR: f64 = 0.05;
/// No feature or error counts for more than this share, so that one glitch teaches little.
const CLIP: f64 = 0.5;
/// The margins, in standard deviations, at which the tail of the errors is measured.
const MARGINS: [f64; 12] = [0.0, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.5, 8.0, 11.0, 16.0];
/// The earlier days whose shape is used. Days 7, 14 and 21 are the same weekday.
const DAYS: [i64; 9] = [1, 2, 3, 4, 5, 6, 7, 14, 21];

/// A slot's likely demand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Estimate {
    /// The expected rate.
    pub rate: Rate,
    /// The standard deviation of its error.
    pub error: Rate,
}

impl Estimate {
    /// An expected rate, and the standard deviation of its error.
    pub fn new(rate: Rate, error: Rate) -> Self {
        Self { rate, error }
    }
}

/// A running regression that estimates one slot ahead, and measures its own errors.
#[derive(Debug, Clone)]
pub struct NextSlot {
    clock: Clock,
    weights: [f64; FEATURES],
    /// The normal equations, with each sample weighted by its precision.
    gram: [[f64; FEATURES]; FEATURES],
    moments: [f64; FEATURES],
    /// Running sums of the absolute error and of the estimate, for each of `ERROR_MEMORY`.
    errors: [(f64, f64); 2],
    /// For each of `MARGINS`, the running sum of the demand that lay above it.
    beyond: [f64; MARGINS.len()],
    volume: f64,
    learned: Option<Slot>,
}

/// What is known as a slot starts: a base rate in Mbps, and relative features.
struct Inputs {
    base: f64,
    features: [f64; FEATURES],
}

impl NextSlot {
    /// An estimator that has seen nothing, for traffic that follows the local time of `timezone`.
    pub fn new(grid: Grid, timezone: &TimeZone) -> Self {
        Self {
            clock: Clock::new(grid, timezone),
            weights: PRIOR,
            gram: [[0.0; FEATURES]; FEATURES],
            moments: [0.0; FEATURES],
            errors: [(0.0, 0.0); 2],
            beyond: [0.0; MARGINS.len()],
            volume: 0.0,
            learned: None,
        }
    }

    /// Learns from the sample that `history` has for `slot`, unless a later one was learned first.
    pub fn learn(&mut self, history: &Series, slot: Slot) {
        if self.learned.is_some_and(|learned| learned >= slot) {
            return;
        }
        let Some(actual) = history.get(slot).map(Rate::mbps) else { return };
        self.learned = Some(slot);
        let Some(inputs) = self.inputs(history, slot) else { return };
        let (expected, spread) = (self.expected(&inputs), self.relative_error());
        let miss = (actual / expected - 1.0).clamp(-CLIP, CLIP);

        let keep = 1.0 - 1.0 / MEMORY;
        self.volume = self.volume * keep + expected;
        for (sum, margin) in self.beyond.iter_mut().zip(MARGINS) {
            *sum = *sum * keep + expected * (miss - margin * spread).max(0.0);
        }
        let counted = miss.abs().min(6.0 * spread + 0.01);
        for ((error, volume), memory) in self.errors.iter_mut().zip(ERROR_MEMORY) {
            *error = *error * (1.0 - 1.0 / memory) + expected * counted;
            *volume = *volume * (1.0 - 1.0 / memory) + expected;
        }

        // Huber's weights, so that a spike pulls no harder than an ordinary miss.
        let precision = 1.0 / (spread * spread.max(miss.abs()));
        let target = (actual / inputs.base - 1.0).clamp(-CLIP, CLIP);
        for (i, x) in inputs.features.into_iter().enumerate() {
            self.moments[i] = self.moments[i] * keep + precision * x * target;
            for (sum, y) in self.gram[i].iter_mut().zip(inputs.features) {
                *sum = *sum * keep + precision * x * y;
            }
        }
        // One Gauss-Seidel sweep a slot keeps up with equations that change this slowly.
        for (i, prior) in PRIOR.into_iter().enumerate() {
            let fitted: f64 = self.gram[i].iter().zip(self.weights).map(|(a, w)| a * w).sum();
            let pull = PRIOR_SAMPLES * (prior - self.weights[i]);
            self.weights[i] += (self.moments[i] - fitted + pull) / (self.gram[i][i] + PRIOR_SAMPLES);
        }
    }

    /// The demand of `slot`, from earlier slots alone. `None` if none of them has a sample.
    pub fn estimate(&self, history: &Series, slot: Slot) -> Option<Estimate> {
        let (mbps, error) = match self.inputs(history, slot) {
            Some(inputs) => (self.expected(&inputs), self.relative_error()),
            None => {
                let earlier = history.first().until(slot.min(history.end()));
                let (last, rate) = earlier.rev().find_map(|slot| Some((slot, history.get(slot)?)))?;
                let drift = self.relative_error() * ((slot - last) as f64).sqrt();
                (rate.mbps() * self.usual_change(history, last, slot), drift.min(CLIP))
            }
        };
        Some(Estimate { rate: Rate::from_mbps(mbps), error: Rate::from_mbps(mbps * error) })
    }

    /// The margin, in standard deviations, above which the share `loss` of all demand has lain.
    pub fn margin(&self, loss: f64) -> f64 {
        let allowed = loss * self.volume;
        match self.beyond.iter().position(|sum| *sum <= allowed) {
            None => MARGINS[MARGINS.len() - 1],
            Some(0) => 0.0,
            Some(k) => {
                let part = (self.beyond[k - 1] - allowed) / (self.beyond[k - 1] - self.beyond[k]);
                MARGINS[k - 1] + part * (MARGINS[k] - MARGINS[k - 1])
            }
        }
    }

    /// The usual standard deviation of an estimate, as a share of it.
    pub fn usual_error(&self) -> f64 {
        deviation(self.errors[1])
    }

    fn relative_error(&self) -> f64 {
        f64::midpoint(deviation(self.errors[0]), deviation(self.errors[1]))
    }

    fn expected(&self, inputs: &Inputs) -> f64 {
        let change: f64 = self.weights.iter().zip(inputs.features).map(|(w, x)| w * x).sum();
        inputs.base * (1.0 + change.clamp(-CLIP, 2.0 * CLIP))
    }

    /// `None` after a gap or a silence, which leave nothing to be relative to.
    fn inputs(&self, history: &Series, slot: Slot) -> Option<Inputs> {
        let mut recent = [history.get(slot - 1)?.mbps(); 12];
        for k in 1..recent.len() {
            recent[k] = history.get(slot - 1 - k as i64).map_or(recent[k - 1], Rate::mbps);
        }
        let base = recent[0].clamp(recent[1].min(recent[2]), recent[1].max(recent[2]));
        if base <= 0.0 {
            return None;
        }
        let against = |rates: &[f64]| change(base, rates.iter().sum::<f64>() / rates.len() as f64);
        let last = (recent[0] / base - 1.0).min(2.0 * CLIP);
        let ordinary = last.clamp(-3.0 * self.usual_error(), 3.0 * self.usual_error());

        // On each earlier day: the step into this slot, and its height over the three before it.
        let steady = self.clock.ahead(slot) == self.clock.ahead(slot - 21 * self.clock.grid.slots_per_day());
        let (mut step, mut height, mut weekly, mut days, mut weeks) = (0.0, 0.0, 0.0, 0.0_f64, 0.0_f64);
        for back in DAYS {
            let then = match steady {
                true => slot - back * self.clock.grid.slots_per_day(),
                false => self.clock.days_before(slot, back).min(slot - 1),
            };
            let [Some(now), Some(a), Some(b), Some(c)] =
                [0, 1, 2, 3].map(|k| history.get(then - k).map(Rate::mbps))
            else {
                continue;
            };
            let rise = change(a.clamp(b.min(c), b.max(c)), now);
            (step, height, days) = (step + change(a, now), height + rise, days + 1.0);
            if back % 7 == 0 {
                (weekly, weeks) = (weekly + change(a, now), weeks + 1.0);
            }
        }
        let features = [
            ordinary,
            last - ordinary,
            against(&recent[1..2]),
            against(&recent[2..3]),
            against(&recent[3..6]),
            against(&recent[6..]),
            step / days.max(1.0),
            height / days.max(1.0),
            weekly / weeks.max(1.0),
        ];
        Some(Inputs { base, features })
    }

    /// The median factor between two times of day, on the days before.
    fn usual_change(&self, history: &Series, from: Slot, to: Slot) -> f64 {
        let skipped = (to - from) / self.clock.grid.slots_per_day();
        let factor = |back: i64| {
            let start = history.get(self.clock.days_before(from, back))?.mbps();
            let end = history.get(self.clock.days_before(to, back + skipped).min(from))?.mbps();
            (start > 0.0).then_some(end / start)
        };
        let mut factors: Vec<f64> = DAYS.into_iter().filter_map(factor).collect();
        factors.sort_by(f64::total_cmp);
        factors.get(factors.len() / 2).copied().unwrap_or(1.0)
    }
}

/// The relative change from one rate to another, clipped.
fn change(from: f64, to: f64) -> f64 {
    if from > 0.0 { (to / from - 1.0).clamp(-CLIP, CLIP) } else { 0.0 }
}

/// A normal error's standard deviation is 1.25 times its mean absolute value.
fn deviation((error, volume): (f64, f64)) -> f64 {
    if volume > 0.0 { (1.25 * error / volume).max(1e-4) } else { FIRST_ERROR }
}
