//! The admin listener. Health and metrics are open, and hold no personal data.

use axum::{
    Router,
    extract::{Request, State},
    http::{HeaderValue, StatusCode, header},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::get,
};

use super::{App, api, console};
use crate::journal::Status;

pub fn router(app: &App) -> Router<App> {
    let auditors = console::router()
        .nest("/api/v1", api::router())
        .layer(middleware::from_fn_with_state(app.clone(), protect));
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .merge(auditors)
}

async fn ready(State(app): State<App>) -> (StatusCode, String) {
    let unfit = |reason: &str| (StatusCode::SERVICE_UNAVAILABLE, format!("{reason}\n"));
    match app.journal.status() {
        _ if app.shutdown.draining.is_cancelled() => unfit("shutting down"),
        Status { is_ready: true, .. } => (StatusCode::OK, "ready\n".into()),
        Status { is_spool_full: true, .. } => {
            unfit("degraded: the database is away and the spool is full")
        }
        Status { spooled, .. } => (
            StatusCode::OK,
            format!("degraded: the database is away; {spooled} exchanges are in the spool\n"),
        ),
    }
}

async fn metrics(State(app): State<App>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], app.metrics.render())
}

/// A browser may run and load only what the gateway serves, keeps no copy, and tells no other
/// site what was searched for.
async fn protect(State(app): State<App>, request: Request, next: Next) -> Response {
    let mut response = next.run(request).await;
    let tiles = app
        .settings
        .get()
        .console
        .tiles
        .as_ref()
        .map(|tiles| tiles.origin.clone())
        .unwrap_or_default();
    let policy = format!(
        "default-src 'self'; img-src 'self' {tiles}; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    );
    let headers = [
        (header::CONTENT_SECURITY_POLICY, policy.as_str()),
        (header::CACHE_CONTROL, "no-store"),
        (header::REFERRER_POLICY, "strict-origin"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    response.headers_mut().extend(
        headers
            .into_iter()
            .filter_map(|(name, value)| Some((name, HeaderValue::from_str(value).ok()?))),
    );
    response
}
