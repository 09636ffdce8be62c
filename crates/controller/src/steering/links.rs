//! Which links may be used: their health, and operators' orders.

use std::sync::Arc;

use burstline_billing::{Link, Rate, Slot};
use burstline_policy::Outage;
use burstline_proto::v1::LinkState;
use jiff::Timestamp;

use super::normalised;
use crate::{
    SiteSettings,
    orders::{Entry, Orders},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Change {
    Orderly,
    /// A link has failed, which overrides the ramp.
    Failure,
}

#[derive(Debug, Clone, Copy)]
struct Health {
    state: LinkState,
    since: Timestamp,
    reported: Timestamp,
}

pub(crate) struct LinkStates {
    settings: Arc<SiteSettings>,
    /// Each link's provider.
    pub(super) providers: Vec<usize>,
    health: Vec<Health>,
    pub(crate) orders: Orders,
    change: Option<Change>,
}

impl LinkStates {
    pub(super) fn new(settings: Arc<SiteSettings>) -> Self {
        let providers: Vec<usize> = settings.site.links().map(|(provider, _)| provider).collect();
        let unknown =
            Health { state: LinkState::Unspecified, since: Timestamp::UNIX_EPOCH, reported: Timestamp::MIN };
        Self {
            health: vec![unknown; providers.len()],
            providers,
            settings,
            orders: Orders::default(),
            change: None,
        }
    }

    pub(crate) fn order(&mut self, entry: &Entry) {
        self.orders.apply(entry);
        self.change = self.change.max(Some(Change::Orderly));
    }

    /// Notes a link's state at `time`, unless a later one is known.
    pub(crate) fn report(&mut self, link: usize, state: LinkState, time: Timestamp) {
        let Some(health) = self.health.get_mut(link).filter(|health| health.reported <= time) else { return };
        if state == LinkState::Unspecified {
            return;
        }
        if (state == LinkState::Down) != (health.state == LinkState::Down) {
            let change = if state == LinkState::Down { Change::Failure } else { Change::Orderly };
            self.change = self.change.max(Some(change));
            health.since = time;
            let name = self.settings.site.links().nth(link).map(|(_, link)| link.name.as_str());
            tracing::warn!(site = %self.settings.site.name(), link = name, up = change == Change::Orderly, "link changed state");
        }
        (health.state, health.reported) = (state, time);
    }

    pub(super) fn take_change(&mut self) -> Option<Change> {
        self.change.take()
    }

    pub(super) fn state(&self, link: usize) -> LinkState {
        self.health[link].state
    }

    fn all(&self) -> impl Iterator<Item = (&Link, &Health)> {
        self.settings.site.links().map(|(_, link)| link).zip(&self.health)
    }

    /// Each link's capacity in Mbps, which is zero while it is drained or down.
    pub(super) fn capacities(&self, now: Timestamp) -> Vec<f64> {
        let capacity = |(link, health): (&Link, &Health)| {
            let out = health.state == LinkState::Down || self.orders.drained(&link.name, now);
            if out { 0.0 } else { link.capacity.mbps() }
        };
        self.all().map(capacity).collect()
    }

    /// Whether a link was drained or down from one time to another. In shadow mode a drain moves nothing.
    pub(super) fn is_out(&self, link: usize, from: Timestamp, to: Timestamp) -> bool {
        self.all().nth(link).is_some_and(|(link, health)| {
            let drained =
                |drain: &crate::orders::Drain| drain.links.contains(&link.name) && drain.start <= from;
            health.state == LinkState::Down && health.since <= from
                || self.settings.steering.live && self.orders.drains(to).any(drained)
        })
    }

    /// The split for routers that are on their own. It leaves out drained links, but not failed
    /// ones: a router sees for itself when those come back.
    pub(super) fn fallback(&self, now: Timestamp) -> Vec<f64> {
        let chosen = &self.settings.steering.fallback_weights;
        let open = |weight: &dyn Fn(&Link) -> f64| {
            let weight =
                |(link, _): (&Link, _)| if self.orders.drained(&link.name, now) { 0.0 } else { weight(link) };
            normalised(self.all().map(weight).collect())
        };
        open(&|link| chosen.get(&link.name).copied().unwrap_or(0.0))
            .or_else(|| open(&|link| link.capacity.mbps()))
            .unwrap_or_else(|| vec![1.0 / self.health.len() as f64; self.health.len()])
    }

    /// The weights that an operator has fixed, without links that are out.
    pub(super) fn pinned(&self, now: Timestamp) -> Option<Vec<f64>> {
        let (pin, capacities) = (self.orders.pin(now)?, self.capacities(now));
        let weight = |((link, _), capacity): ((&Link, _), &f64)| {
            pin.weights.get(&link.name).copied().filter(|_| *capacity > 0.0).unwrap_or(0.0)
        };
        normalised(self.all().zip(&capacities).map(weight).collect()).or_else(|| normalised(capacities))
    }

    /// What the policy is to plan around. A slot that an outage touches counts as wholly in it.
    pub(super) fn outages(&self, now: Timestamp) -> Vec<Outage> {
        let grid = self.settings.site.grid();
        let mut windows: Vec<(usize, Slot, Option<Slot>)> = Vec::new();
        for (index, (link, health)) in self.all().enumerate() {
            let drains = self.orders.drains(now).filter(|drain| drain.links.contains(&link.name));
            windows.extend(
                drains.map(|drain| {
                    (index, grid.slot_at(drain.start), drain.end.map(|end| grid.slot_from(end)))
                }),
            );
            if health.state == LinkState::Down {
                windows.push((index, grid.slot_at(health.since.min(now)), None));
            }
        }
        let mut outages = Vec::new();
        for provider in 0..self.settings.site.providers().len() {
            let own = || windows.iter().filter(|window| self.providers[window.0] == provider);
            let mut edges: Vec<Slot> =
                own().flat_map(|window| [Some(window.1), window.2]).flatten().collect();
            edges.sort();
            edges.dedup();
            for (k, &first) in edges.iter().enumerate() {
                let out =
                    |link| own().any(|w| w.0 == link && w.1 <= first && w.2.is_none_or(|end| first < end));
                let links = self.all().enumerate().filter(|(index, _)| self.providers[*index] == provider);
                let (lost, left): (Vec<_>, Vec<_>) = links.partition(|(index, _)| out(*index));
                if !lost.is_empty() {
                    let capacity = left.iter().map(|(_, (link, _))| link.capacity).sum::<Rate>();
                    outages.push(Outage::new(provider, first, edges.get(k + 1).copied(), capacity));
                }
            }
        }
        outages
    }
}
