//! Tables of text: plain CSV, and the exports of PRTG, Grafana, Cacti, MRTG and `rrdtool fetch`.

mod dialect;
mod layout;
mod rows;

use std::{collections::HashMap, io::BufRead};

use burstline_billing::Name;
pub(super) use dialect::rrd_unit;

use self::{
    dialect::Dialect,
    layout::MAX_CELL_LINES,
    rows::{Lines, Row},
};
use crate::{
    ReadOptions,
    cells::{
        label,
        moment::{Moment, Zone},
    },
    column::{Column, Habits},
    error::{ImportError, Place, Result, quoted},
    input::MAX_LINE,
    samples::usual_step,
    table::{Export, Format, Table, check_size},
};

/// The table must start within so many lines that are not blank.
const HEAD_LINES: usize = 200;
const SUMMARIES: &str = "total totals sum sums average averages mean summe summen mittelwerte";

pub(super) fn read(
    reader: impl BufRead,
    providers: &[Name],
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<Export> {
    let mut lines = Lines::new(reader);
    let (mut head, mut row, mut bytes) = (Vec::new(), Row::default(), 0);
    while head.len() < HEAD_LINES && bytes < 4 * MAX_LINE && lines.read(&mut row)? {
        bytes += row.text.len();
        head.push(row.clone());
    }
    let (dialect, separator, start, width, above) = if dialect::is_mrtg(&head) {
        (Dialect::mrtg(), b' ', 1, 5, Vec::new())
    } else {
        let layout = layout::find(&head)?;
        check_size(0, layout.names.len()).map_err(|why| ImportError::at(layout.first.1.place(), why))?;
        // Unquoted decimal commas make rows wider than their header.
        let width = layout.above.last().filter(|header| layout.separator != b' ' && header.width() > 1);
        let width = width.map_or(layout.names.len(), Row::width);
        let schedule = Dialect::schedule(&layout, options);
        if schedule.is_some() && options.unit.is_none() {
            warnings.push("it is read as a schedule, by the provider's column and in Mbps".into());
        }
        let dialect = schedule.unwrap_or_else(|| Dialect::of(&layout, providers));
        (dialect, layout.separator, layout.first.0, width, layout.above)
    };
    let mut body = Body::new(&dialect, width, above, options);
    let mut head = head.into_iter().skip(start);
    let mut next =
        |row: &mut Row| head.next().map(|line| *row = line).map_or_else(|| lines.read(row), |()| Ok(true));
    let mut more = Row::default();
    while next(&mut row)? {
        let mut used = 1;
        while !row.split(separator) {
            if used == MAX_CELL_LINES || !next(&mut more)? {
                return Err(ImportError::at(row.place(), "a quote is never closed"));
            }
            row.extend(&more);
            used += 1;
        }
        body.add(&row)?;
    }
    if dialect.format == Format::Grafana && options.stamp.is_none() {
        warnings.push(
            "times are read as the starts of intervals; for a Prometheus source give --stamp end".into(),
        );
    }
    let tables = body.finish(separator, options, warnings)?;
    Ok(Export { stamp: dialect.stamp, ..Export::new(dialect.format, tables) })
}

/// The rows of data so far.
struct Body<'a> {
    dialect: &'a Dialect,
    width: usize,
    above: Vec<Row>,
    moments: Vec<Moment>,
    places: Vec<Place>,
    columns: Vec<Column>,
    /// The rows of each series, if a key cell tells them apart.
    keyed: HashMap<String, Vec<u32>>,
    /// The first row with no time. It is a footer, unless data comes after it.
    footer: Option<Row>,
}

impl<'a> Body<'a> {
    fn new(dialect: &'a Dialect, width: usize, above: Vec<Row>, options: &ReadOptions) -> Self {
        let columns =
            dialect.series.iter().map(|(_, name, unit)| Column::new(name, *unit, options)).collect();
        let (moments, places) = (Vec::new(), Vec::new());
        Self { dialect, width, above, moments, places, columns, keyed: HashMap::new(), footer: None }
    }

    fn bad_time(&self, row: &Row) -> ImportError {
        let found = quoted(row.cell(self.dialect.time.date));
        ImportError::at(
            row.place(),
            format!("expected a time, such as \"2024-06-01T00:00:00Z\", found {found}"),
        )
    }

    fn add(&mut self, row: &Row) -> Result<()> {
        let place = row.place();
        let Some(mut moment) = self.dialect.time.read(row) else {
            // Files that were joined repeat what is above the data.
            let repeats = || self.above.iter().any(|other| other.text == row.text);
            if row.is_empty() || row.text.starts_with('#') || repeats() {
                return Ok(());
            }
            if row.cell(self.dialect.time.date).starts_with(|c: char| c.is_ascii_digit()) && row.width() > 1 {
                return Err(self.bad_time(row));
            }
            self.footer.get_or_insert_with(|| row.clone());
            return Ok(());
        };
        if let Some(footer) = &self.footer {
            return Err(self.bad_time(footer));
        }
        if (self.width..row.width()).any(|cell| !row.cell(cell).is_empty()) {
            let why = format!(
                "the row has {} cells, but the table has {} columns; a number with a comma needs quotes",
                row.width(),
                self.width
            );
            return Err(ImportError::at(place, why));
        }
        check_size(self.moments.len() + 1, self.columns.len()).map_err(|why| ImportError::at(place, why))?;
        if let Some(key) = self.dialect.key.map(|cell| row.cell(cell)) {
            let index = self.moments.len() as u32;
            match self.keyed.get_mut(key) {
                Some(rows) => rows.push(index),
                None => drop(self.keyed.insert(key.into(), vec![index])),
            }
            check_size(0, self.keyed.len() * self.columns.len())
                .map_err(|why| ImportError::at(place, why))?;
        }
        if self.dialect.utc {
            moment.zone = Zone::Utc;
        }
        self.moments.push(moment);
        self.places.push(place);
        for (column, (cell, ..)) in self.columns.iter_mut().zip(&self.dialect.series) {
            column.push_text(row.cell(*cell), place);
        }
        Ok(())
    }

    fn finish(
        mut self,
        separator: u8,
        options: &ReadOptions,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Table>> {
        if let Some(footer) = self.footer.as_ref().filter(|row| !label::has_word(&row.text, SUMMARIES)) {
            warnings.push(format!("{}: this row has no time, so the table ends above it", footer.place()));
        }
        let habits = Habits::of(&self.columns);
        self.columns.iter_mut().for_each(|column| column.settle(habits, separator, options, warnings));
        if self.dialect.format == Format::Mrtg {
            // A new log is padded with zeros for the time before it began.
            let has_traffic = |row: &usize| self.columns.iter().any(|column| column.get(*row) != Some(0));
            let rows = (0..self.moments.len()).rfind(has_traffic).map_or(0, |last| last + 1);
            self.columns.iter_mut().for_each(|column| column.truncate(rows));
        }
        let mut tables = Vec::new();
        if self.keyed.len() <= 1 {
            tables.push(Table::new(self.moments, self.places, self.columns, options, warnings)?);
        } else {
            let mut keyed: Vec<(String, Vec<u32>)> = self.keyed.into_iter().collect();
            keyed.sort_unstable_by_key(|(_, rows)| rows[0]);
            for (key, rows) in keyed {
                let moments = rows.iter().map(|row| self.moments[*row as usize]).collect();
                let places = rows.iter().map(|row| self.places[*row as usize]).collect();
                let columns =
                    self.columns.iter().map(|c| c.subset(&format!("{key} {}", c.name), &rows)).collect();
                tables.push(Table::new(moments, places, columns, options, warnings)?);
            }
        }
        for table in &mut tables {
            table.step = match self.dialect.format {
                // It writes a row for every step, known or not.
                Format::RrdtoolFetch => usual_step(table.times.iter().copied()),
                _ => self.dialect.step,
            };
        }
        Ok(tables)
    }
}
