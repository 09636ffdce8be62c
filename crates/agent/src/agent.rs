//! The agent, and what its loops share.

use std::{
    collections::BTreeSet,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use burstline_billing::Name;
use burstline_clock::Clock;
use burstline_proto::v1::{LinkWeight, Outcome, Reading, SplitTarget};
use jiff::Timestamp;
use tokio::{sync::watch, task::JoinSet};
use tokio_util::sync::CancellationToken;
use tonic::transport::Endpoint;

use crate::{
    Counters, Driver, Fault, backlog::Backlog, memory::Memory, sampler, session, split::Links, steering,
    target::Held,
};

/// Who an agent is, and whom it talks to.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Settings {
    /// The controllers, which are tried in turn.
    pub controllers: Vec<Endpoint>,
    /// With these, every controller is reached over mutual TLS.
    pub credentials: Option<crate::Credentials>,
    /// The router's site. `None` means the controller's only one.
    pub site: Option<Name>,
    /// The router. `None` means the site's only one.
    pub router: Option<Name>,
    /// The longest time between readings. A target may ask for a shorter one.
    pub report_interval: Duration,
    /// For a random part of this after a slot's start, the agent makes no call. The controller then has
    /// its targets out before a thousand routers answer. With short slots it is a twentieth of one.
    pub stagger: Duration,
    /// Where the last target is kept across restarts.
    pub state_file: Option<PathBuf>,
}

/// The only router of a controller on this machine, read every 5 s, with no state file.
impl Default for Settings {
    fn default() -> Self {
        Self {
            controllers: vec![Endpoint::from_static("http://127.0.0.1:9595")],
            credentials: None,
            site: None,
            router: None,
            report_interval: Duration::from_secs(5),
            stagger: Duration::from_millis(600),
            state_file: None,
        }
    }
}

/// What an agent has told a controller, and had an answer to.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct State {
    /// The last target that it acted on.
    pub target: Option<Arc<SplitTarget>>,
    /// What it did with that target.
    pub outcome: Outcome,
    /// The weights in force. Empty if not known.
    pub installed_weights: Vec<LinkWeight>,
    /// The time of the last reading that it delivered.
    pub reported: Option<Timestamp>,
}

/// What was done with a target.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Action {
    pub(crate) target: Arc<SplitTarget>,
    pub(crate) outcome: Outcome,
    pub(crate) installed: Vec<LinkWeight>,
    pub(crate) detail: String,
}

pub(crate) struct Shared {
    pub(crate) settings: Settings,
    pub(crate) clock: Clock,
    pub(crate) held: watch::Sender<Option<Held>>,
    pub(crate) action: watch::Sender<Option<Action>>,
    /// The links whose next hop or BGP session is gone.
    pub(crate) unreachable: watch::Receiver<Links>,
    /// The links that the counters show as down.
    pub(crate) down: watch::Sender<Links>,
    /// Whether the agent has changed the router, in this run or an earlier one.
    pub(crate) steering: AtomicBool,
    pub(crate) backlog: Backlog,
    pub(crate) state: watch::Sender<State>,
}

/// Follows a controller's targets on one router, and reports that router's counters.
pub struct Agent {
    shared: Shared,
    driver: Box<dyn Driver>,
    counters: Box<dyn Counters>,
    /// Work that its driver and its checks need done, which ends with the agent.
    pub(crate) tasks: JoinSet<()>,
}

impl Agent {
    /// An agent that does nothing until it is run. Readings and expiry go by `clock`, and the
    /// network's time-outs by real time.
    pub fn new(
        settings: Settings,
        clock: Clock,
        driver: Box<dyn Driver>,
        counters: Box<dyn Counters>,
    ) -> Self {
        let shared = Shared {
            settings,
            clock,
            held: watch::Sender::default(),
            action: watch::Sender::default(),
            unreachable: watch::channel(Links::new()).1,
            down: watch::Sender::default(),
            steering: AtomicBool::new(false),
            backlog: Backlog::default(),
            state: watch::Sender::default(),
        };
        Self { shared, driver, counters, tasks: JoinSet::new() }
    }

    /// Keeps traffic off the links that `unreachable` names, at once and with no controller.
    pub(crate) fn with_liveness(mut self, unreachable: watch::Receiver<BTreeSet<String>>) -> Self {
        self.shared.unreachable = unreachable;
        self
    }

    /// Its state, which changes once a controller has answered an acknowledgement or a report.
    pub fn state(&self) -> watch::Receiver<State> {
        self.shared.state.subscribe()
    }

    /// Takes a reading at once, and runs until `stop` is cancelled. It leaves the router as it is.
    pub async fn run(self, stop: CancellationToken) {
        let Self { shared, driver, counters, tasks: _tasks } = self;
        shared.recall();
        let work = async {
            tokio::join!(
                session::run(&shared),
                steering::run(&shared, driver),
                sampler::run(&shared, counters)
            )
        };
        tokio::join!(stop.run_until_cancelled(work), shared.keep_memory(&stop));
    }

    /// Hands the router back to its own routing, and forgets the last target.
    pub async fn release(mut self) -> Result<(), Fault> {
        self.driver.release().await?;
        let Some(path) = self.shared.settings.state_file.take().filter(|path| path.exists()) else {
            return Ok(());
        };
        Memory::new(None, false, Memory::load(&path).unwrap_or_default().readings).save(&path)
    }
}

impl Shared {
    fn recall(&self) {
        let Some(path) = &self.settings.state_file else { return };
        let memory = Memory::load(path).unwrap_or_else(|fault| {
            tracing::warn!(%fault, "starting without the last target");
            Memory::default()
        });
        self.held.send_replace(memory.held(self.clock.now()));
        self.steering.store(memory.steering, Ordering::Relaxed);
        memory.readings.into_iter().for_each(|reading| self.backlog.push(reading));
    }

    /// Writes the state file after each action, and with the unsent readings at the stop.
    async fn keep_memory(&self, stop: &CancellationToken) {
        let Some(path) = &self.settings.state_file else { return };
        let (mut actions, mut trouble) = (self.action.subscribe(), Trouble::default());
        actions.mark_changed();
        loop {
            let stopping = stop.run_until_cancelled(actions.changed()).await.is_none();
            let readings: Vec<Reading> = if stopping { self.backlog.readings() } else { Vec::new() };
            let memory =
                Memory::new(self.held.borrow().as_ref(), self.steering.load(Ordering::Relaxed), readings);
            let path = path.clone();
            if let Ok(saved) = tokio::task::spawn_blocking(move || memory.save(&path)).await {
                trouble.note("the state file", saved.err());
            }
            if stopping {
                return;
            }
        }
    }
}

/// Returns when the value changes, and never once its sender is gone.
pub(crate) async fn changed<T>(receiver: &mut watch::Receiver<T>) {
    if receiver.changed().await.is_err() {
        std::future::pending().await
    }
}

/// Logs a fault that lasts once when it starts, and once when it ends.
#[derive(Debug, Default)]
pub(crate) struct Trouble(Option<Fault>);

impl Trouble {
    pub(crate) fn note(&mut self, part: &str, fault: Option<Fault>) {
        match &fault {
            same if *same == self.0 => {}
            Some(fault) => tracing::warn!(%fault, "trouble with {part}"),
            None => tracing::info!("no more trouble with {part}"),
        }
        self.0 = fault;
    }
}
