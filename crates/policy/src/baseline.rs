//! The splits that networks use without a forecast.

use burstline_billing::{Bill, Rate, Series, Site, Slot, Usage};

use crate::{
    book::bill,
    prices::{Prices, fill_cheapest, fill_evenly},
};

/// A split that needs no plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Baseline {
    /// Every commit, and then the cheapest provider.
    CheapestFirst,
    /// By capacity.
    Proportional,
    /// The first provider, as far as it fits, and then the next.
    OnDemand,
}

/// Each provider's prices, and the slot up to which they all hold.
fn prices_at(site: &Site, slot: Slot) -> (Vec<Prices>, Slot) {
    let terms: Vec<_> = site.providers().iter().map(|provider| provider.terms_at(slot)).collect();
    let end = terms.iter().map(|terms| terms.cycle.end).min().unwrap_or(slot);
    (terms.iter().map(|terms| Prices::new(&terms.contract.tariff)).collect(), end)
}

impl Baseline {
    /// What each provider would have carried of `demand`. Gaps stay gaps.
    pub fn schedule(self, site: &Site, demand: &Series) -> Vec<Series> {
        let mut carried = vec![demand.clone(); site.providers().len()];
        let (mut prices, mut end) = prices_at(site, demand.first());
        for (slot, rate) in demand.known() {
            if slot >= end {
                (prices, end) = prices_at(site, slot);
            }
            for (series, rate) in carried.iter_mut().zip(self.split(site, &prices, rate)) {
                series.set(slot, Some(rate));
            }
        }
        carried
    }

    /// Each provider's bill for its cycle that holds `slot`, had `demand` been split this way.
    ///
    /// A bill is provisional if `demand` ends before its cycle, and `None` if the cycle has no
    /// sample. `inbound` holds each provider's inbound traffic; without it outbound is billed.
    pub fn bills(self, site: &Site, demand: &Series, inbound: &[Series], slot: Slot) -> Vec<Option<Bill>> {
        let terms: Vec<_> = site.providers().iter().map(|provider| provider.terms_at(slot)).collect();
        let first = terms.iter().map(|terms| terms.cycle.first).min().unwrap_or(slot);
        let end = terms.iter().map(|terms| terms.cycle.end).max().unwrap_or(slot);
        let carried = self.schedule(site, &demand.window(first, end));
        let bills = terms.iter().zip(carried).enumerate().map(|(i, (terms, outbound))| {
            let inbound = inbound.get(i).map(|series| series.window(first, end)).unwrap_or_default();
            bill(terms, &Usage { outbound, inbound }, demand.end())
        });
        bills.collect()
    }

    fn split(self, site: &Site, prices: &[Prices], demand: Rate) -> Vec<Rate> {
        let capacities: Vec<f64> = site.providers().iter().map(|p| p.capacity().mbps()).collect();
        let mut loads = vec![0.0; capacities.len()];
        self.fill(&mut loads, &capacities, |i| &prices[i], demand.mbps());
        to_rates(&loads, demand)
    }

    /// Adds `amount` to `loads`, up to `limits`. Returns what did not fit.
    pub(crate) fn fill<'a>(
        self,
        loads: &mut [f64],
        limits: &[f64],
        prices: impl Fn(usize) -> &'a Prices,
        amount: f64,
    ) -> f64 {
        match self {
            Self::Proportional => fill_evenly(loads, limits, amount),
            Self::CheapestFirst => {
                // What is paid for anyway fills evenly, which keeps the weights still in quiet hours.
                let paid = |(i, limit): (usize, &f64)| match prices(i).next(0.0) {
                    (price, until) if price <= 0.0 => until.min(*limit),
                    _ => 0.0,
                };
                let paid: Vec<f64> = limits.iter().enumerate().map(paid).collect();
                let rest = fill_evenly(loads, &paid, amount);
                fill_cheapest(loads, limits, prices, rest)
            }
            Self::OnDemand => loads.iter_mut().zip(limits).fold(amount, |rest, (load, limit)| {
                let taken = rest.min(limit - *load).max(0.0);
                *load += taken;
                rest - taken
            }),
        }
    }
}

/// Rounds loads to whole bits per second, so that they add up to no more than `demand`.
pub(crate) fn to_rates(loads: &[f64], demand: Rate) -> Vec<Rate> {
    let mut rates: Vec<Rate> = loads.iter().map(|load| Rate::from_mbps(*load)).collect();
    let over = rates.iter().copied().sum::<Rate>().saturating_sub(demand);
    if let Some(largest) = rates.iter_mut().max() {
        *largest = largest.saturating_sub(over);
    }
    rates
}
