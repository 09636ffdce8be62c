//! Under the cost objective: whether the last shares will do, so that routers need no new weights.
//!
//! In the busy hours all providers but one sit at their levels, and that one takes the rest. The best shares then
//! move with every change of the demand. If the shares stay while the demand dips, all dip together, and the
//! one carries a little more than it must. Far under its level, that is most unlikely to be billed.

use super::planned_slot::PlannedSlot;

/// Loads differ by this much from rounding alone.
const ROUNDING: f64 = 1e-7;

/// For each provider, in Mbps.
pub(super) struct LoadBounds<'a> {
    /// What it needs to earn its volume tier.
    pub(super) least: &'a [f64],
    /// Up to this, no sample is likely to matter to its bill.
    pub(super) harmless: &'a [f64],
    /// The part of its level that no later plan can take back.
    pub(super) sure: &'a [f64],
}

impl PlannedSlot<'_> {
    /// The loads under the last decision's shares, if they are nearly as cheap as the `best` ones.
    pub(super) fn under_last_shares(
        &self,
        best: &[f64],
        bounds: &LoadBounds,
        marginal: usize,
    ) -> Option<Vec<f64>> {
        let (context, tuning, prices) = (self.context, self.tuning(), &self.plan.slot_prices);
        let shares = context.last_shares()?;
        // What is sent already counts as it came. To even out a link's harmless lead would only move the weights.
        let to_come = (context.demand - context.sent.iter().sum::<f64>()).max(0.0);
        let held: Vec<f64> = context.providers().map(|i| context.sent[i] + shares[i] * to_come).collect();

        let sample_cost =
            |load: f64| prices.sample_cost(load / context.margins.tight() - self.aims[marginal]);
        let costs_little = |i: usize| match i == marginal {
            true => {
                sample_cost(held[i]) - sample_cost(best[i])
                    <= tuning.kept_shares_cost * prices.highest_sample_cost()
            }
            // Its sample counts against the planned part of its level either way.
            false => best[i] > bounds.sure[i],
        };
        let fits = |i: usize| {
            let most =
                (best[i] + tuning.kept_shares_excess * context.demand).min(self.aims[i]).min(context.safe[i]);
            held[i] >= bounds.least[i]
                && (held[i] <= bounds.harmless[i].max(best[i] + ROUNDING)
                    || held[i] <= most && costs_little(i))
        };
        context.providers().all(fits).then_some(held)
    }
}
