//! The route that reviews a call.

use axum::{
    Json,
    extract::{Path, State},
};
use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    audit::{
        evidence::{self, SealStatus},
        findings::{self, Flag},
        search::Related,
    },
    http::{
        App,
        auditor::{Auditor, Problem, call_id},
    },
};

/// What the console shows of a call beside its history.
#[derive(Serialize, JsonSchema)]
pub struct Review {
    flags: Vec<Flag>,
    related: Related,
    seal: SealStatus,
    accesses: Vec<crate::store::Exchange>,
}

pub async fn review(
    who: Auditor,
    State(app): State<App>,
    Path(id): Path<String>,
) -> Result<Json<Review>, Problem> {
    let records = who.records(&app);
    let history = records.whole_history(call_id(&id)?).await?;
    let (id, related) = (history.call.id, records.related(&history).await?);
    let seal = evidence::seal_status(&app.store, &app.signer.key.public, id).await?;
    let seal = seal.ok_or_else(evidence::too_many_records)?;
    who.record(&app, Some(id)).await?;
    Ok(Json(Review { flags: findings::flags(&history), related, seal, accesses: history.accesses }))
}
