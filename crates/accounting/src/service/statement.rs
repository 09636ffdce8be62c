//! Where each provider stands in a cycle, and its part in the site's utility and surplus.

use burstline_billing::{Cycle, Money, Rate, Series, Slot, Terms, Totals, Utility};
use burstline_proto::{to_cycle, to_money, v1};
use jiff::{Timestamp, fmt::temporal::DateTimePrinter};

use super::AccountedSite;
use crate::{
    Ledger, Traffic,
    error::{LedgerError, Result},
};

/// `slots` has one of each provider's cycle.
pub(super) fn of(
    ledger: &Ledger,
    accounted: &AccountedSite,
    slots: &[Slot],
    now: Timestamp,
) -> Result<v1::GetStatementResponse> {
    let site = &accounted.site;
    let (currency, current) = (site.currency(), site.grid().slot_at(now));
    ledger.settle(site, now)?;
    let terms = site
        .providers()
        .iter()
        .zip(slots)
        .map(|(provider, slot)| Ok(ledger.standing(site, provider, *slot)?.terms));
    let terms = terms.collect::<Result<Vec<Terms>>>()?;
    let first = terms.iter().map(|terms| terms.cycle.first).min().unwrap_or(current);
    let end = terms.iter().map(|terms| terms.cycle.end).max().unwrap_or(current);
    let traffic = ledger.traffic(site, first, end.min(current))?;
    let forecast = ledger.forecast(site.name())?.unwrap_or_default();

    let (mut costs, mut utilities, mut providers) = (Totals::default(), Totals::default(), Vec::new());
    for (index, (provider, Terms { cycle, contract })) in site.providers().iter().zip(terms).enumerate() {
        let bill = match ledger.bill(site, provider, slots[index], now) {
            Err(LedgerError::Bill(_)) => None,
            other => Some(other?),
        };
        let planned = forecast
            .providers
            .iter()
            .find(|p| p.provider == provider.name.as_str() && p.cycle == to_cycle(cycle));
        let level = match &bill {
            Some(closed) if !closed.provisional => closed.percentile_bps,
            _ => planned.map_or(0, |p| p.level_bps).max(bill.as_ref().map_or(0, |bill| bill.certain_bps)),
        };
        let level = Rate::from_bps(level).max(contract.tariff.commit());
        let sampled =
            traffic.providers[index].sampled(cycle, contract.sampling.direction, contract.sampling.missing);
        let above = |series: &Series| series.known().filter(|(_, rate)| *rate > level).count() as u32;
        let used = sampled.iter().map(|(_, series)| above(series)).max().unwrap_or(0);
        let free = bill
            .as_ref()
            .map_or(contract.sampling.free_slots(cycle.slot_count()) as u32, |bill| bill.free_slots);

        let billed = bill.as_ref().and_then(|bill| bill.cost.as_ref());
        let cost = billed.map_or(contract.tariff.cost(Rate::ZERO), |cost| {
            Money::new(cost.amount(), cost.currency.parse().unwrap_or(currency))
        });
        let utility = Money::from_f64(utility_part(accounted.utility, &traffic, index, cycle), currency);
        costs.add(cost);
        utilities.add(utility);
        providers.push(v1::ProviderStatement {
            provider: provider.name.to_string(),
            cycle: to_cycle(cycle),
            bill,
            level_bps: level.bps(),
            free_slots_used: used,
            free_slots_left: free.saturating_sub(used),
            cost: to_money(cost),
            utility: to_money(utility),
            surplus: surplus(utility, cost),
            commit_bps: contract.tariff.commit().bps(),
            timezone: DateTimePrinter::new()
                .time_zone_to_string(contract.calendar.timezone())
                .unwrap_or_default(),
        });
    }
    // A closed bill may be in a currency that the site has since left.
    let cost = Some(costs.get(currency)).filter(|_| costs.iter().all(|sum| sum.currency() == currency));
    Ok(v1::GetStatementResponse {
        site: site.name().to_string(),
        objective: site.objective().keyword().to_owned(),
        providers,
        cost: cost.and_then(to_money),
        utility: to_money(utilities.get(currency)),
        surplus: cost.and_then(|cost| surplus(utilities.get(currency), cost)),
    })
}

fn surplus(utility: Money, cost: Money) -> Option<v1::Money> {
    let same = utility.currency() == cost.currency();
    to_money(Money::new(utility.amount() - cost.amount(), cost.currency())).filter(|_| same)
}

/// Each slot's utility, times the provider's share of what was carried, summed over its cycle.
fn utility_part(utility: Utility, traffic: &Traffic, provider: usize, cycle: Cycle) -> f64 {
    let part = |slot| {
        let own = traffic.providers[provider].outbound.get(slot).filter(|rate| *rate > Rate::ZERO)?.mbps();
        let all = traffic.providers.iter().filter_map(|usage| usage.outbound.get(slot)).sum::<Rate>().mbps();
        Some(utility.of_slot(cycle.grid.hours(), all, all) * own / all)
    };
    cycle.slots().filter_map(part).sum()
}
