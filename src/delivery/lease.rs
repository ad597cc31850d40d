//! This node's lease on the outbox, as far as its own clock can vouch for it.

use std::time::Duration;

use tokio::{
    sync::watch,
    time::{Instant, timeout_at},
};

/// How long the database grants it for.
pub const TERM: Duration = Duration::from_secs(3);
/// How often it is asked for. It also counts as lost this much early, so that one holder has stopped
/// before the next starts.
pub const RENEWAL: Duration = Duration::from_millis(500);

pub struct Lease {
    asked_at: Option<Instant>,
    ends_at: watch::Sender<Instant>,
}

impl Default for Lease {
    fn default() -> Self {
        Self { asked_at: None, ends_at: watch::Sender::new(Instant::now()) }
    }
}

impl Lease {
    pub fn is_held(&self) -> bool {
        Instant::now() < *self.ends_at.borrow()
    }

    /// If it is time to ask for it, returns the moment from which a grant will count.
    pub fn begin_renewal(&mut self) -> Option<Instant> {
        let is_due = self.asked_at.is_none_or(|at| at.elapsed() >= RENEWAL);
        is_due.then(|| *self.asked_at.insert(Instant::now()))
    }

    pub fn grant(&self, asked_at: Instant) {
        self.ends_at.send_replace(asked_at + (TERM - RENEWAL));
    }

    pub fn end(&self) {
        self.ends_at.send_replace(Instant::now());
    }

    /// Returns when it is no longer held, even if its holder is still waiting for the database.
    pub fn lost(&self) -> impl Future<Output = ()> + Send + use<> {
        let mut ends_at = self.ends_at.subscribe();
        async move {
            loop {
                let end = *ends_at.borrow_and_update();
                if !matches!(timeout_at(end, ends_at.changed()).await, Ok(Ok(()))) {
                    return;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_delivery_is_stopped_before_the_term_is_over_though_no_renewal_returns() {
        let mut lease = Lease::default();
        assert!(!lease.is_held());
        lease.grant(Instant::now());
        let lost = tokio::spawn(lease.lost());
        tokio::time::sleep(2 * RENEWAL).await;
        let asked_at = lease.begin_renewal().unwrap();
        lease.grant(asked_at);
        lost.await.unwrap();
        assert!((TERM - RENEWAL..TERM).contains(&asked_at.elapsed()) && !lease.is_held());
    }
}
