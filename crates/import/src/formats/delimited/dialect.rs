//! The tools that write tables, and what each means by its columns.

use std::num::NonZeroU32;

use burstline_billing::Name;

use super::{
    layout::{Layout, TimeCells},
    rows::Row,
};
use crate::{
    ReadOptions, Stamp, Unit,
    cells::{label, moment::Moment, unit::Measure},
    sheet::spreadsheet_cell,
    table::Format,
};

const KEYS: [&str; 9] =
    ["series", "metric", "interface", "ifname", "link", "port", "direction", "name", "provider"];

/// How to read a table's rows.
#[derive(Debug)]
pub(super) struct Dialect {
    pub(super) format: Format,
    pub(super) stamp: Stamp,
    pub(super) time: TimeCells,
    /// The times are UTC, though they do not say so.
    pub(super) utc: bool,
    /// Milliseconds.
    pub(super) step: Option<i64>,
    /// Each series' cell, name and unit.
    pub(super) series: Vec<(usize, String, Option<Unit>)>,
    /// The cell that says which series a row belongs to, if several share the columns.
    pub(super) key: Option<usize>,
}

/// The first line of an MRTG log has the time and two counters, and the others a time and four rates.
pub(super) fn is_mrtg(lines: &[Row]) -> bool {
    let whole_numbers = |row: &Row, count| {
        let mut fields = row.text.split_whitespace();
        fields.clone().count() == count && fields.all(|field| field.parse::<i128>().is_ok())
    };
    matches!(lines, [first, second, ..] if whole_numbers(first, 3) && whole_numbers(second, 5))
}

impl Dialect {
    fn new(format: Format, time: TimeCells) -> Self {
        Self { format, stamp: format.stamp(), time, utc: false, step: None, series: Vec::new(), key: None }
    }

    /// The two means of an MRTG log. Its other two columns are peaks.
    pub(super) fn mrtg() -> Self {
        let series =
            [(1, "in"), (2, "out")].map(|(cell, name)| (cell, name.into(), Some(Unit::BYTES_PER_SECOND)));
        let plain = Self::new(Format::Mrtg, TimeCells { date: 0, clock: None });
        Self { step: Some(300_000), series: series.into(), ..plain }
    }

    /// The wanted provider's column alone, if the table is a schedule: `timestamp`, and names with no
    /// unit, of which one is the provider's. Letter case counts only where it tells two apart.
    pub(super) fn schedule(layout: &Layout, options: &ReadOptions) -> Option<Self> {
        let provider = options.provider.as_ref()?.as_str();
        let (names, title) = (&layout.names, spreadsheet_cell(provider));
        let others = || (0..names.len()).filter(|cell| *cell != layout.time.date);
        let mut alike = others().filter(|cell| names[*cell].to_lowercase() == title.to_lowercase());
        let exact = others().find(|cell| names[*cell] == title);
        let own = exact.or_else(|| alike.next().filter(|_| alike.next().is_none()))?;
        let unitless = others().all(|cell| cell == own || label::unit(&names[cell]).is_none());
        let wanted =
            options.in_column.is_none() && options.column.as_ref().is_none_or(|name| name == provider);
        // With --unit, the file is not held to say anything else.
        let series = vec![(own, provider.to_owned(), options.unit.or(Some(Unit::MBPS)))];
        (names.get(layout.time.date)?.eq_ignore_ascii_case("timestamp") && unitless && wanted)
            .then(|| Self { series, ..Self::new(Format::Csv, layout.time) })
    }

    pub(super) fn of(layout: &Layout, providers: &[Name]) -> Self {
        let mut dialect = Self::new(format(layout), layout.time);
        let (names, row) = (&layout.names, &layout.first.1);
        let is_key = |name: &String| KEYS.iter().any(|key| name.eq_ignore_ascii_case(key));
        let is_provider = |name: &str| {
            providers
                .iter()
                .map(Name::as_str)
                .any(|p| p.eq_ignore_ascii_case(name) || spreadsheet_cell(p) == name)
        };
        dialect.key = names.iter().position(|name| is_key(name) && !is_provider(name) && names.len() > 2);
        let fallback = if providers.is_empty() { None } else { Some(Unit::MBPS) };
        for (cell, name) in names.iter().enumerate() {
            let another_time = label::is_time(name)
                && label::unit(name).is_none()
                && Moment::parse(row.cell(cell)).is_some();
            if !layout.time.holds(cell) && dialect.key != Some(cell) && (is_provider(name) || !another_time) {
                let unit = if is_provider(name) { fallback } else { label::unit(name).or(fallback) };
                let name = if name.is_empty() { format!("column {}", cell + 1) } else { name.clone() };
                dialect.series.push((cell, name, unit));
            }
        }
        match dialect.format {
            Format::Prtg => dialect.prtg(layout),
            Format::Cacti => dialect.cacti(layout),
            // A data source of type COUNTER holds a rate, whatever it is called.
            Format::RrdtoolFetch => {
                dialect.series.iter_mut().for_each(|series| series.2 = rrd_unit(&series.1))
            }
            _ if label::has_word(&names[layout.time.date], "end") => dialect.stamp = Stamp::End,
            _ => {}
        }
        dialect.utc |= label::has_word(&names[layout.time.date], "utc gmt");
        dialect
    }

    /// The raw columns are exact and free of the server's locale, so they are used if present.
    fn prtg(&mut self, layout: &Layout) {
        let is_speed =
            |name: &str| label::has_word(name, "speed geschwindigkeit vitesse débit velocidad snelheid");
        let has = |test: &dyn Fn(&str) -> bool| self.series.iter().any(|(_, name, _)| test(name));
        if has(&|name| is_speed(name) && is_raw(name)) {
            self.series.retain(|(_, name, _)| is_speed(name) && is_raw(name));
            for (_, name, unit) in &mut self.series {
                *name = name.trim_end_matches("(RAW)").trim_end().into();
                *unit = Some(Unit::BYTES_PER_SECOND);
            }
        } else if has(&is_speed) {
            self.series.retain(|(_, name, _)| is_speed(name));
        }
        if let Some(date) = layout.names.iter().position(|name| is_raw(name) && label::is_time(name)) {
            (self.time, self.utc) = (TimeCells { date, clock: None }, true);
        } else if layout.first.1.cell(layout.time.date).contains(" - ") {
            self.stamp = Stamp::Start;
        }
    }

    fn cacti(&mut self, layout: &Layout) {
        let Some((vertical_label, step)) = cacti_details(&layout.above) else { return };
        let unit = label::unit(vertical_label).and_then(only_rate);
        for (cell, _, of_series) in &mut self.series {
            *of_series = unit.filter(|_| !layout.names[*cell].is_empty());
        }
        self.step = Some(i64::from(step.get()) * 1000);
    }
}

fn is_raw(name: &str) -> bool {
    label::has_word(name, "raw")
}

/// Cacti's vertical label and its step in seconds. The lines above its table are translated, but their
/// order is fixed: title, vertical label, start, end, step, and three more numbers.
fn cacti_details(above: &[Row]) -> Option<(&str, NonZeroU32)> {
    above.windows(7).find_map(|rows| {
        let has_times = rows[1..3].iter().all(|row| Moment::parse(row.cell(1)).is_some());
        let has_numbers = rows[4..6].iter().all(|row| row.cell(1).parse::<u32>().is_ok());
        Some((rows[0].cell(1), rows[3].cell(1).parse().ok().filter(|_| has_times && has_numbers)?))
    })
}

fn only_rate(unit: Unit) -> Option<Unit> {
    (unit.measure == Measure::Rate).then_some(unit)
}

/// The unit in the name of an rrdtool series, which is always a rate.
pub(crate) fn rrd_unit(name: &str) -> Option<Unit> {
    label::unit(name)
        .and_then(|unit| if unit == Unit::COUNTER { Some(Unit::BYTES_PER_SECOND) } else { only_rate(unit) })
}

fn format(Layout { above, first, names, separator, time }: &Layout) -> Format {
    let named = |part: &str| names.iter().any(|name| name.to_ascii_lowercase().contains(part));
    let has_raw_times = names.iter().any(|name| is_raw(name) && label::is_time(name));
    if has_raw_times || named("(speed)") {
        Format::Prtg
    } else if cacti_details(above).is_some() {
        Format::Cacti
    } else if *separator == b' ' && first.1.cell(time.date).ends_with(':') {
        Format::RrdtoolFetch
    } else if above.iter().any(|row| row.cell(0).eq_ignore_ascii_case("StatusCode")) {
        Format::Cloudwatch
    } else if above.last().is_some_and(|header| header.text.starts_with("\"Time\","))
        && !first.1.text.starts_with('"')
    {
        Format::Grafana
    } else {
        Format::Csv
    }
}
