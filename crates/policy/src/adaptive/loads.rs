//! Under the cost objective: what each provider carries, once the bursts are chosen.

use super::{last_shares::LoadBounds, planned_slot::PlannedSlot};
use crate::prices::fill_evenly;

pub(super) struct Loads {
    /// For each provider.
    pub(super) each: Vec<f64>,
    /// The demand that they leave.
    pub(super) rest: f64,
    /// They are what the last decision's shares lead to.
    pub(super) keeps_shares: bool,
}

impl PlannedSlot<'_> {
    pub(super) fn loads(&self, bursts: &[bool], marginal: usize, floor: f64) -> Loads {
        let context = self.context;
        let each = |limit: &dyn Fn(usize) -> f64| context.providers().map(limit).collect::<Vec<f64>>();
        let price = |i: usize| context.samples[i].prices.last(self.billed[i]);
        // A dear level that is only planned may yet prove needless, so nothing is sent there before it must be.
        let sure = each(&|i| match price(i) >= price(marginal) {
            true => context.outbound(i, context.paid(i, 0.0)).min(self.levels[i]),
            false => self.levels[i],
        });
        // Up to `easy`, no sample is likely to matter to a bill.
        let low = (self.aims[marginal] + self.plan.slot_prices.harmless()).max(floor);
        let easy = each(&|i| match i {
            _ if i == marginal => (low * context.margins.easy()).min(context.safe[i]),
            _ => (sure[i] * context.margins.easy()).min(self.aims[i]),
        });
        // A burst that may come to be billed gets only what fits nowhere else. That is one with no free slot
        // behind it, or one at a dear provider whose free slots are all kept for forced bursts, and may run out.
        let unbilled =
            |i: usize| bursts[i] && self.unspent(i) && (self.may_burst(i) || price(i) <= price(marginal));
        let open = each(&|i| if unbilled(i) { context.safe[i] } else { easy[i] });

        let least = each(&|i| self.earning(i));
        let mut loads =
            if least.iter().sum::<f64>() > context.demand { each(&|_| 0.0) } else { least.clone() };
        let slack = if bursts.contains(&true) { self.tuning().load_beside_burst } else { 1.0 };
        let mut stages = vec![
            each(&|i| easy[i] * slack),
            each(&|i| open[i] * slack),
            open.clone(),
            each(&|i| {
                if i == marginal {
                    (self.aims[i] - self.tuning().marginal_holdback * -self.plan.slot_prices.harmless())
                        .max(floor)
                        * context.margins.tight()
                } else {
                    0.0
                }
            }),
            each(&|i| if i == marginal { 0.0 } else { self.aims[i].min(sure[i] * context.margins.tight()) }),
        ];
        let only = |provider: usize, limit: f64| each(&|i| if i == provider { limit } else { 0.0 });
        let mut planned: Vec<usize> = context.providers().filter(|i| sure[*i] < self.levels[*i]).collect();
        planned.sort_by(|a, b| price(*a).total_cmp(&price(*b)));
        stages.extend(planned.into_iter().map(|i| only(i, self.aims[i])));
        stages.push(only(marginal, context.safe[marginal]));
        stages.push(each(&|i| if bursts[i] { context.safe[i] } else { 0.0 }));
        stages.iter_mut().for_each(|limits| limits[marginal] = limits[marginal].min(context.safe[marginal]));
        let rest = context.demand - loads.iter().sum::<f64>();
        let rest = stages.iter().fold(rest, |rest, limits| fill_evenly(&mut loads, limits, rest));
        let bounds = LoadBounds { least: &least, harmless: &open, sure: &sure };
        match self.under_last_shares(&loads, &bounds, marginal) {
            Some(held) => Loads { each: held, rest: 0.0, keeps_shares: true },
            None => Loads { each: loads, rest, keeps_shares: false },
        }
    }

    /// The load that a provider needs until enough samples have reached the volume tier of its level.
    pub(super) fn earning(&self, i: usize) -> f64 {
        let (context, samples) = (self.context, &self.context.samples[i]);
        let Some(tier) = samples.prices.discounts().rfind(|from| *from <= self.billed[i]) else { return 0.0 };
        let free = samples.free_slots(context.slot);
        let earned = samples.floor(free + context.usual.reserve(free)) >= tier;
        if earned {
            0.0
        } else {
            (context.outbound(i, tier) / context.margins.tight() + 1e-5).min(context.safe[i])
        }
    }
}
