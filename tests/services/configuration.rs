//! The configuration, through `init` and `validate`.

use crate::{common::Folder, rig::trace::SITE};

#[test]
fn the_template_is_valid_starts_in_shadow_mode_and_is_never_overwritten_unasked() {
    let folder = Folder::new();
    assert!(folder.refusal("validate").contains("burstline init"));
    folder.text("init");
    assert_eq!(folder.json("validate")["sites"][0]["mode"], "shadow");
    assert!(folder.refusal("init").contains("--force"));
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let folder = Folder::new();
    let cases = [
        (
            "price = 2",
            "price = 2\ncomit = '1 Gbps'",
            "line 13: provider[1].comit: unknown key; did you mean \"commit\"?",
        ),
        ("price = 2", "price = -2", "line 12: provider[1].price"),
        ("price = 2", "price = 2\ncommit = '5 GB/s'", "line 13: provider[1].commit"),
        ("name = \"b\"", "name = \"a\"", "line 11: provider[1].name: the site already has"),
        ("[billing]", "[tls]\ndeny = ['operator/alice']\n[billing]", "line 2: tls: it needs folder"),
        ("[billing]", "[tls]\nfolder = 'nowhere'\n[billing]", "cannot read the certificate nowhere/ca.crt"),
        (
            "[billing]",
            "[storage]\nurl = 'mysql://me:secret@db'\n[billing]",
            "line 3: storage.url: expected a URL",
        ),
        ("cycle = \"1h\"", "cycle = 1h", "line 4"),
        (
            "[billing]",
            "[[provider]]\nname = 'c'\nprice = 1\nlink = [{ name = 'd' }]\n\
             [[provider]]\nname = 'd'\nprice = 1\nlink = [{ name = 'e' }]\n[billing]",
            "the link \"d\" of \"c\" has the name of another provider",
        ),
    ];
    for (right, wrong, message) in cases {
        folder.write("burstline.toml", SITE.replace(right, wrong));
        let refusal = folder.refusal("validate");
        assert!(refusal.contains(message) && !refusal.contains("secret"), "{wrong}: {refusal}");
    }
}

#[test]
fn another_encoding_line_ending_or_letter_case_changes_nothing() {
    let folder = Folder::new();
    let read = |bytes: Vec<u8>| {
        folder.write("burstline.toml", bytes);
        let site = &folder.json("validate")["sites"][0];
        ["price", "capacity_mbps", "free_slots"].map(|key| site["providers"][1][key].clone())
    };
    let plain = read(SITE.into());
    let windows = format!("\u{feff}{}", SITE.replace('\n', "\r\n"));
    assert_eq!(read(windows.clone().into()), plain);
    assert_eq!(read(windows.encode_utf16().flat_map(u16::to_le_bytes).collect()), plain);
    assert_eq!(read(SITE.to_uppercase().into()), plain);
}

#[test]
fn a_variable_overrides_a_key_and_is_blamed_for_its_own_mistake() {
    let folder = Folder::new();
    folder.write("burstline.toml", SITE);
    let run = |value| {
        folder.command("validate --json").env("BURSTLINE_PROVIDER__1__PRICE", value).output().unwrap()
    };
    let result: serde_json::Value = serde_json::from_slice(&run("0.75").stdout).unwrap();
    assert_eq!(result["sites"][0]["providers"][1]["price"], "0.75");
    assert!(
        String::from_utf8_lossy(&run("cheap").stderr).contains("the variable BURSTLINE_PROVIDER__1__PRICE")
    );
}

#[test]
fn huge_or_deeply_nested_files_are_refused() {
    let folder = Folder::new();
    folder.write("burstline.toml", "#".repeat(5 << 20));
    assert!(folder.refusal("validate").contains("at most 4 MiB"));
    folder.write("burstline.toml", format!("a = {}{}", "[".repeat(100_000), "]".repeat(100_000)));
    assert!(folder.refusal("validate").contains("burstline.toml"));
}
