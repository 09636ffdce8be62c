//! One site and one cycle's traffic: as the planner takes them, and as a baseline would split them.

use anyhow::Result;
use burstline_billing::{
    Bill, Cycle, Direction, Missing, Money, Objective, Provider, Rate, Series, Site, Slot, Totals, Usage,
};
use burstline_planner::{Outage, Problem, Supply};
use burstline_policy::Baseline;

use super::traffic::Traffic;

pub(super) struct Case<'a> {
    site: &'a Site,
    traffic: &'a Traffic,
    /// Stretches of the cycle, each with the site as outages and headroom leave it then.
    stretches: Vec<(Cycle, Site)>,
}

impl<'a> Case<'a> {
    pub(super) fn new(site: &'a Site, traffic: &'a Traffic) -> Result<Self> {
        let ahead = traffic.ahead;
        let edges = traffic.outages.iter().flat_map(|outage| [outage.slots.start, outage.slots.end]);
        let mut edges: Vec<Slot> = edges.filter(|slot| ahead.contains(*slot)).collect();
        edges.extend([ahead.first, ahead.end]);
        edges.sort_unstable();
        edges.dedup();
        let stretch = |edge: &[Slot]| {
            let providers = site.providers().iter().map(|provider| left_of(provider, traffic, Some(edge[0])));
            let site = Site::new(site.name().clone(), providers.collect(), site.objective())?;
            Ok((Cycle { first: edge[0], end: edge[1], ..ahead }, site))
        };
        Ok(Self { site, traffic, stretches: edges.windows(2).map(stretch).collect::<Result<_>>()? })
    }

    pub(super) fn problem(&self) -> Problem {
        let providers = (0..self.site.providers().len()).map(|i| self.supply(i)).collect();
        Problem::new(self.site.grid(), self.traffic.demand.clone(), self.site.objective(), providers)
    }

    fn supply(&self, i: usize) -> Supply {
        let (provider, slots) = (&self.site.providers()[i], &self.traffic.slots);
        let terms = provider.terms_at(self.traffic.ahead.first);
        let mut supply = Supply::new(&terms.contract, left_of(provider, self.traffic, None).capacity());
        supply.reserve = self.traffic.reserve;

        let place = |slot: Slot| slots.partition_point(|planned| *planned < slot);
        let outage = |(stretch, site): &(Cycle, Site)| {
            Outage::new(place(stretch.first)..place(stretch.end), site.providers()[i].capacity())
        };
        supply.outages =
            self.stretches.iter().map(outage).filter(|outage| outage.capacity < supply.capacity).collect();

        let (usage, sampling) = (self.usage(provider), supply.sampling);
        if sampling.direction != Direction::Out {
            supply.inbound = slots.iter().filter_map(|slot| usage.inbound.get(*slot)).collect();
        }
        if slots.len() < terms.cycle.slot_count() {
            // Whatever is not planned is fixed: the past, and the gaps in the demand.
            let gap = (sampling.missing == Missing::Zero).then_some(Rate::ZERO);
            let fixed = || terms.cycle.slots().filter(|slot| slots.binary_search(slot).is_err());
            let ways = usage.sampled(terms.cycle, sampling.direction, sampling.missing);
            for ((_, series), past) in ways.iter().zip([&mut supply.past, &mut supply.past_inbound]) {
                *past = fixed().filter_map(|slot| series.get(slot).or(gap)).collect();
            }
        }
        supply
    }

    /// A provider's traffic so far, with an inbound rate for every planned slot if any is billed.
    pub(super) fn usage(&self, provider: &Provider) -> Usage {
        let none = || Usage::from_outbound(Series::empty(self.site.grid()));
        let mut usage = self.traffic.usage.get(&provider.name).cloned().unwrap_or_else(none);
        if provider.terms_at(self.traffic.ahead.first).contract.sampling.direction != Direction::Out {
            for slot in &self.traffic.slots {
                usage.inbound.set(*slot, usage.inbound.get(*slot).or(Some(Rate::ZERO)));
            }
        }
        usage
    }

    /// The cost of splitting each slot's `quantile` by a baseline, and the surplus if that is the objective.
    pub(super) fn baseline(&self, baseline: Baseline, quantile: f64) -> Result<(Money, Option<f64>)> {
        let Traffic { slots, demand, ahead, .. } = self.traffic;
        let mut asked = Series::empty(ahead.grid);
        slots.iter().enumerate().for_each(|(k, slot)| asked.set(*slot, Some(demand.quantile(k, quantile))));
        let mut usages: Vec<Usage> = self.site.providers().iter().map(|p| self.usage(p)).collect();
        for (stretch, site) in &self.stretches {
            let carried = baseline.schedule(site, &asked.window(stretch.first, stretch.end));
            for (usage, carried) in usages.iter_mut().zip(carried) {
                carried.known().for_each(|(slot, rate)| usage.outbound.set(slot, Some(rate)));
            }
        }
        let mut bills = Totals::default();
        for (provider, usage) in self.site.providers().iter().zip(&usages) {
            let terms = provider.terms_at(ahead.first);
            bills.add(Bill::closed(&terms.contract, terms.cycle, usage)?.cost);
        }
        let cost = bills.get(self.site.currency());
        let Objective::Surplus(utility) = self.site.objective() else { return Ok((cost, None)) };
        let worth = |(k, slot): (usize, &Slot)| -> f64 {
            let sent: Rate = usages.iter().filter_map(|usage| usage.outbound.get(*slot)).sum();
            let worth = |rate: Rate| utility.of_slot(ahead.grid.hours(), rate.mbps(), sent.mbps());
            demand.outcomes(k).iter().map(|outcome| outcome.probability * worth(outcome.rate)).sum()
        };
        Ok((cost, Some(slots.iter().enumerate().map(worth).sum::<f64>() - cost.to_f64())))
    }
}

/// A provider less the headroom, and less the links that are down in `slot`.
fn left_of(provider: &Provider, traffic: &Traffic, slot: Option<Slot>) -> Provider {
    let mut provider = provider.clone();
    for link in &mut provider.links {
        let mut outages = traffic.outages.iter().filter(|outage| outage.links.contains(&link.name));
        if slot.is_some_and(|slot| outages.any(|outage| outage.slots.contains(&slot))) {
            link.capacity = Rate::ZERO;
        } else if link.capacity != Rate::MAX {
            link.capacity = link.capacity.scaled(1.0 - traffic.headroom);
        }
    }
    provider
}
