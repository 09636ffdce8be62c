//! Policies driven slot by slot, on synthetic traffic in hourly slots and 28-day cycles.

mod baselines;
mod classes;
mod forecasts;
mod live;
mod steady_shares;

use std::{f64::consts::TAU, time::Duration};

use burstline_billing::{
    Calendar, Contract, Currency, CycleLength, Name, Objective, Provider, Rate, Sampling, Site, Slot, Tariff,
};
use jiff::{civil::date, tz::TimeZone};

use crate::{Decision, Demand, Measurement, Observation, Policy, PolicyKind, Settings};

const CYCLE: i64 = 672;
const FREE_SLOTS: usize = 33;
/// The first slot of a cycle.
const START: Slot = Slot(10 * CYCLE);

/// Providers of (price, commit, capacity), in Mbps.
fn site(providers: &[(u32, f64, f64)], objective: Objective) -> Site {
    let hour = Duration::from_secs(3600);
    let calendar = Calendar::new(hour, CycleLength::Days(28), date(1970, 1, 1), TimeZone::UTC).unwrap();
    let provider = |(i, &(price, commit, capacity)): (usize, &(u32, f64, f64))| {
        let tariff = Tariff::new(price.into(), Currency::default()).unwrap().with_commit(commit.into());
        let contract = Contract::new(calendar.clone(), Sampling::default(), tariff);
        Provider::new(format!("isp{}", i + 1).parse().unwrap(), contract, capacity.into())
    };
    Site::new(Name::default(), providers.iter().enumerate().map(provider).collect(), objective).unwrap()
}

fn three() -> Site {
    site(&[(2, 100.0, 2000.0), (3, 50.0, 1000.0), (4, 50.0, 1000.0)], Objective::Cost)
}

/// A daily wave up to about 1,000 Mbps, with a ripple that no two days share.
fn demand(slot: Slot) -> Rate {
    let hours = slot.0 as f64;
    Rate::from_mbps(
        (600.0 + 400.0 * (TAU * hours / 24.0).cos().powi(3)) * (1.0 + 0.04 * (hours * 0.37).sin()),
    )
}

/// A policy that has seen two cycles of demand before `START`.
fn seasoned(site: Site, settings: Settings) -> Policy {
    let mut policy = Policy::new(site, settings);
    for slot in (START - 2 * CYCLE).until(START) {
        policy.record(slot, &Measurement::new(Some(demand(slot)), Vec::new(), Vec::new()));
    }
    policy
}

fn plan(policy: &mut Policy, slot: Slot) {
    if let Some(job) = policy.plan_due(slot) {
        policy.adopt(job.run(&|| false).unwrap());
    }
}

fn known(mbps: f64) -> Observation {
    Observation::new(Demand::Known(mbps.into()))
}

fn measured(decision: &Decision) -> Measurement {
    let outbound = decision.targets.iter().map(|target| Some(target.rate)).collect();
    Measurement::new(Some(decision.demand), outbound, Vec::new())
}

/// Runs the slots from `START` up to `end`, and returns what was measured in each.
fn run(policy: &mut Policy, end: Slot) -> Vec<Measurement> {
    let step = |slot| {
        plan(policy, slot);
        let measurement = measured(&policy.decide(slot, &known(demand(slot).mbps())));
        policy.record(slot, &measurement);
        measurement
    };
    START.until(end).map(step).collect()
}

/// An adaptive policy with a plan for `START`.
fn planned(settings: Settings) -> Policy {
    let mut policy = seasoned(three(), settings);
    plan(&mut policy, START);
    policy
}

fn adaptive() -> Settings {
    Settings::new(PolicyKind::Adaptive)
}

fn mbps(decision: &Decision) -> Vec<f64> {
    decision.targets.iter().map(|target| target.rate.mbps()).collect()
}
