//! The auditors' console: pages rendered here, from templates that are part of the program.

mod call;
mod chart;
mod frame;
mod lists;
mod map;
mod projection;
mod reports;
mod sign_in;

use axum::{
    Router,
    http::{StatusCode, header::CONTENT_TYPE},
    routing::{get, post},
};

use self::frame::Failure;
use super::{App, auditor::Problem};

pub fn router() -> Router<App> {
    let asset = |content_type, text: &'static str| {
        get(async move || ([(CONTENT_TYPE, content_type)], text))
    };
    Router::new()
        .route("/", get(lists::calls))
        .route("/calls/{id}", get(call::page))
        .route("/reports", get(reports::page))
        .route("/refused", get(lists::refused))
        .route("/accesses", get(lists::accesses))
        .route("/sign-in", get(sign_in::page).post(sign_in::submit))
        .route("/sign-out", post(sign_in::sign_out))
        .route("/console.css", asset("text/css; charset=utf-8", include_str!("assets/console.css")))
        .route(
            "/console.js",
            asset("text/javascript; charset=utf-8", include_str!("assets/console.js")),
        )
        .route("/icon.svg", asset("image/svg+xml", include_str!("assets/icon.svg")))
        .fallback(async || {
            Failure::from(Problem(StatusCode::NOT_FOUND, "there is no such page".into()))
        })
}
