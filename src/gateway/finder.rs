//! Loads the calls that queries could be about. Queries that wait together share one statement.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::{Gateway, SQL_DEADLINE, Unavailable};
use crate::{
    call::{CallId, Lookup, Registry},
    store::{self, Session},
};

const QUEUE: usize = 32_768;
const BATCH: usize = 512;

pub struct Candidates {
    pub registry: Registry,
    /// They come from the node's own view, because the database is away.
    pub is_degraded: bool,
}

type Request = (Option<CallId>, Vec<Lookup>, oneshot::Sender<Arc<Candidates>>);

pub struct Finder(mpsc::Sender<Request>);

impl Finder {
    pub fn new() -> (Self, mpsc::Receiver<Request>) {
        let (sender, receiver) = mpsc::channel(QUEUE);
        (Self(sender), receiver)
    }

    /// The read begins after this call, so it sees every report committed before it, by any node.
    pub async fn load(
        &self,
        id: Option<CallId>,
        lookups: Vec<Lookup>,
    ) -> Result<Arc<Candidates>, Unavailable> {
        let (reply, loaded) = oneshot::channel();
        self.0.try_send((id, lookups, reply)).map_err(|_| Unavailable::Busy)?;
        loaded.await.map_err(|_| Unavailable::Busy)
    }
}

pub async fn run(gateway: Arc<Gateway>, mut queue: mpsc::Receiver<Request>) {
    let mut session = gateway.store.session();
    let mut requests = Vec::new();
    while queue.recv_many(&mut requests, BATCH).await > 0 {
        let ids: Vec<_> = requests.iter().filter_map(|(id, ..)| *id).collect();
        let lookups: Vec<_> =
            requests.iter_mut().flat_map(|(_, lookups, _)| std::mem::take(lookups)).collect();
        let candidates = Arc::new(load(&gateway, &mut session, &ids, &lookups).await);
        requests.drain(..).for_each(|(.., reply)| _ = reply.send(candidates.clone()));
    }
}

async fn load(
    gateway: &Gateway,
    session: &mut Session,
    ids: &[CallId],
    lookups: &[Lookup],
) -> Candidates {
    let outage = &gateway.outage;
    while !outage.is_on() {
        let was_connected = session.is_connected();
        match outage.unless_begun(store::within(SQL_DEADLINE, session.load(ids, lookups))).await {
            Ok(calls) => {
                return Candidates { registry: calls.into_iter().collect(), is_degraded: false };
            }
            // The connection may only have died while idle.
            Err(store::Error::Sql(_)) if was_connected => session.reset(),
            Err(error) => {
                outage.begin(&error);
                break;
            }
        }
    }
    session.reset();
    Candidates { registry: outage.candidates(ids, lookups), is_degraded: true }
}
