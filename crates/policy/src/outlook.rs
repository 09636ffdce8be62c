//! The plan in force, as operators see it.

use burstline_billing::{Money, Rate, Slot, Totals};

use crate::{Policy, job::Plan};

/// The plan in force.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Outlook {
    /// The slot in which it was made.
    pub made: Slot,
    /// What the planned levels cost.
    pub cost: Money,
    /// For each provider.
    pub providers: Vec<ProviderOutlook>,
}

/// One provider's part in the plan in force.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ProviderOutlook {
    /// The rate that it is planned to bill.
    pub level: Rate,
    /// How many more bursts its free slots allow at that level, the reserve among them.
    pub bursts_left: usize,
    /// It takes whatever is left over, so its level is a forecast and not a limit.
    pub(crate) marginal: bool,
}

impl Policy {
    /// The plan in force, if any, with the free slots that are left by now.
    pub fn outlook(&self) -> Option<Outlook> {
        let update = self.plan.as_ref()?;
        let (levels, marginal) = match &update.plan {
            Plan::Adaptive(plan) => (&plan.levels, plan.marginal),
            Plan::Paper(plan) => (&plan.levels, None),
        };
        let margins = self.margins();
        let providers = self.books.iter().zip(levels).enumerate().map(|(i, (book, level))| {
            let free = book.free_slots(self.now);
            let level = level.max(book.floor(free));
            let left = free.saturating_sub(book.count_above(margins.tolerated(level)));
            ProviderOutlook { level: level.into(), bursts_left: left, marginal: marginal == Some(i) }
        });
        let providers: Vec<ProviderOutlook> = providers.collect();
        let costs =
            self.books.iter().zip(&providers).map(|(book, part)| book.terms.contract.tariff.cost(part.level));
        let cost = costs.collect::<Totals>().get(self.site.currency());
        Some(Outlook { made: update.made, cost, providers })
    }
}
