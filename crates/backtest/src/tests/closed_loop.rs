//! The controller's own loop, on synthetic rough traffic.

use burstline_billing::Grid;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

/// Days of differing heights, with spikes of one to six slots that add up to one and a half times the traffic.
fn rough(seed: u64) -> Series {
    let grid = site().grid();
    let smooth = Shape { seed, noise: 0.08, ..Shape::new(600.0.into()) }.demand(
        grid,
        START - 3 * CYCLE,
        START + CYCLE,
    );
    let (mut random, mut spike) = (ChaCha8Rng::seed_from_u64(seed), (0, 1.0));
    let rates = smooth.known().map(|(_, rate)| {
        if spike.0 == 0 {
            spike = if random.random_bool(0.04) {
                (random.random_range(1..=6), random.random_range(1.2..2.5))
            } else {
                (1, 1.0)
            };
        }
        spike.0 -= 1;
        rate.scaled(spike.1)
    });
    Series::from_rates(grid, smooth.first(), rates)
}

fn by_counters<'a>(site: &'a Site, demand: &'a Series) -> Backtest<'a> {
    Backtest { observe: Observe::Counters, ..Backtest::new(site, demand, START, 1) }
}

#[test]
fn on_rough_traffic_the_loop_beats_cheapest_first_and_drops_next_to_nothing_with_or_without_a_known_clock() {
    let known = site_with(Objective::Cost, |_, contract| {
        contract.calendar = contract.calendar.clone().with_poll_offset(Duration::ZERO).unwrap();
    });
    let (unknown, mut regrets) = (site(), [0.0; 3]);
    for demand in (1..=4).map(rough) {
        let cheapest = run(&Backtest::new(&unknown, &demand, START, 1), PolicyKind::CheapestFirst).total;
        let ours =
            [&known, &unknown].map(|site| run(&by_counters(site, &demand), PolicyKind::Adaptive).total);
        assert!(
            ours.iter().all(|own| own.cost.amount() < cheapest.cost.amount() && own.dropped < 2e-4),
            "{ours:?}"
        );
        regrets
            .iter_mut()
            .zip([ours[0], ours[1], cheapest])
            .for_each(|(sum, own)| *sum += own.regret.unwrap() / 4.0);
    }
    assert!(regrets[0] < 0.12 && regrets[1] < 0.07 && regrets[2] > 0.25, "{regrets:?}");
}

#[test]
fn on_smooth_traffic_the_loop_leaves_the_weights_alone_in_most_slots() {
    let (site, demand) = (site(), demand());
    let total = run(&by_counters(&site, &demand), PolicyKind::Adaptive).total;
    assert!(total.weight_changes < 200 && total.regret.unwrap() < 0.03, "{total:?}");
}

#[test]
fn the_loop_does_not_look_ahead() {
    let (site, demand, cut) = (site(), rough(1), START + 3 * DAY);
    let mut fallen = demand.clone();
    cut.until(demand.end()).for_each(|slot| fallen.set(slot, demand.get(slot).map(|rate| rate.scaled(0.7))));
    let [one, other] = [&demand, &fallen]
        .map(|demand| by_counters(&site, demand).run(Settings::default(), &|_| ()).unwrap().carried);
    assert!(one.iter().zip(&other).all(|(one, other)| one.window(START, cut) == other.window(START, cut)));
    assert_ne!(one, other);
}

#[test]
fn a_link_for_emergencies_carries_traffic_only_while_the_others_cannot() {
    let mut providers = site().providers().to_vec();
    // It is the cheapest, so any plan would like it.
    providers[0].links[0].emergency_only = true;
    let site = Site::new(Name::default(), providers, Objective::Cost).unwrap();
    let demand = Shape::new(800.0.into()).demand(site.grid(), START - CYCLE, START + CYCLE);
    let (first, end) = (START + 2 * DAY, START + 3 * DAY);
    let outages = [Outage::new(1, first, Some(end), Rate::ZERO)];
    let report = Backtest { outages: &outages, ..by_counters(&site, &demand) }
        .run(Settings::default(), &|_| ())
        .unwrap();
    for (slot, rate) in report.carried[0].known().filter(|(slot, _)| *slot != end) {
        let lacking =
            if (first..end).contains(&slot) { demand.get(slot).unwrap().mbps() - 380.0 } else { 0.0 };
        assert!(
            (rate.mbps() - lacking.max(0.0)).abs()
                <= if lacking > -40.0 && lacking != 0.0 { 25.0 } else { 0.0 },
            "{slot:?}: {rate}"
        );
    }
    assert!(report.total.dropped < 2e-4 && report.carried[0].known().any(|(_, rate)| rate.mbps() > 200.0));
}

#[test]
fn slots_start_with_the_samples_of_a_provider_whose_polls_are_known() {
    let late = calendar(900, CycleLength::Days(14), 1).with_poll_offset(Duration::from_secs(90)).unwrap();
    assert_eq!(late.cycle_at(START).start_time().as_second(), START.0 * 900 + 90);
    assert!(!late.clone().on_grid(site().grid()).is_polled_on_grid());
    assert!(late.with_poll_offset(Duration::from_secs(900)).is_err());
}

#[test]
fn a_provider_on_another_clock_bills_what_its_own_polls_count() {
    let (site, minutes) = (site(), Grid::new(Duration::from_secs(60)).unwrap());
    let demand = Series::from_rates(site.grid(), START, START.until(START + DAY).map(|_| Rate::from(600.0)));
    // Every slot's mean is 600 Mbps. But 900 last from the last third of one to the first third of the next.
    let rate = |minute: i64| Rate::from(if (10..20).contains(&(minute % 30)) { 900.0 } else { 450.0 });
    let finer = Series::from_rates(minutes, Slot(15 * START.0), (0..15 * DAY).map(rate));
    let billed = |offset: u64| {
        let mut backtest = Backtest { finer: Some(&finer), ..by_counters(&site, &demand) };
        backtest.polling.clock_offset = Duration::from_secs(offset);
        let report = backtest.run(Settings::new(PolicyKind::Proportional), &|_| ()).unwrap();
        report.cycles[0].providers.iter().map(|part| part.bill.percentile.mbps()).sum::<f64>()
    };
    assert!((billed(0) / 600.0 - 1.0).abs() < 0.03, "{}", billed(0));
    assert!((billed(450) / 750.0 - 1.0).abs() < 0.03, "{}", billed(450));
}

#[test]
fn a_spike_within_a_slot_overflows_the_links_although_the_slots_mean_fits() {
    let (site, minutes) = (site(), Grid::new(Duration::from_secs(60)).unwrap());
    let demand =
        Series::from_rates(site.grid(), START, START.until(START + DAY).map(|_| Rate::from(1_000.0)));
    // A fifth of each slot is at 2,600 Mbps, of which the links hold 1,800.
    let rate = |minute: i64| Rate::from(if (6..9).contains(&(minute % 15)) { 2_600.0 } else { 600.0 });
    let finer = Series::from_rates(minutes, Slot(15 * START.0), (0..15 * DAY).map(rate));
    let dropped = |finer| {
        let backtest = Backtest { finer, ..by_counters(&site, &demand) };
        backtest.run(Settings::new(PolicyKind::Proportional), &|_| ()).unwrap().total.dropped
    };
    assert_eq!(dropped(None), 0.0);
    assert!((dropped(Some(&finer)) - 0.16).abs() < 0.01, "{}", dropped(Some(&finer)));
}
