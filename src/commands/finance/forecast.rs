//! `burstline forecast`.

use anyhow::Result;
use burstline_proto::v1::{self, accounting_service_client::AccountingServiceClient as Accounting};
use serde_json::{Value, json};

use crate::{
    client::{
        Call, Connection, rpc,
        show::{self, amount, cell},
    },
    output::{self, Table},
};

#[derive(Debug, clap::Args)]
#[group(id = "forecast")]
pub(crate) struct Args {}

impl Call for Args {
    async fn call(self, Connection { servers, site, json }: Connection) -> Result<()> {
        let forecast = rpc!(servers, Accounting::get_forecast, v1::GetForecastRequest { site })?;
        let total = forecast.total.unwrap_or_default();
        if json {
            let providers = forecast.providers.iter().map(|part| {
                let level = show::rate(part.level_bps);
                let head =
                    json!({ "name": part.provider, "cycle": show::cycle(part.cycle), "level_mbps": level });
                output::merged([head, as_json(&part.bill.clone().unwrap_or_default())])
            });
            return output::json(&json!({
                "site": forecast.site,
                "made_at": show::time(forecast.forecast_time),
                "currency": show::currency(&total.expected),
                "total": as_json(&total),
                "providers": providers.collect::<Vec<_>>(),
            }));
        }
        let mut table =
            Table::new(["provider", "cycle ends", "expected", "10% point", "90% point", "certain", "risk"]);
        let mut row = |name: &str, end: String, bill: &v1::BillRange| {
            let sums =
                [&bill.expected, &bill.low, &bill.high, &bill.certain].map(|sum| cell(show::money(sum)));
            table.row(
                [name.to_owned(), end].into_iter().chain(sums).chain([format!("{:.0}%", bill.risk * 100.0)]),
            );
        };
        for part in forecast.providers {
            row(
                &part.provider,
                show::moment(part.cycle.unwrap_or_default().end_time),
                &part.bill.unwrap_or_default(),
            );
        }
        row("total", String::new(), &total);
        output::text(format_args!(
            "Site {}, forecast of {}\n\n{table}\n\nRisk is the chance of running out of free slots.",
            forecast.site,
            show::moment(forecast.forecast_time)
        ))
    }
}

fn as_json(bill: &v1::BillRange) -> Value {
    json!({
        "expected": amount(&bill.expected),
        "low": amount(&bill.low),
        "high": amount(&bill.high),
        "certain": amount(&bill.certain),
        "risk": bill.risk,
    })
}
