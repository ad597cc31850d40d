//! The auditors' API.

mod openapi;

use axum::{
    Json, Router,
    body::Body,
    extract::{Path, Query, State, rejection::QueryRejection},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    App, advice,
    auditor::{Auditor, Problem, call_id},
};
use crate::{
    audit::{
        self,
        evidence::{self, SealStatus},
        export,
        findings::{self, Flag},
        history::{self, ExchangePage, History, MAX_PAGE, Page, Paging, Related, Search},
        statistics::{self, Period, Statistics},
    },
    store::ExchangeList,
};

const CSV: &str = "text/csv; charset=utf-8";

type Parameters<T> = Result<Query<T>, QueryRejection>;
type Reply<T> = Result<T, Problem>;

pub fn router() -> Router<App> {
    Router::new()
        .route("/openapi.json", get(async || Json(openapi::document())))
        .route("/calls", get(calls))
        .route("/calls.csv", get(calls_csv))
        .route("/calls/{id}", get(call))
        .route("/calls/{id}/review", get(review))
        .route("/calls/{id}/{export}", get(call_export))
        .route(
            "/refused",
            get(async |who, app, paging| exchanges(who, app, ExchangeList::Amiss, paging).await),
        )
        .route(
            "/accesses",
            get(async |who, app, paging| exchanges(who, app, ExchangeList::Auditors, paging).await),
        )
        .route("/reports", get(async |who, app, period| figures(who, app, period).await.map(Json)))
        .route("/reports.csv", get(figures_csv))
        .fallback(async || {
            Problem(
                StatusCode::NOT_FOUND,
                "there is no such route; see /api/v1/openapi.json".into(),
            )
        })
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.0, advice(self.0), Json(serde_json::json!({ "error": self.1 }))).into_response()
    }
}

fn download(name: &str, content_type: &str, body: impl Into<Body>) -> Response {
    let headers = [
        (header::CONTENT_TYPE, content_type.into()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")),
    ];
    (headers, body.into()).into_response()
}

async fn calls(
    who: Auditor,
    State(app): State<App>,
    search: Parameters<Search>,
) -> Reply<Json<Page>> {
    let page = history::search(&app.store, &app.settings.get(), &search?.0).await?;
    who.record(&app, None).await?;
    Ok(Json(page))
}

/// Every call that fits, a page at a time. A failure half way breaks the download rather than end it.
async fn calls_csv(
    who: Auditor,
    State(app): State<App>,
    search: Parameters<Search>,
) -> Reply<Response> {
    let (search, config) = (Search { limit: Some(MAX_PAGE), ..search?.0 }, app.settings.get());
    let first = history::search(&app.store, &config, &search).await?;
    who.record(&app, None).await?;
    let start = [export::calls_header(), export::calls_rows(&first.calls)].concat();
    let rest = futures_util::stream::try_unfold(first.next, move |cursor| {
        let (store, config, search) =
            (app.store.clone(), config.clone(), Search { cursor, ..search.clone() });
        async move {
            let page = if cursor.is_some() {
                Some(history::search(&store, &config, &search).await?)
            } else {
                None
            };
            Ok::<_, audit::Error>(page.map(|page| (export::calls_rows(&page.calls), page.next)))
        }
    });
    Ok(download(
        "calls.csv",
        CSV,
        Body::from_stream(futures_util::StreamExt::chain(
            futures_util::stream::iter([Ok(start)]),
            rest,
        )),
    ))
}

async fn call(
    who: Auditor,
    State(app): State<App>,
    Path(id): Path<String>,
    paging: Parameters<Paging>,
) -> Reply<Json<History>> {
    let history =
        history::history(&app.store, &app.settings.get().rules.numbering, call_id(&id)?, paging?.0)
            .await?;
    who.record(&app, Some(history.call.id)).await?;
    Ok(Json(history))
}

/// What the console shows of a call beside its history.
#[derive(Serialize, JsonSchema)]
struct Review {
    flags: Vec<Flag>,
    related: Related,
    seal: SealStatus,
    accesses: Vec<crate::store::Exchange>,
}

async fn review(
    who: Auditor,
    State(app): State<App>,
    Path(id): Path<String>,
) -> Reply<Json<Review>> {
    let (store, config, id) = (&app.store, app.settings.get(), call_id(&id)?);
    let history = history::whole_history(store, &config.rules.numbering, id).await?;
    let related = history::related(store, &config.rules.numbering, &history).await?;
    let seal = evidence::seal_status(store, &app.signer.key.public, id).await?;
    who.record(&app, Some(id)).await?;
    Ok(Json(Review { flags: findings::flags(&history), related, seal, accesses: history.accesses }))
}

async fn call_export(
    who: Auditor,
    State(app): State<App>,
    Path((id, export)): Path<(String, String)>,
) -> Reply<Response> {
    let (store, config, id) = (&app.store, app.settings.get(), call_id(&id)?);
    let history = history::whole_history(store, &config.rules.numbering, id);
    let (content_type, body) = match export.as_str() {
        "history.json" => ("application/json", pretty(&history.await?)),
        "history.csv" => (CSV, export::history_csv(&history.await?)),
        "track.geojson" => ("application/geo+json", pretty(&export::geojson(&history.await?))),
        "evidence.json" => {
            ("application/json", pretty(&evidence::export(store, &app.signer, id).await?))
        }
        _ => {
            return Err(Problem(
                StatusCode::NOT_FOUND,
                "a call exports as history.json, history.csv, track.geojson or evidence.json"
                    .into(),
            ));
        }
    };
    who.record(&app, Some(id)).await?;
    Ok(download(&format!("call-{id}-{export}"), content_type, body))
}

fn pretty(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec_pretty(value).unwrap_or_default()
}

async fn exchanges(
    who: Auditor,
    State(app): State<App>,
    list: ExchangeList,
    paging: Parameters<Paging>,
) -> Reply<Json<ExchangePage>> {
    let page = history::exchanges(&app.store, list, paging?.0).await?;
    who.record(&app, None).await?;
    Ok(Json(page))
}

async fn figures(
    who: Auditor,
    State(app): State<App>,
    period: Parameters<Period>,
) -> Reply<Statistics> {
    let statistics = statistics::statistics(&app.store, &app.settings.get(), &period?.0).await?;
    who.record(&app, None).await?;
    Ok(statistics)
}

async fn figures_csv(who: Auditor, app: State<App>, period: Parameters<Period>) -> Reply<Response> {
    Ok(download("report.csv", CSV, export::statistics_csv(&figures(who, app, period).await?)))
}
