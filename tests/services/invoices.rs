//! The ledger and the offline commands agree on an invoice.

use crate::{
    common::Folder,
    rig::{process::Process, trace::Trace},
};

#[test]
fn an_invoice_gets_the_same_verdict_from_the_ledger_as_from_its_exported_samples() {
    let (folder, trace) = (Folder::new(), Trace::new("2019-06-01T00:00Z".parse().unwrap(), 24, 1));
    folder.write(
        "burstline.toml",
        "[billing]\nslot = '1m'\ncycle = '1d'\n[[provider]]\nname = 'a'\nprice = 1\ncapacity = '2 Gbps'",
    );
    folder.write("a.csv", trace.csv(0));
    folder.text("import a.csv --provider a");
    let server = Process::serve(&folder);
    let at = format!("--provider a --server {}", server.grpc());
    // Nothing inbound was measured, so that column is empty.
    folder.write(
        "samples.csv",
        folder.text(&format!("samples {at} --from 2019-06-01T00:00Z --until 2019-06-02T00:00Z")),
    );

    let mut sorted = trace.mbps[0].clone();
    sorted.sort_unstable();
    let (right, at_90) = (sorted[1_367], sorted[1_295]);
    let bill = folder.json("bill --provider a --cycle 2019-06-01 --usage samples.csv");
    assert_eq!(bill["site"], "default");
    assert_eq!(bill["cost"], format!("{right}.00"));
    for (invoice, matches) in [(format!("--amount {right}"), true), (format!("--rate {at_90}.00"), false)] {
        let reconcile = format!("reconcile {at} --cycle 2019-06-01 {invoice}");
        let remote = folder.json(&format!("{reconcile} --evidence remote.csv"));
        assert_eq!(remote, folder.json(&format!("{reconcile} --evidence local.csv --usage samples.csv")));
        assert_eq!(folder.read("remote.csv"), folder.read("local.csv"));
        assert_eq!((&remote["site"], &remote["matches"]), (&bill["site"], &matches.into()));
        assert!(matches || remote["explanations"][0]["changes"][0]["value"] == "90", "{remote}");
    }
    let refusal = folder.refusal(&format!("reconcile {at} --cycle 2019-06-01 --amount 5EUR"));
    assert!(refusal.contains("USD"), "{refusal}");
}
