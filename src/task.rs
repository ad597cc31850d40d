//! What concurrent parts share: locks, and the stages of a shutdown.

use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio_util::{sync::CancellationToken, task::TaskTracker};

#[derive(Clone, Default)]
pub struct Shutdown {
    /// Cancelled when shutdown begins.
    pub draining: CancellationToken,
    /// Cancelled when shutdown can wait for networks no longer.
    pub hurry: CancellationToken,
    /// Work that must finish before the process ends.
    pub tasks: TaskTracker,
}

impl Shutdown {
    /// Sleeps between the rounds of a periodic task. False once it should stop.
    pub async fn rest(&self, period: std::time::Duration) -> bool {
        self.draining.run_until_cancelled(tokio::time::sleep(period)).await.is_some()
    }
}

/// No critical section here can leave its data half changed, so poisoning means nothing.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
