//! MLP over HTTP: read, authenticate, hand to the gateway, record, answer.

mod query;
mod reply;

use axum::{
    Router,
    extract::{Request, State},
    http::{Method, StatusCode},
};
use tracing::Instrument;

use self::reply::{Refusal, Reply};
use super::{
    App,
    auth::{self, Denied},
    body::{self, Cut, Received},
    origin::Origin,
};
use crate::{
    config::{Config, Peer, Role},
    gateway::Unavailable,
    mlp::{
        self, Code, Credentials, Service, Version,
        read::{Envelope, Warnings},
    },
    store::{Exchange, Kind},
    telemetry, xml,
};

pub fn router() -> Router<App> {
    Router::new().fallback(receive)
}

async fn receive(State(app): State<App>, origin: Origin, request: Request) -> Reply {
    let (head, body) = request.into_parts();
    if head.method != Method::POST {
        return Reply::general_error(
            StatusCode::METHOD_NOT_ALLOWED,
            Version::default(),
            &Code::SYNTAX.because("send MLP with POST"),
        );
    }
    let Received { bytes, cut, room } = body::read(body).await;
    let _working = origin.working();
    let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
    let decoded = xml::decode(&bytes, header("content-type").and_then(xml::charset));
    let mut visit = Visit {
        exchange: Exchange {
            address: Some(origin.address.to_string()),
            request: Exchange::keepable(&decoded.text),
            ..Exchange::begin(Kind::Unreadable)
        },
        warnings: Warnings::default(),
        version: Version::default(),
        basic: auth::basic(&head.headers),
        origin,
    };
    visit.warnings.extend(decoded.repair);
    let span = telemetry::exchange_span("mlp", "server");
    header("traceparent")
        .into_iter()
        .for_each(|traceparent| telemetry::continue_trace(&span, traceparent));
    // In a task of its own, the exchange is finished and recorded even if the client hangs up.
    let tasks = app.gateway.tasks.clone();
    let work = async move {
        let _room = room;
        visit.serve(&app, &decoded.text, cut).await
    };
    tasks
        .spawn(work.instrument(span))
        .await
        .unwrap_or_else(|_| Reply::unavailable(Version::default(), Unavailable::Rejected))
}

/// One message on its way through.
struct Visit {
    exchange: Exchange,
    warnings: Warnings,
    version: Version,
    basic: Option<Credentials>,
    origin: Origin,
}

impl Visit {
    async fn serve(mut self, app: &App, text: &str, cut: Option<Cut>) -> Reply {
        let config = app.gateway.config();
        match self.dispatch(app, &config, text, cut).await {
            Ok(reply) => reply,
            Err(Refusal::Unavailable(cause)) => Reply::unavailable(self.version, cause),
            Err(Refusal::Fault(status, fault)) => {
                if self.exchange.peer.is_none() && self.exchange.service.is_none() {
                    // The message gave no credentials that could be read, but the transport may.
                    let _ = self.identify(app, &config, None).await;
                }
                let reply = match status {
                    StatusCode::OK => Reply::ok(mlp::write::refusal(self.version, &fault)),
                    _ => Reply::general_error(status, self.version, &fault),
                };
                self.exchange.result = Some(fault.code.0);
                app.gateway.record_refusal(self.close(&reply)).await;
                reply
            }
        }
    }

    async fn dispatch(
        &mut self,
        app: &App,
        config: &Config,
        text: &str,
        cut: Option<Cut>,
    ) -> Result<Reply, Refusal> {
        match cut {
            Some(cut @ Cut::TooLarge) => {
                return Err(Refusal::Fault(
                    StatusCode::PAYLOAD_TOO_LARGE,
                    Code::FORMAT.because(cut),
                ));
            }
            Some(cut) => return Err(Refusal::malformed(Code::SYNTAX.because(cut))),
            None => {}
        }
        let root = xml::parse(text).map_err(|error| {
            Refusal::malformed(Code::SYNTAX.because(format!("not XML: {error}")))
        })?;
        let envelope = Envelope::open(&root, &mut self.warnings).map_err(Refusal::malformed)?;
        let service = envelope.service();
        self.version = envelope.version;
        self.exchange.service =
            Some(service.as_ref().map_or("unknown", |service| service.name()).into());
        let (kind, role) = match service {
            Ok(Service::EmergencyReport) => (Kind::Report, Some(Role::Network)),
            Ok(Service::EmergencyRequest) => (Kind::Query, Some(Role::Psap)),
            Err(_) => (Kind::Unreadable, None),
        };
        self.exchange.kind = kind;

        // A request has an answer message to carry its refusal. Anything else needs a status.
        let refuse = |status, cause: String| {
            Refusal::Fault(
                if kind == Kind::Query { StatusCode::OK } else { status },
                Code::UNAUTHORIZED.because(cause),
            )
        };
        let peer =
            self.identify(app, config, envelope.credentials()).await.map_err(
                |denied| match denied {
                    Denied::Anonymous => {
                        Refusal::Fault(StatusCode::UNAUTHORIZED, Code::UNAUTHORIZED.because(denied))
                    }
                    Denied::Wrong => refuse(StatusCode::UNAUTHORIZED, denied.to_string()),
                    Denied::Busy => Refusal::Fault(
                        StatusCode::SERVICE_UNAVAILABLE,
                        Code::SYSTEM_FAILURE.because(denied),
                    ),
                },
            )?;
        let service = service.map_err(|fault| Refusal::Fault(StatusCode::NOT_FOUND, fault))?;
        if let Some(role) = role.filter(|role| *role != peer.role) {
            return Err(refuse(
                StatusCode::FORBIDDEN,
                format!(
                    "'{}' has the role {}, and {service} needs the role {role}",
                    peer.id, peer.role
                ),
            ));
        }
        let shed = || {
            if app.gateway.load.admits(peer.role) {
                Ok(())
            } else {
                Err("the gateway is overloaded; send the message again".into())
            }
        };
        if let Err(cause) = app.rates.admit(peer).and_then(|()| shed()) {
            let status =
                if kind == Kind::Query { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
            return Err(Refusal::Fault(status, Code::CONGESTION.because(cause)));
        }
        match service {
            Service::EmergencyReport => {
                let report = mlp::read::emergency_report(&envelope, &mut self.warnings)
                    .map_err(Refusal::malformed)?;
                let reply = Reply::ok(String::new());
                app.gateway.take_report(config, &peer.id, report, self.close(&reply)).await?;
                Ok(reply)
            }
            Service::EmergencyRequest => {
                let request = mlp::read::location_request(&envelope, &mut self.warnings)
                    .map_err(|fault| Refusal::Fault(StatusCode::OK, fault))?;
                self.answer(app, config, &peer.id, &request).await
            }
        }
    }

    async fn identify<'a>(
        &mut self,
        app: &App,
        config: &'a Config,
        header: Option<Credentials>,
    ) -> Result<&'a Peer, Denied> {
        let peer = app.auth.identify(config, &[header, self.basic.clone()], &self.origin).await?;
        self.exchange.peer = Some(peer.id.clone());
        Ok(peer)
    }

    /// The finished exchange, for the record.
    fn close(&mut self, reply: &Reply) -> Exchange {
        let request = std::mem::take(&mut self.exchange.request);
        let warnings = std::mem::take(&mut self.warnings).into_vec();
        Exchange {
            status: Some(reply.status.as_u16()),
            request,
            response: reply.body.clone(),
            warnings,
            ..self.exchange.clone()
        }
    }
}
