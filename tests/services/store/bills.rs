//! Closed bills, imports, pages and copies.

use burstline_accounting::{AccountedSite, Accounting, Existing, Import, ImportTarget, Ledger, LedgerError};
use burstline_billing::{Rate, Series, Usage, Utility};
use burstline_clock::SimulatedClock;
use burstline_proto::{
    to_timestamp,
    v1::{self, accounting_service_server::AccountingService},
};
use rust_decimal::Decimal;
use tonic::Request;

use super::{Books, Store, name, site};
use crate::rig::wait;

fn service(books: &Books) -> Accounting {
    let sites = vec![AccountedSite::new(books.site.clone(), Utility::default())];
    Accounting::new(books.ledger.clone(), SimulatedClock::new(books.afterwards()).clock(), sites)
}

fn all_bills(books: &Books, page_size: u32) -> Vec<v1::Bill> {
    let (mut request, mut bills) = (v1::ListBillsRequest { page_size, ..Default::default() }, Vec::new());
    loop {
        let page =
            wait(service(books).list_bills(Request::new(request.clone()))).expect("a page").into_inner();
        assert!(page.bills.len() <= page_size as usize);
        bills.extend(page.bills);
        request.page_token = page.next_page_token;
        if request.page_token.is_empty() {
            return bills;
        }
    }
}

/// Ten slots of the first link at 5 Gbps.
fn peak(books: &Books, first: usize, existing: Existing) -> Import {
    let series = Series::from_rates(books.site.grid(), books.slot(first), [Rate::from_mbps(5_000.0); 10]);
    let target = ImportTarget::Link { provider: name("a"), link: name("a") };
    Import::new(target, Usage::from_outbound(series), existing)
}

pub(super) fn late_data_corrects_a_closed_bill_under_the_contract_it_closed_with(store: &Store) {
    let mut books = store.books("site", 1, 1);
    books.record(books.counts(0..=50 * 12));
    let first = books.bill(0, 0);
    assert_eq!((first.revision, first.missing), (1, 10));

    books.site = site("site", 3);
    assert_eq!(books.bill(0, 0), first);
    books
        .ledger
        .import(&books.site, &[peak(&books, 50, Existing::Refuse)], books.afterwards())
        .expect("an import");
    let amount = |money: &Option<v1::Money>| money.clone().unwrap_or_default().amount();
    let second = books.bill(0, 0);
    assert_eq!((second.revision, second.missing, amount(&second.cost)), (2, 0, Decimal::from(5_000)));
    assert_eq!(amount(&second.correction), amount(&second.cost) - amount(&first.cost));
    assert_eq!(all_bills(&books, 10)[..2], [v1::Bill { superseded: true, ..first }, second]);
}

pub(super) fn an_import_that_conflicts_changes_nothing(store: &Store) {
    let books = store.books("site", 1, 1);
    books.record(books.counts(30 * 12..books.trace.len()));
    let (before, import) = (books.samples(0), |imports: &[Import]| {
        books.ledger.import(&books.site, imports, books.afterwards())
    });
    let refusal = import(&[peak(&books, 0, Existing::Refuse), peak(&books, 25, Existing::Refuse)]);
    assert!(matches!(refusal, Err(LedgerError::Conflict { time, .. }) if time == books.trace.time(30 * 12)));
    assert_eq!(books.samples(0), before);

    let kept = import(&[peak(&books, 25, Existing::Keep)]).expect("an import");
    let replaced = import(&[peak(&books, 25, Existing::Replace)]).expect("an import");
    assert_eq!((kept.added, kept.kept, replaced.unchanged, replaced.replaced), (5, 5, 5, 5));
    assert_eq!(books.samples(0)[25..35], [Some(5_000_000_000); 10]);
}

pub(super) fn pages_list_each_bill_and_sample_once(store: &Store) {
    let books = store.books("site", 3, 1);
    books.record(books.counts((0..books.trace.len()).step_by(12)));
    let totals: Vec<_> =
        all_bills(&books, 4).into_iter().map(|bill| bill.cost.unwrap_or_default().amount()).collect();
    assert_eq!(totals, (0..6).map(|index| books.trace.bill(index % 2, index / 2)).collect::<Vec<_>>());

    let (start_time, end_time) = (to_timestamp(books.trace.start), to_timestamp(books.trace.time(180 * 12)));
    let mut request = v1::ListSamplesRequest {
        provider: "b".into(),
        start_time,
        end_time,
        page_size: 70,
        ..Default::default()
    };
    let mut samples = Vec::new();
    for _ in 0..3 {
        let page =
            wait(service(&books).list_samples(Request::new(request.clone()))).expect("a page").into_inner();
        samples.extend(page.samples.iter().map(|sample| sample.out_bps));
        request.page_token = page.next_page_token;
    }
    assert_eq!((samples, request.page_token.as_str()), (books.samples(1), ""));
}

pub(super) fn a_backup_restores_whole_and_the_copy_takes_new_series(store: &Store) {
    let origin = Store::sqlite();
    let mut books = origin.books("site", 2, 1);
    books.record(books.counts(0..books.trace.len()));
    books.ledger.append_audit(&books.lease, &"pause").expect("a write");
    let bills = all_bills(&books, 10);

    let rows = origin.ledger.copy_to(&store.ledger).expect("a copy");
    assert!(matches!(origin.ledger.copy_to(&store.ledger), Err(LedgerError::NotEmpty)));
    let file = store.folder.path("backup.db");
    assert_eq!(store.ledger.back_up(&file).expect("a backup"), rows);
    for ledger in [Ledger::open_read_only(&file).expect("a backup"), store.ledger.clone()] {
        books.ledger = ledger;
        assert_eq!(all_bills(&books, 10), bills);
        assert_eq!(
            books.ledger.audit::<String>(&name("site"), u64::MAX, 9).expect("a read"),
            [(1, "pause".to_owned())]
        );
    }
    assert_eq!(books.record(books.counts(0..books.trace.len())).stored, 0);

    let other = store.books("other", 1, 2);
    other.record(other.counts(0..other.trace.len()));
    other.assert_true();
    books.assert_true();
}
