//! Loads the calls that queries could be about. Queries that wait together share one statement.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::{Gateway, SQL_DEADLINE, Unavailable};
use crate::{
    call::{Lookup, Registry},
    store,
};

const QUEUE: usize = 16_384;
const BATCH: usize = 512;

type Request = (Vec<Lookup>, oneshot::Sender<Arc<Registry>>);

pub struct Finder(mpsc::Sender<Request>);

impl Finder {
    pub fn new() -> (Self, mpsc::Receiver<Request>) {
        let (sender, receiver) = mpsc::channel(QUEUE);
        (Self(sender), receiver)
    }

    /// The read begins after this call, so it sees every report acknowledged before it, by any node.
    pub async fn load(&self, lookups: Vec<Lookup>) -> Result<Arc<Registry>, Unavailable> {
        let (reply, loaded) = oneshot::channel();
        self.0.try_send((lookups, reply)).map_err(|_| Unavailable::Busy)?;
        loaded.await.map_err(|_| Unavailable::Database)
    }
}

pub async fn run(gateway: Arc<Gateway>, mut queue: mpsc::Receiver<Request>) {
    let mut session = gateway.store.session();
    let mut requests = Vec::new();
    while queue.recv_many(&mut requests, BATCH).await > 0 {
        let lookups: Vec<_> = requests.iter().flat_map(|(lookups, _)| lookups).collect();
        let loaded = loop {
            let was_connected = session.is_connected();
            match store::within(SQL_DEADLINE, session.load(&[], &lookups)).await {
                // The connection may only have died while idle.
                Err(store::Error::Sql(_)) if was_connected => session.reset(),
                loaded => break loaded,
            }
        };
        match loaded {
            Ok(calls) => {
                let registry = Arc::new(calls.into_iter().collect());
                requests.drain(..).for_each(|(_, reply)| _ = reply.send(Arc::clone(&registry)));
            }
            Err(error) => {
                session.reset();
                gateway.note_database(Some(&error));
                requests.clear();
                (0..queue.len()).for_each(|_| drop(queue.try_recv()));
            }
        }
    }
}
