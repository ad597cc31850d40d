//! The record as one reader may see it. Every search, history, report and export starts here.

use std::{collections::HashSet, sync::Arc};

use uuid::Uuid;

use super::{Error, Result};
use crate::{
    call::{Call, CallId},
    config::Config,
    journal::remark,
    store::Store,
};

#[derive(Clone)]
pub struct Records {
    pub(super) store: Store,
    pub config: Arc<Config>,
    /// `None` for someone with the database's own password, who can read everything anyway.
    pub(super) auditor: Option<String>,
}

impl Records {
    pub fn new(store: &Store, config: Arc<Config>, auditor: Option<&str>) -> Self {
        Self { store: store.clone(), config, auditor: auditor.map(String::from) }
    }

    /// The PSAPs whose calls the reader may see, unless it may see all.
    pub fn confinement(&self) -> Option<&[String]> {
        // An auditor that a reload has just removed sees nothing.
        self.config
            .peers
            .get(self.auditor.as_ref()?)
            .map_or(Some(&[]), |peer| peer.confined_to.as_deref())
    }

    /// The peers that a search may go by: the one that was asked for, if it is among those `allowed`.
    pub(super) fn narrowed(
        asked: Option<String>,
        allowed: Option<&[String]>,
    ) -> Option<Vec<String>> {
        match asked {
            Some(peer) => {
                Some(Vec::from_iter(allowed.is_none_or(|all| all.contains(&peer)).then_some(peer)))
            }
            None => allowed.map(Vec::from),
        }
    }

    /// A call that the reader may not see looks exactly like no call.
    pub(super) async fn call(&self, id: CallId) -> Result<Call> {
        let is_seen = |call: &Call| {
            self.confinement()
                .is_none_or(|psaps| call.psap.as_ref().is_some_and(|psap| psaps.contains(psap)))
        };
        self.store.call(id).await?.filter(is_seen).ok_or(Error::NoSuchCall(id))
    }

    /// Those of a call's exchanges whose messages also name callers that the reader may not see.
    pub(super) async fn hidden_among(
        &self,
        exchanges: impl Iterator<Item = Uuid>,
    ) -> Result<HashSet<Uuid>> {
        let Some(psaps) = self.confinement() else { return Ok(HashSet::new()) };
        let exchanges: Vec<_> = exchanges.collect();
        let shared = self.store.shared_beyond(&exchanges, psaps, remark::ABOUT_ANOTHER).await?;
        Ok(shared.into_iter().collect())
    }
}
