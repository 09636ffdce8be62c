//! One provider's cycle, and the files that hold its links' traffic.

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail, ensure};
use burstline_billing::{
    Bill, BillError, Cycle, Direction, Name, Provider, Rate, Series, Slot, Terms, Usage,
};
use jiff::{Timestamp, civil::Date};

use crate::{
    args::{SiteArg, parse_date},
    files::{ReadArgs, shown},
    output,
};

/// Names a bill.
#[derive(Debug, clap::Args)]
pub(super) struct BillArgs {
    /// The provider
    #[arg(long, value_name = "NAME")]
    pub(super) provider: Name,
    #[command(flatten)]
    pub(super) site: SiteArg,
    /// Any day of the cycle, such as 2026-06-01
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    pub(super) cycle: Date,
}

/// What the files say of a cycle.
pub(super) struct Links {
    pub(super) terms: Terms,
    /// Each file's name.
    pub(super) names: Vec<String>,
    pub(super) usage: Vec<Usage>,
}

/// From the first slot with data to the one after the last.
fn span<'a>(series: impl Iterator<Item = &'a Series> + Clone) -> Option<(Slot, Slot)> {
    let known = series.filter(|series| !series.samples().is_empty());
    known.clone().map(Series::first).min().zip(known.map(Series::end).max())
}

fn ways(usage: &Usage) -> [&Series; 2] {
    [&usage.outbound, &usage.inbound]
}

impl Links {
    pub(super) fn read(provider: &Provider, day: Date, paths: &[PathBuf], read: &ReadArgs) -> Result<Self> {
        let terms = provider.terms_on(day);
        let direction = terms.contract.sampling.direction;
        // A file may hold any one link or all of them, so only their sum is a sure limit.
        let read = read
            .or_port_speed(provider.links.iter().map(|link| link.speed).sum::<Option<Rate>>())
            .for_provider(&provider.name);
        let mut links = Self { terms, names: Vec::new(), usage: Vec::new() };
        for (index, path) in paths.iter().enumerate() {
            let name = shown(path);
            ensure!(!paths[..index].contains(path), "{name} is given twice, and would be counted twice");
            let usage = read.usage(path, provider.grid(), direction)?;
            let lacking = match ways(&usage).map(|series| series.samples().is_empty()) {
                [true, _] if direction != Direction::In => Some(("outbound", "--column")),
                [_, true] if direction != Direction::Out => Some(("inbound", "--in-column")),
                _ => None,
            };
            if let Some((way, flag)) = lacking {
                bail!(
                    "{name}: the contract bills direction \"{direction}\", but there is no {way} traffic; name its series with {flag}"
                );
            }
            links.names.push(name);
            links.usage.push(usage);
        }
        Ok(links)
    }

    fn data_end(&self) -> Slot {
        span(self.usage.iter().flat_map(ways)).map_or(self.terms.cycle.first, |(_, end)| end)
    }

    /// The slot up to which traffic is known. In a cycle that is under way, what comes after the export
    /// is the future and not a gap.
    pub(super) fn now(&self) -> Slot {
        let Cycle { grid, end, .. } = self.terms.cycle;
        let today = grid.slot_at(Timestamp::now());
        if today < end { self.data_end() } else { today }
    }

    /// Adds what the files do hold.
    pub(super) fn explain(&self, error: BillError) -> anyhow::Error {
        let grid = self.terms.cycle.grid;
        let held = self.names.iter().zip(&self.usage).filter_map(|(name, usage)| {
            let (first, end) = span(ways(usage).into_iter())?;
            Some(format!("{name} spans {} to {}", grid.start(first), grid.start(end)))
        });
        anyhow!("{error}; {}", held.collect::<Vec<_>>().join(", and "))
    }

    /// Warns of files that cover only part of the cycle. An export that was made before the cycle's
    /// last hour gives a month-to-date figure, so that bill is provisional.
    pub(super) fn qualify(&self, bill: &mut Bill) {
        let Cycle { grid, first, end } = self.terms.cycle;
        let hour = (grid.slots_per_day() / 24).max(1);
        let known_end = end.min(self.now());
        bill.provisional |= self.data_end() + hour < end;
        self.warn_if_split();
        for (name, usage) in self.names.iter().zip(&self.usage) {
            match span(ways(&usage.within(first, end)).into_iter()) {
                None => output::warn(format_args!("{name} has no samples in the cycle, and adds nothing")),
                Some((from, to)) if from - hour > first || to + hour < known_end => {
                    let (from, to) = (grid.start(from), grid.start(to));
                    output::warn(format_args!("{name} covers only {from} to {to} of the cycle"));
                }
                Some(_) => {}
            }
        }
    }

    /// An invoice may well hold both parts of a cycle in which the contract changes.
    fn warn_if_split(&self) {
        let (cycle, calendar) = (self.terms.cycle, &self.terms.contract.calendar);
        let whole = calendar.cycle_at(cycle.first);
        let others = [
            (whole.first < cycle.first).then(|| cycle.first - 1),
            (cycle.end < whole.end).then_some(cycle.end),
        ];
        for slot in others.into_iter().flatten() {
            let day = cycle.grid.start(slot).to_zoned(calendar.timezone().clone()).date();
            output::warn(format_args!(
                "the contract changes within the cycle, so this is a part of it; another is --cycle {day}"
            ));
        }
    }
}
