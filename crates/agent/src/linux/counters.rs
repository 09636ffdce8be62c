//! The kernel's own counters of its interfaces.

use burstline_proto::{
    to_timestamp,
    v1::{Counter, LinkReading, LinkState, Reading},
};
use jiff::Timestamp;

use super::Netlink;
use crate::{Counters, Fault, Link, async_trait};

pub(crate) struct KernelCounters {
    netlink: Netlink,
    links: Vec<Link>,
    boot: u64,
}

impl KernelCounters {
    pub(crate) fn new(netlink: Netlink, links: Vec<Link>) -> Self {
        Self { netlink, links, boot: boot_id() }
    }
}

/// Part of the random number that the kernel draws when it starts, or 0.
pub(super) fn boot_id() -> u64 {
    let id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    id.trim().rsplit('-').next().and_then(|digits| u64::from_str_radix(digits, 16).ok()).unwrap_or(0)
}

#[async_trait]
impl Counters for KernelCounters {
    async fn read(&mut self) -> Result<Reading, Fault> {
        let mut links = Vec::new();
        for link in &self.links {
            let mut reading = LinkReading { link: link.name.to_string(), ..LinkReading::default() };
            reading.set_state(LinkState::Down);
            if let Some(interface) = self.netlink.interface(link.interface()).await? {
                // An interface that is made again has a new index, and counts from zero.
                let counter = |octets| Counter { octets, generation: self.boot ^ u64::from(interface.index) };
                reading.out_counter = interface.octets.map(|(sent, _)| counter(sent));
                reading.in_counter = interface.octets.map(|(_, received)| counter(received));
                reading.set_state(if interface.up { LinkState::Up } else { LinkState::Down });
            }
            links.push(reading);
        }
        Ok(Reading { time: to_timestamp(Timestamp::now()), links, shed: None })
    }
}
