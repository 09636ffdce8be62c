//! The cheapest bursts that cover each amount of demand: a knapsack, solved for all amounts at once.

use crate::model::Pattern;

/// A burst that a provider offers, in any one size from a range. Sizes are whole cells, from 1 up.
#[derive(Debug, Clone, Copy)]
pub(super) struct Item {
    pub(super) provider: usize,
    pub(super) sizes: [usize; 2],
    /// At the least size, and for each cell more.
    pub(super) price: f64,
    pub(super) per_cell: f64,
}

/// How often an item is taken, with the sums of the cells above its least size, and of their squares.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Taken {
    pub(super) count: f64,
    pub(super) extra: f64,
    pub(super) squares: f64,
}

/// An item's number from 1 in the high half, and its size in the low half. Zero is no item.
type Choice = u32;

#[derive(Default)]
pub(super) struct Cover {
    items: Vec<Item>,
    /// The price of covering each number of cells. Single precision makes it twice as fast.
    least: Vec<f32>,
    /// A row for each provider: its part in each cover, given the providers before it.
    choices: Vec<Choice>,
}

impl Cover {
    /// More than rounding can add to a price, as a share of it.
    pub(super) const ROUNDING: f64 = 1e-5;

    /// Covers up to `cells`, fewer than 2¹⁶, with at most one item of each provider. A provider's
    /// items must be next to each other. Returns the work.
    pub(super) fn solve(&mut self, cells: usize, items: Vec<Item>) -> usize {
        let rows = || items.chunk_by(|a, b| a.provider == b.provider);
        self.least.clear();
        self.least.resize(cells + 1, f32::INFINITY);
        self.least[0] = 0.0;
        self.choices.resize(rows().count() * (cells + 1), 0);
        let (mut before, mut queue) = (self.least.clone(), Vec::new());
        let (mut number, mut work) = (0, 0);
        for (own, choices) in rows().zip(self.choices.chunks_exact_mut(cells + 1)) {
            before.copy_from_slice(&self.least);
            choices.fill(0);
            for item in own {
                number += 1 << 16;
                let [least, most] = item.sizes.map(|size| size.min(cells));
                let (price, choice) = (item.price as f32, number | least as Choice);
                let (small, large) = self.least.split_at_mut(least);
                let (for_small, for_large) = choices.split_at_mut(least);
                lower(&mut small[1..], &mut for_small[1..], std::iter::repeat(price), choice);
                if least == most {
                    lower(large, for_large, before.iter().map(|rest| rest + price), choice);
                    work += cells / 2;
                } else {
                    slide(large, for_large, &before, item, choice, &mut queue);
                    work += 5 * cells;
                }
            }
        }
        self.items = items;
        work + self.choices.len()
    }

    pub(super) fn least(&self) -> &[f32] {
        &self.least
    }

    /// What is taken of each item, when `slots[c]` slots need `c` cells.
    pub(super) fn taken(&self, mut slots: Vec<u32>) -> Vec<Taken> {
        let mut taken = vec![Taken::default(); self.items.len()];
        for choices in self.choices.chunks_exact(self.least.len()).rev() {
            while slots.pop_if(|count| *count == 0).is_some() {}
            for (cell, choice) in choices[..slots.len()].iter().enumerate() {
                if *choice != 0 && slots[cell] != 0 {
                    let (item, size) = parts(*choice);
                    let count = std::mem::take(&mut slots[cell]);
                    slots[cell.saturating_sub(size)] += count;
                    let (count, extra) =
                        (f64::from(count), size.saturating_sub(self.items[item].sizes[0]) as f64);
                    taken[item].count += count;
                    taken[item].extra += count * extra;
                    taken[item].squares += count * extra * extra;
                }
            }
        }
        taken
    }

    /// The providers in the cheapest cover of `cells`.
    pub(super) fn pattern(&self, mut cells: usize) -> Pattern {
        let mut pattern = 0;
        for choices in self.choices.chunks_exact(self.least.len()).rev() {
            if choices[cells] != 0 {
                let (item, size) = parts(choices[cells]);
                pattern |= 1 << self.items[item].provider;
                cells = cells.saturating_sub(size);
            }
        }
        pattern
    }
}

fn parts(choice: Choice) -> (usize, usize) {
    ((choice >> 16) as usize - 1, (choice & 0xffff) as usize)
}

/// Takes `choice` wherever its price is lower. It has no branch, so that it is vectorised.
fn lower(least: &mut [f32], choices: &mut [Choice], prices: impl Iterator<Item = f32>, choice: Choice) {
    for ((least, chosen), price) in least.iter_mut().zip(choices).zip(prices) {
        let mask = Choice::from(price < *least).wrapping_neg();
        *least = if price < *least { price } else { *least };
        *chosen = *chosen & !mask | choice & mask;
    }
}

/// The same for an item with a range of sizes, by the minimum over a sliding outage.
fn slide(
    least: &mut [f32],
    choices: &mut [Choice],
    before: &[f32],
    item: &Item,
    choice: Choice,
    queue: &mut Vec<(usize, f64)>,
) {
    let (width, mut head) = (item.sizes[1] - item.sizes[0], 0);
    queue.clear();
    for (cell, ((least, chosen), rest)) in least.iter_mut().zip(choices).zip(before).enumerate() {
        let along = item.per_cell * cell as f64;
        let key = f64::from(*rest) - along;
        while queue.len() > head && queue[queue.len() - 1].1 >= key {
            queue.pop();
        }
        queue.push((cell, key));
        head += usize::from(queue[head].0 + width < cell);
        let price = (queue[head].1 + along + item.price) as f32;
        if price < *least {
            (*least, *chosen) = (price, choice + (cell - queue[head].0) as Choice);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn by_trying_all(items: &[Item], cells: usize) -> f64 {
        let Some((first, _)) = items.split_first().filter(|_| cells > 0) else {
            return if cells == 0 { 0.0 } else { f64::INFINITY };
        };
        let (own, rest) = items.split_at(items.partition_point(|item| item.provider == first.provider));
        let with = |item: &Item, size: usize| {
            item.price
                + item.per_cell * (size - item.sizes[0]) as f64
                + by_trying_all(rest, cells.saturating_sub(size))
        };
        let tried =
            own.iter().flat_map(|item| (item.sizes[0]..=item.sizes[1]).map(move |size| with(item, size)));
        tried.fold(by_trying_all(rest, cells), f64::min)
    }

    #[test]
    fn covers_are_the_cheapest_and_cost_what_their_items_do() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for _ in 0..200 {
            let mut item = |provider| {
                let (least, more) = (rng.random_range(1..15), rng.random_range(0..5));
                let [price, per_cell] = [20, 3].map(|most| f64::from(rng.random_range(0..most)));
                Item { provider, sizes: [least, least + more], price, per_cell }
            };
            let items = [0, 1, 1, 2, 3].map(&mut item).to_vec();
            let (cells, mut cover) = (rng.random_range(1..40), Cover::default());
            cover.solve(cells, items.clone());
            for cell in 0..=cells {
                let least = by_trying_all(&items, cell);
                assert_eq!(f64::from(cover.least()[cell]), least);
                let taken = cover.taken((0..=cell).map(|other| u32::from(other == cell)).collect());
                let paid =
                    items.iter().zip(taken).map(|(item, t)| item.price * t.count + item.per_cell * t.extra);
                assert!(least.is_infinite() || paid.sum::<f64>() == least);
            }
        }
    }
}
