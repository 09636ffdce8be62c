//! Tries every schedule in whole Mbps. It knows nothing of levels or bursts.

use burstline_billing::{Direction, Rate};
use burstline_planner::{Problem, Supply};

use crate::made::mbps;

/// The least cost, or under surplus the least cost less utility, of any such schedule.
pub(crate) fn least_loss(problem: &Problem) -> f64 {
    let slots = problem.demand.slot_count();
    let demand = |slot: usize| (problem.demand.quantile(slot, 1.0).bps() / 1_000_000) as usize;
    // A provider's schedule is one number, with a digit for each slot.
    let mut places = vec![1];
    (0..slots).for_each(|slot| places.push(places[slot] * (demand(slot) + 1)));
    let digits =
        |code: usize| (0..slots).map(|slot| code / places[slot] % (demand(slot) + 1)).collect::<Vec<_>>();
    let schedules: Vec<Vec<usize>> = (0..places[slots]).map(digits).collect();

    // The least that the providers so far charge for carrying each schedule between them.
    let mut least = vec![f64::INFINITY; schedules.len()];
    least[0] = 0.0;
    for supply in &problem.providers {
        let before = std::mem::replace(&mut least, vec![f64::INFINITY; schedules.len()]);
        for (own, rates) in schedules.iter().enumerate() {
            let Some(bill) = bill(supply, rates) else { continue };
            for (others, theirs) in schedules.iter().enumerate().filter(|(code, _)| before[*code].is_finite())
            {
                if (0..slots).all(|slot| rates[slot] + theirs[slot] <= demand(slot)) {
                    least[own + others] = least[own + others].min(bill + before[others]);
                }
            }
        }
    }
    let loss = |sent: &[usize], slot: usize| match problem.objective.utility() {
        None => {
            let room: Rate = problem.providers.iter().map(|supply| supply.capacity_at(slot)).sum();
            if mbps(sent[slot] as u64) == room.min(mbps(demand(slot) as u64)) { 0.0 } else { f64::INFINITY }
        }
        Some(utility) => {
            let worth = |rate: Rate| utility.of_slot(problem.grid.hours(), rate.mbps(), sent[slot] as f64);
            -problem.demand.outcomes(slot).iter().map(|o| o.probability * worth(o.rate)).sum::<f64>()
        }
    };
    let total =
        |(sent, cost): (&Vec<usize>, f64)| cost + (0..slots).map(|slot| loss(sent, slot)).sum::<f64>();
    schedules.iter().zip(least).map(total).fold(f64::INFINITY, f64::min)
}

/// What a provider charges, whether or not its reserve gets spent. `None` if the rates do not fit.
fn bill(supply: &Supply, rates: &[usize]) -> Option<f64> {
    let mut samples = supply.past.clone();
    for (slot, rate) in rates.iter().enumerate() {
        let outbound = Some(mbps(*rate as u64)).filter(|rate| *rate <= supply.capacity_at(slot))?;
        let inbound = supply.inbound.get(slot).copied().unwrap_or_default();
        samples.push(match supply.sampling.direction {
            Direction::In => inbound,
            Direction::Sum => inbound + outbound,
            Direction::MaxPerSample => inbound.max(outbound),
            _ => outbound,
        });
    }
    samples.sort();
    let rank = supply.sampling.billed_rank(samples.len());
    let reserve = if supply.sampling.direction == Direction::In { 0 } else { supply.reserve };
    let mut paid = Rate::ZERO;
    if supply.sampling.direction == Direction::MaxOfPercentiles {
        let mut inbound = [supply.past_inbound.clone(), supply.inbound.clone()].concat();
        inbound.sort();
        paid = inbound[supply.sampling.billed_rank(inbound.len()).checked_sub(1)?];
    }
    let cost = |rank: usize| supply.tariff.cost(samples[rank.min(samples.len()) - 1].max(paid)).to_f64();
    Some(cost(rank).max(cost(rank + reserve)))
}
