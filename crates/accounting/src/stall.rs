//! A ledger that stalls is as good as down, although the call may yet succeed.

use std::{pin::pin, time::Duration};

use tokio::sync::watch;

/// As long as a controller's lease lasts.
const STALL: Duration = Duration::from_secs(4);

/// Awaits `work` on the ledger for as long as it takes, and clears `ready` if it stalls.
#[doc(hidden)]
pub async fn watch_for_stall<T>(work: impl Future<Output = T>, ready: &watch::Sender<bool>) -> T {
    let mut work = pin!(work);
    if let Ok(outcome) = tokio::time::timeout(STALL, &mut work).await {
        return outcome;
    }
    tracing::warn!("the ledger does not answer");
    ready.send_replace(false);
    work.await
}
