use burstline_billing::{Bill, BillError, Contract, Cycle, Direction, Missing, Rank, Rate, Usage};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::made::{contract, june, mbps, outbound, series, usd};

fn billing(direction: Direction) -> Contract {
    let mut contract = contract("1");
    contract.sampling.direction = direction;
    contract
}

fn with_bursts(bursts: u64) -> Usage {
    outbound(june(), |k| Some(if k < bursts { 9000 } else { 100 }))
}

#[test]
fn a_bill_names_its_sample() {
    let bill = Bill::closed(&contract("0.5"), june(), &outbound(june(), |k| Some(k + 1))).unwrap();
    assert_eq!((bill.percentile, bill.rank, bill.cost), (mbps(8208), 8208, usd("4104")));
    assert_eq!(bill.billed_at.unwrap().to_string(), "2019-06-29T11:55:00Z");
    assert_eq!((bill.free_slots, bill.bursts, bill.certain, bill.provisional), (432, 432, mbps(8208), false));
}

#[test]
fn the_cliff_is_counted_from_either_side() {
    let cliff = |bursts| Bill::closed(&contract("1"), june(), &with_bursts(bursts)).unwrap().cliff;
    assert_eq!((cliff(430).spare_slots, cliff(430).above), (2, Some(mbps(9000))));
    assert_eq!((cliff(432).spare_slots, cliff(432).below), (0, None));
    assert_eq!((cliff(435).excess_slots, cliff(435).below), (3, Some(mbps(100))));
}

#[test]
fn the_unbilled_direction_can_be_the_one_at_the_cliff() {
    let usage = Usage { inbound: series(june(), |_| Some(200)), ..with_bursts(432) };
    let bill = Bill::closed(&billing(Direction::MaxOfPercentiles), june(), &usage).unwrap();
    assert_eq!((bill.direction, bill.percentile), (Direction::In, mbps(200)));
    assert_eq!((bill.cliff.spare_slots, bill.cliff.above), (0, Some(mbps(9000))));
}

#[test]
fn the_other_direction_is_the_floor_under_the_cliff() {
    let usage = Usage { inbound: series(june(), |_| Some(200)), ..with_bursts(433) };
    let bill = Bill::closed(&billing(Direction::MaxOfPercentiles), june(), &usage).unwrap();
    assert_eq!((bill.cliff.excess_slots, bill.cliff.below), (1, Some(mbps(200))));
}

#[test]
fn a_cycle_in_progress_is_provisional_and_its_future_is_not_missing() {
    let so_far =
        |slots| Bill::before(&contract("1"), june(), &with_bursts(440), june().first + slots).unwrap();
    let first = so_far(1);
    assert_eq!(
        (first.provisional, first.percentile, first.missing, first.free_slots),
        (true, mbps(9000), 0, 432)
    );
    assert_eq!([so_far(432).certain, so_far(433).certain], [Rate::ZERO, mbps(9000)]);
}

#[test]
fn omitted_samples_shrink_the_free_count_and_zeros_do_not() {
    let usage = outbound(june(), |k| (k < 6640).then_some(k + 1));
    let mut contract = contract("1");
    let omitted = Bill::closed(&contract, june(), &usage).unwrap();
    contract.sampling.missing = Missing::Zero;
    let zeroed = Bill::closed(&contract, june(), &usage).unwrap();
    assert_eq!((omitted.free_slots, omitted.percentile, omitted.missing), (332, mbps(6308), 2000));
    assert_eq!((zeroed.free_slots, zeroed.percentile, zeroed.missing), (432, mbps(6208), 2000));
}

#[test]
fn no_data_is_no_bill_even_if_gaps_are_zero() {
    let mut contract = billing(Direction::Sum);
    contract.sampling.missing = Missing::Zero;
    assert_eq!(
        Bill::closed(&contract, june(), &outbound(june(), |_| None)),
        Err(BillError::NoSamples(june()))
    );
    let one_way = Bill::closed(&contract, june(), &with_bursts(0));
    assert!(matches!(one_way, Err(BillError::NoDirection { lacking: "inbound", .. })));
    let apart = Usage {
        inbound: series(june(), |k| (k == 0).then_some(1)),
        ..outbound(june(), |k| (k == 1).then_some(1))
    };
    assert_eq!(Bill::closed(&billing(Direction::Sum), june(), &apart), Err(BillError::NoSamples(june())));
}

#[test]
fn bills_agree_with_counting_samples() {
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    for _ in 0..400 {
        let count = rng.random_range(1..80);
        let cycle = Cycle { end: june().first + count as i64, ..june() };
        let rows: Vec<[u64; 2]> =
            (0..count).map(|_| [rng.random_range(0..30), rng.random_range(0..30)]).collect();
        let way = |way: usize| series(cycle, |k| Some(rows[k as usize][way]));
        let usage = Usage { outbound: way(0), inbound: way(1) };
        // The lowest rate that covers 95% of the samples.
        let p95 = |sample: fn(&[u64; 2]) -> u64| {
            (0..)
                .find(|rate| rows.iter().filter(|row| sample(row) <= *rate).count() * 100 >= count * 95)
                .unwrap()
        };
        let (out, inward) = (p95(|row| row[0]), p95(|row| row[1]));
        let expected =
            [out, inward, p95(|row| row[0] + row[1]), p95(|row| row[0].max(row[1])), out.max(inward)];
        for (direction, rate) in Direction::ALL.iter().zip(expected) {
            let bill = Bill::closed(&billing(*direction), cycle, &usage).unwrap();
            assert_eq!(bill.percentile, mbps(rate), "{direction} of {rows:?}");
        }
    }
}

#[test]
fn a_bill_and_its_contract_survive_a_trip_through_json() {
    let mut contract = contract("0.123");
    contract.sampling.rank = Rank::Rrdtool;
    let pair = (Bill::closed(&contract, june(), &with_bursts(500)).unwrap(), contract);
    assert_eq!(
        serde_json::from_str::<(Bill, Contract)>(&serde_json::to_string(&pair).unwrap()).unwrap(),
        pair
    );
}
