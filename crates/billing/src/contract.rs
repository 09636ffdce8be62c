//! A contract: when it bills, which sample it bills, and at what price.

use serde::{Deserialize, Serialize};

use crate::{Calendar, Percentile, Rank, Tariff, error::keywords};

/// Which way of traffic is billed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Direction {
    /// Towards the provider.
    #[default]
    Out,
    /// From the provider.
    In,
    /// Both, added in each sample.
    Sum,
    /// The higher of the two in each sample.
    MaxPerSample,
    /// The higher of the two percentiles.
    MaxOfPercentiles,
}

keywords!(Direction {
    Out => "out",
    In => "in",
    Sum => "sum",
    MaxPerSample => "max-per-sample",
    MaxOfPercentiles => "max-of-percentiles",
});

/// What a slot with no data counts as.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Missing {
    /// It is left out, so fewer samples are free.
    #[default]
    Omit,
    /// It is a sample of zero.
    Zero,
}

keywords!(Missing { Omit => "omit", Zero => "zero" });

/// How a cycle's traffic becomes one billed rate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sampling {
    /// The percentile that is billed.
    pub percentile: Percentile,
    /// How the percentile becomes a rank.
    pub rank: Rank,
    /// Which traffic is sampled.
    pub direction: Direction,
    /// What a gap counts as.
    pub missing: Missing,
}

impl Sampling {
    /// The place of the billed sample among `samples` sorted upwards, counted from 1.
    pub fn billed_rank(self, samples: usize) -> usize {
        self.rank.of(self.percentile, samples)
    }

    /// How many of `samples` are not billed.
    pub fn free_slots(self, samples: usize) -> usize {
        samples - self.billed_rank(samples)
    }
}

/// All the terms that decide a bill.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Contract {
    /// The cycles and their slots.
    pub calendar: Calendar,
    /// Which sample is billed.
    pub sampling: Sampling,
    /// What that sample costs.
    pub tariff: Tariff,
}

impl Contract {
    /// A contract from its three parts.
    pub fn new(calendar: Calendar, sampling: Sampling, tariff: Tariff) -> Self {
        Self { calendar, sampling, tariff }
    }
}
