//! `serve` and `agent` as separate processes, on the real clock.

use burstline_proto::v1::{self, router_service_client::RouterServiceClient};
use nix::sys::signal::Signal;
use serde_json::Value;
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};
use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
    server_reflection_request::MessageRequest, server_reflection_response::MessageResponse,
};

use crate::{
    common::Folder,
    rig::{channel, eventually, free_address, get, process::Process, trace::SITE, wait},
};

fn list(value: &Value) -> &[Value] {
    value.as_array().expect("a list")
}

#[test]
fn a_cycle_with_a_crash_in_it_closes_with_no_gap_and_the_bill_of_its_samples() {
    let (folder, address) = (Folder::new(), free_address());
    let site = SITE.replace("\"1m\"", "\"1s\"").replace("\"1h\"", "\"20s\"");
    let agent =
        format!("[agent]\ncontrollers = ['{address}']\n[agent.driver]\nkind = 'simulated'\nperiod = '10s'\n");
    folder.write(
        "burstline.toml",
        format!("[server]\nlisten = '{address}'\n[steering]\nmode = 'live'\n{site}{agent}"),
    );
    let (mut server, mut agent) = (Process::start(&folder, "serve"), Process::start(&folder, "agent"));
    server.logged("router subscribed", 1);

    let statement = eventually("a few slots of a whole cycle", || {
        let statement = folder.json("statement");
        let start: jiff::Timestamp = statement["providers"][0]["cycle"]["start"].as_str()?.parse().ok()?;
        let subscribed: jiff::Timestamp =
            server.logged("router subscribed", 1)["timestamp"].as_str()?.parse().ok()?;
        (start > subscribed && statement["providers"][0]["samples"].as_u64()? >= 3).then_some(statement)
    });
    let cycle = &statement["providers"][0]["cycle"];
    let span =
        format!("--from {} --until {}", cycle["start"].as_str().unwrap(), cycle["end"].as_str().unwrap());
    let samples = |provider| folder.json(&format!("samples --provider {provider} {span}"))["samples"].clone();
    let (before, closed) = (samples("a"), folder.json("bills")["bills"].clone());
    let epoch = folder.json("status")["sites"][0]["epoch"].as_u64();

    server.end(Signal::SIGKILL);
    let mut server = Process::start(&folder, "serve");
    server.logged("router subscribed", 1);
    let bills = eventually("the cycle to close whole", || {
        let bills = folder.json(&format!("bills {span}"))["bills"].clone();
        (list(&bills).len() == 2 && list(&bills).iter().all(|bill| bill["missing"] == 0)).then_some(bills)
    });
    assert_eq!(list(&samples("a"))[..2], list(&before)[..2]);
    assert!(list(&folder.json("bills")["bills"]).starts_with(list(&closed)));
    for (bill, provider) in list(&bills).iter().zip(["a", "b"]) {
        let mut rates: Vec<f64> =
            list(&samples(provider)).iter().filter_map(|sample| sample["out_mbps"].as_f64()).collect();
        rates.sort_by(f64::total_cmp);
        assert_eq!((rates.len(), bill["percentile_mbps"].as_f64()), (20, Some(rates[18])));
    }
    assert!(bills[0]["percentile_mbps"].as_f64().unwrap() > 100.0);
    let status = &folder.json("status")["sites"][0];
    assert!(status["epoch"].as_u64() > epoch && status["routers"][0]["outcome"] == "applied", "{status}");
    assert!(folder.json("forecast")["total"]["expected"].is_string());

    assert!(agent.end(Signal::SIGTERM).success() && server.end(Signal::SIGTERM).success());
    assert!(server.log().lines().all(|line| serde_json::from_str::<Value>(line).is_ok()));
}

#[test]
fn health_and_reflection_answer_and_a_stop_ends_the_streams() {
    let folder = Folder::new();
    folder.write("burstline.toml", SITE);
    let mut server = Process::serve(&folder);
    let channel = channel(server.grpc());
    eventually("health", || {
        let health = wait(HealthClient::new(channel.clone()).check(HealthCheckRequest::default())).ok()?;
        (health.get_ref().status() == ServingStatus::Serving).then_some(())
    });
    let request = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let mut reflection = ServerReflectionClient::new(channel.clone());
    let answer = wait(async {
        reflection.server_reflection_info(tokio_stream::once(request)).await?.into_inner().message().await
    });
    let Some(MessageResponse::ListServicesResponse(listed)) = answer.unwrap().unwrap().message_response
    else {
        panic!()
    };
    assert_eq!(listed.service.iter().filter(|service| service.name.starts_with("burstline.v1.")).count(), 3);

    let mut targets = wait(RouterServiceClient::new(channel).subscribe(v1::SubscribeRequest::default()))
        .unwrap()
        .into_inner();
    // With no history and nothing said about steering: cheapest first, and in shadow mode.
    let target = wait(targets.message()).unwrap().unwrap().target.unwrap();
    assert_eq!(target.mode(), v1::Mode::Shadow);
    assert!(server.end(Signal::SIGTERM).success());
    let ended = eventually("the stream to end", || wait(targets.message()).err());
    assert_eq!(ended.code(), tonic::Code::Unavailable);
}

#[test]
fn operators_actions_survive_a_crash_and_are_audited() {
    let (folder, address) = (Folder::new(), free_address());
    folder.write(
        "burstline.toml",
        format!("[server]\nlisten = '{address}'\n[steering]\nmode = 'live'\n{SITE}"),
    );
    let start = || {
        let server = Process::start(&folder, "serve");
        server.logged("running the site", 1);
        eventually("the site", || folder.run("status").status.success().then_some(server.grpc()));
        server
    };
    let mut server = start();
    for action in ["drain a --note =fibre-cut", "drain b --from +2h --until +3h", "pin a=1 b=3", "pause"] {
        let output = folder.run(action);
        assert_eq!(output.status.success(), !action.starts_with("drain b"), "{action}: {output:?}");
    }
    assert!(folder.refusal("drain c").contains("one of the links a, b"));

    server.end(Signal::SIGKILL);
    let server = start();
    let status = || folder.json("status")["sites"][0].clone();
    assert!(status()["mode"] == "paused" && status()["links"][1]["asked_weight"] == 1.0, "{}", status());
    assert!(folder.text("explain").contains("paused"));
    folder.text("resume");
    assert!(
        status()["mode"] == "live"
            && status()["pinned"] == false
            && list(&status()["links"][0]["drains"]).len() == 1
    );
    drop(server);
    let _server = start();
    assert_eq!(status()["links"][0]["asked_weight"], 0.0);
    folder.text("resume a");
    assert!(list(&status()["links"][0]["drains"]).is_empty());

    let audit = folder.json("audit");
    let actions: Vec<_> =
        list(&audit["entries"]).iter().map(|entry| entry["action"].as_str().unwrap()).collect();
    assert_eq!(actions, ["resume", "resume", "pause", "pin", "drain"]);
    assert_eq!(audit["entries"][4]["note"], "=fibre-cut");
}

#[test]
fn a_pin_takes_providers_and_holds_over_a_pause_while_it_lasts() {
    let folder = Folder::new();
    let links = "link = [{ name = 'c1', capacity = '1 Gbps' }, { name = 'c2', capacity = '3 Gbps' }]";
    let site = format!(
        "[steering]\nmode = 'live'\nramp = '0s'\n{SITE}\n[[provider]]\nname = 'c'\nprice = 3\n{links}"
    );
    folder.write("burstline.toml", format!("[server]\nlisten = '127.0.0.1:0'\n{site}"));
    let server = Process::start(&folder, "serve");
    server.logged("running the site", 1);
    let at = |command: &str| format!("{command} --server {}", server.grpc());
    eventually("the site", || folder.run(&at("pause")).status.success().then_some(()));
    assert!(folder.refusal(&at("pin c=1 c2=1")).contains("\"c2\" is given twice"));

    folder.text(&at("pin a=1 c=1"));
    let status = || folder.json(&at("status"))["sites"][0].clone();
    let pinned = status();
    let weights: Vec<_> = list(&pinned["links"]).iter().map(|link| link["asked_weight"].clone()).collect();
    assert_eq!(weights, [0.5, 0.0, 0.125, 0.375]);
    assert!(pinned["mode"] == "live" && pinned["paused"] == true, "{pinned}");
    assert!(folder.text(&at("status")).contains("fallback when the pin ends"));

    folder.text(&at("pin a=1 --until +3s"));
    eventually("the pause", || (status()["mode"] == "paused").then_some(()));
}

#[test]
fn a_provider_is_drained_and_resumed_with_all_its_links() {
    let folder = Folder::new();
    let link = |name| format!("[[provider.link]]\nname = '{name}'\ncapacity = '1 Gbps'\n");
    folder.write(
        "burstline.toml",
        format!("{SITE}[[provider]]\nname = 'c'\nprice = 3\n{}{}", link("c1"), link("c2")),
    );
    let server = Process::serve(&folder);
    let at = |command: &str| format!("{command} --server {}", server.grpc());
    eventually("the site", || folder.run(&at("status")).status.success().then_some(()));
    let drains = || -> Vec<usize> {
        let status = folder.json(&at("status"));
        list(&status["sites"][0]["links"]).iter().map(|link| list(&link["drains"]).len()).collect()
    };
    assert!(folder.text(&at("drain c")).contains("drain c1, c2 from"));
    assert_eq!(drains(), [0, 0, 1, 1]);
    folder.text(&at("resume c1"));
    folder.text(&at("drain a"));
    folder.text(&at("drain b"));
    assert!(folder.refusal(&at("drain c")).contains("every link"));
    assert_eq!(drains(), [1, 1, 0, 1]);
    folder.text(&at("resume c"));
    assert_eq!(drains(), [1, 1, 0, 0]);
}

#[test]
fn a_reload_takes_a_good_configuration_and_keeps_the_old_one_for_a_bad_one() {
    let folder = Folder::new();
    folder.write("burstline.toml", SITE);
    let server = Process::serve(&folder);
    let mode = || {
        let output = folder.run(&format!("status --json --server {}", server.grpc()));
        Some(serde_json::from_slice::<Value>(&output.stdout).ok()?["sites"][0]["mode"].as_str()?.to_owned())
    };
    let live = format!("[steering]\nmode = 'live'\n{SITE}");
    let bad = [
        (live.replace("price = 2", "prise = 2"), "line 14"),
        (live.replace("\"1m\"", "\"2m\""), "slots of 60 s"),
        (format!("[storage]\npath = 'other.db'\n{live}"), "needs a restart"),
    ];
    for (count, (text, cause)) in bad.iter().enumerate() {
        folder.write("burstline.toml", text);
        server.signal(Signal::SIGHUP);
        let refusal = server.logged("refused the new configuration", count + 1);
        assert!(refusal["error"].as_str().unwrap().contains(cause), "{refusal}");
    }
    assert_eq!(mode().as_deref(), Some("shadow"));
    assert!(get(server.http(), "/metrics").contains("burstline_last_reload_successful 0"));

    folder.write("burstline.toml", live);
    server.signal(Signal::SIGHUP);
    eventually("live mode", || mode().filter(|mode| mode == "live"));
    assert!(get(server.http(), "/metrics").contains("burstline_last_reload_successful 1"));
}
