//! What a free slot is worth, over the ways that the demand may go.
//!
//! In each case the rest of the cycle is dealt as well as can be. That gives the marginal
//! provider's final level, and what one free slot less would add to the bill at each provider. A
//! burst pays when the marginal sample that it saves is worth more than its own free slot.

use super::{levels::Layout, model::Model};

/// Heights of the demand in standard deviations, with their probabilities. The upper tail is long,
/// because that is where running out of free slots is dear.
const CASES: [(f64, f64); 8] = [
    (-2.0, 0.07),
    (-1.15, 0.15),
    (-0.5, 0.19),
    (0.0, 0.18),
    (0.5, 0.19),
    (1.15, 0.14),
    (2.0, 0.06),
    (3.5, 0.02),
];
/// A price is measured by taking away this share of a provider's free slots.
const PROBE: f64 = 0.055;
/// How closely samples lie at a level is measured over this share of the demand.
const WINDOW: f64 = 0.014;
/// The share of the forecast's error that the cases span. The spread's blur holds the rest.
const REACH: f64 = 0.75;
/// The standard deviations by which all cases lie higher: to run out costs more than to leave some over.
const LEAN: f64 = 0.375;
/// The share of an overflow that is priced. Kept slots guard against the rest.
const OVERFLOW_SHARE: f64 = 0.4;
/// The least share of the samples to come that is taken to crowd the level.
const LEAST_SCARCITY: f64 = 0.55;
/// What a free slot costs where none is scarce, as a share of a marginal sample's cost.
const TOKEN: f64 = 0.007;
/// A price counts for this share: a slot that is saved is not spent as well as a deal has it.
const DISCOUNT: f64 = 0.67;

/// Prices, in money for one free slot. Rates are counted from the planned marginal level.
#[derive(Debug, Clone, Default)]
pub(super) struct Odds {
    /// For each provider but the marginal one.
    pub(super) prices: Vec<f64>,
    /// The expected cost of one marginal sample, as the corners of a rising line.
    curve: Vec<(f64, f64)>,
}

impl Odds {
    /// The expected cost of a marginal sample that lies `over` the planned level.
    pub(super) fn sample_cost(&self, over: f64) -> f64 {
        match self.curve.partition_point(|corner| corner.0 < over) {
            0 => 0.0,
            k if k == self.curve.len() => self.curve[k - 1].1,
            k => {
                let (from, to) = (self.curve[k - 1], self.curve[k]);
                from.1 + (to.1 - from.1) * (over - from.0) / (to.0 - from.0)
            }
        }
    }

    /// The lowest marginal sample that costs more than `price`, if any does.
    pub(super) fn sample_worth(&self, price: f64) -> Option<f64> {
        let pair = self.curve.windows(2).find(|pair| pair[1].1 > price)?;
        let (from, to) = (pair[0], pair[1]);
        Some(from.0 + (to.0 - from.0) * (price - from.1) / (to.1 - from.1))
    }

    /// The highest marginal sample that matters in no case.
    pub(super) fn harmless(&self) -> f64 {
        self.curve.first().map_or(0.0, |corner| corner.0)
    }
}

impl Model<'_> {
    /// The odds of a layout whose marginal level is planned at `planned`.
    pub(super) fn odds(&self, layout: &Layout, planned: f64) -> Odds {
        let marginal = layout.marginal;
        let lane = &self.lanes[marginal];
        let mut prices = vec![0.0; self.lanes.len()];
        let mut steps: Vec<(f64, f64)> = Vec::new();
        let mut usual = 0.0;
        for (deviations, probability) in CASES {
            let factor = ((deviations * REACH + LEAN) * self.uncertainty).exp();
            let levels = self.settle(layout, factor).levels;
            let (level, carried) = (levels[marginal], self.carried(&levels, marginal));
            let left = self.bursts(&levels, marginal);
            let base = self.cover(&levels, marginal, factor, left.clone());

            // One sample too many raises the level by the distance between the samples around it.
            let window = WINDOW * carried.max(self.busy());
            let above =
                |rate: f64| self.groups.iter().map(|g| g.spread.count_above(rate / factor)).sum::<f64>();
            let past = lane.lazy_bursts(level + window) - lane.lazy_bursts(level);
            let to_come = above(carried) - above(carried + window);
            let sample_price =
                |samples: f64| (lane.cost(level + window) - lane.cost(level)).max(0.0) / (samples + 1.0);
            let over = |slots: f64| if level < lane.ceiling { slots.max(0.0) } else { 0.0 };
            let mut scarce = 0.0_f64;
            for i in (0..levels.len()).filter(|i| *i != marginal && left[*i] > 0.0) {
                let (mut fewer, probe) = (left.clone(), (PROBE * self.lanes[i].free()).max(1.0).min(left[i]));
                fewer[i] -= probe;
                let short = self.cover(&levels, marginal, factor, fewer);
                let slots = (over(short.slots) - over(base.slots)).max(0.0) / probe;
                let overflow = (short.overflow - base.overflow).max(0.0) / probe;
                prices[i] += probability
                    * (slots * sample_price(past + to_come)
                        + OVERFLOW_SHARE * overflow * self.overflow_price(layout));
                scarce = scarce.max(slots.min(1.0));
            }
            // While others have free slots to spare, the samples to come stay under the level.
            let probe = (PROBE * lane.free()).max(1.0);
            let binding = (over(base.slots + probe) / probe).min(1.0);
            steps.push((
                level - planned,
                probability * binding * sample_price(past + to_come * scarce.max(LEAST_SCARCITY)),
            ));
            usual += probability * sample_price(past + to_come);
        }

        // Where nothing is scarce, whoever has most left goes first.
        let left = self.bursts(&self.settle(layout, 1.0).levels, marginal);
        let token = |i: usize| {
            TOKEN * usual.max(1e-12) * (1.0 - left[i] / (2.0 * self.lanes[i].free() + left[i] + 1.0))
        };
        for (i, price) in prices.iter_mut().enumerate() {
            *price = DISCOUNT * *price + token(i);
        }
        steps.sort_by(|a, b| a.0.total_cmp(&b.0));
        let last = steps.len() - 1;
        let start = (2.0 * steps[0].0 - steps[1].0).max(lane.floor - planned).min(steps[0].0);
        let mut curve = vec![(start, 0.0)];
        let mut cost = 0.0;
        for (k, (at, step)) in steps.iter().enumerate() {
            let step = step + token(marginal) / steps.len() as f64;
            // Cases that end at one level, which the past has fixed, make a sheer step.
            let sheer = *at <= lane.floor - planned || k == last;
            curve.push((*at, cost + if sheer { step } else { step / 2.0 }));
            cost += step;
        }
        Odds { prices, curve }
    }
}
