//! HELD over HTTP: `/held`, and the location URIs under `/loc/`.

use axum::{
    Router,
    extract::{Request, State},
    http::{Method, StatusCode, header},
    response::{IntoResponse, Response},
    routing::any,
};

use super::{
    App,
    advice::advice,
    auth::Denied,
    body::Cut,
    origin::Origin,
    visit::{self, Visit},
};
use crate::{
    config::{Config, Role},
    gateway::{Inquiry, Query},
    held::{self, ErrorCode},
    journal::Unavailable,
    mlp::Code,
    store::Kind,
    xml::excerpt,
};

const HELD: &str = "application/held+xml; charset=utf-8";
const PIDF: &str = "application/pidf+xml; charset=utf-8";

pub fn router() -> Router<App> {
    ["/held", "/held/", "/loc/", "/loc/{*token}"]
        .into_iter()
        .fold(Router::new(), |router, path| router.route(path, any(receive)))
}

struct Reply {
    status: StatusCode,
    media_type: &'static str,
    body: String,
}

/// Why a message is not answered. The record and the metrics know it by MLP's code for the same.
enum Refusal {
    Error(StatusCode, Code, held::Error),
    Unavailable(Unavailable),
}

impl From<Unavailable> for Refusal {
    fn from(cause: Unavailable) -> Self {
        Self::Unavailable(cause)
    }
}

async fn receive(State(app): State<App>, origin: Origin, request: Request) -> Reply {
    let token = request.uri().path().strip_prefix("/loc/").map(String::from);
    let is_get = match *request.method() {
        Method::POST => false,
        Method::GET if token.is_some() => true,
        _ => {
            return Reply::error(
                StatusCode::METHOD_NOT_ALLOWED,
                &ErrorCode::Request.because("send a locationRequest with POST"),
            );
        }
    };
    let serving =
        visit::receive(app, ("held", origin), request, |app, mut visit, text| async move {
            let config = app.settings.get();
            visit.exchange.kind = Kind::Query;
            visit.exchange.service =
                Some(if token.is_some() { "dereference" } else { "held" }.into());
            match serve(&app, &config, &mut visit, token.as_deref(), (!is_get).then_some(text))
                .await
            {
                Ok(reply) => reply,
                Err(Refusal::Unavailable(cause)) => Reply::unavailable(cause),
                Err(Refusal::Error(status, code, error)) => {
                    let reply = Reply::error(status, &error);
                    visit.exchange.result = Some(code.0);
                    app.refusals.record(visit.close(status, &reply.body)).await;
                    reply
                }
            }
        });
    serving.await.unwrap_or_else(|| Reply::unavailable(Unavailable::Rejected))
}

/// `text` is `None` for a GET.
async fn serve(
    app: &App,
    config: &Config,
    visit: &mut Visit,
    token: Option<&str>,
    text: Option<Result<String, Cut>>,
) -> Result<Reply, Refusal> {
    let peer = match visit.identify(app, config, None).await {
        Ok(peer) if peer.role == Role::Psap => Some(peer),
        _ if token.is_some() && config.held.open_uris => None,
        _ if let Some(name) =
            visit.certified_name().filter(|_| token.is_some() && config.held.any_certificate) =>
        {
            visit
                .warnings
                .add(format!("read by the holder of the certificate of '{}'", excerpt(&name)));
            None
        }
        Ok(_) => {
            return Err(refuse(
                StatusCode::FORBIDDEN,
                Code::UNAUTHORIZED,
                &"only a PSAP may ask for a location",
            ));
        }
        Err(Denied::Busy) => return Err(Unavailable::Busy.into()),
        Err(Denied::Anonymous) => {
            return Err(refuse(
                StatusCode::UNAUTHORIZED,
                Code::UNAUTHORIZED,
                &"no credentials: send HTTP Basic or a client certificate",
            ));
        }
        Err(denied) => return Err(refuse(StatusCode::UNAUTHORIZED, Code::UNAUTHORIZED, &denied)),
    };
    app.admit(peer).map_err(|cause| {
        Refusal::Error(StatusCode::OK, Code::CONGESTION, ErrorCode::General.because(cause))
    })?;
    let (psap, began) = (peer.map_or("", |peer| &peer.id), visit.exchange.began);
    for basis in &app.journal.bases() {
        match answer(app, Query { config, psap, began, basis }, visit, token, text.as_ref()).await {
            Err(Refusal::Unavailable(Unavailable::Stale)) => {}
            outcome => return outcome,
        }
    }
    Err(Unavailable::Stale.into())
}

fn refuse(status: StatusCode, code: Code, cause: &dyn std::fmt::Display) -> Refusal {
    Refusal::Error(status, code, ErrorCode::Request.because(cause))
}

/// The answer is recorded before it leaves.
async fn answer(
    app: &App,
    query: Query<'_>,
    visit: &mut Visit,
    token: Option<&str>,
    text: Option<&Result<String, Cut>>,
) -> Result<Reply, Refusal> {
    let mut call = None;
    if let Some(token) = token {
        let dead = ErrorCode::LocationUnknown.because(
            "this location URI is unknown or has expired, or its key has passed to another caller",
        );
        let dead = Refusal::Error(StatusCode::NOT_FOUND, Code::UNKNOWN_SUBSCRIBER, dead);
        call = Some(app.held.archive.call_behind(query, token).await?.ok_or(dead)?);
    }

    // A GET gets a HELD response, unless its client would as soon have a bare PIDF-LO (RFC 6753, 3.2).
    let [for_pidf, for_held] =
        ["pidf+xml", "held+xml"].map(|subtype| accept_weight(visit.header("accept"), subtype));
    let is_bare = text.is_none() && for_pidf.0 > 0.0 && for_pidf >= for_held;
    let takes_no_error = is_bare && for_held.0 <= 0.0;
    let request = match text {
        None => held::Request::default(),
        Some(Err(cut @ Cut::TooLarge)) => {
            return Err(refuse(StatusCode::PAYLOAD_TOO_LARGE, Code::FORMAT, &cut));
        }
        Some(Err(cut @ Cut::Crowded)) => {
            let error = ErrorCode::General.because(cut);
            return Err(Refusal::Error(StatusCode::SERVICE_UNAVAILABLE, Code::CONGESTION, error));
        }
        Some(Err(cut)) => return Err(refuse(StatusCode::BAD_REQUEST, Code::SYNTAX, &cut)),
        Some(Ok(text)) => {
            let mut warnings = Vec::new();
            let request = held::location_request(text, &mut warnings);
            visit.warnings.extend(warnings);
            request.map_err(|error| Refusal::Error(StatusCode::OK, Code::SYNTAX, error))?
        }
    };
    if call.is_none() && request.target.identities.is_empty() {
        let error = ErrorCode::BadIdentifier
            .because("name the caller in <device>, by uri, msisdn, imsi or imei");
        return Err(Refusal::Error(StatusCode::OK, Code::SYNTAX, error));
    }

    let base = app.base_url(query.config, visit.header("host"));
    let (response, answer) =
        app.held.answer(Inquiry { query, call, base: &base }, &request).await?;
    let reply = match response {
        Ok(held::Response { presence: Some(presence), .. }) if is_bare => {
            Reply { status: StatusCode::OK, media_type: PIDF, body: held::presence(&presence) }
        }
        Ok(response) => {
            Reply { status: StatusCode::OK, media_type: HELD, body: held::response(&response) }
        }
        Err(error) => Reply::error(
            if takes_no_error { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK },
            &error,
        ),
    };
    app.journal
        .append_on(query.basis, answer.into_entry(visit.close(reply.status, &reply.body)))
        .await?;
    Ok(reply)
}

/// The weight that an `Accept` header gives a type of `application/`, and how exactly it names it.
fn accept_weight(accept: Option<&str>, subtype: &str) -> (f32, usize) {
    let accept =
        accept.filter(|accept| !accept.trim().is_empty()).unwrap_or("*/*").to_ascii_lowercase();
    let ranges = accept.split(',').filter_map(|range| {
        let mut parts = range.split(';').map(str::trim);
        let name = parts.next()?;
        let exactness = ["*/*", "application/*", &format!("application/{subtype}")]
            .iter()
            .position(|known| *known == name)?;
        let weight = parts.find_map(|part| part.strip_prefix("q=")?.parse().ok());
        Some((weight.unwrap_or(1.0), exactness))
    });
    ranges.max_by_key(|(_, exactness)| *exactness).unwrap_or_default()
}

impl Reply {
    fn error(status: StatusCode, error: &held::Error) -> Self {
        Self { status, media_type: HELD, body: held::error(error) }
    }

    fn unavailable(cause: Unavailable) -> Self {
        Self::error(StatusCode::SERVICE_UNAVAILABLE, &ErrorCode::General.because(cause))
    }
}

impl IntoResponse for Reply {
    fn into_response(self) -> Response {
        let headers =
            [(header::CONTENT_TYPE, self.media_type), (header::CACHE_CONTROL, "private, no-store")];
        (self.status, headers, advice(self.status), self.body).into_response()
    }
}
