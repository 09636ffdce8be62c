use burstline_billing::{
    Contract, Cycle, Invoice, InvoicedRate, Missing, Rate, Reconciliation, Role, Terms, Usage,
};

use crate::made::{contract, june, mbps, month, outbound, series, usd};

/// Rates far enough apart that no two interpretations give the same one.
fn steep(k: u64) -> Option<u64> {
    Some((k + 1) * 1001)
}

fn check(contract: Contract, cycle: Cycle, links: &[Usage], rate: &str, amount: &str) -> Reconciliation {
    let invoice = Invoice::new(rate.parse().ok(), (!amount.is_empty()).then(|| usd(amount))).unwrap();
    Reconciliation::new(&Terms { contract, cycle }, links, cycle.end + 1000, invoice).unwrap()
}

fn interpretations(found: &Reconciliation) -> Vec<String> {
    let shown = |changes: &[_]| changes.iter().map(ToString::to_string).collect::<Vec<_>>().join(" + ");
    found.explanations.iter().map(|explanation| shown(&explanation.changes)).collect()
}

fn explain(cycle: Cycle, links: &[Usage], mbps: u64) -> Vec<String> {
    interpretations(&check(contract("1"), cycle, links, &mbps.to_string(), ""))
}

#[test]
fn a_rate_matches_to_its_last_written_digit_but_at_least_to_three() {
    let usage = [outbound(june(), |k| Some(k + 1))];
    let matches = |rate| check(contract("1"), june(), &usage, rate, "").matches;
    assert_eq!(["8208", "8.21 Gbps", "8.208G"].map(matches), [true; 3]);
    assert_eq!(["8210", "8.2 Gbps", "8 Gbps", "8208.4"].map(matches), [false; 4]);
    assert_eq!(InvoicedRate::from(Rate::from_bps(8_208_400_000)), "8208.4".parse().unwrap());
}

#[test]
fn an_invoice_may_state_the_commit_as_its_rate() {
    let mut contract = contract("1");
    contract.tariff = contract.tariff.with_commit(mbps(1000));
    assert!(check(contract, june(), &[outbound(june(), |_| Some(400))], "1 Gbps", "1000").matches);
}

#[test]
fn a_wrong_price_is_told_from_a_wrong_rate() {
    let found = check(contract("1"), june(), &[outbound(june(), |_| Some(400))], "400", "400.01");
    assert_eq!((found.matches, found.rate_matches, found.difference), (false, Some(true), Some(usd("0.01"))));
    assert_eq!((found.cost_of_invoiced_rate, interpretations(&found)), (Some(usd("400")), vec![]));
}

#[test]
fn another_rank_rule_or_percentile_is_found_from_the_amount_alone() {
    let july = month("2019-07-01");
    let from_amount =
        |amount| interpretations(&check(contract("1"), july, &[outbound(july, |k| Some(k + 1))], "", amount));
    assert_eq!(from_amount("8481"), ["rank: floor"]);
    assert_eq!(from_amount("8036"), ["percentile: 90"]);
}

#[test]
fn another_direction_is_found() {
    let usage = Usage { inbound: series(june(), |_| Some(7)), ..outbound(june(), steep) };
    assert_eq!(explain(june(), &[usage], 8208 * 1001 + 7), ["direction: sum"]);
}

#[test]
fn gaps_counted_as_zero_are_found() {
    let usage = outbound(june(), |k| steep(k).filter(|_| k >= 2000));
    assert_eq!(explain(june(), &[usage], 8208 * 1001), ["missing: zero"]);
}

#[test]
fn binary_units_are_found() {
    let found = check(contract("1"), june(), &[outbound(june(), |_| Some(1000))], "953.67", "953.67");
    assert_eq!(interpretations(&found), ["units: 1 Mbps = 1024 x 1024 bit/s"]);
}

#[test]
fn percentiles_added_over_links_are_found() {
    let links = [outbound(june(), steep), outbound(june(), |k| steep(8639 - k))];
    assert_eq!(
        explain(june(), &links, 2 * 8208 * 1001),
        ["links: ranked apart, and their percentiles added"]
    );
}

#[test]
fn a_rate_rounded_up_before_pricing_is_found() {
    let mut usage = outbound(june(), |_| None);
    usage.outbound.set(june().first, Some(Rate::from_bps(400_200_000)));
    assert_eq!(
        interpretations(&check(contract("1"), june(), &[usage], "", "401")),
        ["rounding: up to a whole Mbps"]
    );
}

#[test]
fn another_time_zone_is_found_only_if_the_usage_has_the_margin() {
    let margin = Reconciliation::margin(&Terms { contract: contract("1"), cycle: june() });
    assert_eq!(margin, 12 * 12, "Auckland is 12 hours ahead in June");
    let wide = Cycle { first: june().first - margin, end: june().end + margin, ..june() };
    let (usage, new_york) = (outbound(wide, steep), (8208 + 144 + 48) * 1001);
    let exact =
        check(contract("1"), june(), &[usage.within(june().first, june().end)], &new_york.to_string(), "");
    assert_eq!(explain(june(), &[usage], new_york), ["timezone: America/New_York"]);
    assert!(exact.explanations.is_empty() && exact.untried_timezones > 20);
}

#[test]
fn two_changes_are_tried_when_one_will_not_do() {
    let july = month("2019-07-01");
    let usage = Usage { inbound: series(july, |_| Some(7)), ..outbound(july, steep) };
    assert_eq!(explain(july, &[usage], 8481 * 1001 + 7), ["direction: sum + rank: floor"]);
}

#[test]
fn the_evidence_marks_the_very_sample_that_the_bill_names() {
    for &missing in Missing::ALL {
        let mut contract = contract("1");
        contract.sampling.missing = missing;
        let found = check(contract, june(), &[outbound(june(), |k| (k % 9 > 0).then_some(k % 50))], "1", "");
        let with = |role| found.evidence.iter().filter(move |row| row.role == role);
        let billed: Vec<_> = with(Role::Billed).map(|row| (Some(row.start), row.sample, row.rank)).collect();
        assert_eq!(billed, [(found.bill.billed_at, Some(found.bill.percentile), Some(found.bill.rank))]);
        assert_eq!([with(Role::Free).count(), with(Role::Missing).count()], [found.bill.free_slots, 960]);
    }
}
