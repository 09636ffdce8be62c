//! A cycle of real traffic on a made-up network, and how well the real loop does on it.

use std::time::Duration;

use burstline_backtest::{Backtest, Figures, Observe};
use burstline_billing::{
    Calendar, Contract, Currency, CycleLength, Missing, Name, Objective, Provider, Rate, Sampling, Series,
    Site, Slot, Tariff,
};
use burstline_policy::{PolicyKind, Settings};
use burstline_tuning::Tuning;
use jiff::tz::TimeZone;
use rand::{Rng, seq::IndexedRandom};

use crate::Result;

pub(crate) const DAY: i64 = 288;
pub(crate) const CYCLE: i64 = 28 * DAY;
/// A cycle has this much history at least, and two cycles at most.
pub(crate) const LEAST_HISTORY: i64 = 14 * DAY;
/// Each case is scaled so that the cycle before has this 95th percentile.
const BUSY_MBPS: f64 = 20_000.0;
/// What a cycle costs over cheapest-first counts this many times more, so that harm is rare.
const HARM_WEIGHT: f64 = 1.0;
/// To drop 0.01% of the traffic counts as much as 0.5% of the bill.
const DROP_WEIGHT: f64 = 50.0;
const LOST_POLLS: f64 = 0.005;

/// How a replay went, or how much worse than another.
#[derive(Clone, Copy)]
pub(crate) struct Score {
    /// The logarithm of the bill over cheapest-first's, with harm and drops added.
    pub(crate) bill: f64,
    /// The share of the slots in which weights changed.
    pub(crate) changes: f64,
}

impl Score {
    pub(crate) fn minus(self, other: Self) -> Self {
        Self { bill: self.bill - other.bill, changes: self.changes - other.changes }
    }
}

pub(crate) struct Case {
    site: Site,
    demand: Series,
    first: Slot,
    is_clock_known: bool,
}

impl Case {
    /// Two to five providers, whose commits add up to 10% to 70% of the busy demand, and whose capacities to
    /// 1.1 to 2.6 times its peaks. Both go by the cycle before, since a network is bought before its traffic is
    /// known. Of a file with several series, some are added up. `None` if either cycle is mostly gaps.
    pub(crate) fn draw(files: &[Vec<Series>], random: &mut impl Rng) -> Result<Option<Self>> {
        let file = files.choose(random).ok_or("there is no trace")?;
        let count = random.random_range(file.len().div_ceil(3)..=file.len());
        let trace = Series::sum(file.choose_multiple(random, count), Missing::Omit);
        let days = (trace.first().0 + LEAST_HISTORY) / DAY + 1..=(trace.end().0 - CYCLE) / DAY;
        let first = Slot(random.random_range(days) * DAY);
        let known = |first: Slot| first.until(first + CYCLE).filter_map(|slot| trace.get(slot));
        let mut rates: Vec<Rate> = known(first - CYCLE).collect();
        rates.sort_unstable();
        let has_gaps =
            known(first).count() < CYCLE as usize * 9 / 10 || rates.len() < LEAST_HISTORY as usize * 9 / 10;
        if has_gaps || rates[rates.len() * 95 / 100] == Rate::ZERO {
            return Ok(None);
        }
        let scale = BUSY_MBPS / rates[rates.len() * 95 / 100].mbps();
        let window = trace.window(first - 2 * CYCLE, first + CYCLE);
        let scaled = window.samples().iter().map(|rate| rate.map(|rate| rate.scaled(scale)));
        let demand = Series::new(window.grid(), window.first(), scaled.collect());

        let anchor = TimeZone::UTC.to_datetime(demand.grid().start(first)).date();
        let mut calendar =
            Calendar::new(Duration::from_secs(300), CycleLength::Days(28), anchor, TimeZone::UTC)?;
        let is_clock_known = random.random();
        if is_clock_known {
            calendar = calendar.with_poll_offset(Duration::ZERO)?;
        }
        let commits = BUSY_MBPS * random.random_range(0.1..0.7);
        let capacity = rates[rates.len() * 999 / 1000].mbps() * scale * random.random_range(1.1..2.6);
        let sizes: Vec<f64> =
            (0..random.random_range(2..=5)).map(|_| f64::from(1 << random.random_range(0..3))).collect();
        let mut providers = Vec::new();
        for (number, size) in sizes.iter().enumerate() {
            let share = size / sizes.iter().sum::<f64>();
            let tariff = Tariff::new(random.random_range(15..40_u32).into(), Currency::default())?;
            let contract = Contract::new(
                calendar.clone(),
                Sampling::default(),
                tariff.with_commit((commits * share).into()),
            );
            providers.push(Provider::new(
                format!("isp{number}").parse()?,
                contract,
                (capacity * share).into(),
            ));
        }
        Ok(Some(Self {
            site: Site::new(Name::default(), providers, Objective::Cost)?,
            demand,
            first,
            is_clock_known,
        }))
    }

    /// An unknown clock polls half a slot late, and every provider loses a few polls.
    fn replay(&self, settings: Settings, observe: Observe) -> Result<Figures> {
        let mut backtest = Backtest::new(&self.site, &self.demand, self.first, 1);
        backtest.observe = observe;
        backtest.polling.clock_offset = Duration::from_secs(if self.is_clock_known { 0 } else { 150 });
        backtest.polling.lost_polls = LOST_POLLS;
        Ok(backtest.run(settings, &|_| ())?.total)
    }

    pub(crate) fn cheapest_first(&self) -> Result<f64> {
        Ok(self.replay(Settings::new(PolicyKind::CheapestFirst), Observe::SlotStart)?.cost.to_f64())
    }

    pub(crate) fn score(&self, tuning: Tuning, observe: Observe, cheapest_first: f64) -> Result<Score> {
        let mut settings = Settings::live(PolicyKind::Adaptive);
        settings.tuning = Box::leak(Box::new(tuning));
        let total = self.replay(settings, observe)?;
        let share = total.cost.to_f64() / cheapest_first;
        Ok(Score {
            bill: share.ln() + HARM_WEIGHT * (share - 1.0).max(0.0) + DROP_WEIGHT * total.dropped,
            changes: total.weight_changes as f64 / CYCLE as f64,
        })
    }
}
