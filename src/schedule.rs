//! The schedule file: a row for each slot, and a column of Mbps for each provider.

use std::{fs::File, path::Path};

use anyhow::{Context, Result};
use burstline_billing::{Rate, Site, Slot};
use burstline_import::write_csv;

/// Writes the slots from `first` on. Each row holds a rate for each provider, or `None` for a gap.
pub(crate) fn write<C: Copy + Into<Option<Rate>>, R: AsRef<[C]>>(
    path: &Path,
    site: &Site,
    first: Slot,
    rows: impl IntoIterator<Item = R>,
) -> Result<()> {
    let names = site.providers().iter().map(|provider| provider.name.as_str());
    let row = |(index, row): (i64, R)| {
        let rates = row.as_ref().iter().map(|cell| (*cell).into().map(mbps).unwrap_or_default());
        [site.grid().start(first + index).to_string()].into_iter().chain(rates).collect::<Vec<_>>()
    };
    let header = ["timestamp"].into_iter().chain(names);
    let write = || write_csv(File::create(path)?, header, (0..).zip(rows).map(row));
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Six decimals hold a rate exactly.
fn mbps(rate: Rate) -> String {
    format!("{}.{:06}", rate.bps() / 1_000_000, rate.bps() % 1_000_000)
}
