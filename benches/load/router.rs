//! A synthetic router with one link. It calls as an agent does, and times what it gets.

use std::{
    ops::Range,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use burstline_billing::Series;
use burstline_clock::Clock;
use burstline_proto::{
    from_timestamp, to_timestamp,
    v1::{self, router_service_client::RouterServiceClient},
};
use jiff::Timestamp;
use rand::{Rng, SeedableRng};
use tokio::sync::watch;
use tonic::{Streaming, transport::Endpoint};

use crate::fleet::SLOT;

const REPORT_SECONDS: i64 = 5;

/// Milliseconds.
#[derive(Default)]
pub(crate) struct Tally {
    /// From each slot's start to the arrival of its first target.
    pub(crate) targets: Vec<f64>,
    /// From sending each report to its confirmation.
    pub(crate) reports: Vec<f64>,
}

pub(crate) fn reading(
    time: Timestamp,
    links: impl IntoIterator<Item = (String, u64)>,
) -> v1::ReportReadingsRequest {
    let link = |(link, octets): (String, u64)| v1::LinkReading {
        link,
        out_counter: Some(v1::Counter { octets, generation: 1 }),
        in_counter: Some(v1::Counter { octets: octets / 8, generation: 1 }),
        state: v1::LinkState::Up.into(),
    };
    let reading =
        v1::Reading { time: to_timestamp(time), links: links.into_iter().map(link).collect(), shed: None };
    v1::ReportReadingsRequest { readings: vec![reading], ..Default::default() }
}

pub(crate) fn applied(target: &v1::SplitTarget) -> v1::AcknowledgeRequest {
    let weights =
        target.links.iter().map(|link| v1::LinkWeight { link: link.link.clone(), weight: link.weight });
    v1::AcknowledgeRequest {
        epoch: target.epoch,
        version: target.version,
        outcome: v1::Outcome::Applied.into(),
        installed_weights: weights.collect(),
        ..Default::default()
    }
}

/// Runs until the end of `measured`, and tallies what falls within it.
pub(crate) async fn run(
    endpoint: Endpoint,
    (number, link): (usize, usize),
    demand: Arc<Series>,
    measured: Range<Timestamp>,
) -> Result<Tally> {
    let endpoint =
        endpoint.http2_keep_alive_interval(Duration::from_millis(1_500)).keep_alive_while_idle(true);
    let client = RouterServiceClient::new(endpoint.connect().await?);
    let mut stream = client.clone().subscribe(v1::SubscribeRequest::default()).await?.into_inner();
    let (newest, clock, mut tally) =
        (watch::Sender::new(v1::SplitTarget::default()), Clock::system(), Tally::default());

    let turn = rand_chacha::ChaCha8Rng::seed_from_u64(number as u64).random_range(0.3..1.0);
    let stagger =
        burstline_agent::Settings::default().stagger.min(Duration::from_secs(SLOT as u64) / 20).mul_f64(turn);
    let give_way =
        || clock.sleep_until(demand.grid().start(demand.grid().slot_at(Timestamp::now())) + stagger);

    let receive = async {
        loop {
            let target =
                stream.message().await?.and_then(|message| message.target).context("the stream ended")?;
            let start = from_timestamp(target.slot_start_time)?.unwrap_or_default();
            if target.slot_start_time != newest.borrow().slot_start_time && measured.contains(&start) {
                tally.targets.push(Timestamp::now().duration_since(start).as_secs_f64() * 1e3);
            }
            newest.send_replace(target);
        }
    };
    let acknowledge = async {
        let mut targets = newest.subscribe();
        loop {
            targets.changed().await?;
            give_way().await;
            let word = applied(&targets.borrow_and_update());
            client.clone().acknowledge(word).await?;
        }
    };
    let report = async {
        let mut octets = 0;
        loop {
            let time =
                Timestamp::from_second((Timestamp::now().as_second() / REPORT_SECONDS + 1) * REPORT_SECONDS)?;
            clock.sleep_until(time).await;
            let weight = newest.borrow().links.get(link).map_or(0.0, |link| link.weight);
            let rate = demand.get(demand.grid().slot_at(time)).unwrap_or_default();
            octets += rate.scaled(weight).octets(REPORT_SECONDS as u32);
            give_way().await;
            let sent = Instant::now();
            client.clone().report_readings(reading(time, [(format!("l{link}"), octets)])).await?;
            tally.reports.extend(measured.contains(&time).then(|| sent.elapsed().as_secs_f64() * 1e3));
        }
    };
    let ended: Result<()> = tokio::select! {
        biased;
        failure = receive => failure,
        failure = acknowledge => failure,
        failure = report => failure,
        () = clock.sleep_until(measured.end) => Ok(()),
    };
    ended.map(|()| tally)
}

/// Subscribes and never reads. The window holds less than one target.
pub(crate) async fn stall(endpoint: Endpoint) -> Result<Streaming<v1::SubscribeResponse>> {
    let mut client = RouterServiceClient::new(endpoint.initial_stream_window_size(64).connect().await?);
    Ok(client.subscribe(v1::SubscribeRequest::default()).await?.into_inner())
}
