//! From levels and bursts to exact rates.

use burstline_billing::{Objective, Rate};

use crate::{
    model::{Draft, Model, bps},
    reach,
};

/// Each provider's rate in each slot.
///
/// Levels are filled first and bursts next, each in proportion to the room that it has, so that
/// no link is fuller than it need be.
pub(crate) fn rates(model: &Model, draft: &Draft) -> Vec<Vec<Rate>> {
    let count = model.carriers.len();
    let (pins, _) = reach::pins(model, &model.reaches(&draft.levels));
    let mut columns = vec![Vec::with_capacity(model.slots()); count];
    let [mut sent, mut rooms, mut limits, mut capacities] = std::array::from_fn(|_| vec![0; count]);
    for (slot, pattern) in draft.patterns.iter().enumerate() {
        for (i, carrier) in model.carriers.iter().enumerate() {
            // A outage's capacity must be exact, so it does not come by way of a float.
            capacities[i] = carrier.supply.capacity_at(slot).min(model.asked[slot]).bps();
            rooms[i] = bps(carrier.room(slot, draft.levels[i])).min(capacities[i]);
            limits[i] = if pattern >> i & 1 == 1 { capacities[i] } else { rooms[i] };
            sent[i] = pins[i].get(slot).map_or(0, |pin| capacities[i].min(*pin));
        }
        let mut left = model.asked[slot].bps().saturating_sub(sent.iter().sum());
        left = fill(&mut sent, &rooms, left);
        left = fill(&mut sent, &limits, left);
        if model.problem.objective == Objective::Cost && left > 0 {
            // Rounding can leave a few bits over. They go where they keep the same price.
            for (i, carrier) in model.carriers.iter().enumerate() {
                let same_price = carrier.room(slot, carrier.curve.segment(draft.levels[i]).to);
                limits[i] = bps(same_price).min(capacities[i]);
            }
            left = fill(&mut sent, &limits, left);
            fill(&mut sent, &capacities, left);
        }
        columns.iter_mut().zip(&sent).for_each(|(column, sent)| column.push(Rate::from_bps(*sent)));
    }
    columns
}

/// Spreads `amount` over the room between `sent` and `limits`, and returns what does not fit.
fn fill(sent: &mut [u64], limits: &[u64], mut amount: u64) -> u64 {
    if amount == 0 {
        return 0;
    }
    let room: u64 = sent.iter().zip(limits).map(|(sent, limit)| limit.saturating_sub(*sent)).sum();
    let share = if room > amount { amount as f64 / room as f64 } else { 1.0 };
    for (sent, limit) in sent.iter_mut().zip(limits) {
        let room = limit.saturating_sub(*sent);
        // Rounding each share up leaves nothing over.
        let more = ((room as f64 * share) as u64 + 2).min(room).min(amount);
        *sent += more;
        amount -= more;
    }
    amount
}
