//! The policies that need no forecast, the paper's, and what holds for every kind.

use burstline_billing::{Series, Utility};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::{Baseline, Outage, Reason};

fn split(baseline: Baseline, mbps: f64) -> Vec<Rate> {
    let site = three();
    let carried = baseline.schedule(&site, &Series::from_rates(site.grid(), START, [mbps.into()]));
    carried.iter().filter_map(|series| series.get(START)).collect()
}

#[test]
fn cheapest_first_fills_commits_and_then_goes_by_price() {
    let split = |mbps: f64| split(Baseline::CheapestFirst, mbps);
    assert_eq!(split(100.0), [50.0, 25.0, 25.0].map(Rate::from));
    assert_eq!(split(900.0), [800.0, 50.0, 50.0].map(Rate::from));
    assert_eq!(split(2500.0), [2000.0, 450.0, 50.0].map(Rate::from));
    assert_eq!(split(9000.0), [2000.0, 1000.0, 1000.0].map(Rate::from));
}

#[test]
fn proportional_goes_by_capacity_and_on_demand_by_order() {
    assert_eq!(split(Baseline::Proportional, 400.0), [200.0, 100.0, 100.0].map(Rate::from));
    let mut policy = Policy::new(three(), Settings::new(PolicyKind::OnDemand));
    assert_eq!(mbps(&policy.decide(START, &known(2300.0))), [2000.0, 300.0, 0.0]);
}

#[test]
fn a_baseline_costs_the_bills_of_its_split() {
    let site = three();
    let flat = Series::from_rates(site.grid(), START, [Rate::from_mbps(1000.0); 100]);
    let costs = |baseline: Baseline| -> Vec<f64> {
        baseline.bills(&site, &flat, &[], START).iter().flatten().map(|bill| bill.cost.to_f64()).collect()
    };
    assert_eq!(costs(Baseline::CheapestFirst), [1800.0, 150.0, 200.0]);
    assert_eq!(costs(Baseline::Proportional), [1000.0, 750.0, 1000.0]);
}

#[test]
fn names_read_back_in_any_case_and_a_wrong_one_lists_them() {
    for kind in PolicyKind::ALL {
        assert_eq!(kind.to_string().to_uppercase().parse(), Ok(*kind));
    }
    assert!("best".parse::<PolicyKind>().unwrap_err().to_string().contains("cheapest-first"));
}

#[test]
fn with_no_history_planning_kinds_split_cheapest_first_or_by_capacity() {
    for kind in [PolicyKind::Adaptive, PolicyKind::Deterministic, PolicyKind::Stochastic, PolicyKind::Ideal] {
        let mut policy = Policy::new(three(), Settings::new(kind));
        assert!(policy.plan_due(START).is_none());
        let blind = policy.decide(START, &Observation::default());
        assert_eq!((blind.reason, blind.targets[0].share), (Reason::NoEstimate, 0.5));
        let decision = policy.decide(START, &known(900.0));
        assert_eq!((mbps(&decision), decision.reason), (vec![800.0, 50.0, 50.0], Reason::NoPlan));
    }
}

#[test]
fn the_papers_policies_plan_once_a_cycle() {
    let mut policy = seasoned(three(), Settings::new(PolicyKind::Stochastic));
    run(&mut policy, START + CYCLE);
    assert_eq!(policy.outlook().unwrap().made, START);
    assert!(policy.plan_due(START + CYCLE).is_some());
}

#[test]
fn under_surplus_demand_over_the_levels_is_shed_unless_someone_bursts() {
    let surplus = Objective::Surplus(Utility::default());
    let site = site(&[(15, 0.0, 5000.0), (15, 0.0, 5000.0)], surplus);
    for kind in [PolicyKind::Deterministic, PolicyKind::Adaptive] {
        let mut policy = seasoned(site.clone(), Settings::new(kind));
        let (mut shed, mut bursts) = (0, 0);
        for slot in START.until(START + CYCLE) {
            plan(&mut policy, slot);
            let decision = policy.decide(slot, &known(demand(slot).mbps()));
            let carried: Rate = decision.targets.iter().map(|target| target.rate).sum();
            if let Reason::Shed { rate_limit: limit } = decision.reason {
                assert!((carried.mbps() - limit.mbps()).abs() < 1e-3 && limit < decision.demand);
                shed += 1;
            } else {
                assert!((carried.mbps() - decision.demand.mbps()).abs() < 1e-3, "{kind}: {decision:?}");
            }
            bursts += decision.targets.iter().filter(|target| target.burst).count();
            policy.record(slot, &measured(&decision));
        }
        assert!(shed > 100 && (FREE_SLOTS..=2 * FREE_SLOTS).contains(&bursts), "{kind}: {shed}, {bursts}");
    }
}

#[test]
fn every_kind_carries_all_that_fits_and_overloads_no_link() {
    let mut random = ChaCha8Rng::seed_from_u64(5);
    for case in 0..42 {
        let provider = |_| {
            let capacity = random.random_range(0.0..900.0);
            (random.random_range(0..5), capacity * random.random_range(0.0..1.2_f64).powi(3), capacity)
        };
        let providers: Vec<_> = (0..1 + case % 6).map(provider).collect();
        let kind = PolicyKind::ALL[if case < 14 { case % 7 } else { 0 }];
        let settings = if case % 2 == 0 { Settings::live(kind) } else { Settings::new(kind) };
        let mut policy = seasoned(site(&providers, Objective::Cost), settings);
        let down = Outage { provider: 0, first: START + 30, end: Some(START + 60), capacity: Rate::ZERO };
        policy.set_outages(vec![down]);
        for slot in START.until(START + 100) {
            plan(&mut policy, slot);
            let rate = demand(slot).scaled([0.0, 1.0, 1.0, 1.0, 3.0][random.random_range(0..5)]);
            let guess =
                Demand::Estimated(crate::Estimate::new(rate, rate.scaled(random.random_range(0.0..0.1))));
            let observation = Observation { stale: random.random_bool(0.1), ..Observation::new(guess) };
            let decision = policy.decide(slot, &observation);

            let capacities = policy.capacities(slot);
            let fits = rate.min(capacities.iter().copied().sum());
            let carried: Rate = decision.targets.iter().map(|target| target.rate).sum();
            assert!(carried <= rate && fits.mbps() - carried.mbps() < 1e-3, "case {case}: {decision:?}");
            assert!(decision.targets.iter().zip(&capacities).all(|(t, capacity)| t.rate <= *capacity));
            let shares: f64 = decision.targets.iter().map(|target| target.share).sum();
            assert!((shares - 1.0).abs() < 1e-9 || capacities.iter().all(|c| *c == Rate::ZERO));
            policy.record(slot, &measured(&decision));
        }
    }
}
