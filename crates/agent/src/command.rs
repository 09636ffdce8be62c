//! The command driver: hands each split to the operator's program, as JSON.

use std::collections::BTreeMap;

use burstline_proto::{field, v1::LinkTarget};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{Driver, Fault, Installed, Program, Split, async_trait};

pub(crate) struct CommandDriver(pub(crate) Program);

/// What the program may print. Other keys are ignored.
#[derive(Deserialize)]
struct Answer {
    installed_weights: BTreeMap<String, f64>,
}

impl CommandDriver {
    async fn tell(&self, message: &Value) -> Result<Vec<u8>, Fault> {
        self.0.run(format!("{message}\n").as_bytes()).await
    }
}

#[async_trait]
impl Driver for CommandDriver {
    async fn install(&mut self, split: &Split) -> Result<Installed, Fault> {
        let output = self.tell(&request(split)).await?;
        // The program succeeded, so a bad answer leaves the weights unknown but not refused.
        Ok(answer(&output, split).unwrap_or_else(|why| Installed {
            trouble: vec![format!(
                "{} did not print {{\"installed_weights\": {{LINK: WEIGHT}}}}: {why}",
                self.0.path
            )],
            ..Installed::default()
        }))
    }

    async fn release(&mut self) -> Result<(), Fault> {
        self.tell(&json!({ "action": "release" })).await.map(drop)
    }
}

fn request(split: &Split) -> Value {
    let target = &split.target;
    let link = |(link, weight): (&LinkTarget, &f64)| {
        json!({
            "link": link.link,
            "provider": link.provider,
            "router": link.router,
            "weight": weight,
            "target_bps": link.target_bps,
            "capacity_bps": link.capacity_bps,
            "burst": link.burst && !split.fallback,
            "down": split.down.contains(&link.link),
        })
    };
    json!({
        "action": "install",
        "site": target.site,
        "router": target.router,
        "epoch": target.epoch,
        "version": target.version,
        "slot_start_time": field::time(target.slot_start_time),
        "fallback": split.fallback,
        "rate_limit_bps": split.rate_limit.map(|limit| limit.bps()),
        "links": target.links.iter().zip(&split.weights).map(link).collect::<Vec<_>>(),
    })
}

fn answer(output: &[u8], split: &Split) -> Result<Installed, String> {
    if output.trim_ascii().is_empty() {
        return Ok(Installed::default());
    }
    let Answer { installed_weights: mut installed } =
        serde_json::from_slice(output).map_err(|error| error.to_string())?;
    let weights: Vec<_> =
        split.links().map(|(name, _)| (name, installed.remove(name).unwrap_or(0.0))).collect();
    if let Some(name) = installed.keys().next() {
        return Err(format!("the target has no link {:?}", name.chars().take(64).collect::<String>()));
    }
    let total: f64 = weights.iter().map(|(_, weight)| weight).sum();
    if weights.iter().any(|(_, weight)| *weight < 0.0) || !total.is_normal() {
        return Err("the weights must be 0 or more, with a positive sum".to_owned());
    }
    Ok(Installed::new(weights))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{program::tests::script, split::tests::split};

    async fn install(text: &str) -> Result<Installed, Fault> {
        CommandDriver(script(text))
            .install(&split(&[(0.5, None), (0.2, Some(90)), (0.3, None)], &["c"]))
            .await
    }

    #[tokio::test]
    async fn the_program_reads_the_split_and_reports_its_own_rounding() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("input");
        let program =
            format!(r#"cat > {}; echo '{{"installed_weights": {{"a": 3, "b": 1}}}}'"#, file.display());
        assert_eq!(install(&program).await, Ok(Installed::new([("a", 0.75), ("b", 0.25), ("c", 0.0)])));
        let input: Value = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
        assert_eq!(input["action"], "install");
        assert!((input["links"][0]["weight"].as_f64().unwrap() - 0.8).abs() < 1e-9);
        assert_eq!(input["links"][1]["capacity_bps"], 90);
        assert_eq!((&input["links"][2]["weight"], &input["links"][2]["down"]), (&json!(0.0), &json!(true)));
    }

    #[tokio::test]
    async fn silence_or_nonsense_leaves_the_installed_weights_unknown() {
        assert_eq!(install("true").await, Ok(Installed::default()));
        for nonsense in
            ["done", r#"{"installed_weights": {"z": 1}}"#, r#"{"installed_weights": {"a": -1, "b": 2}}"#]
        {
            let installed = install(&format!("echo '{nonsense}'")).await.unwrap();
            assert_eq!((installed.weights.len(), installed.trouble.len()), (0, 1), "{nonsense}");
        }
    }

    #[tokio::test]
    async fn a_program_that_fails_refuses_the_split() {
        assert!(install("exit 1").await.is_err());
    }
}
