//! Whole cycles of synthetic traffic, in 15-minute slots and 14-day cycles unless a test says otherwise.

use std::time::Duration;

use burstline_billing::{
    Calendar, Contract, Currency, CycleLength, Direction, Name, Objective, Provider, Rate, Sampling, Series,
    Site, Slot, Tariff, Tier, TierMode, Utility,
};
use burstline_policy::{Outage, PolicyKind, Settings};
use jiff::{civil::date, tz::TimeZone};

mod classes;
mod closed_loop;
mod hindsight;

use crate::{Backtest, BacktestError, Observe, Replayed, synthetic::Shape};

const DAY: i64 = 96;
const CYCLE: i64 = 14 * DAY;
/// The first slot of a cycle.
const START: Slot = Slot(10 * CYCLE);

fn calendar(slot_seconds: u64, length: CycleLength, anchor_day: i8) -> Calendar {
    Calendar::new(Duration::from_secs(slot_seconds), length, date(1970, 1, anchor_day), TimeZone::UTC)
        .unwrap()
}

/// Three providers, each of whose contracts goes through `edit`.
fn site_with(objective: Objective, edit: impl Fn(usize, &mut Contract)) -> Site {
    let provider = |(i, (price, commit, capacity)): (usize, (u32, f64, f64))| {
        let tariff = Tariff::new(price.into(), Currency::default()).unwrap().with_commit(commit.into());
        let mut contract =
            Contract::new(calendar(900, CycleLength::Days(14), 1), Sampling::default(), tariff);
        edit(i, &mut contract);
        Provider::new(format!("isp{}", i + 1).parse().unwrap(), contract, capacity.into())
    };
    let providers = [(20, 100.0, 900.0), (24, 40.0, 500.0), (30, 20.0, 400.0)];
    Site::new(Name::default(), providers.into_iter().enumerate().map(provider).collect(), objective).unwrap()
}

fn site() -> Site {
    site_with(Objective::Cost, |_, _| ())
}

/// Three cycles of history, and three more.
fn demand() -> Series {
    Shape::new(1000.0.into()).demand(site().grid(), START - 3 * CYCLE, START + 3 * CYCLE)
}

fn run_with(backtest: &Backtest, settings: Settings) -> Replayed {
    let mut report = backtest.run(settings, &|_| ()).unwrap();
    report.compare(&backtest.hindsight(&|| ()).unwrap());
    report
}

fn run(backtest: &Backtest, kind: PolicyKind) -> Replayed {
    run_with(backtest, Settings::new(kind))
}

/// Asserts that adaptive drops next to nothing, and has at most `share` of cheapest-first's regret.
fn assert_beats_cheapest_first(backtest: &Backtest, share: f64) -> Replayed {
    let (ours, theirs) = (run(backtest, PolicyKind::Adaptive), run(backtest, PolicyKind::CheapestFirst));
    let regrets = [&ours, &theirs].map(|report| report.total.regret.unwrap());
    assert!(regrets[0] < share * regrets[1], "regrets {regrets:?}");
    assert!(ours.total.dropped <= theirs.total.dropped + 1e-4, "{:?}", ours.total);
    ours
}

#[test]
fn adaptive_comes_near_hindsight_and_ideal_reaches_it() {
    let (site, demand) = (site(), demand());
    let backtest = Backtest::new(&site, &demand, START, 3);
    let adaptive = assert_beats_cheapest_first(&backtest, 0.3).total;
    assert!(adaptive.regret.unwrap() > -0.001 && adaptive.dropped == 0.0);
    assert!(adaptive.weight_changes < 150, "{adaptive:?}");
    assert!(run(&backtest, PolicyKind::Ideal).total.regret.unwrap().abs() < 0.002);
}

#[test]
fn adaptive_beats_cheapest_first_a_slot_late() {
    let (site, demand) = (site(), demand());
    let mut backtest = Backtest::new(&site, &demand, START, 3);
    backtest.observe = Observe::PreviousSlot;
    assert_beats_cheapest_first(&backtest, 0.7);
}

#[test]
fn adaptive_beats_cheapest_first_with_no_history_or_from_mid_cycle() {
    let (site, demand) = (site(), demand());
    assert_beats_cheapest_first(&Backtest::new(&site, &demand.window(START, demand.end()), START, 1), 0.8);
    assert_beats_cheapest_first(&Backtest::new(&site, &demand, START + 3 * DAY, 1), 0.8);
}

#[test]
fn adaptive_beats_cheapest_first_when_billing_days_differ() {
    let staggered = |i: usize, contract: &mut Contract| {
        contract.calendar = calendar(900, CycleLength::Days(14), [1, 5, 10][i]);
    };
    let (site, demand) = (site_with(Objective::Cost, staggered), demand());
    let report = assert_beats_cheapest_first(&Backtest::new(&site, &demand, START, 3), 0.5);
    assert_eq!(report.cycles[1].providers[1].bill.cycle.first, START + 4 * DAY);
}

#[test]
fn adaptive_rides_out_a_short_failure_and_plans_around_a_long_one() {
    let (site, demand) = (site(), demand());
    // Nobody knows how long a failure will last, so the long one costs some bursts.
    for (provider, slots, share) in [(0, 8, 0.5), (1, 9 * DAY, 0.85)] {
        let first = START + 2 * DAY + 76;
        let outages = [Outage::new(provider, first, Some(first + slots), Rate::ZERO)];
        let mut backtest = Backtest::new(&site, &demand, START, 1);
        backtest.outages = &outages;
        let report = assert_beats_cheapest_first(&backtest, share);
        assert_eq!(report.carried[provider].get(first + 1), Some(Rate::ZERO));
    }
}

#[test]
fn adaptive_allows_for_inbound_traffic_under_every_direction() {
    let demand = demand();
    let inbound =
        Shape { seed: 9, ..Shape::new(250.0.into()) }.demand(demand.grid(), demand.first(), demand.end());
    let inbound = [Series::default(), inbound];
    for direction in [Direction::MaxOfPercentiles, Direction::MaxPerSample, Direction::Sum, Direction::In] {
        let second = |i: usize, contract: &mut Contract| {
            contract.sampling.direction = if i == 1 { direction } else { Direction::Out };
        };
        let site = site_with(Objective::Cost, second);
        let mut backtest = Backtest::new(&site, &demand, START, 2);
        assert!(matches!(backtest.slots(), Err(BacktestError::NoInbound { .. })));
        backtest.inbound = &inbound;
        assert_beats_cheapest_first(&backtest, 0.6);
    }
}

#[test]
fn under_sum_no_level_creeps_up_with_the_noise_of_inbound_traffic() {
    let site = site_with(Objective::Cost, |i, contract| {
        contract.sampling.direction = if i == 1 { Direction::Sum } else { Direction::Out };
    });
    let traffic = |seed, peak: f64| {
        Shape { seed, ..Shape::new(peak.into()) }.demand(site.grid(), START - 3 * CYCLE, START + 3 * CYCLE)
    };
    for seed in 1..=4 {
        let (demand, inbound) = (traffic(seed, 1000.0), [Series::default(), traffic(seed + 10, 250.0)]);
        let mut backtest = Backtest::new(&site, &demand, START, 2);
        backtest.inbound = &inbound;
        assert_beats_cheapest_first(&backtest, 0.6);
    }
}

#[test]
fn adaptive_reaches_a_volume_tier_that_pays() {
    let tiered = |i: usize, contract: &mut Contract| {
        let tiers = [Tier { from: 300.0.into(), price: 12.into() }].into_iter().filter(|_| i == 2).collect();
        contract.tariff = contract.tariff.clone().with_tiers(tiers, TierMode::Volume).unwrap();
    };
    let (site, demand) = (site_with(Objective::Cost, tiered), demand());
    let report = assert_beats_cheapest_first(&Backtest::new(&site, &demand, START, 2), 0.3);
    assert!(report.cycles.iter().all(|cycle| cycle.providers[2].bill.percentile.mbps() >= 300.0));
}

#[test]
fn under_surplus_adaptive_earns_more_than_a_plan_made_once() {
    let site = site_with(Objective::Surplus(Utility::new(0.25, 0.1).unwrap()), |_, _| ());
    let demand = demand();
    let backtest = Backtest::new(&site, &demand, START, 3);
    let kinds = [PolicyKind::CheapestFirst, PolicyKind::Deterministic, PolicyKind::Adaptive];
    let [plain, once, adaptive] = kinds.map(|kind| run(&backtest, kind).total);
    assert!(plain.surplus < once.surplus && once.surplus < adaptive.surplus, "{once:?}, {adaptive:?}");
    assert!(adaptive.shed > 0.01 && adaptive.dropped == 0.0 && plain.shed == 0.0);
}

#[test]
fn one_second_slots_with_no_history_beat_an_even_split() {
    let lab = |_, contract: &mut Contract| contract.calendar = calendar(1, CycleLength::Seconds(60), 1);
    let site = site_with(Objective::Cost, lab);
    let shape = Shape { period: Duration::from_secs(60), ..Shape::new(1000.0.into()) };
    let demand = shape.demand(site.grid(), Slot(600), Slot(840));
    let backtest = Backtest::new(&site, &demand, Slot(600), 4);
    let kinds = [PolicyKind::Adaptive, PolicyKind::Proportional];
    let [ours, even] = kinds.map(|kind| run_with(&backtest, Settings::live(kind)));
    for (ours, even) in ours.cycles.iter().zip(&even.cycles) {
        assert!(ours.figures.cost.to_f64() < 0.95 * even.figures.cost.to_f64(), "{ours:?}");
    }
}

#[test]
fn only_the_live_reserve_survives_a_provider_with_another_clock() {
    let (site, demand) = (site(), demand());
    let mut backtest = Backtest::new(&site, &demand, START, 3);
    (backtest.polling.clock_offset, backtest.polling.lost_polls) = (Duration::from_secs(450), 0.005);
    let (bare, live) =
        (run(&backtest, PolicyKind::Adaptive), run_with(&backtest, Settings::live(PolicyKind::Adaptive)));
    assert!(bare.total.cliffs > 0 && live.total.cliffs == 0, "{:?}, {:?}", bare.total, live.total);
    let lost: usize =
        live.cycles.iter().flat_map(|cycle| &cycle.providers).map(|part| part.bill.missing).sum();
    assert!((35..90).contains(&lost), "{lost} of {} polls were lost", 9 * CYCLE);
}

#[test]
fn the_future_does_not_change_the_past() {
    let (site, demand, cut) = (site(), demand(), START + 5 * DAY + 80);
    let mut changed = demand.clone();
    demand
        .known()
        .filter(|(slot, _)| *slot >= cut)
        .for_each(|(at, rate)| changed.set(at, Some(rate.scaled(1.5))));
    for kind in [PolicyKind::Adaptive, PolicyKind::Stochastic] {
        let past = |demand| {
            let report = Backtest::new(&site, demand, START, 1).run(Settings::new(kind), &|_| ()).unwrap();
            report.carried.iter().map(|series| series.window(START, cut)).collect::<Vec<_>>()
        };
        assert_eq!(past(&demand), past(&changed));
    }
}

#[test]
fn gaps_are_billed_as_gaps_and_a_cycle_with_no_demand_is_refused() {
    let (site, mut demand) = (site(), demand());
    (START + DAY).until(START + 3 * DAY).for_each(|slot| demand.set(slot, None));
    let report = assert_beats_cheapest_first(&Backtest::new(&site, &demand, START, 1), 0.6);
    assert_eq!((report.total.missing, report.cycles[0].providers[0].bill.missing), (192, 192));
    assert!(matches!(Backtest::new(&site, &demand, START, 4).slots(), Err(BacktestError::NoDemand { .. })));
}

#[test]
fn an_early_forecast_is_nearer_the_bill_than_the_percentile_to_date() {
    let (site, demand) = (site(), demand());
    let mut backtest = Backtest::new(&site, &demand, START, 3);
    backtest.forecast_days = &[1];
    let day = run(&backtest, PolicyKind::Adaptive).calibration()[0];
    assert!(day.cycle_count == 2 && day.forecast_error < day.to_date_error.min(0.04), "{day:?}");
}

#[test]
fn a_contract_that_changes_in_mid_cycle_is_billed_for_as_long_as_the_others() {
    let mut providers = site().providers().to_vec();
    let (grid, contract) = (site().grid(), providers[1].terms_at(START).contract);
    providers[1]
        .change_from(TimeZone::UTC.to_datetime(grid.start(START + 5 * DAY)).date(), contract)
        .unwrap();
    let (site, demand) = (Site::new(Name::default(), providers, Objective::Cost).unwrap(), demand());
    let backtest = Backtest::new(&site, &demand, START, 3);
    assert_eq!(backtest.whole_cycles(), 3);
    let report = run(&backtest, PolicyKind::CheapestFirst);
    for provider in site.providers() {
        let bills =
            report.cycles.iter().flat_map(|cycle| &cycle.providers).filter(|part| part.name == provider.name);
        assert_eq!(
            bills.map(|part| part.bill.cycle.slot_count() as i64).sum::<i64>(),
            3 * CYCLE,
            "{}",
            provider.name
        );
    }
    assert!((0.0..0.3).contains(&report.cycles[0].figures.regret.unwrap()), "{:?}", report.cycles[0].figures);
}
