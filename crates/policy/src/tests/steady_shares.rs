//! When routers keep their weights, and when the bill needs new ones.

use super::*;
use crate::Outage;

fn shares(decision: &Decision) -> Vec<f64> {
    decision.targets.iter().map(|target| target.share).collect()
}

/// Whether the shares for the demand `first` stay in the next slot, whose demand is `next`.
fn stay(first: f64, next: f64) -> bool {
    let mut policy = planned(adaptive());
    let before = policy.decide(START, &known(first));
    let after = policy.decide(START + 1, &known(next));
    assert!(after.targets.iter().all(|target| target.burst || target.rate <= target.level), "{after:?}");
    shares(&before) == shares(&after)
}

/// A demand a little over the least at which isp2 and isp3 are at their levels, and isp1 takes all the rest.
fn busy() -> f64 {
    let fills = |demand: &f64| mbps(&planned(adaptive()).decide(START, &known(*demand)))[1..] == [50.0, 50.0];
    (110..200).map(|step| 5.0 * f64::from(step)).find(fills).unwrap() + 15.0
}

#[test]
fn shares_stay_while_demand_is_low() {
    assert!(stay(300.0, 550.0));
}

#[test]
fn in_the_busy_hours_shares_stay_through_a_dip_but_not_a_rise() {
    let busy = busy();
    assert!(stay(busy, 0.995 * busy));
    assert!(!stay(busy, 1.005 * busy));
}

#[test]
fn shares_follow_a_dip_where_the_marginal_sample_may_be_billed() {
    let mut policy = planned(adaptive());
    let level = policy.decide(START, &known(300.0)).targets[0].level.mbps();
    let carried = (0..100).map(|step| level + 100.0 - f64::from(step));
    let without_burst = |demand: &f64| {
        planned(adaptive()).decide(START, &known(*demand)).targets.iter().all(|target| !target.burst)
    };
    let highest = carried.into_iter().find(without_burst).unwrap();
    assert!(!stay(highest, 0.975 * highest));
}

#[test]
fn a_lead_within_a_slot_is_evened_out_only_if_it_would_pass_a_level() {
    // Half of the slot has passed, in which isp2 was sent `lead` more than its share.
    let halfway = |lead: f64| {
        let mut policy = planned(adaptive());
        let first = policy.decide(START, &known(400.0));
        let sent = mbps(&first).into_iter().zip([-lead, lead, 0.0]).map(|(mean, lead)| mean / 2.0 + lead);
        let observation = Observation { sent: sent.map(Rate::from_mbps).collect(), ..known(400.0) };
        (policy.decide(START, &observation), first)
    };
    let (later, first) = halfway(5.0);
    assert_eq!(shares(&later), shares(&first));
    assert!((mbps(&later)[1] - mbps(&first)[1] - 5.0).abs() < 1e-3, "{later:?}");

    let (later, first) = halfway(30.0);
    assert!(mbps(&first)[1] + 30.0 > 50.0 && mbps(&later)[1] <= 50.0, "{later:?}");
}

#[test]
fn a_failed_link_loses_its_share_even_with_no_more_traffic_to_come() {
    let mut policy = planned(adaptive());
    let first = policy.decide(START, &known(400.0));
    assert!(first.targets[2].share > 0.0);
    policy.set_outages(vec![Outage::new(2, START, None, Rate::ZERO)]);
    let sent = [200.0, 10.0, 0.0].map(Rate::from_mbps).to_vec();
    let later = policy.decide(START, &Observation { sent, ..known(210.0) });
    assert_eq!(later.targets[2].share, 0.0, "{later:?}");
}
