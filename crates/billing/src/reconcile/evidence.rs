//! Each slot's part in a bill.

use jiff::Timestamp;

use crate::{Bill, Missing, Rate, Sampling, Slot, Usage, error::keywords};

/// What a slot is to the bill.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It ranks above the billed sample, and costs nothing.
    Free,
    /// It is the billed sample.
    Billed,
    /// It ranks below the billed sample.
    Below,
    /// It has no data. It has a rank only if the contract counts gaps as zero.
    Missing,
}

keywords!(Role { Free => "free", Billed => "billed", Below => "below", Missing => "missing" });

/// One past slot of a cycle.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Evidence {
    /// When it starts.
    pub start: Timestamp,
    /// The outbound traffic of all links.
    pub outbound: Option<Rate>,
    /// The inbound traffic of all links.
    pub inbound: Option<Rate>,
    /// The sample that is ranked.
    pub sample: Option<Rate>,
    /// Its place, counted from the lowest.
    pub rank: Option<usize>,
    /// What it is to the bill.
    pub role: Role,
}

/// The rows for a bill that was made from `usage`. They are ranked as the bill ranks them.
pub(super) fn rows(bill: &Bill, sampling: Sampling, usage: &Usage) -> Vec<Evidence> {
    let end = bill.cycle.first + (bill.samples + bill.missing) as i64;
    let past = crate::Cycle { end, ..bill.cycle };
    let sampled = usage.sampled(past, bill.direction, sampling.missing);
    let row = |slot: Slot| Evidence {
        start: past.grid.start(slot),
        outbound: usage.outbound.get(slot),
        inbound: usage.inbound.get(slot),
        sample: sampled[0].1.get(slot),
        rank: None,
        role: Role::Missing,
    };
    let mut rows: Vec<Evidence> = past.slots().map(row).collect();
    let counts = |row: &&mut Evidence| row.sample.is_some() || sampling.missing == Missing::Zero;
    let mut ranked: Vec<&mut Evidence> = rows.iter_mut().filter(counts).collect();
    ranked.sort_by_key(|row| row.sample);
    for (rank, row) in (1..).zip(ranked) {
        row.rank = Some(rank);
        row.role = match row.sample {
            _ if rank == bill.rank => Role::Billed,
            None => Role::Missing,
            Some(_) if rank > bill.rank => Role::Free,
            Some(_) => Role::Below,
        };
    }
    rows
}
