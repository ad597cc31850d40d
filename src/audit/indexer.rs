//! Keeps the auditors' index up with the journal. Any node may do so, and so may a reader who needs it.

use std::time::Duration;

use tokio::{
    sync::Semaphore,
    time::{Instant, timeout},
};

use super::{Records, Result, facts, history::outline};
use crate::{
    call::Numbering,
    store::{self, Session},
};

/// Exchanges in one step.
const STRETCH: i64 = 500;
/// Calls that are read at once.
const CALLS: usize = 1000;
const STEP_DEADLINE: Duration = Duration::from_secs(60);
/// How long a reader works on the index before it makes do.
const CATCH_UP: Duration = Duration::from_secs(2);
/// The readers that may work on it at once. Each has a connection of its own.
static READERS: Semaphore = Semaphore::const_new(2);

/// Where the journal ended when a step began, and how far the index was then left behind that.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub head: i64,
    pub backlog: u64,
}

pub async fn step(session: &mut Session, numbering: &Numbering) -> store::Result<Progress> {
    let stepping = async {
        let (stretch, mut all) = (session.next_stretch(STRETCH).await?, Vec::new());
        for ids in stretch.calls.chunks(CALLS) {
            let calls = session.load_readable(ids).await?;
            outline(session, calls, numbering, |history| all.push(facts::of(&history))).await?;
        }
        if stretch.until > stretch.after {
            all.sort_by_key(|facts| facts.call);
            session.take_in(&stretch, &all).await?;
        }
        Ok::<_, store::Error>(Progress {
            head: stretch.head,
            backlog: (stretch.head - stretch.until).try_into().unwrap_or(0),
        })
    };
    store::within(STEP_DEADLINE, stepping).await.inspect_err(|_| session.reset())
}

impl Records {
    /// Returns how many of the exchanges that there were at its start the index still lacks.
    pub(super) async fn catch_up(&self) -> Result<u64> {
        let (mut session, began, mut goal) = (self.store.session(), Instant::now(), None);
        let _turn =
            timeout(STEP_DEADLINE, READERS.acquire()).await.map_err(|_| store::Error::Late)?;
        loop {
            let Progress { head, backlog } =
                step(&mut session, &self.config.rules.numbering).await?;
            let lacking = backlog.saturating_sub(head.abs_diff(*goal.get_or_insert(head)));
            if lacking == 0 || began.elapsed() > CATCH_UP {
                return Ok(lacking);
            }
        }
    }
}
