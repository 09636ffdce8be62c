//! Under the cost objective: what each provider carries, once the bursts are chosen.

use super::split::Moment;
use crate::prices::fill_evenly;

/// Beside a burst, others are sent this share of their levels, so that a run needs few new weights.
const RUN_SLACK: f64 = 0.94;
/// The share of the way from the harmless marginal sample to the planned one that fills early.
const MIDDLE: f64 = 0.65;

impl Moment<'_> {
    /// The loads for these bursts, and the demand that they leave.
    pub(super) fn loads(&self, bursts: &[bool], marginal: usize, floor: f64) -> (Vec<f64>, f64) {
        let frame = self.frame;
        let each = |limit: &dyn Fn(usize) -> f64| frame.providers().map(limit).collect::<Vec<f64>>();
        // Up to `easy`, no sample is likely to matter to a bill.
        let low = (self.aims[marginal] + self.plan.odds.harmless()).max(floor);
        let easy = each(&|i| match i {
            _ if i == marginal => low * frame.margins.easy(),
            _ => (self.levels[i] * frame.margins.easy()).min(self.aims[i]),
        });
        // A burst with no free slot behind it may be billed, so it gets only what fits nowhere else.
        let unbilled = |i: usize| bursts[i] && self.unspent(i);
        let open = each(&|i| if unbilled(i) { frame.safe[i] } else { easy[i] });

        let mut loads = each(&|i| self.earning(i));
        let wanted: f64 = loads.iter().sum();
        if wanted > frame.demand {
            loads.fill(0.0);
        } else if let Some((_, last)) = frame.last {
            let held = each(&|i| last.targets[i].share * frame.demand);
            let fits = |i: usize| (loads[i]..=open[i]).contains(&held[i]);
            if frame.providers().all(fits) && held.iter().any(|load| *load > 0.0) {
                return (held, 0.0);
            }
        }
        let slack = if bursts.contains(&true) { RUN_SLACK } else { 1.0 };
        let stages = [
            each(&|i| easy[i] * slack),
            each(&|i| open[i] * slack),
            open.clone(),
            each(&|i| {
                if i == marginal {
                    (self.aims[i] - MIDDLE * -self.plan.odds.harmless()).max(floor) * frame.margins.tight()
                } else {
                    0.0
                }
            }),
            each(&|i| if i == marginal { 0.0 } else { self.aims[i] }),
            each(&|i| if i == marginal { frame.safe[i] } else { 0.0 }),
            each(&|i| if bursts[i] { frame.safe[i] } else { 0.0 }),
        ];
        let rest = frame.demand - loads.iter().sum::<f64>();
        let rest = stages.iter().fold(rest, |rest, limits| fill_evenly(&mut loads, limits, rest));
        (loads, rest)
    }

    /// The load that a provider needs until enough samples have reached the volume tier of its level.
    fn earning(&self, i: usize) -> f64 {
        let (frame, book) = (self.frame, &self.frame.books[i]);
        let Some(tier) = book.prices.discounts().rfind(|from| *from <= self.billed[i]) else { return 0.0 };
        let free = book.free_slots(frame.slot);
        let earned = book.floor(free + frame.usual.reserve(free)) >= tier;
        if earned { 0.0 } else { (frame.outbound(i, tier) / frame.margins.tight() + 1e-5).min(frame.safe[i]) }
    }
}
