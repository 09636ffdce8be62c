//! Between the protocol's types for time and money, and Rust's.

use std::time::Duration;

use jiff::Timestamp;
use rust_decimal::{Decimal, prelude::ToPrimitive};
use tonic::Status;

use crate::v1::{Cycle, CycleChoice, Money, cycle_choice::Within};

/// The start of the year 2201.
const END_OF_TIME: i64 = 7_289_654_400;
const NANOS: i64 = 1_000_000_000;

/// A time, as a message's field.
pub fn to_timestamp(time: Timestamp) -> Option<prost_types::Timestamp> {
    let time = prost_types::Timestamp { seconds: time.as_second(), nanos: time.subsec_nanosecond() };
    Some(time.normalized())
}

/// The time in a field, if it is set. One outside the years 1970 to 2200 is an invalid argument.
pub fn from_timestamp(time: Option<prost_types::Timestamp>) -> Result<Option<Timestamp>, Status> {
    let convert = |time: prost_types::Timestamp| {
        let valid = (0..END_OF_TIME).contains(&time.seconds) && time.nanos >= 0;
        Timestamp::new(time.seconds, time.nanos).ok().filter(|_| valid).ok_or_else(|| {
            let found = format!("{} s and {} ns", time.seconds, time.nanos);
            Status::invalid_argument(format!("{found} is not a time in the years 1970 to 2200"))
        })
    };
    time.map(convert).transpose()
}

/// A duration, as a message's field.
pub fn to_duration(duration: Duration) -> Option<prost_types::Duration> {
    duration.try_into().ok()
}

/// The duration in a field, if it is set and not negative.
pub fn from_duration(duration: Option<prost_types::Duration>) -> Option<Duration> {
    let duration = duration?;
    let seconds = Duration::from_secs(duration.seconds.try_into().ok()?);
    seconds.checked_add(Duration::from_nanos(duration.nanos.try_into().ok()?))
}

/// Money, as a message's field.
pub fn to_money(money: burstline_billing::Money) -> Option<Money> {
    Some(Money::new(money.amount(), money.currency().code()))
}

/// A cycle, as a message's field.
pub fn to_cycle(cycle: burstline_billing::Cycle) -> Option<Cycle> {
    Some(Cycle {
        start_time: to_timestamp(cycle.start_time()),
        end_time: to_timestamp(cycle.end_time()),
        slots: cycle.slot_count() as u32,
    })
}

impl CycleChoice {
    /// The cycle that holds a moment.
    pub fn at(time: Timestamp) -> Self {
        Self { within: to_timestamp(time).map(Within::Time) }
    }

    /// The cycle that holds a day in the provider's time zone.
    pub fn on(day: jiff::civil::Date) -> Self {
        Self { within: Some(Within::Date(day.to_string())) }
    }
}

impl Money {
    /// An amount to nine decimals. One beyond the range of the units saturates.
    pub fn new(amount: Decimal, currency: &str) -> Self {
        let amount = amount.round_dp(9).clamp(i64::MIN.into(), i64::MAX.into());
        let units = amount.trunc().to_i64().unwrap_or_default();
        let nanos = (amount.fract() * Decimal::from(NANOS)).to_i32().unwrap_or_default();
        Self { currency: currency.to_owned(), units, nanos }
    }

    /// The amount, exactly.
    pub fn amount(&self) -> Decimal {
        (Decimal::from(self.units) + Decimal::new(self.nanos.into(), 9)).normalize()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn money_keeps_its_sign_in_both_parts() {
        let money = Money::new(Decimal::new(-175, 2), "EUR");
        assert_eq!((money.units, money.nanos, money.amount()), (-1, -750_000_000, Decimal::new(-175, 2)));
    }

    #[test]
    fn impossible_times_are_invalid_arguments() {
        for (seconds, nanos) in [(i64::MAX, 0), (-1, 0), (0, -1), (0, i32::MAX)] {
            let refusal = from_timestamp(Some(prost_types::Timestamp { seconds, nanos })).unwrap_err();
            assert_eq!(refusal.code(), tonic::Code::InvalidArgument);
        }
    }
}
