//! One site's closed loop, as a state machine that is handed the time and touches nothing else.
//!
//! Only a slot's mean is billed. So at each correction the [`Pilot`] asks the policy again, with a
//! firmer estimate of the demand, and then sets the weights that make up the difference between
//! each provider's target and what it has carried so far.

mod books;
mod gauge;
mod links;
mod meter;
mod response;
mod split;
mod status;
mod weights;

#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use burstline_accounting::Recorded;
use burstline_billing::{Name, Slot};
use burstline_policy::Policy;
use burstline_proto::v1::{self, Mode, Outcome};
use jiff::Timestamp;

use self::{gauge::Gauge, links::LinkStates, weights::Ramp};
pub(crate) use self::{split::Split, weights::normalised};
use crate::SiteSettings;

/// Counters are stale after two intervals and this much more.
const STALE_AFTER: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Default)]
struct Router {
    subscriptions: usize,
    acknowledged: Option<(Timestamp, v1::Acknowledgement)>,
}

pub(crate) struct Pilot {
    settings: Arc<SiteSettings>,
    epoch: u64,
    pub(crate) policy: Policy,
    pub(crate) links: LinkStates,
    gauge: Gauge,
    routers: BTreeMap<Name, Router>,
    ramp: Ramp,
    weights: Vec<f64>,
    current: Option<Arc<Split>>,
    /// The counters' time from which the next correction is due.
    next_correction: Timestamp,
    /// The last split of each slot that is not in the books yet.
    pending: BTreeMap<Slot, Arc<Split>>,
    /// The policy has been told of every slot before this one.
    booked: Slot,
    /// The earliest slot that has changed since it was told.
    rebook: Option<Slot>,
    refused: u64,
}

fn later(time: Timestamp, duration: Duration) -> Timestamp {
    time.saturating_add(duration).unwrap_or(time)
}

impl Pilot {
    /// A pilot that knows nothing yet: all of the history is [unbooked](Pilot::unbooked).
    pub(crate) fn new(settings: Arc<SiteSettings>, epoch: u64, now: Timestamp) -> Self {
        let (site, steering) = (&settings.site, &settings.steering);
        let links = LinkStates::new(settings.clone());
        Self {
            epoch,
            policy: Policy::new(site.clone(), settings.policy),
            gauge: Gauge::new(site.grid(), site.links().count()),
            routers: settings.routers().into_iter().map(|name| (name, Router::default())).collect(),
            ramp: Ramp::new(steering.ramp.as_secs_f64(), steering.interval.as_secs_f64()),
            weights: links.fallback(now),
            links,
            current: None,
            next_correction: now,
            pending: BTreeMap::new(),
            booked: site.grid().slot_at(now),
            rebook: Some(Slot(i64::MIN)),
            refused: 0,
            settings,
        }
    }

    /// Ramps on from the split that an earlier controller left, or else from the fallback under
    /// the orders as they now stand.
    pub(crate) fn resume_from(&mut self, last: Option<&v1::ExplainSlotResponse>, now: Timestamp) {
        self.weights = self.links.fallback(now);
        let Some(last) = last else { return };
        let providers = self.settings.site.providers();
        let rate = |index: usize| {
            let part = last.providers.iter().find(|part| part.provider == providers[index].name.as_str());
            part.map_or(0.0, |part| part.target_bps as f64)
        };
        let capacities = self.links.capacities(now);
        let links = weights::Links { providers: &self.links.providers, capacities: &capacities };
        if let Some(weights) = normalised(links.spread(rate)).filter(|_| last.mode() == Mode::Live) {
            self.weights = weights;
        }
    }

    /// The policy, once it knows of the outages as they stand.
    pub(crate) fn policy_at(&mut self, now: Timestamp) -> &mut Policy {
        self.policy.set_outages(self.links.outages(now));
        &mut self.policy
    }

    /// Takes in what the ledger made of a report.
    pub(crate) fn observe(&mut self, recorded: &Recorded) {
        recorded.intervals.iter().for_each(|interval| self.gauge.add(interval));
        self.refused += recorded.refusals.len() as u64 + u64::from(recorded.impossible);
        if let Some(slot) = recorded.changed_from {
            self.rebook_from(slot);
        }
    }

    pub(crate) fn count_subscription(&mut self, router: &Name, change: isize) {
        if let Some(router) = self.routers.get_mut(router) {
            router.subscriptions = router.subscriptions.saturating_add_signed(change);
        }
    }

    pub(crate) fn acknowledge(
        &mut self,
        router: &Name,
        acknowledgement: v1::Acknowledgement,
        now: Timestamp,
    ) {
        if let Some(router) = self.routers.get_mut(router) {
            router.acknowledged = Some((now, acknowledgement));
        }
        // Routers that have gone quiet are left out. If the rest do not all follow our weights,
        // the traffic teaches nothing about them.
        let heard = self.routers.values().filter_map(|router| router.acknowledged.as_ref());
        let heard: Vec<_> =
            heard.filter(|(time, _)| later(*time, self.settings.steering.hold) > now).collect();
        let weight = |(index, (_, link)): (usize, (usize, &burstline_billing::Link))| {
            let each = heard
                .iter()
                .map(|(_, heard)| status::installed(heard, &link.name).unwrap_or(self.weights[index]));
            each.sum::<f64>()
        };
        let weights = normalised(self.settings.site.links().enumerate().map(weight).collect());
        let following = heard.iter().all(|(_, heard)| heard.outcome() == Outcome::Applied);
        self.gauge.set_installed(now, weights.filter(|_| following));
    }

    /// The time up to which every link that is in use has been read, unless that is too long ago.
    fn read(&self, now: Timestamp) -> Option<Timestamp> {
        let in_use =
            self.gauge.links.iter().zip(self.links.capacities(now)).filter(|(_, capacity)| *capacity > 0.0);
        let read = in_use.map(|(meter, _)| meter.read()).min()??;
        (later(read, self.patience()) >= now).then_some(read)
    }

    fn patience(&self) -> Duration {
        2 * self.settings.steering.interval + STALE_AFTER
    }

    /// When a split is due even if nothing is heard: at the slot's end, at a change of orders, or
    /// when a correction is overdue.
    pub(crate) fn deadline(&self, now: Timestamp) -> Timestamp {
        let Some(current) = &self.current else { return now };
        let end = self.settings.site.grid().start(current.slot + 1);
        let orders = self.links.orders.next_change(current.issued).unwrap_or(end);
        end.min(orders).min(later(current.issued, self.patience()))
    }

    /// A new split, if one is due.
    pub(crate) fn steer(&mut self, now: Timestamp) -> Option<Arc<Split>> {
        let read = self.read(now);
        let change = self.links.take_change();
        // The second test is for a clock that was set back.
        let timed =
            now >= self.deadline(now) || self.current.as_ref().is_some_and(|current| now < current.issued);
        if change.is_none() && !timed && read.is_none_or(|read| read.min(now) < self.next_correction) {
            return None;
        }
        let split = Arc::new(self.split(now, read, change == Some(links::Change::Failure)));

        let (start, interval) =
            (self.settings.site.grid().start(split.slot), self.settings.steering.interval);
        let since = read.and_then(|read| Duration::try_from(read.min(now).duration_since(start)).ok());
        let made = since.map_or(0, |since| since.as_millis() / interval.as_millis().max(1) + 1);
        self.next_correction = later(start, interval.saturating_mul(made as u32));
        self.pending.insert(split.slot, split.clone());
        self.current = Some(split.clone());
        Some(split)
    }
}
