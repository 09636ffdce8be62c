//! Free slots that no chosen burst may spend, because the rest of the cycle may force their use.
//!
//! Demand that the marginal provider cannot hold must burst elsewhere, and with no free slot left
//! it raises a level by its whole height. Such slots come in runs, so their mean count says little.

use super::{model::Model, pattern::ranked};

/// The length of a run of forced bursts.
const RUN_HOURS: f64 = 1.8;
/// The standard deviations of their count that are allowed for.
const DEVIATIONS: f64 = 1.2;
/// They are counted for a demand that is this many standard deviations over the forecast.
const GROWTH: f64 = 0.5;
/// A spike may be higher than those of the last weeks by this share.
const HIGHER: f64 = 0.03;
/// Forced runs are short, so in live use their edges cost over half as much again.
const SHORT_RUN_COST: f64 = 1.6;

impl Model<'_> {
    /// For each provider, the free slots to keep for inbound traffic and for forced bursts.
    pub(super) fn kept(&self, levels: &[f64], marginal: Option<usize>) -> Vec<f64> {
        let mut kept: Vec<f64> = self.lanes.iter().zip(levels).map(|(lane, at)| lane.taken(*at)).collect();
        let Some(marginal) = marginal else { return kept };
        let run = (RUN_HOURS / self.hours).clamp(1.0, (self.lanes[marginal].free() / 4.0).max(1.0));
        let price = |i: usize| self.lanes[i].price(levels[i]);
        for group in &self.groups {
            let base = |i: usize| self.base(group, levels, marginal, i);
            let others = (0..levels.len()).filter(|i| *i != marginal);
            // To raise a level that is no dearer than the marginal one is no cliff.
            let holds = |i: usize| if price(i) <= price(marginal) { group.capacities[i] } else { base(i) };
            let held: f64 = (0..levels.len()).map(holds).sum();
            let forced = |rate: f64, growth: f64| {
                let spikes = group.spread.count_above(rate / (1.0 + HIGHER));
                group.spread.count_above(rate / (1.0 + growth)) + DEVIATIONS * (spikes * run).sqrt()
            };
            let mut wanted = forced(held, GROWTH * self.uncertainty);
            if self.runs_cost {
                // Until the cheap levels do rise, what they would hold spends free slots too.
                let unraised = group.capacities[marginal] + others.clone().map(base).sum::<f64>();
                wanted = (wanted * SHORT_RUN_COST).max(forced(unraised, 0.0));
            }
            for (i, _) in ranked(others.map(|i| (i, group.capacities[i] - base(i)))) {
                let left = self.lanes[i].spendable(levels[i]) + self.lanes[i].taken(levels[i]) - kept[i];
                let part = wanted.min(left.max(0.0));
                (kept[i], wanted) = (kept[i] + part, wanted - part);
            }
        }
        kept
    }
}
