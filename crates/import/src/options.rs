//! What a user can say about a file that the file does not say itself.

use std::time::Duration;

use burstline_billing::{Name, Rate};
use jiff::tz::TimeZone;

use crate::{Unit, counter::Width};

/// How to read a file. The default takes everything from the content.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The name, or part of the name, of the series to read.
    pub column: Option<String>,
    /// The same, for the inbound series.
    pub in_column: Option<String>,
    /// The provider whose traffic is wanted. If the file is a schedule, its column is read, in Mbps.
    pub provider: Option<Name>,
    /// The unit of numbers that have none in their own cell.
    pub unit: Option<Unit>,
    /// The zone of times that have no offset. Without it they are UTC.
    pub timezone: Option<TimeZone>,
    /// The order of the fields in a date such as 01/02/2024.
    pub date_order: Option<DateOrder>,
    /// The decimal mark in a number such as 1,234.
    pub decimal_mark: Option<DecimalMark>,
    /// The WHATWG label of the text's encoding, if it has no byte-order mark.
    pub encoding: Option<String>,
    /// Which end of its interval a row's time marks.
    pub stamp: Option<Stamp>,
    /// The interval that each row covers.
    pub step: Option<Duration>,
    /// Which of two different values for one time to keep.
    pub conflicts: Option<Conflicts>,
    /// What to do with times in a repeated hour that the rows' order does not settle.
    pub repeated_hour: Option<RepeatedHour>,
    /// What to do with samples that are longer than a slot.
    pub coarse: Option<Coarse>,
    /// Rates above this are faults, and become gaps.
    pub port_speed: Option<Rate>,
    /// Where the counters wrap.
    pub counter_width: Option<Width>,
}

/// The order of a date's fields.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
    /// Year, month, day.
    Ymd,
}

/// What comes between a number's whole part and its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecimalMark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// The end of its interval that a row's time marks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Stamp {
    /// The traffic comes after the time.
    Start,
    /// The traffic comes before the time.
    End,
}

/// Which of several values for one time counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Conflicts {
    /// The one nearest the top of the file.
    First,
    /// The one nearest the bottom.
    Last,
    /// The highest.
    Highest,
}

/// What a local time means that comes twice, as the clocks go back.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum RepeatedHour {
    /// Its first coming.
    Earlier,
    /// Its second.
    Later,
    /// Nothing: the row is left out.
    Omit,
}

/// What becomes of a sample that is longer than a slot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Coarse {
    /// It is left out.
    Omit,
    /// Each of its slots gets its mean, which understates a percentile.
    Spread,
}
