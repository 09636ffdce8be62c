//! A check of a site's demand that plans and backtests share.

use burstline_billing::{Cycle, Rate, Series, Site, Slot};

use crate::output;

/// The highest demand in `slots`.
pub(crate) fn peak(demand: &Series, slots: Cycle) -> Rate {
    slots.slots().filter_map(|slot| demand.get(slot)).max().unwrap_or_default()
}

/// A demand that the commits cover is often one that was read in the wrong unit, or with example contracts.
pub(crate) fn warn_if_under_commits(site: &Site, peak: Rate, slots: Cycle) {
    let commits = |slot: Slot| -> Rate {
        site.providers().iter().map(|provider| provider.terms_at(slot).contract.tariff.commit()).sum()
    };
    let commits = commits(slots.first).min(commits(slots.end - 1));
    if peak < commits {
        output::warn(format_args!(
            "the demand peaks at {peak}, under the {commits} that the commits pay for anyway, so a plan has \
             nothing to save; check the contracts and the file's unit"
        ));
    }
}
