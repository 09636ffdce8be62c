//! The loop that stands in for the live controller and its routers.

use burstline_billing::{Rate, Series, Slot, Terms, Utility};
use burstline_policy::{
    Baseline, BillRange, Demand, Measurement, Observation, Outage, PlanFailure, Policy, PolicyKind, Reason,
    Settings,
};

use crate::{Backtest, BacktestError, Observe, Replayed};

/// Weights change when some provider's share moves by more than this: about one step of 256.
const WEIGHT_STEP: f64 = 0.005;
/// Shortfalls up to this are the rounding of rates to whole bits per second.
const ROUNDING: Rate = Rate::from_bps(100);
/// The slots between two reports of progress.
const PROGRESS_SLOTS: i64 = 256;

/// What happened in the slots of one of the first provider's cycles. Rates add up in Mbps.
#[derive(Debug, Clone, Default)]
pub(crate) struct Tally {
    pub(crate) demand: f64,
    pub(crate) dropped: f64,
    pub(crate) shed: f64,
    pub(crate) utility: f64,
    pub(crate) weight_changes: usize,
    pub(crate) unplanned: usize,
    pub(crate) missing: usize,
    /// Each forecast's day and slot.
    pub(crate) forecasts: Vec<(u32, Slot, BillRange)>,
}

impl Tally {
    fn add(&mut self, utility: Utility, hours: f64, demand: Rate, limit: Option<Rate>, carried: Rate) {
        let admitted = limit.map_or(demand, |limit| limit.min(demand));
        self.demand += demand.mbps();
        self.shed += demand.saturating_sub(admitted).mbps();
        if admitted.saturating_sub(carried) > ROUNDING {
            self.dropped += admitted.saturating_sub(carried).mbps();
        }
        self.utility += utility.of_slot(hours, demand.mbps(), carried.mbps());
    }
}

impl Backtest<'_> {
    /// Replays the demand through a policy. `progress` is told how many more slots are done.
    pub fn run(&self, settings: Settings, progress: &dyn Fn(u64)) -> Result<Replayed, BacktestError> {
        let (terms, slots) = (self.terms()?, self.slots()?);
        let mut tallies = vec![Tally::default(); terms.len()];
        let mut policy = Policy::new(self.site.clone(), settings);
        policy.foresee(self.demand);
        let mut carried = self.prelude(&mut policy, &terms, &mut tallies);
        let mut weights = vec![0.0; carried.len()];
        for slot in slots.slots() {
            if (slot - slots.first) % PROGRESS_SLOTS == 0 {
                progress((slots.end - slot).min(PROGRESS_SLOTS) as u64);
            }
            // Past the first provider's last cycle, slots count only towards the others' bills.
            let (cycle, mut spare) =
                (terms.partition_point(|all| all[0].cycle.end <= slot), Tally::default());
            let tally = tallies.get_mut(cycle).unwrap_or(&mut spare);
            policy.set_outages(self.outages_known_at(slot));
            match policy.plan_due(slot).map(|job| job.run(&|| false)) {
                Some(Ok(update)) => policy.adopt(update),
                None | Some(Err(PlanFailure::NoHistory)) => {}
                Some(Err(failure)) => return Err(failure.into()),
            }
            if let Some(day) = terms.get(cycle).and_then(|all| self.forecast_day(&all[0], slot)) {
                tally.forecasts.push((day, slot, policy.forecast_bills(slot, &|| false).total));
            }
            let Some(demand) = self.demand.get(slot) else {
                tally.missing += 1;
                policy.record(slot, &self.measurement(slot, &carried));
                continue;
            };

            let known =
                if self.observe == Observe::SlotStart { Demand::Known(demand) } else { Demand::Unknown };
            let decision = policy.decide(slot, &Observation::new(known));
            let rates = decision.carried(demand, &policy.capacities(slot));
            carried.iter_mut().zip(&rates).for_each(|(series, rate)| series.set(slot, Some(*rate)));
            policy.record(slot, &self.measurement(slot, &carried));

            let total = rates.into_iter().sum();
            tally.add(self.utility, slots.grid.hours(), demand, decision.rate_limit, total);
            tally.unplanned += usize::from(decision.reason == Reason::NoPlan);
            if decision.targets.iter().zip(&weights).any(|(t, old)| (t.share - old).abs() > WEIGHT_STEP) {
                tally.weight_changes += usize::from(weights.iter().any(|weight| *weight > 0.0));
                weights = decision.targets.iter().map(|target| target.share).collect();
            }
        }
        Ok(self.report(settings.kind, &terms, &tallies, carried))
    }

    /// Tells the policy all that lies before the first slot. Returns what each provider carried in
    /// the cycles that are under way by then.
    fn prelude(&self, policy: &mut Policy, terms: &[Vec<Terms>], tallies: &mut [Tally]) -> Vec<Series> {
        let start = terms[0].iter().map(|terms| terms.cycle.first).min().unwrap_or(self.first);
        let baseline = match policy.settings().kind {
            PolicyKind::Proportional => Baseline::Proportional,
            PolicyKind::OnDemand => Baseline::OnDemand,
            _ => Baseline::CheapestFirst,
        };
        let carried = baseline.schedule(self.site, &self.demand.window(start, self.first));
        for (slot, demand) in self.demand.known().take_while(|(slot, _)| *slot < self.first) {
            policy.record(slot, &self.measurement(slot, &carried));
            if terms[0][0].cycle.contains(slot) {
                let total = carried.iter().filter_map(|series| series.get(slot)).sum();
                tallies[0].add(self.utility, self.site.grid().hours(), demand, None, total);
            }
        }
        carried
    }

    fn measurement(&self, slot: Slot, carried: &[Series]) -> Measurement {
        let at = |all: &[Series]| all.iter().map(|series| series.get(slot)).collect();
        Measurement::new(self.demand.get(slot), at(carried), at(self.inbound))
    }

    /// The outages that hold in a slot. Nobody knows yet when they will end.
    fn outages_known_at(&self, slot: Slot) -> Vec<Outage> {
        let holding = self.outages.iter().filter(|o| o.first <= slot && o.end.is_none_or(|end| slot < end));
        holding.map(|outage| Outage::new(outage.provider, outage.first, None, outage.capacity)).collect()
    }

    fn forecast_day(&self, terms: &Terms, slot: Slot) -> Option<u32> {
        let day = terms.cycle.grid.slots_per_day();
        self.forecast_days.iter().copied().find(|days| terms.cycle.first + i64::from(*days) * day == slot)
    }
}
