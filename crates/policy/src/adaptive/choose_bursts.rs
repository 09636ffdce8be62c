//! Under the cost objective: who bursts in a slot.

use burstline_billing::Rate;

use super::{
    pattern::{Offer, Pattern},
    planned_slot::PlannedSlot,
};
use crate::{Reason, slot_context::Proposal};

impl PlannedSlot<'_> {
    /// The cost objective: everything is carried.
    pub(super) fn carry_all(&self, marginal: usize) -> Proposal {
        let context = self.context;
        let floor = context.outbound(marginal, context.paid(marginal, 0.0)).min(self.aims[marginal]);
        let chosen = self.chosen(marginal, floor);
        let wanted = if context.stale { self.committed } else { chosen };
        let pattern = self.forced(wanted, marginal);
        let bursts: Vec<bool> = context.providers().map(|i| i != marginal && pattern.has(i)).collect();

        let loads = self.loads(&bursts, marginal, floor);
        let over = loads.each[marginal] > self.levels[marginal];
        let reason = match () {
            () if pattern.members().any(|i| bursts[i] && !wanted.has(i)) => {
                Reason::Overflow { providers: context.names(&bursts) }
            }
            () if bursts.contains(&true) => self.burst_reason(&bursts),
            () if wanted != chosen => Reason::Stale,
            () if over => Reason::Marginal {
                provider: context.site.providers()[marginal].name.clone(),
                threshold: self.plan.threshold().map(Rate::from_mbps),
            },
            () => self.within_levels(),
        };
        let mut split = Proposal::new(loads.each, self.levels.clone(), bursts, reason);
        (split.bursts[marginal], split.keeps_shares) = (over, loads.keeps_shares);
        context.overflow(&mut split, loads.rest);
        split
    }

    /// The bursts with the least expected cost: that of their free slots, plus that of the sample
    /// which they leave to the marginal provider.
    fn chosen(&self, marginal: usize, floor: f64) -> Pattern {
        let (slot_prices, taken) = (&self.plan.slot_prices, self.committed);
        let others = taken.members().filter(|i| *i != marginal).collect();
        let need = self.beyond(others);
        let noise = self.tuning().noise_point * self.context.margins.noise * self.aims[marginal];
        // The plan counts from its own marginal level, which the past may have overtaken since.
        let shift = self.aims[marginal]
            - self.context.outbound(marginal, self.plan.levels[marginal]).min(self.aims[marginal]);
        let fixed = floor - self.aims[marginal];
        let lean = self.lean(self.running.len() + self.begun.len() > 0);
        let dip = if self.context.usual.runs_cost() { lean.max(0.0) } else { 0.0 };
        let sample = |over: f64| {
            let cost = |over: f64| {
                if over + dip > fixed {
                    slot_prices.sample_cost((over + lean).max(fixed + 1e-6) + shift)
                } else {
                    0.0
                }
            };
            if noise > 0.0 {
                (cost(over - noise) + cost(over) + cost(over + noise)) / 3.0
            } else {
                cost(over)
            }
        };
        let cost = |added: f64, price: f64| match need - added {
            over if over > self.room(marginal) => f64::INFINITY,
            _ if taken.has(marginal) => price,
            over => price + sample(over),
        };
        let mut best = (cost(0.0, 0.0), Pattern::default());
        if best.0 <= 0.0 {
            return taken;
        }
        // A run keeps its providers unless others are clearly cheaper.
        let stay = self.tuning().running_price;
        let price = |&(i, _): &Offer| slot_prices.prices[i] * if self.is_bursting(i) { stay } else { 1.0 };
        let mut offers = self.offers(taken, |i| self.may_burst(i));
        let unit = |offer: &Offer| price(offer) / offer.1.min(need - slot_prices.harmless()).max(1e-9);
        offers.sort_by(|a, b| unit(a).total_cmp(&unit(b)));
        // The best buys so far, and any one more.
        let (mut bought, mut added, mut paid) = (Pattern::default(), 0.0, 0.0);
        for (k, next) in offers.iter().enumerate() {
            for last in &offers[k..] {
                let cost = cost(added + last.1, paid + price(last));
                if cost < best.0 {
                    best = (cost, bought.with(last.0));
                }
            }
            (bought, added, paid) = (bought.with(next.0), added + next.1, paid + price(next));
            if paid >= best.0 {
                break;
            }
        }
        best.1.members().fold(taken, Pattern::with)
    }

    /// Adds the bursts without which links would congest: first of those with free slots to spend,
    /// then of those with a reserve, then of those whose bills it raises least.
    fn forced(&self, pattern: Pattern, marginal: usize) -> Pattern {
        let all = pattern.with(marginal);
        let need = self.beyond(all);
        if need <= 0.0 {
            return pattern;
        }
        let choices = [self.offers(all, |i| self.left(i) >= 1.0), self.offers(all, |i| self.unspent(i))];
        let enough = |offers: &Vec<Offer>| Some(self.continued(Pattern::fewest(offers, need)?, offers, need));
        let more = choices.iter().find_map(enough);
        more.unwrap_or_else(|| self.least_harm(all, need)).members().fold(all, Pattern::with)
    }

    /// With too few free slots left, some level must rise to the next sample above it. That is a
    /// small step at one provider and a cliff at another.
    fn least_harm(&self, taken: Pattern, mut need: f64) -> Pattern {
        // For each Mbps that the provider takes.
        let harm = |&(i, room): &Offer| {
            let (samples, billed, taken) = (&self.context.samples[i], self.billed[i], need.min(room));
            let fewer = samples.free_slots(self.context.slot).checked_sub(1);
            let next = fewer.map(|free| self.context.usual.paid(samples, free));
            let raised = next.filter(|next| *next > billed).unwrap_or(f64::INFINITY).min(billed + taken);
            if self.unspent(i) {
                0.0
            } else {
                (samples.prices.cost(raised) - samples.prices.cost(billed)) / taken
            }
        };
        let mut offers = self.offers(taken, |_| true);
        offers.sort_by(|a, b| harm(a).total_cmp(&harm(b)));
        let wanted = offers.into_iter().take_while(|(_, room)| {
            let short = need > 0.0;
            need -= room;
            short
        });
        wanted.map(|offer| offer.0).collect()
    }
}
