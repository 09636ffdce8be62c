//! Closed bills. One is never rewritten: late data adds a revision, under the same contract.

use burstline_billing::{Bill, Contract, Cycle, Name, Provider, Site, Slot, Terms};
use burstline_proto::{to_timestamp, v1};
use jiff::Timestamp;
use prost::Message;

use super::{
    Ledger, lock,
    series::{self, Stored},
    traffic::{Reader, first_sample},
};
use crate::{
    database::{Transaction, values},
    error::Result,
    wire::to_bill,
};

/// A cycle closes this many slots after its end, once its last readings have had time to come.
const GRACE_SLOTS: i64 = 1;

/// The terms that bill a slot, and the newest revision of the bill if it is closed.
pub(crate) struct Standing {
    pub(crate) terms: Terms,
    pub(crate) closed: Option<v1::Bill>,
}

/// Chooses closed bills, in the order of their keys.
pub(crate) struct BillQuery {
    pub(crate) provider: Option<Name>,
    pub(crate) span: (Slot, Slot),
    /// The key after which to start: the first slot, the provider and the revision.
    pub(crate) after: (i64, String, i64),
    pub(crate) limit: usize,
}

fn standing(
    transaction: &mut dyn Transaction,
    site: &Site,
    provider: &Provider,
    slot: Slot,
) -> Result<Standing> {
    let key = values![site.name(), &provider.name, slot];
    let before = transaction.one(
        "SELECT first_slot, end_slot, contract, body FROM bill WHERE site = $1 AND provider = $2 AND first_slot <= $3
         ORDER BY first_slot DESC, revision DESC LIMIT 1",
        key,
        |row| {
            let cycle = Cycle { grid: site.grid(), first: Slot(row.integer(0)?), end: Slot(row.integer(1)?) };
            let contract: Contract = serde_json::from_str(row.text(2)?)?;
            Ok(Standing { terms: Terms { cycle, contract }, closed: Some(row.message(3)?) })
        },
    )?;
    let earliest = match before {
        Some(closed) if closed.terms.cycle.contains(slot) => return Ok(closed),
        before => before.map(|closed| closed.terms.cycle.end),
    };
    let sql = "SELECT min(first_slot) FROM bill WHERE site = $1 AND provider = $2 AND first_slot > $3";
    let latest = transaction.one(sql, key, |row| row.optional(0))?.flatten().map(Slot);
    // After an edit of the calendar, a new cycle leaves alone the slots that closed bills hold.
    let mut terms = provider.terms_at(slot);
    terms.cycle.first = terms.cycle.first.max(earliest.unwrap_or(terms.cycle.first));
    terms.cycle.end = terms.cycle.end.min(latest.unwrap_or(terms.cycle.end));
    Ok(Standing { terms, closed: None })
}

/// Closes the cycles that are over and corrects those that changed. Says how many bills it wrote.
pub(super) fn settle(transaction: &mut dyn Transaction, site: &Site, now: Timestamp) -> Result<usize> {
    let marks = lock(transaction, site.name())?;
    let horizon = (site.grid().slot_at(now) - GRACE_SLOTS).max(marks.settled.unwrap_or_default());
    let stored = series::stored(transaction, site.name())?;
    let mut written = 0;
    for provider in site.providers() {
        let Some(first) = first_sample(&stored, provider) else { continue };
        let mut slot = marks.unsettled.or(marks.settled).map_or(first, |from| from.max(first));
        loop {
            let standing = standing(transaction, site, provider, slot)?;
            if standing.terms.cycle.end > horizon || standing.terms.cycle.end <= slot {
                break;
            }
            slot = standing.terms.cycle.end;
            written += usize::from(close(transaction, (site, provider), &stored, standing, now)?);
        }
    }
    let sql = "UPDATE site SET settled = $2, unsettled = NULL WHERE name = $1";
    transaction.execute(sql, values![site.name(), horizon])?;
    Ok(written)
}

/// Writes a cycle's bill if it has none, or a revision if it has changed.
fn close(
    transaction: &mut dyn Transaction,
    (site, provider): (&Site, &Provider),
    stored: &[Stored],
    Standing { terms: Terms { cycle, contract }, closed }: Standing,
    now: Timestamp,
) -> Result<bool> {
    let mut reader = Reader::new(transaction, stored, cycle.grid, (cycle.first, cycle.end));
    // A cycle that makes no bill stays without one, and asking for it says why.
    let Ok(bill) = Bill::closed(&contract, cycle, &reader.usage(provider, contract.sampling.missing)?) else {
        return Ok(false);
    };
    let mut body = to_bill(site.name(), &provider.name, &bill);
    if let Some(old) = closed {
        if body == (v1::Bill { revision: 0, close_time: None, correction: None, ..old.clone() }) {
            return Ok(false);
        }
        let change = bill.cost.amount() - old.cost.unwrap_or_default().amount();
        body.correction = Some(v1::Money::new(change, bill.cost.currency().code()));
        body.revision = old.revision;
    }
    body.revision += 1;
    body.close_time = to_timestamp(now);
    transaction.execute(
        "INSERT INTO bill (site, first_slot, provider, revision, end_slot, contract, body)
         VALUES ($1, $2, $3, $4, $5, $6, $7)",
        values![
            site.name(),
            cycle.first,
            &provider.name,
            i64::from(body.revision),
            cycle.end,
            serde_json::to_string(&contract)?.as_str(),
            body.encode_to_vec().as_slice()
        ],
    )?;
    Ok(true)
}

impl Ledger {
    /// Closes the cycles that are over, and corrects closed bills that late data has changed.
    pub fn settle(&self, site: &Site, now: Timestamp) -> Result<()> {
        let horizon = site.grid().slot_at(now) - GRACE_SLOTS;
        let due = self.read(|transaction| {
            let sql = "SELECT settled FROM site WHERE name = $1 AND unsettled IS NULL";
            let Some(settled) = transaction.one(sql, values![site.name()], |row| row.optional(0))?.flatten()
            else {
                return Ok(true);
            };
            Ok(site.providers().iter().any(|provider| provider.terms_at(Slot(settled)).cycle.end <= horizon))
        })?;
        if due && self.write(|transaction| settle(transaction, site, now))? > 0 {
            tracing::info!(site = %site.name(), "bills were closed or corrected");
        }
        Ok(())
    }

    pub(crate) fn standing(&self, site: &Site, provider: &Provider, slot: Slot) -> Result<Standing> {
        self.read(|transaction| standing(transaction, site, provider, slot))
    }

    /// The bill for the cycle that holds `slot`: the newest revision if closed, or else provisional.
    pub fn bill(&self, site: &Site, provider: &Provider, slot: Slot, now: Timestamp) -> Result<v1::Bill> {
        self.settle(site, now)?;
        let Standing { terms: Terms { cycle, contract }, closed } = self.standing(site, provider, slot)?;
        if let Some(closed) = closed {
            return Ok(closed);
        }
        let usage = self.usage(site, provider, (cycle.first, cycle.end), contract.sampling.missing)?;
        let bill = Bill::before(&contract, cycle, &usage, site.grid().slot_at(now))?;
        Ok(v1::Bill { provisional: true, ..to_bill(site.name(), &provider.name, &bill) })
    }

    /// Closed bills, each with the first slot of its cycle.
    pub(crate) fn closed_bills(&self, site: &Name, query: &BillQuery) -> Result<Vec<(i64, v1::Bill)>> {
        let BillQuery { provider, span, after, limit } = query;
        let provider = provider.as_ref().map_or("", Name::as_str);
        self.read(|transaction| {
            transaction.all(
                "SELECT first_slot, body, (SELECT max(revision) FROM bill AS other WHERE other.site = bill.site
                        AND other.first_slot = bill.first_slot AND other.provider = bill.provider)
                 FROM bill WHERE site = $1 AND $2 IN ('', provider) AND end_slot > $3 AND first_slot < $4
                    AND (first_slot, provider, revision) > ($5, $6, $7)
                 ORDER BY first_slot, provider, revision LIMIT $8",
                values![site, provider, span.0, span.1, after.0, after.1.as_str(), after.2, *limit as i64],
                |row| {
                    let bill: v1::Bill = row.message(1)?;
                    let superseded = i64::from(bill.revision) < row.integer(2)?;
                    Ok((row.integer(0)?, v1::Bill { superseded, ..bill }))
                },
            )
        })
    }
}
