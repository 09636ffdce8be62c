//! What a file was understood to hold.

use std::io::Read;

use burstline_billing::{Direction, Rate, words::counted};
use jiff::Timestamp;
use serde::Serialize;

use crate::{
    ReadOptions, Stamp, choose,
    clock::instant,
    error::{ImportError, Result, quoted},
    formats,
    samples::{self, Samples, shown},
    slots,
    table::Source,
};

/// In milliseconds. A lone row is taken to be this long.
const USUAL_SLOT: i64 = 300_000;

/// A file's format and series.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Inspection {
    /// `csv`, or the tool that wrote it.
    pub format: &'static str,
    /// The end of its interval that a row's time marks.
    pub stamp: Stamp,
    /// The series of traffic.
    pub series: Vec<SeriesSummary>,
    /// The names of the columns that are not read as traffic.
    pub ignored: Vec<String>,
}

/// One series, by its own samples and before any averaging into slots.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SeriesSummary {
    /// Its name, as `--column` takes it.
    pub name: String,
    /// Its way, if the name tells.
    pub direction: Option<Direction>,
    /// Its unit. If each cell has its own, the first one's.
    pub unit: Option<String>,
    /// Intervals with data.
    pub samples: usize,
    /// The usual length of a sample.
    pub step_seconds: Option<f64>,
    /// When the first sample starts.
    pub start: Option<Timestamp>,
    /// When the last one ends.
    pub end: Option<Timestamp>,
    /// Stretches with no data between those two.
    pub gaps: usize,
    /// The samples that would fill them.
    pub missing: u64,
    /// The highest rate, or zero if there is no sample.
    #[serde(rename = "max_mbps")]
    pub max: Rate,
    /// When the first sample with that rate starts.
    pub max_at: Option<Timestamp>,
}

/// Reads a file and sums up each series.
pub fn inspect(
    mut input: impl Read,
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<Inspection, ImportError> {
    let export = formats::read(&mut input, &[], options, warnings)?;
    let all = export.sources();
    let mut chosen = Vec::new();
    for wanted in [&options.column, &options.in_column].into_iter().flatten() {
        chosen.extend(choose::matching(&all, wanted)?);
    }
    if chosen.is_empty() {
        chosen = choose::traffic(&all);
    }
    let series: Vec<SeriesSummary> =
        chosen.iter().map(|source| summary(*source, options, warnings)).collect::<Result<_>>()?;
    if series.iter().all(|series| series.samples == 0) {
        return Err(choose::no_samples());
    }
    let others = all.iter().filter(|source| !chosen.iter().any(|c| std::ptr::eq(c.column, source.column)));
    let used = others.filter(|source| source.column.has_numbers || source.column.check().is_err());
    let ignored = used.map(|source| source.column.name.clone()).collect();
    Ok(Inspection { format: export.format.keyword(), stamp: export.stamp, series, ignored })
}

fn summary(source: Source, options: &ReadOptions, warnings: &mut Vec<String>) -> Result<SeriesSummary> {
    let samples = samples::of(source, USUAL_SLOT, options, warnings)?;
    let (list, step) = (&samples.list, samples.step.unwrap_or(USUAL_SLOT));
    warnings.extend(coarse(&samples, step.max(USUAL_SLOT), &source.column.name));
    let lost = list.windows(2).map(|pair| (pair[1].start - pair[0].start - pair[0].length + step / 2) / step);
    let lost = lost.filter(|count| *count > 0);
    let peak = list.iter().rev().max_by_key(|sample| samples.rate(sample));
    Ok(SeriesSummary {
        name: source.column.name.clone(),
        direction: source.column.direction,
        unit: source.column.unit().map(|unit| unit.to_string()),
        samples: list.len(),
        step_seconds: samples.step.map(|step| step as f64 / 1000.0),
        start: list.first().map(|sample| instant(sample.start)),
        end: list.last().map(|sample| instant(sample.start + sample.length)),
        gaps: lost.clone().count(),
        missing: lost.map(i64::unsigned_abs).sum(),
        max: peak.map(|sample| samples.rate(sample)).unwrap_or_default(),
        max_at: peak.map(|sample| instant(sample.start)),
    })
}

/// Warns of rows that are longer than the `step` shown, as MRTG's older ones are.
fn coarse(samples: &Samples, step: i64, name: &str) -> Option<String> {
    // A counter's missed poll is not coarse data.
    let coarse =
        || samples.list.iter().filter(|sample| !samples.counted && slots::too_long(sample.length, step));
    let (last, longest) = (coarse().next_back()?, coarse().map(|sample| sample.length).max()?);
    Some(format!(
        "{}: until {}, {} has {} of over {} and up to {}; such averages hide peaks, so bills and plans on \
         shorter slots use them only with --coarse spread",
        last.place,
        instant(last.start + last.length),
        quoted(name),
        counted(coarse().count(), "sample"),
        shown(step),
        shown(longest)
    ))
}
