//! Past traffic from files.

use burstline_billing::{Name, Rate, Series, Site, Usage};
use jiff::Timestamp;

use super::{
    Ledger, bills, lock, register,
    series::{self, DEMAND, IN, Key, OUT},
};
use crate::{
    database::{Transaction, values},
    error::{LedgerError, Result},
};

/// Whose traffic an import is.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum ImportTarget {
    /// The whole site's. It feeds forecasts, and makes no bill.
    Demand,
    /// A provider's, over all its links.
    Provider(Name),
    /// One link's.
    Link {
        /// The link's provider.
        provider: Name,
        /// The link.
        link: Name,
    },
}

/// What to do where the ledger already holds another rate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Import nothing at all.
    #[default]
    Refuse,
    /// Keep the ledger's.
    Keep,
    /// Take the file's.
    Replace,
}

/// Traffic to put into the ledger.
#[derive(Debug, Clone)]
pub struct Import {
    target: ImportTarget,
    usage: Usage,
    existing: Existing,
}

/// How many samples an import held, by what became of them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Imported {
    /// New to the ledger.
    pub added: usize,
    /// The ledger had the same rate.
    pub unchanged: usize,
    /// The ledger had another rate, which was kept.
    pub kept: usize,
    /// The ledger had another rate, which was replaced.
    pub replaced: usize,
    /// Bills that were closed or corrected as a result.
    pub bills_closed: usize,
}

impl Import {
    /// Samples on the site's grid, whose they are, and what to do where the ledger disagrees.
    pub fn new(target: ImportTarget, usage: Usage, existing: Existing) -> Self {
        Self { target, usage, existing }
    }

    fn series(&self) -> Vec<(Key<'_>, &Series)> {
        let (provider, part) = match &self.target {
            ImportTarget::Demand => {
                return vec![(Key { channel: DEMAND, provider: "", part: "" }, &self.usage.outbound)];
            }
            ImportTarget::Provider(provider) => (provider.as_str(), ""),
            ImportTarget::Link { provider, link } => (provider.as_str(), link.as_str()),
        };
        let ways = [(OUT, &self.usage.outbound), (IN, &self.usage.inbound)];
        ways.map(|(channel, series)| (Key { channel, provider, part }, series)).into()
    }

    /// Stores `series` under `id`, given what the ledger has for the same slots.
    fn store(
        &self,
        transaction: &mut dyn Transaction,
        id: i64,
        (series, stored): (&Series, &Series),
        tally: &mut Imported,
    ) -> Result<()> {
        let (grid, seconds) = (series.grid(), series.grid().seconds());
        for (slot, imported) in series.known() {
            let octets = imported.octets(seconds);
            let (outcome, write) = match (stored.get(slot), self.existing) {
                (None, _) => (&mut tally.added, true),
                (Some(stored), _) if stored == Rate::from_octets(octets, seconds) => {
                    (&mut tally.unchanged, false)
                }
                (Some(_), Existing::Keep) => (&mut tally.kept, false),
                (Some(_), Existing::Replace) => (&mut tally.replaced, true),
                (Some(stored), Existing::Refuse) => {
                    return Err(LedgerError::Conflict { time: grid.start(slot), stored, imported });
                }
            };
            *outcome += 1;
            if write {
                series::give(transaction, id, slot, octets)?;
            }
        }
        Ok(())
    }
}

impl Ledger {
    /// Stores past traffic, all or nothing, and closes or corrects the bills that it touches.
    pub fn import(&self, site: &Site, imports: &[Import], now: Timestamp) -> Result<Imported> {
        self.write(|transaction| {
            register(transaction, site)?;
            let mut tally = Imported::default();
            for import in imports {
                for (key, new) in
                    import.series().into_iter().filter(|(_, series)| series.known().next().is_some())
                {
                    lock(transaction, site.name())?.changed_from(transaction, site.name(), new.first())?;
                    let id = key.id(transaction, site.name())?;
                    let span = (new.first(), new.end());
                    let stored = super::traffic::as_read(transaction, site, key, id, span)?;
                    import.store(transaction, id, (new, &stored), &mut tally)?;
                }
            }
            if tally.added + tally.replaced > 0 {
                transaction
                    .execute("UPDATE site SET imports = imports + 1 WHERE name = $1", values![site.name()])?;
            }
            tally.bills_closed = bills::settle(transaction, site, now)?;
            Ok(tally)
        })
    }
}
