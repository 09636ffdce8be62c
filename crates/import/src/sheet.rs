//! CSV that is safe to open in a spreadsheet.

use std::{borrow::Cow, io};

use burstline_billing::{Evidence, Rate, Series, Usage};

/// Text that a spreadsheet will show and not run: an apostrophe goes before what could start a formula.
/// A number may rightly start with a minus.
pub(crate) fn spreadsheet_cell(text: &str) -> Cow<'_, str> {
    let formula = text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
        && !text.parse().is_ok_and(f64::is_finite);
    let cell: Cow<str> = if formula { format!("'{text}").into() } else { text.into() };
    // A spreadsheet may split a cell at a tab.
    if cell.contains(char::is_control) { cell.replace(char::is_control, " ").into() } else { cell }
}

/// Writes a table. All of burstline's CSV comes from here.
///
/// A cell is quoted only if it holds a comma, a semicolon or a quote. Text that a spreadsheet would
/// run as a formula gets an apostrophe before it.
pub fn write_csv(
    output: impl io::Write,
    header: impl IntoIterator<Item = impl AsRef<str>>,
    rows: impl IntoIterator<Item = impl IntoIterator<Item = impl AsRef<str>>>,
) -> io::Result<()> {
    // A cell with the comment mark is quoted, and spreadsheets in many locales split at a semicolon.
    let mut csv = csv::WriterBuilder::new().comment(Some(b';')).from_writer(output);
    write_row(&mut csv, header)?;
    rows.into_iter().try_for_each(|row| write_row(&mut csv, row))?;
    csv.flush()
}

fn write_row(
    csv: &mut csv::Writer<impl io::Write>,
    cells: impl IntoIterator<Item = impl AsRef<str>>,
) -> io::Result<()> {
    let cells = cells.into_iter().map(|cell| spreadsheet_cell(cell.as_ref()).into_owned());
    // The kind is kept, so that a caller can tell a closed pipe.
    csv.write_record(cells).map_err(|error| match error.kind() {
        csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
        _ => error.into(),
    })
}

/// Writes a reconciliation's evidence, a row for each slot. Several `links` each get columns of their
/// own, under the names that come with them.
pub fn write_evidence(
    output: impl io::Write,
    evidence: &[Evidence],
    links: &[(&str, &Usage)],
) -> io::Result<()> {
    let ways =
        links.iter().flat_map(|(name, usage)| [(name, "out", &usage.outbound), (name, "in", &usage.inbound)]);
    let columns: Vec<(String, &Series)> = ways
        .filter(|(.., series)| links.len() > 1 && !series.samples().is_empty())
        .map(|(name, way, series)| (format!("{name} {way}_mbps"), series))
        .collect();
    let fixed = ["timestamp", "out_mbps", "in_mbps", "sample_mbps", "rank", "role"];
    let header = fixed.into_iter().chain(columns.iter().map(|(name, _)| name.as_str()));
    let mbps = |rate: Option<Rate>| rate.map(|rate| rate.exact_mbps().to_string()).unwrap_or_default();
    let rows = evidence.iter().map(|row| {
        let rank = row.rank.map(|rank| rank.to_string()).unwrap_or_default();
        let cells = [
            row.start.to_string(),
            mbps(row.outbound),
            mbps(row.inbound),
            mbps(row.sample),
            rank,
            row.role.to_string(),
        ];
        let of_links = columns.iter().map(|(_, series)| mbps(series.get(series.grid().slot_at(row.start))));
        cells.into_iter().chain(of_links).collect::<Vec<_>>()
    });
    write_csv(output, header, rows)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_that_could_start_a_formula_is_marked_as_text() {
        for text in ["=1+1", "+1+1", "-a", "-inf", "@SUM(A1)", "  =1", "＝1"] {
            assert_eq!(spreadsheet_cell(text), format!("'{text}"));
        }
        assert_eq!(spreadsheet_cell("isp-1 = cheap"), "isp-1 = cheap");
    }

    #[test]
    fn only_cells_that_could_be_split_are_quoted() {
        let (mut file, row) = (Vec::new(), ["-1.5", "", "a;=1", "a,\"b\"", "\t=1\t=2"]);
        write_csv(&mut file, ["a b", "=c", "d", "e", "f"], [row]).unwrap();
        let expected = "a b,'=c,d,e,f\n-1.5,,\"a;=1\",\"a,\"\"b\"\"\",' =1 =2\n";
        assert_eq!(String::from_utf8(file).unwrap(), expected);
    }
}
