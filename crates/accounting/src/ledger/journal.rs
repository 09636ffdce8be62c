//! What the controller leaves for others: its decisions, its forecasts and its operators' actions.

use std::time::{Duration, Instant};

use burstline_billing::{Name, Rate, Site, Slot};
use burstline_proto::v1::{ExplainSlotResponse, GetForecastResponse};
use prost::Message;
use serde::{Serialize, de::DeserializeOwned};

use super::{
    Lease, Ledger,
    series::{self, IDLE, Key, SHADOW},
};
use crate::{database::values, error::Result};

/// How long a forecast is served from memory before the database is asked for a newer one.
const FORECAST_CACHE: Duration = Duration::from_secs(5);

impl Ledger {
    /// Stores a slot's last decision and, in shadow mode, what each provider would have carried.
    #[doc(hidden)]
    pub fn put_decision(
        &self,
        lease: &Lease,
        site: &Site,
        slot: Slot,
        decision: &ExplainSlotResponse,
        shadow: &[Rate],
    ) -> Result<()> {
        self.write_fenced(lease, |transaction, _| {
            for (provider, rate) in site.providers().iter().zip(shadow) {
                let key = Key { channel: SHADOW, provider: provider.name.as_str(), part: "" };
                let id = key.id(transaction, site.name())?;
                series::give(transaction, id, slot, rate.octets(site.grid().seconds()))?;
            }
            transaction.execute(
                "INSERT INTO decision (site, slot, body) VALUES ($1, $2, $3)
                 ON CONFLICT (site, slot) DO UPDATE SET body = excluded.body",
                values![site.name(), slot, decision.encode_to_vec().as_slice()],
            )
        })
    }

    /// Notes that links were out of use in a slot, so that they count as zero if they were not read.
    /// Otherwise a router that is off for maintenance would make gaps of its providers' other links.
    #[doc(hidden)]
    pub fn put_idle(&self, lease: &Lease, site: &Site, links: &[usize], slot: Slot) -> Result<()> {
        self.write_fenced(lease, |transaction, marks| {
            for (provider, link) in links.iter().filter_map(|link| site.links().nth(*link)) {
                let key = Key {
                    channel: IDLE,
                    provider: site.providers()[provider].name.as_str(),
                    part: link.name.as_str(),
                };
                let id = key.id(transaction, site.name())?;
                series::give(transaction, id, slot, 0)?;
            }
            marks.changed_from(transaction, site.name(), slot)
        })
    }

    /// A slot's last decision.
    pub fn decision(&self, site: &Name, slot: Slot) -> Result<Option<ExplainSlotResponse>> {
        let sql = "SELECT body FROM decision WHERE site = $1 AND slot = $2";
        self.read(|transaction| transaction.one(sql, values![site, slot], |row| row.message(0)))
    }

    /// Replaces the site's bill forecast.
    #[doc(hidden)]
    pub fn put_forecast(&self, lease: &Lease, forecast: GetForecastResponse) -> Result<()> {
        self.write_fenced(lease, |transaction, _| {
            let sql = "UPDATE site SET forecast = $2 WHERE name = $1";
            transaction.execute(sql, values![&lease.site, forecast.encode_to_vec().as_slice()])
        })?;
        self.forecasts.insert(lease.site.clone(), (Instant::now(), forecast));
        Ok(())
    }

    /// The site's latest bill forecast.
    pub fn forecast(&self, site: &Name) -> Result<Option<GetForecastResponse>> {
        if let Some(cached) = self.forecasts.get(site).filter(|cached| cached.0.elapsed() < FORECAST_CACHE) {
            return Ok(Some(cached.1.clone()));
        }
        let sql = "SELECT forecast FROM site WHERE name = $1 AND forecast IS NOT NULL";
        let stored: Option<GetForecastResponse> =
            self.read(|transaction| transaction.one(sql, values![site], |row| row.message(0)))?;
        if let Some(forecast) = &stored {
            self.forecasts.insert(site.clone(), (Instant::now(), forecast.clone()));
        }
        Ok(stored)
    }

    /// Adds to the site's audit log, and returns the entry's number.
    #[doc(hidden)]
    pub fn append_audit(&self, lease: &Lease, entry: &impl Serialize) -> Result<u64> {
        let entry = serde_json::to_string(entry)?;
        self.write_fenced(lease, |transaction, _| {
            let sql = "SELECT max(number) FROM audit WHERE site = $1";
            let number =
                transaction.one(sql, values![&lease.site], |row| row.optional(0))?.flatten().unwrap_or(0) + 1;
            let sql = "INSERT INTO audit (site, number, entry) VALUES ($1, $2, $3)";
            transaction.execute(sql, values![&lease.site, number, entry.as_str()])?;
            Ok(number.cast_unsigned())
        })
    }

    /// Up to `limit` of the site's audit entries with a number under `before`, newest first.
    #[doc(hidden)]
    pub fn audit<T: DeserializeOwned>(
        &self,
        site: &Name,
        before: u64,
        limit: usize,
    ) -> Result<Vec<(u64, T)>> {
        let bound = |number: u64| i64::try_from(number).unwrap_or(i64::MAX);
        self.read(|transaction| {
            transaction.all(
                "SELECT number, entry FROM audit WHERE site = $1 AND number < $2 ORDER BY number DESC LIMIT $3",
                values![site, bound(before), bound(limit as u64)],
                |row| Ok((row.integer(0)?.cast_unsigned(), serde_json::from_str(row.text(1)?)?)),
            )
        })
    }
}
