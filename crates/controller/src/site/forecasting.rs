//! Work that nothing waits for: bill forecasts, the comparison with other splits, and pruning.

use std::{sync::Arc, time::Instant};

use burstline_accounting::{Ledger, LedgerError};
use burstline_policy::{BillRange, Policy};
use burstline_proto::{to_cycle, to_money, to_timestamp, v1};
use jiff::Timestamp;

use super::{RunningSite, comparison::Cycles, demand, locked};

/// A forecast is made this many times a cycle, and at least hourly.
const PER_CYCLE: i64 = 24;
/// After each, the task rests this many times as long as it took.
const REST: u32 = 9;

impl RunningSite {
    pub(super) async fn keep_forecasting(self: Arc<Self>) {
        let site = &self.settings.site;
        loop {
            let permit = (self.shared.forecasts.acquire().await, self.shared.cores.acquire().await);
            let (started, slot, this) = (Instant::now(), self.slot(), self.clone());
            let outcome = self.shared.ledger.run(move |ledger| this.forecast(ledger)).await;
            drop(permit);
            let cycles = site.providers().iter().map(|provider| provider.terms_at(slot).cycle);
            let end = cycles.clone().map(|cycle| cycle.end).min().unwrap_or(slot);
            let hour = site.grid().slots_per_day() / 24;
            let next =
                cycles.map(|cycle| cycle.end.min(slot + (cycle.slot_count() as i64 / PER_CYCLE).min(hour)));
            let next = match outcome {
                Ok(true) => next.min().unwrap_or(slot).max(slot + 1),
                Ok(false) => slot + 1,
                Err(error) => {
                    self.complain("cannot forecast", &error);
                    slot + 1
                }
            };
            // A new cycle has no forecast at all, so it cuts the rest short.
            let rest = started.elapsed() * REST;
            let _ = tokio::time::timeout(rest, self.shared.clock.sleep_until(site.grid().start(end))).await;
            // An interval into the slot, the one before it has been booked and planned from.
            let time = site.grid().start(next);
            self.shared
                .clock
                .sleep_until(time.saturating_add(self.settings.steering.interval).unwrap_or(time))
                .await;
        }
    }

    /// Says whether there was any traffic to forecast from.
    fn forecast(&self, ledger: &Ledger) -> Result<bool, LedgerError> {
        let (site, now) = (&self.settings.site, self.shared.clock.now());
        let policy = self.pilot().policy.clone();
        let slot = site.grid().slot_at(now);
        let scenarios = demand::scenarios(&policy, slot);
        let bills = forecast(&policy, now, &|| self.stop.is_cancelled());
        let forecast = v1::GetForecastResponse { demand: demand::forecast(&scenarios), ..bills };
        if self.stop.is_cancelled() {
            return Ok(false);
        }
        let current = Cycles::read(ledger, site, slot, slot)?;
        let previous = Cycles::read(ledger, site, current.first - 1, slot)?;
        let expected = forecast.total.as_ref().and_then(|total| total.expected.clone());
        let comparisons =
            [current.expected(&scenarios, expected, self.settings.steering.live), previous.so_far()];
        *locked(&self.comparisons) = comparisons;
        // Whoever sees a forecast for these cycles also finds the comparisons for them.
        ledger.put_forecast(&self.lease, forecast)?;
        ledger.prune(&self.lease, site, self.settings.keep_readings, now)?;
        Ok(policy.estimate(slot).is_some())
    }
}

fn forecast(policy: &Policy, now: Timestamp, stop: &(dyn Fn() -> bool + Sync)) -> v1::GetForecastResponse {
    let site = policy.site();
    let (bills, outlook) = (policy.forecast_bills(site.grid().slot_at(now), stop), policy.outlook());
    let estimate = |range: &BillRange| v1::BillRange {
        expected: to_money(range.expected),
        low: to_money(range.low),
        high: to_money(range.high),
        certain: to_money(range.certain),
        risk: range.risk,
    };
    let providers =
        site.providers().iter().zip(&bills.providers).enumerate().map(|(index, (provider, bill))| {
            let planned = outlook.as_ref().and_then(|outlook| outlook.providers.get(index));
            v1::ProviderForecast {
                provider: provider.name.to_string(),
                cycle: to_cycle(bill.cycle),
                bill: Some(estimate(&bill.bill)),
                level_bps: planned.map_or(bill.percentile, |planned| planned.level).bps(),
            }
        });
    v1::GetForecastResponse {
        site: site.name().to_string(),
        forecast_time: to_timestamp(now),
        providers: providers.collect(),
        total: Some(estimate(&bills.total)),
        demand: None,
    }
}
