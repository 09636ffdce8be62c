//! All sites.

use burstline_billing::{Cycle, Totals};
use burstline_proto::field;
use jiff::tz::TimeZone;
use maud::{Markup, html};
use tonic::Status;

use super::{
    attention::Attention,
    layout, money,
    read::{Site, Sources},
    site,
    view::View,
};
use crate::{
    Figure,
    parts::{self, Tone},
    words,
};

/// Up to this many sites each get a chart.
const CHARTED: usize = 4;

struct Entry {
    site: Site,
    urgent: usize,
    card: Markup,
}

pub(super) async fn page(sources: &Sources) -> Result<String, Status> {
    let names = sources.site_names().await?;
    let (mut entries, mut failures) = (Vec::new(), Vec::new());
    for (index, name) in names.iter().enumerate() {
        match entry(sources, name, (names.len() <= CHARTED).then_some(index)).await {
            Ok(entry) => entries.push(entry),
            Err(status) => {
                failures.push(html! { strong { (name) " cannot be read." } " " (status.message()) })
            }
        }
    }
    entries.sort_by_key(|entry| entry.urgent == 0);
    let zone = entries.first().map(|entry| entry.site.zone());
    let zone = zone.filter(|zone| entries.iter().all(|entry| entry.site.zone() == *zone)).cloned();
    let troubled = failures.len() + entries.iter().filter(|entry| entry.urgent > 0).count();
    let badge = match troubled {
        0 => Tone::Good.badge("Nothing needs attention"),
        1 => Tone::Warning.badge("1 site needs attention"),
        count => Tone::Warning.badge(&format!("{count} sites need attention")),
    };
    let content = html! {
        (layout::title(&parts::text("All sites"), &badge, sources.clock.now(), &zone.unwrap_or(TimeZone::UTC)))
        div.notices { @for failure in &failures { (Tone::Bad.notice(failure)) } }
        @if names.len() > 1 { (totals(&entries, names.len())) }
        @for entry in &entries { (entry.card) }
    };
    Ok(layout::page("All sites", &[], &content))
}

async fn entry(sources: &Sources, name: &str, chart: Option<usize>) -> Result<Entry, Status> {
    let site = sources.site(name, None).await?;
    let attention = Attention::of(sources, &site).await?;
    let (cycle, now) = (site.cycle(), site.slot());
    let quarter = (cycle.slot_count() as i64 / 4).max(2);
    let span = Cycle { first: now - quarter, end: (now + quarter / 2).min(cycle.end), ..cycle };
    let chart = match chart {
        Some(id) => Some(site::stack(&site, id, &sources.carried(&site, span).await?, span)),
        None => None,
    };
    let link = View::of(name, "", None).link();
    let content = html! {
        (attention.notices(None))
        (money::figures(&site, &site))
        @if let Some(chart) = chart { div.low { (chart) } }
        (money::providers(&site, None))
    };
    let aside = html! { a href=(link) { (words::period(cycle, site.zone())) " ›" } };
    let card = parts::card(
        &html! { span.named { a href=(link) { (name) } (layout::mode(&site)) } },
        &aside,
        &content,
    );
    Ok(Entry { urgent: attention.urgent(), site, card })
}

/// The sum of the forecasts in each currency. Ranges do not add up, so there is none.
fn totals(entries: &[Entry], sites: usize) -> Markup {
    let expected = entries.iter().filter_map(|entry| field::money(&entry.site.estimate()?.expected));
    let expected: Vec<_> = expected.collect();
    let figure = |total: burstline_billing::Money| {
        let counted = expected.iter().filter(|bill| bill.currency() == total.currency()).count();
        Figure::new("Forecast bills", words::about(total)).note(format!("{counted} of {sites} sites"))
    };
    parts::figures(&expected.iter().copied().collect::<Totals>().iter().map(figure).collect::<Vec<_>>())
}
