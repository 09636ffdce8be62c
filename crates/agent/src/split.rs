//! The split that is due on a router: a target's weights or its fallback, without the dead links.

use std::{collections::BTreeSet, sync::Arc};

use burstline_billing::Rate;
use burstline_proto::v1::{LinkTarget, SplitTarget};

/// Names of links.
pub(crate) type Links = BTreeSet<String>;

/// What a driver is to install.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Split {
    /// The target that it comes from.
    pub target: Arc<SplitTarget>,
    /// Whether it is the target's fallback.
    pub fallback: bool,
    /// One weight for each of the target's links. They add up to 1, and 0 means no traffic.
    pub weights: Vec<f64>,
    /// The most that is to leave by the router's own links, from whichever router it comes.
    pub rate_limit: Option<Rate>,
    /// The links that the agent knows to be down.
    pub down: BTreeSet<String>,
}

impl Split {
    /// The target must have a link.
    pub(crate) fn new(target: Arc<SplitTarget>, fallback: bool, down: Links) -> Self {
        let asked = target.links.iter().map(|link| if fallback { link.fallback_weight } else { link.weight });
        let weights = avoiding(&target.links, asked.collect(), &down);
        let rate_limit = own_limit(&target, &weights).filter(|_| !fallback);
        Self { target, fallback, weights, rate_limit, down }
    }

    /// Each link's name and weight.
    pub fn links(&self) -> impl Iterator<Item = (&str, f64)> {
        self.target.links.iter().map(|link| link.link.as_str()).zip(self.weights.iter().copied())
    }
}

/// A router's limit is the site's, times the weights of its own links. So when a dead link moves
/// those weights, the limit moves with them. Links that were to carry nothing have no limit.
fn own_limit(target: &SplitTarget, weights: &[f64]) -> Option<Rate> {
    let own = || target.links.iter().zip(weights).filter(|(link, _)| link.router == target.router);
    let (asked, due): (f64, f64) =
        (own().map(|(link, _)| link.weight).sum(), own().map(|(_, due)| due).sum());
    let limit = Rate::from_bps(target.rate_limit_bps.filter(|_| asked > 0.0 && due > 0.0)?);
    Some(if (due - asked).abs() < 1e-6 { limit } else { limit.scaled(due / asked) })
}

/// Hands the share of the links that are down to the others, by the room that each has left.
fn avoiding(links: &[LinkTarget], asked: Vec<f64>, down: &Links) -> Vec<f64> {
    // If all seem dead, the check is likelier wrong than the links, and a route is better than none.
    let all_down = links.iter().all(|link| down.contains(&link.link));
    let up = |link: &LinkTarget| all_down || !down.contains(&link.link);
    let asked = shares(asked).unwrap_or_else(|| vec![0.0; links.len()]);
    let kept: Vec<f64> = links.iter().zip(asked).map(|(link, w)| if up(link) { w } else { 0.0 }).collect();
    let loose = 1.0 - kept.iter().sum::<f64>();
    if loose < 1e-9 {
        return kept;
    }
    let demand: f64 = links.iter().map(|link| link.target_bps as f64).sum();
    let by = |claim: &dyn Fn(Option<f64>, f64) -> f64| {
        let capacity = |link: &LinkTarget| link.capacity_bps.map(|bps| bps as f64);
        let claims = links.iter().zip(&kept).map(|(l, w)| if up(l) { claim(capacity(l), *w) } else { 0.0 });
        shares(claims.collect())
    };
    let heirs = by(&|capacity, _| f64::from(capacity.is_none()))
        .or_else(|| by(&|capacity, weight| (capacity.unwrap_or(0.0) - weight * demand).max(0.0)))
        .or_else(|| by(&|capacity, _| capacity.unwrap_or(0.0)))
        // Only drained links are left.
        .or_else(|| by(&|_, _| 1.0))
        .unwrap_or_default();
    kept.iter().zip(heirs).map(|(weight, heir)| weight + loose * heir).collect()
}

fn shares(weights: Vec<f64>) -> Option<Vec<f64>> {
    let total: f64 = weights.iter().sum();
    (total > 0.0).then(|| weights.iter().map(|weight| weight / total).collect())
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// A split between links named a, b, c and so on, each with a weight and a capacity, of 100 bit/s.
    pub(crate) fn split(links: &[(f64, Option<u64>)], down: &[&str]) -> Split {
        let link = |(name, &(weight, capacity_bps)): (char, &(f64, Option<u64>))| LinkTarget {
            link: name.to_string(),
            target_bps: (weight * 100.0).round() as u64,
            weight,
            capacity_bps,
            ..LinkTarget::default()
        };
        let target = SplitTarget { links: ('a'..).zip(links).map(link).collect(), ..SplitTarget::default() };
        Split::new(Arc::new(target), false, down.iter().map(|name| name.to_string()).collect())
    }

    fn percent(links: &[(f64, Option<u64>)], down: &[&str]) -> Vec<f64> {
        split(links, down).weights.iter().map(|weight| (weight * 100.0).round()).collect()
    }

    #[test]
    fn a_dead_links_share_goes_where_there_is_room() {
        let links = [(0.4, Some(50)), (0.5, Some(50)), (0.1, Some(70)), (0.0, Some(20)), (0.0, Some(0))];
        assert_eq!(percent(&links, &[]), [40.0, 50.0, 10.0, 0.0, 0.0]);
        assert_eq!(percent(&links, &["a"]), [0.0, 50.0, 40.0, 10.0, 0.0]);
        assert_eq!(percent(&[(0.6, None), (0.4, Some(90)), (0.0, None)], &["a"]), [0.0, 40.0, 60.0]);
    }

    #[test]
    fn a_drained_link_is_used_only_when_no_other_is_left() {
        let links = [(0.5, Some(50)), (0.5, Some(50)), (0.0, Some(0))];
        assert_eq!(percent(&links, &["a"]), [0.0, 100.0, 0.0]);
        assert_eq!(percent(&links, &["a", "b"]), [0.0, 0.0, 100.0]);
    }

    #[test]
    fn a_routers_limit_follows_the_traffic_that_its_own_links_inherit() {
        let limit = |weight, fallback, down: &[&str]| {
            let mut target = SplitTarget::clone(&split(&[(weight, None), (1.0 - weight, None)], &[]).target);
            target.links[1].router = "other".to_owned();
            target.rate_limit_bps = Some((weight * 1e3) as u64);
            let down = down.iter().map(|name| name.to_string()).collect();
            Split::new(Arc::new(target), fallback, down).rate_limit.map(Rate::bps)
        };
        assert_eq!((limit(0.25, false, &[]), limit(0.25, false, &["b"])), (Some(250), Some(1_000)));
        assert_eq!((limit(0.0, false, &["b"]), limit(0.25, true, &[])), (None, None));
    }

    #[test]
    fn there_is_always_a_route() {
        assert_eq!(percent(&[(0.7, None), (0.3, None)], &["a", "b"]), [70.0, 30.0]);
        assert_eq!(percent(&[(0.0, Some(0)), (0.0, Some(0))], &[]), [50.0, 50.0]);
    }
}
