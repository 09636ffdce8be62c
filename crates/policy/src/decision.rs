//! A slot's split, and why it was chosen.

use std::fmt;

use burstline_billing::{Name, Rate};

use crate::baseline::to_rates;

/// One provider's part in a slot.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Target {
    /// The mean outbound rate to send it.
    pub rate: Rate,
    /// Its share of the traffic. Shares add up to 1 even with no demand, unless every link is down.
    /// Where shares are kept within a slot, it is that of the traffic still to come.
    pub share: f64,
    /// The outbound rate that it can carry without spending a free slot.
    pub level: Rate,
    /// It spends a free slot.
    pub burst: bool,
}

/// How to split a slot.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Decision {
    /// The demand that was split: zero if nothing at all is known of it.
    pub demand: Rate,
    /// For each provider. They add up to the demand, unless the links or the limit hold less.
    pub targets: Vec<Target>,
    /// Under the surplus objective: the most that the site is to send, if it is held back at all.
    pub rate_limit: Option<Rate>,
    /// Why.
    pub reason: Reason,
    /// For each of the site's classes.
    pub classes: Vec<ClassSplit>,
}

/// One class's part in a slot.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct ClassSplit {
    /// Its part of the demand.
    pub demand: Rate,
    /// Its share for each link of the site. They add up to 1, unless no link is up.
    pub shares: Vec<f64>,
    /// The part of its demand that its links cannot hold.
    pub excess: Rate,
    /// The providers that burst because its links cannot hold it at their levels.
    pub forced_bursts: Vec<usize>,
}

impl Decision {
    /// What each provider carries if routers follow the shares exactly and `demand` comes.
    /// Traffic over the limit is shed, and what overflows one of `capacities` is dropped.
    pub fn carried(&self, demand: Rate, capacities: &[Rate]) -> Vec<Rate> {
        let admitted = self.rate_limit.map_or(demand, |limit| limit.min(demand));
        let rates = match demand == self.demand {
            true => self.targets.iter().map(|target| target.rate).collect(),
            false => {
                let loads: Vec<f64> = self.targets.iter().map(|t| t.share * admitted.mbps()).collect();
                to_rates(&loads, admitted)
            }
        };
        rates.into_iter().zip(capacities).map(|(rate, capacity)| rate.min(*capacity)).collect()
    }
}

/// Why a slot was split as it was. It displays as a sentence with no full stop.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Reason {
    /// The `cheapest-first` policy.
    CheapestFirst,
    /// The `proportional` policy.
    Proportional,
    /// The `on-demand` policy.
    OnDemand,
    /// There is no plan yet, so the split is cheapest-first.
    NoPlan,
    /// Nothing is known of the demand, so the split is by capacity.
    NoEstimate,
    /// The demand fits under the levels.
    #[non_exhaustive]
    WithinLevels {
        /// The sum of the levels.
        levels: Rate,
    },
    /// The demand is over the levels but not worth a chosen burst, so one provider takes the rest.
    #[non_exhaustive]
    Marginal {
        /// The provider, whose highest samples fall free after the fact.
        provider: Name,
        /// The demand from which others would burst, if they have free slots left.
        threshold: Option<Rate>,
    },
    /// The demand is among the highest that the free slots can cover.
    #[non_exhaustive]
    Burst {
        /// The providers that spend a free slot.
        providers: Vec<Name>,
        /// The demand from which bursts are worth their free slots.
        threshold: Rate,
    },
    /// The demand calls for no burst now, but one has begun earlier in the slot.
    #[non_exhaustive]
    Spent {
        /// The providers whose free slot is gone.
        providers: Vec<Name>,
    },
    /// The plan made at the cycle's start spends free slots here.
    #[non_exhaustive]
    PlannedBurst {
        /// The providers that spend one.
        providers: Vec<Name>,
    },
    /// Providers go over their levels because links would otherwise congest.
    #[non_exhaustive]
    Overflow {
        /// Those providers.
        providers: Vec<Name>,
    },
    /// Counters are stale, so no burst starts.
    Stale,
    /// Under the surplus objective, traffic over the limit is not worth its price.
    #[non_exhaustive]
    Shed {
        /// The limit.
        rate_limit: Rate,
    },
    /// The demand is more than all links can carry.
    #[non_exhaustive]
    Congested {
        /// What they can carry.
        capacity: Rate,
    },
    /// Providers go over their levels because some classes have nowhere else to go.
    #[non_exhaustive]
    ForcedByClass {
        /// Those providers.
        providers: Vec<Name>,
        /// Those classes.
        classes: Vec<Name>,
    },
    /// Some classes are more than the links that they may use can carry.
    #[non_exhaustive]
    ClassCongested {
        /// Those classes.
        classes: Vec<Name>,
    },
}

/// Writes `a`, `a and b` or `a, b and c`.
fn listed(names: &[Name]) -> String {
    let names: Vec<&str> = names.iter().map(Name::as_str).collect();
    match names.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CheapestFirst => f.write_str("commits are filled first, and then the cheapest provider"),
            Self::Proportional => f.write_str("the split follows the providers' capacities"),
            Self::OnDemand => f.write_str("the first provider takes all that fits"),
            Self::NoPlan => f.write_str("there is no plan yet, so the split is cheapest-first"),
            Self::NoEstimate => f.write_str("demand is not known yet, so the split follows the capacities"),
            Self::WithinLevels { levels } => {
                write!(f, "demand fits under the levels, which add up to {levels}")
            }
            Self::Marginal { provider, threshold: Some(threshold) } => write!(
                f,
                "{provider} takes what is over the other levels; bursts are kept for demand over {threshold}"
            ),
            Self::Marginal { provider, threshold: None } => {
                write!(f, "{provider} takes what is over the other levels; no burst would help")
            }
            Self::Burst { providers, threshold } => write!(
                f,
                "a free slot is spent at {}; the bursts left should cover all demand over {threshold}",
                listed(providers)
            ),
            Self::Spent { providers } => {
                write!(
                    f,
                    "a free slot was spent at {} earlier in this slot, so more traffic there is free",
                    listed(providers)
                )
            }
            Self::PlannedBurst { providers } => {
                write!(f, "the cycle's plan spends a free slot at {}", listed(providers))
            }
            Self::Overflow { providers } => {
                write!(f, "the level is passed at {}, since links would otherwise congest", listed(providers))
            }
            Self::Stale => f.write_str("counters are stale, so no burst is started"),
            Self::Shed { rate_limit } => {
                write!(f, "traffic over {rate_limit} is not worth its price, and is shed")
            }
            Self::Congested { capacity } => {
                write!(f, "demand is over the {capacity} that all links can carry")
            }
            Self::ForcedByClass { providers, classes } => write!(
                f,
                "the level is passed at {}, since the links that {} may use cannot hold it otherwise",
                listed(providers),
                listed(classes)
            ),
            Self::ClassCongested { classes } => {
                write!(f, "the links that {} may use cannot hold all of it", listed(classes))
            }
        }
    }
}
