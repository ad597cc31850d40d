//! The listener for handsets. It faces the internet, so no reply tells who is calling, by its content or its time.

use std::time::Duration;

use aws_lc_rs::hmac;
use axum::{
    Router,
    body::{Body, Bytes},
    extract::{Request, State},
    http::{HeaderMap, StatusCode, Uri, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
    routing::post,
};
use futures_util::StreamExt;

use super::{
    App,
    advice::advice,
    auth::{self, Denied},
    origin::Origin,
};
use crate::{
    aml::{self, Reading},
    call::{Channel, HandsetMessage, MAX_TEXT},
    config::{Peer, Role},
    gateway::Arrived,
    store::{Exchange, Kind},
    xml,
};

const MAX_BODY: usize = 64 << 10;
const BODY_DEADLINE: Duration = Duration::from_secs(10);
/// What is kept of a message, in bytes.
const KEPT: usize = 8 << 10;
/// No form is answered sooner. Joining a call and waiting for one take different times, but both less than this.
const LEAST_TIME: Duration = Duration::from_millis(100);

pub fn router() -> Router<App> {
    let nothing = async || StatusCode::NOT_FOUND;
    Router::new()
        .route("/sms", post(sms).fallback(nothing))
        .route("/aml", post(form).fallback(nothing))
        .fallback(nothing)
}

fn reply(outcome: Result<(), StatusCode>) -> Response {
    let status = outcome.err().unwrap_or(StatusCode::OK);
    (status, advice(status), ()).into_response()
}

async fn read(body: Body) -> Result<Bytes, StatusCode> {
    let reading = async {
        let (mut pieces, mut bytes) = (body.into_data_stream(), Vec::new());
        while let Some(piece) = pieces.next().await {
            bytes.extend(piece.map_err(|_| StatusCode::BAD_REQUEST)?);
            if bytes.len() > MAX_BODY {
                return Err(StatusCode::PAYLOAD_TOO_LARGE);
            }
        }
        Ok(bytes.into())
    };
    tokio::time::timeout(BODY_DEADLINE, reading).await.unwrap_or(Err(StatusCode::REQUEST_TIMEOUT))
}

async fn sms(State(app): State<App>, origin: Origin, request: Request) -> Response {
    let ((head, body), config) = (request.into_parts(), app.settings.get());
    let taking = async {
        let bytes = read(body).await?;
        let _working = origin.working();
        let peer = match app.auth.identify(&config, &[auth::basic(&head.headers)], &origin).await {
            Ok(peer) if peer.role == Role::SmsGateway => peer,
            Err(Denied::Busy) => return Err(shed(&app, Channel::Sms)),
            other => return Err(deny(&app, &origin, other).await),
        };
        app.rates.admit(peer).map_err(|_| shed(&app, Channel::Sms))?;
        let charset =
            head.headers.get(CONTENT_TYPE).and_then(|kind| xml::charset(kind.to_str().ok()?));
        let (exchange, number) = (
            Exchange { peer: Some(peer.id.clone()), ..begin(&origin, "sms") },
            sender(&head.headers, &head.uri),
        );
        match aml::sms(&bytes, charset) {
            Some(reading) => {
                take(&app, Channel::Sms, Reading { number, ..reading }, exchange).await
            }
            // It may be someone's own words, which are not the gateway's to keep.
            None => app
                .handsets
                .refuse(&arrived(Channel::Sms, Reading { number, ..Reading::default() }, exchange))
                .await
                .map_err(|_| StatusCode::SERVICE_UNAVAILABLE),
        }
    };
    reply(taking.await)
}

/// Lists a sender that may not post among the refused, without its message. Nothing else would show
/// an SMS gateway's wrong password, since the calls go on without their handsets' positions.
async fn deny(app: &App, origin: &Origin, sender: Result<&Peer, Denied>) -> StatusCode {
    let (status, cause) = match sender {
        Ok(_) => (StatusCode::FORBIDDEN, "only an sms_gateway may post an SMS".into()),
        Err(denied) => (StatusCode::UNAUTHORIZED, denied.to_string()),
    };
    let exchange = Exchange {
        peer: sender.ok().map(|peer| peer.id.clone()),
        status: Some(status.as_u16()),
        warnings: vec![cause],
        ..begin(origin, "sms")
    };
    Box::pin(app.refusals.record(exchange)).await;
    status
}

fn sender(headers: &HeaderMap, uri: &Uri) -> Option<String> {
    let header = headers
        .get("x-kannel-from")
        .and_then(|value| value.to_str().ok())
        .map(str::trim)
        .filter(|number| !number.is_empty());
    let asked =
        || url::form_urlencoded::parse(uri.query()?.as_bytes()).find(|(name, _)| name == "from");
    // A plus sign that was not escaped arrives as a space.
    let asked = || {
        asked().map(|(_, number)| {
            number.strip_prefix(' ').map_or_else(|| number.to_string(), |rest| format!("+{rest}"))
        })
    };
    header.map(String::from).or_else(asked).filter(|number| number.len() <= MAX_TEXT)
}

async fn form(State(app): State<App>, origin: Origin, body: Body) -> Response {
    let bytes = match read(body).await {
        Ok(bytes) => bytes,
        Err(status) => return reply(Err(status)),
    };
    let (_working, exchange) = (origin.working(), begin(&origin, "form"));
    let key =
        app.settings.get().hmac_key.as_ref().map(|key| {
            hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, key.expose().as_bytes())
        });
    let reading = aml::form(&bytes, |signed, digest| {
        key.as_ref().is_some_and(|key| hmac::verify(key, signed, digest).is_ok())
    });
    drop(bytes);
    let (channel, earliest) = (
        if reading.is_signed { Channel::SignedForm } else { Channel::Form },
        exchange.began + LEAST_TIME,
    );
    let taken = take(&app, channel, reading, exchange).await;
    tokio::time::sleep_until(earliest).await;
    reply(taken)
}

fn begin(origin: &Origin, service: &str) -> Exchange {
    Exchange {
        address: Some(origin.address.to_string()),
        service: Some(service.into()),
        status: Some(200),
        ..Exchange::begin(Kind::Handset)
    }
}

fn arrived(
    channel: Channel,
    Reading { number, imei, position, mut text, mut warnings, .. }: Reading,
    exchange: Exchange,
) -> Arrived {
    if text.len() > KEPT {
        warnings.push(format!("only {KEPT} of {} bytes are kept", text.len()));
        text.truncate(text.floor_char_boundary(KEPT));
    }
    let message =
        HandsetMessage { id: exchange.id, at: exchange.at, channel, number, imei, position };
    let warnings = warnings.iter().map(|warning| Exchange::keepable(warning)).collect();
    Arrived {
        message,
        exchange: Exchange { request: Exchange::keepable(&text), warnings, ..exchange },
    }
}

async fn take(
    app: &App,
    channel: Channel,
    reading: Reading,
    exchange: Exchange,
) -> Result<(), StatusCode> {
    if app.handsets.admits(channel)
        && app.handsets.take(arrived(channel, reading, exchange)).await.is_ok()
    {
        return Ok(());
    }
    Err(shed(app, channel))
}

fn shed(app: &App, channel: Channel) -> StatusCode {
    app.handsets.count(channel, "shed");
    StatusCode::SERVICE_UNAVAILABLE
}
