//! The policies of Zhan et al., arXiv 1603.05752, which plan once a cycle.

use burstline_billing::{Cycle, Rate, Slot};
use burstline_forecast::{Scenario, last_two_cycles};
use burstline_planner::{Demand, Options, Outcome, PlanError};

use crate::{
    PlanFailure, Policy, PolicyKind, Reason,
    frame::{Frame, Split},
    prices::fill_evenly,
};

/// The gap that a cycle's plan is to prove, and the work that it may take: about a second.
const GAP: f64 = 1e-4;
const WORK: u64 = 1_000_000_000;

/// Levels and bursts for the first provider's cycle, or for what was left of it.
#[derive(Debug, Clone)]
pub(crate) struct PaperPlan {
    pub(crate) slots: Cycle,
    pub(crate) levels: Vec<f64>,
    bursts: Vec<Vec<bool>>,
}

impl PaperPlan {
    pub(crate) fn new(policy: &Policy, slot: Slot) -> Result<Self, PlanFailure> {
        let terms = &policy.books[0].terms;
        let slots = Cycle { first: slot, ..terms.cycle };
        let demand = if policy.settings.kind == PolicyKind::Ideal {
            let future = policy.future.as_ref().ok_or(PlanFailure::NoFuture)?;
            Demand::known(slots.slots().map(|slot| future.get(slot).unwrap_or_default()))
        } else {
            let scenarios = last_two_cycles(&policy.demand, &terms.contract.calendar, terms.cycle);
            if scenarios.is_empty() {
                return Err(PlanFailure::NoHistory);
            }
            let outcome = |s: &Scenario, slot| Outcome {
                probability: s.probability,
                rate: s.demand.get(slot).unwrap_or_default(),
            };
            let outcomes = slots.slots().map(|slot| scenarios.iter().map(move |s| outcome(s, slot)));
            if policy.settings.kind == PolicyKind::Stochastic {
                Demand::scenarios(outcomes).map_err(PlanError::from)?
            } else {
                Demand::known(outcomes.map(|slot| slot.map(|o| o.rate.scaled(o.probability)).sum::<Rate>()))
            }
        };
        let mut options = Options::default();
        (options.gap, options.work) = (GAP, Some(WORK));
        let plan = burstline_planner::plan(&policy.problem(slot, demand), &options)?;
        let (levels, bursts) =
            plan.providers.into_iter().map(|part| (part.level.mbps(), part.bursts)).unzip();
        Ok(Self { slots, levels, bursts })
    }

    /// Fills the levels, and gives the rest to whoever bursts. What is left then is shed under the
    /// surplus objective, and goes to the cheapest provider under the cost objective.
    pub(crate) fn split(&self, frame: &Frame) -> Split {
        let index = (frame.slot - self.slots.first) as usize;
        let levels: Vec<f64> = frame.providers().map(|i| frame.outbound(i, self.levels[i])).collect();
        // The plan cannot know what an overflow spent, or where another provider's cycle ends.
        let planned = |i: usize| {
            let book = &frame.books[i];
            let level = frame.billed(i, self.levels[i]);
            let left = frame.usual.spendable(book, book.free_slots(frame.slot), level);
            self.bursts[i][index] && !frame.stale && left > 0
        };
        let aims: Vec<f64> = frame.providers().map(|i| levels[i].min(frame.safe[i])).collect();
        let limits: Vec<f64> =
            frame.providers().map(|i| if planned(i) { frame.safe[i] } else { aims[i] }).collect();
        let mut loads = vec![0.0; levels.len()];
        let rest = fill_evenly(&mut loads, &aims, frame.demand);
        let rest = fill_evenly(&mut loads, &limits, rest);

        let bursts: Vec<bool> = frame.providers().map(|i| loads[i] > levels[i] && planned(i)).collect();
        let reason = match bursts.contains(&true) {
            true => Reason::PlannedBurst { providers: frame.names(&bursts) },
            false => Reason::WithinLevels { levels: Rate::from_mbps(aims.iter().sum()) },
        };
        let mut split = Split { loads, levels, bursts, limit: None, reason };
        match frame.site.objective().utility() {
            None => frame.overflow(&mut split, rest),
            // Shares hold for any demand up to the limit, which must take nobody past its own.
            Some(_) => {
                let carried: f64 = split.loads.iter().sum();
                let loaded = frame.providers().filter(|i| split.loads[*i] > 0.0);
                let limit = loaded.map(|i| limits[i] * carried / split.loads[i]).reduce(f64::min);
                split.limit = limit.or(Some(0.0));
            }
        }
        split
    }
}
