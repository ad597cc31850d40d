//! What a PSAP may ask for that the view does not hold: a call's whole track, its subscriptions, and
//! a call that is over but whose location URI is not.

use std::{sync::Arc, time::Duration};

use crate::{
    call::{Call, Fix, Time},
    journal::{Journal, Unavailable},
    store::{self, Session, Store},
};

const DEADLINE: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Archive {
    pub store: Store,
    pub journal: Arc<Journal>,
}

impl Archive {
    pub(super) async fn track(&self, call: &Call, since: Time) -> Result<Vec<Fix>, Unavailable> {
        let mut track = self.read(async |session| session.track(call.id, since).await).await?;
        track.retain(|fix| !call.withholds(fix));
        Ok(track)
    }

    /// On a connection that auditors cannot take.
    pub(super) async fn read<T>(
        &self,
        work: impl AsyncFnOnce(&mut Session) -> store::Result<T>,
    ) -> Result<T, Unavailable> {
        // With entries in the spool, the database would give only part of the truth.
        if !self.journal.status().is_ready {
            return Err(Unavailable::Away);
        }
        let reading = Box::pin(async { work(&mut self.store.serving_session().await?).await });
        store::within(DEADLINE, reading).await.map_err(|_| Unavailable::Away)
    }
}
