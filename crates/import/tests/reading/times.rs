//! Dates, zones and clock changes.

use burstline_import::{DateOrder, ReadOptions, RepeatedHour};
use jiff::tz::TimeZone;

use crate::read::{outbound, plain, refused, usage, with};

/// A file whose rates are 1, 2, 3 and so on.
fn ramp<T: std::fmt::Display>(times: impl IntoIterator<Item = T>) -> String {
    format!("time,mbps\n{}", (1..).zip(times).map(|(k, time)| format!("{time},{k}\n")).collect::<String>())
}

fn london() -> ReadOptions {
    with(|options| options.timezone = TimeZone::get("Europe/London").ok())
}

fn autumn(clocks: &[&str]) -> String {
    ramp(clocks.iter().map(|clock| format!("2019-10-27 {clock}")))
}

#[test]
fn one_late_day_settles_the_order_of_all_dates() {
    assert_eq!(outbound(ramp(["12/06/2019 23:55", "13/06/2019 00:00"]), &plain()), "06-12 23:55 1 2");
    assert_eq!(outbound(ramp(["6/12/19 11:55 PM", "6/13/19 12:00 AM"]), &plain()), "06-12 23:55 1 2");
}

#[test]
fn days_that_follow_one_another_settle_it_with_a_warning() {
    let file = ramp(["01/06/2019 23:55", "02/06/2019 00:00"]);
    assert_eq!(outbound(&file, &plain()), "06-01 23:55 1 2");
    assert!(usage(&file, &plain()).1.contains("read as dmy"));
}

#[test]
fn an_ambiguous_date_is_refused_until_the_flag_settles_it() {
    let file = ramp(["01/06/2019 00:00", "01/06/2019 00:05"]);
    refused(&file, &plain(), &["line 2", "--date-order", "2019-06-01", "2019-01-06"]);
    assert_eq!(outbound(&file, &with(|o| o.date_order = Some(DateOrder::Mdy))), "01-06 00:00 1 2");
}

#[test]
fn dates_in_two_orders_are_refused() {
    refused(ramp(["13/06/2019 00:00", "06/14/2019 00:00"]), &plain(), &["line 3", "06/14/2019"]);
}

#[test]
fn local_times_are_utc_with_a_warning_unless_a_zone_is_named() {
    let file = ramp(["2019-06-01 01:00", "2019-06-01T00:05:00Z"]);
    assert_eq!(outbound(&file, &london()), "06-01 00:00 1 2");
    assert!(usage(ramp(["2019-06-01 01:00"]), &plain()).1.contains("--file-timezone"));
    assert_eq!(usage(ramp(["2019-06-01 01:00Z"]), &plain()).1, "");
}

#[test]
fn a_zone_name_with_several_meanings_needs_the_flag() {
    let file = ramp(["2019-06-01 01:00 BST"]);
    refused(&file, &plain(), &["line 2", "--file-timezone"]);
    assert_eq!(outbound(&file, &london()), "06-01 00:00 1");
}

#[test]
fn the_order_of_rows_settles_a_repeated_hour_either_way() {
    let hour = |hour: u32| (0..12).map(move |k| format!("2019-10-27 {hour:02}:{:02}", k * 5));
    let times: Vec<String> = [0, 1, 1, 2].into_iter().flat_map(hour).collect();
    let numbers: Vec<String> = (1..=48).map(|k| k.to_string()).collect();
    assert_eq!(outbound(ramp(&times), &london()), format!("10-26 23:00 {}", numbers.join(" ")));
    let backwards: Vec<String> = numbers.into_iter().rev().collect();
    assert_eq!(outbound(ramp(times.iter().rev()), &london()), format!("10-26 23:00 {}", backwards.join(" ")));
    refused(ramp(&times), &plain(), &["line 26", "--file-timezone"]);
}

#[test]
fn a_repeated_hour_that_comes_once_needs_the_flag() {
    let file = autumn(&["00:50", "00:55", "01:00"]);
    refused(&file, &london(), &["line 4", "--repeated-hour"]);
    let read = |rule| {
        let mut options = london();
        options.repeated_hour = Some(rule);
        outbound(&file, &options)
    };
    assert_eq!(read(RepeatedHour::Earlier), "10-26 23:50 1 2 3");
    assert_eq!(read(RepeatedHour::Later), format!("10-26 23:50 1 2 {}3", "- ".repeat(12)));
    assert_eq!(read(RepeatedHour::Omit), "10-26 23:50 1 2");
}

#[test]
fn a_repeated_hour_sorted_by_the_clock_is_refused() {
    refused(autumn(&["01:00", "01:00", "01:05", "01:05"]), &london(), &["line 2", "--repeated-hour"]);
}

#[test]
fn a_time_that_the_clocks_skip_shows_that_the_zone_is_wrong() {
    refused(ramp(["2019-03-31 00:55", "2019-03-31 01:00"]), &london(), &["line 3", "does not exist"]);
}
