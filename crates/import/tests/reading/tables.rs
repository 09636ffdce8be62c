//! Scenarios, and tables with a column for each provider.

use burstline_billing::{Grid, Name};
use burstline_import::{read_columns, read_scenarios};

use crate::read::{each_slot, plain, rates, table};

fn scenarios(rows: &[(i64, &str)]) -> Result<Vec<Vec<(f64, f64)>>, String> {
    let file = table("probability,mbps", rows.iter().copied());
    let slots = read_scenarios(file.as_bytes(), Grid::default(), &plain(), &mut Vec::new())
        .map_err(|e| e.to_string())?;
    Ok(slots
        .values()
        .map(|outcomes| outcomes.iter().map(|o| (o.probability, o.rate.mbps())).collect())
        .collect())
}

fn columns(header: &str, row: &str) -> Result<Vec<String>, String> {
    let names = ["max", "isp 1", "=gbps"].map(|name| name.parse::<Name>().unwrap());
    let read =
        read_columns(each_slot(header, [row]).as_bytes(), Grid::default(), &names, &plain(), &mut Vec::new());
    Ok(read.map_err(|error| error.to_string())?.iter().map(rates).collect())
}

#[test]
fn a_slot_has_any_number_of_outcomes_in_any_order() {
    let read = scenarios(&[(300, "25%,4"), (0, "1,9"), (300, "0.75,4"), (0, "0,1")]);
    assert_eq!(read.unwrap(), [vec![(1.0, 9.0)], vec![(0.25, 4.0), (0.75, 4.0)]]);
}

#[test]
fn rounded_probabilities_are_scaled_to_one() {
    let read = scenarios(&[(0, "0.333,1"), (0, "0.333,2"), (0, "0.333,3")]).unwrap();
    assert!((read[0][0].0 - 1.0 / 3.0).abs() < 1e-12);
}

#[test]
fn unsound_scenarios_are_refused_with_their_line() {
    for rows in [[(0, "1,1"), (300, "0.9,1")], [(0, "1,1"), (300, "1.5,1")], [(0, "1,1"), (300, "1,")]] {
        assert!(scenarios(&rows).unwrap_err().starts_with("line 3"), "{rows:?}");
    }
    assert!(scenarios(&[(0, "1,1"), (3600, "1,1")]).unwrap_err().contains("a slot is 5m"));
}

#[test]
fn columns_are_found_by_name_and_are_mbps_unless_they_say_otherwise() {
    assert_eq!(columns("=gbps,MAX", "1,2").unwrap(), ["2", "", "1"]);
    assert_eq!(columns("'=gbps,isp 1 (Gbps),note", "1,2,fine").unwrap(), ["", "2000", "1"]);
}

#[test]
fn a_misspelt_provider_is_refused() {
    assert!(columns("max,isp1", "1,2").unwrap_err().contains("\"isp1\" is none of"));
}
