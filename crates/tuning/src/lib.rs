//! Every value that trades one kind of bill against another, in one place.
//!
//! The `fit` example of `burstline-backtest` measures what each is worth on a folder of traces. Limits on
//! work, and the first guesses of filters that learn, are no such values, and stay beside their code.
//! This crate is for burstline's own, so all of it may change.

#![doc(hidden)]

use std::ops::RangeInclusive;

/// How a value was arrived at.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// By a search for the least regret on real traces.
    Fitted,
    /// By reasoning, and a few trials.
    Chosen,
}

/// One of the values, for a tool that goes through them all.
#[derive(Debug, Clone)]
pub struct Parameter {
    /// Its field's name.
    pub name: &'static str,
    /// The values that make sense.
    pub range: RangeInclusive<f64>,
    /// Where its default came from.
    pub origin: Origin,
    /// Its field.
    pub value: fn(&mut Tuning) -> &mut f64,
}

macro_rules! tuning {
    ($($(#[$doc:meta])+ $name:ident = $default:literal, $range:expr, $origin:ident;)+) => {
        /// The tuned values. "Deviations" are standard deviations.
        #[derive(Debug, Clone, Copy, PartialEq)]
        pub struct Tuning {
            $($(#[$doc])+ pub $name: f64,)+
        }

        impl Tuning {
            /// What every site runs with.
            pub const DEFAULT: Self = Self { $($name: $default,)+ };
            /// Each field.
            pub const PARAMETERS: &[Parameter] = &[$(Parameter {
                name: stringify!($name),
                range: $range,
                origin: Origin::$origin,
                value: |tuning| &mut tuning.$name,
            },)+];
        }
    };
}

// Each line is: name = default, range, origin.
tuning! {
    // The forecast of each day's height, which is the logarithm of the traffic in its busy hours.

    /// Deviations of the daily change by which days must differ from earlier ones to count as a lasting jump.
    jump_size = 6.0, 3.0..=10.0, Fitted;
    /// Days of history that the assumed volatility of a new site weighs as.
    first_volatility_days = 2.5, 0.5..=10.0, Fitted;
    /// The share of the last days' departure from the slow average that is left a day later.
    swing_fade = 0.985, 0.9..=1.0, Fitted;
    /// Days over which the slow average forgets.
    slow_memory = 15.0, 5.0..=40.0, Fitted;
    /// Days over which the average of the last days forgets.
    fast_memory = 1.2, 0.5..=4.0, Fitted;
    /// The share of a fall in the last days that is believed, since holidays and faults pass.
    fall_believed = 0.5, 0.0..=1.0, Fitted;
    /// Deviations of the daily change beyond which one day moves the slow average no further.
    height_reach = 4.0, 1.0..=8.0, Fitted;
    /// A trend counts as far as its square passes this many times its variance.
    trend_doubt = 17.0, 0.0..=40.0, Fitted;
    /// Days over which the volatility forgets.
    volatility_memory = 40.0, 10.0..=100.0, Fitted;
    /// Deviations of today's error for which an earlier forecast's error counts at most, in a scenario.
    error_reach = 2.0, 1.0..=4.0, Fitted;
    /// The factor on the scenarios' errors while history holds too few forecasts to take them from. A few weeks
    /// seldom show all that the traffic can do.
    short_history_error = 1.4, 1.0..=2.5, Chosen;
    /// The share of the height's error by which each forecast rate is blurred.
    blur = 0.4, 0.0..=1.2, Fitted;
    /// The power of the days ahead by which the height's error grows.
    error_growth = 0.25, 0.0..=0.5, Fitted;

    // The search for levels.

    /// Deviations of the forecast by which the low and the high demand lie from the middle one.
    search_swing = 0.3, 0.0..=2.0, Fitted;
    /// The forecast's error, as a share of the demand, that later plans can still put right. The further the
    /// error is past this, the less a search counts on bursts that add little.
    mendable_error = 0.15, 0.05..=0.5, Chosen;
    /// The factor on the cost of a level that rises by overflow, so that a planned rise goes first.
    overflow_weight = 1.35, 1.0..=3.0, Fitted;
    /// The extra share that counts of money spent at a dearer provider than need be. A level cannot be taken back.
    dear_level_weight = 0.6, 0.0..=2.0, Fitted;

    // The price of a free slot: what the bill would rise by with one less.

    /// The share of a provider's free slots that is taken away to measure it.
    price_probe = 0.055, 0.02..=0.2, Fitted;
    /// The share of the demand over which it is measured how closely samples lie at a level.
    sample_window = 0.014, 0.005..=0.05, Fitted;
    /// The share of the forecast's error that the priced demands span. `blur` holds the rest.
    case_reach = 0.9, 0.3..=1.5, Fitted;
    /// Deviations by which all priced demands lie higher: to run out costs more than to leave some over.
    case_lean = 0.375, 0.0..=1.5, Fitted;
    /// The share of an overflow's cost that is priced in. Slots that are kept for forced bursts guard the rest.
    priced_overflow = 0.4, 0.0..=1.0, Fitted;
    /// The least share of the samples to come that is taken to crowd the marginal level.
    least_scarcity = 0.55, 0.0..=1.0, Fitted;
    /// The price where no free slot is scarce, as a share of the cost of one marginal sample.
    token_price = 0.007, 0.001..=0.05, Fitted;
    /// The share of the measured price that counts, since a slot that is saved is seldom spent as well as planned.
    price_discount = 0.67, 0.3..=1.3, Fitted;

    // Free slots that are kept for bursts which full links or classes will force.

    /// Hours that a run of forced bursts lasts.
    forced_run_hours = 1.8, 0.2..=6.0, Fitted;
    /// Deviations of their count that are allowed for.
    forced_deviations = 1.2, 0.0..=4.0, Fitted;
    /// Deviations over the forecast of the demand for which they are counted.
    forced_growth = 0.5, 0.0..=3.0, Fitted;
    /// The share by which a spike may be higher than those of the last weeks.
    spike_growth = 0.03, 0.0..=0.3, Fitted;
    /// With an unknown clock, the free slots that one forced burst costs, since their runs are short.
    forced_run_cost = 1.6, 1.0..=2.5, Fitted;
    /// With classes, deviations over its forecast of each class for which forced bursts are counted.
    class_growth = 2.0, 0.0..=4.0, Chosen;
    /// The most that this adds to their count, as a share of a provider's free slots.
    class_growth_reserve = 0.03, 0.0..=0.5, Chosen;

    // One slot's bursts and loads.

    /// Deviations between the three equally likely points that stand for a sample's noise.
    noise_point = 0.9, 0.0..=2.0, Fitted;
    /// The share of its price that a provider's free slot counts for while its run goes on.
    running_price = 0.8, 0.5..=1.0, Chosen;
    /// A run starts this much over its threshold and ends as much under, in usual changes of demand.
    hysteresis = 0.02, 0.0..=1.0, Fitted;
    /// The same with an unknown clock.
    live_hysteresis = 0.3, 0.0..=2.0, Fitted;
    /// The share of their levels that the others carry beside a burst, so that a run needs few new weights.
    load_beside_burst = 0.85, 0.7..=1.0, Chosen;
    /// The marginal provider waits for the others to fill at this share of the way down from its level to
    /// the rate that is sure to be billed.
    marginal_holdback = 0.65, 0.0..=1.0, Fitted;
    /// The share of the demand that a provider may be sent over its need, within its level, to keep the last shares.
    kept_shares_excess = 0.06, 0.0..=0.15, Chosen;
    /// The most that this may add to the expected cost of the marginal sample, as a share of what one can cost.
    kept_shares_cost = 0.015, 0.0..=0.1, Chosen;
    /// With classes, the share of its level that the marginal provider is sent before the others' planned levels fill.
    class_marginal_share = 0.85, 0.5..=1.0, Chosen;

    // Margins.

    /// In live use, the deviation of a slot's mean from its target, as a share of it.
    live_noise = 0.005, 0.002..=0.02, Fitted;
    /// A slot counts as even while its traffic is never ahead or behind by more than this share of it. The loop's own
    /// corrections make such ripples, and a level that rose to cover them would only make more.
    even_within = 0.05, 0.0..=0.2, Chosen;
    /// The share of the free slots that live use keeps for polls which the provider loses.
    live_reserve = 0.035, 0.01..=0.15, Fitted;
    /// Deviations of noise by which a target stays under its level when that must be full.
    tight_deviations = 1.75, 0.5..=4.0, Fitted;
    /// The same while there is room to spare.
    easy_deviations = 4.0, 2.0..=8.0, Fitted;

    // The loop within a slot.

    /// The error of a demand that is guessed from the last slot's end, as a share of it, for a whole interval.
    blind_error = 0.05, 0.0..=0.2, Chosen;
    /// Deviations of the demand within a slot that a correction keeps clear on each link.
    link_margin_deviations = 3.0, 0.0..=6.0, Chosen;
    /// A reading shows a jump if it is off by this many times what readings usually are,
    jump_in_usual_changes = 5.0, 2.0..=10.0, Chosen;
    /// and by this share of the demand.
    least_jump = 0.06, 0.02..=0.2, Chosen;
    /// The factor on the traffic that is taken for the demand while a full link hides the real one.
    hidden_demand = 1.3, 1.05..=2.0, Chosen;
}

impl Default for &'static Tuning {
    fn default() -> Self {
        &Tuning::DEFAULT
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_default_lies_in_its_range() {
        let mut tuning = Tuning::DEFAULT;
        let outside = Tuning::PARAMETERS.iter().find(|each| !each.range.contains((each.value)(&mut tuning)));
        assert_eq!(outside.map(|each| each.name), None);
    }
}
