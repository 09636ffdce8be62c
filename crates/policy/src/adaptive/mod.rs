//! The adaptive policy.
//!
//! One provider is *marginal*: it takes whatever is left over, and its highest samples fall free
//! after the fact, which needs no forecast. The others sit at their levels, and burst on the highest
//! demand. A plan holds the levels, and for each provider the demand from which its free slots
//! should just last. Rates are in Mbps.

mod by_class;
mod choose_bursts;
mod forced_reserve;
mod free_slot_prices;
mod horizon;
mod last_shares;
mod levels;
mod loads;
mod model;
mod pattern;
mod planned_slot;
mod share_free_slots;
mod shed;

use std::sync::Arc;

use burstline_billing::{Objective, Slot};
use burstline_forecast::Forecast;
use burstline_planner::{Demand, Options};

use self::{free_slot_prices::FreeSlotPrices, levels::Layout, model::Model};
use crate::{
    Baseline, PlanFailure, Reason,
    history::History,
    slot_context::{Proposal, SlotContext},
    strategy::{Depth, PlanRequest, PlannedLevels, QUIET_CHECKS, Strategy},
};

/// How often in a cycle the levels are searched, and how often the exact planner proposes some.
const SEARCHES: usize = 30;
const EXACT_PLANS: usize = 5;
/// A forecast is not worth a closer gap, or more work than about 50 ms.
const EXACT_GAP: f64 = 0.005;
const EXACT_WORK: u64 = 50_000_000;
/// While demand is under this share of the levels, the plan is looked at less often.
const QUIET: f64 = 0.85;

#[derive(Debug, Default)]
pub(crate) struct Adaptive(Option<AdaptivePlan>);

impl Strategy for Adaptive {
    fn split(&self, context: &SlotContext) -> Proposal {
        match &self.0 {
            Some(plan) => plan.split(context),
            None => context.baseline(Baseline::CheapestFirst, Reason::NoPlan),
        }
    }

    fn checks_between_plans(&self, history: &History, request: PlanRequest) -> Option<i64> {
        let latest = history.demand.get(history.demand.end() - 1).map_or(0.0, |rate| rate.mbps());
        let is_quiet =
            request.plan_is_current && self.0.as_ref().is_some_and(|plan| latest < QUIET * plan.carried);
        Some(if is_quiet { QUIET_CHECKS } else { 1 })
    }

    fn plan(
        &self,
        history: &History,
        request: PlanRequest,
        stop: &(dyn Fn() -> bool + Sync),
    ) -> Result<Arc<dyn Strategy>, PlanFailure> {
        let (last, slot) = (self.0.as_ref(), request.slot);
        let depth = match last.filter(|_| request.plan_is_current) {
            Some(plan) => plan.depth_due(slot, history.cycle_slots).min(request.deepest),
            None => request.deepest.max(Depth::Search),
        };
        let plan = match &history.classes {
            Some(classes) => by_class::plan(history, classes, slot, last, depth, stop)?,
            None => AdaptivePlan::new(history, slot, last, depth, stop)?,
        };
        Ok(Arc::new(Self(Some(plan))))
    }

    fn levels(&self) -> Option<PlannedLevels<'_>> {
        self.0.as_ref().map(|plan| PlannedLevels { levels: &plan.levels, marginal: plan.marginal })
    }
}

/// What the adaptive policy steers by.
#[derive(Debug, Clone)]
struct AdaptivePlan {
    /// As billed, so with inbound traffic under `sum`.
    levels: Vec<f64>,
    /// `None` under the surplus objective, where every level is a limit.
    marginal: Option<usize>,
    /// The demand that the levels carry.
    carried: f64,
    /// Under the cost objective: what free slots are worth.
    slot_prices: FreeSlotPrices,
    /// For each provider, the demand over `carried` from which it bursts. Infinite for never.
    starts: Vec<f64>,
    /// With classes: from this demand over `carried`, the marginal provider takes what would need several bursts.
    marginal_alone_from: f64,
    /// For each provider, the free slots that no chosen burst may spend.
    kept: Vec<f64>,
    /// The usual change of demand from one slot to the next, at the levels.
    jitter: f64,
    layout: Layout,
    searched: Slot,
    solved: Slot,
}

impl AdaptivePlan {
    fn new(
        history: &History,
        slot: Slot,
        last: Option<&Self>,
        depth: Depth,
        stop: &(dyn Fn() -> bool + Sync),
    ) -> Result<Self, PlanFailure> {
        let forecast = history.forecast(&history.demand, slot).ok_or(PlanFailure::NoHistory)?;
        let end = history.samples[last.map_or(0, |plan| plan.layout.marginal)].terms.cycle.end;
        let model = Model::new(history, &forecast, slot, end);
        let kept = last.map(|plan| model.admit(plan.layout.clone()));
        let (layout, searched) = match (kept, last) {
            (Some(kept), Some(last))
                if depth == Depth::Pace
                    && (slot - last.searched < 6 * history.check_interval()
                        || !model.settle(&kept, 1.0).spills) =>
            {
                (kept, last.searched)
            }
            (kept, _) => {
                let exact = (depth == Depth::Exact).then(|| exact_levels(history, &forecast, slot, end));
                let exact = exact.transpose()?.map(|levels| model.outbound_levels(&levels));
                let wary = Model::new(history, &forecast, slot, end).doubting_small_bursts();
                (wary.search(kept, exact, stop), slot)
            }
        };
        let solved = last.filter(|_| depth < Depth::Exact).map_or(slot, |plan| plan.solved);

        let levels = model.settle(&layout, 1.0).levels;
        let surplus = matches!(history.site.objective(), Objective::Surplus(_));
        let carried = model.carried(&levels, layout.marginal);
        let (mut slot_prices, mut starts) = match surplus {
            true => (FreeSlotPrices::default(), model.shed(&levels).starts),
            false => (model.slot_prices(&layout, levels[layout.marginal]), Vec::new()),
        };
        // Free slots that expire before the others are spent as fast as their own cycle allows.
        for (i, horizon) in model.horizons.iter().enumerate().filter(|(_, horizon)| horizon.end < end) {
            let (own, left) =
                (forecast.spread(std::slice::from_ref(&(slot..horizon.end))), horizon.spendable(levels[i]));
            match surplus {
                true => starts[i] = starts[i].min((own.rate_under(left) - carried).max(0.0)),
                false => slot_prices.prices[i] *= (own.count_above(carried) / (left + 1.0)).min(1.0),
            }
        }
        let start = |(i, horizon): (usize, &horizon::ProviderHorizon)| {
            let able = horizon.spendable(levels[i]) >= 1.0 && levels[i] < horizon.ceiling;
            slot_prices.sample_worth(slot_prices.prices[i]).filter(|_| able).unwrap_or(f64::INFINITY)
        };
        if !surplus {
            starts = model.horizons.iter().enumerate().map(start).collect();
        }
        Ok(Self {
            levels: model
                .horizons
                .iter()
                .zip(&levels)
                .map(|(horizon, level)| horizon.billed(*level))
                .collect(),
            marginal: (!surplus).then_some(layout.marginal),
            kept: model.kept(&levels, (!surplus).then_some(layout.marginal)),
            carried,
            starts,
            marginal_alone_from: 0.0,
            slot_prices,
            jitter: history.jitter() * carried,
            layout,
            searched,
            solved,
        })
    }

    /// How deep the next plan is to be.
    fn depth_due(&self, slot: Slot, cycle_slots: usize) -> Depth {
        let passed = |since: Slot, times: usize| slot - since >= (cycle_slots / times) as i64;
        match () {
            () if passed(self.solved, EXACT_PLANS) => Depth::Exact,
            () if passed(self.searched, SEARCHES) => Depth::Search,
            () => Depth::Pace,
        }
    }

    /// The lowest demand at which a provider is chosen to burst.
    fn threshold(&self) -> Option<f64> {
        let starts = self.starts.iter().enumerate().filter(|(i, _)| Some(*i) != self.marginal);
        let lowest = starts.map(|(_, start)| *start).reduce(f64::min);
        lowest.filter(|start| start.is_finite()).map(|start| self.carried + start)
    }
}

/// The best levels if the middle scenario came true.
fn exact_levels(
    history: &History,
    forecast: &Forecast,
    slot: Slot,
    end: Slot,
) -> Result<Vec<f64>, PlanFailure> {
    let middle = forecast.scenarios(slot, end, 1);
    let demand = Demand::known(middle.iter().flat_map(|s| s.demand.known()).map(|(_, rate)| rate));
    let mut options = Options::default();
    (options.gap, options.work) = (EXACT_GAP, Some(EXACT_WORK));
    let plan = burstline_planner::plan(&history.problem(slot, demand), &options)?;
    Ok(plan.providers.iter().map(|part| part.level.mbps()).collect())
}
