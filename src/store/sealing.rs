//! The tree's tiles and checkpoints, and exchanges in the form in which they are sealed.

use sqlx::{FromRow, Row, postgres::PgRow};
use uuid::Uuid;

use super::{
    Result, Session, column,
    packing::{self, Json},
};
use crate::{
    call::CallId,
    ledger::{Commitment, Content, EventRow, Hash, Header, PublicKey, TILE, TileId},
};

macro_rules! header_columns {
    () => {
        "seq, signature, id, at, kind, outcome, peer, service, status, result, elapsed_ms, content_digest, commitments"
    };
}

/// PostgreSQL sends a time as the microseconds since 2000, which began this many after 1970.
const POSTGRES_EPOCH: i64 = 946_684_800_000_000;

/// One node seals at a time. Writers do not wait for it.
const BEGIN_SEALING: &str = "BEGIN; SELECT pg_advisory_xact_lock(7107175)";

/// An exchange as stored. Nothing in it is interpreted, so that no edit can make it unreadable.
#[derive(Clone, Debug)]
pub struct Stored {
    pub seq: i64,
    pub header: Header,
    pub signature: Option<Vec<u8>>,
    /// `None` once erased, or if it was not asked for.
    pub content: Option<Content>,
}

/// Up to 256 leaves.
#[derive(Clone, Debug, Default)]
pub struct LeafTile {
    pub index: u64,
    pub hashes: Vec<Hash>,
    pub ids: Vec<Uuid>,
    pub last_seq: i64,
}

impl LeafTile {
    /// The size of the tree that ends with this tile.
    pub fn end(&self) -> u64 {
        self.index.saturating_mul(TILE).saturating_add(self.hashes.len() as u64)
    }
}

impl Session {
    pub async fn begin_sealing(&mut self) -> Result<()> {
        self.begin_with(BEGIN_SEALING).await
    }

    /// Starts a transaction that sees one moment and may take its time.
    pub async fn begin_snapshot(&mut self) -> Result<()> {
        self.begin_with(
            "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
             SET LOCAL statement_timeout = '1h'; SET LOCAL idle_in_transaction_session_timeout = '1h';
             SET LOCAL enable_seqscan = on; SET LOCAL enable_bitmapscan = on; SET LOCAL plan_cache_mode = force_custom_plan",
        )
        .await
    }

    /// Each signer's claimed public key, with its latest checkpoint.
    pub async fn checkpoints(&mut self) -> Result<Vec<(String, String)>> {
        Ok(sqlx::query_as(
            "SELECT public_key, note FROM checkpoints ORDER BY public_key LIMIT 1000",
        )
        .fetch_all(self.connection().await?)
        .await?)
    }

    pub async fn checkpoint_of(&mut self, key: &PublicKey) -> Result<Option<String>> {
        let query = sqlx::query_scalar("SELECT note FROM checkpoints WHERE public_key = $1")
            .bind(key.to_string());
        Ok(query.fetch_optional(self.connection().await?).await?)
    }

    pub async fn save_checkpoint(&mut self, key: &PublicKey, note: &str) -> Result<()> {
        let query = sqlx::query(
            "INSERT INTO checkpoints VALUES ($1, $2) ON CONFLICT (public_key) DO UPDATE SET note = excluded.note",
        );
        query.bind(key.to_string()).bind(note).execute(self.connection().await?).await?;
        Ok(())
    }

    pub async fn tiles(&mut self, ids: &[TileId]) -> Result<Vec<(TileId, Vec<Hash>)>> {
        let query = sqlx::query_as(
            "SELECT tile.* FROM unnest($1::int[], $2::bigint[]) AS wanted (level, index),
                LATERAL (SELECT level, index, hashes FROM tiles WHERE (level, index) = (wanted.level, wanted.index) OFFSET 0) AS tile",
        );
        let query = query
            .bind(column(ids, |id| id.level.cast_signed()))
            .bind(column(ids, |id| id.index.cast_signed()));
        let rows: Vec<(i32, i64, Vec<u8>)> = query.fetch_all(self.connection().await?).await?;
        Ok(rows
            .into_iter()
            .map(|(level, index, bytes)| {
                (
                    TileId { level: level.cast_unsigned(), index: index.cast_unsigned() },
                    hashes(&bytes),
                )
            })
            .collect())
    }

    pub async fn leaf_tiles(&mut self, first: u64, limit: i32) -> Result<Vec<LeafTile>> {
        let query = sqlx::query_as(
            "SELECT * FROM tiles WHERE level = 0 AND index >= $1 ORDER BY index LIMIT $2",
        );
        Ok(query.bind(first.cast_signed()).bind(limit).fetch_all(self.connection().await?).await?)
    }

    pub async fn last_leaf_tile(&mut self) -> Result<LeafTile> {
        let query =
            sqlx::query_as("SELECT * FROM tiles WHERE level = 0 ORDER BY index DESC LIMIT 1");
        Ok(query.fetch_optional(self.connection().await?).await?.unwrap_or_default())
    }

    /// The tiles that hold the exchanges with these `seq`.
    pub async fn leaf_tiles_of(&mut self, seqs: &[i64]) -> Result<Vec<LeafTile>> {
        let query = sqlx::query_as(
            "SELECT * FROM tiles WHERE level = 0 AND index = ANY (ARRAY(
                SELECT (SELECT index FROM tiles WHERE level = 0 AND last_seq >= seq ORDER BY last_seq LIMIT 1) FROM unnest($1::bigint[]) AS seq))",
        );
        Ok(query.bind(seqs).fetch_all(self.connection().await?).await?)
    }

    /// `leaves` is given for a tile of level 0.
    pub async fn save_tile(
        &mut self,
        id: TileId,
        hashes: &[Hash],
        leaves: Option<(&[Uuid], i64)>,
    ) -> Result<()> {
        let query = sqlx::query(
            "INSERT INTO tiles VALUES ($1, $2, $3, $4, $5)
             ON CONFLICT (level, index) DO UPDATE SET hashes = excluded.hashes, ids = excluded.ids, last_seq = excluded.last_seq",
        );
        let ((ids, last_seq), bytes) = (leaves.unzip(), column(hashes, |hash| hash.0).concat());
        query
            .bind(id.level.cast_signed())
            .bind(id.index.cast_signed())
            .bind(bytes)
            .bind(ids)
            .bind(last_seq)
            .execute(self.connection().await?)
            .await?;
        Ok(())
    }

    /// The next exchanges in the order of the log, without their content.
    pub async fn headers_after(&mut self, seq: i64, limit: i32) -> Result<Vec<Stored>> {
        let query = sqlx::query_as(concat!(
            "SELECT ",
            header_columns!(),
            " FROM exchanges WHERE seq > $1 ORDER BY seq LIMIT $2"
        ));
        Ok(query.bind(seq).bind(limit).fetch_all(self.connection().await?).await?)
    }

    /// The next exchanges from `first` to `last` with their content, as many as fit a few megabytes.
    pub async fn stored_between(&mut self, first: i64, last: i64) -> Result<Vec<Stored>> {
        let query = sqlx::query_as(concat!(
            "SELECT ",
            header_columns!(),
            ", salt, address, request, response, packed, warnings FROM (
                SELECT *, sum(octet_length(request) + octet_length(response) + 8 * coalesce(octet_length(packed), 0)) OVER (ORDER BY seq ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS bytes
                FROM (SELECT * FROM exchanges WHERE seq BETWEEN $1 AND $2 ORDER BY seq LIMIT 1024) AS next
            ) AS sized WHERE coalesce(bytes, 0) < 8000000 ORDER BY seq"
        ));
        Ok(query.bind(first).bind(last).fetch_all(self.connection().await?).await?)
    }

    /// A call's exchanges with their content, in the order of the log.
    pub async fn stored_of(&mut self, call: CallId, limit: i32) -> Result<Vec<Stored>> {
        let query = sqlx::query_as(concat!(
            "SELECT ",
            header_columns!(),
            ", salt, address, request, response, packed, warnings FROM exchanges
             WHERE id = ANY (ARRAY(SELECT DISTINCT exchange_id FROM call_events WHERE call_id = $1 LIMIT $2)) ORDER BY seq"
        ));
        Ok(query.bind(call).bind(limit).fetch_all(self.connection().await?).await?)
    }

    /// The stored events of these pairs of call and exchange, each with its pair, by ordinal.
    pub async fn event_rows(
        &mut self,
        pairs: &[(CallId, Uuid)],
    ) -> Result<Vec<((CallId, Uuid), EventRow)>> {
        let query = sqlx::query_as(
            "SELECT event.* FROM (SELECT DISTINCT * FROM unnest($1::uuid[], $2::uuid[])) AS wanted (call, exchange), LATERAL (
                SELECT call_id, exchange_id, ordinal, salt, packed_or(packed, detail), state_hash FROM call_events
                WHERE call_id = call AND exchange_id = exchange OFFSET 0) AS event ORDER BY ordinal",
        );
        let rows = query
            .bind(column(pairs, |pair| pair.0))
            .bind(column(pairs, |pair| pair.1))
            .fetch_all(self.connection().await?)
            .await?;
        let row = |(call, exchange, ordinal, salt, detail, state): (
            _,
            _,
            _,
            _,
            Json,
            Option<Vec<u8>>,
        )| {
            (
                (call, exchange),
                EventRow {
                    ordinal,
                    salt,
                    detail: detail.text(),
                    state: state.map(|bytes| Hash::from_stored(&bytes)),
                },
            )
        };
        Ok(rows.into_iter().map(row).collect())
    }

    pub async fn state_text(&mut self, call: CallId) -> Result<Option<String>> {
        let query = sqlx::query_scalar("SELECT packed_or(packed, state) FROM calls WHERE id = $1");
        Ok(query.bind(call).fetch_optional(self.connection().await?).await?.map(Json::text))
    }
}

fn hashes(bytes: &[u8]) -> Vec<Hash> {
    bytes.chunks(32).map(Hash::from_stored).collect()
}

impl FromRow<'_, PgRow> for LeafTile {
    fn from_row(row: &PgRow) -> sqlx::Result<Self> {
        let ids: Option<Vec<Option<Uuid>>> = row.try_get("ids")?;
        Ok(Self {
            index: row.try_get::<i64, _>("index")?.cast_unsigned(),
            hashes: hashes(row.try_get("hashes")?),
            ids: ids.into_iter().flatten().map(Option::unwrap_or_default).collect(),
            last_seq: row.try_get::<Option<_>, _>("last_seq")?.unwrap_or_default(),
        })
    }
}

impl FromRow<'_, PgRow> for Stored {
    fn from_row(row: &PgRow) -> sqlx::Result<Self> {
        let (seq, signature) = (row.try_get(0)?, row.try_get(1)?);
        let header = Header {
            id: row.try_get(2)?,
            // As a number, since decoding a time that was edited to `infinity` would panic.
            at: row.try_get_unchecked::<i64, _>(3)?.saturating_add(POSTGRES_EPOCH),
            kind: row.try_get(4)?,
            outcome: row.try_get(5)?,
            peer: row.try_get(6)?,
            service: row.try_get(7)?,
            status: row.try_get(8)?,
            result: row.try_get(9)?,
            elapsed_ms: row.try_get(10)?,
            content: Hash::from_stored(row.try_get(11)?),
            events: Commitment::unpack(row.try_get(12)?),
        };
        let content = row.try_column("salt").is_ok().then(|| {
            let (request, response) = packing::messages(row)?;
            Ok::<_, sqlx::Error>(Content {
                salt: row.try_get::<Option<_>, _>("salt")?.unwrap_or_default(),
                address: row.try_get("address")?,
                request,
                response,
                warnings: row.try_get("warnings").unwrap_or_else(|_| vec!["unreadable".into()]),
            })
        });
        // Text beside a missing salt is no erasure. It stays, and fails its digest.
        let content = content.transpose()?.filter(|content| *content != Content::default());
        Ok(Self { seq, header, signature, content })
    }
}
