//! The fields of a response, for a client to show. Each is `None` if it is absent or malformed.

use std::time::Duration;

use burstline_billing::{Cycle, Grid, Money};
use jiff::Timestamp;

use crate::{from_timestamp, v1};

/// An amount of money.
pub fn money(money: &Option<v1::Money>) -> Option<Money> {
    let money = money.as_ref()?;
    Some(Money::new(money.amount(), money.currency.parse().ok()?))
}

/// A time.
pub fn time(time: Option<prost_types::Timestamp>) -> Option<Timestamp> {
    from_timestamp(time).ok().flatten()
}

/// A cycle, on the grid that its slots imply.
pub fn cycle(cycle: Option<v1::Cycle>) -> Option<Cycle> {
    let (start, end) = (time(cycle?.start_time)?, time(cycle?.end_time)?);
    let slot = Duration::try_from(end.duration_since(start)).ok()?.checked_div(cycle?.slots)?;
    let grid = Grid::new(slot).ok()?.through(start);
    Some(Cycle { grid, first: grid.slot_at(start), end: grid.slot_at(end) })
}
