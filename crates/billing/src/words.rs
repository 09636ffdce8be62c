//! Counts and shares, for messages and pages.

use std::fmt::Display;

/// A number and a noun that takes an s, as `1 slot` or `2 slots`.
pub fn counted(number: impl Display, noun: &str) -> String {
    let number = number.to_string();
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

/// A share, such as 0.123, as `12.3%`. One that rounds to zero has no sign.
pub fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0).replace("-0.0", "0.0")
}
