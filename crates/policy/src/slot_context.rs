//! One slot, as every policy sees it. Rates are in Mbps.

use burstline_billing::{Direction, Name, Rate, Site, Slot};

use crate::{
    Baseline, ClassSplit, Decision, Reason, Target,
    baseline::to_rates,
    classes::ClassSlot,
    margins::Margins,
    prices::{Filling, Prices, Unclassed, fill_cheapest, fill_evenly},
    provider_samples::ProviderSamples,
};

/// The demand that stands in for none, so that a silent slot still has shares.
pub(crate) const TRICKLE: f64 = 1e-6;

/// What is known as a slot is split.
#[derive(Debug)]
pub(crate) struct SlotContext<'a> {
    pub(crate) site: &'a Site,
    pub(crate) samples: &'a [ProviderSamples],
    pub(crate) slot: Slot,
    /// At least [`TRICKLE`].
    pub(crate) demand: f64,
    /// How it divides. `None` if all traffic may use every link.
    pub(crate) classes: Option<ClassSlot<'a>>,
    /// For the error of this demand.
    pub(crate) margins: Margins,
    /// For the error that demands usually have, by which past samples are judged.
    pub(crate) usual: Margins,
    /// What outages leave of each capacity.
    pub(crate) capacities: Vec<f64>,
    /// The highest mean that each provider can still reach with its headroom kept. One that has carried 2 Gbps
    /// for half the slot, on a link that may take 10, can reach 6.
    pub(crate) safe: Vec<f64>,
    pub(crate) sent: Vec<f64>,
    pub(crate) stale: bool,
    /// The last decision, if it was for this slot or the one before.
    pub(crate) last: Option<&'a (Slot, Decision)>,
}

/// A policy's answer, before rounding.
#[derive(Debug)]
pub(crate) struct Proposal {
    pub(crate) loads: Vec<f64>,
    /// As outbound rates.
    pub(crate) levels: Vec<f64>,
    pub(crate) bursts: Vec<bool>,
    /// The loads are what the last decision's shares lead to, and those stay.
    pub(crate) keeps_shares: bool,
    pub(crate) limit: Option<f64>,
    pub(crate) reason: Reason,
    /// Pairs of a class and a provider whose burst it forces.
    pub(crate) forced_by_class: Vec<(usize, usize)>,
}

impl Proposal {
    pub(crate) fn new(loads: Vec<f64>, levels: Vec<f64>, bursts: Vec<bool>, reason: Reason) -> Self {
        Self { loads, levels, bursts, keeps_shares: false, limit: None, reason, forced_by_class: Vec::new() }
    }
}

impl SlotContext<'_> {
    pub(crate) fn providers(&self) -> std::ops::Range<usize> {
        0..self.samples.len()
    }

    /// The names of the providers for which `chosen` holds.
    pub(crate) fn names(&self, chosen: &[bool]) -> Vec<Name> {
        self.providers().filter(|i| chosen[*i]).map(|i| self.site.providers()[i].name.clone()).collect()
    }

    /// Each provider's share in the last decision. `None` if there is none, if it could send nothing, or if it
    /// uses a provider that is down by now.
    pub(crate) fn last_shares(&self) -> Option<Vec<f64>> {
        let shares: Vec<f64> = self.last?.1.targets.iter().map(|target| target.share).collect();
        let mut used = self.providers().filter(|i| shares[*i] > 0.0).peekable();
        (used.peek().is_some() && used.all(|i| self.capacities[i] > 0.0)).then_some(shares)
    }

    /// A planned level, or what the commit and the past have fixed if that is more.
    pub(crate) fn billed(&self, i: usize, planned: f64) -> f64 {
        planned.max(self.samples[i].floor(self.samples[i].free_slots(self.slot)))
    }

    /// The same, or what the provider's own clock may bill by now if that is more.
    pub(crate) fn paid(&self, i: usize, planned: f64) -> f64 {
        planned.max(self.usual.paid(&self.samples[i], self.samples[i].free_slots(self.slot)))
    }

    /// The outbound rate that keeps a provider's sample at a billed rate.
    pub(crate) fn outbound(&self, i: usize, billed: f64) -> f64 {
        match self.samples[i].direction() {
            Direction::In => self.capacities[i],
            _ => (billed - self.samples[i].added(self.slot)).max(0.0),
        }
    }

    pub(crate) fn prices(&self) -> Vec<&Prices> {
        self.samples.iter().map(|samples| &samples.prices).collect()
    }

    /// A split that follows no plan.
    pub(crate) fn baseline(&self, baseline: Baseline, reason: Reason) -> Proposal {
        let mut filling: Box<dyn Filling> = match &self.classes {
            Some(classes) => Box::new(classes.allocation(1.0, self.margins.usable)),
            None => Box::new(Unclassed::new(self.samples.len(), self.demand)),
        };
        baseline.fill(filling.as_mut(), &self.safe, &self.prices());
        filling.fill_evenly(&self.capacities);
        let levels = self.providers().map(|i| self.outbound(i, self.billed(i, 0.0))).collect();
        Proposal::new(filling.loads(), levels, vec![false; self.samples.len()], reason)
    }

    /// Sends `rest` where it is cheapest, and then into the headroom. Whoever it takes over its
    /// level bursts, and the reason says so.
    pub(crate) fn overflow(&self, split: &mut Proposal, rest: f64) {
        if rest < TRICKLE / 2.0 {
            return;
        }
        let rest = fill_cheapest(&mut split.loads, &self.safe, |i| &self.samples[i].prices, rest);
        fill_evenly(&mut split.loads, &self.capacities, rest);
        let over = |i: usize| !split.bursts[i] && split.loads[i] > split.levels[i] + TRICKLE;
        let passed: Vec<bool> = self.providers().map(over).collect();
        if passed.contains(&true) {
            split.reason = Reason::Overflow { providers: self.names(&passed) };
            split.bursts.iter_mut().zip(passed).for_each(|(burst, passed)| *burst |= passed);
        }
    }

    /// Raises each load to what has been sent already, and takes that from the others.
    pub(crate) fn honour_sent(&self, loads: &mut [f64]) {
        let total: f64 = loads.iter().sum();
        let sent: Vec<f64> = self.providers().map(|i| self.sent[i].min(self.capacities[i])).collect();
        let rest = total - sent.iter().sum::<f64>();
        if rest > 0.0 && sent.iter().zip(&*loads).any(|(sent, load)| sent > load) {
            let wanted = loads.to_vec();
            loads.copy_from_slice(&sent);
            fill_evenly(loads, &wanted, rest);
        }
    }

    /// Sends each class by its links, so that the providers' loads are as near to the proposal's as the classes
    /// allow. The loads become what that comes to.
    fn allocate(&self, classes: &ClassSlot, proposal: &mut Proposal) -> Vec<ClassSplit> {
        let admitted = proposal.limit.map_or(1.0, |limit| (limit / self.demand).min(1.0));
        let mut allocation = classes.allocation(admitted, self.margins.usable);
        allocation.fill(&proposal.loads);
        let under_levels = proposal.levels.iter().zip(&self.safe).map(|(level, safe)| level.min(*safe));
        allocation.fill_evenly(&under_levels.collect::<Vec<_>>());
        allocation.fill_cheapest(&self.safe, &self.prices());
        allocation.set_link_capacities(classes.link_capacities.clone());
        allocation.fill_evenly(&self.capacities);
        proposal.loads = allocation.loads();

        let split = |(class, shares): (usize, Vec<f64>)| {
            let forced = proposal.forced_by_class.iter().filter(|(by, _)| *by == class);
            ClassSplit {
                demand: classes.demands[class].into(),
                shares,
                excess: allocation.excess(class).into(),
                forced_bursts: forced.map(|(_, provider)| *provider).collect(),
            }
        };
        let splits: Vec<ClassSplit> = allocation.shares().into_iter().enumerate().map(split).collect();
        let congested =
            self.site.classes().iter().zip(&splits).filter(|(_, split)| split.excess > Rate::ZERO);
        let congested: Vec<Name> = congested.map(|(class, _)| class.name.clone()).collect();
        if !congested.is_empty() {
            proposal.reason = Reason::ClassCongested { classes: congested };
        }
        splits
    }

    pub(crate) fn decision(&self, mut proposal: Proposal, demand: Rate) -> Decision {
        let classes =
            self.classes.as_ref().map_or(Vec::new(), |classes| self.allocate(classes, &mut proposal));
        let Proposal { loads, levels, bursts, keeps_shares, limit, reason, .. } = proposal;
        let (carried, capacity) = (loads.iter().sum::<f64>(), self.capacities.iter().sum::<f64>());
        let limit = limit.filter(|limit| *limit < capacity.min(Rate::MAX.mbps() / 2.0));
        // With nothing to carry, as under a limit of zero, the shares still have to say something.
        let (weights, whole) = if carried > 0.0 { (&loads, carried) } else { (&self.capacities, capacity) };
        let fresh = || weights.iter().map(|weight| if whole > 0.0 { weight / whole } else { 0.0 }).collect();
        let shares: Vec<f64> = keeps_shares.then(|| self.last_shares()).flatten().unwrap_or_else(fresh);
        let target = |(i, rate)| Target {
            rate,
            share: shares[i],
            level: Rate::from_mbps(levels[i]),
            burst: bursts[i],
        };
        let targets = to_rates(&loads, demand).into_iter().enumerate().map(target).collect();
        let reason = match limit {
            Some(limit)
                if self.demand > limit + TRICKLE && !bursts.contains(&true) && reason != Reason::Stale =>
            {
                Reason::Shed { rate_limit: Rate::from_mbps(limit) }
            }
            None if self.demand > capacity + TRICKLE => {
                Reason::Congested { capacity: Rate::from_mbps(capacity) }
            }
            _ => reason,
        };
        Decision { demand, targets, rate_limit: limit.map(Rate::from_mbps), reason, classes }
    }
}
