//! Checks the whole record, from one snapshot and in bounded memory.
//!
//! Checkpoints vouch for the tree, the tree for each exchange, each exchange for its content and
//! its events, and the events for the calls and their indexes.

use std::collections::{BTreeMap, BTreeSet};

use uuid::Uuid;

use super::{Error, Result, resume::RESTORE};
use crate::{
    call::Time,
    ledger::{BatchSignature, Checkpoint, Hash, PublicKey, TILE, TileId, Tree},
    store::{Kind, LeafTile, Session, Store, Stored},
};

const TILES_AT_ONCE: i32 = 64;
/// More rows than any commit has.
const LONGEST_BATCH: usize = 4096;

pub struct Trust {
    pub keys: Vec<PublicKey>,
    /// Whether a key that only the database vouches for is tampering, rather than another node's.
    pub is_exclusive: bool,
    /// A checkpoint that was kept outside the database.
    pub witness: Option<Checkpoint>,
}

pub trait Observer {
    /// `done` of about `total` of the things named.
    fn progress(&mut self, things: &'static str, done: u64, total: u64);
    fn finding(&mut self, finding: String);
}

#[derive(Debug, Default)]
pub struct Verified {
    pub sealed: u64,
    pub unsealed: u64,
    pub erased: u64,
    pub calls: u64,
    pub findings: u64,
    /// Keys that signed part of the record, and that nothing outside the database vouches for.
    pub unvouched_keys: Vec<PublicKey>,
    /// When sealing was resumed after a restore, and by whom.
    pub restores: Vec<(Time, String)>,
}

pub async fn verify(
    store: &Store,
    trust: &Trust,
    observer: &mut impl Observer,
) -> Result<Verified> {
    let mut session = store.session();
    session.begin_snapshot().await?;
    let mut run = Run {
        observer,
        verified: Verified::default(),
        keys: trust.keys.clone(),
        roots: Vec::new(),
        batch: Vec::new(),
        is_disturbed: false,
    };
    run.read_checkpoints(&mut session, trust).await?;
    run.walk(&mut session).await?;

    for call in session.stray_events().await? {
        run.found(format!("call {call} has an inserted event that no record vouches for"));
    }
    for id in session.false_purges().await? {
        run.found(format!("{id} is marked as purged, but no sealed purge lists it"));
    }
    let each = |call, fault: Option<&str>| {
        run.verified.calls += 1;
        run.observer.progress("calls", run.verified.calls, 0);
        fault.into_iter().for_each(|fault| run.found(format!("call {call} {fault}")));
    };
    session.check_calls(each).await?;
    Ok(run.verified)
}

struct Run<'a, O> {
    observer: &'a mut O,
    verified: Verified,
    keys: Vec<PublicKey>,
    /// The checkpoints that the tree must pass through, each with its name.
    roots: Vec<(Checkpoint, String)>,
    /// The rows since the last writer's signature.
    batch: Vec<(Uuid, Hash)>,
    /// A finding already explains why the current signature will fail.
    is_disturbed: bool,
}

impl<O: Observer> Run<'_, O> {
    fn found(&mut self, finding: String) {
        self.verified.findings += 1;
        self.observer.finding(finding);
    }

    async fn read_checkpoints(&mut self, session: &mut Session, trust: &Trust) -> Result<()> {
        let stored = session.checkpoints().await?;
        let is_trusted = |claimed: &str| trust.keys.iter().any(|key| key.to_string() == claimed);
        if trust.keys.is_empty()
            || (!stored.is_empty() && !stored.iter().any(|(claimed, _)| is_trusted(claimed)))
        {
            return Err(Error::Unavailable(
                "no trusted key has signed this record; give the right public key with --key"
                    .into(),
            ));
        }
        for (claimed, note) in stored {
            let key = claimed
                .parse::<PublicKey>()
                .ok()
                .filter(|_| !trust.is_exclusive || is_trusted(&claimed));
            let Some(key) = key else {
                self.found(format!("the record is signed by a key that is not trusted: {claimed}"));
                continue;
            };
            let name = format!("the stored checkpoint of {}", key.name());
            match Checkpoint::open(&note, std::slice::from_ref(&key)) {
                Ok(checkpoint) => self.roots.push((checkpoint, name)),
                Err(error) => self.found(format!("{name} was edited: {error}")),
            }
            if !is_trusted(&claimed) {
                self.keys.push(key.clone());
                self.verified.unvouched_keys.push(key);
            }
        }
        self.roots.extend(trust.witness.map(|witness| (witness, "the given checkpoint".into())));
        Ok(())
    }

    async fn walk(&mut self, session: &mut Session) -> Result<()> {
        let total = session.last_leaf_tile().await?.end();
        let (mut tree, mut next_tile, mut next_seq) = (Tree::default(), 0, i64::MIN);
        loop {
            let tiles = session.leaf_tiles(next_tile, TILES_AT_ONCE).await?;
            let Some(last) = tiles.last() else { break };
            next_tile = last.index.saturating_add(1);
            for tile in &tiles {
                self.grow(session, &mut tree, tile).await?;
                self.check_rows(session, next_seq, tile.last_seq, Some(tile)).await?;
                next_seq = next_seq.max(tile.last_seq.saturating_add(1));
                self.observer.progress("records", tree.size(), total);
            }
        }
        self.verified.sealed = tree.size();
        self.check_rows(session, next_seq, i64::MAX, None).await?;
        self.reject_unsigned(self.batch.len());

        let edge: Vec<_> = Tree::tiles_above(tree.size(), tree.size()).skip(1).collect();
        self.compare_tiles(session, &tree, &edge).await?;
        if tree.size() > 0 && self.roots.iter().all(|(checkpoint, _)| checkpoint.size < tree.size())
        {
            self.found("the tree reaches beyond every checkpoint, so a checkpoint was removed or the tree extended".into());
        }
        for (Checkpoint { size, .. }, name) in
            std::mem::take(&mut self.roots).into_iter().filter(|(root, _)| root.size > tree.size())
        {
            self.found(format!(
                "the log was truncated: {name} covers {size} records, and {} are left",
                tree.size()
            ));
        }
        Ok(())
    }

    /// Rebuilds the tree from its stored leaves, and holds it against each checkpoint on the way.
    async fn grow(
        &mut self,
        session: &mut Session,
        tree: &mut Tree,
        tile: &LeafTile,
    ) -> Result<()> {
        if tile.index.saturating_mul(TILE) != tree.size() || tile.ids.len() != tile.hashes.len() {
            self.found(format!("the tree was cut or edited after record number {}", tree.size()));
        }
        let mut full = Vec::new();
        for hash in &tile.hashes {
            full.extend(
                tree.push(*hash)
                    .into_iter()
                    .filter(|id| id.level > 0 && tree.tile(*id).len() as u64 == TILE),
            );
            let due = self.roots.iter().filter(|(checkpoint, _)| {
                checkpoint.size == tree.size() && tree.root() != Some(checkpoint.root)
            });
            for name in due.map(|(_, name)| name.clone()).collect::<Vec<_>>() {
                self.found(format!(
                    "the log was rewritten: its first {} records do not give the root of {name}",
                    tree.size()
                ));
            }
        }
        self.compare_tiles(session, tree, &full).await?;
        tree.prune();
        Ok(())
    }

    async fn compare_tiles(
        &mut self,
        session: &mut Session,
        tree: &Tree,
        ids: &[TileId],
    ) -> Result<()> {
        let stored: BTreeMap<_, _> = if ids.is_empty() {
            BTreeMap::new()
        } else {
            session.tiles(ids).await?.into_iter().collect()
        };
        for id in
            ids.iter().filter(|id| stored.get(id).map_or(&[][..], Vec::as_slice) != tree.tile(**id))
        {
            self.found(format!(
                "tile {} of level {} does not match the leaves below it",
                id.index, id.level
            ));
        }
        Ok(())
    }

    /// Checks the rows from `first` to `last`, which `tile` lists unless they are still unsealed.
    async fn check_rows(
        &mut self,
        session: &mut Session,
        mut first: i64,
        last: i64,
        tile: Option<&LeafTile>,
    ) -> Result<()> {
        let listed: BTreeMap<_, _> = tile
            .iter()
            .flat_map(|tile| tile.ids.iter().zip(&tile.hashes).enumerate())
            .map(|(place, (id, hash))| (*id, (place, *hash)))
            .collect();
        let (mut missing, mut reached) = (listed.keys().copied().collect::<BTreeSet<_>>(), 0);
        let mut unexplained = Vec::new();
        let findings_before = self.verified.findings;
        loop {
            let rows = session.stored_between(first, last).await?;
            let Some(next) = rows.last().map(|row| row.seq.checked_add(1)) else { break };
            for row in &rows {
                let (id, leaf) = (row.header.id, row.header.leaf_hash());
                missing.remove(&id);
                match listed.get(&id) {
                    None if tile.is_none() => self.verified.unsealed += 1,
                    None => self.found(format!(
                        "record {id} was inserted, or moved here from elsewhere in the log"
                    )),
                    Some((_, sealed)) if *sealed != leaf => {
                        self.found(format!("record {id} was edited"))
                    }
                    Some((place, _)) if *place < reached => {
                        self.found(format!("record {id} was reordered"))
                    }
                    Some(_) => {}
                }
                reached = listed.get(&id).map_or(reached, |(place, _)| *place);
                unexplained.extend(self.check_signature(row, leaf));
            }
            self.check_contents(session, &rows).await?;
            if tile.is_none() {
                unexplained.drain(..).for_each(|finding| self.found(finding));
            }
            let Some(next) = next.filter(|next| *next <= last) else { break };
            first = next;
        }
        missing.into_iter().for_each(|id| {
            self.found(format!("record {id} was deleted, or moved elsewhere in the log"))
        });
        // A broken signature only repeats what the tree has shown more exactly, here or just before.
        let is_disturbed = self.verified.findings > findings_before;
        if !is_disturbed && !self.is_disturbed {
            unexplained.into_iter().for_each(|finding| self.found(finding));
        }
        self.is_disturbed = is_disturbed;
        Ok(())
    }

    fn check_signature(&mut self, row: &Stored, leaf: Hash) -> Vec<String> {
        self.batch.push((row.header.id, leaf));
        let Some(bytes) = &row.signature else {
            self.reject_unsigned(self.batch.len().saturating_sub(LONGEST_BATCH));
            return Vec::new();
        };
        let batch = std::mem::take(&mut self.batch);
        let signature = BatchSignature::read(bytes);
        let (before, signed) = batch.split_at(
            batch
                .len()
                .saturating_sub(signature.as_ref().map_or(1, |signature| signature.count.max(1))),
        );
        let leaves: Vec<_> = signed.iter().map(|(_, leaf)| *leaf).collect();
        let is_good = signature.is_some_and(|signature| {
            self.keys
                .iter()
                .any(|key| key.id() == signature.key_id && signature.covers(&leaves, key))
        });
        let mut findings: Vec<_> = before.iter().map(|(id, _)| unsigned(*id)).collect();
        let others = if signed.len() > 1 { ", or one just before it," } else { "" };
        findings.extend((!is_good).then(|| {
            format!(
                "record {}{others} was inserted or edited: the gateway's signature does not fit",
                row.header.id
            )
        }));
        findings
    }

    fn reject_unsigned(&mut self, count: usize) {
        self.batch
            .drain(..count)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|(id, _)| self.found(unsigned(id)));
    }

    async fn check_contents(&mut self, session: &mut Session, rows: &[Stored]) -> Result<()> {
        let pairs: Vec<_> = rows
            .iter()
            .flat_map(|row| row.header.events.iter().map(|event| (event.call, row.header.id)))
            .collect();
        let events: BTreeMap<_, _> = session
            .event_rows(&pairs)
            .await?
            .into_iter()
            .map(|((call, exchange), row)| ((call, exchange, row.ordinal), row))
            .collect();
        // What is gone must have been purged: the id that a purge would list, and the finding otherwise.
        let mut gone = Vec::new();
        for Stored { header, content, .. } in rows {
            let id = header.id;
            if header.kind == Kind::Access.name() && header.service.as_deref() == Some(RESTORE) {
                let at = Time::from_timestamp_micros(header.at).unwrap_or_default();
                self.verified.restores.push((at, header.peer.clone().unwrap_or_default()));
            }
            match content {
                Some(content) if content.digest() != header.content => {
                    self.found(format!("record {id} was edited: its message is not the sealed one"))
                }
                Some(_) => {}
                None => {
                    self.verified.erased += 1;
                    gone.push((
                        id,
                        format!("record {id} was edited: its message was erased outside a purge"),
                    ));
                }
            }
            for (ordinal, call) in (0..).zip(header.events.iter().map(|event| event.call)) {
                match events.get(&(call, id, ordinal)) {
                    Some(event) if header.commits_to(call, event) => {}
                    Some(_) => self.found(format!(
                        "call {call} was edited: its event is not the one in record {id}"
                    )),
                    None => {
                        gone.push((call, format!("call {call} has lost its event of record {id}")))
                    }
                }
            }
        }
        if !gone.is_empty() {
            let purged: BTreeSet<_> = session
                .purged_among(&gone.iter().map(|(id, _)| *id).collect::<Vec<_>>())
                .await?
                .into_iter()
                .collect();
            gone.into_iter()
                .filter(|(id, _)| !purged.contains(id))
                .for_each(|(_, finding)| self.found(finding));
        }
        Ok(())
    }
}

fn unsigned(id: Uuid) -> String {
    format!("record {id} was inserted: the gateway did not sign it")
}
