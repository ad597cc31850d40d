//! The auditors' API.

mod openapi;
mod review;

use axum::{
    Json, Router,
    body::Body,
    extract::{Path, Query, State, rejection::QueryRejection},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};
use futures_util::{StreamExt, future::OptionFuture, stream};
use serde::Serialize;
use uuid::Uuid;

use super::{
    App,
    advice::advice,
    auditor::{Auditor, Problem, call_id},
};
use crate::{
    audit::{
        self, MAX_PAGE, evidence,
        exchanges::{ExchangePage, ExchangeSearch},
        export,
        history::{History, Paging},
        search::{Page, Search},
        statistics::{Period, Statistics},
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
        .route("/calls/{id}/review", get(review::review))
        .route("/calls/{id}/{export}", get(call_export))
        .route(
            "/refused",
            get(async |who, app, search| exchanges(who, app, ExchangeList::Amiss, search).await),
        )
        .route(
            "/refused.csv",
            get(async |who, app, search| {
                exchanges_csv(who, app, ExchangeList::Amiss, search).await
            }),
        )
        .route(
            "/accesses",
            get(async |who, app, search| exchanges(who, app, ExchangeList::Auditors, search).await),
        )
        .route(
            "/accesses.csv",
            get(async |who, app, search| {
                exchanges_csv(who, app, ExchangeList::Auditors, search).await
            }),
        )
        .route(
            "/key",
            get(async |_: Auditor, State(app): State<App>| {
                download("lrf.pub", "text/plain", format!("{}\n", app.signer.key.public))
            }),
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
    let page = who.records(&app).search(&search?.0).await?;
    who.record(&app, None).await?;
    Ok(Json(page))
}

/// Streams a table whose `page` gives some rows and the cursor of the next. A failure half way breaks
/// the download rather than end it.
async fn table<F: Future<Output = audit::Result<(Vec<u8>, Option<Uuid>)>> + Send + 'static>(
    (name, header): (&str, Vec<u8>),
    cursor: Option<Uuid>,
    page: impl Fn(Option<Uuid>) -> F + Send + 'static,
) -> Reply<Response> {
    let (first, next) = page(cursor).await?;
    let rest = stream::try_unfold(next, move |cursor| {
        let more = OptionFuture::from(cursor.map(|_| page(cursor)));
        async { more.await.transpose() }
    });
    Ok(download(name, CSV, Body::from_stream(stream::iter([Ok(header), Ok(first)]).chain(rest))))
}

async fn calls_csv(
    who: Auditor,
    State(app): State<App>,
    search: Parameters<Search>,
) -> Reply<Response> {
    let (search, records) = (search?.0, who.records(&app));
    let reply = table(("calls.csv", export::calls_header()), search.cursor, move |cursor| {
        let (records, search) =
            (records.clone(), Search { cursor, limit: Some(MAX_PAGE), ..search.clone() });
        async move {
            records.search(&search).await.map(|page| (export::calls_rows(&page.calls), page.next))
        }
    });
    let reply = reply.await?;
    who.record(&app, None).await?;
    Ok(reply)
}

async fn call(
    who: Auditor,
    State(app): State<App>,
    Path(id): Path<String>,
    paging: Parameters<Paging>,
) -> Reply<Json<History>> {
    let history = who.records(&app).history(call_id(&id)?, paging?.0).await?;
    who.record(&app, Some(history.call.id)).await?;
    Ok(Json(history))
}

async fn call_export(
    who: Auditor,
    State(app): State<App>,
    Path((id, export)): Path<(String, String)>,
) -> Reply<Response> {
    let (records, id) = (who.records(&app), call_id(&id)?);
    let history = records.whole_history(id);
    let (content_type, body) = match export.as_str() {
        "history.json" => ("application/json", pretty(&history.await?)),
        "history.csv" => (CSV, export::history_csv(&history.await?)),
        "track.geojson" => ("application/geo+json", pretty(&export::geojson(&history.await?))),
        "evidence.json" => {
            ("application/json", pretty(&evidence::export(&records, &app.signer, id).await?))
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
    search: Parameters<ExchangeSearch>,
) -> Reply<Json<ExchangePage>> {
    let page = who.records(&app).exchanges(list, &search?.0).await?;
    who.record(&app, None).await?;
    Ok(Json(page))
}

async fn exchanges_csv(
    who: Auditor,
    State(app): State<App>,
    list: ExchangeList,
    search: Parameters<ExchangeSearch>,
) -> Reply<Response> {
    let (search, records) = (search?.0, who.records(&app));
    let name = if list == ExchangeList::Amiss { "refused.csv" } else { "accesses.csv" };
    let reply = table((name, export::exchanges_header()), search.cursor, move |cursor| {
        let (records, search) =
            (records.clone(), ExchangeSearch { cursor, limit: Some(MAX_PAGE), ..search.clone() });
        async move {
            records
                .exchanges(list, &search)
                .await
                .map(|page| (export::exchanges_rows(&page.exchanges), page.next))
        }
    });
    let reply = reply.await?;
    who.record(&app, None).await?;
    Ok(reply)
}

async fn figures(
    who: Auditor,
    State(app): State<App>,
    period: Parameters<Period>,
) -> Reply<Statistics> {
    let statistics = who.records(&app).statistics(&period?.0).await?;
    who.record(&app, None).await?;
    Ok(statistics)
}

async fn figures_csv(who: Auditor, app: State<App>, period: Parameters<Period>) -> Reply<Response> {
    Ok(download("report.csv", CSV, export::statistics_csv(&figures(who, app, period).await?)))
}
