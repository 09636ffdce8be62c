//! One provider, with its contract, past and inbound traffic boiled down to what a level buys.

use burstline_billing::{Direction, Piece, Rate};

use super::Curve;
use crate::{Allotment, Problem, Supply};

pub(crate) struct Carrier<'a> {
    pub(crate) supply: &'a Supply,
    pub(crate) curve: Curve,
    /// The highest capacity of any slot, cut to the highest demand.
    pub(crate) capacity: f64,
    /// The most inbound traffic that is added to any sample.
    pub(crate) most_added: f64,
    /// The samples that are not billed, past ones included.
    pub(crate) free: usize,
    /// The same, less the reserve.
    pub(crate) usable: usize,
    /// The past samples above the lowest level, from the highest down.
    pub(crate) past: Vec<f64>,
    /// For each slot, or empty if every slot has `capacity`.
    capacities: Vec<f64>,
    /// The inbound traffic that enters each sample, or empty if none does.
    inbound: Vec<f64>,
    /// Whether it is added to the outbound, and not just compared with it.
    adds: bool,
    /// The billed rate that inbound traffic sets by itself.
    paid: Rate,
    pieces: Vec<Piece>,
}

/// The highest sample once `skipped` are set aside, or zero if none is left.
fn highest_but(samples: &mut [Rate], skipped: usize) -> Rate {
    let place = samples.len().checked_sub(skipped.saturating_add(1));
    place.map_or(Rate::ZERO, |place| *samples.select_nth_unstable(place).1)
}

impl<'a> Carrier<'a> {
    pub(crate) fn new(supply: &'a Supply, asked: &[Rate]) -> Self {
        let (slots, direction) = (asked.len(), supply.sampling.direction);
        let free_of =
            |past: &[Rate]| supply.free_slots.unwrap_or(supply.sampling.free_slots(past.len() + slots));
        let free = free_of(&supply.past);
        let usable = free.saturating_sub(supply.reserve);
        let top = supply.capacity.min(asked.iter().copied().max().unwrap_or_default());
        let mut capacities = vec![top; if supply.outages.is_empty() { 0 } else { slots }];
        for outage in &supply.outages {
            let within = capacities.iter_mut().take(outage.slots.end).skip(outage.slots.start);
            within.for_each(|capacity| *capacity = outage.capacity.min(*capacity));
        }
        let top = capacities.iter().copied().max().unwrap_or(top);
        let with_inbound = |past: &[Rate]| highest_but(&mut [past, &supply.inbound].concat(), free_of(past));
        let enters = matches!(direction, Direction::Sum | Direction::MaxPerSample)
            && supply.inbound.iter().any(|rate| *rate > Rate::ZERO);
        let inbound = if enters { supply.inbound.as_slice() } else { &[] };
        let mut carrier = Self {
            supply,
            curve: Curve::point(0.0, 0.0),
            capacity: top.mbps(),
            most_added: 0.0,
            free,
            usable,
            past: Vec::new(),
            capacities: capacities.into_iter().map(Rate::mbps).collect(),
            inbound: inbound.iter().map(|rate| rate.mbps()).collect(),
            adds: enters && direction == Direction::Sum,
            paid: match direction {
                Direction::In => with_inbound(&supply.past),
                Direction::MaxOfPercentiles => with_inbound(&supply.past_inbound),
                _ => Rate::ZERO,
            },
            pieces: supply.tariff.pieces(),
        };
        if direction == Direction::In {
            carrier.curve = Curve::point(carrier.capacity, carrier.tariff_at(carrier.paid));
            carrier.usable = 0;
            return carrier;
        }
        let floor = highest_but(&mut [&supply.past, inbound].concat(), usable).max(carrier.paid);
        let most_inbound = inbound.iter().copied().max().unwrap_or_default();
        let ceiling = if carrier.adds { top + most_inbound } else { top.max(most_inbound) };
        let reachable = || {
            let fullest = |(slot, asked): (usize, &Rate)| (*asked).min(supply.capacity_at(slot));
            let rates: Vec<Rate> = asked.iter().enumerate().map(fullest).collect();
            highest_but(&mut carrier.samples(&rates), usable)
        };
        carrier.curve = Curve::new(&carrier.pieces, floor, ceiling.max(floor), reachable);
        carrier.most_added = if carrier.adds { most_inbound.mbps() } else { 0.0 };
        let past = supply.past.iter().map(|rate| rate.mbps());
        carrier.past = past.filter(|rate| *rate > carrier.curve.floor()).collect();
        carrier.past.sort_unstable_by(|a, b| b.total_cmp(a));
        carrier
    }

    pub(crate) fn capacity_at(&self, slot: usize) -> f64 {
        self.capacities.get(slot).copied().unwrap_or(self.capacity)
    }

    /// The highest sample that a burst can make.
    pub(crate) fn widest(&self) -> f64 {
        self.capacity + self.most_added
    }

    /// Whether inbound traffic enters its samples, so that no two slots are alike.
    pub(crate) fn has_inbound(&self) -> bool {
        !self.inbound.is_empty()
    }

    /// The inbound traffic that enters a slot's sample. A lower level spends a free slot there.
    pub(crate) fn inbound_at(&self, slot: usize) -> f64 {
        self.inbound.get(slot).copied().unwrap_or_default()
    }

    /// The part of the level that inbound traffic takes from outbound.
    pub(crate) fn added_at(&self, slot: usize) -> f64 {
        if self.adds { self.inbound[slot] } else { 0.0 }
    }

    /// What it can carry in a slot without a burst.
    pub(crate) fn room(&self, slot: usize, level: f64) -> f64 {
        (level - self.added_at(slot)).max(0.0).min(self.capacity_at(slot))
    }

    /// The planned slots that may go above a level. A higher level gives past ones back.
    pub(crate) fn budget(&self, level: f64) -> usize {
        let budget = self.usable.saturating_sub(self.past.partition_point(|rate| *rate > level));
        budget.min(Problem::MAX_SLOTS)
    }

    /// The lowest level at which `bursts` planned slots may go above it.
    pub(crate) fn level_for(&self, bursts: usize) -> f64 {
        let level = |spent: usize| self.past.get(spent).copied().unwrap_or(self.curve.floor());
        self.usable.checked_sub(bursts).map_or(f64::INFINITY, level)
    }

    /// Whether the two differ only in one price each.
    pub(crate) fn is_twin_of(&self, other: &Self) -> bool {
        let range = |carrier: &Self| match carrier.curve.segments[..] {
            [only] if !carrier.has_inbound() => Some((only.from, only.to)),
            _ => None,
        };
        range(self).is_some_and(|own| Some(own) == range(other))
            && (self.capacity, self.usable) == (other.capacity, other.usable)
            && (&self.past, &self.capacities) == (&other.past, &other.capacities)
    }

    /// The planned samples that these outbound rates give, and then the past ones.
    fn samples(&self, rates: &[Rate]) -> Vec<Rate> {
        let mut samples = [rates, &self.supply.past].concat();
        if self.has_inbound() {
            for (sample, inbound) in samples.iter_mut().zip(&self.supply.inbound) {
                *sample = if self.adds { *sample + *inbound } else { (*sample).max(*inbound) };
            }
        }
        samples
    }

    fn piece(&self, rate: Rate) -> usize {
        self.pieces.partition_point(|piece| piece.from <= rate) - 1
    }

    fn tariff_at(&self, rate: Rate) -> f64 {
        let piece = self.pieces[self.piece(rate)];
        piece.cost + piece.slope * rate.saturating_sub(piece.from).mbps()
    }

    /// An allotment's cost before its lines are rounded.
    pub(crate) fn unrounded(&self, part: &Allotment) -> f64 {
        let level =
            if self.supply.sampling.direction == Direction::In { part.percentile } else { part.level };
        self.tariff_at(part.percentile).max(self.tariff_at(level))
    }

    /// The highest rate that costs no more than `rate`, without passing a dearer one on the way.
    fn paid_up_to(&self, rate: Rate) -> Rate {
        let index = self.piece(rate);
        let tariff = &self.supply.tariff;
        match self.pieces.get(index + 1) {
            _ if self.pieces[index].slope > 0.0 => rate,
            None => rate.max(self.supply.capacity),
            Some(next) if tariff.cost(next.from) == tariff.cost(rate) => self.paid_up_to(next.from),
            Some(next) => next.from.saturating_sub(Rate::from_bps(1)),
        }
    }

    /// Bills outbound rates.
    pub(crate) fn allot(&self, rates: Vec<Rate>) -> Allotment {
        let Supply { tariff, sampling, capacity, past, .. } = self.supply;
        if sampling.direction == Direction::In {
            let (billed, bursts) = (self.paid, vec![false; rates.len()]);
            return Allotment {
                level: *capacity,
                percentile: billed,
                cost: tariff.cost(billed),
                bursts_allowed: 0,
                bursts,
                rates,
            };
        }
        let samples = self.samples(&rates);
        let mut ranked = samples.clone();
        let billed = highest_but(&mut ranked, self.free).max(self.paid);
        let held =
            if self.usable == self.free { billed } else { highest_but(&mut ranked, self.usable).max(billed) };
        let level = self.paid_up_to(held);
        let (cost, at_worst) = (tariff.cost(billed), tariff.cost(held));
        Allotment {
            level,
            percentile: billed,
            cost: if at_worst.amount() > cost.amount() { at_worst } else { cost },
            bursts_allowed: self.usable - past.iter().filter(|rate| **rate > level).count(),
            bursts: samples[..rates.len()].iter().map(|sample| *sample > level).collect(),
            rates,
        }
    }
}
