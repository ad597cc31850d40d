//! Watches: what the gateway still has to do for a PSAP about one caller.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{Detail, Push, Receiver, Result, Session, column, packing::Json};
use crate::{
    call::{CallId, Fix, Identity, Refresh, Subscription, Time, Wanted},
    clock::first_id_at,
    mlp::{Asked, Form, Service},
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Watch {
    pub id: Uuid,
    /// Once found, a caller is followed by their call and never again by a key.
    pub call: Option<CallId>,
    /// `None`: not until its call changes.
    pub due: Option<Time>,
    #[serde(rename = "errand")]
    pub task: Task,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Task {
    Refresh(Refresh),
    Answer(Box<(Order, Deferred)>),
    Report(Box<(Order, Triggered)>),
}

/// One target of a request whose answers are pushed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Order {
    pub receiver: Receiver,
    pub service: Service,
    pub req_id: String,
    pub asked: Asked,
    /// The identity in the request that is the caller's own.
    pub identity: Option<Identity>,
    pub form: Form,
    /// The PSAP may see the call only because it showed a transfer.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_transfer: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Deferred {
    pub asked_at: Time,
    pub wanted: Wanted,
    pub owes_intermediate: bool,
    /// Set where a location URI was asked for: the gateway's address.
    pub uri_base: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Triggered {
    pub subscription: Subscription,
    pub references: Vec<(Identity, CallId)>,
}

/// What an exchange sets going or stops.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Outgoing {
    pub pushes: Vec<Push>,
    pub watches: Vec<Watch>,
    pub stopped: Vec<Uuid>,
}

/// A watch as it was read, so that its step can be saved against that.
pub struct Due {
    pub watch: Watch,
    pub is_stopped: bool,
    pub mark: Mark,
}

#[derive(Clone, Copy)]
pub struct Mark {
    pub id: Uuid,
    /// How often a change to its call had woken it.
    wakeups: i32,
    revision: i32,
}

/// What one step made of a watch.
#[derive(Default)]
pub struct Step {
    /// `None` once it is over.
    pub next: Option<Watch>,
    pub pushes: Vec<Push>,
}

impl Outgoing {
    pub fn extend(&mut self, more: Self) {
        self.pushes.extend(more.pushes);
        self.watches.extend(more.watches);
        self.stopped.extend(more.stopped);
    }

    pub fn is_empty(&self) -> bool {
        self.pushes.is_empty() && self.watches.is_empty() && self.stopped.is_empty()
    }
}

impl Watch {
    /// The order of a triggered subscription.
    pub fn subscribed(&self) -> Option<&Order> {
        if let Task::Report(task) = &self.task { Some(&task.0) } else { None }
    }
}

const SAVE: &str = "
    WITH steps AS (
        SELECT * FROM unnest($1::uuid[], $2::int[], $3::int[], $4::uuid[], $5::timestamptz[], $6::text[])
            AS step (id, stirs, revision, call_id, due_at, watch)
    ), over AS (
        DELETE FROM watches old USING steps
        WHERE old.id = ANY ($1) AND old.id = steps.id AND old.revision = steps.revision AND steps.watch IS NULL
        RETURNING old.id
    ), going_on AS (
        UPDATE watches old SET watch = steps.watch::json, call_id = steps.call_id, revision = old.revision + 1,
            due_at = CASE WHEN old.stirs = steps.stirs THEN steps.due_at ELSE old.due_at END
        FROM steps WHERE old.id = ANY ($1) AND old.id = steps.id AND old.revision = steps.revision AND steps.watch IS NOT NULL
        RETURNING old.id
    )
    SELECT id FROM over UNION ALL SELECT id FROM going_on";

impl Session {
    pub async fn due_watches(&mut self, now: Time, busy: &[Uuid], limit: i64) -> Result<Vec<Due>> {
        let query = sqlx::query_as(
            "SELECT id, stirs, revision, is_stopped, watch::text FROM watches
             WHERE due_at <= $1 AND id NOT IN (SELECT unnest($2::uuid[])) ORDER BY due_at LIMIT $3",
        );
        let rows =
            query.bind(now).bind(busy).bind(limit).fetch_all(self.connection().await?).await?;
        let due = |(id, wakeups, revision, is_stopped, watch): (_, _, _, _, String)| {
            Ok(Due {
                watch: serde_json::from_str(&watch)?,
                is_stopped,
                mark: Mark { id, wakeups, revision },
            })
        };
        rows.into_iter().map(due).collect()
    }

    /// Saves steps together with their pushes. One whose watch has changed meanwhile is dropped.
    pub async fn save_steps(&mut self, steps: &[(Mark, Step)]) -> Result<()> {
        let states =
            steps.iter().map(|(_, step)| step.next.as_ref().map(serde_json::to_string).transpose());
        let states = states.collect::<serde_json::Result<Vec<_>>>()?;
        self.lock().await?;
        let saved: Vec<Uuid> = sqlx::query_scalar(SAVE)
            .bind(column(steps, |(mark, _)| mark.id))
            .bind(column(steps, |(mark, _)| mark.wakeups))
            .bind(column(steps, |(mark, _)| mark.revision))
            .bind(column(steps, |(_, step)| step.next.as_ref().and_then(|watch| watch.call)))
            .bind(column(steps, |(_, step)| step.next.as_ref().and_then(|watch| watch.due)))
            .bind(states)
            .fetch_all(self.connection().await?)
            .await?;
        let steps = steps.iter().filter(|(mark, _)| saved.contains(&mark.id));
        self.post(&steps.flat_map(|(_, step)| step.pushes.clone()).collect::<Vec<_>>()).await?;
        self.commit().await
    }

    /// A PSAP's running subscriptions, or those of one request: each watch's id, call and order.
    pub async fn subscriptions(
        &mut self,
        psap: &str,
        req_id: Option<&str>,
    ) -> Result<Vec<(Uuid, CallId, Order)>> {
        let query = sqlx::query_as(
            "SELECT id, call_id, (watch->'errand'->'report'->0)::text FROM watches
             WHERE subscriber = $1 AND req_id BETWEEN coalesce($2, '') AND coalesce($2, 'z') AND NOT is_stopped ORDER BY req_id, id",
        );
        let rows: Vec<(_, _, String)> =
            query.bind(psap).bind(req_id).fetch_all(self.connection().await?).await?;
        rows.into_iter()
            .map(|(id, call, order)| Ok((id, call, serde_json::from_str(&order)?)))
            .collect()
    }

    /// How many subscriptions a PSAP has, and the most that it has to one of these calls.
    pub async fn count_subscriptions(
        &mut self,
        psap: &str,
        calls: &[CallId],
    ) -> Result<(i64, i64)> {
        let query = sqlx::query_as(
            "SELECT (SELECT count(*) FROM watches WHERE subscriber = $1), coalesce(max(count), 0)
             FROM (SELECT count(*) FROM watches WHERE call_id = ANY ($2) AND subscriber = $1 GROUP BY call_id) AS each",
        );
        Ok(query.bind(psap).bind(calls).fetch_one(self.connection().await?).await?)
    }

    /// The positions that a call gained in its last 10,000 changes, of those that began at or after `since`.
    pub async fn track(&mut self, call: CallId, since: Time) -> Result<Vec<Fix>> {
        let query = sqlx::query_scalar(
            "SELECT packed_or(packed, detail) FROM call_events
             WHERE call_id = $1 AND exchange_id >= $2 AND state_hash IS NOT NULL
             ORDER BY exchange_id DESC, ordinal DESC LIMIT 10000",
        );
        let details: Vec<Json> =
            query.bind(call).bind(first_id_at(since)).fetch_all(self.connection().await?).await?;
        Ok(Json::read_all::<Detail>(details)?
            .into_iter()
            .rev()
            .filter_map(|detail| detail.learned)
            .collect())
    }
}
