//! Telling the policy what the ledger holds. Free slots are charged from this, never from targets.

use std::sync::Arc;

use burstline_accounting::Traffic;
use burstline_billing::{Rate, Slot};
use burstline_policy::Measurement;
use burstline_proto::v1::Mode;
use jiff::Timestamp;

use super::{Pilot, Split};

/// The policy is given the cycle under way and this many before it, or this many days if more.
const HISTORY: (i64, i64) = (2, 70);
/// With very short slots, those days would be more than any forecast uses.
const HISTORY_SLOTS: i64 = 110_000;

impl Pilot {
    pub(crate) fn rebook_from(&mut self, slot: Slot) {
        if slot < self.booked {
            self.rebook = Some(self.rebook.map_or(slot, |known| known.min(slot)));
        }
    }

    /// The slot before which all readings are in, or have been waited for long enough.
    fn complete(&self, now: Timestamp) -> Slot {
        let overdue = now.saturating_sub(self.patience()).unwrap_or(now);
        self.settings.site.grid().slot_at(self.read(now).map_or(overdue, |read| read.min(now)))
    }

    /// Whether the last slot's readings are still on their way, so that a plan had better wait.
    pub(crate) fn awaits_readings(&self, now: Timestamp) -> bool {
        self.booked < self.settings.site.grid().slot_at(now) && self.read(now).is_some()
    }

    /// The links that were out of use all through a slot, and were not read to its end.
    pub(crate) fn idle_and_unread(&self, slot: Slot) -> Vec<usize> {
        let grid = self.settings.site.grid();
        let (start, end) = (grid.start(slot), grid.start(slot + 1));
        let unread = |link: &usize| self.gauge.links[*link].read().is_none_or(|read| read < end);
        (0..self.gauge.links.len())
            .filter(unread)
            .filter(|link| self.links.is_out(*link, start, end))
            .collect()
    }

    pub(crate) fn has_unbooked(&self, now: Timestamp) -> bool {
        self.rebook.is_some() || self.complete(now) > self.booked
    }

    /// The slots that the policy is to be told of, first and end. They count as told from now on,
    /// so a caller that fails must [give them back](Pilot::rebook_from).
    pub(crate) fn unbooked(&mut self, now: Timestamp) -> Option<(Slot, Slot)> {
        let (site, end) = (&self.settings.site, self.complete(now).max(self.booked));
        let first = self.rebook.take().unwrap_or(self.booked);
        self.booked = end;
        if first + 1 >= end {
            return (first < end).then_some((first, end));
        }
        let cycles =
            site.providers().iter().map(|provider| provider.terms_at(end).contract.calendar.cycle_at(end));
        let earliest =
            cycles.map(|cycle| cycle.first - HISTORY.0 * (cycle.slot_count() as i64 * 5 / 4)).min();
        let days = end - (HISTORY.1 * site.grid().slots_per_day()).min(HISTORY_SLOTS);
        Some((first.max(earliest.map_or(days, |earliest| earliest.min(days))), end))
    }

    /// Tells the policy of `traffic`. Returns the last split of each slot in it that was still
    /// pending, with what providers would have carried if that was in shadow mode.
    pub(crate) fn book(&mut self, traffic: &Traffic) -> Vec<(Arc<Split>, Vec<Rate>)> {
        let (first, end) = (traffic.demand.first(), traffic.demand.end());
        let later = self.pending.split_off(&end);
        let done = std::mem::replace(&mut self.pending, later);
        let shadow_of = |split: &Split| {
            let demand = traffic.demand.get(split.slot).filter(|_| split.target.mode() == Mode::Shadow);
            demand.map(|demand| split.carried(demand)).unwrap_or_default()
        };
        let known = |slot: &Slot| {
            traffic.demand.get(*slot).is_some()
                || traffic.providers.iter().any(|usage| usage.outbound.get(*slot).is_some())
        };
        // History may start long before the first sample, and those slots are not gaps.
        let start = if end - first > 1 { first.until(end).find(known).unwrap_or(end) } else { first };
        for slot in start.until(end) {
            let fresh = done.get(&slot).map(|split| shadow_of(split)).unwrap_or_default();
            let outbound =
                traffic.providers.iter().zip(&traffic.shadow).enumerate().map(|(index, (usage, stored))| {
                    // In shadow mode the policy lives with its own choices, as it would if it were live.
                    let shadow = fresh.get(index).copied().or(stored.get(slot));
                    shadow.filter(|_| !self.settings.steering.live).or(usage.outbound.get(slot))
                });
            let measurement = Measurement::new(
                traffic.demand.get(slot),
                outbound.collect(),
                traffic.providers.iter().map(|usage| usage.inbound.get(slot)).collect(),
            );
            self.policy.record(slot, &measurement);
        }
        done.into_values().map(|split| (split.clone(), shadow_of(&split))).collect()
    }
}

impl Split {
    /// What each provider would carry of `demand` under this split's shares and limit.
    fn carried(&self, demand: Rate) -> Vec<Rate> {
        let sent = self.decision.rate_limit.map_or(demand, |limit| limit.min(demand));
        self.decision.targets.iter().map(|target| sent.scaled(target.share)).collect()
    }
}
