//! A bound for any number of providers, in which each burst may assume a level of its own.
//!
//! Put a reward on each Mbps of level, and a fee on each provider's free slots. A burst at some level
//! then has a price: its share of the fee, and of what that level costs more than the provider's
//! best one, net of the reward. No plan costs less than the providers' best net costs, less the fees,
//! plus the reward for its total level, plus the cheapest cover of every slot's demand above that total.
//!
//! While a link is down, its slots are taken to lose the highest level that it may have. They may buy
//! some of that back, out of a toll that the provider is paid for each Mbps that it stays below it.

mod answer;
mod estimate;
#[cfg(test)]
mod tests;

pub(super) use self::estimate::Estimate;
use super::{MAX_GROUPS, cover::Cover};
use crate::model::{Carrier, Group, Model, Region, Segment};

/// The stretches into which a range of levels is cut for the free slots that it gives back.
const BUDGET_STEPS: usize = 8;
/// The share of the slots whose demand may lie above the last cell, so that spikes leave cells fine.
const SPIKES: f64 = 0.001;

/// Levels over which a provider's cost is linear, with the most free slots that any of them leaves.
#[derive(Debug, Clone, Copy)]
struct Stretch {
    provider: usize,
    segment: Segment,
    budget: usize,
}

/// Slots with the same capacities.
struct Sheet {
    capacities: Vec<f64>,
    /// How many need each number of cells, above the lowest total level.
    slots: Vec<f64>,
    /// For each toll, the cells of lost level that a slot may buy back.
    refunds: Vec<usize>,
    cover: Cover,
}

/// A provider that has less capacity in some slots.
struct Toll {
    provider: usize,
    /// Its highest level.
    high: f64,
    /// The Mbps that the toll's price is for, which makes that price about as large as a fee.
    span: f64,
    /// The slots that may buy its level back.
    buyers: f64,
}

pub(super) struct Relaxed {
    stretches: Vec<Stretch>,
    sheets: Vec<Sheet>,
    tolls: Vec<Toll>,
    /// The lowest total level, and the Mbps of a cell.
    floor: f64,
    cell: f64,
    /// How many cells the total level may be above that.
    rises: usize,
}

/// The providers that have a toll.
pub(super) fn tolled(model: &Model) -> impl Iterator<Item = usize> {
    (0..model.carriers.len()).filter(|i| !model.carriers[*i].supply.outages.is_empty())
}

fn stretches(provider: usize, carrier: &Carrier, [low, high]: [f64; 2]) -> Vec<Stretch> {
    let step = (carrier.budget(high) - carrier.budget(low)).div_ceil(BUDGET_STEPS).max(1);
    let mut stretches = Vec::new();
    for whole in carrier.curve.within(low, high) {
        let (mut from, end) = (whole.from.max(low), whole.to.min(high));
        while from <= end {
            let next = Some(carrier.level_for(carrier.budget(from) + step)).filter(|next| *next > from);
            let next = next.unwrap_or(f64::INFINITY);
            let segment = Segment { from, to: next.min(end), cost: whole.cost_at(from), ..*whole };
            stretches.push(Stretch { provider, segment, budget: carrier.budget(next.next_down().min(end)) });
            from = next;
        }
    }
    stretches
}

impl Relaxed {
    /// The relaxed problem of a region, with demand counted in `cells`, rounded in the plan's favour.
    pub(super) fn new(model: &Model, groups: &[Group], region: &Region, cells: usize) -> Self {
        let range = |(i, carrier)| stretches(i, carrier, [region.low[i], region.high[i]]);
        let toll = |i: usize| Toll {
            provider: i,
            high: region.high[i],
            span: model.carriers[i].capacity.max(model.slack),
            buyers: 0.0,
        };
        let mut tolls: Vec<Toll> = tolled(model).map(toll).collect();
        let mut lists: Vec<(Vec<f64>, Vec<f64>, Vec<f64>)> = Vec::new();
        for (index, group) in groups.iter().enumerate() {
            // The smallest groups share a sheet, with their best capacities, and lose only the lowest levels.
            let refund = |&Toll { provider: i, high, .. }: &Toll| {
                if index < MAX_GROUPS {
                    (high - group.capacities[i].max(region.low[i])).max(0.0)
                } else {
                    0.0
                }
            };
            let refunds: Vec<f64> = tolls.iter().map(refund).collect();
            let lost = region.low.iter().chain(&refunds).sum::<f64>() - group.carries(0, &region.low);
            if index <= MAX_GROUPS {
                lists.push((group.capacities.clone(), Vec::new(), refunds));
            }
            let (capacities, demands, _) = &mut lists[index.min(MAX_GROUPS)];
            capacities.iter_mut().zip(&group.capacities).for_each(|(most, own)| *most = most.max(*own));
            demands.extend(group.demands.iter().map(|demand| demand + lost - model.slack));
        }
        let mut all: Vec<f64> = lists.iter().flat_map(|list| &list.1).copied().collect();
        let spikes = (SPIKES * all.len() as f64) as usize;
        let top = *all.select_nth_unstable_by(spikes, |a, b| b.total_cmp(a)).1;
        let floor = region.total[0];
        let cell = (top - floor).max(1e-6 * floor).max(model.slack) / cells as f64;
        let sheet = |(capacities, demands, refunds): (Vec<f64>, Vec<f64>, Vec<f64>)| {
            let mut slots = vec![0.0; cells + 1];
            demands
                .iter()
                .for_each(|demand| slots[(((demand - floor) / cell).ceil() as usize).min(cells)] += 1.0);
            while slots.len() > 2 && slots.pop_if(|count| *count == 0.0).is_some() {}
            let refunds = refunds.iter().map(|refund| (refund / cell).ceil().min(1e9) as usize).collect();
            Sheet { capacities, slots, refunds, cover: Cover::default() }
        };
        let sheets: Vec<Sheet> = lists.into_iter().map(sheet).collect();
        for (k, toll) in tolls.iter_mut().enumerate() {
            let buying = sheets.iter().filter(|sheet| sheet.refunds[k] > 0);
            toll.buyers = buying.flat_map(|sheet| &sheet.slots[1..]).sum::<f64>().max(1.0);
        }
        Self {
            stretches: model.carriers.iter().enumerate().flat_map(range).collect(),
            sheets,
            tolls,
            floor,
            cell,
            rises: (((region.total[1] - floor) / cell) as usize).min(cells),
        }
    }
}
