//! Going on after the database was restored from a backup: under a new key, and on record.

use super::{Result, Signer, sealer::Sealer};
use crate::{
    config::Config,
    journal::{self, Change, Entry},
    ledger::PublicKey,
    store::{Exchange, Kind, Store},
};

/// The `service` of the record that says so. That is sealed for ever, and no purge erases it.
pub const RESTORE: &str = "restore";

/// Returns the new key.
pub async fn resume(
    store: &Store,
    config: &Config,
    old: &Signer,
    who: &str,
    reason: &str,
) -> Result<PublicKey> {
    let exchange = Exchange {
        peer: Some(who.into()),
        service: Some(RESTORE.into()),
        request: Exchange::keepable(&format!(
            "The database was restored from a backup, so the key {} is retired: {reason}",
            old.key.public
        )),
        response: old.last_signed()?.map(|last| last.signed(&old.key)).unwrap_or_default(),
        ..Exchange::begin(Kind::Access)
    };
    // The record comes first, so that no new key can be without it.
    journal::append_once(
        &mut store.session(),
        config,
        &old.key,
        &Entry::new(exchange, Change::None),
    )
    .await?;
    let new = Signer::new(config, config.audit.replace_key()?);
    Sealer::new(store.session(), &new).catch_up().await?;
    Ok(new.key.public.clone())
}
