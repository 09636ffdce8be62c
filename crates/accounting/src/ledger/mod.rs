//! The ledger. Each module adds the methods for one kind of entry.

mod bills;
mod copy;
mod import;
mod journal;
mod leases;
mod prune;
mod readings;
mod series;
mod traffic;

use std::{fmt, path::Path, sync::Arc, time::Instant};

use burstline_billing::{Name, Site, Slot};
use burstline_proto::v1::GetForecastResponse;
use dashmap::DashMap;

pub(crate) use self::bills::BillQuery;
pub use self::{
    import::{Existing, Import, ImportTarget, Imported},
    leases::Lease,
    readings::{Channel, Count, Interval, Recorded},
    traffic::Traffic,
};
use crate::{
    database::{Access, Database, Mode, Pool, Postgres, Sqlite, Transaction, values},
    error::{LedgerError, Result},
};

/// The durable record of every site. Clones share it.
#[derive(Clone)]
pub struct Ledger {
    database: Arc<dyn Database>,
    forecasts: Arc<DashMap<Name, (Instant, GetForecastResponse)>>,
}

impl fmt::Debug for Ledger {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ledger").finish_non_exhaustive()
    }
}

/// A site's row, read under a lock that lasts until the transaction ends.
struct Marks {
    epoch: u64,
    settled: Option<Slot>,
    unsettled: Option<Slot>,
    pruned: i64,
}

impl Ledger {
    /// Opens a SQLite ledger, or makes one. A write that returns survives a loss of power.
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self::new(Sqlite::open(path, Mode::Durable)?))
    }

    /// As [`Ledger::open`], for a ledger that will be thrown away: it does not wait for the disk.
    pub fn open_scratch(path: &Path) -> Result<Self> {
        Ok(Self::new(Sqlite::open(path, Mode::Scratch)?))
    }

    /// Opens a SQLite ledger that exists, such as a backup, and changes nothing in it.
    pub fn open_read_only(path: &Path) -> Result<Self> {
        Ok(Self::new(Sqlite::open(path, Mode::ReadOnly)?))
    }

    /// Opens a PostgreSQL ledger, or makes one in a database that has no tables.
    pub fn connect(postgres: &Postgres) -> Result<Self> {
        Ok(Self::new(Pool::open(postgres)?))
    }

    fn new(database: impl Database + 'static) -> Self {
        Self { database: Arc::new(database), forecasts: Arc::default() }
    }

    /// Runs `work` on a thread that may block.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let ledger = self.clone();
        let done = tokio::task::spawn_blocking(move || work(&ledger)).await;
        done.map_err(|error| LedgerError::Database(error.to_string()))?
    }

    /// Adds a site, or checks that it is stored on the same slots. All else needs this first.
    pub fn register(&self, site: &Site) -> Result<()> {
        self.write(|transaction| register(transaction, site))
    }

    fn read<T>(&self, work: impl FnOnce(&mut dyn Transaction) -> Result<T>) -> Result<T> {
        self.transact(Access::Read, work)
    }

    fn write<T>(&self, work: impl FnOnce(&mut dyn Transaction) -> Result<T>) -> Result<T> {
        self.transact(Access::Write, work)
    }

    /// Writes only if nobody has taken over the lease's site.
    fn write_fenced<T>(
        &self,
        lease: &Lease,
        work: impl FnOnce(&mut dyn Transaction, Marks) -> Result<T>,
    ) -> Result<T> {
        self.write(|transaction| match lock(transaction, &lease.site)? {
            marks if marks.epoch == lease.epoch => work(transaction, marks),
            _ => Err(LedgerError::Fenced(lease.site.clone())),
        })
    }

    fn transact<T>(&self, access: Access, work: impl FnOnce(&mut dyn Transaction) -> Result<T>) -> Result<T> {
        let (mut work, mut result) = (Some(work), None);
        self.database.transact(access, &mut |transaction| {
            result = work.take().map(|work| work(transaction)).transpose()?;
            Ok(())
        })?;
        result.ok_or_else(|| LedgerError::Database("the transaction did not run".into()))
    }
}

fn register(transaction: &mut dyn Transaction, site: &Site) -> Result<()> {
    let grid = (i64::from(site.grid().seconds()), site.grid().start(Slot(0)).as_millisecond());
    let stored = transaction.one(
        "INSERT INTO site (name, slot_seconds, origin) VALUES ($1, $2, $3)
         ON CONFLICT (name) DO UPDATE SET name = excluded.name RETURNING slot_seconds, origin",
        values![site.name(), grid.0, grid.1],
        |row| Ok((row.integer(0)?, row.integer(1)?)),
    )?;
    match stored {
        Some(stored) if stored != grid => {
            Err(LedgerError::OtherGrid { site: site.name().clone(), stored: stored.0 as u32 })
        }
        _ => Ok(()),
    }
}

/// Puts a site's writers in a queue. An update, since that locks the row in any database.
fn lock(transaction: &mut dyn Transaction, site: &Name) -> Result<Marks> {
    let marks = transaction.one(
        "UPDATE site SET epoch = epoch WHERE name = $1 RETURNING epoch, settled, unsettled, pruned",
        values![site],
        |row| {
            Ok(Marks {
                epoch: row.integer(0)?.cast_unsigned(),
                settled: row.optional(1)?.map(Slot),
                unsettled: row.optional(2)?.map(Slot),
                pruned: row.integer(3)?,
            })
        },
    )?;
    marks.ok_or_else(|| LedgerError::Damaged(format!("site \"{site}\" is not registered")))
}

impl Marks {
    /// Notes that samples from `slot` on have changed, so that closed bills are looked at again.
    fn changed_from(&self, transaction: &mut dyn Transaction, site: &Name, slot: Slot) -> Result<()> {
        if self.settled.is_some_and(|settled| slot < settled)
            && self.unsettled.is_none_or(|known| slot < known)
        {
            transaction.execute("UPDATE site SET unsettled = $2 WHERE name = $1", values![site, slot])?;
        }
        Ok(())
    }
}
