//! Gathers one call's records with their proofs.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use serde::Serialize;

use super::{Error, Records, Result, Signer, sealer::Sealer};
use crate::{
    call::CallId,
    ledger::{Checkpoint, Evidence, Exhibit, Inclusion, PublicKey, TILE, Tree, sha256},
    store::{Detail, Session, Store},
};

const MAX_RECORDS: i32 = 20_000;
/// For each reading of a call's records or proofs.
const DEADLINE: Duration = Duration::from_secs(60);

/// How a call's stored history stands against the sealed record.
#[derive(Debug, Serialize, schemars::JsonSchema)]
#[schemars(rename = "Standing")]
pub struct SealStatus {
    pub sealed: usize,
    /// Records of the last seconds.
    pub unsealed: usize,
    pub faults: Vec<String>,
}

/// `None` for a call with too many records to check apart from the rest.
pub async fn seal_status(
    store: &Store,
    key: &PublicKey,
    call: CallId,
) -> Result<Option<SealStatus>> {
    let checking = async {
        let mut session = store.borrow_session().await?;
        session.begin_snapshot().await?;
        let Some((mut evidence, seqs)) = gather(&mut session, call).await? else { return Ok(None) };
        let opened = session
            .checkpoint_of(key)
            .await?
            .map(|note| Checkpoint::open(&note, std::slice::from_ref(key)));
        let checkpoint = opened.unwrap_or(Ok(Checkpoint { size: 0, root: sha256(&[]) }));
        let checkpoint = checkpoint.map_err(|error| {
            Error::Tampered(format!("the stored checkpoint was edited: {error}"))
        })?;
        let mut faults = prove(&mut session, &mut evidence, &seqs, checkpoint).await?;
        session.commit().await?;
        faults.extend(evidence.faults(checkpoint));
        let sealed = evidence.records.iter().filter(|record| record.inclusion.is_some()).count();
        Ok(Some(SealStatus { sealed, unsealed: evidence.records.len() - sealed, faults }))
    };
    in_time(Box::pin(checking)).await
}

pub fn too_many_records() -> Error {
    Error::Unavailable(format!(
        "the call has more than {MAX_RECORDS} records, too many to check apart; use `lrf audit verify`"
    ))
}

async fn in_time<T>(reading: impl Future<Output = Result<T>>) -> Result<T> {
    let late =
        |_| Error::Unavailable("the database did not give the call's records in time".into());
    tokio::time::timeout(DEADLINE, reading).await.map_err(late)?
}

/// Seals what waits, and returns a bundle that has passed its own check.
pub async fn export(records: &Records, signer: &Signer, call: CallId) -> Result<Evidence> {
    let (store, key, call) = (&records.store, &signer.key, records.call(call).await?.id);
    let mut session = store.borrow_session().await?;
    let gathering = async {
        session.begin_snapshot().await?;
        let gathered = gather(&mut session, call).await?;
        session.commit().await?;
        gathered.ok_or_else(too_many_records)
    };
    let (mut evidence, seqs) = in_time(Box::pin(gathering)).await?;
    let sealed = Sealer::new(store.session(), signer).catch_up().await?;
    let proving = async {
        session.begin_snapshot().await?;
        prove(&mut session, &mut evidence, &seqs, sealed.checkpoint).await?;
        session.commit().await.map_err(Error::from)
    };
    in_time(Box::pin(proving)).await?;
    drop(session);
    let hidden =
        records.hidden_among(evidence.records.iter().map(|record| record.header.id)).await?;
    evidence
        .records
        .iter_mut()
        .filter(|record| hidden.contains(&record.header.id))
        .for_each(|record| record.content = None);
    evidence.checkpoint = sealed.note;
    evidence.sign(key);
    match evidence.verify(std::slice::from_ref(&key.public)) {
        Ok(faults) if faults.is_empty() => Ok(evidence),
        Ok(faults) => Err(Error::Tampered(faults.join("; "))),
        Err(error) => Err(Error::Tampered(format!("the checkpoint is unusable: {error}"))),
    }
}

/// The evidence without its proofs, and the `seq` of each record. `None` if there are too many.
async fn gather(session: &mut Session, call: CallId) -> Result<Option<(Evidence, Vec<i64>)>> {
    let state = session.state_text(call).await?.ok_or(Error::NoSuchCall(call))?;
    let stored = session.stored_of(call, MAX_RECORDS + 1).await?;
    if stored.len() > MAX_RECORDS as usize {
        return Ok(None);
    }
    let mut events = BTreeMap::<_, Vec<_>>::new();
    for ((_, exchange), row) in session
        .event_rows(&stored.iter().map(|row| (call, row.header.id)).collect::<Vec<_>>())
        .await?
    {
        events.entry(exchange).or_default().push(row);
    }
    let seqs = stored.iter().map(|row| row.seq).collect();
    let records = stored.into_iter().map(|row| {
        let events = events.remove(&row.header.id).unwrap_or_default();
        let is_anothers = events.iter().all(|event| {
            serde_json::from_str::<Detail>(&event.detail).is_ok_and(|detail| detail.bystander)
        });
        // Content that should be here and is not becomes content that fails its digest.
        Exhibit {
            header: row.header,
            content: (!is_anothers).then(|| row.content.unwrap_or_default()),
            events,
            inclusion: None,
        }
    });
    Ok(Some((
        Evidence {
            call,
            state,
            checkpoint: String::new(),
            statement: String::new(),
            records: records.collect(),
        },
        seqs,
    )))
}

/// Adds a proof to each record that the checkpoint covers. Returns those that the tree should have and lacks.
async fn prove(
    session: &mut Session,
    evidence: &mut Evidence,
    seqs: &[i64],
    Checkpoint { size, .. }: Checkpoint,
) -> Result<Vec<String>> {
    let leaves = session.leaf_tiles_of(seqs).await?;
    let sealed_to = leaves.iter().map(|tile| tile.last_seq).max().unwrap_or(i64::MIN);
    let places: BTreeMap<_, _> = leaves
        .iter()
        .flat_map(|tile| tile.ids.iter().zip(tile.index.saturating_mul(TILE)..u64::MAX))
        .collect();
    let paths = leaves.iter().map(|tile| tile.index.saturating_mul(TILE)).chain([size]);
    let needed: BTreeSet<_> = paths.flat_map(|leaf| Tree::tiles_above(leaf, size)).collect();
    let tree = Tree::at(size, session.tiles(&needed.into_iter().collect::<Vec<_>>()).await?);
    let mut faults = Vec::new();
    for (record, seq) in evidence.records.iter_mut().zip(seqs) {
        match places.get(&record.header.id) {
            Some(&index) if index < size => {
                record.inclusion = Some(Inclusion {
                    index,
                    proof: tree.inclusion_proof(index).unwrap_or_default(),
                })
            }
            None if *seq <= sealed_to => {
                faults.push(format!("record {} is not in the sealed log", record.header.id))
            }
            _ => {}
        }
    }
    Ok(faults)
}
