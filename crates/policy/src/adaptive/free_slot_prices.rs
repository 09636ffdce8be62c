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

/// Prices, in money for one free slot. Rates are counted from the planned marginal level.
#[derive(Debug, Clone, Default)]
pub(super) struct FreeSlotPrices {
    /// For each provider but the marginal one.
    pub(super) prices: Vec<f64>,
    /// The expected cost of one marginal sample, as the corners of a rising line.
    curve: Vec<(f64, f64)>,
}

impl FreeSlotPrices {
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

    /// The expected cost of a marginal sample that lies over the level in every case.
    pub(super) fn highest_sample_cost(&self) -> f64 {
        self.curve.last().map_or(0.0, |corner| corner.1)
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
    /// The prices under a layout whose marginal level is planned at `planned`.
    pub(super) fn slot_prices(&self, layout: &Layout, planned: f64) -> FreeSlotPrices {
        let marginal = layout.marginal;
        let horizon = &self.horizons[marginal];
        let mut prices = vec![0.0; self.horizons.len()];
        let mut steps: Vec<(f64, f64)> = Vec::new();
        let mut usual = 0.0;
        for (deviations, probability) in CASES {
            let factor =
                ((deviations * self.tuning.case_reach + self.tuning.case_lean) * self.uncertainty).exp();
            let levels = self.settle(layout, factor).levels;
            let (level, carried) = (levels[marginal], self.carried(&levels, marginal));
            let left = self.bursts(&levels, marginal);
            let base = self.share_free_slots(&levels, marginal, factor, left.clone());

            // One sample too many raises the level by the distance between the samples around it.
            let window = self.tuning.sample_window * carried.max(self.busy());
            let above =
                |rate: f64| self.groups.iter().map(|g| g.spread.count_above(rate / factor)).sum::<f64>();
            let past = horizon.lazy_bursts(level + window) - horizon.lazy_bursts(level);
            let to_come = above(carried) - above(carried + window);
            let sample_price = |samples: f64| {
                (horizon.cost(level + window) - horizon.cost(level)).max(0.0) / (samples + 1.0)
            };
            let over = |slots: f64| if level < horizon.ceiling { slots.max(0.0) } else { 0.0 };
            let mut scarce = 0.0_f64;
            for i in (0..levels.len()).filter(|i| *i != marginal && left[*i] > 0.0) {
                let (mut fewer, probe) =
                    (left.clone(), (self.tuning.price_probe * self.horizons[i].free()).max(1.0).min(left[i]));
                fewer[i] -= probe;
                let short = self.share_free_slots(&levels, marginal, factor, fewer);
                let slots = (over(short.slots) - over(base.slots)).max(0.0) / probe;
                let overflow = (short.overflow - base.overflow).max(0.0) / probe;
                prices[i] += probability
                    * (slots * sample_price(past + to_come)
                        + self.tuning.priced_overflow * overflow * self.overflow_price(layout));
                scarce = scarce.max(slots.min(1.0));
            }
            // While others have free slots to spare, the samples to come stay under the level.
            let probe = (self.tuning.price_probe * horizon.free()).max(1.0);
            let binding = (over(base.slots + probe) / probe).min(1.0);
            steps.push((
                level - planned,
                probability * binding * sample_price(past + to_come * scarce.max(self.tuning.least_scarcity)),
            ));
            usual += probability * sample_price(past + to_come);
        }

        // Where nothing is scarce, whoever has most left goes first.
        let left = self.bursts(&self.settle(layout, 1.0).levels, marginal);
        let token = |i: usize| {
            self.tuning.token_price
                * usual.max(1e-12)
                * (1.0 - left[i] / (2.0 * self.horizons[i].free() + left[i] + 1.0))
        };
        for (i, price) in prices.iter_mut().enumerate() {
            *price = self.tuning.price_discount * *price + token(i);
        }
        steps.sort_by(|a, b| a.0.total_cmp(&b.0));
        let last = steps.len() - 1;
        let start = (2.0 * steps[0].0 - steps[1].0).max(horizon.floor - planned).min(steps[0].0);
        let mut curve = vec![(start, 0.0)];
        let mut cost = 0.0;
        for (k, (at, step)) in steps.iter().enumerate() {
            let step = step + token(marginal) / steps.len() as f64;
            // Cases that end at one level, which the past has fixed, make a sheer step.
            let sheer = *at <= horizon.floor - planned || k == last;
            curve.push((*at, cost + if sheer { step } else { step / 2.0 }));
            cost += step;
        }
        FreeSlotPrices { prices, curve }
    }
}
