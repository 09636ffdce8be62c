//! What operators have asked for. The audit log is the only record: the state is its replay.

use std::{collections::BTreeMap, fmt};

use burstline_billing::Name;
use burstline_proto::{to_timestamp, v1};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// An entry of the audit log, as it is stored.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) time: Timestamp,
    pub(crate) actor: String,
    pub(crate) note: String,
    pub(crate) action: Action,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Action {
    Drain(Drain),
    Pin(Pin),
    Pause,
    /// Ends these links' drains or, with none, the pause and the pin.
    Resume {
        links: Vec<Name>,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Drain {
    pub(crate) links: Vec<Name>,
    pub(crate) start: Timestamp,
    pub(crate) end: Option<Timestamp>,
}

impl Drain {
    pub(crate) fn covers(&self, time: Timestamp) -> bool {
        self.start <= time && lasts(self.end, time)
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pin {
    /// They add up to 1.
    pub(crate) weights: BTreeMap<Name, f64>,
    pub(crate) end: Option<Timestamp>,
}

fn lasts(end: Option<Timestamp>, time: Timestamp) -> bool {
    end.is_none_or(|end| time < end)
}

/// The orders in force, and those still to come.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Orders {
    /// A later pin holds over it, for as long as the pin lasts.
    pub(crate) paused: bool,
    pin: Option<Pin>,
    drains: Vec<Drain>,
}

impl Orders {
    pub(crate) fn apply(&mut self, entry: &Entry) {
        self.drains.retain(|drain| lasts(drain.end, entry.time));
        match &entry.action {
            Action::Drain(drain) => self.drains.push(drain.clone()),
            Action::Pin(pin) => self.pin = Some(pin.clone()),
            Action::Pause => (self.paused, self.pin) = (true, None),
            Action::Resume { links } if links.is_empty() => (self.paused, self.pin) = (false, None),
            Action::Resume { links } => self.drains.retain_mut(|drain| {
                drain.links.retain(|link| !links.contains(link));
                !drain.links.is_empty()
            }),
        }
    }

    pub(crate) fn pin(&self, time: Timestamp) -> Option<&Pin> {
        self.pin.as_ref().filter(|pin| lasts(pin.end, time))
    }

    /// The drains that are not over at `time`.
    pub(crate) fn drains(&self, time: Timestamp) -> impl Iterator<Item = &Drain> + Clone {
        self.drains.iter().filter(move |drain| lasts(drain.end, time))
    }

    pub(crate) fn drained(&self, link: &Name, time: Timestamp) -> bool {
        self.drains.iter().any(|drain| drain.links.contains(link) && drain.covers(time))
    }

    /// The first moment after `time` at which an order starts or ends by itself.
    pub(crate) fn next_change(&self, time: Timestamp) -> Option<Timestamp> {
        let edges = self.drains.iter().flat_map(|drain| [Some(drain.start), drain.end]);
        edges.chain(self.pin.iter().map(|pin| pin.end)).flatten().filter(|edge| *edge > time).min()
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let until = |end: Option<Timestamp>| end.map_or("resumed".to_owned(), |end| format!("{end:.0}"));
        let listed = |links: &[Name]| links.iter().map(Name::as_str).collect::<Vec<_>>().join(", ");
        match self {
            Self::Drain(Drain { links, start, end }) => {
                write!(f, "drain {} from {start:.0} until {}", listed(links), until(*end))
            }
            Self::Pin(Pin { weights, end }) => {
                let shares: Vec<String> =
                    weights.iter().map(|(link, w)| format!("{link} at {:.1}%", w * 100.0)).collect();
                write!(f, "pin {} until {}", shares.join(", "), until(*end))
            }
            Self::Pause => f.write_str("send every router to its fallback"),
            Self::Resume { links } if links.is_empty() => f.write_str("end any pause and pin"),
            Self::Resume { links } => write!(f, "end the drains of {}", listed(links)),
        }
    }
}

impl Entry {
    pub(crate) fn to_wire(&self, number: u64) -> v1::AuditEntry {
        let action = match self.action {
            Action::Drain(_) => "drain",
            Action::Pin(_) => "pin",
            Action::Pause => "pause",
            Action::Resume { .. } => "resume",
        };
        v1::AuditEntry {
            number,
            time: to_timestamp(self.time),
            actor: self.actor.clone(),
            action: action.to_owned(),
            detail: self.action.to_string(),
            note: self.note.clone(),
        }
    }
}
