//! From the times in a file's cells to instants: the order of dates, the zone, and clock changes.

use jiff::{
    Timestamp,
    civil::DateTime,
    tz::{AmbiguousOffset, Offset, TimeZone},
};

use crate::{
    DateOrder, ReadOptions, RepeatedHour,
    cells::moment::{DAY, Moment, Zone, midnight},
    error::{ImportError, Place, Result},
};

/// Stands for the time of a row that is left out.
pub(crate) const OMITTED: i64 = i64::MIN;

const ORDERS: [(DateOrder, &str); 3] =
    [(DateOrder::Dmy, "dmy"), (DateOrder::Mdy, "mdy"), (DateOrder::Ymd, "ymd")];

/// The instant that many milliseconds after 1970.
pub(crate) fn instant(millis: i64) -> Timestamp {
    Timestamp::from_millisecond(millis).unwrap_or_default()
}

fn civil(millis: i64) -> DateTime {
    Offset::UTC.to_datetime(instant(millis))
}

/// Each row's time, in milliseconds since 1970.
pub(crate) fn resolve(
    mut moments: Vec<Moment>,
    places: &[Place],
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<Vec<i64>> {
    settle_dates(&mut moments, places, options.date_order, warnings)?;
    if let Some(zone) = &options.timezone {
        return localise(&moments, places, zone, options.repeated_hour);
    }
    if let Some(row) = moments.iter().position(|moment| moment.zone == Zone::Unclear) {
        let advice = "the time zone's name does not settle its offset; name the zone with --file-timezone";
        return Err(ImportError::at(places[row], advice));
    }
    let warning = "the times have no zone and are read as UTC; --file-timezone names another";
    if moments.iter().any(|moment| moment.zone == Zone::Local) && !warnings.iter().any(|w| w == warning) {
        warnings.push(warning.into());
    }
    Ok(moments.iter().map(|moment| moment.millis).collect())
}

fn settle_dates(
    moments: &mut [Moment],
    places: &[Place],
    given: Option<DateOrder>,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let mut dates: Vec<([u16; 3], Place)> = Vec::new();
    for (moment, place) in moments.iter().zip(places) {
        dates.extend(
            moment.date.filter(|date| dates.last().is_none_or(|last| last.0 != *date)).map(|d| (d, *place)),
        );
    }
    if !dates.is_empty() {
        let order = date_order(&dates, given, warnings)?;
        for moment in moments {
            moment.millis += moment.date.take().and_then(|date| midnight(date, order)).unwrap_or(0);
        }
    }
    Ok(())
}

/// The one order in which every date exists or, failing that, in which the days follow one another.
fn date_order(
    dates: &[([u16; 3], Place)],
    given: Option<DateOrder>,
    warnings: &mut Vec<String>,
) -> Result<DateOrder> {
    let shown = |[a, b, c]: [u16; 3]| format!("{a:02}/{b:02}/{c:02}");
    let mut readings: Vec<(DateOrder, &str, Vec<i64>)> = ORDERS
        .into_iter()
        .filter(|(order, _)| given.is_none_or(|given| given == *order))
        .map(|(order, word)| (order, word, Vec::new()))
        .collect();
    for &(date, place) in dates {
        readings.retain_mut(|(order, _, days)| midnight(date, *order).map(|day| days.push(day)).is_some());
        if readings.is_empty() {
            let which = if given.is_some() { "that --date-order gives" } else { "of the dates above it" };
            return Err(ImportError::at(place, format!("{} is no date in the order {which}", shown(date))));
        }
    }
    readings.dedup_by(|a, b| a.2 == b.2);
    if let [(order, ..)] = readings[..] {
        return Ok(order);
    }
    let (date, place) = dates[0];
    let choices: Vec<String> =
        readings.iter().map(|(_, word, days)| format!("{word} for {}", civil(days[0]).date())).collect();
    readings.retain_mut(|(_, _, days)| {
        days.sort_unstable();
        days.dedup();
        days.windows(2).filter(|pair| pair[1] - pair[0] == DAY).count() * 2 >= days.len()
    });
    if let [(order, word, _)] = readings[..] {
        warnings.push(format!(
            "{place}: dates such as {} are read as {word}, the only order in which the days follow one \
             another; --date-order names another",
            shown(date)
        ));
        return Ok(order);
    }
    let choices = choices.join(", or ");
    Err(ImportError::at(place, format!("the date {} is ambiguous; give --date-order {choices}", shown(date))))
}

fn localise(
    moments: &[Moment],
    places: &[Place],
    zone: &TimeZone,
    rule: Option<RepeatedHour>,
) -> Result<Vec<i64>> {
    let name = zone.iana_name().unwrap_or("the time zone");
    let steps = moments.windows(2).map(|pair| (pair[1].millis - pair[0].millis).signum());
    let forwards = steps.sum::<i64>() >= 0;
    let offset = |moment: &Moment| match moment.zone {
        Zone::Utc => AmbiguousOffset::Unambiguous { offset: Offset::UTC },
        _ => zone.to_ambiguous_timestamp(civil(moment.millis)).offset(),
    };
    let shift = |moment: &Moment, offset: Offset| moment.millis - i64::from(offset.seconds()) * 1000;
    let mut times = Vec::with_capacity(moments.len());
    while let Some(moment) = moments.get(times.len()) {
        let row = times.len();
        let refuse =
            |why: String| Err(ImportError::at(places[row], format!("{} {why}", civil(moment.millis))));
        match offset(moment) {
            AmbiguousOffset::Unambiguous { offset } => times.push(shift(moment, offset)),
            AmbiguousOffset::Gap { .. } => {
                return refuse(format!(
                    "does not exist in {name}, as the clocks go forward; check --file-timezone"
                ));
            }
            fold @ AmbiguousOffset::Fold { before, after } => {
                let same =
                    |other: &&Moment| offset(other) == fold && (other.millis - moment.millis).abs() < DAY;
                let run = &moments[row..row + moments[row..].iter().take_while(same).count()];
                let turn = turn(run, forwards);
                for (k, moment) in run.iter().enumerate() {
                    times.push(match (turn, rule) {
                        (Some(turn), _) => shift(moment, if (k < turn) == forwards { before } else { after }),
                        (None, Some(RepeatedHour::Earlier)) => shift(moment, before),
                        (None, Some(RepeatedHour::Later)) => shift(moment, after),
                        (None, Some(RepeatedHour::Omit)) => OMITTED,
                        (None, None) => {
                            return refuse(format!(
                                "comes twice in {name}, as the clocks go back, and the rows' order does not \
                                 tell which is meant; give --repeated-hour earlier, later or omit"
                            ));
                        }
                    });
                }
            }
        }
    }
    Ok(times)
}

/// Where rows in a repeated hour start it again, if they do so just once.
fn turn(run: &[Moment], forwards: bool) -> Option<usize> {
    if matches!(run, [first, second] if first == second) {
        return Some(1);
    }
    let against = if forwards { -1 } else { 1 };
    let mut turns = (1..run.len()).filter(|k| (run[*k].millis - run[k - 1].millis).signum() == against);
    turns.next().filter(|_| turns.next().is_none())
}
