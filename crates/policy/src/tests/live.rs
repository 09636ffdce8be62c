//! What the live controller relies on.

use super::*;
use crate::{Outage, PlanFailure, Reason};

const SPIKE: f64 = 1400.0;

fn bursting(decision: &Decision) -> Vec<usize> {
    (1..decision.targets.len()).filter(|i| decision.targets[*i].burst).collect()
}

fn bursts_left(policy: &Policy) -> Vec<usize> {
    policy.outlook().unwrap().providers.iter().map(|part| part.bursts_left).collect()
}

#[test]
fn a_high_slot_bursts_at_one_provider_and_says_why() {
    let decision = planned(adaptive()).decide(START, &known(SPIKE));
    assert_eq!(bursting(&decision).len(), 1);
    assert!(decision.targets[0].rate < decision.targets[0].level);
    assert!(decision.reason.to_string().starts_with("a free slot is spent at isp"), "{}", decision.reason);
}

#[test]
fn a_restart_forgets_no_free_slot() {
    let settings = Settings::live(PolicyKind::Adaptive);
    let (mut before, now) = (seasoned(three(), settings), START + 400);
    let mut after = seasoned(three(), settings);
    for (slot, measurement) in START.until(now).zip(run(&mut before, now)) {
        after.record(slot, &measurement);
    }
    plan(&mut after, now);
    assert_eq!(bursts_left(&after)[1..], bursts_left(&before)[1..]);
    assert!(bursts_left(&after)[1..].iter().sum::<usize>() < 2 * FREE_SLOTS - 10);
}

#[test]
fn a_burst_counts_until_a_late_measurement_says_otherwise() {
    let mut policy = planned(adaptive());
    let provider = bursting(&policy.decide(START, &known(SPIKE)))[0];
    policy.decide(START + 1, &known(100.0));
    assert_eq!(bursts_left(&policy)[provider], FREE_SLOTS - 1);
    let quiet = Measurement { outbound: vec![Some(Rate::from_mbps(10.0)); 3], ..Measurement::default() };
    policy.record(START, &quiet);
    assert_eq!(bursts_left(&policy)[provider], FREE_SLOTS);
}

#[test]
fn in_live_use_a_small_overshoot_is_no_burst() {
    let mut policy = planned(Settings::live(PolicyKind::Adaptive));
    let outbound = [10.0, 50.2, 60.0].map(|mbps| Some(mbps.into())).to_vec();
    policy.record(START, &Measurement { outbound, ..Measurement::default() });
    assert_eq!(bursts_left(&policy)[1..], [FREE_SLOTS, FREE_SLOTS - 1]);
}

#[test]
fn a_level_rises_to_what_another_clock_may_bill_already() {
    // Half a slot later, each lone burst of 200 over 50 makes two samples of 125. These use up the free slots.
    let level = |settings, bursts: i64| {
        let (mut policy, now) = (planned(settings), START + 60);
        for slot in START.until(now) {
            let burst = (slot - START) % 3 == 1 && slot - START < 3 * bursts;
            let outbound = [500.0, 50.0, if burst { 200.0 } else { 50.0 }].map(|mbps| Some(mbps.into()));
            policy.record(slot, &Measurement::new(Some(demand(slot)), outbound.to_vec(), Vec::new()));
        }
        policy.decide(now, &known(600.0)).targets[2].level.mbps().round()
    };
    let live = Settings::live(PolicyKind::Adaptive);
    assert_eq!([level(live, 10), level(live, 18), level(adaptive(), 18)], [50.0, 125.0, 50.0]);
}

#[test]
fn a_lone_burst_costs_two_free_slots_only_if_some_offset_shows_it_twice() {
    let left = |high: f64| {
        let mut policy = planned(Settings::live(PolicyKind::Adaptive));
        for slot in START.until(START + 30) {
            let outbound = vec![Some(if (slot - START) % 3 == 1 { high } else { 400.0 }.into())];
            policy.record(slot, &Measurement::new(None, outbound, Vec::new()));
        }
        policy.history.margins().spendable_as_marginal(&policy.history.samples[0], FREE_SLOTS, 500.0)
    };
    // One is in reserve.
    assert_eq!((left(580.0), left(620.0)), (FREE_SLOTS - 10 - 1, FREE_SLOTS - 2 * 10 - 1));
}

#[test]
fn free_slots_at_other_offsets_follow_the_readings_within_each_slot() {
    // The level is 500, and the three slots repeat ten times.
    let left = |parts: [[f64; 6]; 3]| {
        let mut policy = planned(Settings::live(PolicyKind::Adaptive));
        for (slot, parts) in START.until(START + 30).zip(parts.into_iter().cycle()) {
            let mean = Rate::from_mbps(parts.iter().sum::<f64>() / 6.0);
            let mut measurement = Measurement::new(None, vec![Some(mean)], Vec::new());
            measurement.shapes = vec![crate::SlotShape::from_parts(parts)];
            policy.record(slot, &measurement);
        }
        policy.history.margins().spendable_as_marginal(&policy.history.samples[0], FREE_SLOTS, 500.0)
    };
    // A burst that lies in one part is in one sample, wherever that starts. Spread evenly, this one is in two.
    let (flat, one_part) = ([400.0; 6], [400.0, 400.0, 400.0, 400.0, 400.0, 2200.0]);
    assert_eq!(left([flat, one_part, flat]), FREE_SLOTS - 10 - 1);
    assert_eq!(left([flat, [700.0; 6], flat]), FREE_SLOTS - 2 * 10 - 1);
    // Two slots whose own means are under the level make one sample over it, if their traffic is at their common edge.
    let (late, early) =
        ([400.0, 400.0, 400.0, 400.0, 400.0, 880.0], [880.0, 400.0, 400.0, 400.0, 400.0, 400.0]);
    assert_eq!(left([late, early, flat]), FREE_SLOTS - 10 - 1);
    assert_eq!(left([early, flat, flat]), FREE_SLOTS - 1);
}

#[test]
fn stale_counters_start_no_burst_unless_links_would_congest() {
    let stale = |mbps| planned(adaptive()).decide(START, &Observation { stale: true, ..known(mbps) });
    assert_eq!((bursting(&stale(SPIKE)), stale(SPIKE).reason), (vec![], Reason::Stale));
    assert_eq!(bursting(&stale(2500.0)).len(), 1);
    assert!(matches!(stale(2500.0).reason, Reason::Overflow { .. }));
}

#[test]
fn within_a_slot_a_burst_keeps_its_provider_and_is_given_up_only_if_its_free_slot_is_not_spent() {
    let mut policy = planned(adaptive());
    let first = bursting(&policy.decide(START, &known(SPIKE)));
    assert_eq!(bursting(&policy.decide(START, &known(0.98 * SPIKE))), first);
    assert!(bursting(&policy.decide(START, &known(700.0))).is_empty());

    let mut sent = vec![Rate::from_mbps(20.0); 3];
    sent[first[0]] = Rate::from_mbps(200.0);
    assert_eq!(bursting(&policy.decide(START, &Observation { sent, ..known(900.0) })), first);
}

#[test]
fn a_provider_that_is_past_its_level_already_takes_the_burst() {
    for provider in [1, 2] {
        let mut sent = vec![Rate::from_mbps(20.0); 3];
        sent[provider] = Rate::from_mbps(200.0);
        let decision = planned(adaptive()).decide(START, &Observation { sent, ..known(SPIKE) });
        assert_eq!(bursting(&decision), [provider]);
    }
}

#[test]
fn a_set_reserve_is_left_unspent_and_live_use_always_keeps_one() {
    let left = |mut settings: Settings, reserve| {
        settings.reserve = Some(reserve);
        let mut policy = planned(settings);
        for slot in START.until(START + 100) {
            let decision = policy.decide(slot, &known(SPIKE));
            policy.record(slot, &measured(&decision));
        }
        bursts_left(&policy)[1..].to_vec()
    };
    assert_eq!(left(adaptive(), 0), [0, 0]);
    assert_eq!(left(adaptive(), 7), [7, 7]);
    assert_eq!(left(Settings::live(PolicyKind::Adaptive), 0), [1, 1]);
}

#[test]
fn headroom_follows_the_error_unless_it_is_set() {
    let first = |settings: Settings, error: f64| {
        let demand = Demand::Estimated(crate::Estimate::new(2500.0.into(), error.into()));
        mbps(&Policy::new(three(), settings).decide(START, &Observation::new(demand)))[0]
    };
    assert_eq!(first(adaptive(), 0.0), 2000.0);
    assert!(first(adaptive(), 100.0) < first(adaptive(), 25.0) && first(adaptive(), 25.0) < 2000.0);
    assert_eq!(first(Settings { headroom: Some(0.1), ..adaptive() }, 100.0), 1800.0);
    assert!(first(Settings { headroom: Some(0.0), ..Settings::live(PolicyKind::Adaptive) }, 0.0) < 2000.0);
}

#[test]
fn a_failed_link_is_left_at_once_and_makes_a_plan_due() {
    let mut policy = planned(adaptive());
    assert!(policy.plan_due(START).is_none());
    policy.set_outages(vec![Outage { provider: 0, first: START, end: None, capacity: Rate::ZERO }]);
    let rates = mbps(&policy.decide(START, &known(800.0)));
    assert_eq!((rates[0], rates[1] + rates[2]), (0.0, 800.0));
    assert!(policy.plan_due(START).is_some());
}

#[test]
fn a_lost_job_is_offered_again_and_a_late_plan_replaces_no_newer_one() {
    let mut policy = seasoned(three(), adaptive());
    let late = policy.plan_due(START).unwrap();
    assert!(policy.plan_due(START).is_none());
    assert_eq!(policy.plan_due(START + 1).unwrap().run(&|| true).err(), Some(PlanFailure::Stopped));
    plan(&mut policy, START + 2);
    policy.adopt(late.run(&|| false).unwrap());
    assert_eq!(policy.outlook().unwrap().made, START + 2);
}

#[test]
fn slots_of_the_cycle_that_nothing_is_known_of_take_their_free_slots_with_them() {
    let mut policy = seasoned(three(), Settings::live(PolicyKind::Adaptive));
    plan(&mut policy, START + CYCLE / 2);
    assert_eq!(bursts_left(&policy), [FREE_SLOTS / 2; 3]);
}

#[test]
fn lone_spikes_halve_the_free_slots_of_an_unknown_clock_and_long_runs_hardly_lessen_them() {
    // The 99 slots that the three providers have free, in runs of this length.
    let useful = |settings, run: i64| {
        let mut policy = Policy::new(three(), settings);
        for (slot, k) in (START - CYCLE).until(START).zip(0..) {
            let is_busy = k / run % 2 == 1 && k < 2 * 99;
            let demand = Rate::from_mbps(if is_busy { 900.0 } else { 100.0 });
            policy.record(slot, &Measurement::new(Some(demand), Vec::new(), Vec::new()));
        }
        policy.history.useful_share(START)
    };
    let live = Settings::live(PolicyKind::Adaptive);
    assert_eq!([useful(live, 1), useful(live, 11), useful(adaptive(), 1)], [0.5, 99.0 / 108.0, 1.0]);
}

#[test]
fn a_dear_level_that_is_only_planned_gets_no_traffic_while_what_is_paid_for_will_do() {
    // The cheapest provider is down at the month's end, so the plan raises the other's level for those days.
    let mut policy = seasoned(site(&[(2, 100.0, 2000.0), (3, 50.0, 2000.0)], Objective::Cost), adaptive());
    policy.set_outages(vec![Outage::new(0, START + 500, Some(START + CYCLE), Rate::ZERO)]);
    plan(&mut policy, START);
    let decision = policy.decide(START, &known(140.0));
    assert!(decision.targets[1].level.mbps() > 300.0, "{decision:?}");
    assert!(mbps(&decision)[1] <= 50.0, "{decision:?}");
}

#[test]
fn targets_leave_the_room_that_the_caller_keeps_on_each_link() {
    let observation = Observation { kept_clear: 50, ..known(3_700.0) };
    let sent = mbps(&planned(adaptive()).decide(START, &observation));
    assert!(sent.iter().zip([1_900.0, 950.0, 950.0]).all(|(sent, most)| *sent <= most + 1e-3), "{sent:?}");
}

#[test]
fn a_burst_that_adds_little_to_its_level_is_not_given_up_as_the_slot_passes() {
    let mut policy = seasoned(site(&[(2, 100.0, 2000.0), (3, 400.0, 550.0)], Objective::Cost), adaptive());
    plan(&mut policy, START);
    let mut bursts = 0;
    for demand in (900..1300).step_by(10).map(f64::from) {
        let mut policy = policy.clone();
        let first = policy.decide(START, &known(demand));
        let sent = first.targets.iter().map(|target| target.rate.scaled(0.7)).collect();
        let later = policy.decide(START, &Observation { sent, ..known(demand) });
        assert_eq!(bursting(&later), bursting(&first), "{demand}");
        bursts += bursting(&first).len();
    }
    assert!(bursts > 5, "{bursts}");
}

#[test]
fn the_split_stands_to_the_slots_end_if_the_traffic_follows_it() {
    let policy = planned(Settings::live(PolicyKind::Adaptive));
    for demand in (200..1000).step_by(50).map(f64::from) {
        let mut policy = policy.clone();
        let first = policy.decide(START, &known(demand));
        let sent = first.targets.iter().map(|target| target.rate.scaled(0.98)).collect();
        let last = policy.decide(START, &Observation { sent, ..known(demand) });
        assert!(
            mbps(&first).iter().zip(mbps(&last)).all(|(first, last)| (first - last).abs() < 0.01),
            "{first:?}\n{last:?}"
        );
    }
}

#[test]
fn no_target_is_more_than_a_link_can_still_reach_in_the_slot() {
    let sent = [200.0, 500.0, 550.0].map(Rate::from_mbps).to_vec();
    let targets = mbps(&planned(adaptive()).decide(START, &Observation { sent, ..known(2_500.0) }));
    // Half the slot is left, at 2,000 Mbps.
    assert!(targets[0] <= 1_200.001 && targets.iter().sum::<f64>() > 2_499.999, "{targets:?}");
}

#[test]
fn a_cheap_link_keeps_less_room_to_burst_in_when_the_forecast_is_in_doubt() {
    let level = |mendable_error: f64| {
        let tuning = Box::leak(Box::new(burstline_tuning::Tuning { mendable_error, ..*adaptive().tuning }));
        let providers = site(&[(2, 50.0, 450.0), (3, 50.0, 2000.0)], Objective::Cost);
        let mut policy = Policy::new(providers, Settings { tuning, ..adaptive() });
        for slot in (START - 2 * CYCLE).until(START) {
            let demand = demand(slot).scaled(1.0 + 0.2 * (slot.0 as f64 / 70.0).sin());
            policy.record(slot, &Measurement::new(Some(demand), Vec::new(), Vec::new()));
        }
        plan(&mut policy, START);
        policy.decide(START, &known(100.0)).targets[0].level.mbps()
    };
    let (trusting, wary) = (level(f64::INFINITY), level(0.001));
    assert!(trusting < 400.0 && wary > 440.0, "{trusting} and {wary}");
}
