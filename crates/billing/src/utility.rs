//! What served traffic is worth, and what a plan optimises.

use crate::InvalidValue;

/// Under a = 1, the least volume that is valued, which keeps the logarithm finite.
const LOG_FLOOR: f64 = 1e-6;

/// U(x) = A·x^(1−a)/(1−a), or A·ln x for a = 1, where x is a slot's hours times its served Mbps.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Utility {
    factor: f64,
    concavity: f64,
}

impl Utility {
    /// A utility with factor A above 0, and concavity a above 0 and up to 1.
    pub fn new(factor: f64, concavity: f64) -> Result<Self, InvalidValue> {
        if !(factor > 0.0 && factor <= 1e12) {
            return Err(InvalidValue::expected(
                "a utility_factor above 0 and up to 1e12",
                &factor.to_string(),
            ));
        }
        if !(concavity > 0.0 && concavity <= 1.0) {
            return Err(InvalidValue::expected("a concavity above 0 and up to 1", &concavity.to_string()));
        }
        Ok(Self { factor, concavity })
    }

    /// A.
    pub fn factor(self) -> f64 {
        self.factor
    }

    /// a.
    pub fn concavity(self) -> f64 {
        self.concavity
    }

    /// U(x).
    pub fn value(self, x: f64) -> f64 {
        if self.concavity == 1.0 {
            self.factor * x.max(LOG_FLOOR).ln()
        } else {
            self.factor * x.max(0.0).powf(1.0 - self.concavity) / (1.0 - self.concavity)
        }
    }

    /// U′(x), for x above 0.
    pub fn slope(self, x: f64) -> f64 {
        self.factor * x.powf(-self.concavity)
    }

    /// The worth of a slot of `hours` that may carry `limit_mbps` of `demand_mbps`.
    /// A slot with no demand is worth nothing.
    pub fn of_slot(self, hours: f64, demand_mbps: f64, limit_mbps: f64) -> f64 {
        if demand_mbps > 0.0 { self.value(hours * demand_mbps.min(limit_mbps)) } else { 0.0 }
    }
}

/// A = 0.08 and a = 0.1, as in the case study of Zhan et al., arXiv 1603.05752.
impl Default for Utility {
    fn default() -> Self {
        Self { factor: 0.08, concavity: 0.1 }
    }
}

/// What a plan optimises.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub enum Objective {
    /// Carry all demand at the least cost.
    #[default]
    Cost,
    /// Earn the most utility less cost, shedding traffic that is not worth its price.
    Surplus(Utility),
}

impl Objective {
    /// What traffic is worth, if any may be shed.
    pub fn utility(self) -> Option<Utility> {
        match self {
            Self::Cost => None,
            Self::Surplus(utility) => Some(utility),
        }
    }

    /// `cost` or `surplus`, as the configuration spells it.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Cost => "cost",
            Self::Surplus(_) => "surplus",
        }
    }
}
